"""Read several files as one table."""

from collections.abc import Iterator, Sequence

from qnet.common.errors import InputError, listing
from qnet.fitting.reading.table import Batch, Column, Table


class JoinedTable(Table):
    """A table of the rows of several tables in turn.

    The first names the columns, and the others may have them in any order.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = tables
        self._current = 0  # the table being read
        first = tables[0]
        self.place = listing((table.place for table in tables), 2)
        self.names = first.names
        self.units = first.units
        self.is_prose = first.is_prose
        self.format = first.format
        self.tool = first.tool
        self.notes = tuple(note for table in tables for note in table.notes)
        self.request_time_doubts = tuple(doubt for table in tables for doubt in table.request_time_doubts)
        marks = {table.decimal: table.place for table in tables}
        if "." in marks and "," in marks:
            raise InputError(f"{marks[',']} has decimal commas, but {marks['.']} has points. Save them alike.")
        self.decimal = next((mark for mark in ".,?" if mark in marks), None)

    def find(self, wanted: str | int) -> Column:
        column = self._tables[0].find(wanted)
        self.names = self._tables[0].names  # the search may have found more
        return column

    def share_read(self) -> float:
        return (self._current + self._tables[self._current].share_read()) / len(self._tables)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """Yield each table's batches in turn, with the rows numbered through all of them."""
        first_row = 0
        for number, table in enumerate(self._tables):
            self._current = number
            own = {position: self._position_in(table, position) for position in positions}
            count = 0
            for batch in table.batches(list(own.values())):
                cells = {position: batch.cells[there] for position, there in own.items()}
                yield Batch(cells, batch.rows + first_row, batch.lines, table.place)
                count += len(batch.rows)
            first_row += count
        self.skipped = sum(table.skipped for table in self._tables)
        self.odd_rows = tuple(notice for table in self._tables for notice in table.odd_rows)
        self.possible_totals = tuple(notice for table in self._tables for notice in table.possible_totals)
        self.guessed_encoding = next(filter(None, (table.guessed_encoding for table in self._tables)), None)

    def _position_in(self, table: Table, position: int) -> int:
        """Return where `table` has the column that the first table has at `position`. Their units must agree."""
        first = self._tables[0]
        if table.names == first.names:
            there = position
        elif first.names[position] and any(table.names):
            there = table.find(first.names[position])[0]
        elif len(table.names) == len(first.names):  # as when a file is split, and only one part has the header
            return position
        else:
            raise InputError(f"{table.place}: its columns are not those of {first.place}. Give files that are alike.")
        if table.unit((there,)) != first.unit((position,)):
            raise InputError(
                f"{table.place}: {table.label((there,))} is not in the same unit as in {first.place}. Read them apart."
            )
        return there
