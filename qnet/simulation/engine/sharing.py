"""Processor sharing: all the jobs at work are served at once, each at the same speed.

A station's *virtual time* is the service that each job present has had since the station was last idle. A job's finish
in virtual time never changes, so it is kept as the job's `remaining`, in a skew heap (Sleator and Tarjan, 1986).
"""

from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule_by_call
from qnet.simulation.engine.compiling import called
from qnet.simulation.layout import NONE


@called
def begin_share(state: Any, index: int, now: float) -> None:
    """Let a job share its station's servers until its service is done."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    station = state.stations[stop.station]
    _catch_up(station, now)
    job.remaining, job.left, job.right = station.virtual_time + job.service, NONE, NONE
    job.awaits = layout.SHARE_END
    station.first_sharer = _merge(state.jobs, station.first_sharer, index)
    station.busy += 1
    state.tallies[stop.row, layout.WAITED] += station.busy > station.servers
    _reschedule(state, stop.station, now)


@called
def stop_share(state: Any, index: int, now: float) -> None:
    """Take a job out of those that share, whether it is done or not. The time that it lost to sharing is its wait."""
    jobs = state.jobs
    job = jobs[index]
    position = state.stops[job.stop].station
    station = state.stations[position]
    _catch_up(station, now)
    # A job that is done is at the top of the heap. To reach any other, those above it are set aside.
    set_aside = NONE
    while station.first_sharer != index:
        first = station.first_sharer
        station.first_sharer = _merge(jobs, jobs[first].left, jobs[first].right)
        jobs[first].left = jobs[first].right = NONE
        set_aside = _merge(jobs, set_aside, first)
    station.first_sharer = _merge(jobs, set_aside, _merge(jobs, job.left, job.right))
    station.busy -= 1
    job.remaining = max(job.remaining - station.virtual_time, 0.0)
    job.waited = max(now - job.arrived - job.service + job.remaining, 0.0)
    job.worked, job.awaits = now, layout.TURN
    _reschedule(state, position, now)


@called
def _catch_up(station: Any, now: float) -> None:
    """Bring a station's virtual time up to now."""
    if station.busy:
        speed = min(station.servers / station.busy, 1.0)
        station.virtual_time += (now - station.virtual_at) * speed
    else:
        station.virtual_time = 0.0
    station.virtual_at = now


@called
def _reschedule(state: Any, position: int, now: float) -> None:
    """Schedule the end of the job that will finish first, in place of any such event already scheduled."""
    station = state.stations[position]
    if station.event != layout.NO_EVENT:
        state.run[0].void_events += 1
    station.event = layout.NO_EVENT
    if station.busy:
        left = max(state.jobs[station.first_sharer].remaining - station.virtual_time, 0.0)
        slowdown = max(station.busy / station.servers, 1.0)
        station.event = schedule_by_call(state, now + left * slowdown, layout.SHARE_ENDS, position)


@called
def _merge(jobs: Any, first: int, second: int) -> int:
    """Join two skew heaps of jobs, ordered by `remaining`, and return the top of the result."""
    if first == NONE:
        return second
    if second == NONE:
        return first
    if jobs[second].remaining < jobs[first].remaining:
        first, second = second, first
    top = first
    while True:
        following = jobs[first].right
        jobs[first].right = jobs[first].left
        if following == NONE:
            jobs[first].left = second
            return top
        if jobs[second].remaining < jobs[following].remaining:
            following, second = second, following
        jobs[first].left = following
        first = following
