"""Open classes: merged into one and solved as a plain network, and then each station's wait shared out among them."""

import math
from collections.abc import Iterator

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.fitting.laws import is_exponential
from qnet.fitting.samples import Floats, Mask
from qnet.model import Course, Network, Station
from qnet.model.course import work_ahead
from qnet.model.features import Feature
from qnet.model.paths import downstream, exits, reachable
from qnet.model.steps import NOWHERE, walk
from qnet.networks.class_traffic import throttled_rates
from qnet.networks.compound import Waits, name_models, rows_from_waits, summarise_compound
from qnet.networks.merging import merged
from qnet.networks.open_network import solve_open
from qnet.queues.choice import solve_station
from qnet.queues.priorities import Turns
from qnet.queues.stream import Stream
from qnet.results import Analysis, StationResult
from qnet.results.rows import Rows

_ORDERS = {Feature.FIRST_COME, Feature.LAST_COME, Feature.SHARING, Feature.PRIORITIES, Feature.PREEMPTION}
_PATHS = {Feature.CLASSES, Feature.STEPS, Feature.POOLS, Feature.TRANSIT}
SUPPORTS = [
    frozenset({Feature.OPEN, Feature.SERVERS, Feature.GENERAL_SERVICE, Feature.GENERAL_ARRIVALS, *_ORDERS, *_PATHS})
]

# What sharing out a wait adds to its typical error, as measured on random networks: in turn, and by priority.
_MERGING_ERROR, _PRIORITY_ERROR = 0.04, 0.12
_BUNCHING = 1.4  # fitted on 40 random networks, apart from those that the errors are measured on
_NOTABLE_WAIT = 1.0  # service times


def solve_open_classes(network: Network, method: str) -> Analysis:
    """Exact for product form, and where Poisson arrivals meet M/G/1 or M/M/c, with or without priorities."""
    course, rows = Course.of(network.classes, looped=True), Rows(network)
    rates, served, overloaded = throttled_rates(network, course)
    places = network.hosts_of(course)
    delays = np.flatnonzero((places == NOWHERE) & (course.means > 0))
    places[delays] = len(network.resources) + np.arange(len(delays))
    stations = {name: Station(s.servers, discipline=s.discipline) for name, s in network.resources.items()}
    together = merged(
        course, rates, places, stations | {f"\0{j}": Station(math.inf) for j in delays}, network.time_unit
    )
    if overloaded.any():
        solved, notices = _each_alone(together, np.bincount(places + 1, rates, len(together.names) + 1)[1:]), []
    else:
        result = solve_open(together, method)[0]
        solved, notices = list(result.stations.values()), [n for n in result.warnings if n.code != "unreached"]
    levels = network.levels(course)
    ranked = np.zeros(len(solved), bool)
    for place in np.unique(places[levels > 0]):
        ranked[place] = np.ptp(levels[places == place]) > 0
    waits = _shared_out(network, course, together, places, rates, solved, ranked)
    if ranked.any():
        waits = waits._replace(mean=waits.mean * np.where(waits.inexact, _bunching(network, course, places, rates), 1))
    jobs = np.array(
        [np.bincount(course.owner, flow) for flow in (course.outside_rates, rates * served * exits(course.routing))]
    )
    figures = rows_from_waits(network, rows, course, rates, rates * served, waits, jobs)
    name_models(rows, figures, [row.model for row in solved])
    for row, alone in zip(figures, solved[: len(network.resources)], strict=False):
        row.ca2 = alone.ca2 if alone.arrival_rate else row.ca2
    result = summarise_compound(network, rows, figures)
    result.warnings += (*notices, *_weak_spots(network, course, places, waits, ranked))
    return result


def _each_alone(together: Network, rates: Floats) -> list[StationResult]:
    """In overload the merged flows are wrong, since priorities decide which jobs get through."""
    fed = together.jobs.routing.sum(axis=0) > 0
    found = []
    for queue, rate, is_fed in zip(together.queues, rates.tolist(), fed, strict=True):
        gaps = None if is_fed else queue.arrivals
        stream = Stream(rate, gaps.cv2() if gaps else 1, gaps, poisson=bool(gaps and is_exponential(gaps)))
        found.append(solve_station(queue, stream, "kingman").row)
    return found


def _shared_out(
    network: Network,
    course: Course,
    together: Network,
    places: np.ndarray,
    rates: Floats,
    solved: list[StationResult],
    ranked: Mask,
) -> Waits:
    means, chances, errors = np.zeros((3, len(places)))
    inexact, after_ranks = np.zeros(len(places), bool), downstream(together.jobs.routing, ranked)
    order, levels = np.argsort(places, kind="stable"), network.levels(course)
    bounds = np.searchsorted(places[order], np.arange(len(solved) + 1))
    for j, (station, queue, row) in enumerate(zip(network.resources.values(), together.queues, solved, strict=False)):
        stops = order[bounds[j] : bounds[j + 1]]
        if math.isinf(station.servers) or not len(stops):
            continue
        own, is_exact = course.means[stops], row.basis == "exact" and not after_ranks[j]
        means[stops] = row.wait * (own / queue.service.mean() if station.discipline == "ps" else 1)
        chances[stops] = row.p_wait
        if ranked[j]:
            squares = own**2 * (1 + np.array([course.stops[stop].service.cv2() for stop in stops]))
            turns = Turns(station.servers, levels[stops], rates[stops], own, squares)
            is_markovian = is_exponential(queue.service)
            with np.errstate(divide="ignore", invalid="ignore"):
                if station.preemptive:
                    poisson = solve_station(queue, Stream(row.arrival_rate, poisson=True), "kingman").row.wait
                    found = turns.preempting(row.wait / poisson if 0 < poisson < math.inf else 1, is_markovian)
                else:
                    found = turns.in_turn(row.wait)
            means[stops], chances[stops] = found
            is_exact &= row.model.startswith("M/") and (station.servers == 1 or is_markovian)
        inexact[stops] = not is_exact
        own_error = (
            np.nan_to_num(row.typical_error or 0) * row.response_time / row.wait if 0 < row.wait < math.inf else 0
        )
        errors[stops] = math.hypot(own_error, _PRIORITY_ERROR if ranked[j] else _MERGING_ERROR * (len(stops) > 1))
    return Waits(means, chances, inexact, errors)


def _bunching(network: Network, course: Course, places: np.ndarray, rates: Floats) -> Floats:
    """A factor on each stop's wait. Jobs that were held behind higher priorities leave in bunches when those are gone.

    It is a heuristic. It grows with the load that held them at their last stop, and with their share of the work here.
    """
    servers = np.array([*(resource.servers for resource in network.resources.values()), math.inf])
    hosts = np.where(places == NOWHERE, len(servers) - 1, np.minimum(places, len(servers) - 1))
    loads = rates * course.means / servers[hosts]
    ahead = np.minimum(work_ahead(hosts, network.levels(course), loads)[0], 1)
    held = course.routing.T @ (rates * ahead) / np.maximum(rates, 1e-300)
    return np.exp(_BUNCHING * np.minimum(held, 1) * loads / np.maximum(np.bincount(hosts, loads)[hosts], 1e-300))


def _weak_spots(network: Network, course: Course, places: np.ndarray, waits: Waits, ranked: Mask) -> Iterator[Notice]:
    """Merging hides whose arrivals are bursty, and a loop stands in for a fixed number of repeats.

    A low class that comes from another station comes behind the work that held it up there, and waits the longer.
    """
    irregular = np.array([bool(stop.arrivals and not is_exponential(stop.arrivals)) for stop in course.stops])
    repeats = np.zeros(len(places), bool)
    repeats[course.starts] = [any(step.times > 1 for step in walk(jobs.steps)) for jobs in network.classes]
    shared = np.append(np.bincount(places + 1, minlength=len(ranked) + 1)[1:] > 1, False)[places]
    weak = (reachable(course.routing, irregular) & shared) | reachable(course.routing, repeats)
    pooled = [station.preemptive and station.servers > 1 for station in network.resources.values()]
    weak |= np.isin(places, np.flatnonzero(pooled)) & np.append(ranked, False)[places]
    fed = np.isin(places, places[course.routing.indices]) & np.append(ranked, False)[places]
    weak |= fed & (network.levels(course) > 0) & (waits.mean > _NOTABLE_WAIT * course.means)
    if names := dict.fromkeys(network.names[j] for j in course.station[weak & waits.inexact & np.isfinite(waits.mean)]):
        message = f"The formulas are weak on the mix of jobs at {listing(names)}. Check it by simulation."
        yield Notice("mixed-jobs", message)
