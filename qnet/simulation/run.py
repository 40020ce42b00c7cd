"""One simulation of a checked network, from its blueprint to what it measured."""

import math
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, UnsupportedError
from qnet.fitting.samples import Mask
from qnet.model import Network
from qnet.model.features import Feature
from qnet.results import Answer, Ending
from qnet.results.status import Deadlock, Run, Simulation
from qnet.simulation.balancing import balanced
from qnet.simulation.blueprint import MOST_JOBS, Blueprint, overload_room
from qnet.simulation.cautions import run_warnings
from qnet.simulation.deadlock import possible_cycle
from qnet.simulation.effort import probe_factors
from qnet.simulation.estimates import Estimates
from qnet.simulation.experiment import Outcome, OverloadFound, experiment
from qnet.simulation.measuring import measured_columns, rows_from, tail_columns, with_missed_times
from qnet.simulation.precision import watched_rows
from qnet.simulation.settings import Settings

# Named one by one, so that a new feature is declined until the engine has it.
_ROOM = {Feature.SERVERS, Feature.LIMITED_ROOM, Feature.NO_ROOM, Feature.BLOCKING, Feature.POOLS}
_ORDER = {Feature.VACATIONS, Feature.FIRST_COME, Feature.SHARING, Feature.LAST_COME}
_LAWS = {Feature.PATIENCE, Feature.GENERAL_PATIENCE, Feature.GENERAL_SERVICE, Feature.GENERAL_ARRIVALS}
_JOBS = {Feature.OPEN, Feature.CLOSED, Feature.NO_ARRIVALS, Feature.MIXED_JOBS, Feature.PRIORITIES, Feature.PREEMPTION}
_STEPS = {Feature.CALLS, Feature.PARALLEL, Feature.DETACHED, Feature.VARIATION}
_TIME = {Feature.PROFILE, Feature.ROSTER, Feature.WRAP_UP}
_SPEED = {Feature.SLOWDOWN, Feature.NO_PRODUCT_FORM}
SUPPORTS = [frozenset({*_ROOM, *_ORDER, *_LAWS, *_JOBS, *_STEPS, *_TIME, *_SPEED})]

# Histograms take memory in every replication, for each pair of a class and a station that it visits.
MOST_PERCENTILE_STATIONS = 300
MOST_PERCENTILE_PAIRS = 900
_USUAL_MOST_JOBS = 500_000


class Measured(NamedTuple):
    """What a simulation measured, and the pairs that it took to be overloaded, whose queues were cut short."""

    answer: Answer
    overloaded: Mask


def run(
    network: Network, settings: Settings, replay: bool, overloaded: Mask, models: list[str], past_limit: bool = False
) -> Measured:
    """Simulate a network, given the pairs that are known to be `overloaded` and each resource's Kendall name.

    `past_limit` says that the network is known to be overloaded somewhere, even if no pair is.
    """
    _check_percentiles(network, settings)
    finite_jobs = finite_job_count(network, replay)
    most_jobs = max(MOST_JOBS, finite_jobs + 2) if finite_jobs else _most_jobs(network, overloaded)
    probes = None if replay else probe_factors(network)
    while True:
        blueprint = Blueprint(network, replay, most_jobs, overloaded, probe_factors=probes)
        try:
            outcome = experiment(blueprint, settings, past_limit)
            break
        except OverloadFound as found:
            overloaded = overloaded | found.pairs
    if outcome.stuck is not None:
        overloaded = overloaded | outcome.stuck[network.rows.host]
    return Measured(_answer(blueprint, outcome, settings, models), overloaded)


def finite_job_count(network: Network, replay: bool) -> int:
    """Return how many jobs a run has if they run out, as recorded arrivals or a lone backlog do, and otherwise 0."""
    if network.only_drains:
        return int(network.course.backlogs.sum())
    if not replay:
        return 0
    return sum(len(trace.samples.values) for trace in network.course.recorded_arrivals.values())


def _check_percentiles(network: Network, settings: Settings) -> None:
    """Refuse percentiles for a network whose histograms would not fit in memory."""
    rows = network.rows
    is_too_large = len(set(rows.station.tolist())) > MOST_PERCENTILE_STATIONS and len(network.classes) == 1
    if settings.questions.percentiles and (is_too_large or len(rows.pairs) > MOST_PERCENTILE_PAIRS):
        raise InputError(
            f"Percentiles are simulated for up to {MOST_PERCENTILE_STATIONS} stations, or {MOST_PERCENTILE_PAIRS} if "
            "each counts once for every class that visits it. Leave them out."
        )


def _most_jobs(network: Network, overloaded: Mask) -> int:
    """Return how many jobs one replication of a steady state may hold. Refuse a network that needs too many."""
    course, demand = network.course, network.demand
    in_delays = demand.work[network.hosts_of(course) < 0].sum()
    inside = np.minimum(demand.offered, demand.capacity).sum() + in_delays + network.closed_jobs
    inside += overload_room(network, overloaded) * overloaded.sum()
    if inside > MOST_JOBS / 1.5:
        raise UnsupportedError(f"About {inside:,.0f} jobs are in service at once, too many to simulate. Scale it down.")
    return int(min(max(_USUAL_MOST_JOBS, 4 * inside), MOST_JOBS))


def _answer(blueprint: Blueprint, outcome: Outcome, settings: Settings, models: list[str]) -> Answer:
    """Return every figure of a run, with what is known of its uncertainty."""
    network, rows, estimates = blueprint.network, blueprint.rows, outcome.estimates
    columns = measured_columns(blueprint, estimates, _on_duty(network, estimates))
    widened = np.zeros(rows.reported, bool)
    if outcome.expectations and outcome.stuck is None:
        columns = balanced(blueprint, estimates, columns)
        columns = with_missed_times(columns, estimates, *outcome.expectations.missed_times(estimates))
        is_notable = columns["_missed_time"] > settings.precision * columns["response_time"]
        widened = is_notable & watched_rows(blueprint, settings.known) & (outcome.errors > settings.precision)
    columns |= tail_columns(blueprint, estimates, outcome.bins, settings.questions)
    simulation = Simulation(
        seed=settings.seed,
        replay=blueprint.recordings is not None,
        replications=len(estimates.segment.elapsed),
        visits=outcome.visits,
        warm_up=outcome.warm_up,
        precision=float(outcome.errors.max()),
        stopped_short=outcome.ending not in (Ending.PRECISE, Ending.DEADLOCK),
        settled=bool(outcome.is_settled),
    )
    warnings = (*run_warnings(blueprint, outcome, settings, widened), *_scope(blueprint))
    cycle = possible_cycle(network, outcome.stuck) or possible_cycle(network)
    jobs_by_class = estimates.gathered_samples[rows.gathered_wholes]
    return Answer(
        figures=rows_from(blueprint, columns, models),
        run=Run(outcome.ending, simulation, warnings, bool(widened.any()), outcome.cycle_covered == 1),
        deadlock=Deadlock(cycle, outcome.stuck is not None) if cycle else None,
        step_tallies=_per_job(blueprint, estimates.segment.steps.sum(axis=0), jobs_by_class),
    )


def _on_duty(network: Network, estimates: Estimates) -> np.ndarray:
    """Return the mean servers on duty for each reported row: over a whole cycle, or for as long as a backlog lasts."""
    on_duty = network.rows.on_duty.copy()
    for row, host in enumerate(network.rows.hosts if network.only_drains else ()):
        if host and host.roster:
            ends = estimates.segment.elapsed
            on_duty[row] = np.average([host.roster.means_between(np.array([0, end]))[0] for end in ends], weights=ends)
    return on_duty


def _per_job(blueprint: Blueprint, steps: np.ndarray, jobs_by_class: np.ndarray) -> np.ndarray | None:
    """Return the tallies of the steps for each job of their class, or None if the model has no steps."""
    if not len(steps):
        return None
    return steps / np.where(jobs_by_class > 0, jobs_by_class, math.nan)[blueprint.course.owner, None]


def _scope(blueprint: Blueprint) -> list[Notice]:
    """Return a note on what the figures describe, if that is not a steady state of the model's distributions."""
    if blueprint.network.only_drains:
        message = "No jobs arrive, so these are the figures of the backlog, from time 0 until its last job has left."
        return [Notice("backlog-only", message)]
    if blueprint.recordings is None:
        return []
    scope = "those samples, repeated"
    if blueprint.is_finite:
        scope = "that trace alone, from an empty start, and not a steady state"
    return [Notice("replayed", f"This is a replay in recorded order. It describes {scope}.")]
