"""Read the values of a model together with where they came from, so that every error can name file, line and key."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from qnet.common.errors import InputError, quote, suggestion
from qnet.common.units import parse_number

T = TypeVar("T")
_MAPPING = (dict, Mapping)  # the test for a dict is much the quicker


@dataclass(slots=True)
class Field:
    """A `value` of a model, found under `key` of its `parent`. The key of the root is the name of the file."""

    value: Any
    key: str
    parent: "Field | None" = None

    def path(self) -> str:
        """Return the dotted key, such as `stations.db.service`. The root's is empty."""
        return ".".join(filter(None, [self.parent.path(), self.key[:60]])) if self.parent else ""

    def place(self) -> str:
        """Return the file, the line and the dotted key, as far as they are known."""
        line = None
        field = self
        while field.parent is not None:
            line = line or getattr(field.parent.value, "lines", {}).get(field.key)
            field = field.parent
        return ", ".join(filter(None, [field.key, f"line {line}" if line else "", self.path()]))

    def error(self, message: str) -> InputError:
        """Return an InputError whose message starts with this place."""
        return InputError(f"{self.place()}: {message}" if self.place() else message)

    def read(self, parse: Callable[..., T], *arguments: Any) -> T:
        """Return `parse(value, *arguments)`, and add this place to any InputError that it raises."""
        if self.value is None:
            raise self.error("the value is missing. Give one, or remove the key.")
        try:
            return parse(self.value, *arguments)
        except InputError as error:
            raise self.error(str(error)) from None

    def entries(self, example: str) -> dict[str, "Field"]:
        """Return the fields of a mapping by key, or none if the value was left empty.

        `example` is shown in an error.
        """
        if self.value is None:
            return {}
        if not isinstance(self.value, _MAPPING):
            raise self.error(f"expected keys with values, such as {example}, but found {describe(self.value)}.")
        found = {}
        for key, value in self.value.items():
            name = str(key).strip()
            found[name] = Field(value, name, self)
        if len(found) < len(self.value):
            raise self.error("two keys differ only in spaces or type. Rename one.")
        return found

    def keyed(self, known: Collection[str], required: Collection[str], example: str) -> dict[str, "Field"]:
        """Return the fields of a mapping whose keys must be among `known`, and must include `required`."""
        found = self.entries(example)
        for key, field in found.items():
            if key not in known:
                split_number = field.value is None and key[:1].isdigit()
                remedy = "Write numbers with a decimal point and no commas." if split_number else suggestion(key, known)
                raise field.error(f"unknown key {quote(key)}. {remedy}")
        for key in required:
            if key not in found:
                raise self.error(f"the key {quote(key)} is missing. Add it, as in {example}.")
        return found

    def items(self) -> Iterator["Field"]:
        """Return the fields of a list, keyed by their position from 1."""
        is_single = isinstance(self.value, str | bytes) or getattr(self.value, "ndim", 1) == 0
        if is_single or isinstance(self.value, Mapping) or not isinstance(self.value, Collection):
            raise self.error(f"expected a list, such as [0.75, 0.25], but found {describe(self.value)}.")
        return (Field(item, str(position), self) for position, item in enumerate(self.value, 1))


def describe(value: object) -> str:
    """Describe a wrong value for a message. A container is only named, since it may be huge."""
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "keys with values"
    return "nothing" if value is None else quote(value)


def one_or_many(given: object) -> list[Any]:
    """Return a list of what a caller passed, where either one value or several will do."""
    is_single = isinstance(given, str | bytes) or getattr(given, "ndim", 1) == 0
    return list(given) if isinstance(given, Iterable) and not is_single else [given]


def parse_count(value: object, most: int, least: int = 1) -> int:
    """Parse a whole number from `least` to `most`."""
    count = parse_number(value)
    if not least <= count <= most or count != int(count):
        raise InputError(f"{quote(value)} is out of range. Give a whole number from {least:,} to {most:,}.")
    return int(count)


def parse_text(value: object) -> str:
    """Return a name or other single value as text. A list or a mapping is refused."""
    if isinstance(value, Mapping | list):
        raise InputError(f"expected a single value, but found {describe(value)}. Put quotes around it.")
    return str(value)


def parse_choice(value: object, choices: Collection[str]) -> str:
    """Parse one of `choices`, ignoring case."""
    word = parse_text(value).strip().lower()
    if word not in choices:
        raise InputError(f"{quote(value)} is not known. {suggestion(word, choices)}")
    return word


def parse_switch(value: object) -> bool:
    """Parse true, false, yes or no."""
    return parse_choice(value, ["true", "false", "yes", "no"]) in ("true", "yes")
