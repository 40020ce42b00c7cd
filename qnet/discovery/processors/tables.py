"""Reading series from a table: wide, with a column for each, or long, with columns of labels that tell them apart."""

import re
from collections import defaultdict

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.common.files import FilePath
from qnet.common.units import SECONDS
from qnet.discovery.logs.visits import DAY
from qnet.discovery.processors.prometheus import split_labels
from qnet.discovery.processors.series import Series, TimeScale
from qnet.discovery.processors.vocabulary import HOST_LABELS, SUBJECT_LABELS
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.cells.text import shape
from qnet.fitting.reading.columns.conversion import convert, time_converter
from qnet.fitting.reading.columns.default_column import column_kinds
from qnet.fitting.reading.open_table import open_table
from qnet.fitting.reading.summaries.sheet import Sheet, are_words, column_named
from qnet.fitting.reading.table import HEAD_ROWS, Column, Table
from qnet.fitting.samples import Floats, TraceOptions

_TIME = r"time|t|ts|timestamp|date ?time|date|elapsed|seconds?|secs?"
_NAMING_LABELS = ("metric", "metric_name", "measurement", "field", "counter", "series", "unit")
_KNOWN_LABELS = {*HOST_LABELS, *SUBJECT_LABELS, *_NAMING_LABELS, "mode", "state", "pid"}
# Units that cells may carry, as kubectl and Grafana write them, and the word that each adds to the column's name.
_SUFFIXES = {"%": "%", "m": "millicores", "n": "nanocores", "cores?": "cores"}


def read_table(path: FilePath) -> tuple[list[Series], list[Notice]]:
    """Return a series for each column of numbers and each set of labels, and the warnings from reading them."""
    options = TraceOptions()
    table = open_table(path, options)
    clock = _time_column(table)
    sheet = Sheet(table, options)
    times, scale = _times(sheet, clock)
    has_time = sheet.skip(np.isnan(times), "with no time")
    sheet.narrow(has_time)
    times = times[has_time]
    others: list[Column] = [(position,) for position in range(len(table.names)) if position not in clock]
    is_long = 2 * len(np.unique(times)) <= len(times) + 1  # so that a row which was saved twice does not count
    labels = [column for column in others if _is_label(sheet, column, is_long)]
    keys = [_key(table, column) for column in labels]
    rows = defaultdict(list)
    for row, (_, *cells) in enumerate(zip(times, *map(sheet.texts, labels), strict=True)):
        rows[tuple(cells)].append(row)

    found = []
    for column in others:
        if column in labels or not (numbers := _numbers(sheet, column)):
            continue
        values, unit = numbers
        for own_cells, own in rows.items():
            own_labels = {key: cell for key, cell in zip(keys, own_cells, strict=True) if cell}
            named = [own_labels.pop(key) for key in _NAMING_LABELS if key in own_labels]
            header = [] if named and words(table.name(column)) == ["value"] else [table.name(column)]
            name, more = split_labels(" ".join([*named, *header]))
            if unit not in name:
                name = f"{name} {unit}".strip()
            found.append(Series(table.place, name, own_labels | more, times[own], values[own], scale))
    return found, list(sheet.warnings)


def _time_column(table: Table) -> Column:
    """Return the column of times, which may be a date and a time side by side."""
    if not table.heads():
        raise InputError(f"{table.place}: there are no rows below the header. Give counters with a row for each time.")
    if not any(table.names):
        raise InputError(f"{table.place}: the columns have no names. Add a header, such as time,cpu %.")
    kinds = column_kinds(table)
    if "date" in kinds and "time" in kinds:
        return kinds.index("date"), kinds.index("time")
    # A large running total can pass for a time since 1970, so a name counts for more.
    named = column_named(table, _TIME)
    if named is None and "time" not in kinds:
        raise InputError(
            f"{table.place}: no column holds times, so the counters cannot be set against the log. The columns are "
            f"{listing(table.names)}. Add one named time, or give one utilisation, as in `cpu='19%'`."
        )
    return named or (kinds.index("time"),)


def _times(sheet: Sheet, column: Column) -> tuple[Floats, TimeScale]:
    """Return a column of times in seconds, with nan for a blank, and what they count from."""
    converter = time_converter(sheet.table, [column], sheet.options)
    ticks, filled = convert(sheet.table, sheet.batch, column, converter)
    if converter.kind == "number":
        return np.where(filled, ticks * SECONDS[sheet.table.unit(column) or "s"], np.nan), "plain"
    seconds = np.where(filled, ticks / 1e9, np.nan)
    if converter.kind == "clock":
        seconds[filled] = np.unwrap(seconds[filled], period=DAY)  # past midnight
        return seconds, "time of day"
    return seconds, "utc" if converter.is_absolute else "local"


def _key(table: Table, column: Column) -> str:
    """Return a column's name as the key of a label."""
    name = table.name(column)
    return "metric" if name == "__name__" else "_".join(words(name))


def _is_label(sheet: Sheet, column: Column, is_long: bool) -> bool:
    """Return whether a column says what its row is of. Unless times repeat, only one with a usual name does."""
    key, cells = _key(sheet.table, column), sheet.texts(column)[:HEAD_ROWS]
    if key == "pid":
        return True
    if key in ("cpu", "core"):  # the number of a core, unless these are the values
        are_numbers = all(re.fullmatch(r"(?:cpu)?\d+|all|total|-1", cell) for cell in cells)
        return is_long and are_numbers and bool({"0", "cpu0"} & set(cells)) and column[0] < len(sheet.table.names) - 1
    are_amounts = any(re.fullmatch(r"[\d.,]+\s*[^\d\s.,:-][^\d]{0,7}", cell) for cell in cells)
    return are_words(cells) and not are_amounts and (is_long or key in _KNOWN_LABELS)


def _numbers(sheet: Sheet, column: Column) -> tuple[Floats, str] | None:
    """Return a column's numbers and any unit that its cells carry, or None if it holds something else."""
    cells = [cell for cell in sheet.texts(column) if cell][:HEAD_ROWS]
    for suffix, unit in _SUFFIXES.items():
        if any(re.fullmatch(rf"[\d.,]+\s*{suffix}", cell) for cell in cells):
            return sheet.numbers(column, suffix), unit
    if 2 * sum(shape(cell) == "number" for cell in cells) <= len(cells):
        return None
    return sheet.numbers(column), ""
