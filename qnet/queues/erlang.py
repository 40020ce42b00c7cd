"""Compute Erlang's loss (B) and delay (C) formulas, for c servers and an offered load of a.

Source: Erlang (1917).
"""

import math

import numpy as np
import scipy

_FEW_SERVERS = 100  # up to which the recursion is used, as it takes a step for each server


def blocking(servers: int, load: float) -> float:
    """Return Erlang B, (a^c / c!) / sum(a^k / k! for k <= c), without forming any power or factorial."""
    if load == 0:
        return float(servers == 0)
    if servers <= _FEW_SERVERS:
        # Every step stays within 0..1, so this recursion cannot overflow and damps its rounding errors.
        share = 1.0
        for count in range(1, servers + 1):
            share = load * share / (count + load * share)
        return share
    if load > servers:
        # 1/B = 1 + c/a + c(c-1)/a² + ..., whose k-th term is below exp(-k²/2c).
        steps = np.arange(min(servers, int(10 * math.sqrt(servers)) + 50))
        return float(1 / (1 + np.cumprod((servers - steps) / load).sum()))
    return _poisson_mass(servers, load) / float(scipy.special.gammaincc(servers + 1, load))


def delay(servers: int, load: float) -> float:
    """Return Erlang C, the chance of waiting in M/M/c: B / (1 - rho(1 - B)) for a < c, and 1 otherwise."""
    if load >= servers:
        return 1.0
    share = blocking(servers, load)
    return servers * share / (servers - load + load * share)


def _poisson_mass(count: int, mean: float) -> float:
    """Return the Poisson probability of a large `count`, by Stirling's series.

    It is arranged so that the large terms cancel before they are rounded.
    """
    surplus = (mean - count) / count
    log_ratio = math.log1p(surplus) if surplus > -0.5 else math.log(mean) - math.log(count)
    correction = 1 / (12 * count) - 1 / (360 * count**3) + 1 / (1260 * count**5)
    return math.exp(-count * (surplus - log_ratio) - correction) / math.sqrt(2 * math.pi * count)
