"""Convert a column of text to points in time."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qnet.common.errors import InputError, quote
from qnet.common.units import NUMBER
from qnet.fitting.reading.cells import arrow_arrays
from qnet.fitting.reading.cells.arrow_arrays import (
    Integers,
    matches,
    select,
    spread,
    text_array,
    to_numpy,
    try_cast,
    whole_numbers,
)
from qnet.fitting.reading.cells.calendar_dates import (
    DAY,
    NOT_A_TIME,
    ORDERS,
    is_vague_zone,
    possible_orders,
    readings,
    yearless_days,
    zone_offset,
)
from qnet.fitting.reading.cells.numbers import NumberStyle, check_size
from qnet.fitting.reading.cells.text import CellError, among, convert_distinct, plain_names, present, refuse, shape
from qnet.fitting.samples import Mask

_PARTS = (
    r"(?i)^(?:(?P<date>.*?)(?:[ _,:]+|T))??"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"[\s\x{a0}\x{202f}]*(?:(?P<half>[ap])\.? ?m\b\.?)?\s*(?P<zone>.*?)(?P<year> ?\b(?:19|20)\d\d)?\]?$"
)
_COMPACT = r"^(\d{8}|\d{6}|\d{4}-\d\d-\d\d)[T _-]?(\d\d)(\d\d)(\d\d)([.,]\d+)?(Z|[-+][\d:]+)?$"
_EPOCH_DIGITS = {"s": 9, "ms": 6, "us": 3, "ns": 0}  # of nanoseconds, below the unit
_EPOCH_SECONDS = (6.3e8, 2.6e9)  # 1990 to 2052
_SPREADSHEET_DAYS = (36_526, 55_000)  # 2000 to 2050
_MONTH_DAY, _HOUR_MINUTE = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])", r"(?:[01]\d|2[0-3])[0-5]\d"
_PACKED_DATE = rf"(?:19|20)\d\d{_MONTH_DAY}"
_DAY_MONTH = r"(?:0[1-9]|[12]\d|3[01])(?:0[1-9]|1[0-2])"
_SHORT_DATE = rf"(?:\d\d{_MONTH_DAY}|{_MONTH_DAY}\d\d|{_DAY_MONTH}\d\d)"
_YEARLESS = r"[a-z]{3,9}\.? +\d\d?|\d\d? [a-z]{3,9}"
_FORMATS = ("number", "dmy", "mdy", "ymd", *(f"epoch-{unit}" for unit in _EPOCH_DIGITS))


class TimeConverter:
    """A converter of times, called batch by batch on one column or on several that are written alike. The first cells
    set `kind`:

    - `date`, `epoch-s`, `epoch-ms`, `epoch-us`, `epoch-ns`: int64 nanoseconds since 1970;
    - `clock`: int64 nanoseconds since midnight;
    - `number`: the numbers as they are, whose unit the cells do not tell (it may be finer than a nanosecond).

    `whole_column` is called only when the first dates do not tell the day from the month.
    """

    def __init__(
        self,
        time_format: str | None = None,
        style: NumberStyle | None = None,
        unit_in_header: str | None = None,
        whole_column: Callable[[], Iterable[pa.Array]] = tuple,
    ) -> None:
        if time_format and "%" not in time_format and time_format not in _FORMATS:
            raise InputError(
                f"{quote(time_format)} is not a time format. Give `time_format` a pattern such as "
                f"'%d/%m/%Y %H:%M', or one of {', '.join(_FORMATS)}."
            )
        self.kind: str | None = None
        if time_format and time_format.startswith(("number", "epoch")):
            self.kind = time_format
        self.order = time_format if time_format in ORDERS else None
        self.doubt: str | None = None  # an assumption that the user should hear of
        self._pattern = time_format if time_format and "%" in time_format else None
        self._style = style or NumberStyle()
        self.unit_in_header = unit_in_header
        self.objection: str | None = None  # why the cells cannot be used, should they be numbers
        self.yearless: dict[str, int] = {}  # the day of each date, if they name no year
        self._whole_column = whole_column
        self._zones: set[str] = set()
        self.zoned: bool | None = None  # whether the cells carry an offset
        self.dates_are_certain = True  # false when only the spacing of the dates is, as with 01/02/2026 alone

    @property
    def is_epoch(self) -> bool:
        """Whether the cells are counts since 1970, in seconds or a finer unit."""
        return str(self.kind).startswith("epoch")

    @property
    def is_absolute(self) -> bool:
        """Whether the cells name an instant, and not only what a local clock showed."""
        return bool(self.zoned) or self.is_epoch

    def __call__(self, text: pa.Array) -> tuple[NDArray[Any], Mask]:
        """Return the times, and which cells were not blank. A blank gives zero. Raises CellError for a bad cell."""
        filled = present(text)
        if not filled.any():
            return np.zeros(len(text), np.int64), filled
        text = plain_names(select(text, filled))
        with among(filled):
            self.kind = self.kind or self._detect(text)
            if self._pattern:
                times = convert_distinct(text, self._by_pattern, np.int64)
            elif self.kind in ("date", "clock"):
                times = self._calendar(text)
            else:
                times = self._numeric(text)
        return spread(times, filled), filled

    def moment(self, text: str) -> Any:
        """Convert a time that the user typed, to the same scale as the cells converted so far."""
        reader = TimeConverter("number" if self.kind == "number" else self.order)
        try:
            times, filled = reader(text_array([text]))
        except CellError as error:
            raise InputError(f"{quote(text)} {error}") from None
        kinds = {kind if kind in ("clock", "number") else "date" for kind in (reader.kind, self.kind)}
        if not filled[0] or self.yearless or len(kinds) > 1:
            raise InputError(f"{quote(text)} cannot be compared with the file's times. Write it as they are.")
        return times[0]

    def offsets(self, text: pa.Array) -> Integers:
        """Return the nanoseconds to add to each converted cell to get the time on the clock as it was written."""
        if not self.zoned:
            return np.zeros(len(text), np.int64)
        filled = present(text)
        text = select(text, filled)
        if self._pattern:
            return spread(convert_distinct(text, self._offset_by_pattern, np.int64), filled)
        return spread(convert_distinct(_split(text).field("zone"), zone_offset, np.int64), filled)

    def _offset_by_pattern(self, cell: str) -> int:
        """Return the nanoseconds by which one cell, read with the user's pattern, is ahead of UTC."""
        return (datetime.strptime(cell, str(self._pattern)).utcoffset() or timedelta()) // timedelta(seconds=1) * 10**9

    def _detect(self, text: pa.Array) -> str:
        """Return the `kind` of times that these first cells are. It may also set their `order`, or a `doubt`."""
        if self._pattern:
            return "date" if re.search("%[djxc]", self._pattern) else "clock"
        first = text[0].as_py()
        if re.fullmatch(r"\d+:.*", first):
            return "clock"
        if shape(first) != "number" or self.order or re.fullmatch(r"\d{6} \d+", first):
            return "date"
        if matches(text[:1000], r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:[0-2]\d[0-5]\d[0-5]\d(?:\.\d+)?)?").all():
            self.order = "ymd"
            return "date"
        if not self.unit_in_header and self._is_packed(text[:1000]):
            return "date"
        numbers = self._numbers(self._style.plain(text[:1000]))
        least, middle = numbers.min(), np.median(numbers)
        for unit, digits in _EPOCH_DIGITS.items():
            low, high = np.array(_EPOCH_SECONDS) * 10.0 ** (9 - digits)
            # A stopwatch passes through the same magnitudes, but it starts near zero.
            if low <= middle <= high and not 0 < least < low and self.unit_in_header in (None, unit):
                return f"epoch-{unit}"
        if _SPREADSHEET_DAYS[0] < least <= numbers.max() < _SPREADSHEET_DAYS[1] and numbers.dtype.kind == "f":
            self.doubt = "If these are a spreadsheet's day numbers, give `unit='d'`."
        return "number"

    def _is_packed(self, text: pa.Array) -> bool:
        """Return whether the digits can only be a date and a time, as in 202601050900, and if so set their pattern.

        Digits that only might be are refused, or noted as a `doubt`.
        """

        def are(form: str) -> bool:
            return bool(matches(text, form).all())

        def remedy(pattern: str) -> str:
            return f"Say which: `time_format='{pattern}'` or another pattern, or else 'number'."

        has_short_year = are(rf"{_SHORT_DATE}{_HOUR_MINUTE}[0-5]\d")
        if are(rf"{_PACKED_DATE}{_HOUR_MINUTE}[0-5]\d\d{{3}}"):
            self._pattern = "%Y%m%d%H%M%S%f"
        elif are(_PACKED_DATE + _HOUR_MINUTE) and not are(rf"\d\d{_MONTH_DAY}{_HOUR_MINUTE}[0-5]\d"):
            self._pattern = "%Y%m%d%H%M"
        elif has_short_year or are(rf"(?:{_DAY_MONTH}|{_MONTH_DAY})20\d\d{_HOUR_MINUTE}(?:[0-5]\d)?"):
            refuse(
                np.ones(1, bool), f"could be a number, or a date and time in several orders. {remedy('%y%m%d%H%M%S')}"
            )
        elif are(rf"2\d{_MONTH_DAY}{_HOUR_MINUTE}|20\d\d{_MONTH_DAY}[0-2]\d"):
            self.doubt = f"The times were read as numbers, but may be packed dates. {remedy('%y%m%d%H%M')}"
        elif are(r"(?:[01]?\d|2[0-3])[0-5]\d[0-5]\d"):
            self.doubt = f"The times were read as numbers, but may be times of day, HHMMSS. {remedy('%H%M%S')}"
        elif are(r"(?:[01]?\d|2[0-3])[0-5]\d"):
            seen = pc.unique(text).to_pylist()
            if len(seen) >= 10 and len({cell[:-2] for cell in seen}) > 1:  # a few small numbers fit by chance
                self.doubt = f"The times were read as numbers, but may be times of day, HHMM. {remedy('%H%M')}"
        return self._pattern is not None

    def _numbers(self, text: pa.Array) -> NDArray[Any]:
        """Convert the cells to integers if all are whole, which keeps every digit, and otherwise to floats."""
        if (integers := try_cast(text, pa.int64())) is not None:
            return to_numpy(integers, np.int64)
        if (floats := try_cast(text, pa.float64())) is None:
            refuse(~matches(text, NUMBER), "is not a number, as other times here are. Correct it, or leave it blank.")
        numbers = to_numpy(floats, np.float64)
        check_size(numbers)
        return numbers

    def _numeric(self, text: pa.Array) -> NDArray[Any]:
        """Convert cells that are numbers. Epoch times become nanoseconds, and plain numbers stay as they are."""
        if self.objection is not None:
            raise CellError(0, self.objection)
        text = self._style.plain(text)
        numbers = self._numbers(text)
        if self.kind == "number":
            return numbers
        digits = _EPOCH_DIGITS[str(self.kind).removeprefix("epoch-")]
        seconds = numbers / 10.0 ** (9 - digits)
        refuse(
            (seconds < _EPOCH_SECONDS[0] / 100) | (seconds > 9e9),
            f"is far from the other {self.kind} times. Correct it, filter it out, or for plain numbers give "
            f"`time_format='number'`.",
        )
        if numbers.dtype.kind == "i":
            return numbers * 10**digits
        refuse(
            matches(text, r"\d\.?\d{0,6}e.*"),
            "has lost its last digits, as happens in a spreadsheet. Export the column again with all of them.",
        )
        # A float cannot hold nanoseconds since 1970, but a decimal can. Its digits without the point are the count.
        exact = pc.cast(text, options=pc.CastOptions(pa.decimal128(38, digits), allow_decimal_truncate=True))
        return to_numpy(exact.view(pa.decimal128(38, 0)).cast(pa.int64()), np.int64)

    def _iso_times(self, text: pa.Array) -> Integers | None:
        """Convert the cells by pyarrow's quick parser of ISO 8601, or return None if it cannot read them all."""
        # Older pyarrow wraps a year beyond int64 nanoseconds round without a word.
        earliest, latest = pc.min_max(text).as_py().values()
        if not (earliest > "1678" and latest < "2262"):
            return None
        for zoned in (False, True):
            if (times := try_cast(text, pa.timestamp("ns", "UTC" if zoned else None))) is not None:
                self._check_zones(np.full(1, zoned))
                return to_numpy(times, np.int64)
        return None

    def _calendar(self, text: pa.Array) -> Integers:
        """Convert written dates and times of day to nanoseconds. A time with a zone is moved to UTC."""
        if self.kind == "date" and (times := self._iso_times(text)) is not None:
            return times
        parts = _split(text)
        dates, zones = _dates(parts), parts.field("zone")
        zoned_cells = arrow_arrays.lengths(zones) > 0
        times = _time_of_day(parts) - convert_distinct(zones, lambda zone: zone_offset(zone or "z"), np.int64)
        if self.kind == "date":
            if not self.yearless and matches(dates[:1], _YEARLESS).all():
                self._settle_year(dates)
            self.order = self.order or self._settle_order(dates)
            times += convert_distinct(dates, self._day, np.int64) * DAY
        else:
            refuse(arrow_arrays.lengths(dates) > 0, "has a date, though earlier times have none. Write them all alike.")
        self._check_zones(zoned_cells)
        self._zones |= set(pc.unique(zones).to_pylist())
        if len(self._zones) > 1 and (vague := min(filter(is_vague_zone, self._zones), default=None)):
            complaint = f"is among times in several zones, and {vague} has no one meaning. Write it as an offset."
            refuse(matches(zones, vague) | (vague not in zones.to_pylist()), complaint)
        return times

    def _check_zones(self, zoned: Mask) -> None:
        """Refuse a column in which only some cells have a time zone."""
        if self.zoned is None:
            self.zoned = bool(zoned[0])
        refuse(zoned != self.zoned, "cannot be set against the other times: only some have a zone. Give all or none.")

    def _day(self, text: str) -> int:
        """Return the day number of one date, in the order that was settled for the column."""
        if text in self.yearless:
            return self.yearless[text]
        found = {} if self.yearless else readings(text)
        if self.order not in found:
            raise ValueError(NOT_A_TIME)
        return found[self.order]

    def _all_dates(self) -> dict[str, None]:
        """Read the whole column, and return its distinct dates as keys, in order of first appearance."""
        seen: dict[str, None] = {}
        for text in self._whole_column():
            seen |= dict.fromkeys(pc.unique(_dates(_split(select(text, present(text))))).to_pylist())
        return seen

    def _settle_year(self, dates: pa.Array) -> None:
        """Number the days of a column whose dates have no year. This reads the whole column."""
        seen = [*pc.unique(dates).to_pylist(), *self._all_dates()]
        try:
            self.yearless, self.doubt = yearless_days(seen)
        except ValueError as error:
            raise CellError(0, str(error)) from None
        self.order, self.dates_are_certain = "mdy", False

    def _settle_order(self, dates: pa.Array) -> str:
        """Return the order of year, month and day, and set `dates_are_certain`.

        The whole column is read if these dates do not tell. Raises CellError if nothing in it does.
        """
        seen = dict.fromkeys(pc.unique(dates).to_pylist())
        if any(len(set(found.values())) > 1 for found in map(readings, seen)) or len(seen) == 1:
            seen |= self._all_dates()
        orders = possible_orders(seen)
        if len(orders) > 1 and "ymd" in orders and all(day.isdecimal() for day in seen):
            self.doubt = "Dates were read as year, month, day. If they are not, give `time_format='dmy'`."
        elif len(orders) > 1:
            refuse(
                np.ones(1, bool),
                "could have the day or the month first, and no date in the column tells. Give "
                "`time_format='dmy'` for the day first, or mdy for the month first.",
            )
        valid = [found for found in map(readings, seen) if found]
        fitting = [order for order in ORDERS if all(order in found for found in valid)]
        is_packed = orders[0] == "ymd" and all(day.isdecimal() for day in seen)
        self.dates_are_certain = is_packed or all(len({found[order] for order in fitting}) < 2 for found in valid)
        return orders[0]

    def _by_pattern(self, cell: str) -> int:
        """Convert one cell to nanoseconds with the `strptime` pattern."""
        if cell.isdecimal() and re.fullmatch("(?:%[ymdHMS])+", str(self._pattern)):
            cell = cell.zfill(len(str(self._pattern)))  # saved as a number, 01:02:03 has lost its first zero
        try:
            moment = datetime.strptime(cell, str(self._pattern))
        except (ValueError, re.error):
            raise ValueError(f"does not follow the time format {quote(self._pattern)}. Correct either.") from None
        self.zoned = moment.tzinfo is not None
        origin = datetime(1970 if self.kind == "date" else 1900, 1, 1, tzinfo=UTC if moment.tzinfo else None)
        nanoseconds = (moment - origin) // timedelta(microseconds=1) * 1000
        if abs(nanoseconds) >= 2**63:
            raise ValueError("is outside the years 1678 to 2261. Correct it, or leave it blank.")
        return nanoseconds


def _split(text: pa.Array) -> pa.StructArray:
    """Split each cell into its date, the parts of its clock and its zone. A date alone is at midnight."""
    if not matches(text, r".*\d:\d\d.*").all():
        text = pc.replace_substring_regex(text, _COMPACT, r"\1 \2:\3:\4\5\6")
        text = pc.replace_substring_regex(text, r"^([^:]*)$", r"\1 00:00")
    return pc.extract_regex(text, _PARTS)


def _dates(parts: pa.StructArray) -> pa.Array:
    """Return each cell's date, joined to a year that was written after the time."""
    return pc.utf8_trim_whitespace(arrow_arrays.joined([parts.field("date"), parts.field("year")], " "))


def _time_of_day(parts: pa.StructArray) -> Integers:
    """Return each cell's nanoseconds since midnight. Raises CellError for a time that no clock shows."""
    refuse(arrow_arrays.to_mask(parts.is_null()), NOT_A_TIME)
    hour, minute, second = (whole_numbers(parts.field(name)) for name in ("hour", "minute", "second"))
    fraction = whole_numbers(pc.utf8_rpad(pc.utf8_slice_codeunits(parts.field("fraction"), 0, 9), 9, "0"))
    twelve_hour = arrow_arrays.lengths(parts.field("half")) > 0
    past_day = (hour > 24) & (arrow_arrays.lengths(parts.field("date")) > 0)
    refuse((twelve_hour & (hour > 12)) | past_day | (minute > 59) | (second > 60), NOT_A_TIME)
    hour = np.where(twelve_hour, hour % 12 + 12 * matches(parts.field("half"), "p"), hour)
    return ((hour * 60 + minute) * 60 + second) * 10**9 + fraction
