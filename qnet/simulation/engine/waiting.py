"""Stations that keep a real queue: a capacity, vacations, last-come-first-served, or processor sharing."""

import math
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule
from qnet.simulation.engine.compiling import called
from qnet.simulation.engine.draws import draw
from qnet.simulation.engine.visits import move_on, record
from qnet.simulation.layout import NONE

# A service ends this much early, so that a job arriving at the same instant finds its place free.
_EARLY = 1 - 1e-8


@called
def _schedule(state: Any, time: float, kind: int, subject: int, stamp: int) -> None:
    schedule(state, time, kind, subject, stamp)


@called
def _record(state: Any, index: int, outcome: int, wait: float, start: float, end: float) -> None:
    record(state, state.jobs[index], outcome, wait, start, end)


@called
def _move_on(state: Any, index: int, outcome: int, time: float) -> None:
    move_on(state, index, outcome, time)


@called
def join(state: Any, index: int, now: float) -> None:
    """A job arrives: it is turned away, starts, or queues."""
    job = state.jobs[index]
    station = state.stations[job.station]
    if station.present >= station.capacity:
        _record(state, index, layout.LOST, 0.0, math.nan, now)
        _move_on(state, index, layout.LOST, now)
    elif station.kind == layout.SHARING:
        state.tallies[job.station, layout.WAITED] += station.present >= station.servers
        _catch_up(station, now)
        job.tag, job.left, job.right = station.virtual_time + job.service, NONE, NONE
        station.head = _merge(state.jobs, station.head, index)
        state.run[0].stale += station.present > 0
        station.present += 1
        _schedule_share(state, job.station, now)
    elif station.busy < station.servers:
        station.present += 1
        station.busy += 1
        _start(state, index, now)
    else:
        state.tallies[job.station, layout.WAITED] += 1
        station.present += 1
        job.left, job.right = station.tail, NONE
        if station.tail == NONE:
            station.head = index
        else:
            state.jobs[station.tail].right = index
        station.tail = index
        if station.patience >= 0:
            _schedule(state, now + draw(state, station.patience), layout.GIVE_UP, index, job.stamp)


@called
def handle(state: Any, kind: int, subject: int, now: float) -> None:
    """Any event but an arrival. Its subject is a job for FINISH and GIVE_UP, and a station otherwise."""
    position = subject if kind in (layout.RETURN, layout.SHARE_DONE) else state.jobs[subject].station
    station = state.stations[position]
    if kind == layout.GIVE_UP:
        station.present -= 1
        _unlink(state.jobs, station, subject)
        _record(state, subject, layout.ABANDONED, now - state.jobs[subject].arrived, math.nan, now)
        _move_on(state, subject, layout.ABANDONED, now)
    elif kind == layout.SHARE_DONE:
        _catch_up(station, now)
        index = station.head
        job = state.jobs[index]
        station.head = _merge(state.jobs, job.left, job.right)
        station.present -= 1
        _schedule_share(state, position, now)
        _record(state, index, layout.SERVED, max(now - job.arrived - job.service, 0.0), job.arrived, now)
        _move_on(state, index, layout.SERVED, now)
    else:
        if kind == layout.FINISH:
            station.present -= 1
            _move_on(state, subject, layout.SERVED, now)
        _seek_work(state, position, now)


@called
def _seek_work(state: Any, position: int, now: float) -> None:
    station = state.stations[position]
    index = station.tail if station.kind == layout.LAST_COME else station.head
    if index != NONE:
        _unlink(state.jobs, station, index)
        state.run[0].stale += station.patience >= 0
        _start(state, index, now)
    elif station.vacation >= 0:
        _schedule(state, now + draw(state, station.vacation), layout.RETURN, position, 0)
    else:
        station.busy -= 1


@called
def _start(state: Any, index: int, now: float) -> None:
    job = state.jobs[index]
    end = now + job.service * _EARLY
    _record(state, index, layout.SERVED, now - job.arrived, now, end)
    _schedule(state, end, layout.FINISH, index, 0)


@called
def _unlink(jobs: Any, station: Any, index: int) -> None:
    job = jobs[index]
    job.stamp += 1
    if job.left == NONE:
        station.head = job.right
    else:
        jobs[job.left].right = job.right
    if job.right == NONE:
        station.tail = job.left
    else:
        jobs[job.right].left = job.left


@called
def _catch_up(station: Any, now: float) -> None:
    """Virtual time is the service that each job present has had, so a job's finish in it never changes."""
    if station.present:
        station.virtual_time += (now - station.virtual_at) * min(station.servers / station.present, 1.0)
    else:
        station.virtual_time = 0.0
    station.virtual_at = now


@called
def _schedule_share(state: Any, position: int, now: float) -> None:
    station = state.stations[position]
    station.stamp += 1
    if station.present:
        left = max(state.jobs[station.head].tag - station.virtual_time, 0.0)
        _schedule(
            state, now + left * max(station.present / station.servers, 1.0), layout.SHARE_DONE, position, station.stamp
        )


@called
def _merge(jobs: Any, first: int, second: int) -> int:
    """Join two skew heaps of jobs, ordered by `tag`."""
    if first == NONE or second == NONE:
        return max(first, second)
    if jobs[second].tag < jobs[first].tag:
        first, second = second, first
    root = first
    while True:
        following, jobs[first].right = jobs[first].right, jobs[first].left
        if following == NONE:
            jobs[first].left = second
            return root
        if jobs[second].tag < jobs[following].tag:
            following, second = second, following
        jobs[first].left, first = following, following
