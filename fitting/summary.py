"""Summarise all that a fit needs to know of the samples, whether they are held or were streamed."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice
from qnet.fitting.bins import Bins
from qnet.fitting.laws.base import LONGEST_TIME, checked_time
from qnet.fitting.moments import MOST_DOMINANT, Interval, Moments, Spread, Variation, dominance_notice
from qnet.fitting.samples import Floats

QUANTILES = {"min": 0, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "p95": 0.95, "p99": 0.99, "max": 1}


@dataclass(frozen=True, eq=False)
class Summary:
    """All that a fit needs to know of the samples.

    `times` increase, and each was seen `counts` times. If `binned`, they are the means of bins.
    """

    moments: Moments
    lag1: float | None
    intervals: tuple[Interval, Interval] | None
    m2_half_width: float  # as a fraction of m2
    dominance: Notice | None
    correlation: Notice | None
    times: Floats
    counts: Floats
    extremes: Interval
    bins: Bins
    binned: bool = False

    @classmethod
    def of(cls, variation: Variation, largest: Floats, **distribution: Any) -> "Summary":
        """Build a summary. `largest` holds the few largest samples, and `distribution` the fields from `times` on."""
        moments = variation.moments
        return cls(
            moments=moments,
            lag1=variation.lag1,
            intervals=variation.intervals(),
            m2_half_width=variation.m2_half_width(),
            dominance=dominance_notice(largest**2 / (moments.n * moments.m2), moments.n),
            correlation=variation.correlation_warning(),
            **distribution,
        )

    @property
    def zeros(self) -> int:
        """The number of samples that are zero."""
        return int(self.counts[0]) if self.times[0] == 0 else 0

    @property
    def resolution(self) -> float:
        """The time below which a sample is taken to be recorded as zero: half the smallest positive one."""
        return max(float(self.times[1 if self.zeros else 0]) / 2, math.ulp(0))

    def weighted(self, times: Floats, counts: Floats) -> "Summary":
        """Return the exact summary of counted times, given this one of a sample of them.

        Counts have no order, so it has no correlation.
        """
        times, which = np.unique(times, return_inverse=True)
        counts = np.bincount(which, counts)
        n = int(counts.sum())
        mean = float(counts @ times / counts.sum())
        cv2 = float(counts @ (times / mean - 1) ** 2 / n)
        relative_third = float(counts @ (times / mean) ** 3 / n)
        moments = Moments(n, mean, cv2, relative_third)
        exact: dict[str, Any] = {"times": times, "counts": counts, "bins": Bins.of(times, counts, mean)}
        extremes = float(times[0]), float(times[-1])
        return replace(self, moments=moments, lag1=None, correlation=None, extremes=extremes, **exact)

    def quantiles(self) -> dict[str, float]:
        """Return the quantiles named in `QUANTILES`, interpolated linearly."""
        ranks = np.array(list(QUANTILES.values())) * (self.moments.n - 1)
        low, high = self.times[np.searchsorted(np.cumsum(self.counts), [np.floor(ranks), np.ceil(ranks)], "right")]
        found = low + (high - low) * (ranks % 1)
        found[[0, -1]] = self.extremes
        return dict(zip(QUANTILES, found.tolist(), strict=True))


def summarize(values: Floats, place: str) -> Summary:
    """Summarise samples that are all in memory. `place` names them in messages."""
    if len(values) == 0:
        raise InputError(f"There is no time in {place}. Give at least one.")
    times, counts = np.unique(values, return_counts=True)
    check_longest(float(times[-1]), place)
    check_mean(float(values.mean()), place)
    spread = Spread(values)
    extremes = float(times[0]), float(times[-1])
    bins = Bins.of(times, counts, spread.moments.mean)
    return Summary.of(spread, largest_few(times, counts), times=times, counts=counts, extremes=extremes, bins=bins)


def largest_few(times: Floats, counts: Floats) -> Floats:
    """Return enough of the largest samples to tell whether a few carry m2."""
    return np.repeat(times[-MOST_DOMINANT:], np.minimum(counts[-MOST_DOMINANT:], MOST_DOMINANT).astype(int))


def check_longest(longest: float, place: str) -> None:
    """Refuse a time so long that its powers would overflow."""
    if longest > LONGEST_TIME:
        raise InputError(f"A time in {place} is {longest:g}, above {LONGEST_TIME:g}. Correct it or leave it out.")


def check_mean(mean: float, place: str) -> None:
    """Refuse samples whose mean no distribution can have."""
    if mean == 0:
        raise InputError(f"Every time in {place} is zero. Choose another column, or record with a finer clock.")
    checked_time(mean, f"The mean of {place}")
