"""The queue lengths of one closed class, exactly, by the product form of Gordon and Newell (1967).

Mean value analysis with several servers subtracts probabilities, and its errors explode. Here each station's queue is
made an independent distribution, at the throughput that makes their means sum to the population. Conditioning on that
sum is then a convolution of numbers that neither overflow nor cancel.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.samples import Floats

MOST_STATION_JOBS = 10_000_000  # stations times population, which is the size of each table of probabilities


class QueueLengths(NamedTuple):
    """The chance of each number of jobs, from 0 to the population, with a row for each station."""

    throughput: float  # cycles per unit of time
    over_time: Floats
    on_arrival: Floats


def queue_lengths(demands: Floats, servers: Floats, population: int) -> QueueLengths:
    """Return the steady state of stations with these demands per cycle and these servers."""
    lengths, nominal_throughput = _independent_lengths(demands, servers, population)
    others = _complements(lengths)
    over_time = lengths * others[:, ::-1]
    # An arriving job finds the network as it would be without that job.
    on_arrival = np.pad(lengths[:, :-1] * others[:, -2::-1], ((0, 0), (0, 1)))
    throughput = float(nominal_throughput * on_arrival[0].sum() / over_time[0].sum())
    over_time /= over_time.sum(axis=1, keepdims=True)
    on_arrival /= on_arrival.sum(axis=1, keepdims=True)
    return QueueLengths(throughput, over_time, on_arrival)


def _independent_lengths(demands: Floats, servers: Floats, population: int) -> tuple[Floats, float]:
    """Return each station's distribution on 0..N, whose means sum to about N, and the throughput that gives them."""
    jobs = np.arange(population + 1)
    steps = np.log(np.maximum(demands, 1e-300)[:, None] / demands.sum() / np.minimum(jobs[1:], servers[:, None]))

    def at_throughput(log_rate: float) -> Floats:
        return scipy.special.softmax(np.pad(np.cumsum(steps + log_rate, axis=1), ((0, 0), (1, 0))), axis=1)

    def surplus(log_rate: float) -> float:
        return (at_throughput(log_rate) @ jobs).sum() - (population - 0.5)

    log_rate = scipy.optimize.brentq(surplus, -5, math.log(population * len(demands)) + 5, xtol=0.5 / population)
    return at_throughput(log_rate), math.exp(log_rate) / demands.sum()


def _complements(lengths: Floats) -> Floats:
    """Return, for each station, the distribution on 0..N of the jobs at all the others."""
    length = lengths.shape[1]
    size = scipy.fft.next_fast_len(2 * length, real=True)
    transform = partial(scipy.fft.rfft, n=size)

    def convolve(first: Floats, second: Floats) -> Floats:
        return np.maximum(scipy.fft.irfft(transform(first) * transform(second), size)[:length], 0)

    others = np.zeros_like(lengths)
    others[0, 0] = 1
    after = others[0].copy()
    for position in range(1, len(lengths)):
        others[position] = convolve(others[position - 1], lengths[position - 1])
    for position in reversed(range(len(lengths))):
        others[position] = convolve(others[position], after)
        after = convolve(after, lengths[position])
    return others
