"""Maximise the likelihood of Erlang mixtures on bins: by EM for many starts at once, and by a final climb for one.

EM is expectation-maximisation, as in Thümmler, Buchholz and Telek, "A novel approach for phase-type fitting with the EM
algorithm" (2006). All the samples of a bin share their odds of each branch, which gives a lower bound on the raw
likelihood. A "position" holds the logarithms of the branches' weights, followed by those of their means.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.estimation.points import Points
from qnet.fitting.estimation.simple import rough_gamma_shape
from qnet.fitting.samples import Floats

_TINY = 1e-300  # keeps a division by an empty branch finite
_RAREST = 1e-15  # the least probability of a branch, which keeps its logarithm finite


class Mixture(NamedTuple):
    """A mixture of Erlang branches: the probability, stages and mean of each, and the mean log-likelihood.

    Times are in units of the samples' mean.
    """

    probs: Floats
    shapes: Floats
    means: Floats
    likelihood: float = -math.inf


def improve(points: Points, starts: Sequence[Mixture], steps: int, most_stages: float | None = None) -> list[Mixture]:
    """Return each start after `steps` of EM, best first.

    With `most_stages`, the shapes move too, and end as whole numbers.
    """
    sizes = np.array([len(start.probs) for start in starts])
    # The branches of all starts lie in one array. `owner` is each branch's start, and `firsts` each start's first.
    owner = np.repeat(np.arange(len(starts)), sizes)
    firsts = np.cumsum(sizes) - sizes
    # Starts with fewer branches are padded with impossible ones.
    slots = np.arange(len(owner)) - firsts[owner], owner
    coefficients = np.zeros((sizes.max(), len(starts), 3))
    coefficients[..., 0] = -1e300
    probs, shapes, means = (np.concatenate([start[field] for start in starts]).astype(float) for field in range(3))
    features = _features(points)
    for step in range(steps):
        coefficients[slots] = _coefficients(probs, shapes, means)
        sums, likelihoods = _expectation(points, features, coefficients)
        shares, logs, totals = sums[slots].T
        probs = np.maximum(shares, _RAREST)
        means = np.maximum(totals / (shares + _TINY), points.tick / 4)
        if most_stages is not None:
            wanted = rough_gamma_shape(np.maximum(np.log(means) - logs / (shares + _TINY), 1e-12))
            # No branch may be narrower than the clock's tick.
            allowed = np.minimum((means / points.tick) ** 2, most_stages)
            shapes = np.maximum(np.minimum(wanted, allowed), 1)
            if step >= steps - 3:  # the last steps settle the other parameters on whole shapes
                shapes = np.round(shapes)
    parts = (slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))
    found = [Mixture(probs[i], shapes[i], means[i], value) for i, value in zip(parts, likelihoods, strict=True)]
    return sorted(found, key=lambda mixture: -mixture.likelihood)


def climb(points: Points, start: Mixture, cv2: float | None = None) -> Mixture | None:
    """Return the nearest peak of the likelihood for these shapes, which EM nears only slowly. Its mean is 1.

    With `cv2`, it is the peak among mixtures that have that cv², or None if none is found.
    """
    features = _features(points)
    shapes = start.shapes
    size = len(shapes)
    # Steps are in rough standard errors, so that rare and common branches move alike.
    stride = 1 / np.sqrt(np.maximum(np.append(start.probs, start.probs * shapes), 1 / points.n))

    def loss(scaled: Floats) -> tuple[float, Floats]:
        """Return the negative log-likelihood and its gradient."""
        probs, means = _unpack(scaled * stride)
        sums, likelihood = _expectation(points, features, _coefficients(probs, shapes, means)[:, None])
        shares, _, totals = sums[:, 0].T
        return -likelihood[0], np.concatenate([probs - shares, shapes * (shares - totals / means)]) * stride

    constraint = {
        "type": "eq",
        "fun": lambda scaled: _misses(scaled * stride, shapes, points.cv2),
        "jac": lambda scaled: _slopes(scaled * stride, shapes) * stride,
    }
    longest = math.log(100 * points.means[-1])
    low, high = np.repeat([[math.log(_RAREST), math.log(points.tick / 4)], [5, longest]], size, axis=1) / stride
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = scipy.optimize.minimize(
            loss,
            np.clip(np.log(np.append(start.probs, start.means)) / stride, low, high),
            jac=True,
            method="SLSQP",
            bounds=list(zip(low, high, strict=True)),
            constraints=[] if cv2 is None else [constraint],
            options={"maxiter": 80, "ftol": min(1e-3 / points.n, 1e-7)},
        )
    position = found.x * stride if cv2 is None else _projected(found.x * stride, shapes, cv2)
    if position is None:
        return None
    probs, means = _unpack(position)
    peak = Mixture(probs, shapes, means, -loss(position / stride)[0])
    best = peak if cv2 is not None or peak.likelihood >= start.likelihood else start
    return best._replace(means=best.means / (best.probs @ best.means))


def _features(points: Points) -> Floats:
    """Return rows of 1, log x and x, with a column for each bin."""
    return np.array([np.ones(len(points.logs)), points.logs, points.means])


def _coefficients(probs: Floats, shapes: Floats, means: Floats) -> Floats:
    """Return the coefficients of 1, log x and x in each branch's weighted log density, which is linear in them."""
    rates = shapes / means
    return np.array([np.log(probs) + shapes * np.log(rates) - scipy.special.gammaln(shapes), shapes - 1, -rates]).T


def _expectation(points: Points, features: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    """Take EM's expectation step for several starts at once.

    Returns, by branch and start, the branch's part of the means of 1, log x and x; and by start, the mean
    log-likelihood.
    """
    odds = coefficients @ features
    top = odds.max(axis=0)
    odds -= top
    # The floor avoids underflow, which is slow.
    np.exp(np.maximum(odds, -200, out=odds), out=odds)
    total = odds.sum(axis=0)
    odds *= points.shares / total
    return odds @ features.T, (np.log(total) + top) @ points.shares


def _unpack(position: Floats) -> tuple[Floats, Floats]:
    """Return the probabilities and the means of the branches at a position."""
    weights, means = np.exp(position).reshape(2, -1)
    return weights / weights.sum(), means


def _misses(position: Floats, shapes: Floats, cv2: float) -> Floats:
    """Return the logarithms of the mixture's mean and m2 over those wanted. Both are zero when it has them."""
    probs, means = _unpack(position)
    return np.log([probs @ means, probs @ (means**2 * (1 + 1 / shapes)) / (1 + cv2)])


def _slopes(position: Floats, shapes: Floats) -> Floats:
    """Return the Jacobian of `_misses` with respect to the position."""
    probs, means = _unpack(position)
    parts = np.array([probs * means, probs * means**2 * (1 + 1 / shapes)])
    parts /= parts.sum(axis=1, keepdims=True)
    return np.concatenate([parts - probs, parts * [[1], [2]]], axis=1)


def _projected(position: Floats, shapes: Floats, cv2: float) -> Floats | None:
    """Return a nearby position with mean 1 and exactly this cv², by Newton's shortest steps, or None if they fail."""
    for _ in range(20):
        misses = _misses(position, shapes, cv2)
        if np.abs(misses).max() < 1e-14:
            return position
        position = position - np.clip(np.linalg.lstsq(_slopes(position, shapes), misses, rcond=None)[0], -1, 1)
    return None
