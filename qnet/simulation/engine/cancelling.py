"""Cancel whatever a job is waiting for: a place, a server, the end of its work, or its branches."""

import math
from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.branches import free_branch
from qnet.simulation.engine.compiling import called
from qnet.simulation.engine.lines import line_of, unlink
from qnet.simulation.engine.servers import dequeue, release, stop_service, vacate
from qnet.simulation.engine.sharing import stop_share
from qnet.simulation.engine.tallies import record_visit_by_call
from qnet.simulation.layout import NONE


@called
def cancel(state: Any, index: int, now: float) -> None:
    """Make a job abandon its visit, and end all the branches that it waits for. It then holds nothing."""
    current = index
    while True:
        while state.jobs[current].child != NONE:
            current = state.jobs[current].child
        _withdraw(state, current, now)
        if current == index:
            return
        branch, current = current, state.jobs[current].parent
        free_branch(state, branch)


@called
def clear_deadline(state: Any, job: Any) -> None:
    """Withdraw a job's deadline, if it has one."""
    if job.timer != layout.NO_EVENT:
        state.run[0].void_events += 1
    job.deadline, job.timer = math.inf, layout.NO_EVENT


@called
def _withdraw(state: Any, index: int, now: float) -> None:
    """Take one job, which has no branches left, out of whatever it waits in, and take back all that it holds."""
    job = state.jobs[index]
    stop = state.stops[job.stop]
    was_at_work = job.awaits == layout.SERVICE_END or job.awaits == layout.SHARE_END
    had_begun_visit = job.awaits == layout.SERVER
    if job.awaits == layout.PLACE:
        unlink(state.jobs, line_of(state, state.stations[stop.place], layout.BLOCKED, stop.level), index)
    elif job.awaits == layout.SERVER:
        dequeue(state, index)
    elif job.awaits == layout.SERVICE_END:
        stop_service(state, index, now)
    elif job.awaits == layout.SHARE_END:
        stop_share(state, index, now)
    if job.event != layout.NO_EVENT:
        state.run[0].void_events += 1
    clear_deadline(state, job)
    job.event, job.awaits, job.fork, job.pending = layout.NO_EVENT, layout.TURN, NONE, 0

    if had_begun_visit or was_at_work:
        job.service -= job.remaining  # only what was done counts as service
    if had_begun_visit:
        state.tallies[stop.row, layout.WAITED] += math.isnan(job.started)
        wait = job.waited + now - job.since
        record_visit_by_call(
            state, job.stop, job.case, layout.ABANDONED, job.arrived, wait, job.service, 0.0, job.started, now
        )
    if job.entered != NONE:
        vacate(state, state.stops[job.entered].place, now)
        job.entered = NONE
    # A job that still holds the server of an earlier stop did finish its visit there.
    release(state, job, layout.ABANDONED if job.holding == job.stop else layout.SERVED, now)
