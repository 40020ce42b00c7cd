"""A network with processors or slowdowns, exactly, where it has product form (BCMP, 1975).

Each resource is a *centre* that does work at a rate μ(n) with n jobs present. A visit brings the paced part of its
service to its pacer, and the rest to its host. If a centre is offered the work a, then p(n) is in proportion to
aⁿ / (μ(1)·…·μ(n)), which is a birth-death queue. The centres of an open network are independent, and those of a closed
one are conditioned on their sum. A job then stays at a centre for a time in proportion to the work that it brings.
"""

import math
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import scipy

from qnet.common.errors import UnsupportedError
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, Course, Network, Slowdown
from qnet.model.features import Feature
from qnet.model.slowdown import work_rates
from qnet.model.steps import NOWHERE
from qnet.networks.merging import merge
from qnet.networks.percentiles import without_percentiles
from qnet.networks.stop_figures import StopFigures, reported_rows
from qnet.networks.traffic import solve_traffic
from qnet.queues.birth_death import chain
from qnet.queues.solution import Solution
from qnet.queues.stream import Stream, kendall
from qnet.results import Answer, Questions, StationResult
from qnet.results.status import Bounds

_ORDERS = {Feature.FIRST_COME, Feature.LAST_COME, Feature.SHARING}
_COMMON = {Feature.SLOWDOWN, Feature.SERVERS, Feature.GENERAL_SERVICE, Feature.MIXED_JOBS, Feature.POOLS, *_ORDERS}
SUPPORTS = [frozenset({*_COMMON, Feature.OPEN}), frozenset({*_COMMON, Feature.CLOSED})]

_MOST_TERMS = 3e8  # in all the convolutions of a closed network, which keeps them to a few seconds
_MOST_JOBS = 2_000_000  # in a closed network


@dataclass(frozen=True)
class _Centre:
    """A resource, with the most jobs that can be at work there and the speed at which they then work."""

    most_at_work: float
    cores: float = math.inf
    slowdown: Slowdown | None = None

    @property
    def is_delay(self) -> bool:
        """Whether its jobs never affect one another."""
        return self.most_at_work == self.cores == math.inf and self.slowdown is None

    def work_rates(self, present: Floats) -> Floats:
        """Return μ(n) for each of these numbers of jobs present."""
        return work_rates(np.minimum(present, self.most_at_work), self.cores, self.slowdown)


class _Crowding(NamedTuple):
    """What jobs meet at a centre. The times are for each unit of work that a job brings."""

    queueing: float = 0.0  # waiting to be let in to work
    slowing: float = 0.0  # lost while at work
    p_queue: float = 0.0
    p_share: float = 0.0  # the chance of starting work with no core free


def solve_load_dependent(network: Network, method: str, questions: Questions) -> tuple[Answer, list[Solution]]:
    """Return the steady state of open classes, or of one closed class. There is only the one `method`."""
    course = network.looped_course
    traffic = solve_traffic(network, course)
    count = len(network.resources)
    hosts, pacers = network.hosts_of(course, count), network.pacers_of(course)
    paced_work = np.where(pacers == NOWHERE, 0, course.means * course.cpu_shares)
    pacers = np.where(pacers == NOWHERE, count, pacers)
    centres = _centres(network, hosts, pacers)
    loads = np.bincount(pacers, traffic.rates * paced_work, count + 1)
    loads += np.bincount(hosts, traffic.rates * (course.means - paced_work), count + 1)

    rates, bounds = traffic.rates, None
    if network.population:
        if len(network.classes) > 1:
            raise UnsupportedError("Several closed classes have no formula with a processor or a slowdown. Simulate.")
        throughput, found = _closed_crowding(centres, loads, network.closed_jobs)
        rates, bounds = rates * throughput, _bounds(centres, loads, network.closed_jobs)
    else:
        capacities = _open_capacities(network, centres)
        found = list(map(_open_crowding, centres, loads.tolist(), capacities))
    queueing, slowing, p_queue, p_share = np.array(found).T

    # Under processor sharing at its own station, the time that a job loses is its wait.
    shares_host = np.array([*(own.kind.shares_servers for own in network.resources.values()), False])[hosts]
    is_paced = paced_work > 0
    centre = np.where(is_paced, pacers, hosts)
    work = np.where(is_paced, paced_work, course.means)
    lost = work * slowing[centre]
    stops = StopFigures(
        rates=rates,
        throughputs=rates * traffic.served,
        waits=np.where(traffic.overloaded, math.inf, work * queueing[centre] + np.where(shares_host, lost, 0)),
        p_wait=np.where(shares_host, p_share[centre], p_queue[centre]),
        p_loss=np.zeros(len(rates)),
        p_abandon=np.zeros(len(rates)),
        inexact=np.zeros(len(rates), bool),
        errors=np.zeros(len(rates)),
        sharing_times=np.where(shares_host, 0, lost),
        p_share=p_share[centre],
    )
    figures = reported_rows(network, course, stops, _kendall_names(network, course, rates), {})
    if traffic.overloaded.any():
        figures = _with_overloads(network, figures, np.isinf(queueing))
    answer = Answer(figures=figures, bounds=bounds)
    return without_percentiles(answer, questions) if questions.asked else answer, []


def _with_overloads(network: Network, figures: list[StationResult], is_endless: Mask) -> list[StationResult]:
    """Return the rows of an overloaded network, given the centres whose queues grow without end.

    Servers that wait for an overloaded processor are always busy. A processor does only the work that servers let in.
    """
    figures = list(figures)
    for position, host in enumerate(network.rows.host_positions.tolist()):
        row = figures[position]
        if network.is_processor[host] and is_endless[host]:
            row = replace(row, wait=math.inf, response_time=math.inf, in_queue=math.inf, in_system=math.inf)
        elif network.is_processor[host] and row.throughput < row.arrival_rate:
            busy = row.utilization * row.throughput / row.arrival_rate
            row = replace(row, arrival_rate=row.throughput, utilization=busy, in_system=busy * row.servers)
        elif row.sharing_time is not None and math.isinf(row.wait):
            is_full = position == host and row.servers < math.inf and host in network.rows.host
            row = replace(row, sharing_time=math.nan, utilization=max(row.utilization, float(is_full)))
        figures[position] = row
    return figures


def _centres(network: Network, hosts: np.ndarray, pacers: np.ndarray) -> list[_Centre]:
    """Return a centre for each resource, and a last one for delays.

    If a processor's jobs can queue for servers, product form means that they all have the same host. The processor's
    centre then stands for both, and lets only so many work at once.
    """
    centres = []
    for resource in network.resources.values():
        if resource.kind.shares_servers:
            centres.append(_Centre(math.inf, resource.servers, resource.slowdown))
        else:
            can_queue = resource.servers < (network.population or math.inf)
            centres.append(_Centre(resource.servers if can_queue else math.inf, slowdown=resource.slowdown))
    centres.append(_Centre(math.inf))
    for host, pacer in set(zip(hosts.tolist(), pacers.tolist(), strict=True)):
        if pacer not in (host, len(network.resources)) and centres[host].most_at_work < math.inf:
            centres[pacer] = replace(centres[pacer], most_at_work=centres[host].most_at_work)
    return centres


def _open_capacities(network: Network, centres: list[_Centre]) -> list[float]:
    """Return the work that each centre can sustain."""
    capacities = [*network.demand.capacity.tolist(), math.inf]
    pairs = zip(capacities, centres, strict=True)
    return [capacity if centre.slowdown else min(capacity, centre.most_at_work) for capacity, centre in pairs]


def _open_crowding(centre: _Centre, load: float, capacity: float) -> _Crowding:
    """Return what jobs meet at a centre that is offered this work by Poisson arrivals."""
    if centre.is_delay or load == 0:
        return _Crowding()
    if load < SATURATED * capacity:
        states = chain(lambda present: np.full(len(present), load), centre.work_rates)
        return _crowding(centre, load, states, states)
    # The queue is not at a processor that has more cores than its host has servers.
    has_cores_to_spare = centre.most_at_work < centre.cores < math.inf
    return _Crowding(0.0 if has_cores_to_spare else math.inf, 0.0, 1.0, float(centre.most_at_work > centre.cores))


def _crowding(centre: _Centre, load: float, over_time: Floats, on_arrival: Floats) -> _Crowding:
    """Return what jobs meet at a centre that does this much work, from its p(n) over time and as arrivals find it."""
    present = np.arange(len(over_time), dtype=float)
    at_work = np.minimum(present, centre.most_at_work)
    lost = at_work[1:] - centre.work_rates(present[1:])
    others_at_work = np.minimum(present, centre.most_at_work - 1)
    return _Crowding(
        queueing=float((present - at_work) @ over_time) / load,
        slowing=float(lost @ over_time[1:]) / load,
        p_queue=float(on_arrival[present >= centre.most_at_work].sum()),
        p_share=float(on_arrival[others_at_work >= centre.cores].sum()),
    )


def _closed_crowding(centres: list[_Centre], demands: Floats, population: int) -> tuple[float, list[_Crowding]]:
    """Return a closed network's throughput and what jobs meet at each centre, given the work of a cycle at each.

    This is Buzen's convolution (1973), in logarithms. A slowdown can make the weights span thousands of digits.
    """
    busy = [j for j, centre in enumerate(centres) if demands[j] > 0 and not centre.is_delay]
    if population > _MOST_JOBS or 1.5 * (len(busy) - 1) * population**2 > _MOST_TERMS:
        raise UnsupportedError("This population is too large for the formula with a processor or a slowdown. Simulate.")
    jobs = np.arange(population + 1.0)
    thinking = math.fsum(demand for demand, centre in zip(demands, centres, strict=True) if centre.is_delay)
    of_delays = scipy.special.xlogy(jobs, thinking) - scipy.special.gammaln(jobs + 1)
    weights = [np.append(0, np.cumsum(np.log(demands[j] / centres[j].work_rates(jobs[1:])))) for j in busy]
    before = list(accumulate(weights[:-1], _convolved, initial=of_delays))
    after = [*reversed(list(accumulate(reversed(weights[1:]), _convolved))), None]

    throughput, found = population / (thinking or math.nan), [_Crowding()] * len(centres)
    for j, own, earlier, later in zip(busy, weights, before, after, strict=False):
        others = earlier if later is None else _convolved(earlier, later)
        # An arriving job finds the network as it would be without that job.
        with_all, with_one_fewer = own + others[::-1], np.append(own[:-1] + others[-2::-1], -math.inf)
        throughput = math.exp(scipy.special.logsumexp(with_one_fewer) - scipy.special.logsumexp(with_all))
        states = map(scipy.special.softmax, (with_all, with_one_fewer))
        found[j] = _crowding(centres[j], throughput * demands[j], *states)
    return throughput, found


def _convolved(first: Floats, second: Floats) -> Floats:
    """Return the logarithms of the weights of two centres together, by their total number of jobs."""
    together = np.full(len(first), -math.inf)
    for count, weight in enumerate(first.tolist()):
        together[count:] = np.logaddexp(together[count:], weight + second[: len(second) - count])
    return together


def _bounds(centres: list[_Centre], demands: Floats, population: int) -> Bounds:
    """Return the bounds on throughput if every centre always worked at its best, and if always at its worst."""
    present = np.arange(1.0, population + 1)
    shortest = longest = slowest = 0.0
    for centre, demand in zip(centres, demands.tolist(), strict=True):
        stretches = present / centre.work_rates(present)
        shortest += demand * float(stretches.min())
        longest += demand * float(stretches.max())
        if centre.slowdown and centre.cores == math.inf:
            peak_rate = centre.slowdown.work_rate(centre.slowdown.best_count(centre.most_at_work))
        elif centre.slowdown:
            peak_rate = float((present / stretches).max())
        else:
            peak_rate = min(centre.most_at_work, centre.cores)
        slowest = max(slowest, demand / peak_rate)
    if slowest == 0:
        return Bounds(population / longest, population / shortest, math.inf)
    return Bounds(population / longest, min(population / shortest, 1 / slowest), shortest / slowest)


def _kendall_names(network: Network, course: Course, rates: Floats) -> list[str]:
    """Return each resource's queue in Kendall's notation. A processor's jobs have any distribution of work."""
    queues = merge(network, course, rates, rates).queues
    names = [kendall(queue, Stream(0, poisson=True)) for queue in queues[: len(network.resources)]]
    return [
        name.replace("M/M/", "M/G/") if own else name for name, own in zip(names, network.is_processor, strict=True)
    ]
