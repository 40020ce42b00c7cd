"""Every stop of every class in one graph. Solvers read this, and need not know routing from steps or transit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qnet.fitting.laws import Trace
from qnet.fitting.samples import Floats, Mask
from qnet.model.job_class import UNSTATED, JobClass, Stop
from qnet.model.paths import leaving_only, links_of, reachable, weighted
from qnet.model.steps import NOWHERE, Step

COUNTS = "{} times"  # the column of a class's variation that says how often a step was made
_OUT = -1


@dataclass(frozen=True, eq=False)
class Course:
    """A stop with no station is a delay, or a mere junction if it has no service either.

    A job makes a stop `times` times. Each time, after its service, it starts a branch at each of the stop's `forks`,
    and waits for them all unless the stop is `detached`. Then it follows the `routing`, or its branch ends.
    """

    stops: Sequence[Stop]
    owner: Any  # the class of each stop
    station: Any
    routing: sparse.csr_array
    forks: sparse.csr_array
    times: Floats
    detached: Mask
    starts: list[int]  # by class, the stop at which a closed one begins its cycle
    steps: dict[int, Step] = field(default_factory=dict)
    # By stop, factors on its service and on its `times`, with a row for each recorded job.
    factors: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, classes: Sequence[JobClass], looped: bool = False) -> "Course":
        """If `looped`, repeats become loops with the same mean, so that steps without calls need only routing."""
        parts = [(_Steps(jobs, looped).course() if jobs.steps else _routed(jobs)) for jobs in classes]
        if len(parts) == 1:
            return parts[0]
        placed = list(zip(parts, np.cumsum([0, *(len(part.stops) for part in parts)]).tolist(), strict=False))
        return cls(
            stops=[stop for part in parts for stop in part.stops],
            owner=np.repeat(np.arange(len(parts)), [len(part.stops) for part in parts]),
            station=np.concatenate([part.station for part in parts]),
            routing=sparse.csr_array(sparse.block_diag([part.routing for part in parts])),
            forks=sparse.csr_array(sparse.block_diag([part.forks for part in parts])),
            times=np.concatenate([part.times for part in parts]),
            detached=np.concatenate([part.detached for part in parts]),
            starts=[first + part.starts[0] for part, first in placed],
            steps={first + stop: step for part, first in placed for stop, step in part.steps.items()},
            factors={first + stop: pair for part, first in placed for stop, pair in part.factors.items()},
        )

    @cached_property
    def outside_rates(self) -> Floats:
        """Each stop's rate of arrivals from outside."""
        return np.array([1 / stop.arrivals.mean() if stop.arrivals else 0.0 for stop in self.stops])

    @cached_property
    def means(self) -> Floats:
        """Each stop's mean service time."""
        return np.array([stop.service.mean() if stop.service else 0.0 for stop in self.stops])

    @cached_property
    def recorded_arrivals(self) -> dict[int, Trace]:
        """By stop, the arrivals from outside that are a trace."""
        return {j: stop.arrivals for j, stop in enumerate(self.stops) if isinstance(stop.arrivals, Trace)}

    @cached_property
    def backlogs(self) -> Any:
        """The jobs at each stop at time 0."""
        return np.array([stop.backlog for stop in self.stops])

    @cached_property
    def onward(self) -> sparse.csr_array:
        """How often a job that comes to one stop brings one to another."""
        return self.routing + weighted(self.forks, self.times) if self.forks.nnz else self.routing

    @cached_property
    def optional(self) -> Mask:
        """The stops that a job may pass by."""
        fewest = self.times.copy()
        for stop, (_, counts) in self.factors.items():
            fewest[stop] *= counts.min()
        return fewest < 1

    @cached_property
    def entries(self) -> Mask:
        """The stops that a job itself, and not a branch of it, can come to at the instant of its arrival."""
        takes_no_time = (self.means == 0) & (self.detached | (np.diff(self.forks.indptr) == 0))
        return reachable(leaving_only(self.routing, takes_no_time | self.optional), self.outside_rates > 0)

    @cached_property
    def unawaited(self) -> Mask:
        """The stops in branches that nobody waits for."""
        return reachable(self.routing + self.forks, self.forks.T @ self.detached > 0)


def work_ahead(hosts: Any, levels: Any, work: Floats) -> tuple[Floats, Floats]:
    """For each part of the work at some hosts: all that is served before it there, and all that has the same turn."""
    count = int(levels.max(initial=0)) + 1
    same = np.bincount(hosts * count + levels, work, (int(hosts.max(initial=0)) + 1) * count).reshape(-1, count)
    return (same.cumsum(axis=1) - same)[hosts, levels], same[hosts, levels]


def _routed(jobs: JobClass) -> Course:
    """A class's stops where it goes, and one on each way that takes time. Without classes, every station has one."""
    kept = np.flatnonzero(jobs.visited | (not jobs.name and all(stop.service for stop in jobs.stops)))
    stops, routing = [jobs.stops[j] for j in kept.tolist()], jobs.routing
    routing = routing if len(kept) == len(jobs.stops) else routing[kept][:, kept]
    if jobs.transit:
        shares = dict(routing.todok().items())
        for i, j in list(shares):
            if law := jobs.transit.get((kept[i], kept[j])):
                shares[i, len(stops)], shares[len(stops), j] = shares.pop((i, j)), 1.0
                stops.append(Stop(law))
        routing = links_of(shares, len(stops))
    size, start = len(stops), int(np.searchsorted(kept, jobs.start))
    station = np.append(kept, np.full(size - len(kept), NOWHERE))
    return Course(
        stops, np.zeros(size, int), station, routing, links_of({}, size), np.ones(size), np.zeros(size, bool), [start]
    )


class _Steps:
    """Lays out one class's tree. Each method takes the stop to go to afterwards, and returns the one to begin at."""

    def __init__(self, jobs: JobClass, looped: bool) -> None:
        self.jobs, self.looped = jobs, looped
        self.rows: list[tuple[Stop, int, float, bool]] = []
        self.links: dict[tuple[int, int], float] = {}
        self.forks: dict[tuple[int, int], float] = {}
        self.steps: dict[int, Step] = {}
        self.factors: dict[int, tuple[Floats, Floats]] = {}

    def course(self) -> Course:
        start = self._add(self.jobs.source)
        recorded = np.ones(max(map(len, self.jobs.variation.values()), default=1))
        self._link(start, self._sequence(self.jobs.steps, _OUT, recorded))
        stops, station, times, detached = zip(*self.rows, strict=True)
        graphs = links_of(self.links, len(stops)), links_of(self.forks, len(stops))
        columns = np.array(times, float), np.array(detached)
        return Course(
            stops, np.zeros(len(stops), int), np.array(station), *graphs, *columns, [start], self.steps, self.factors
        )

    def _add(self, stop: Stop | None = None, station: int = NOWHERE, times: float = 1, detached: bool = False) -> int:
        self.rows.append((stop or Stop(UNSTATED), station, times, detached))
        return len(self.rows) - 1

    def _link(self, source: int, target: int, chance: float = 1.0) -> int:
        if target != _OUT and chance > 0:
            self.links[source, target] = self.links.get((source, target), 0) + chance
        return source

    def _sequence(self, steps: Sequence[Step], then: int, weights: Floats) -> int:
        for step in (step for step in reversed(steps) if step.times):
            then = self._repeated(step, then, weights) if self.looped else self._step(step, then, weights)
        return then

    def _repeated(self, step: Step, then: int, weights: Floats) -> int:
        if step.times == 1:
            return self._step(step, then, weights)
        again, repeats = self._add(), max(1 - 1 / step.times, 0)
        body = self._step(step, again, weights)
        self._link(self._link(again, body, repeats), then, 1 - repeats)
        return self._link(self._link(self._add(), body, min(step.times, 1)), then, 1 - step.times)

    def _step(self, step: Step, then: int, weights: Floats) -> int:
        """`weights` says how often each recorded job comes here."""
        times = 1.0 if self.looped else step.times
        counts = self._factors(step.name and COUNTS.format(step.name), weights)
        weights = weights * counts
        if step.detached:
            first = self._link(self._add(times=times, detached=True), then)
            if (branch := self._once(step, _OUT, weights, 1)) != _OUT:
                self.forks[first, branch] = 1
        else:
            first = self._once(step, then, weights, times, apart=times != 1 or bool(np.ptp(counts)))
        if np.ptp(counts):
            self.factors[first] = self.factors.get(first, (np.ones(len(counts)),))[0], counts
        return first

    def _once(self, step: Step, then: int, weights: Floats, times: float, apart: bool = False) -> int:
        """Steps that are repeated together are a branch `apart`, so that one stop can count the repeats."""
        if step.kind in ("steps", "one_of") and not apart:
            if step.kind == "steps":
                return self._sequence(step.parts, then, weights)
            junction = self._add()
            for option in step.parts:
                self._link(junction, self._sequence([option], then, weights), option.chance)
            return junction
        usual = self.jobs.stops[step.station] if step.kind == "at" else Stop(UNSTATED)
        stop = self._link(self._add(Stop(step.law or usual.service, usual.patience), step.station, times), then)
        if step.kind == "parallel":
            self.steps[stop] = step
            branches = [self._sequence([part], _OUT, weights) for part in step.parts]
        elif step.kind in ("at", "delay"):
            branches = [self._sequence(step.parts, _OUT, weights)] if step.parts else []
            self.steps[stop] = step
            if np.ptp(factors := self._factors(step.name, weights)):
                self.factors[stop] = factors, np.ones(len(factors))
        else:
            branches = [self._once(step, _OUT, weights, 1)]
        self.forks |= {(stop, branch): 1 for branch in branches if branch != _OUT}
        return stop

    def _factors(self, column: str | None, weights: Floats) -> Floats:
        """A column, scaled so that the step keeps the mean that it states."""
        values = self.jobs.variation.get(column or "")
        if values is None or not weights @ values:
            return np.ones(len(weights))
        return values * (weights.sum() / (weights @ values))
