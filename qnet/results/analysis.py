"""What every solver returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NotRequired, TypedDict

from qnet.common.errors import Notice
from qnet.common.labels import beside_log, shown_basis, shown_range
from qnet.common.plain_data import Frame, frame, strict
from qnet.common.wording import duration
from qnet.model import Network
from qnet.results.figures import Basis, Figures
from qnet.results.interval import Interval
from qnet.results.station import StationResult, Stations
from qnet.results.tabular import Tabular

_ALWAYS = ("time_unit", "stable", "bottleneck", "max_load", "throughput", "response_time", "in_system", "basis")


class Simulation(TypedDict):
    """How a simulation went."""

    seed: int
    replay: bool
    replications: int
    visits: int
    warm_up: float
    precision: float
    stopped_short: bool
    settled: bool
    reason: NotRequired[str]  # why `auto` did not keep to formulas


class TargetOutcome(TypedDict):
    """One target of a plan, and what a check by simulation made of it."""

    target: str
    value: float
    met: bool
    shown: str
    basis: str
    simulated_value: NotRequired[float]
    confirmed: NotRequired[bool]
    simulated_shown: NotRequired[str]


class StepFigures(TypedDict):
    """One step of a class. Times are means for one job, over all the times that it makes the step."""

    name: str
    station: str | None
    depth: int
    detached: bool
    visits: float
    start: float
    wait: float
    own_time: float
    duration: float  # with its calls
    critical_time: float  # what its wait and own time add to the response time


@dataclass(kw_only=True, repr=False)
class Analysis(Figures, Tabular):
    """A solved network, end to end, and its `stations` by name. docs/reference/results.md explains each field."""

    time_unit: str
    stable: bool
    bottleneck: str
    max_load: float
    throughput: float
    response_time: float
    in_system: float
    basis: Basis
    stations: Stations
    warnings: tuple[Notice, ...] = ()
    inputs: tuple[Path, ...] = field(default=(), repr=False)  # the files that were read
    _network: Network | None = field(default=None, repr=False, compare=False)  # what was solved, for pictures of it
    classes: dict[str, "Analysis"] = field(default_factory=dict)  # each is shaped like the whole
    pools: Stations = field(default_factory=Stations)
    steps: list[StepFigures] = field(default_factory=list)
    intervals: list[Interval] = field(default_factory=list)

    priority: int | None = None
    p_unserved: float | None = None
    p_unserved_half_width: float | None = None
    within: float | None = None
    simulation: Simulation | None = None
    backlog_clears: float | None = None
    overtime_load: float | None = None
    # Of a closed network.
    population: int | None = None
    throughput_lower_bound: float | None = None
    throughput_upper_bound: float | None = None
    saturation_population: float | None = None
    # From a log.
    measured_response_time: float | None = None
    log_error: float | None = None
    wait_ratio: float | None = None
    wait_explained: float | None = None
    overpredicted: list[str] | None = None
    most_waiting: str | None = None
    transit_share: float | None = None
    format: str | None = None
    clock: str | None = None
    columns: dict[str, str] | None = None
    findings: dict[str, str] | None = None
    # From `bottleneck` and `size`.
    verdict: str | None = None
    advice: list[str] | None = None
    costliest: str | None = None
    heaviest_class: str | None = None
    hardest_hit_class: str | None = None
    targets: list[TargetOutcome] | None = None
    cost: float | None = None
    cost_before: float | None = None
    search_complete: bool | None = None
    load: float | None = None

    @property
    def resources(self) -> Stations:
        """The stations and the pools. The `bottleneck` is one of these."""
        return Stations(self.stations | self.pools) if self.pools else self.stations

    def parts(self) -> list["StationResult | Analysis"]:
        """Everything that has a response time: stations, pools, each class's stations, the classes, and itself."""
        by_class = (row for jobs in self.classes.values() for row in jobs.stations.values())
        return [*self.resources.values(), *by_class, *self.classes.values(), self]

    @property
    def replayed(self) -> bool:
        """Whether the figures come from a replay of traces in recorded order."""
        return self.basis == "simulated" and self.simulation is not None and self.simulation["replay"]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data for JSON."""
        always = {key: getattr(self, key) for key in _ALWAYS}
        parts = {
            "pools": self.pools.figures(),
            "classes": {name: jobs.to_dict() for name, jobs in self.classes.items()},
            "steps": self.steps,
            "intervals": [interval.to_dict() for interval in self.intervals],
        }
        rows = {"stations": self.stations.figures()} | {key: part for key, part in parts.items() if part}
        return strict(always | self._optional() | rows | {"warnings": self.warnings})

    def rows(self) -> list[dict[str, Any]]:
        """One for each station and pool, and then for each class there; or for each in every one of the `intervals`."""
        found: list[dict[str, Any]] = []
        parts: Sequence[Analysis | Interval] = self.intervals or [self]
        for part in parts:
            when = {"start": part.start} if isinstance(part, Interval) else {}
            for owner, own in {"": part, **part.classes}.items():
                labels = when | ({"class": owner} if self.classes else {})
                found += [
                    labels | {"station": name} | row.figures() for name, row in (own.stations | own.pools).items()
                ]
        return found

    def to_frame(self) -> Frame:
        """The `rows`. With classes, those of all jobs together have an empty class."""
        labels = ["start"] * bool(self.intervals) + ["class"] * bool(self.classes)
        return frame(self.rows(), [*labels, "station"] if labels else "station")

    def _optional(self) -> dict[str, Any]:
        # A log in which nobody waits still has this key.
        return super()._optional() | ({"most_waiting": self.most_waiting} if self.clock else {})

    def _headline(self) -> str:
        time = duration(self.response_time, self.time_unit)
        doubt = ", ".join(filter(None, [shown_basis(self), shown_range(self, self.time_unit)]))
        own = self.verdict or f"Response {time} ({doubt}); the bottleneck is {self.bottleneck}."
        return " ".join([*beside_log(self), own])
