"""All the jobs at each resource as one stream, with mixed service times and the routing that keeps every flow.

The formulas for one queue and for the variability of streams work on this merged network. Where each resource has
just one stop, nothing is lost. Source: Whitt, "The Queueing Network Analyzer" (1983), section 2.3.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qnet.fitting import laws
from qnet.fitting.samples import Floats, Mask
from qnet.model import Course, Network, Queue, Station, Stop
from qnet.model.paths import Positions, downstream, leaving_only, on_loop, weighted
from qnet.model.steps import NOWHERE

_MOST_HOPS = 10_000  # through junctions in a row, which is as many as a model can have steps


@dataclass(frozen=True, eq=False)
class Merged:
    """A network of *nodes*, each with one queue: the resources, and then each delay. Arrays are by node."""

    names: tuple[str, ...]
    queues: tuple[Queue, ...]
    routing: sparse.csr_array
    arriving: Floats
    served: Floats
    nodes: Positions  # by stop of the course; NOWHERE for a junction

    @cached_property
    def outside_rates(self) -> Floats:
        """Each node's rate of arrivals from outside."""
        return np.array([1 / queue.arrivals.mean() if queue.arrivals else 0.0 for queue in self.queues])

    @cached_property
    def saturation_rates(self) -> Floats:
        """Each node's greatest throughput."""
        return np.array([queue.saturation_rate for queue in self.queues])

    @cached_property
    def stop_counts(self) -> Positions:
        """The number of stops that were merged into each node."""
        return np.bincount(self.nodes[self.nodes != NOWHERE], minlength=len(self.queues))

    @cached_property
    def on_loop(self) -> Mask:
        """The nodes that a job can visit twice."""
        return on_loop(self.routing)

    @cached_property
    def losing(self) -> Mask:
        """The nodes that jobs can leave unserved."""
        return np.array([queue.loses_jobs for queue in self.queues])

    @cached_property
    def after_losses(self) -> Mask:
        """The nodes whose arrivals depend on what others lose."""
        return downstream(self.routing, self.losing)


def merge(network: Network, course: Course, rates: Floats, served: Floats) -> Merged:
    """Return a network's merged form, given each stop's rate of visits and the rate at which it serves them."""
    nodes = network.hosts_of(course)
    delays = np.flatnonzero((nodes == NOWHERE) & (course.means > 0))
    nodes[delays] = len(network.resources) + np.arange(len(delays))
    stations = [*_serving_stations(network), *[Station(math.inf)] * len(delays)]
    names = (*network.resources, *["a delay"] * len(delays))
    merged = merge_at(course, nodes, names, stations, rates, served)
    # A station that no job reaches still shows the service time that the model gives it.
    queues = list(merged.queues)
    for station in np.flatnonzero(merged.stop_counts[: len(network.names)] == 0).tolist():
        if stop := next((jobs.stops[station] for jobs in network.classes if jobs.stops[station].service), None):
            queues[station] = Queue.of(Stop(stop.service, stop.patience), stations[station])
    return Merged(names, tuple(queues), merged.routing, merged.arriving, merged.served, nodes)


def merge_at(
    course: Course, nodes: Positions, names: tuple[str, ...], stations: Sequence[Station], rates: Floats, served: Floats
) -> Merged:
    """Return the network in which each stop is merged into its node. Jobs pass straight through a stop with none."""
    kept = np.flatnonzero(nodes != NOWHERE)
    membership = membership_of(nodes, len(stations))
    landing = landing_chances(course, membership, nodes == NOWHERE)
    arriving, leaving = (np.bincount(nodes[kept], flows[kept], len(stations)) for flows in (rates, served))
    node_leaving = np.append(leaving, 0)[nodes]
    part_of_node = np.divide(served / course.times, node_leaving, out=np.zeros(len(nodes)), where=node_leaving > 0)
    routing = sparse.csr_array(membership.T @ weighted(course.onward, part_of_node) @ landing)

    members: list[list[int]] = [[] for _ in stations]
    for stop, node in zip(kept.tolist(), nodes[kept].tolist(), strict=True):
        members[node].append(stop)
    streams: list[list[tuple[laws.Law, float]]] = [[] for _ in stations]
    sources = np.repeat(np.arange(len(nodes)), np.diff(landing.indptr)).tolist()
    for stop, node, share in zip(sources, landing.indices.tolist(), landing.data.tolist(), strict=True):
        if gaps := course.stops[stop].arrivals:
            streams[node].append((gaps, share))
    queues = tuple(
        Queue.of(_merged_stop(course, stops, rates, _merged_gaps(arrivals)), station)
        for stops, arrivals, station in zip(members, streams, stations, strict=True)
    )
    return Merged(names, queues, routing, arriving, leaving, nodes)


def _serving_stations(network: Network) -> list[Station]:
    """Return the resources. A pool that serves only one station takes over that station's places."""
    resources = list(network.resources.values())
    for station, host in enumerate(network.hosts.tolist() if network.pools else []):
        if host != station:
            resources[station] = Station(math.inf)
            if np.count_nonzero(network.hosts == host) == 1:
                resources[host] = network.staffed_stations[station]
    return resources


def membership_of(nodes: Positions, count: int) -> sparse.csr_array:
    """Return a matrix with a 1 for each stop's node, if it has one."""
    kept = np.flatnonzero(nodes != NOWHERE)
    return sparse.csr_array((np.ones(len(kept)), (kept, nodes[kept])), (len(nodes), count))


def landing_chances(course: Course, membership: sparse.csr_array, is_passed: Mask) -> sparse.csr_array:
    """Return, for a job that comes to each stop, its chance of making its next real visit at each node."""
    if not is_passed.any():
        return membership
    landing = hop = membership
    passing = leaving_only(course.onward, is_passed)
    for _ in range(_MOST_HOPS):
        hop = passing @ hop
        if not hop.nnz or hop.max() < 1e-13:
            break
        landing = landing + hop
    return landing


def _merged_stop(course: Course, members: list[int], rates: Floats, gaps: laws.Law | None) -> Stop:
    """Return the work of these stops together. The formulas take patience only where all of them have the same."""
    if not members:
        return Stop(laws.Exponential(1))
    first = course.stops[members[0]]
    if len(members) == 1:
        return Stop(first.service, first.patience, gaps)
    service = laws.mixture([course.stops[stop].service for stop in members], rates[members] + 1e-300)
    return Stop(service, first.patience, gaps)


def _merged_gaps(streams: list[tuple[laws.Law, float]]) -> laws.Law | None:
    """Return the gaps of these streams together, each thinned to a share. Their cv² is that of counts in long times."""
    if not streams:
        return None
    if len(streams) == 1 and math.isclose(streams[0][1], 1):
        return streams[0][0]
    rates = np.array([share / gaps.mean() for gaps, share in streams])
    if all(laws.is_exponential(gaps) for gaps, _ in streams):
        return laws.Exponential(1 / rates.sum())
    # A share above 1 is a job that forks, whose branches count as a stream of their own.
    thinned_cv2 = [1 + min(share, 1) * (gaps.cv2() - 1) for gaps, share in streams]
    return laws.TwoMoments(1 / rates.sum(), rates @ thinned_cv2 / rates.sum())
