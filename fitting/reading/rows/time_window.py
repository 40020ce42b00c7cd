"""Select the rows within `from_time`, `to_time` and `hours`."""

import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qnet.common.errors import InputError, listing, quote
from qnet.fitting.reading.cells.arrow_arrays import Integers, text_array
from qnet.fitting.reading.cells.calendar_dates import DAY
from qnet.fitting.reading.cells.text import CellError
from qnet.fitting.reading.cells.timestamps import TimeConverter
from qnet.fitting.reading.columns.conversion import convert, time_converter
from qnet.fitting.reading.columns.default_column import column_kinds
from qnet.fitting.reading.rows.opening_hours import parse_hours
from qnet.fitting.reading.table import Batch, Column, Table, Tally
from qnet.fitting.samples import Mask, TraceOptions


def describe_window(options: TraceOptions) -> str:
    """Return the window in words that follow a file's name, or "" if there is no window."""
    parts = {"from": options.from_time, "before": options.to_time, "within the hours": options.hours}
    return "".join(f" {word} {value}" for word, value in parts.items() if value is not None)


class Window:
    """A test of which rows fall within the user's times and hours.

    A bound without an offset is set against the clock as written.
    """

    def __init__(self, table: Table, options: TraceOptions) -> None:
        self.hours = None if options.hours is None else parse_hours(options.hours)
        self.column = _clock_column(table, options)
        self.undated, self.closed = Tally(), Tally()
        self.first_cell: str | None = None
        self._table, self._options = table, options
        self._converter = time_converter(table, [self.column], options)
        self._days: set[int] = set()
        self._assumed_utc = False

    def __call__(self, batch: Batch) -> Mask:
        """Return which rows are inside the window. A row with no time is not."""
        times, inside = convert(self._table, batch, self.column, self._converter)
        self.undated.add(batch.lines[~inside])
        if not inside.any():
            return inside
        text = batch.text(self.column)
        filled = inside
        self.first_cell = self.first_cell or text[int(inside.argmax())].as_py()
        local = self.local(times, text, self._converter)
        bounds = (("from", self._options.from_time, operator.ge), ("to", self._options.to_time, operator.lt))
        for name, bound, compare in bounds:
            if bound is not None:
                inside = inside & compare(*self._comparable(name, str(bound), times, local, filled))
        if self.hours:
            self._check_hours(self.hours.names_days)
            is_open = self.hours.clock(local)[1]
            self.closed.add(batch.lines[inside & ~is_open])
            inside = inside & is_open
        return inside

    def local(self, times: Integers, text: pa.Array, converter: TimeConverter) -> Integers:
        """Return the times on the wall clock: in the zone that the hours name, or else as written."""
        if self.hours and self.hours.zone and converter.is_absolute:
            return self.hours.local(times)
        return times + converter.offsets(text)

    def notices(self) -> Iterator[tuple[str, str]]:
        """Yield the code and message of each warning about the rows seen so far."""
        label = self._table.label(self.column)
        if self.undated.count:
            yield "blank-cells", f"skipped {self.undated} with a blank in {label}."
        if self.closed.count:
            yield "outside-hours", f"left out {self.closed} outside the hours {self._options.hours}."
        if self._assumed_utc:
            remedy = "For another zone, write '9-17 Europe/Paris' as hours, or a bound with an offset such as +01:00."
            yield "utc-assumed", f"{label} holds epoch times, so the window was taken as UTC. {remedy}"

    def _comparable(self, name: str, bound: str, times: NDArray[Any], local: NDArray[Any], filled: Mask) -> Any:
        """Return the times and the bound on one scale. Raises InputError if they cannot be compared."""
        kind = str(self._converter.kind)
        place = f"{self._table.place}: `{name}_time` {quote(bound)}"
        shows_order = re.match(r"\d\d?[-/.]", self.first_cell or "") and not re.match(r"\d+:", bound)
        if kind == "number":
            reader = TimeConverter("number")
        else:
            reader = TimeConverter(self._converter.order if shows_order else None)
        try:
            value, given = reader(text_array([bound.strip()]))
        except CellError as error:
            raise InputError(f"{place} {error}") from None
        is_absolute = reader.is_absolute
        wrong_kind = kind != reader.kind and (kind == "clock" or reader.kind == "number")
        if not given.all() or wrong_kind or (is_absolute and not self._converter.is_absolute):
            raise InputError(f"{place} cannot be compared with times such as {quote(self.first_cell)}. Write it alike.")
        if not is_absolute:
            self._note_wall_clock()
        if reader.kind == "clock" and kind != "clock":
            times = times if is_absolute else local
            self._days.update(np.unique(times[filled] // DAY).tolist())
            if len(self._days) > 1:
                raise InputError(
                    f"{place} has no date, but the file covers several days. Add the date, or for the same hours "
                    f"of every day use `hours`."
                )
            return times % DAY, value[0]
        if reader.yearless:
            raise InputError(f"{place} has no year. Write it as year-month-day.")
        if not reader.dates_are_certain:
            raise InputError(f"{place} could have the day or the month first. Write it as year-month-day.")
        self._check_dates()
        return times if is_absolute else local, value[0]

    def _check_hours(self, names_days: bool) -> None:
        """Refuse opening hours if the times have no time of day, or no date to tell the weekday by."""
        kind = self._converter.kind
        place = f"{self._table.place}: {self._table.label(self.column)}"
        if kind == "number":
            raise InputError(f"{place} holds plain numbers, which have no time of day. Drop `hours`.")
        if names_days and kind == "clock":
            raise InputError(f"{place} has no dates to tell weekdays by. Join a date to it, as in date+time.")
        if names_days:
            self._check_dates()
        self._note_wall_clock()

    def _check_dates(self) -> None:
        """Refuse a window that needs true dates, if the file's have no year or could be read in two ways."""
        if self._converter.yearless:
            raise InputError(
                f"{self._table.place}: {quote(self.first_cell)} has no year, which the window needs. Add it to the "
                "file, or give times of day alone."
            )
        if not self._converter.dates_are_certain:
            raise InputError(
                f"{self._table.place}: {quote(self.first_cell)} could have the day or the month first, which matters "
                f"to the window. Give `time_format='dmy'` for the day first, or mdy for the month first."
            )

    def _note_wall_clock(self) -> None:
        """Remember that epoch times were read as UTC, unless the hours name a zone."""
        names_zone = self.hours is not None and self.hours.zone is not None
        if self._converter.is_epoch and not names_zone:
            self._assumed_utc = True


def _clock_column(table: Table, options: TraceOptions) -> Column:
    """Return the column of times that the window looks at: the one named, or else the table's only one."""
    if None not in (options.clock, options.timestamps, options.hours):
        raise InputError(f"{table.place}: opening hours apply to the timestamps themselves. Drop `clock`.")
    for named in (options.clock, options.timestamps, options.start):
        if named is not None:
            return table.find(named)
    # Dates alone would put every row at midnight, though its time of day may stand in the next column.
    needs_time = options.hours is not None or ":" in f"{options.from_time}{options.to_time}"
    usable = ("time",) if needs_time else ("date", "time")
    times = [position for position, kind in enumerate(column_kinds(table)) if kind in usable]
    if len(times) == 1:
        return (times[0],)
    choices = listing(table.name((position,)) for position in times or range(len(table.names)))
    raise InputError(
        f"{table.place}: a window needs one column of times. Give `clock` one of these, or two as date+time: {choices}."
    )
