"""One pass over the rows that the user asked for, and an account of those left out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from qnet.common.errors import InputError, Notice, listing, quote
from qnet.fitting.reading.cells.arrow_arrays import Integers
from qnet.fitting.reading.rows.conditions import Filter, split_condition
from qnet.fitting.reading.rows.time_window import Window, describe_window
from qnet.fitting.reading.rows.tool_omissions import Omitter, omitters
from qnet.fitting.reading.table import Batch, Column, Table, Tally
from qnet.fitting.samples import Mask, Samples, TraceOptions

Progress = Callable[[float, str], object]  # the share done, from 0 to 1, and a few words


class Selection:
    def __init__(self, table: Table, options: TraceOptions, by: str | int | None = None) -> None:
        self.table, self.options = table, options
        self.window = Window(table, options) if describe_window(options) else None
        self._filters = [Filter(text, table, options) for text in options.where]
        picked_by = [name for name, comparison, _ in map(split_condition, options.where) if comparison == "="]
        self._omitters = omitters(table, [*picked_by, by], of_lengths=options.column is not None)
        self._blanks: dict[str, Tally] = defaultdict(Tally)  # by file
        self._notices: list[Notice] = []
        self._kept = 0

    @property
    def skipped(self) -> int:
        undated = self.window.undated.count if self.window else 0
        tallies = [*self._blanks.values(), *(omitter.tally for omitter in self._omitters)]
        return self.table.skipped + undated + sum(tally.count for tally in tallies)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return tuple(dict.fromkeys((*self.table.notes, *self.table.warnings, *self._notices)))

    def warn(self, code: str, message: str, place: str | None = None) -> None:
        self._notices.append(Notice(code, f"{place or self.table.place}: {message}"))

    def described(self, samples: Samples, *more: str) -> Samples:
        """The samples, marked with their files, the conditions that they meet and the window."""
        table, conditions = self.table, " and ".join((*self.options.where, *more))
        files = listing((path.name for path in table.files), 3) or table.place
        narrowed = f" where {conditions}" * bool(conditions) + describe_window(self.options)
        description = f"{samples.description} of {files}{narrowed}"
        return replace(samples, description=description, files=table.files, format=table.format)

    def batches(
        self, columns: Sequence[Column], also: Column = (), progress: Progress | None = None
    ) -> Iterator[Batch]:
        """The rows that pass the filters, each batch to be given to `keep`. At the end, reports on the others."""
        tests: list[Omitter | Filter | Window] = [
            *self._omitters,
            *self._filters,
            *([self.window] if self.window else []),
        ]
        needed = [*columns, also, *(test.column for test in tests)]
        count = 0
        for batch in self.table.batches([position for column in needed for position in column]):
            if progress and count:
                progress(self.table.share_read(), f"{count:,} rows")
            count += len(batch.rows)
            for test in tests:
                batch = batch.select(test(batch))
            yield batch
        self._report(count > 0, " or ".join(map(self.table.label, columns)))

    def keep(self, batch: Batch, values: NDArray[Any], filled: Mask) -> tuple[NDArray[Any], Integers]:
        """The values that are not blank, and their rows."""
        rows = batch.rows
        if not filled.all():
            self._blanks[batch.place or self.table.place].add(batch.lines[~filled])
            values, rows = values[filled], rows[filled]
        self._kept += len(rows)
        return values, rows

    def _report(self, has_rows: bool, labels: str) -> None:
        absences = [condition.absence() for condition in self._filters if not condition.found_value]
        if not self._kept:
            raise InputError(f"{self.table.place}: {self._why_empty(has_rows, labels, absences)}")
        for place, tally in self._blanks.items():
            self.warn("blank-cells", f"skipped {tally} with a blank in {labels}.", place)
        for omitter in self._omitters:
            if omitter.tally.count:
                self.warn("omitted-rows", f"skipped {omitter.tally} {omitter.reason}.")
        for absence in absences:
            self.warn("idle-filter", f"a condition leaves nothing out. {absence}")
        for code, message in self.window.notices() if self.window else ():
            self.warn(code, message)
        self.check_names(self.options.where)

    def check_names(self, names: Iterable[str]) -> None:
        """A guessed code page matters once a name that is used has letters beyond ASCII."""
        if self.table.guessed_encoding and not "".join(names).isascii():
            self.warn("encoding", f"read as {self.table.guessed_encoding}. If names look wrong, set `encoding`.")

    def _why_empty(self, has_rows: bool, labels: str, absences: list[str]) -> str:
        if not has_rows:
            return "the trace is empty: there are no rows below the header. Give one with a sample a row."
        if self._blanks:
            return f"the trace is empty: {labels} is blank in every row. Choose another column."
        if self.window and self.window.first_cell:
            first = quote(self.window.first_cell)
            return f"there is no row{describe_window(self.options)}. The first time is {first}. Widen the window."
        return " ".join(
            [f"no row meets {quote(' and '.join(self.options.where))}.", *absences[:1], "Change the condition."]
        )
