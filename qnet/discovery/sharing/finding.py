"""Who shares a processor in a log, and what each visit's time would have been alone: from counters, or from the log."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.common.fields import Field, one_or_many, parse_count
from qnet.common.wording import counted, duration, percent
from qnet.discovery.logs.events.lengths import coarse_tick
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.measuring.distributions import rounded, rounded_share
from qnet.discovery.processors.usage import ProcessorUse, read_usage
from qnet.discovery.sharing.counted import counted_split
from qnet.discovery.sharing.inferred import Inference, busiest_unseen, infer, split_by_shares
from qnet.discovery.sharing.overlap import Overlap
from qnet.discovery.sharing.pieces import Pieces, pieces_of_events, pieces_of_spans
from qnet.discovery.sharing.stretching import Split
from qnet.fitting.samples import Floats, Mask
from qnet.model import MOST_SERVERS
from qnet.model.provenance import UnseenLimit

_LONGEST_REQUEST = 60.0  # seconds; a log of longer services is taken to be of people or machines, and not of a computer
_FEWEST_REQUESTS = 200  # to tell whether they slow one another
_MOST_PIECES = 100_000  # in which a slowdown is sought
_NEGLIGIBLE = 0.005  # the share of a processor's work outside the log that is left out
# An inferred processor may be this many times as busy, but no busier than all its pieces' time and a little more.
_INFERRED_MARGIN, _OUTSIDE_MARGIN = 1.5, 1.15
_OUTSIDE = "(overhead)"
_ASK = "To settle it, give the processor's utilisation during the log, as in `cpu='25%'` with `cores=4`."


class Hardware(NamedTuple):
    """What the user said of the processors, as the keywords `cpu` and `cores` of `discover`."""

    cpu: Any = None
    cores: Any = None


class Processor(NamedTuple):
    """One processor of a log's model."""

    cores: int
    stations: tuple[str, ...]
    utilization: float
    outside: float  # the seconds that it spends for each request outside all that the log times
    basis: str  # "given" or "inferred"


class Sharing:
    """A log's processors, and each visit's times without their effect. It begins as if there were none."""

    def __init__(self, services: Floats) -> None:
        self.processors: dict[str, Processor] = {}
        zeros = np.broadcast_to(0.0, services.shape)  # which take no memory
        self.alone = services  # each visit's own time, had it shared with no other
        self.computing: Floats = zeros  # the part of that which needs the processor
        # Of the overhead of the call that a span answers: what was lost to sharing, and what was computing.
        self.overhead_lost: Floats = zeros
        self.overhead_computing: Floats = zeros
        self.unseen_limit: UnseenLimit | None = None
        self.findings: dict[str, str] = {}
        self.notices: list[Notice] = []
        self.files: tuple[Path, ...] = ()

    def processor_of(self, station: str) -> str | None:
        """Return the name of a station's processor, or None if it has none."""
        return next((name for name, processor in self.processors.items() if station in processor.stations), None)

    def station_keys(self, name: str, rows: Any) -> dict[str, Any]:
        """Return the keys that put a station on its processor, if it has one, given the rows of its visits."""
        processor = self.processor_of(name)
        return {"processor": processor, "cpu_share": self.share_of(rows)} if processor else {}

    def share_of(self, rows: Any) -> float:
        """Return the share of these visits' time alone that needs the processor."""
        return rounded_share(float(self.computing[rows].sum()), float(np.nansum(self.alone[rows])))

    def outside_station(self, processor: str) -> str:
        """Return the name of the station that stands for a processor's work outside every logged service."""
        return _OUTSIDE if len(self.processors) == 1 else f"{_OUTSIDE} on {processor}"

    def outside_stations(self, used: Collection[str] = ()) -> dict[str, dict[str, Any]]:
        """Return those stations, for the processors with such work after a request, or `used` within one."""
        return {
            self.outside_station(name): {"servers": np.inf, "processor": name}
            for name, processor in self.processors.items()
            if processor.outside or self.outside_station(name) in used
        }

    def outside_steps(self) -> list[dict[str, Any]]:
        """Return the steps for the work outside the log. They come last, so they never slow their own request."""
        return [
            {"at": self.outside_station(name), "service": rounded(processor.outside), "async": True}
            for name, processor in self.processors.items()
            if processor.outside
        ]

    def leave_out_outside_work(self) -> None:
        """Note that the model lacks the work outside the log, so that its processors are less busy than they were."""
        busiest = max((own for own in self.processors.values() if own.outside), key=lambda own: own.utilization)
        remedy = (
            "The processor did more work than fits in the logged services, and the model leaves that out. Give `cpu` "
            "for the logged work alone, or log all the work."
        )
        self.unseen_limit = UnseenLimit(cores=busiest.cores, utilization=min(busiest.utilization, 1), remedy=remedy)
        self.notices.append(Notice("work-left-out", remedy))

    def document_keys(self) -> dict[str, Any]:
        """Return the model's `processors`, if it has any."""
        processors = {name: {"cores": processor.cores} for name, processor in self.processors.items()}
        return {"processors": processors} if processors else {}


def sharing_in_events(paths: Paths, arrivals: Arrivals, hardware: Hardware) -> Sharing:
    """Return the sharing in an event log. With no counters, it is sought only in the log of a computer's requests."""
    visits = paths.visits
    is_of_a_computer = visits.resource is None and np.nanmean(paths.services) < _LONGEST_REQUEST
    if hardware == Hardware() and not is_of_a_computer:
        return Sharing(paths.services)

    def first_pieces(count: int | None) -> Pieces:
        return pieces_of_events(visits, np.flatnonzero(~np.isnan(visits.start[:count])))

    return _Finder(paths, arrivals, hardware).find(first_pieces)


def sharing_in_spans(paths: Paths, arrivals: Arrivals, hardware: Hardware, overheads: Floats, waits: Floats) -> Sharing:
    """Return the sharing in spans, given each call's overhead and the part of that which it spent in a queue."""
    pieces = pieces_of_spans(paths.visits, overheads, waits)
    return _Finder(paths, arrivals, hardware).find(lambda count: pieces.take(slice(count)))


class _Finder:
    """Fills in the `sharing` of one log."""

    def __init__(self, paths: Paths, arrivals: Arrivals, hardware: Hardware) -> None:
        self.paths, self.visits, self.arrivals, self.hardware = paths, paths.visits, arrivals, hardware
        self.sharing = Sharing(paths.services)
        self.span = float(arrivals.window[1] - arrivals.window[0])
        # The log has one in so many of all requests.
        self.sampling = arrivals.given_rate * self.span / paths.cases if arrivals.basis == "given" else 1.0
        self.shows_overlap = (
            paths.cases >= _FEWEST_REQUESTS and not self.visits.is_spread and not coarse_tick(self.visits)
        )

    def find(self, first_pieces: Callable[[int | None], Pieces]) -> Sharing:
        """Return the sharing. `first_pieces` gives so many of the log's first pieces, or all of them for None."""
        if self.hardware.cpu is not None:
            self._add_all_counted(first_pieces(None))
            return self.sharing
        cores, sampling = self._given_cores(), max(self.sampling, 1)
        sample = first_pieces(_MOST_PIECES)
        if not len(sample.kind) or self.span == 0:
            return self.sharing
        overlap = self._overlap(sample)
        if overlap and (inference := infer(overlap, cores, sampling)):
            self._add_inferred(first_pieces(None), sample, inference)
            return self.sharing
        cores, utilization = busiest_unseen(sample, overlap, cores, sampling)
        remedy = f"Nothing in it measures the processor, which may fill first. {_ASK}"
        self.sharing.unseen_limit = UnseenLimit(cores=cores, utilization=utilization, remedy=remedy)
        return self.sharing

    def _add_all_counted(self, pieces: Pieces) -> None:
        """Add the processors that the user's counters describe."""
        if self.span == 0 and self.arrivals.basis != "given":
            raise InputError(f"{self.visits.place}: `cpu` needs a rate of requests to go with it. Give `arrival_rate`.")
        usage = read_usage(self.hardware.cpu, self.hardware.cores, self.visits)
        self.sharing.notices, self.sharing.files = list(usage.notices), usage.files
        sentences = [self._add_counted(use, pieces) for use in usage.processors]
        self.sharing.findings["processors"] = " ".join(sentences[:3])

    def _add_counted(self, use: ProcessorUse, pieces: Pieces) -> str:
        """Add a processor that was measured, and return a sentence on it."""
        names = self.visits.names
        # The seconds in which the logged requests would arrive, if they were all that there are.
        seconds = self.paths.cases / self.arrivals.given_rate if self.arrivals.basis == "given" else self.span
        total, inside = use.busy_cores * seconds, 0.0
        own = pieces.take(np.isin(pieces.station, [names.index(name) for name in use.stations]))
        if len(own.kind):
            by_station = {names.index(name): busy * seconds for name, busy in use.by_station.items()}
            found = counted_split(own, use.cores, use.busy_cores, total, by_station, self._overlap(own))
            inside = self._take_out(own, found)
        outside = (total - inside) / self.paths.cases if total - inside > _NEGLIGIBLE * total else 0.0
        outside, utilization = float(outside), float(use.busy_cores / use.cores)
        self.sharing.processors[use.name] = Processor(use.cores, use.stations, utilization, outside, "given")
        sentence = (
            f"{use.name} ({counted(use.cores, 'core')}) was {percent(utilization)} busy, which is "
            f"{duration(total / self.paths.cases, 's')} a request at {listing(use.stations, 5)}."
        )
        if outside:
            sentence += (
                f" Of that, {duration(outside, 's')} is outside the logged times, and is taken to grow with load."
            )
        return sentence

    def _add_inferred(self, pieces: Pieces, sample: Pieces, inference: Inference) -> None:
        """Add the processor that was inferred from a sample of the pieces."""
        cores, labels = inference.cores, np.unique(pieces.label)
        shares = np.full(len(labels), np.median(inference.shares))
        shares[np.isin(labels, sample.label)] = inference.shares
        found = split_by_shares(pieces, cores, shares, max(self.sampling, 1))
        seconds = self.span / self.sampling * cores
        utilization = self._take_out(pieces, found) / seconds
        name = next(name for name in ("cpu", "shared cpu", "the processor") if name not in self.visits.names)
        stations = tuple(self.visits.names[code] for code in np.unique(pieces.station))
        self.sharing.processors[name] = Processor(cores, stations, utilization, 0.0, "inferred")
        most = min(_INFERRED_MARGIN * utilization, _OUTSIDE_MARGIN * (pieces.lengths - found.lost).sum() / seconds, 1)
        remedy = f"Its processor was inferred from how requests slow one another, which is rough. {_ASK}"
        self.sharing.unseen_limit = UnseenLimit(cores=cores, utilization=float(most), remedy=remedy)
        message = (
            f"Requests take longer when others overlap them, as if they shared {counted(cores, 'core')} at about "
            f"{percent(round(utilization, 2))} busy. The model has such a processor, {name}, but that is rough. {_ASK}"
        )
        self.sharing.notices.append(Notice("sharing-inferred", message))

    def _take_out(self, pieces: Pieces, found: Split) -> float:
        """Take what these pieces lost out of their visits and their calls, and return all that they computed."""
        sharing, count = self.sharing, len(self.sharing.alone)

        def by_row(values: Floats, chosen: Mask) -> Floats:
            return np.bincount(pieces.row[chosen], values[chosen], count)

        sharing.alone = np.maximum(sharing.alone - by_row(found.lost, ~pieces.is_overhead), 0)
        sharing.computing = sharing.computing + by_row(found.computing, ~pieces.is_overhead)
        if self.visits.calls:
            sharing.overhead_lost = sharing.overhead_lost + by_row(found.lost, pieces.is_overhead)
            sharing.overhead_computing = sharing.overhead_computing + by_row(found.computing, pieces.is_overhead)
        return float(found.computing.sum())

    def _overlap(self, pieces: Pieces) -> Overlap | None:
        """Return the evidence of overlap for these pieces, or None if the log is too short or its clock too coarse."""
        if not self.shows_overlap:
            return None
        return Overlap(pieces, self.arrivals.wall_times, self.paths.total_stay / self.paths.cases)

    def _given_cores(self) -> int | None:
        """Return the cores that the user gave with no counters, which can only be those of one processor."""
        if self.hardware.cores is None:
            return None
        (cores, *others) = one_or_many(self.hardware.cores)
        if others or "=" in str(cores) or not isinstance(cores, str | int | float):
            raise InputError("`cores` by host needs counters by host. Give them with `cpu`, or give one number.")
        return Field(cores, "`cores`").read(parse_count, MOST_SERVERS)
