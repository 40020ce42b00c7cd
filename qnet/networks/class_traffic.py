"""The traffic equations of any network, stop by stop: how often each is made, and how much work that brings."""

import math

import numpy as np

from qnet.common.errors import ConvergenceError
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, Course, JobClass, Network, Step
from qnet.model.course import work_ahead
from qnet.model.paths import leaving_only, weighted
from qnet.model.steps import NOWHERE
from qnet.networks.linear import solve_balance
from qnet.results.rows import Rows

_MOST_ROUNDS, _UNDAMPED_ROUNDS = 500, 20


def is_open(network: Network, course: Course) -> Mask:
    """By stop."""
    return np.array([not jobs.population for jobs in network.classes])[course.owner]


def stop_rates(network: Network, course: Course, passing: Floats | None = None) -> Floats:
    """How often each stop is made: per unit of time, or per cycle of a closed class. Each may pass on only a share."""
    starts = np.isin(np.arange(len(course.stops)), course.starts) & ~is_open(network, course)
    onward = course.onward if passing is None else weighted(course.onward, passing)
    inflow = leaving_only(onward.T, ~starts) if starts.any() else onward.T
    return np.maximum(solve_balance(inflow, course.outside_rates + starts), 0) * course.times


def server_times(network: Network, course: Course) -> Floats:
    """By stop, how long a visit keeps a server at the least: its service, its calls if none waits, and its wrap-up."""
    wrap_ups = np.array([station.wrap_up.mean() if station.wrap_up else 0 for station in network.stations] + [0])
    times, resources = course.means + wrap_ups[course.station], list(network.resources.values())
    for position, step in course.steps.items():
        if step.kind == "at" and resources[network.hosts[step.station]].discipline != "ps":
            times[position] += sum(_least_time(call, network.classes[course.owner[position]]) for call in step.parts)
    return times


def _least_time(step: Step, jobs: JobClass) -> float:
    parts = [part.chance * _least_time(part, jobs) for part in step.parts]
    law = step.law or (step.kind == "at" and jobs.stops[step.station].service)
    inner = max(parts) if step.kind == "parallel" else math.fsum(parts)
    return 0.0 if step.detached else step.times * ((law.mean() if law else 0) + inner)


def offered_work(network: Network) -> Floats:
    """By resource, the servers that the open classes would keep busy if none of their jobs waited or was lost."""
    rows = Rows(network)
    return np.bincount(rows.host, work_by_pair(network, rows), len(network.resources))


def load_limits(network: Network) -> Floats:
    """By resource, the factor on arrivals at which that work would saturate it."""
    with np.errstate(divide="ignore"):
        return network.with_overtime / offered_work(network)


def class_limit(loads: Floats, own: Floats) -> float:
    """The factor on one class's arrivals at which its `own` part of the loads uses up what the others leave."""
    return float((np.maximum(1 - loads + own, 0)[own > 0] / own[own > 0]).min(initial=math.inf))


def work_by_pair(network: Network, rows: Rows) -> Floats:
    """The offered work of each class at each station."""
    course = network.course
    work = stop_rates(network, course) * server_times(network, course) * is_open(network, course)
    return np.bincount(rows.of(course), work, rows.gathered)[: len(rows.pairs)]


def throttled_rates(network: Network, course: Course) -> tuple[Floats, Floats, Mask]:
    """By stop: arrivals, the share of them that is served, and whether it is overloaded. Early turns are served first.

    A station that loses jobs is taken to pass none on, so that what is found overloaded surely is.
    """
    hosts, levels = network.hosts_of(course, len(network.resources)), network.levels(course)
    servers = np.append(network.with_overtime, math.inf)[hosts]
    losing = np.append(network.losing, False)[course.station] & (course.station != NOWHERE)
    times, served = server_times(network, course) * is_open(network, course) * ~losing, np.ones(len(hosts))
    for attempt in range(_MOST_ROUNDS):
        rates = stop_rates(network, course, served * ~losing)
        before, same = work_ahead(hosts, levels, rates * times)
        with np.errstate(over="ignore"):
            shares = np.clip((servers - before) / np.maximum(same, 1e-300), 0, 1)
        if np.allclose(shares, served, rtol=0, atol=1e-10):
            return rates, shares, (before + same >= SATURATED * servers) & ~losing
        served = shares if attempt < _UNDAMPED_ROUNDS else 0.7 * served + 0.3 * shares
    raise ConvergenceError("The flows through the overloaded stations did not settle. Add servers, or lower the load.")
