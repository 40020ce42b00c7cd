"""Recognise the tool that wrote a file, and fill in the units, rows and columns that its declaration implies."""

import re
from collections.abc import Iterator
from dataclasses import replace

from qnet.common.errors import InputError, Notice
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.cells.numbers import WHOLE
from qnet.fitting.reading.conventions.declaration import Records, Tool
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.records import KeyedTable
from qnet.fitting.reading.table import Column, Table, squeezed
from qnet.fitting.reading.tools import KNOWN
from qnet.fitting.samples import TraceOptions

_RESPONSE_TIME = re.compile(r"\b(?:(?:response|resp|request|total) ?(?:time|duration)|latency|sojourn|turnaround)\b")


class _ToolTable(KeyedTable):
    """A file that a tool's declaration reads line by line."""

    def __init__(self, source: Source, tool: Tool) -> None:
        self.tool = tool
        self.misfit = f"not in this format ({tool.name})"
        super().__init__(source)
        if not self.names:
            raise InputError(
                f"{self.place}: this looks like a known format ({tool.name}), but holds {tool.lacks}. Check it."
            )

    def _records(self) -> Records:
        assert self.tool and self.tool.records
        return self.tool.records(self._lines())


def read_by_tool(source: Source, lines: list[str]) -> Table | None:
    """Return the file as a table if its first lines are those of a tool with a format of its own, or else None."""
    tool = next((tool for tool in KNOWN if tool.has_lines and tool.has_lines(lines)), None)
    return _ToolTable(source, tool) if tool else None


def with_tool(table: Table) -> Table:
    """Mark the table with the tool that wrote it, if any, and with the units of its columns. Returns the same table."""
    if table.tool is None:
        table.tool = next((known for known in KNOWN if known.has_table and known.has_table(table)), None)
    tool = table.tool
    if tool is None:
        return table
    table.format = tool.name
    if tool.units:
        units = {squeezed(name): unit for name, unit in tool.units.items()}
        table.units = tuple(units.get(squeezed(name)) for name in table.names)
    if tool.whole_numbers and table.decimal not in (".", ","):
        table.decimal = WHOLE
    return table


def tool_options(table: Table, options: TraceOptions, by: str | int | None = None) -> TraceOptions:
    """Return the options as the table's tool adjusts them, for example to keep the rows of one metric."""
    if table.tool and table.tool.logs_only_slow:
        message = "unless its threshold was 0, this log holds only slow statements: too few, and too long on average."
        table.notes += (Notice("slow-only", f"{table.place}: {message}"),)
    return table.tool.adjust(table, options, by) if table.tool and table.tool.adjust else options


def tool_pick(table: Table, options: TraceOptions) -> TraceOptions:
    """Return the options with the tool's usual samples filled in, if the user named none."""
    roles = table.tool.columns(table) if table.tool else {}
    time = roles.get("arrival") or roles.get("end")
    if options.timestamps is not None:
        if "end" in roles and table.find(options.timestamps) == table.find(roles["end"]):
            message = "a request is stamped when it ends, so these are the gaps between completions, not arrivals."
            table.notes += (Notice("completion-times", f"{table.place}: {message}"),)
        return options
    if options.column is None and options.start is None:
        if {"start", "end"} <= roles.keys():
            return replace(options, start=roles["start"], end=roles["end"])
        length = roles.get("response") or roles.get("duration")
        options = replace(options, column=length) if length else replace(options, timestamps=time)
    if options.column is not None:
        options = replace(options, clock=options.clock or time)
    return options


def includes_waiting(table: Table, column: Column) -> bool:
    """Return whether a column of durations holds response times, by its name or by the tool that wrote it."""
    declared = table.tool.columns(table).get("response") if table.tool else None
    if declared and table.find(declared) == column:
        return True
    return _RESPONSE_TIME.search(" ".join(words(table.name(column)))) is not None


def column_notices(table: Table, column: Column, unit: str | None) -> Iterator[tuple[str, str]]:
    """Yield the code and message of each warning that follows from the name of a column of durations."""
    if not includes_waiting(table, column):
        return
    yield (
        "includes-waiting",
        f"{table.label(column)} looks like a response time, which already includes waiting. As a service time it "
        "counts the queue twice: use one measured at low load, or from the start of service to its end.",
    )
    if unit is None and table.tool:
        yield (
            "unit-unknown",
            f"the log does not show the unit of {table.label(column)}. Apache's %D, for one, writes microseconds, and "
            f"%T seconds. Check in the server's log format that it is a time, and give `unit='us'`, ms or s.",
        )
