"""Ordering a case's visits where the clock is too coarse to show their order."""

from itertools import permutations

import numpy as np

from qnet.common.wording import counted
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.samples import Mask

_LONGEST_TIE = 5  # every order is tried
_UNSEEN = 0.01  # the count given to a move that no untied case makes


def untied(visits: Visits) -> Visits:
    """Return sorted visits with each tie put in the order that the routes of the untied visits make likeliest."""
    is_first, begins, end = visits.first_of_case, visits.begins, visits.end
    ties_with_previous = ~is_first[1:] & (end[1:] == end[:-1]) & (begins[1:] == begins[:-1])
    order_matters = ties_with_previous & (visits.station[1:] != visits.station[:-1])
    if not order_matters.any():
        return visits
    # A group is a run of visits with the same case and times. Most have one visit.
    group = np.cumsum(np.append(0, ~ties_with_previous))
    group_starts = np.flatnonzero(np.append(True, ~ties_with_previous))
    sizes = np.bincount(group)
    is_doubtful = np.bincount(group[1:], order_matters) > 0
    is_last = np.roll(is_first, -1)
    outside = len(visits.names)
    weights = _move_weights(visits.station, is_first, is_last, ~is_doubtful[group], outside)
    order = np.lexsort((visits.station, group))  # so that the order of the log's rows changes nothing
    for size in np.unique(sizes[is_doubtful & (sizes <= _LONGEST_TIE)]):
        rows = group_starts[is_doubtful & (sizes == size)][:, None] + np.arange(size)
        station = visits.station[order]
        before = np.where(is_first, outside, np.roll(station, 1))[rows[:, 0]]
        after = np.where(is_last, outside, np.roll(station, -1))[rows[:, -1]]
        order[rows] = np.take_along_axis(order[rows], _likeliest(station[rows], before, after, weights), axis=1)
    cases = len(np.unique(visits.case[group_starts[is_doubtful]]))
    message = (
        f"In {counted(cases, 'case')}, steps have the same times, so the log does not show their order. Up to "
        f"{_LONGEST_TIE} such steps were ordered by the routes that the other cases take."
    )
    return visits.take(order).warned("tied-steps", message)


def _move_weights(station: Codes, is_first: Mask, is_last: Mask, sure: Mask, outside: int) -> Codes:
    """Return the logarithm of how often each move between stations is seen among the `sure` visits.

    Entering and leaving are moves from and to the station numbered `outside`.
    """
    counts = np.full((outside + 1, outside + 1), _UNSEEN)
    moves = np.flatnonzero(sure & ~is_last & np.roll(sure, -1))
    np.add.at(counts, (station[moves], station[moves + 1]), 1)
    counts[outside] += np.bincount(station[sure & is_first], minlength=outside + 1)
    counts[:, outside] += np.bincount(station[sure & is_last], minlength=outside + 1)
    return np.log(counts)


def _likeliest(stations: Codes, before: Codes, after: Codes, weights: Codes) -> Codes:
    """Return, for each row of tied stations, the likeliest order of its columns between `before` and `after`."""
    best = np.full(len(stations), -np.inf)
    chosen = np.zeros(stations.shape, int)
    for order in permutations(range(stations.shape[1])):
        path = np.column_stack([before, stations[:, order], after])
        score = weights[path[:, :-1], path[:, 1:]].sum(axis=1)
        chosen[score > best] = order
        best = np.maximum(best, score)
    return chosen
