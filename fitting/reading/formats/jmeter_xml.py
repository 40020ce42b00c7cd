"""Read JMeter's results in XML, under the column names of its CSV."""

from collections.abc import Iterator

from qnet.fitting.reading.conventions.declaration import Record
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.records import RecordTable
from qnet.fitting.reading.formats.xml_records import XmlRecords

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
    """A table with a row for each top-level sample.

    Samples within one, such as redirects, are already counted in it.
    """

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.names = tuple(_NAMES.values())
        self.decimal = "."

    def _records(self) -> Iterator[tuple[int, Record]]:
        return iter(_Samples(self._source))


class _Samples(XmlRecords):
    """A pass over the XML that makes a record of each top-level sample."""

    closing = "If the test was cut short, end the file with </testResults> after its last whole sample."

    def enter(self, tag: str, attributes: dict[str, str], depth: int) -> None:
        if depth == 2 and tag in ("httpSample", "sample"):
            self.found.append((self.line, {name: attributes.get(key) for key, name in _NAMES.items()}))
