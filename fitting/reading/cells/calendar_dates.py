"""Calendar dates and time zones as people write them. A column has few distinct ones, so this is plain Python."""

import re
from collections.abc import Iterable
from datetime import date

DAY = 86_400 * 10**9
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


def readings(text: str) -> dict[str, int]:
    """Days since 1970, under each order of year, month and day in which the text is a date."""
    text = _WEEKDAYS.sub(" ", text.lower()).strip(" ,[")
    parts = re.findall(r"[0-9]{1,9}|[^\W\d]+", text)
    if len(parts) == 1 and text.isdecimal() and len(text) in (6, 8):
        layouts = {"ymd": (text[:-4], text[-4:-2], text[-2:])}
        layouts |= {"dmy": (text[4:], text[2:4], text[:2]), "mdy": (text[4:], text[:2], text[2:4])}
    elif len(parts) != 3:
        layouts = {}
    elif names := [part for part in parts if not part.isdecimal()]:
        first, last = [*(part for part in parts if part != names[0]), "", ""][:2]
        year, day = (first, last) if len(first) == 4 else (last, first)
        layouts = dict.fromkeys(ORDERS, (year, _month_number(names[0]), day))
    elif len(parts[0]) == 4:
        layouts = dict.fromkeys(ORDERS, (parts[0], parts[1], parts[2]))
    else:
        layouts = {"dmy": (parts[2], parts[1], parts[0])}
        if "." not in text:  # nobody writes month.day.year
            layouts |= {"mdy": (parts[2], parts[0], parts[1])}
        if "-" in text:
            layouts |= {"ymd": (parts[0], parts[1], parts[2])}
    days = {order: _day_number(*layout) for order, layout in layouts.items()}
    return {order: day for order, day in days.items() if day is not None}


def possible_orders(dates: Iterable[str]) -> list[str]:
    """The orders that suit these dates, leaving out any that gives the same days between them as an earlier one."""
    valid = [found for found in map(readings, dates) if found]
    orders: list[str] = list(ORDERS)
    for found in valid:
        orders = [order for order in orders if order in found] or orders
    spacings = {tuple(found.get(order, 0) - valid[0].get(order, 0) for found in valid): order for order in orders[::-1]}
    return [order for order in orders if order in spacings.values()]


def yearless_days(dates: Iterable[str]) -> tuple[dict[str, int], str | None]:
    """Day numbers, good for differences, of dates such as syslog's `Mar  2`; and what had to be assumed.

    Raises ValueError if they do not lie within half a year, since nothing then shows which come first.
    """
    leap = {text: found["ymd"] for text in dates if (found := readings(f"{text} 2000"))}
    leap_day = readings("29 Feb 2000")["ymd"]
    ordered = sorted(set(leap.values()))
    if not ordered:
        raise ValueError(NOT_A_TIME)
    first = min(ordered, key=lambda start: max((day - start) % 366 for day in ordered))
    days = {text: (day - first) % 366 for text, day in leap.items()}
    if max(days.values()) > 183:
        remedy = "`time_format='%b %d %H:%M:%S'`"
        raise ValueError(f"has no year, and the dates span over six months. If all are of one year, give {remedy}.")
    assumed = ["January follows December"] if first > ordered[0] else []
    if leap_day not in ordered and (skipped := (leap_day - first) % 366) < max(days.values()):
        days = {text: day - (day > skipped) for text, day in days.items()}
        assumed.append("February has 28 days")
    doubt = f"The dates have no year, so it was assumed that {' and '.join(assumed)}." if assumed else None
    return {text: first + day for text, day in days.items()}, doubt


def is_vague_zone(text: str) -> bool:
    """Whether these are the letters of a zone whose offset is not known."""
    return text.lower() not in _ZONE_HOURS and _LETTERS.fullmatch(text.lower()) is not None


def zone_offset(text: str) -> int:
    """Nanoseconds ahead of UTC."""
    text = text.lower()
    if text in _ZONE_HOURS or is_vague_zone(text):
        return round(_ZONE_HOURS.get(text, 0) * 3600) * 10**9
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > 18:
        raise ValueError(NOT_A_TIME)
    return (int(found[2]) * 60 + int(found[3] or 0)) * 60 * 10**9 * (-1 if found[1] == "-" else 1)


def _month_number(name: str) -> str:
    found = [number for number, month in enumerate(_MONTHS.split(), 1) if month.startswith(name)]
    return str(found[0]) if found and len(name) >= 3 else ""


def _day_number(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or not (month.isdecimal() and day.isdecimal() and year.isdecimal()):
        return None
    full_year = int(year) if len(year) == 4 else int(year) + (1900 if int(year) >= 69 else 2000)  # as POSIX has it
    try:
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days if full_year in _YEARS else None
    except ValueError:
        return None
