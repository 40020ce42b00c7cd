"""What a log itself shows of sharing: whether a piece takes longer when other requests arrive near it.

The number of requests that overlap a piece says little, since a long piece overlaps more in any system. The number that
*arrive* in a fixed window does not depend on the piece, so it serves as an instrumental variable (Angrist and Pischke,
Mostly Harmless Econometrics, 2009, chapter 4). It is counted against the rate over a longer window, so that a slow hour
that is also a busy one proves nothing.
"""

from typing import NamedTuple

import numpy as np

from qnet.discovery.sharing.pieces import Pieces
from qnet.fitting.samples import Floats, Mask

_LONGER = 25  # the longer window, as a multiple of the near one
_BATCHES = 50  # of neighbouring pieces, whose spread gives a standard error that allows for their dependence
_FEWEST = 30  # pieces of a kind, for its spread to be known
_LEAST_VARIANCE = 1e-4  # on the logarithmic scale, which keeps the weight of a constant time finite
_BEYOND_CHANCE = 4.0  # standard errors; a log with no slowdown gets this far about once in 10,000
_ALL_BUT_STRAYS = 0.998  # a few jobs may overtake any queue, as those that are refused or answered from a cache do


class Estimate(NamedTuple):
    """A value and its standard error, which is infinite if the log says nothing."""

    value: Floats
    error: Floats


class Overlap:
    """The arrivals around each piece. `arrivals` are those of all requests, in order, and `stay` is their mean time.

    Lengths are compared on a logarithmic scale, so that a few very long pieces do not drown the evidence of the rest.
    """

    def __init__(self, pieces: Pieces, arrivals: Floats, stay: float) -> None:
        self.pieces, self._arrivals, self._stay = pieces, arrivals, stay
        self._counts = pieces.by_kind(np.ones(len(pieces.kind)))
        means = pieces.by_kind(pieces.lengths) / self._counts
        self._means = means[pieces.kind]
        self._excess = self._centred(self._scaled(pieces.lengths))
        variances = pieces.by_kind(self._excess**2) / self._counts + _LEAST_VARIANCE
        # A kind counts by its length too, since a real scheduler lets a very short piece finish undisturbed.
        self._weights = np.where(self._counts >= _FEWEST, means / np.sqrt(variances), 0)
        self._nearby = self._surplus()

    def shows_sharing(self) -> bool:
        """Return whether pieces are clearly longer when others arrive nearby, even those that cannot have queued."""
        unqueued = self.pieces.take(_cannot_have_queued(self.pieces))
        if not len(unqueued.kind):
            return False
        own = Overlap(unqueued, self._arrivals, self._stay)
        terms = own._excess * own._nearby * own._weights[unqueued.kind]
        return float(terms.sum()) > _BEYOND_CHANCE * _error_of_sum(terms)

    def ratios(self, lost: Floats) -> Estimate:
        """Return, for each kind, how much its pieces lengthen with nearby arrivals, over how much `lost` does."""
        by_kind = self.pieces.by_kind
        expected, found = by_kind(self._added(lost) * self._nearby), by_kind(self._excess * self._nearby)
        noise = np.sqrt(by_kind((self._excess**2 + _LEAST_VARIANCE) * self._nearby**2))
        is_known = (expected > 0) & (self._counts >= _FEWEST)
        expected = np.where(is_known, expected, 1)
        return Estimate(np.where(is_known, found / expected, 1), np.where(is_known, noise / expected, np.inf))

    def ratio(self, lost: Floats) -> tuple[float, float]:
        """Return how much all pieces lengthen with nearby arrivals, over how much `lost` does, with its error."""
        added = self._added(lost)
        slopes = np.maximum(self.pieces.by_kind(added * self._nearby), 0) / self._counts
        weighted = self._nearby * (slopes * self._weights)[self.pieces.kind]
        expected = float(added @ weighted)
        if not expected > 0:
            return 1.0, np.inf
        return float(self._excess @ weighted) / expected, _error_of_sum(self._excess * weighted) / expected

    def _scaled(self, lengths: Floats) -> Floats:
        """Return lengths on the scale on which they are compared. Half the mean keeps the shortest from dominating."""
        return np.log(lengths + self._means / 2)

    def _added(self, lost: Floats) -> Floats:
        """Return what these lost times add to the pieces, on the logarithmic scale of `_scaled`."""
        return self._scaled(self.pieces.lengths) - self._scaled(self.pieces.lengths - lost)

    def _centred(self, values: Floats) -> Floats:
        """Return each piece's value less the mean of its kind."""
        return values - (self.pieces.by_kind(values) / self._counts)[self.pieces.kind]

    def _surplus(self) -> Floats:
        """Return how many more requests than usual arrive from one mean stay before each piece until its usual end."""
        before, after, reach = self._stay, self._means, _LONGER * self._stay
        share_of_longer = (before + after) / (before + after + 2 * reach)
        in_longer = self._others(before + reach, after + reach)
        return self._centred(self._others(before, after) - share_of_longer * in_longer)

    def _others(self, before: float, after: Floats) -> Floats:
        """Return how many other requests arrive in a window around each piece's beginning."""
        first, last = self.pieces.begins - before, self.pieces.begins + after
        count = np.searchsorted(self._arrivals, last, "right") - np.searchsorted(self._arrivals, first, "right")
        return count - ((first < self.pieces.arrived) & (self.pieces.arrived <= last))


def _cannot_have_queued(pieces: Pieces) -> Mask:
    """Return the pieces whose time surely holds no wait for a server, whatever the number of servers is.

    A job that ends before k earlier ones shows that there are more than k servers. So one that finds no more than k
    present has not waited. The overhead of a call may always hold a wait.
    """
    is_sure = np.zeros(len(pieces.kind), bool)
    for station in np.unique(pieces.station).tolist():
        rows = np.flatnonzero((pieces.station == station) & ~pieces.is_overhead)
        if len(rows):
            begins, order = pieces.begins[rows], np.arange(len(rows))
            ends = begins + pieces.lengths[rows]
            by_end = np.argsort(ends, kind="stable")
            overtaken = np.quantile(by_end - order, _ALL_BUT_STRAYS, method="lower")
            is_sure[rows] = order - np.searchsorted(ends[by_end], begins, "right") <= overtaken
    return is_sure


def _error_of_sum(terms: Floats) -> float:
    """Return the standard error of a sum of terms in order of time, by batch means."""
    sums = np.array([batch.sum() for batch in np.array_split(terms, _BATCHES)])
    return float(sums.std(ddof=1)) * _BATCHES**0.5


def pooled(estimates: Estimate, usual: Floats | float) -> Floats:
    """Return the estimates drawn towards their `usual` value, the more so the less sure they are.

    Before the evidence, each is taken to be within about the usual value's own size of it.
    """
    trust = usual**2 / (usual**2 + estimates.error**2 + 1e-300)
    return np.maximum(usual + trust * (estimates.value - usual), 0)
