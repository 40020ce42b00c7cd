"""Describe the arrivals that a station is offered, and name the queue that results."""

import math
from collections.abc import Callable
from typing import NamedTuple

from qnet.fitting import laws
from qnet.model import SATURATED, Queue


class Estimate(NamedTuple):
    """The mean wait and the chance of waiting that the network around a station implies for it."""

    wait: float
    p_wait: float


class Stream(NamedTuple):
    """The arrivals at a station."""

    rate: float
    cv2: float = 1.0
    # The distribution of the gaps, if they are known to be independent draws from it; None if only `cv2` is estimated.
    gaps: laws.Law | None = None
    # Poisson, or part of a product-form network, where a station behaves as if it were.
    poisson: bool = False
    # Whether jobs that leave can come back, so that later arrivals depend on the past.
    returns: bool = False
    least_gap: float = 0.0  # no two arrivals come closer than this
    # Called only if nothing exact applies, since it solves the whole network.
    estimate: Callable[[], Estimate | None] | None = None


def is_clockwork(queue: Queue, stream: Stream) -> bool:
    """Return whether gaps and service are constant, at a load of at most 1.

    This is the one queue that can run at a load of exactly 1.
    """
    constant = stream.gaps is not None and stream.cv2 == queue.service.cv2() == 0 and not queue.vacation
    return constant and stream.rate * SATURATED <= queue.saturation_rate


def letter(law: laws.Law | None) -> str:
    """Return a distribution's letter in Kendall's notation: M, D or G."""
    if law is None:
        return "G"
    if laws.is_exponential(law):
        return "M"
    return "D" if law.cv2() == 0 else "G"


def kendall(queue: Queue, stream: Stream) -> str:
    """Return the queue's name in Kendall's notation, such as M/G/1."""
    servers = "inf" if math.isinf(queue.servers) else int(queue.servers)
    name = f"{'M' if stream.poisson else letter(stream.gaps)}/{letter(queue.service)}/{servers}"
    if queue.capacity:
        name += f"/{queue.capacity}"
    if queue.discipline != "fcfs":
        name += f"-{queue.discipline.upper()}"
    if queue.patience:
        name += f"+{letter(queue.patience)}"
    return f"{name}+vac" if queue.vacation else name
