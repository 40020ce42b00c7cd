"""Solve a network by simulation: find what is overloaded, run the rest, and mark the queues that have no end."""

import math
from dataclasses import replace

import numpy as np

from qnet.fitting.laws import TwoMoments
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, UNSTATED, Network
from qnet.networks.merging import merge
from qnet.networks.traffic import solve_traffic
from qnet.networks.variability import sees_poisson
from qnet.queues.percentiles import answer_station
from qnet.queues.stream import Stream, kendall
from qnet.results import Answer, Questions, StationResult
from qnet.results.status import Limit
from qnet.simulation.deadlock import possible_cycle
from qnet.simulation.run import finite_job_count, run
from qnet.simulation.saturation import Saturation, saturate
from qnet.simulation.settings import Settings
from qnet.solve.blame import cause_of_queue

_TOO_CLOSE = 1.003  # a limit that the search for it cannot tell from the present load
_NOTABLE_DOUBT = 0.05  # of a capacity, beyond which it is measured even far from the present load
_ALL_BUT_NOISE = 0.98  # a measured rate that is this share of the offered one is taken to be all of it


def solve_by_simulation(network: Network, settings: Settings, replay: bool) -> Answer:
    """Simulate a checked network. If flow balance does not give its limit, a short run at saturation comes first."""
    rows = network.rows
    saturation = saturate(network, settings) if settings.finds_limit and _limit_is_unknown(network) else None
    is_steady = not finite_job_count(network, replay)
    past_limit = is_steady and saturation is not None and saturation.max_load < _TOO_CLOSE
    overloaded = np.zeros(len(rows.pairs), bool)
    if saturation and past_limit and not network.losing.any():
        overloaded = rows.no_sooner_than(int(np.where(rows.is_open, saturation.queues, -1).argmax()))
    elif is_steady and not saturation:
        overloaded = _surely_overloaded(network)
    answer, overloaded = run(network, settings, replay, overloaded, kendall_names(network), past_limit)

    figures = list(answer.figures)
    if overloaded.any():
        loads = _overloaded_utilizations(network, figures, saturation)
        for position in np.flatnonzero(rows.covering(overloaded)):
            load = float(loads[position]) if position in rows.host else None
            figures[position] = _without_end(figures[position], load, settings.questions)
        for position in np.flatnonzero(network.is_processor & (network.demand.loads >= SATURATED)):
            if figures[position].utilization > _ALL_BUT_NOISE:
                load = float(network.demand.loads[position])
                figures[position] = _without_end(figures[position], load, settings.questions)
    return replace(answer, figures=figures, limit=_limit(network, saturation) if saturation else None)


def kendall_names(network: Network) -> list[str]:
    """Return each resource's queue in Kendall's notation."""
    course = network.course
    # Closed jobs never overload a station, so they are given rates that do not.
    rates = network.demand.rough_rates * np.where(course.is_open, 1, 0.5)
    merged = merge(network, course, rates, rates)
    is_fed = merged.routing.T @ merged.served > 0
    is_poisson = sees_poisson(merged)
    if course.forks.nnz or any(queue.blocks or queue.wrap_up or queue.roster for queue in merged.queues):
        is_poisson &= ~is_fed  # with these, no station is known to pass Poisson arrivals on
    is_poisson[: len(network.resources)] &= ~network.is_processor
    is_general = network.demand.by_resource(course.makes_calls | np.isin(range(len(rates)), list(course.factors))) > 0
    names = []
    for node, queue in enumerate(merged.queues[: len(network.resources)]):
        if is_general[node] or network.is_processor[node]:
            queue = queue._replace(service=TwoMoments(1, 1))
        names.append(kendall(queue, Stream(0, gaps=None if is_fed[node] else queue.arrivals, poisson=is_poisson[node])))
    return names


def _limit_is_unknown(network: Network) -> bool:
    """Return whether only a simulation can tell how much load the network carries, and one is able to."""
    demand = network.demand
    if not demand.loads.any():
        return False
    if network.holds_servers:
        return not possible_cycle(network)
    # Where jobs are lost there is no overload to decide, and the estimate of a roster's capacity serves.
    doubt = np.where(network.losing_resources, 0, demand.capacity_doubt)
    may_be_first = demand.offered >= demand.loads.max() * np.where(doubt > 0, demand.capacity - doubt, np.inf)
    decides_overload = np.abs(demand.offered - demand.capacity) < doubt
    return bool((decides_overload | (may_be_first & (doubt > _NOTABLE_DOUBT * demand.capacity))).any())


def _surely_overloaded(network: Network) -> Mask:
    """Return the pairs that are overloaded even if no station that loses jobs passes any on. A run finds the others."""
    course, demand = network.course, network.demand
    overloaded = solve_traffic(network, course, cautious=True).overloaded
    # Constant gaps and constant service make the one queue that can run at a load of exactly 1.
    hosts = network.hosts_of(course)
    for position in np.flatnonzero(overloaded & (course.outside_rates == demand.rates)).tolist():
        stop, station = course.stops[position], network.staffed_stations[course.station[position]]
        is_regular = stop.arrivals is not None and stop.arrivals.cv2() == stop.service.cv2() == 0 and not stop.profile
        is_simple = np.count_nonzero(hosts == hosts[position]) == 1 and not (station.vacation or station.roster)
        if is_regular and is_simple and not station.wrap_up and demand.loads[hosts[position]] * SATURATED <= 1:
            overloaded[position] = False
    return network.rows.having(overloaded)


def _overloaded_utilizations(network: Network, figures: list[StationResult], saturation: Saturation | None) -> Floats:
    """Return the work that reaches each resource over its time on duty, or what would fill it if that is more."""
    rows, demand = network.rows, network.demand
    reaching = np.array([figures[row].arrival_rate for row in rows.pairs])
    share = reaching / np.maximum(rows.by_pair(demand.rates), 1e-300)
    work = rows.by_pair(demand.work) * np.where(share < _ALL_BUT_NOISE, share, 1)
    loads = np.bincount(rows.host, work, len(network.resources)) / demand.nominal_servers
    if saturation and network.losing.any():
        # The limit is that of a network which loses nothing, so the time that servers are held is taken from the run.
        hosts = figures[: len(network.resources)]
        needed = [row.utilization * row.arrival_rate / row.throughput if row.throughput else 0 for row in hosts]
        loads = np.maximum(loads, needed)
    elif saturation:
        # Closed jobs may leave nothing for the open ones.
        loads = np.maximum(loads, 1 / saturation.max_load if saturation.max_load else math.inf)
    # Any number of jobs can be at a station with unlimited servers, so only a slowdown there is a limit.
    return np.where(demand.nominal_servers < math.inf, np.maximum(loads, demand.full_utilization), 0)


def _without_end(row: StationResult, utilization: float | None, questions: Questions) -> StationResult:
    """Return the true row of a queue that was cut short to keep the run finite. Only a resource has a `utilization`."""
    unknown_widths = questions.constant(math.nan, math.nan)[0]
    endless = replace(
        row,
        wait=math.inf,
        response_time=math.inf,
        in_queue=math.inf,
        in_system=math.inf,
        utilization=row.utilization if utilization is None else utilization,
        p_wait=1.0,
        wait_half_width=math.nan,
        response_time_half_width=math.nan,
        wait_half_widths=unknown_widths,
        response_time_half_widths=unknown_widths,
        percentile_basis=None,
        sharing_time=None if row.sharing_time is None else math.nan,
    )
    return answer_station(endless, None, UNSTATED, questions)


def _limit(network: Network, saturation: Saturation) -> Limit:
    """Return the measured limit. The bottleneck is where jobs pile up, unless its servers wait for a full resource."""
    names = list(network.resources)
    queue_at = int(network.rows.host[saturation.queues.argmax()])
    bottleneck = cause_of_queue(network, queue_at, saturation.utilization)
    return Limit(saturation.max_load, names[bottleneck], names[queue_at], saturation.is_rough)
