"""A simulation of a network that is not plain, as an analysis: where it saturates, and what is overloaded."""

import math

import numpy as np

from qnet.common.errors import Notice
from qnet.common.wording import percent
from qnet.fitting.laws import TwoMoments, is_exponential, mixture
from qnet.fitting.samples import Floats
from qnet.model import UNSTATED, Network, Queue, Stop
from qnet.networks.class_traffic import is_open, server_times, stop_rates, throttled_rates, work_by_pair
from qnet.networks.compound import name_models, summarise_compound
from qnet.queues.stream import Stream, kendall
from qnet.results import Analysis
from qnet.results.rows import Rows
from qnet.simulation.deadlock import possible_cycle, waits_for
from qnet.simulation.run import replayed_arrivals, run
from qnet.simulation.saturation import Saturation, saturate
from qnet.simulation.settings import Settings
from qnet.simulation.summary import Run
from qnet.solve.critical_path import add_steps
from qnet.solve.findings import closed_cautions, mark_overloaded

# A station this busy, when the network carries all that it can, is what holds up its callers.
_FULL = 0.9
_ALL_BUT_NOISE = 0.98
_TOO_CLOSE = 1.003  # a limit that the search for it cannot tell from the present load


def simulate_compound(network: Network, settings: Settings, replay: bool) -> Analysis:
    """Where jobs hold servers while they wait elsewhere, a short run at saturation comes first."""
    course, rows = network.course, Rows(network)
    work = stop_rates(network, course) * server_times(network, course) * is_open(network, course)
    capacity = np.append(network.with_overtime, math.inf)
    busy = np.bincount(network.hosts_of(course, len(network.resources)), work, len(capacity))
    loads, is_steady = (busy / capacity)[:-1], not replayed_arrivals(network, replay)
    saturation, overloaded = None, np.zeros(len(rows.pairs), bool)
    if settings.finds_limit and network.holds_servers and loads.any() and not possible_cycle(network):
        saturation = saturate(network, settings, 1 / loads.max(), busy.sum() / loads.max())
    past_limit = saturation is not None and saturation.max_load < _TOO_CLOSE and is_steady
    if saturation and past_limit and not network.losing.any():
        overloaded = rows.no_sooner_than(int(np.where(rows.is_open, saturation.queues, -1).argmax()))
    elif is_steady and not saturation:
        overloaded = rows.having(throttled_rates(network, course)[2])
    inside = np.minimum(busy, capacity).sum() + network.closed_jobs
    found = run(network, settings, replay, overloaded, inside, past_limit)
    arriving = _arriving_loads(network, found)
    for position in np.flatnonzero(rows.covering(found.overloaded)):
        load = None
        if position in rows.host:
            load = arriving[position] if saturation is None else saturation.load
            load = max(load, network.full_utilization[position])
        mark_overloaded(found.figures[position], load, settings.questions)
    name_models(rows, found.figures, kendall_names(network))
    result = summarise_compound(network, rows, found.figures)
    result.simulation = found.simulation
    for whole in (result, *result.classes.values()):
        whole.within = settings.questions.within
    if network.holds_servers:
        _add_limit(network, result, saturation, rows)
    add_steps(network, result, found.steps)
    result.warnings += (*found.warnings, *closed_cautions(network, result))
    return result


def _arriving_loads(network: Network, found: Run) -> Floats:
    """By resource, the work that reaches it over its time on duty. Others may hold back some of what is offered."""
    rows, course = found.rows, network.course
    offered = np.bincount(rows.of(course), stop_rates(network, course), rows.gathered)[: len(rows.pairs)]
    reaching = np.array([found.figures[row].arrival_rate for row in rows.pairs]) / np.maximum(offered, 1e-300)
    work = work_by_pair(network, rows) * np.where(reaching < _ALL_BUT_NOISE, reaching, 1)
    return np.bincount(rows.host, work, len(network.resources)) / network.on_duty


def kendall_names(network: Network) -> list[str]:
    """For each resource."""
    course, names = network.course, []
    hosts, fed = network.hosts_of(course), course.onward.sum(axis=0) > 0
    for position, resource in enumerate(network.resources.values()):
        members = np.flatnonzero(hosts == position).tolist()
        stops = [course.stops[j] for j in members] or [Stop(UNSTATED)]
        service = mixture([stop.service for stop in stops], np.ones(len(stops)))
        poisson = not fed[members].any() and all(s.arrivals and is_exponential(s.arrivals) for s in stops)
        is_general = any(course.steps[j].parts or j in course.factors for j in members if j in course.steps)
        stop = Stop(TwoMoments(1, 1) if is_general else service, next((s.patience for s in stops if s.patience), None))
        names.append(kendall(Queue._make(stop + resource), Stream(0, poisson=poisson)))
    return names


def _add_limit(network: Network, result: Analysis, saturation: Saturation | None, rows: Rows) -> None:
    """The bottleneck is where jobs pile up, unless its servers only wait for a station that is itself full."""
    for jobs in result.classes.values():
        jobs.max_load = math.nan
    result.max_load, names = saturation.max_load if saturation else math.nan, list(network.resources)
    busy = saturation.utilization if saturation else np.array([row.utilization for row in result.resources.values()])
    position = int(rows.host[saturation.queues.argmax()]) if saturation else names.index(result.bottleneck)
    result.bottleneck = names[_cause(position, busy, waits_for(network)[0].toarray() > 0)]
    if saturation and saturation.is_rough:
        message = "The search for the load at which it saturates ran out of time, so that load is only a rough guide."
        result.warnings += (Notice("rough-limit", message),)
    if saturation and not result.stable:
        for name, row in result.resources.items():
            needed = max(row.servers_needed or 0, int(row.servers) + 1) if name == result.bottleneck else None
            row.servers_needed = needed
        message = (
            f"The servers at {result.bottleneck} limit the load to {percent(result.max_load)} of this, so the queue at "
            f"{names[position]} grows without end."
        )
        others = (notice for notice in result.warnings if notice.code not in ("overloaded", "hidden-overload"))
        result.warnings = (*others, Notice("overloaded", message))


def _cause(position: int, busy: Floats, waits: np.ndarray) -> int:
    for _ in busy:
        below = np.where(waits[position], busy, 0)
        if below.max() < _FULL * min(busy[position], 1):
            break
        position = int(below.argmax())
    return position
