"""Declare the slow query log of MySQL and MariaDB. `# Time` is when a statement ended, and is left out if unchanged."""

import re

from qnet.fitting.reading.conventions.declaration import Lines, Records, Tool

_FIGURE = re.compile(r"(\w+): (\S+)")
_OLD_TIME = re.compile(r"(\d\d)(\d\d)(\d\d) +(?=\d)")  # 130601  8:01:06


def _records(lines: Lines) -> Records:
    time = None
    for number, line in lines:
        if line.startswith("# Time: "):
            time = _OLD_TIME.sub(r"20\1-\2-\3 ", line.removeprefix("# Time: "), 1)
        elif line.startswith("# Query_time: "):
            yield number, {"time": time} | dict(_FIGURE.findall(line))


TOOLS = [
    Tool(
        "MySQL slow query log",
        has_lines=lambda lines: any(line.startswith("# Query_time: ") for line in lines),
        records=_records,
        units={"Query_time": "s", "Lock_time": "s"},
        roles={"end": "time", "response": "Query_time"},
        logs_only_slow=True,
    )
]
