"""Hold a table of totals whole, and read its columns as numbers, shares or durations."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnet.common.errors import InputError, Notice
from qnet.fitting.reading.cells.arrow_arrays import matches
from qnet.fitting.reading.cells.durations import DurationConverter, header_unit, words
from qnet.fitting.reading.cells.numbers import NumberStyle
from qnet.fitting.reading.cells.text import GROUPING, present, refuse, shape
from qnet.fitting.reading.columns.conversion import convert, duration_converter
from qnet.fitting.reading.rows.selection import Selection
from qnet.fitting.reading.table import HEAD_ROWS, Batch, Column, Table, Tally
from qnet.fitting.samples import Floats, Mask, TraceOptions

_NUMERIC = rf"[-+]?[\d０-９.,{GROUPING}]+(?:e[-+]?\d+)?"
_NO_VALUE = r"(?i)^(?:#div/0!|#value!|nan)$"  # the mean of no jobs
MOST_ROWS = 20_000_000


def plain_name(name: str) -> str:
    """Return a column's name as lower-case words, without a unit of time or a clock's form at the end."""
    parts = words(name)
    if header_unit(name) and len(parts) > 1:
        parts.pop()
    plain = " ".join(parts)
    return re.sub(r" in$|(?: hh?)? mm? ss$| hh? mm$", "", plain)


def columns_named(table: Table, pattern: str) -> list[Column]:
    """Return the columns whose plain name, or whole name, matches the pattern in full."""
    spellings = ((plain_name(name), " ".join(words(name))) for name in table.names)
    return [(j,) for j, both in enumerate(spellings) if any(re.fullmatch(pattern, name) for name in both)]


def column_named(table: Table, pattern: str, given: str | int | None = None) -> Column | None:
    """Return the column that the user has `given`, or else the first that matches the pattern, or else None."""
    return next(iter(columns_named(table, pattern)), None) if given is None else table.find(given)


def are_words(cells: list[str]) -> bool:
    """Return whether most cells that are not blank hold words. A percentage counts as a number."""
    kinds = [shape(cell.rstrip("% ")) for cell in cells]
    return 2 * kinds.count("text") > len(kinds) - kinds.count("blank")


class Sheet:
    """The selected rows of a table, all in memory. A blank cell is read as nan, and a complaint names its line."""

    def __init__(self, table: Table, options: TraceOptions, columns: Iterable[Column | None] | None = None) -> None:
        self.table = table
        self.options = options
        self.selection = Selection(table, options)
        wanted = [(j,) for j in range(len(table.names))] if columns is None else list(filter(None, columns))
        batches, rows = [], 0
        for batch in self.selection.batches(wanted):
            self.selection.keep(batch, batch.rows, np.ones(len(batch.rows), bool))
            batches.append(batch)
            rows += len(batch.rows)
            if rows > MOST_ROWS:
                raise InputError(
                    f"{table.place}: a table of totals may have {MOST_ROWS:,} rows. Keep fewer with `where`."
                )
        cells = {j: pa.concat_arrays([batch.cells[j] for batch in batches]) for column in wanted for j in column}
        self.batch = Batch(cells, np.concatenate([b.rows for b in batches]), np.concatenate([b.lines for b in batches]))
        self._dropped = 0

    def __len__(self) -> int:
        return len(self.batch.rows)

    @property
    def skipped(self) -> int:
        """The number of rows that were left out, other than by a filter."""
        return self.selection.skipped + self._dropped

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings from the reading so far."""
        # A row that may be a total is no longer "kept" once rows were skipped.
        return self.selection.all_warnings(with_possible_totals=self._dropped == 0)

    def texts(self, column: Column) -> list[str]:
        """Return a column's cells as text."""
        return self.batch.labels(column).to_pylist()

    @property
    def labels(self) -> list[Column]:
        """The columns that mostly hold words."""
        heads = {j: cells[:HEAD_ROWS].to_pylist() for j, cells in self.batch.cells.items()}
        return [(j,) for j, cells in heads.items() if are_words(cells)]

    def narrow(self, rows: Mask) -> None:
        """Keep only these rows, and forget the others without counting them as skipped."""
        self.batch = self.batch.select(rows)

    def numbers(self, column: Column, suffix: str = "%") -> Floats:
        """Return a column as numbers of zero or more. An ending that matches `suffix` is ignored."""
        batch = self._rewritten(column, rf"\s*(?:{suffix})$", "")
        is_text = present(cells := batch.text(column)) & ~matches(cells, _NUMERIC)
        self.refuse(is_text, column, "is not a number. Correct it, or leave the cell blank.")
        converter = DurationConverter("s", NumberStyle(self.options.decimal, self.table.decimal or "."))
        return self._checked(column, *convert(self.table, batch, column, converter))

    def is_percent(self, column: Column) -> bool:
        """Return whether a column holds percentages, by its header or its cells."""
        says = re.search(r"%|per ?cent|pct", self.table.name(column), re.IGNORECASE)
        return bool(says) or any(cell.endswith("%") for cell in self.texts(column)[:HEAD_ROWS])

    def durations(
        self, column: Column, short_clock: str | None = None, unit: str | None = None
    ) -> tuple[Floats, str | None]:
        """Return a column as durations, and their unit if anything names it.

        `short_clock` says how to read 3:05, and :05.
        """
        options = replace(
            self.options, time_format=short_clock or self.options.time_format, unit=unit or self.options.unit
        )
        converter = duration_converter(self.table, column, options)
        batch = self._rewritten(column, "^:", "0:")
        if unit:
            converter.scale = self.table.scale(column)
        return self._checked(column, *convert(self.table, batch, column, converter)), converter.unit

    def _rewritten(self, column: Column, pattern: str, replacement: str) -> Batch:
        """Return a batch of one column, with the pattern replaced and a spreadsheet's error values made blank."""
        if len(column) > 1:
            raise InputError(f"{self.table.place}: only a date and a time can be joined with +. Name one column.")
        cells = pc.replace_substring_regex(self.batch.text(column), _NO_VALUE, "")
        return replace(self.batch, cells={column[0]: pc.replace_substring_regex(cells, pattern, replacement)})

    def _checked(self, column: Column, values: Floats, filled: Mask) -> Floats:
        """Return the values with nan for blanks. Raises InputError for a negative one."""
        self.refuse(values < 0, column, "is negative. Give zero or more.")
        return np.where(filled, values, np.nan)

    def refuse(self, rows: Mask, column: Column, complaint: str) -> None:
        """Raise InputError about this column's cell in the first of these rows, if there is any."""
        with self.table.locating(self.batch, column):
            refuse(rows, complaint)

    def skip(self, rows: Mask, reason: str) -> Mask:
        """Count these rows as skipped, warn of them, and return a mask of the others."""
        if rows.all():
            raise InputError(f"{self.table.place}: every row is one {reason}. Check the columns.")
        if rows.any():
            self._dropped += int(rows.sum())
            self.selection.warn("skipped-rows", f"skipped {Tally.of(self.batch.lines[rows])} {reason}.")
        return ~rows
