"""Networks with closed classes, alone or beside open ones, by their product form (BCMP, 1975).

Whatever is not product-form is solved as if it were, and marked as a weakness. One closed class gets the whole
distribution of every queue. Several classes get their means: exactly if that is quick, and otherwise by the Linearizer.
"""

import math
from dataclasses import replace

import numpy as np

from qnet.common.errors import Notice, UnsupportedError
from qnet.fitting.laws import is_exponential
from qnet.fitting.samples import Floats
from qnet.model import SATURATED, Course, Network, Queue
from qnet.model.demand import solve_flows
from qnet.model.features import Feature
from qnet.networks.convolution import MOST_STATION_JOBS, queue_lengths
from qnet.networks.linearizer import linearize
from qnet.networks.merging import Merged, merge
from qnet.networks.percentiles import with_percentiles, without_percentiles
from qnet.networks.product_form import Centres, is_quick, solve_exactly
from qnet.networks.sharing_out import stop_figures
from qnet.networks.stop_figures import StopFigures, reported_rows
from qnet.queues.birth_death import from_states
from qnet.queues.solution import Solution
from qnet.queues.stream import Stream, kendall
from qnet.results import Answer, Cause, Questions, Weakness
from qnet.results.status import Bounds

_ORDERS = {Feature.FIRST_COME, Feature.LAST_COME, Feature.SHARING}
_JOBS = {Feature.OPEN, Feature.CLOSED, Feature.MIXED_JOBS, Feature.POOLS}
SUPPORTS = [frozenset({Feature.SERVERS, Feature.GENERAL_SERVICE, Feature.GENERAL_ARRIVALS, *_ORDERS, *_JOBS})]

# Typical relative errors of a wait.
_LINEARIZER_ERROR = 0.005  # above the worst on random rings
_UNMEASURED_ERROR = 0.15  # where the network is not product-form


def solve_closed(network: Network, method: str, questions: Questions) -> tuple[Answer, list[Solution]]:
    """Return the steady state of a network that has closed classes, and each node's solution if there is one class."""
    course = network.looped_course
    visits = solve_flows(course, course.onward)
    if len(network.classes) > 1:
        return _solve_classes(network, course, visits, questions), []
    merged = merge(network, course, visits, visits)
    demands = merged.arriving * [queue.service.mean() for queue in merged.queues]
    servers = np.array([queue.servers for queue in merged.queues], float)
    bounds = _asymptotic_bounds(demands, servers, network.closed_jobs)
    if len(demands) * network.closed_jobs > MOST_STATION_JOBS:
        return replace(_solve_classes(network, course, visits, questions), bounds=bounds), []

    lengths = queue_lengths(demands, servers, network.closed_jobs)
    general = _not_product_form(merged, (servers < network.closed_jobs) & (demands > 0))
    solutions = []
    for node, queue in enumerate(merged.queues):
        stream = Stream(float(merged.arriving[node]) * lengths.throughput, math.nan, poisson=not general, returns=True)
        solutions.append(_solution(queue, stream, lengths.over_time[node], lengths.on_arrival[node]))
    solved = [solution.row for solution in solutions]
    rates = visits * lengths.throughput
    stops = stop_figures(network, course, merged, solved, rates, rates)
    as_solved = {node: solved[node] for node in np.flatnonzero(merged.stop_counts <= 1).tolist()}
    figures = reported_rows(network, course, stops, [row.model for row in solved], as_solved)
    weaknesses = (Weakness(Cause.CLOSED_ASSUMES_EXPONENTIAL, general),) if general else ()
    answer = Answer(figures=figures, weaknesses=weaknesses, bounds=bounds)
    if questions.asked:
        answer = with_percentiles(network, merged, solutions, answer, questions)
    return answer, solutions


def _solution(queue: Queue, stream: Stream, over_time: Floats, on_arrival: Floats) -> Solution:
    """Return a station's solution from its queue lengths. They give the waits' distribution only for FCFS."""
    if stream.rate == 0:  # the chances of a queue are then only rounding errors
        over_time = on_arrival = np.eye(1, len(over_time))[0]
    solution = from_states(queue._replace(capacity=None), stream, over_time, on_arrival, stream.poisson)
    if queue.capacity:  # it has a place for the whole population, so it loses none
        solution = solution._replace(row=replace(solution.row, p_loss=0.0, model=kendall(queue, stream)))
    if queue.discipline == "fcfs" or solution.row.wait == 0:
        return solution
    return solution._replace(delays=None)


def _solve_classes(network: Network, course: Course, visits: Floats, questions: Questions) -> Answer:
    """Return the mean values of any mix of closed and open classes."""
    closed = np.flatnonzero([bool(jobs.population) for jobs in network.classes])
    populations = np.array([network.classes[owner].population for owner in closed])
    # Demands have a row for each resource and one for delays; a column for each closed class and one for open jobs.
    hosts = network.hosts_of(course, len(network.resources))
    columns = np.where(course.is_open, len(closed), np.searchsorted(closed, course.owner))
    demands = np.zeros((len(network.resources) + 1, len(closed) + 1))
    np.add.at(demands, (hosts, columns), visits * course.means)
    closed_demands, open_loads = demands[:, :-1], demands[:, -1]
    servers = np.append(network.demand.on_duty, math.inf)
    if (is_full := open_loads >= SATURATED * servers).any():
        name = list(network.resources)[is_full.argmax()]
        raise UnsupportedError(f"{name} is overloaded by open jobs alone. Simulate it.")

    most_jobs = np.where(open_loads > 0, math.inf, (closed_demands > 0) @ populations)
    can_queue = servers < most_jobs
    thinking = closed_demands[~can_queue].sum(axis=0)
    centres = Centres(closed_demands[can_queue], servers[can_queue], open_loads[can_queue], thinking, populations)
    is_linearized = not is_quick(centres)
    steady = linearize(centres) if is_linearized else solve_exactly(centres, linearize(centres, 1).throughputs)
    waits, p_wait = np.zeros((2, *demands.shape))
    waits[can_queue], p_wait[can_queue] = steady.waits, steady.chances
    rates = visits * np.append(steady.throughputs, 1)[columns]

    merged = merge(network, course, rates, rates)
    weaknesses = []
    if general := _not_product_form(merged, can_queue[:-1]):
        weaknesses.append(Weakness(Cause.CLOSED_ASSUMES_EXPONENTIAL, general))
    elif any(stop.arrivals and not is_exponential(stop.arrivals) for stop in course.stops):
        weaknesses.append(Weakness(Cause.CLOSED_ASSUMES_POISSON))
    models = [kendall(queue, Stream(0, poisson=not weaknesses)) for queue in merged.queues]
    warnings = []
    if is_linearized:
        message = "The populations are too large to solve exactly, so the Linearizer approximates them."
        warnings.append(Notice("linearized", message))
        if (centres.servers > 1).any():
            weaknesses.append(Weakness(Cause.LINEARIZED_SERVERS))
    stops = StopFigures(
        rates=rates,
        throughputs=rates,
        waits=waits[hosts, columns] * course.means,
        p_wait=p_wait[hosts, columns],
        p_loss=np.zeros(len(rates)),
        p_abandon=np.zeros(len(rates)),
        inexact=np.full(len(rates), is_linearized or bool(weaknesses)),
        errors=np.full(len(rates), _UNMEASURED_ERROR if weaknesses else _LINEARIZER_ERROR),
    )
    figures = reported_rows(network, course, stops, models, {})
    answer = Answer(figures=figures, warnings=tuple(warnings), weaknesses=tuple(weaknesses))
    return without_percentiles(answer, questions) if questions.asked else answer


def _not_product_form(merged: Merged, can_queue: np.ndarray) -> tuple[str, ...]:
    """Return the names of the nodes at which jobs can queue for service that is not exponential."""
    return tuple(
        name
        for name, queue, has_queue in zip(merged.names, merged.queues, can_queue, strict=False)
        if has_queue and not (queue.kind.is_insensitive or is_exponential(queue.service))
    )


def _asymptotic_bounds(demands: Floats, servers: Floats, population: int) -> Bounds:
    """Return the bounds that hold for any service times: no job ever waits, or each waits for all the others."""
    slowest, total = float((demands / servers).max()), float(demands.sum())
    queueing = float(demands[servers < population].sum())
    lower = population / (total + (population - 1) * queueing)
    if slowest == 0:
        return Bounds(lower, population / total, math.inf)
    return Bounds(lower, min(population / total, 1 / slowest), total / slowest)
