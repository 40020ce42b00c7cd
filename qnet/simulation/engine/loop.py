"""The event loop."""

import hashlib
from pathlib import Path
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.booking import visit_quickly
from qnet.simulation.engine.calendar import close_hole, drop_void_events, is_void, schedule, unpack
from qnet.simulation.engine.cancelling import cancel
from qnet.simulation.engine.compiling import TUNING, by_reference, called, entry_point, inlined
from qnet.simulation.engine.draws import draw, next_in_profile
from qnet.simulation.engine.jobs import new_job
from qnet.simulation.engine.operations import carry_on
from qnet.simulation.engine.rosters import change_shift
from qnet.simulation.engine.servers import choose, end_wrap_up, free_server, let_choose, stop_service
from qnet.simulation.engine.sharing import stop_share
from qnet.simulation.layout import NONE

_FEWEST_VOID_EVENTS = 64  # fewer than this are not worth rebuilding the heap for


@inlined
def _advance(state: Any, budget: int) -> tuple[int, int]:
    """Handle up to `budget` events. Return why it stopped, and how many it handled."""
    run = state.run[0]
    most_jobs, most_events = len(state.jobs) - run.margin, len(state.times) - run.margin
    done = 0
    while done < budget:
        if run.void_events > _FEWEST_VOID_EVENTS and 2 * run.void_events > run.events:
            drop_void_events(state)
        if run.live > most_jobs or run.events > most_events or 0 < len(state.log) < run.logged + run.margin:
            return layout.FULL, done
        if run.first_choosing != NONE and (run.events == 0 or state.times[0] > run.now * (1 + layout.SAME_INSTANT)):
            carry_on(state, choose(state, run.now), run.now)
            continue
        if run.events == 0 or run.live + run.sources == 0:
            return layout.DRAINED, done
        time, event = state.times[0], state.items[0]
        if time > run.until:
            run.now = run.until
            return layout.ON_TIME, done
        run.hole = 1
        if is_void(state, event):
            run.void_events -= 1
        else:
            # Within one instant an event may be a rounding error earlier than the last, and the clock never goes back.
            run.now = max(time, run.now)
            _handle(state, event, run.now)
        close_hole(state)
        done += 1
    return layout.PAUSED, done


@inlined
def _handle(state: Any, event: int, now: float) -> None:
    """Handle one event. Those that bring a job to a quick stop are handled here, without a call."""
    kind, index = unpack(event)
    if kind >= layout.JOB_ARRIVES:
        index = _arrive(state, index, kind, now)
    elif kind == layout.JOB_MOVES:
        state.jobs[index].event = layout.NO_EVENT
    else:
        index = _handle_other(state, kind, index, now)
    if index == NONE:
        return
    job = state.jobs[index]
    if job.operation == layout.ARRIVING:
        stop = state.stops[job.stop]
        if stop.is_quick:
            visit_quickly(state, index, now)
            return
        job.operation = stop.program
    carry_on(state, index, now)


@inlined
def _arrive(state: Any, position: int, kind: int, now: float) -> int:
    """Schedule a source's next arrival. Return the job that arrives now, or NONE if there is none or it is dropped."""
    run, stop = state.run[0], state.stops[position]
    if run.cases >= run.most_cases:
        run.sources -= 1
        return NONE
    gaps = state.laws[stop.gaps]
    if gaps.kind == layout.SEQUENCE and gaps.cursor >= gaps.count:
        run.sources -= 1
    else:
        is_profile = gaps.kind == layout.PROFILE
        following = next_in_profile(state, stop.gaps, now) if is_profile else now + draw(state, stop.gaps)
        if following <= run.horizon:
            schedule(state, following, layout.JOB_ARRIVES, position)
        else:
            run.sources -= 1
    if kind == layout.SOURCE_OPENS or run.live - run.awaited >= run.gate:
        return NONE
    index = new_job(state)
    job = state.jobs[index]
    run.cases += 1
    job.stop, job.source, job.operation = position, position, layout.ARRIVING
    job.number, job.case, job.born = stop.entered, run.cases, now
    stop.entered += 1
    return index


@called
def _handle_other(state: Any, kind: int, subject: int, now: float) -> int:
    """Handle an event that is not a job's arrival or move. Return the job that goes on as a result, or NONE."""
    if kind == layout.WORK_ENDS:
        state.jobs[subject].event = layout.NO_EVENT
        if state.jobs[subject].awaits == layout.SERVICE_END:
            stop_service(state, subject, now)
        return subject
    if kind == layout.SHARE_ENDS:
        station = state.stations[subject]
        station.event, index = layout.NO_EVENT, station.first_sharer
        stop_share(state, index, now)
        return index
    if kind == layout.DEADLINE_PASSES:
        job = state.jobs[subject]
        job.timer = layout.NO_EVENT
        cancel(state, subject, now)
        job.outcome, job.operation = layout.ABANDONED, job.on_deadline
        return subject
    if kind == layout.WRAP_UP_ENDS:
        end_wrap_up(state, subject)
    elif kind == layout.VACATION_ENDS:
        free_server(state, subject)
    else:
        change_shift(state, subject)
        let_choose(state, subject)
    return NONE


def _compiled() -> Any:
    """Return the engine's entry point."""
    # numba renews its cache when this file or a captured value changes, but it does not watch the other files.
    sources = [*sorted(Path(__file__).parent.rglob("*.py")), Path(layout.__file__)]
    contents = b"".join(path.read_bytes() for path in sources) + TUNING.name.encode()
    fingerprint = int(hashlib.sha256(contents).hexdigest()[:12], 16)

    def advance(state: Any, budget: int) -> tuple[int, int, int]:
        """Handle up to `budget` events. Return why it stopped, how many it handled, and the source's fingerprint."""
        status, done = _advance(by_reference(state), budget)
        return status, done, fingerprint

    return entry_point(advance)


advance = _compiled()
