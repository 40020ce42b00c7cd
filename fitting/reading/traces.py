"""Samples from a table: a column of durations, the gaps between times, or the time from start to end."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitting.errors import InputError, Notice, quote
from fitting.files import FilePath
from fitting.reading.arrays import Integers, Mask
from fitting.reading.cells import option, refuse
from fitting.reading.choosing import choose_column, column_kinds
from fitting.reading.columns import convert, duration_converter, time_converter
from fitting.reading.dates import DAY
from fitting.reading.filters import Filter, split_condition
from fitting.reading.opening import open_table
from fitting.reading.table import Batch, Column, Table, Tally
from fitting.reading.times import TimeConverter
from fitting.samples import Floats, Samples, TraceOptions
from fitting.units import SECONDS, parse_unit

_DEFAULTS = TraceOptions()
_ENOUGH_TO_TELL = 20


def read_samples(source: FilePath, options: TraceOptions = _DEFAULTS) -> Samples:
    """The durations or gaps that `options` pick from a file. Raises InputError for a file that cannot give them."""
    options = _checked(options, str(source))
    picks = [options.column, options.timestamps, options.start, options.end]
    table = open_table(source, options, picks + [split_condition(text)[0] for text in options.where])
    if all(pick is None for pick in picks):
        options = choose_column(table, options)
    trace = _Trace(table, options)
    if options.column is not None:
        samples = trace.durations(table.find(options.column))
    elif options.timestamps is not None:
        samples = trace.gaps(table.find(options.timestamps))
    else:
        assert options.start is not None and options.end is not None
        samples = trace.spans(table.find(options.start), table.find(options.end))
    conditions = f" where {' and '.join(options.where)}" if options.where else ""
    return replace(
        samples,
        description=f"{samples.description} of {Path(source).name}{conditions}",
        skipped=trace.blanks.count + table.skipped,
        warnings=(*table.warnings, *trace.warnings),
        files=(Path(source),),
    )


def _checked(options: TraceOptions, place: str) -> TraceOptions:
    if (options.start is None) != (options.end is None):
        raise InputError(f"{place}: a start needs an end. Give both {option('start')} and {option('end')}.")
    if sum(pick is not None for pick in (options.column, options.timestamps, options.start)) > 1:
        raise InputError(f"{place}: give only one of column, timestamps, or start with end.")
    where = (options.where,) if isinstance(options.where, str) else tuple(options.where)
    return replace(options, where=where, unit=None if options.unit is None else parse_unit(options.unit))


class _Trace:
    """One reading of a table, and what was noticed on the way."""

    def __init__(self, table: Table, options: TraceOptions) -> None:
        self.table, self.options = table, options
        self.blanks = Tally()
        self.warnings: list[Notice] = []
        self._rows: list[Integers] = []

    def durations(self, column: Column) -> Samples:
        converter = duration_converter(self.table, column, self.options)
        parts = []
        for batch in self._batches(column):
            values, filled = convert(self.table, batch, column, converter)
            with self.table.locating(batch, column):
                refuse(
                    values < 0, f"is negative. Correct it, or leave such rows out with {self._at_least_zero(column)}."
                )
            parts.append(self._keep(batch, values, filled))
        values, label = np.concatenate(parts), self.table.label(column)
        self._check_header_unit(column)
        if len(values) >= _ENOUGH_TO_TELL and _rises(values[:1000]) and _rises(values):
            self._warn(
                "sorted-values",
                f"{label} never falls. If it holds points in time, use {option('timestamps')}; if it holds sorted "
                "durations, their correlation means nothing.",
            )
        return Samples(values, converter.unit, "durations", label, rows=np.concatenate(self._rows))

    def gaps(self, column: Column) -> Samples:
        converter = time_converter(self.table, [column], self.options)
        parts = [self._keep(batch, *convert(self.table, batch, column, converter)) for batch in self._batches(column)]
        times, rows = np.concatenate(parts), np.concatenate(self._rows)
        if len(times) < 2:
            raise InputError(f"{self.table.place}: one time makes no gap. Give a trace with two times or more.")
        self._check_midnights(times, converter, column)
        if converter.kind == "clock":
            times = self._across_days(times, column)
        if (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
            times, rows = times[order], rows[order]
        values, unit = self._in_unit(np.diff(times), converter, column)
        return Samples(values, unit, "gaps", f"gaps in {self._described(column, converter)}", rows=rows)

    def spans(self, start: Column, end: Column) -> Samples:
        converter = time_converter(self.table, [start, end], self.options)
        parts, starts, overnight = [], [], Tally()
        for batch in self._batches(start, end):
            begun, has_start = convert(self.table, batch, start, converter)
            ended, has_end = convert(self.table, batch, end, converter)
            filled, lengths = has_start & has_end, ended - begun
            if converter.kind == "clock" or (len(start) == len(end) == 2 and start[0] == end[0]):
                wraps = filled & (lengths < -DAY // 2)
                lengths = lengths + wraps * DAY
                overnight.add(batch.lines[wraps])
            with self.table.locating(batch, end):
                refuse(
                    filled & (lengths < 0),
                    f"is before its start in {self.table.label(start)}, so the duration is negative. Correct it, or "
                    f"leave the row out with {option('where')}.",
                )
            parts.append(self._keep(batch, lengths, filled))
            starts.append(begun[filled])
        if overnight.count:
            self._warn("past-midnight", f"took {overnight} to end on the day after the start.")
        self._check_midnights(np.concatenate(starts), converter, start)
        values, unit = self._in_unit(np.concatenate(parts), converter, start)
        description = f"{self.table.label(start)} to {self._described(end, converter)}"
        return Samples(values, unit, "durations", description, rows=np.concatenate(self._rows))

    def _batches(self, *columns: Column) -> Iterator[Batch]:
        """The rows that pass the filters. Once they run out, reports on what was left out."""
        filters = [Filter(text, self.table, self.options) for text in self.options.where]
        needed = [*columns, *(condition.column for condition in filters)]
        has_rows = False
        for batch in self.table.batches([position for column in needed for position in column]):
            has_rows = True
            for condition in filters:
                batch = batch.select(condition(batch))
            yield batch
        absences = [condition.absence() for condition in filters if not condition.found_value]
        labels = " or ".join(map(self.table.label, columns))
        if not any(map(len, self._rows)):
            raise InputError(f"{self.table.place}: {self._why_empty(has_rows, labels, absences)}")
        if self.blanks.count:
            self._warn("blank-cells", f"skipped {self.blanks} with a blank in {labels}.")
        for absence in absences:
            self._warn("idle-filter", f"a condition leaves nothing out. {absence}")
        if self.table.guessed_encoding and not "".join(self.options.where).isascii():
            self._warn(
                "encoding", f"read as {self.table.guessed_encoding}. If that is wrong, set {option('encoding')}."
            )

    def _why_empty(self, has_rows: bool, labels: str, absences: list[str]) -> str:
        if not has_rows:
            return "the trace is empty: there are no rows below the header. Give one with a sample a row."
        if self.blanks.count:
            return f"the trace is empty: {labels} is blank in every row. Choose another column."
        return " ".join(
            [f"no row meets {quote(' and '.join(self.options.where))}.", *absences[:1], "Change the condition."]
        )

    def _keep(self, batch: Batch, values: NDArray[Any], filled: Mask) -> NDArray[Any]:
        if filled.all():
            self._rows.append(batch.rows)
            return values
        self.blanks.add(batch.lines[~filled])
        self._rows.append(batch.rows[filled])
        return values[filled]

    def _in_unit(self, ticks: NDArray[Any], converter: TimeConverter, column: Column) -> tuple[Floats, str | None]:
        if converter.doubt and not (converter.kind == "number" and self.options.unit):
            self._warn("time-format", converter.doubt)
        if converter.kind == "number":
            self._check_header_unit(column)
            return ticks.astype(np.float64), self.options.unit or self.table.unit(column)
        if (ticks < 0).any():  # int64 has wrapped round
            raise InputError(f"{self.table.place}: two times lie centuries apart. Correct or filter out the false one.")
        unit = self.options.unit or "s"
        return ticks / float(round(SECONDS[unit] * 1e9)), unit

    def _across_days(self, times: Integers, column: Column) -> Integers:
        """Times of day on one line of time: in rows that are in order, a fall of over an hour starts a new day."""
        steps = np.diff(times)
        direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
        falls = steps * direction < -DAY // 24
        if not falls.any():
            return times
        label = self.table.label(column)
        if "date" in (kinds := column_kinds(self.table)):
            both = self.table.name((kinds.index("date"), *column))
            raise InputError(
                f"{self.table.place}: {label} has times of day, which may be of several days. "
                f"Add the date: {option('timestamps', both)}."
            )
        if (steps * direction < 0).mean() > 0.25 and (np.abs(steps[steps * direction < 0]) < DAY // 2).any():
            self._warn("no-dates", f"{label} has no dates and is not in order, so all was taken as one day.")
            return times
        self._warn("past-midnight", f"{label} has no dates: a new day was begun at {falls.sum():,} falls of the clock.")
        return times + np.append(0, np.cumsum(falls)) * DAY * direction

    def _check_midnights(self, times: NDArray[Any], converter: TimeConverter, column: Column) -> None:
        if converter.kind == "clock" or len(column) == 2:
            count = int((times % DAY == 0).sum())
            if count >= max(_ENOUGH_TO_TELL, len(times) / 20):
                self._warn(
                    "midnight-times",
                    f"{count:,} times in {self.table.label(column)} are exactly 0:00:00. If that stands for never, "
                    f"leave those rows out with {option('where')}.",
                )

    def _check_header_unit(self, column: Column) -> None:
        named, given = self.table.unit(column), self.options.unit
        if named and given and named != given:
            self._warn(
                "unit-conflict",
                f"the name of {self.table.label(column)} says {named}, but bare numbers were read as {given}, as "
                f"asked. If the name is right, drop {option('unit')}.",
            )

    def _described(self, column: Column, converter: TimeConverter) -> str:
        epoch = f" ({converter.kind})" if str(converter.kind).startswith("epoch") else ""
        return self.table.label(column) + epoch

    def _at_least_zero(self, column: Column) -> str:
        return f"--where '{self.table.name(column)}>=0' (`where` in a trace law)"

    def _warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code, f"{self.table.place}: {message}"))


def _rises(values: Floats) -> bool:
    return bool(values[0] < values[-1] and (values[1:] >= values[:-1]).all())
