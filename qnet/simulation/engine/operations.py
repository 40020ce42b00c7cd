"""The operations of which a job's path is made, and the loop that runs them. programs.py lists what each is for.

Each operation returns the job to go on with: the same one, a branch that it started, the job that was waiting for it,
or NONE if it must wait. A job's `operation` has already moved on to the next, so one that is to run again steps back.
"""

import math
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.booking import book_visit
from qnet.simulation.engine.branches import free_branch, new_branch
from qnet.simulation.engine.calendar import others_go_first, schedule_by_call, wake
from qnet.simulation.engine.cancelling import clear_deadline
from qnet.simulation.engine.compiling import called, inlined
from qnet.simulation.engine.draws import draw, uniform
from qnet.simulation.engine.jobs import begin_cycle, check_in, free_job, select_next
from qnet.simulation.engine.lines import line_of, link
from qnet.simulation.engine.servers import begin_service, give_server, release, seize, vacate
from qnet.simulation.engine.sharing import begin_share
from qnet.simulation.engine.tallies import record_stay_by_call, record_visit_by_call
from qnet.simulation.layout import NONE, SERVED


@called
def carry_on(state: Any, index: int, now: float) -> None:
    """Run a job's program, and that of any job to which it hands over, until each must wait."""
    while index != NONE:
        job = state.jobs[index]
        operation = state.program[job.operation]
        job.operation += 1
        following = _run(state, index, job, state.stops[job.stop], operation, now)
        # Most deadlines are cleared before the job ever waits, so one gets its event only now.
        if following != index and job.deadline < math.inf and job.timer == layout.NO_EVENT:
            job.timer = schedule_by_call(state, job.deadline, layout.DEADLINE_PASSES, index)
        index = following


@inlined
def _run(state: Any, index: int, job: Any, stop: Any, operation: Any, now: float) -> int:
    """Run one operation, and return the job to go on with."""
    code = operation.code
    if code == layout.ENTER:
        return _enter(state, index, job, stop, operation, now)
    if code == layout.SEIZE:
        return _seize(state, index, job, stop, operation, now)
    if code == layout.WORK:
        begin_service(state, index, now)
        return NONE
    if code == layout.SHARE:
        begin_share(state, index, now)
        return NONE
    if code == layout.BOOK:
        return _book(state, index, job, stop, now)
    if code == layout.FORK:
        return _fork(state, index, job, stop, now)
    if code == layout.SELECT:
        return _select(state, index, job, stop, now)
    if code == layout.JOIN:
        return _join(state, index, job, now)
    if code == layout.LEAVE:
        return _leave(state, index, job, now)
    # The rest never make the job wait.
    if code == layout.RELEASE:
        release(state, job, SERVED, now)
    elif code == layout.BEGIN_STEP:
        job.began = now
    elif code == layout.END_STEP:
        _end_step(state, job, stop, now)
    elif code == layout.SET_DEADLINE:
        job.deadline, job.on_deadline = now + draw(state, stop.patience), operation.jump
    elif code == layout.CLEAR_DEADLINE:
        clear_deadline(state, job)
    elif code == layout.COUNT_REPEATS:
        _count_repeats(state, job, stop, operation)
    elif code == layout.REPEAT:
        _repeat(job, operation)
    elif code == layout.PICK_VARIANT:
        job.variant = int(uniform(state.random[stop.stream]) * stop.variants)
    elif code == layout.BEGIN_CYCLE and not begin_cycle(state, job, now):
        job.operation = operation.jump
    return index


@inlined
def _enter(state: Any, index: int, job: Any, stop: Any, operation: Any, now: float) -> int:
    """Take a place at the stop's station. If it is full, wait at the door if it blocks, and otherwise be lost."""
    if others_go_first(state, now):
        return _try_again(state, index, job, now)
    place = state.stations[stop.place]
    comes_straight_back = job.holding != NONE and state.stops[job.holding].place == stop.place
    if place.present < place.capacity or comes_straight_back:
        place.present += 1
        job.entered = job.stop
        return index
    is_inside = job.born < now or job.parent != NONE or stop.restart != NONE
    if place.blocks and is_inside:
        link(state.jobs, line_of(state, place, layout.BLOCKED, stop.level), index, False)
        job.awaits = layout.PLACE
        job.stuck_at = stop.station if job.deadline == math.inf else NONE
        return NONE
    check_in(state, job, stop, now)
    return _lose(state, index, job, stop, operation, now)


@inlined
def _seize(state: Any, index: int, job: Any, stop: Any, operation: Any, now: float) -> int:
    """Take a server, or wait for one. Under processor sharing every job has its share at once."""
    station = state.stations[stop.station]
    _begin_visit(state, job, stop, now)
    job.since, job.waited, job.started, job.remaining = now, 0.0, math.nan, job.service
    job.slowed = 0.0
    if stop.crowded and _queue_length(state, station, stop) >= state.run[0].room:
        clear_deadline(state, job)
        vacate(state, stop.place, now)
        job.entered = NONE
        return _lose(state, index, job, stop, operation, now)
    if station.kind == layout.SHARING:
        give_server(state, job, station, now)
        return index
    return index if seize(state, index, now) else NONE


@inlined
def _book(state: Any, index: int, job: Any, stop: Any, now: float) -> int:
    """Settle a whole visit now, and wait for its end."""
    _begin_visit(state, job, stop, now)
    job.outcome, end = book_visit(state, job, stop, now)
    if job.outcome != SERVED:
        job.service = 0.0
    wake(state, index, end, layout.WORK_ENDS)
    return NONE


@inlined
def _fork(state: Any, index: int, job: Any, stop: Any, now: float) -> int:
    """Start the next branch. They start one at a time, so that they queue in the order in which they are written."""
    if job.fork == NONE:
        if others_go_first(state, now):
            return _try_again(state, index, job, now)
        job.fork = stop.first_fork
        job.pending = 0 if stop.detached else stop.last_fork - stop.first_fork
    branch = new_branch(state, index, state.forks[job.fork], stop.detached != 0, now)
    job.fork += 1
    if job.fork < stop.last_fork:
        _try_again(state, index, job, now)
        return branch
    job.fork = NONE
    if stop.detached:
        wake(state, index, now, layout.JOB_MOVES)
    else:
        job.awaits = layout.BRANCHES
    return branch


@inlined
def _select(state: Any, index: int, job: Any, stop: Any, now: float) -> int:
    """Go to the next stop. If there is none, go on to the end of this stop's program."""
    following = select_next(state, job, stop, job.outcome)
    if following == NONE:
        return index
    job.stop, job.outcome = following, SERVED
    if not state.stops[following].is_quick:
        job.operation = state.stops[following].program
        return index
    release(state, job, SERVED, now)
    job.operation = layout.ARRIVING
    wake(state, index, now, layout.JOB_MOVES)
    return NONE


@inlined
def _join(state: Any, index: int, job: Any, now: float) -> int:
    """End a branch. If it failed, so does its parent; if it was the last, the parent goes on."""
    release(state, job, SERVED, now)
    parent, outcome, duration = job.parent, job.outcome, now - job.born
    free_branch(state, index)
    if parent == layout.DETACHED:
        return NONE
    caller = state.jobs[parent]
    if outcome != SERVED:
        caller.outcome = outcome
    caller.pending -= 1
    state.steps[job.source, layout.BRANCH] += duration
    if caller.pending:
        return NONE
    state.steps[job.source, layout.CRITICAL] += duration
    caller.awaits = layout.TURN
    return parent


@inlined
def _leave(state: Any, index: int, job: Any, now: float) -> int:
    """End a job, and count its stay."""
    release(state, job, SERVED, now)
    if job.case:
        record_stay_by_call(state, job, job.outcome, now)
    job.outcome = SERVED
    free_job(state, index)
    return NONE


@inlined
def _count_repeats(state: Any, job: Any, stop: Any, operation: Any) -> None:
    """Draw how often the job makes this stop: the whole number just above or below the mean, so as to keep it."""
    times = stop.times
    if stop.count_factors != NONE:
        times *= state.values[stop.count_factors + job.variant]
    job.repeats = int(times + uniform(state.random[stop.stream]))
    if job.repeats == 0:
        job.operation = operation.jump


@inlined
def _repeat(job: Any, operation: Any) -> None:
    """Go back for the next repeat, unless this was the last or it failed."""
    job.repeats -= 1
    if job.repeats and job.outcome == SERVED:
        job.operation = operation.jump


@inlined
def _end_step(state: Any, job: Any, stop: Any, now: float) -> None:
    """Count one making of a step, with its duration and its own service."""
    state.steps[job.stop, layout.MADE] += 1
    state.steps[job.stop, layout.DURATION] += now - job.began
    if stop.station != NONE:
        state.steps[job.stop, layout.OWN_TIME] += job.service


@called
def _begin_visit(state: Any, job: Any, stop: Any, now: float) -> None:
    """Count an arrival, and settle its service time for the recorded job that it follows."""
    check_in(state, job, stop, now)
    if stop.time_factors != NONE:
        job.service *= state.values[stop.time_factors + job.variant]


@called
def _lose(state: Any, index: int, job: Any, stop: Any, operation: Any, now: float) -> int:
    """Count a visit as lost, and jump past the rest of it."""
    record_visit_by_call(state, job.stop, job.case, layout.LOST, now, 0.0, 0.0, 0.0, math.nan, now)
    job.outcome, job.service, job.operation = layout.LOST, 0.0, operation.jump
    if stop.restart == NONE:
        return index
    # A closed job may be lost many times in a row. Each takes an event, so that the run can pause in between.
    wake(state, index, now, layout.JOB_MOVES)
    return NONE


@inlined
def _try_again(state: Any, index: int, job: Any, now: float) -> int:
    """Run the same operation again later in this instant, when jobs move."""
    job.operation -= 1
    wake(state, index, now, layout.JOB_MOVES)
    return NONE


@inlined
def _queue_length(state: Any, station: Any, stop: Any) -> int:
    """Return the number of jobs of this stop's priority that are waiting, or else that crowd its pacer."""
    if station.kind != layout.SHARING and station.servers < layout.UNLIMITED:
        return line_of(state, station, layout.WAITING, stop.level).length
    if stop.pacer == NONE:
        return 0
    pacer = state.stations[stop.pacer]
    return pacer.sharers - pacer.usual_sharers
