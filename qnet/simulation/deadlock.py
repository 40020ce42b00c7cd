"""Servers that are all held by jobs which wait for one another."""

import math
from itertools import islice, pairwise

import numpy as np
from scipy import sparse

from qnet.fitting.samples import Mask
from qnet.model import Network
from qnet.model.paths import links_of, on_loop
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint

_MOST_CYCLES = 1000  # that are looked at, since a dense graph has very many

Link = tuple[int, int]


def possible_cycle(network: Network, among: Mask | None = None) -> tuple[str, ...]:
    """Return resources of which each can wait for the next, and the last for the first, or none if there are none.

    The model must also have enough jobs to fill them all. If `among` is given, only those resources count.
    """
    if not network.holds_servers:
        return ()
    by_calls, by_blocking = _endless_waits(network)
    waits = links_of(dict.fromkeys(by_calls | by_blocking, 1.0), len(network.resources))
    looped = on_loop(waits) if among is None else on_loop(waits) & among
    if not looped.any():
        return ()
    import networkx as nx

    course, resources = network.course, list(network.resources.values())
    # A job fills one server, unless it has several branches at once.
    has_branches = course.detached.any() or np.diff(course.forks.indptr).max() > 1
    most_jobs = math.inf if has_branches else network.population or math.inf
    graph = nx.from_scipy_sparse_array(waits, create_using=nx.DiGraph).subgraph(np.flatnonzero(looped).tolist())
    for cycle in sorted(islice(nx.simple_cycles(graph), _MOST_CYCLES), key=len):
        if all(link in by_blocking for link in pairwise([*cycle, cycle[0]])):
            jobs_needed: float = sum(resources[position].capacity or 0 for position in cycle)
        else:
            jobs_needed = max(resources[position].servers for position in cycle)
        if jobs_needed <= most_jobs:
            names = list(network.resources)
            return tuple(names[position] for position in np.roll(cycle, -cycle.index(min(cycle))))
    return ()


def _endless_waits(network: Network) -> tuple[set[Link], set[Link]]:
    """Return which resources can be held by a job that waits for ever at which: for a call, and by being blocked."""
    course, hosts = network.course, network.hosts_of(network.course)
    stations = network.staffed_stations

    def by_stop(values: list[bool]) -> Mask:
        return np.array([*values, False])[course.station]

    def links(waits: sparse.csr_array, can_wait: Mask) -> set[Link]:
        found = waits.tocoo()
        kept = can_run_out[found.row] & can_wait[found.col]
        return set(zip(hosts[found.row[kept]].tolist(), hosts[found.col[kept]].tolist(), strict=True))

    blocks = by_stop([station.blocks for station in stations])
    can_run_out = by_stop([station.kind.keeps_server for station in stations]) | blocks
    has_waiting_room = by_stop([station.capacity != station.servers for station in network.stations])
    can_wait = blocks | (can_run_out & has_waiting_room & ~course.impatient)
    # A job that comes straight back to its own station keeps its place.
    by_blocking = {(source, target) for source, target in links(network.holding.blocking, blocks) if source != target}
    return links(network.holding.calls, can_wait), by_blocking


def deadlocked(blueprint: Blueprint, state: layout.State) -> Mask:
    """Return the resources whose every server is held by a job that waits, itself or by a call, at one of them."""
    jobs = state.jobs[: state.run["jobs_used"][0]]
    resources = blueprint.network.resources.values()
    most_holders = np.array([s.kind.most_holders(s.servers, s.capacity or math.inf) for s in resources])
    stuck = np.ones(len(most_holders), bool)
    # Begin with all resources, and strike out each that has a server whose job is not waiting at those that are left.
    while stuck.any():
        waiting = frontier = np.append(stuck, False)[jobs["stuck_at"]]
        while len(callers := jobs["parent"][frontier & (jobs["parent"] >= 0)]):
            frontier = np.bincount(callers, minlength=len(jobs)) > 0
            waiting = waiting | frontier
        held = state.stops["station"][jobs["holding"][waiting & (jobs["holding"] != layout.NONE)]]
        still_stuck = stuck & (np.bincount(held, minlength=len(most_holders)) >= most_holders)
        if (still_stuck == stuck).all():
            break
        stuck = still_stuck
    return stuck
