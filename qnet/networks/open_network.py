"""An open network by decomposition: the flows, then each station on its own, and then the whole by Little's law.

It is exact for product form, and wherever Poisson arrivals meet a queue that has an exact solution.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from qnet.common.collector import collector_paused
from qnet.common.errors import Notice, UnsupportedError
from qnet.model import Network, Queue
from qnet.model.features import Feature
from qnet.model.paths import downstream, reachable
from qnet.networks.merging import Merged, merge
from qnet.networks.percentiles import with_percentiles
from qnet.networks.routes import Routes
from qnet.networks.sharing_out import mixing_weaknesses, ranked_nodes, stop_figures
from qnet.networks.stop_figures import reported_rows
from qnet.networks.time_scales import MOST_STATIONS, estimate_waits
from qnet.networks.traffic import solve_traffic
from qnet.networks.variability import arrival_streams, least_gaps
from qnet.networks.weak_spots import weak_spots
from qnet.queues import choice
from qnet.queues.solution import Solution
from qnet.queues.stream import Estimate, Stream
from qnet.results import Answer, Questions

# Different jobs can share a station, and have priorities, only where none is lost and no server takes vacations.
_LOSSLESS = {Feature.SERVERS, Feature.FIRST_COME, Feature.LAST_COME, Feature.SHARING}
_ANY_LAWS = {Feature.GENERAL_SERVICE, Feature.GENERAL_ARRIVALS}
_MIXED = {Feature.MIXED_JOBS, Feature.POOLS, Feature.PRIORITIES, Feature.PREEMPTION}
SUPPORTS = [features | {Feature.OPEN} for features in (*choice.SUPPORTS, frozenset(_LOSSLESS | _ANY_LAWS | _MIXED))]
# An exact G/G/c solution takes up to a second, so a network gets only so many.
MOST_EXACT_GENERAL = 200


@collector_paused()
def solve_open(network: Network, method: str, questions: Questions) -> tuple[Answer, list[Solution]]:
    """Return the steady state of a network of open classes, and the solution of each merged node."""
    course = network.looped_course
    traffic = solve_traffic(network, course)
    throughputs = traffic.rates * traffic.served
    merged = merge(network, course, traffic.rates, throughputs)
    streams = arrival_streams(merged)
    warnings: list[Notice] = []
    if method != "kingman" and sum(map(_is_general, merged.queues, streams)) > MOST_EXACT_GENERAL:
        message = f"Over {MOST_EXACT_GENERAL} stations are G/G/c with known arrivals, so Kingman's formula is used."
        warnings.append(Notice("approximated", message))
        method = "kingman"
    if method != "kingman":
        streams = _with_estimates(merged, Routes.of(course, merged, throughputs), streams, warnings)
    solutions = _solve_nodes(merged, streams, method, warnings)
    is_refined = method != "kingman" and len(solutions) <= MOST_STATIONS
    solved, weaknesses = weak_spots(merged, streams, [solution.row for solution in solutions], is_refined)
    stops = stop_figures(network, course, merged, solved, traffic.rates, throughputs)

    # Priorities change the waits at their own station and after it, and so the distributions of those waits.
    is_reordered = reachable(merged.routing, ranked_nodes(network, course, merged))
    as_solved = np.flatnonzero((merged.stop_counts <= 1) & ~is_reordered).tolist()
    figures = reported_rows(
        network, course, stops, [row.model for row in solved], {node: solved[node] for node in as_solved}
    )
    for resource in np.flatnonzero(((merged.stop_counts > 1) | is_reordered)[: len(network.resources)]).tolist():
        figures[resource] = replace(figures[resource], ca2=solved[resource].ca2)
    weaknesses += mixing_weaknesses(network, course, merged, stops)
    answer = Answer(figures=figures, warnings=tuple(warnings), weaknesses=tuple(weaknesses))
    if questions.asked:
        answer = with_percentiles(network, merged, solutions, answer, questions)
    return answer, solutions


def _solve_nodes(merged: Merged, streams: list[Stream], method: str, warnings: list[Notice]) -> list[Solution]:
    """Solve each node as a queue of its own, and add what its formula has to say to the `warnings`."""
    solutions = []
    for name, queue, stream in zip(merged.names, merged.queues, streams, strict=True):
        try:
            solution = choice.solve_station(queue, stream, method)
        except UnsupportedError as error:
            raise UnsupportedError(f"{name}: {error}") from None
        solutions.append(solution)
        warnings += [Notice(notice.code, f"{name}: {notice.message}") for notice in solution.warnings]
    # Even an exact formula is only as good as the rate that it is given.
    has_rough_losses = merged.losing & np.array([solution.row.basis != "exact" for solution in solutions])
    for node in np.flatnonzero(downstream(merged.routing, has_rough_losses)):
        solutions[node] = solutions[node]._replace(row=replace(solutions[node].row, basis="approximate"))
    return solutions


def _with_estimates(
    merged: Merged, routes: Routes | None, streams: list[Stream], warnings: list[Notice]
) -> list[Stream]:
    """Return streams that can ask for the network's estimate of their wait. It is worked out once, if any does."""
    if all(stream.poisson and queue.keeps_product_form for stream, queue in zip(streams, merged.queues, strict=True)):
        return streams

    @cache
    def estimates() -> list[Estimate] | None:
        if len(streams) <= MOST_STATIONS:
            return estimate_waits(merged, routes)
        message = f"Past {MOST_STATIONS} stations, approximate rows use Kingman's formula, which is less accurate."
        warnings.append(Notice("approximated", message))
        return None

    def estimate_for(node: int) -> Estimate | None:
        found = estimates()
        return found[node] if found else None

    pairs = enumerate(zip(streams, least_gaps(merged), strict=True))
    return [stream._replace(least_gap=gap, estimate=partial(estimate_for, node)) for node, (stream, gap) in pairs]


def _is_general(queue: Queue, stream: Stream) -> bool:
    """Return whether an exact solution of this queue would take more than a closed formula."""
    if stream.poisson:
        return queue.servers > 1 and not queue.keeps_product_form
    return stream.gaps is not None
