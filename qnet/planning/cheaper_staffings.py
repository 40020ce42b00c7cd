"""List the staffings that cost less than a known one and might still meet the targets, by branch and bound."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qnet.fitting.samples import Floats
from qnet.planning.queue_curves import Curve

Staffing = tuple[float, ...]  # the servers of each resource, in the network's order

_MOST_NODES = 50_000  # of the tree of partial staffings, which grows exponentially with the stations
_ROUNDING = 1e-9  # in servers; keeps a staffing of equal cost from passing for a cheaper one


class Candidate(NamedTuple):
    """A cheaper staffing, with the estimated number of jobs queueing at all the stations that are being sized."""

    in_queue: float
    staffing: Staffing


def with_count(staffing: Sequence[float], position: int, count: float) -> Staffing:
    """Return a copy of the staffing with this many servers at one position."""
    return (*staffing[:position], count, *staffing[position + 1 :])


def cheaper_staffings(
    known: Staffing, floors: Sequence[float], costs: Floats, curves: Mapping[int, Curve], most_in_queue: float
) -> tuple[list[Candidate], bool]:
    """Return the candidates that cost less than `known`, and whether the list is complete.

    Only the positions that have one of the `curves` are varied, each from its floor upwards. A staffing is left out if
    its curves add up to more than `most_in_queue`. The list is incomplete if there were too many to go through.
    """
    positions = list(curves)
    found: list[Candidate] = []
    nodes = 0

    def extend(partial: Staffing, depth: int, money_left: float, in_queue: float) -> None:
        """Add every candidate that agrees with `partial` at the first `depth` positions."""
        nonlocal nodes
        if depth == len(positions):
            if partial != known:
                found.append(Candidate(in_queue, partial))
            return
        j = positions[depth]
        for extra in range(math.ceil(money_left / costs[j] - _ROUNDING)):
            nodes += 1
            if nodes > _MOST_NODES:
                return
            count = floors[j] + extra
            total = in_queue + curves[j](count)
            if total <= most_in_queue:
                extend(with_count(partial, j, count), depth + 1, money_left - extra * costs[j], total)

    known_cost = sum(costs[j] * known[j] for j in positions)
    floor_cost = sum(costs[j] * floors[j] for j in positions)
    extend(known, 0, known_cost - floor_cost, 0.0)
    return found, nodes <= _MOST_NODES
