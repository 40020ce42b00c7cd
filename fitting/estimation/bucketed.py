"""Fit a distribution to a histogram. Each sample adds the chance of its bucket to the likelihood.

See Heitjan, "Inference from grouped continuous data", Statistical Science 4 (1989).
"""

from collections.abc import Iterator

import numpy as np
import scipy

from qnet.common.errors import InputError, Notice
from qnet.common.wording import duration, percent
from qnet.fitting import laws
from qnet.fitting.estimation.likelihood import Likelihood, rank_by_likelihood
from qnet.fitting.estimation.scoring import Candidate, Ranked
from qnet.fitting.samples import Buckets, Floats

_FEWEST_STAND_INS = 20  # for one bucket
_MOST_STAND_INS = 100_000  # for all buckets together
_ROUNDING = 1e-3  # by which a printed sum may lie outside what the buckets allow
# The shape is mostly a guess with fewer buckets than this, or with more than this share in one.
_FEWEST_BUCKETS = 3
_CROWDED = 0.7
_MISFIT = 0.05  # a KS distance that is reported, on top of what chance gives
_LARGEST_STEP = 30  # in log odds, by which the stand-ins may be moved to keep a sum


def fit_buckets(buckets: Buckets, family: str | None = None) -> Ranked:
    """Rank distributions by their likelihood for the buckets.

    If the samples' sum is known, each has their exact mean.
    """
    low, high, counts, total = buckets
    n = int(counts.sum())
    middles = np.where(np.isinf(high), 2 * low, (low + high) / 2)
    if total is not None and not (1 - _ROUNDING) * (counts @ low) <= total <= (1 + _ROUNDING) * (counts @ high):
        raise InputError(
            f"The sum, {total:g}, is not that of times in these buckets. Check that both are of one moment."
        )
    mean = (counts @ middles if total is None else total) / n
    if not mean > 0:
        raise InputError("Every time is zero. Record with finer buckets.")
    high = np.maximum(high, high[high > 0].min() / 100)  # a zero was too short to record
    # The share of samples beyond an edge is known only if the edge is inside no other series' bucket.
    all_edges = np.unique(np.append(low, high))[:2000]
    edges = np.array([edge for edge in all_edges if not ((low < edge) & (edge < high)).any()])
    beyond = (low >= edges[:, None]) @ counts / n

    def log_likelihood(law: laws.Law) -> float:
        return float(counts @ np.log(np.maximum(_sf(law, low) - _sf(law, high), 1e-300)))

    def distance(law: laws.Law) -> float:
        return float(np.abs(_sf(law, edges) - beyond).max())

    return rank_by_likelihood(Likelihood(log_likelihood, distance, n, n, mean, total is not None), family)


def stand_ins(buckets: Buckets, law: laws.Law) -> tuple[Floats, Floats]:
    """Return times that fill each bucket as the distribution would, and how many samples each time stands for.

    If the samples' sum is known, the times keep it.
    """
    low, high, counts, total = buckets
    sizes = np.maximum(np.ceil(counts * min(_MOST_STAND_INS / counts.sum(), 1)), _FEWEST_STAND_INS).astype(int)
    bucket = np.repeat(np.arange(len(sizes)), sizes)
    share = (np.arange(len(bucket)) - (np.cumsum(sizes) - sizes)[bucket] + 0.5) / sizes[bucket]
    weights = (counts / sizes)[bucket]
    first, last = _sf(law, low)[bucket], _sf(law, high)[bucket]
    low, high = low[bucket], high[bucket]
    evenly = low + share * np.where(np.isinf(high), low, high - low)  # where the law has next to no mass
    by_law = law.ppf(1 - np.maximum(first + share * (last - first), 1e-15))
    times = np.clip(np.where(first - last > 1e-12, by_law, evenly), low, high)
    if total is None:
        return times, weights

    def moved(step: float) -> Floats:
        """Return the times with each one's odds of lying high in its bucket multiplied by exp(step)."""
        above = (times - low) * np.exp(step)
        room = np.where(np.isinf(high), 0, high - times)
        return low + np.where(np.isinf(high), above, (times - low + room) * above / (above + room + 1e-300))

    def excess(step: float) -> float:
        return weights @ moved(step) - total

    if excess(-_LARGEST_STEP) < 0 < excess(_LARGEST_STEP):
        step = scipy.optimize.brentq(excess, -_LARGEST_STEP, _LARGEST_STEP)
    else:
        step = -_LARGEST_STEP * np.sign(excess(0))
    return moved(step), weights


def as_sample(times: Floats, weights: Floats) -> Floats:
    """Turn weighted times into equally likely ones with the same mean, in random order.

    Each new time is the mean of an equal share of the sorted weight.
    """
    order = np.argsort(times)
    size = int(min(round(weights.sum()), _MOST_STAND_INS))
    seen = np.append(0, np.cumsum(weights[order]))
    sums = np.append(0, np.cumsum((weights * times)[order]))
    means = np.diff(np.interp(np.linspace(0, seen[-1], size + 1), seen, sums)) * size / seen[-1]
    return np.random.default_rng(0).permutation(np.clip(means, times.min(), times.max()))


def bucket_cautions(
    buckets: Buckets, chosen: Candidate, times: Floats, weights: Floats, unit: str | None
) -> Iterator[Notice]:
    """Yield warnings of what the buckets hide, given the `times` and `weights` that stand in for them."""
    low, high, counts, total = buckets
    if (is_open := np.isinf(high)).any():
        edge = low[is_open].min()
        jobs = counts[is_open].sum() / counts.sum()
        m2 = (weights * times**2) @ (times > edge) / (weights @ times**2)
        known = "Nothing shows how far" if total is None else "Only the sum shows how far"
        message = (
            f"{percent(jobs)} of the times are in the open last bucket, above {duration(edge, unit)}. {known} above "
            f"they lie. The law gives them {percent(round(m2, 2))} of m2, on which waits depend. Add a higher bucket."
        )
        yield Notice("open-bucket", message)
    if len(counts) < _FEWEST_BUCKETS or counts.max() > _CROWDED * counts.sum():
        message = (
            f"One bucket holds {percent(counts.max() / counts.sum())} of the times, so their shape is mostly a guess."
        )
        yield Notice("coarse-buckets", f"{message} Record with finer buckets.")
    elif chosen.ks > _MISFIT + 1.4 / np.sqrt(counts.sum()):
        message = f"No law follows these buckets well: the best is off by {percent(round(chosen.ks, 2))} of the times."
        yield Notice("poor-fit", f"{message} In a model, give the file as a trace, which keeps the buckets' own shape.")


def _sf(law: laws.Law, times: Floats) -> Floats:
    """Return P(X > time), which is zero for an infinite time."""
    return np.where(np.isinf(times), 0, law.sf(np.where(np.isinf(times), 0, times)))
