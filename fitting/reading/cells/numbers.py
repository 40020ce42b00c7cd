"""Read numbers that have a decimal point or comma, with or without thousands separators."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnet.common.errors import InputError, quote
from qnet.fitting.laws.base import LONGEST_TIME
from qnet.fitting.reading.cells.arrow_arrays import contains, matches, replace_where
from qnet.fitting.reading.cells.text import GROUPING, refuse
from qnet.fitting.samples import Floats, Mask

_UNIT = r"(?:\s?[a-zµμ]+)?"
_EITHER_WAY = rf"[-+]?[1-9]\d{{0,2}}[.,]\d{{3}}{_UNIT}"  # 1,234 and 1.234
_SAMPLE_CELLS = 20_000
WHOLE = "whole"  # suggested by a file whose numbers are known to have no decimals


def check_decimal(mark: str | None) -> str | None:
    """Return the decimal mark that the user gave, or raise InputError if it is neither a point nor a comma."""
    if mark not in (None, ".", ","):
        raise InputError(f"{quote(mark)} is not a decimal mark. Give '.' or ',' as `decimal`.")
    return mark


def check_size(numbers: Floats) -> None:
    """Refuse a cell so large that sums of its kind could overflow."""
    if not -LONGEST_TIME <= numbers.min(initial=0) <= numbers.max(initial=0) <= LONGEST_TIME:
        remedy = "Correct it, or leave the cell blank to skip the row."
        refuse(~np.isfinite(numbers), f"is not a finite number. {remedy}")
        refuse(np.abs(numbers) > LONGEST_TIME, f"is beyond {LONGEST_TIME:g}, the limit for a time. {remedy}")


def evident_decimal(text: pa.Array) -> str | None:
    """Return the decimal mark that most cells prove, or None if no cell proves one. `1,234` proves nothing."""
    telling = ~matches(text, _EITHER_WAY)
    proofs = {mark: int((_written_with(text, mark) & telling).sum()) for mark in ".,"}
    return max(proofs, key=proofs.__getitem__) if any(proofs.values()) else None


class NumberStyle:
    """The way that one column writes its numbers.

    The decimal mark is the one `given`, else the one that the column's cells prove, else the one that the file
    `suggests`.
    """

    def __init__(self, given: str | None = None, suggests: str | None = None) -> None:
        self.decimal = check_decimal(given)
        self._suggested = suggests

    def plain(self, text: pa.Array) -> pa.Array:
        """Return the cells with a decimal point and no thousands separators."""
        if contains(text, b"\xef"):  # full-width digits, from an East Asian keyboard
            text = pc.utf8_normalize(text, "NFKC")
        if self.decimal is None:
            self.decimal = self._detect(text)
        if self.decimal != "," and not _has_marks(text):
            return text
        decimal = self.decimal or "."
        other = "," if decimal == "." else "."
        grouped = matches(text, rf"[-+]?[\d{GROUPING}.,]*\d[{other}{GROUPING}]\d[\d{GROUPING}.,]*(?:e[-+]?\d+)?{_UNIT}")
        refuse(
            grouped & ~matches(text, rf"[-+]?{_groups(other)}(?:[{decimal}]\d*)?{_UNIT}"),
            f"is not a number with {decimal!r} as its decimal mark. Correct it, or set `decimal`.",
        )
        if grouped.any():
            text = replace_where(text, grouped, pc.replace_substring_regex(text, f"[{other}{GROUPING}]", ""))
        return pc.replace_substring(text, ",", ".") if decimal == "," else text

    def _detect(self, text: pa.Array) -> str | None:
        """Return the column's decimal mark, or None if these cells do not tell.

        Raises CellError if a guess is unsafe.
        """
        if not contains(text, b".,"):
            return None
        if mark := evident_decimal(text[:_SAMPLE_CELLS]):
            return mark
        if mark := evident_decimal(text):
            return mark
        doubtful = matches(text, _EITHER_WAY)
        if not doubtful.any():
            return None
        if self._suggested == WHOLE:
            return "." if contains(text, b",") else ","
        if self._suggested in (".", ",") and (self._suggested == "." or not matches(text, r".*\..*").all()):
            return self._suggested
        # Where commas are customary, 1.234 beside 987 may well be a count of thousands.
        if contains(text, b",") or self._suggested == "," or (self._suggested and matches(text, r"\d\d\d").any()):
            refuse(
                doubtful,
                "could have decimals or a thousands separator. Name the decimal mark: `decimal=','`, "
                "or `decimal='.'` for a point.",
            )
        return "."


def _groups(separator: str) -> str:
    """Return a regular expression for a whole number with thousands separators, such as `1,234,567` or `12,34,567`."""
    return rf"[1-9]\d{{0,2}}(?:[{separator}{GROUPING}]\d\d\d?)*[{separator}{GROUPING}]\d{{3}}"


def _written_with(text: pa.Array, mark: str) -> Mask:
    """Return which cells are numbers that can be read with `mark` as the decimal mark, and that show a mark."""
    other = "," if mark == "." else "."
    fraction = rf"(?:\d*|{_groups(other)}|\d+:\d\d:\d\d)[{mark}]\d+(?:e[-+]?\d+)?"
    return matches(text, rf"[-+]?(?:{fraction}|[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}}){_UNIT}")


def _has_marks(text: pa.Array) -> bool:
    """Return whether some cell may hold a comma, a space or an apostrophe."""
    return contains(text, b", '\xc2\xe2")  # the last two begin the wider spaces and the curly apostrophe
