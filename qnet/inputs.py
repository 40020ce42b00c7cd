"""Whatever a caller passes as a model, as a checked network: a file, a log, a mapping, a graph or a discovery."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from qnet.common.collector import collector_paused
from qnet.common.errors import InputError, Notice
from qnet.common.files import FilePath
from qnet.discovery.discover import discover
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.result import Discovery
from qnet.discovery.saved import saved_cautions
from qnet.formats import jmt
from qnet.formats.changes import Changes, Load, apply_changes, apply_load
from qnet.formats.document import read_document
from qnet.formats.graph import graph_document, to_graph
from qnet.formats.schema import build_network
from qnet.formats.writing import write_model
from qnet.model import Network

if TYPE_CHECKING:
    import networkx as nx

Model: TypeAlias = "FilePath | Sequence[FilePath] | Mapping[str, Any] | nx.DiGraph | Discovery"

_PEEK = 2**16
_MODEL_KEY = re.compile(
    rb"""(?:^|[{,])\s*["']?(?:stations|arrivals|routing|time_unit|classes)["']?\s*:""", re.MULTILINE
)
_JSON_LOG = re.compile(rb"""\A\W*\[|\}\s*\n\s*\{|"(?:spans|resourceSpans|resource_spans|data|events|batches)"\s*:""")


def load(model: Model) -> "nx.DiGraph":
    """Read and check a model or a log, as a graph to inspect, change and solve.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.

    Returns
    -------
    networkx.DiGraph
        Nodes carry the station keys of the model file and `arrivals`. Edges carry `probability`.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"a": "1/s"}, "stations": {"a": {"service": "100ms"}}, "routing": {"a": {"a": 0.2}}}
    >>> graph = qnet.load(model)
    >>> graph.nodes["a"]["service"], graph.edges["a", "a"]
    (Exponential(mean=0.1), {'probability': 0.2})
    """
    return to_graph(as_network(model))


def save(model: Model, path: FilePath, *, load: Load = 1.0, changes: Changes = ()) -> None:
    """Write a model file, whole or not at all.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.
    path
        The file to write: JSON if its name ends so, and otherwise YAML.
    load
        A factor on every arrival rate, such as 1.2 or "+20%"; or factors by class, such as `{"search": 2}`.
    changes
        What-if settings, such as `{"db.servers": 3}` or `["db.speedup=2"]`. They are made before `load`.

    Returns
    -------
    None
        Samples that have no file of their own get one beside the model.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> qnet.save(model, "two.yaml", changes={"db.servers": 2})
    >>> qnet.load("two.yaml").nodes["db"]["servers"]
    2
    """
    write_model(as_network(model, load, changes), path)


def as_network(model: "Model | Network", load: Load = 1.0, changes: Changes = ()) -> Network:
    """A checked network, with the `changes` made and then its arrivals scaled."""
    network = apply_changes(model if isinstance(model, Network) else _read(model), changes)
    return apply_load(network, load)


def _read(model: Model) -> Network:
    if isinstance(model, list | tuple) and all(isinstance(path, str | os.PathLike) for path in model):
        if others := [
            path for path in model if Path(path).is_file() and Path(path).stat().st_size and not is_log(Path(path))
        ]:
            raise InputError(f"{others[0]} is a model, and only logs can be read together. Give one model alone.")
        model = _discovered(model)
    if isinstance(model, str | os.PathLike) and is_log(Path(model)):
        model = _discovered(model)
    if isinstance(model, Discovery):
        if isinstance(model._network, LoggedNetwork) and model._network.rate_basis == "placeholder":
            place = model._network.paths.visits.place
            raise InputError(f"{place}: one arrival gives no arrival rate. Give `arrival_rate`, such as 5/s.")
        return model._network
    if isinstance(model, str | os.PathLike):
        is_jmt = Path(model).suffix.lower() in jmt.SUFFIXES
        with collector_paused():
            document, notices = (jmt.read_jmt(Path(model)), ()) if is_jmt else read_document(Path(model))
            network = build_network(document, Path(model))
        return replace(network, warnings=(*saved_cautions(Path(model)), *notices, *network.warnings))
    with collector_paused():
        return build_network(model if isinstance(model, Mapping) else graph_document(model))


def _discovered(log: FilePath | Sequence[FilePath]) -> Discovery:
    """The function that was called has none of the keywords for reading a log, so a message says which one has."""

    def placed(message: str) -> str:
        return re.sub(r"`\w+(=[^`]*)?`", r"\g<0> (in qnet.discover)", message)

    try:
        found = discover(log)
    except InputError as error:
        raise InputError(placed(str(error))) from None
    warnings = tuple(Notice(notice.code, placed(notice.message)) for notice in found._network.warnings)
    return replace(found, _network=replace(found._network, warnings=warnings))


def is_log(path: Path) -> bool:
    """By its name if that says YAML or JMT, and otherwise by whether it begins like a model."""
    if path.suffix.lower() in (".yaml", ".yml", *jmt.SUFFIXES):
        return False
    try:
        if not path.is_file():
            return str(path) == "-" or any(mark in str(path) for mark in "*?")
        with path.open("rb") as file:
            head = file.read(_PEEK).replace(b"\0", b"").removeprefix(b"\xef\xbb\xbf")
    except (OSError, ValueError):
        return False
    if not head.strip() or _MODEL_KEY.search(head):
        return False
    return path.suffix.lower() != ".json" or _JSON_LOG.search(head) is not None
