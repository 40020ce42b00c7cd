"""What is counted of each visit, and of each job's whole stay."""

from typing import Any

import numpy as np

from qnet.simulation import layout
from qnet.simulation.engine.compiling import called, inlined


@inlined
def _count(state: Any, row: int, figure: int, outcome: int, time: float) -> None:
    """Add a time to one of a row's histograms. The first bin holds only zeros."""
    if len(state.histograms) and outcome != layout.LOST:
        leading = np.float64(time * state.scales[row]).view(np.int64) >> layout.BIN_SHIFT
        found = state.histograms[2 * row + figure, min(max(leading - layout.FIRST_BIN, int(time > 0)), layout.BINS - 1)]
        found[0], found[1], found[2] = found[0] + 1, min(found[1], time), max(found[2], time)


@inlined
def _add(tallies: Any, within: float, outcome: int, wait: float, service: float, held: float) -> None:
    tallies[outcome] += 1
    tallies[layout.WAIT] += wait
    if outcome == layout.SERVED:
        tallies[layout.SERVICE] += service
        tallies[layout.SERVICE_SQUARED] += service * service
        if held:
            tallies[layout.HELD] += held
        if within >= 0:
            tallies[layout.STARTED_IN_TIME] += wait <= within
            tallies[layout.DONE_IN_TIME] += wait + service + held <= within


@called
def spread(state: Any, row: int, column: int, start: float, end: float) -> None:
    """Share a stretch of time among the intervals of the timeline."""
    run, count = state.run[0], len(state.timeline)
    interval = int(start / run.every)
    while interval * run.every < end and interval < count:
        part = min(end, (interval + 1) * run.every) - max(start, interval * run.every)
        state.timeline[interval, row, column] += part
        interval += 1


@called
def _add_to_timeline(
    state: Any, row: int, outcome: int, arrived: float, wait: float, service: float, held: float
) -> None:
    run = state.run[0]
    interval = int(arrived / run.every)
    if interval < len(state.timeline):
        tallies = state.timeline[interval, row]
        tallies[layout.OFFERED] += 1
        tallies[layout.WAITED] += wait > 0
        _add(tallies, run.within, outcome, wait, service, held)
    spread(state, row, layout.QUEUE_TIME, arrived, arrived + wait)
    spread(state, row, layout.SERVER_TIME, arrived + wait, arrived + wait + service + held)


@inlined
def _tally(state: Any, row: int, outcome: int, arrived: float, wait: float, service: float, held: float) -> None:
    _add(state.tallies[row], state.run[0].within, outcome, wait, service, held)
    _count(state, row, layout.RESPONSES, outcome, wait + service + held)
    if len(state.timeline):
        _add_to_timeline(state, row, outcome, arrived, wait, service, held)


@inlined
def record(
    state: Any, job: Any, case: int, stop: int, outcome: int, wait: float, held: float, start: float, end: float
) -> None:
    """Count a visit as served, lost or abandoned."""
    row = state.stops[stop].row
    _tally(state, row, outcome, job.arrived, wait, job.service if outcome == layout.SERVED else 0.0, held)
    _count(state, row, layout.WAITS, outcome, wait)
    if len(state.log):
        line = state.log[state.run[0].logged]
        state.run[0].logged += 1
        line[0], line[1], line[2], line[3], line[4] = case, stop, job.arrived, start, end


@inlined
def record_whole(state: Any, job: Any, outcome: int, time: float) -> None:
    """Count a job's whole stay, or a closed class's cycle. Only a job that was never let in counts as lost."""
    outcome = layout.ABANDONED if outcome == layout.LOST and job.born < time else outcome
    _tally(state, state.stops[job.stop].whole, outcome, job.born, time - job.born, 0.0, 0.0)


# Inlining them at every rare event would double the time to compile.
record_rarely, record_whole_rarely = called(record.py_func), called(record_whole.py_func)
