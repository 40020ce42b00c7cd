"""Convert a frozen scipy.stats distribution to a `Law`."""

import math
from typing import Any

import numpy as np
import scipy

from qnet.common.errors import InputError
from qnet.fitting.laws.base import Law
from qnet.fitting.laws.continuous import Lognormal, Uniform, Weibull
from qnet.fitting.laws.discrete import Discrete
from qnet.fitting.laws.gamma import Exponential, Gamma
from qnet.fitting.laws.quadrature import panels

# Families that we have too, if they start at zero.
_OURS: dict[str, Any] = {"gamma": Gamma, "erlang": Gamma, "chi2": Gamma, "lognorm": Lognormal, "weibull_min": Weibull}
_MOST_WHOLE_NUMBERS = 10**6
_NEGLIGIBLE = 1e-9  # a chance
_TOLERANCE = 1e-3  # on a table's m2


def is_frozen(value: object) -> bool:
    """Return whether the value is a scipy.stats distribution.

    It is told by its methods, since importing scipy.stats takes a second.
    """
    return hasattr(value, "isf") and hasattr(value, "rvs")


def from_frozen(frozen: Any) -> Law:
    """Return qnet's own distribution of the same family, or else a fine table of times with the same mean and m2."""
    if not hasattr(frozen, "dist"):
        raise InputError("this distribution has no parameters. Call it with them, as in expon(scale=0.5).")
    name, mean, variance = frozen.dist.name, frozen.mean(), frozen.var()
    if np.ndim(mean) or not math.isfinite(mean + variance):
        raise InputError(f"this {name} distribution has no one finite mean and variance. Check its parameters.")
    if frozen.cdf(-1e-300) > _NEGLIGIBLE:
        raise InputError(f"this {name} distribution gives negative times. Use one that starts at zero, or truncate it.")
    low, high = map(float, frozen.support())
    if name == "uniform":
        return Uniform(low, high)
    if low == 0 and name == "expon":
        return Exponential(float(mean))
    if low == 0 and name in _OURS:
        return _OURS[name](float(mean), float(variance / mean**2))
    table = _whole_numbers(frozen) if hasattr(frozen.dist, "pmf") else _quantiles(frozen)
    if not math.isclose(table.moment(2), variance + mean**2, rel_tol=_TOLERANCE):
        raise InputError(f"the tail of this {name} distribution is too long to tabulate. Truncate it.")
    return table.scaled(float(mean) / table.mean())


def _whole_numbers(frozen: Any) -> Discrete:
    """Tabulate a discrete distribution: its listed values, or its whole numbers up to a negligible tail."""
    listed = getattr(frozen.dist, "xk", None)
    first, last = frozen.ppf([1e-15, 1 - 1e-15])
    times = first + (np.arange(min(last - first, _MOST_WHOLE_NUMBERS) + 1) if listed is None else listed - listed[0])
    return Discrete(np.maximum(times, 0), frozen.pmf(times))


def _quantiles(frozen: Any) -> Discrete:
    """Tabulate a continuous distribution by Gauss's rule over P(X > x), in panels that narrow towards the tail."""
    edges = np.concatenate([[0], scipy.special.expit(np.linspace(-100, -4, 65)), np.linspace(0.02, 1, 50)])
    chances, weights = panels(edges)
    times = frozen.isf(chances)
    return Discrete(np.maximum(times[np.isfinite(times)], 0), weights[np.isfinite(times)])
