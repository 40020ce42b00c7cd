"""Testing a model by its forecast of a log that it was not built from, given only that log's arrivals and servers."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from qnet.common.errors import InputError, listing
from qnet.common.plain_data import or_nan
from qnet.discovery.calendar.quarter_hours import QUARTERS_A_DAY
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.logs.visits import DAY, Visits
from qnet.formats.schema import build_network
from qnet.results import Analysis
from qnet.results.interval import Interval
from qnet.simulation.settings import USUAL_EVENTS, Progress, Settings
from qnet.solve.over_time import MOST_INTERVALS, intervals_of
from qnet.solve.solver import Solver

_FEWEST_CASES = 20  # in a half of the log, or in a day, to compare its figures


class Outcome(TypedDict):
    """A case's mean time, the mean wait of a visit, and the share of cases unserved."""

    response_time: float
    wait: float
    p_unserved: float


class Day(TypedDict):
    """What happened on one date of the later log, and the forecast for it."""

    date: str
    measured: Outcome
    forecast: Outcome


class Backtest(TypedDict):
    """A forecast beside what happened. The `naive` baseline is what happened in the log that the model learned from."""

    measured: Outcome
    forecast: Outcome
    naive: Outcome
    basis: str
    days: NotRequired[list[Day]]


def halves(visits: Visits) -> tuple[Visits, Visits]:
    """Return the visits of the cases that began before the middle of a log, and those of the others.

    A log of over three days is cut at the nearest midnight.
    """
    case_begins = np.full(visits.case.max() + 1, np.inf)
    np.minimum.at(case_begins, visits.case, visits.begins)
    known = case_begins[np.isfinite(case_begins)]
    middle = (known.min() + known.max()) / 2
    if np.ptp(known) > 3 * DAY:
        middle = round((middle + visits.since_midnight) / DAY) * DAY - visits.since_midnight
    if min((known < middle).sum(), (known >= middle).sum()) < _FEWEST_CASES:
        raise InputError(f"{visits.place}: a backtest needs {_FEWEST_CASES} cases in each half. Record for longer.")
    is_early = case_begins[visits.case] < middle
    return _part(visits, is_early), _part(visits, ~is_early)


def _part(visits: Visits, kept: np.ndarray) -> Visits:
    """Return some of the visits, without the warnings from the reading of them all."""
    return replace(visits.take(np.flatnonzero(kept)), warnings=(), skipped=0)


def forecast(learned: LoggedNetwork, later: LoggedNetwork, progress: Progress) -> Backtest:
    """Return the `learned` model's forecast of the `later` log, beside what happened, and day by day if it has days.

    Only the later log's arrivals and servers are used, and nothing of its services, routing or waits.
    """
    network = build_network(_with_inputs(learned.draft.document, later.draft.document, later.paths.visits.place))
    solver = Solver(settings=Settings(progress=progress))
    result = solver.solve(network).result
    transits = {
        name: learned.measured[name].transit
        for name, measured in later.measured.items()
        if not math.isnan(measured.wait) and name in result.stations
    }
    backtest = Backtest(
        measured=_measured(later), forecast=_predicted(result, transits), naive=_measured(learned), basis=result.basis
    )
    quarters = later.arrivals.quarters
    if quarters and quarters.days + 7 <= MOST_INTERVALS:
        # A profile of a week or more begins on the Monday before the log does.
        days_before = int(quarters.weekday[0]) if quarters.days >= 7 else 0
        rough = solver.with_settings(precision=0.05, events=USUAL_EVENTS / 6)
        intervals = intervals_of(network, rough, DAY, days_before + quarters.days)[0][days_before:]
        day_of_visit = (np.searchsorted(quarters.edges, later.paths.visits.begins, side="right") - 1) // QUARTERS_A_DAY
        backtest["days"] = [
            Day(
                date=str(quarters.first_date + day),
                measured=_measured(later, day_of_visit == day),
                forecast=_predicted(interval, transits),
            )
            for day, interval in enumerate(intervals)
            if (day_of_visit == day).sum() >= _FEWEST_CASES
        ]
    return backtest


def _with_inputs(learned: Mapping[str, Any], later: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Return the `learned` model's document with the arrivals and servers of the `later` one."""
    for section in ("stations", "classes"):
        if new := [name for name in later.get(section, ()) if name not in learned.get(section, ()) and name != "other"]:
            raise InputError(
                f"{place}: the model has not learned the {section} {listing(new, 5)}. Leave them out with `where`."
            )
    document = dict(learned)
    for section in learned.keys() & {"stations", "pools"}:
        later_entries = later.get(section, {})
        document[section] = {
            name: keys | _later_servers(keys, later_entries.get(name, {})) for name, keys in learned[section].items()
        }
    if "classes" not in learned:
        return document | {"arrivals": _later_arrivals(learned, later)}
    document["classes"] = {
        name: keys | {"arrivals": _later_arrivals(keys, later["classes"][name])}
        for name, keys in learned["classes"].items()
        if name in later["classes"]
    }
    return document


def _later_arrivals(learned: Mapping[str, Any], later: Mapping[str, Any]) -> Any:
    """Return a class's later arrivals. They name no station if its one visit was learned as a step."""
    if "steps" in learned and "steps" not in later:
        return next(iter(later["arrivals"].values()))
    return later["arrivals"]


def _later_servers(learned: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys that give a station its later servers. A limit that only the learned log showed still holds."""
    if "servers" not in learned or later.get("servers", math.inf) == math.inf:
        return {}
    if learned["servers"] == math.inf and "processor" in learned:  # the later number is only a guess
        return {}
    servers = later["servers"]
    keys = {"servers": servers}
    if "capacity" in learned:
        most = max(servers["counts"]) if isinstance(servers, Mapping) else servers
        keys["capacity"] = max(learned["capacity"], most)
    return keys


def _measured(log: LoggedNetwork, chosen: np.ndarray | None = None) -> Outcome:
    """Return what happened in a log, or in the `chosen` visits of it."""
    paths = log.paths
    visits = paths.visits if chosen is None else paths.visits.take(np.flatnonzero(chosen))
    cases = len(np.unique(visits.case))
    times = visits.times()
    waits = log.clock.waits(times)
    waits = waits[~np.isnan(waits) & (times.served | (waits > 0))]  # a job that was turned away did not wait
    if chosen is None:
        response_time = paths.response_time
    elif visits.calls:
        response_time = (visits.end - visits.start)[visits.calls.caller < 0].mean()
    else:
        response_time = log.clock.between(np.fmin(visits.begins, paths.released[chosen]), visits.end).sum() / cases
    return Outcome(
        response_time=float(response_time),
        wait=float(waits.mean()) if len(waits) else math.nan,
        p_unserved=float((~times.served).sum() / cases),
    )


def _predicted(result: Analysis | Interval, transits: Mapping[str, float]) -> Outcome:
    """Return a solution's figures as a log would measure them.

    The wait is over the stations in `transits`, where the log shows waits. It includes the transit at each, which the
    log cannot tell from waiting.
    """
    visits = waiting = 0.0
    for name, transit in transits.items():
        row = result.stations[name]
        if row.arrival_rate:
            visits += row.arrival_rate
            waiting += row.arrival_rate * (row.wait + transit)
    return Outcome(
        response_time=result.response_time,
        wait=waiting / visits if visits else math.nan,
        p_unserved=or_nan(result.p_unserved or 0.0) if math.isfinite(result.response_time) else math.nan,
    )
