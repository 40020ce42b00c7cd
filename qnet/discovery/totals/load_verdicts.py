"""Saying in words what a load test shows, and how far its model can be trusted."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qnet.common.errors import Notice
from qnet.common.wording import counted, duration, number, percent, rate
from qnet.discovery.provenance import DISTRUST
from qnet.discovery.totals.levels import NOTABLE, Levels
from qnet.discovery.totals.scalability import FEWEST_LEVELS, REACH
from qnet.fitting.samples import Floats, Mask

_MOST_ERROR = 0.15  # in any throughput, for a curve that may be trusted
_MANY_FAILED = 0.05  # the share of a level's requests
# As shares of a user's cycle: how far the response time may overrun it, and how much the think time may grow.
_MOST_OVERRUN, _MOST_GROWTH = 0.1, 0.15


def findings(levels: Levels, details: dict[str, Any], is_paced: bool) -> dict[str, str]:
    """Return a sentence for each part of the `details`. `is_paced` says that the load generator set the limit."""
    users, think, law = levels.users, details["think_time"], details["scaling"]
    found = {}
    if think is None:
        found["think_time"] = "With no response times, think time cannot be told from other delay."
    else:
        found["think_time"] = f"By Little's law, users think for {duration(think, 's')} between requests."
    found["cycle"] = "The model's response time is a user's whole cycle, with that time in it."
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
    """Return a sentence on whether the closed model or the scalability law holds, and up to how many users."""
    users = levels.users
    if min(model_error, law_error) > _MOST_ERROR:
        return "Neither holds. Trust only the measured points."
    # The law has parameters to spare, so it must halve the error, unless throughput falls, as only it can show.
    to_beat = model_error if levels.falls else model_error / 2
    law_is_better = model_error > NOTABLE and law_error < to_beat
    if levels.falls and not law_is_better:
        peak = counted(users[levels.throughput.argmax()], "user")
        return f"The closed model holds up to the peak, at {peak}. Neither holds past it."
    holds = "The law holds better" if law_is_better else "The closed model holds"
    reach = f"about {number(REACH * users[-1], 2)} users" if levels.is_flat else "the users that were tried"
    return f"{holds}. Do not extend it past {reach}."


def cautions(levels: Levels, measured: dict[str, dict[str, Any]], error: float) -> Iterator[Notice]:
    """Yield a warning for each reason to doubt a load test's model. `error` is its worst in any throughput."""
    users, throughput = levels.users, levels.throughput
    if len(users) == 1:
        message = (
            f"A run at one level, {counted(users[0], 'user')}, cannot tell what more would do, nor waiting "
            "from service."
        )
        yield Notice("one-level", f"{message} Hold three or more levels, up to where throughput stops rising.")
    if not (levels.is_flat or levels.busy):
        (only,) = measured.values()
        limit = rate(only["servers"] / only["demand"], "s")
        message = (
            f"Nothing shows that throughput had reached its limit, so that may be far from the {limit} "
            "which the model takes. Test with more users, or add utilisations."
        )
        yield Notice("not-saturated", message)
    if (failing := levels.failed > _MANY_FAILED).any():
        share = percent(round(levels.failed[failing][0], 2))
        message = f"At {counted(users[failing][0], 'user')}, {share} of requests failed."
        yield Notice("failed-requests", f"{message} They count as throughput, so the limit may be too high.")
    if levels.falls:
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


def generator_saturated(levels: Levels, away: Floats) -> bool:
    """Return whether users spend ever longer between requests, as they do when the load generator is the limit.

    `away` is each level's time between requests. If it cannot be right, or holds other requests, nothing is shown.
    """
    if levels.is_partial or _too_short(levels, away).any():
        return False
    return bool(_grown(levels, away).any())


def littles_law(levels: Levels, away: Floats) -> Iterator[Notice]:
    """Yield a warning if the time between a user's requests, `away`, is impossible or changes with the level.

    By Little's law, users over throughput is a whole cycle. What the response time leaves of it should be the same at
    every level.
    """
    if levels.is_partial:
        message = "The time of the requests that `where` left out counts as think time. Keep them all."
        yield Notice("littles-law", message)
    elif (too_short := _too_short(levels, away)).any():
        users = counted(levels.users[too_short][0], "user")
        message = f"At {users}, the response time is longer than users over throughput allows."
        yield Notice("littles-law", f"{message} Check the units, and that each user has one request at a time.")
    elif generator_saturated(levels, away):
        users = counted(levels.users[_grown(levels, away)][0], "user")
        first, last = away[~np.isnan(away)][[0, -1]]
        message = (
            f"From {users} on, users spend ever longer between requests: "
            f"{duration(last, 's')} at the last level, against {duration(max(first, 0), 's')} at the first. The "
            "load generator was probably saturated, or paced, so the limit seen may be its own."
        )
        yield Notice("generator-saturated", f"{message} Run it on more machines.")


def _too_short(levels: Levels, away: Floats) -> Mask:
    """Return the levels whose response time is clearly longer than a user's whole cycle."""
    return away < -_MOST_OVERRUN * levels.users / levels.throughput


def _grown(levels: Levels, away: Floats) -> Mask:
    """Return the levels at which users are away for clearly longer than at the first level that shows it."""
    known = away[~np.isnan(away)]
    first = known[0] if len(known) else np.nan
    return away - first > _MOST_GROWTH * levels.users / levels.throughput
