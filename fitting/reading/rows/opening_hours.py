"""Parse opening hours, and keep a clock that runs only while open."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnet.common.errors import InputError, quote
from qnet.fitting.reading.cells.arrow_arrays import Integers, to_numpy
from qnet.fitting.reading.cells.calendar_dates import DAY
from qnet.fitting.samples import Mask

WEEK = 7 * DAY
_FIRST_MONDAY = 4 * DAY  # 1970 began on a Thursday
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME = r"(\d\d?)(?:[:.]([0-5]\d)(?::([0-5]\d))?)?\s*([ap]m)?"
_TO = r"\s*(?:-|–|to\b)\s*"
_TOKEN = re.compile(rf"[\s,;]*(?:{_TIME}{_TO}{_TIME}|([a-z]{{2,9}})(?:{_TO}([a-z]{{2,9}}))?:?)[\s,;]*")
_ZONE = re.compile(r"\s(UTC|[A-Za-z]+(?:/[A-Za-z][\w+-]*)+)$")
_LONGEST = 500  # characters
_NOON = DAY // 2
_EARLIEST_BARE_OPENING = DAY // 4  # an hour before 6 with no am or pm may well mean the afternoon


@dataclass(frozen=True)
class OpeningHours:
    """The open periods of a week, in nanoseconds from Monday 0:00: sorted, apart, and each without its end."""

    periods: tuple[tuple[int, int], ...]
    names_days: bool = False
    zone: str | None = None

    def clock(self, local: Integers) -> tuple[Integers, Mask]:
        """Return the open nanoseconds since a fixed Monday at each local time, and which of the times are open.

        The clock stands still while closed, so the difference of two readings is the open time between them.
        """
        opens, closes = np.array(self.periods, np.int64).T
        lengths = closes - opens
        weeks, within = np.divmod(local - _FIRST_MONDAY, WEEK)
        period = np.maximum(np.searchsorted(opens, within, side="right") - 1, 0)
        since_opening = within - opens[period]
        earlier = weeks * lengths.sum() + (np.cumsum(lengths) - lengths)[period]
        is_open = (since_opening >= 0) & (since_opening < lengths[period])
        return earlier + np.clip(since_opening, 0, lengths[period]), is_open

    def local(self, utc: Integers) -> Integers:
        """Convert nanoseconds in UTC to what the wall clock in `zone` shows."""
        times = pa.array(utc).view(pa.timestamp("ns", self.zone or "UTC"))
        return to_numpy(pc.local_timestamp(times), np.int64)


def parse_hours(text: str) -> OpeningHours:
    """Parse opening hours such as `09:00-17:00`, `22-6` or `Mon-Fri 8-12 13-18, Sat 9am-1pm Europe/Paris`.

    A period that passes midnight belongs to the day on which it opens. Days without times are open throughout.
    """
    rest, zone = str(text).strip(), None
    try:
        if len(rest) > _LONGEST:
            raise ValueError(f"they are longer than {_LONGEST} characters")
        if found := _ZONE.search(rest):
            rest, zone = rest[: found.start()], _known_zone(found[1])
        rules = _rules(rest.lower())
    except ValueError as error:
        raise InputError(
            f"{quote(text)} cannot be read as opening hours: {error}. Write them as 09:00-17:00 or 'Mon-Fri 8-18'."
        ) from None
    periods = []
    for days, times in rules:
        for day in days or range(7):
            periods += [(day * DAY + opens, day * DAY + closes) for opens, closes in times or [(0, DAY)]]
    return OpeningHours(_merged(periods), any(days for days, _ in rules), zone)


def _known_zone(name: str) -> str:
    """Return a time zone's name, or raise ValueError if Python or pyarrow does not know it."""
    try:
        zone = ZoneInfo(name).key
        OpeningHours((), zone=zone).local(np.zeros(1, np.int64))  # Arrow does this, and knows fewer zones
        return zone
    except (KeyError, OSError, pa.ArrowInvalid):
        raise ValueError(f"{quote(name)} is not a time zone such as Europe/Paris") from None


def _rules(text: str) -> list[tuple[list[int], list[tuple[int, int]]]]:
    """Parse the text into runs of weekdays, each with the periods that follow it. Either list may be empty."""
    rules: list[tuple[list[int], list[tuple[int, int]]]] = [([], [])]
    position = 0
    while position < len(text) or not position:
        if not (token := _TOKEN.match(text, position)):
            raise ValueError(f"{quote(text[position:])} is neither days nor a period")
        position = token.end()
        if token[9]:
            if rules[-1][1]:
                rules.append(([], []))
            first, last = _day(token[9]), _day(token[10] or token[9])
            rules[-1][0].extend((first + step) % 7 for step in range((last - first) % 7 + 1))
        else:
            rules[-1][1].append(_period(token, rules[-1][1]))
    if not rules[0][0] and len(rules) > 1:
        raise ValueError("the days must come before their times")
    return rules


def _day(name: str) -> int:
    for number, day in enumerate(_DAYS):
        if day.startswith(name):
            return number
    raise ValueError(f"{quote(name)} is not a day of the week")


def _period(token: re.Match[str], earlier: list[tuple[int, int]]) -> tuple[int, int]:
    """Return when a period opens and closes, in nanoseconds from midnight. It may close on the next day.

    Raises ValueError if an hour without am or pm could mean either. `earlier` holds the same days' earlier periods.
    """
    open_hour, open_half, close_hour, close_half = token.group(1, 4, 5, 8)
    opens = _time_of_day(*token.group(1, 2, 3, 4))
    closes = _time_of_day(*token.group(5, 6, 7, 8))
    if opens == closes or opens - closes == DAY:
        raise ValueError("a period ends when it begins (the whole day is 0-24)")
    # An hour is bare if it has neither am or pm, nor the leading zero of a 24-hour clock.
    bare_open = not (open_half or open_hour.startswith("0"))
    bare_close = not (close_half or close_hour.startswith("0"))
    may_close_later = bare_close and not open_hour.startswith("0") and 0 < closes < opens < closes + _NOON <= DAY
    if may_close_later and (opens <= _NOON or open_half):
        raise ValueError(f"{close_hour} could be in the afternoon or the next morning, so add am or pm")
    is_early = bare_open and opens < _EARLIEST_BARE_OPENING
    goes_back = bool(earlier) and opens < earlier[-1][0]
    doubt = f"{open_hour} could be in the morning or the afternoon, so add am or pm"
    if close_half == "pm" and bare_open and opens < closes - _NOON:
        if not is_early:
            raise ValueError(doubt)
        opens += _NOON  # 1-5pm
    elif bare_open and bare_close and opens < closes <= _NOON and (is_early or goes_back):
        raise ValueError(doubt)
    if closes <= opens:
        closes += DAY
    return opens, closes


def _time_of_day(hour: str, minute: str | None, second: str | None, half: str | None) -> int:
    """Return the nanoseconds since midnight. `half` is "am", "pm" or None."""
    hours = int(hour) % 12 if half else int(hour)
    if half == "pm":
        hours += 12
    time = ((hours * 60 + int(minute or 0)) * 60 + int(second or 0)) * 10**9
    if time > DAY or (half and int(hour) > 12):
        raise ValueError(f"there is no hour {hour}{half or ''}")
    return time


def _merged(periods: list[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """Return the periods within one week, sorted and with overlaps joined. Sunday night runs on into Monday."""
    pieces = [(opens, min(closes, WEEK)) for opens, closes in periods]
    pieces += [(0, closes - WEEK) for _, closes in periods if closes > WEEK]
    merged: list[tuple[int, int]] = []
    for opens, closes in sorted(pieces):
        if merged and opens <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(closes, merged[-1][1]))
        elif opens < closes:
            merged.append((opens, closes))
    return tuple(merged)
