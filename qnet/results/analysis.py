"""A solved network, as users see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import count
from pathlib import Path
from typing import Any, NotRequired, Self, TypedDict

from qnet.common.errors import Notice
from qnet.common.labels import beside_log, shown_basis, shown_range
from qnet.common.plain_data import Frame, frame, strict
from qnet.common.wording import duration
from qnet.model import Network
from qnet.results.figures import Basis, Figures
from qnet.results.interval import Interval
from qnet.results.station import StationResult, Stations
from qnet.results.status import Deadlock, Ending, Run, Simulation, Status
from qnet.results.tabular import Tabular
from qnet.results.weakness import Weakness

_ALWAYS = ("time_unit", "stable", "bottleneck", "max_load", "throughput", "response_time", "in_system", "basis")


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
    sharing_time: NotRequired[float]  # what a processor or a slowdown adds to its own time
    duration: float  # with its calls
    critical_time: float  # what its wait, own time and sharing time add to the response time


@dataclass(frozen=True, kw_only=True, repr=False)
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
    processors: Stations = field(default_factory=Stations)
    steps: list[StepFigures] = field(default_factory=list)
    intervals: list[Interval] = field(default_factory=list)

    # What code may ask of a result. These are not JSON keys: the `warnings` say the same in words.
    _weaknesses: tuple[Weakness, ...] = ()
    _run: Run | None = field(default=None, repr=False)
    _deadlock: Deadlock | None = field(default=None, repr=False)
    _overload_warnings: tuple[Notice, ...] = ()

    priority: int | None = None
    p_unserved: float | None = None
    p_unserved_half_width: float | None = None
    within: float | None = None
    simulation: Simulation | None = None
    backlog_clears: float | None = None
    overtime_load: float | None = None
    max_load_at_most: bool | None = None  # True if a limit that the model's source did not show may come first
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
    def status(self) -> Status:
        """Whether the network is stable, overloaded or deadlocked."""
        if self.stable:
            return Status.STABLE
        if self._deadlock and self._deadlock.happened:
            return Status.DEADLOCKED
        return Status.OVERLOADED

    @property
    def interrupted(self) -> bool:
        """Whether the user stopped its simulation early."""
        return self._run is not None and self._run.ending is Ending.INTERRUPTED

    @property
    def resources(self) -> Stations:
        """The stations, the pools and the processors. The `bottleneck` is one of these."""
        if not (self.pools or self.processors):
            return self.stations
        return Stations(self.stations | self.pools | self.processors)

    def parts(self) -> list["StationResult | Analysis"]:
        """Return all that has a response time: the resources, each class's stations, the classes, and itself."""
        by_class = (row for jobs in self.classes.values() for row in jobs.stations.values())
        return [*self.resources.values(), *by_class, *self.classes.values(), self]

    def _with_parts(self, change: Callable[[int, Any], Any]) -> Self:
        """Return a copy in which each of the `parts` is replaced by `change(position, part)`."""
        positions = count()

        def changed(stations: Stations) -> Stations:
            return Stations({name: change(next(positions), row) for name, row in stations.items()})

        stations, pools, processors = changed(self.stations), changed(self.pools), changed(self.processors)
        classes = {name: replace(jobs, stations=changed(jobs.stations)) for name, jobs in self.classes.items()}
        classes = {name: change(next(positions), jobs) for name, jobs in classes.items()}
        whole = replace(self, stations=stations, pools=pools, processors=processors, classes=classes)
        return change(next(positions), whole)

    def _with_resources(self, change: Callable[[str, StationResult], StationResult]) -> Self:
        """Return a copy in which the row of each resource is replaced by `change(name, row)`."""

        def changed(rows: Stations) -> Stations:
            return Stations({name: change(name, row) for name, row in rows.items()})

        stations, pools, processors = changed(self.stations), changed(self.pools), changed(self.processors)
        return replace(self, stations=stations, pools=pools, processors=processors)

    def _with_warnings(self, *notices: Notice) -> Self:
        """Return a copy with these warnings after its own."""
        return replace(self, warnings=(*self.warnings, *notices))

    def _fields(self, **changes: Any) -> dict[str, Any]:
        """Return the fields that any analysis has, with these changes, to make a richer kind of result from."""
        return {item.name: getattr(self, item.name) for item in fields(Analysis)} | changes

    @property
    def replayed(self) -> bool:
        """Whether the figures come from a replay of traces in recorded order."""
        return self.basis == "simulated" and self.simulation is not None and self.simulation["replay"]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        always = {key: getattr(self, key) for key in _ALWAYS}
        parts = {
            "pools": self.pools.figures(),
            "processors": self.processors.figures(),
            "classes": {name: jobs.to_dict() for name, jobs in self.classes.items()},
            "steps": self.steps,
            "intervals": [interval.to_dict() for interval in self.intervals],
        }
        rows = {"stations": self.stations.figures()} | {key: part for key, part in parts.items() if part}
        return strict(always | self._optional() | rows | {"warnings": self.warnings})

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each resource, and then for each class there. If the result has `intervals`, return
        those rows for each interval instead.
        """
        found: list[dict[str, Any]] = []
        parts: Sequence[Analysis | Interval] = self.intervals or [self]
        for part in parts:
            when = {"start": part.start} if isinstance(part, Interval) else {}
            for owner, own in {"": part, **part.classes}.items():
                labels = when | ({"class": owner} if self.classes else {})
                found += [labels | {"station": name} | row.figures() for name, row in own.resources.items()]
        return found

    def to_frame(self) -> Frame:
        """Return the `rows` as a table. With classes, the rows of all jobs together have an empty class."""
        labels = []
        if self.intervals:
            labels.append("start")
        if self.classes:
            labels.append("class")
        return frame(self.rows(), [*labels, "station"] if labels else "station")

    def _optional(self) -> dict[str, Any]:
        # A log in which nobody waits still has this key.
        return super()._optional() | ({"most_waiting": self.most_waiting} if self.clock else {})

    def _headline(self) -> str:
        time = duration(self.response_time, self.time_unit)
        doubt = ", ".join(filter(None, [shown_basis(self), shown_range(self, self.time_unit)]))
        own = self.verdict or f"Response {time} ({doubt}); the bottleneck is {self.bottleneck}."
        return " ".join([*beside_log(self), own])
