"""Read an xlsx sheet by writing it out as delimited text, so that titles, headers and totals are found as usual."""

import io
import re
import warnings
import zipfile
from collections.abc import Collection
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import IO, Any

import openpyxl
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, to_excel

from qnet.common.errors import InputError, listing, quote, suggestion
from qnet.fitting.reading.cells.text import is_value
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.delimited import DelimitedTable
from qnet.fitting.reading.formats.delimited_layout import MOST_COLUMNS
from qnet.fitting.reading.table import Table, fold
from qnet.fitting.samples import TraceOptions

MOST_BYTES = 1 << 29  # once unpacked
MOST_GROWTH = 100  # of the unpacked size over the packed one
MOST_CELLS = 50_000_000
_HEAD_ROWS = 200
_LAST_DURATION_YEAR = 1904  # day 0 is in 1900, or on a Mac in 1904
_SMALL = 1 << 24  # bytes; a workbook may unpack to this however much it grows
_MOST_ROWS = 1 << 20  # as in Excel
_BREAKS = re.compile(r'[\t\r\n\0"]')
# openpyxl has no exception of its own for a damaged file. SyntaxError is the base of the XML parsers' errors.
_DAMAGE = (LookupError, ValueError, TypeError, AttributeError, OverflowError, SyntaxError)


def open_workbook(source: Source, options: TraceOptions, wanted: Collection[str]) -> Table:
    """Return the chosen sheet of a workbook as a table. Messages give a row's number as its line."""
    with source.opened() as (stream, _), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which are not read
        _check_size(stream, source.place)
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            rows = _rows(_chosen_sheet(book.worksheets, options.sheet, wanted, source.place), source.place)
        except InputError:
            raise
        except _DAMAGE as error:
            cause = quote(str(error))
            raise InputError(
                f"{source.place}: cannot be read as a workbook ({cause}). Save it again as xlsx."
            ) from None
    tabs = max((row.count("\t") for row in rows), default=0)
    text = "".join(row + "\t" * (tabs - row.count("\t")) + "\n" for row in rows)
    source.replace_with(io.BytesIO(text.encode(errors="replace")), "utf-8")
    table = DelimitedTable(source, replace(options, separator="\t" if tabs else options.separator), wanted)
    table.decimal = table.decimal or "."
    table.format = "xlsx workbook"
    return table


def _check_size(stream: IO[bytes], place: str) -> None:
    """Refuse a workbook that would unpack to too much. zipfile never unpacks more than a member declares, so the
    declared sizes can be trusted.
    """
    with zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        packed = stream.seek(0, io.SEEK_END)
    if size > min(MOST_BYTES, max(_SMALL, MOST_GROWTH * packed)):
        raise InputError(
            f"{place}: the workbook unpacks to {size >> 20:,} MiB, past the limit of {MOST_BYTES >> 20} MiB or "
            f"{MOST_GROWTH} times its size. Export the sheet as CSV."
        )


def _chosen_sheet(sheets: list[Any], name: str | int | None, wanted: Collection[str], place: str) -> Any:
    """Return the sheet that was named, else the only one with a `wanted` column, else the only one with values."""
    if name is not None:
        named = [sheet for sheet in sheets if fold(sheet.title) == fold(str(name))]
        named += [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(name)]
        if not named:
            remedy = suggestion(name, [sheet.title for sheet in sheets])
            raise InputError(f"{place}: there is no sheet {quote(name)}. {remedy}")
        return named[0]
    heads = {sheet: _first_cells(sheet) for sheet in sheets if sheet.sheet_state == "visible"}
    with_values = [sheet for sheet, cells in heads.items() if any(map(is_value, cells))]
    columns = {fold(column) for column in wanted if not column.isdecimal()}
    with_columns = [sheet for sheet in with_values if not columns.isdisjoint(map(fold, heads[sheet]))]
    found = with_columns or with_values or sheets[:1]
    if len(found) > 1:
        choices = listing(quote(sheet.title) for sheet in found)
        raise InputError(f"{place}: several sheets hold data. Give `sheet` one of: {choices}.")
    return found[0]


def _first_cells(sheet: Any) -> list[str]:
    sheet.reset_dimensions()
    rows = islice(sheet.iter_rows(values_only=True), _HEAD_ROWS)
    return [_as_text(cell) for row in rows for cell in row if cell is not None]


def _rows(sheet: Any, place: str) -> list[str]:
    """Return each row of the sheet as a line with tabs between its cells."""
    sheet.reset_dimensions()  # some programs declare them wrongly
    rows: list[str] = []
    width = 0
    for cells in sheet.iter_rows(values_only=True):
        rows.append("\t".join(map(_as_text, cells)).rstrip("\t"))
        width = max(width, len(cells))
        if len(rows) > _MOST_ROWS or width > MOST_COLUMNS or width * len(rows) > MOST_CELLS:
            raise InputError(
                f"{place}: the sheet is past the limit of {MOST_COLUMNS:,} columns or {MOST_CELLS:,} cells. Export "
                "the table as CSV."
            )
    return rows


def _as_text(value: object) -> str:
    """Return a cell's value as the text that a CSV file would hold."""
    if value is None:
        return ""
    if isinstance(value, datetime) and value.year <= _LAST_DURATION_YEAR:
        # A cell shown as h:mm:ss holds a number of days, which from 1 on openpyxl takes for a date.
        epoch = MAC_EPOCH if value.year == 1904 else WINDOWS_EPOCH
        value = timedelta(milliseconds=round(86_400_000 * to_excel(value, epoch)))
    if isinstance(value, timedelta):
        minutes, rest = divmod(abs(value), timedelta(minutes=1))
        sign = "-" if value < timedelta() else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")  # a date alone can be joined to a time
    if isinstance(value, str) and _BREAKS.search(value):
        return '"' + " ".join(value.replace("\0", "").split()).replace('"', '""') + '"'
    return str(value).lower() if isinstance(value, bool) else str(value)
