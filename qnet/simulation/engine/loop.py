"""The event loop."""

import hashlib
from pathlib import Path
from typing import Any

from qnet.common.collector import collector_paused
from qnet.simulation import layout
from qnet.simulation.engine.calendar import close_hole, drop_overtaken, is_overtaken, schedule, unpack
from qnet.simulation.engine.compiling import cached, called, inlined
from qnet.simulation.engine.draws import draw, next_in_profile
from qnet.simulation.engine.phases import carry_on, turn_away
from qnet.simulation.engine.prefetch import MANY_EVENTS, fetch_ahead
from qnet.simulation.engine.reference import reference_to
from qnet.simulation.engine.servers import change_shift, goes_home, leave_line, seek_work, vacate
from qnet.simulation.engine.sharing import release_share
from qnet.simulation.engine.tallies import record_whole_rarely
from qnet.simulation.engine.visits import new_job, visit_plainly
from qnet.simulation.layout import NONE


@inlined
def _enter(state: Any, position: int, now: float, only_schedule: bool) -> int:
    """Schedule the next job from outside, and make this one, unless the run is too full for it."""
    run, stop = state.run[0], state.stops[position]
    gaps = state.laws[stop.gaps]
    if run.cases >= run.most_cases:
        run.sources -= 1
        return NONE
    if gaps.kind == layout.SEQUENCE and gaps.cursor >= gaps.count:
        run.sources -= 1
    else:
        following = next_in_profile(state, gaps, now) if gaps.kind == layout.PROFILE else now + draw(state, stop.gaps)
        if following <= run.horizon:
            schedule(state, following, layout.ENTER, position, 0)
        else:
            run.sources -= 1
    if only_schedule or run.live - run.awaited >= run.gate:
        return NONE
    index = new_job(state)
    job = state.jobs[index]
    run.cases += 1
    job.stop, job.source, job.number, job.case, job.born = position, position, stop.entered, run.cases, now
    stop.entered += 1
    return index


@called
def _begin_cycle(state: Any, job: Any, now: float) -> bool:
    """Returns whether a closed class's job goes round again."""
    run = state.run[0]
    if job.case:
        record_whole_rarely(state, job, job.outcome, now)
    goes_on = run.cases < run.most_cases and now <= run.horizon
    run.cases += goes_on
    job.case, job.born, job.outcome = run.cases * goes_on, now, layout.SERVED
    return goes_on


@inlined
def _arrive(state: Any, index: int, now: float) -> None:
    stop = state.stops[state.jobs[index].stop]
    if stop.starts_cycle and not _begin_cycle(state, state.jobs[index], now):
        carry_on(state, index, layout.ENDED, now)
    elif stop.plain:
        visit_plainly(state, index, now)
    else:
        carry_on(state, index, layout.REACHED, now)


@called
def _handle(state: Any, kind: int, subject: int, stamp: int, now: float) -> None:
    """Any event but an arrival. Its subject is a job or a station."""
    phase = layout.SUSPENDED
    if kind == layout.FINISH:
        leave_line(state, subject, layout.SERVING)
        phase = layout.WORKED
    elif kind == layout.RESUME:
        phase = state.jobs[subject].phase
    elif kind == layout.SHARE_DONE:
        subject, phase = release_share(state, subject, now), layout.WORKED
    elif kind == layout.GIVE_UP:
        job = state.jobs[subject]
        leave_line(state, subject, layout.WAITING)
        vacate(state, state.stops[job.stop].place, now)
        phase = turn_away(state, job, layout.ABANDONED, now)
    elif kind == layout.SHIFT:
        change_shift(state, subject, now, stamp > 0)
    elif not goes_home(state, state.stations[subject], stamp):
        seek_work(state, subject, now)
    carry_on(state, subject, phase, now)


@inlined
def _advance(state: Any, budget: int) -> tuple[int, int]:
    run = state.run[0]
    most_jobs, most_events = len(state.jobs) - run.margin, len(state.times) - run.margin
    for done in range(budget):
        if run.stale > 64 and 2 * run.stale > run.events:
            drop_overtaken(state)
        if run.events == 0 or run.live + run.sources == 0:
            return layout.DRAINED, done
        if run.live > most_jobs or run.events > most_events or 0 < len(state.log) < run.logged + run.margin:
            return layout.FULL, done
        now, item = state.times[0], state.items[0]
        if now > run.until:
            run.now = run.until
            return layout.ON_TIME, done
        if run.events > MANY_EVENTS:
            fetch_ahead(state)
        kind, subject = unpack(item)
        run.hole = 1
        if is_overtaken(state, item):
            run.stale -= 1
        elif kind > layout.ARRIVE:
            run.now = now
            _handle(state, kind, subject, item >> 32, now)
        else:
            run.now = now
            index = subject if kind == layout.ARRIVE else _enter(state, subject, now, item >> 32 > 0)
            if index != NONE:
                _arrive(state, index, now)
        close_hole(state)
    return layout.PAUSED, budget


def _compiled() -> Any:
    # numba renews its cache when this file or a captured value changes, but it does not watch the other files.
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(layout.__file__)]
    fingerprint = int(hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12], 16)

    def advance(state: Any, budget: int) -> tuple[int, int, int]:
        """Handle up to `budget` events. Returns why it stopped, and how many it handled."""
        status, done = _advance(reference_to(state), budget)
        return status, done, fingerprint

    return cached(advance)


advance = _compiled()


@collector_paused()
def load(state: Any) -> None:
    """Take the engine from the disk cache, or compile it. A damaged cache is written afresh."""
    try:
        advance(state, 0)
    except Exception:  # noqa: BLE001 - unpickling can raise anything, and a true fault will be raised again
        advance.recompile()
        advance(state, 0)
