"""Solve one server with Poisson arrivals and any service distribution: M/G/1, M/G/1/K, and vacations.

Source: Kleinrock, Queueing Systems 1, chapter 5; for vacations, Fuhrmann and Cooper (1985).
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from qnet.common.errors import UnsupportedError
from qnet.fitting.laws import Exponential, Law, concrete, excess
from qnet.fitting.laws.quadrature import nodes, on_lattice
from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.birth_death import from_states
from qnet.queues.kingman import kingman
from qnet.queues.single_server import solve_wait
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import Stream
from qnet.queues.tails import lattice_tail, quantile

MOST_PLACES = 5000  # the work grows with their square
_GRID = 2**16  # the points on which a wait and a vacation are added up
_MOST_SERVICE_TIMES = 4000  # a distribution with more distinct ones is moved onto a lattice


def mg1(queue: Queue, stream: Stream) -> Solution:
    """Solve M/G/1 for ρ < 1 by the Pollaczek-Khinchine formula, W = λ·E[S²] / (2(1 - ρ))."""

    def delays() -> Delays:
        wait = solve_wait(Exponential(1 / stream.rate), concrete(queue.service))
        return Delays(wait.tail, wait.exact)

    return Solution(kingman(queue, stream).row, delays, partial(_states, queue.service, stream.rate))


def residual(law: Law) -> float:
    """Return the mean time left as seen from a random moment, E[X²] / 2E[X]."""
    return law.mean() * (1 + law.cv2()) / 2


def with_vacations(queue: Queue, stream: Stream, plain: Solution) -> Solution:
    """Add vacations to a `plain` solution.

    The server leaves whenever it finds the queue empty, so each wait gains a residual vacation, E[V²] / 2E[V].
    """
    vacation = queue.vacation
    assert vacation is not None
    row = station_row(queue, stream, plain.row.wait + residual(vacation), 1.0, stream.poisson)

    if plain.row.typical_error is not None:
        row = replace(row, typical_error=plain.row.typical_error * plain.row.response_time / row.response_time)

    def delays() -> Delays:
        assert plain.delays is not None
        without = plain.delays()
        assert without.wait is not None
        reach = quantile(without.wait, 1 - 1e-6, row.wait) + quantile(partial(_left, vacation), 1 - 1e-6, row.wait)
        step = reach / _GRID
        middles = step * (np.arange(_GRID) + 0.5)
        first, second = (-np.diff(tail(middles), prepend=1) for tail in (without.wait, partial(_left, vacation)))
        masses = np.fft.irfft(np.fft.rfft(first, 2 * _GRID) * np.fft.rfft(second, 2 * _GRID))
        exact = without.exact and concrete(vacation) is vacation and step < 0.01 * row.wait
        return Delays(lattice_tail(masses, step, 1.0), exact)

    return Solution(row, delays)


def _left(law: Law, times: Floats) -> Floats:
    """Return the tail of the time left as seen from a random moment."""
    return excess(law, times) / law.mean()


def mg1k(queue: Queue, stream: Stream, exact: bool) -> Solution:
    """Solve M/G/1/K from the embedded chain of the jobs that each departure leaves behind."""
    assert queue.capacity is not None
    left = _left_behind(queue.service, stream.rate, queue.capacity)
    # Count the jobs lost during a service, since 1 - Σp_n would be mere rounding when they are rare.
    arrived, weights = _arrivals_in_service(queue.service, stream.rate)
    room = queue.capacity - np.maximum(np.arange(queue.capacity), 1)[:, None]
    # For N arrivals in a service, E[max(N - room, 0)] = E[N]·P(N >= room) - room·P(N > room).
    p_fills = np.where(room > 0, scipy.special.gammainc(room, arrived), 1)
    p_overflows = scipy.special.gammainc(room + 1, arrived)
    overflow = arrived * p_fills - room * p_overflows
    lost = left @ overflow @ weights
    states = np.append(left, lost) / (1 + lost)
    return from_states(queue, stream, states, states, exact)._replace(delays=None)


def _states(service: Law, rate: float) -> Floats:
    """Return p_n of M/G/1, as far as it matters. Raises UnsupportedError if the queue is too long to list."""
    idle = 1 - rate * service.mean()
    for size in (100, 700, MOST_PLACES):
        left = _left_behind(service, rate, size)
        states = left * idle / left[0]
        if states.sum() > 1 - 1e-9:
            break
    if states.sum() < 1 - 1e-4:
        raise UnsupportedError(f"This queue often holds more than {MOST_PLACES:,} jobs, the limit for listing them.")
    return states


def _arrivals_in_service(service: Law, rate: float) -> tuple[Floats, Floats]:
    """Return the Poisson means, and their weights, whose mixture is the number of arrivals during one service."""
    times, weights = nodes(service)
    if len(times) > _MOST_SERVICE_TIMES:
        step = times[-1] / (_MOST_SERVICE_TIMES - 1)
        times = step * np.arange(_MOST_SERVICE_TIMES)
        weights = on_lattice(partial(excess, service), step, _MOST_SERVICE_TIMES).clip(0)
    return rate * times + 1e-300, weights


def _left_behind(service: Law, rate: float, size: int) -> Floats:
    """Return the probabilities that a departure leaves 0 to `size` - 1 jobs behind, scaled to sum to 1.

    The flows up and down across each cut between states are balanced, which adds positive terms only.
    """
    means, weights = _arrivals_in_service(service, rate)
    counts = np.arange(size)[:, None]
    mass = np.exp(counts * np.log(means) - means - scipy.special.gammaln(counts + 1)) @ weights
    more_than = np.append(np.cumsum(mass[:0:-1])[::-1], 0) + scipy.special.gammainc(size, means) @ weights
    left = np.zeros(size)
    left[0] = 1
    for jobs in range(1, size):
        flow_up = left[0] * more_than[jobs - 1] + left[1:jobs] @ more_than[jobs - 1 : 0 : -1]
        left[jobs] = flow_up / max(mass[0], 1e-200)  # only a service with no arrival goes down
        if left[jobs] > 1:  # rescale, so that an overloaded queue does not overflow
            left /= left[jobs]
    return left / left.sum()
