"""Convert a table's columns to durations and times, with complaints that name the file and line."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from qnet.common.errors import InputError, listing, quote
from qnet.common.fields import Field
from qnet.fitting.reading.cells.durations import DurationConverter
from qnet.fitting.reading.cells.numbers import NumberStyle
from qnet.fitting.reading.cells.timestamps import TimeConverter
from qnet.fitting.reading.table import Batch, Column, Table
from qnet.fitting.samples import Mask, TraceOptions

STILL_OPEN = (
    "{} had a start and no end. If they were still open, leaving them out makes the times too short, as the longest "
    "are the likeliest to be. Count them with `open_until='last'`, or give that the time of the export."
)


def open_until(given: str, parse: Callable[[str], Any], latest: Any, open_since: NDArray[Any]) -> Any:
    """Return the time at which the rows with no end were last known to be open.

    `given` is a time, or "last" for the `latest` time in the file.
    """
    until = latest if str(given).strip().lower() == "last" else Field(str(given), "`open_until`").read(parse)
    if (open_since > until).any():
        raise InputError(f"`open_until` is {quote(given)}, but some open rows start after that. Give a later time.")
    return until


def duration_converter(table: Table, column: Column, options: TraceOptions) -> DurationConverter:
    """Return a converter for a column of durations. The user's unit overrules the one in the column's name."""
    unit = options.unit or table.unit(column)
    converter = DurationConverter(unit, NumberStyle(options.decimal, table.decimal), options.time_format)
    converter.scale = 1.0 if options.unit else table.scale(column)
    return converter


def time_converter(table: Table, columns: list[Column], options: TraceOptions) -> TimeConverter:
    """Return one converter for columns of times that will be compared, so that all are read in the same way."""
    style = NumberStyle(options.decimal, table.decimal)
    units = {column: unit for column in columns if (unit := table.unit(column))}
    converter = TimeConverter(
        options.time_format, style, next(iter(units.values()), None), lambda: table.texts(*columns)
    )
    if len(set(units.values())) > 1:
        named = listing(f"{table.label(column)} is in {unit}" for column, unit in units.items())
        converter.objection = f"cannot be set against the other times: {named}. Write them all in one unit."
    elif scaled := [column for column in columns if table.scale(column) != 1]:
        converter.objection = (
            f"counts in multiples of a unit, as {table.label(scaled[0])} says. Write it in a plain unit."
        )
    return converter


def convert(
    table: Table, batch: Batch, column: Column, converter: DurationConverter | TimeConverter
) -> tuple[NDArray[Any], Mask]:
    """Return the column's values in this batch, and which cells were not blank. A bad cell raises InputError."""
    with table.locating(batch, column):
        return converter(batch.text(column))
