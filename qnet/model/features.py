"""What a model asks of a solver. A solver lists what it can do, and so declines a feature that it never heard of."""

import math
from collections.abc import Collection
from enum import Enum
from itertools import compress

import numpy as np

from qnet.fitting.laws import is_exponential
from qnet.model.network import Network
from qnet.model.queue import Queue
from qnet.model.steps import NOWHERE, walk


class Feature(Enum):
    """Anything beyond one exponential server with Poisson arrivals, with its words in a refusal."""

    # Of a station and the work there, in the order of `_marks`.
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
    # Of the whole model.
    OPEN = "open arrivals"
    CLOSED = "a closed population"
    CLASSES = "job classes"
    PRIORITIES = "priorities"
    STEPS = "steps"
    CALLS = "calls that hold a server"
    PARALLEL = "parallel steps"
    DETACHED = "steps that nobody waits for"
    VARIATION = "steps that vary together"
    PROFILE = "arrivals that change over time"
    POOLS = "pools of servers"
    TRANSIT = "transit times"


# Features that meet at one station. Formulas for two features need not cover both together.
Combination = frozenset[Feature]


def combinations(network: Network) -> dict[Combination, str]:
    """Each combination of features in the model, with the first station that has it."""
    course, first = network.course, dict[tuple[bool, ...], int]()
    fed = np.bincount(course.routing.indices, minlength=len(course.stops)).tolist()
    most_jobs, stations = network.population or math.inf, list(network.stations)
    for position in np.flatnonzero(network.hosts >= len(stations)):
        own = stations[position]
        stations[position] = network.pools[str(own.pool)]._replace(
            capacity=own.capacity, blocks=own.blocks, wrap_up=own.wrap_up
        )
    for stop, station, inputs in zip(course.stops, course.station.tolist(), fed, strict=True):
        if station != NOWHERE:
            first.setdefault(_marks(Queue._make(stop + stations[station]), not inputs, most_jobs), station)
    whole = of_the_whole(network)
    moot = set() if Feature.PRIORITIES in whole else {Feature.PREEMPTION}
    return {frozenset(compress(Feature, marks)) - moot | whole: network.names[j] for marks, j in first.items()}


def of_the_whole(network: Network) -> set[Feature]:
    """The features that belong to no one station."""
    classes = network.classes
    steps = [step for jobs in classes for step in walk(jobs.steps)]
    marks = {
        Feature.OPEN: not network.population,
        Feature.CLOSED: any(jobs.population for jobs in classes),
        Feature.CLASSES: network.has_classes,
        Feature.PRIORITIES: len({jobs.priority for jobs in classes}) > 1
        and any(s.ranks_jobs for s in network.resources.values()),
        Feature.STEPS: steps,
        Feature.CALLS: any(step.kind == "at" and step.parts for step in steps),
        Feature.PARALLEL: any(step.kind == "parallel" for step in steps),
        Feature.DETACHED: any(step.detached for step in steps),
        Feature.VARIATION: any(jobs.variation for jobs in classes),
        Feature.PROFILE: any(stop.profile for stop in network.course.stops),
        Feature.POOLS: network.pools,
        Feature.TRANSIT: any(jobs.transit for jobs in classes),
    }
    return {feature for feature, is_there in marks.items() if is_there}


def features_of(queue: Queue) -> Combination:
    """Those of one queue that is offered Poisson arrivals."""
    return frozenset(compress(Feature, _marks(queue, False, math.inf)))


def is_supported(combination: Combination, supported: Collection[Combination]) -> bool:
    """Whether one of the combinations that a solver declares holds all of this one."""
    return any(combination <= declared for declared in supported)


def is_nearly_exponential(cv2: float) -> bool:
    """Whether a law with this cv² may borrow a formula for exponential times, as an approximation."""
    return 0.75 <= cv2 <= 4 / 3


def _marks(queue: Queue, only_from_outside: bool, most_jobs: float) -> tuple[bool, ...]:
    can_fill = queue.capacity is not None and queue.capacity < most_jobs
    patience = queue.patience if queue.servers < (queue.capacity or math.inf) else None  # moot where no job can wait
    return (
        queue.servers > 1,
        can_fill and queue.capacity != queue.servers,
        can_fill and queue.capacity == queue.servers,
        patience is not None,
        patience is not None and not is_exponential(patience),
        queue.vacation is not None,
        queue.discipline == "fcfs",
        queue.discipline == "ps",
        queue.discipline == "lcfs",
        not is_nearly_exponential(queue.service.cv2()),
        only_from_outside and queue.arrivals is not None and not is_nearly_exponential(queue.arrivals.cv2()),
        queue.preemptive,
        queue.blocks,
        queue.wrap_up is not None,
        queue.roster is not None,
    )
