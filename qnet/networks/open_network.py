"""An open network by decomposition: flows, then each station on its own, then the whole by Little's law."""

from functools import cache, partial

import numpy as np

from qnet.common.collector import collector_paused
from qnet.common.errors import Notice, UnsupportedError
from qnet.model import Network, Queue
from qnet.model.features import Feature
from qnet.model.paths import reachable
from qnet.networks.time_scales import MOST_STATIONS, estimate_waits
from qnet.networks.traffic import Flows, solve_traffic
from qnet.networks.variability import arrival_streams, least_gaps
from qnet.networks.weak_spots import weak_spots
from qnet.networks.whole import summarise_open
from qnet.queues import choice
from qnet.queues.solution import Solution
from qnet.queues.stream import Estimate, Stream
from qnet.results import Analysis

SUPPORTS = [features | {Feature.OPEN} for features in choice.SUPPORTS]
# An exact G/G/c solution takes up to a second, so a network gets only so many.
MOST_EXACT_GENERAL = 200


@collector_paused()
def solve_open(network: Network, method: str) -> tuple[Analysis, list[Solution]]:
    """Every station's steady state, and the end-to-end figures."""
    flows = solve_traffic(network)
    streams = arrival_streams(network, flows)
    notices = []
    if method != "kingman" and sum(map(_is_general, network.queues, streams)) > MOST_EXACT_GENERAL:
        message = f"Over {MOST_EXACT_GENERAL} stations are G/G/c with known arrivals, so Kingman's formula is used."
        method, notices = "kingman", [Notice("approximated", message)]
    if method != "kingman":
        streams = _with_estimates(network, flows, streams, notices)
    solutions = []
    for name, queue, stream in zip(network.names, network.queues, streams, strict=True):
        try:
            solutions.append(choice.solve_station(queue, stream, method))
        except UnsupportedError as error:
            raise UnsupportedError(f"{name}: {error}") from None
        for notice in solutions[-1].warnings:
            notices.append(Notice(notice.code, f"{name}: {notice.message}"))
    rows = [solution.row for solution in solutions]
    doubtful = network.losing & np.array([row.basis != "exact" for row in rows])
    for position in np.flatnonzero(reachable(network.jobs.routing, doubtful)):
        rows[position].basis = "approximate"
    result = summarise_open(network, flows, rows)
    result.warnings += tuple(notices)
    result.warnings += tuple(weak_spots(network, streams, result, method != "kingman" and len(rows) <= MOST_STATIONS))
    return result, solutions


def _with_estimates(network: Network, flows: Flows, streams: list[Stream], notices: list[Notice]) -> list[Stream]:
    """Let each station ask for the network's estimate, which is worked out once, if any does."""
    if all(stream.poisson and s.keeps_product_form for stream, s in zip(streams, network.queues, strict=True)):
        return streams

    @cache
    def estimates() -> list[Estimate] | None:
        if len(streams) <= MOST_STATIONS:
            return estimate_waits(network, flows)
        message = f"Past {MOST_STATIONS} stations, approximate rows use Kingman's formula, which is less accurate."
        notices.append(Notice("approximated", message))
        return None

    def estimate_for(position: int) -> Estimate | None:
        return found[position] if (found := estimates()) else None

    pairs = enumerate(zip(streams, least_gaps(network), strict=True))
    return [stream._replace(least_gap=gap, estimate=partial(estimate_for, j)) for j, (stream, gap) in pairs]


def _is_general(queue: Queue, stream: Stream) -> bool:
    """Whether an exact solution would take more than a closed formula."""
    return not (queue.servers == 1 or queue.keeps_product_form) if stream.poisson else stream.gaps is not None
