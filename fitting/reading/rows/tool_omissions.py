"""Leaving out the rows that a tool's declaration says do not count."""

from collections.abc import Iterable

from qnet.fitting.reading.conventions.declaration import Omission
from qnet.fitting.reading.table import Batch, Table, Tally, fold
from qnet.fitting.samples import Mask


class Omitter:
    """One omission during one pass over a table."""

    def __init__(self, table: Table, omission: Omission) -> None:
        self.column = tuple(table.find(name)[0] for name in omission.columns)
        self.reason, self.tally, self._test = omission.reason, Tally(), omission.finder()
        self._has_others = False

    def __call__(self, batch: Batch) -> Mask:
        """Which rows count. If the first batch has no others, these are all that the tool was asked to save."""
        omitted = self._test(*(batch.cells[position] for position in self.column))
        self._has_others |= not omitted.all()
        omitted = omitted & self._has_others
        self.tally.add(batch.lines[omitted])
        return ~omitted


def omitters(table: Table, picked_by: Iterable[str | int | None], of_lengths: bool) -> list[Omitter]:
    """Those that apply, given the columns by which the user picks or groups rows."""
    names, picked = set(map(fold, table.names)), {table.find(name) for name in picked_by if name is not None}
    return [
        Omitter(table, omission)
        for omission in (table.tool.omissions if table.tool else ())
        if names >= set(map(fold, omission.columns)) and (of_lengths or not omission.of_lengths)
        if table.find(omission.columns[0]) not in picked
    ]
