"""Tell whether a table is a histogram or a frequency table, and which of its columns hold what."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.fitting.reading.cells.text import shape
from qnet.fitting.reading.summaries.bucket_labels import range_edges
from qnet.fitting.reading.summaries.sheet import are_words, column_named, columns_named, plain_name
from qnet.fitting.reading.table import HEAD_ROWS, Column, Table, fold
from qnet.fitting.samples import TraceOptions

CUMULATIVE = r"(?:cum|cumul|cumulative|running)"
_COUNTS = rf"(?:{CUMULATIVE} ?)?(?:(?:number|no|num) (?:of )?)?(?:\w+ )?(?:count|counts|frequency|freq|n|occurrences|"
_COUNTS += rf"observations|samples|calls|requests|jobs|customers|anzahl|häufigkeit)(?: {CUMULATIVE})?|{CUMULATIVE}"
_BOUNDS = r"(?:\w+ )?(?:le|lte|upper|upper bound|upper limit|upper edge|bound|up to|less than|bucket|bin|bin end|range)"
_LOWER = r"from|lower(?: bound| limit| edge)?|low|min|(?:bin|bucket) start|at least"
_UPPER = r"to|high|max"
_SHARES = r".*\b(?:pct|percent|percentage|share|fraction)\b.*"
_CALENDAR = r"hour(?: of day)?|time of day|half hour|slot|period|day|date|week|month|year"
_MOST_COLUMNS = 6  # a wider table is taken for a log, unless the user says otherwise
Heads = dict[Column, list[str]]  # the first cells of each column


class Tabulation(NamedTuple):
    """The columns in which a table has its counts, and the times or buckets that they count."""

    counts: Column
    times: Column
    are_bounds: bool
    lower: Column | None = None  # the same as `times`, if only the lower bounds are written


def find_tabulation(table: Table, options: TraceOptions) -> Tabulation | None:
    """Return the columns of counts and times, or None if each row is one sample.

    Unless the user says so, it takes a column named as a count, beside times that no log would have.
    """
    if options.counts == "none" and "none" not in table.names:
        return None
    is_told = options.counts is not None or options.buckets is not None or options.cumulative is not None
    if options.timestamps is not None or options.start is not None:
        if is_told:
            raise InputError(
                f"{table.place}: `counts` and `buckets` go with lengths of time. Drop `timestamps` or `start`."
            )
        return None
    if not is_told and (table.tool or not 1 < len(table.names) <= _MOST_COLUMNS):
        return None
    if not is_told and options.column is not None and not columns_named(table, _COUNTS):
        return None
    heads = table.heads()
    found = _likeliest(table, options, heads, is_told) if any(heads.values()) else None
    if found and options.cumulative is not None and not found.are_bounds:
        raise InputError(f"{table.place}: `cumulative` is for a histogram. Name its upper bounds with `buckets`.")
    if found and (is_told or _is_tabulated(table, options, heads, found)):
        return found
    if is_told:
        raise InputError(
            f"{table.place}: name the column of `counts`, and the `column` of times or the `buckets`. The columns are "
            f"{listing(table.names, 12)}."
        )
    return None


def _likeliest(table: Table, options: TraceOptions, heads: Heads, is_told: bool) -> Tabulation | None:
    """Return the columns most likely to hold the counts and the times, or None if there is no such pair."""
    shares = columns_named(table, _SHARES) + [column for column in heads if "%" in table.name(column)]
    named = (column for column in columns_named(table, _COUNTS) if column not in shares)
    counts = next(named, None) if options.counts is None else table.find(options.counts)
    lower = column_named(table, _LOWER)
    bounds = column_named(table, f"{_BOUNDS}|{_UPPER}" if lower else _BOUNDS, options.buckets)
    others = {column: cells for column, cells in heads.items() if column != counts and column not in shares}
    ranges = [column for column, cells in others.items() if 2 * sum(map(bool, map(range_edges, cells))) > len(cells)]
    numeric = [column for column, cells in others.items() if _first_shape(cells) in ("number", "duration")]
    if options.column is not None and options.buckets is None:
        times = table.find(options.column)
    elif bounds:
        times = bounds
    elif ranges:
        times = ranges[0]
    else:
        times = numeric[0] if len(numeric) == 1 else ()
    if counts is None and is_told and len(rest := [column for column in numeric if column not in (times, lower)]) == 1:
        counts = rest[0]
    if counts is None and times in ranges and options.column is None and are_distinct(heads[times]):
        raise InputError(f"{table.place}: {table.label(times)} holds buckets. Name the column of whole `counts`.")
    if not (counts and times) or counts == times or times not in heads:
        return None
    if times == bounds and options.buckets is None and _are_floors(table, heads, times, counts):
        lower = times
    are_bounds = times in (bounds, lower, *ranges)
    return Tabulation(counts, times, are_bounds, lower if are_bounds and times not in ranges else None)


def _first_shape(cells: list[str]) -> str:
    return next((kind for kind in map(shape, cells) if kind != "blank"), "blank")


def _are_floors(table: Table, heads: Heads, times: Column, counts: Column) -> bool:
    """Return whether a column named bucket or bin holds lower bounds.

    A query that rounds times down calls its first bucket 0, and no time ends there.
    """
    is_vague = plain_name(table.name(times)).split()[-1:] in (["bucket"], ["bin"])
    return is_vague and heads[times][0] in ("0", "0.0") and heads[counts][0] not in ("0", "0.0", "")


def are_distinct(cells: Sequence[object]) -> bool:
    return len(set(cells)) == len(cells)


def _is_tabulated(table: Table, options: TraceOptions, heads: Heads, found: Tabulation) -> bool:
    """Return whether the rows really are counts, and add a note to the table if that is in doubt.

    A log's buckets would repeat, and its times would not be in order.
    """
    cells = heads[found.times]
    name = plain_name(table.name(found.times))
    label = table.name(found.counts)
    is_clock = any(cell.count(":") in (1, 2) and range_edges(cell) for cell in cells)
    if re.fullmatch(_CALENDAR, name) or (is_clock and re.fullmatch("time|interval", name)):
        if options.column is None:
            raise InputError(
                f"{table.place}: these rows count jobs through time, and hold no lengths of time. Give an interval "
                "report to qnet discover, or name the `column` to fit."
            )
        return False
    if found.are_bounds:
        labels = (own for column, own in heads.items() if column != found.times and are_words(own))
        is_measured = any(
            column not in (*found, *columns_named(table, _SHARES)) and _are_measured(own)
            for column, own in heads.items()
        )
        return are_distinct(list(zip(cells, *labels, strict=True))) or not (is_measured or len(cells) == HEAD_ROWS)
    rows = [row for row in zip(cells, heads[found.counts], strict=True) if "blank" not in map(shape, row)]
    times, counts = (_leading_numbers(row[side] for row in rows) for side in (0, 1))
    is_named = plain_name(label) in ("count", "frequency", "freq")
    is_full = len(times) == len(counts) == len(rows) >= max(3 if is_named else 4, 0.75 * len(cells))
    if is_full and are_distinct(times) and name != "time":
        rises = (np.diff(times) > 0).all() and times[0] < 1e8 and (len(cells) < HEAD_ROWS or not _are_measured(cells))
        by_count = is_named and (np.diff(counts) <= 0).all() and counts[0] > 2 * counts[-1]
        if (rises or by_count) and not (np.diff(counts) == 1).all():
            message = f"each row was read as {label} samples. If it is one sample, give `counts='none'`."
            table.notes += (Notice("maybe-totals", f"{table.place}: {message}"),)
            return True
    if is_named:
        message = f"each row was read as one sample. If it stands for many, give `counts='{label}'`."
        table.notes += (Notice("maybe-totals", f"{table.place}: {message}"),)
    return False


def _leading_numbers(cells: Iterable[str]) -> list[float]:
    """Return the number in each cell that is one, perhaps with a unit or an open end. Other cells are left out."""
    plain = (fold(range_edges(cell).get("low", cell)) for cell in cells)
    found = (re.fullmatch(r"(\d+(?:[.,]\d+)?(?:e[-+]?\d\d?)?) ?[a-z]*", cell) for cell in plain)
    return [float(match[1].replace(",", ".")) for match in found if match]


def _are_measured(cells: list[str]) -> bool:
    """Return whether most cells have two or more decimals, as a clock gives them, and are not rounded for a table."""
    return 2 * sum(bool(re.fullmatch(r"\d+[.,]\d\d+", cell)) for cell in cells) > len(cells)
