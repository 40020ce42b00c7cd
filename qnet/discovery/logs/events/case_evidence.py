"""Whether columns with unknown names hold cases and their steps, from their contents alone."""

from typing import NamedTuple

import numpy as np

from qnet.discovery.logs.visits import Codes

_MOST_STEPS = 200
_FEWEST_REPEATS = 20


class Pairing(NamedTuple):
    """An id that repeats, and a few-valued text that varies within it, as positions of columns."""

    case: int
    station: int
    is_route: bool  # the values come in an order, as steps do and a returning customer's topics do not


def best_pairing(ids: dict[int, Codes], texts: dict[int, Codes]) -> Pairing | None:
    """Columns are given as codes, in order of time. The finest id wins, then the text with the fewest values."""
    distinct = {position: len(np.unique(codes)) for position, codes in (ids | texts).items()}
    found = [
        Pairing(case, station, is_route)
        for case in ids
        for station in texts
        if 1 < distinct[station] <= _MOST_STEPS and distinct[station] < distinct[case] < len(ids[case])
        if (is_route := _is_route(ids[case], texts[station])) is not None
    ]
    return max(found, key=lambda pair: (pair.is_route, distinct[pair.case], -distinct[pair.station]), default=None)


def _is_route(case: Codes, station: Codes) -> bool | None:
    """Whether cases begin alike, go on otherwise, and soon. None if the value hardly varies within a case."""
    known = np.flatnonzero((case >= 0) & (station >= 0))
    order = known[np.argsort(case[known], kind="stable")]
    case, station = case[order], station[order]
    later = np.append(False, np.diff(case) == 0)[: len(case)]
    if not later.any() or (station != np.roll(station, 1))[later].mean() < 0.3:
        return None
    first, count = ~later & np.roll(later, -1), station.max() + 1
    shares = [np.bincount(station[rows], minlength=count) / rows.sum() for rows in (first, later)]
    # Counters that each phone line keeps for itself repeat too, but anywhere and long afterwards.
    soon = np.median(np.diff(order)[later[1:]]) <= max(10, len(order) / 20)
    if not soon or np.bincount(station[~later]).max() < 0.4 * (~later).sum():
        return False
    # The distance between two samples of one distribution is about the root of values over rows, at most.
    distance = np.abs(shares[0] - shares[1]).sum() / 2
    return bool(first.sum() >= _FEWEST_REPEATS and distance > max(0.5, np.sqrt(len(np.unique(station)) / first.sum())))
