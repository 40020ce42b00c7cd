"""The traffic equations: how many jobs reach each station, and how many it passes on."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fitting.errors import ConvergenceError
from fitting.samples import Floats
from qnet.model.network import Network, reachable
from qnet.solvers.linear import solve_balance

_MOST_STEPS = 200


class Flows(NamedTuple):
    """Rates by station."""

    offered: Floats  # what would arrive if every station could serve all its jobs
    arriving: Floats
    served: Floats


def solve_traffic(network: Network) -> Flows:
    """Solve λ_j = γ_j + Σ min(λ_i, c_i/D_i)·p_ij.

    Throughput is concave in the arrival rate, so Newton's method descends to the answer from the offered rates.
    """
    inflow, outside, limit = network.routing.T, network.outside_rates, network.saturation_rates
    reached = reachable(network.routing, outside > 0)
    offered = arriving = np.maximum(solve_balance(inflow, outside), 0) * reached
    for step in range(_MOST_STEPS):
        served = np.minimum(arriving, limit)
        if np.array_equal(served, offered) or np.allclose(outside + inflow @ served, arriving, rtol=1e-10, atol=0):
            return Flows(offered, arriving, served)
        if step > 2:
            arriving = _swept(network, arriving)
        full = arriving > limit
        following = solve_balance(inflow @ sparse.diags_array(1.0 - full), outside + inflow @ np.where(full, limit, 0))
        arriving = np.maximum(following, 0) * reached
        if np.array_equal(arriving > limit, full):
            return Flows(offered, arriving, np.minimum(arriving, limit))
    raise ConvergenceError("The flows through the overloaded stations did not settle. Add servers, or lower the load.")


def _swept(network: Network, arriving: Floats) -> Floats:
    """Lower the rates in one pass downstream. Newton alone can need a step for every station of an overloaded chain."""
    from scipy.sparse.csgraph import dijkstra

    depth = dijkstra(network.routing, indices=np.flatnonzero(network.outside_rates), unweighted=True, min_only=True)
    inflow, limit = network.routing.tocsc(), network.saturation_rates
    arriving, served = arriving.copy(), np.minimum(arriving, limit)
    for station in np.argsort(depth, kind="stable"):
        links = slice(inflow.indptr[station], inflow.indptr[station + 1])
        arriving[station] = network.outside_rates[station] + inflow.data[links] @ served[inflow.indices[links]]
        served[station] = min(arriving[station], limit[station])
    return arriving
