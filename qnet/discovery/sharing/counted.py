"""Sharing out a processor's counters among the kinds of piece that run on it."""

from collections.abc import Mapping

import numpy as np

from qnet.discovery.sharing.overlap import Estimate, Overlap, pooled
from qnet.discovery.sharing.pieces import Pieces
from qnet.discovery.sharing.stretching import Split, split
from qnet.fitting.samples import Floats

_ROUNDS = 3  # what a piece loses is not quite in proportion to its share, so the evidence is weighed again
_LEAST_WEIGHT = 0.02  # every kind takes some of a counter before any is left over
# A kind computes for at most twice the share at the top of its interval. A real scheduler often lets a short piece
# finish undisturbed, so it slows less than it would in the model.
_MARGIN, _STANDARD_ERRORS = 2.0, 2.0


def counted_split(
    pieces: Pieces, cores: int, busy: float, total: float, by_station: Mapping[int, float], overlap: Overlap | None
) -> Split:
    """Return the split of pieces that used a `total` of processor time, while so many cores were `busy` on average.

    `by_station` has the part of the total at each station with a counter of its own. Within that, each kind gets time
    in proportion to how much it slows down beside other requests. What fits in no piece was spent outside them.
    """
    first_pieces = np.unique(pieces.kind, return_index=True)[1]
    stations = np.where(pieces.is_overhead, -1, pieces.station)[first_pieces]
    weights, most = np.ones((2, len(stations)))

    def shares_of(alone: Floats) -> Floats:
        shares = np.zeros(len(alone))
        for station, own_total in by_station.items():
            own = stations == station
            shares[own] = _filled(own_total, alone[own], weights[own], most[own])
        # What a service's own time cannot hold was spent on making and answering calls.
        rest = ~np.isin(stations, list(by_station))
        shares[rest] = _filled(total - float(shares @ alone), alone[rest], weights[rest], most[rest])
        return shares

    found = split(pieces, cores, shares_of, lambda _: busy)
    if overlap is None:
        return found
    for _ in range(_ROUNDS):
        alone = pieces.by_kind(pieces.lengths - found.lost)
        shares = np.maximum(pieces.by_kind(found.computing) / alone, _LEAST_WEIGHT)
        ratios = overlap.ratios(found.lost)
        shown = Estimate(ratios.value * shares, ratios.error * shares)
        weights = np.maximum(pooled(shown, float(shares @ alone / alone.sum())), _LEAST_WEIGHT)
        most = np.minimum(_MARGIN * (np.maximum(shown.value, 0) + _STANDARD_ERRORS * shown.error), 1)
        found = split(pieces, cores, shares_of, lambda _: busy)
    return found


def _filled(total: float, times: Floats, weights: Floats, most: Floats) -> Floats:
    """Return shares of these times that add up to the total, in proportion to the weights until each is at its most."""
    if not len(times) or total <= 0:
        return np.zeros(len(times))
    # The total is piecewise linear in the factor on the weights, with a corner where each share reaches its most.
    corners = np.append(0, np.sort(most / weights))
    totals = np.minimum(corners[:, None] * weights, most) @ times
    return np.minimum(np.interp(total, totals, corners) * weights, most)
