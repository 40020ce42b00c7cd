"""Saying in words what a load test shows, and how far its model can be trusted."""

import math
from collections.abc import Iterator
from typing import Any

from qnet.common.errors import Notice
from qnet.common.wording import counted, duration, number, percent, rate
from qnet.discovery.provenance import DISTRUST
from qnet.discovery.totals.levels import Levels
from qnet.discovery.totals.scalability import FEWEST_LEVELS, REACH
from qnet.discovery.totals.shapes import Reading
from qnet.model.provenance import UnseenLimit

_MOST_ERROR = 0.15  # in any throughput, for a curve that may be trusted
_MANY_FAILED = 0.05  # the share of a level's requests
_QUEUED = 1.5  # times the shortest response time; a system that cannot keep up is slower than this


def findings(levels: Levels, reading: Reading, station: str, details: dict[str, Any], is_paced: bool) -> dict[str, str]:
    """Return a sentence for each part of the `details`.

    `station` is the one that gives the model its shape. `is_paced` says that the load generator set the limit.
    """
    found = {"shape": _shape(levels, reading, station)}
    found |= _of_rates(levels, details) if levels.is_open else _of_users(levels, details)
    if is_paced:
        found["verdict"] = "This may describe the load generator, and not the system."
    elif details["model_error"] > _MOST_ERROR:
        found["verdict"] = "The model does not hold at every level. Trust only the measured points."
    elif not reading.is_limit_known:
        found["verdict"] = f"The test did not reach a limit, so forecasts past {_load(levels, -1)} are extrapolated."
    elif levels.is_open:
        found["verdict"] = "The model holds up to its limit."
    else:
        found["verdict"] = f"The model holds. Do not extend it past about {number(REACH * levels.loads[-1], 2)} users."
    return found


def _shape(levels: Levels, reading: Reading, station: str) -> str:
    """Return the sentence that says which reading was chosen, and what it means for throughput."""
    centre, limit = reading.curve.centres[-1], rate(reading.curve.capacity, "s")
    if reading.shape == "no limit":
        return f"The test shows no limit: requests were not measurably slower at {_load(levels, -1)}."
    if centre.slowdown is None:
        servers = ""
        if reading.adds_centre:
            servers = f", which acts as {counted(centre.servers, 'server')}"
        verb = "shows" if reading.is_limit_known else "suggests"
        return f"The test {verb} a ceiling of {limit}, at {station}{servers}."
    if centre.falls:
        return f"The test shows a slowdown: requests at {station} hinder one another, so throughput peaks and falls."
    added = percent(float(number(centre.slowdown.contention, 2)))
    return (
        f"The test shows a gradual slowdown: each further request at work adds {added} to the time at {station}, so "
        f"throughput nears {limit}."
    )


def _of_users(levels: Levels, details: dict[str, Any]) -> dict[str, str]:
    """Return the findings of a test whose users step up."""
    think, law = details["think_time"], details["scaling"]
    found = {}
    if think is None:
        found["think_time"] = "With no response times, think time cannot be told from other delay."
    elif think == 0:
        found["think_time"] = "By Little's law, users do not think between requests."
    else:
        found["think_time"] = f"By Little's law, users think for {duration(think, 's')} between requests."
    found["cycle"] = "The model's response time is a user's whole cycle, with any think time in it."
    if len(levels.loads) > 1:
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
    return found


def _of_rates(levels: Levels, details: dict[str, Any]) -> dict[str, str]:
    """Return the findings of a test whose arrival rate steps up."""
    kept = int(levels.kept_up.sum())
    found = {"arrivals": f"The model is open, with Poisson arrivals at {rate(levels.carried[kept - 1], 's')}."}
    if kept < len(levels.loads):
        found["kept_up"] = f"From {_load(levels, kept)} on, throughput fell short of the offered rate."
    timed = [row for row in details["levels"][:kept] if row["response_time"] > 0 and row["model_response_time"] > 0]
    if len(timed) > 1:
        error = max(abs(row["model_response_time"] / row["response_time"] - 1) for row in timed)
        found["model"] = f"The model is within {percent(round(error, 3))} of every response time that was steady."
    return found


def _load(levels: Levels, position: int) -> str:
    """Return the load of one level in words, such as "40 users" or "200/s"."""
    load = levels.loads[position]
    return rate(load, "s") if levels.is_open else counted(load, "user")


def unseen_limit(levels: Levels) -> UnseenLimit:
    """Return the limit that a test cannot rule out if it reached none: one just above its highest throughput.

    A pool of many servers delays nobody until it is nearly full, so even flat response times leave that open.
    """
    more = "a higher rate" if levels.is_open else "more users"
    remedy = (
        f"The test reached no limit, so throughput may stop anywhere above {rate(levels.throughput.max(), 's')}. "
        f"To settle it, test with {more}, until throughput stops rising."
    )
    return UnseenLimit(cores=1, utilization=1.0, remedy=remedy)


def cautions(levels: Levels, reading: Reading, error: float) -> Iterator[Notice]:
    """Yield a warning for each reason to doubt a load test's model. `error` is its worst at any level."""
    throughput = levels.throughput
    if len(throughput) == 1:
        message = f"A run at one level, {_load(levels, 0)}, cannot tell what more would do, nor waiting from service."
        yield Notice("one-level", f"{message} Hold three or more levels, up to where throughput stops rising.")
    elif not reading.is_limit_known:
        effect = "the model has none"
        if reading.curve.capacity < math.inf:
            effect = f"that may be far from the model's {rate(reading.curve.capacity, 's')}"
        message = f"Nothing shows that throughput had reached its limit, so {effect}."
        yield Notice("not-saturated", f"{message} Test at a higher load, or add the busiest resource's utilisation.")
    if (failing := levels.failed > _MANY_FAILED).any():
        first = int(failing.argmax())
        message = f"At {_load(levels, first)}, {percent(round(levels.failed[first], 2))} of requests failed."
        yield Notice("failed-requests", f"{message} They count as throughput, so the limit may be too high.")
    if levels.falls:
        yield _fall_warning(levels, reading)
    if not levels.kept_up.all() and levels.response_time[-1] < _QUEUED * levels.response_time[0]:
        message = (
            f"At {_load(levels, -1)} throughput fell short of the offered rate, but requests were hardly slower. The "
            "limit seen may be the load generator's, or a rate limiter's."
        )
        yield Notice("generator-saturated", f"{message} Give the generator more connections or machines.")
    if error > _MOST_ERROR and len(throughput) > 1:
        figure = "a level" if levels.is_open else "a throughput"
        message = f"it misses {figure} of its own test by {percent(round(error, 2))}."
        yield Notice(
            "misses-log", f"{DISTRUST} from this model: {message} If a station has several servers, give `servers`."
        )


def _fall_warning(levels: Levels, reading: Reading) -> Notice:
    """Return the warning that throughput ended below its peak, which says whether the model follows it down."""
    throughput, centre = levels.throughput, reading.curve.centres[-1]
    fall = percent(round(1 - throughput[-1] / throughput.max(), 3))
    opening = f"Throughput fell by {fall} after {_load(levels, int(throughput.argmax()))}."
    if centre.falls:
        effect = "The model falls too, so more users make it worse. Limit how many requests are let in at once."
    elif levels.is_open:
        effect = "The model keeps its limit under overload, so it is too hopeful there. Keep the load below the limit."
    else:
        effect = "The model stays level, since the test does not tell that from noise. If it is real, the model is too "
        effect += "hopeful past the peak. Repeat the highest levels."
    return Notice("throughput-falls", f"{opening} {effect}")
