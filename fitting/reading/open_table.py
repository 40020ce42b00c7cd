"""Open files as a `Table`. This is the one place that picks a reader for a file."""

import glob
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from qnet.common.errors import InputError, Notice, listing, quote
from qnet.common.files import FilePath
from qnet.fitting.reading.conventions.defaults import read_by_tool, with_tool
from qnet.fitting.reading.files.joined_table import JoinedTable
from qnet.fitting.reading.files.source import STANDARD_INPUT, Source
from qnet.fitting.reading.formats.delimited import PATTERN_HINT, DelimitedTable
from qnet.fitting.reading.formats.jmeter_xml import JmeterXmlTable
from qnet.fitting.reading.formats.json_records import JSON_START, JsonTable, is_json_lines
from qnet.fitting.reading.formats.ruled import unrule
from qnet.fitting.reading.formats.spans import SpanTable, span_format
from qnet.fitting.reading.formats.text_logs import AccessLogTable, PatternTable, is_access_log
from qnet.fitting.reading.formats.xes import XesTable, is_xes
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import TraceOptions

_HEAD_LINES = 50  # from which the format is told
_LONGEST_SEEN = 2000  # the characters of each line that a tool's test gets

Sources = FilePath | Sequence[FilePath]  # each a file, a glob, or "-" for standard input


def open_table(path: Sources, options: TraceOptions, columns: Iterable[str | int | None] = ()) -> Table:
    """Open files as one table of text. Naming the `columns` to be used helps to tell a header from a title."""
    given = [str(column).strip() for column in columns if column is not None]
    wanted = {part for name in given for part in (name, *name.split("+")) if part}
    paths = expanded(path)
    sources = [Source(name, options.encoding) for name in paths]
    filled = [source for source in sources if source.signature()] or sources[:1]  # a log just rotated is empty
    tables = [with_tool(_open_one(source, options, wanted)) for source in filled]
    table = tables[0] if len(tables) == 1 else JoinedTable(tables)
    if empty := [source.place for source in sources if source not in filled]:
        table.notes += (Notice("empty-files", f"{listing(empty)}: passed over as empty."),)
    table.files = tuple(Path(name) for name in paths if name != STANDARD_INPUT)
    return table


@contextmanager
def suggesting_pattern(table: Table) -> Iterator[None]:
    """Add a hint about `pattern` to any InputError raised within, if the table looks like a text log."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} {PATTERN_HINT}" if table.is_prose else str(error)) from None


def source_name(source: Sources) -> str:
    """Return the files as a message names them before they are opened."""
    return str(source) if isinstance(source, str | os.PathLike) else listing(source, 2)


def _open_one(source: Source, options: TraceOptions, wanted: Collection[str]) -> Table:
    """Open one file with the reader for its format, which is told from the content and never from the file's name."""
    signature = source.signature()
    if signature == b"PK\x03\x04":
        from qnet.fitting.reading.formats.workbook import open_workbook

        return open_workbook(source, options, wanted)
    if options.sheet is not None:
        raise InputError(f"{source.place}: this is not an xlsx workbook, so it has no sheets. Drop `sheet`.")
    if signature == b"PAR1":
        from qnet.fitting.reading.formats.parquet import ParquetTable

        return ParquetTable(source)
    if options.pattern is not None:
        return PatternTable(source, options.pattern)
    head = source.head()
    lines = [text for line in re.split(r"[\r\n]+", head, maxsplit=_HEAD_LINES)[:_HEAD_LINES] if (text := line.strip())]
    if format_name := span_format(head):
        return SpanTable(source, format_name)
    if (by_line := is_json_lines(lines)) or JSON_START.match(head):
        return JsonTable(source, by_line)
    if head.lstrip().startswith("<") and "<testResults" in head:
        return JmeterXmlTable(source)
    if is_xes(head):
        return XesTable(source)
    if options.separator is None:
        if is_access_log(lines):
            return AccessLogTable(source)
        shortened = [text for line in head.splitlines() if (text := line.strip()[:_LONGEST_SEEN])]
        if table := read_by_tool(source, shortened):
            return table
        if unrule(source, head):
            options = replace(options, separator="tab")
    return DelimitedTable(source, options, wanted)


def expanded(source: Sources) -> list[FilePath]:
    """Expand any globs, and return each file once. A glob's files come in natural order, log.2 before log.10."""
    paths: dict[str, FilePath] = {}
    for name in [source] if isinstance(source, str | os.PathLike) else source:
        text = str(name)
        found = [name]
        if "\0" in text:
            raise InputError(f"{quote(text)} holds a null character, so it names no file. Check the name.")
        if re.search(r"[*?]|\[.+\]", text) and not os.path.lexists(text):
            found = [*sorted(filter(os.path.isfile, glob.glob(text, recursive=True)), key=_natural)]  # noqa: PTH207
            if not found:
                raise InputError(f"{text}: there is no such file, and none matches it. Check its name and folder.")
        for path in found:
            paths.setdefault(os.path.realpath(path), path)
    if not paths:
        raise InputError("The list of traces is empty. Name at least one file.")
    return list(paths.values())


def _natural(name: str) -> str:
    """Return a sort key under which the numbers in a name compare by value."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), name)
