"""Finding each span's parent, even where ids are repeated, missing or circular."""

from typing import NamedTuple

import numpy as np

from qnet.discovery.logs.visits import Codes
from qnet.fitting.samples import Floats, Mask


class Tree(NamedTuple):
    """The parent of each span, by row, and the spans for which it was not plain to see."""

    parent: Codes  # -1 for a root
    orphans: Mask  # their parent is not in the log
    shared: Mask  # the server's half of a span that it shares with its client
    looped: Mask  # made roots, since they were their own ancestors


def link(ids: Codes, parent_ids: Codes, start: Floats, end: Floats, shared: Mask) -> Tree:
    """Return the tree of some spans. Ids are numbers that differ from trace to trace, and -1 stands for no parent.

    A `shared` span says that it is the server's half of a call. Otherwise the shorter half is taken to be.
    """
    rank = np.argsort(np.argsort(start - end, kind="stable"))  # by length, from 0 for the longest span

    # Zipkin gives a call's two halves one id. The client's half then becomes the parent of the server's.
    span, twin = _pairs(ids, ids)
    same_call = (parent_ids[span] == parent_ids[twin]) | (parent_ids[span] < 0)
    overlap = (start[span] < end[twin]) & (start[twin] < end[span])
    is_shorter_half = same_call & overlap & (rank[twin] < rank[span])
    is_server_half = np.where(shared[span] == shared[twin], is_shorter_half, shared[span])
    client = _best(span[is_server_half], twin[is_server_half], start, end, rank)

    # It is the server's half of a shared span that makes the calls.
    child, candidate = _pairs(parent_ids, ids)
    is_possible = (child != candidate) & ~np.isin(candidate, client[shared], kind="table")
    parent = np.where(client >= 0, client, _best(child[is_possible], candidate[is_possible], start, end, rank))

    is_own_parent = (parent < 0) & (parent_ids == ids)
    orphans = (parent < 0) & (parent_ids >= 0) & ~is_own_parent
    breaks_a_cycle = _longest_of_cycles(parent, rank)
    return Tree(np.where(breaks_a_cycle, -1, parent), orphans, client >= 0, breaks_a_cycle | is_own_parent)


def _pairs(wanted: Codes, ids: Codes) -> tuple[Codes, Codes]:
    """Return every pair of a row and a row whose id is the one that it wants, as two arrays."""
    order = np.argsort(ids, kind="stable")
    low = np.searchsorted(ids[order], wanted, "left")
    high = np.searchsorted(ids[order], wanted, "right")
    counts = high - low
    rows = np.repeat(np.arange(len(wanted)), counts)
    # Each row's matches are the sorted ids from its `low` up to its `high`.
    return rows, order[np.arange(len(rows)) + (high - np.cumsum(counts))[rows]]


def _best(child: Codes, candidate: Codes, start: Floats, end: Floats, rank: Codes) -> Codes:
    """Return, for each span, the candidate parent that it sticks out of least, or -1 if it has none.

    Of several that contain it, the shortest is taken.
    """
    outside = np.maximum(start[candidate] - start[child], 0) + np.maximum(end[child] - end[candidate], 0)
    order = np.lexsort((-rank[candidate], outside, child))
    chosen = order[np.diff(child[order], prepend=-1) != 0]
    best = np.full(len(rank), -1)
    best[child[chosen]] = candidate[chosen]
    return best


def _longest_of_cycles(parent: Codes, rank: Codes) -> Mask:
    """Return which spans are the longest of a cycle of parents.

    Each round doubles the step to an ancestor. A span that never passes a root ends up on a cycle.
    """
    ancestor, longest = parent.copy(), rank.copy()
    for _ in range(len(parent).bit_length()):
        rows = np.flatnonzero(ancestor >= 0)
        longest[rows] = np.minimum(longest[rows], longest[ancestor[rows]])
        ancestor[rows] = ancestor[ancestor[rows]]
    return np.isin(rank, longest[ancestor[ancestor >= 0]], kind="table")
