"""What every visit needs, and the quick way through a `plain` stop, which takes one event."""

import math
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.booking import book, first_free
from qnet.simulation.engine.calendar import schedule
from qnet.simulation.engine.compiling import inlined
from qnet.simulation.engine.draws import draw, first_above, uniform
from qnet.simulation.engine.tallies import record, record_whole
from qnet.simulation.layout import NONE


@inlined
def new_job(state: Any) -> int:
    """The index of an unused record."""
    run = state.run[0]
    index = run.free_job
    if index == NONE:
        index = run.jobs_used
        run.jobs_used += 1
    else:
        run.free_job = state.jobs[index].right
    run.live += 1
    return index


@inlined
def free_job(state: Any, index: int) -> None:
    """Keep a record for the next job."""
    run = state.run[0]
    state.jobs[index].right, run.free_job = run.free_job, index
    run.live -= 1


@inlined
def check_in(state: Any, job: Any, stop: Any, now: float) -> None:
    """Count an arrival, and settle its service: the time recorded in its row, if there is one, or else a draw."""
    place, tallies = state.stations[stop.place], state.tallies[stop.row]
    tallies[layout.OFFERED] += 1
    tallies[layout.GAP_SQUARED] += (now - place.last_arrival) ** 2
    job.arrived = place.last_arrival = now
    job.service = -1.0
    if stop.paired_source == job.source and (not stop.on_loop or job.born == now):
        job.service = state.values[stop.paired_first + job.number]
    if job.service < 0:
        job.service = draw(state, stop.service)


@inlined
def serve_directly(state: Any, job: Any, stop: Any, now: float) -> tuple[int, float]:
    """A whole FCFS visit at once, by Kiefer and Wolfowitz's recursion. Returns its outcome and its end."""
    station = state.stations[stop.station]
    start = first_free(state, station, now)
    wait, end, outcome = start - now, start + job.service, layout.SERVED
    # Rounding in the clock is not waiting.
    if wait > 1e-15 * now:
        state.tallies[stop.row, layout.WAITED] += 1
        patience = draw(state, stop.patience) if stop.patience >= 0 else math.inf
        if patience <= wait:
            wait, start, end, outcome = patience, math.nan, now + patience, layout.ABANDONED
    else:
        wait = 0.0
    if station.kind == layout.DIRECT and outcome == layout.SERVED:
        book(state, station, start, end)
    record(state, job, job.case, job.stop, outcome, wait, 0.0, start, end)
    return outcome, end


@inlined
def next_stop(state: Any, stop: Any, outcome: int) -> int:
    """Where a job goes from here, or NONE. On a closed route even an unserved job goes on."""
    link = stop.last_link
    if stop.first_link < link and (outcome == layout.SERVED or stop.goes_on):
        certain = state.shares[stop.first_link] >= 1
        link = (
            stop.first_link
            if certain
            else first_above(state.shares, stop.first_link, link, uniform(state.random[stop.stream]))
        )
    return state.targets[link] if link < stop.last_link else NONE


@inlined
def visit_plainly(state: Any, index: int, now: float) -> None:
    """Serve a job, and send it to its next stop or out."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    check_in(state, job, stop, now)
    outcome, end = serve_directly(state, job, stop, now)
    following = next_stop(state, stop, outcome)
    if following == NONE:
        record_whole(state, job, outcome, end)
        free_job(state, index)
    else:
        job.stop = following
        schedule(state, end, layout.ARRIVE, index, 0)
