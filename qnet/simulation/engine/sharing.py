"""Jobs that are at work together, all at one speed that depends on their number.

The station that sets the speed is their *pacer*: a processor, a station under processor sharing, or one with a
slowdown. Its *virtual time* is the service that each of its `sharers` has had since it was last idle. A job's finish in
virtual time never changes, so it is kept as the job's `remaining`, in a skew heap (Sleator and Tarjan, 1986).
"""

from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule_by_call
from qnet.simulation.engine.compiling import called, inlined
from qnet.simulation.engine.tallies import record_computing, record_slowing
from qnet.simulation.layout import NONE


@called
def begin_share(state: Any, index: int, now: float) -> None:
    """Let a job work at its pacer's speed, until the paced part of its service is done."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    pacer = state.stations[stop.pacer]
    _catch_up(pacer, now)
    job.remaining, job.left, job.right = pacer.virtual_time + job.service * stop.paced_share, NONE, NONE
    job.awaits = layout.SHARE_END
    pacer.first_sharer = _merge(state.jobs, pacer.first_sharer, index)
    pacer.sharers += 1
    if pacer.kind == layout.SHARING and pacer.sharers > pacer.servers:
        state.tallies[stop.row if stop.use_row == NONE else stop.use_row, layout.WAITED] += 1
    # A job that takes a free core, and is not the first to end, leaves the next event as it is.
    if pacer.first_sharer == index or _stretch(state, pacer) != pacer.stretch:
        _reschedule(state, stop.pacer, now)


@called
def stop_share(state: Any, index: int, now: float) -> None:
    """Take a job out of those that share, whether it is done or not, and count the time that it lost.

    That time is its wait if it shared its own station's servers. Otherwise it kept a server of its own meanwhile.
    """
    job = state.jobs[index]
    stop = state.stops[job.stop]
    pacer = state.stations[stop.pacer]
    _catch_up(pacer, now)
    _remove(state.jobs, pacer, index)
    done = job.service * stop.paced_share - max(job.remaining - pacer.virtual_time, 0.0)
    lost = now - job.since - done
    if abs(lost) <= layout.SAME_INSTANT * now:
        lost = 0.0
    if stop.use_row != NONE:
        record_computing(state, stop.use_row, job.since, lost, done)
    if state.stations[stop.station].kind == layout.SHARING:
        job.waited = lost
    else:
        job.slowed = lost
        record_slowing(state, job, lost)
    job.remaining = job.service - done
    job.since = job.worked = now
    job.awaits = layout.TURN
    _reschedule(state, stop.pacer, now)


@inlined
def _remove(jobs: Any, pacer: Any, index: int) -> None:
    """Take a job out of its pacer's heap. One that is done is on top; to reach another, those above go aside."""
    set_aside = NONE
    while pacer.first_sharer != index:
        first = pacer.first_sharer
        pacer.first_sharer = _merge(jobs, jobs[first].left, jobs[first].right)
        jobs[first].left = jobs[first].right = NONE
        set_aside = _merge(jobs, set_aside, first)
    pacer.first_sharer = _merge(jobs, jobs[index].left, jobs[index].right)
    if set_aside != NONE:
        pacer.first_sharer = _merge(jobs, set_aside, pacer.first_sharer)
    pacer.sharers -= 1


@inlined
def _catch_up(pacer: Any, now: float) -> None:
    """Bring a pacer's virtual time up to now."""
    if pacer.sharers:
        pacer.virtual_time += (now - pacer.virtual_at) / pacer.stretch
    else:
        pacer.virtual_time = 0.0
    pacer.virtual_at = now


@inlined
def _stretch(state: Any, pacer: Any) -> float:
    """Return the factor by which a pacer now stretches the service of each of its sharers."""
    count = pacer.sharers
    factor = max(count / pacer.servers, 1.0) if pacer.kind == layout.SHARING else 1.0
    if pacer.slowdown == NONE:
        return factor
    slowdown = state.laws[pacer.slowdown]
    if slowdown.count:
        return factor * state.values[slowdown.first + min(count, slowdown.count) - 1]
    contention, coherency = slowdown.scale, slowdown.shape
    return factor * (1 + (count - 1) * (contention + coherency * count))


@inlined
def _reschedule(state: Any, position: int, now: float) -> None:
    """Set a pacer's speed, and schedule the end of the job that will finish first, in place of any earlier one."""
    pacer = state.stations[position]
    if pacer.event != layout.NO_EVENT:
        state.run[0].void_events += 1
    pacer.event = layout.NO_EVENT
    if pacer.sharers:
        pacer.stretch = _stretch(state, pacer)
        left = max(state.jobs[pacer.first_sharer].remaining - pacer.virtual_time, 0.0)
        pacer.event = schedule_by_call(state, now + left * pacer.stretch, layout.SHARE_ENDS, position)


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
