"""What every visit shares: its service time, its record, and where the job goes next."""

import math
from typing import Any

import numpy as np

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule
from qnet.simulation.engine.compiling import called, inlined
from qnet.simulation.engine.draws import draw, first_above, uniform


@inlined
def service_time(state: Any, job: Any, station: Any) -> float:
    """The time recorded in the row of this job's arrival, if there is one and it is unused; otherwise a draw."""
    if station.paired_source == job.source and (not station.on_loop or job.born == job.arrived):
        recorded = state.values[station.paired_first + job.number]
        if recorded >= 0:
            return recorded
    return draw(state, station.service)


@called
def _count(histograms: Any, row: int, time: float, inverse_scale: float) -> None:
    leading = np.float64(time * inverse_scale).view(np.int64) >> layout.BIN_SHIFT
    position = min(max(leading - layout.FIRST_BIN, 1), layout.BINS - 1) if time > 0 else 0
    histograms[row, position, 0] += 1
    histograms[row, position, 1] = min(histograms[row, position, 1], time)
    histograms[row, position, 2] = max(histograms[row, position, 2], time)


@inlined
def _tally(state: Any, row: int, outcome: int, wait: float, service: float) -> None:
    tallies = state.tallies
    tallies[row, outcome] += 1
    tallies[row, layout.WAIT] += wait
    if outcome == layout.SERVED:
        tallies[row, layout.SERVICE] += service
        tallies[row, layout.SERVICE_SQUARED] += service * service
        if state.run[0].within >= 0:
            tallies[row, layout.STARTED_IN_TIME] += wait <= state.run[0].within
            tallies[row, layout.DONE_IN_TIME] += wait + service <= state.run[0].within
    if len(state.histograms) and outcome != layout.LOST:
        _count(state.histograms, 2 * row, wait, state.stations[row].inverse_scale)
        _count(state.histograms, 2 * row + 1, wait + service, state.stations[row].inverse_scale)


@inlined
def record(state: Any, job: Any, outcome: int, wait: float, start: float, end: float) -> None:
    """Count a visit as served, lost or abandoned."""
    _tally(state, job.station, outcome, wait, job.service if outcome == layout.SERVED else 0.0)
    if len(state.log):
        row = state.run[0].logged
        state.run[0].logged += 1
        state.log[row, 0], state.log[row, 1], state.log[row, 2] = job.case, job.station, job.arrived
        state.log[row, 3], state.log[row, 4] = start, end


@inlined
def record_whole(state: Any, job: Any, outcome: int, time: float) -> None:
    """Count a job's whole stay, or a closed network's cycle."""
    _tally(state, len(state.tallies) - 1, outcome, time - job.born, 0.0)


@inlined
def move_on(state: Any, index: int, outcome: int, time: float) -> None:
    """Send a job to its next station at `time`, or out. In a closed network even an unserved job goes on."""
    run, job = state.run[0], state.jobs[index]
    station = state.stations[job.station]
    link = station.last_link
    if station.first_link < link and (outcome == layout.SERVED or run.closed):
        certain = state.shares[station.first_link] >= 1
        link = (
            station.first_link
            if certain
            else first_above(state.shares, station.first_link, link, uniform(state.random))
        )
    if link < station.last_link:
        job.station = state.targets[link]
        schedule(state, time, layout.ARRIVE, index, 0)
        return
    let_in = outcome != layout.LOST or job.born < time
    record_whole(state, job, layout.ABANDONED if outcome == layout.LOST and let_in else outcome, time)
    job.right, run.free_job = run.free_job, index


@inlined
def visit_directly(state: Any, index: int, now: float) -> None:
    """A whole FCFS visit at once: the job takes the server that falls free first. One event a visit at most."""
    job = state.jobs[index]
    station, free_at = state.stations[job.station], state.free_at
    start, first, used = now, station.first_server, station.servers_used
    unused_server = station.kind == layout.DIRECT and used < station.servers and free_at[first] > now
    if station.kind == layout.DIRECT and not unused_server:
        start = max(free_at[first], now)
    wait, end = start - now, start + job.service
    outcome = layout.SERVED
    # Rounding in the clock is not waiting.
    if wait > 1e-15 * now:
        state.tallies[job.station, layout.WAITED] += 1
        patience = draw(state, station.patience) if station.patience >= 0 else math.inf
        if patience <= wait:
            wait, start, end = patience, math.nan, now + patience
            outcome = layout.ABANDONED
    else:
        wait = 0.0
    if unused_server:
        station.servers_used += 1
        _rise(free_at, first, used, end)
    elif station.kind == layout.DIRECT and outcome == layout.SERVED:
        _replace_earliest(free_at, first, used, end)
    record(state, job, outcome, wait, start, end)
    move_on(state, index, outcome, end)


@inlined
def _rise(heap: Any, first: int, position: int, time: float) -> None:
    while position > 0 and heap[first + ((position - 1) >> 1)] > time:
        heap[first + position] = heap[first + ((position - 1) >> 1)]
        position = (position - 1) >> 1
    heap[first + position] = time


@inlined
def _replace_earliest(heap: Any, first: int, size: int, time: float) -> None:
    """A new time is usually among the latest, so go straight to the bottom and rise from there."""
    position, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += heap[first + child + 1] < heap[first + child]
        heap[first + position] = heap[first + child]
        position, child = child, 2 * child + 1
    _rise(heap, first, position, time)
