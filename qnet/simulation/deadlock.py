"""Servers that are all held by jobs which wait for one another."""

import math
from itertools import islice, pairwise

import numpy as np
from scipy import sparse

from qnet.common.errors import Notice
from qnet.fitting.samples import Mask
from qnet.model import Network
from qnet.model.paths import leaving_only, links_of, on_loop, reachable
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint

_MOST_CYCLES = 1000


def possible_cycle(network: Network, among: Mask | None = None) -> list[str]:
    """Resources of which each can wait for the next, and the last for the first, with jobs enough to fill them all."""
    if not network.holds_servers:
        return []
    resources, (waits, blocks) = list(network.resources.values()), waits_for(network)
    if not (looped := on_loop(waits) & (True if among is None else among)).any():
        return []
    import networkx as nx

    # A job fills one server, unless it has branches.
    branches = any(step.kind == "parallel" for step in network.course.steps.values()) or network.course.detached.any()
    jobs = math.inf if branches else network.population or math.inf
    graph = nx.from_scipy_sparse_array(waits, create_using=nx.DiGraph).subgraph(np.flatnonzero(looped).tolist())
    for cycle in sorted(islice(nx.simple_cycles(graph), _MOST_CYCLES), key=len):
        by_blocking = all(link in blocks for link in pairwise([*cycle, cycle[0]]))
        needed = (
            sum(resources[j].capacity or 0 for j in cycle) if by_blocking else max(resources[j].servers for j in cycle)
        )
        if needed <= jobs:
            return [list(network.resources)[j] for j in np.roll(cycle, -cycle.index(min(cycle)))]
    return []


def deadlock_notice(cycle: list[str], happened: bool) -> Notice:
    """With the cycle, as in a → b → a."""
    outcome = (
        "The simulation did deadlock" if happened else "The simulation met none, but a burst of load can bring it on"
    )
    return Notice(
        "deadlock",
        f"The servers can deadlock in the cycle {' → '.join([*cycle, cycle[0]])}: each is held by a job that waits for "
        f"the next. {outcome}. Break the cycle with a pool of its own, or limit the wait with patience.",
    )


def waits_for(network: Network) -> tuple[sparse.csr_array, set[tuple[int, int]]]:
    """Which resources' holders can wait without end at which; and the links that blocking makes."""
    course, resources = network.course, list(network.resources.values())
    hosts = network.hosts_of(course)
    limited = np.array([(s.servers < math.inf and s.discipline != "ps") or s.blocks for s in resources] + [False])[
        hosts
    ]
    blocking = np.array([station.blocks for station in network.stations] + [False])[course.station]
    has_room = np.array([station.capacity != station.servers for station in network.stations] + [False])[course.station]
    can_wait = blocking | (limited & has_room & [not stop.patience for stop in course.stops])
    awaited = leaving_only(course.forks, ~course.detached)
    links = set()
    for stop in np.flatnonzero(limited & (np.diff(awaited.indptr) > 0)):
        below = reachable(course.routing + awaited, awaited[[stop]].toarray()[0] > 0)
        links |= {(int(hosts[stop]), int(host)) for host in hosts[below & can_wait]}
    moves = course.routing.tocoo()
    ends = zip(
        hosts[moves.row].tolist(), hosts[moves.col].tolist(), limited[moves.row] & blocking[moves.col], strict=True
    )
    blocks = {(source, target) for source, target, blocked in ends if blocked and source != target}
    return links_of(dict.fromkeys(links | blocks, 1.0), len(resources)), blocks


def deadlocked(blueprint: Blueprint, state: layout.State) -> Mask:
    """The resources whose every server is held by a job that waits, itself or through its calls, at one of them."""
    jobs, resources = state.jobs[: state.run["jobs_used"][0]], blueprint.network.resources.values()
    holders = np.array(
        [min(s.servers if s.discipline != "ps" else math.inf, s.capacity or math.inf) for s in resources]
    )
    stuck = np.ones(len(holders), bool)
    while stuck.any():
        waiting = frontier = np.append(stuck, False)[jobs["waits_at"]]
        while len(callers := jobs["parent"][frontier & (jobs["parent"] >= 0)]):
            frontier = np.bincount(callers, minlength=len(jobs)) > 0
            waiting = waiting | frontier
        held = state.stops["station"][jobs["holding"][waiting & (jobs["holding"] != layout.NONE)]]
        before, stuck = stuck, stuck & (np.bincount(held, minlength=len(holders)) >= holders)
        if (before == stuck).all():
            break
    return stuck
