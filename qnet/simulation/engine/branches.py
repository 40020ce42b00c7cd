"""The branches that a job starts. Each is a job record of its own, and a job keeps a list of those that it awaits."""

from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.compiling import called
from qnet.simulation.engine.jobs import free_job, new_job
from qnet.simulation.layout import DETACHED, NONE


@called
def new_branch(state: Any, parent: int, first_stop: int, is_detached: bool, now: float) -> int:
    """Make a branch of a job, ready to begin at this stop, and return it."""
    index = new_job(state)
    job, branch = state.jobs[parent], state.jobs[index]
    branch.stop = branch.source = first_stop
    branch.operation = state.stops[first_stop].program
    branch.case, branch.variant, branch.born = job.case, job.variant, now
    if is_detached:
        branch.parent = DETACHED
        return index
    branch.parent, branch.older, branch.younger = parent, job.child, NONE
    if job.child != NONE:
        state.jobs[job.child].younger = index
    job.child = index
    state.run[0].awaited += 1
    return index


@called
def free_branch(state: Any, index: int) -> None:
    """Take a branch off its parent's list, and free its record."""
    branch = state.jobs[index]
    if branch.parent != DETACHED:
        if branch.younger == NONE:
            state.jobs[branch.parent].child = branch.older
        else:
            state.jobs[branch.younger].older = branch.older
        if branch.older != NONE:
            state.jobs[branch.older].younger = branch.younger
        state.run[0].awaited -= 1
    branch.parent, branch.outcome = NONE, layout.SERVED
    free_job(state, index)
