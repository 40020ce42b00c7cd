"""Read the fields that a server adds after an access log's standard ones, and find the request time among them."""

import re
from collections import Counter

# nginx joins the values of several upstream servers by commas and colons.
_FIELD = re.compile(r'(?:"[^"]*"|[^\s"])+(?:(?:(?<=,) | : )[^\s"]+)*')
_NAMED_TIME = re.compile(r'\b(?:rt|request_time)[=:]"?(\d+(?:\.\d+)?(?:[mu]?s)?)(?![\w.])')
_LABEL = re.compile(r"^[A-Za-z_]+=")
# Ten digits before the point are an epoch time, and two quoted decimals are nginx's gzip ratio.
_NOT_A_DURATION = re.compile(r'"?\d{10}.*|"\d+\.\d\d"')
SECONDS = r"\d+\.\d{3}"  # as nginx writes them
_LIKELIEST_FIRST = (rf"{SECONDS}|\d+(?:\.\d+)?[mu]?s", r"\d+\.\d+")
_MOST_FIELDS = 100
_CLOCK_SLACK = 0.0015  # seconds; two times that are written in milliseconds may round apart by one


class Tails:
    """The layout of the trailing fields, learnt from a sample of lines.

    `candidates` are the fields that could be the request time, and `chosen` is the one that is taken for the whole
    file.
    """

    def __init__(self, sample: list[str]) -> None:
        rows = [fields for tail in sample if (fields := _FIELD.findall(tail))]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        self.names = tuple(f"extra{number + 1}" for number in range(min(width, _MOST_FIELDS)))
        self._width = width
        self._is_named = any(map(_NAMED_TIME.search, sample))
        usual_rows = [row for row in rows if len(row) == width]
        columns = dict(zip(self.names, zip(*usual_rows, strict=True), strict=False))
        found = {} if self._is_named else _candidates(columns)
        self.candidates = tuple(found)
        self.chosen = _enclosing(found) if len(found) > 1 else next(iter(found), None)

    def read(self, tail: str) -> dict[str, str]:
        """Return the trailing fields of one line by name, with its `request_time` if it has one.

        If the line has more or fewer fields than usual, nothing shows which is which, so only a labelled time is read.
        """
        fields = _FIELD.findall(tail)
        cells = (_LABEL.sub("", field).strip('"') for field in fields)
        record = dict(zip(self.names, cells, strict=False)) if len(fields) == self._width else {}
        if self._is_named and (named := _NAMED_TIME.search(tail)):
            record["request_time"] = named[1]
        elif self.chosen in record:
            record["request_time"] = record[self.chosen]
        return record


def _candidates(columns: dict[str, tuple[str, ...]]) -> dict[str, list[str]]:
    """Return the fields that are written most like a duration, or else a lone whole number.

    Two whole numbers are taken for counts of bytes.
    """
    plausible = {
        name: [cell.strip('"') for cell in cells]
        for name, cells in columns.items()
        if not any(map(_NOT_A_DURATION.fullmatch, cells))
    }

    def written_as(form: str) -> dict[str, list[str]]:
        return {
            name: cells
            for name, cells in plausible.items()
            if 2 * sum(bool(re.fullmatch(form, cell)) for cell in cells) > sum(cell not in ("", "-") for cell in cells)
        }

    for form in _LIKELIEST_FIRST:
        if found := written_as(form):
            return found
    wholes = written_as(r"\d+")
    return wholes if len(wholes) == 1 else {}


def _enclosing(candidates: dict[str, list[str]]) -> str | None:
    """Return the field that is never blank and never less than the others, or None if there is none.

    A request's time is always logged, and is no shorter than its parts, such as the upstream server's.
    """
    seconds = {
        name: [float(cell) if re.fullmatch(SECONDS, cell) else -1 for cell in cells]
        for name, cells in candidates.items()
    }
    if any(max(values) < 0 for values in seconds.values()):
        return None
    longest = [max(row) for row in zip(*seconds.values(), strict=True)]
    fitting = [
        name
        for name, values in seconds.items()
        if all(value >= max(most - _CLOCK_SLACK, 0) for value, most in zip(values, longest, strict=True))
    ]
    return max(fitting, key=lambda name: sum(seconds[name]), default=None)
