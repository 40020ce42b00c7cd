"""Turn job classes, however they are written, into one `Course`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnet.fitting.samples import Floats
from qnet.model.course import COUNTS, Course
from qnet.model.job_class import UNSTATED, JobClass, Stop
from qnet.model.paths import links_of
from qnet.model.steps import NOWHERE, Step

_OUT = -1  # where a job goes when it leaves, or a branch when it ends
_SOURCE = 0  # the junction at which a tree of steps begins


def course_of(classes: Sequence[JobClass], looped: bool = False) -> Course:
    """Return the stops of all these classes as one course.

    If `looped`, each repeated step becomes a loop with the same mean number of turns. Steps without calls or branches
    then need only routing, as the formulas require.
    """
    parts = [_StepLayout(jobs, looped).course() if jobs.steps else _routed_course(jobs) for jobs in classes]
    if len(parts) == 1:
        return parts[0]
    sizes = [len(part.stops) for part in parts]
    placed = list(zip(parts, np.cumsum([0, *sizes[:-1]]).tolist(), strict=True))
    return Course(
        stops=[stop for part in parts for stop in part.stops],
        owner=np.repeat(np.arange(len(parts)), sizes),
        station=np.concatenate([part.station for part in parts]),
        routing=sparse.csr_array(sparse.block_diag([part.routing for part in parts])),
        forks=sparse.csr_array(sparse.block_diag([part.forks for part in parts])),
        times=np.concatenate([part.times for part in parts]),
        detached=np.concatenate([part.detached for part in parts]),
        is_open=np.concatenate([part.is_open for part in parts]),
        skippable=np.concatenate([part.skippable for part in parts]),
        starts=[first + part.starts[0] for part, first in placed],
        steps={first + stop: step for part, first in placed for stop, step in part.steps.items()},
        factors={first + stop: pair for part, first in placed for stop, pair in part.factors.items()},
    )


def _routed_course(jobs: JobClass) -> Course:
    """Return a stop at each station that a routed class reaches, and a delay on each move that has a transit time."""
    kept = np.flatnonzero(jobs.visited)
    stops = [jobs.stops[station] for station in kept.tolist()]
    routing = jobs.routing
    if len(kept) < len(jobs.stops):
        routing = routing[kept][:, kept]
    if jobs.transit:
        chances = dict(routing.todok().items())
        for source, target in list(chances):
            if law := jobs.transit.get((kept[source], kept[target])):
                delay = len(stops)
                stops.append(Stop(law))
                chances[source, delay] = chances.pop((source, target))
                chances[delay, target] = 1.0
        routing = links_of(chances, len(stops))
    size = len(stops)
    return Course(
        stops=stops,
        owner=np.zeros(size, int),
        station=np.append(kept, np.full(size - len(kept), NOWHERE)),
        routing=routing,
        forks=links_of({}, size),
        times=np.ones(size),
        detached=np.zeros(size, bool),
        is_open=np.full(size, not jobs.population),
        skippable=np.full(size, bool(jobs.population)),
        starts=[int(np.searchsorted(kept, jobs.start))],
    )


class _Node(NamedTuple):
    """One stop of a course that is being laid out."""

    stop: Stop
    station: int
    times: float
    detached: bool


class _StepLayout:
    """Lays out one class's tree of steps as stops, from the last step to the first.

    Each method takes the stop to go to afterwards, as `then`, and returns the stop to begin at. `weights` says how
    often each recorded job of the class's variation comes to the step.
    """

    def __init__(self, jobs: JobClass, looped: bool) -> None:
        self.jobs = jobs
        self.looped = looped
        self.nodes: list[_Node] = []
        self.links: dict[tuple[int, int], float] = {}
        self.forks: dict[tuple[int, int], float] = {}
        self.steps: dict[int, Step] = {}
        self.factors: dict[int, tuple[Floats, Floats]] = {}

    def course(self) -> Course:
        """Return the class's course."""
        self._add(self.jobs.source)
        recorded_jobs = max(map(len, self.jobs.variation.values()), default=1)
        at_the_end = _SOURCE if self.jobs.population else _OUT
        first = self._sequence(self.jobs.steps, at_the_end, np.ones(recorded_jobs))
        if self._can_begin_at(first):
            self._drop_source(first)
            start = first - 1
        else:
            self._link(_SOURCE, first)
            start = _SOURCE
        size = len(self.nodes)
        return Course(
            stops=[node.stop for node in self.nodes],
            owner=np.zeros(size, int),
            station=np.array([node.station for node in self.nodes]),
            routing=links_of(self.links, size),
            forks=links_of(self.forks, size),
            times=np.array([node.times for node in self.nodes], float),
            detached=np.array([node.detached for node in self.nodes]),
            is_open=np.full(size, not self.jobs.population),
            skippable=np.zeros(size, bool),
            starts=[start],
            steps=self.steps,
            factors=self.factors,
        )

    def _can_begin_at(self, first: int) -> bool:
        """Return whether jobs can arrive straight at this stop, as routed jobs do, with no junction before it."""
        return first > _SOURCE and self.nodes[first].times == 1 and not self.factors

    def _drop_source(self, first: int) -> None:
        """Give the source's arrivals to the first stop, and remove the source. Every other stop moves down by one."""
        source, node = self.jobs.source, self.nodes[first]
        self.nodes[first] = node._replace(stop=node.stop._replace(arrivals=source.arrivals, profile=source.profile))
        del self.nodes[_SOURCE]
        moved = [first - 1, *range(len(self.nodes))]
        self.links = {(moved[start], moved[end]): chance for (start, end), chance in self.links.items()}
        self.forks = {(moved[start], moved[end]): count for (start, end), count in self.forks.items()}
        self.steps = {moved[stop]: step for stop, step in self.steps.items()}

    def _add(self, stop: Stop | None = None, station: int = NOWHERE, times: float = 1, detached: bool = False) -> int:
        """Add a stop, or by default a junction, and return its position."""
        self.nodes.append(_Node(stop or Stop(UNSTATED), station, times, detached))
        return len(self.nodes) - 1

    def _link(self, source: int, target: int, chance: float = 1.0) -> None:
        """Send this share of the jobs from one stop to another."""
        if target != _OUT and chance > 0:
            self.links[source, target] = self.links.get((source, target), 0) + chance

    def _fork(self, stop: int, branch: int) -> None:
        """Let a stop start a branch, unless the branch is empty."""
        if branch != _OUT:
            self.forks[stop, branch] = 1

    def _sequence(self, steps: Sequence[Step], then: int, weights: Floats) -> int:
        """Lay out steps that are made one after another."""
        for step in reversed(steps):
            if step.times == 0:
                continue
            if self.looped and step.times != 1:
                then = self._loop(step, then, weights)
            else:
                then = self._step(step, then, weights)
        return then

    def _loop(self, step: Step, then: int, weights: Floats) -> int:
        """Lay out a step that is made a geometric number of times, or perhaps not at all."""
        after = self._add()
        body = self._step(step, after, weights)
        again = max(1 - 1 / step.times, 0)
        self._link(after, body, again)
        self._link(after, then, 1 - again)
        before = self._add()
        self._link(before, body, min(step.times, 1))
        self._link(before, then, 1 - step.times)
        return before

    def _step(self, step: Step, then: int, weights: Floats) -> int:
        """Lay out one step with its repeats."""
        times = 1.0 if self.looped else step.times
        counts = self._factors(COUNTS.format(step.name) if step.name else None, weights)
        counts_vary = bool(np.ptp(counts))
        weights = weights * counts
        if step.detached:
            first = self._add(times=times, detached=True)
            self._link(first, then)
            self._fork(first, self._once(step, _OUT, weights))
        elif step.kind in ("steps", "one_of") and (times != 1 or counts_vary):
            # Steps that are repeated together become a branch, so that one stop can count the repeats.
            first = self._add(times=times)
            self._link(first, then)
            self._fork(first, self._once(step, _OUT, weights))
        else:
            first = self._once(step, then, weights, times)
        if counts_vary:
            service_factors = self.factors[first][0] if first in self.factors else np.ones(len(counts))
            self.factors[first] = service_factors, counts
        return first

    def _once(self, step: Step, then: int, weights: Floats, times: float = 1) -> int:
        """Lay out what a step does each time that it is made."""
        if step.kind == "steps":
            return self._sequence(step.parts, then, weights)
        if step.kind == "one_of":
            junction = self._add()
            for option in step.parts:
                self._link(junction, self._sequence([option], then, weights), option.chance)
            return junction
        usual = self.jobs.stops[step.station] if step.kind == "at" else Stop(UNSTATED)
        cpu_share = usual.cpu_share if step.cpu_share is None else step.cpu_share
        stop = self._add(Stop(step.law or usual.service, usual.patience, cpu_share=cpu_share), step.station, times)
        self._link(stop, then)
        self.steps[stop] = step
        if step.kind == "parallel":
            for part in step.parts:
                self._fork(stop, self._sequence([part], _OUT, weights))
            return stop
        self._fork(stop, self._sequence(step.parts, _OUT, weights))
        service_factors = self._factors(step.name, weights)
        if np.ptp(service_factors):
            self.factors[stop] = service_factors, np.ones(len(service_factors))
        return stop

    def _factors(self, column: str | None, weights: Floats) -> Floats:
        """Return a column of the class's variation, scaled so that the step keeps the mean that it states."""
        values = self.jobs.variation.get(column or "")
        if values is None or not weights @ values:
            return np.ones(len(weights))
        return values * (weights.sum() / (weights @ values))
