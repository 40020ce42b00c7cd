"""Define the distributions on a finite set of times: a constant, a table of values, or the samples of a trace."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from qnet.common.errors import InputError
from qnet.fitting.laws.base import LONGEST_TIME, Law, Origin, checked_probabilities, checked_time
from qnet.fitting.moments import Spread
from qnet.fitting.samples import Floats, Samples


class Discrete(Law):
    """A time that is one of a table of values.

    Parameters
    ----------
    values
        The times, each zero or more.
    probs
        The chance of each time. They sum to 1.

    Examples
    --------
    >>> import qnet
    >>> qnet.Discrete(values=[1, 5], probs=[0.75, 0.25]).mean()
    2.0
    """

    name = "discrete"

    def __init__(self, values: Sequence[float] | Floats, probs: Sequence[float] | Floats) -> None:
        self._values = np.asarray(values, dtype=float)
        self._probs = checked_probabilities(probs, len(self._values))
        if not np.all(np.isfinite(self._values) & (self._values >= 0)):
            raise InputError("values holds a negative or non-finite time. Give times of zero or more.")
        if self._values.max() > LONGEST_TIME:
            raise InputError(f"a time is {self._values.max():g}, above {LONGEST_TIME:g}. Check it, and its unit.")
        mean = checked_time(float(self._probs @ self._values), "the mean")
        constant = np.ptp(self._values) == 0
        super().__init__(mean, 0.0 if constant else self._probs @ (self._values / mean - 1) ** 2)

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        """The distinct times in order, and the probability of each."""
        times, position = np.unique(self._values, return_inverse=True)
        masses = np.bincount(position, self._probs)
        return times[masses > 0], masses[masses > 0]

    def moment(self, order: int) -> float:
        return float(self._probs @ self._values**order)

    def to_dict(self) -> dict[str, Any]:
        return {"dist": "discrete", "values": self._values.tolist(), "probs": self._probs.tolist()}

    def _sum_above(self, terms: Floats, x: Floats) -> Floats:
        """Return the sum of `terms`, one for each distinct time, over the times above x."""
        return np.append(np.cumsum(terms[::-1])[::-1], 0)[np.searchsorted(self._atoms[0], x, side="right")]

    def _logpdf(self, x: Floats) -> Floats:
        times, masses = self._atoms
        nearest = np.minimum(np.searchsorted(times, x), len(times) - 1)
        return np.where(times[nearest] == x, np.log(masses[nearest]), -np.inf)

    def _sf(self, x: Floats) -> Floats:
        return np.minimum(self._sum_above(self._atoms[1], x), 1)

    def _ppf(self, q: Floats) -> Floats:
        times, masses = self._atoms
        # The slack keeps a level that a sum of probabilities meets exactly on the right side of its step.
        return times[np.minimum(np.searchsorted(np.cumsum(masses), q - 1e-12), len(times) - 1)]

    def _excess(self, x: Floats) -> Floats:
        times, masses = self._atoms
        return self._sum_above(times * masses, x) - x * self._sf(x)


def atoms(law: Discrete) -> tuple[Floats, Floats]:
    """Return the distinct times of a discrete distribution in order, and the probability of each."""
    return law._atoms


class Deterministic(Discrete):
    """A time that is always the same.

    Parameters
    ----------
    mean
        That time.

    Examples
    --------
    >>> import qnet
    >>> qnet.Deterministic(mean=2).cv2()
    0.0
    """

    name = "deterministic"

    def __init__(self, mean: float) -> None:
        Law.__init__(self, checked_time(mean, "mean"), 0.0)
        self._values, self._probs = np.array([self._mean]), np.ones(1)

    def to_dict(self) -> dict[str, Any]:
        return {"dist": self.name, "mean": self._mean}


class Trace(Discrete):
    """The distribution of the recorded samples themselves, each equally likely, with their order kept.

    `source` is the `{trace, ...}` mapping that reads them again; `samples` are the `recorded` ones times `scale`.
    """

    name = "trace"

    def __init__(self, samples: Samples, source: dict[str, Any] | None = None, scale: float = 1.0) -> None:
        count = len(samples.values)
        if not np.any(samples.values):
            raise InputError(f"every time in {samples.description} is zero. Choose another column, or a finer clock.")
        self.recorded = samples
        self.source = source
        self.scale = scale
        self.samples = samples if scale == 1 else replace(samples, values=samples.values * scale)
        super().__init__(self.samples.values, np.full(count, 1 / count))

    @cached_property
    def _origin(self) -> Origin:  # type: ignore[override]
        return _origin_of_samples(self.recorded)

    def scaled(self, factor: float) -> "Trace":
        return Trace(self.recorded, self.source, self.scale * factor)

    def to_dict(self) -> dict[str, Any]:
        if self.source is None:
            return {"samples": self._values.tolist()}
        return self.source | ({} if self.scale == 1 else {"scale": self.scale})

    def __repr__(self) -> str:
        return f"<Trace of {len(self._values):,} samples: {self.samples.description}>"


@lru_cache(maxsize=32)
def _origin_of_samples(samples: Samples) -> Origin:
    return Origin(Spread(samples.values).evidence())
