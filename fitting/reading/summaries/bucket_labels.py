"""Read cells that name a bucket, such as 5-10, (5, 10] or 60+."""

import re

from qnet.common.units import SPELLINGS
from qnet.fitting.reading.cells.text import shape

_TIME = r"\d[\d.,:]*(?:e[-+]?\d+)?\s*[^\W\d]*"
_INFINITE = r"\+?(?:inf|infinity|∞)|more|over|above|overflow"
# Each gives a bucket's lower and upper edge, where the cell has them.
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"[\[(]?(?P<low>{_TIME}?)\s*(?:[-–—;]|, |\.\.|to)\s*<?(?P<high>{_TIME}|{_INFINITE})[\])]?",
        rf"[\[(](?P<low>{_TIME}),(?P<high>{_TIME}|{_INFINITE})[\])]",
        rf"(?:>=?|≥|over|above|more than)\s*(?P<low>{_TIME})",
        rf"(?P<low>{_TIME}?)\s*(?:\+\s*[^\W\d]*|or more|and (?:over|above))",
        rf"(?:<=?|≤|up to|under|less than)\s*(?P<high>{_TIME})",
    )
]


def range_edges(cell: str) -> dict[str, str]:
    """Return the "low" and "high" edges, as text, that a cell such as 5-10 or 60+ has. Any other cell has none."""
    is_clock_range = cell.count(":") == 4  # 0:00:05-0:00:10 has the shape of a time with a zone
    if shape(cell) == "text" or is_clock_range:
        for form in _FORMS:
            if found := form.fullmatch(cell):
                return {side: edge.strip() for side, edge in found.groupdict().items()}
    return {}


def is_open_ended(cell: str) -> bool:
    """Return whether the cell names a bucket with no upper edge, such as 4+ or over 60."""
    return range_edges(cell).keys() == {"low"}


def bucket_bounds(low: str, cell: str) -> tuple[str, str | None]:
    """Return a bucket's lower and upper edge as text. The upper one is None if the bucket is open.

    `cell` is a range or an upper bound, and `low` is the cell of a separate column of lower bounds, or "".
    """
    high = "inf" if low and not cell else cell
    if found := range_edges(cell):
        low, high = found.get("low", ""), found.get("high", "inf")
        # In 5-10 ms or 60+ s, the unit is that of the first number too.
        unit = re.search(r"(?<=[\d+])\s*([^\W\d]+)[\])]?$", cell)
        if unit and unit[1].lower() in SPELLINGS and low[-1:].isdigit():
            low += unit[1]
    return low, None if re.fullmatch(_INFINITE, high, re.IGNORECASE) else high
