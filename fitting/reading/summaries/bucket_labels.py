"""Cells that name a bucket, such as 5-10, (5, 10] or 60+."""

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
    """The edges that a cell such as 5-10 or 60+ gives."""
    found = (form.fullmatch(cell) for form in _FORMS if shape(cell) == "text" or cell.count(":") == 4)
    edges = next((match.groupdict() for match in found if match), {})
    return {side: edge.strip() for side, edge in edges.items()}


def is_open_ended(cell: str) -> bool:
    """Whether the cell is like 4+ or over 60."""
    return range_edges(cell).keys() == {"low"}


def bucket_bounds(low: str, cell: str) -> tuple[str, str | None]:
    """As text, from a range or an upper bound, with any cell that has the lower one. None ends an open bucket."""
    high = cell or "inf" * bool(low)
    if found := range_edges(cell):
        low, high = found.get("low", ""), found.get("high", "inf")
        # In 5-10 ms or 60+ s, the unit is that of the first number too.
        unit = re.search(r"(?<=[\d+])\s*([^\W\d]+)[\])]?$", cell)
        low += unit[1] if unit and unit[1].lower() in SPELLINGS and low[-1:].isdigit() else ""
    return low, None if re.fullmatch(_INFINITE, high, re.IGNORECASE) else high
