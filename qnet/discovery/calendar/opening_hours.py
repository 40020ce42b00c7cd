"""Finding when a logged system was open, so that nights and weekends do not count as idle time."""

from dataclasses import dataclass

import numpy as np

from qnet.common.errors import InputError
from qnet.common.wording import WEEKDAYS, counted
from qnet.discovery.logs.visits import DAY, Codes, Offsets, Times, Visits
from qnet.fitting.reading.rows.opening_hours import OpeningHours, parse_hours
from qnet.fitting.samples import Floats, Mask

_HALF_HOURS = 48  # in a day
_THURSDAY = 3  # the weekday of 1 January 1970, counted from Monday
_LONGEST_SPAN = 100 * 365 * DAY  # much further, and nanoseconds would not fit in 64 bits
_ROUNDING = 1e-3  # seconds; less closed time than this within a span is only rounding
# A period is closed if it has at most this share of the starts that an open one has, where an open one would have many.
_QUIET, _MANY = 0.02, 20
_SLACK = 0.3  # a half-hour with at most this share of the usual starts may be only the clearing of the queue
_MOST_WORK_WHILE_CLOSED = 0.1  # the share of services that may end in hours that are taken to be closed
_FEWEST_OPEN_HALF_HOURS = 6  # fewer are a daily burst, and not opening hours


@dataclass(frozen=True, eq=False)
class Clock:
    """A clock that runs only while the logged system is open. With no `hours` it is the wall clock.

    The times that its methods take are a log's: seconds from `origin`.
    """

    origin: int  # nanoseconds since 1970
    description: str = "the wall clock, around the clock"
    hours: OpeningHours | None = None
    holidays: Floats | None = None  # the midnights that begin days with no work at all
    offsets: Offsets | None = None

    def local(self, times: Floats) -> Codes:
        """Return these times as nanoseconds since 1970 on the local wall clock."""
        moments = self.origin + _nanoseconds(times)
        if self.hours and self.hours.zone:
            return self.hours.local(moments - (self.offsets.first if self.offsets else 0))
        return moments + _nanoseconds(self.offsets.at(times)) if self.offsets else moments

    def change(self, times: Floats, since: float) -> Floats:
        """Return by how many seconds the wall clock was put forward between `since` and each of these times."""
        local = self.local(np.append(since, times))
        return np.round((local[1:] - local[0]) / 1e9 - (times - since))

    def read(self, times: Floats) -> Floats:
        """Return this clock's reading at each time: the seconds for which it has been open since a fixed moment."""
        if self.hours is None:
            return times
        readings = self._without_holidays(times)
        if self.holidays is not None:
            holiday_starts = self._without_holidays(self.holidays)
            lost_by = np.append(0, np.cumsum(self._without_holidays(self.holidays + DAY) - holiday_starts))
            holidays_past = np.searchsorted(self.holidays + DAY, times, side="right")
            # Within a holiday, the clock stands at its midnight.
            readings = np.minimum(readings, np.append(holiday_starts, np.inf)[holidays_past]) - lost_by[holidays_past]
        return np.where(np.isnan(times), np.nan, readings)

    def is_open(self, times: Floats) -> Mask:
        """Return which of these times fall within the weekly opening hours."""
        return self.hours.clock(self.local(times))[1] if self.hours else np.ones(len(times), bool)

    def between(self, first: Floats, last: Floats) -> Floats:
        """Return the time from `first` to `last`, less any closing between. Work that just overruns counts whole."""
        on_the_wall = last - first
        if self.hours is None:
            return on_the_wall
        while_open = self.read(last) - self.read(first)
        while_closed = on_the_wall - while_open
        spans_closing = (while_closed > _ROUNDING) & (self.is_open(last) | (while_closed > DAY / 2))
        return np.where(spans_closing, while_open, on_the_wall)

    def waits(self, times: Times) -> Floats:
        """Return how long each visit waited on this clock, until it was served or left."""
        return self.between(times.arrival, times.wait_end)

    def _without_holidays(self, times: Floats) -> Floats:
        """Return the open seconds from the origin to each time, by the weekly hours alone."""
        assert self.hours is not None
        readings = self.hours.clock(self.local(np.append(0, times)))[0]
        seconds = (readings[1:] - readings[0]) / 1e9
        if self.offsets is None or self.hours.zone:
            return seconds
        # No time passes when the clocks are changed while open.
        changes, shifts = self.offsets.changes, self.offsets.shifts
        before = self.hours.clock(self.origin + _nanoseconds(changes + shifts[:-1]))[0]
        after = self.hours.clock(self.origin + _nanoseconds(changes + shifts[1:]))[0]
        jumped = np.append(0, np.cumsum(after - before) / 1e9)
        return seconds - jumped[np.searchsorted(changes, times, side="right")]


def _nanoseconds(seconds: Floats) -> Codes:
    """Return seconds as whole nanoseconds, with zero for nan."""
    return np.rint(np.nan_to_num(seconds) * 1e9).astype(np.int64)


def find_clock(visits: Visits, hours: str | None) -> Clock:
    """Return the clock of the `hours` given, or else of the weekdays and half-hours in which work starts."""
    if hours is not None:
        if any((np.abs(times) > _LONGEST_SPAN).any() for times in (visits.arrival, visits.start, visits.end)):
            raise InputError(f"{visits.place}: its times span over 100 years, too long for `hours`. Check their unit.")
        return Clock(visits.origin, f"the hours given, {hours}", parse_hours(hours), offsets=visits.offsets)
    first, last = np.nanmin(visits.start), np.nanmax(visits.start)
    if last - first < DAY or max(-first, last) > _LONGEST_SPAN:
        return Clock(visits.origin, offsets=visits.offsets)
    return _detected_clock(visits)


def _detected_clock(visits: Visits) -> Clock:
    """Return the clock that the starts of service show, in a log of a day or more."""
    half_hours = _half_hours(visits, visits.start)
    first_day = half_hours.min() // _HALF_HOURS
    days = half_hours.max() // _HALF_HOURS + 1 - first_day
    starts = np.bincount(half_hours - first_day * _HALF_HOURS, minlength=days * _HALF_HOURS).reshape(days, _HALF_HOURS)
    per_day = starts.sum(axis=1)
    weekday = weekdays_from(visits.origin // (DAY * 10**9) + first_day, days)
    open_days = _open_weekdays(per_day, weekday)
    open_half_hours = _open_half_hours(visits, starts.sum(axis=0))
    is_usually_busy = weekday_medians(per_day, weekday) >= _MANY
    holidays = np.flatnonzero((per_day == 0) & open_days[weekday] & is_usually_busy[weekday])
    if open_days.all() and open_half_hours.all() and not len(holidays):
        return Clock(visits.origin, offsets=visits.offsets)
    text = _hours_as_text(open_days, open_half_hours)
    description = f"opening hours found in the log, {text}"
    midnights = None
    if len(holidays):
        description += f", less {counted(len(holidays), 'day')} with no work"
        midnights = (holidays + first_day) * DAY - visits.since_midnight
        if visits.offsets:
            midnights = midnights - visits.offsets.at(midnights)
    return Clock(visits.origin, description, parse_hours(text), midnights, visits.offsets)


def _hours_as_text(open_days: Mask, open_half_hours: Mask) -> str:
    """Return opening hours as a user would give them, such as "Mon-Fri 09:00-17:00"."""

    def time_of_day(half_hour: int) -> str:
        return f"{half_hour // 2:02}:{half_hour % 2 * 30:02}"

    periods = " ".join(f"{time_of_day(opens)}-{time_of_day(closes)}" for opens, closes in _runs(open_half_hours))
    if open_days.all():
        return periods
    days = [
        WEEKDAYS[first] if after == first + 1 else f"{WEEKDAYS[first]}-{WEEKDAYS[after - 1]}"
        for first, after in _runs(open_days)
    ]
    return f"{' '.join(days)} {periods}"


def _half_hours(visits: Visits, times: Floats) -> Codes:
    """Return the half-hour on the wall clock of each known time, counted from the midnight before the origin."""
    # The arithmetic is in place, since a log may have millions of rows.
    known = times[~np.isnan(times)]
    known += visits.since_midnight + (visits.offsets.at(known) if visits.offsets else 0)
    known /= DAY / _HALF_HOURS
    return np.floor(known, out=known).astype(int)


def weekdays_from(first_day: int, days: int) -> Codes:
    """Return the weekday, from 0 for Monday, of each of so many days. `first_day` counts days since 1970."""
    return (first_day + _THURSDAY + np.arange(days)) % 7


def weekday_medians(per_day: Codes, weekday: Codes) -> Floats:
    """Return the median count of each weekday from Monday, and zero for a weekday that does not occur."""
    return np.array([np.median(per_day[weekday == number]) if number in weekday else 0 for number in range(7)])


def _open_weekdays(per_day: Codes, weekday: Codes) -> Mask:
    """Return which weekdays are open. The log's first and last days may be partial, so they are no evidence."""
    days_seen = np.bincount(weekday[1:-1], minlength=7)
    starts = np.bincount(weekday[1:-1], per_day[1:-1], minlength=7)
    # A log with work on fewer than five days in seven is sparse, so less is expected of an open day.
    density = min(1, 1.4 * np.mean(per_day > 0))
    expected = np.median(per_day[per_day > 0]) * density * days_seen
    return ~((starts <= _QUIET * expected) & (expected >= _MANY))


def _open_half_hours(visits: Visits, starts: Codes) -> Mask:
    """Return which half-hours of the day are open, given how many services start in each."""

    def by_half_hour(times: Floats) -> Codes:
        return np.bincount(_half_hours(visits, times) % _HALF_HOURS, minlength=_HALF_HOURS)

    always_open = np.ones(_HALF_HOURS, bool)
    if np.median(starts) == 0:
        usual = np.sort(starts)[-_FEWEST_OPEN_HALF_HOURS:].mean()
    else:
        usual = np.median(starts[starts > 0])
    is_slack = starts <= _SLACK * usual
    if not is_slack.any():
        return always_open
    # After closing time, those already queueing are still served.
    is_draining = is_slack & (by_half_hour(visits.begins) <= _QUIET * usual)
    is_quiet = (starts <= _QUIET * usual) | is_draining
    # Three days in a row let a quiet spell run through midnight. It must last an hour, and lack many starts.
    closed = np.zeros(3 * _HALF_HOURS, bool)
    for first, after in _runs(np.tile(is_quiet, 3)):
        length = after - first
        closed[first:after] = length >= 2 and length * usual >= 2 * _MANY
    closed = closed[_HALF_HOURS : 2 * _HALF_HOURS]
    ending_while_closed = by_half_hour(visits.end[~np.isnan(visits.start)])[closed].sum()
    if ending_while_closed > _MOST_WORK_WHILE_CLOSED * starts.sum() or (~closed).sum() < _FEWEST_OPEN_HALF_HOURS:
        return always_open
    return ~closed


def _runs(marks: Mask) -> list[tuple[int, int]]:
    """Return, for each run of true values, its first position and the position after its last."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
