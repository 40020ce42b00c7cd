"""Placing times of day that have no date on the days that they belong to."""

from dataclasses import replace

import numpy as np

from qnet.common.wording import counted
from qnet.discovery.logs.visits import DAY, Codes, Visits
from qnet.fitting.reading.cells.day_rollover import day_numbers
from qnet.fitting.samples import Floats


def across_days(visits: Visits) -> Visits:
    """Return the visits with a new day begun wherever the clock falls, or with a warning if that cannot be told.

    It can be told if the rows are in order of any one of their times.
    """
    columns = [times for times in (visits.begins, visits.start, visits.end) if not np.isnan(times).all()]
    if not columns:
        return visits
    times = min((_gaps_filled(times) for times in columns), key=_disorder)
    days = day_numbers(times % DAY, DAY)
    if days is not None and not days.any():
        return visits
    if days is None or _is_grouped(visits.station) or _is_grouped(visits.resource) or _too_many(days):
        return visits.warned(
            "no-dates",
            "The times have no dates and the rows are not in order of time, so all was taken as one day. If the log "
            "is longer, servers and rates are wrong: add the dates.",
        )
    shift = (days - days.min() - times // DAY) * DAY
    message = f"The times have no dates: a new day was begun at {counted(int(np.ptp(days)), 'fall')} of the clock."
    moved = replace(visits, arrival=visits.arrival + shift, start=visits.start + shift, end=visits.end + shift)
    return moved.warned("past-midnight", message)


def _gaps_filled(times: Floats) -> Floats:
    """Return the times with each unknown one replaced by the one above it, or at the top by the first known."""
    known = ~np.isnan(times)
    return times[np.maximum.accumulate(np.where(known, np.arange(len(times)), known.argmax()))]


def _disorder(times: Floats) -> int:
    """Return how often the time of day moves against its usual direction from one row to the next."""
    steps = np.diff(times % DAY)
    return int(min((steps < 0).sum(), (steps > 0).sum()))


def _is_grouped(codes: Codes | None) -> bool:
    """Return whether the rows are sorted by this station or resource. The clock then falls at each new group."""
    return codes is not None and 0 < int(np.count_nonzero(np.diff(codes))) < len(np.unique(codes))


def _too_many(days: Codes) -> bool:
    """Return whether there are too many new days to be real, as when rows are sorted by case."""
    return bool(np.ptp(days) > max(2, len(days) / 10))
