"""A closed network, by the product form of Gordon and Newell."""

import math
from functools import partial

import numpy as np
import scipy

from qnet.common.errors import Notice, UnsupportedError, listing
from qnet.fitting.laws import is_exponential
from qnet.fitting.samples import Floats
from qnet.model import Network, Queue
from qnet.model.features import Feature
from qnet.model.paths import weighted
from qnet.networks.linear import solve_balance
from qnet.networks.whole import summarise_closed
from qnet.queues.birth_death import from_states
from qnet.queues.solution import Solution
from qnet.queues.stream import Stream
from qnet.results import Analysis

_ORDERS = {Feature.FIRST_COME, Feature.SHARING, Feature.LAST_COME}
SUPPORTS = [frozenset({Feature.CLOSED, Feature.SERVERS, Feature.GENERAL_SERVICE, *_ORDERS})]
MOST_STATION_JOBS = 10_000_000  # stations times population


def closed_visits(network: Network) -> Floats:
    """Visits to each station for each visit to the first."""
    first = 1.0 * (np.arange(len(network.names)) == 0)
    return solve_balance(weighted(network.jobs.routing.T, 1 - first), first)


def solve_closed(network: Network) -> tuple[Analysis, list[Solution]]:
    """Exact for exponential service, processor sharing and delay stations; other service is taken as exponential.

    Multi-server mean-value analysis subtracts probabilities, and its errors explode. Here each station's queue is
    made an independent distribution, at the throughput that makes their means sum to the population. Conditioning
    on that sum is then a convolution of numbers that neither overflow nor cancel.
    """
    population = network.jobs.population
    assert population is not None
    if len(network.names) * population > MOST_STATION_JOBS:
        raise UnsupportedError(
            f"Stations times population may be at most {MOST_STATION_JOBS:,} for the closed-network formula. "
            "With so many jobs, model them as open arrivals."
        )
    visits = closed_visits(network)
    demands = visits * network.jobs.service_means
    servers = np.array([queue.servers for queue in network.queues], dtype=float)
    lengths, nominal = _independent_lengths(demands, servers, population)
    general = [
        name
        for name, queue in zip(network.names, network.queues, strict=True)
        if not (is_exponential(queue.service) or queue.discipline == "ps" or queue.servers >= population)
    ]
    solutions = []
    for queue, visit, own, others in zip(network.queues, visits.tolist(), lengths, _complements(lengths), strict=True):
        # An arriving job finds the network as it would be without that job.
        states, seen = own * others[::-1], np.append(own[:-1] * others[-2::-1], 0)
        stream = Stream(visit * nominal * seen.sum() / states.sum(), math.nan, poisson=not general, returns=True)
        solutions.append(_station(queue, stream, states / states.sum(), seen / seen.sum(), not general))
        solutions[-1].row.visits = visit
    result = summarise_closed(network, [solution.row for solution in solutions])
    add_bounds(result, demands, servers, population)
    if general:
        message = (
            f"Service at {listing(general)} is not exponential, but the closed-network formula takes it to be. "
            "It overstates throughput where cs² is above 1, and understates it below. Check it by simulation."
        )
        result.warnings += (Notice("exponential-assumed", message),)
    return result, solutions


def _station(queue: Queue, stream: Stream, states: Floats, seen: Floats, exact: bool) -> Solution:
    solution = from_states(queue, stream, states, seen, exact)
    return solution if queue.discipline == "fcfs" or solution.row.wait == 0 else solution._replace(delays=None)


def _independent_lengths(demands: Floats, servers: Floats, population: int) -> tuple[Floats, float]:
    """A distribution on 0..N for each station, whose means sum to about N, and the throughput that gives them."""
    jobs = np.arange(population + 1)
    steps = np.log(np.maximum(demands, 1e-300)[:, None] / demands.sum() / np.minimum(jobs[1:], servers[:, None]))

    def at_throughput(log_rate: float) -> Floats:
        return scipy.special.softmax(np.pad(np.cumsum(steps + log_rate, axis=1), ((0, 0), (1, 0))), axis=1)

    def surplus(log_rate: float) -> float:
        return (at_throughput(log_rate) @ jobs).sum() - (population - 0.5)

    log_rate = scipy.optimize.brentq(surplus, -5, math.log(population * len(demands)) + 5, xtol=0.5 / population)
    return at_throughput(log_rate), math.exp(log_rate) / demands.sum()


def _complements(lengths: Floats) -> Floats:
    """For each station, the distribution on 0..N of the jobs at all the others."""
    length = lengths.shape[1]
    transform = partial(scipy.fft.rfft, n=(size := scipy.fft.next_fast_len(2 * length, real=True)))

    def convolve(first: Floats, second: Floats) -> Floats:
        return np.maximum(scipy.fft.irfft(transform(first) * transform(second), size)[:length], 0)

    others = np.zeros_like(lengths)
    others[0, 0] = 1
    after = others[0].copy()
    for position in range(1, len(lengths)):
        others[position] = convolve(others[position - 1], lengths[position - 1])
    for position in reversed(range(len(lengths))):
        others[position], after = convolve(others[position], after), convolve(after, lengths[position])
    return others


def add_bounds(result: Analysis, demands: Floats, servers: Floats, population: int) -> None:
    """Asymptotic bounds, which hold for any service laws: no job waits, or each waits for all the others."""
    slowest, total = float((demands / servers).max()), float(demands.sum())
    queueing = float(demands[servers < population].sum())
    result.throughput_lower_bound = population / (total + (population - 1) * queueing)
    result.throughput_upper_bound = min(population / total, 1 / slowest if slowest else math.inf)
    result.saturation_population = total / slowest if slowest else math.inf
