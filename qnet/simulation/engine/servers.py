"""Taking and releasing a station's servers and places. A station does not know what a job does while it holds one.

A server that falls free does not choose its next job at once. Its station joins a list, and chooses when nothing else
is left to happen at that instant. So it sees every job that arrives then, including the one that it has just served.
"""

import math
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule_by_call, wake
from qnet.simulation.engine.compiling import called
from qnet.simulation.engine.draws import draw
from qnet.simulation.engine.jobs import free_job, new_job
from qnet.simulation.engine.lines import first_level, line_of, link, unlink
from qnet.simulation.engine.rosters import goes_home
from qnet.simulation.engine.tallies import record_visit_by_call, spread
from qnet.simulation.layout import NONE


@called
def seize(state: Any, index: int, now: float) -> bool:
    """Give a job a server if one is free and nobody waits, or else put it in the queue. Return whether it got one."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    station = state.stations[stop.station]
    if station.busy < station.servers and not station.waiting:
        station.busy += 1
        give_server(state, job, station, now)
        return True
    _enqueue(state, index, False)
    if station.preemptive:
        let_choose(state, stop.station)
    return False


@called
def give_server(state: Any, job: Any, station: Any, now: float) -> None:
    """Note that a job has a server from now on. Its `since` is when it last began to wait or to be served."""
    if now - job.since > layout.SAME_INSTANT * now:
        job.waited += now - job.since
    if math.isnan(job.started):
        job.started = now
        state.tallies[state.stops[job.stop].row, layout.WAITED] += job.waited > 0
    job.since, job.shift = now, station.shift
    job.entered, job.holding, job.holding_case = NONE, job.stop, job.case


@called
def _enqueue(state: Any, index: int, in_front: bool) -> None:
    """Put a job in the queue for its stop's servers."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    station = state.stations[stop.station]
    link(state.jobs, line_of(state, station, layout.WAITING, stop.level), index, in_front)
    station.waiting += 1
    job.awaits = layout.SERVER
    job.stuck_at = stop.station if job.deadline == math.inf else NONE


@called
def dequeue(state: Any, index: int) -> None:
    """Take a job out of the queue for its stop's servers."""
    stop = state.stops[state.jobs[index].stop]
    station = state.stations[stop.station]
    unlink(state.jobs, line_of(state, station, layout.WAITING, stop.level), index)
    station.waiting -= 1


@called
def begin_service(state: Any, index: int, now: float) -> None:
    """Let a job's server work on it until its `remaining` service is done."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    station = state.stations[stop.station]
    if station.preemptive:
        link(state.jobs, line_of(state, station, layout.SERVING, stop.level), index, False)
    job.awaits = layout.SERVICE_END
    wake(state, index, now + job.remaining, layout.WORK_ENDS)


@called
def stop_service(state: Any, index: int, now: float) -> None:
    """End a job's service, whether it is done or not. The job keeps its server."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    station = state.stations[stop.station]
    if station.preemptive:
        unlink(state.jobs, line_of(state, station, layout.SERVING, stop.level), index)
    job.remaining = max(job.remaining - (now - job.since), 0.0)
    job.since = job.worked = now
    job.awaits = layout.TURN


@called
def release(state: Any, job: Any, outcome: int, now: float) -> None:
    """Take back the server and the place that a job holds, if any, and count its visit with this outcome."""
    if job.holding == NONE:
        return
    stop = state.stops[job.holding]
    station = state.stations[stop.station]
    # By now a closed job may have begun its next cycle, so the visit is logged under the case that made it.
    held, case = now - job.worked + job.slowed, job.holding_case
    record_visit_by_call(
        state, job.holding, case, outcome, job.arrived, job.waited, job.service, held, job.started, now
    )
    job.holding = NONE
    stays_on_shift = station.kind != layout.SHARING and not goes_home(state, station, job)
    if stop.wrap_up != NONE:
        _wrap_up(state, stop, stays_on_shift, now)
    elif stays_on_shift:
        free_server(state, stop.station)
    vacate(state, stop.place, now)


@called
def _wrap_up(state: Any, stop: Any, stays_on_shift: bool, now: float) -> None:
    """Keep a server busy for a while after its job has left."""
    end = now + draw(state, stop.wrap_up)
    state.tallies[stop.row, layout.WRAP_UP] += end - now
    if len(state.timeline):
        spread(state, stop.row, layout.WRAP_UP, now, end)
    if stays_on_shift:
        # A spare job record stands for the task, since the server's shift may end during it.
        index = new_job(state)
        state.run[0].awaited += 1
        task = state.jobs[index]
        task.source, task.shift = stop.station, state.stations[stop.station].shift
        schedule_by_call(state, end, layout.WRAP_UP_ENDS, index)


@called
def end_wrap_up(state: Any, index: int) -> None:
    """Free the server of a wrap-up task, unless its shift has ended meanwhile."""
    task = state.jobs[index]
    if not goes_home(state, state.stations[task.source], task):
        free_server(state, task.source)
    state.run[0].awaited -= 1
    free_job(state, index)


@called
def vacate(state: Any, position: int, now: float) -> None:
    """Give up a place at a station. It goes to the first job that is blocked at the door, if there is one."""
    place = state.stations[position]
    # A job that came straight back has two places for an instant, and frees none.
    level = first_level(state, place, layout.BLOCKED) if place.blocks and place.present <= place.capacity else NONE
    if level == NONE:
        place.present -= 1
        return
    line = line_of(state, place, layout.BLOCKED, level)
    index = line.head
    unlink(state.jobs, line, index)
    job = state.jobs[index]
    job.entered, job.awaits = job.stop, layout.TURN
    wake(state, index, now, layout.JOB_MOVES)


@called
def free_server(state: Any, position: int) -> None:
    """Make one of a station's servers free to choose what to do next."""
    station = state.stations[position]
    station.busy -= 1
    if station.waiting or station.vacation != NONE:
        let_choose(state, position)


@called
def let_choose(state: Any, position: int) -> None:
    """Put a station on the list of those whose servers choose their jobs at the end of this instant."""
    station, run = state.stations[position], state.run[0]
    if not station.is_choosing:
        station.is_choosing, station.next_choosing = True, run.first_choosing
        run.first_choosing = position


@called
def choose(state: Any, now: float) -> int:
    """Let one server of the first station on the list choose. Return the job that it takes, or NONE."""
    run = state.run[0]
    position = run.first_choosing
    station = state.stations[position]
    level = first_level(state, station, layout.WAITING)
    index = NONE
    if station.busy < station.servers and level != NONE:
        station.busy += 1
        index = _take_from_queue(state, station, level, now)
    elif station.busy < station.servers and station.vacation != NONE:
        station.busy += 1
        schedule_by_call(state, now + draw(state, station.vacation), layout.VACATION_ENDS, position)
    elif station.preemptive and level != NONE and _preempt_below(state, station, level, now):
        index = _take_from_queue(state, station, level, now)
    can_use_a_server = station.busy < station.servers and (station.waiting or station.vacation != NONE)
    may_preempt = station.preemptive and station.waiting and index != NONE
    if not (can_use_a_server or may_preempt):
        station.is_choosing, run.first_choosing = False, station.next_choosing
    return index


@called
def _take_from_queue(state: Any, station: Any, level: int, now: float) -> int:
    """Give a server to the next job of this priority level, and return that job."""
    line = line_of(state, station, layout.WAITING, level)
    index = line.tail if station.kind == layout.LAST_COME else line.head
    dequeue(state, index)
    state.jobs[index].awaits = layout.TURN
    give_server(state, state.jobs[index], station, now)
    return index


@called
def _preempt_below(state: Any, station: Any, level: int, now: float) -> bool:
    """Send the latest job of the lowest priority back to the queue, if it is below this level. Return if one went.

    A server that is about to go home is left alone, since it would take no other job.
    """
    run = state.run[0]
    for lower in range(run.levels - 1, level, -1):
        index = line_of(state, station, layout.SERVING, lower).tail
        while index != NONE and goes_home(state, station, state.jobs[index]):
            index = state.jobs[index].left
        if index != NONE:
            job = state.jobs[index]
            stop_service(state, index, now)
            job.event = layout.NO_EVENT
            run.void_events += 1
            job.entered, job.holding = job.stop, NONE
            job.operation -= 1  # it does the rest of its WORK when it gets a server again
            _enqueue(state, index, station.kind != layout.LAST_COME)
            return True
    return False
