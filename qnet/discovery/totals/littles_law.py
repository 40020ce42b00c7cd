"""Finding the think time of a load test's users by Little's law, and checking that it is the same at every level."""

from collections.abc import Iterator

import numpy as np

from qnet.common.errors import Notice
from qnet.common.wording import counted, duration
from qnet.discovery.totals.levels import Levels
from qnet.fitting.samples import Floats, Mask

# As shares of a user's cycle: how far the response time may overrun it, and how much the think time may grow.
_MOST_OVERRUN, _MOST_GROWTH = 0.1, 0.15


def think_time(levels: Levels) -> float | None:
    """Return the mean time between a user's requests, or None if the test has no users or no response times.

    A level's error grows with its cycle, so those with short cycles count most. If the levels disagree, it is taken
    from the one with the fewest users.
    """
    away = _away(levels)
    known = ~np.isnan(away)
    if not known.any():
        return None
    if any(littles_law(levels)):
        return max(float(away[known][0]), 0)
    return max(float(np.average(away[known], weights=(levels.throughput / levels.loads)[known] ** 2)), 0)


def _away(levels: Levels) -> Floats:
    """Return each level's time between one request and a user's next, or nan where it is unknown."""
    if levels.is_open:
        return np.full(len(levels.loads), np.nan)
    return levels.loads / levels.throughput - levels.response_time


def generator_saturated(levels: Levels) -> bool:
    """Return whether users spend ever longer between requests, as they do when the load generator is the limit.

    If that time cannot be right, or holds other requests, nothing is shown.
    """
    if levels.is_partial or _too_short(levels).any():
        return False
    return bool(_grown(levels).any())


def littles_law(levels: Levels) -> Iterator[Notice]:
    """Yield a warning if the time between a user's requests is impossible or changes with the level.

    By Little's law, users over throughput is a whole cycle. What the response time leaves of it should be the same at
    every level.
    """
    if levels.is_partial:
        message = "The time of the requests that `where` left out counts as think time. Keep them all."
        yield Notice("littles-law", message)
    elif (too_short := _too_short(levels)).any():
        users = counted(levels.loads[too_short][0], "user")
        message = f"At {users}, the response time is longer than users over throughput allows."
        yield Notice("littles-law", f"{message} Check the units, and that each user has one request at a time.")
    elif generator_saturated(levels):
        users = counted(levels.loads[_grown(levels)][0], "user")
        away = _away(levels)
        first, last = away[~np.isnan(away)][[0, -1]]
        message = (
            f"From {users} on, users spend ever longer between requests: "
            f"{duration(last, 's')} at the last level, against {duration(max(first, 0), 's')} at the first. The "
            "load generator was probably saturated, or paced, so the limit seen may be its own."
        )
        yield Notice("generator-saturated", f"{message} Run it on more machines.")


def _too_short(levels: Levels) -> Mask:
    """Return the levels whose response time is clearly longer than a user's whole cycle."""
    return _away(levels) < -_MOST_OVERRUN * levels.loads / levels.throughput


def _grown(levels: Levels) -> Mask:
    """Return the levels at which users are away for clearly longer than at the first level that shows it."""
    away = _away(levels)
    known = away[~np.isnan(away)]
    first = known[0] if len(known) else np.nan
    return away - first > _MOST_GROWTH * levels.loads / levels.throughput
