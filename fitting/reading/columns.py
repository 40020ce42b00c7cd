"""A table's columns as durations and times, with complaints that name the file and line."""

from typing import Any

from numpy.typing import NDArray

from fitting.reading.arrays import Mask
from fitting.reading.durations import DurationConverter
from fitting.reading.numbers import NumberStyle
from fitting.reading.table import Batch, Column, Table
from fitting.reading.times import TimeConverter
from fitting.samples import TraceOptions


def duration_converter(table: Table, column: Column, options: TraceOptions) -> DurationConverter:
    unit = options.unit or table.unit(column)
    return DurationConverter(unit, NumberStyle(options.decimal, table.decimal), options.time_format)


def time_converter(table: Table, columns: list[Column], options: TraceOptions) -> TimeConverter:
    """One converter for columns that will be compared, so that all are read in the same way."""
    style = NumberStyle(options.decimal, table.decimal)
    return TimeConverter(options.time_format, style, table.unit(columns[0]), lambda: table.texts(*columns))


def convert(
    table: Table, batch: Batch, column: Column, converter: DurationConverter | TimeConverter
) -> tuple[NDArray[Any], Mask]:
    """The column's values in this batch, and which cells were not blank."""
    with table.locating(batch, column):
        return converter(batch.text(column))
