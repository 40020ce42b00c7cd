"""A load test as a closed model, set beside its own points and beside the universal scalability law."""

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
_LEAST_DOUBT = 0.02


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
        best = law.peak_users if law.peak_users <= REACH * users[-1] else None
        peak = {"peak_users": best, "peak_throughput": best and float(law.throughput(np.array(best)))}
        details["scaling"] = law._asdict() | intervals | peak | {"error": _error(points["law"], throughput)}
    details["levels"] = [dict(zip(points, row, strict=True)) for row in np.transpose(list(points.values())).tolist()]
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


def _stations(levels: Levels, given: Given) -> dict[str, dict[str, Any]]:
    """Each measured resource, and one for the limit on throughput if none of them explains it."""
    # Demands often grow with load, so they are taken where they set the limit: near the greatest throughput.
    throughput, shares = levels.throughput, {}
    for name, busy in levels.busy.items():
        known = np.nan_to_num(busy) > 0
        top = known & (throughput >= (1 - NOTABLE) * throughput[known].max())
        shares[name] = float(busy[top].sum() / throughput[top].sum())
    if not shares or (levels.is_flat and max(shares.values()) * throughput.max() < _FULL):
        # No station can take longer than a whole response.
        longest = math.inf if levels.is_flat else levels.response_time[levels.response_time > 0].min(initial=math.inf)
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
