"""Define `Table`, which every format is read into: named columns of text, in batches that remember their lines."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from qnet.common.errors import InputError, Notice, listing, quote, suggestion
from qnet.fitting.reading.cells.arrow_arrays import Integers, joined, replace_where, select
from qnet.fitting.reading.cells.durations import header_scale, header_unit
from qnet.fitting.reading.cells.text import CellError, plain_names, present
from qnet.fitting.reading.conventions.declaration import Tool
from qnet.fitting.samples import Mask

Column = tuple[int, ...]  # positions from 0: one, or two for a date and a time
HEAD_ROWS = 200
_LINES_SHOWN = 5


@dataclass(frozen=True)
class Batch:
    """Some rows of a table. Cells are trimmed text, never null."""

    cells: dict[int, pa.Array]
    rows: Integers  # among the table's data rows, from 0
    lines: Integers  # where each row starts in the file, from 1
    place: str | None = None  # the file, in a table of several

    def text(self, column: Column) -> pa.Array:
        """Return a column's cells. Two columns are joined by a space, and are blank where either is."""
        parts = [self.cells[position] for position in column]
        if len(parts) == 1:
            return parts[0]
        return replace_where(joined(parts, " "), ~(present(parts[0]) & present(parts[1])), "")

    def labels(self, column: Column) -> pa.Array:
        """Return a column of names, without the differences that nobody can see."""
        return plain_names(self.text(column))

    def select(self, keep: Mask) -> "Batch":
        """Return the rows at which `keep` is true."""
        if keep.all():
            return self
        cells = {position: select(text, keep) for position, text in self.cells.items()}
        return Batch(cells, self.rows[keep], self.lines[keep], self.place)


@dataclass
class Tally:
    """A count of the rows that something happened to, with the lines of the first few."""

    count: int = 0
    lines: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, lines: Integers) -> "Tally":
        return cls(len(lines), lines[:_LINES_SHOWN].tolist())

    def add(self, lines: Sequence[int] | Integers) -> None:
        self.count += len(lines)
        self.lines += map(int, lines[: _LINES_SHOWN - len(self.lines)])

    def __str__(self) -> str:
        plural = "" if self.count == 1 else "s"
        more = ", ..." if self.count > len(self.lines) else ""
        return f"{self.count:,} row{plural} (line{plural} {listing(self.lines)}{more})"


class Table(ABC):
    """A source of rows. A new file format is a subclass that sets the names and yields batches."""

    place: str  # the file, as messages name it
    names: tuple[str, ...]  # empty strings where the file names none
    units: tuple[str | None, ...] = ()  # of each column, where the file states them apart from the names
    decimal: str | None = None  # the decimal mark that the file as a whole suggests, "?" if it raises a doubt
    guessed_encoding: str | None = None
    files: tuple[Path, ...] = ()
    format: str = "delimited text"  # as the output names it
    tool: Tool | None = None
    is_prose: bool = False  # whether its lines read as sentences, so that it is probably a text log
    notes: tuple[Notice, ...] = ()  # warnings of choices made on opening
    request_time_doubts: tuple[Notice, ...] = ()  # for each access log in which several fields could be that time
    # The last full pass sets these three.
    skipped: int = 0  # the rows that it left out
    odd_rows: tuple[Notice, ...] = ()  # warnings of titles, comments, closing totals, and short or unmatched lines
    possible_totals: tuple[Notice, ...] = ()  # warnings of rows that it kept, though they are labelled as totals

    @abstractmethod
    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """Yield all the rows in batches, reading only the columns at these positions."""

    def share_read(self) -> float:
        """Return how far the latest pass has come, from 0 to 1."""
        return 0.0

    def heads(self) -> dict[Column, list[str]]:
        """Return the first cells of each column, from which to guess what it holds. Empty if there are no rows."""
        batch = next(self.batches(range(len(self.names))), None)
        if batch is None:
            return {}
        return {(position,): cells[:HEAD_ROWS].to_pylist() for position, cells in batch.cells.items()}

    def texts(self, *columns: Column) -> Iterator[pa.Array]:
        """Yield all the cells of these columns in batches, for a converter that must look ahead."""
        for batch in self.batches([position for column in columns for position in column]):
            yield from map(batch.text, columns)

    def find(self, wanted: str | int) -> Column:
        """Return the column with this name or this number from 1, or two joined by `+`.

        Case and stray spaces are ignored. Raises InputError if there is none.
        """
        text = str(wanted)
        if (position := self._position(wanted)) is not None:
            return (position,)
        for plus in re.finditer(r"\+", text):
            date, time = self._position(text[: plus.start()]), self._position(text[plus.end() :])
            if date is not None and time is not None:
                return (date, time)
        if not any(self.names) or text.strip().lstrip("-").isdecimal():
            why = "" if any(self.names) else "No header was found. "
            remedy = f"{why}Give a number from 1 to {len(self.names)}."
        else:
            unknown = next((part for part in text.split("+") if self._position(part) is None), text)
            remedy = suggestion(unknown, filter(None, self.names))
        raise InputError(f"{self.place}: there is no column {quote(wanted)}. {remedy}")

    def name(self, column: Column) -> str:
        """Return what a user would type for the column: its name, or else its number."""
        return "+".join(self.names[position] or str(position + 1) for position in column)

    def unit(self, column: Column) -> str | None:
        """Return the unit of time that the file gives the column, or None."""
        return (self.units[column[0]] if self.units else None) or header_unit(self.name(column))

    def scale(self, column: Column) -> float:
        """Return how many of the column's unit a bare 1 stands for: 10 for `took (10 ms)`, and usually 1."""
        found = header_scale(self.name(column))
        return found[0] if found else 1.0

    def label(self, column: Column) -> str:
        """Return the column as messages name it."""
        return f"column {quote(self.name(column)) if self.names[column[0]] else self.name(column)}"

    @contextmanager
    def locating(self, batch: Batch, column: Column) -> Iterator[None]:
        """Give a converter's complaint about a cell its file, line and column."""
        try:
            yield
        except CellError as error:
            value = quote(batch.text(column)[error.index].as_py())
            place = f"{batch.place or self.place}, line {batch.lines[error.index]}, {self.label(column)}"
            raise InputError(f"{place}: {value} {error}") from None

    def _position(self, wanted: str | int) -> int | None:
        """Return the position of the one column with this name or number, or None. An exact name wins."""
        text = str(wanted).strip()
        if isinstance(wanted, str) and text:
            found = [position for position, name in enumerate(self.names) if name == text]
            found = found or [position for position, name in enumerate(self.names) if fold(name) == fold(text)]
            if len(found) > 1:
                numbers = listing(position + 1 for position in found)
                raise InputError(f"{self.place}: columns {numbers} are all called {quote(text)}. Give its number.")
            if found:
                return found[0]
        return int(text) - 1 if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(self.names) else None


def fold(name: str) -> str:
    """Return a name without the differences that people do not see or mean: case, underscores and extra spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def squeezed(name: str) -> str:
    """Return a name folded and without spaces, so that `timeStamp` and `time_stamp` are one."""
    return fold(name).replace(" ", "")
