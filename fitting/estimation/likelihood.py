"""Fit by maximum likelihood, for samples that are only partly known and so have no moments to keep."""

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
    """Return a two-phase hyperexponential with this mean and a cv² of 1 + `excess`.

    The odds of the short phase are the least that allow that cv², plus the `odds` given. So any positive arguments are
    valid.
    """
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
    """The way that some data score any distribution."""

    of: Callable[[laws.Law], float]  # gives the log-likelihood
    distance: Callable[[laws.Law], float]  # gives the Kolmogorov-Smirnov distance
    samples: int
    informative: int  # how many of those count towards BIC
    mean: float  # roughly
    mean_is_exact: bool = False


def rank_by_likelihood(data: Likelihood, family: str | None) -> Ranked:
    """Fit the family, or else every family, and rank them by BIC.

    A few samples show no more than a mean, so they get only the exponential.
    """
    if family not in (None, *_FAMILIES):
        raise InputError(
            f"Times that are only partly known cannot be fitted as {family}. Choose from: {listing(_FAMILIES)}."
        )
    if family:
        names = [family]
    elif data.informative >= FEWEST_FOR_INTERVALS:
        names = list(_FAMILIES)
    else:
        names = ["exponential"]
    found = sorted((_fitted(data, name) for name in names), key=lambda pair: pair[0].bic or 0)
    # The likelihood is ruled by the commonest times. A law must not win on those, and miss the long ones.
    nearest = min(candidate.ks for candidate, _ in found)
    found.sort(key=lambda pair: pair[0].ks > 2 * nearest + _KS_NOISE / math.sqrt(data.informative))
    return Ranked(tuple(candidate for candidate, _ in found), found[0][1]())


def _fitted(data: Likelihood, name: str) -> tuple[Candidate, Callable[[], Evidence]]:
    """Fit one family by Nelder and Mead's search over the logarithms of its parameters.

    Returns the candidate, and a function that computes its evidence, which is costly and wanted only of the winner.
    """
    count, make = _FAMILIES[name]
    best = np.zeros(count)
    free = slice(1 if data.mean_is_exact else 0, count)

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
    aic = 2 * count + 2 * least
    bic = count * math.log(data.informative) + 2 * least
    candidate = Candidate(law, count, -least / data.samples, aic, bic, data.distance(law))
    return candidate, lambda: _evidence(data.informative, law.cv2(), _errors(cost, best))


def _errors(cost: Callable[[Floats], float], best: Floats) -> tuple[float, float]:
    """Return the standard errors of the first two log parameters, from the curvature of the negative log-likelihood.

    The second is zero if there is only one.
    """
    steps = 0.01 * np.eye(len(best))
    curvature = [
        [cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b) for a in steps]
        for b in steps
    ]
    covariance = np.linalg.pinv(np.array(curvature) / 0.02**2)
    errors = np.minimum(np.abs(covariance.diagonal()) ** 0.5, 10)
    return float(errors[0]), float(errors[1]) if len(errors) > 1 else 0.0


def _evidence(n: int, cv2: float, errors: tuple[float, float]) -> Evidence:
    """Return 95% intervals, from the standard errors of the logarithms of the mean and of the shape parameter."""
    mean, shape = (math.exp(1.96 * error) for error in errors)
    return Evidence(n, (1 / mean, mean), ((1 + cv2 / shape) / (1 + cv2), (1 + cv2 * shape) / (1 + cv2)))
