"""Define the base classes of the formats that Python parses one record at a time."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from qnet.common.errors import InputError, Notice
from qnet.fitting.reading.cells.arrow_arrays import text_array
from qnet.fitting.reading.cells.text import SPACES
from qnet.fitting.reading.conventions.declaration import Record
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.delimited_layout import MOST_COLUMNS
from qnet.fitting.reading.table import Batch, Column, Table, Tally

_BATCH_ROWS = 20_000
_SAMPLE_RECORDS = 1000


class RecordTable(Table):
    """A table made of records of named cells. A name that a record lacks is blank."""

    misfit = ""  # why a line that gives no record is skipped

    def __init__(self, source: Source) -> None:
        self._source = source
        self.place = source.place

    @abstractmethod
    def _records(self) -> Iterator[tuple[int, Record | None]]:
        """Yield each record with its line number first. The record is None for a line that gives none."""

    def share_read(self) -> float:
        return self._source.share_read

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        columns: dict[int, list[str]] = {position: [] for position in positions}
        targets = [(self.names[position], cells) for position, cells in columns.items()]
        lines: list[int] = []
        row = 0
        misfits = Tally()

        def flushed() -> Batch:
            """Return the rows gathered so far as a batch, and forget them."""
            arrays = {position: text_array(cells) for position, cells in columns.items()}
            batch = Batch(arrays, np.arange(row - len(lines), row), np.array(lines, np.int64))
            lines.clear()
            for cells in columns.values():
                cells.clear()
            return batch

        for line, record in self._records():
            if record is None:
                misfits.add([line])
                continue
            for name, cells in targets:
                cells.append((record.get(name) or "").strip(SPACES))
            lines.append(line)
            row += 1
            if len(lines) == _BATCH_ROWS:
                yield flushed()
        if lines:
            yield flushed()
        self.skipped = misfits.count
        self.guessed_encoding = self._source.guessed_encoding
        notice = Notice("unmatched-lines", f"{self.place}: skipped {misfits} {self.misfit}.")
        self.odd_rows = (notice,) if misfits.count else ()

    def _lines(self) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of each line that holds something."""
        number = 0
        for block in self._source.blocks():
            for line in block.decode().split("\n")[:-1]:
                number += 1
                if text := line.rstrip():
                    yield number, text


class KeyedTable(RecordTable):
    """A table whose columns are the keys of its first records.

    A key that first comes later is looked for when it is asked for.
    """

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.decimal = "."
        self.names = ()
        self._learn_names(_SAMPLE_RECORDS)

    def find(self, wanted: str | int) -> Column:
        try:
            return super().find(wanted)
        except InputError:
            self._learn_names(None)
            return super().find(wanted)

    def _learn_names(self, records: int | None) -> None:
        """Add the keys of this many records, or of all, to the names of the columns."""
        names = dict.fromkeys(self.names)
        for line, record in islice(self._records(), records):
            names.update(dict.fromkeys(record or ()))
            if len(names) > MOST_COLUMNS:
                raise InputError(
                    f"{self.place}, line {line}: the file has more than {MOST_COLUMNS:,} different keys. Give "
                    "records that share theirs."
                )
        self.names = tuple(names)
        if self.units:
            self.units += (None,) * (len(names) - len(self.units))
