"""Who shares a processor in a log, and what each visit's time would have been alone: from counters, or from the log."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.common.fields import Field, one_or_many, parse_count
from qnet.common.wording import counted, duration, percent
from qnet.discovery.logs.events.lengths import coarse_tick
from qnet.discovery.logs.visits import Location
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.processors.cores import Cores
from qnet.discovery.processors.hosts import logged_hosts
from qnet.discovery.processors.usage import ONE_PROCESSOR, Cpu, ProcessorUse, free_name, read_usage
from qnet.discovery.sharing.counted import counted_split
from qnet.discovery.sharing.inferred import Inference, busiest_inferred, busiest_unseen, infer, split_by_shares
from qnet.discovery.sharing.model_keys import Processor, Sharing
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
_MOSTLY = 2 / 3  # with more of its work outside the log, that is more than accepting and answering requests costs
# Real logs lose up to 1.5 times what their counters explain, and an inference may be off by as much again.
_FAR_MORE = 3.0
_ASK = "To settle it, give the processor's utilisation during the log, as in `cpu='25%'` with `cores=4`."
_ASK_FOR_MORE = "To settle it, give `cpu` a file with the counters of every host."
_IF_SAMPLED = "The range takes every request to be traced. If only a sample is, give `arrival_rate` too."


class Hardware(NamedTuple):
    """What the user said of the processors, as the keywords `cpu` and `cores` of `discover`."""

    cpu: Cpu | None = None
    cores: Cores = None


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
    return _Finder(paths, arrivals, hardware).find(partial(pieces_of_spans, paths.visits, overheads, waits))


class _Finder:
    """The state of the search for one log's processors. Its findings gather in `sharing`."""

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
        if self.hardware.cpu is None:
            self._add_uncounted(first_pieces, self._given_cores())
            return self.sharing
        pieces = first_pieces(None)
        self._add_all_counted(self.hardware.cpu, pieces)
        uncounted = [name for name in self.visits.names if self.sharing.processor_of(name) is None]
        others = self._pieces_at(uncounted, pieces)
        self._add_uncounted(lambda count: others.take(slice(count)), None)
        return self.sharing

    def _add_uncounted(self, first_pieces: Callable[[int | None], Pieces], cores: int | None) -> None:
        """Add the processor that pieces with no counters show, or else the limit that they cannot rule out."""
        sample, sampling = first_pieces(_MOST_PIECES), max(self.sampling, 1)
        if not len(sample.kind) or self.span == 0:
            return
        overlap, stations = self._overlap(sample), self._stations_of(sample)
        inference = infer(overlap, cores, sampling) if overlap else None
        # A service on several hosts has a processor on each, and one in their place would be far too slow.
        has_replicas = any(len(logged_hosts(self.visits.locations.get(name, Location()))) > 1 for name in stations)
        if inference and not has_replicas:
            self._add_inferred(first_pieces(None), sample, inference)
            return
        if inference:
            cores, utilization = inference.cores, busiest_inferred(sample, inference, sampling)
        else:
            cores, utilization = busiest_unseen(sample, overlap, cores, sampling)
        at = stations if self.sharing.processors else ()
        whose = f" of {listing(at, 3)}" if at else ""
        remedy = f"Nothing in the log measures the processor{whose}, which may fill first. {self._ask()}"
        self.sharing.allow_for(UnseenLimit(cores=cores, utilization=utilization, at=at, remedy=remedy))

    def _ask(self) -> str:
        """Return the sentences that ask for the measurements that are missing."""
        if self.hardware.cpu is not None:
            return _ASK_FOR_MORE
        may_be_sampled = self.visits.calls and self.arrivals.basis != "given"
        return f"{_ASK} {_IF_SAMPLED}" if may_be_sampled else _ASK

    def _add_all_counted(self, cpu: Cpu, pieces: Pieces) -> None:
        """Add the processors that the user's counters describe."""
        if self.span == 0 and self.arrivals.basis != "given":
            raise InputError(f"{self.visits.place}: `cpu` needs a rate of requests to go with it. Give `arrival_rate`.")
        usage = read_usage(cpu, self.hardware.cores, self.visits)
        self.sharing.notices, self.sharing.files = list(usage.notices), usage.files
        sentences = [self._add_counted(use, pieces) for use in usage.processors]
        self.sharing.findings["processors"] = " ".join(sentences[:3])

    def _add_counted(self, use: ProcessorUse, pieces: Pieces) -> str:
        """Add a processor that was measured, and return a sentence on it."""
        names = self.visits.names
        # The seconds in which the logged requests would arrive, if they were all that there are.
        seconds = self.paths.cases / self.arrivals.given_rate if self.arrivals.basis == "given" else self.span
        total, inside = use.busy_cores * seconds, 0.0
        own = self._pieces_at(use.stations, pieces)
        if len(own.kind):
            by_station = {names.index(name): busy * seconds for name, busy in use.by_station.items()}
            found = counted_split(own, use.cores, use.busy_cores, total, by_station, self._overlap(own))
            inside = self._take_out(own, found)
            self._allow_for_fewer_cores(use, own, found)
        outside = (total - inside) / self.paths.cases if total - inside > _NEGLIGIBLE * total else 0.0
        outside, utilization = float(outside), float(use.busy_cores / use.cores)
        self.sharing.processors[use.name] = Processor(use.cores, use.stations, utilization, outside, "given")
        if total - inside > _MOSTLY * total:
            message = (
                f"{percent(round(1 - inside / total, 2))} of the work of {use.name} fits in no logged request. It is "
                "taken to grow with the load. If the log has only a sample of the requests, give `arrival_rate`. If "
                "the rest is other work, give `cpu` for the logged services alone."
            )
            self.sharing.notices.append(Notice("cpu-unexplained", message))
        sentence = (
            f"{use.name} ({counted(use.cores, 'core')}) was {percent(utilization)} busy, which is "
            f"{duration(total / self.paths.cases, 's')} a request at {listing(use.stations, 5)}."
        )
        if outside:
            sentence += (
                f" Of that, {duration(outside, 's')} is outside the logged times, and is taken to grow with load."
            )
        return sentence

    def _allow_for_fewer_cores(self, use: ProcessorUse, pieces: Pieces, found: Split) -> None:
        """Note a limit if a request cannot use every core of this processor, given the split that its counters gave."""
        if use.busiest_host:
            cores, utilization = use.busiest_host
            remedy = (
                f"The model pools the cores of several hosts, but a request can use only its own host's. The range "
                f"reaches up to hosts of {counted(cores, 'core')} that each fill by themselves. To settle it, model "
                "one host from its own spans and counters."
            )
            self.sharing.allow_for(UnseenLimit(cores=cores, utilization=utilization, at=use.stations, remedy=remedy))
            return
        sample, sampling = pieces.take(slice(_MOST_PIECES)), max(self.sampling, 1)
        overlap = self._overlap(sample)
        inference = infer(overlap, None, sampling) if overlap else None
        if inference is None or inference.split.lost.sum() <= _FAR_MORE * found.lost[:_MOST_PIECES].sum():
            return
        remedy = (
            f"A lock, a single thread or a quota may keep the work to about {counted(inference.cores, 'core')}. "
            "If so, give `cores` as that, and `cpu` for those alone."
        )
        utilization = busiest_inferred(sample, inference, sampling)
        self.sharing.allow_for(
            UnseenLimit(cores=inference.cores, utilization=utilization, at=use.stations, remedy=remedy)
        )
        message = (
            f"Requests slow one another far more than {counted(use.cores, 'core')} at "
            f"{percent(use.busy_cores / use.cores)} busy can explain. {remedy}"
        )
        self.sharing.notices.append(Notice("fewer-cores", message))

    def _add_inferred(self, pieces: Pieces, sample: Pieces, inference: Inference) -> None:
        """Add the processor that was inferred from a sample of the pieces."""
        cores, labels = inference.cores, np.unique(pieces.label)
        shares = np.full(len(labels), np.median(inference.shares))
        shares[np.isin(labels, sample.label)] = inference.shares
        found = split_by_shares(pieces, cores, shares, max(self.sampling, 1))
        utilization = self._take_out(pieces, found) * self.sampling / (self.span * cores)
        stations = self._stations_of(pieces)
        name = f"cpu of {stations[0]}" if self.sharing.processors else ONE_PROCESSOR
        name = free_name(name, [*self.visits.names, *self.sharing.processors])
        self.sharing.processors[name] = Processor(cores, stations, utilization, 0.0, "inferred")
        most = busiest_inferred(pieces, Inference(cores, shares, found), self.sampling)
        remedy = f"The processor {name} was inferred from how requests slow one another, which is rough. {self._ask()}"
        self.sharing.allow_for(UnseenLimit(cores=cores, utilization=most, at=(name,), remedy=remedy))
        message = (
            f"Requests take longer when others overlap them, as if they shared {counted(cores, 'core')} at about "
            f"{percent(round(utilization, 2))} busy. The model has such a processor, {name}, but that is rough. "
            f"{self._ask()}"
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

    def _pieces_at(self, stations: Sequence[str], pieces: Pieces) -> Pieces:
        """Return the pieces that would use the processor of one of these stations."""
        return pieces.take(np.isin(pieces.station, [self.visits.names.index(name) for name in stations]))

    def _stations_of(self, pieces: Pieces) -> tuple[str, ...]:
        """Return the names of the stations whose processor these pieces would use."""
        return tuple(self.visits.names[code] for code in np.unique(pieces.station))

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
