"""Read calendar dates and time zones as people write them. A column has few distinct ones, so this is plain Python."""

import re
from collections.abc import Iterable
from datetime import date

DAY = 86_400 * 10**9  # in nanoseconds
NOT_A_TIME = "is not a date or time that qnet can read. Correct it, or describe it with `time_format`."
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|\bat\b|\bof\b|(?<=\d)(?:st|nd|rd|th)\b")
_OFFSET = re.compile(r"(?:utc|gmt)?\s?([-+])(\d\d?):?([0-5]\d)?(?:\s[a-z]+|\s?\(.*\)|\[.*)?")
# Only differences of times are used, so CST needs no more than to stand right beside CDT.
_ZONE_HOURS: dict[str, float] = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE_HOURS |= {"akst": -9, "akdt": -8, "wet": 0, "west": 1, "mez": 1, "mesz": 2, "aest": 10, "aedt": 11, "awst": 8}
_ZONE_HOURS |= {"acst": 9.5, "acdt": 10.5, "nzst": 12, "nzdt": 13, "kst": 9, "hkt": 8, "sgt": 8, "msk": 3, "sast": 2}
# Any other, such as IST for India, Ireland or Israel, can be set only against itself.
_LETTERS = re.compile(r"[a-z]{2,4}t")
ORDERS = ("ymd", "dmy", "mdy")
_YEARS = range(1678, 2262)  # what int64 nanoseconds can hold
_LEAP_YEAR_DAYS = 366


def readings(text: str) -> dict[str, int]:
    """Return the days since 1970 for each of the orders "ymd", "dmy" and "mdy" that makes the text a date.

    A date that can be read in only one way, such as `5 Jan 2026`, has the same value under all three orders.
    """
    text = _WEEKDAYS.sub(" ", text.lower()).strip(" ,[")
    days = {order: _day_number(*layout) for order, layout in _layouts(text).items()}
    return {order: day for order, day in days.items() if day is not None}


def _layouts(text: str) -> dict[str, tuple[str, str, str]]:
    """Return the year, month and day of a date, still as text, for each order in which it could be written."""
    parts = re.findall(r"[0-9]{1,9}|[^\W\d]+", text)
    if len(parts) == 1 and text.isdecimal() and len(text) in (6, 8):
        return {
            "ymd": (text[:-4], text[-4:-2], text[-2:]),
            "dmy": (text[4:], text[2:4], text[:2]),
            "mdy": (text[4:], text[:2], text[2:4]),
        }
    if len(parts) != 3:
        return {}
    if names := [part for part in parts if not part.isdecimal()]:
        others = [part for part in parts if part != names[0]]
        first, last = [*others, "", ""][:2]
        year, day = (first, last) if len(first) == 4 else (last, first)
        return dict.fromkeys(ORDERS, (year, _month_number(names[0]), day))
    if len(parts[0]) == 4:
        return dict.fromkeys(ORDERS, (parts[0], parts[1], parts[2]))
    layouts = {"dmy": (parts[2], parts[1], parts[0])}
    if "." not in text:  # nobody writes month.day.year
        layouts["mdy"] = parts[2], parts[0], parts[1]
    if "-" in text:
        layouts["ymd"] = parts[0], parts[1], parts[2]
    return layouts


def possible_orders(dates: Iterable[str]) -> list[str]:
    """Return the orders of year, month and day that suit these dates.

    An order is left out if it puts the same numbers of days between the dates as an earlier order does.
    """
    valid = [found for found in map(readings, dates) if found]
    orders: list[str] = list(ORDERS)
    for found in valid:
        orders = [order for order in orders if order in found] or orders
    by_spacing: dict[tuple[int, ...], str] = {}
    for order in orders:
        spacing = tuple(found.get(order, 0) - valid[0].get(order, 0) for found in valid)
        by_spacing.setdefault(spacing, order)
    return list(by_spacing.values())


def yearless_days(dates: Iterable[str]) -> tuple[dict[str, int], str | None]:
    """Number the days of dates that have no year, such as syslog's `Mar  2`.

    Returns the numbers, of which only differences mean anything, and a sentence on what had to be assumed, if anything.
    Raises ValueError if the dates do not lie within half a year, since nothing then shows which come first.
    """
    leap = {text: found["ymd"] for text in dates if (found := readings(f"{text} 2000"))}
    leap_day = readings("29 Feb 2000")["ymd"]
    ordered = sorted(set(leap.values()))
    if not ordered:
        raise ValueError(NOT_A_TIME)
    # The first date is the one from which all the others follow soonest.
    first = min(ordered, key=lambda start: max((day - start) % _LEAP_YEAR_DAYS for day in ordered))
    days = {text: (day - first) % _LEAP_YEAR_DAYS for text, day in leap.items()}
    if max(days.values()) > _LEAP_YEAR_DAYS // 2:
        remedy = "`time_format='%b %d %H:%M:%S'`"
        raise ValueError(f"has no year, and the dates span over six months. If all are of one year, give {remedy}.")
    assumed = ["January follows December"] if first > ordered[0] else []
    skipped = (leap_day - first) % _LEAP_YEAR_DAYS
    if leap_day not in ordered and skipped < max(days.values()):
        days = {text: day - 1 if day > skipped else day for text, day in days.items()}
        assumed.append("February has 28 days")
    doubt = f"The dates have no year, so it was assumed that {' and '.join(assumed)}." if assumed else None
    return {text: first + day for text, day in days.items()}, doubt


def is_vague_zone(text: str) -> bool:
    """Return whether the text is a time zone's abbreviation, such as IST, whose offset is not known."""
    return text.lower() not in _ZONE_HOURS and _LETTERS.fullmatch(text.lower()) is not None


def zone_offset(text: str) -> int:
    """Return how many nanoseconds a time zone is ahead of UTC. An unknown abbreviation counts as UTC."""
    text = text.lower()
    if text in _ZONE_HOURS or is_vague_zone(text):
        return round(_ZONE_HOURS.get(text, 0) * 3600) * 10**9
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > 18:
        raise ValueError(NOT_A_TIME)
    minutes = int(found[2]) * 60 + int(found[3] or 0)
    sign = -1 if found[1] == "-" else 1
    return sign * minutes * 60 * 10**9


def _month_number(name: str) -> str:
    """Return the number, as text, of the month whose name starts with these three or more letters, or else a blank."""
    found = [number for number, month in enumerate(_MONTHS.split(), 1) if month.startswith(name)]
    return str(found[0]) if found and len(name) >= 3 else ""


def _day_number(year: str, month: str, day: str) -> int | None:
    """Return the days from 1970 to this date, or None if there is no such date or it is out of range."""
    if len(year) not in (2, 4) or not (month.isdecimal() and day.isdecimal() and year.isdecimal()):
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year += 1900 if full_year >= 69 else 2000  # as POSIX has it
    try:
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days if full_year in _YEARS else None
    except ValueError:
        return None
