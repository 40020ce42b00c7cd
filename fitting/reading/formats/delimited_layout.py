"""Detect the layout of delimited text from its first lines: its separator, its header, and where its data begin."""

import csv
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from qnet.common.errors import InputError, quote
from qnet.common.units import SPELLINGS
from qnet.fitting.reading.cells.arrow_arrays import text_array
from qnet.fitting.reading.cells.numbers import evident_decimal
from qnet.fitting.reading.cells.text import SPACES, is_value, shape
from qnet.fitting.reading.table import fold
from qnet.fitting.samples import TraceOptions

LONE = "\x1f"  # the separator of a file with one column: a character that is not in it
ALIGNED = {"  ": re.compile(r"\s{2,}|\t"), " ": re.compile(r"[ \t]+")}
COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|//\s)')
MOST_COLUMNS = 10_000
_SEPARATORS = ("\t", ";", "|", ",", *ALIGNED)  # in order of preference
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_RULE = re.compile(r"[-=+|:\s]*[-=]{3}[-=+|:\s]*")
_SPOILT_VALUE = re.compile(r"#[A-Z/0]+[!?]|(?:\S+ |[~<>≈$])?\d+[.,]\d+(?: \S+|[*?])?")  # #DIV/0!, about 7.5
_SAMPLE_LINES = 150
_MOST_LINES_SHARE = 0.9  # "nearly all lines", which leaves room for a few notes or spoilt rows
_SPACES_HANDICAP = 0.1  # taken from their score, since spaces occur in any text

CellsByLine = dict[int, list[str]]  # by line, from 0


@dataclass(frozen=True)
class Layout:
    """The way that a file of delimited text is laid out."""

    separator: str
    names: tuple[str, ...]
    units: tuple[str | None, ...]  # from a row of units below the header, if there is one
    start: int  # how many lines stand above the data
    titles: tuple[int, ...]  # the lines among them that are neither header, comment nor empty
    comments: bool  # whether a line that starts with # is a comment
    decimal: str | None


def split(line: str, separator: str) -> list[str]:
    """Split one line into trimmed cells."""
    line = line.rstrip("\r\n")
    if separator in ALIGNED:
        line = line.strip(SPACES)
        if '"' not in line or separator != " ":
            return [cell.strip('"') for cell in ALIGNED[separator].split(line)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell past the csv module's limit
        cells = line.split(separator)
    return [cell.strip(SPACES) for cell in cells]


def is_rule(line: str) -> bool:
    """Return whether this is a line of dashes, as drawn under a header, or a code fence."""
    if line.startswith("```"):
        return True
    return line.startswith(("--", "==", "+-", "|-", "| -", " --")) and _RULE.fullmatch(line[:2000]) is not None


def detect_layout(head: list[str], place: str, options: TraceOptions, wanted: Collection[str] = ()) -> Layout:
    """Detect the layout from a file's first lines.

    `wanted` holds the columns that the user named, which help to tell the header from a title.
    """
    lines = _records(head)
    separator = _given_separator(options.separator, place)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', lines[min(lines)], re.IGNORECASE)):
        separator = separator or declared[1]
        del lines[min(lines)]
    marked = {number for number, line in lines.items() if COMMENT.match(line)}
    # Ticket numbers such as #1041 are data when the file ends in a run of them.
    comments = not (marked and all(re.match(r'\s*"?#\w', line) for line in list(lines.values())[-3:]))
    body = {number: line for number, line in lines.items() if not (comments and number in marked)}
    body = dict(list(body.items())[:_SAMPLE_LINES])
    if not body:
        raise InputError(f"{place}: the file holds no data. Give a trace with one sample a row.")
    if re.match(r'\s*(?:\{\s*"|\[\s*\{|[\[{]\s*$|<[?!a-z])', body[min(body)]):
        raise InputError(f"{place}: this is XML, HTML or broken JSON, not a table. Export it as CSV.")
    separator = separator or _detect_separator(body, place, options, wanted)
    rows = {number: cells for number, line in body.items() if any(cells := split(line, separator))}
    if not rows:
        raise InputError(f"{place}: every cell is blank. Give a trace with one sample a row.")
    width = _usual_width(rows)
    if width > MOST_COLUMNS:
        raise InputError(f"{place}: {width:,} columns are past the limit of {MOST_COLUMNS:,}. Put one sample a row.")
    if options.header is not False and _has_row_index(rows, lines, separator, width):
        rows[min(rows)].insert(0, "" if "row" in map(fold, rows[min(rows)]) else "row")
    header = None if options.header is False else _find_header(rows, width, wanted, bool(options.header))
    units: tuple[str | None, ...] = ()
    if header is None:
        start = next((number for number, cells in rows.items() if any(map(_is_data, cells))), min(rows))
        above = split(head[start - 1].lstrip("# \t"), separator) if start - 1 in marked else []
        names = above if len(above) == width and not any(map(is_value, above)) else [""] * width
    else:
        start = header + 1 + lines[header].count("\n")
        names = rows[header]
        if start in rows and len(rows[start]) == len(names) and _is_unit_row(rows[start]):
            units = tuple(SPELLINGS.get(cell.strip("()[]")) for cell in rows[start])
            start += 1
    titles = tuple(number + 1 for number in rows if number < (start if header is None else header))
    cells = text_array([cell for number, row in rows.items() if number >= start for cell in row])
    decimal = evident_decimal(cells) or ("?" if separator == ";" else None)
    return Layout(separator, tuple(" ".join(name.split()) for name in names), units, start, titles, comments, decimal)


def _records(head: list[str]) -> dict[int, str]:
    """Return the lines that hold something, by number from 0. The lines of one quoted cell are put together."""
    records, number = {}, 0
    while number < len(head):
        end = number + 1
        if head[number].count('"') % 2 and re.search(r'(?:^|[,;\t|])"[^"]*$', head[number]):
            closing = (later for later in range(end, min(end + 50, len(head))) if head[later].count('"') % 2)
            end = next(closing, number) + 1
        if head[number].strip() and not is_rule(head[number]):
            records[number] = "\n".join(head[number:end])
        number = end
    return records


def _given_separator(given: str | None, place: str) -> str | None:
    """Return the character that the user's separator stands for, or None if none was given."""
    separator = None if given is None else _NAMED.get(given.lower(), given)
    if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0'):
        raise InputError(f"{place}: {quote(given)} cannot be the separator. Give one character, or tab or space.")
    return separator


def _is_data(cell: str) -> bool:
    """Return whether the cell is a value, or a spoilt one that must not pass for a column's name."""
    return is_value(cell) or _SPOILT_VALUE.fullmatch(cell[:100]) is not None


def _has_row_index(rows: CellsByLine, lines: dict[int, str], separator: str, width: int) -> bool:
    """Return whether each row starts with a label that the header does not name, as pandas prints and R writes them."""
    top, *below = rows
    if not below or len(rows[top]) != width - 1 or any(map(_is_data, rows[top])):
        return False
    labels = {rows[number][0] for number in below}
    if len(labels) < len(below) or not any(rows[number][-1] for number in below):
        return False
    if separator in ALIGNED and lines[top].startswith(" " * max(1, *map(len, labels))):
        return all(not lines[number].startswith("  ") for number in below[-1:])
    is_quoted = all(lines[number].startswith('"') for number in rows)
    return is_quoted and (separator == " " or labels == {str(count + 1) for count in range(len(below))})


def _is_unit_row(cells: list[str]) -> bool:
    """Return whether the row names units of time and holds no value, as a second header row may."""
    bare = [cell.strip("()[]") for cell in cells]
    return any(cell in SPELLINGS for cell in bare) and not any(map(is_value, bare))


def _usual_width(rows: CellsByLine) -> int:
    """Return the commonest number of cells in the rows that hold values. A tie goes to the wider."""
    data = [cells for cells in rows.values() if any(map(is_value, cells[:50]))] or list(rows.values())
    counts = Counter(map(len, data))
    return max(counts, key=lambda width: (counts[width], width))


def _score(body: dict[int, str], separator: str) -> float:
    """Score a separator: the share of rows that it gives one width, plus the share of cells that are values."""
    rows = {number: split(line, separator) for number, line in body.items() if separator in line}
    if len(rows) * 3 < len(body) or (width := _usual_width(rows)) == 1:
        return 0
    even = [cells for cells in rows.values() if len(cells) == width]
    filled = [cell for cells in even[-20:] for cell in cells[:50] if cell]
    value_share = sum(map(is_value, filled)) / max(len(filled), 1)
    score = len(even) / len(body) + value_share
    if separator not in ALIGNED:
        return score
    lone_values = sum(is_value(line.strip()) for number, line in body.items() if number not in rows)
    if value_share == 0 or len(even) <= lone_values:
        return 0
    return score - _SPACES_HANDICAP


def _outranks(body: dict[int, str], separator: str, spaces: str) -> bool:
    """Return whether the separator fits both the header and the rows, and so should win over `spaces`.

    Spaces can score higher just by cutting each time from its date.
    """
    rows = {number: split(line, separator) for number, line in body.items()}
    width = _usual_width(rows)
    even = [number for number, cells in rows.items() if len(cells) == width and sum(map(bool, cells)) > 1]
    if len(even) < 2 or 2 * len(even) < len(rows):
        return False
    if len(even) < _MOST_LINES_SHARE * sum(number >= even[0] for number in rows):
        return False
    first, last = rows[even[0]][:50], rows[even[-1]][:50]
    if not any(map(is_value, last)):
        return False
    if any(map(is_value, first)):  # no header: a tab still wins, unless spaces part numbers too
        return separator == "\t" and not any(re.search(r"\d +\d", cell) and not is_value(cell) for cell in last)
    # Commas may be decimal marks, below names such as "time, s".
    return separator != "," or len(split(body[even[0]], spaces)) != len(split(body[even[-1]], spaces))


def _detect_separator(body: dict[int, str], place: str, options: TraceOptions, wanted: Collection[str]) -> str:
    """Return the separator with the best score, or `LONE` if each line is one cell.

    Raises InputError if a line such as `1,5` could be one number or two.
    """
    scores = {separator: _score(body, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if not scores[best]:
        return LONE
    if best in ALIGNED:
        best = next((mark for mark in _SEPARATORS if mark not in ALIGNED and _outranks(body, mark, best)), best)
    whole = {number: line.strip() for number, line in body.items() if is_value(line.strip())}
    if best not in (",", " ") or not whole:
        return best
    # Each line may be a single value with a comma or a space in it: 1,5 or 12 ms or 2026-01-05 09:00.
    first = min(whole)
    above = [split(line, best) for number, line in body.items() if number < first]
    if len(whole) < _MOST_LINES_SHARE * (len(body) - len(above)):
        return best
    if above and any(map(is_value, above[-1])):
        return best
    if any(name.isdecimal() and int(name) > 1 for name in wanted):
        return best
    widths = {len(split(line, best)) for line in whole.values()}
    numeric = all(shape(line) == "number" for line in whole.values())
    names = above[-1] if above else []
    is_asked_for = not set(map(fold, names)).isdisjoint(map(fold, wanted))
    # "Time, s" may name one column and its unit, but "t,s" names two.
    is_packed = best == "," and bool(above) and ", " not in body[max(number for number in body if number < first)]
    may_be_names = len(names) in widths - {1} and (
        is_packed or is_asked_for or names[-1].strip("()[]") not in SPELLINGS
    )
    if may_be_names and (best == "," or is_asked_for or (numeric and len(widths) == 1)):
        return best
    if above or len(widths) > 1 or not numeric or options.decimal == ",":
        return LONE
    if best == " " or options.decimal == ".":
        return best
    raise InputError(
        f"{place}, line {first + 1}: {quote(whole[first])} could be one number with a decimal comma, or two columns. "
        f"Give `decimal=','` for one number, or `separator=','` for two columns."
    )


def _find_header(rows: CellsByLine, width: int, wanted: Collection[str], certain: bool) -> int | None:
    """Return the line of the header, or None if there is none. `certain` says that the user promised one.

    It is the first row with a `wanted` name, or else the fullest row that has words above the columns of values.
    """
    # A header may lack one name, as above a row index.
    full = {number: cells for number, cells in rows.items() if len(cells) >= width or len(cells) == width - 1 > 1}
    names = {fold(name) for name in wanted if not name.isdecimal()}
    saw_names = False
    for number, cells in full.items():
        has_values = any(map(is_value, cells[:50]))
        if names & set(map(fold, cells)) and not (saw_names and has_values):  # else the name is only a cell's text
            return number
        saw_names |= all(cells) and not has_values
    data = [cells for cells in rows.values() if len(cells) == width and any(map(is_value, cells))]
    typed = [position for position in range(width) if 2 * sum(is_value(cells[position]) for cells in data) > len(data)]
    header, saw_values = None, False
    for number, cells in full.items():
        in_typed_columns = [cells[position] for position in typed if position < len(cells)]
        if cells == ["", *map(str, range(width - 1))]:  # as pandas heads columns without names
            return number
        if not typed or any(map(_is_data, in_typed_columns)):
            if header is not None or not typed:
                break
            saw_values = True
        elif "text" in map(shape, in_typed_columns) and 2 * sum(map(bool, cells)) >= len(cells):
            if header is not None and _is_unit_row(cells):
                break
            # After rows with values, only an empty line can make those a preamble and this the header.
            if saw_values and header is None and (number - 1 in rows or number > 20):
                break
            # Of two rows as full, one right below the other, the second is bad data. A lone cell may be a title.
            wins_a_tie = width == 1 or header != number - 1
            filled = sum(map(bool, cells))
            rival = -1 if header is None else sum(map(bool, rows[header]))
            if filled > rival or (filled == rival and wins_a_tie):
                header = number
    if header is None and (certain or not typed):
        return next(iter(full), None)
    return header
