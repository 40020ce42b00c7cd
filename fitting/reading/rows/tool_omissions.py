"""Leave out the rows that a tool's declaration says do not count."""

from collections.abc import Iterable

from qnet.fitting.reading.conventions.declaration import Omission
from qnet.fitting.reading.table import Batch, Table, Tally, fold
from qnet.fitting.samples import Mask


class Omitter:
    """A test that applies one omission during one pass over a table, and counts the rows that it drops."""

    def __init__(self, table: Table, omission: Omission) -> None:
        self.column = tuple(table.find(name)[0] for name in omission.columns)
        self.reason = omission.reason
        self.tally = Tally()
        self._test = omission.finder()
        self._has_others = False

    def __call__(self, batch: Batch) -> Mask:
        """Return which rows count.

        Until a row of another kind is seen, none is dropped, since the tool may have been asked to save only these.
        """
        omitted = self._test(*(batch.cells[position] for position in self.column))
        self._has_others |= not omitted.all()
        omitted = omitted & self._has_others
        self.tally.add(batch.lines[omitted])
        return ~omitted


def omitters(table: Table, picked_by: Iterable[str | int | None], of_lengths: bool) -> list[Omitter]:
    """Return a test for each omission of the table's tool that applies.

    `picked_by` holds the columns by which the user picks or groups rows. `of_lengths` says that durations are read.
    """
    names = set(map(fold, table.names))
    picked = {table.find(name) for name in picked_by if name is not None}
    found = []
    for omission in table.tool.omissions if table.tool else ():
        has_columns = names >= set(map(fold, omission.columns))
        matters = of_lengths or not omission.of_lengths
        if has_columns and matters and table.find(omission.columns[0]) not in picked:
            found.append(Omitter(table, omission))
    return found
