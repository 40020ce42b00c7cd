"""What a model asks of a solver. A solver lists what it can do, and so declines a feature that it never heard of.

A feature is something that the model *is*. How it is written, with routing or steps, with or without a class's name,
is not a feature.
"""

import math
from collections.abc import Collection
from enum import Enum
from itertools import compress

import numpy as np

from qnet.fitting.laws import is_exponential
from qnet.fitting.samples import Mask
from qnet.model.network import Network
from qnet.model.queue import Queue
from qnet.model.steps import NOWHERE


class Feature(Enum):
    """Anything beyond one exponential server with Poisson arrivals. The value is its words in a refusal."""

    # Features of one queue, in the order of `_marks`.
    SERVERS = "several servers"
    LIMITED_ROOM = "a limited waiting room"
    NO_ROOM = "no waiting room"
    PATIENCE = "patience"
    GENERAL_PATIENCE = "patience that is not exponential"
    VACATIONS = "vacations"
    FIRST_COME = "service in order of arrival"
    SHARING = "processor sharing"
    LAST_COME = "service of the latest arrival first"
    GENERAL_SERVICE = "service far from exponential"
    GENERAL_ARRIVALS = "arrivals far from Poisson"
    PREEMPTION = "pre-emption"
    BLOCKING = "blocking"
    WRAP_UP = "wrap-up time"
    ROSTER = "servers that change over time"
    # Features of all the work that meets at one resource.
    MIXED_JOBS = "jobs that differ in service or patience"
    POOLS = "pools of servers"
    # Features of the whole model.
    OPEN = "open arrivals"
    CLOSED = "a closed population"
    NO_ARRIVALS = "a backlog and no arrivals"
    PRIORITIES = "priorities"
    CALLS = "calls that hold a server"
    PARALLEL = "parallel steps"
    DETACHED = "steps that nobody waits for"
    VARIATION = "steps that vary together"
    PROFILE = "arrivals that change over time"
    SLOWDOWN = "a processor or a slowdown"
    NO_PRODUCT_FORM = "slowed jobs, if they come in bursts or queue for other than one exponential time"


# Features that meet at one station. Formulas for two features need not cover both together.
Combination = frozenset[Feature]


def combinations(network: Network) -> dict[Combination, str]:
    """Return each combination of features in the model, with the name of the first station that has it."""
    course = network.course
    is_fed = (np.bincount(course.onward.indices, minlength=len(course.stops)) > 0).tolist()
    most_jobs = network.population or math.inf
    is_mixed, is_pooled = has_mixed_jobs(network)[network.hosts].tolist(), _shares_a_pool(network).tolist()
    first_station: dict[tuple[bool, ...], int] = {}
    for stop, station, fed in zip(course.stops, course.station.tolist(), is_fed, strict=True):
        if station != NOWHERE:
            marks = _marks(Queue.of(stop, network.staffed_stations[station]), not fed, most_jobs)
            first_station.setdefault((*marks, is_mixed[station], is_pooled[station]), station)
    of_the_whole = _features_of_the_whole(network)
    moot = set() if Feature.PRIORITIES in of_the_whole else {Feature.PREEMPTION}
    return {
        (frozenset(compress(Feature, marks)) - moot) | of_the_whole: network.names[station]
        for marks, station in first_station.items()
    }


def has_mixed_jobs(network: Network) -> Mask:
    """Return the resources whose visits do not all have the same service and patience distributions."""
    course = network.course
    hosts = network.hosts_of(course, len(network.resources))
    mixed = np.zeros(len(network.resources) + 1, bool)
    usual: dict[int, tuple] = {}
    for position in np.flatnonzero(np.bincount(hosts)[hosts] > 1).tolist():
        stop, host = course.stops[position], int(hosts[position])
        if usual.setdefault(host, (stop.service, stop.patience)) != (stop.service, stop.patience):
            mixed[host] = True
    return mixed[:-1]


def features_of(queue: Queue) -> Combination:
    """Return the features of one queue that is offered Poisson arrivals."""
    return frozenset(compress(Feature, _marks(queue, False, math.inf)))


def is_supported(combination: Combination, supported: Collection[Combination]) -> bool:
    """Return whether one of the combinations that a solver declares includes all of this one."""
    return any(combination <= declared for declared in supported)


def is_nearly_exponential(cv2: float) -> bool:
    """Return whether a distribution with this cv² may borrow a formula for exponential times, as an approximation."""
    return 0.75 <= cv2 <= 4 / 3


def _shares_a_pool(network: Network) -> Mask:
    """Return the stations whose pool they cannot treat as their own servers: others use it, or it exceeds the room."""
    shared = np.bincount(network.hosts)[network.hosts] > 1
    if network.pools:
        shared |= [(station.capacity or math.inf) < station.servers for station in network.staffed_stations]
    return shared


def _features_of_the_whole(network: Network) -> set[Feature]:
    """Return the features that belong to no one station."""
    course = network.course
    is_present = {
        Feature.OPEN: not network.population,
        Feature.CLOSED: network.closed_jobs > 0,
        Feature.NO_ARRIVALS: network.only_drains,
        Feature.PRIORITIES: network.levels(course).any(),
        Feature.CALLS: course.makes_calls.any(),
        Feature.PARALLEL: any(step.kind == "parallel" for step in course.steps.values()),
        Feature.DETACHED: course.detached.any(),
        Feature.VARIATION: bool(course.factors),
        Feature.PROFILE: any(stop.profile for stop in course.stops),
        Feature.SLOWDOWN: network.slows_down,
        Feature.NO_PRODUCT_FORM: network.slows_down and not _has_product_form(network),
    }
    return {feature for feature in is_present if is_present[feature]}


def _has_product_form(network: Network) -> bool:
    """Return whether arrivals are Poisson, and each host with a queue serves one exponential time at its own pace.

    Those are the conditions of Baskett, Chandy, Muntz and Palacios (1975) on a network without losses or calls.
    """
    course = network.course
    most_jobs = network.population or math.inf
    can_queue = [own.kind.has_queue and own.servers < most_jobs for own in network.resources.values()]
    hosts = network.hosts_of(course)
    queueing = np.flatnonzero(np.append(can_queue, False)[hosts])
    if network.contends_in(course)[queueing].any() or has_mixed_jobs(network)[hosts[queueing]].any():
        return False
    laws = [*(course.stops[stop].service for stop in queueing.tolist()), *(stop.arrivals for stop in course.stops)]
    return all(is_exponential(law) for law in laws if law)


def _marks(queue: Queue, only_from_outside: bool, most_jobs: float) -> tuple[bool, ...]:
    """Return whether a queue has each feature, in the order of `Feature`. A tuple is quick to make and to compare."""
    can_fill = queue.capacity is not None and queue.capacity < most_jobs
    can_wait = queue.servers < (queue.capacity or math.inf)
    patience = queue.patience if can_wait else None
    return (
        queue.servers > 1,
        can_fill and queue.capacity != queue.servers,
        can_fill and queue.capacity == queue.servers,
        patience is not None,
        patience is not None and not is_exponential(patience),
        queue.vacation is not None,
        queue.discipline == "fcfs",
        queue.kind.shares_servers,
        queue.discipline == "lcfs",
        not is_nearly_exponential(queue.service.cv2()),
        only_from_outside and queue.arrivals is not None and not is_nearly_exponential(queue.arrivals.cv2()),
        queue.preemptive,
        queue.blocks,
        queue.wrap_up is not None,
        queue.roster is not None,
    )
