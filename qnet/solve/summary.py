"""The one way from a solver's answer to the result that users see, whichever solver gave it.

The answer has the figures of every row. What is added here follows from those and from the model: the visits, whether
the network is stable, its bottleneck and its limit, and the warnings.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.collector import collector_paused
from qnet.common.errors import Notice
from qnet.common.wording import percent
from qnet.fitting.samples import Floats
from qnet.model import Network
from qnet.model.steps import NOWHERE
from qnet.results import Analysis, Answer, Questions, StationResult, Stations
from qnet.results.station import busiest
from qnet.solve import limits
from qnet.solve.blame import cause_of_queue
from qnet.solve.closed_rules import closed_cautions
from qnet.solve.critical_path import with_steps
from qnet.solve.peaks import peak_warnings, two_states_warnings


@collector_paused()
def summarise(network: Network, answer: Answer, questions: Questions) -> Analysis:
    """Return the analysis of a network, end to end and by class."""
    figures = _with_closed_cycles(network, answer.figures)
    carried = _carried_rates(network, figures)
    figures = _with_visits(network, figures, carried)
    resources = _resources(network, figures)
    is_stable = not math.isinf(figures[-1].response_time) and not _falls_behind(network, answer, resources)
    max_load, bottleneck = _limit(network, answer, resources)
    overloads: tuple[Notice, ...] = ()
    if not is_stable:
        resources, overloads = _overloads(network, answer, resources, carried)
        if answer.limit is None and (network.demand.full_utilization > 1).any():
            # With overtime, the highest utilisation need not be one that is too high.
            bottleneck = busiest(Stations({n: row for n, row in resources.items() if row.servers_needed}) or resources)

    has_only_stations = len(resources) == len(network.names)
    stations = resources if has_only_stations else Stations({name: resources[name] for name in network.names})
    whole = _whole(network, figures[-1], stations, questions, None)
    result = Analysis(
        **whole,
        stable=is_stable,
        bottleneck=bottleneck,
        max_load=max_load,
        pools=Stations({name: resources[name] for name in network.pools}),
        processors=Stations({name: resources[name] for name in network.processors}),
        overtime_load=_overtime_load(network, bottleneck),
        simulation=answer.run.simulation if answer.run else None,
        throughput_lower_bound=answer.bounds.lower if answer.bounds else None,
        throughput_upper_bound=answer.bounds.upper if answer.bounds else None,
        saturation_population=answer.bounds.saturation_population if answer.bounds else None,
        _weaknesses=answer.weaknesses,
        _run=answer.run,
        _deadlock=answer.deadlock,
        _overload_warnings=overloads,
    )
    if network.has_classes:
        classes = {jobs.name: _class(network, k, figures, result, questions) for k, jobs in enumerate(network.classes)}
        result = replace(result, classes=classes)
    if answer.step_tallies is not None and is_stable:
        result = with_steps(network, result, answer.step_tallies)
    return replace(result, warnings=tuple(_warnings(network, answer, result)))


def _with_closed_cycles(network: Network, figures: list[StationResult]) -> list[StationResult]:
    """Return the figures with the whole stays of closed classes as cycles, so that N = X·R holds exactly.

    A cycle in which the job was turned away or abandoned a queue still counts in the throughput.
    """
    if not network.closed_jobs:
        return figures
    figures = list(figures)
    wholes = network.rows.wholes.tolist()
    for row, jobs in zip(wholes, network.classes, strict=True):
        if jobs.population:
            cycles, time = figures[row].arrival_rate, figures[row].response_time
            if cycles > 0 and math.isfinite(time):
                time = jobs.population / cycles
            in_system = math.inf if math.isinf(time) else float(jobs.population)
            figures[row] = replace(figures[row], throughput=cycles, response_time=time, in_system=in_system)
    if network.has_classes:
        throughput = math.fsum(figures[row].throughput for row in wholes)
        in_system = math.fsum(figures[row].in_system for row in wholes)
        admitted = math.fsum(
            figures[row].arrival_rate * (1 - np.nan_to_num(figures[row].p_loss or 0)) for row in wholes
        )
        time = in_system / admitted if admitted else math.nan
        figures[-1] = replace(figures[-1], throughput=throughput, response_time=time, in_system=in_system)
    return figures


def _carried_rates(network: Network, figures: list[StationResult]) -> Floats:
    """Return each pair's rate of visits once every job gets through. Only losses by design reduce it, not overload."""
    course, rows = network.course, network.rows
    arriving = np.array([figures[row].arrival_rate for row in rows.pairs])
    if network.only_drains:
        return arriving
    jobs = np.array([figures[row].arrival_rate for row in rows.wholes])
    per_job = np.where(course.is_open[course.starts], np.bincount(course.owner, course.outside_rates), 1)
    offered = rows.by_pair(network.demand.rates) * (jobs / np.maximum(per_job, 1e-300))[rows.owner]
    return np.where(rows.having(course.thinned_by(network.losing_stops)), arriving, offered)


def _with_visits(network: Network, figures: list[StationResult], carried: Floats) -> list[StationResult]:
    """Return the figures with each station's visits for one job: of its class in a pair, and otherwise of any class."""
    rows = network.rows
    jobs = np.full(rows.reported, figures[-1].arrival_rate)
    if network.has_classes:
        jobs[rows.pairs] = np.array([figures[row].arrival_rate for row in rows.wholes])[rows.owner]
    rates = rows.groups[:, : len(carried)] @ carried
    if network.processors:
        rates += rows.groups @ rows.gather_computing(network.demand.rates * _carried_shares(network, carried))
    visits = (rates / np.where(jobs > 0, jobs, math.nan)).tolist()
    count = len(rows.host_positions)
    return [row._replace(visits=own) for row, own in zip(figures[:count], visits, strict=False)] + figures[count:]


def _carried_shares(network: Network, carried: Floats) -> Floats:
    """Return the factor that turns each stop's visits by flow balance into those that are carried."""
    rows = network.rows
    shares = np.zeros(rows.gathered)
    shares[: len(carried)] = carried / np.maximum(rows.by_pair(network.demand.rates), 1e-300)
    return shares[rows.of(network.course)]


def _resources(network: Network, figures: list[StationResult]) -> Stations:
    """Return the row of each resource, with the names of its pool and processor or its mean servers if it has those."""
    found = Stations(zip(network.resources, figures, strict=False))
    for position, (name, resource) in enumerate(network.resources.items()):
        if resource.pool or resource.roster or resource.processor:
            mean_servers = resource.mean_servers if resource.roster else None
            found[name] = replace(
                found[name], pool=resource.pool, processor=resource.processor, mean_servers=mean_servers
            )
        if resource.slowdown and (not resource.kind.keeps_server or math.isinf(found[name].wait)):
            found[name] = replace(found[name], utilization=_share_of_most_work(network, position, found[name]))
    return found


def _share_of_most_work(network: Network, position: int, row: StationResult) -> float:
    """Return the utilisation of a resource with a slowdown, where the share of its servers that is busy says nothing.

    It is the work that the resource is given, over the most that it can do.
    """
    demand, resource = network.demand, list(network.resources.values())[position]
    assert resource.slowdown is not None
    visits, work = (demand.by_resource(demand.rates * each)[position] for each in (1, demand.server_times))
    most = demand.capacity[position]
    if resource.servers == math.inf and math.isfinite(row.wait):
        most = max(most, resource.slowdown.work_rate(resource.slowdown.best_count()))
    rate = row.arrival_rate if math.isinf(row.wait) else row.throughput
    return float(rate * work / visits / most) if visits else 0.0


def _falls_behind(network: Network, answer: Answer, resources: Stations) -> bool:
    """Return whether a replay brought some resource more work than it can do. Its figures are finite all the same."""
    if not (answer.run and answer.run.simulation["replay"]) or network.only_drains:
        return False
    demand = network.demand
    most = (demand.capacity + demand.capacity_doubt) / np.where(demand.on_duty < math.inf, demand.on_duty, 1)
    keeps_all_jobs = ~network.losing_resources
    # A caller's servers stay busy until the last call has returned, which is after the trace has ended.
    work = [row.utilization if row.own_utilization is None else row.own_utilization for row in resources.values()]
    return bool((keeps_all_jobs & (work > most) & [row.wait > 0 and not row.pool for row in resources.values()]).any())


def _limit(network: Network, answer: Answer, resources: Stations) -> tuple[float, str]:
    """Return the factor on arrivals at which the network saturates, and its bottleneck."""
    if answer.limit:
        return answer.limit.max_load, answer.limit.bottleneck
    name = busiest(Stations({n: row for n, row in resources.items() if not row.pool}) if network.pools else resources)
    if network.slows_down and not (network.closed_jobs or network.holds_servers or network.only_drains):
        # How busy a slowed station's servers are does not say how near it is to its limit.
        max_load, first = limits.first_limit(network)
        return max_load, list(resources)[first] if max_load < math.inf else name
    if network.holds_servers or network.processors:
        names, utilization = list(resources), np.array([row.utilization for row in resources.values()])
        return math.nan, names[cause_of_queue(network, names.index(name), utilization)]
    return math.nan if network.population else limits.first_limit(network)[0], name


def _overloads(
    network: Network, answer: Answer, resources: Stations, carried: Floats
) -> tuple[Stations, tuple[Notice, ...]]:
    """Return the resources of an unstable network with the servers that they need, and the warnings that say so."""
    rows, demand = network.rows, network.demand
    work_per_visit = rows.by_pair(demand.work) / np.maximum(rows.by_pair(demand.rates), 1e-300)
    work = np.bincount(rows.host, carried * work_per_visit, len(resources))
    open_rates = demand.rates * network.course.is_open * _carried_shares(network, carried)
    work += demand.by_processor(open_rates * demand.processor_times)
    limit = answer.limit
    if limit and network.losing.any():
        # The measured limit may be where losses start, which is no overload. The utilisations include the time held.
        limit = None
        utilization = np.array([row.utilization if math.isinf(row.wait) else 0 for row in resources.values()])
        work = np.maximum(work, utilization * np.where(utilization > 0, demand.nominal_servers, 0))
    needed = limits.servers_needed(network, resources, work)
    if limit:
        # A measured limit is that of one resource. What the others need shows only once it has enough.
        resource = network.resources[limit.bottleneck]
        can_gain = resource.servers < resource.most_useful_servers
        needed = {limit.bottleneck: max(needed.get(limit.bottleneck, 0), int(resource.servers) + 1)} if can_gain else {}
    resources = Stations(resources | {name: replace(resources[name], servers_needed=n) for name, n in needed.items()})
    if not limit:
        return resources, tuple(limits.overload_warnings(network, resources, work))
    servers = "cores" if limit.bottleneck in network.processors else "servers"
    message = (
        f"The {servers} at {limit.bottleneck} limit the load to {percent(limit.max_load)} of this, so the queue at "
        f"{limit.queue_at} grows without end."
    )
    return resources, (Notice("overloaded", message),)


def _overtime_load(network: Network, bottleneck: str) -> float | None:
    """Return the factor on arrivals at which a bottleneck with overtime fills its time on duty, if it has overtime."""
    roster = network.resources[bottleneck].roster
    if roster is None or roster.at_work.mean() <= roster.mean * (1 + 1e-12) or network.holds_servers:
        return None
    offered = network.demand.offered[list(network.resources).index(bottleneck)]
    return float(roster.mean / offered) if offered else None


def _whole(
    network: Network, stays: StationResult, stations: Stations, questions: Questions, owner: int | None
) -> dict[str, Any]:
    """Return the fields of an analysis that come from the whole stays of one class, or of all jobs if there is none."""
    population = network.population if owner is None else network.classes[owner].population
    has_limits = owner is None or any(row.p_loss is not None or row.p_abandon is not None for row in stations.values())
    fields = stays._shared_figures() | {
        "time_unit": network.time_unit,
        "throughput": stays.throughput,
        "response_time": stays.response_time,
        "in_system": float(population) if population else stays.in_system,
        "basis": stays.basis,
        "stations": stations,
        "population": population,
        "within": questions.within,
        "inputs": network.files,
        "_network": network,
    }
    if network.losing.any() and has_limits and not math.isinf(stays.response_time):
        fields["p_unserved"] = stays._unserved
        if stays.p_loss_half_width is not None:
            fields["p_unserved_half_width"] = stays.p_loss_half_width + (stays.p_abandon_half_width or 0.0)
    return fields


def _class(
    network: Network, owner: int, figures: list[StationResult], result: Analysis, questions: Questions
) -> Analysis:
    """Return the analysis of one named class, which is shaped like the whole."""
    rows, demand, jobs = network.rows, network.demand, network.classes[owner]
    pairs = np.flatnonzero(rows.owner == owner)
    stays = figures[rows.wholes[owner]]
    stations = Stations({network.names[rows.station[pair]]: figures[rows.pairs[pair]] for pair in pairs})
    is_stable, bottleneck, max_load = result.stable, result.bottleneck, result.max_load
    if len(network.classes) > 1:
        names, resources = list(network.resources), result.resources
        positions = np.setdiff1d([rows.host[pairs], rows.processor[pairs]], NOWHERE)
        used = Stations({names[position]: resources[names[position]] for position in positions})
        is_stable = not math.isinf(stays.response_time)
        bottleneck = busiest(used) if used else result.bottleneck
        is_own = network.course.is_open & (network.course.owner == owner)
        own_loads = demand.work_by_resource(demand.rates * is_own) / demand.capacity
        has_limit = not (jobs.population or network.holds_servers)
        max_load = limits.class_limit(demand.loads, own_loads) if has_limit else math.nan
    return Analysis(
        **_whole(network, stays, stations, questions, owner),
        stable=is_stable,
        bottleneck=bottleneck,
        max_load=max_load,
        priority=jobs.priority if any(other.priority for other in network.classes) else None,
    )


def _warnings(network: Network, answer: Answer, result: Analysis) -> list[Notice]:
    """Return the warnings of the model and of its answer, in words."""
    warnings = [*network.warnings, *result._overload_warnings, *answer.warnings]
    if network.slows_down:
        warnings += peak_warnings(network)
        if result.stable:
            warnings += two_states_warnings(network)
    if result.stable and not network.only_drains:
        warnings += limits.overtime_warnings(network, result.resources)
    warnings += [weakness.notice() for weakness in answer.weaknesses]
    if answer.limit and answer.limit.is_rough:
        message = "The search for the load at which it saturates was cut short, so that load is only a rough guide."
        warnings.append(Notice("rough-limit", message))
    if answer.run:
        warnings += answer.run.warnings
    if answer.deadlock:
        warnings.append(answer.deadlock.notice())
    if result.basis == "simulated":
        warnings += closed_cautions(network, result)
    return warnings
