"""Solve the birth-death queues, whose state is the number of jobs alone. p_n is the probability of n jobs.

Source: Kleinrock, Queueing Systems 1, chapter 3.
"""

import math
from collections.abc import Callable

import numpy as np

from qnet.common.errors import UnsupportedError
from qnet.fitting.laws import is_exponential
from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import Stream
from qnet.queues.tails import stages_tail

MOST_STATES = 4_000_000  # which bounds the memory of a chain
Rates = Callable[[Floats], Floats]


def stationary(births: Floats, deaths: Floats) -> Floats:
    """Return p_n for n = 0..K, where `births[n]` is the rate from n to n + 1 and `deaths[n]` the rate back.

    The products of rate ratios are summed as logarithms, outward from the likeliest state. So nothing
    overflows, and rounding grows only where the probability is negligible.
    """
    with np.errstate(divide="ignore"):
        steps = np.log(births) - np.log(deaths)
    peak = int(np.argmax(np.append(0, np.cumsum(steps))))
    below_peak = -np.cumsum(steps[:peak][::-1])[::-1]
    above_peak = np.cumsum(steps[peak:])
    weights = np.exp(np.concatenate([below_peak, [0], above_peak]))
    return weights / weights.sum()


def chain(birth: Rates, death: Rates, last: float = math.inf) -> Floats:
    """Return p_n for rates given as functions of n, up to state `last` or until the rest is negligible."""
    size = 64
    while True:
        jobs = np.arange(min(size, last), dtype=float)
        probabilities = stationary(birth(jobs), death(jobs + 1))
        if size >= last or probabilities[-1] < 1e-24:
            return probabilities
        if size >= MOST_STATES:
            raise UnsupportedError(
                f"This queue holds more than {MOST_STATES:,} jobs at times, the limit for its model."
            )
        size = min(size * 4, MOST_STATES)


def death_rates(queue: Queue) -> Rates:
    """Return the function that gives the rate at which n jobs finish or abandon."""
    service = queue.service.mean()
    patience = queue.patience.mean() if queue.patience else math.inf
    return lambda jobs: np.minimum(jobs, queue.servers) / service + np.maximum(jobs - queue.servers, 0) / patience


def poisson_states(queue: Queue, rate: float) -> Floats:
    """Return p_n of M/M/c, with any capacity and exponential patience."""
    return chain(lambda jobs: np.full(len(jobs), rate), death_rates(queue), queue.capacity or math.inf)


def from_states(queue: Queue, stream: Stream, states: Floats, seen: Floats, exact: bool) -> Solution:
    """Return a station's solution from p_n over time (`states`) and as arriving jobs find it (`seen`)."""
    servers = int(min(queue.servers, len(states)))
    admitted = seen[: queue.capacity]
    entering = admitted.sum()
    in_queue = float(np.arange(len(states) - servers) @ states[servers:])
    wait = in_queue / (stream.rate * entering) if in_queue else 0.0
    p_loss = float(seen[len(admitted) :].sum())
    p_abandon = 0.0
    served = entering
    if queue.patience and stream.rate:
        p_abandon = entering * wait / queue.patience.mean()
        served = np.minimum(np.arange(len(states)), servers) @ states / (stream.rate * queue.service.mean())
    ahead = admitted[servers:] / entering
    row = station_row(queue, stream, float(wait), float(ahead.sum()), exact, p_loss, float(p_abandon), float(served))
    known = is_exponential(queue.service) or not ahead.any()
    return Solution(row, lambda: Delays(stages_tail(ahead, queue.saturation_rate), known), lambda: states)


def markovian(queue: Queue, stream: Stream, exact: bool) -> Solution:
    """Solve M/M/c/K at any load.

    The result holds for any service distribution if no job queues (M/G/c/c), and under processor sharing.
    """
    states = poisson_states(queue, stream.rate)
    return from_states(queue, stream, states, states, exact)


def state_dependent(queue: Queue, birth: Rates, last: float = math.inf) -> Solution:
    """Solve a queue with exponential service and arrivals at rate `birth(n)`, as from a finite population."""
    states = chain(birth, death_rates(queue), min(last, queue.capacity or math.inf))
    arriving = states * birth(np.arange(len(states), dtype=float))
    rate = float(arriving.sum())
    return from_states(queue, Stream(rate, math.nan, poisson=True), states, arriving / rate, exact=True)
