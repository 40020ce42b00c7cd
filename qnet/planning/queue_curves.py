"""Estimate how queues would change with the servers, so that a search need not solve every staffing.

The estimates are rough. They choose which staffings to try, and a solver then says whether each meets the targets.
"""

import math
from collections.abc import Callable, Sequence

from qnet.planning.targets import Target
from qnet.queues.erlang import delay
from qnet.results import Analysis

Curve = Callable[[float], float]  # from a number of servers to the mean number of jobs queueing

_TINY = 1e-300  # avoids a division by zero where the M/M/c queue underflows


def queue_curve(load: float, servers: float, in_queue: float) -> Curve:
    """Return a station's mean queue length as a function of its servers, given that it is `in_queue` with `servers`.

    The curve is that of M/M/c at this offered load, scaled to pass through the known point. If nothing queues at that
    point, it is zero everywhere.
    """

    def shape(count: float) -> float:
        """Return the M/M/c queue length divided by the load, from Erlang's C formula."""
        if count <= load:
            return math.inf
        return delay(int(count), load) / (count - load)

    scale = in_queue / (shape(servers) + _TINY)
    if not scale:
        return no_queue
    return lambda count: scale * shape(count)


def no_queue(_servers: float) -> float:
    """Return zero for any number of servers. A search that uses this curve rules nothing out."""
    return 0.0


def queue_slack(end_to_end: Sequence[Target], result: Analysis) -> float:
    """Estimate how many more jobs could be queueing before one of these end-to-end targets is missed.

    It is negative if one is missed already. By Little's law, the jobs in the system may grow by the same share as the
    response time. Targets on losses and throughput set no limit.
    """
    shares_to_spare = []
    for target in end_to_end:
        if target.figure in ("response_time", "in_system"):
            shares_to_spare.append(target.limit / target.worst(result) - 1)
    for target in end_to_end:
        if target.figure == "response_time_within":
            shares_to_spare.append(target.worst(result) - target.limit)
    return min(shares_to_spare, default=math.inf) * result.in_system
