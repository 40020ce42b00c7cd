"""Scaling a solved wait to a slightly different model, without solving that model.

Sakasegawa's formula ("An approximation formula Lq ≈ α·ρ^β / (1 - ρ)", 1977) gives the wait at c servers with mean
service time D and utilisation ρ:

    W ≈ D · (ca² + cs²) / (2c) · ρ^(√(2(c + 1)) - 1) / (1 - ρ)

It is exact for M/G/1. Only ratios of it are used here, so it serves whichever solver found the wait. Under priorities,
1 - ρ becomes (1 - σ)(1 - σ'), where σ' is the utilisation by jobs that are served first and σ includes the job's own
priority (Cobham, "Priority assignment in waiting line problems", 1954).

Each array has a row for each queue. Those of `Factors`, and the results, also have a column for each draw. The callers
switch off numpy's warnings, since overloaded queues give infinities, which are dealt with where they arise.
"""

from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.samples import Floats

# The states that are kept on each side of "all servers busy", in the chain that stands for a station with losses.
_STATES = 400
# Added to ca² + cs², so that the factor on it stays finite where both are zero.
_LEAST_VARIABILITY = 0.01


class SolvedQueues(NamedTuple):
    """The solved figures of some queues, each as a column."""

    wait: Floats  # infinite if the queue is overloaded
    p_wait: Floats
    service: Floats  # the mean, D
    servers: Floats
    ca2: Floats
    cs2: Floats
    load_ahead: Floats  # the utilisation by jobs that are served before these
    load: Floats  # the same, together with jobs of their own priority


class Factors(NamedTuple):
    """The factors by which each draw differs from the solved model."""

    service: Floats  # on the mean service time
    load: Floats  # on the utilisation
    variability: Floats  # on ca² + cs²


def variability_factor(ca2: Floats, cs2: Floats, of_arrivals: Floats, of_service: Floats) -> Floats:
    """Return the factor on ca² + cs², given the factors on 1 + ca² and on 1 + cs²."""
    drawn = np.maximum((1 + ca2) * of_arrivals + (1 + cs2) * of_service - 2, 0)
    return (drawn + _LEAST_VARIABILITY) / (ca2 + cs2 + _LEAST_VARIABILITY)


def unlimited_waits(queues: SolvedQueues, factors: Factors) -> Floats:
    """Return the waits where every job stays until it is served. A draw that overloads its queue gives infinity."""
    # This is the wait times its two (1 - σ) terms. An overloaded queue has no wait to scale, so the formula stands in.
    is_stable = np.isfinite(queues.wait) & (queues.load < 1)
    from_solution = queues.wait * (1 - queues.load) * (1 - queues.load_ahead)
    from_formula = queues.service * (queues.ca2 + queues.cs2) / (2 * queues.servers)
    numerator = np.where(is_stable, from_solution, from_formula)

    drawn_numerator = numerator * factors.service * factors.variability * _p_wait_factor(queues, factors)
    drawn_idle = (1 - queues.load * factors.load) * (1 - queues.load_ahead * factors.load)
    waits = np.where(numerator > 0, drawn_numerator / drawn_idle, 0)

    # A queue that was solved as stable at full load stays so in a draw that leaves its load as it is.
    stays_stable = (factors.load == 1) & np.isfinite(queues.wait)
    is_overloaded = (queues.load * factors.load >= 1) & ~stays_stable
    return np.where(is_overloaded, np.inf, waits)


def limited_growth(queues: SolvedQueues, factors: Factors, slack: Floats) -> Floats:
    """Return the factor by which a change in load multiplies a wait that cannot grow without end.

    `slack` takes the place of 1 - ρ. The logarithm of 1 / (1 - ρ) grows ρ / (1 - ρ) times as fast as that of ρ, which
    gives the power below. The cap is a heuristic: it stops that power from running away when the slack is small.
    """
    growth = _p_wait_factor(queues, factors) * factors.load ** (queues.load / slack)
    cap = np.maximum(factors.load, 1) / np.minimum(slack, 0.5)
    return np.minimum(growth, cap)


def limited_waits(queues: SolvedQueues, factors: Factors, slack: Floats, growth: Floats) -> Floats:
    """Return the waits where losses or a fixed population rule out overload, given their `growth` with the load.

    Variability counts only as far as the slack is idle time: a queue that is nearly always full hardly feels it.
    """
    idle_share_of_slack = (1 - queues.load) / slack
    waits = queues.wait * factors.service * factors.variability**idle_share_of_slack * growth
    return np.where(queues.wait > 0, waits, 0)


def growth_with_losses(
    offered_load: float, servers: int, capacity: float, patience: float, service_factors: Floats, load_factors: Floats
) -> Floats:
    """Return, for each draw, the factor on the wait in an M/M/c/K+M queue, with the wait counted in service times.

    That queue is a birth-death chain. `offered_load` is in servers, and `patience` is the mean in service times; it and
    `capacity` may be infinite.
    """
    # One more row, the last, is the queue as it was solved.
    offered = offered_load * np.append(load_factors, 1)[:, None]
    abandonment_rate = np.append(service_factors, 1)[:, None] / patience

    present = np.arange(max(servers - _STATES, 0), min(capacity, servers + _STATES) + 1)
    waiting = np.maximum(present - servers, 0)
    departure_rates = np.minimum(present, servers) + waiting * abandonment_rate
    # Each state's probability is that of the state below, times the rate up over the rate down.
    log_weights = np.log(offered / departure_rates[:, 1:]).cumsum(axis=1)
    probabilities = scipy.special.softmax(np.pad(log_weights, ((0, 0), (1, 0))), axis=1)

    # By Little's law, over the jobs that are let in.
    admitted = offered[:, 0] * (1 - probabilities[:, -1])
    waits = (probabilities @ waiting + 1e-300) / admitted
    return waits[:-1] / waits[-1]


def slowing_growth(load: Floats, cores: Floats, load_factors: Floats, slack: Floats | None) -> Floats:
    """Return the factor on the time that each unit of work loses to a processor or a slowdown with this load.

    It grows as the wait at so many servers does. If losses or a fixed population rule out overload, `slack` takes the
    place of 1 - ρ, as in `limited_growth`.
    """
    queues = SolvedQueues._make([load] * len(SolvedQueues._fields))._replace(servers=cores, p_wait=0 * load)
    factors = Factors(load_factors, load_factors, load_factors)
    if slack is not None:
        return limited_growth(queues, factors, slack)
    drawn_idle = 1 - load * load_factors
    growth = _p_wait_factor(queues, factors) * np.maximum(1 - load, 0) / drawn_idle
    return np.where(drawn_idle > 0, growth, np.inf)


def _p_wait_factor(queues: SolvedQueues, factors: Factors) -> Floats:
    """Return the factor on the chance of waiting, which is the formula's power of ρ. No chance is taken above 1."""
    exponent = np.sqrt(2 * (queues.servers + 1)) - 1
    return np.minimum(factors.load**exponent, 1 / queues.p_wait)
