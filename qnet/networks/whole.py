"""A whole network from its stations, by flow balance and Little's law, however the stations were solved."""

import math
from contextlib import suppress

import numpy as np
import scipy

from qnet.common.errors import Notice, UnsupportedError, listing
from qnet.common.wording import counted, percent
from qnet.model import SATURATED, Network, Queue
from qnet.networks.traffic import Flows, solve_traffic
from qnet.results import Analysis, StationResult, Stations
from qnet.results.station import busiest

_MOST_NAMED = 10


def summarise_closed(network: Network, rows: list[StationResult]) -> Analysis:
    """A response is one cycle, from the first station back to it."""
    population, rate = float(network.jobs.population or 0), rows[0].arrival_rate
    result = whole_of(network, rows, rate, population / rate if rate else math.inf, population)
    result.population = network.jobs.population
    return result


def summarise_open(network: Network, flows: Flows, rows: list[StationResult]) -> Analysis:
    """Response time is over the jobs let in, however they leave."""
    outside = network.jobs.outside_rates
    offered = float(outside.sum())
    in_system = math.fsum(row.in_system for row in rows)
    # A replay's figures are finite even when it is overloaded.
    stable = math.isfinite(in_system) and not any(map(_falls_behind, network.queues, rows))
    demand = flows.arriving if network.losing.any() else flows.offered  # losses by design still count at full load
    loads = (demand / network.saturation_rates).tolist()
    for row, rate, load, losing in zip(rows, demand.tolist(), loads, network.losing, strict=True):
        row.visits = rate / offered
        if math.isinf(row.wait) or (load >= SATURATED and not (losing or stable)):
            row.servers_needed = math.floor(max(load, 1) * row.servers / SATURATED) + 1
    complete = stable and not network.losing.any()
    throughput = offered if complete else float(flows.served @ network.jobs.exit_probabilities)
    admitted = offered - sum(outside[j] * (rows[j].p_loss or 0) for j in np.flatnonzero(network.losing))
    result = whole_of(network, rows, throughput, in_system / max(float(admitted), throughput), in_system)
    result.stable = stable
    result.warnings += tuple(overload_warnings(network, result.stations, loads))
    if network.losing.any() and stable:
        result.p_unserved = max(1 - throughput / offered, 0.0)
    with suppress(UnsupportedError):  # a simulated network's losses may have no formula
        result.max_load = _max_load(network, flows)
    return result


def whole_of(network: Network, rows: list[StationResult], throughput: float, time: float, jobs: float) -> Analysis:
    """A stable whole with this throughput, response time and number of jobs."""
    stations, bases = Stations(zip(network.names, rows, strict=True)), {row.basis for row in rows}
    return Analysis(
        time_unit=network.time_unit,
        stable=True,
        bottleneck=busiest(stations),
        max_load=math.nan,
        throughput=throughput,
        response_time=time,
        in_system=jobs,
        basis="approximate" if "approximate" in bases else "simulated" if "simulated" in bases else "exact",
        stations=stations,
        warnings=network.warnings,
        inputs=network.files,
        _network=network,
    )


def _falls_behind(queue: Queue, row: StationResult) -> bool:
    return row.utilization > 1 and row.wait > 0 and not queue.loses_jobs


def _max_load(network: Network, flows: Flows) -> float:
    """The factor on arrivals at which some station is first offered as much as it can serve."""
    demand = float((flows.offered / network.saturation_rates).max())
    if demand == 0 or not network.after_losses[np.argmax(flows.offered / network.saturation_rates)]:
        return 1 / demand if demand else math.inf

    def surplus(factor: float) -> float:
        return float((solve_traffic(network.with_load(factor)).arriving / network.saturation_rates).max() - 1)

    low = 1 / demand
    if surplus(low) >= -1e-9:
        return low
    # Losses upstream shield the busiest station, but a station that loses jobs saturates in the end.
    while surplus(2 * low) < 0:
        low *= 2
    return scipy.optimize.brentq(surplus, low, 2 * low, xtol=1e-9 * low)


def overload_warnings(network: Network, stations: Stations, loads: list[float]) -> list[Notice]:
    """For the stations that need more servers, whose `loads` are what they would be if every job got through."""
    short = {name: load for name, load in zip(stations, loads, strict=True) if stations[name].servers_needed}
    limits = dict(zip(stations, SATURATED * network.full_utilization, strict=True)) if short else {}
    full = {name: load for name, load in short.items() if stations[name].utilization >= limits[name]}
    overloaded = sorted(full, key=lambda name: -full[name])
    notices = [Notice("overloaded", _overload(name, stations[name], short[name])) for name in overloaded[:_MOST_NAMED]]
    if others := overloaded[_MOST_NAMED:]:
        notices.append(Notice("overloaded", f"Also overloaded: {listing(others)}."))
    shielded = [f"{name} (needs {stations[name].servers_needed:,})" for name in short if name not in full]
    if shielded:
        message = f"Once every job gets through, these will have too few servers as well: {listing(shielded)}."
        notices.append(Notice("hidden-overload", message))
    return notices


def _overload(name: str, row: StationResult, demand: float) -> str:
    unthrottled = f" (and {percent(demand)} once every job gets through)" if demand > row.utilization * 1.02 else ""
    needed = counted(row.servers_needed or 0, "server")
    return (
        f"{name} is overloaded: its load is {percent(row.utilization)} of what {counted(row.servers, 'server')} can do"
        f"{' on duty' * bool(row.mean_servers)}{unthrottled}, so its queue grows without end. "
        f"It needs at least {needed}."
    )
