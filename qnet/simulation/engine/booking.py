"""The optimisations that programs.py derives: a whole first-come visit at once, and a stop in a single event.

A booked station keeps only a heap of the times at which its servers fall free. A job that arrives takes the earliest,
which is the recursion of Kiefer and Wolfowitz (1955).
"""

import math
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule
from qnet.simulation.engine.compiling import inlined
from qnet.simulation.engine.draws import draw
from qnet.simulation.engine.jobs import begin_cycle, check_in, free_job, select_next
from qnet.simulation.engine.tallies import record_stay, record_visit
from qnet.simulation.layout import NONE


@inlined
def visit_quickly(state: Any, index: int, now: float) -> None:
    """Run a quick stop's whole program: book the visit, and send the job to its next stop or out."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    if stop.starts_cycle and not begin_cycle(state, job, now):
        free_job(state, index)
        return
    check_in(state, job, stop, now)
    outcome, end = book_visit(state, job, stop, now)
    if stop.is_step:
        state.steps[job.stop, layout.MADE] += 1
        state.steps[job.stop, layout.DURATION] += end - now
        state.steps[job.stop, layout.OWN_TIME] += job.service if outcome == layout.SERVED else 0.0
    following = select_next(state, job, stop, outcome)
    if following == NONE:
        record_stay(state, job, outcome, end)
        free_job(state, index)
    else:
        job.stop, job.operation = following, layout.ARRIVING
        job.event = schedule(state, end, layout.JOB_MOVES, index)


@inlined
def book_visit(state: Any, job: Any, stop: Any, now: float) -> tuple[int, float]:
    """Settle and count a whole visit now, and return its outcome and the time at which it ends."""
    station = state.stations[stop.station]
    start = now
    if station.servers_used == station.servers:
        start = max(state.free_at[station.first_server], now)
    patience = draw(state, stop.patience) if stop.patience != NONE else math.inf
    wait, end, outcome = start - now, start + job.service, layout.SERVED
    if wait <= layout.SAME_INSTANT * now:
        wait = 0.0
    else:
        state.tallies[stop.row, layout.WAITED] += 1
        # A deadline passes before a server that falls free at the same instant chooses its job.
        if patience <= wait + layout.SAME_INSTANT * start:
            wait, start, end, outcome = patience, math.nan, now + patience, layout.ABANDONED
    if station.kind == layout.BOOKED and outcome == layout.SERVED:
        _take_server(state, station, start, end)
    service = job.service if outcome == layout.SERVED else 0.0
    record_visit(state, job.stop, job.case, outcome, job.arrived, wait, service, 0.0, start, end)
    return outcome, end


@inlined
def _take_server(state: Any, station: Any, start: float, end: float) -> None:
    """Mark the first free server as busy until `end`. One that was never used joins the heap only when needed."""
    if state.free_at[station.first_server] > start:
        _rise(state.free_at, station.first_server, station.servers_used, end)
        station.servers_used += 1
    else:
        _replace_earliest(state.free_at, station.first_server, station.servers_used, end)


@inlined
def _rise(heap: Any, first: int, position: int, time: float) -> None:
    """Put a time at this position of the heap that begins at `first`, or as far above it as it belongs."""
    while position > 0 and heap[first + ((position - 1) >> 1)] > time:
        heap[first + position] = heap[first + ((position - 1) >> 1)]
        position = (position - 1) >> 1
    heap[first + position] = time


@inlined
def _replace_earliest(heap: Any, first: int, size: int, time: float) -> None:
    """Replace the earliest time in a heap. The new one is usually late, so it starts at the bottom and rises."""
    position, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += heap[first + child + 1] < heap[first + child]
        heap[first + position] = heap[first + child]
        position, child = child, 2 * child + 1
    _rise(heap, first, position, time)
