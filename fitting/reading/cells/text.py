"""Tell what a cell of text looks like (blank, a number, a duration or a date), and complain about bad cells."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qnet.common.units import SPELLINGS
from qnet.fitting.reading.cells.arrow_arrays import contains, lengths, matches, select, text_array, to_numpy
from qnet.fitting.samples import Mask

BLANK = r"|na|n/a|#n/a|<na>|nat|null|none|unknown|\\n|-|–|—"
SPACES = " \t\u00a0\u202f\u2009\u200b"
_SPACE_STARTS = bytes({space.encode()[0] for space in SPACES})
GROUPING = " '’\u00a0\u202f\u2009"
_DIGITS = rf"(?:\d{{1,3}}(?:[.,{GROUPING}]\d{{3}})+|\d{{1,2}}(?:,\d\d)+,\d{{3}}|\d+)"
_NUMBER = rf"[-+−]?(?:{_DIGITS}(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?"
_CLOCK = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{1,4}}[-/.] ?\d\d?[-/.] ?\d{{1,4}}"
    rf"|\d\d?[a-z.]{{0,2}}[-/ ]?{_MONTH}(?:,?[-/ ]?\d{{2,4}})?|{_MONTH} +\d\d?[a-z]{{0,2}}(?:,? \d{{4}})?)"
)
_HALF = r"\s?[ap]\.?m\.?"
_TIME = rf"{_CLOCK}(?:{_HALF})?(?: ?[a-z]{{1,5}})?(?: ?[-+]\d\d:?(?:\d\d)?)?(?: \d{{4}})?"
_SHAPES = {
    "number": rf"{_NUMBER}|[-+]?(?:nan|inf|infinity)",
    "duration": rf"(?:{_NUMBER}\s?(?:{'|'.join(SPELLINGS)})\s?)+"
    rf"|-?(?:\d+ days?,? |\d+[.-])?{_CLOCK}|pt?\d[\d.,wdthms]*",
    "date": _DATE,
    "time": rf"\[?(?:(?:{_DATE}|\d{{6}}|\d{{8}})(?:,? +|[t:_]| at ))?{_TIME}\]?|\d{{8}}t\d{{6}}\S*",
    "blank": BLANK,
}
_SHAPE = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _SHAPES.items()), re.IGNORECASE)
LONGEST_VALUE = 80
_WIDE_SPACES = str.maketrans("\u00a0\u202f\u2009", "   ", "\u200b")


class CellError(Exception):
    """A converter's complaint about the cell at `index`, worded to follow the cell's value."""

    def __init__(self, index: int, complaint: str) -> None:
        super().__init__(complaint)
        self.index = int(index)


def shape(cell: str) -> str:
    """Return what a cell looks like: "number", "duration", "date", "time", "blank" or "text"."""
    found = _SHAPE.fullmatch(unicodedata.normalize("NFKC", cell)) if len(cell) <= LONGEST_VALUE else None
    return str(found.lastgroup) if found else "text"


def is_value(cell: str) -> bool:
    """Return whether the cell is a number, a duration, a date or a time."""
    return shape(cell) not in ("text", "blank")


def present(text: pa.Array) -> Mask:
    """Return which cells hold something. An empty cell does not, and nor does a word for nothing, such as NA."""
    filled = lengths(text) > len("unknown")  # the longest word for nothing
    if not filled.all():
        filled[~filled] = ~matches(select(text, ~filled), BLANK)
    return filled


def trimmed(text: pa.Array) -> pa.Array:
    """Return the cells without spaces at either end. Most columns have no space at all, which is far quicker to see."""
    return pc.utf8_trim(text, SPACES) if contains(text, _SPACE_STARTS) else text


def plain_names(text: pa.Array) -> pa.Array:
    """Return names without the differences that nobody can see.

    Wide spaces become ordinary ones, accents are composed, and an apostrophe that only defuses a spreadsheet's formula
    is dropped.
    """
    if contains(text, b"'"):
        text = pc.replace_substring_regex(text, r"^'([-=+@])", r"\1")
    if contains(text, b"\xc2\xcc\xe2"):  # the first bytes of the wider spaces, and of combining accents
        coded = pc.dictionary_encode(text)
        names = (unicodedata.normalize("NFC", name).translate(_WIDE_SPACES) for name in coded.dictionary.to_pylist())
        text = text_array(list(names)).take(coded.indices)
    return text


def refuse(bad: Mask, complaint: str) -> None:
    """Complain about the first bad cell, if there is one."""
    if bad.any():
        raise CellError(int(bad.argmax()), complaint)


@contextmanager
def among(chosen: Mask) -> Iterator[None]:
    """Renumber a CellError raised about the chosen cells, so that its index counts among all the cells."""
    try:
        yield
    except CellError as error:
        raise CellError(np.flatnonzero(chosen)[error.index], str(error)) from None


def convert_distinct(text: pa.Array, convert: Callable[[str], Any], dtype: type) -> NDArray[Any]:
    """Convert each distinct cell once, in Python. `convert` complains by raising ValueError."""
    coded = pc.dictionary_encode(text)
    codes = to_numpy(coded.indices, np.int32)
    values: NDArray[Any] = np.empty(len(coded.dictionary), dtype)
    for code, cell in enumerate(coded.dictionary.to_pylist()):
        try:
            values[code] = convert(cell)
        except ValueError as error:
            raise CellError(int((codes == code).argmax()), str(error)) from None
    return values[codes]
