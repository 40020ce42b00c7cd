"""Define the units of time, and parse single numbers, durations and rates as people type them."""

import math
import re
from contextlib import suppress
from numbers import Real

from qnet.common.errors import InputError, quote

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "w": 604800.0}
TIME_KEYS = frozenset({"mean", "means", "low", "high", "values"})  # the parameters of distributions that are times
_LONG_NAMES = {
    "ns": "nsec nanos nanosecond nanoseconds",
    "us": "µs μs usec micros microsecond microseconds",
    "ms": "msec msecs millis millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "m mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "w": "week weeks",
}
SPELLINGS = {spelling: unit for unit, names in _LONG_NAMES.items() for spelling in [unit, *names.split()]}

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(NUMBER)
_PART = re.compile(rf"({NUMBER})\s*([^\W\d_]+)\s*")
_RATE = re.compile(rf"({NUMBER})\s*(?:/|per\s)\s*(.+)")
_CLOCK = re.compile(r"([0-9]+):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)")
_LONGEST = 100  # characters; longer text is refused before a regular expression sees it


def parse_unit(name: object) -> str:
    """Return the short name of a unit of time, such as `min` for `Minutes`."""
    unit = SPELLINGS.get(str(name).strip().lower())
    if unit is None:
        raise InputError(f"{quote(name)} is not a unit of time. Use one of {', '.join(SECONDS)}.")
    return unit


def conversion(source: str, target: str) -> float:
    """Return how many of the unit `target` make one of the unit `source`."""
    return SECONDS[source] / SECONDS[target]


def parse_number(value: object) -> float:
    """Parse a finite number from a number, from its text, or from a percentage such as `30%`."""
    number = math.nan
    if type(value) is float:  # a large model has millions, and the test for `Real` is slow
        number = value
    elif isinstance(value, str):
        text = value.strip()
        digits = text.removesuffix("%").strip()
        if len(text) <= _LONGEST and _PLAIN.fullmatch(digits):
            number = float(digits) / (100 if digits != text else 1)
    # numpy calls a timedelta64 a number. It is told by name, since `qnet --help` loads this module and not numpy.
    elif isinstance(value, Real) and type(value).__name__ not in ("bool", "timedelta64"):
        with suppress(OverflowError):  # an integer too long for a float
            number = float(value)
    if not math.isfinite(number):
        raise InputError(f"{quote(value)} is not a finite number. Write one such as 3, 0.25 or 1e-3.")
    return number


def parse_load(value: object) -> float:
    """Parse a factor on arrivals, written as `1.2`, `1.2x`, `120%` or `+20%`."""
    text = str(value).strip()
    if text.startswith(("+", "-")) and text.endswith("%"):
        return 1 + parse_number(text)
    return parse_number(text.strip("x") if isinstance(value, str) else value)


def parse_duration(value: object, unit: str = "s") -> float:
    """Parse a time into `unit`, from a bare number (already in `unit`), `30ms`, `1h 30min` or `0:02:46`."""
    if not isinstance(value, str) or _PLAIN.fullmatch(value.strip()[:_LONGEST]):
        return parse_number(value)
    text = value.strip()
    if len(text) <= _LONGEST:
        if clock := _CLOCK.fullmatch(text):
            return (int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])) / SECONDS[unit]
        if text and not _PART.sub("", text):
            parts = _PART.findall(text)
            return parse_number(sum(float(number) * conversion(parse_unit(name), unit) for number, name in parts))
    raise InputError(f"{quote(value)} is not a time. Write one such as 30ms, 1.5s or 2min, with a decimal point.")


def is_rate(value: object) -> bool:
    """Return whether the value is written as a rate, such as `40/s`."""
    return isinstance(value, str) and len(value) <= _LONGEST and _RATE.fullmatch(value.strip()) is not None


def parse_rate(value: object, unit: str = "s") -> float:
    """Parse a rate per `unit`, from a bare number (already per `unit`), `40/s`, `4 per hour` or `1/30min`."""
    if not is_rate(value):
        try:
            return parse_number(value)
        except InputError:
            raise InputError(f"{quote(value)} is not a rate. Write one such as 40/s, 2/min or 1/30min.") from None
    count, period = _RATE.findall(str(value).strip())[0]
    length = conversion(parse_unit(period), unit) if period.isalpha() else parse_duration(period, unit)
    if length <= 0:
        raise InputError(f"{quote(value)} is not a rate: its period must be above zero, as in 40/s.")
    return parse_number(float(count) / length)
