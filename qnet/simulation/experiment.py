"""How long to simulate: to a steady state with its warm-up dropped, or until a finite set of jobs has left."""

import math
from typing import NamedTuple

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED
from qnet.results import Ending
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.effort import REPLICATIONS, affordable_events, events_per_time, executor_for, replications_for
from qnet.simulation.ensemble import Ensemble
from qnet.simulation.estimates import FEWEST_VISITS, Estimates, has_trend, pooled, stacked
from qnet.simulation.layout import UNLIMITED
from qnet.simulation.missed_work import Expectations
from qnet.simulation.overload import newly_overloaded
from qnet.simulation.precision import mean_errors, tail_errors, watched_rows, weighted_errors
from qnet.simulation.replication import Segment
from qnet.simulation.settings import USUAL_EVENTS, Settings

# These four are in events of each replication.
_FIRST_SEGMENT = 2**13
_FIRST_PER_STOP = 20  # each checkpoint costs time for every stop, so a large network goes further before its first
_SHORTEST_RUN = 2**16
_GLANCE = 16_000
_KEPT = 6  # segments; they grow by √2, so these are the last seven eighths of the run
_FEWEST_CYCLES = 3  # of a model's profiles: one to warm up, and two to compare
_SETTLING = 5  # the warm-up is at least this many mean stays, and as many of the longest services
_MINOR_BUDGET = 1 / 16  # the share of the budget that may go on rows which matter little, or on a part of a cycle
_HOPELESS = 5  # work that the whole budget would meet fewer times than this is not waited for
_MOST_REPLAYS = 1024
_MOST_REPLAYED_VISITS = 5e7


class Outcome(NamedTuple):
    """The tallies to report, and how the run went."""

    estimates: Estimates
    bins: Floats  # the least and greatest value in each histogram bin
    ending: Ending
    errors: Floats  # by reported row, as they count towards the precision; zero in a row that is not watched
    is_settled: bool = True
    warm_up: float = 0.0  # simulated time dropped from each replication
    visits: int = 0  # including those of the warm-up
    cycle_covered: float = 1.0  # the share of the model's cycle that was simulated, if it was less than one
    stuck: Mask | None = None  # the resources that deadlocked
    expectations: Expectations | None = None  # of a steady state


class OverloadFound(Exception):
    """A run found that the queues of these pairs grow without end. It must be made again with them cut short."""

    def __init__(self, pairs: Mask) -> None:
        self.pairs = pairs


def experiment(blueprint: Blueprint, settings: Settings, past_limit: bool = False) -> Outcome:
    """Simulate until the figures are precise, or something else ends the run.

    `past_limit` says that the network is known to be overloaded somewhere. Raises OverloadFound when it shows where.
    """
    with executor_for(settings.executor) as executor:
        if blueprint.is_finite:
            count = REPLICATIONS if blueprint.is_random else 1
            return _until_drained(blueprint, settings, Ensemble(blueprint, settings, executor, count))
        # A time limit does not say how many events it allows, so the plan is made for the usual number.
        planned = affordable_events(blueprint, min(settings.events, USUAL_EVENTS))
        cycle_events = blueprint.network.period * events_per_time(blueprint)
        ensemble = Ensemble(blueprint, settings, executor, replications_for(_FEWEST_CYCLES * cycle_events, planned))
        return _SteadyState(blueprint, settings, ensemble, planned, past_limit).run()


class _SteadyState:
    """Runs ever longer segments, and after each one decides how much to drop as warm-up and whether to stop."""

    def __init__(
        self, blueprint: Blueprint, settings: Settings, ensemble: Ensemble, planned: float, past_limit: bool
    ) -> None:
        self.blueprint, self.settings, self.ensemble = blueprint, settings, ensemble
        self.planned = planned
        self.past_limit = past_limit
        self.period = blueprint.network.period
        self.cycles = 0  # that every replication has completed
        self.watched = watched_rows(blueprint)
        self.wanted = watched_rows(blueprint, settings.known)
        # Behind a gate, jobs are dropped, so the model's rates say nothing of what to expect.
        self.expectations = Expectations(blueprint) if blueprint.gate == UNLIMITED else None

    def run(self) -> Outcome:
        """Return the outcome of the last checkpoint."""
        ensemble, settings = self.ensemble, self.settings
        segments: list[Segment] = []
        goal = max(_FIRST_SEGMENT, _FIRST_PER_STOP * len(self.blueprint.stops))
        was_precise, reached = False, 0.0
        while True:
            is_whole = self._advance_to(goal)
            latest = stacked(ensemble.collect())
            if is_whole or not segments:  # a part of a cycle would give its hours too much weight
                segments, reached = [*segments, latest][-_KEPT:], ensemble.now
            outcome = self._checkpoint(segments, reached)
            if outcome.stuck is not None:
                return outcome
            if (overloaded := newly_overloaded(self.blueprint, outcome.estimates, self.past_limit)).any():
                raise OverloadFound(overloaded)
            is_precise = outcome.is_settled and ensemble.error <= settings.precision
            # Stopping at the first narrow interval would favour those that are narrow by luck.
            is_done = is_precise and was_precise and self._events_each >= _SHORTEST_RUN
            if settings.glance and self._events_each >= _GLANCE:
                ensemble.ending = ensemble.ending or Ending.BUDGET
            if is_done or (is_precise and ensemble.ending is Ending.BUDGET):
                # Work that is too rare to wait for can still leave the answer in doubt.
                is_in_doubt = outcome.errors.max() > settings.precision
                return outcome._replace(ending=Ending.BUDGET if is_in_doubt else Ending.PRECISE)
            if ensemble.ending:
                return outcome
            was_precise = is_precise
            goal = int(max(goal, self._events_each) * math.sqrt(2))

    @property
    def _events_each(self) -> float:
        return self.ensemble.events / len(self.ensemble.replications)

    def _advance_to(self, goal: int) -> bool:
        """Run until each replication has had about this many events, by whole cycles. Return whether they are whole."""
        ensemble = self.ensemble
        if not self.period:
            ensemble.advance(events=max(goal - int(self._events_each), 1))
            return True
        cycle_events = self._events_each / self.cycles if self.cycles else self.period * events_per_time(self.blueprint)
        cycle_events = max(cycle_events, 1)
        affordable = ensemble.budget / len(ensemble.replications) / cycle_events
        if affordable < 1 and not self.cycles:
            ensemble.budget *= _MINOR_BUDGET  # no effort would cover the cycle, so little is spent
        cycles = max(int(min(round(goal / cycle_events), affordable)), self.cycles + 1)
        ensemble.advance(until=cycles * self.period)
        if not ensemble.all_are(layout.ON_TIME):
            return False
        self.cycles = cycles
        if affordable < cycles + 1:
            ensemble.ending = ensemble.ending or Ending.BUDGET
        return True

    def _checkpoint(self, segments: list[Segment], reached: float) -> Outcome:
        """Return the outcome if the run were to stop here, and tell the ensemble the error that it can still reduce."""
        blueprint, ensemble = self.blueprint, self.ensemble
        estimates, is_settled = self._after_warm_up(segments, reached)
        bins = ensemble.bins()
        tails = tail_errors(estimates, bins, self.settings.questions.percentiles, self.wanted)
        affordable: Mask | bool = False
        missed: Floats | float = 0.0
        missed_within_reach: Floats | float = 0.0
        if self.expectations:
            expected = self.expectations.samples(estimates)
            budgets_left = self.planned / max(ensemble.events, 1)
            if budgets_left * _MINOR_BUDGET > 1:
                affordable = blueprint.rows.groups @ expected * budgets_left * _MINOR_BUDGET >= FEWEST_VISITS
            is_hopeless = expected < _HOPELESS * ensemble.events / ensemble.budget
            missed = missed_within_reach = self.expectations.missed_times(estimates).response_time
            if (is_hopeless & (expected > 0)).any():
                missed_within_reach = self.expectations.missed_times(estimates, is_hopeless).response_time

        def errors_with(missed_time: Floats | float) -> Floats:
            errors = np.maximum(mean_errors(estimates, missed_time), tails)
            return np.where(self.wanted, weighted_errors(blueprint, estimates, errors, affordable), 0)

        ensemble.error = float(errors_with(missed_within_reach).max())
        return Outcome(
            estimates=estimates,
            bins=bins,
            ending=ensemble.ending or Ending.PRECISE,
            errors=errors_with(missed),
            is_settled=is_settled or ensemble.stuck is not None,
            warm_up=max(reached - float(estimates.segment.elapsed.mean()), 0.0),
            visits=sum(replication.visits for replication in ensemble.replications),
            cycle_covered=min(reached / self.period, 1) if self.period and not self.cycles else 1.0,
            stuck=ensemble.stuck,
            expectations=self.expectations,
        )

    def _after_warm_up(self, segments: list[Segment], reached: float) -> tuple[Estimates, bool]:
        """Return the estimates with the least warm-up after which nothing rises or falls, and whether there is one.

        The warm-up is the first eighth, quarter or half of the run, or else a number of whole cycles.
        """
        blueprint = self.blueprint
        for first in range(0, len(segments) - 1, 1 if self.period else 2):
            kept = segments[first:]
            earlier, later = pooled(kept[: len(kept) // 2]), pooled(kept[len(kept) // 2 :])
            warm_up = reached - float(np.mean(earlier.elapsed + later.elapsed))
            if warm_up > 1e-9 * reached and not has_trend(
                blueprint, earlier, later, self.watched, self.settings.precision
            ):
                estimates = Estimates(blueprint, pooled([earlier, later]))
                if warm_up >= self._least_warm_up(estimates):
                    return estimates, True
        return Estimates(blueprint, pooled(segments[-2:])), False

    def _least_warm_up(self, estimates: Estimates) -> float:
        """Return the time that a run needs to fill. Many servers show no trend in their waits until then."""
        course, demand = self.blueprint.course, self.blueprint.network.demand
        is_watched = np.append(self.watched[: len(self.blueprint.network.names)], False)[course.station]
        work = demand.by_resource(demand.rates * course.means * is_watched)
        squares = demand.by_resource(demand.rates * course.second_moments * is_watched)
        has_queue = (work > 0) & (demand.capacity < math.inf)
        longest_service = (squares[has_queue] / work[has_queue]).max(initial=0)
        stay = float(np.nan_to_num(estimates.response_time.value[-1])) if self.watched[-1] else 0.0
        # An overloaded queue is not watched, and may be empty for much of the first cycle.
        to_overflow = self.period / 2 if self.blueprint.overloaded.any() else 0.0
        return max(_SETTLING * longest_service, _SETTLING * stay, self._relaxation(estimates), to_overflow)

    def _relaxation(self, estimates: Estimates) -> float:
        """Return the longest time that any queue takes to forget its start, which is about W/(1 - ρ) (Whitt, 1989).

        Near full load a queue grows so slowly, and so unevenly, that the test for a trend can miss it.
        """
        network = self.blueprint.network
        demand = network.demand
        failing = network.losing_stops | network.rows.stops_of(self.blueprint.overloaded)
        has_known_load = demand.by_resource(failing | network.course.thinned_by(failing)) == 0
        counts = has_known_load & (demand.capacity_doubt == 0) & (demand.loads < SATURATED)
        waits = np.nan_to_num(estimates.wait.value[: len(counts)])
        return float((waits[counts] / (1 - demand.loads[counts])).max(initial=0))


def _until_drained(blueprint: Blueprint, settings: Settings, ensemble: Ensemble) -> Outcome:
    """Run the recorded arrivals, or the backlog, to the end, again and again until what is random has averaged out."""
    watched = watched_rows(blueprint)
    segments: list[Segment] = []
    bins = None
    while True:
        ensemble.advance()
        is_drained = ensemble.all_are(layout.DRAINED)
        if is_drained or not segments:
            collected = ensemble.collect()
            if is_drained:
                spans = (_span(blueprint, replication.state.run[0]) for replication in ensemble.replications)
                collected = [segment._replace(elapsed=span) for segment, span in zip(collected, spans, strict=True)]
            segments += collected
            bins = ensemble.bins(bins)
        assert bins is not None
        estimates = Estimates(blueprint, stacked(segments))
        errors = np.where(watched, weighted_errors(blueprint, estimates, mean_errors(estimates), False), 0)
        if not blueprint.is_random:  # one run says all there is to know, however few jobs it has
            errors[:] = 0
        ensemble.error = float(errors.max())
        visits = int(estimates.totals[: len(blueprint.rows.pairs), layout.OFFERED].sum())
        outcome = Outcome(estimates, bins, Ending.PRECISE, errors, visits=visits, stuck=ensemble.stuck)
        if is_drained and ensemble.error <= settings.precision and ensemble.stuck is None:
            return outcome
        if ensemble.ending:
            has_whole_runs = is_drained or len(segments) > REPLICATIONS
            return outcome._replace(ending=ensemble.ending, is_settled=has_whole_runs or ensemble.stuck is not None)
        if len(segments) >= _MOST_REPLAYS or visits > _MOST_REPLAYED_VISITS:
            return outcome._replace(ending=Ending.BUDGET)
        ensemble.renew(len(segments), REPLICATIONS)


def _span(blueprint: Blueprint, run: np.void) -> float:
    """Return the time that a finite run's rates are over: that of its recorded arrivals, or the time to drain."""
    if blueprint.recordings and blueprint.recordings.gaps:
        return blueprint.recordings.span
    return float(max(run["now"], run["last_departure"]))
