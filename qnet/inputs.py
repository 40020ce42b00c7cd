"""Turning whatever a caller passes as a model into a checked network: a file, a log, a mapping or a graph."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from qnet.common.collector import collector_paused
from qnet.common.errors import InputError, Notice, in_function
from qnet.common.files import FilePath
from qnet.discovery.checking.against_log import ready_to_save
from qnet.discovery.discover import discover
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.result import Discovery
from qnet.formats import jmt
from qnet.formats.changes import Changes, Load, apply_changes, apply_load
from qnet.formats.document import read_document
from qnet.formats.graph import graph_document, to_graph
from qnet.formats.old_comments import with_old_comments
from qnet.formats.schema import build_network
from qnet.formats.writing import write_model
from qnet.model import Network
from qnet.solve.solver import Solver

if TYPE_CHECKING:
    import networkx as nx

Model: TypeAlias = "FilePath | Sequence[FilePath] | Mapping[str, Any] | nx.DiGraph | Discovery"

_PEEK = 2**16  # bytes at the start of a file, which tell a log from a model
_MODEL_KEY = re.compile(
    rb"""(?:^|[{,])\s*["']?(?:stations|arrivals|routing|time_unit|classes)["']?\s*:""", re.MULTILINE
)
# A list, several objects on lines of their own, or a key that a tracer's export has.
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
        Nodes carry the station keys of the model file and `arrivals`. Edges carry `probability`. The graph itself
        carries the model's other keys, such as `source`.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"a": "1/s"}, "stations": {"a": {"service": "100ms"}}, "routing": {"a": {"a": 0.2}}}
    >>> graph = qnet.load(model)
    >>> graph.nodes["a"]["service"], graph.edges["a", "a"]
    (Exponential(mean=0.1), {'probability': 0.2})
    """
    return to_graph(ready_to_save(as_network(model), Solver()))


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
        Samples that have no file of their own get one beside the model. No existing side file is overwritten.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> qnet.save(model, "two.yaml", changes={"db.servers": 2})
    >>> qnet.load("two.yaml").nodes["db"]["servers"]
    2
    """
    write_model(ready_to_save(as_network(model, load, changes), Solver()), path)


def as_network(model: "Model | Network", load: Load = 1.0, changes: Changes = ()) -> Network:
    """Return a model as a checked network, with the `changes` made and then its arrivals scaled by `load`."""
    network = apply_changes(model if isinstance(model, Network) else _read(model), changes)
    return apply_load(network, load)


def _read(model: Model) -> Network:
    """Return the checked network of anything that may be passed as a model."""
    if isinstance(model, Discovery):
        return _discovered_network(model)
    if isinstance(model, list | tuple) and all(isinstance(path, str | os.PathLike) for path in model):
        for path in map(Path, model):
            if path.is_file() and path.stat().st_size and not is_log(path):
                raise InputError(f"{path} is a model, and only logs can be read together. Give one model alone.")
        return _read_log(model)
    if isinstance(model, str | os.PathLike):
        return _read_log(model) if is_log(Path(model)) else _read_model_file(Path(model))
    with collector_paused():
        return build_network(model if isinstance(model, Mapping) else graph_document(model))


def _read_model_file(path: Path) -> Network:
    """Read a model file in YAML or JSON, or one of JMT's."""
    with collector_paused():
        if path.suffix.lower() in jmt.SUFFIXES:
            return build_network(jmt.read_jmt(path), path)
        document, notices = read_document(path)
        network = build_network(document, path)
    return with_old_comments(replace(network, warnings=(*notices, *network.warnings)), path)


def _discovered_network(found: Discovery) -> Network:
    """Return the network of a discovery, unless its arrival rate is only a placeholder."""
    network = found._network
    if isinstance(network, LoggedNetwork) and network.rate_basis == "placeholder":
        place = network.paths.visits.place
        raise InputError(f"{place}: one arrival gives no arrival rate. Give `arrival_rate`, such as 5/s.")
    return network


def _read_log(log: FilePath | Sequence[FilePath]) -> Network:
    """Discover the model of a log, with every column guessed.

    The function that the user called has none of the keywords for reading a log, so messages say which one has.
    """
    try:
        found = discover(log)
    except InputError as error:
        raise InputError(in_function(str(error), "discover")) from None
    network = _discovered_network(found)
    provenance = network.provenance
    assert provenance, "every discovered model has one"
    cautions = (replace(caution, message=in_function(caution.message, "discover")) for caution in provenance.cautions)
    warnings = (Notice(notice.code, in_function(notice.message, "discover")) for notice in network.warnings)
    return replace(network, provenance=replace(provenance, cautions=tuple(cautions)), warnings=tuple(warnings))


def is_log(path: Path) -> bool:
    """Return whether a path is that of a log or of totals, and not of a model.

    A name that says YAML or JMT decides it. Otherwise it goes by whether the file begins like a model.
    """
    if path.suffix.lower() in (".yaml", ".yml", *jmt.SUFFIXES):
        return False
    try:
        if not path.is_file():
            return str(path) == "-" or any(mark in str(path) for mark in "*?")  # standard input, or a glob
        with path.open("rb") as file:
            head = file.read(_PEEK).replace(b"\0", b"").removeprefix(b"\xef\xbb\xbf")
    except (OSError, ValueError):
        return False
    if not head.strip() or _MODEL_KEY.search(head):
        return False
    return path.suffix.lower() != ".json" or _JSON_LOG.search(head) is not None
