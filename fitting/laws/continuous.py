"""Define the continuous distributions that are not phase-type: lognormal, Weibull and uniform."""

import math
from typing import Any

import numpy as np
import scipy

from qnet.common.errors import InputError
from qnet.fitting.laws.base import Law, checked_cv2, checked_time
from qnet.fitting.samples import Floats


class _ByMeanAndCv2(Law):
    """A family in which the mean and cv² fix the distribution."""

    def __init__(self, mean: float, cv2: float) -> None:
        super().__init__(checked_time(mean, "mean"), checked_cv2(cv2))

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "mean": self._mean, "cv2": self._cv2}


class Lognormal(_ByMeanAndCv2):
    """A time whose logarithm is normal.

    Parameters
    ----------
    mean
        The mean of the time itself, and not of its logarithm.
    cv2
        The variance over the mean squared.

    Examples
    --------
    >>> import qnet
    >>> qnet.Lognormal(mean=2, cv2=3).moment(2)
    16.0
    """

    name = "lognormal"

    def __init__(self, mean: float, cv2: float) -> None:
        super().__init__(mean, cv2)
        self._shape = math.sqrt(math.log1p(cv2))  # the deviation of the logarithm
        self._scale = mean / math.sqrt(1 + cv2)  # the median

    def moment(self, order: int) -> float:
        return self._mean**order * (1 + self._cv2) ** (order * (order - 1) / 2)

    def _score(self, x: Floats) -> Floats:
        """Return the standard normal score of log x."""
        return np.log(x / self._scale) / self._shape

    def _logpdf(self, x: Floats) -> Floats:
        return np.where(x > 0, -(self._score(x) ** 2) / 2 - np.log(x * self._shape * math.sqrt(2 * math.pi)), -np.inf)

    def _cdf(self, x: Floats) -> Floats:
        return scipy.special.ndtr(self._score(x))

    def _sf(self, x: Floats) -> Floats:
        return scipy.special.ndtr(-self._score(x))

    def _ppf(self, q: Floats) -> Floats:
        return self._scale * np.exp(self._shape * scipy.special.ndtri(q))

    def _excess(self, x: Floats) -> Floats:
        return self._mean * scipy.special.ndtr(self._shape - self._score(x)) - x * self._sf(x)


class Weibull(_ByMeanAndCv2):
    """The Weibull distribution, starting at zero.

    Parameters
    ----------
    mean
        The mean time.
    cv2
        The variance over the mean squared.

    Examples
    --------
    >>> import qnet
    >>> qnet.Weibull(mean=2, cv2=0.25).std()
    1.0
    """

    name = "weibull"

    def __init__(self, mean: float, cv2: float) -> None:
        super().__init__(mean, cv2)

        def mismatch(inverse_shape: float) -> float:
            first, second = scipy.special.gammaln([1 + inverse_shape, 1 + 2 * inverse_shape])
            return second - 2 * first - math.log1p(cv2)

        self._shape = 1 / scipy.optimize.brentq(mismatch, 1e-7, 30, xtol=1e-18)
        self._scale = mean / math.gamma(1 + 1 / self._shape)

    def moment(self, order: int) -> float:
        return self._scale**order * float(scipy.special.gamma(1 + order / self._shape))

    def _hazard(self, x: Floats) -> Floats:
        """Return the cumulative hazard, -log P(X > x)."""
        return (x / self._scale) ** self._shape

    def _logpdf(self, x: Floats) -> Floats:
        power = scipy.special.xlogy(self._shape - 1, x / self._scale)
        return math.log(self._shape / self._scale) + power - self._hazard(x)

    def _cdf(self, x: Floats) -> Floats:
        return -np.expm1(-self._hazard(x))

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-self._hazard(x))

    def _ppf(self, q: Floats) -> Floats:
        return self._scale * (-np.log1p(-q)) ** (1 / self._shape)

    def _excess(self, x: Floats) -> Floats:
        return self._mean * scipy.special.gammaincc(1 + 1 / self._shape, self._hazard(x)) - x * self._sf(x)


class Uniform(Law):
    """A time that is equally likely anywhere in a range.

    Parameters
    ----------
    low
        The shortest time, zero or more.
    high
        The longest time.

    Examples
    --------
    >>> import qnet
    >>> qnet.Uniform(low=1, high=3).mean()
    2.0
    """

    name = "uniform"

    def __init__(self, low: float, high: float) -> None:
        if not 0 <= low < high:
            raise InputError(f"low is {low:g} and high is {high:g}. Give times with 0 <= low < high.")
        self._low, self._high = float(low), checked_time(high, "high")
        self._width = self._high - self._low
        super().__init__((low + high) / 2, (self._width / (low + high)) ** 2 / 3)

    def moment(self, order: int) -> float:
        return sum(self._low**i * self._high ** (order - i) for i in range(order + 1)) / (order + 1)

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "low": self._low, "high": self._high}

    def _logpdf(self, x: Floats) -> Floats:
        return np.where((self._low <= x) & (x <= self._high), -math.log(self._width), -np.inf)

    def _sf(self, x: Floats) -> Floats:
        return np.clip((self._high - x) / self._width, 0, 1)

    def _ppf(self, q: Floats) -> Floats:
        return self._low + q * self._width

    def _excess(self, x: Floats) -> Floats:
        return self._sf(x) ** 2 * self._width / 2 + np.maximum(self._low - x, 0)
