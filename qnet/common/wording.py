"""Write numbers, times and names as a person reads them."""

import math
import unicodedata
from collections.abc import Sequence

from qnet.common.units import SECONDS

_UNKNOWN = "-"
_MINUTES_A_DAY = 1440
# Each unit takes over at this many seconds.
_READABLE = [("d", 172800.0), ("h", 7200.0), ("min", 120.0), ("s", 0.9995), ("ms", 0.9995e-3), ("us", 0.9995e-6)]

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def number(value: float | None, digits: int = 3) -> str:
    """Write a number to about `digits` significant digits, with no exponent at everyday sizes.

    None and NaN are a dash.
    """
    if value is None or math.isnan(value):
        return _UNKNOWN
    if math.isinf(value):
        return "inf"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def percent(share: float | None) -> str:
    """Write a share in per cent. It is never rounded to 0% or 100% unless it is that."""
    if share is None or not math.isfinite(share):
        return number(share)
    if 0 < abs(share) < 1e-5:
        return "<0.001%"
    if 0.99999 < share < 1 - 1e-12:
        return ">99.999%"
    return number(100 * share, 5 if 0.9994 < abs(share) < 1.006 else 3) + "%"


def duration(value: float | None, unit: str | None, digits: int = 3) -> str:
    """Write a time that is given in `unit` in whichever unit reads best, or as a bare number if the unit is unknown."""
    if value is None or unit is None or value == 0 or not math.isfinite(value):
        return number(value, digits)
    seconds = value * SECONDS[unit]
    if abs(seconds) < 1e-15:
        return "~0"
    best = next((name for name, start in _READABLE if abs(seconds) >= start), "ns")
    return f"{number(seconds / SECONDS[best], digits)} {best}"


def rate(value: float | None, unit: str, like: float | None = None) -> str:
    """Write a rate that is given per `unit` in the unit that reads best. With `like`, use that rate's best unit."""
    if value is None or value == 0 or not math.isfinite(value):
        return number(value)
    per_second = value / SECONDS[unit]
    guide = like or value
    choices = ["s", "min", "h", "d"]
    best = next((name for name in choices if guide * SECONDS[name] / SECONDS[unit] >= 0.9995), "d")
    if unit in choices and 0.1 <= guide < 1e5:
        best = unit
    return f"{number(per_second * SECONDS[best])}/{best}"


def clock_times(times: Sequence[float], unit: str) -> list[str]:
    """Write rising times, counted from Monday 00:00, as 08:30, Tue 08:30 or day 9 08:30.

    They are written as durations unless they are whole minutes that reach two hours.
    """
    minutes = [time * SECONDS[unit] / 60 for time in times]
    if max(minutes) < 120 or any(abs(minute - round(minute)) > 1e-6 for minute in minutes):
        return [duration(time, unit, 4) for time in times]
    last_day = round(minutes[-1]) // _MINUTES_A_DAY
    labels = []
    for total in minutes:
        day, within_day = divmod(round(total), _MINUTES_A_DAY)
        clock = f"{within_day // 60:02}:{within_day % 60:02}"
        if last_day == 0:
            labels.append(clock)
        elif last_day < 7:
            labels.append(f"{WEEKDAYS[day % 7]} {clock}")
        else:
            labels.append(f"day {day + 1} {clock}")
    return labels


def counted(count: float, noun: str) -> str:
    """Write a count with its noun, such as `1 server` or `3 servers`."""
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def printable(text: object) -> str:
    """Return text with control and direction characters spelled out, so that it cannot steer a terminal or a page."""
    return "".join(ascii(character)[1:-1] if _steers(character) else character for character in str(text))


def spreadsheet_text(text: str) -> str:
    """Return text for a CSV cell, with a leading apostrophe where a spreadsheet would run it as a formula."""
    shown = printable(text)
    return "'" + shown if shown.lstrip().startswith(("=", "+", "-", "@")) else shown


def _steers(character: str) -> bool:
    """Return whether a character controls a terminal, breaks a line, changes the text's direction or is not valid."""
    if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in "\ufffe\uffff":
        return True
    return unicodedata.bidirectional(character) in ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")
