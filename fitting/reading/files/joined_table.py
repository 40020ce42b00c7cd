"""Several files as one table."""

from collections.abc import Iterator, Sequence

from qnet.common.errors import InputError, listing
from qnet.fitting.reading.table import Batch, Column, Table


class JoinedTable(Table):
    """The rows of each table in turn. The first names the columns, and the others may have them in any order."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables, self._current, first = tables, 0, tables[0]
        self.place = listing((table.place for table in tables), 2)
        self.names, self.units, self.is_prose = first.names, first.units, first.is_prose
        self.format, self.tool = first.format, first.tool
        self.notes = tuple(note for table in tables for note in table.notes)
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
        first_row = 0
        for number, table in enumerate(self._tables):
            self._current = number
            own, count = {position: self._position_in(table, position) for position in positions}, 0
            for batch in table.batches(list(own.values())):
                cells = {position: batch.cells[there] for position, there in own.items()}
                yield Batch(cells, batch.rows + first_row, batch.lines, table.place)
                count += len(batch.rows)
            first_row += count
        self.skipped = sum(table.skipped for table in self._tables)
        self.warnings = tuple(notice for table in self._tables for notice in table.warnings)
        self.guessed_encoding = next(filter(None, (table.guessed_encoding for table in self._tables)), None)

    def _position_in(self, table: Table, position: int) -> int:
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
