"""Define `Law`, the base class of every distribution of a non-negative time. Method names follow scipy.stats."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qnet.common.errors import InputError, quote
from qnet.common.units import TIME_KEYS, conversion
from qnet.fitting.moments import Evidence
from qnet.fitting.samples import Floats

Seed = int | np.random.Generator | None

# Within these, third moments and products of rates and times stay inside a float.
SHORTEST_TIME, LONGEST_TIME = 1e-50, 1e50
LARGEST_CV2 = 1e12
# Probabilities typed or printed to a few digits are rescaled to sum to 1.
_ROUNDING = 1e-4


class PhaseType(NamedTuple):
    """The time until a Markov chain leaves its states: where it starts, and its rates among them."""

    initial: Floats
    generator: Floats


class Origin(NamedTuple):
    """What a distribution remembers of the samples that it was fitted to."""

    evidence: Evidence
    unit: str | None = None  # of the samples, until a model has converted the law to its own
    scale: float = 1.0  # by which it has been multiplied since


class Law(ABC):
    """The distribution of a time. Functions of `x` or `q` take a number or an array."""

    name: str
    _origin: Origin | None = None

    def __init__(self, mean: float, cv2: float) -> None:
        self._mean = float(mean)
        self._cv2 = float(cv2)

    def mean(self) -> float:
        """Return the mean, D."""
        return self._mean

    def cv2(self) -> float:
        """Return the squared coefficient of variation: the variance over the mean squared."""
        return self._cv2

    def var(self) -> float:
        """Return the variance."""
        return self._cv2 * self._mean**2

    def std(self) -> float:
        """Return the standard deviation."""
        return math.sqrt(self._cv2) * self._mean

    @abstractmethod
    def moment(self, order: int) -> float:
        """Return the raw moment E[X^order]."""

    def pdf(self, x: ArrayLike) -> Any:
        """Return the density at `x`. For a discrete distribution, it is the probability of exactly `x`."""
        return np.exp(self.logpdf(x))

    def logpdf(self, x: ArrayLike) -> Any:
        """Return the logarithm of `pdf`."""
        times = np.asarray(x, dtype=float)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return np.where((times < 0) | np.isinf(times), -np.inf, self._logpdf(np.maximum(times, 0)))[()]

    def cdf(self, x: ArrayLike) -> Any:
        """Return P(X <= x)."""
        times = np.asarray(x, dtype=float)
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(times < 0, 0.0, self._cdf(np.maximum(times, 0)))[()]

    def sf(self, x: ArrayLike) -> Any:
        """Return P(X > x), which stays accurate far into the tail."""
        times = np.asarray(x, dtype=float)
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(times < 0, 1.0, self._sf(np.maximum(times, 0)))[()]

    def ppf(self, q: ArrayLike) -> Any:
        """Return the quantile at `q`: the smallest x with P(X <= x) >= q."""
        levels = np.asarray(q, dtype=float)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise InputError("A quantile's level must lie between 0 and 1, such as 0.95.")
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(self._ppf(levels))[()]

    def rvs(self, size: int | None = None, random_state: Seed = None) -> Any:
        """Draw independent times: one number, or an array of `size`."""
        draws = self._draw(np.random.default_rng(random_state), 1 if size is None else size)
        return draws[0] if size is None else draws

    def phase_type(self) -> PhaseType | None:
        """Return this as a phase-type distribution, or None if it is not one."""
        return None

    def scaled(self, factor: float) -> "Law":
        """Return the distribution of `factor` times this time."""
        keys = {key: value for key, value in self.to_dict().items() if key != "dist"}
        for key in TIME_KEYS & keys.keys():
            keys[key] = [time * factor for time in keys[key]] if isinstance(keys[key], list) else keys[key] * factor
        law = type(self)(**keys)
        if self._origin is None:
            return law
        return with_origin(law, self._origin._replace(scale=self._origin.scale * factor))

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the distribution as a model file writes it."""

    @property
    def _phases(self) -> int | None:
        """The size of `phase_type()`, known without building it."""
        return None

    @abstractmethod
    def _logpdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    def _cdf(self, x: Floats) -> Floats:
        return 1 - self._sf(x)

    @abstractmethod
    def _ppf(self, q: Floats) -> Floats: ...

    @abstractmethod
    def _excess(self, x: Floats) -> Floats:
        """Return E[max(X - x, 0)] for x >= 0."""

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return self._ppf(generator.random(size))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.to_dict().items() if key != "dist")
        return f"{type(self).__name__}({arguments})"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, type(self)) and self.to_dict() == other.to_dict())

    def __hash__(self) -> int:
        return hash((self._mean, self._cv2))


def origin_of(law: Law) -> Origin | None:
    """Return what the distribution remembers of its samples, or None if it was given and not measured."""
    return law._origin


def with_origin(law: Law, origin: Origin | None) -> Law:
    """Return a copy of the distribution that remembers this origin."""
    twin = copy.copy(law)
    twin._origin = origin
    return twin


def in_unit(law: Law, unit: str) -> Law:
    """Return a fitted distribution converted to a model's unit.

    One that was already scaled by just that factor has been converted by hand, and is not scaled again.
    """
    origin = law._origin
    if origin is None or origin.unit is None:
        return law
    factor = conversion(origin.unit, unit)
    return with_origin(law if math.isclose(origin.scale, factor) else law.scaled(factor), Origin(origin.evidence))


def phase_count(law: Law) -> int | None:
    """Return how many phases the distribution has, or None if it is not phase-type."""
    return law._phases


def is_exponential(law: Law) -> bool:
    """Return whether the distribution is known to be exponential. A cv² of 1 alone does not show that."""
    return law._phases == 1


def excess(law: Law, x: ArrayLike) -> Floats:
    """Return E[max(X - x, 0)], the integral of the tail beyond x."""
    times = np.asarray(x, dtype=float)
    with np.errstate(divide="ignore", over="ignore"):
        return np.maximum(law._excess(np.maximum(times, 0)), 0) - np.minimum(times, 0)


def checked_time(value: float, key: str) -> float:
    """Return a mean time as a float, or raise InputError if the solvers cannot work with it. `key` names it."""
    if not value > 0:
        raise InputError(f"{key} is {quote(value)}, but it must be above zero. Give a time such as 30ms.")
    if not SHORTEST_TIME <= value <= LONGEST_TIME:
        raise InputError(f"{key} is {value:g}, outside {SHORTEST_TIME:g} to {LONGEST_TIME:g}. Check its unit.")
    return float(value)


def checked_cv2(value: float) -> float:
    """Return a cv² as a float, or raise InputError if it is out of range for a time that is not constant."""
    if not 1 / LARGEST_CV2 <= value <= LARGEST_CV2:
        raise InputError(
            f"cv2 is {quote(value)}, but it must lie between {1 / LARGEST_CV2:g} and {LARGEST_CV2:g}. "
            "It is the variance over the mean squared; for a constant time use dist: deterministic."
        )
    return float(value)


def checked_probabilities(probs: Sequence[float] | Floats, count: int) -> Floats:
    """Return `count` probabilities rescaled to sum to exactly 1, or raise InputError if they are far from that."""
    weights = np.asarray(probs, dtype=float)
    if weights.shape != (count,) or count == 0:
        raise InputError(f"probs has {weights.size} entries for {count} times. Give one probability for each.")
    if not np.all(weights >= 0):
        raise InputError("probs holds a negative or missing number. Give probabilities from 0 to 1.")
    if abs(weights.sum() - 1) > _ROUNDING:
        raise InputError(f"probs sums to {weights.sum():.6g}. Make it sum to 1.")
    return weights / weights.sum()
