"""The one place that picks a reader for a file."""

from collections.abc import Iterable

from fitting.files import FilePath
from fitting.reading.delimited import DelimitedTable
from fitting.reading.sources import Source
from fitting.reading.table import Table
from fitting.samples import TraceOptions


def open_table(path: FilePath, options: TraceOptions, columns: Iterable[str | int | None] = ()) -> Table:
    """A file as columns of text. Naming the `columns` to be used helps to tell a header from a title."""
    given = [str(column).strip() for column in columns if column is not None]
    wanted = {part for name in given for part in (name, *name.split("+")) if part}
    return DelimitedTable(Source(path, options.encoding), options, wanted)
