"""From what a formula found at each stop to every row of a result, by Little's law."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.model import Course, Network
from qnet.model.demand import solve_flows
from qnet.model.paths import exits, leaving_only
from qnet.results import StationResult


class StopFigures(NamedTuple):
    """A formula's figures for each stop of a course. Rates are per unit of time."""

    rates: Floats
    throughputs: Floats
    waits: Floats
    p_wait: Floats
    p_loss: Floats
    p_abandon: Floats
    inexact: Mask
    errors: Floats  # the typical relative error of the wait; nan where it has not been measured
    sharing_times: Floats | float = 0.0  # lost to a processor or a slowdown
    p_share: Floats | float = 0.0  # the chance of finding no core free at the stop's processor


class _Totals(NamedTuple):
    """The sums from which one row follows. Each is a rate, or a mean number of jobs."""

    arriving: float
    served: float
    lost: float
    abandoned: float
    waiting: float
    in_service: float
    squared_service: float
    in_queue: float
    inexact_stops: float
    queue_error: float
    slowed: float


def reported_rows(
    network: Network, course: Course, stops: StopFigures, models: list[str], solved: dict[int, StationResult]
) -> list[StationResult]:
    """Return the figures of every reported row.

    `models` has each resource's name in Kendall's notation. `solved` has the figures of those resources that have one
    stop or none, and so need no summing.
    """
    rows = network.rows
    columns = _columns(course.means, course.second_moments, stops)
    row_of_stop = rows.of(course)
    gathered = np.array([np.bincount(row_of_stop, column, rows.gathered) for column in columns])
    gathered[:, rows.gathered_wholes] = _whole_columns(course, stops, columns)
    if network.processors:
        gathered += [rows.gather_computing(column, course) for column in _columns(*_computing(course, stops))]
    can_lose = rows.covering(np.array([bool(station.capacity) for station in network.stations])[rows.station])
    can_abandon = rows.covering(rows.having(network.course.impatient))
    is_visited = np.diff(rows.groups.indptr) > 0
    hosts = rows.host_positions.tolist()
    found = []
    for position, totals in enumerate((rows.groups @ gathered.T).tolist()):
        if position >= len(hosts):
            found.append(_row(_Totals(*totals), math.inf, "", True, True))
        elif (host := hosts[position]) in solved and (is_visited[position] or position == host):
            found.append(solved[host])
        else:
            own = _Totals(*totals)
            row = _row(own, rows.on_duty[position], models[host], can_lose[position], can_abandon[position])
            if rows.slowed[position]:
                row = replace(row, sharing_time=own.slowed / (own.arriving or math.nan))
            found.append(row)
    return found


def _computing(course: Course, stops: StopFigures) -> tuple[Floats, Floats, StopFigures]:
    """Return the first two moments and the figures of each stop's use of its processor, as a visit to it."""
    zeros = np.zeros(len(stops.rates))
    at_processor = stops._replace(waits=zeros + stops.sharing_times, p_wait=zeros + stops.p_share, sharing_times=0.0)
    return course.means * course.cpu_shares, course.second_moments * course.cpu_shares**2, at_processor


def _columns(means: Floats, second_moments: Floats, stops: StopFigures) -> Floats:
    """Return each of the `_Totals` for each stop, whose service times have these moments."""
    admitted = stops.rates * (1 - stops.p_loss)
    # An overloaded station shows the work that it is offered, which is more than it can do.
    worked_on = np.where(stops.p_loss + stops.p_abandon > 0, stops.throughputs, stops.rates)
    in_queue = admitted * np.where(admitted > 0, stops.waits, 0)
    has_error = stops.inexact & (in_queue > 0) & np.isfinite(in_queue)
    return np.array(
        [
            stops.rates,
            stops.throughputs,
            stops.rates * stops.p_loss,
            stops.rates * stops.p_abandon,
            admitted * stops.p_wait,
            worked_on * means,
            worked_on * second_moments,
            in_queue,
            stops.inexact,
            np.where(has_error, in_queue, 0) * np.where(has_error, stops.errors, 0),
            stops.rates * stops.sharing_times,
        ]
    )


def _whole_columns(course: Course, stops: StopFigures, columns: Floats) -> Floats:
    """Return each of the `_Totals` for each class's whole stays. Only a job that was never let in counts as lost."""

    def by_class(amounts: Floats) -> Floats:
        return np.bincount(course.owner, amounts, len(course.starts))

    is_open = by_class(course.is_open) > 0
    cycles = stops.rates[course.starts]
    entering = np.where(is_open, by_class(course.outside_rates), cycles)
    unserved = by_class(stops.rates * (stops.p_loss + stops.p_abandon))
    refused = np.zeros(len(entering))
    if stops.p_loss.any():
        first_visits = solve_flows(course, leaving_only(course.routing, course.is_junction))
        refused = by_class(first_visits * stops.p_loss)
    all_get_through = by_class(stops.throughputs != stops.rates) == 0
    finishing = np.where(all_get_through, entering, by_class(stops.throughputs * exits(course.routing)))
    return np.array([entering, finishing, refused, np.maximum(unserved - refused, 0), *map(by_class, columns[4:])])


def _row(totals: _Totals, servers: float, model: str, can_lose: bool, can_abandon: bool) -> StationResult:
    """Return the row with these totals. Its times are unknown if no job comes to it."""
    arriving = totals.arriving or math.nan
    admitted = max(totals.arriving - totals.lost, totals.served) or math.nan
    in_system = totals.in_queue + totals.in_service + totals.slowed
    cs2 = math.nan
    if totals.in_service:
        worked_on = totals.served if totals.lost + totals.abandoned else totals.arriving
        cs2 = max(totals.squared_service * worked_on / totals.in_service / totals.in_service - 1, 0)
    has_error = totals.inexact_stops and 0 < in_system < math.inf
    return StationResult(
        servers=int(servers) if servers < math.inf else math.inf,
        arrival_rate=totals.arriving,
        throughput=totals.served,
        utilization=(totals.in_service + totals.slowed) / float(servers),
        ca2=math.nan,
        cs2=cs2,
        wait=totals.in_queue / admitted,
        response_time=in_system / admitted,
        in_queue=totals.in_queue,
        in_system=in_system,
        p_wait=totals.waiting / admitted,
        model=model,
        basis="approximate" if totals.inexact_stops else "exact",
        p_loss=totals.lost / arriving if can_lose else None,
        p_abandon=totals.abandoned / arriving if can_abandon else None,
        typical_error=totals.queue_error / in_system if has_error else None,
    )
