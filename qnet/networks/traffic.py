"""The traffic equations with limited servers: how many jobs reach each stop, and what share of them it serves.

    λ_j = γ_j + Σ λ_i·s_i·p_ij

The share s_i is 1 while a resource keeps up. An overloaded resource serves its highest priorities first, and a station
that loses jobs serves what its formula says. What a stop serves is concave in its arrivals, so Newton's method descends
to the answer from the offered rates.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnet.common.errors import ConvergenceError
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, Course, Network, Queue
from qnet.model.demand import Demand, solve_flows, work_ahead
from qnet.model.paths import leaving_only, weighted
from qnet.queues.choice import served_rate

_MOST_STEPS = 500
# The slopes leave out how stops at one resource crowd each other out, so full steps can swing. Later ones are shorter.
_FULL_STEPS = 30
_SHORT_STEP = 0.3
_NUDGE = 1e-5  # the relative step of a numerical derivative


class Traffic(NamedTuple):
    """The flows at each stop of a course."""

    rates: Floats  # of visits: per unit of time, or per cycle of a closed class
    served: Floats  # the share of those visits that is served
    overloaded: Mask


def solve_traffic(network: Network, course: Course, cautious: bool = False) -> Traffic:
    """Return the flows through a course. Raises UnsupportedError if some station's losses have no formula.

    If `cautious`, no formula is needed: a station that loses jobs is taken to pass none on, and every capacity is at
    the top of its range. What is then found overloaded surely is.
    """
    stops = _Stops(network, course, cautious)
    arriving = stops.offered
    for step in range(_MOST_STEPS):
        shares, slopes, overloaded = stops.service_at(arriving)
        all_get_through = step == 0 and (shares == 1).all()
        if all_get_through or _agree(arriving, stops.entering + stops.inflow @ (arriving * shares)):
            return Traffic(arriving * course.times, shares, overloaded)
        if 2 < step < _FULL_STEPS and not (stops.losing_hosts or network.processors):
            arriving = stops.swept(arriving, shares)
            shares, slopes, overloaded = stops.service_at(arriving)
        beyond_tangent = stops.inflow @ (arriving * (shares - slopes))
        following = solve_flows(course, weighted(course.onward, slopes), beyond_tangent) * (stops.offered > 0)
        if _agree(arriving, following):
            shares, _, overloaded = stops.service_at(following)
            return Traffic(following * course.times, shares, overloaded)
        arriving = following if step < _FULL_STEPS else arriving + _SHORT_STEP * (following - arriving)
    raise ConvergenceError("The flows through the overloaded stations did not settle. Add servers, or lower the load.")


def _agree(first: Floats, second: Floats) -> bool:
    """Return whether two sets of rates differ only by rounding."""
    return np.allclose(first, second, rtol=1e-11, atol=1e-14 * first.max())


class _Stops:
    """What each stop of a course serves, as a function of the arrivals at all of them."""

    def __init__(self, network: Network, course: Course, cautious: bool) -> None:
        demand = network.demand if course is network.course else Demand(network, course)
        self.offered = demand.rates / course.times
        self.course = course
        self.entering = np.where(course.starts_cycle, 1.0, course.outside_rates)
        self.hosts = network.hosts_of(course, len(network.resources))
        self.levels = network.levels(course)
        capacity = demand.capacity + demand.capacity_doubt if cautious else demand.capacity
        self.capacity = np.append(capacity, math.inf)[self.hosts]
        self.losing = network.losing_in(course) & course.is_open
        self.work_per_arrival = course.times * demand.server_times * (course.is_open & ~self.losing)
        # Each stop's work on its processor, and that processor's cores. A stop with none has an unlimited one.
        self.processors = network.processors_of(course) % (len(network.resources) + 1)
        self.cores = np.append(capacity, math.inf)[self.processors]
        self.computing_per_arrival = course.times * demand.processor_times * (course.is_open & ~self.losing)
        self.losing_hosts: dict[int, Queue] = {}
        for stop in np.flatnonzero(self.losing).tolist() if not cautious else []:
            queue = Queue.of(course.stops[stop], network.staffed_stations[course.station[stop]])
            self.losing_hosts[int(self.hosts[stop])] = queue

    @cached_property
    def inflow(self) -> sparse.csr_array:
        """The links into each stop. A closed class's start has one arrival a cycle, whatever is routed back to it."""
        return leaving_only(self.course.onward.T, ~self.course.starts_cycle)

    def service_at(self, arriving: Floats) -> tuple[Floats, Floats, Mask]:
        """Return each stop's share served, the slope of what it serves in its own arrivals, and if it is overloaded."""
        work = arriving * self.work_per_arrival
        before, same = work_ahead(self.hosts, self.levels, work)
        with np.errstate(over="ignore"):
            shares = np.clip((self.capacity - before) / np.maximum(same, 1e-300), 0, 1)
        # At an overloaded resource, more arrivals at one stop only win it work from the others of its priority.
        slopes = np.where(shares < 1, shares * (1 - work / np.maximum(same, 1e-300)), 1.0)
        overloaded = (before + same >= SATURATED * self.capacity) & ~self.losing
        if self.computing_per_arrival.any():
            shares, slopes, overloaded = self._within_cores(arriving, shares, slopes, overloaded)
        shares[self.losing] = slopes[self.losing] = 0
        if self.losing_hosts:
            totals = np.bincount(self.hosts, arriving)
            host_shares, host_slopes = np.ones((2, len(totals)))
            for host, queue in self.losing_hosts.items():
                if totals[host] > 0:
                    host_shares[host], host_slopes[host] = _tangent(queue, float(totals[host]))
            hosts = self.hosts[self.losing]
            own_part = arriving[self.losing] / np.maximum(totals[hosts], 1e-300)
            shares[self.losing] = host_shares[hosts]
            slopes[self.losing] = host_shares[hosts] + own_part * (host_slopes - host_shares)[hosts]
        return shares, slopes, overloaded

    def _within_cores(
        self, arriving: Floats, shares: Floats, slopes: Floats, overloaded: Mask
    ) -> tuple[Floats, Floats, Mask]:
        """Return each stop's share served, its slope and whether it is overloaded, once processors limit them too.

        An overloaded processor cuts all its stops by one share.
        """
        work = arriving * shares * self.computing_per_arrival
        total = np.maximum(np.bincount(self.processors, work)[self.processors], 1e-300)
        is_full = (total >= SATURATED * self.cores) & (work > 0)
        kept = np.where(is_full, np.minimum(self.cores, total) / total, 1.0)
        return shares * kept, np.where(is_full, slopes * kept * (1 - work / total), slopes), overloaded | is_full

    def swept(self, arriving: Floats, shares: Floats) -> Floats:
        """Return the rates after one pass downstream. Newton alone can need a step for each overloaded station."""
        sources = np.flatnonzero(self.entering)
        depth = sparse.csgraph.dijkstra(self.inflow.T, indices=sources, unweighted=True, min_only=True)
        is_alone = (np.bincount(self.hosts)[self.hosts] == 1) & ~self.losing
        with np.errstate(divide="ignore"):
            most_served = np.where(is_alone, self.capacity / self.work_per_arrival, math.inf)
        shares = np.where(is_alone, 1.0, shares)
        arriving = arriving.copy()
        served = np.minimum(arriving * shares, most_served)
        for stop in np.argsort(depth, kind="stable"):
            links = slice(self.inflow.indptr[stop], self.inflow.indptr[stop + 1])
            arriving[stop] = self.entering[stop] + self.inflow.data[links] @ served[self.inflow.indices[links]]
            served[stop] = min(arriving[stop] * shares[stop], most_served[stop])
        return arriving


def _tangent(queue: Queue, rate: float) -> tuple[float, float]:
    """Return the share of its arrivals that a station with losses serves, and the slope of its throughput."""
    served = served_rate(queue, rate)
    slope = (served_rate(queue, rate * (1 + _NUDGE)) - served) / (rate * _NUDGE)
    return served / rate, min(max(slope, 0), 1)
