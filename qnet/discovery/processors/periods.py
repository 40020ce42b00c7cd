"""Setting counters against a log in time, and averaging each over the part of the log that it covers."""

from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.common.wording import percent
from qnet.discovery.logs.visits import DAY, Visits
from qnet.discovery.processors.series import TimeScale, moment
from qnet.discovery.processors.subjects import Subject
from qnet.discovery.processors.units import Counter

_ZONES = np.arange(-12, 14.5, 0.5) * 3600  # seconds ahead of UTC
_NEARLY_ALL = 0.9  # of a period; counters are seldom started and stopped at the same instants as a log
_EARLIEST_DATE = 6e8  # seconds since 1970; a log that begins before this counts from a zero of its own


class Period(NamedTuple):
    """The time that a log covers, in seconds. It is in UTC if the log shows its zone, and otherwise as written."""

    start: float
    end: float
    zone: float | None  # the seconds by which the log's clock is ahead of UTC

    @classmethod
    def of(cls, visits: Visits) -> "Period":
        """Return the period from a log's first time to its last."""
        zone = visits.offsets.first / 1e9 if visits.offsets else None
        origin = visits.origin / 1e9 - (zone or 0)
        last = np.nanmax(np.fmax(visits.end, visits.begins))
        return cls(origin + float(np.nanmin(visits.begins)), origin + float(last), zone)

    @property
    def has_dates(self) -> bool:
        """Whether the log's times count from 1970."""
        return self.start > _EARLIEST_DATE

    def __str__(self) -> str:
        scale: TimeScale = "local" if self.zone is None else "utc"
        return " to ".join(moment(time, scale if self.has_dates else "plain") for time in (self.start, self.end))


class Mean(NamedTuple):
    """A counter's mean during a log."""

    subject: Subject
    busy: float
    is_share: bool  # of all its host's cores; otherwise it counts cores
    doubt: str


def means_during(log: Period, counters: list[Counter]) -> tuple[list[Mean], list[Notice]]:
    """Return the mean of each of one file's counters during the log, and warnings about how their times compare.

    Raises InputError if none of them overlaps it.
    """
    series = counters[0].subject.series
    first, last = min(counter.starts[0] for counter in counters), max(counter.ends[-1] for counter in counters)
    shift, notices = _shift(log, first, last, series.scale, series.place)
    means, shares = [], {}
    for counter in counters:
        overlaps = np.maximum(
            np.minimum(counter.ends - shift, log.end) - np.maximum(counter.starts - shift, log.start), 0
        )
        if overlaps.any():
            means.append(
                Mean(
                    counter.subject, float(np.average(counter.busy, weights=overlaps)), counter.is_share, counter.doubt
                )
            )
        shares[counter.subject.series.title] = overlaps.sum() / ((log.end - log.start) or 1)
    if not means:
        hint = ""
        if (series.scale == "plain") == log.has_dates:
            hint = " Write the times of both as dates, or of both as seconds from the same zero."
        elif series.scale != "plain" and (series.scale != "utc" or log.zone is None):
            hint = " If they differ only in their zones, write both with their offsets, or as seconds since 1970."
        raise InputError(
            f"{series.place}: the counters do not overlap the log in time. They run from {moment(first, series.scale)} "
            f"to {moment(last, series.scale)}, and the log from {log}. Give counters from the time of the log.{hint}"
        )
    if absent := [title for title, share in shares.items() if not share]:
        message = f"{series.place}: left out {listing(absent, 4)}, with no samples from the time of the log."
        notices.append(Notice("cpu-overlap", message))
    if partial := {title: share for title, share in shares.items() if 0 < share < _NEARLY_ALL}:
        which = "the counters" if len(partial) == len(shares) else listing(partial, 4)
        message = (
            f"{series.place}: as little as {percent(round(min(partial.values()), 3))} of the log's time is covered by "
            f"{which}. The rest was taken to be as busy. If the load varied, give counters for the whole log."
        )
        notices.append(Notice("cpu-overlap", message))
    return means, notices


def _shift(log: Period, first: float, last: float, scale: TimeScale, place: str) -> tuple[float, list[Notice]]:
    """Return the seconds by which a file's times are ahead of the log's, and a warning if that is an assumption.

    Times with no zone are taken to be on the log's clock. If they then miss the log, they are in the one zone that
    makes the two periods fit, if there is just one.
    """
    if scale in ("utc", "plain"):
        return 0, []

    def placed(zone: float) -> float:
        if scale == "local":
            return zone
        days_apart = round(((first + last) / 2 - zone - (log.start + log.end) / 2) / DAY)
        return zone + DAY * days_apart

    def overlap(zone: float) -> float:
        return min(last - placed(zone), log.end) - max(first - placed(zone), log.start)

    zone, reading = log.zone or 0, "on the same clock as the log's"
    if overlap(zone) <= 0:
        shorter = min(last - first, log.end - log.start)
        fitting = {placed(other): other for other in _ZONES.tolist() if overlap(other) >= _NEARLY_ALL * shorter}
        if len(fitting) == 1:
            hours = (min(fitting.values(), key=abs) - zone) / 3600
            (zone,) = fitting.values()
            reading = (
                f"{abs(hours):g} h {'ahead of' if hours > 0 else 'behind'} the log's, since only that makes them fit"
            )
    message = (
        f"{place}: the times have no zone, and were taken to be {reading}. The log runs from {log}. If that is wrong, "
        "the counters are of another period: export them in UTC, as 'sadf -d' and 'pidstat -H' do."
    )
    return placed(zone), [Notice("cpu-zone", message)]
