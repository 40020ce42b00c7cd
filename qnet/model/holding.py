"""Where a job keeps a server or a place while it waits for something elsewhere.

There are two reasons: it waits for a call, or it is blocked by a full station. Blame for a bottleneck follows all such
waits. A deadlock needs those that can last for ever.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from qnet.model.course import Course
from qnet.model.paths import leaving_only, links_between, reachable

if TYPE_CHECKING:
    from qnet.model.network import Network


class Holding(NamedTuple):
    """Two matrices over the stops of a course. Row i marks the stops that a job can wait for while it is still at i."""

    calls: sparse.csr_array
    blocking: sparse.csr_array


def holding_of(network: "Network") -> Holding:
    """Return what the jobs at each stop can wait for, whether or not that station's servers are limited."""
    course = network.course
    blocks = np.array([*(station.blocks for station in network.stations), False])[course.station]
    blocking = links_between([], [], [], len(course.stops))
    if blocks.any():
        blocking = leaving_only(_next_stops(course).T, blocks).T.tocsr()
    return Holding(_called_stops(course), blocking)


def _called_stops(course: Course) -> sparse.csr_array:
    """Return, for each stop that makes calls, all the stops within those calls that it waits for."""
    within = course.routing + course.awaited_forks
    callers: list[int] = []
    called: list[int] = []
    for stop in np.flatnonzero(course.makes_calls).tolist():
        below = np.flatnonzero(reachable(within, course.awaited_forks[[stop]].toarray()[0] > 0)).tolist()
        callers += [stop] * len(below)
        called += below
    return links_between(callers, called, np.ones(len(called)), len(course.stops))


def _next_stops(course: Course) -> sparse.csr_array:
    """Return where a job can go next from each stop, through any junctions and optional stops on its way."""
    passing = leaving_only(course.routing, (course.is_junction & ~course.has_forks) | course.optional)
    found = course.routing > 0
    while True:
        further = (found + found @ passing) > 0
        if further.nnz == found.nnz:
            return found.astype(float)
        found = further
