"""Overload that only a run shows, as it does after losses or beside closed jobs."""

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.model.course import work_ahead
from qnet.simulation import layout
from qnet.simulation.blueprint import UNLIMITED, Blueprint
from qnet.simulation.estimates import Estimates

_ENDLESS_QUEUE = 2000  # jobs, in a model that is known to be past some limit


def newly_overloaded(blueprint: Blueprint, estimates: Estimates, past_limit: bool) -> Mask:
    """The pair that is most clearly offered more than it can be served, with those that wait behind it."""
    rows, network = blueprint.rows, blueprint.network
    impatient = rows.having([stop.patience is not None for stop in blueprint.course.stops])
    has_room = ~network.turning_away[rows.station]
    can_pile_up = (rows.is_open | rows.having(blueprint.course.unawaited)) & has_room & ~impatient
    work = _least_work(blueprint, estimates, impatient) * has_room
    demand = work_ahead(rows.host, rows.level, work)[0] + work_ahead(rows.host, rows.level, work * can_pile_up)[1]
    loads = demand / network.with_overtime[rows.host]
    queues = estimates.per_time(estimates.column(layout.WAIT)).value[rows.pairs] / _ENDLESS_QUEUE * past_limit
    signs = np.maximum(loads, queues) * (can_pile_up & ~blueprint.overloaded & (blueprint.gate == UNLIMITED))
    return rows.no_sooner_than(int(signs.argmax())) & (signs.max() > 1) & ~blueprint.overloaded & ~impatient


def _least_work(blueprint: Blueprint, estimates: Estimates, impatient: Mask) -> Floats:
    """By pair, the servers that it surely asks for. Of `impatient` jobs, only those that were served count."""
    rows, course = blueprint.rows, blueprint.course
    offered, served, service, held, wrap_up = (
        estimates.column(column)[:, rows.pairs]
        for column in (layout.OFFERED, layout.SERVED, layout.SERVICE, layout.HELD, layout.WRAP_UP)
    )
    # A caller keeps no shared server, and one that it keeps past the end of a shift costs no time on duty.
    keeps = np.array([s.discipline != "ps" and not s.roster for s in blueprint.network.resources.values()])
    shortest = np.full(rows.gathered, np.inf)
    np.minimum.at(shortest, blueprint.stops["row"], course.means)
    is_measured, count = (served > 0) & (blueprint.moments[0] == 0), np.maximum(served, 1)
    own = np.where(is_measured, service / count, shortest[: len(rows.pairs)])
    # However regular a stream is, a stretch of time can hold one arrival more than its rate says.
    visits = np.maximum(np.where(impatient, served, offered) - 1, 0)
    work = estimates.per_time(visits * (own + (wrap_up + held * keeps[rows.host]) / count))
    return np.nan_to_num(work.value - 3 * work.half_width)
