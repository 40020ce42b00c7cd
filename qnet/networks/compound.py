"""The result for a network that is not plain, from its rows, however they were solved."""

import math
from typing import NamedTuple

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, Course, Network
from qnet.networks.class_traffic import class_limit, work_by_pair
from qnet.networks.whole import overload_warnings
from qnet.results import Analysis, StationResult, Stations
from qnet.results.rows import Rows
from qnet.results.station import busiest

_CLEARLY_FULL = 1.01  # a utilisation, beyond the noise of a simulation


class Waits(NamedTuple):
    """What a formula found for each stop."""

    mean: Floats
    chance: Floats
    inexact: Mask
    error: Floats  # the typical one, relative to the wait


def rows_from_waits(
    network: Network, rows: Rows, course: Course, rates: Floats, served: Floats, waits: Waits, jobs: Floats
) -> list[StationResult]:
    """Every reported row, by Little's law. `jobs` holds each class's rates of entering and of finishing."""
    squares = np.array([(1 + stop.service.cv2()) for stop in course.stops]) * course.means**2
    queued, work = np.where(rates > 0, rates * waits.mean, 0), rates * course.means
    errors = np.where(waits.inexact & np.isfinite(queued), queued, 0) * waits.error
    columns = np.array([rates, served, work, rates * squares, queued, rates * waits.chance, waits.inexact, errors])
    gathered = np.array([np.bincount(rows.of(course), column, rows.gathered) for column in columns])
    wholes = np.array([np.bincount(course.owner, column) for column in columns])
    gathered[:, rows.gathered_wholes] = np.vstack([jobs, wholes[2:]])
    found = []
    for host, totals in zip(rows.hosts(network), (rows.groups.astype(float) @ gathered.T).tolist(), strict=True):
        rate, throughput, busy, square, queue, waiting, inexact, error = totals
        servers, visits = host.servers if host else math.inf, rate or math.nan
        row = StationResult(
            servers=servers,
            arrival_rate=rate,
            throughput=throughput,
            utilization=busy / servers,
            ca2=math.nan,
            cs2=max(square * rate / busy / busy - 1, 0) if busy else math.nan,
            wait=queue / visits,
            response_time=(queue + busy) / visits,
            in_queue=queue,
            in_system=queue + busy,
            p_wait=waiting / visits,
            model="",
            basis="approximate" if inexact else "exact",
        )
        row.typical_error = error / row.in_system if inexact and 0 < row.in_system < math.inf else None
        found.append(row)
    return found


def name_models(rows: Rows, figures: list[StationResult], models: list[str]) -> None:
    """Give every row the Kendall name of the resource that serves it."""
    for row, host in zip(figures, rows.host_positions, strict=False):
        row.model = models[host]


def summarise_compound(network: Network, rows: Rows, figures: list[StationResult]) -> Analysis:
    """The whole and each class. Loads are those offered, as if no job were lost."""
    work = work_by_pair(network, rows)
    offered = np.bincount(rows.host, work, len(network.resources))
    loads = offered / network.with_overtime
    named = Stations(zip(network.resources, figures, strict=False))
    for row, resource in zip(named.values(), network.resources.values(), strict=True):
        row.pool, row.mean_servers = resource.pool, resource.roster.mean if resource.roster else None
    hosts = Stations({name: row for name, row in named.items() if not row.pool})
    stations = Stations({name: named[name] for name in network.names})
    limit = 1 / loads.max() if loads.any() else math.inf
    result = _whole(network, figures[-1], stations, busiest(hosts), limit, network.population)
    result.pools = Stations({name: named[name] for name in network.pools})
    for row in result.pools.values():
        row.visits = row.arrival_rate / (figures[-1].arrival_rate or math.nan)
    for owner, jobs in enumerate(network.classes if network.has_classes else ()):
        pairs = np.flatnonzero(rows.owner == owner)
        own = Stations({network.names[rows.station[pair]]: figures[rows.pairs[pair]] for pair in pairs})
        used = Stations({name: named[name] for name in np.array(list(named))[np.unique(rows.host[pairs])].tolist()})
        limit = class_limit(loads, np.bincount(rows.host[pairs], work[pairs], len(loads)) / network.with_overtime)
        found = _whole(network, figures[rows.wholes[owner]], own, busiest(used or hosts), limit, jobs.population)
        found.priority = jobs.priority if any(other.priority for other in network.classes) else None
        result.classes[jobs.name] = found
    notices = _overtime(network, named) if result.stable else _overloads(network, named, offered)
    result.warnings = (*network.warnings, *notices)
    if (network.full_utilization > 1).any():
        short = Stations({name: row for name, row in hosts.items() if row.servers_needed})
        result.bottleneck = busiest(short or hosts)
        j = list(named).index(result.bottleneck)
        if network.full_utilization[j] > 1 and offered[j] and not network.holds_servers:
            result.overtime_load = float(network.on_duty[j] / offered[j])
    return result


def _overloads(network: Network, named: Stations, offered: Floats) -> list[Notice]:
    """Give each resource that has too few servers the number that it needs, and warn of it."""
    loses = np.append(network.losing, np.zeros(len(network.pools), bool))
    for row, load, is_finite in zip(named.values(), (offered / network.with_overtime).tolist(), loses, strict=True):
        if not row.pool and (math.isinf(row.wait) or (load >= SATURATED and not is_finite)):
            row.servers_needed = math.floor(max(load, 1) * row.servers / SATURATED) + 1
    return overload_warnings(network, named, (offered / network.on_duty).tolist())


def _overtime(network: Network, named: Stations) -> list[Notice]:
    pairs = zip(named.items(), network.full_utilization > 1, strict=True)
    late = [name for (name, row), stays_on in pairs if stays_on and row.utilization > _CLEARLY_FULL]
    message = f"There is more work at {listing(late, 5)} than time on duty, so only overtime clears the queue."
    return [Notice("overtime-needed", message)] * bool(late)


def _whole(
    network: Network, stays: StationResult, stations: Stations, bottleneck: str, max_load: float, population: int | None
) -> Analysis:
    for row in stations.values():
        row.visits = row.arrival_rate / (stays.arrival_rate or math.nan)
    is_finite = not math.isinf(stays.response_time)
    result = Analysis(
        time_unit=network.time_unit,
        stable=is_finite,
        bottleneck=bottleneck,
        max_load=math.nan if population else max_load,
        throughput=stays.throughput,
        response_time=stays.response_time,
        in_system=population or stays.in_system,
        basis=stays.basis,
        stations=stations,
        population=population,
        inputs=network.files,
        _network=network,
    )
    result._fill_from(stays)
    counts_losses = any(row.p_loss is not None or row.p_abandon is not None for row in stations.values())
    if is_finite and not population and counts_losses and network.losing.any():
        result.p_unserved = (stays.p_loss or 0.0) + (stays.p_abandon or 0.0)
        result.p_unserved_half_width = (stays.p_loss_half_width or 0.0) + (stays.p_abandon_half_width or 0.0)
    return result
