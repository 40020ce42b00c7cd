"""Define `Tool`, which holds what qnet knows of one tool's files.

Each module of `tools/` declares its own, for `fit` and `discover` alike.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from qnet.fitting.reading.cells.arrow_arrays import matches
from qnet.fitting.samples import Mask, TraceOptions

if TYPE_CHECKING:
    from qnet.fitting.reading.table import Table

Record = Mapping[str, str | None]
Lines = Iterator[tuple[int, str]]  # those that hold something, with their numbers
Records = Iterator[tuple[int, Record | None]]  # None for a line that should have given a record, and did not


class Omission(NamedTuple):
    """A kind of row that does not count.

    Such rows stay if the user picks rows by the first of its columns, or if the file has no others.
    """

    columns: tuple[str, ...]
    finder: Callable[[], Callable[..., Mask]]  # makes a test for one pass, which gets a batch of each column
    reason: str  # to follow "skipped 3 rows"
    of_lengths: bool = False  # whether they spoil only a column of lengths, as their instants are blank


def where_matching(column: str, pattern: str, reason: str, of_lengths: bool = False) -> Omission:
    """Return an omission of the rows whose cell in `column` matches the pattern in full."""

    def test(cells: pa.Array) -> Mask:
        return matches(cells, pattern)

    return Omission((column,), lambda: test, reason, of_lengths)


@dataclass(frozen=True)
class Tool:
    """The declaration of one tool's files.

    A tool is recognised by the columns of a table, or else by the first lines of a file that it then reads itself.
    """

    name: str
    has_table: Callable[["Table"], bool] | None = None
    has_lines: Callable[[list[str]], bool] | None = None
    records: Callable[[Lines], Records] | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    whole_numbers: bool = False  # so that 1,234 cannot have decimals
    # The column of each role, or several to try in turn. The instants are arrival, start and end. The lengths are
    # wait, duration (of service) and response (both). A row is a job of its own unless there is a case.
    roles: Mapping[str, str] = field(default_factory=dict)
    omissions: tuple[Omission, ...] = ()
    # For what a declaration cannot say. It gets the column to group by, and returns the options to read with.
    adjust: Callable[["Table", TraceOptions, str | int | None], TraceOptions] | None = None
    lacks: str = "no entry"  # what a file with no record holds
    logs_only_slow: bool = False
    jobs_take_several_servers: bool = False

    def columns(self, table: "Table") -> dict[str, str]:
        """Return the name of this table's column for each role. A role that the table lacks is left out."""
        names = {name.lower() for name in table.names}
        found = {}
        for role, choices in self.roles.items():
            for name in choices.split():
                if name.lower() in names or set(name.split("+")) <= names:
                    found[role] = name
                    break
        return found
