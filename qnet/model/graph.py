"""The network as a NetworkX DiGraph, and whichever form a caller passes as a Network."""

import os
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from fitting.errors import InputError, quote
from qnet.model.document import read_document
from qnet.model.network import Network, Station
from qnet.model.schema import STATION_KEYS, build_network

if TYPE_CHECKING:
    import networkx as nx

Model: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | nx.DiGraph | Network"


def load(model: Model) -> "nx.DiGraph":
    """Read and check a model, and return it as a graph to inspect, change and solve.

    Nodes carry the station keys of the model file and `arrivals`; edges carry `probability`.

    >>> graph = load({"arrivals": {"a": "1/s"}, "stations": {"a": {"service": "100ms"}}, "routing": {"a": {"a": 0.2}}})
    >>> graph.nodes["a"]["service"], graph.edges["a", "a"]
    (Exponential(mean=0.1), {'probability': 0.2})
    """
    import networkx as nx

    network = as_network(model)
    graph = nx.DiGraph(
        time_unit=network.time_unit, **({"population": network.population} if network.population else {})
    )
    for name, station in zip(network.names, network.stations, strict=True):
        values = ((field.name, getattr(station, field.name)) for field in fields(Station))
        graph.add_node(name, **{key: value for key, value in values if value is not None})
    links = network.routing.tocoo()
    for source, target, probability in zip(links.row, links.col, links.data.tolist(), strict=True):
        graph.add_edge(network.names[source], network.names[target], probability=probability)
    return graph


def as_network(model: Model) -> Network:
    """A checked network from a file, a mapping or a graph."""
    if isinstance(model, Network):
        return model
    if isinstance(model, str | os.PathLike):
        document, notices = read_document(Path(model))
        network = build_network(document, Path(model))
        return replace(network, warnings=(*notices, *network.warnings))
    return build_network(model if isinstance(model, Mapping) else _document(model))


def _document(graph: "nx.DiGraph") -> dict[str, Any]:
    import networkx as nx

    if not isinstance(graph, nx.DiGraph) or graph.is_multigraph():
        raise InputError(f"A model is a path, a dict or a networkx DiGraph, not {type(graph).__name__}.")
    for source, target, data in graph.edges(data=True):
        if "probability" not in data:
            edge = f"{quote(source)} -> {quote(target)}"
            raise InputError(f"The edge {edge} has no probability. Set one, as in add_edge(a, b, probability=0.3).")
    nodes = dict(graph.nodes(data=True))
    _refuse_misspellings(nodes)
    return {key: graph.graph[key] for key in ("time_unit", "population") if key in graph.graph} | {
        "arrivals": {name: data["arrivals"] for name, data in nodes.items() if data.get("arrivals") is not None},
        "stations": {
            name: {key: data[key] for key in STATION_KEYS if data.get(key) is not None} for name, data in nodes.items()
        },
        "routing": {name: {to: data["probability"] for to, data in row.items()} for name, row in graph.adjacency()},
    }


def _refuse_misspellings(nodes: Mapping[Any, Mapping[str, Any]]) -> None:
    """A user's graph may carry colours and positions, but a near miss such as `server` would change the answer."""
    from difflib import get_close_matches

    known = (*STATION_KEYS, "arrivals")
    for key in {key for data in nodes.values() for key in data} - set(known):
        if nearest := get_close_matches(str(key).lower(), known, n=1, cutoff=0.8):
            raise InputError(f"The node attribute {quote(key)} is not known. Did you mean {quote(nearest[0])}?")
