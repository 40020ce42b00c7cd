"""Build distributions that have given moments."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qnet.common.errors import InputError
from qnet.fitting.laws.base import LARGEST_CV2, Law, checked_time
from qnet.fitting.laws.discrete import Deterministic
from qnet.fitting.laws.gamma import MOST_STAGES, Erlang, Exponential, HyperErlang, Hyperexponential
from qnet.fitting.samples import Floats

# A cv² this close to 1/k is 1/k, apart from rounding.
_ROUNDING = 1e-12
_MOST_MIXED = 3  # the most parts that `mixture` keeps as branches


def match_moments(mean: float, cv2: float) -> Law:
    """Return the simplest phase-type distribution with this mean and cv², or a constant if cv² is nil."""
    if cv2 < 1 / MOST_STAGES:
        return Deterministic(mean)
    if math.isclose(cv2, 1, rel_tol=_ROUNDING):
        return Exponential(mean)
    return mixed_erlang(mean, cv2) if cv2 < 1 else two_phase_hyperexponential(mean, cv2)


def mixed_erlang(mean: float, cv2: float) -> Law:
    """Return the mixture of Erlang k-1 and Erlang k, at one stage rate, with this mean and 1/k <= cv² <= 1/(k-1).

    The shorter branch has probability p = (k·cv² - sqrt(k(1 + cv²) - k²·cv²)) / (1 + cv²), and the stage rate is (k -
    p) / mean.
    """
    if math.isclose(1 / cv2, round(1 / cv2), rel_tol=_ROUNDING):
        return Erlang(round(1 / cv2), mean)
    k = math.ceil(1 / cv2)
    p = min(max((k * cv2 - math.sqrt(k * (1 - (k - 1) * cv2))) / (1 + cv2), 0.0), 1.0)
    stage = mean / (k - p)
    return HyperErlang([p, 1 - p], [k - 1, k], [(k - 1) * stage, k * stage])


def two_phase_hyperexponential(mean: float, cv2: float, relative_third: float | None = None) -> Hyperexponential:
    """Return a two-phase hyperexponential with this mean and a cv² above 1.

    It also matches `relative_third`, E[X³]/mean³, if that is above 1.5·(1 + cv²)², where both branch means come out
    positive. Otherwise each branch contributes half of the mean (balanced means).
    """
    if relative_third is not None and relative_third > 1.5 * (1 + cv2) ** 2 * (1 + 1e-6):
        # The branch means form a two-point law with mean 1 and these central moments.
        variance = (cv2 - 1) / 2
        lean = (relative_third / 6 - 3 * variance - 1) / (2 * variance)
        far = abs(lean) + math.sqrt(lean**2 + variance)
        above, below = (far, variance / far) if lean > 0 else (variance / far, far)
        probs = [above / (above + below), below / (above + below)]
        return Hyperexponential(probs, [mean * (1 - below), mean * (1 + above)])
    rare = 1 / ((cv2 + 1) * (1 + math.sqrt((cv2 - 1) / (cv2 + 1))))
    return Hyperexponential([1 - rare, rare], [mean / (2 * (1 - rare)), mean / (2 * rare)])


class TwoMoments(Law):
    """A time of which only the mean and cv² are known.

    Whatever needs more than these uses `stand_in`, and is then approximate.
    """

    name = "two moments"

    def __init__(self, mean: float, cv2: float) -> None:
        if not 0 <= cv2 <= LARGEST_CV2:
            raise InputError(f"cv2 is {cv2:g}. It is the variance over the mean squared: give 0 to {LARGEST_CV2:g}.")
        super().__init__(checked_time(mean, "mean"), cv2)

    @cached_property
    def stand_in(self) -> Law:
        """The simplest distribution with these two moments."""
        return match_moments(self._mean, self._cv2)

    def moment(self, order: int) -> float:
        return self.stand_in.moment(order)

    def to_dict(self) -> dict[str, Any]:
        return {"mean": self._mean, "cv2": self._cv2}

    def _logpdf(self, x: Floats) -> Floats:
        return self.stand_in._logpdf(x)

    def _sf(self, x: Floats) -> Floats:
        return self.stand_in._sf(x)

    def _ppf(self, q: Floats) -> Floats:
        return self.stand_in._ppf(q)

    def _excess(self, x: Floats) -> Floats:
        return self.stand_in._excess(x)

    def _draw(self, generator: np.random.Generator, size: int) -> Floats:
        return self.stand_in._draw(generator, size)


def concrete(law: Law) -> Law:
    """Return the distribution itself, or its stand-in if only two moments are known."""
    return law.stand_in if isinstance(law, TwoMoments) else law


def mixture(parts: Sequence[Law], weights: Sequence[float] | Floats) -> Law:
    """Return the distribution of a time drawn from one of these parts.

    It is exact for a few Erlang parts, and otherwise keeps two moments.
    """
    if all(part == parts[0] for part in parts):
        return parts[0]
    shares = np.asarray(weights) / np.sum(weights)
    if len(parts) <= _MOST_MIXED and all(isinstance(part, Exponential | Erlang) for part in parts):
        return HyperErlang(shares.tolist(), [round(1 / part.cv2()) for part in parts], [part.mean() for part in parts])
    mean = float(shares @ [part.mean() for part in parts])
    relative_m2 = shares @ [(part.mean() / mean) ** 2 * (1 + part.cv2()) for part in parts]
    return TwoMoments(mean, max(relative_m2 - 1, 0))
