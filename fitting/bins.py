"""Keep samples in log-spaced bins that merge across chunks, each with its count, sum and sum of logarithms.

These three are all that a gamma density needs of the samples in a bin, so a few hundred bins can stand for millions.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qnet.fitting.samples import Floats

FINE = 2**14  # the most bins that are kept
_FINEST_WIDTH = 2.0**-26  # in the logarithm of the time
# An arbitrary offset, so that no round multiple of the anchor lies on an edge, where rounding would pick its bin.
_OFFSET = 0.3183098861837907


@dataclass(frozen=True, eq=False)
class Bins:
    """The occupied bins of the positive samples, in order. Times are multiples of `anchor`, so no unit matters."""

    anchor: float
    doublings: int  # of the finest width
    keys: Floats
    counts: Floats
    sums: Floats
    log_sums: Floats

    @classmethod
    def of(cls, times: Floats, counts: Floats, anchor: float, doublings: int = 0) -> Self:
        """Return the bins of increasing `times`, each seen `counts` times, with at least `doublings`.

        Zeros are left out.
        """
        first = np.searchsorted(times, anchor * 1e-300, side="right")
        relative, weights = times[first:] / anchor, counts[first:].astype(float)
        logs = np.log(relative)
        keys = np.floor((logs + _OFFSET) / _FINEST_WIDTH).astype(np.int64) >> doublings
        return cls(anchor, doublings, keys, weights, weights * relative, weights * logs).coarsened(FINE)

    def merged(self, other: Self) -> Self:
        """Return the bins of both sets of samples, which must share their anchor."""
        doublings = max(self.doublings, other.doublings)
        keys = np.concatenate([bins.keys >> (doublings - bins.doublings) for bins in (self, other)])
        order = np.argsort(keys, kind="stable")
        columns = (np.concatenate(pair)[order] for pair in zip(self._columns(), other._columns(), strict=True))
        return type(self)(self.anchor, doublings, keys[order], *columns).coarsened(FINE)

    def coarsened(self, most: int) -> Self:
        """Return the same samples, with the width of a bin doubled until at most `most` are occupied."""
        if not len(self.keys):
            return self
        keys, doublings = self.keys, self.doublings
        while np.count_nonzero(parted := keys[1:] != keys[:-1]) >= most:
            keys, doublings = keys >> 1, doublings + 1
        starts = np.flatnonzero(np.append(True, parted))
        columns = (np.add.reduceat(column, starts) for column in self._columns())
        return type(self)(self.anchor, doublings, keys[starts], *columns)

    def _columns(self) -> tuple[Floats, Floats, Floats]:
        return self.counts, self.sums, self.log_sums
