"""An open network by decomposition: flows, then each station on its own, then the whole by Little's law."""

import math

from fitting.errors import Notice, listing
from fitting.wording import counted, percent
from qnet.model.network import Network
from qnet.queues.kingman import kingman
from qnet.queues.stream import SATURATED
from qnet.results import Analysis, Stations, weakest
from qnet.solvers.traffic import solve_traffic
from qnet.solvers.variability import arrival_streams

_MOST_NAMED = 10


def solve_open(network: Network) -> Analysis:
    """Every station's steady state, and the end-to-end figures."""
    flows = solve_traffic(network)
    rows = [kingman(*pair) for pair in zip(network.stations, arrival_streams(network, flows), strict=True)]
    entering = float(network.outside_rates.sum())
    demand = flows.offered / network.saturation_rates
    for row, offered, load in zip(rows, flows.offered.tolist(), demand.tolist(), strict=True):
        row.visits = offered / entering
        if load >= SATURATED:
            row.more["servers_needed"] = math.floor(load * row.servers / SATURATED) + 1
    stations = Stations(zip(network.names, rows, strict=True))
    in_system = math.fsum(row.in_system for row in rows)
    stable = math.isfinite(in_system)
    return Analysis(
        time_unit=network.time_unit,
        stable=stable,
        bottleneck=busiest(stations),
        max_load=float(1 / demand.max()) if demand.any() else math.inf,
        throughput=entering if stable else float(flows.served @ network.exit_probabilities),
        response_time=in_system / entering,
        in_system=in_system,
        basis=weakest(row.basis for row in rows),
        stations=stations,
        warnings=(*network.warnings, *_overload_warnings(stations)),
    )


def busiest(stations: Stations) -> str:
    """The station with the highest utilisation; of several that differ only by rounding, the first."""
    highest = max(row.utilization for row in stations.values())
    return next(name for name, row in stations.items() if row.utilization >= highest * SATURATED)


def _overload_warnings(stations: Stations) -> list[Notice]:
    short = {name: row for name, row in stations.items() if "servers_needed" in row.more}
    overloaded = sorted((name for name in short if math.isinf(short[name].wait)), key=lambda n: -short[n].utilization)
    notices = [
        Notice(
            "overloaded",
            f"{name} is overloaded: its load is {percent(short[name].utilization)} of what "
            f"{counted(short[name].servers, 'server')} can do, so its queue grows without end. "
            f"It needs at least {counted(short[name].servers_needed, 'server')}.",
        )
        for name in overloaded[:_MOST_NAMED]
    ]
    if others := overloaded[_MOST_NAMED:]:
        notices.append(Notice("overloaded", f"Also overloaded: {listing(others)}."))
    if shielded := [f"{name} (needs {row.servers_needed:,})" for name, row in short.items() if row.wait < math.inf]:
        message = f"Once every job gets through, these will have too few servers as well: {listing(shielded)}."
        notices.append(Notice("hidden-overload", message))
    return notices
