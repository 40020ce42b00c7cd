"""Closed classes, alone or beside open ones. Whatever is not product-form is solved as if it were, with a warning."""

import math
from collections.abc import Iterator

import numpy as np

from qnet.common.errors import Notice, UnsupportedError, listing
from qnet.fitting.laws import is_exponential
from qnet.model import SATURATED, Course, Network, Queue
from qnet.model.features import Feature
from qnet.networks.class_traffic import is_open, stop_rates
from qnet.networks.closed_network import add_bounds
from qnet.networks.compound import Waits, name_models, rows_from_waits, summarise_compound
from qnet.networks.linearizer import linearize
from qnet.networks.merging import merged
from qnet.networks.product_form import Centres, is_quick, solve_exactly
from qnet.queues.stream import Stream, kendall
from qnet.results import Analysis
from qnet.results.rows import Rows

_ORDERS = {Feature.FIRST_COME, Feature.LAST_COME, Feature.SHARING}
_PATHS = {Feature.OPEN, Feature.CLOSED, Feature.CLASSES, Feature.STEPS, Feature.POOLS, Feature.TRANSIT}
SUPPORTS = [frozenset({Feature.SERVERS, Feature.GENERAL_SERVICE, Feature.GENERAL_ARRIVALS, *_ORDERS, *_PATHS})]

_LINEARIZER_ERROR, _UNMEASURED_ERROR = 0.005, 0.15  # of a wait; the first is above the worst on random rings


def solve_closed_classes(network: Network) -> Analysis:
    """Exactly if that is quick, and otherwise by the Linearizer."""
    course, rows = Course.of(network.classes, looped=True), Rows(network)
    visits, closed = stop_rates(network, course), np.flatnonzero([bool(jobs.population) for jobs in network.classes])
    hosts = network.hosts_of(course, len(network.resources))
    columns = np.where(is_open(network, course), len(closed), np.searchsorted(closed, course.owner))
    demands = np.zeros((len(network.resources) + 1, len(closed) + 1))
    np.add.at(demands, (hosts, columns), visits * course.means)
    servers = np.array([*(resource.servers for resource in network.resources.values()), math.inf])
    if (full := demands[:, -1] >= SATURATED * servers).any():
        raise UnsupportedError(
            f"{list(network.resources)[full.argmax()]} is overloaded by open jobs alone. Simulate it."
        )
    populations = np.array([network.classes[k].population for k in closed])
    queues = servers < np.where(demands[:, -1] > 0, math.inf, (demands[:, :-1] > 0) @ populations)
    centres = Centres(
        demands[queues, :-1], servers[queues], demands[queues, -1], demands[~queues, :-1].sum(axis=0), populations
    )
    exact = is_quick(centres)
    steady = solve_exactly(centres, linearize(centres, 1).throughputs) if exact else linearize(centres)
    rates, (waits, chances) = visits * np.append(steady.throughputs, 1)[columns], np.zeros((2, *demands.shape))
    waits[queues], chances[queues] = steady.waits, steady.chances
    together = merged(course, rates, network.hosts_of(course), network.resources, network.time_unit)
    general = [
        name
        for name, queue, can in zip(together.names, together.queues, queues, strict=False)
        if can and not _is_product_form(queue)
    ]
    bursty = any(stop.arrivals and not is_exponential(stop.arrivals) for stop in course.stops)
    notices = list(_cautions(general, bursty, not exact, bool((centres.servers > 1).any())))
    inexact = np.full(len(hosts), bool(notices))
    error = _LINEARIZER_ERROR if [n.code for n in notices] == ["linearized"] else _UNMEASURED_ERROR
    found = Waits(waits[hosts, columns] * course.means, chances[hosts, columns], inexact, np.full(len(hosts), error))
    jobs = np.bincount(course.owner, course.outside_rates)
    jobs[closed] = steady.throughputs
    figures = rows_from_waits(network, rows, course, rates, rates, found, np.array([jobs, jobs]))
    stream = Stream(0, poisson=not (general or bursty))
    name_models(rows, figures, [kendall(queue, stream) for queue in together.queues])
    result = summarise_compound(network, rows, figures)
    if len(network.classes) == 1:
        add_bounds(result, demands[:, 0], servers, int(populations[0]))
    result.warnings += tuple(notices)
    return result


def _is_product_form(queue: Queue) -> bool:
    return queue.discipline == "ps" or is_exponential(queue.service)


def _cautions(general: list[str], bursty: bool, linearized: bool, has_several_servers: bool) -> Iterator[Notice]:
    if general or bursty:
        cause = (
            f"Service at {listing(general)} is not one exponential law for all"
            if general
            else "Arrivals are not Poisson"
        )
        yield Notice(
            "exponential-assumed", f"{cause}, but the formula for closed classes needs that. Check it by simulation."
        )
    if linearized:
        yield Notice(
            "linearized", "The populations are too large to solve exactly, so the Linearizer approximates them."
        )
    if linearized and has_several_servers:
        yield Notice("mixed-jobs", "With several servers at a station, it can be 10% off. Check it by simulation.")
