"""Solve M/M/c, M/G/1 and G/G/c by one formula for the mean wait, and bound the wait of G/G/1.

Source: Kingman (1961), in Allen and Cunneen's form for several servers; the lower bound is Marchal's (1978).
"""

import math
from dataclasses import replace
from functools import partial

from qnet.fitting.laws import excess, is_exponential
from qnet.model import SATURATED, Queue
from qnet.queues.birth_death import poisson_states
from qnet.queues.erlang import delay
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import Stream
from qnet.queues.tails import exponential_tail
from qnet.results import StationResult

# Median errors of the wait over random networks; see docs/methods/accuracy.md.
_KINGMAN_ERROR, TYPICAL_ERROR = 0.17, 0.03


def kingman(queue: Queue, stream: Stream) -> Solution:
    """Solve a queue by W = (ca² + cs²)/2 · W(M/M/c), where W(M/M/c) = C(c, a)·D / (c - a) for an offered load a < c.

    With Poisson input this is exact for exponential service, and for one server (Pollaczek-Khinchine).
    The wait of those who wait is taken as exponential, which is exact for M/M/c alone.
    """
    service, servers = queue.service.mean(), queue.servers
    load = stream.rate * service
    markovian = math.isinf(servers) or (stream.poisson and is_exponential(queue.service))
    exact = markovian or (stream.poisson and servers == 1)
    if load / servers >= SATURATED:
        return Solution(station_row(queue, stream, math.inf, 1.0, exact))
    p_wait = 0.0 if math.isinf(servers) else delay(int(servers), load)
    wait = (stream.cv2 + queue.service.cv2()) / 2 * p_wait * service / (servers - load)
    row = _row(queue, stream, wait, p_wait, None if exact else _KINGMAN_ERROR)
    states = partial(poisson_states, queue, stream.rate) if markovian and stream.poisson else None
    return Solution(row, partial(_exponential_delays, wait, p_wait, markovian), states)


def approximate(queue: Queue, stream: Stream) -> Solution:
    """Solve a stable station from the network's estimate of its wait if there is one, and otherwise by Kingman's."""
    estimate = stream.estimate() if stream.estimate else None
    if estimate is None:
        return kingman(queue, stream)
    service = queue.service
    wait, p_wait = estimate
    if stream.least_gap and wait:
        # Spaced arrivals queue only by what services overrun the spacing, summed over a busy period.
        overrun = float(excess(service, queue.servers * stream.least_gap)) / queue.servers
        spare = 1 - stream.rate / queue.saturation_rate
        wait = min(overrun * (1 + service.cv2()) * max(stream.cv2, 1) / (2 * spare**2), wait)
    row = _row(queue, stream, wait, p_wait, _typical_error(stream.cv2, service.cv2()))
    return Solution(row, partial(_exponential_delays, wait, p_wait, False))


def _typical_error(ca2: float, cs2: float) -> float:
    """Return the typical relative error of an estimated wait. The coefficients were fitted on random networks."""
    due_to_bursts = max(ca2 - 1, 0) / max(ca2 + cs2, 1)
    regularity = max(1 - cs2, 0)
    return 0.018 + 0.05 * due_to_bursts + 0.025 * regularity**2


def _row(queue: Queue, stream: Stream, wait: float, p_wait: float, error: float | None) -> StationResult:
    """Return a station's means. `error` is the wait's typical relative error, or None if the wait is exact."""
    row = station_row(queue, stream, wait, p_wait if wait > 0 else 0.0, error is None)
    return row if error is None else replace(row, typical_error=error * wait / row.response_time)


def _exponential_delays(wait: float, p_wait: float, exact: bool) -> Delays:
    return Delays(exponential_tail(p_wait, wait), exact)


def wait_bounds(queue: Queue, stream: Stream) -> tuple[float, float]:
    """Return Marchal's lower and Kingman's upper bound on the mean wait of a stable G/G/1 queue."""
    load = stream.rate * queue.service.mean()
    spread = load**2 * queue.service.cv2()
    denominator = 2 * stream.rate * (1 - load)
    lower = max(spread + load * (load - 2), 0) / denominator
    upper = (stream.cv2 + spread) / denominator
    return lower, upper
