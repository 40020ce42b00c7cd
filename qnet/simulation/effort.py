"""How a simulation spends its budget of events: on how many replications, and on which classes of job."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.model import Network
from qnet.model.steps import NOWHERE
from qnet.simulation.blueprint import Blueprint

REPLICATIONS = 16
_FEWEST_REPLICATIONS = 2  # the fewest that give an interval
# An event at a stop that is not quick takes about this many times as long as one that is, and costs as much budget.
_COST_OF_A_PROGRAM = 2.0
# The most by which the extra jobs of a rare class may change the others: in their number, their load and their waits.
_PROBE_SHARE = 0.002
_LONGEST_PROBE = 1000  # in arrivals of other jobs; a longer stay would not end within a short run


def affordable_events(blueprint: Blueprint, budget: float) -> float:
    """Return how many of this model's events a budget pays for."""
    visits, is_quick = blueprint.network.demand.rough_rates, blueprint.stops["is_quick"] != 0
    quick_share = visits @ is_quick / visits.sum() if visits.any() else 1.0
    return budget / (quick_share + (1 - quick_share) * _COST_OF_A_PROGRAM)


def events_per_time(blueprint: Blueprint) -> float:
    """Return about how many events one replication has in a unit of simulated time."""
    course, visits = blueprint.course, blueprint.network.demand.rough_rates
    has_program = blueprint.stops["is_quick"] == 0
    return float(visits @ ~course.is_junction + course.outside_rates @ has_program)


def replications_for(events_each: float, budget: float) -> int:
    """Return the usual number of replications, or fewer if the budget would not give each the events that it needs."""
    return int(np.clip(budget // max(events_each, 1), _FEWEST_REPLICATIONS, REPLICATIONS))


def probe_factors(network: Network) -> Floats:
    """Return a factor on each class's arrivals, which is above 1 for a class that is both rare and light.

    A run would see too few jobs of such a class to measure it. So it sends more of them, as probes of the queues that
    the other classes make, and counts each as a fraction of a job. The probes must hardly change those queues,
    and must meet each other far less often than they meet other jobs.
    """
    course, demand = network.course, network.demand
    rates = demand.rough_rates
    factors = np.ones(len(network.classes))
    class_rates = np.bincount(course.owner, course.outside_rates, len(factors))
    all_jobs = class_rates.sum() + rates[course.starts] @ ~course.is_open[course.starts]
    for owner in np.flatnonzero((class_rates > 0) & (class_rates < _PROBE_SHARE * all_jobs)):
        own_rates = np.where(course.owner == owner, rates, 0)
        sources = [course.stops[stop].arrivals for stop in np.flatnonzero(own_rates * course.outside_rates).tolist()]
        is_bursty = any(gaps is not None and gaps.cv2() > 1 for gaps in sources)  # its jobs then queue for each other
        stay = own_rates @ course.means / class_rates[owner]
        # Probes would slow down the others wherever speed depends on load.
        is_paced = network.slows_down and (network.pacers_of(course) != NOWHERE)[own_rates > 0].any()
        if not (is_bursty or is_paced) and stay * all_jobs <= _LONGEST_PROBE:
            most = min(all_jobs / class_rates[owner], _unnoticed_factor(network, own_rates))
            most = min(most, _matching_factor(network, course.owner == owner))
            factors[owner] = max(_PROBE_SHARE * most, 1)
    return factors


def _unnoticed_factor(network: Network, own_rates: Floats) -> float:
    """Return the factor on these visits at which they would fill some resource, or add a service time to its waits."""
    course, demand = network.course, network.demand
    hosts = network.hosts_of(course, len(network.resources))
    work = demand.by_resource(own_rates * demand.server_times)
    squares = demand.by_resource(own_rates * (course.second_moments - course.means**2 + demand.server_times**2))
    shortest = np.full(len(work) + 1, math.inf)
    np.minimum.at(shortest, hosts, course.means)
    is_used = (work > 0) & (demand.capacity < math.inf)
    # Closed or impatient jobs can keep a resource full. Then a small share of its capacity serves as the spare.
    spare = np.maximum(demand.capacity - demand.offered, 0.01 * demand.capacity)[is_used]
    # By Pollaczek and Khinchine's formula, the visits add λ·E[S²] / 2c(c - a) to every wait.
    by_waits = 2 * demand.capacity[is_used] * spare * shortest[:-1][is_used] / squares[is_used]
    return float(np.minimum(spare / work[is_used], by_waits).min(initial=math.inf))


def _matching_factor(network: Network, is_own: Mask) -> float:
    """Return the factor on these stops' visits at which their work would match the others' at some limited place.

    Such a place is a resource with finite servers, or a station with finite room. The factor is 0 if these stops have
    one to themselves, since every wait or loss there would then come from probes that meet each other.
    """
    course, demand = network.course, network.demand
    work = demand.rough_rates * demand.server_times
    hosts = network.hosts_of(course, len(network.resources))
    has_finite_servers = np.append(demand.capacity < math.inf, False)
    has_finite_room = np.array([*(station.capacity is not None for station in network.stations), False])
    preempts = np.array([*(station.preemptive for station in network.staffed_stations), False])
    levels = network.levels(course)
    factor = math.inf
    for stop in np.flatnonzero(is_own & (work > 0)).tolist():
        places = []
        if has_finite_servers[hosts[stop]]:
            is_met = hosts == hosts[stop]
            if preempts[course.station[stop]]:
                is_met &= levels <= levels[stop]  # a job never waits for those that it can interrupt
            places.append(is_met)
        if has_finite_room[course.station[stop]]:
            places.append(course.station == course.station[stop])
        for is_there in places:
            factor = min(factor, float(work[is_there & ~is_own].sum() / work[is_there & is_own].sum()))
    return factor


@contextmanager
def executor_for(given: Executor | None) -> Iterator[Executor]:
    """Yield the caller's executor, or else a thread for each core. The engine releases the interpreter's lock."""
    if given is not None:
        yield given
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(min(cores or 1, REPLICATIONS)) as threads:
        yield threads
