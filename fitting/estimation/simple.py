"""Fit distributions of one or two parameters, by moments or by maximum likelihood. All start at zero."""

import math

import numpy as np
import scipy

from qnet.common.errors import InputError
from qnet.fitting.estimation.points import Points
from qnet.fitting.laws import Erlang, Gamma, Law, Lognormal, Weibull
from qnet.fitting.laws.base import LARGEST_CV2
from qnet.fitting.laws.gamma import MOST_STAGES
from qnet.fitting.samples import Floats

# Keeps a tie on the same side in every unit of time.
ROUNDING = 1e-9


class OutOfReach(InputError):
    """The family has no distribution anywhere near these samples."""


def nearest_erlang(mean: float, cv2: float) -> Law:
    """Return the Erlang distribution whose k is nearest to 1/cv²."""
    return Erlang(max(math.floor(1 / cv2 + 0.5 + ROUNDING), 1), mean)


def likeliest_erlang(mean: float, points: Points) -> Law:
    """Return the likeliest Erlang distribution.

    The likelihood is concave in k, so k is one of the whole numbers beside gamma's shape.
    """
    gap = _log_gap(points)
    below = min(max(math.floor(_gamma_shape(gap)), 1), MOST_STAGES - 1)
    gain = (below + 1) * math.log1p(1 / below) - 1 - gap
    return Erlang(below + 1 if gain > 0 else below, mean)


def likeliest_gamma(mean: float, points: Points) -> Law:
    """Return the likeliest gamma distribution, whose shape k solves log k - digamma(k) = log(mean) - mean(log x)."""
    return Gamma(mean, 1 / _gamma_shape(_log_gap(points)))


def likeliest_lognormal(mean: float, points: Points) -> Law:
    """Return the likeliest lognormal distribution, whose logarithm has the mean and variance of the samples'."""
    centre, variance = _log_moments(points)
    cv2 = _cv2(variance, "lognormal")
    return Lognormal(mean * math.exp(centre + variance / 2), cv2)


def likeliest_weibull(mean: float, points: Points) -> Law:
    """Return the likeliest Weibull distribution, whose shape k solves sum(x^k log x) / sum(x^k) - 1/k = mean(log x)."""
    centre, variance = _log_moments(points)
    logs = points.logs - points.logs.max()

    def slope(shape: float) -> float:
        weights = points.shares * np.exp(shape * logs)
        return float(np.sum(weights * (points.logs - centre)) / weights.sum()) - 1 / shape

    low = 0.5 / (points.logs.max() - centre)
    high = low + 2 / math.sqrt(variance)
    while slope(high) < 0:
        high *= 4
    shape = scipy.optimize.brentq(slope, low, high, rtol=1e-12)
    cv2 = _cv2(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape), "weibull")
    log_scale = points.logs.max() + math.log(np.sum(points.shares * np.exp(shape * logs))) / shape
    return Weibull(mean * math.exp(log_scale + math.lgamma(1 + 1 / shape)), cv2)


def rough_gamma_shape(gap: Floats) -> Floats:
    """Return gamma's likeliest shape to within 1.5%, where `gap` is log(mean) - mean(log x)."""
    return (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)


def _gamma_shape(gap: float) -> float:
    """Return gamma's likeliest shape, where `gap` is log(mean) - mean(log x)."""
    shape = float(rough_gamma_shape(np.array(gap)))
    # Newton's steps in 1/shape. For a large shape the first guess is already closer than their rounding.
    for _ in range(4 if shape < 1e4 else 0):
        miss = math.log(shape) - scipy.special.digamma(shape) - gap
        shape = 1 / (1 / shape + miss / (shape - shape**2 * scipy.special.zeta(2, shape)))
    return float(shape)


def _log_gap(points: Points) -> float:
    """Return log(mean) - mean(log x). Raises `OutOfReach` unless it is positive."""
    gap = math.log(np.sum(points.shares * points.means)) - float(np.sum(points.shares * points.logs))
    if gap <= 0:
        raise OutOfReach("The samples differ too little for a likelihood fit. Use the estimator moments.")
    return gap


def _log_moments(points: Points) -> tuple[float, float]:
    """Return the mean and the variance of the samples' logarithms."""
    centre = float(np.sum(points.shares * points.logs))
    return centre, float(np.sum(points.shares * (points.logs - centre) ** 2))


def _cv2(log_relative_m2: float, family: str) -> float:
    """Return cv² from log(m2 / mean²). Raises `OutOfReach` if no distribution may have it."""
    if not 1 / LARGEST_CV2 < log_relative_m2 < math.log(LARGEST_CV2):
        raise OutOfReach(
            f"The likeliest {family} law has a cv² outside {1 / LARGEST_CV2:g} to {LARGEST_CV2:g}. "
            "Choose another family, or the estimator moments."
        )
    return math.expm1(log_relative_m2)
