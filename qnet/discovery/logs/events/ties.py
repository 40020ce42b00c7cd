"""The order of a case's visits where the clock is too coarse to show it."""

from itertools import permutations

import numpy as np

from qnet.common.wording import counted
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.samples import Mask

_LONGEST_TIE = 5  # every order is tried
_UNSEEN = 0.01  # the count given to a move that no untied case makes


def untied(visits: Visits) -> Visits:
    """Visits sorted by case and time, with each tie put in the order that the untied visits make likeliest."""
    opens, begins, end = visits.opens, visits.begins, visits.end
    tied = ~opens[1:] & (end[1:] == end[:-1]) & (begins[1:] == begins[:-1])
    open_order = tied & (visits.station[1:] != visits.station[:-1])
    if not open_order.any():
        return visits
    group = np.cumsum(np.append(0, ~tied))
    sizes, first = np.bincount(group), np.flatnonzero(np.append(True, ~tied))
    doubtful = np.bincount(group[1:], open_order) > 0
    outside, closes = len(visits.names), np.roll(opens, -1)
    weights = _move_weights(visits.station, opens, closes, ~doubtful[group], outside)
    order = np.lexsort((visits.station, group))
    for size in np.unique(sizes[doubtful & (sizes <= _LONGEST_TIE)]):
        rows = first[doubtful & (sizes == size)][:, None] + np.arange(size)
        station = visits.station[order]
        before = np.where(opens, outside, np.roll(station, 1))[rows[:, 0]]
        after = np.where(closes, outside, np.roll(station, -1))[rows[:, -1]]
        order[rows] = np.take_along_axis(order[rows], _likeliest(station[rows], before, after, weights), axis=1)
    cases = len(np.unique(visits.case[first[doubtful]]))
    message = (
        f"In {counted(cases, 'case')}, steps have the same times, so the log does not show their order. Up to "
        f"{_LONGEST_TIE} such steps were ordered by the routes that the other cases take."
    )
    return visits.take(order).warned("tied-steps", message)


def _move_weights(station: Codes, opens: Mask, closes: Mask, sure: Mask, outside: int) -> Codes:
    """The logarithm of how often each move is seen for sure. Entering and leaving are moves from and to `outside`."""
    counts = np.full((outside + 1, outside + 1), _UNSEEN)
    moves = np.flatnonzero(sure & ~closes & np.roll(sure, -1))
    np.add.at(counts, (station[moves], station[moves + 1]), 1)
    counts[outside] += np.bincount(station[sure & opens], minlength=outside + 1)
    counts[:, outside] += np.bincount(station[sure & closes], minlength=outside + 1)
    return np.log(counts)


def _likeliest(stations: Codes, before: Codes, after: Codes, weights: Codes) -> Codes:
    """For each row of tied stations, the best order of its columns."""
    best, chosen = np.full(len(stations), -np.inf), np.zeros(stations.shape, int)
    for order in permutations(range(stations.shape[1])):
        path = np.column_stack([before, stations[:, order], after])
        score = weights[path[:, :-1], path[:, 1:]].sum(axis=1)
        chosen[score > best] = order
        best = np.maximum(best, score)
    return chosen
