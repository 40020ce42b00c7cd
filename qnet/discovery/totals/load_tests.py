"""Building a closed model from a load test, and setting it beside the test and the universal scalability law."""

import math
from typing import Any

import numpy as np
import scipy

from qnet.common.errors import InputError
from qnet.discovery.building.given_servers import given_servers
from qnet.discovery.measuring.distributions import rounded
from qnet.discovery.totals.columns import Given, refuse_others
from qnet.discovery.totals.levels import NOTABLE, Levels
from qnet.discovery.totals.load_verdicts import cautions, findings, generator_saturated, littles_law
from qnet.discovery.totals.scalability import FEWEST_LEVELS, REACH, fit_scaling, throughputs
from qnet.discovery.totals.summed_network import SummedNetwork, Totals
from qnet.fitting import laws
from qnet.fitting.moments import Evidence
from qnet.fitting.samples import Floats
from qnet.model.provenance import Caution

_LIMIT, _THINK, _DELAY = "system", "think", "delay"
_FULL = 0.8  # a measured resource this busy explains a limit on throughput
_MOST_USERS = 1_000_000
_LEAST_DOUBT = 0.02  # in a demand, as a share of it, even if the model meets every level
_NEGLIGIBLE = 1e-3  # a delay below this share of a cycle is left out
_NOMINAL_SAMPLES = 100  # a test does not say how many requests stand behind a demand


def read_load_test(levels: Levels, given: Given) -> SummedNetwork:
    """Return the closed model of a load test, with the users of its last level.

    Demands come from the utilisation law, and think time from Little's law. Only one delay is fitted.
    """
    table, users, throughput = levels.sheet.table, levels.users, levels.throughput
    refuse_others(table, given, "a load test", {"users", "throughput", "busy", "duration", "servers"})
    if users.max() > _MOST_USERS:
        raise InputError(
            f"{table.place}: a load test may have {_MOST_USERS:,} users. Name the right column with `users`."
        )
    measured = _stations(levels, given)
    away = users / throughput - levels.response_time  # between one request and a user's next
    known_away = away[~np.isnan(away)]
    think = max(float(known_away[0]), 0) if len(known_away) else None
    delay = _delay(measured, think or 0, users[0], throughput[0])
    delays = {_THINK: delay} if think is None else {_THINK: think, _DELAY: delay}
    delays = {name: time for name, time in delays.items() if time > _NEGLIGIBLE * users[0] / throughput[0]}
    details: dict[str, Any] = {"think_time": think} | _curves(
        levels, throughputs(_document(measured, delays, users[-1]), users)
    )
    doubt = max(details["model_error"], _LEAST_DOUBT)
    notices = [*cautions(levels, measured, details["model_error"]), *littles_law(levels, away)]
    totals = Totals(
        kind="a load test",
        document=_document(measured, delays, users[-1], doubt),
        columns=levels.columns,
        measured=measured,
        findings=findings(levels, details, generator_saturated(levels, away)),
        cautions=list(map(Caution.of, notices)),
        peak_throughput=float(throughput.max()),
        throughput_error=details["model_error"],
        details=details,
    )
    return SummedNetwork.of(totals, levels.sheet)


def _curves(levels: Levels, closed: Floats) -> dict[str, Any]:
    """Return the JSON that sets the test's levels beside the `closed` model's throughputs and the scalability law's."""
    users, throughput = levels.users, levels.throughput
    points = {"users": users, "throughput": throughput, "response_time": levels.response_time, "model": closed}
    scaling = None
    if len(users) >= FEWEST_LEVELS:
        law, intervals = fit_scaling(users, throughput)
        points["law"] = law.throughput(users)
        scaling = law._asdict() | intervals | {"peak_users": None, "peak_throughput": None}
        if law.peak_users <= REACH * users[-1]:  # a peak far past the test is an accident of the fit
            scaling["peak_users"] = law.peak_users
            scaling["peak_throughput"] = float(law.throughput(np.array(law.peak_users)))
        scaling["error"] = _error(points["law"], throughput)
    rows = [dict(zip(points, row, strict=True)) for row in np.transpose(list(points.values())).tolist()]
    return {"model_error": _error(closed, throughput), "scaling": scaling, "levels": rows}


def _stations(levels: Levels, given: Given) -> dict[str, dict[str, Any]]:
    """Return the servers, demand and last utilisation of each measured resource.

    If none of them explains the limit on throughput, one more station stands for that limit.
    """
    # Demands often grow with load, so they are taken where they set the limit: near the greatest throughput.
    throughput = levels.throughput
    shares = {}  # the utilisation that each request a second brings
    for name, busy in levels.busy.items():
        known = np.nan_to_num(busy) > 0
        top = known & (throughput >= (1 - NOTABLE) * throughput[known].max())
        shares[name] = float(busy[top].sum() / throughput[top].sum())
    if not shares or (levels.is_flat and max(shares.values()) * throughput.max() < _FULL):
        # No station can take longer than a whole response.
        longest = math.inf if levels.is_flat else levels.response_time[levels.response_time > 0].min(initial=math.inf)
        name = f"{_LIMIT} limit" if _LIMIT in shares else _LIMIT
        shares[name] = float(min(1 / throughput.max(), longest))
    servers = dict.fromkeys(shares, 1.0) | given_servers(given.get("servers", ()), list(shares))
    return {
        name: {"servers": servers[name], "demand": share * servers[name], "utilization": share * levels.throughput[-1]}
        for name, share in shares.items()
    }


def _delay(measured: dict[str, dict[str, Any]], think: float, users: float, throughput: float) -> float:
    """Return the delay to add to a cycle, so that the model gives this throughput with so many users.

    It is taken from the level with the fewest users, since they wait least.
    """

    def excess(delay: float) -> float:
        return throughputs(_document(measured, {_THINK: think + delay}, users), np.array([users]))[0] - throughput

    cycle = users / throughput
    if not excess(0) > 1e-6 * throughput:
        return 0.0
    return scipy.optimize.brentq(excess, 0, cycle, xtol=1e-6 * cycle)


def _document(
    measured: dict[str, dict[str, Any]], delays: dict[str, float], users: float, doubt: float = 0
) -> dict[str, Any]:
    """Return the closed model that makes one loop through the delays and the stations.

    Each demand is recorded as uncertain by the share `doubt`.
    """
    origin = laws.Origin(Evidence(_NOMINAL_SAMPLES, (1 / (1 + doubt), 1 + doubt), (1, 1))) if doubt else None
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
    """Return the largest relative error of a curve at any level."""
    return float(np.abs(modelled / measured - 1).max())
