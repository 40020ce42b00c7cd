"""What is known of a log's processors, and the keys that put them in its model."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import Notice
from qnet.discovery.measuring.distributions import rounded, rounded_share
from qnet.fitting.samples import Floats
from qnet.model.provenance import UnseenLimit

_OUTSIDE = "(overhead)"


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
        """Return the keys of each station that stands for a processor's work outside every logged service.

        A processor has one if it does such work after a request, or if the overhead of some call `used` the station.
        """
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
        with_outside = {name: own for name, own in self.processors.items() if own.outside}
        name, busiest = max(with_outside.items(), key=lambda item: item[1].utilization)
        remedy = (
            "The processor did more work than fits in the logged services, and the model leaves that out. Give `cpu` "
            "for the logged work alone, or log all the work."
        )
        utilization = min(busiest.utilization, 1)
        self.allow_for(UnseenLimit(cores=busiest.cores, utilization=utilization, at=(name,), remedy=remedy))
        self.notices.append(Notice("work-left-out", remedy))

    def allow_for(self, limit: UnseenLimit) -> None:
        """Note a limit that the log cannot rule out. Of several, the one that would fill first is kept."""
        if self.unseen_limit is None or limit.utilization > self.unseen_limit.utilization:
            self.unseen_limit = limit

    def document_keys(self) -> dict[str, Any]:
        """Return the model's `processors`, if it has any."""
        processors = {name: {"cores": processor.cores} for name, processor in self.processors.items()}
        return {"processors": processors} if processors else {}
