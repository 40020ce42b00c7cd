"""The traffic equations: how many jobs reach each station, and how many it passes on."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnet.common.errors import ConvergenceError
from qnet.fitting.samples import Floats
from qnet.model import Network
from qnet.model.paths import reachable, weighted
from qnet.networks.linear import solve_balance
from qnet.queues.choice import served_rate

_MOST_STEPS = 200


class Flows(NamedTuple):
    """Rates by station."""

    offered: Floats  # what would arrive if every station could serve all its jobs
    arriving: Floats
    served: Floats


def offered_rates(network: Network) -> Floats:
    """Solve λ_j = γ_j + Σ λ_i·p_ij."""
    rates = np.maximum(solve_balance(network.jobs.routing.T, network.jobs.outside_rates), 0)
    return rates * reachable(network.jobs.routing, network.jobs.outside_rates > 0)


def solve_traffic(network: Network) -> Flows:
    """Solve λ_j = γ_j + Σ X_i(λ_i)·p_ij, where X is what a station serves: min(λ, c/D), less if it loses jobs.

    X is concave, so Newton's method descends to the answer from the offered rates.
    """
    inflow, outside = network.jobs.routing.T, network.jobs.outside_rates
    offered = arriving = offered_rates(network)
    for step in range(_MOST_STEPS):
        served, slope = _tangent(network, arriving)
        if np.array_equal(served, offered) or _settled(arriving, outside + inflow @ served):
            return Flows(offered, arriving, served)
        if step > 2 and not network.losing.any():
            served, slope = _tangent(network, arriving := _swept(network, arriving))
        following = solve_balance(
            weighted(network.jobs.routing, slope).T, outside + inflow @ (served - slope * arriving)
        )
        previous, arriving = arriving, np.maximum(following, 0) * (offered > 0)
        if _settled(previous, arriving):
            return Flows(offered, arriving, _tangent(network, arriving)[0])
    raise ConvergenceError("The flows through the overloaded stations did not settle. Add servers, or lower the load.")


def _settled(first: Floats, second: Floats) -> bool:
    return np.allclose(first, second, rtol=1e-11, atol=1e-14 * first.max())


def _tangent(network: Network, arriving: Floats) -> tuple[Floats, Floats]:
    """Each station's throughput, and its slope in the arrival rate."""
    served, slope = np.minimum(arriving, network.saturation_rates), 1.0 * (arriving <= network.saturation_rates)
    for position in np.flatnonzero(network.losing & (arriving > 0)):
        rate = float(arriving[position])
        served[position], more = (served_rate(network.queues[position], r) for r in (rate, rate * (1 + 1e-5)))
        slope[position] = min(max((more - served[position]) / (rate * 1e-5), 0), 1)
    return served, slope


def _swept(network: Network, arriving: Floats) -> Floats:
    """Lower the rates in one pass downstream. Newton alone can need a step for every station of an overloaded chain."""
    depth = sparse.csgraph.dijkstra(
        network.jobs.routing, indices=np.flatnonzero(network.jobs.outside_rates), unweighted=True, min_only=True
    )
    inflow, limit = network.jobs.routing.tocsc(), network.saturation_rates
    arriving, served = arriving.copy(), np.minimum(arriving, limit)
    for station in np.argsort(depth, kind="stable"):
        links = slice(inflow.indptr[station], inflow.indptr[station + 1])
        arriving[station] = network.jobs.outside_rates[station] + inflow.data[links] @ served[inflow.indices[links]]
        served[station] = min(arriving[station], limit[station])
    return arriving
