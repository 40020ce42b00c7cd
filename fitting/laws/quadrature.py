"""Compute expectations over any distribution as weighted sums."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from qnet.fitting.laws.base import Law
from qnet.fitting.laws.discrete import Discrete, atoms
from qnet.fitting.laws.gamma import GammaMixture, branches
from qnet.fitting.laws.matching import concrete
from qnet.fitting.samples import Floats

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_BLOCK = 2**21  # terms computed at once, which bounds the memory


def panels(edges: Floats) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre points and weights, with a row for each interval between `edges`."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _POINTS), half * _WEIGHTS


@lru_cache(maxsize=256)
def smooth_edges(law: Law) -> Floats:
    """Return times between which the density changes little: quantiles far into both tails, and powers of two."""
    quantiles = law.ppf(scipy.special.expit(np.linspace(-32, 32, 65)))
    doubling = law.mean() * 2.0 ** np.arange(-40, 60)
    return np.unique([0.0, *quantiles, *doubling[(quantiles[0] < doubling) & (doubling < quantiles[-1])]])


def nodes(law: Law, cuts: Floats | None = None) -> tuple[Floats, Floats]:
    """Return times and weights such that E[f(X)] = weights @ f(times), for any f that is smooth between `cuts`."""
    law = concrete(law)
    if isinstance(law, Discrete):
        return atoms(law)
    edges = smooth_edges(law)
    if cuts is not None:
        edges = np.union1d(edges, cuts[(cuts > 0) & (cuts < edges[-1])])
    times, weights = panels(edges)
    weights = weights * np.minimum(law.pdf(times), 1e250) + 1e-300
    # Giving each panel its exact probability tames a density that is infinite at zero.
    weights *= (-np.diff(law.sf(edges)) / weights.sum(axis=1))[:, None]
    return times.ravel(), np.maximum(weights.ravel(), 0)


def laplace_complement(law: Law) -> Callable[[Any], Any]:
    """Return the function s -> 1 - E[exp(-sX)], for a real or complex array s.

    This form keeps its digits near s = 0.
    """
    law = concrete(law)
    if isinstance(law, GammaMixture):
        return lambda s: (
            -sum(p * scipy.special.expm1(-k * scipy.special.log1p(s * scale)) for p, k, scale in branches(law))
        )
    times, weights = nodes(law)

    def complement(s: Any) -> Any:
        blocks = np.array_split(np.ravel(s), 1 + min(np.size(s) * len(times) // _BLOCK, np.size(s)))
        return np.concatenate([-np.expm1(-np.outer(block, times)) @ weights for block in blocks]).reshape(np.shape(s))

    return complement


def on_lattice(tail_integral: Callable[[Floats], Floats], step: float, size: int) -> Floats:
    """Return probabilities on 0, step, 2·step, ... that keep the mean, given the function x -> E[max(X - x, 0)]."""
    tail = -np.diff(tail_integral(step * np.arange(size + 1))) / step
    return -np.diff(tail, prepend=1)


def coarse(values: Floats, weights: Floats, most: int = 120) -> tuple[Floats, Floats]:
    """Merge sorted values into at most `most` groups that keep the mean, and return their means and weights.

    The groups are finer in the tail.
    """
    if len(values) <= most:
        return values, weights
    by_weight = np.cumsum(weights) / weights.sum()
    by_value = np.cumsum(weights * values) / max(float(weights @ values), 1e-300)
    cumulative = (by_weight + by_value) / 2
    group = np.minimum(cumulative * most, most - 1).astype(int)
    totals = np.bincount(group, weights)
    return np.bincount(group, weights * values)[totals > 0] / totals[totals > 0], totals[totals > 0]
