"""Share each station's mean wait among the stops there, by their service times and their priorities."""

import math
from collections.abc import Iterator

import numpy as np

from qnet.common.plain_data import or_nan
from qnet.fitting.laws import is_exponential
from qnet.fitting.samples import Floats, Mask
from qnet.model import Course, Network, Queue
from qnet.model.demand import work_ahead
from qnet.model.paths import downstream, reachable
from qnet.model.steps import NOWHERE
from qnet.networks.merging import Merged
from qnet.networks.stop_figures import StopFigures
from qnet.queues.choice import solve_station
from qnet.queues.priorities import Turns
from qnet.queues.stream import Stream
from qnet.results import Cause, StationResult, Weakness

# What sharing out a wait adds to its typical error, as measured on random networks.
_MERGING_ERROR = 0.04
_PRIORITY_ERROR = 0.12
_BUNCHING = 1.4  # fitted on 40 random networks, apart from those that the errors are measured on
_NOTABLE_WAIT = 1.0  # in service times
_UNLIKE = 2.0  # the ratio of two mean service times beyond which their order matters


def ranked_nodes(network: Network, course: Course, merged: Merged) -> Mask:
    """Return the nodes at which jobs of different priorities meet."""
    levels = network.levels(course)
    ranked = np.zeros(len(merged.queues), bool)
    for node in np.unique(merged.nodes[levels > 0]):
        ranked[node] = np.ptp(levels[merged.nodes == node]) > 0
    return ranked


def stop_figures(
    network: Network, course: Course, merged: Merged, solved: list[StationResult], rates: Floats, throughputs: Floats
) -> StopFigures:
    """Return the figures of each stop, from those of each node. A stop starts with the figures of its node."""

    def by_stop(values: list[float] | list[bool]) -> Floats:
        return np.array([*values, 0])[merged.nodes]

    waits = by_stop([row.wait for row in solved]).astype(float)
    p_wait = by_stop([row.p_wait for row in solved]).astype(float)
    errors = by_stop([_wait_error(row) for row in solved]).astype(float)
    inexact = by_stop([row.basis != "exact" for row in solved]) > 0
    levels, ranked = network.levels(course), ranked_nodes(network, course, merged)
    order = np.argsort(merged.nodes, kind="stable")
    bounds = np.searchsorted(merged.nodes[order], np.arange(len(solved) + 1))
    for node in np.flatnonzero(merged.stop_counts > 1).tolist():
        stops = order[bounds[node] : bounds[node + 1]]
        queue, row = merged.queues[node], solved[node]
        if ranked[node]:
            turns = Turns(queue.servers, levels[stops], rates[stops], course.means[stops], course.second_moments[stops])
            waits[stops], p_wait[stops] = _by_priority(queue, row, turns)
            is_exact = row.model.startswith("M/") and (queue.servers == 1 or is_exponential(queue.service))
            inexact[stops] |= not is_exact
        else:
            waits[stops] = queue.kind.waits_by_service(row.wait, course.means[stops], queue.service.mean())
        errors[stops] = np.hypot(errors[stops], _PRIORITY_ERROR if ranked[node] else _MERGING_ERROR)
    if ranked.any():
        can_wait = np.array([queue.kind.is_limited for queue in merged.queues])
        inexact |= by_stop((downstream(merged.routing, ranked) & can_wait).tolist()) > 0
        waits *= np.where(inexact, _bunching(network, course, rates), 1)
    return StopFigures(
        rates=rates,
        throughputs=throughputs,
        waits=waits,
        p_wait=p_wait,
        p_loss=by_stop([row.p_loss or 0.0 for row in solved]),
        p_abandon=by_stop([row.p_abandon or 0.0 for row in solved]),
        inexact=inexact,
        errors=errors,
    )


def _wait_error(row: StationResult) -> float:
    """Return the typical relative error of a station's wait. The row gives it relative to the response time."""
    if row.basis == "exact" or not 0 < row.wait < math.inf:
        return 0.0
    return or_nan(row.typical_error) * row.response_time / row.wait


def _by_priority(queue: Queue, row: StationResult, turns: Turns) -> tuple[Floats, Floats]:
    """Return the wait of each kind of job and its chance of waiting, given the figures without priorities."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if not queue.preemptive:
            return turns.in_turn(row.wait)
        if_poisson = solve_station(queue, Stream(row.arrival_rate, poisson=True), "kingman").row.wait
        scale = row.wait / if_poisson if 0 < if_poisson < math.inf else 1
        return turns.preempting(scale, is_exponential(queue.service))


def _bunching(network: Network, course: Course, rates: Floats) -> Floats:
    """Return a factor on each stop's wait, since jobs that were held behind higher priorities leave in bunches.

    It is a heuristic. It grows with the load that held them at their last stop, and with their share of the work here.
    """
    hosts = network.hosts_of(course, len(network.resources))
    loads = rates * course.means / np.append(network.demand.on_duty, math.inf)[hosts]
    load_ahead = np.minimum(work_ahead(hosts, network.levels(course), loads)[0], 1)
    held_upstream = np.minimum(course.routing.T @ (rates * load_ahead) / np.maximum(rates, 1e-300), 1)
    share_of_work = loads / np.maximum(np.bincount(hosts, loads)[hosts], 1e-300)
    return np.exp(_BUNCHING * held_upstream * share_of_work)


def mixing_weaknesses(network: Network, course: Course, merged: Merged, stops: StopFigures) -> Iterator[Weakness]:
    """Yield the weakness of the stations whose figures suffer from treating all their jobs as one stream."""
    is_shared = np.append(merged.stop_counts > 1, False)[merged.nodes]
    is_ranked = np.append(ranked_nodes(network, course, merged), False)[merged.nodes]
    # Merging hides whose arrivals are bursty.
    irregular = np.array([stop.arrivals is not None and not is_exponential(stop.arrivals) for stop in course.stops])
    weak = reachable(course.routing, irregular) & is_shared
    # A loop only stands in for a fixed number of repeats.
    weak |= np.isin(course.owner, network.course.owner[network.course.times > 1])
    weak |= _unlike_returns(course, merged) & (stops.waits > _NOTABLE_WAIT * course.means)
    if is_ranked.any():
        # Several pre-emptive servers have only a rough formula.
        preempts_several = np.array([*(queue.preemptive and queue.servers > 1 for queue in merged.queues), False])
        weak |= is_ranked & preempts_several[merged.nodes]
        # A low class that comes from another station comes behind the work that held it up there, and waits longer.
        is_fed = np.isin(merged.nodes, merged.nodes[course.routing.indices])
        is_low = network.levels(course) > 0
        weak |= is_ranked & is_fed & is_low & (stops.waits > _NOTABLE_WAIT * course.means)
    weak &= stops.inexact & np.isfinite(stops.waits) & (course.station != NOWHERE)
    if weak.any():
        yield Weakness(Cause.MIXED_JOBS, tuple(dict.fromkeys(network.names[j] for j in course.station[weak])))


def _unlike_returns(course: Course, merged: Merged) -> Mask:
    """Return the stops at a node that their class comes back to for a much longer or shorter service.

    A job that comes back finds the queue that built up behind its last visit, and merging forgets how long that was.
    """
    is_revisited = np.append(merged.on_loop, False)[merged.nodes]
    _, group = np.unique(course.owner * (len(merged.queues) + 1) + merged.nodes, return_inverse=True)
    longest = np.zeros(len(group))
    np.maximum.at(longest, group, course.means)
    return is_revisited & (longest[group] > _UNLIKE * course.means)
