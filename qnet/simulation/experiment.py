"""How long to simulate: warm-up, precision, time limit and interruption."""

import math
import os
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.model.paths import reachable
from qnet.simulation import layout
from qnet.simulation.blueprint import UNLIMITED, Blueprint
from qnet.simulation.deadlock import deadlocked, possible_cycle
from qnet.simulation.estimates import Estimates, has_trend, pooled, stacked
from qnet.simulation.overload import newly_overloaded
from qnet.simulation.remote import Remote
from qnet.simulation.replication import Replication, Segment, compile_engine, too_many_jobs
from qnet.simulation.settings import Settings

REPLICATIONS = 16
# In events of each replication.
_FIRST_SEGMENT, _SHORTEST_RUN, _STEP = 2**13, 2**16, 2**19
_GLANCE = 16_000
# Each checkpoint costs time for every station, so a large network goes further before its first.
_FIRST_PER_STATION = 20
# Segments grow by √2, so the last six are the last seven eighths of the run.
_KEPT = 6
_MOST_REPLAYS, _MOST_REPLAYED_VISITS = 1024, 5e7
_RARE_SHARE = 0.1


Reason = Literal["precise", "time-limit", "interrupted", "budget", "overload", "deadlock"]


class Outcome(NamedTuple):
    """The tallies to report, and why the run ended."""

    estimates: Estimates
    bins: Floats  # the least and greatest value in each histogram bin
    reason: Reason
    warm: bool = True
    warm_up: float = 0.0  # simulated time dropped from each replication
    warm_up_visits: int = 0
    overloaded: Mask | None = None  # the pairs that turned out to be, or to be deadlocked


def watched_rows(blueprint: Blueprint, known: Iterable[int] = ()) -> Mask:
    """The rows that must reach the precision: stations that jobs reach, classes, and the whole."""
    network, rows = blueprint.network, blueprint.rows
    watched = np.zeros(rows.reported, bool)
    fed = (
        jobs.visited if jobs.steps or jobs.population else reachable(jobs.routing, jobs.outside_rates > 0)
        for jobs in network.classes
    )
    watched[: len(network.names)] = np.any(list(fed), axis=0)
    watched[[*rows.wholes, -1]] = True
    watched[list(known)] = False
    return watched & ~rows.covering(blueprint.overloaded)


def relative_errors(blueprint: Blueprint, estimates: Estimates) -> Floats:
    """Among many classes and steps, one that few jobs make needs only as long a run as a commoner one would."""
    if blueprint.network.is_plain:
        return estimates.errors()
    counts = estimates.outcomes.sum(axis=0)
    weights = np.sqrt(np.minimum(counts / max(counts[-1], 1) / _RARE_SHARE, 1))
    return np.where(weights < 1, np.minimum(estimates.errors(), 1) * weights, estimates.errors())


class Experiment:
    """The number of replications, and every checkpoint, are the same on any number of cores."""

    def __init__(self, blueprint: Blueprint, settings: Settings, past_limit: bool = False) -> None:
        self.blueprint, self.settings, self.rows = blueprint, settings, watched_rows(blueprint)
        self.past_limit, self.can_deadlock = past_limit, bool(possible_cycle(blueprint.network))
        self.period = blueprint.network.period
        self.deadlocked: Mask | None = None
        self.replications = self._new_replications(0, REPLICATIONS if blueprint.is_random or self._endless else 1)
        self.remote = Remote(settings.executor, blueprint.values) if settings.executor else None
        if settings.executor is None or isinstance(settings.executor, ThreadPoolExecutor):
            compile_engine(self.replications[0], lambda: settings.progress(0, "compiling"))
        self.deadline = time.monotonic() + settings.time_limit
        self.stopped: Reason | None = None
        self.error = math.inf

    @property
    def _endless(self) -> bool:
        return not (self.blueprint.recordings and self.blueprint.recordings.gaps)

    def run(self) -> Outcome:
        """Simulate to a steady state, or replay the recorded arrivals."""
        with executor_for(self.settings.executor) as self.executor:
            return self._steady_state() if self._endless else self._replay()

    def _steady_state(self) -> Outcome:
        blueprint, segments = self.blueprint, list[Segment]()
        wanted, rows = watched_rows(blueprint, self.settings.known), blueprint.rows
        moments = np.zeros((2, rows.reported))
        moments[:, rows.pairs] = blueprint.moments
        done, goal, precise_before = 0, max(_FIRST_SEGMENT, _FIRST_PER_STATION * len(blueprint.stops)), False
        while True:
            done = self._advance_to(goal, done)
            goal = int(done * math.sqrt(2))
            latest = stacked([replication.collect(rows) for replication in self.replications])
            segments = [*segments, latest][-_KEPT:]
            kept, warm = self._after_warm_up(segments)
            estimates = Estimates(pooled(kept), moments)
            now = np.mean([replication.state.run["now"][0] for replication in self.replications])
            warm_up = float(now - estimates.segment.elapsed.mean())
            warm = warm and warm_up >= self._least_warm_up(estimates)
            if self.deadlocked is not None:
                return Outcome(estimates, self._bins(), "deadlock", overloaded=self.deadlocked[rows.host])
            if (overloaded := newly_overloaded(blueprint, estimates, self.past_limit)).any():
                return Outcome(estimates, self._bins(), "overload", overloaded=overloaded)
            if levels := self.settings.questions.percentiles:
                estimates.watch_percentiles(self._bins(), levels, wanted)
            self.error = float(relative_errors(blueprint, estimates)[wanted].max(initial=0))
            precise = warm and self.error <= self.settings.precision
            # Stopping at the first narrow interval would favour those that are narrow by luck.
            finished = precise and precise_before and done >= _SHORTEST_RUN
            self.stopped = self.stopped or ("budget" if self.settings.glance and done >= _GLANCE else None)
            if finished or self.stopped:
                counted = int(estimates.column(layout.OFFERED)[:, rows.pairs].sum())
                dropped = sum(replication.visits for replication in self.replications) - counted
                reason: Reason = self.stopped if self.stopped and not finished else "precise"
                return Outcome(estimates, self._bins(), reason, warm, warm_up, dropped)
            precise_before = precise

    def _advance_to(self, goal: int, done: int) -> int:
        """Returns about how many events each replication has now had. With profiles, it goes by whole periods."""
        if not self.period:
            self._advance(goal - done)
            return goal
        periods = round(self.replications[0].state.run["now"][0] / self.period)
        each = done / periods if periods else self.period * self.blueprint.course.outside_rates.sum() * 2 + 1
        until = self.period * (following := max(periods + 1, round(goal / each)))
        for replication in self.replications:
            replication.stop_at(until)
        self._advance(math.inf)
        return math.ceil(following * each)

    def _after_warm_up(self, segments: list[Segment]) -> tuple[list[Segment], bool]:
        """Drop the first eighth, quarter or half of the run: the least after which nothing still rises or falls."""
        for first in range(0, len(segments) - 1, 2):
            kept = segments[first:]
            halves = pooled(kept[: len(kept) // 2]), pooled(kept[len(kept) // 2 :])
            if not has_trend(*halves, self.rows, self.settings.precision):
                return kept, True
        return segments[-2:], False

    def _least_warm_up(self, estimates: Estimates) -> float:
        """Many servers show no trend in their waits until they have had time to fill."""
        blueprint, (mean, m2) = self.blueprint, self.blueprint.moments
        limited = blueprint.stations["servers"][blueprint.rows.host] < UNLIMITED
        services = (m2 / np.maximum(mean, 1e-300))[limited & self.rows[blueprint.rows.station]]
        stay = float(np.nan_to_num(estimates.response_time.value[-1])) * self.rows[-1]
        # An overloaded queue is not watched, and may be empty for much of the first period.
        return max(5 * services.max(initial=0), 5 * stay, self.period / 2 * blueprint.overloaded.any())

    def _replay(self) -> Outcome:
        segments: list[Segment] = []
        bins = None
        while True:
            self._advance(math.inf)
            finished = all(replication.status == layout.DRAINED for replication in self.replications)
            if finished or not segments:
                assert self.blueprint.recordings is not None
                span = self.blueprint.recordings.span
                collected = [r.collect(self.blueprint.rows) for r in self.replications]
                segments += [segment._replace(elapsed=span) if finished else segment for segment in collected]
                bins = self._bins(bins)
            estimates = Estimates(stacked(segments))
            assert bins is not None
            if self.deadlocked is not None:
                return Outcome(estimates, bins, "deadlock", overloaded=self.deadlocked[self.blueprint.rows.host])
            errors = relative_errors(self.blueprint, estimates)[self.rows]
            self.error = float(np.nan_to_num(errors, posinf=0).max(initial=0))
            if finished and self.error <= self.settings.precision:
                return Outcome(estimates, bins, "precise")
            if self.stopped:
                return Outcome(estimates, bins, self.stopped, warm=len(segments) > REPLICATIONS or finished)
            if len(segments) >= _MOST_REPLAYS or estimates.column(layout.OFFERED).sum() > _MOST_REPLAYED_VISITS:
                return Outcome(estimates, bins, "budget")
            self.replications = self._new_replications(len(segments), REPLICATIONS)

    def _new_replications(self, first: int, count: int) -> list[Replication]:
        questions, seed = self.settings.questions, self.settings.seed
        # A steady state has forgotten its start, and a backlog would pass for a flood of arrivals.
        return [
            Replication(
                self.blueprint, seed, number, bool(questions.percentiles), questions.within, backlog=not self._endless
            )
            for number in range(first, first + count)
        ]

    def _advance(self, events: float) -> None:
        """In steps short enough to notice the time limit and Ctrl-C."""
        while events > 0 and not self.stopped and any(r.status == layout.PAUSED for r in self.replications):
            step = int(min(events, _STEP))
            events -= step
            self._step(step)
            for replication in self.replications if self.can_deadlock else ():
                if (stuck := deadlocked(self.blueprint, replication.state)).any():
                    self.deadlocked, self.stopped = stuck, "deadlock"
                    return
            if any(replication.status == layout.FULL for replication in self.replications):
                raise too_many_jobs(self.blueprint)
            if time.monotonic() > self.deadline:
                self.stopped = self.stopped or "time-limit"
            try:
                self._report()
            except KeyboardInterrupt:
                self.stopped = "interrupted"

    def _step(self, events: int) -> None:
        replications, remote = self.replications, self.remote
        if remote is None:
            self._results([self.executor.submit(r.advance, events) for r in replications])
            return
        steps = self._results([remote.submit(r, events, with_values=False) for r in replications])
        missed = [number for number, step in enumerate(steps) if step is None]
        again = self._results([remote.submit(replications[number], events, with_values=True) for number in missed])
        for number, step in zip(missed, again, strict=True):
            steps[number] = step
        # The engine may have been compiled for a new worker, which is no part of the time limit.
        self.deadline += max(compiling for _, compiling in steps)
        # A result may have come back read-only.
        self.replications = [advanced.copy() for advanced, _ in steps]

    def _results(self, futures: list[Future]) -> list[Any]:
        """Ctrl-C lets the step finish. A second one gives up on it, since a cluster may have no worker left."""
        while True:
            try:
                return [future.result() for future in futures]
            except KeyboardInterrupt:
                if self.stopped == "interrupted":
                    raise
                self.stopped = "interrupted"

    def _report(self) -> None:
        settings = self.settings
        by_time = 1 - (self.deadline - time.monotonic()) / settings.time_limit if math.isfinite(self.deadline) else 0
        by_precision = (
            (settings.precision / max(self.error, 1e-300)) ** 2 / 2 if self.error > settings.precision else 0.9
        )
        note = f"±{self.error:.1%}, aiming at ±{settings.precision:.1%}" if math.isfinite(self.error) else "warming up"
        settings.progress(min(max(by_time, by_precision), 1), note)

    def _bins(self, earlier: Floats | None = None) -> Floats:
        """The least and greatest value in each bin of each reported row."""
        groups, histograms = self.blueprint.rows.groups, [r.state.histograms for r in self.replications]
        ends = np.tile([np.inf, 0.0], (groups.shape[0] * bool(len(histograms[0])), 2, layout.BINS, 1))
        for end, best in enumerate((np.minimum, np.maximum) if len(ends) else ()):
            gathered = reduce(best, (own[..., 1 + end] for own in histograms)).reshape(-1, 2, layout.BINS)
            for row, member in zip(*groups.nonzero(), strict=True):
                best(ends[row, ..., end], gathered[member], out=ends[row, ..., end])
            if earlier is not None:
                best(ends[..., end], earlier.reshape(ends.shape)[..., end], out=ends[..., end])
        return ends.reshape(-1, layout.BINS, 2)


@contextmanager
def executor_for(given: Executor | None) -> Iterator[Executor]:
    """The engine releases the interpreter's lock, so threads use every core."""
    if given is not None:
        yield given
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(min(cores or 1, REPLICATIONS)) as threads:
        yield threads
