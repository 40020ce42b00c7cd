"""The flows between stations that a picture or an exported graph shows."""

from dataclasses import replace

import numpy as np

from qnet.model import Course, Network, Station
from qnet.model.paths import Positions, leaving_only, links_between, weighted
from qnet.model.steps import NOWHERE
from qnet.networks.merging import Merged, merge_at
from qnet.results import Analysis


def as_drawn(network: Network, result: Analysis) -> Merged:
    """Return a node for each station, with the solved flows of all classes. A call is a route from its caller."""
    course = network.course
    cycles = np.array([result.classes.get(jobs.name, result).throughput for jobs in network.classes])
    rates = network.demand.rates * np.where(course.is_open, 1, cycles[course.owner])
    stations = [Station(result.stations[name].servers) for name in network.names]
    callers = _callers(course)
    outer_course = replace(course, forks=leaving_only(course.forks, course.station == NOWHERE))
    outer_rates = np.where(callers == NOWHERE, rates, 0)
    outer = merge_at(outer_course, course.station, network.names, stations, outer_rates, outer_rates)
    everything = merge_at(course, course.station, network.names, stations, rates, rates)
    is_called = (callers != NOWHERE) & (course.station != NOWHERE)
    calls = links_between(callers[is_called], course.station[is_called], rates[is_called], len(stations))
    flows = calls + weighted(outer.routing, outer.arriving)
    queues = tuple(
        queue._replace(arrivals=entry.arrivals) for queue, entry in zip(everything.queues, outer.queues, strict=True)
    )
    return replace(everything, queues=queues, routing=weighted(flows, 1 / np.maximum(everything.arriving, 1e-300)))


def _callers(course: Course) -> Positions:
    """Return the station that a job keeps while it makes each stop, or NOWHERE if it keeps none."""
    callers = np.full(len(course.stops), NOWHERE)
    pending = np.flatnonzero(course.makes_calls).tolist()
    while pending:
        stop = pending.pop()
        within = callers[stop] if course.station[stop] == NOWHERE else course.station[stop]
        for links, station in ((course.routing, callers[stop]), (course.forks, within)):
            reached = links.indices[links.indptr[stop] : links.indptr[stop + 1]]
            reached = reached[(callers[reached] == NOWHERE) & (station != NOWHERE)]
            callers[reached] = station
            pending += reached.tolist()
    return callers
