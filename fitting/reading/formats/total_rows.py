"""Find the rows that sum up a table, which must not pass for samples."""

import math
import re

from qnet.fitting.reading.cells.text import is_value
from qnet.fitting.reading.formats.delimited_layout import split

_TOTAL = r"(?:grand |sub-? ?)?totals?|totale|totaal|gesamt(?:ergebnis|summe)?|(?:zwischen)?summe|insgesamt|итого|合計"
_AVERAGE = r"average|avg|mittelwert|durchschnitt|moyenne|promedio"
_END = r'\s*:?"?\s*(?:[,;|\t ]|$)'
_SUMMARY = re.compile(rf'[\s,;|"]*(?:({_TOTAL})|({_AVERAGE}|sum|somme|suma|mean)){_END}', re.I)
# Max may be a person, so these count only beside a total or an average.
_STATISTIC = re.compile(
    rf'[\s,;|"]*(?:min|max|minimum|maximum|median|count|n|std|stdev|std\.? ?dev|sd|p\d\d){_END}', re.I
)
_WITHIN = re.compile(rf'(?im)^[ \t,;|"]*(?:{_TOTAL}|{_AVERAGE}):?"?(?:[,;|\t]| +[\d,;|])'.encode())
_HINTS = (b"otal", b"OTAL", b"verage", b"VERAGE", b"umme", b"esamt")  # far quicker to search for
_NOTE = re.compile(r'[\s"]*(?:exported|generated|printed|created) (?:on|at|by|\d)', re.I)
_LONGEST_FOOT = 20  # lines


def foot_start(lines: list[str], separator: str, is_whole: bool) -> int:
    """Return the index at which the closing rows of totals begin, or `len(lines)` if there are none.

    `is_whole` says that these are all the table's rows.
    """
    start, labels = len(lines), set()
    for index in range(len(lines) - 1, max(len(lines) - _LONGEST_FOOT, 0), -1):
        line = lines[index]
        if found := _SUMMARY.match(line[:200]):
            label = (found[1] or found[2]).lower()
            # A label that recurs names a kind of job, unless it is that of each group's total.
            above = lines[index - 1 : index] if found[1] else lines[:index]
            if label in labels or any(_label(earlier) == label for earlier in above):
                break
            labels.add(label)
            start = index
        elif _STATISTIC.match(line[:200]):
            if labels and not _recurs(lines, index, separator):
                start = index
        elif _ends_the_foot(line, separator, has_totals=bool(labels)):
            if is_whole and _is_bare_total(lines[: index + 1], separator):
                start = index
            break
    return start


def _ends_the_foot(line: str, separator: str, has_totals: bool) -> bool:
    """Return whether a line, met on the way up from the end of the file, belongs to the table itself."""
    if has_totals and line.strip(' \t\r,;|"-=+'):
        return True
    return any(map(is_value, split(line, separator))) and not _NOTE.match(line)


def totals_within(block: bytes) -> list[int]:
    """Return the lines of a block, counted from 0, that are labelled as a total or an average."""
    # A single byte is found far quicker than a word, and most logs lack some letter of each.
    hints = [hint for hint in _HINTS if all(letter in block for letter in hint)]
    words = block.translate(None, b"0123456789.,:-") if hints else b""
    if not any(hint in words for hint in hints):
        return []
    lines, line, position = [], 0, 0
    for found in _WITHIN.finditer(block):
        line += block.count(b"\n", position, found.start())
        position = found.start()
        lines.append(line)
    return lines


def _label(line: str) -> str | None:
    """Return the word for a total or an average that starts the line, in lower case, or None."""
    found = _SUMMARY.match(line[:200])
    return (found[1] or found[2]).lower() if found else None


def _recurs(lines: list[str], index: int, separator: str) -> bool:
    """Return whether this line's first cell also starts one of the 200 lines above it."""
    first = split(lines[index], separator)[:1]
    return any(split(line, separator)[:1] == first for line in lines[max(index - 200, 0) : index])


def _is_bare_total(lines: list[str], separator: str) -> bool:
    """Return whether the last row alone lacks a first cell, and holds the sum of a column."""
    last = split(lines[-1], separator)
    if len(lines) < 3 or not last or last[0]:
        return False
    rows = [cells for line in lines[:-1] if any(cells := split(line, separator))]
    if len(rows) < 2 or not all(cells[0] for cells in rows):
        return False
    return any(
        _number(cell) and math.isclose(_number(cell), sum(_number(row[at]) for row in rows if at < len(row)))
        for at, cell in enumerate(last[:50])
    )


def _number(cell: str) -> float:
    """Return the value of a plain unsigned number, and zero for any other cell."""
    return float(cell.replace(",", ".")) if re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?", cell) else 0.0
