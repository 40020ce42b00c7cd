"""Define `Solution`, which every formula returns: a station's means now, and its distributions on demand."""

import math
from collections.abc import Callable
from typing import NamedTuple

from qnet.common.errors import Notice
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.stream import Stream, kendall
from qnet.queues.tails import Tail, plus_law
from qnet.results import StationResult


class Delays(NamedTuple):
    """The distributions of the times of the jobs that a station lets in."""

    wait: Tail | None  # P(is served, and waits longer than t); None where a wait has no meaning
    exact: bool = True
    abandoned: Tail | None = None  # P(gives up, later than t)
    response: Tail | None = None  # only where it is not the wait plus an independent service


class Solution(NamedTuple):
    """A solved station. Either function is None if its distribution is not known."""

    row: StationResult
    delays: Callable[[], Delays] | None = None
    states: Callable[[], Floats] | None = None  # p_n, up to where the rest is negligible
    warnings: tuple[Notice, ...] = ()


def station_row(
    queue: Queue,
    stream: Stream,
    wait: float,
    p_wait: float,
    exact: bool,
    p_loss: float = 0.0,
    p_abandon: float = 0.0,
    served: float | None = None,
) -> StationResult:
    """Return all of a station's means, by Little's law, from the mean wait of the jobs that it lets in.

    Both shares are of all arrivals. Pass the `served` share too if it may be too small to find by subtraction.
    """
    service = queue.service.mean()
    if served is None:
        served = 1 - p_loss - p_abandon
    admitted = served + p_abandon
    busy = stream.rate * served * service
    return StationResult(
        servers=queue.servers,
        arrival_rate=stream.rate,
        throughput=min(stream.rate * served, queue.saturation_rate),
        utilization=busy / queue.servers,
        ca2=stream.cv2,
        cs2=queue.service.cv2(),
        wait=wait,
        response_time=wait + service * served / admitted,
        in_queue=stream.rate * admitted * wait,
        in_system=stream.rate * admitted * wait + busy,
        p_wait=p_wait,
        model=kendall(queue, stream),
        basis="exact" if exact else "approximate",
        p_loss=p_loss if queue.capacity else None,
        p_abandon=p_abandon if queue.patience else None,
    )


def served_share(row: StationResult) -> float:
    """Return the share of the jobs let in that is served."""
    return 1 - (row.p_abandon or 0) / max(1 - (row.p_loss or 0), 1e-300)


def served_response(delays: Delays, row: StationResult, service: Law) -> Tail:
    """Return the function t -> P(is served, and leaves later than t), for a job that is let in."""
    if delays.response:
        return delays.response
    assert delays.wait is not None
    typical = row.wait / row.p_wait if 0 < row.wait < math.inf and row.p_wait > 0 else service.mean()
    return plus_law(delays.wait, typical, service, served_share(row))
