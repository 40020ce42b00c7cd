"""M/M/c, M/G/1 and G/G/c, which are one formula; and the bounds on G/G/1."""

import math

from fitting.laws import is_exponential
from qnet.model.network import Station
from qnet.queues.erlang import delay
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import SATURATED, Stream
from qnet.queues.tails import exponential_tail


def kingman(station: Station, stream: Stream) -> Solution:
    """W = (ca² + cs²)/2 · W(M/M/c), with W(M/M/c) = C(c, a)·D / (c - a), for an offered load a < c.

    With Poisson input this is exact for exponential service, and for one server (Pollaczek-Khinchine).
    The wait of those who wait is taken as exponential, which is exact for M/M/c alone.
    """
    service, servers = station.service.mean(), station.servers
    load = stream.rate * service
    markovian = math.isinf(servers) or (stream.poisson and is_exponential(station.service))
    exact = markovian or (stream.poisson and servers == 1)
    if load / servers >= SATURATED:
        return Solution(station_row(station, stream, math.inf, 1.0, exact))
    p_wait = 0.0 if math.isinf(servers) else delay(int(servers), load)
    wait = (stream.cv2 + station.service.cv2()) / 2 * p_wait * service / (servers - load)
    row = station_row(station, stream, wait, p_wait if wait > 0 else 0.0, exact)
    return Solution(row, lambda: Delays(exponential_tail(p_wait, wait), markovian))


def wait_bounds(station: Station, stream: Stream) -> tuple[float, float]:
    """Marchal's lower and Kingman's upper bound on the mean wait of a stable G/G/1 queue."""
    load = stream.rate * station.service.mean()
    spread, per_job = load**2 * station.service.cv2(), 2 * stream.rate * (1 - load)
    return max(spread + load * (load - 2), 0) / per_job, (stream.cv2 + spread) / per_job
