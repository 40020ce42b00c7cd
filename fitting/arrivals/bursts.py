"""Test for correlation at any time scale.

Ranks say whether it is beyond chance, and the dispersion of counts says how large it is.
"""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from qnet.common.errors import Notice
from qnet.common.wording import duration, number
from qnet.fitting.samples import Floats

FEWEST_GAPS = 20  # with fewer, no test is run
CHANCE = 0.002  # about how often each test may raise a false alarm
_NOTABLE_RATIO = 1.5  # of the variance of counts to that of shuffled gaps; a smaller effect is not reported
_NOTABLE_BLOCK_RATIO = 2  # the same, for sums of consecutive times
_FEWEST_WINDOWS = 8  # to take a variance over
_MOST_WINDOWS = 8192  # which bounds the work on a long trace
_RANK_LEVELS = 32
# Counts steadier than this are as good as constant to a queue, whatever their ratio.
_LEAST_DISPERSION = 0.1
# In mean gaps. Levelling a changing rate is never exact, and longer windows would show what it left.
_LONGEST_LEVELLED_WINDOW = 16


def dispersion(gaps: ArrayLike, windows: ArrayLike) -> Floats:
    """Return the index of dispersion of counts, variance over mean, for each window length in the unit of the gaps.

    It is 1 for Poisson arrivals, tends to cv² for independent gaps, and is NaN where two windows do not fit.

    >>> dispersion([1.0] * 100, [10, 80]).tolist()
    [0.0, nan]
    """
    times = np.cumsum(np.asarray(gaps, dtype=float))
    return np.array([_index(times, window) for window in np.atleast_1d(np.asarray(windows, dtype=float))])


def bursts(gaps: Floats, unit: str | None, *, levelled: bool, tied: bool) -> Notice | None:
    """Return a warning if counts vary much more, or much less, than with the same gaps shuffled.

    `levelled` says that a changing rate was taken out of the gaps, and `tied` that zero gaps were.
    """
    clustered, alternating = _beyond_chance(rank_scores(gaps))
    # Spreading ties within their ticks makes regular gaps alternate.
    alternating = alternating and not tied
    if not (clustered or alternating):
        return None
    scales = _scales(min(len(gaps) / _FEWEST_WINDOWS, _LONGEST_LEVELLED_WINDOW if levelled else np.inf))
    windows, ratios = _against_shuffled(gaps, scales)
    aside = ""
    if clustered and ratios.max() < _NOTABLE_RATIO:
        # A few very long gaps swamp the variance in any order, and hide how the others cluster.
        capped = np.minimum(gaps, np.quantile(gaps[gaps > 0], 0.98))
        windows, ratios = _against_shuffled(capped, scales)
        aside = "with the longest 2% of gaps cut short, "
    if clustered and ratios.max() >= _NOTABLE_RATIO:
        at = int(ratios.argmax())
        sign, size, error = "come in bursts", f"{number(ratios[at], 2)} times", "short"
    elif alternating and ratios.min() <= 1 / _NOTABLE_RATIO:
        at = int(ratios.argmin())
        sign, size, error = "are paced", f"only {number(ratios[at], 2)} times", "long"
    else:
        return None
    window = duration(windows[at], unit, 2) + ("" if unit else " time units")
    return Notice(
        "correlated",
        f"Arrivals {sign}: {aside}counts over {window} have {size} the variance that the same gaps give when "
        f"shuffled, so waits from a formula may be far too {error}.",
    )


def slow_correlation_warning(values: Floats) -> Notice | None:
    """Return a warning if long and short times cluster, in words that suit service times as well as gaps."""
    if len(values) < FEWEST_GAPS or not values.any() or not _beyond_chance(rank_scores(values))[0]:
        return None
    deviations = values / values.mean() - 1
    sizes = _scales(len(values) / _FEWEST_WINDOWS)
    ratios = np.array([_block_variance(deviations, size) for size in sizes]) / deviations.var()
    if ratios.max() < _NOTABLE_BLOCK_RATIO:
        return None
    return Notice(
        "correlated",
        f"The samples are not independent: sums of {sizes[ratios.argmax()]:,} in a row have {number(ratios.max(), 2)} "
        "times the variance that chance would give. A law ignores their order, so waits computed from it may be "
        "far off, and the intervals may be too narrow.",
    )


def rank_scores(values: Floats) -> Floats:
    """Return coarse ranks with mean 0 and variance 1, which no long tail can sway. Constant values all score zero."""
    # Rounding keeps gaps that differ only by float error together, in any unit.
    relative = np.round(values / values.mean(), 6)
    ordered = np.sort(relative)
    cuts = np.unique(ordered[np.arange(1, _RANK_LEVELS) * len(values) // _RANK_LEVELS])
    levels = np.searchsorted(cuts, relative)
    counts = np.bincount(levels)
    ranks = (np.cumsum(counts) - counts / 2 - len(values) / 2)[levels]
    return ranks / (ranks.std() or 1)


def _index(times: Floats, window: float) -> float:
    """Return the variance over the mean of the number of arrivals in a window of this length."""
    if not len(times) or not 0 < 2 * window <= times[-1]:
        return np.nan
    fitting = np.floor(times[-1] / window + 1e-9)
    # The offset keeps arrivals that fall on an edge on one side of it, in any unit.
    starts = (np.floor(np.linspace(0, fitting - 1, int(min(fitting, _MOST_WINDOWS))) + 0.5) + 1e-6) * window
    counts = np.searchsorted(times, starts + window) - np.searchsorted(times, starts)
    return float(counts.var(ddof=1) / counts.mean()) if counts.any() else 0.0


def _against_shuffled(gaps: Floats, scales: Floats) -> tuple[Floats, Floats]:
    """Return windows of `scales` mean gaps, and for each the recorded dispersion over that of shuffled copies."""
    generator = np.random.default_rng(0)
    windows = scales * gaps.mean()
    copies = min(max(2_000_000 // len(gaps), 2), 10)
    shuffled = np.mean([dispersion(generator.permutation(gaps), windows) for _ in range(copies)], axis=0)
    return windows, np.maximum(dispersion(gaps, windows), _LEAST_DISPERSION) / np.maximum(shuffled, _LEAST_DISPERSION)


def _scales(longest: float) -> Floats:
    """Return 2, 4, 16, 64 and so on, up to `longest`."""
    return np.array([2] + [4**power for power in range(1, 20) if 4**power <= longest])


def _block_variance(centred: Floats, size: int) -> float:
    """Return the variance of sums of `size` values in a row, divided by `size`."""
    sums = np.add.reduceat(centred[: len(centred) // size * size], np.arange(len(centred) // size) * size)
    return float(sums.var(ddof=1)) / size


def _beyond_chance(scores: Floats) -> tuple[bool, bool]:
    """Return whether sums of neighbouring ranks vary more than in a random order at some scale, and whether less.

    The variance of block sums is tested against chi-squared, and the lag-1 product against the normal distribution.
    Each threshold is divided by the number of tests (Bonferroni).
    """
    if not scores.any():
        return False, False
    n = len(scores)
    sizes = _scales(n / _FEWEST_WINDOWS)[1:]
    freedom = n // sizes - 1
    variances = np.array([_block_variance(scores, size) for size in sizes])
    block_tails = scipy.special.chdtrc(freedom, freedom * variances)
    lag1_tail = scipy.special.ndtr(-(scores[:-1] @ scores[1:] + 1) / np.sqrt(n))
    tails = np.append(block_tails, lag1_tail)
    clustered = tails.min() < 2 * CHANCE / len(tails)
    alternating = 1 - tails.max() < CHANCE / 2 / len(tails)
    return bool(clustered), bool(alternating)
