"""Build and use the tails, t -> P(T > t), of waits and response times: the common shapes, sums and quantiles."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from qnet.fitting.laws import Law
from qnet.fitting.laws.quadrature import nodes
from qnet.fitting.samples import Floats

Tail = Callable[[Floats], Floats]

_CUTS = np.append(0, 2.0 ** np.arange(-12, 8, 0.5))  # in typical waits; a tail is smooth between these


def at(tail: Tail, time: float) -> float:
    """Return the value of a tail at one time."""
    return float(tail(np.array([time], dtype=float))[0])


def exponential_tail(p_wait: float, mean: float) -> Tail:
    """Return the tail of a time that is exponential with probability `p_wait`, and otherwise zero.

    `mean` is over both.
    """
    return lambda times: p_wait * np.exp(-times * p_wait / mean) if mean > 0 else np.zeros(len(times))


def stages_tail(stages: Floats, rate: float) -> Tail:
    """Return the tail of a time that is, with probability `stages[j]`, the sum of j + 1 exponential times of this rate.

    Otherwise it is zero.
    """
    if not stages.any():
        return np.zeros_like
    likely = np.flatnonzero(stages > 1e-17 * stages.max())
    if len(likely) < len(stages) / 1000:
        return lambda times: scipy.special.gammaincc(likely + 1, rate * times[:, None]) @ stages[likely]
    remaining = np.cumsum(stages[::-1])[::-1]
    remaining = np.append(remaining[remaining >= 1e-17 * remaining[0]], 0.0)
    width = min(len(remaining), int(18 * math.sqrt(len(remaining))) + 60)
    log_factorial = scipy.special.gammaln(np.arange(len(remaining)) + 1)

    def block_tail(means: Floats) -> Floats:
        # The number of stages done is Poisson, so only counts near its mean matter.
        done = np.clip(means - width / 2, 0, len(remaining) - width).astype(int)[:, None] + np.arange(width)
        mass = np.exp(scipy.special.xlogy(done, means[:, None]) - means[:, None] - log_factorial[done])
        return (mass * remaining[done]).sum(axis=1)

    return lambda times: np.concatenate([block_tail(b) for b in np.array_split(times * rate, 1 + len(times) // 128)])


def matrix_tail(row: Floats, rates: Floats, column: Floats) -> Tail:
    """Return the function t -> row · exp(rates·t) · column.

    Repeated squaring serves many times at once, whatever the eigenvalues.
    """
    step = 1e-3 / np.abs(rates).sum(axis=1).max()

    @cache
    def power(bit: int) -> Floats:
        return scipy.linalg.expm(rates * step * 2**bit) if bit < 12 else power(bit - 1) @ power(bit - 1)

    def tail(times: Floats) -> Floats:
        whole, part = np.divmod(np.minimum(times, step * 2**60), step)
        counts = whole.astype(np.int64)
        part = part[:, None]
        # A Taylor series covers the part of a step, and a power for each bit of the count covers the whole steps.
        rows = row + part * (row @ rates) + part**2 / 2 * (row @ rates @ rates)
        for bit in range(int(counts.max(initial=0)).bit_length()):
            chosen = (counts >> bit) & 1 == 1
            rows[chosen] = rows[chosen] @ power(bit)
        return np.clip(rows @ column, 0, 1)

    return tail


def lattice_tail(masses: Floats, step: float, at_zero: float) -> Tail:
    """Return the tail of a continuous time that was spread onto a lattice, where point k stands for k ± 1/2."""
    beyond = np.clip(1 - np.cumsum(masses), 0, 1)
    points = step * np.append(0, np.arange(len(masses)) + 0.5)
    values = np.append(at_zero, beyond)
    return lambda times: np.interp(times, points, values, right=0)


def plus_law(tail: Tail, scale: float, law: Law, total: float = 1.0) -> Tail:
    """Return the tail of T + X, where T has this tail and X is independent of it.

    `scale` is a typical T above zero, and `total` is T's whole probability.
    """

    def one(time: float) -> float:
        times, weights = nodes(law, time - scale * _CUTS)
        earlier = times <= time * (1 + 1e-13)
        return total * weights[~earlier].sum() + weights[earlier] @ tail(np.maximum(time - times[earlier], 0))

    return lambda times: np.array([one(time) for time in times])


def quantile(tail: Tail, level: float, scale: float) -> float:
    """Return the least time with P(T <= time) >= level, or NaN if none is found. The search starts at `scale`."""

    def surplus(relative: float) -> float:
        return at(tail, relative * scale) - (1 - level) * (1 + 1e-11)

    if surplus(0) <= 0:
        return 0.0
    low, high = 0.0, 1.0
    while surplus(high) > 0:
        low, high = high, high * 3
        if high > 1e18:
            return math.nan
    return scale * scipy.optimize.brentq(surplus, low, high, xtol=1e-14, rtol=1e-11, maxiter=500)
