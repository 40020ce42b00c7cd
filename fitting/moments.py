"""Measure samples before any distribution is fitted: their moments, the uncertainty, and signs that they mislead.

Every function takes finite, non-negative values that are not all zero, and is linear in their number. All work on
deviations relative to the mean, so that no result depends on the unit of time.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from qnet.common.errors import Notice
from qnet.common.wording import number, percent
from qnet.fitting.samples import Floats

Interval = tuple[float, float]

FEWEST_FOR_INTERVALS = 10  # samples
MOST_DOMINANT = 10  # the most samples that count as "a few" that carry m2
# Batches must be many enough to take a variance over, and long enough to hold correlation within them.
_FEWEST_BATCHES, _MOST_BATCHES = 10, 30
# A lag-1 correlation is reported if it is above the first, and above the second in standard errors.
_NOTABLE_LAG1 = 0.1
_LAG1_ERRORS = 3.3  # which chance passes about once in a thousand times
_NOTABLE_INFLATION = 3  # of the variance of batch means, over that for independent samples
# Below this cv², samples differ only by the rounding of floats.
_ROUNDING = 1e-24
# Below this cv², the order of the samples cannot matter to a queue.
_NEARLY_CONSTANT = 1e-9


class Moments(NamedTuple):
    """The count and the moments of some samples, which are all that a fit by moments needs."""

    n: int
    mean: float
    cv2: float
    relative_third: float  # E[X³] / mean³

    @property
    def m2(self) -> float:
        """The mean of the squares."""
        return self.mean**2 * (1 + self.cv2)


class Evidence(NamedTuple):
    """The precision with which `n` samples pin down a distribution.

    It holds 95% intervals for the mean and for 1 + cv², as factors on the estimates.
    """

    n: int
    mean: Interval
    variability: Interval

    @classmethod
    def of(cls, moments: Moments, intervals: tuple[Interval, Interval] | None) -> "Evidence":
        """Turn intervals for the mean and cv² into factors.

        With no intervals, the samples are too few to show their own spread, and are taken to vary at least as
        exponential times do.
        """
        n, mean, cv2, _ = moments
        if intervals is None:
            factor = math.exp(2 * math.sqrt(max(cv2, 1) / n))
            return cls(n, (1 / factor, factor), (1 / factor, factor))
        (low, high), (least, most) = intervals
        return cls(n, (low / mean, high / mean), ((1 + least) / (1 + cv2), (1 + most) / (1 + cv2)))


@dataclass(eq=False)
class Variation:
    """The variation of a trace, held as the mean deviation and mean squared deviation of each block of consecutive
    samples.
    """

    moments: Moments
    lag1: float | None
    deviations: Floats
    squares: Floats
    block_size: int

    def intervals(self) -> tuple[Interval, Interval] | None:
        """Return 95% intervals for the mean and for cv², or None if samples are too few.

        See docs/methods/fitting.md.
        """
        n, mean, cv2, _ = self.moments
        if n < FEWEST_FOR_INTERVALS:
            return None
        if cv2 == 0:
            return (mean, mean), (0.0, 0.0)
        # For some two-valued samples cv² has no first-order error, but one of order 1/n remains.
        return _interval(mean, self.deviations), _interval(cv2, self.squares / cv2 - 1 - 2 * self.deviations, 1 / n)

    def evidence(self) -> Evidence:
        """Return the intervals as factors, the form in which a distribution remembers them."""
        return Evidence.of(self.moments, self.intervals())

    def m2_half_width(self) -> float:
        """Return the symmetric 95% half-width of m2, as a fraction of it."""
        n, _, cv2, _ = self.moments
        if n < 2:
            return math.inf
        return math.prod(_error_and_quantile(self.squares + 2 * self.deviations - cv2)) / (1 + cv2)

    def correlation_warning(self) -> Notice | None:
        """Return a warning if neighbours are correlated, or if the mean drifts more than chance allows."""
        n, _, cv2, _ = self.moments
        if self.lag1 is None or cv2 < _NEARLY_CONSTANT:
            return None
        inflation = _batch_variance(self.deviations) * self.block_size / cv2
        if abs(self.lag1) > max(_NOTABLE_LAG1, _LAG1_ERRORS / math.sqrt(n)):
            sign = f"each is correlated with the next (lag-1 correlation {number(self.lag1)})"
        elif inflation > _NOTABLE_INFLATION:
            sign = f"their mean drifts, with {number(inflation)} times the variance that chance would give"
        else:
            return None
        return Notice(
            "correlated",
            f"The samples are not independent: {sign}. A law ignores their order, so waits computed from it may be "
            "far off, and the intervals may be too narrow. If the load changed, fit each steady period by itself.",
        )


class Spread(Variation):
    """The variation of samples that are all in memory, where each is a block by itself."""

    def __init__(self, values: Floats) -> None:
        deviations = _deviations(values)
        squares = deviations**2
        n = len(values)
        cv2 = float(squares.mean())
        mean = float(values.mean() if cv2 else values[0])
        relative_third = 1 + 3 * cv2 + dot(squares, deviations) / n
        moments = Moments(n, mean, cv2, relative_third)
        lag1 = dot(deviations[:-1], deviations[1:]) / (n * cv2) if n >= 3 and cv2 else None
        super().__init__(moments, lag1, deviations, squares, block_size=1)


def correlation_warning(values: Floats) -> Notice | None:
    """Return a warning if neighbouring values are correlated, or if their mean drifts."""
    return Spread(values).correlation_warning()


def relative_half_width(values: Floats) -> float:
    """Return the symmetric 95% half-width of the mean, as a fraction of it. It is infinite for a single sample."""
    return math.prod(_error_and_quantile(_deviations(values))) if len(values) > 1 else math.inf


def dominance_warning(values: Floats) -> Notice | None:
    """Return a warning if over half of m2 comes from the largest 2% of the samples, counting at most ten."""
    few = min(len(values), MOST_DOMINANT)
    squares = (values / values.max()) ** 2
    return dominance_notice(np.partition(squares, -few)[-few:] / squares.sum(), len(values))


def dominance_notice(largest_shares: Floats, n: int) -> Notice | None:
    """Return a warning if a few of `n` samples carry over half of m2, given the shares of the largest."""
    if n < 5:
        return None
    shares = np.cumsum(np.sort(largest_shares)[::-1][: min(max(n // 50, 1), MOST_DOMINANT)])
    count = int(np.searchsorted(shares, 0.5 + 1e-9)) + 1
    if count > len(shares):
        return None
    subject = "The largest" if count == 1 else f"The {count} largest"
    return Notice(
        "few-carry-m2",
        f"{subject} of {n:,} samples {'carries' if count == 1 else 'carry'} {percent(shares[count - 1])} "
        "of m2, so cv² and any wait computed from it may be far off, even beyond the interval. "
        "Check that the largest times are real, and record a longer trace.",
    )


def _deviations(values: Floats) -> Floats:
    """Return each value over the mean, less 1. Deviations that are only rounding come back as zeros."""
    deviations = values / values.mean() - 1
    return deviations if _mean_square(deviations) > _ROUNDING else np.zeros(len(values))


def _mean_square(values: Floats) -> float:
    return dot(values, values) / len(values)


def dot(first: Floats, second: Floats) -> float:
    """Return the dot product. Unlike `@`, this starts no threads, which cost more than they save on a busy machine."""
    return float(np.einsum("i,i", first, second))


def _batch_count(n: int) -> int:
    return min(max(n // 10, _FEWEST_BATCHES), _MOST_BATCHES, n)


def _batch_variance(centred: Floats) -> float:
    """Return n times the variance of the mean, by the method of batch means, which allows for correlation."""
    n, batches = len(centred), _batch_count(len(centred))
    sums = np.add.reduceat(centred, np.arange(batches) * n // batches)
    return float(sums @ sums) / n * batches / (batches - 1)


def _error_and_quantile(centred: Floats) -> tuple[float, float]:
    """Return the standard error of a mean, never less than for independent samples, and Student's 97.5% point."""
    n = len(centred)
    variance = max(_mean_square(centred) * n / (n - 1), _batch_variance(centred))
    return math.sqrt(variance / n), float(scipy.special.stdtrit(_batch_count(n) - 1, 0.975))


def _interval(estimate: float, influence: Floats, least_error: float = 0.0) -> Interval:
    """Return a 95% interval for a positive estimate whose logarithm errs by the mean of `influence`.

    Each end is the wider of Student's and of Hall's, which corrects for skew: a sample that
    misses the rare large times has both a low mean and a low standard error.
    """
    error, quantile = _error_and_quantile(influence)
    if error <= least_error:
        return estimate * math.exp(-quantile * least_error), estimate * math.exp(quantile * least_error)
    skew = dot(influence**2, influence) / dot(influence, influence) ** 1.5

    def corrected(point: float) -> float:
        # Equal to 3·(root - 1) / skew, without its cancellation near zero skew.
        root = math.cbrt(1 + skew * (point - skew / 6))
        return 3 * (point - skew / 6) / (root**2 + root + 1)

    below, above = max(quantile, corrected(quantile)), max(quantile, -corrected(-quantile))
    return estimate * math.exp(-below * error), estimate * math.exp(above * error)
