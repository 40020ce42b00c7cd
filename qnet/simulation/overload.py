"""Overload that only a run shows, as it does after losses or beside closed jobs."""

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.model.demand import work_ahead
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.estimates import Estimates

_ENDLESS_QUEUE = 2000  # jobs, in a model that is known to be past some limit
_BEYOND_DOUBT = 3  # half-widths


def newly_overloaded(blueprint: Blueprint, estimates: Estimates, past_limit: bool) -> Mask:
    """Return the pair that is most clearly offered more than it can be served, with those that wait behind it."""
    rows, network = blueprint.rows, blueprint.network
    if blueprint.gate != layout.UNLIMITED:  # the gate keeps every queue finite
        return np.zeros(len(rows.pairs), bool)
    impatient = rows.having(blueprint.course.impatient)
    has_room = ~network.turning_away[rows.station]
    can_pile_up = (rows.is_open | rows.having(blueprint.course.unawaited)) & has_room & ~impatient
    work = _least_work(blueprint, estimates, impatient) * has_room
    served_first = work_ahead(rows.host, rows.level, work)[0]
    same_priority = work_ahead(rows.host, rows.level, work * can_pile_up)[1]
    signs = (served_first + same_priority) / (network.demand.capacity + network.demand.capacity_doubt)[rows.host]
    if network.processors:
        signs = np.maximum(signs, _processor_loads(blueprint, estimates, can_pile_up))
    if past_limit:
        queues = estimates.per_time(estimates.piled_up(rows)).value[rows.pairs]
        signs = np.maximum(signs, queues / _ENDLESS_QUEUE)
    signs = np.where(can_pile_up & ~blueprint.overloaded, signs, 0)
    if not signs.max() > 1:
        return np.zeros(len(rows.pairs), bool)
    return rows.no_sooner_than(int(signs.argmax())) & ~blueprint.overloaded & ~impatient


def _processor_loads(blueprint: Blueprint, estimates: Estimates, can_pile_up: Mask) -> Floats:
    """Return, for each pair, the load that its processor is surely offered by the pairs that never lose a job."""
    rows, demand = blueprint.rows, blueprint.network.demand
    per_visit = rows.by_pair(demand.rates * demand.processor_times) / np.maximum(rows.by_pair(demand.rates), 1e-300)
    offered, served = (estimates.column(column)[:, rows.pairs] for column in (layout.OFFERED, layout.SERVED))
    visits = np.maximum(np.where(blueprint.overloaded, served, offered) - 1, 0)
    shares_processor = rows.processor[:, None] == np.flatnonzero(blueprint.network.is_processor)
    work = estimates.per_time((visits * per_visit * can_pile_up) @ shares_processor)
    least = np.nan_to_num(work.value - _BEYOND_DOUBT * work.half_width)
    return shares_processor @ (least / demand.capacity[blueprint.network.is_processor])


def _least_work(blueprint: Blueprint, estimates: Estimates, impatient: Mask) -> Floats:
    """Return the servers that each pair surely asks for. Of `impatient` jobs, only those that were served count."""
    rows, course, demand = blueprint.rows, blueprint.course, blueprint.network.demand
    offered, served, held, slowed, wrap_up = (
        estimates.column(column)[:, rows.pairs]
        for column in (layout.OFFERED, layout.SERVED, layout.HELD, layout.SLOWED, layout.WRAP_UP)
    )
    # Time in calls counts only where it keeps a server, and past the end of a shift it costs no time on duty.
    keeps = np.array([s.kind.keeps_server and not s.roster for s in blueprint.network.resources.values()])
    after_service = (wrap_up + (held - slowed) * keeps[rows.host]) / np.maximum(served, 1)
    # A pair's mean service is known if it has one stop. With several, losses may have changed their mix.
    service = rows.by_pair(demand.rates * course.means) / np.maximum(rows.by_pair(demand.rates), 1e-300)
    is_mixed = (rows.by_pair(np.ones(len(course.stops))) > 1) & (served > 0)
    service = np.where(is_mixed, estimates.column(layout.SERVICE)[:, rows.pairs] / np.maximum(served, 1e-300), service)
    # However regular a stream is, a stretch of time can hold one arrival more than its rate says.
    visits = np.maximum(np.where(impatient, served, offered) - 1, 0)
    work = estimates.per_time(visits * (service + after_service))
    return np.nan_to_num(work.value - _BEYOND_DOUBT * work.half_width)
