"""Take samples from rows in one of three ways: a column of durations, the gaps between times, or start to end."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnet.common.errors import InputError
from qnet.common.units import SECONDS
from qnet.fitting.reading.cells.arrow_arrays import Integers
from qnet.fitting.reading.cells.calendar_dates import DAY
from qnet.fitting.reading.cells.day_rollover import day_numbers
from qnet.fitting.reading.cells.text import refuse
from qnet.fitting.reading.columns.conversion import STILL_OPEN, convert, duration_converter, open_until, time_converter
from qnet.fitting.reading.columns.default_column import column_kinds
from qnet.fitting.reading.conventions.defaults import column_notices
from qnet.fitting.reading.rows.selection import Selection
from qnet.fitting.reading.table import Batch, Column, Tally
from qnet.fitting.samples import Floats, Mask, Samples

_ENOUGH_TO_TELL = 20  # rows; fewer could be in order, or at midnight, by chance
_FEWEST_SUMMED = 3  # among fewer values, the last could equal the sum of the others by chance


def picker_for(selection: Selection) -> "Picker":
    """Return the picker for the columns that the selection's options name."""
    table, options = selection.table, selection.options
    if options.column is not None:
        return Durations(selection, table.find(options.column))
    if options.timestamps is not None:
        return Gaps(selection, table.find(options.timestamps))
    assert options.start is not None and options.end is not None
    return StartToEnd(selection, table.find(options.start), table.find(options.end))


class Picker(ABC):
    """A way to take a value from each row, and to make samples of any set of those values."""

    def __init__(self, selection: Selection, *columns: Column) -> None:
        self.table = selection.table
        self.options = selection.options
        self.columns = columns
        self._window = selection.window
        self._selection = selection
        self._warn = selection.warn

    @abstractmethod
    def take(self, batch: Batch) -> tuple[NDArray[Any], Mask]:
        """Return a value for each row, and which rows were not blank."""

    @abstractmethod
    def samples(self, taken: NDArray[Any], rows: Integers) -> Samples:
        """Make samples of values that `take` returned, which came from these rows."""

    @abstractmethod
    def finish(self) -> None:
        """Warn of what only the whole column shows."""

    def may_send(self, taken: NDArray[Any]) -> bool:
        """Return whether these values can become samples before the rest of the file is read."""
        return True

    def _check_header_unit(self, column: Column) -> None:
        """Warn if the column's name gives a multiple of a unit, or a unit other than the user's."""
        named, given = self.table.unit(column), self.options.unit
        if (scale := self.table.scale(column)) != 1:
            named = f"{scale:g} {named}"
            if not given:
                self._selection.warn_of_column(
                    "scaled-unit", f"took each 1 in {self.table.label(column)} as {named}, as its name says."
                )
        if named and given and named != given:
            self._selection.warn_of_column(
                "unit-conflict",
                f"the name of {self.table.label(column)} says {named}, but bare numbers were read as {given}, as "
                f"asked. If the name is right, drop `unit`.",
            )


class Durations(Picker):
    """A picker of the cells of one column of durations."""

    def __init__(self, selection: Selection, column: Column) -> None:
        super().__init__(selection, column)
        self._converter = duration_converter(self.table, column, self.options)
        # These show whether the column never falls, as points in time would not.
        self._rises = True
        self._count = 0
        self._first = self._last = 0.0
        # These show whether its final positive value is the sum of those before it.
        self._positive = 0
        self._sum = self._final = 0.0

    def take(self, batch: Batch) -> tuple[Floats, Mask]:
        """Return each row's duration, and which rows were not blank. Raises InputError for a negative one."""
        column = self.columns[0]
        values, filled = convert(self.table, batch, column, self._converter)
        with self.table.locating(batch, column):
            remedy = f"`where='{self.table.name(column)}>=0'`"
            refuse(values < 0, f"is negative. Correct it, or leave such rows out with {remedy}.")
        if len(positive := values[values > 0]):
            self._sum += self._final + float(positive[:-1].sum())
            self._positive += len(positive)
            self._final = float(positive[-1])
        if self._rises and len(kept := values[filled]):
            self._rises = bool(kept[0] >= self._last and (kept[1:] >= kept[:-1]).all())
            if self._count == 0:
                self._first = kept[0]
            self._last = kept[-1]
            self._count += len(kept)
        return values, filled

    def may_send(self, taken: Floats) -> bool:
        return self._converter.unit is not None or bool(taken.any())  # after bare zeros, a cell may yet name the unit

    def samples(self, taken: Floats, rows: Integers) -> Samples:
        return Samples(taken, self._converter.unit, "durations", self.table.label(self.columns[0]), rows=rows)

    def finish(self) -> None:
        """Warn of a doubtful unit, of a last row that may be a total, and of values that never fall."""
        column = self.columns[0]
        self._check_header_unit(column)
        for code, message in column_notices(self.table, column, self._converter.unit):
            self._selection.warn_of_column(code, message)
        if self._positive > _FEWEST_SUMMED and math.isclose(self._final, self._sum, rel_tol=1e-4):
            self._warn(
                "possible-total",
                f"the last value of {self.table.label(column)} is the sum of the others. If it is a total, delete it.",
            )
        if self._rises and self._count >= _ENOUGH_TO_TELL and self._first < self._last:
            self._warn(
                "sorted-values",
                f"{self.table.label(column)} never falls. If it holds points in time, use `timestamps`; "
                "if it holds sorted durations, their correlation means nothing.",
            )


class _TimePicker(Picker):
    """A picker whose columns hold points in time."""

    def __init__(self, selection: Selection, *columns: Column) -> None:
        super().__init__(selection, *columns)
        self._converter = time_converter(self.table, list(columns), self.options)
        self._count = self._midnights = 0

    def finish(self) -> None:
        converter, column = self._converter, self.columns[0]
        if self._midnights >= max(_ENOUGH_TO_TELL, self._count / 20):
            self._warn(
                "midnight-times",
                f"{self._midnights:,} times in {self.table.label(column)} are exactly 0:00:00. If that stands for "
                f"never, leave those rows out with `where`.",
            )
        if converter.doubt and not (converter.kind == "number" and self.options.unit):
            self._warn("time-format", converter.doubt)
        if converter.kind == "number":
            self._check_header_unit(column)

    def _count_midnights(self, times: NDArray[Any], filled: Mask) -> None:
        """Count the times of exactly 0:00:00, which some systems write for "never"."""
        if self._converter.kind == "clock" or len(self.columns[0]) == 2:
            self._count += int(filled.sum())
            self._midnights += int((times[filled] % DAY == 0).sum())

    def _unit(self) -> tuple[str | None, float]:
        """Return the unit of the samples, and how many of the converter's ticks make one."""
        if self._converter.kind == "number":
            return self.options.unit or self._converter.unit_in_header, 1.0
        unit = self.options.unit or "s"
        return unit, float(round(SECONDS[unit] * 1e9))

    def _in_unit(self, ticks: NDArray[Any]) -> Floats:
        """Convert differences of times from the converter's ticks to the unit of the samples."""
        if (ticks < 0).any():  # int64 has wrapped round
            raise InputError(f"{self.table.place}: two times lie centuries apart. Correct or filter out the false one.")
        return ticks / self._unit()[1]

    def _described(self) -> str:
        """Return the last column as the description of the samples names it."""
        epoch = f" ({self._converter.kind})" if self._converter.is_epoch else ""
        return self.table.label(self.columns[-1]) + epoch


class StartToEnd(_TimePicker):
    """A picker of the time from a start to an end.

    With `open_until`, each row gives a pair: its length and 0, or its start and 1 if it has no end.
    """

    def __init__(self, selection: Selection, start: Column, end: Column) -> None:
        super().__init__(selection, start, end)
        self._overnight, self._open = Tally(), Tally()
        self._latest: Any = None

    def take(self, batch: Batch) -> tuple[NDArray[Any], Mask]:
        """Return each row's time from start to end, and which rows count. An undated end may be the next day's."""
        start, end = self.columns
        begun, has_start = convert(self.table, batch, start, self._converter)
        ended, has_end = convert(self.table, batch, end, self._converter)
        filled = has_start & has_end
        lengths = ended - begun
        if self._converter.kind == "clock" or (len(start) == len(end) == 2 and start[0] == end[0]):
            wraps = filled & (lengths < -DAY // 2)
            lengths = np.where(wraps, lengths + DAY, lengths)
            self._overnight.add(batch.lines[wraps])
        with self.table.locating(batch, end):
            refuse(
                filled & (lengths < 0),
                f"is before its start in {self.table.label(start)}, so the duration is negative. Correct it, or "
                f"leave the row out with `where`.",
            )
        self._count_midnights(begun, filled)
        self._open.add(batch.lines[has_start & ~has_end])
        if self.options.open_until is None:
            return lengths, filled
        if has_start.any():
            self._latest = max(np.append(begun[has_start], ended[has_end]).max(), self._latest or begun[has_start][0])
        return np.column_stack([np.where(has_end, lengths, begun), ~has_end]), has_start

    def may_send(self, taken: NDArray[Any]) -> bool:
        return self.options.open_until is None

    def samples(self, taken: NDArray[Any], rows: Integers) -> Samples:
        description = f"{self.table.label(self.columns[0])} to {self._described()}"
        still_open = None
        if self.options.open_until is not None:
            length_or_start = taken[:, 0]
            still_open = taken[:, 1] > 0
            starts = length_or_start[still_open]
            until = open_until(self.options.open_until, self._converter.moment, self._latest, starts)
            taken = np.where(still_open, until - length_or_start, length_or_start)
        lengths = self._in_unit(taken)
        return Samples(lengths, self._unit()[0], "durations", description, rows=rows, still_open=still_open)

    def finish(self) -> None:
        if self._open.count and self.options.open_until is None:
            self._warn("still-open", STILL_OPEN.format(self._open))
        if self._overnight.count:
            self._warn("past-midnight", f"took {self._overnight} to end on the day after the start.")
        super().finish()


class Gaps(_TimePicker):
    """A picker of the gaps between the sorted times of one column.

    With opening hours, each row gives a pair: its time, and what to add for the local time.
    """

    def take(self, batch: Batch) -> tuple[NDArray[Any], Mask]:
        times, filled = convert(self.table, batch, self.columns[0], self._converter)
        self._count_midnights(times, filled)
        if self._window and self._window.hours:
            local = self._window.local(times, batch.text(self.columns[0]), self._converter)
            return np.column_stack([times, local - times]), filled
        return times, filled

    def may_send(self, taken: NDArray[Any]) -> bool:
        return False

    def samples(self, taken: NDArray[Any], rows: Integers) -> Samples:
        """Sort the times and return their gaps. With opening hours, closed time is left out of each gap."""
        if len(taken) < 2:
            raise InputError(f"{self.table.place}: one time makes no gap. Give a trace with two times or more.")
        times, shifts = taken.T if taken.ndim == 2 else (taken, None)
        if self._converter.kind == "clock":
            times = self._across_days(times, self.columns[0])
        order = np.argsort(times, kind="stable") if (times[1:] < times[:-1]).any() else slice(None)
        times, rows = times[order], rows[order]
        gaps = np.diff(times)
        first = times[0]
        if self._window and self._window.hours and shifts is not None:
            local = times + shifts[order]
            running = self._window.hours.clock(local)[0]
            # Where the doors stayed open the true gap stands, even across a clock change.
            gaps = np.where(np.diff(running) == np.diff(local), gaps, np.maximum(np.diff(running), 0))
            first = running[0]
        unit, ticks = self._unit()
        description = f"gaps in {self._described()}"
        return Samples(self._in_unit(gaps), unit, "gaps", description, rows=rows, origin=float(first / ticks))

    def _across_days(self, times: Integers, column: Column) -> Integers:
        """Put times of day on one line of time. In rows that are in order, a fall of over an hour starts a new day."""
        days = day_numbers(times, DAY)
        if days is not None and not days.any():
            return times
        label = self.table.label(column)
        if "date" in (kinds := column_kinds(self.table)):
            both = self.table.name((kinds.index("date"), *column))
            raise InputError(
                f"{self.table.place}: {label} has times of day, which may be of several days. "
                f"Add the date: `timestamps='{both}'`."
            )
        if days is None:
            self._warn("no-dates", f"{label} has no dates and is not in order, so all was taken as one day.")
            return times
        self._warn(
            "past-midnight", f"{label} has no dates: a new day was begun at {np.ptp(days):,} falls of the clock."
        )
        return times + days * DAY
