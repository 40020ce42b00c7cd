"""Following a tool's declaration: which tool wrote a file, and what then goes without saying."""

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
        self.tool, self.misfit = tool, f"not in this format ({tool.name})"
        super().__init__(source)
        if not self.names:
            raise InputError(
                f"{self.place}: this looks like a known format ({tool.name}), but holds {tool.lacks}. Check it."
            )

    def _records(self) -> Records:
        assert self.tool and self.tool.records
        return self.tool.records(self._lines())


def read_by_tool(source: Source, lines: list[str]) -> Table | None:
    """The file, if its first lines are those of a tool with a format of its own."""
    tool = next((tool for tool in KNOWN if tool.has_lines and tool.has_lines(lines)), None)
    return _ToolTable(source, tool) if tool else None


def with_tool(table: Table) -> Table:
    """The table, marked with the tool that wrote it and the units of its columns."""
    table.tool = tool = table.tool or next((t for t in KNOWN if t.has_table and t.has_table(table)), None)
    if tool:
        table.format, units = tool.name, {squeezed(name): unit for name, unit in tool.units.items()}
        table.units = tuple(units.get(squeezed(name)) for name in table.names) if units else table.units
        table.decimal = WHOLE if tool.whole_numbers and table.decimal not in (".", ",") else table.decimal
    return table


def tool_options(table: Table, options: TraceOptions, by: str | int | None = None) -> TraceOptions:
    """The options, with the rows that the tool's files imply."""
    if table.tool and table.tool.logs_only_slow:
        message = "unless its threshold was 0, this log holds only slow statements: too few, and too long on average."
        table.notes += (Notice("slow-only", f"{table.place}: {message}"),)
    return table.tool.adjust(table, options, by) if table.tool and table.tool.adjust else options


def tool_pick(table: Table, options: TraceOptions) -> TraceOptions:
    """The options, with the samples that a fit of this tool's files means if the user names none."""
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
    return replace(options, clock=options.clock or time) if options.column is not None else options


def includes_waiting(table: Table, column: Column) -> bool:
    """Whether a column of lengths holds response times, by its name or by the tool that wrote it."""
    declared = table.tool.columns(table).get("response") if table.tool else None
    if declared and table.find(declared) == column:
        return True
    return _RESPONSE_TIME.search(" ".join(words(table.name(column)))) is not None


def column_notices(table: Table, column: Column, unit: str | None) -> Iterator[tuple[str, str]]:
    """What a user should know of a column of durations."""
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
