"""Fitting by likelihood, where the samples are only partly known and so have no moments to keep."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from qnet.common.errors import InputError, listing
from qnet.fitting import laws
from qnet.fitting.estimation.scoring import Candidate, Ranked
from qnet.fitting.moments import FEWEST_FOR_INTERVALS, Evidence
from qnet.fitting.samples import Floats


def _two_phases(mean: float, excess: float, odds: float) -> laws.Law:
    """With a cv² of 1 + `excess`. The `odds` of the short phase are the least that allow that, plus those given."""
    odds += excess / 2
    short, long = 1 - math.sqrt(excess / 2 / odds), 1 + math.sqrt(excess / 2 * odds)
    return laws.Hyperexponential([odds / (1 + odds), 1 / (1 + odds)], [mean * short, mean * long])


_FAMILIES: dict[str, tuple[int, Callable[..., laws.Law]]] = {  # each with its number of parameters
    "exponential": (1, laws.Exponential),
    "gamma": (2, laws.Gamma),
    "weibull": (2, laws.Weibull),
    "lognormal": (2, laws.Lognormal),
    "hyperexponential": (3, _two_phases),
}
_BOUNDS = np.array([(-12, 12), (-12, 7), (-12, 7)])  # on the logarithms of the parameters, the first over a rough mean
_FIRST_STEPS = np.array([0.3, -0.5, -1])
_KS_NOISE = 0.5  # over the root of the count


class Likelihood(NamedTuple):
    """What some data say of any law."""

    of: Callable[[laws.Law], float]  # its logarithm
    distance: Callable[[laws.Law], float]  # Kolmogorov and Smirnov's
    samples: int
    informative: int  # how many of those count towards BIC
    mean: float  # roughly
    mean_is_exact: bool = False


def rank_by_likelihood(data: Likelihood, family: str | None) -> Ranked:
    """By BIC. A few samples show no more than a mean."""
    if family not in (None, *_FAMILIES):
        raise InputError(
            f"Times that are only partly known cannot be fitted as {family}. Choose from: {listing(_FAMILIES)}."
        )
    names = [family] if family else list(_FAMILIES)[: None if data.informative >= FEWEST_FOR_INTERVALS else 1]
    found = sorted((_fitted(data, name) for name in names), key=lambda pair: pair[0].bic or 0)
    # The likelihood is ruled by the commonest times. A law must not win on those, and miss the long ones.
    nearest = min(candidate.ks for candidate, _ in found)
    found.sort(key=lambda pair: pair[0].ks > 2 * nearest + _KS_NOISE / math.sqrt(data.informative))
    return Ranked(tuple(candidate for candidate, _ in found), found[0][1]())


def _fitted(data: Likelihood, name: str) -> tuple[Candidate, Callable[[], Evidence]]:
    """The evidence is costly, and is wanted only of the family that wins."""
    count, make = _FAMILIES[name]
    best, free = np.zeros(count), slice(int(data.mean_is_exact), count)

    def law_at(point: Floats) -> laws.Law:
        return make(data.mean * math.exp(point[0]), *np.exp(point[1:]).tolist())

    def cost(point: Floats) -> float:
        return -data.of(law_at(point))

    if len(steps := _FIRST_STEPS[free]):
        options = {"initial_simplex": [0 * steps, *np.diag(steps)], "xatol": 1e-6, "fatol": 1e-4}
        best[free] = scipy.optimize.minimize(
            lambda part: cost(np.append(best[: free.start], part)),
            0 * steps,
            method="Nelder-Mead",
            bounds=_BOUNDS[free],
            options=options,
        ).x
    law, least = law_at(best), cost(best)
    aic, bic = (count * price + 2 * least for price in (2, math.log(data.informative)))
    candidate = Candidate(law, count, -least / data.samples, aic, bic, data.distance(law))
    return candidate, lambda: _evidence(data.informative, law.cv2(), _errors(cost, best))


def _errors(cost: Callable[[Floats], float], best: Floats) -> tuple[float, float]:
    """Standard errors, from the curvature of the likelihood."""
    steps = 0.01 * np.eye(len(best))
    curvature = [
        [cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b) for a in steps]
        for b in steps
    ]
    first, second, *_ = *np.minimum(np.abs(np.linalg.pinv(np.array(curvature) / 0.02**2).diagonal()) ** 0.5, 10), 0
    return float(first), float(second)


def _evidence(n: int, cv2: float, errors: tuple[float, float]) -> Evidence:
    mean, shape = (math.exp(1.96 * error) for error in errors)
    return Evidence(n, (1 / mean, mean), ((1 + cv2 / shape) / (1 + cv2), (1 + cv2 * shape) / (1 + cv2)))
