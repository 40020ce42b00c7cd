"""Building the model of a load test: a closed one if its users step up, and an open one if its arrival rate does."""

import math
from typing import Any

import numpy as np

from qnet.common.errors import InputError
from qnet.discovery.building.given_servers import given_servers
from qnet.discovery.measuring.distributions import rounded
from qnet.discovery.totals import load_verdicts
from qnet.discovery.totals.columns import Given, refuse_others
from qnet.discovery.totals.curves import Centre, Curve
from qnet.discovery.totals.levels import NOTABLE, Levels
from qnet.discovery.totals.littles_law import generator_saturated, littles_law, think_time
from qnet.discovery.totals.misfit import Misfit
from qnet.discovery.totals.scalability import FEWEST_LEVELS, REACH, fit_scaling
from qnet.discovery.totals.shapes import Reading, choose_reading
from qnet.discovery.totals.summed_network import SummedNetwork, Totals
from qnet.fitting import laws
from qnet.fitting.moments import Evidence, Interval
from qnet.fitting.samples import Floats
from qnet.model.provenance import Caution

_LIMIT, _THINK, _DELAY = "system", "think", "delay"
_MOST_USERS = 1_000_000
_LEAST_DOUBT = 0.02  # in a demand, as a share of it, even if the model meets every level
_NEGLIGIBLE = 1e-3  # a delay below this share of the shortest response time is left out
_NOMINAL_SAMPLES = 100  # a test does not say how many requests stand behind a demand


def read_load_test(levels: Levels, given: Given) -> SummedNetwork:
    """Return the model of a load test, at the last level that kept up with its load.

    Demands come from the utilisation law, and think time from Little's law. The rest is fitted, in the shape that the
    levels support best.
    """
    table = levels.sheet.table
    refuse_others(table, given, "a load test", {"users", "throughput", "busy", "duration", "servers"})
    if levels.loads.max() > _MOST_USERS and not levels.is_open:
        raise InputError(
            f"{table.place}: a load test may have {_MOST_USERS:,} users. Name the right column with `users`."
        )
    limit_name = f"{_LIMIT} limit" if _LIMIT in levels.busy else _LIMIT
    servers = _given_servers(given, list(levels.busy), limit_name)
    centres = _measured_centres(levels, servers)
    think, conflicts = think_time(levels), list(littles_law(levels))
    misfit = Misfit(levels, think or 0.0, has_times=bool((levels.response_time > 0).any()) and not conflicts)

    names = sorted(centres, key=lambda name: -centres[name].capacity)
    reading = choose_reading(misfit, [centres[name] for name in names], servers.get(limit_name))
    last_name = limit_name if reading.adds_centre else names[-1]
    centres[last_name] = reading.curve.centres[-1]
    details = _details(levels, reading, think)
    error = float(np.abs(np.expm1(misfit.errors(reading.curve))).max()) if levels.is_open else details["model_error"]
    doubts = _doubts(list(centres), last_name, reading, error)
    is_paced = generator_saturated(levels)
    totals = Totals(
        kind="a load test",
        document=_document(levels, centres, _delays(levels, reading.curve, think, misfit.shortest_time), doubts),
        columns=levels.columns,
        measured={name: _figures(centre, levels.throughput[levels.kept_up][-1]) for name, centre in centres.items()},
        findings=load_verdicts.findings(levels, reading, last_name, details, is_paced),
        cautions=list(map(Caution.of, [*load_verdicts.cautions(levels, reading, error), *conflicts])),
        peak_throughput=misfit.peak,
        throughput_error=details["model_error"],
        unseen_limit=None if reading.is_limit_known else load_verdicts.unseen_limit(levels),
        curve=reading.curve,
        details=details,
    )
    return SummedNetwork.of(totals, levels.sheet)


def _given_servers(given: Given, measured: list[str], limit_name: str) -> dict[str, float]:
    """Return the servers that the user gave, by station. A bare number is for the one measured resource, if any."""
    servers = given.get("servers", ())
    names_limit = limit_name in str(servers)
    return given_servers(servers, [*measured, limit_name] if names_limit or not measured else measured)


def _measured_centres(levels: Levels, servers: dict[str, float]) -> dict[str, Centre]:
    """Return the station of each resource whose utilisation was measured."""
    # Demands often grow with load, so they are taken where they set the limit: near the greatest throughput.
    throughput, centres = levels.throughput, {}
    for name, busy in levels.busy.items():
        known = np.nan_to_num(busy) > 0
        top = known & (throughput >= (1 - NOTABLE) * throughput[known].max())
        count = servers.get(name, 1.0)
        if count == math.inf:
            raise InputError(f"`servers`: {name} has a utilisation, so its servers are limited. Give their number.")
        centres[name] = Centre(float(busy[top].sum() / throughput[top].sum()) * count, count)
    return centres


def _figures(centre: Centre, throughput: float) -> dict[str, Any]:
    """Return a station's servers, its demand, and the share of its capacity that this throughput takes."""
    figures = {"servers": centre.servers, "demand": centre.service, "utilization": throughput / centre.capacity}
    if centre.slowdown:
        figures |= {"contention": centre.slowdown.contention, "coherency": centre.slowdown.coherency}
    return figures


def _details(levels: Levels, reading: Reading, think: float | None) -> dict[str, Any]:
    """Return the JSON that says which reading was chosen, and sets the levels beside it and the scalability law."""
    curve, throughput = reading.curve, levels.throughput
    modelled, times = curve.at(levels.carried, levels.is_open)
    points: dict[str, np.ndarray] = {"users": levels.loads}
    if levels.is_open:
        points = {"users": np.full(len(times), np.nan), "offered": levels.loads, "kept_up": levels.kept_up}
        times = np.where(levels.carried < curve.capacity, times, np.nan)
    elif think is None:
        times = np.full(len(times), np.nan)
    points |= {"throughput": throughput, "response_time": levels.response_time}
    points |= {"model": modelled, "model_response_time": times}
    scaling = None
    if len(throughput) >= FEWEST_LEVELS and not levels.is_open:
        scaling, points["law"] = _scaling(levels.loads, throughput)
    return {
        "shape": reading.shape,
        "load": "arrival rate" if levels.is_open else "users",
        "max_throughput": curve.capacity if curve.capacity < math.inf else None,
        "limit_known": reading.is_limit_known,
        "think_time": think,
        "model_error": _error(modelled, throughput),
        "scaling": scaling,
        "levels": [{key: column[j].item() for key, column in points.items()} for j in range(len(throughput))],
    }


def _scaling(users: Floats, throughput: Floats) -> tuple[dict[str, Any], Floats]:
    """Return the JSON of the scalability law that fits these levels, and its throughput at each."""
    law, intervals = fit_scaling(users, throughput)
    scaling: dict[str, Any] = law._asdict() | intervals | {"peak_users": None, "peak_throughput": None}
    if law.peak_users <= REACH * users[-1]:  # a peak far past the test is an accident of the fit
        scaling["peak_users"] = law.peak_users
        scaling["peak_throughput"] = float(law.throughput(np.array(law.peak_users)))
    return scaling | {"error": _error(law.throughput(users), throughput)}, law.throughput(users)


def _doubts(names: list[str], last_name: str, reading: Reading, error: float) -> dict[str, Interval]:
    """Return the 95% interval of the factor on each station's service time, given the model's worst `error`."""
    factor = 1 + max(error, _LEAST_DOUBT)
    low, high = reading.doubt
    return dict.fromkeys(names, (1 / factor, factor)) | {last_name: (min(low, 1 / factor), max(high, factor))}


def _delays(levels: Levels, curve: Curve, think: float | None, shortest_time: float) -> dict[str, float]:
    """Return the times at which no request waits, by name. With no response times, all of it is called think time."""
    delays = {_THINK: curve.think, _DELAY: curve.delay}
    if think is None and not levels.is_open:
        delays = {_THINK: curve.delay}
    return {name: time for name, time in delays.items() if time > _NEGLIGIBLE * shortest_time}


def _document(
    levels: Levels, centres: dict[str, Centre], delays: dict[str, float], doubts: dict[str, Interval]
) -> dict[str, Any]:
    """Return the model in which each request goes once through the delays and the stations."""
    stations: dict[str, Any] = {
        f"{name} time" if name in centres else name: {"servers": math.inf, "service": rounded(time)}
        for name, time in delays.items()
    }
    for name, centre in centres.items():
        origin = laws.Origin(Evidence(_NOMINAL_SAMPLES, doubts[name], (1, 1)))
        service = laws.with_origin(laws.Exponential(rounded(centre.service)), origin)
        stations[name] = {"servers": centre.servers, "service": service}
        if slowdown := centre.slowdown:
            keys = {"contention": rounded(slowdown.contention), "coherency": rounded(slowdown.coherency)}
            stations[name]["slowdown"] = keys
            if centre.servers < math.inf:  # every request that is present slows it down, and so must be at work
                stations[name]["discipline"] = "ps"
    names = list(stations)
    routing = {name: {after: 1} for name, after in zip(names, names[1:], strict=False)}
    load = float(levels.carried[levels.kept_up][-1])
    if levels.is_open:
        return {"stations": stations, "routing": routing, "arrivals": {names[0]: rounded(load)}}
    return {"stations": stations, "routing": routing | {names[-1]: {names[0]: 1}}, "population": int(load)}


def _error(modelled: Floats, measured: Floats) -> float:
    """Return the largest relative error of a curve at any level."""
    return float(np.abs(modelled / measured - 1).max())
