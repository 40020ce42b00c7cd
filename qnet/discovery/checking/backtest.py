"""A model's forecast of a log that it was not built from, given only that log's arrivals and servers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from qnet.common.errors import InputError, listing
from qnet.common.plain_data import or_nan
from qnet.discovery.calendar.quarter_hours import SLOTS
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.logs.visits import DAY, Visits
from qnet.formats.schema import build_network
from qnet.results import Analysis
from qnet.results.interval import Interval
from qnet.simulation.settings import Progress, Settings
from qnet.solve.over_time import MOST_INTERVALS, intervals_of
from qnet.solve.solver import Solver

_FEWEST_CASES = 20


class Outcome(TypedDict):
    """A case's mean time, the mean wait of a visit, and the share of cases unserved."""

    response_time: float
    wait: float
    p_unserved: float


class Day(TypedDict):
    """One date of the forecast log."""

    date: str
    measured: Outcome
    forecast: Outcome


class Backtest(TypedDict):
    """The `naive` guess is that nothing changes from the log that the model learned from."""

    measured: Outcome
    forecast: Outcome
    naive: Outcome
    basis: str
    days: NotRequired[list[Day]]


def halves(visits: Visits) -> tuple[Visits, Visits]:
    """The cases that began before the middle, and the others. A log of days is cut at a midnight."""
    begins = np.full(visits.case.max() + 1, np.inf)
    np.minimum.at(begins, visits.case, visits.begins)
    known = begins[np.isfinite(begins)]
    middle, midnight = (known.min() + known.max()) / 2, visits.since_midnight
    if np.ptp(known) > 3 * DAY:
        middle = round((middle + midnight) / DAY) * DAY - midnight
    if min((known < middle).sum(), (known >= middle).sum()) < _FEWEST_CASES:
        raise InputError(f"{visits.place}: a backtest needs {_FEWEST_CASES} cases in each half. Record for longer.")
    is_early = begins[visits.case] < middle
    return _part(visits, is_early), _part(visits, ~is_early)


def _part(visits: Visits, kept: np.ndarray) -> Visits:
    return replace(visits.take(np.flatnonzero(kept)), warnings=(), skipped=0)


def forecast(learned: LoggedNetwork, later: LoggedNetwork, progress: Progress) -> Backtest:
    """Every law and route is the one `learned`; nothing of the `later` log's service or waits is."""
    network = build_network(_with_inputs(learned.draft.document, later.draft.document, later.paths.visits.place))
    solver = Solver(settings=Settings(progress=progress))
    result = solver.solve(network).result
    counted = [name for name, found in later.measured.items() if not math.isnan(found.wait) and name in result.stations]
    hidden = {name: learned.measured[name].transit for name in counted}
    found = Backtest(
        measured=_measured(later), forecast=_predicted(result, hidden), naive=_measured(learned), basis=result.basis
    )
    timetable = later.arrivals.timetable
    if timetable and timetable.days + 7 <= MOST_INTERVALS:
        offset = int(timetable.weekday[0]) * (timetable.days >= 7)
        rough = solver.with_settings(precision=0.05, time_limit=10)
        intervals = intervals_of(network, rough, DAY, offset + timetable.days)[0][offset:]
        dates = (np.searchsorted(timetable.edges, later.paths.visits.begins, side="right") - 1) // SLOTS
        found["days"] = [
            Day(
                date=str(timetable.first_date + day),
                measured=_measured(later, dates == day),
                forecast=_predicted(interval, hidden),
            )
            for day, interval in enumerate(intervals)
            if (dates == day).sum() >= _FEWEST_CASES
        ]
    return found


def _with_inputs(learned: Mapping[str, Any], later: Mapping[str, Any], place: str) -> dict[str, Any]:
    document = dict(learned)
    for section in ("stations", "classes"):
        if new := [name for name in later.get(section, ()) if name not in learned.get(section, ()) and name != "other"]:
            raise InputError(
                f"{place}: the model has not learned the {section} {listing(new, 5)}. Leave them out with `where`."
            )
    for section in learned.keys() & {"stations", "pools"}:
        theirs = later.get(section, {})
        document[section] = {
            name: keys | _servers(keys, theirs.get(name, {})) for name, keys in learned[section].items()
        }
    if "classes" not in learned:
        return document | {"arrivals": later["arrivals"]}
    shared = ((name, keys) for name, keys in learned["classes"].items() if name in later["classes"])
    document["classes"] = {name: keys | {"arrivals": later["classes"][name]["arrivals"]} for name, keys in shared}
    return document


def _servers(learned: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """A limit that only the learned log showed still holds."""
    if "servers" not in learned or later.get("servers", math.inf) == math.inf:
        return {}
    most = max(later["servers"]["counts"]) if isinstance(later["servers"], Mapping) else later["servers"]
    room = {"capacity": max(learned["capacity"], most)} if "capacity" in learned else {}
    return {"servers": later["servers"], **room}


def _measured(log: LoggedNetwork, chosen: np.ndarray | None = None) -> Outcome:
    paths = log.paths
    visits = paths.visits if chosen is None else paths.visits.take(np.flatnonzero(chosen))
    times, cases = visits.times(), len(np.unique(visits.case))
    served, waits = times.served, log.clock.waits(times)
    waits = waits[~np.isnan(waits) & (served | (waits > 0))]
    if chosen is None:
        time = paths.response_time
    elif visits.calls:
        time = (visits.end - visits.start)[visits.calls.caller < 0].mean()
    else:
        time = log.clock.between(np.fmin(visits.begins, paths.released[chosen]), visits.end).sum() / cases
    return Outcome(
        response_time=float(time),
        wait=float(waits.mean()) if len(waits) else math.nan,
        p_unserved=float((~served).sum() / cases),
    )


def _predicted(result: Analysis | Interval, hidden: Mapping[str, float]) -> Outcome:
    """Waits are of the stations where the log shows them, with the transit that it cannot tell from waiting."""
    rows = [(result.stations[name], transit) for name, transit in hidden.items() if result.stations[name].arrival_rate]
    visits = sum(row.arrival_rate for row, _ in rows)
    wait = sum(row.arrival_rate * (row.wait + transit) for row, transit in rows) / visits if visits else math.nan
    unserved = or_nan(result.p_unserved or 0.0) if math.isfinite(result.response_time) else math.nan
    return Outcome(response_time=result.response_time, wait=wait, p_unserved=unserved)
