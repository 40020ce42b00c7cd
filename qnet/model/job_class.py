"""A job class as it was written: who comes, and what they do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qnet.fitting.laws import Exponential, Law
from qnet.fitting.samples import Floats, Mask
from qnet.model.paths import exits, reachable
from qnet.model.profile import Profile
from qnet.model.steps import NOWHERE, Step, mapped, walk


class _Unstated(Exponential):
    """The placeholder for a service time that the model does not give. It counts as false."""

    def scaled(self, factor: float) -> Law:
        return self

    def __bool__(self) -> bool:
        return False


UNSTATED = _Unstated(1.0)


class Stop(NamedTuple):
    """What the jobs of one class do at one station."""

    service: Law
    patience: Law | None = None
    arrivals: Law | None = None  # the law of the gaps between those that come here from outside
    profile: Profile | None = None  # factors on the rate of those arrivals, with a mean of 1
    backlog: int = 0  # jobs here at time 0
    cpu_share: float | None = None  # of the service that needs the station's processor; all of it if None


@dataclass(frozen=True, eq=False)
class JobClass:
    """One kind of job. It has a stop at each station, and `routing[i, j]` is its chance of going from i to j.

    With `steps` there is no routing. Jobs then arrive at the `source`, and the stops only supply distributions to the
    steps.
    """

    stops: tuple[Stop, ...]
    routing: sparse.csr_array
    population: int | None = None  # set if the class is closed
    routed_cases: int | None = None  # how many jobs the routing was counted from, if it was
    name: str = ""  # none for the jobs of a model without classes
    priority: int = 0  # a lower number is served first
    start: int = 0  # the station at which a closed class's cycles are counted
    transit: Mapping[tuple[int, int], Law] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    source: Stop = Stop(UNSTATED)
    variation: Mapping[str, Floats] = field(default_factory=dict)  # by column, a value for each recorded job
    unordered: bool = False  # whether the steps stand for counts of visits, which give no order

    @cached_property
    def visited(self) -> Mask:
        """The stations that its jobs can reach."""
        positions = np.arange(len(self.stops))
        if self.steps:
            return np.isin(positions, [step.station for step in walk(self.steps)])
        backlog = np.array([stop.backlog > 0 for stop in self.stops])
        is_entry = positions == self.start if self.population else self.outside_rates > 0
        return reachable(self.routing, backlog | is_entry)

    @cached_property
    def arrival_rate(self) -> float:
        """The total rate at which its jobs arrive from outside."""
        return 1 / self.source.arrivals.mean() if self.source.arrivals else float(self.outside_rates.sum())

    @cached_property
    def outside_rates(self) -> Floats:
        """Each stop's rate of arrivals from outside."""
        return np.array([1 / stop.arrivals.mean() if stop.arrivals else 0.0 for stop in self.stops])

    @cached_property
    def exit_probabilities(self) -> Floats:
        """The chance that a job leaves after each station."""
        return exits(self.routing)

    def with_stop(self, station: int, stop: Stop) -> "JobClass":
        """Return a copy with another stop at this station, or with another source if the station is NOWHERE."""
        if station == NOWHERE:
            return replace(self, source=stop)
        return replace(self, stops=(*self.stops[:station], stop, *self.stops[station + 1 :]))

    def with_every_stop(self, **changes: Any) -> "JobClass":
        """Return a copy with these fields changed in the source and in the stop at every station."""
        stops = tuple(stop._replace(**changes) for stop in self.stops)
        return replace(self, stops=stops, source=self.source._replace(**changes))

    def with_service(self, station: int, change: Callable[[Law], Law]) -> "JobClass":
        """Return a copy with this change made to each of its service distributions at this station."""
        stop = self.stops[station]
        jobs = self.with_stop(station, stop._replace(service=change(stop.service)))
        steps = mapped(self.steps, lambda s: replace(s, law=change(s.law)) if s.law and s.station == station else s)
        return replace(jobs, steps=steps)

    def with_cpu_share(self, station: int, share: float | None) -> "JobClass":
        """Return a copy in which this share of every service at this station needs the processor."""
        jobs = self.with_stop(station, self.stops[station]._replace(cpu_share=share))
        steps = mapped(self.steps, lambda step: replace(step, cpu_share=None) if step.station == station else step)
        return replace(jobs, steps=steps)

    def with_load(self, load: float) -> "JobClass":
        """Return a copy whose arrivals come `load` times as fast, or with about that many times its population."""
        if self.population:
            return replace(self, population=max(round(load * self.population), 1))
        source, *stops = (
            s._replace(arrivals=s.arrivals.scaled(1 / load)) if s.arrivals else s for s in (self.source, *self.stops)
        )
        return replace(self, stops=tuple(stops), source=source)
