"""A model through time, from its start: the same stretch is simulated again and again, and counted by interval."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, UnsupportedError
from qnet.common.wording import percent
from qnet.fitting.samples import Floats
from qnet.model import Network
from qnet.results import StationResult
from qnet.results.status import Deadlock
from qnet.simulation import layout, loading
from qnet.simulation.blueprint import MOST_JOBS, Blueprint
from qnet.simulation.deadlock import deadlocked, possible_cycle
from qnet.simulation.effort import affordable_events, events_per_time, executor_for, replications_for
from qnet.simulation.estimates import Estimates, ratio
from qnet.simulation.measuring import measured_columns, rows_from
from qnet.simulation.replication import Replication, Segment, too_many_jobs
from qnet.simulation.settings import USUAL_EVENTS, Settings, Stopwatch

MOST_CELLS = 200_000  # intervals times rows
_STEP = 2**20  # events between two looks at the limits
# Each replication makes at least this many runs, and at least so many visits unless that takes very many runs.
_FEWEST_RUNS = 4
_FEWEST_VISITS = 2**14
_MANY_RUNS = 1000
_RESTART_EVENTS = 1000  # what beginning a run afresh costs, as a number of events
_QUIET = 0.05  # an interval with under this share of the most jobs needs only that one's absolute precision
_OVERRUN = 1.05  # jobs keep coming a little past the end, since they can overtake those that are counted
_TOO_LONG = (
    "So many jobs cannot be simulated within the {}. Make `until` shorter, or give qnet simulate a `time_limit`."
)


class Timeline(NamedTuple):
    """Every reported row, for each interval."""

    figures: list[list[StationResult]]
    warnings: list[Notice]


def run_timeline(
    network: Network, settings: Settings, every: float, count: int, models: list[str], wanted: int | None = None
) -> Timeline:
    """Simulate `count` intervals of this length, and return their figures. `models` has each resource's Kendall name.

    It makes the runs that are `wanted`, or else goes on until the jobs inside are precise in every interval.
    """
    blueprint = Blueprint(network, False, MOST_JOBS)
    rows = blueprint.rows
    if count * rows.reported > MOST_CELLS:
        raise InputError(f"Intervals times stations and classes may be at most {MOST_CELLS:,}. Make `every` longer.")
    budget = affordable_events(blueprint, settings.events)
    run_events = every * count * _OVERRUN * events_per_time(blueprint)
    replication_count = replications_for(run_events, affordable_events(blueprint, min(settings.events, USUAL_EVENTS)))
    if run_events * replication_count > budget:
        raise UnsupportedError(_TOO_LONG.format("limit of events"))
    replications = [_prepared(blueprint, settings, number, every, count) for number in range(replication_count)]
    starts = [replication.copy().state for replication in replications]
    loading.engine(replications[0].state, lambda: settings.progress(0, "compiling"))
    stopwatch = Stopwatch(settings.time_limit)
    runs, batch = 0, math.ceil((wanted or 1) / replication_count)
    with executor_for(settings.executor) as executor:
        while True:
            replications = list(executor.map(partial(_repeated, blueprint, batch, stopwatch), replications, starts))
            runs += batch
            tallies = np.array([replication.state.timeline for replication in replications])
            error = _error(blueprint, tallies)
            has_enough = tallies[0, :, : len(rows.pairs), layout.OFFERED].sum() >= _FEWEST_VISITS or runs > _MANY_RUNS
            events = sum(replication.events + runs * _RESTART_EVENTS for replication in replications)
            used = max(events / budget, stopwatch.share_used())
            affordable = runs * (1 - used) / used if used else math.inf
            is_precise = error <= settings.precision
            if wanted or affordable < 1 or (is_precise and runs >= _FEWEST_RUNS and has_enough):
                break
            settings.progress(min((settings.precision / max(error, 1e-9)) ** 2, 0.9), f"±{error:.1%} by interval")
            batch = int(min(runs, affordable))
    on_duty = _on_duty(network, every * np.arange(count + 1))
    figures = [_figures(blueprint, tallies[:, i], runs * every, on_duty[i], settings, models) for i in range(count)]
    if wanted or is_precise:
        return Timeline(figures, [])
    limit = "limit of events" if settings.time_limit == math.inf else f"time limit of {settings.time_limit:g} s"
    message = f"The intervals are within {percent(error)} at the {limit}. Make `every` longer."
    return Timeline(figures, [Notice("stopped-short", message)])


def _prepared(blueprint: Blueprint, settings: Settings, number: int, every: float, count: int) -> Replication:
    """Return a replication that counts by interval, and whose arrivals end soon after the last one."""
    replication = Replication(blueprint, settings.seed, number, within=settings.questions.within)
    timeline = np.zeros((count, blueprint.rows.gathered, layout.TIMELINE_COLUMNS))
    replication.state = replication.state._replace(timeline=timeline)
    replication.state.run["every"], replication.state.run["horizon"] = every, every * count * _OVERRUN
    return replication


def _repeated(
    blueprint: Blueprint, runs: int, stopwatch: Stopwatch, replication: Replication, start: layout.State
) -> Replication:
    """Return a copy of a replication that has made this many more runs, each from the `start` until it is empty."""
    replication, can_deadlock = replication.copy(), bool(possible_cycle(blueprint.network))
    for _ in range(runs):
        replication.restart(start)
        while replication.status == layout.PAUSED:
            replication.advance(_STEP)
            if can_deadlock and (stuck := deadlocked(blueprint, replication.state)).any():
                raise UnsupportedError(Deadlock(possible_cycle(blueprint.network, stuck), True).notice().message)
            if replication.status == layout.PAUSED and stopwatch.share_used() > 1:
                raise UnsupportedError(_TOO_LONG.format("time limit"))
        if replication.status == layout.FULL:
            raise too_many_jobs(blueprint)
    return replication


def _error(blueprint: Blueprint, tallies: Floats) -> float:
    """Return the widest relative half-width of the jobs at any station in any interval."""
    present = tallies[..., layout.QUEUE_TIME] + tallies[..., layout.SERVER_TIME]
    stations = blueprint.groups[: len(blueprint.network.names)]
    jobs, width = ratio((stations @ present.reshape(-1, present.shape[-1]).T).T.reshape(len(present), -1), np.ones(1))
    return float((width / np.maximum(jobs, _QUIET * jobs.max() + 1e-300)).max())


def _on_duty(network: Network, edges: Floats) -> Floats:
    """Return the mean servers on duty in each interval, for each reported row."""
    steady = np.ones(len(edges) - 1)
    by_resource = [
        s.roster.means_between(edges) if s.roster else s.servers * steady for s in network.resources.values()
    ]
    on_duty = np.full((len(steady), network.rows.reported), math.inf)
    on_duty[:, : len(network.rows.host_positions)] = np.transpose(by_resource)[:, network.rows.host_positions]
    return on_duty


def _figures(
    blueprint: Blueprint, tallies: Floats, time: float, on_duty: Floats, settings: Settings, models: list[str]
) -> list[StationResult]:
    """Return the rows of one interval, which each replication has simulated for this much `time` in all."""
    estimates = Estimates(blueprint, Segment(np.full(len(tallies), time), tallies, np.zeros(0), np.zeros(0)))
    queued, served, wrapping = (
        estimates.per_time(estimates.column(c)).value for c in (layout.QUEUE_TIME, layout.SERVER_TIME, layout.WRAP_UP)
    )
    columns = measured_columns(blueprint, estimates, on_duty) | {
        "servers": on_duty,
        "ca2": np.full(len(on_duty), math.nan),
        "in_queue": queued,
        "in_system": queued + served,
        "utilization": (served + wrapping) / np.where(on_duty > 0, on_duty, math.nan),
    }
    del columns["own_utilization"]
    if settings.questions.within is not None:
        columns["wait_within"] = ratio(estimates.column(layout.STARTED_IN_TIME), estimates.outcomes).value
        columns["response_time_within"] = ratio(estimates.column(layout.DONE_IN_TIME), estimates.outcomes).value
    return rows_from(blueprint, columns, models)
