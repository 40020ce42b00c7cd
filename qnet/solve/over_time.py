"""A model's figures interval by interval, from time 0."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice, UnsupportedError
from qnet.common.fields import Field
from qnet.common.units import parse_duration
from qnet.common.wording import duration
from qnet.fitting.laws import is_exponential
from qnet.model import Network, Queue
from qnet.queues.transient import solve_through_time
from qnet.results import Analysis, StationResult, Stations
from qnet.results.interval import Interval
from qnet.simulation.timeline import run_timeline
from qnet.solve.simulated import kendall_names
from qnet.solve.solver import Solver

MOST_INTERVALS = 2000
_USUAL_COUNT = 24  # of intervals, if neither the caller nor a profile gives their length
_CLEARED = 0.05  # a backlog has cleared when this share of it is left
_FINE_COUNT = 100  # of intervals, when a stretch is solved again to find where a backlog clears
_ENOUGH_COUNT = 25  # with this many intervals up to the clearing, interpolating between them is good to about 1%
_MOST_REFINEMENTS = 5  # a backlog that needs no service clears at once, so no intervals would be short enough


def parse_length(value: object, unit: str) -> float:
    """Return the length of an interval that a caller typed, in the model's unit."""
    length = parse_duration(value, unit)
    if not 1e-12 <= length <= 1e30:
        raise InputError("it must be above zero. Give a time such as 1h or 15min.")
    return length


def parse_intervals(network: Network, every: Any, until: Any) -> tuple[float, int]:
    """Return the length and the number of the intervals. The longest profile supplies whichever is not given."""
    longest = max(network.profiles, key=lambda profile: profile.period, default=None)
    if until is not None:
        end = Field(until, "`until`").read(parse_length, network.time_unit)
    elif longest:
        end = longest.period
    else:
        raise InputError("`every` needs `until`, since nothing in this model repeats. Give a time such as 8h.")
    if every is not None:
        length = Field(every, "`every`").read(parse_length, network.time_unit)
    elif longest and 1 < end / longest.every <= MOST_INTERVALS:
        length = longest.every
    else:
        length = end / _USUAL_COUNT
    count = end / length * (1 - 1e-9)  # rounding must not add an interval
    if count > MOST_INTERVALS:
        shown = duration(length, network.time_unit)
        raise InputError(
            f"`every` {shown} makes {count:,.0f} intervals; the limit is {MOST_INTERVALS:,}. Make it longer."
        )
    return length, math.ceil(count)


def with_intervals(network: Network, result: Analysis, solver: Solver, every: float, count: int) -> Analysis:
    """Return the result with its `intervals`, and when any backlog clears. The rest stays that of the long run."""
    intervals, warnings = intervals_of(network, solver, every, count)
    result = replace(result, intervals=intervals)._with_warnings(*warnings)
    if not network.course.backlogs.any():
        return result
    return replace(result, backlog_clears=_clearing_time(network, solver, every, intervals))


def _clearing_time(network: Network, solver: Solver, every: float, intervals: list[Interval]) -> float:
    """Return when the backlog clears, or infinity if that is after the last of these intervals.

    If they are too long to tell, the stretch in which it clears is solved again with shorter ones.
    """
    time, count = _read_clearing(network, solver, every, intervals)
    for _ in range(_MOST_REFINEMENTS):
        enough = _ENOUGH_COUNT if time < math.inf else _FINE_COUNT
        if count >= enough:
            break
        every *= count / _FINE_COUNT
        try:
            intervals = intervals_of(network, solver, every, _FINE_COUNT)[0]
            finer_time, count = _read_clearing(network, solver, every, intervals)
        except (InputError, UnsupportedError):
            break  # so many intervals are past a limit, and a rough time is better than no answer
        if finer_time == math.inf:
            break  # noise can hide a clearing at the very end, which the longer intervals did show
        time = finer_time
    return time


def _read_clearing(network: Network, solver: Solver, every: float, intervals: list[Interval]) -> tuple[float, int]:
    """Return when these intervals show the backlog to clear, and how many of them it takes to show that.

    If they do not show it, the time is infinite and all of them are counted.
    """
    backlog, count = int(network.course.backlogs.sum()), len(intervals)
    left = np.array([interval.in_system for interval in intervals])
    if not network.only_drains:
        without_backlog = network.with_classes(jobs.with_every_stop(backlog=0) for jobs in network.classes)
        left -= [interval.in_system for interval in intervals_of(without_backlog, solver, every, count)[0]]
    # The backlog at time 0, and then what is left of it in the middle of each interval.
    left, times = np.append(backlog, left), np.append(0, every * (np.arange(count) + 0.5))
    cleared = np.flatnonzero(left <= _CLEARED * backlog)
    if not len(cleared):
        return math.inf, count
    around = [cleared[0], cleared[0] - 1]
    return float(np.interp(_CLEARED * backlog, left[around], times[around])), int(cleared[0])


def intervals_of(
    network: Network, solver: Solver, every: float, count: int, runs: int | None = None
) -> tuple[list[Interval], list[Notice]]:
    """Return the figures of each interval, and any warnings.

    They are exact for one Markovian station with steady servers. Any other model is simulated, `runs` times if given.
    """
    wants_formula = not solver.simulates and solver.settings.questions.within is None
    queue = _markovian(network) if wants_formula else None
    if queue and (exact := solve_through_time(queue, every, count)):
        figures, warnings = [[row] * network.rows.reported for row in exact], list[Notice]()
    elif solver.method in ("formula", "kingman"):
        raise UnsupportedError("Only a small Markovian station has a formula through time. Use `method='simulate'`.")
    else:
        figures, warnings = run_timeline(network, solver.settings, every, count, kendall_names(network), runs)
    return [_assembled(network, position * every, rows) for position, rows in enumerate(figures)], warnings


def _markovian(network: Network) -> Queue | None:
    """Return the network's queue if it is nothing but one M/M/c/K+M queue, and otherwise None."""
    course = network.course
    if len(course.stops) > 1 or len(network.resources) > 1 or course.routing.nnz or not course.outside_rates.any():
        return None
    queue = Queue.of(course.stops[0], network.stations[0])
    days_differ = queue.profile is not None and queue.profile.day_cv > 0
    is_simple = not (queue.vacation or queue.wrap_up or queue.roster or queue.slowdown or days_differ)
    is_memoryless = all(is_exponential(law) for law in (queue.arrivals, queue.service, queue.patience) if law)
    is_first_come = queue.kind.has_queue and queue.discipline == "fcfs"
    return queue if is_simple and is_memoryless and is_first_come else None


def _assembled(network: Network, start: float, figures: list[StationResult]) -> Interval:
    """Return one interval, from the figures of its reported rows."""
    rows = network.rows
    classes = {}
    for owner, jobs in enumerate(network.classes if network.has_classes else ()):
        pairs = np.flatnonzero(rows.owner == owner)
        own = {network.names[rows.station[pair]]: figures[rows.pairs[pair]] for pair in pairs}
        classes[jobs.name] = _interval(start, figures[rows.wholes[owner]], own)
    whole = _interval(start, figures[-1], dict(zip(network.names, figures, strict=False)))
    resources = dict(zip(network.resources, figures, strict=False))
    pools, processors = (
        Stations({name: resources[name] for name in own}) for own in (network.pools, network.processors)
    )
    return replace(whole, pools=pools, processors=processors, classes=classes)


def _interval(start: float, stays: StationResult, stations: dict[str, StationResult]) -> Interval:
    """Return the interval of some jobs, from their whole stays and their rows at the stations."""
    jobs = stays.arrival_rate or math.nan
    return Interval(
        start=start,
        in_system=stays.in_system,
        response_time=stays.response_time,
        response_time_within=stays.response_time_within,
        p_unserved=stays._unserved,
        throughput=stays.throughput,
        stations=Stations({name: row._replace(visits=row.arrival_rate / jobs) for name, row in stations.items()}),
    )
