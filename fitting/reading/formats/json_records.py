"""Read JSON Lines and JSON arrays as a table. Nested keys are joined by dots, and numbers keep every digit."""

import json
import re
from collections.abc import Iterator
from typing import Any

from qnet.common.errors import InputError, listing
from qnet.fitting.reading.conventions.declaration import Record
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.records import KeyedTable

LONGEST_VALUE = 1 << 26  # characters
JSON_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[{\[\]]|"[^"]*"\s*[,\]]|(?:-?[\d.eE+-]+|null)\s*(?:,|\]\s*$)))')
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_BETWEEN = re.compile(r"[\s,]*")


def is_json_lines(head: list[str]) -> bool:
    """Return whether most lines are whole JSON objects, perhaps among a program's other output."""
    objects = sum(line.startswith("{") and line.endswith("}") and '"' in line for line in head)
    return objects >= 2 and 2 * objects > len(head) and not re.match(r"\[\s*(?:\{|$)", head[0])


class JsonTable(KeyedTable):
    """A table from a JSON array of objects, or from one object a line."""

    format = "JSON"
    misfit = "without a whole JSON object"

    def __init__(self, source: Source, by_line: bool) -> None:
        self._by_line = by_line
        super().__init__(source)
        if not self.names:
            raise InputError(f"{self.place}: the JSON holds no records. Give an array of objects, or one a line.")

    def _records(self) -> Iterator[tuple[int, Record | None]]:
        try:
            yield from self._line_records() if self._by_line else self._document_records()
        except RecursionError:
            raise InputError(f"{self.place}: the JSON is nested too deeply. Give flatter records.") from None

    def _line_records(self) -> Iterator[tuple[int, Record | None]]:
        for number, line in self._lines():
            try:
                value = _DECODER.decode(line)
            except ValueError:
                value = None
            yield number, _flattened(value) if isinstance(value, dict) else None

    def _document_records(self) -> Iterator[tuple[int, Record]]:
        """Yield the line and the record of each item, in a file that is not simply one object a line."""
        text = JsonText(self._source)
        is_first = True
        while start := text.peek():
            if start == "[":
                text.skip()
                while text.peek() != "]":
                    yield text.line, _flattened(text.value())
                text.skip()
            else:
                line, value = text.line, text.value()
                is_wrapper = is_first and isinstance(value, dict) and not text.peek()
                for item in self._unwrapped(value) if is_wrapper else [value]:
                    yield line, _flattened(item)
            is_first = False

    def _unwrapped(self, whole: dict[str, Any]) -> list[Any]:
        """Return the records of a file that is one object: those of its one array of objects, or the rows of its
        columns.
        """
        lists = {key: value for key, value in whole.items() if isinstance(value, list) and value}
        tables = [key for key, items in lists.items() if isinstance(items[0], dict)]
        if len(tables) == 1:
            return lists[tables[0]]
        if tables or len(set(map(len, lists.values()))) > 1:
            raise InputError(f"{self.place}: the JSON holds several arrays ({listing(lists)}). Save one by itself.")
        if lists:
            return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        if whole and all(isinstance(column, dict) and "0" in column for column in whole.values()):  # as pandas writes
            return [{key: column.get(row) for key, column in whole.items()} for row in next(iter(whole.values()))]
        return [whole]


class JsonText:
    """A reader of JSON values one by one, which holds little more of the file than the value being read."""

    def __init__(self, source: Source) -> None:
        self._blocks = source.utf8_blocks()
        self._place = source.place
        self._text = ""  # the part of the file that is held
        self._at = 0  # the next position in it
        self.line = 1

    def peek(self) -> str:
        """Pass over spaces and commas, and return the next character without taking it. Returns "" at the end."""
        while True:
            between = _BETWEEN.match(self._text, self._at)
            self._move_to(between.end() if between else self._at)
            if self._at < len(self._text) or not self._extend():
                return self._text[self._at : self._at + 1]

    def skip(self) -> None:
        """Take the character that `peek` returned."""
        self._at += 1

    def value(self) -> Any:
        """Take the next whole JSON value, and return it. Numbers come back as text."""
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                may_be_cut = error.msg.startswith("Unterminated") or error.pos > len(self._text) - 16
                if may_be_cut and self._extend():
                    continue
                line = self.line + self._text.count("\n", self._at, error.pos)
                raise InputError(
                    f"{self._place}, line {line}: this is not valid JSON ({error.msg}). Check that the file is whole."
                ) from None
            if end < len(self._text) - 2 or not self._extend():  # a number may go on in the next block
                self._move_to(end)
                return value

    def _move_to(self, position: int) -> None:
        self.line += self._text.count("\n", self._at, position)
        self._at = position

    def _extend(self) -> bool:
        """Read another block, and drop what has been taken. Returns False at the end of the file."""
        if (block := next(self._blocks, None)) is None:
            return False
        self._text, self._at = self._text[self._at :] + block.decode(), 0
        if len(self._text) > LONGEST_VALUE:
            raise InputError(
                f"{self._place}, line {self.line}: one JSON value is longer than 64 MiB. Save the records as an array "
                "by itself, or one a line."
            )
        return True


def _flattened(value: Any, prefix: str = "") -> dict[str, str | None]:
    """Return a record's cells by dotted key.

    Arrays within it are passed over, and a record that is itself an array is keyed from 1.
    """
    if isinstance(value, list):
        value = {str(number): item for number, item in enumerate(value, 1)}
    cells: dict[str, str | None] = {}
    for key, item in (value if isinstance(value, dict) else {"value": value}).items():
        if isinstance(item, dict):
            cells |= _flattened(item, f"{prefix}{key}.")
        elif not isinstance(item, list):
            cells[prefix + key] = str(item).lower() if isinstance(item, bool) else item
    return cells
