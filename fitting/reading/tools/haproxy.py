"""Declare HAProxy's HTTP and TCP logs. The timers are in milliseconds, and -1 for a stage that was never reached."""

import re

from qnet.fitting.reading.conventions.declaration import Lines, Records, Tool

_ENTRY = re.compile(
    r" \[(?P<time>\d\d/\w{3}/\d{4}:[\d:.]+)\] (?P<frontend>\S+) (?P<backend>[^\s/]+)/(?P<server>\S+) "
    r"(?:(?P<Tq>-?\d{1,12})/)?(?P<Tw>-?\d{1,12})/(?P<Tc>-?\d{1,12})/(?(Tq)(?P<Tr>-?\d{1,12})/)\+?(?P<Ta>\d{1,12}) "
    r"(?(Tq)(?P<status>-?\d+) )\+?(?P<bytes>\d+) (?(Tq)\S+ \S+ )(?P<termination>\S+) "
    r'[^"]*(?:"(?P<method>\S+) (?P<path>[^\s?"]*))?'
)
_TIMERS = ("Tq", "Tw", "Tc", "Tr", "Ta")


def _records(lines: Lines) -> Records:
    """Yield a record for each entry, with its `service` time: the total, less reading the request and queueing."""
    for number, line in lines:
        if not (found := _ENTRY.search(line)):
            yield number, None
            continue
        record = found.groupdict()
        timers = {name: int(record[name] or 0) for name in _TIMERS}
        after_request = str(timers["Ta"] - max(timers["Tq"], 0) - max(timers["Tw"], 0))
        record |= {name: None for name, value in timers.items() if value < 0}
        if record["termination"][1:2] == "Q":  # it ended in the queue
            yield number, record | {"Tw": record["Tw"] or after_request, "service": None}
        else:
            yield number, record | {"service": after_request if record["Tw"] else None}


TOOLS = [
    Tool(
        "HAProxy",
        has_lines=lambda lines: any(map(_ENTRY.search, lines[:200])),
        records=_records,
        units=dict.fromkeys((*_TIMERS, "service"), "ms"),
        roles={"station": "backend", "arrival": "time", "wait": "Tw", "duration": "service", "response": "Ta"},
    )
]
