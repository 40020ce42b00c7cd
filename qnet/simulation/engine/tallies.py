"""What is counted of each visit, and of each job's whole stay."""

from typing import Any

import numpy as np

from qnet.simulation import layout
from qnet.simulation.engine.compiling import called, inlined


@inlined
def record_visit(
    state: Any,
    stop: int,
    case: int,
    outcome: int,
    arrived: float,
    wait: float,
    service: float,
    held: float,
    start: float,
    end: float,
) -> None:
    """Count a visit as served, lost or abandoned, and log it if there is a log."""
    row = state.stops[stop].row
    _tally(state, row, outcome, arrived, wait, service, held)
    _add_to_histogram(state, row, layout.WAITS, outcome, wait)
    if len(state.log):
        line = state.log[state.run[0].logged]
        state.run[0].logged += 1
        line[0], line[1], line[2], line[3], line[4] = case, stop, arrived, start, end


@inlined
def record_stay(state: Any, job: Any, outcome: int, time: float) -> None:
    """Count a job's whole stay, or a closed job's cycle, as one wait. Only a job that was never let in is lost."""
    if outcome == layout.LOST and job.born < time:
        outcome = layout.ABANDONED
    state.run[0].last_departure = max(state.run[0].last_departure, time)
    _tally(state, state.stops[job.stop].whole, outcome, job.born, time - job.born, 0.0, 0.0)


# Inlining them everywhere would double the time to compile, so all but the quick path call these copies.
record_visit_by_call = called(record_visit.py_func)
record_stay_by_call = called(record_stay.py_func)


@inlined
def record_computing(state: Any, row: int, began: float, lost: float, done: float) -> None:
    """Count a job's use of a processor as a visit to it, whose wait is the time that was lost to sharing."""
    state.tallies[row, layout.OFFERED] += 1
    _tally(state, row, layout.SERVED, began, lost, done, 0.0)


@inlined
def record_slowing(state: Any, job: Any, lost: float) -> None:
    """Count the time that a processor or a slowdown has added to a job's visit."""
    row = state.stops[job.stop].row
    state.tallies[row, layout.SLOWED] += lost
    if len(state.steps):
        state.steps[job.stop, layout.SHARING_TIME] += lost
    if len(state.timeline):
        interval = int(job.arrived / state.run[0].every * (1 + layout.SAME_INSTANT))
        if interval < len(state.timeline):
            state.timeline[interval, row, layout.SLOWED] += lost


@called
def spread(state: Any, row: int, column: int, start: float, end: float) -> None:
    """Share a stretch of time among the intervals of the timeline."""
    run, count = state.run[0], len(state.timeline)
    interval = int(start / run.every)
    while interval * run.every < end and interval < count:
        part = min(end, (interval + 1) * run.every) - max(start, interval * run.every)
        state.timeline[interval, row, column] += part
        interval += 1


@inlined
def _tally(state: Any, row: int, outcome: int, arrived: float, wait: float, service: float, held: float) -> None:
    """Add a visit or a stay to a row's sums, to its histogram of response times, and to the timeline."""
    _add_to_sums(state.tallies[row], state.run[0].within, outcome, wait, service, held)
    _add_to_histogram(state, row, layout.RESPONSES, outcome, wait + service + held)
    if len(state.timeline):
        _add_to_timeline(state, row, outcome, arrived, wait, service, held)


@inlined
def _add_to_sums(sums: Any, within: float, outcome: int, wait: float, service: float, held: float) -> None:
    """Add a visit to one row of sums. `within` is negative if the shares in time are not wanted."""
    sums[outcome] += 1
    sums[layout.WAIT] += wait
    sums[layout.SERVICE] += service
    sums[layout.SERVICE_SQUARED] += service * service
    if held:
        sums[layout.HELD] += held
    if within >= 0 and outcome == layout.SERVED:
        sums[layout.STARTED_IN_TIME] += wait <= within
        sums[layout.DONE_IN_TIME] += wait + service + held <= within


@inlined
def _add_to_histogram(state: Any, row: int, figure: int, outcome: int, time: float) -> None:
    """Add a time to one of a row's histograms, if there are any. The first bin holds only zeros."""
    if len(state.histograms) and outcome != layout.LOST:
        leading_bits = np.float64(time * state.scales[row]).view(np.int64) >> layout.BIN_SHIFT
        position = min(max(leading_bits - layout.FIRST_BIN, int(time > 0)), layout.BINS - 1)
        found = state.histograms[2 * row + figure, position]
        found[0], found[1], found[2] = found[0] + 1, min(found[1], time), max(found[2], time)


@called
def _add_to_timeline(
    state: Any, row: int, outcome: int, arrived: float, wait: float, service: float, held: float
) -> None:
    """Count a visit in the interval of its arrival, and its time in each interval that it spans."""
    run = state.run[0]
    interval = int(arrived / run.every * (1 + layout.SAME_INSTANT))
    if interval < len(state.timeline):
        sums = state.timeline[interval, row]
        sums[layout.OFFERED] += 1
        sums[layout.WAITED] += wait > 0
        _add_to_sums(sums, run.within, outcome, wait, service, held)
    spread(state, row, layout.QUEUE_TIME, arrived, arrived + wait)
    spread(state, row, layout.SERVER_TIME, arrived + wait, arrived + wait + service + held)
