"""What follows from flow balance alone: how often each stop is made, and how much work that brings each resource.

These are operational laws (Denning and Buzen, 1978). They hold for any distributions, so the formulas and the
simulator both start from them.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qnet.fitting.laws import is_exponential
from qnet.fitting.samples import Floats
from qnet.model.course import Course
from qnet.model.linear import solve_balance
from qnet.model.paths import Positions, leaving_only
from qnet.model.slowdown import work_rates
from qnet.model.station import Station
from qnet.model.steps import NOWHERE, Step

if TYPE_CHECKING:
    from qnet.model.network import Network


def solve_flows(course: Course, onward: sparse.sparray, extra: Floats | float = 0.0) -> Floats:
    """Solve the traffic equations λ_j = γ_j + Σ λ_i·onward_ij + extra_j for the arrivals at each stop.

    The rates of a closed class are per cycle, so the stop at which it starts has a rate of 1.
    """
    is_start = course.starts_cycle
    inflow = leaving_only(onward.T, ~is_start) if is_start.any() else onward.T
    return np.maximum(solve_balance(inflow, np.where(is_start, 1.0, course.outside_rates + extra)), 0)


def work_ahead(hosts: Positions, levels: Positions, work: Floats) -> tuple[Floats, Floats]:
    """Return, for each part of the work, all at its resource that has a higher priority and all that has the same."""
    level_count = int(levels.max(initial=0)) + 1
    host_count = int(hosts.max(initial=0)) + 1
    same = np.bincount(hosts * level_count + levels, work, host_count * level_count).reshape(-1, level_count)
    before = same.cumsum(axis=1) - same
    return before[hosts, levels], same[hosts, levels]


class Demand:
    """The work that a network's jobs would bring if none of them waited or was lost, beside what its servers can do."""

    def __init__(self, network: "Network", course: Course) -> None:
        self._course = course
        self._resources = list(network.resources.values())
        self._stations = network.stations
        self._populations = [jobs.population for jobs in network.classes]
        self._hosts = network.hosts_of(course, len(self._resources))
        self._processors = network.processors_of(course)
        self._contends = network.contends_in(course)

    @cached_property
    def rates(self) -> Floats:
        """How often each stop is made: per unit of time, or per cycle of a closed class."""
        return solve_flows(self._course, self._course.onward) * self._course.times

    @cached_property
    def rough_rates(self) -> Floats:
        """How often each stop is made per unit of time, with each closed class at the most that it could do alone."""
        course, rates = self._course, self.rates.copy()
        for owner, population in enumerate(self._populations):
            if population:
                own = course.owner == owner
                cycle_time = max(float(rates @ (course.means * own)), 1e-300)
                busiest = float((self.work_by_resource(rates * own) / self.capacity).max())
                rates[own] /= max(cycle_time / population, busiest)
        return rates

    @cached_property
    def wrap_ups(self) -> Floats:
        """The mean wrap-up time after a visit to each stop."""
        return np.array([*(station.mean_wrap_up for station in self._stations), 0.0])[self._course.station]

    @cached_property
    def server_times(self) -> Floats:
        """The mean time for which a visit to each stop occupies a server, if its calls never have to wait."""
        course = self._course
        times = course.means + self.wrap_ups
        own_times = {step: course.means[stop] for stop, step in course.steps.items()}
        for stop in np.flatnonzero(course.makes_calls).tolist():
            calls = math.fsum(_least_time(call, own_times) for call in course.steps[stop].parts)
            kind = self._resources[self._hosts[stop]].kind
            times[stop] = kind.server_time(course.means[stop], calls, self.wrap_ups[stop])
        return times

    @cached_property
    def processor_times(self) -> Floats:
        """The mean processor time of a visit to each stop. It is zero where there is no processor."""
        return np.where(self._processors == NOWHERE, 0.0, self._course.means * self._course.cpu_shares)

    @cached_property
    def work(self) -> Floats:
        """The servers that each stop keeps busy. It is zero for a closed class, whose rate is not given."""
        return self.rates * self.server_times * self._course.is_open

    @cached_property
    def offered(self) -> Floats:
        """The servers that the open classes keep busy at each resource: its offered load, in erlangs."""
        return self.work_by_resource(self.rates * self._course.is_open)

    @cached_property
    def on_duty(self) -> Floats:
        """The mean number of servers on duty at each resource."""
        return np.array([resource.mean_servers for resource in self._resources], float)

    @cached_property
    def capacity(self) -> Floats:
        """The most work that each resource can keep up, in servers, with overtime and with the jobs in hand."""
        taking_jobs = [resource.kind.capacity(resource.servers, resource.roster) for resource in self._resources]
        capacity = np.array(taking_jobs, float)
        for position, resource in enumerate(self._resources):
            if resource.slowdown:
                capacity[position] = self._slowed_capacity(position, resource, capacity[position])
        return capacity + self._overruns

    @cached_property
    def capacity_doubt(self) -> Floats:
        """How far each resource's `capacity` may be off, either way.

        The time left of a job when a shift ends is known exactly only for one exponential service time. Otherwise its
        mean is between zero and twice the estimate (Lorden, "On excess over the boundary", 1970).
        """
        doubt = self._overruns.copy()
        for resource in np.flatnonzero(doubt):
            stops = np.flatnonzero(self._hosts == resource).tolist()
            is_memoryless = all(is_exponential(self._course.stops[stop].service) for stop in stops)
            only_service = (self.server_times[stops] == self._course.means[stops[0]]).all()
            if is_memoryless and only_service and not self._course.factors:
                doubt[resource] = 0
        return doubt

    @cached_property
    def loads(self) -> Floats:
        """Each resource's offered work over its capacity. It saturates at 1."""
        return self.offered / self.capacity

    @cached_property
    def full_utilization(self) -> Floats:
        """The utilisation at which each resource saturates. Work after the end of a shift takes it past 1."""
        has_roster = [resource.roster is not None and not resource.slowdown for resource in self._resources]
        return np.divide(self.capacity, self.on_duty, out=np.ones(len(self.on_duty)), where=has_roster)

    @cached_property
    def nominal_servers(self) -> Floats:
        """The work that an overloaded resource's utilisation is a share of: its servers, or what a slowdown leaves."""
        return np.where([bool(resource.slowdown) for resource in self._resources], self.capacity, self.on_duty)

    def by_resource(self, amounts: Floats) -> Floats:
        """Return the sum at each resource of amounts that are given by stop. Delays are left out."""
        return np.bincount(self._hosts, amounts, len(self._resources) + 1)[:-1]

    def by_processor(self, amounts: Floats) -> Floats:
        """Return the sum of amounts that are given by stop, at the processor of each. Other resources have zero."""
        computes = self._processors != NOWHERE
        return np.bincount(self._processors[computes], amounts[computes], len(self._resources))

    def work_by_resource(self, rates: Floats) -> Floats:
        """Return the servers, or the cores, that these rates of visits to the stops keep busy at each resource."""
        return self.by_resource(rates * self.server_times) + self.by_processor(rates * self.processor_times)

    def _slowed_capacity(self, position: int, resource: Station, unslowed: float) -> float:
        """Return the work that a resource with a slowdown does while its queue is long, and so can sustain.

        That may be less than its peak. If not all its busy servers are always at work, it is only an upper bound.
        """
        assert resource.slowdown is not None
        course = self._course
        is_here = self._hosts == position
        rates = self.rates[is_here]
        if not rates.any():
            return unslowed
        places = sum(self._stations[j].capacity or math.inf for j in set(course.station[is_here].tolist()))
        if not course.is_open[is_here].any():
            places = min(places, sum(filter(None, self._populations)))
            if resource.kind.shares_servers:  # a population is seldom all here, and fewer jobs may get more done
                return float(work_rates(np.arange(1.0, places + 1), resource.servers, resource.slowdown).max())
        if resource.kind.shares_servers or not self._contends[is_here].any():
            return resource.work_rate_when_full(places)
        peak_rate = resource.slowdown.work_rate(resource.slowdown.best_count(min(resource.servers, places)))
        return min(unslowed, peak_rate * (rates @ self.server_times[is_here]) / (rates @ course.means[is_here]))

    @cached_property
    def _overruns(self) -> Floats:
        """The work that each saturated resource does because a server whose shift ends finishes the job in hand.

        Each server that leaves has a residual time of E[T²]/2E[T] still to do, where T is a visit's time on a server.
        """
        leaving = np.array([resource.roster.leaving_rate if resource.roster else 0.0 for resource in self._resources])
        if not leaving.any():
            return leaving
        variances = self._course.second_moments - self._course.means**2
        squares = self.by_resource(self.rates * (variances + self.server_times**2))
        work = self.by_resource(self.rates * self.server_times)
        return leaving * np.divide(squares, 2 * work, out=np.zeros(len(work)), where=work > 0)


def _least_time(step: Step, own_times: dict[Step, float]) -> float:
    """Return a lower bound on the mean time that a job waits for a step: its time with no queueing anywhere."""
    if step.detached:
        return 0.0
    parts = [part.chance * _least_time(part, own_times) for part in step.parts]
    inner = max(parts) if step.kind == "parallel" else math.fsum(parts)
    return step.times * (own_times.get(step, 0.0) + inner)
