"""A load test as a closed model, set beside its own points and beside the universal scalability law."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from qnet.common.errors import InputError, Notice
from qnet.common.wording import counted, duration, number, percent, rate
from qnet.discovery.estimates import rounded
from qnet.discovery.saved import DISTRUST
from qnet.discovery.servers import given_servers
from qnet.discovery.totals.columns import Given, refuse_others
from qnet.discovery.totals.levels import Levels
from qnet.discovery.totals.scalability import FEWEST_LEVELS, REACH, fit_scaling, throughputs
from qnet.discovery.totals.summed import SummedNetwork, Totals
from qnet.fitting import laws
from qnet.fitting.moments import Evidence
from qnet.fitting.samples import Floats

_LIMIT, _THINK, _DELAY = "system", "think", "delay"
_NOTABLE = 0.04  # a change in throughput that noise seldom explains
_MOST_ERROR = 0.15
_FULL = 0.8  # a measured resource this busy explains a limit on throughput
_MOST_USERS = 1_000_000
_MANY_FAILED, _LEAST_DOUBT = 0.05, 0.02


def read_load_test(levels: Levels, given: Given) -> SummedNetwork:
    """Demands come from the utilisation law, and think time from Little's. Only a delay is fitted."""
    table, (users, throughput, response, *_) = levels.sheet.table, levels
    refuse_others(table, given, "a load test", {"users", "throughput", "busy", "duration", "servers"})
    if users.max() > _MOST_USERS:
        raise InputError(
            f"{table.place}: a load test may have {_MOST_USERS:,} users. Name the right column with `users`."
        )
    measured = _stations(levels, given)
    away = users / throughput - response
    think = max(float(away[~np.isnan(away)][0]), 0) if not np.isnan(away).all() else None
    delay = _delay(measured, think or 0, users[0], throughput[0])
    delays = {_THINK: delay} if think is None else {_THINK: think, _DELAY: delay}
    delays = {name: time for name, time in delays.items() if time > 1e-3 * users[0] / throughput[0]}
    closed = throughputs(_document(measured, delays, users[-1]), users)
    points = {"users": users, "throughput": throughput, "response_time": response, "model": closed}
    details: dict[str, Any] = {"think_time": think, "model_error": _error(closed, throughput), "scaling": None}
    if len(users) >= FEWEST_LEVELS:
        law, intervals = fit_scaling(users, throughput)
        points["law"] = law.throughput(users)
        # A peak far past the test is an accident of the fit.
        is_near = law.peak_users <= REACH * users[-1]
        peak = {key: getattr(law, key) if is_near else None for key in ("peak_users", "peak_throughput")}
        details["scaling"] = law._asdict() | intervals | peak | {"error": _error(points["law"], throughput)}
    details["levels"] = [dict(zip(points, row, strict=True)) for row in np.transpose(list(points.values())).tolist()]
    doubt = max(details["model_error"], _LEAST_DOUBT)
    little = list(_little(levels, away))
    totals = Totals(
        kind="a load test",
        document=_document(measured, delays, users[-1], doubt),
        columns=levels.columns,
        measured=measured,
        findings=_findings(levels, details, any(notice.code == "generator-saturated" for notice in little)),
        notices=[*_cautions(levels, measured, details["model_error"]), *little],
        details=details,
    )
    return SummedNetwork.of(totals, levels.sheet)


def _is_flat(levels: Levels) -> bool:
    """Whether the last users that were added brought under a third of their share of throughput."""
    users, throughput = levels.users, levels.throughput
    before = max(int(np.searchsorted(users, users[-1] / 1.2, side="right")) - 1, 0)
    return len(users) > 1 and throughput[-1] / throughput[before] - 1 < (users[-1] / users[before] - 1) / 3


def _stations(levels: Levels, given: Given) -> dict[str, dict[str, Any]]:
    """Each measured resource, and one for the limit on throughput if none of them explains it."""
    # Demands often grow with load, so they are taken where they set the limit: near the greatest throughput.
    throughput, shares = levels.throughput, {}
    for name, busy in levels.busy.items():
        known = np.nan_to_num(busy) > 0
        top = known & (throughput >= (1 - _NOTABLE) * throughput[known].max())
        shares[name] = float(busy[top].sum() / throughput[top].sum())
    if not shares or (_is_flat(levels) and max(shares.values()) * throughput.max() < _FULL):
        # No station can take longer than a whole response.
        longest = math.inf if _is_flat(levels) else levels.response_time[levels.response_time > 0].min(initial=math.inf)
        shares[_LIMIT + " limit" * (_LIMIT in shares)] = float(min(1 / throughput.max(), longest))
    servers = dict.fromkeys(shares, 1.0) | given_servers(given.get("servers", ()), list(shares))
    return {
        name: {"servers": servers[name], "demand": share * servers[name], "utilization": share * levels.throughput[-1]}
        for name, share in shares.items()
    }


def _delay(measured: dict[str, dict[str, Any]], think: float, users: float, throughput: float) -> float:
    """The time in a cycle that nothing else explains. The fewest users show it best, since they wait least."""

    def excess(delay: float) -> float:
        return throughputs(_document(measured, {_THINK: think + delay}, users), np.array([users]))[0] - throughput

    cycle = users / throughput
    return scipy.optimize.brentq(excess, 0, cycle, xtol=1e-6 * cycle) if excess(0) > 1e-6 * throughput else 0.0


def _document(
    measured: dict[str, dict[str, Any]], delays: dict[str, float], users: float, doubt: float = 0
) -> dict[str, Any]:
    """One loop through them all. Each demand is in `doubt` by that share."""
    origin = laws.Origin(Evidence(100, (1 / (1 + doubt), 1 + doubt), (1, 1))) if doubt else None
    stations: dict[str, Any] = {
        f"{name} time" if name in measured else name: {"servers": math.inf, "service": rounded(float(time))}
        for name, time in delays.items()
        if time > 0
    }
    for name, found in measured.items():
        service = laws.with_origin(laws.Exponential(rounded(found["demand"])), origin)
        stations[name] = {"servers": found["servers"], "service": service}
    names = list(stations)
    routing = {name: {after: 1} for name, after in zip(names, names[1:] + names[:1], strict=True)}
    return {"stations": stations, "routing": routing, "population": int(users)}


def _error(modelled: Floats, measured: Floats) -> float:
    return float(np.abs(modelled / measured - 1).max())


def _findings(levels: Levels, details: dict[str, Any], is_paced: bool) -> dict[str, str]:
    users, think, law = levels.users, details["think_time"], details["scaling"]
    found = {
        "think_time": "With no response times, think time cannot be told from other delay."
        if think is None
        else f"By Little's law, users think for {duration(think, 's')} between requests.",
        "cycle": "The model's response time is a user's whole cycle, with that time in it.",
    }
    if len(users) > 1:
        found["model"] = f"The closed model is within {percent(round(details['model_error'], 3))} of every throughput."
    if not law:
        return found | {"scaling": f"The scalability law needs {FEWEST_LEVELS} levels of users."}
    peak = "no peak near the users tried"
    if law["peak_users"]:
        peak = f"a peak of {rate(law['peak_throughput'], 's')} at {counted(round(law['peak_users']), 'user')}"
    found["scaling"] = (
        f"The scalability law is within {percent(round(law['error'], 3))}, with contention "
        f"{number(law['contention'])}, coherency {number(law['coherency'])} and {peak}."
    )
    if is_paced:
        return found | {"verdict": "Both may describe the load generator, and not the system."}
    return found | {"verdict": _verdict(levels, details["model_error"], law["error"])}


def _verdict(levels: Levels, model_error: float, law_error: float) -> str:
    users, holds = levels.users, "The closed model holds"
    if min(model_error, law_error) > _MOST_ERROR:
        return "Neither holds. Trust only the measured points."
    if model_error > _NOTABLE and law_error < model_error / (1 if _falls(levels) else 2):
        holds = "The law holds better"
    elif _falls(levels):
        return (
            f"{holds} up to the peak, at {counted(users[levels.throughput.argmax()], 'user')}. Neither holds past it."
        )
    reach = f"about {number(REACH * users[-1], 2)} users" if _is_flat(levels) else "the users that were tried"
    return f"{holds}. Do not extend it past {reach}."


def _falls(levels: Levels) -> bool:
    return bool(levels.throughput[-1] < (1 - _NOTABLE) * levels.throughput.max())


def _cautions(levels: Levels, measured: dict[str, dict[str, Any]], error: float) -> Iterator[Notice]:
    users, throughput = levels.users, levels.throughput
    if len(users) == 1:
        message = (
            f"A run at one level, {counted(users[0], 'user')}, cannot tell what more would do, nor waiting "
            "from service."
        )
        yield Notice("one-level", f"{message} Hold three or more levels, up to where throughput stops rising.")
    if not (_is_flat(levels) or levels.busy):
        limit = rate(measured[_LIMIT]["servers"] / measured[_LIMIT]["demand"], "s")
        message = (
            f"Nothing shows that throughput had reached its limit, so that may be far from the {limit} "
            "which the model takes. Test with more users, or add utilisations."
        )
        yield Notice("not-saturated", message)
    if (failing := levels.failed > _MANY_FAILED).any():
        share = percent(round(levels.failed[failing][0], 2))
        message = f"At {counted(users[failing][0], 'user')}, {share} of requests failed."
        yield Notice("failed-requests", f"{message} They count as throughput, so the limit may be too high.")
    if _falls(levels):
        fall = percent(round(1 - throughput[-1] / throughput.max(), 3))
        message = (
            f"Throughput fell by {fall} after {counted(users[throughput.argmax()], 'user')}, which a queueing model "
            "cannot show."
        )
        yield Notice("throughput-falls", f"{message} Past that, the model is too hopeful.")
    if error > _MOST_ERROR and len(users) > 1:
        message = f"it misses a throughput of its own test by {percent(round(error, 2))}."
        yield Notice(
            "misses-log", f"{DISTRUST} from this model: {message} If a station has several servers, give `servers`."
        )


def _little(levels: Levels, away: Floats) -> Iterator[Notice]:
    """Users over throughput is a whole cycle. What the response leaves of it should be the same at every level."""
    known = ~np.isnan(away)
    users, cycles, away = levels.users[known], (levels.users / levels.throughput)[known], away[known]
    if levels.is_partial:
        yield Notice(
            "littles-law", "The time of the requests that `where` left out counts as think time. Keep them all."
        )
    elif (short := away < -0.1 * cycles).any():
        message = (
            f"At {counted(users[short][0], 'user')}, the response time is longer than users over throughput allows."
        )
        yield Notice("littles-law", f"{message} Check the units, and that each user has one request at a time.")
    elif (idle := away - away[:1] > 0.15 * cycles).any():
        message = (
            f"From {counted(users[idle][0], 'user')} on, users spend ever longer between requests: "
            f"{duration(away[-1], 's')} at the last level, against {duration(max(away[0], 0), 's')} at the first. The "
            "load generator was probably saturated, or paced, so the limit seen may be its own."
        )
        yield Notice("generator-saturated", f"{message} Run it on more machines.")
