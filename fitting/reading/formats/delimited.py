"""Read delimited text as a table. pyarrow parses regular blocks, and the csv module takes those with odd lines."""

import csv
import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.csv

from qnet.common.errors import InputError, Notice
from qnet.fitting.reading.cells.arrow_arrays import Integers, lengths, select, text_array
from qnet.fitting.reading.cells.text import SPACES, trimmed
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.delimited_layout import ALIGNED, COMMENT, LONE, detect_layout, is_rule, split
from qnet.fitting.reading.formats.total_rows import foot_start, totals_within
from qnet.fitting.reading.table import Batch, Table, Tally
from qnet.fitting.samples import TraceOptions

_HEAD_LINES = 1000
_ODDITIES = {
    "title-rows": "passed over {} above the table.",
    "comment-rows": "skipped {} marked as a comment.",
    "summary-row": "skipped {} that sums up the others.",
    "short-rows": "found too few cells in {}, and took the missing ones as blank. Check that the file is whole.",
}

Parsed = tuple[list[pa.Array], Integers, int]  # the columns, each row's line within the block, and the block's lines

_BLOCKS_AHEAD = 3  # how many blocks are parsed on other threads while one is being converted
_SENTENCE = re.compile(r"[A-Za-z]{2}:? [A-Za-z]{2,}[ =:]")
_COMMA_IN_TIME = re.compile(r":\d\d,\d{3}[] ]")  # as log4j and Python's logging write milliseconds
PATTERN_HINT = (
    r"If this is a text log, pick out its columns with a regular expression, as in `pattern='took (?P<took>\S+)'`."
)


class DelimitedTable(Table):
    """A table in CSV, or with any other separator. `wanted` holds the columns that the user named."""

    def __init__(self, source: Source, options: TraceOptions, wanted: Collection[str] = ()) -> None:
        self._source = source
        self.place = source.place
        with closing(source.blocks()) as blocks:
            head = [line.decode().rstrip("\r") for line in next(blocks, b"").split(b"\n", _HEAD_LINES)[:-1]]
        self._layout = detect_layout(head, self.place, options, wanted)
        self.names = self._layout.names
        self.units = self._layout.units
        self.decimal = self._layout.decimal
        self._header = head[self._layout.start - 1].encode() if any(self.names) else None
        rows = head[self._layout.start :][:50]
        by_spaces = self._layout.separator in (" ", LONE)
        has_names = any(self.names) and not any(re.search(r"\d\d", name) for name in self.names)
        sentences = sum(bool(_SENTENCE.search(row)) for row in rows)
        self.is_prose = (by_spaces or not has_names) and 2 * sentences > len(rows)
        is_ragged = by_spaces and len({len(row.split()) for row in rows if row}) > 1
        cuts_a_time = self._layout.separator == "," and all(map(_COMMA_IN_TIME.search, rows[:3]))
        if self.is_prose and (is_ragged or cuts_a_time) and not (wanted or options.separator):
            raise InputError(f"{self.place}: this is no table, nor a log whose format qnet knows. {PATTERN_HINT}")

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        """Yield a batch for each block of the file. At the end, set the warnings about its odd rows."""
        positions = sorted(set(positions))
        oddities: dict[str, Tally] = defaultdict(Tally)
        oddities["title-rows"].add(self._layout.titles)
        labelled_totals = Tally()
        row, line = 0, self._layout.start + 1
        for block, summary, regular in self._parsed_ahead(positions):
            parsed = regular or self._parse_odd(block, positions, line, oddities)
            columns, offsets, line_count = parsed
            if len(offsets):
                rows = np.arange(row, row + len(offsets))
                yield Batch(dict(zip(positions, columns, strict=True)), rows, offsets + line)
            labelled_totals.add([line + offset for offset in totals_within(block)])
            row += len(offsets)
            line += line_count
            oddities["summary-row"].add([line + offset for offset in summary])
        self.skipped = oddities["comment-rows"].count + oddities["summary-row"].count
        self.guessed_encoding = self._source.guessed_encoding
        self.possible_totals = ()
        if labelled_totals.count:
            message = f"kept {labelled_totals} labelled as a total or an average."
            remedy = "If such rows sum up others, filter them out."
            self.possible_totals = (Notice("possible-total", f"{self.place}: {message} {remedy}"),)
        self.odd_rows = tuple(
            Notice(code, f"{self.place}: {_ODDITIES[code].format(tally)}")
            for code, tally in oddities.items()
            if tally.count
        )

    def share_read(self) -> float:
        return self._source.share_read

    def _parsed_ahead(self, positions: list[int]) -> Iterator[tuple[bytes, list[int], Parsed | None]]:
        """Yield each of `_data_blocks` with its columns, or with None if it is not regular.

        pyarrow parses the next blocks on other threads while the caller converts this one.
        """
        pending: deque[tuple[bytes, list[int], Future[Parsed | None]]] = deque()
        with ThreadPoolExecutor(_BLOCKS_AHEAD) as threads:
            for count, (block, summary) in enumerate(self._data_blocks()):
                pending.append((block, summary, threads.submit(self._parse_regular, block, positions)))
                # Many callers want only the first rows.
                if count == 0 or len(pending) > _BLOCKS_AHEAD:
                    block, summary, parsing = pending.popleft()
                    yield block, summary, parsing.result()
            yield from ((block, summary, parsing.result()) for block, summary, parsing in pending)

    def _data_blocks(self) -> Iterator[tuple[bytes, list[int]]]:
        """Yield the blocks below the header.

        Each comes with the lines after it, counted from 0, that sum up the table and were cut off.
        """
        blocks = self._source.blocks()
        block = next(blocks, b"").split(b"\n", self._layout.start)[-1]
        is_whole = True
        for following in blocks:
            if len(following) < 4096:  # keep the file's last lines together
                block += following
            else:
                yield block, []
                block, is_whole = following, False
        if block := block.rstrip(b"\r\n"):
            lines = block.decode().split("\n")
            start = foot_start(lines, self._layout.separator, is_whole)
            foot = [offset for offset, text in enumerate(lines[start:]) if any(split(text, self._layout.separator))]
            if foot:
                yield ("\n".join(lines[:start]).rstrip("\r") + "\n").encode(), foot
            else:
                yield block + b"\n", []

    def _parse_regular(self, block: bytes, positions: list[int]) -> Parsed | None:
        """Parse a block with pyarrow if every line of it is one whole row, and otherwise return None."""
        separator = self._layout.separator
        if separator in ALIGNED or self._has_odd_lines(block):
            return None
        names = [str(position) for position in range(len(self.names))]
        wanted = [names[position] for position in positions]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in block and (table.num_rows != block.count(b"\n") or block.count(b'"') % 2):
            return None
        columns = [trimmed(column.combine_chunks()) for column in table.columns]
        keep = np.logical_or.reduce([lengths(column) > 0 for column in columns]) | (separator == LONE)
        if not keep.all():
            lines, filler = block.split(b"\n"), f'{separator}" \t\r'.encode()
            keep[~keep] = [bool(lines[index].strip(filler)) for index in np.flatnonzero(~keep)]
        return [select(column, keep) for column in columns], np.flatnonzero(keep), table.num_rows

    def _has_odd_lines(self, block: bytes) -> bool:
        """Return whether the block may hold a comment, a rule, the header again, or a quote that pyarrow would miss."""
        if b"#" in block and re.search(rb'(?m)^[ \t"]*#', block):
            return True
        if b'"' in block and b' "' in block:
            return True
        if (b"/" in block and b"// " in block) or b"--" in block[:200] or b"```" in block[-200:]:
            return True
        return bool(self._header and max(self._header) in block and self._header in block)

    def _parse_odd(self, block: bytes, positions: list[int], line: int, oddities: dict[str, Tally]) -> Parsed:
        """Parse a block line by line, and count its comments and short rows in `oddities`. It starts at this `line`."""
        lines = block.decode().split("\n")[:-1]
        width, separator = len(self.names), self._layout.separator
        rows, offsets = [], []
        for offset, cells in self._records(lines, line, oddities):
            is_empty = not any(cells) and separator != LONE
            repeats_header = any(cells) and tuple(cells) == self.names
            if is_empty or repeats_header:
                continue
            if any(cells[width:]):
                raise InputError(
                    f"{self.place}, line {line + offset}: this row has {len(cells)} cells, but the table has {width}. "
                    f"Put quotes round a cell that holds the separator, or set `separator`."
                )
            if len(cells) < width and separator in ALIGNED and self._header:
                cells = _by_position(lines[offset], cells, self._header.decode(), self.names) or cells
            if len(cells) < width:
                if cells and all(self.names[len(cells) :]):
                    oddities["short-rows"].add([line + offset])
                # Between spaces that do not line up, nothing shows which cell is the missing one.
                cells = [""] * width if separator in ALIGNED else cells + [""] * (width - len(cells))
            rows.append([cells[position] for position in positions])
            offsets.append(offset)
        columns = [text_array([cells[index] for cells in rows]) for index in range(len(positions))]
        return columns, np.array(offsets, np.int64), len(lines)

    def _records(self, lines: list[str], line: int, oddities: dict[str, Tally]) -> Iterator[tuple[int, list[str]]]:
        """Yield the index of each row's first line, and its cells. Rules and comments are passed over."""
        separator, end = self._layout.separator, 0
        for index, text in enumerate(lines):
            if index < end or is_rule(text):
                continue
            if self._layout.comments and COMMENT.match(text):
                if separator != LONE and len(split(text, separator)) == len(self.names):
                    oddities["comment-rows"].add([line + index])
            elif separator in ALIGNED or ('"' in text and text.count('"') % 2 == 0):
                yield index, split(text, separator)
            elif '"' not in text:
                yield index, [cell.strip(SPACES) for cell in text.rstrip("\r").split(separator)]
            else:
                rest = (lines[later] + "\n" for later in range(index, len(lines)))
                reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
                try:
                    yield index, [cell.strip(SPACES) for cell in next(reader)]
                except csv.Error:
                    raise InputError(
                        f"{self.place}, line {line + index}: a quote opens here and is not closed. Close or remove it."
                    ) from None
                end = index + reader.line_num


def _by_position(line: str, cells: list[str], header: str, names: Sequence[str]) -> list[str] | None:
    """Return a short row of aligned text with its missing cells blank.

    Returns None unless each cell stands under one name of its own.
    """

    def extents(text: str, parts: Sequence[str]) -> Iterator[range]:
        end = 0
        for part in parts:
            start = text.find(part, end)
            end = start + len(part)
            yield range(start, end) if start >= 0 else range(0)

    row, above = [""] * len(names), list(extents(header, names))
    for cell, own in zip(cells, extents(line, cells), strict=True):
        under = [at for at, name in enumerate(above) if max(name.start, own.start) < min(name.stop, own.stop)]
        if len(under) != 1 or row[under[0]]:
            return None
        row[under[0]] = cell
    return row if "  " in header.strip() else None
