"""Which span is whose child."""

from typing import NamedTuple

import numpy as np

from qnet.discovery.logs.visits import Codes
from qnet.fitting.samples import Floats, Mask


class Tree(NamedTuple):
    """Spans by their rows."""

    parent: Codes  # -1 for a root
    orphans: Mask  # their parent is not in the log
    shared: Mask  # the server's half of a span that it shares with its client
    looped: Mask  # made roots, since they were their own ancestors


def link(ids: Codes, parent_ids: Codes, start: Floats, end: Floats, shared: Mask) -> Tree:
    """Ids are numbers that differ from trace to trace, and -1 stands for no parent.

    A `shared` span says that it is the server's half of a call. Otherwise the shorter half is taken to be.
    """
    rank = np.argsort(np.argsort(start - end, kind="stable"))  # the longest span is 0
    child, candidate = _pairs(ids, ids)
    same_call = (parent_ids[child] == parent_ids[candidate]) | (parent_ids[child] < 0)
    meet = (start[child] < end[candidate]) & (start[candidate] < end[child])
    by_length = same_call & meet & (rank[candidate] < rank[child])
    halves = np.where(shared[child] == shared[candidate], by_length, shared[child])
    client = _best(child[halves], candidate[halves], start, end, rank)
    child, candidate = _pairs(parent_ids, ids)
    # It is the server's half of a shared span that makes the calls.
    other = (child != candidate) & ~np.isin(candidate, client[shared], kind="table")
    parent = np.where(client >= 0, client, _best(child[other], candidate[other], start, end, rank))
    own_parent = (parent < 0) & (parent_ids == ids)
    orphans, looped = (parent < 0) & (parent_ids >= 0) & ~own_parent, _longest_of_cycles(parent, rank)
    return Tree(np.where(looped, -1, parent), orphans, client >= 0, looped | own_parent)


def _pairs(wanted: Codes, ids: Codes) -> tuple[Codes, Codes]:
    """Each row, with each row whose id is the one it wants."""
    order = np.argsort(ids, kind="stable")
    low, high = (np.searchsorted(ids[order], wanted, side) for side in ("left", "right"))
    counts = high - low
    rows = np.repeat(np.arange(len(wanted)), counts)
    return rows, order[np.arange(len(rows)) + (high - np.cumsum(counts))[rows]]


def _best(child: Codes, candidate: Codes, start: Floats, end: Floats, rank: Codes) -> Codes:
    """For each span, the candidate that it sticks out of least; of those that contain it, the shortest."""
    outside = np.maximum(start[candidate] - start[child], 0) + np.maximum(end[child] - end[candidate], 0)
    order = np.lexsort((-rank[candidate], outside, child))
    chosen = order[np.diff(child[order], prepend=-1) != 0]
    best = np.full(len(rank), -1)
    best[child[chosen]] = candidate[chosen]
    return best


def _longest_of_cycles(parent: Codes, rank: Codes) -> Mask:
    """Each round doubles the step to an ancestor. A span that never passes a root ends up on a cycle."""
    ancestor, longest = parent.copy(), rank.copy()
    for _ in range(len(parent).bit_length()):
        rows = np.flatnonzero(ancestor >= 0)
        longest[rows] = np.minimum(longest[rows], longest[ancestor[rows]])
        ancestor[rows] = ancestor[ancestor[rows]]
    return np.isin(rank, longest[ancestor[ancestor >= 0]], kind="table")
