"""Writing a network as a model file that is short enough to read and edit."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from qnet.common.errors import InputError
from qnet.common.files import FilePath, check_output, whole_file, write_errors_reported
from qnet.common.wording import printable
from qnet.fitting import laws
from qnet.fitting.samples import Floats
from qnet.formats import jmt
from qnet.formats.description import Describer
from qnet.formats.side_files import SideFiles
from qnet.model import Network

Comments = Mapping[tuple[str, ...], str]  # by the keys that lead to an entry; the empty key is the heading
# Text that needs no quotes in YAML: a name, a rate such as 2.5/s, or a time such as 15min.
_PLAIN = re.compile(r"[^\W\d][\w./-]*(?: [\w./-]+)*|[\d.e+-]+/[a-z]+|\d+(?:min|h|d)|\d[\d.e+-]*s")
_KEYWORDS = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}
_LONGEST_SERIES = 48  # a day of half-hours; a longer profile goes in a side file
_STEP_LISTS = ("calls", "parallel", "one_of", "steps")
_IN_A_STEP = ("-",)  # stands for the keys that lead to a step


class _FileDescriber(Describer):
    """A describer that puts samples and long lists in files beside the model."""

    def __init__(self, network: Network, target: Path) -> None:
        super().__init__(network)
        self.folder = target.absolute().parent
        self.side_files = SideFiles(target)

    def law(self, law: laws.Law) -> Any:
        """Describe a distribution. Samples get a side file, and a trace's path is given from the model's folder."""
        keys = super().law(law)
        if "samples" in keys:
            return {"trace": self.side_files.add({"time": keys["samples"]}), "column": "time"}
        if "trace" in keys:
            return keys | {"trace": _relative(keys["trace"], self.folder)}
        return keys

    def series(self, name: str, values: Sequence[float]) -> Any:
        """Describe the values of a profile or a roster, in a side file if they are many."""
        if len(values) <= _LONGEST_SERIES:
            return values
        return {"trace": self.side_files.add({name: values}), "column": name}

    def table(self, columns: Mapping[str, Floats]) -> Any:
        """Describe a class's table of variation by the name of its side file."""
        return self.side_files.add(super().table(columns))


def write_model(network: Network, path: FilePath, comments: Comments | None = None) -> None:
    """Write a model as YAML, or as JSON if the name ends so. If that fails, every file is left as it was.

    The `comments` are only for people to read: JSON has none, and nothing reads them back.
    """
    target = Path(path)
    if target.suffix.lower() in jmt.SUFFIXES:
        raise InputError(f"{path}: qnet reads the files of JMT, but does not write them. End the name in .yaml.")
    with write_errors_reported(path):
        check_output(target, network.files)
        describer = _FileDescriber(network, target)
        document = describer.document()
        is_json = target.suffix.lower() == ".json"
        text = json.dumps(document, indent=2) if is_json else to_yaml(document, comments or {})
        with describer.side_files.written(), whole_file(target, network.files) as scratch:
            scratch.write_text(text, encoding="utf-8")


def to_yaml(document: Mapping[str, Any], comments: Comments) -> str:
    """Return a model as YAML, with a line for each station, routing row, step and caution."""
    heading = [f"# {printable(line)}" for line in comments.get((), "").splitlines()]
    sections = {key: value for key, value in document.items() if value != {}}
    return "\n".join([*heading, *_block(sections, (), comments), ""])


def _block(entries: Mapping[str, Any], path: tuple[str, ...], comments: Comments) -> Iterator[str]:
    """Yield the lines of the mapping that the keys in `path` lead to."""
    for key, value in entries.items():
        here = (*path, key)
        if here in comments:
            yield f"# {printable(comments[here])}"
        if isinstance(value, list) and _holds_steps(here):
            inner = [line for step in value for line in _step(step, comments)]
        elif here == ("source", "cautions"):
            inner = [f"- {_flow(caution)}" for caution in value]
        elif isinstance(value, dict) and value and _has_a_line_for_each_entry(here):
            inner = list(_block(value, here, comments))
        else:
            yield f"{_flow(key)}: {_flow(value)}"
            continue
        yield f"{_flow(key)}:"
        yield from (f"  {line}" for line in inner)


def _holds_steps(path: tuple[str, ...]) -> bool:
    """Return whether these keys lead to a list of steps: the model's, a class's, or those within a step."""
    *outer, key = path
    is_of_a_class = len(outer) == 2 and outer[0] == "classes"
    return key in _STEP_LISTS and (not outer or is_of_a_class or tuple(outer) == _IN_A_STEP)


def _has_a_line_for_each_entry(path: tuple[str, ...]) -> bool:
    """Return whether the mapping that these keys lead to is written as an indented block, and not on one line."""
    match path:
        case (_,) | ("classes", _) | ("classes", _, "routing" | "transit" | "service"):
            return True
        case ("source", "findings" | "observed" | "unseen_limit" | "samples") | ("source", "observed", "stations"):
            return True
    return False


def _step(step: Mapping[str, Any], comments: Comments) -> Iterator[str]:
    """Yield the lines of one item in a list of steps. It takes one line unless it holds other steps."""
    if step.keys() & set(_STEP_LISTS):
        first, *others = _block(step, _IN_A_STEP, comments)
    else:
        first, others = _flow(step), []
    yield f"- {first}"
    yield from (f"  {line}" for line in others)


def _flow(value: Any) -> str:
    """Return a value as YAML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if not isinstance(value, str):
        # Other YAML readers take 1e-05 for text.
        return re.sub(r"^(-?\d+)e", r"\1.0e", json.dumps(value))
    if _PLAIN.fullmatch(value) and value.lower() not in _KEYWORDS:
        return value
    return '"' + "".join(_escaped(character) for character in value) + '"'


def _escaped(character: str) -> str:
    """Return a character as it is written between YAML's double quotes."""
    if character in '"\\':
        return "\\" + character
    if "\ud800" <= character <= "\udfff":  # a byte of a file's name that is not text; YAML cannot hold it
        return "?"
    return character if character.isprintable() else f"\\U{ord(character):08x}"


def _relative(trace: str | list[str], folder: Path) -> Any:
    """Return the path of a trace, or of each of several, as seen from the model's folder."""
    if isinstance(trace, list):
        return [_relative(name, folder) for name in trace]
    try:
        return Path(os.path.relpath(trace, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return trace
