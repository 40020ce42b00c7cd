"""Read XES event logs (IEEE 1849), under the column names that pm4py gives them."""

import re
from collections.abc import Iterator

from qnet.common.errors import InputError
from qnet.fitting.reading.conventions.declaration import Record
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.records import KeyedTable
from qnet.fitting.reading.formats.xml_records import XmlRecords

_CASE = "case:concept:name"
TRACE = "xes:trace"  # two traces may have one name, and are two cases all the same


def is_xes(head: str) -> bool:
    """Return whether the text is XML with a <log> element."""
    return head.lstrip().startswith("<") and re.search(r"<(?:\w+:)?log[\s>/]|<!DOCTYPE\s+log\b", head) is not None


class XesTable(KeyedTable):
    """A table with a row for each event. The attributes of its trace are in columns that start with `case:`."""

    format = "XES"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        if not self.names:
            raise InputError(f"{self.place}: the XES log holds no events. Export it again with its traces.")

    def _records(self) -> Iterator[tuple[int, Record]]:
        return iter(_Events(self._source))


class _Events(XmlRecords):
    """A pass over the XML that makes a record of each event.

    Only the direct attributes of a trace or an event count: not nested ones, nor the placeholders of <global>.
    """

    closing = "If the log was cut short, end the file with </log> after its last whole trace."

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._path: list[str] = []  # the open elements, below the root
        self._trace: dict[str, str] = {}
        self._events: list[tuple[int, dict[str, str]]] = []

    def enter(self, tag: str, attributes: dict[str, str], depth: int) -> None:
        """Start a trace or an event, or add an attribute to the one that is open."""
        if depth == 1:
            return
        tag = tag.rpartition(":")[2]
        within = self._path
        if tag == "event" and within in ([], ["trace"]):
            self._events.append((self.line, {}))
        elif tag == "trace" and not within:
            identity = f"trace at byte {self._parser.CurrentByteIndex} of {self._source.place}"
            self._trace = {_CASE: identity, TRACE: identity}
        elif "key" in attributes and "value" in attributes:
            if within in (["trace", "event"], ["event"]):
                self._events[-1][1][attributes["key"]] = attributes["value"]
            elif within == ["trace"]:
                self._trace[f"case:{attributes['key']}"] = attributes["value"]
        within.append(tag)

    def leave(self, depth: int) -> None:
        del self._path[-1:]
        if depth == 2:  # not sooner, as a trace's attributes may follow its events
            self.found += [(line, self._trace | event) for line, event in self._events]
            self._trace, self._events = {}, []
