"""Sharing out a processor's counters among the kinds of piece that run on it."""

from collections.abc import Mapping

import numpy as np

from qnet.discovery.processors.overlap import Overlap, pooled
from qnet.discovery.processors.pieces import Pieces
from qnet.discovery.processors.stretching import Split, split
from qnet.fitting.samples import Floats

_LEAST_WEIGHT = 0.02  # every kind takes some of a counter before any is left over
# A kind computes for at most this many times the share that the top of its interval gives, since real schedulers are
# not as even as the model's.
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
        shares[rest] = _filled(total - shares @ alone, alone[rest], weights[rest], most[rest])
        return shares

    even = split(pieces, cores, shares_of, lambda _: busy)
    if overlap is None:
        return even
    even_shares = pieces.by_kind(even.computing) / pieces.by_kind(pieces.lengths - even.lost)
    ratios = overlap.ratios(even.lost)
    weights = np.maximum(pooled(ratios, 1.0), _LEAST_WEIGHT) * np.maximum(even_shares, _LEAST_WEIGHT)
    top = np.maximum(ratios.value, 0) + _STANDARD_ERRORS * ratios.error
    most = np.minimum(_MARGIN * top * np.maximum(even_shares, _LEAST_WEIGHT), 1)
    return split(pieces, cores, shares_of, lambda _: busy)


def _filled(total: float, times: Floats, weights: Floats, most: Floats) -> Floats:
    """Return shares of these times that add up to the total, in proportion to the weights until each is at its most."""
    if not len(times) or total <= 0:
        return np.zeros(len(times))
    # The total is piecewise linear in the factor on the weights, with a corner where each share reaches its most.
    corners = np.append(0, np.sort(most / weights))
    totals = np.minimum(corners[:, None] * weights, most) @ times
    return np.minimum(np.interp(total, totals, corners) * weights, most)
