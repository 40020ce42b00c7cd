"""Telling from their contents alone whether columns with unknown names hold cases and their steps."""

from itertools import product
from typing import NamedTuple

import numpy as np

from qnet.discovery.logs.visits import Codes

_MOST_STEPS = 200  # different values in a column of steps
_FEWEST_REPEATS = 20  # ids that come more than once, to show a route
_LEAST_CHANGE = 0.3  # the share of a case's later rows in which the value must differ from the row before
_COMMON_BEGINNING = 0.4  # the share of cases that must begin with one value


class Pairing(NamedTuple):
    """A column of ids that repeat, and a column with few values that varies within each id. Both are positions."""

    case: int
    station: int
    is_route: bool  # the values come in an order, as steps do and a returning customer's topics do not


def best_pairing(ids: dict[int, Codes], texts: dict[int, Codes]) -> Pairing | None:
    """Return the likeliest pair of case and station among these columns, or None if there is no candidate.

    Columns are given as codes, in order of time. A route wins, then the finest id, then the fewest values.
    """
    distinct = {position: len(np.unique(codes)) for position, codes in (ids | texts).items()}
    pairings = []
    for case, station in product(ids, texts):
        if not (1 < distinct[station] <= _MOST_STEPS and distinct[station] < distinct[case] < len(ids[case])):
            continue
        if (is_route := _is_route(ids[case], texts[station])) is not None:
            pairings.append(Pairing(case, station, is_route))
    return max(pairings, key=lambda pair: (pair.is_route, distinct[pair.case], -distinct[pair.station]), default=None)


def _is_route(case: Codes, station: Codes) -> bool | None:
    """Return whether cases begin alike, go on to other values, and do so soon. None if values hardly vary in a case."""
    known = np.flatnonzero((case >= 0) & (station >= 0))
    order = known[np.argsort(case[known], kind="stable")]
    case, station = case[order], station[order]
    is_later = np.append(False, np.diff(case) == 0)[: len(case)]  # than the first row of its case
    if not is_later.any() or (station != np.roll(station, 1))[is_later].mean() < _LEAST_CHANGE:
        return None
    # Counters that each phone line keeps for itself repeat too, but anywhere and long afterwards.
    goes_on_soon = np.median(np.diff(order)[is_later[1:]]) <= max(10, len(order) / 20)
    begin_alike = np.bincount(station[~is_later]).max() >= _COMMON_BEGINNING * (~is_later).sum()
    if not (goes_on_soon and begin_alike):
        return False
    is_first = ~is_later & np.roll(is_later, -1)  # of a case that has more rows
    first_shares = np.bincount(station[is_first], minlength=station.max() + 1) / is_first.sum()
    later_shares = np.bincount(station[is_later], minlength=station.max() + 1) / is_later.sum()
    distance = np.abs(first_shares - later_shares).sum() / 2
    # The distance between two samples of one distribution is about the root of values over rows, at most.
    by_chance = np.sqrt(len(np.unique(station)) / is_first.sum())
    return bool(is_first.sum() >= _FEWEST_REPEATS and distance > max(0.5, by_chance))
