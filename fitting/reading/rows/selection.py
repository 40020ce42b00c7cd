"""Make one pass over the rows that the user asked for, and keep an account of those left out."""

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
from qnet.fitting.samples import FileAccount, Mask, Samples, TraceOptions

Progress = Callable[[float, str], object]  # the share done, from 0 to 1, and a few words


class Selection:
    """The rows of a table that pass the user's conditions and window, and that the table's tool does not omit."""

    def __init__(self, table: Table, options: TraceOptions, by: str | int | None = None) -> None:
        self.table, self.options = table, options
        self.window = Window(table, options) if describe_window(options) else None
        self._filters = [Filter(text, table, options) for text in options.where]
        picked_by = [name for name, comparison, _ in map(split_condition, options.where) if comparison == "="]
        self._omitters = omitters(table, [*picked_by, by], of_lengths=options.column is not None)
        self._blanks: dict[str, Tally] = defaultdict(Tally)  # by file
        self._notices: list[Notice] = []  # every warning of this pass, in order
        self._of_blanks: list[Notice] = []
        self._of_column: list[Notice] = []
        self._depends_on_all_rows = False
        self._kept = 0

    @property
    def skipped(self) -> int:
        """The number of rows that were left out as blank, as omitted by the tool, or as no data."""
        undated = self.window.undated.count if self.window else 0
        tallies = [*self._blanks.values(), *(omitter.tally for omitter in self._omitters)]
        return self.table.skipped + undated + sum(tally.count for tally in tallies)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings from opening the table and from reading it so far, each once."""
        return self.all_warnings(with_possible_totals=True)

    def all_warnings(self, with_possible_totals: bool) -> tuple[Notice, ...]:
        """Return the warnings so far, with or without those about kept rows that are labelled as totals."""
        table = self.table
        totals = table.possible_totals if with_possible_totals else ()
        return tuple(
            dict.fromkeys((*table.request_time_doubts, *table.notes, *table.odd_rows, *totals, *self._notices))
        )

    def file_account(self) -> FileAccount | None:
        """Return what this pass found, or None if it might have gone otherwise with more files in the table."""
        table = self.table
        if self._depends_on_all_rows or table.notes or table.request_time_doubts or table.possible_totals:
            return None
        return FileAccount(table.odd_rows, tuple(self._of_blanks), tuple(self._of_column))

    def warn(self, code: str, message: str) -> None:
        """Add a warning about the table as a whole."""
        self._depends_on_all_rows = True
        self._notices.append(Notice(code, f"{self.table.place}: {message}"))

    def warn_of_column(self, code: str, message: str) -> None:
        """Add a warning that follows from a column's name or unit, whichever rows are read."""
        self._of_column.append(Notice(code, message))
        self._notices.append(Notice(code, f"{self.table.place}: {message}"))

    def described(self, samples: Samples, *more: str) -> Samples:
        """Return the samples marked with their files, their window and their conditions, including any `more`."""
        table = self.table
        conditions = " and ".join((*self.options.where, *more))
        files = listing((path.name for path in table.files), 3) or table.place
        narrowed = f" where {conditions}" if conditions else ""
        narrowed += describe_window(self.options)
        description = f"{samples.description} of {files}{narrowed}"
        return replace(samples, description=description, files=table.files, format=table.format)

    def batches(
        self, columns: Sequence[Column], also: Column = (), progress: Progress | None = None
    ) -> Iterator[Batch]:
        """Yield the selected rows, with the `columns` of samples and one more that is `also` wanted.

        The caller gives each batch to `keep`. At the end this warns of the rows left out, or raises if none was kept.
        """
        tests: list[Omitter | Filter | Window] = [*self._omitters, *self._filters]
        if self.window:
            tests.append(self.window)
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
        """Return the values that are not blank, and their rows. The blank ones are counted."""
        rows = batch.rows
        if not filled.all():
            self._blanks[batch.place or self.table.place].add(batch.lines[~filled])
            values, rows = values[filled], rows[filled]
        self._kept += len(rows)
        return values, rows

    def _report(self, has_rows: bool, labels: str) -> None:
        """Warn of the rows that a finished pass left out, or raise InputError if it kept none."""
        absences = [condition.absence() for condition in self._filters if not condition.found_value]
        if not self._kept:
            raise InputError(f"{self.table.place}: {self._why_empty(has_rows, labels, absences)}")
        for place, tally in self._blanks.items():
            notice = Notice("blank-cells", f"{place}: skipped {tally} with a blank in {labels}.")
            self._of_blanks.append(notice)
            self._notices.append(notice)
        for omitter in self._omitters:
            if omitter.tally.count:
                self.warn("omitted-rows", f"skipped {omitter.tally} {omitter.reason}.")
        for absence in absences:
            self.warn("idle-filter", f"a condition leaves nothing out. {absence}")
        if self.window:
            for code, message in self.window.notices():
                self.warn(code, message)
        self.check_names(self.options.where)

    def check_names(self, names: Iterable[str]) -> None:
        """Warn that the encoding was guessed, if a name that is used has letters beyond ASCII."""
        if self.table.guessed_encoding and not "".join(names).isascii():
            self.warn("encoding", f"read as {self.table.guessed_encoding}. If names look wrong, set `encoding`.")

    def _why_empty(self, has_rows: bool, labels: str, absences: list[str]) -> str:
        """Return why no row was kept, and what to do about it."""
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
