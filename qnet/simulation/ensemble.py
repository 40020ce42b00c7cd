"""A set of replications that advance together, in steps short enough to notice a limit or Ctrl-C."""

import math
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import reduce
from typing import Any

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.results import Ending
from qnet.simulation import layout, loading
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.deadlock import deadlocked, possible_cycle
from qnet.simulation.effort import affordable_events
from qnet.simulation.remote import Remote
from qnet.simulation.replication import Replication, Segment, too_many_jobs
from qnet.simulation.settings import Settings, Stopwatch

_STEP = 2**23  # events of all replications between two looks at the limits, which is about a quarter of a second


class Ensemble:
    """The replications of one experiment. Their number and every step are the same on any number of cores.

    `ending` is set once something other than precision has stopped them, and `stuck` marks any deadlocked resources.
    """

    def __init__(self, blueprint: Blueprint, settings: Settings, executor: Executor, count: int) -> None:
        self._blueprint, self._settings, self._executor = blueprint, settings, executor
        self._can_deadlock = bool(possible_cycle(blueprint.network))
        self._remote = Remote(settings.executor, blueprint.values) if settings.executor else None
        self._earlier_events = 0
        self.budget = affordable_events(blueprint, settings.events)
        self.ending: Ending | None = None
        self.stuck: Mask | None = None
        self.error = math.inf  # the latest that is known, for reports of progress
        self.replications: list[Replication] = []
        self.renew(0, count)
        if settings.executor is None or isinstance(settings.executor, ThreadPoolExecutor):
            loading.engine(self.replications[0].state, lambda: settings.progress(0, "compiling"))
        self._stopwatch = Stopwatch(settings.time_limit)

    @property
    def events(self) -> int:
        """The events that all its replications have handled, including earlier ones that it has replaced."""
        return self._earlier_events + sum(replication.events for replication in self.replications)

    @property
    def now(self) -> float:
        """The mean simulated time that its replications have reached."""
        return float(np.mean([replication.now for replication in self.replications]))

    def all_are(self, status: int) -> bool:
        """Return whether the engine last stopped for this reason in every replication."""
        return all(replication.status == status for replication in self.replications)

    def renew(self, first: int, count: int) -> None:
        """Replace the replications by this many new ones, numbered from `first`."""
        blueprint, settings = self._blueprint, self._settings
        self._earlier_events = self.events
        histograms, within = bool(settings.questions.percentiles), settings.questions.within
        # A steady state has forgotten its start, and there a backlog would pass for a flood of arrivals.
        self.replications = [
            Replication(blueprint, settings.seed, number, histograms, within, backlog=blueprint.is_finite)
            for number in range(first, first + count)
        ]

    def advance(self, events: float = math.inf, until: float = math.inf) -> None:
        """Let each replication handle this many more events, or reach this simulated time, or run dry."""
        for replication in self.replications:
            replication.stop_at(until)
        while events > 0 and not self.ending and any(r.status == layout.PAUSED for r in self.replications):
            step = int(min(events, _STEP / len(self.replications)))
            events -= step
            self._step(step)
            self._check_limits()
            try:
                self._report()
            except KeyboardInterrupt:
                self.ending = Ending.INTERRUPTED

    def collect(self) -> list[Segment]:
        """Return what each replication has counted since the last call."""
        return [replication.collect(self._blueprint) for replication in self.replications]

    def bins(self, earlier: Floats | None = None) -> Floats:
        """Return the least and greatest value in each bin of each reported row's histograms, with `earlier` ones."""
        groups, histograms = self._blueprint.rows.groups, [r.state.histograms for r in self.replications]
        if not len(histograms[0]):
            return np.zeros((0, layout.BINS, 2))
        ends = np.tile([np.inf, 0.0], (groups.shape[0], 2, layout.BINS, 1))
        if earlier is not None:
            ends = earlier.reshape(ends.shape).copy()
        for end, best in enumerate((np.minimum, np.maximum)):
            gathered = reduce(best, (own[..., 1 + end] for own in histograms)).reshape(-1, 2, layout.BINS)
            for row, member in zip(*groups.nonzero(), strict=True):
                best(ends[row, ..., end], gathered[member], out=ends[row, ..., end])
        return ends.reshape(-1, layout.BINS, 2)

    def _check_limits(self) -> None:
        """Set the `ending` if a replication has deadlocked, or if the budget or the time is used up."""
        for replication in self.replications if self._can_deadlock else ():
            if (stuck := deadlocked(self._blueprint, replication.state)).any():
                self.stuck, self.ending = stuck, Ending.DEADLOCK
                return
        if any(replication.status == layout.FULL for replication in self.replications):
            raise too_many_jobs(self._blueprint)
        if self.ending is None and self.events >= self.budget:
            self.ending = Ending.BUDGET
        if self.ending is None and self._stopwatch.share_used() > 1:
            self.ending = Ending.TIME_LIMIT

    def _step(self, events: int) -> None:
        """Advance every replication by this many events, on the executor."""
        replications, remote = self.replications, self._remote
        if remote is None:
            self._results([self._executor.submit(replication.advance, events) for replication in replications])
            return
        steps = self._results([remote.submit(replication, events, with_values=False) for replication in replications])
        missed = [number for number, step in enumerate(steps) if step is None]
        again = self._results([remote.submit(replications[number], events, with_values=True) for number in missed])
        for number, step in zip(missed, again, strict=True):
            steps[number] = step
        # The engine may have been compiled for a new worker, which is no part of the time limit.
        self._stopwatch.excuse(max(compiling for _, compiling in steps))
        # A result may have come back read-only.
        self.replications = [advanced.copy() for advanced, _ in steps]

    def _results(self, futures: list[Future]) -> list[Any]:
        """Wait for the futures. Ctrl-C lets them finish; a second one gives up, since a cluster may have no worker."""
        while True:
            try:
                return [future.result() for future in futures]
            except KeyboardInterrupt:
                if self.ending is Ending.INTERRUPTED:
                    raise
                self.ending = Ending.INTERRUPTED

    def _report(self) -> None:
        """Tell the caller how far the run has got: towards its precision, or towards a limit if that is nearer."""
        aim = self._settings.precision
        by_precision = (aim / self.error) ** 2 / 2 if self.error > aim else 0.9
        share = max(by_precision, self.events / self.budget, self._stopwatch.share_used())
        note = f"±{self.error:.1%}, aiming at ±{aim:.1%}" if math.isfinite(self.error) else "warming up"
        self._settings.progress(min(share, 1), note)
