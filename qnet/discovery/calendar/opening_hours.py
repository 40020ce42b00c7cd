"""When a logged system was open, so that nights and weekends do not count as idle time."""

from dataclasses import dataclass

import numpy as np

from qnet.common.errors import InputError
from qnet.common.wording import WEEKDAYS, counted
from qnet.discovery.logs.visits import DAY, Codes, Offsets, Times, Visits
from qnet.fitting.reading.rows.opening_hours import OpeningHours, parse_hours
from qnet.fitting.samples import Floats, Mask

_SLOTS = 48
_LONGEST_SPAN = 100 * 365 * DAY
# A period is closed if it has this share of the starts that an open one has, where an open one would have many.
_QUIET, _MANY = 0.02, 20


@dataclass(frozen=True, eq=False)
class Clock:
    """Runs only while open. With no `hours` it is the wall clock."""

    origin: int
    description: str = "the wall clock, around the clock"
    hours: OpeningHours | None = None
    holidays: Floats | None = None  # the midnights that begin days with no work at all
    offsets: Offsets | None = None

    def local(self, times: Floats) -> Codes:
        """Nanoseconds since 1970 on the wall."""
        moments = self.origin + _nanoseconds(times)
        if self.hours and self.hours.zone:
            return self.hours.local(moments - (self.offsets.first if self.offsets else 0))
        return moments + _nanoseconds(self.offsets.at(times)) if self.offsets else moments

    def change(self, times: Floats, since: float) -> Floats:
        """By how many seconds the wall clock was put forward between `since` and these times."""
        local = self.local(np.append(since, times))
        return np.round((local[1:] - local[0]) / 1e9 - (times - since))

    def read(self, times: Floats) -> Floats:
        """Open seconds since a fixed moment."""
        if self.hours is None:
            return times
        readings = self._weekly(times)
        if self.holidays is not None:
            lost = np.append(0, np.cumsum(self._weekly(self.holidays + DAY) - self._weekly(self.holidays)))
            past = np.searchsorted(self.holidays + DAY, times, side="right")
            # Within a holiday, the clock stands at its midnight.
            readings = np.minimum(readings, np.append(self._weekly(self.holidays), np.inf)[past]) - lost[past]
        return np.where(np.isnan(times), np.nan, readings)

    def is_open(self, times: Floats) -> Mask:
        """Which times fall within the hours."""
        return self.hours.clock(self.local(times))[1] if self.hours else np.ones(len(times), bool)

    def between(self, first: Floats, last: Floats) -> Floats:
        """The time that passed, less any closing that it spans. Work that just runs past closing counts whole."""
        wall = last - first
        if self.hours is None:
            return wall
        opened = self.read(last) - self.read(first)
        spans_closing = (wall - opened > 1e-3) & (self.is_open(last) | (wall - opened > DAY / 2))
        return np.where(spans_closing, opened, wall)

    def waits(self, times: Times) -> Floats:
        """Until each visit was served, or left."""
        return self.between(times.arrival, times.wait_end)

    def _weekly(self, times: Floats) -> Floats:
        assert self.hours is not None
        readings = self.hours.clock(self.local(np.append(0, times)))[0]
        seconds = (readings[1:] - readings[0]) / 1e9
        if self.offsets is None or self.hours.zone:
            return seconds
        # No time passes when the clocks are changed while open.
        changes, shifts = self.offsets.changes, self.offsets.shifts
        old, new = (self.hours.clock(self.origin + _nanoseconds(changes + by))[0] for by in (shifts[:-1], shifts[1:]))
        return seconds - np.append(0, np.cumsum(new - old) / 1e9)[np.searchsorted(changes, times, side="right")]


def _nanoseconds(seconds: Floats) -> Codes:
    return np.rint(np.nan_to_num(seconds) * 1e9).astype(np.int64)


def find_clock(visits: Visits, hours: str | None) -> Clock:
    """The hours given, or else the half-hours and weekdays in which work ever starts."""
    offsets = visits.offsets
    if hours is not None:
        if any((np.abs(times) > _LONGEST_SPAN).any() for times in (visits.arrival, visits.start, visits.end)):
            raise InputError(f"{visits.place}: its times span over 100 years, too long for `hours`. Check their unit.")
        return Clock(visits.origin, f"the hours given, {hours}", parse_hours(hours), offsets=offsets)
    first, last = np.nanmin(visits.start), np.nanmax(visits.start)
    if last - first < DAY or max(-first, last) > _LONGEST_SPAN:
        return Clock(visits.origin, offsets=offsets)
    starts = _half_hours(visits, visits.start)
    first_day, last_day = starts.min() // _SLOTS, starts.max() // _SLOTS
    counts = np.bincount(starts - first_day * _SLOTS, minlength=(last_day + 1 - first_day) * _SLOTS).reshape(-1, _SLOTS)
    per_day = counts.sum(axis=1)
    weekday = (visits.origin // (DAY * 10**9) + 3 + first_day + np.arange(len(per_day))) % 7
    open_days, usual = _open_days(per_day, weekday), weekday_medians(per_day, weekday)
    periods = " ".join(
        "-".join(f"{slot // 2:02}:{slot % 2 * 30:02}" for slot in run)
        for run in _runs(_open_slots(visits, counts.sum(axis=0)))
    )
    holidays = np.flatnonzero((per_day == 0) & open_days[weekday] & (usual[weekday] >= _MANY))
    if open_days.all() and periods == "00:00-24:00" and not len(holidays):
        return Clock(visits.origin, offsets=offsets)
    days = (WEEKDAYS[a] if a == b - 1 else f"{WEEKDAYS[a]}-{WEEKDAYS[b - 1]}" for a, b in _runs(open_days))
    text = f"{' '.join(days)} {periods}" if not open_days.all() else periods
    closed = f", less {counted(len(holidays), 'day')} with no work" if len(holidays) else ""
    midnights = (holidays + first_day) * DAY - visits.since_midnight if len(holidays) else None
    if offsets and midnights is not None:
        midnights = midnights - offsets.at(midnights)
    description = f"opening hours found in the log, {text}{closed}"
    return Clock(visits.origin, description, parse_hours(text), midnights, offsets)


def _half_hours(visits: Visits, times: Floats) -> Codes:
    """On the wall clock, counted from the midnight before the origin. Unknown times are left out."""
    slots = times[~np.isnan(times)]
    slots += visits.since_midnight + (visits.offsets.at(slots) if visits.offsets else 0)
    slots /= DAY / _SLOTS
    return np.floor(slots, out=slots).astype(int)


def weekday_medians(per_day: Codes, weekday: Codes) -> Floats:
    """From Monday, and zero for a weekday that is not there."""
    return np.array([np.median(per_day[weekday == number]) if number in weekday else 0 for number in range(7)])


def _open_days(per_day: Codes, weekday: Codes) -> Mask:
    """The first and last days may be partial, so they show nothing."""
    seen = np.bincount(weekday[1:-1], minlength=7)
    totals = np.bincount(weekday[1:-1], per_day[1:-1], minlength=7)
    usual = np.median(per_day[per_day > 0]) * min(1, 1.4 * np.mean(per_day > 0))
    return ~((totals <= _QUIET * usual * seen) & (usual * seen >= _MANY))


def _open_slots(visits: Visits, counts: Codes) -> Mask:
    """`counts` has the starts in each half-hour of the day."""

    def by_slot(times: Floats) -> Codes:
        return np.bincount(_half_hours(visits, times) % _SLOTS, minlength=_SLOTS)

    usual = np.sort(counts)[-6:].mean() if np.median(counts) == 0 else np.median(counts[counts > 0])
    if not (slack := counts <= 0.3 * usual).any():
        return ~slack
    # After closing time, those already queueing are still served.
    draining = slack & (by_slot(visits.begins) <= _QUIET * usual)
    quiet = np.tile((counts <= _QUIET * usual) | draining, 3)
    closed = np.zeros(3 * _SLOTS, bool)
    for first, last in _runs(quiet):
        closed[first:last] = last - first >= 2 and (last - first) * usual >= 2 * _MANY
    closed = closed[_SLOTS : 2 * _SLOTS]
    # Work that ends in the closed hours went on through them; and a few daily bursts are not opening hours.
    if by_slot(visits.end[~np.isnan(visits.start)])[closed].sum() > 0.1 * counts.sum() or (~closed).sum() < 6:
        closed[:] = False
    return ~closed


def _runs(marks: Mask) -> list[tuple[int, int]]:
    """Where each run of true values starts, and where it has ended."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
