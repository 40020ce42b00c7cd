"""What a station is offered, and the name of the queue that results."""

import math
from collections.abc import Callable
from typing import NamedTuple

from qnet.fitting import laws
from qnet.model import SATURATED, Queue


class Estimate(NamedTuple):
    """What the network around a station implies for it."""

    wait: float
    p_wait: float


class Stream(NamedTuple):
    """Arrivals at a station."""

    rate: float
    cv2: float = 1.0
    # The law of the gaps, if they are known to be independent draws from it; None if only `cv2` is estimated.
    gaps: laws.Law | None = None
    # Poisson, or part of a product-form network, where a station behaves as if it were.
    poisson: bool = False
    # Whether jobs that leave can come back, so that later arrivals depend on the past.
    returns: bool = False
    least_gap: float = 0.0  # no two arrivals come closer than this
    # Called only if nothing exact applies, since it solves the whole network.
    estimate: Callable[[], Estimate | None] | None = None


def is_clockwork(queue: Queue, stream: Stream) -> bool:
    """Constant gaps and service, within the station's means: the one queue that can run at a load of exactly 1."""
    constant = stream.gaps is not None and stream.cv2 == queue.service.cv2() == 0 and not queue.vacation
    return constant and stream.rate * SATURATED <= queue.saturation_rate


def letter(law: laws.Law | None) -> str:
    """A law's symbol in Kendall's notation."""
    if law is None:
        return "G"
    if laws.is_exponential(law):
        return "M"
    return "D" if law.cv2() == 0 else "G"


def kendall(queue: Queue, stream: Stream) -> str:
    """The name of the queue, such as M/G/1."""
    servers = "inf" if math.isinf(queue.servers) else int(queue.servers)
    name = f"{'M' if stream.poisson else letter(stream.gaps)}/{letter(queue.service)}/{servers}"
    if queue.capacity:
        name += f"/{queue.capacity}"
    if queue.discipline != "fcfs":
        name += f"-{queue.discipline.upper()}"
    if queue.patience:
        name += f"+{letter(queue.patience)}"
    return f"{name}+vac" if queue.vacation else name
