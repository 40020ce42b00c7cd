"""All classes as one, with mixed laws and the routing that keeps every flow (Whitt, 1983)."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from qnet.fitting import laws
from qnet.fitting.samples import Floats
from qnet.model import Course, JobClass, Network, Station, Stop
from qnet.model.paths import leaving_only, links_between, weighted
from qnet.model.steps import NOWHERE
from qnet.networks.class_traffic import is_open, stop_rates
from qnet.results import Analysis

_MOST_HOPS = 10_000


def merged(course: Course, rates: Floats, places: np.ndarray, stations: Mapping[str, Station], unit: str) -> Network:
    """A plain network of these `stations`. Each stop is at one of its `places`, or is passed through if NOWHERE."""
    kept = np.flatnonzero(places != NOWHERE)
    landing = hop = sparse.csr_array((np.ones(len(kept)), (kept, places[kept])), (len(places), len(stations)))
    leaving = landing.T @ weighted(course.onward, rates / course.times)
    passing = leaving_only(course.onward, places == NOWHERE)
    for _ in range(_MOST_HOPS):
        hop = passing @ hop
        if not hop.nnz or hop.max() < 1e-13:
            break
        landing = landing + hop
    totals = np.bincount(places[kept], rates[kept], len(stations))
    routing = weighted(leaving @ landing, 1 / np.maximum(totals, 1e-300))
    members, sources = [list[int]() for _ in stations], [list[tuple[laws.Law, float]]() for _ in stations]
    for stop in kept.tolist():
        members[places[stop]].append(stop)
    for stop in np.flatnonzero(course.outside_rates).tolist():
        row = landing[[stop]]
        for place, share in zip(row.indices, row.data, strict=True):
            sources[place] += [(gaps, share)] if (gaps := course.stops[stop].arrivals) and share else []
    stops = tuple(
        Stop(
            laws.mixture([course.stops[j].service for j in own], rates[own] + 1e-300) if own else laws.Exponential(1),
            None,
            _gaps(streams),
        )
        for own, streams in zip(members, sources, strict=True)
    )
    return Network(tuple(stations), tuple(stations.values()), (JobClass(stops, routing),), unit)


def _gaps(streams: list[tuple[laws.Law, float]]) -> laws.Law | None:
    """Of these streams together, each thinned to a share. Their cv² is that of counts over long times."""
    if not streams or (len(streams) == 1 and math.isclose(streams[0][1], 1)):
        return streams[0][0] if streams else None
    rates = np.array([share / gaps.mean() for gaps, share in streams])
    if all(laws.is_exponential(gaps) for gaps, _ in streams):
        return laws.Exponential(1 / rates.sum())
    return laws.TwoMoments(
        1 / rates.sum(), rates @ [share * gaps.cv2() + 1 - share for gaps, share in streams] / rates.sum()
    )


def as_drawn(network: Network, result: Analysis) -> Network:
    """One class with the solved flows between the stations. A call is a route from its caller."""
    if network.is_plain:
        return network
    course = network.course
    cycles = np.array([result.classes.get(jobs.name, result).throughput for jobs in network.classes])[course.owner]
    rates = stop_rates(network, course) * np.where(is_open(network, course), 1, cycles)
    stations = {name: Station(result.stations[name].servers) for name in network.names}
    caller, size = _callers(course), len(stations)
    is_called, outer_rates = (caller != NOWHERE) & (course.station != NOWHERE), rates * (caller == NOWHERE)
    outer = replace(course, forks=leaving_only(course.forks, course.station == NOWHERE))
    together = merged(outer, outer_rates, course.station, stations, network.time_unit)
    visits, outer_visits = (np.bincount(course.station + 1, flow, size + 1)[1:] for flow in (rates, outer_rates))
    flows = links_between(caller[is_called], course.station[is_called], rates[is_called], size)
    flows += weighted(together.jobs.routing, outer_visits)
    return together.with_jobs(population=network.population, routing=weighted(flows, 1 / np.maximum(visits, 1e-300)))


def _callers(course: Course) -> np.ndarray:
    """For each stop, the station that a job keeps while it makes it."""
    caller, links = np.full(len(course.stops), NOWHERE), (course.routing, course.forks)
    pending = np.flatnonzero((np.diff(course.forks.indptr) > 0) & (course.station != NOWHERE)).tolist()
    while pending:
        stop = pending.pop()
        within = caller[stop] if course.station[stop] == NOWHERE else course.station[stop]
        for graph, station in zip(links, (caller[stop], within), strict=True):
            reached = graph.indices[graph.indptr[stop] : graph.indptr[stop + 1]]
            reached = reached[(caller[reached] == NOWHERE) & (station != NOWHERE)]
            caller[reached] = station
            pending += reached.tolist()
    return caller
