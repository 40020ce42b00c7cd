"""Declare the W3C extended log format, as IIS and CloudFront write it.

A #Fields line names the columns from there on.
"""

import re

from qnet.fitting.reading.conventions.declaration import Lines, Records, Tool

_CELL = re.compile(r'"(?:[^"]|"")*"(?!\S)|\S+')


def _records(lines: Lines) -> Records:
    """Yield a record for each entry, with a unit added to `time-taken` where the log shows which it is."""
    fields: list[str] = []
    from_microsoft = False
    for number, line in lines:
        if line.startswith("#"):
            directive, _, value = line.partition(":")
            if directive == "#Fields":
                fields = value.split()
            from_microsoft |= "Microsoft" in value or "sc-win32-status" in value
            continue
        cells = line.split("\t") if "\t" in line else [cell.strip('"') for cell in _CELL.findall(line)]
        record = dict(zip(fields, cells, strict=True)) if len(cells) == len(fields) else None
        if record and re.fullmatch(r"[\d.]+", taken := record.get("time-taken", "")):
            # The standard has seconds, and IIS milliseconds. Other servers' whole numbers could be either.
            if from_microsoft:
                record["time-taken"] += "ms"
            elif "." in taken:
                record["time-taken"] += "s"
        yield number, record


TOOLS = [
    Tool(
        "W3C extended log",
        has_lines=lambda lines: any(line.startswith("#Fields:") for line in lines[:20]),
        records=_records,
        roles={"end": "date+time time", "response": "time-taken"},
    )
]
