"""Finding when each row of an interval report begins, and its place in the model's cycle."""

import math
import re
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, listing
from qnet.common.wording import WEEKDAYS, duration
from qnet.discovery.logs.visits import DAY
from qnet.discovery.totals.columns import Given
from qnet.discovery.totals.summed_network import Calendar
from qnet.fitting.reading.cells.arrow_arrays import Integers, text_array
from qnet.fitting.reading.cells.timestamps import TimeConverter
from qnet.fitting.reading.columns.conversion import convert
from qnet.fitting.reading.columns.default_column import column_kinds
from qnet.fitting.reading.summaries.sheet import Sheet, columns_named
from qnet.fitting.reading.table import Batch, Column, Table
from qnet.fitting.samples import Floats, Mask
from qnet.model.profile import MOST_INTERVALS

_TIME = r"(?:intervall?|time|period|slot|half hour|hour|start|from|begin|end|date ?time|timestamp|uhrzeit|zeit)\b.*"
_ENDING = r".*\b(?:end|ending|to)\b.*"
_CLOCK = r"(\d\d?)(?:[:.h]?(\d\d)(?::00|:59)?)?\s*(?:([ap])\.?m?\.?)?"
_DATE = r"(?:\w{3,9},? )?\d+[-/.]\w+[-/.]\d+,? +"
_SPAN = re.compile(rf"({_DATE})?{_CLOCK}(?:\s*(?:[-–—]|to)\s*{_CLOCK})?", re.IGNORECASE)
_TOTAL = re.compile(r"\b(?:(?:sub)?totals?|average|avg|sum|summe|gesamt)\b", re.IGNORECASE)
_MONDAY = 4  # the first one, in days since 1970
_HOUR, _LONGEST_INTERVAL = 3600, 4 * 3600


class Intervals(NamedTuple):
    """A model's cycle of `size` intervals, and the place in it of each row of a report that is `kept`."""

    column: str
    every: float
    size: int
    kept: Mask
    places: Integers
    calendar: Calendar
    repeats: bool  # whether it is a day or a week with no dates


def read_intervals(sheet: Sheet, given: Given) -> Intervals:
    """Return the cycle of a report: its whole days, or whole weeks from a Monday if it has a week or names days.

    A row with no time, or one that sums up the others, is left out.
    """
    table = sheet.table
    clock = _clock(table, given)
    starts, lengths = zip(*map(_span, _cells_without_totals(sheet, clock)), strict=True)
    times, instants, is_dated = _times(sheet, clock, starts)
    weekdays = None
    form = "%Y-%m-%d %H:%M"
    if not is_dated:
        times = _past_noon(sheet, times) % DAY
        form = "%H:%M"
        if (weekdays := _weekdays(sheet)) is not None:
            times = times + (_MONDAY + weekdays) * DAY
            form = "%a %H:%M"
        instants = times
    kept = sheet.skip(np.isnan(times), "with a total, or with no time")
    kept &= _once_each(sheet, clock, times, instants, kept)
    every = _length(sheet, times[kept], [length for length in lengths if length])
    if clock[-1:] in columns_named(table, _ENDING) and not any(lengths):
        # Each row gives the end of its interval.
        times = times - every
        if not is_dated and weekdays is None:
            times %= DAY
    offset = _offset(sheet, clock, times, kept, every)
    first_day = times[kept].min() // DAY
    days = int(times[kept].max() // DAY - first_day) + 1
    if days >= 7 or weekdays is not None:  # whole weeks, since time 0 of a model is a Monday
        first_day -= (first_day - _MONDAY) % 7
        days = 7 * math.ceil(days / 7)
    if (count := int(days * DAY / every)) > MOST_INTERVALS:
        raise InputError(
            f"{table.place}: it spans {count:,} intervals; the limit is {MOST_INTERVALS:,}. Keep fewer with `where`."
        )
    places = np.rint((times[kept] - offset - first_day * DAY) / every).astype(int) % count
    calendar = Calendar(float(first_day * DAY + offset), form)
    return Intervals(table.name(clock), every, count, kept, places, calendar, not is_dated)


def _cells_without_totals(sheet: Sheet, clock: Column) -> list[str]:
    """Return each row's time as text, or a blank if its time or its date says that the row is a total."""
    is_total = np.zeros(len(sheet), bool)
    for position in clock:
        is_total |= [bool(_TOTAL.search(cell)) for cell in sheet.texts((position,))]
    return np.where(is_total, "", sheet.texts(clock[-1:])).tolist()


def _clock(table: Table, given: Given) -> Column:
    """Return the column of the intervals' times, joined to that of their dates if they are apart."""
    kinds = column_kinds(table)
    dates = [(j,) for j, kind in enumerate(kinds) if kind == "date"]
    found: list[Column] = [column for column in columns_named(table, _TIME) if column not in dates]
    found = found or [(j,) for j, kind in enumerate(kinds) if kind == "time"]
    endings = columns_named(table, _ENDING)
    found.sort(key=lambda column: column in endings)  # a start is better than an end
    if "start" in given:
        found = [table.find(given["start"])]
    if not found:
        raise InputError(
            f"{table.place}: an interval report needs a row for each half-hour or so. Name the column that says when "
            "each begins, with `start`."
        )
    cells = next(table.batches(found[0])).text(found[0])[:20].to_pylist()
    has_dates = len(found[0]) > 1 or any(re.search(r"\d[-/.]\w+[-/.]\d+[ T,]|^\d{10}", cell) for cell in cells)
    return (*dates[0], *found[0]) if dates and not has_dates else found[0]


def _span(cell: str) -> tuple[str, int]:
    """Return the start of a cell such as 830, 9am or 11:30-12:00PM as text, and its length in seconds or else 0.

    A cell in any other form is returned as it is.
    """
    if not (found := _SPAN.fullmatch(cell)):
        return cell, 0
    date, hour, minute, half, end_hour, end_minute, end_half = found.groups()
    if int(hour) > 24 or int(minute or 0) > 59:
        return cell, 0
    start = _minutes(hour, minute, half)
    length = 0
    if end_hour:
        end = _minutes(end_hour, end_minute, end_half)
        length = (end - start) % (12 * 60)  # one end may lack its AM or PM
        if end_half and not half:
            start = (end - length) % (24 * 60)
        if length % 5 == 4:  # 8:00-8:29 lasts half an hour
            length += 1
    return f"{date or ''}{start // 60:02}:{start % 60:02}", 60 * length


def _minutes(hour: str, minute: str | None, half: str | None) -> int:
    """Return a time of day as minutes since midnight. `half` is the a or the p of a twelve-hour clock."""
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half.lower() == "p" else 0)
    return 60 * hours + int(minute or 0)


def _times(sheet: Sheet, clock: Column, starts: tuple[str, ...]) -> tuple[Floats, Floats, bool]:
    """Return each row's start in seconds on the wall clock, the same in UTC, and whether the rows have dates."""
    cells = {date: text_array(_filled_down(sheet.texts((date,)))) for date in clock[:-1]}
    cells[clock[-1]] = text_array(list(starts))
    batch = Batch(cells, sheet.batch.rows, sheet.batch.lines)
    converter = TimeConverter(sheet.options.time_format, whole_column=lambda: [batch.text(clock)])
    ticks, filled = convert(sheet.table, batch, clock, converter)
    if converter.kind == "number":
        sheet.refuse(filled, clock, "is not a time of day such as 08:30. Name the right column with `start`.")
    if converter.doubt or not converter.dates_are_certain:
        message = f"the dates were read in the order {converter.order}. If that is wrong, give `time_format`."
        sheet.selection.warn("time-format", converter.doubt or message)
    instants = np.where(filled, ticks // 10**9, np.nan)
    return instants + converter.offsets(batch.text(clock)) / 1e9, instants, converter.kind != "clock"


def _filled_down(cells: list[str]) -> list[str]:
    """Return the cells with each blank filled from above, since a report often names a day only once."""
    filled = cells[:1]
    for cell in cells[1:]:
        filled.append(cell or filled[-1])
    return filled


def _past_noon(sheet: Sheet, times: Floats) -> Floats:
    """Return times of day with twelve hours added from where a clock with no AM or PM goes from 12:30 to 1:00."""
    hours = times // _HOUR
    turns = np.append(False, (hours[:-1] == 12) & (hours[1:] == 1))
    if turns.sum() != 1 or (hours > 12).any():
        return times
    sheet.selection.warn("time-format", "the times after 12:59 were read as afternoon. If they are not, add AM or PM.")
    return times + 12 * _HOUR * np.cumsum(turns)


def _weekdays(sheet: Sheet) -> Floats | None:
    """Return each row's weekday, from 0 for Monday, or None if no column names weekdays."""
    for column in columns_named(sheet.table, r"(?:week ?)?day(?: of week)?|dow"):
        names = [cell[:3].title() for cell in _filled_down(sheet.texts(column))]
        if 2 * sum(name in WEEKDAYS for name in names) > len(names):
            return np.array([WEEKDAYS.index(name) if name in WEEKDAYS else np.nan for name in names])
    return None


def _once_each(sheet: Sheet, clock: Column, times: Floats, instants: Floats, kept: Mask) -> Mask:
    """Refuse a time that comes twice, and return the rows to keep.

    Only the hour in which the clocks go back may come twice, and its second pass is skipped.
    """

    def repeats(values: Floats) -> Mask:
        found = kept.copy()
        found[np.unique(values, return_index=True)[1]] = False
        return found

    labels = listing(sheet.table.name(column) for column in sheet.labels if column[0] not in clock)
    remedy = f"Choose one queue or day with `where`, such as by {labels}." if labels else "Add a column of dates."
    sheet.refuse(repeats(instants), clock, f"is there twice. {remedy}")
    return sheet.skip(repeats(times), "in the hour that repeats when the clocks go back")


def _length(sheet: Sheet, times: Floats, written: list[int]) -> float:
    """Return the length of an interval: the commonest that is `written`, or else the commonest step between rows."""
    steps = np.diff(np.sort(times))
    lengths, counts = np.unique(written or steps, return_counts=True)
    every = float(lengths[counts.argmax()]) if len(lengths) else 0.0
    if not 60 <= every <= _LONGEST_INTERVAL or DAY % every:
        raise InputError(
            f"{sheet.table.place}: this was read as an interval report, but its rows are not intervals of 1 min to "
            "4 h that fill a day. Give two or more rows, such as one for each half-hour."
        )
    if (gaps := (steps > every) & (steps < _LONGEST_INTERVAL) & (steps % every == 0)).any():
        sheet.selection.warn(
            "missing-intervals",
            f"the intervals last {duration(every, 's')}, and {(steps[gaps] // every - 1).sum():,.0f} between the rows "
            "have none of their own. They were taken to have no jobs and no servers.",
        )
    return every


def _offset(sheet: Sheet, clock: Column, times: Floats, kept: Mask, every: float) -> float:
    """Return by how much the intervals miss midnight, and refuse a row that is out of step with the others."""
    offsets, counts = np.unique(times[kept] % every, return_counts=True)
    offset = float(offsets[counts.argmax()])
    complaint = f"does not begin an interval of {duration(every, 's')}, as other rows do. Correct it."
    sheet.refuse(kept & (times % every != offset), clock, complaint)
    if offset:
        late = f"the rows begin {duration(offset, 's')} past a whole interval"
        sheet.selection.warn("time-format", f"{late}. A plan keeps their times, but the model's clock is that early.")
    return offset
