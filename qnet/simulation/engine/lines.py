"""Lines of jobs at a station: those waiting, those that could be pre-empted, and those blocked at its door."""

from typing import Any

from qnet.simulation.engine.compiling import called, inlined
from qnet.simulation.layout import NONE


@inlined
def line_of(state: Any, station: Any, bank: int, level: int) -> Any:
    """Return a station's line for one priority level in one bank."""
    return state.lines[station.first_line + bank * state.run[0].levels + level]


@called
def link(jobs: Any, line: Any, index: int, in_front: bool) -> None:
    """Put a job at the front or at the back of a line."""
    job = jobs[index]
    job.left, job.right = (NONE, line.head) if in_front else (line.tail, NONE)
    if job.left == NONE:
        line.head = index
    else:
        jobs[job.left].right = index
    if job.right == NONE:
        line.tail = index
    else:
        jobs[job.right].left = index
    line.length += 1


@called
def unlink(jobs: Any, line: Any, index: int) -> None:
    """Take a job out of a line."""
    job = jobs[index]
    job.stuck_at = NONE
    if job.left == NONE:
        line.head = job.right
    else:
        jobs[job.left].right = job.right
    if job.right == NONE:
        line.tail = job.left
    else:
        jobs[job.right].left = job.left
    line.length -= 1


@called
def first_level(state: Any, station: Any, bank: int) -> int:
    """Return the highest priority level that has a job in this bank, or NONE if the bank is empty."""
    for level in range(state.run[0].levels):
        if line_of(state, station, bank, level).length:
            return level
    return NONE
