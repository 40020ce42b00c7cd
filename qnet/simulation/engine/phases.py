"""A job's way through any stop that is not plain. Each function does one phase, and returns the next.

A job keeps its last server until it has a place at its next stop, which is all that blocking needs.
"""

import math
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule_rarely
from qnet.simulation.engine.compiling import called, inlined
from qnet.simulation.engine.draws import uniform
from qnet.simulation.engine.lines import line_of, link
from qnet.simulation.engine.servers import release, take, vacate
from qnet.simulation.engine.sharing import take_share
from qnet.simulation.engine.tallies import record_rarely, record_whole_rarely
from qnet.simulation.engine.visits import check_in, free_job, new_job, next_stop, serve_directly
from qnet.simulation.layout import DETACHED, NONE, SERVED, SUSPENDED


@called
def carry_on(state: Any, index: int, phase: int, now: float) -> None:
    """Until the job must wait. The work passes to a branch that it starts, and back when its last branch ends."""
    while phase != SUSPENDED:
        job = state.jobs[index]
        stop = state.stops[job.stop]
        if phase == layout.REACHED:
            phase = _count_repeats(state, job, stop)
        elif phase == layout.BEGIN:
            phase = _seek_place(state, index, stop, now)
        elif phase == layout.ADMITTED:
            phase = _seek_server(state, index, stop, now)
        elif phase == layout.WORKED:
            phase = _count_branches(job, stop, now)
        elif phase == layout.BRANCHING:
            index, phase = _start_branch(state, index, stop, now), layout.REACHED
        elif phase == layout.DONE:
            phase = _repeat(state, job, stop, now)
        elif phase == layout.ONWARD:
            phase = _move_on(state, index, stop, now)
        else:
            index, phase = _end(state, index, now)


@inlined
def _count_repeats(state: Any, job: Any, stop: Any) -> int:
    if stop.variants:
        job.variant = int(uniform(state.random[stop.stream]) * stop.variants)
    times = stop.times * state.values[stop.count_factors + job.variant] if stop.count_factors >= 0 else stop.times
    job.repeats = 1 if times == 1 else int(times + uniform(state.random[stop.stream]))
    return layout.BEGIN if job.repeats else layout.ONWARD


@inlined
def _seek_place(state: Any, index: int, stop: Any, now: float) -> int:
    job = state.jobs[index]
    job.began = now
    if stop.station == NONE:
        if stop.first_fork < stop.last_fork:
            release(state, job, now)
        return layout.WORKED
    place = state.stations[stop.place]
    if not place.blocks:
        release(state, job, now)
    stays = job.holding != NONE and state.stops[job.holding].place == stop.place
    if place.present < place.capacity or stays:
        place.present += state.stations[stop.station].kind > layout.DIRECT
        return layout.ADMITTED
    if place.blocks and (job.born < now or job.parent != NONE or stop.restart != NONE):
        link(state.jobs, line_of(state, place, layout.BLOCKED, stop.level), index, False)
        job.waits_at = stop.station
        return SUSPENDED
    check_in(state, job, stop, now)  # it uses up its service time, so that later jobs keep theirs
    return turn_away(state, job, layout.LOST, now)


@inlined
def _seek_server(state: Any, index: int, stop: Any, now: float) -> int:
    job, station = state.jobs[index], state.stations[stop.station]
    release(state, job, now)
    check_in(state, job, stop, now)
    if stop.time_factors >= 0:
        job.service *= state.values[stop.time_factors + job.variant]
    if station.kind <= layout.DIRECT:
        job.outcome, end = serve_directly(state, job, stop, now)
        job.phase = layout.DONE
        schedule_rarely(state, end, layout.RESUME, index, 0)
        return SUSPENDED
    shares = station.kind == layout.SHARING
    if stop.crowded:
        waiting = (
            station.busy - station.servers if shares else line_of(state, station, layout.WAITING, stop.level).length
        )
        if waiting >= state.run[0].room:
            vacate(state, stop.place, now)
            return turn_away(state, job, layout.LOST, now)
    is_served = take_share(state, stop.station, index, now) if shares else take(state, index, now)
    state.tallies[stop.row, layout.WAITED] += not is_served
    return SUSPENDED


@called
def turn_away(state: Any, job: Any, outcome: int, now: float) -> int:
    """A visit ends unserved. That fails the whole job, unless nobody waits for this branch."""
    record_rarely(state, job, job.case, job.stop, outcome, now - job.arrived, 0.0, math.nan, now)
    job.outcome = outcome
    return layout.DONE


@inlined
def _count_branches(job: Any, stop: Any, now: float) -> int:
    job.fork, job.pending = stop.first_fork, stop.last_fork - stop.first_fork
    if stop.station != NONE:
        job.worked = now
    return layout.BRANCHING if job.pending else layout.DONE


@inlined
def _start_branch(state: Any, index: int, stop: Any, now: float) -> int:
    """One at a time, so that branches which ask for the same server queue in the order in which they are written."""
    job, child = state.jobs[index], new_job(state)
    branch = state.jobs[child]
    branch.stop = branch.source = state.forks[job.fork]
    branch.parent = DETACHED if stop.detached else index
    branch.case, branch.variant, branch.born = job.case, job.variant, now
    state.run[0].awaited += not stop.detached
    job.fork += 1
    if job.fork < stop.last_fork or stop.detached:
        job.phase = layout.BRANCHING if job.fork < stop.last_fork else layout.DONE
        schedule_rarely(state, now, layout.RESUME, index, 0)
    return child


@inlined
def _repeat(state: Any, job: Any, stop: Any, now: float) -> int:
    if len(state.steps):
        state.steps[job.stop, layout.MADE] += 1
        state.steps[job.stop, layout.DURATION] += now - job.began
        if stop.station != NONE and (job.outcome == SERVED or job.holding != NONE):
            state.steps[job.stop, layout.OWN_TIME] += job.service
    job.repeats -= 1
    return layout.BEGIN if job.repeats and job.outcome == SERVED else layout.ONWARD


@inlined
def _move_on(state: Any, index: int, stop: Any, now: float) -> int:
    job = state.jobs[index]
    following = next_stop(state, stop, job.outcome)
    if following != NONE:
        job.outcome = SERVED
    elif job.parent == NONE:
        following = stop.restart
    if following == NONE:
        return layout.ENDED
    job.stop = following
    if state.stops[following].plain:
        release(state, job, now)
    elif not state.stops[following].starts_cycle:
        return layout.REACHED
    schedule_rarely(state, now, layout.ARRIVE, index, 0)
    return SUSPENDED


@inlined
def _end(state: Any, index: int, now: float) -> tuple[int, int]:
    job = state.jobs[index]
    parent, outcome = job.parent, job.outcome
    release(state, job, now)
    job.parent, job.outcome = NONE, SERVED
    if parent == NONE and job.case:
        record_whole_rarely(state, job, outcome, now)
    free_job(state, index)
    if parent < 0:
        return index, SUSPENDED
    caller = state.jobs[parent]
    caller.outcome = caller.outcome if outcome == SERVED else outcome
    caller.pending -= 1
    state.run[0].awaited -= 1
    state.steps[job.source, layout.BRANCH] += now - job.born
    if caller.pending:
        return index, SUSPENDED
    state.steps[job.source, layout.CRITICAL] += now - job.born
    return parent, layout.DONE
