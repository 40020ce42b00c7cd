"""Convert a column of text to durations, and read the unit from a column's name."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnet.common.errors import InputError
from qnet.common.units import NUMBER, SECONDS, SPELLINGS, conversion, parse_duration
from qnet.fitting.reading.cells.arrow_arrays import matches, select, spread, to_numpy, try_cast
from qnet.fitting.reading.cells.numbers import NumberStyle, check_size
from qnet.fitting.reading.cells.text import LONGEST_VALUE, among, convert_distinct, present, refuse, shape
from qnet.fitting.samples import Floats, Mask

_BARE = rf"{NUMBER}|[-+]?(?:nan|inf|infinity)"
_WITH_UNIT = rf"{NUMBER}\s*(?:{'|'.join(SPELLINGS)})"
_PART = r"(\d+(?:\.\d+)?)"
_ISO = re.compile(rf"P(?=.*\d)(?:{_PART}W)?(?:{_PART}D)?(?:T(?:{_PART}H)?(?:{_PART}M)?(?:{_PART}S)?)?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+)(?: days?[,.]? |[.-]))?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_SHORT_CLOCK = re.compile(r"(\d+):([0-5]\d(\.\d+)?)")
_SCALED = re.compile(r"(?:[(\[]\s*|\s(?=1/|0[.,]))(?:in )?(1/)?(\d+(?:[.,]\d+)?(?:e-?\d\d?)?)\s*([^\W\d]+)[)\]]?$")
_OTHER_SCALE = re.compile(r"[(\[]\s*(?:[x×*/]\s*)?\.?\d[^(\[]*[)\]]$")  # (x100 ms) may multiply or divide
_CALENDAR_WORDS = {"second", "minute", "hour", "day", "week", "min"}


def words(name: str) -> list[str]:
    """Split a column's name into lower-case words. `latencyMs` and `latency (ms)` give the same two."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|[A-Z]{2})", " ", name).lower())


def header_scale(name: str) -> tuple[float, str] | None:
    """Return the multiple and the unit that end a column's name, as in `took (1/100 s)` or `took (10 ms)`, or None."""
    found = _SCALED.search(name.lower())
    if not found or found[3] not in SPELLINGS or re.fullmatch(r"[1-9]\d*[.,]\d{3}", found[2]):
        return None
    size = float(found[2].replace(",", "."))
    if size == 0:
        return None
    is_fraction = found[1] is not None
    return 1 / size if is_fraction else size, SPELLINGS[found[3]]


def header_unit(name: str) -> str | None:
    """Return the unit that ends a column's name, as in `latency_ms` or `took (ms)`, or None if there is none."""
    if scale := header_scale(name):
        return scale[1]
    if _OTHER_SCALE.search(name):
        return None
    *before, last = words(name) or [""]
    if not before and (last in _CALENDAR_WORDS or len(last) == 1):
        return None
    if before[-1:] in (["per"], ["of"]) or (last in ("m", "w", "d") and not name.endswith((")", "]"))):
        return None
    return SPELLINGS.get(last)


class DurationConverter:
    """A converter of one column of durations, called batch by batch.

    Bare numbers are in `unit`, and so are the results. Without a unit, the first cells that carry their own set it.
    """

    def __init__(self, unit: str | None = None, style: NumberStyle | None = None, time_format: str | None = None):
        self.unit = unit
        self.scale = 1.0  # how many of the unit a bare 1 stands for
        self._unit_was_given = unit is not None
        self._style = style or NumberStyle()
        self._time_format = time_format
        self._saw_bare_numbers = False

    @np.errstate(over="ignore")  # what overflows is refused below
    def __call__(self, text: pa.Array) -> tuple[Floats, Mask]:
        """Return the durations, and which cells were not blank.

        A blank gives zero, and a value may be negative. Raises CellError for a cell that is not a duration.
        """
        text = self._style.plain(text)
        if (numbers := try_cast(text, pa.float64())) is not None:
            values = to_numpy(numbers, np.float64)
            filled = np.ones(len(text), bool)
            self._note_bare(values != 0)
            if self.scale != 1:
                values = values * self.scale
        else:
            filled = present(text)
            bare = matches(text, _BARE)
            values = spread(to_numpy(select(text, bare).cast(pa.float64()), np.float64), bare) * self.scale
            written = filled & ~bare
            unitless = values != 0
            if written.any():
                with among(written):
                    values = values + spread(self._written(select(text, written)), written)
            self._note_bare(unitless)
        check_size(values)
        return values, filled

    def _note_bare(self, bare: Mask) -> None:
        """Remember that numbers without a unit were seen, and refuse them if other cells have set the unit."""
        if self.unit and not self._unit_was_given:
            refuse(bare, "has no unit, though other cells have. Say what bare numbers mean with `unit`.")
        self._saw_bare_numbers |= bool(bare.any())

    def _written(self, text: pa.Array) -> Floats:
        """Convert cells that carry their own unit, such as `12ms` or `0:02:46`.

        The first of them set `unit` if need be.
        """
        if matches(text, _WITH_UNIT).all():
            parts = pc.extract_regex(text, rf"^(?P<number>{NUMBER})\s*(?P<unit>.+)$")
            spellings = pc.utf8_lower(parts.field("unit"))
            units = {SPELLINGS[spelling] for spelling in pc.unique(spellings).to_pylist()}
            unit = self.unit or (units.pop() if len(units) == 1 else "s")
            factors = convert_distinct(spellings, lambda name: conversion(SPELLINGS[name], unit), np.float64)
            values = to_numpy(parts.field("number").cast(pa.float64()), np.float64) * factors
        else:
            unit = self.unit or "s"
            values = convert_distinct(text, self._seconds, np.float64) / SECONDS[unit]
        if self.unit is None and self._saw_bare_numbers:
            refuse(np.ones(1, bool), "has a unit, though earlier cells have none. Give theirs with `unit`.")
        self.unit = unit
        return values

    def _seconds(self, cell: str) -> float:
        """Convert one written duration to seconds. Raises ValueError with a complaint about the cell."""
        if len(cell) <= LONGEST_VALUE:
            if cell.startswith(("-", "−")):
                return -self._seconds(cell[1:])
            if found := _CLOCK.fullmatch(cell):
                return _total(found, ("d", "h", "min", "s"))
            if found := _ISO.fullmatch(cell):
                return _total(found, ("w", "d", "h", "min", "s"))
            if found := _SHORT_CLOCK.fullmatch(cell):
                return self._short_clock(found)
        if shape(cell) in ("date", "time"):
            raise ValueError("is a point in time, not a duration. For the gaps, use `timestamps`.")
        try:
            return parse_duration(cell)
        except InputError:
            raise ValueError(
                "is not a duration such as 1.5, 12ms or 0:02:46. Correct it, or leave the cell blank to skip the row."
            ) from None

    def _short_clock(self, found: re.Match[str]) -> float:
        """Convert a duration such as `3:05` to seconds, if its decimals or the time format say what its parts are."""
        if found[3] or self._time_format == "%M:%S":
            return _total(found, ("min", "s"))
        if self._time_format == "%H:%M":
            return _total(found, ("h", "min"))
        raise ValueError(
            "could be minutes and seconds, or hours and minutes. Say which: `time_format='%M:%S'`, or '%H:%M'."
        )


def _total(found: re.Match[str], units: tuple[str, ...]) -> float:
    """Add up the groups of a match, each in its own unit, and return seconds. A missing group counts as zero."""
    return sum(float(part or 0) * SECONDS[unit] for part, unit in zip(found.groups(), units, strict=False))
