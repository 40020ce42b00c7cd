"""The heap of future events, in the order that layout.py states.

An event is cancelled by forgetting it: whoever waits for one keeps its number, and an event that nobody keeps is void.
"""

from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.compiling import called, inlined


@inlined
def unpack(event: int) -> tuple[int, int]:
    """Return an event's kind, and the job, stop or station that it concerns."""
    return event >> layout.KIND_SHIFT, event & layout.SUBJECT_MASK


@inlined
def is_void(state: Any, event: int) -> bool:
    """Return whether an event has been cancelled."""
    kind, subject = unpack(event)
    if kind == layout.JOB_MOVES or kind == layout.WORK_ENDS:
        return state.jobs[subject].event != event
    if kind == layout.DEADLINE_PASSES:
        return state.jobs[subject].timer != event
    if kind == layout.SHARE_ENDS:
        return state.stations[subject].event != event
    return False


@inlined
def _is_before(time: float, event: int, times: Any, items: Any, position: int) -> bool:
    """Return whether an event comes before the one at this position of the heap."""
    if abs(time - times[position]) <= layout.SAME_INSTANT * time:
        return event < items[position]
    return time < times[position]


@inlined
def _sink(times: Any, items: Any, size: int, position: int, time: float, event: int) -> None:
    """Put an event at this position of the heap, or as far below it as it belongs."""
    child = 2 * position + 1
    while child < size:
        if child + 1 < size:
            child += _is_before(times[child + 1], items[child + 1], times, items, child)
        if _is_before(time, event, times, items, child):
            break
        times[position], items[position] = times[child], items[child]
        position, child = child, 2 * child + 1
    times[position], items[position] = time, event


@inlined
def schedule(state: Any, time: float, kind: int, subject: int) -> int:
    """Add an event and return it. The first one added takes the place of the event in hand, which saves a pass."""
    run, times, items = state.run[0], state.times, state.items
    run.scheduled += 1
    event = kind << layout.KIND_SHIFT | (run.scheduled & layout.NUMBER_MASK) << layout.NUMBER_SHIFT | subject
    if run.hole:
        run.hole = 0
        _sink(times, items, run.events, 0, time, event)
        return event
    position = run.events
    run.events += 1
    while position > 0:
        parent = (position - 1) >> 1
        if not _is_before(time, event, times, items, parent):
            break
        times[position], items[position] = times[parent], items[parent]
        position = parent
    times[position], items[position] = time, event
    return event


# Inlining it everywhere would double the time to compile, so all but the quick path call this copy.
schedule_by_call = called(schedule.py_func)


@called
def wake(state: Any, index: int, time: float, kind: int) -> None:
    """Let a job go on with its program at this time."""
    state.jobs[index].event = schedule_by_call(state, time, kind, index)


@called
def others_go_first(state: Any, now: float) -> bool:
    """Return whether some event is still due at this instant that must happen before any job moves."""
    run = state.run[0]
    # While the event in hand fills the top of the heap, the next is one of the two below it.
    for position in range(run.hole, min(1 + 2 * run.hole, run.events)):
        is_due = state.times[position] <= now * (1 + layout.SAME_INSTANT)
        if is_due and unpack(state.items[position])[0] < layout.JOB_MOVES:
            return True
    return False


@inlined
def close_hole(state: Any) -> None:
    """Remove the event in hand, if no new one has taken its place."""
    run = state.run[0]
    if run.hole:
        run.hole = 0
        run.events -= 1
        _sink(state.times, state.items, run.events, 0, state.times[run.events], state.items[run.events])


@called
def drop_void_events(state: Any) -> None:
    """Clear out cancelled events, which a long patience would otherwise pile up."""
    run, kept = state.run[0], 0
    for position in range(run.events):
        if not is_void(state, state.items[position]):
            state.times[kept], state.items[kept] = state.times[position], state.items[position]
            kept += 1
    run.events, run.void_events = kept, 0
    for position in range(kept // 2 - 1, -1, -1):
        _sink(state.times, state.items, kept, position, state.times[position], state.items[position])
