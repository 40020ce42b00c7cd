"""A value in a model, with the place it came from, so that every error can name file, line and key."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from qnet.common.errors import InputError, quote, suggestion
from qnet.common.units import parse_number

T = TypeVar("T")
_MAPPING = (dict, Mapping)  # the test for a dict is much the quicker


@dataclass(slots=True)
class Field:
    """`value`, found under `key` of `parent`. The key of the root is the name of the file."""

    value: Any
    key: str
    parent: "Field | None" = None

    def path(self) -> str:
        """The dotted key, such as `stations.db.service`."""
        return ".".join(filter(None, [self.parent.path(), self.key[:60]])) if self.parent else ""

    def place(self) -> str:
        """File, line and dotted key."""
        line, field = None, self
        while field.parent is not None:
            line = line or getattr(field.parent.value, "lines", {}).get(field.key)
            field = field.parent
        return ", ".join(filter(None, [field.key, line and f"line {line}", self.path()]))

    def error(self, message: str) -> InputError:
        """An error at this place."""
        return InputError(f"{self.place()}: {message}" if self.place() else message)

    def read(self, parse: Callable[..., T], *arguments: Any) -> T:
        """`parse(value, *arguments)`, with this place added to its errors."""
        if self.value is None:
            raise self.error("the value is missing. Give one, or remove the key.")
        try:
            return parse(self.value, *arguments)
        except InputError as error:
            raise self.error(str(error)) from None

    def entries(self, example: str) -> dict[str, "Field"]:
        """The fields of a mapping, by key; none if the value was left empty."""
        if self.value is None:
            return {}
        if not isinstance(self.value, _MAPPING):
            raise self.error(f"expected keys with values, such as {example}, but found {describe(self.value)}.")
        found = {name: Field(value, name, self) for key, value in self.value.items() for name in [str(key).strip()]}
        if len(found) < len(self.value):
            raise self.error("two keys differ only in spaces or type. Rename one.")
        return found

    def keyed(self, known: Collection[str], required: Collection[str], example: str) -> dict[str, "Field"]:
        """The fields of a mapping whose keys must be among `known`, and include `required`."""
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
        """The fields of a list."""
        is_single = isinstance(self.value, str | bytes) or getattr(self.value, "ndim", 1) == 0
        if is_single or isinstance(self.value, Mapping) or not isinstance(self.value, Collection):
            raise self.error(f"expected a list, such as [0.75, 0.25], but found {describe(self.value)}.")
        return (Field(item, str(position), self) for position, item in enumerate(self.value, 1))


def describe(value: object) -> str:
    """A wrong value, for a message. A container is only named, since it may be huge."""
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "keys with values"
    return "nothing" if value is None else quote(value)


def one_or_many(given: object) -> list[Any]:
    """What a caller passed where either one value or several will do."""
    is_single = isinstance(given, str | bytes) or getattr(given, "ndim", 1) == 0
    return list(given) if isinstance(given, Iterable) and not is_single else [given]


def parse_count(value: object, most: int, least: int = 1) -> int:
    """A whole number from `least` to `most`."""
    count = parse_number(value)
    if not least <= count <= most or count != int(count):
        raise InputError(f"{quote(value)} is out of range. Give a whole number from {least:,} to {most:,}.")
    return int(count)


def parse_text(value: object) -> str:
    """A name or other single value, as text."""
    if isinstance(value, Mapping | list):
        raise InputError(f"expected a single value, but found {describe(value)}. Put quotes around it.")
    return str(value)


def parse_choice(value: object, choices: Collection[str]) -> str:
    """One of `choices`, in any case."""
    word = parse_text(value).strip().lower()
    if word not in choices:
        raise InputError(f"{quote(value)} is not known. {suggestion(word, choices)}")
    return word


def parse_switch(value: object) -> bool:
    """True or false."""
    return parse_choice(value, ["true", "false", "yes", "no"]) in ("true", "yes")
