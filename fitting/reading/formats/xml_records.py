"""Define the base class of the XML formats: one streaming pass that expands no entity."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from xml.parsers import expat

from qnet.common.errors import InputError
from qnet.fitting.reading.conventions.declaration import Record
from qnet.fitting.reading.files.source import Source

DEEPEST = 100  # elements within elements


class XmlRecords(ABC):
    """One pass over an XML file, which yields records.

    A subclass is told of each element, with the root at depth 1, and adds its records to `found`.
    """

    closing = ""  # how to fix a file that was cut short

    def __init__(self, source: Source) -> None:
        self._source = source
        self._parser = expat.ParserCreate("utf-8")
        self._depth = 0
        self.found: list[tuple[int, Record]] = []

    @abstractmethod
    def enter(self, tag: str, attributes: dict[str, str], depth: int) -> None:
        """Handle the start of an element."""

    def leave(self, depth: int) -> None:  # noqa: B027
        """Handle the end of an element."""

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    def __iter__(self) -> Iterator[tuple[int, Record]]:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        try:
            for block in self._source.utf8_blocks():
                parser.Parse(block)
                yield from self.found
                self.found.clear()
            parser.Parse(b"", True)
            yield from self.found
        except expat.ExpatError as error:
            cause = f"this is not valid XML ({expat.ErrorString(error.code)})"
            raise InputError(f"{self._source.place}, line {error.lineno}: {cause}. {self.closing}") from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > DEEPEST:
            raise InputError(
                f"{self._source.place}, line {self.line}: the XML is nested past the limit of {DEEPEST} levels. "
                "Check that its elements are closed."
            )
        self.enter(tag, attributes, self._depth)

    def _end(self, _: str) -> None:
        self.leave(self._depth)
        self._depth -= 1

    def _refuse_doctype(self, *_: object) -> None:
        """Refuse a DOCTYPE. Entities can be declared nowhere else, so none is ever expanded."""
        raise InputError(f"{self._source.place}: the XML has a DOCTYPE, whose entities are never expanded. Remove it.")
