"""Declare Gatling's simulation.log, while it was text: up to version 3.11.

Older versions put more fields before the name.
"""

import re

from qnet.fitting.reading.conventions.declaration import Lines, Records, Tool

_REQUEST = re.compile(r"\t(?P<name>[^\t]*)\t(?P<start>\d{1,15})\t(?P<end>\d{1,15})\t(?P<status>OK|KO)\b")
_OTHERS = ("RUN\t", "USER\t", "GROUP\t", "ERROR\t", "ASSERTION\t")


def _records(lines: Lines) -> Records:
    """Yield a record for each request, with its `elapsed` time added."""
    for number, line in lines:
        if line.startswith(_OTHERS):
            continue
        if line.startswith("REQUEST\t") and (found := _REQUEST.search(line)):
            elapsed = int(found["end"]) - int(found["start"])
            yield number, found.groupdict() | {"elapsed": str(elapsed)}
        else:
            yield number, None


TOOLS = [
    Tool(
        "Gatling",
        has_lines=lambda lines: bool(lines) and all(line.startswith((*_OTHERS, "REQUEST\t")) for line in lines[:3]),
        records=_records,
        units={"start": "ms", "end": "ms", "elapsed": "ms"},
        roles={"arrival": "start", "response": "elapsed"},
    )
]
