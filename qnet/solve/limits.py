"""The load at which a network saturates, and what to say of the resources that are past it."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import scipy

from qnet.common.errors import Notice, UnsupportedError, listing
from qnet.common.wording import counted, percent
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, Network
from qnet.model.features import has_mixed_jobs
from qnet.networks.traffic import solve_traffic
from qnet.results import StationResult, Stations
from qnet.solve.peaks import fewest_servers, overload_remedy

_MOST_NAMED = 10  # overloaded resources that get a warning each
_CLEARLY_FULL = 1.01  # a utilisation that is above 1 by more than the noise of a simulation


def after_losses(network: Network) -> Mask:
    """Return the resources whose arrivals depend on what some station loses."""
    demand, thinned = network.demand, network.course.thinned_by(network.losing_stops)
    return demand.by_resource(thinned) + demand.by_processor(thinned | network.losing_stops) > 0


def load_limits(network: Network) -> Floats:
    """Return the factor on arrivals at which each resource would saturate, if no job were lost on the way."""
    with np.errstate(divide="ignore"):
        return 1 / network.demand.loads


def class_limit(loads: Floats, own: Floats) -> float:
    """Return the factor on one class's arrivals at which its `own` part of the loads uses up what the others leave."""
    spare = np.maximum(1 - loads + own, 0)
    return float((spare[own > 0] / own[own > 0]).min(initial=math.inf))


def first_limit(network: Network) -> tuple[float, int]:
    """Return the factor on arrivals at which some resource is first offered all that it can serve, and that resource.

    Losses upstream can shield the busiest resource. That is allowed for if they have a formula. Otherwise every job is
    taken to get through, which errs on the safe side.
    """
    limits = load_limits(network)
    first = int(limits.argmin())
    is_shielded = limits[first] < math.inf and after_losses(network)[first]
    has_formula = not (network.closed_jobs or network.course.forks.nnz or network.pools or network.slows_down)
    if is_shielded and has_formula and not has_mixed_jobs(network)[network.losing].any():
        with suppress(UnsupportedError):
            return _shielded_limit(network, float(limits[first]))
    return float(limits[first]), first


def _shielded_limit(network: Network, least: float) -> tuple[float, int]:
    """Return the first limit after losses, which is `least` or more. A station that loses jobs saturates in the end."""

    def loads_at(factor: float) -> Floats:
        scaled = network.with_load(factor)
        rates = solve_traffic(scaled, scaled.course).rates
        return network.demand.by_resource(rates * network.demand.server_times) / network.demand.capacity

    def surplus(factor: float) -> float:
        return float(loads_at(factor).max() - 1)

    limit = least
    if surplus(least) < -1e-9:
        while surplus(2 * least) < 0:
            least *= 2
        limit = scipy.optimize.brentq(surplus, least, 2 * least, xtol=1e-9 * least)
    return limit, int(loads_at(limit).argmax())


def servers_needed(network: Network, resources: Stations, work: Floats) -> dict[str, int]:
    """Return the servers that each resource needs to do this work, for those of an unstable network with too few."""
    loads = (work / network.demand.capacity).tolist()
    needed = {}
    rows = network.rows
    lacks_cores = np.append(network.is_processor & (np.array(loads) >= SATURATED), False)[rows.processor]
    for position, (name, row) in enumerate(resources.items()):
        load, resource = loads[position], network.resources[name]
        has_own_queue = math.isinf(row.wait) and position not in rows.host[lacks_cores]
        is_short = has_own_queue or (load >= SATURATED and not network.losing_resources[position])
        if not is_short or row.pool or row.servers == math.inf:
            continue
        if not resource.slowdown:
            needed[name] = math.floor(max(load, 1) * row.servers / SATURATED) + 1
        elif (fewest := fewest_servers(resource, work[position]) or 0) > row.servers:
            needed[name] = fewest
    return needed


def overload_warnings(network: Network, resources: Stations, work: Floats) -> Iterator[Notice]:
    """Yield the warnings for the resources that need more servers, given their work once every job gets through."""
    demand = network.demand
    loads = dict(zip(resources, (work / demand.nominal_servers).tolist(), strict=True))
    full_at = dict(zip(resources, SATURATED * demand.full_utilization, strict=True))
    short = [name for name, row in resources.items() if row.servers_needed]
    overloaded = [name for name in short if resources[name].utilization >= full_at[name]]
    overloaded.sort(key=lambda name: -loads[name])
    for name in overloaded[:_MOST_NAMED]:
        yield Notice("overloaded", _overload_message(network, name, resources[name], loads[name]))
    if others := overloaded[_MOST_NAMED:]:
        yield Notice("overloaded", f"Also overloaded: {listing(others)}.")
    for (name, resource), own_work in zip(network.resources.items(), work.tolist(), strict=True):
        if resource.slowdown and math.isinf(resources[name].wait) and name not in short:
            message = f"{name} is overloaded: its load is {percent(loads[name])} of what it can sustain."
            yield Notice("overloaded", f"{message} {overload_remedy(resource, own_work)}")
    shielded = [name for name in short if resources[name].utilization < full_at[name]]
    if shielded:
        needs = listing(f"{name} (needs {resources[name].servers_needed:,})" for name in shielded)
        yield Notice(
            "hidden-overload", f"Once every job gets through, these will have too few servers as well: {needs}."
        )


def overtime_warnings(network: Network, resources: Stations) -> Iterator[Notice]:
    """Yield a warning for the resources of a stable network that keep up only by working after their shifts."""
    pairs = zip(resources.items(), network.demand.full_utilization > 1, strict=True)
    late = [name for (name, row), stays_on in pairs if stays_on and row.utilization > _CLEARLY_FULL]
    if late:
        message = f"There is more work at {listing(late, 5)} than time on duty, so only overtime clears the queue."
        yield Notice("overtime-needed", message)


def _overload_message(network: Network, name: str, row: StationResult, full_load: float) -> str:
    """Return the sentences that say how overloaded a resource is, and how many servers it needs."""
    server = "core" if name in network.processors else "server"
    load = f"{percent(row.utilization)} of what {counted(row.servers, server)} can do"
    if row.mean_servers:
        load += " on duty"
    if full_load > row.utilization * 1.02:
        load += f" (and {percent(full_load)} once every job gets through)"
    needed = counted(row.servers_needed or 0, server)
    return f"{name} is overloaded: its load is {load}, so its queue grows without end. It needs at least {needed}."
