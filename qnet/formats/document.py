"""Reading a YAML or JSON file into plain mappings and lists, within limits, remembering each key's line.

YAML scalars stay text, for the schema to interpret. That is why `1e-3` can be a number and `no` a name.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qnet.common.errors import InputError, Notice, quote
from qnet.fitting.reading.files.encoding import decode, detect_encoding

LARGEST_FILE = 64 * 2**20
DEEPEST_NESTING = 130  # enough for the deepest steps
MOST_VALUES = 10_000_000  # with aliases expanded

_FENCE = re.compile(r"^```\w*[ \t]*(?=\r?$)", re.MULTILINE)  # left over from copying out of a page or a chat
_NULLS = {"", "~", "null", "Null", "NULL"}
_TOO_DEEP = f"nested more than {DEEPEST_NESTING} levels deep. Check its brackets."


class Entries(dict[str, Any]):
    """A mapping that knows the line of each key."""

    __slots__ = ("lines",)

    def __init__(self) -> None:
        self.lines: dict[str, int] = {}


def read_bytes(path: Path) -> bytes:
    """Return the bytes of a model file, or refuse one that cannot be read or is too large."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}). Give the path of a model file.") from error
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path}: larger than {LARGEST_FILE >> 20} MiB, the limit for a model. Is it a model file?")
    return data


def read_document(path: Path) -> tuple[Any, tuple[Notice, ...]]:
    """Return the content of a model file, and a warning if its encoding had to be guessed."""
    data = read_bytes(path)
    text = decode(data, str(path))
    content = _parse(_FENCE.sub("", text) if "```" in text else text, path)
    if (encoding := detect_encoding(data)).startswith("utf"):
        return content, ()
    return content, (Notice("encoding", f"{path} was read as {encoding}. If names look wrong, save it as UTF-8."),)


def parse_inline(text: str, place: str) -> Any:
    """Read YAML that was typed on the command line, such as `{mean: 30ms, cv2: 2}`. Errors name the `place`."""
    return _parse_yaml(text, Path(place))


def _parse(text: str, path: Path) -> Any:
    """Read text as JSON if its file's name or its first brace says so, and otherwise as YAML."""
    if text.lstrip().startswith("{") or (path.suffix.lower() == ".json" and text.strip()):
        try:
            return _parse_json(text, path)
        except json.JSONDecodeError as error:
            # Near-JSON, with comments or trailing commas, is often good YAML.
            if path.suffix.lower() == ".json":
                cause = f"not valid JSON ({error.msg}). Check the commas, quotes and brackets there."
                raise InputError(f"{path}, line {error.lineno}: {cause}") from None
    return _parse_yaml(text, path)


def _parse_json(text: str, path: Path) -> Any:
    """Read JSON, and refuse a key that is given twice."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            _parse_yaml(text, path)  # JSON is nearly always YAML too, and that reader can name the line
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{path}: the key {quote(key)} is given twice. Remove or rename one.")
        return entries

    def integer(digits: str) -> float:
        # A very long one would otherwise overflow a float later, or hit Python's limit on digits.
        return int(digits) if len(digits) < 19 else float(digits)

    try:
        return json.loads(text, object_pairs_hook=unique, parse_int=integer)
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None


def _parse_yaml(text: str, path: Path) -> Any:
    """Read YAML, and turn the parser's errors into ones that name the line and a remedy."""
    import yaml

    # Pasting from a web page or a word processor turns spaces into no-break spaces.
    events = yaml.parse(text.replace("\u00a0", " "), Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    try:
        return _Builder(events, path).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        lines = text.splitlines()
        tabbed = line <= len(lines) and "\t" in lines[line - 1]
        remedy = "Indent with spaces, not tabs" if tabbed else "Check the indentation, colons and brackets up to there"
        raise InputError(f"{path}, line {line}: not valid YAML ({error.problem}). {remedy}.") from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{path}: holds control characters, so it is not a model. Give a YAML or JSON file.") from None


class _Builder:
    """A builder of values from the YAML parser's events, which counts what aliases would expand to."""

    def __init__(self, events: Iterator[Any], path: Path) -> None:
        self.events = events
        self.path = path
        self.anchors: dict[str, tuple[Any, int]] = {}  # the value of each, and how many values it holds
        self.count = 0  # values so far, with aliases expanded

    def document(self) -> Any:
        """Return the content of the one document that is not empty, or None if there is none."""
        content = None
        for event in self.events:
            if type(event).__name__ == "DocumentStartEvent":
                found = self.value(next(self.events), 0)
                if found is not None and content is not None:
                    raise self.error(event, "a second document starts here. Keep one model in a file.")
                if found is not None:
                    content = found
        return content

    def value(self, event: Any, depth: int) -> Any:
        """Return the value that begins with this event, taking all of its events."""
        kind = type(event).__name__
        count_before = self.count
        self.count += 1
        if kind == "AliasEvent":
            if event.anchor not in self.anchors:
                raise self.error(event, f"the alias *{event.anchor} has no finished anchor above it. Define it first.")
            content, size = self.anchors[event.anchor]
            self.count += size
        elif kind == "ScalarEvent":
            content = None if not event.style and event.value in _NULLS else event.value
        elif depth >= DEEPEST_NESTING:
            raise self.error(event, _TOO_DEEP)
        elif kind == "SequenceStartEvent":
            content = [self.value(item, depth + 1) for item in self.until("SequenceEndEvent")]
        else:
            content = self.mapping(depth + 1)
        if self.count > MOST_VALUES:
            raise self.error(event, f"more than {MOST_VALUES:,} values once aliases are expanded. Use fewer aliases.")
        if event.anchor and kind != "AliasEvent":
            self.anchors[event.anchor] = content, self.count - count_before
        return content

    def mapping(self, depth: int) -> Entries:
        """Return the mapping that has just begun, with what << merges into it. Its own keys win."""
        entries = Entries()
        inherited = []  # the mappings that << merges in
        order = []  # of all keys, the merged ones too
        for event in self.until("MappingEndEvent"):
            if type(event).__name__ != "ScalarEvent":
                raise self.error(event, "a key must be a plain name. Put quotes around it.")
            key, content = event.value, self.value(next(self.events), depth)
            if key == "<<" and not event.style:
                inherited += content if isinstance(content, list) else [content]
                if not all(isinstance(parent, Entries) for parent in inherited):
                    raise self.error(event, "<< merges mappings only. Point it at one, as in <<: *defaults.")
                order += [name for parent in inherited for name in parent]
            elif key in entries:
                first = entries.lines[key]
                raise self.error(event, f"the key {quote(key)} is given twice, first on line {first}. Keep one.")
            else:
                entries[key] = content
                entries.lines[key] = event.start_mark.line + 1
                order.append(key)
        if not inherited:
            return entries
        # Merged keys stand where their << does, since a closed network is counted at its first station.
        merged = Entries()
        for key in dict.fromkeys(order):
            owner = next(mapping for mapping in (entries, *inherited) if key in mapping)
            merged[key] = owner[key]
            merged.lines[key] = owner.lines[key]
        return merged

    def until(self, closing: str) -> Iterator[Any]:
        """Yield the next events, up to one of this kind, which is taken but not yielded."""
        while type(event := next(self.events)).__name__ != closing:
            yield event

    def error(self, event: Any, message: str) -> InputError:
        """Return an error at the line of this event."""
        return InputError(f"{self.path}, line {event.start_mark.line + 1}: {message}")
