"""Read logs that have a line for each event: any log through a regular expression, and access logs as they are."""

import re
from collections.abc import Iterator
from datetime import datetime
from functools import lru_cache
from itertools import islice

from qnet.common.errors import InputError, Notice, listing, quote
from qnet.fitting.reading.conventions.declaration import Record
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.log_tails import SECONDS, Tails
from qnet.fitting.reading.formats.records import RecordTable

_QUOTED = r'[^"\\]*(?:\\.[^"\\]*)*'
_ACCESS = re.compile(
    r"(?P<host>[^\s\"]+)[^\[\"]{0,300} (?P<user>\S+) \[(?P<time>\d[^\]]{10,40})\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>\d{{3}}|-) (?P<bytes>\d+|-)'
    rf'(?: "(?P<referer>{_QUOTED})" "(?P<agent>{_QUOTED})")?(?P<tail>\s.*)?$'
)
_ACCESS_NAMES = ("host", "user", "time", "method", "path", "status", "bytes", "referer", "agent")
_SAMPLE_LINES = 1000
_MSEC = re.compile(r'(?<!\S)"?msec[=:]"?(\d{10})(\.\d+)')  # nginx's $msec: when the request ended, since 1970
_ZONE = re.compile(r"(?:[-+](?:0\d|1[0-4]):?[0-5]\d|Z)$")


class PatternTable(RecordTable):
    """A table with a column for each named group of the user's regular expression."""

    format = "text log"
    misfit = "that the pattern does not match"

    def __init__(self, source: Source, pattern: str) -> None:
        super().__init__(source)
        example = r"Write one such as 'took (?P<took>\S+)'."
        try:
            self._pattern = re.compile(re.sub(r"(?<!\\)\(\?<(?=\w)", "(?P<", pattern))  # as other languages name groups
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(f"`pattern` {quote(pattern)} is not valid: {error}. {example}") from None
        self.names = tuple(self._pattern.groupindex)
        if not self.names:
            raise InputError(f"`pattern` {quote(pattern)} has no named group to make a column of. {example}")

    def _records(self) -> Iterator[tuple[int, Record | None]]:
        first, has_match = "", False
        for number, line in self._lines():
            found = self._pattern.search(line)
            first = first or line
            if found:
                has_match = True
            yield number, found.groupdict() if found else None
        if not has_match:
            raise InputError(f"{self.place}: no line matches the pattern. The first is {quote(first)}. Correct it.")


def is_access_log(head: list[str]) -> bool:
    """Return whether at least half of these lines are in the format of an access log."""
    return 2 * sum(_ACCESS.match(line.strip()) is not None for line in head) >= max(len(head), 1)


class AccessLogTable(RecordTable):
    """A table from the common or combined log format of Apache and nginx, with or without a request time after it."""

    misfit = "not in the format of an access log"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        lines = (_ACCESS.match(line.lstrip()) for _, line in islice(self._lines(), _SAMPLE_LINES))
        sample = [found["tail"] or "" for found in lines if found]
        self._tails = tails = Tails(sample)
        self.has_msec = any(map(_MSEC.search, sample))
        self.names = _ACCESS_NAMES
        self.decimal = "."
        written = (tails.read(tail).get("request_time", "-") for tail in sample)
        if times := [time for time in written if time != "-"]:
            # A whole number may be Apache's microseconds or its seconds.
            in_seconds = all(re.fullmatch(SECONDS, time) for time in times)
            self.units = (*[None] * len(self.names), "s" if in_seconds else None, *[None] * len(tails.names))
            self.names += ("request_time",)
        self.names += tails.names
        if len(tails.candidates) > 1:
            taken = f" Took {tails.chosen}, which is never blank nor less than the others." if tails.chosen else ""
            message = (
                f"{self.place}: the trailing fields {listing(tails.candidates)} could each be the request time.{taken} "
                f"Check the server's log format, and name the field with `column`."
            )
            self.request_time_doubts = (Notice("request-time", message),)

    def _records(self) -> Iterator[tuple[int, Record | None]]:
        for number, line in self._lines():
            if not (found := _ACCESS.match(line.lstrip())):
                yield number, None
                continue
            record = found.groupdict()
            record["method"], _, target = record["request"].partition(" ")
            record["path"] = target.partition(" ")[0].partition("?")[0]
            if record["tail"]:
                record |= self._tails.read(record["tail"])
                if msec := _MSEC.search(record["tail"]):
                    record["time"] = _restamped(record["time"], int(msec[1])).replace("{fraction}", msec[2])
            yield number, record


@lru_cache(maxsize=64)  # neighbouring lines share their second
def _restamped(written: str, seconds: int) -> str:
    """Return a time since 1970 in the style and zone of the `written` one, with "{fraction}" after its seconds.

    So lines with and without a finer time still make one column, and hours of the day stay the server's own.
    """
    if not (zone := _ZONE.search(written)):
        return written
    moment = datetime.fromtimestamp(seconds, datetime.strptime(zone[0], "%z").tzinfo)
    style = "%d/%b/%Y:%H:%M:%S{fraction} " if "/" in written else "%Y-%m-%dT%H:%M:%S{fraction}"
    return moment.strftime(style) + zone[0]
