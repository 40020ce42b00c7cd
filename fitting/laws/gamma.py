"""Define the mixtures of gamma distributions: exponential, Erlang, hyperexponential, hyper-Erlang and gamma itself."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy

from qnet.common.errors import InputError, quote
from qnet.fitting.laws.base import Law, PhaseType, checked_cv2, checked_probabilities, checked_time
from qnet.fitting.samples import Floats

MOST_STAGES = 10**9  # a time with a cv² below the inverse of this counts as constant
_LARGEST_MATRIX = 5000  # phases; a dense generator of this size takes 200 MB


class GammaMixture(Law):
    """A time that is, with probability `probs[i]`, gamma with shape `shapes[i]` and mean `means[i]`."""

    def __init__(self, probs: Sequence[float], shapes: Sequence[float], means: Sequence[float]) -> None:
        self._probs, self._shapes, self._means = tuple(probs), tuple(shapes), tuple(means)
        mean = sum(p * m for p, m in zip(probs, means, strict=True))
        # Variance within branches plus between them: no cancellation, however small cv² is.
        cv2 = sum(p * ((m / mean) ** 2 / k + (m / mean - 1) ** 2) for p, k, m in zip(probs, shapes, means, strict=True))
        super().__init__(mean, cv2)

    def _branches(self) -> Iterator[tuple[float, float, float]]:
        """Yield the probability, shape and scale of each branch that can occur."""
        return ((p, k, m / k) for p, k, m in zip(self._probs, self._shapes, self._means, strict=True) if p > 0)

    def moment(self, order: int) -> float:
        return sum(p * math.prod((k + i) * scale for i in range(order)) for p, k, scale in self._branches())

    @cached_property
    def _phases(self) -> int | None:  # type: ignore[override]
        distinct = {(k, scale) for _, k, scale in self._branches()}
        return int(sum(k for k, _ in distinct)) if all(k == int(k) for k, _ in distinct) else None

    def phase_type(self) -> PhaseType | None:
        if self._phases is None:
            return None
        if self._phases > _LARGEST_MATRIX:
            raise InputError(f"This law has {self._phases:,} phases; its matrix is built up to {_LARGEST_MATRIX:,}.")
        merged: dict[tuple[int, float], float] = {}
        for p, k, scale in self._branches():
            merged[int(k), scale] = merged.get((int(k), scale), 0.0) + p
        initial, generator = np.zeros(self._phases), np.zeros((self._phases, self._phases))
        first = 0
        for (stages, scale), p in merged.items():
            initial[first] = p
            block = slice(first, first + stages)
            generator[block, block] = (np.eye(stages, k=1) - np.eye(stages)) / scale
            first += stages
        return PhaseType(initial, generator)

    def _logpdf(self, x: Floats) -> Floats:
        terms = (
            math.log(p) - math.log(scale) - math.lgamma(k) + scipy.special.xlogy(k - 1, x / scale) - x / scale
            for p, k, scale in self._branches()
        )
        return reduce(np.logaddexp, terms)

    def _cdf(self, x: Floats) -> Floats:
        return np.minimum(sum(p * scipy.special.gammainc(k, x / scale) for p, k, scale in self._branches()), 1)

    def _sf(self, x: Floats) -> Floats:
        return np.minimum(sum(p * scipy.special.gammaincc(k, x / scale) for p, k, scale in self._branches()), 1)

    def _excess(self, x: Floats) -> Floats:
        above = sum(p * k * scale * scipy.special.gammaincc(k + 1, x / scale) for p, k, scale in self._branches())
        return above - x * self._sf(x)

    def _ppf(self, q: Floats) -> Floats:
        quantiles = [scale * scipy.special.gammaincinv(k, q) for _, k, scale in self._branches()]
        if len(quantiles) == 1:
            return quantiles[0]
        # A mixture's quantile lies between those of its branches, so bisect there, on a log scale.
        low, high = np.min(quantiles, axis=0), np.max(quantiles, axis=0)
        for _ in range(60):
            middle = np.sqrt(low) * np.sqrt(high)
            short = np.where(q < 0.5, self._cdf(middle) < q, self._sf(middle) > 1 - q)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        probs, shapes, scales = np.array(list(self._branches())).T
        branch = generator.choice(len(probs), size, p=probs)
        return generator.gamma(shapes[branch], scales[branch])


def branches(law: GammaMixture) -> list[tuple[float, float, float]]:
    """Return the probability, shape and scale of each branch of a mixture."""
    return list(law._branches())


def _checked_stages(k: float) -> int:
    if not (1 <= k <= MOST_STAGES and k == int(k)):
        raise InputError(f"k is {quote(k)}, but it counts stages. Give a whole number from 1 to {MOST_STAGES:,}.")
    return int(k)


class Exponential(GammaMixture):
    """The exponential distribution, which has no memory. As the gaps between arrivals, it makes a Poisson stream.

    Parameters
    ----------
    mean
        The mean time.

    Examples
    --------
    >>> import qnet
    >>> qnet.Exponential(mean=2).moment(2)
    8.0
    """

    name = "exponential"
    _phases = 1

    def __init__(self, mean: float) -> None:
        # Set directly, since a large network builds one for every station.
        self._mean, self._cv2 = checked_time(mean, "mean"), 1.0
        self._probs, self._shapes, self._means = (1.0,), (1,), (self._mean,)

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "mean": self._mean}


class Erlang(GammaMixture):
    """The sum of equal exponential stages. Its cv² is 1/k.

    Parameters
    ----------
    k
        The number of stages.
    mean
        The mean of all the stages together.

    Examples
    --------
    >>> import qnet
    >>> qnet.Erlang(k=4, mean=2).cv2()
    0.25
    """

    name = "erlang"

    def __init__(self, k: int, mean: float) -> None:
        super().__init__([1.0], [_checked_stages(k)], [checked_time(mean, "mean")])

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "k": self._shapes[0], "mean": self._mean}


class Gamma(GammaMixture):
    """The gamma distribution. Its shape is 1/cv².

    Parameters
    ----------
    mean
        The mean time.
    cv2
        The variance over the mean squared.

    Examples
    --------
    >>> import qnet
    >>> qnet.Gamma(mean=2, cv2=0.5).var()
    2.0
    """

    name = "gamma"

    def __init__(self, mean: float, cv2: float) -> None:
        shape = 1 / checked_cv2(cv2)
        whole = math.isclose(shape, round(shape), rel_tol=1e-14)
        super().__init__([1.0], [round(shape) if whole else shape], [checked_time(mean, "mean")])
        self._cv2 = float(cv2)

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "mean": self._mean, "cv2": self._cv2}


class HyperErlang(GammaMixture):
    """One of several Erlang times, chosen at random.

    Parameters
    ----------
    probs
        The chance of each branch. They sum to 1.
    ks
        The number of stages in each branch.
    means
        The mean time of each branch.

    Examples
    --------
    >>> import qnet
    >>> qnet.HyperErlang(probs=[0.5, 0.5], ks=[2, 3], means=[1, 3]).mean()
    2.0
    """

    name = "hypererlang"

    def __init__(self, probs: Sequence[float], ks: Sequence[int], means: Sequence[float]) -> None:
        if len(ks) != len(means):
            raise InputError(f"ks has {len(ks)} entries and means has {len(means)}. Give one k for each mean.")
        weights = checked_probabilities(probs, len(means)).tolist()
        super().__init__(weights, [_checked_stages(k) for k in ks], [checked_time(m, "a mean") for m in means])

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "probs": list(self._probs), "ks": list(self._shapes), "means": list(self._means)}


class Hyperexponential(HyperErlang):
    """One of several exponential times, chosen at random. Its cv² is at least 1.

    Parameters
    ----------
    probs
        The chance of each branch. They sum to 1.
    means
        The mean time of each branch.

    Examples
    --------
    >>> import qnet
    >>> qnet.Hyperexponential(probs=[0.5, 0.5], means=[1, 3]).moment(2)
    10.0
    """

    name = "hyperexponential"

    def __init__(self, probs: Sequence[float], means: Sequence[float]) -> None:
        super().__init__(probs, [1] * len(means), means)

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "probs": list(self._probs), "means": list(self._means)}
