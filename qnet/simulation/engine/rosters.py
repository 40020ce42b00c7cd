"""Servers that come on and go off shift. A server whose shift ends finishes the job in hand, and then goes home.

Servers have no names. When the count falls, any of them may be the one to leave, so some of the busy ones become
`leavers`. Which tasks those are is drawn only as each one ends, without replacement, from the `undecided` tasks that
were under way at the last fall. A station's `shift` counts its falls, and each task remembers the one it began in.
"""

from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.calendar import schedule_by_call
from qnet.simulation.engine.compiling import called
from qnet.simulation.engine.draws import uniform

_SHIFT_NUMBERS = 2**30


@called
def change_shift(state: Any, position: int) -> None:
    """Put the roster's next count of servers in force, and schedule the change after it."""
    station = state.stations[position]
    roster = state.laws[station.roster]
    cycle, row = roster.cursor // roster.count, roster.first + roster.cursor % roster.count
    count = int(state.values[row + roster.count])
    while station.servers > count and station.busy:
        if _is_among(state, station, station.busy, station.servers):
            station.busy -= 1
            station.leavers += 1
            station.shift = (station.shift + 1) % _SHIFT_NUMBERS
            station.undecided = station.busy + station.leavers
        station.servers -= 1
    station.servers = count
    roster.cursor += 1
    schedule_by_call(state, cycle * roster.scale + state.values[row], layout.SHIFT_CHANGES, position)


@called
def goes_home(state: Any, station: Any, job: Any) -> bool:
    """Return whether this job's server goes off shift when the job ends. The answer is drawn once, and kept."""
    if job.shift != layout.LEAVING and job.shift != station.shift and station.leavers:
        if _is_among(state, station, station.leavers, station.undecided):
            station.leavers -= 1
            job.shift = layout.LEAVING
        station.undecided -= 1
    if job.shift != layout.LEAVING:
        job.shift = station.shift
    return job.shift == layout.LEAVING


@called
def _is_among(state: Any, station: Any, some: int, everyone: int) -> bool:
    """Return whether one server, picked at random from `everyone`, is among `some` of them."""
    return uniform(state.random[station.roster]) * everyone < some
