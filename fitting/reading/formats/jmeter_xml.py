"""JMeter's results in XML, under the column names of its CSV."""

from collections.abc import Iterator
from xml.parsers import expat

from fitting.errors import InputError
from fitting.reading.formats.records import Record, RecordTable
from fitting.reading.sources import Source

_NAMES = {
    "ts": "timeStamp",
    "t": "elapsed",
    "lb": "label",
    "rc": "responseCode",
    "rm": "responseMessage",
    "tn": "threadName",
    "dt": "dataType",
    "s": "success",
    "by": "bytes",
    "sby": "sentBytes",
    "ng": "grpThreads",
    "na": "allThreads",
    "lt": "Latency",
    "it": "IdleTime",
    "ct": "Connect",
    "hn": "Hostname",
}


class JmeterXmlTable(RecordTable):
    """A row for each top-level sample. Those within one, such as redirects, are already counted in it."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.names, self.decimal = tuple(_NAMES.values()), "."

    def _records(self) -> Iterator[tuple[int, Record]]:
        parser, depth = expat.ParserCreate("utf-8"), 0
        found: list[tuple[int, Record]] = []

        def enter(tag: str, attributes: dict[str, str]) -> None:
            nonlocal depth
            depth += 1
            if depth == 2 and tag in ("httpSample", "sample"):
                found.append((parser.CurrentLineNumber, {name: attributes.get(key) for key, name in _NAMES.items()}))

        def leave(_: str) -> None:
            nonlocal depth
            depth -= 1

        def refuse_doctype(*_: object) -> None:
            """Entities can be declared nowhere else, so none is ever expanded."""
            raise InputError(f"{self.place}: the XML has a DOCTYPE, which JMeter never writes. Remove it.")

        parser.StartElementHandler, parser.EndElementHandler = enter, leave
        parser.StartDoctypeDeclHandler = refuse_doctype
        try:
            for block in self._source.utf8_blocks():
                parser.Parse(block)
                yield from found
                found.clear()
            parser.Parse(b"", True)
            yield from found
        except expat.ExpatError as error:
            raise InputError(
                f"{self.place}, line {error.lineno}: this is not valid XML ({expat.ErrorString(error.code)}). If the "
                "test was cut short, end the file with </testResults> after its last whole sample."
            ) from None
