"""Declare PostgreSQL's log of durations, as text or csvlog. A statement is stamped when it ends."""

import re

from qnet.fitting.reading.conventions.declaration import Lines, Records, Tool, where_matching

_DURATION = re.compile(
    r'\bLOG[:,] *(?:00000[:,] ?)?"?duration: (?P<duration>[\d.]+) ms(?: +(?P<step>[a-z]+)[^:]*: ?(?P<statement>.*))?'
)
_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d+)?(?: ?[-+]\d\d(?::?\d\d)?\b| (?!LOG)[A-Z]{3,5}\b)?")


def _records(lines: Lines) -> Records:
    """Yield a record for each line with a duration.

    Other messages, and the further lines of a statement, are not rows.
    """
    for number, line in lines:
        if found := _DURATION.search(line):
            time = _TIME.search(line, 0, found.start())
            yield number, {"time": time[0] if time else None} | found.groupdict()


TOOLS = [
    Tool(
        "PostgreSQL log",
        has_lines=lambda lines: any(map(_DURATION.search, lines)),
        records=_records,
        units={"duration": "ms"},
        roles={"end": "time", "response": "duration"},
        omissions=(where_matching("step", "parse|bind|plan", "that time only a part of a statement, or repeat it"),),
        logs_only_slow=True,
    )
]
