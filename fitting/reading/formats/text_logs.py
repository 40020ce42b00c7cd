"""Logs with a line for each event: any through a regular expression, and web servers' access logs as they are."""

import re
from collections.abc import Iterator
from itertools import islice

from fitting.errors import InputError, quote
from fitting.reading.cells import option
from fitting.reading.formats.records import Record, RecordTable
from fitting.reading.sources import Source

_QUOTED = r'[^"\\]*(?:\\.[^"\\]*)*'
_ACCESS = re.compile(
    r"(?P<host>[^\s\"]+)[^\[\"]{0,300} (?P<user>\S+) \[(?P<time>\d[^\]]{10,40})\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>\d{{3}}|-) (?P<bytes>\d+|-)'
    rf'(?: "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})")?(?P<tail>\s.*)?$'
)
_NAMED_TIME = re.compile(r'\b(?:rt|request_time)[=:]"?(\d+(?:\.\d+)?(?:[mu]?s)?)(?![\w.])')
_BARE_NUMBER = re.compile(r'(?<!\S)"?(\d+(?:\.\d+)?(?:[mu]?s)?)"?(?!\S)')
_LONG_QUOTE = re.compile(r'"[^"]*"')
_ACCESS_NAMES = ("host", "user", "time", "method", "path", "status", "bytes", "referer", "agent")
_SAMPLE_LINES = 1000


class PatternTable(RecordTable):
    """Each named group of the pattern is a column."""

    misfit = "that the pattern does not match"

    def __init__(self, source: Source, pattern: str) -> None:
        super().__init__(source)
        example = r"Write one such as 'took (?P<took>\S+)'."
        try:
            self._pattern = re.compile(re.sub(r"(?<!\\)\(\?<(?=\w)", "(?P<", pattern))  # as other languages name groups
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(f"{option('pattern')} {quote(pattern)} is not valid: {error}. {example}") from None
        self.names = tuple(self._pattern.groupindex)
        if not self.names:
            raise InputError(f"{option('pattern')} {quote(pattern)} has no named group to make a column of. {example}")

    def _records(self) -> Iterator[tuple[int, Record | None]]:
        first, has_match = "", False
        for number, line in self._lines():
            found = self._pattern.search(line)
            first, has_match = first or line, has_match or found is not None
            yield number, found.groupdict() if found else None
        if not has_match:
            raise InputError(f"{self.place}: no line matches the pattern. The first is {quote(first)}. Correct it.")


def is_access_log(head: list[str]) -> bool:
    return 2 * sum(_ACCESS.match(line.strip()) is not None for line in head) >= max(len(head), 1)


class AccessLogTable(RecordTable):
    """The common and combined formats of Apache and nginx, with or without a request time after them."""

    misfit = "not in the format of an access log"
    is_access_log = True

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.names, self.decimal = _ACCESS_NAMES, "."
        records = (record for _, record in islice(self._records(), _SAMPLE_LINES) if record)
        if times := [time for record in records if (time := record["request_time"])]:
            # nginx writes seconds with three decimals. A whole number may be Apache's microseconds or its seconds.
            in_seconds = all(re.fullmatch(r"\d+\.\d{3}", time) for time in times)
            self.units = (*[None] * len(self.names), "s" if in_seconds else None)
            self.names += ("request_time",)

    def _records(self) -> Iterator[tuple[int, Record | None]]:
        for number, line in self._lines():
            if not (found := _ACCESS.match(line.lstrip())):
                yield number, None
                continue
            record = found.groupdict()
            record["method"], _, target = record["request"].partition(" ")
            record["path"] = target.partition(" ")[0].partition("?")[0]
            record["request_time"] = _request_time(record["tail"] or "")
            yield number, record


def _request_time(tail: str) -> str:
    """The field named as such, else the first with decimals, else a lone whole number (two are counts of bytes)."""
    if named := _NAMED_TIME.search(tail):
        return named[1]
    numbers = _BARE_NUMBER.findall(_LONG_QUOTE.sub(lambda quoted: "-" if " " in quoted[0] else quoted[0], tail))
    return next((number for number in numbers if not number.isdecimal()), numbers[0] if len(numbers) == 1 else "")
