"""Converting a network to a NetworkX DiGraph, and back."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from qnet.common.errors import InputError, quote
from qnet.fitting.laws import Law
from qnet.formats.classes import PATHS
from qnet.formats.description import Describer
from qnet.formats.routing import routing_rows
from qnet.formats.schema import MODEL_KEYS
from qnet.formats.stations import STATION_KEYS
from qnet.model import Network

if TYPE_CHECKING:
    import networkx as nx


class _WithObjects(Describer):
    """A describer that leaves each distribution as the object itself, as a graph holds it."""

    laws_are_objects = True

    def law(self, law: Law) -> Any:
        """Return the distribution as it is."""
        return law

    gaps = law


def to_graph(network: Network) -> "nx.DiGraph":
    """Return a network as a graph, whose nodes carry the station keys of the model file and `arrivals`.

    Edges carry `probability`, which is a mapping by class where classes differ. The graph carries every other key.
    """
    import networkx as nx

    document = _WithObjects(network).document()
    del document["version"]
    stations = document.pop("stations")
    arrivals = {} if network.classes[0].steps else document.pop("arrivals", {})
    for jobs in network.classes:
        keys = document["classes"][jobs.name] if jobs.name else document
        keys.pop("routing", None)
        if jobs.name and jobs.population and not jobs.steps:  # edges have no order to say which station is first
            keys["counted_at"] = network.names[jobs.start]
    graph = nx.DiGraph(**document)
    for name, station in zip(network.names, network.stations, strict=True):
        node = {} if station.pool else {"discipline": station.discipline, "cost": station.cost}
        node |= stations[name]
        if name in arrivals:
            node["arrivals"] = arrivals[name]
        if node.get("servers") == "inf":
            node["servers"] = math.inf
        graph.add_node(name, **node)
    for (source, target), probability in _edge_probabilities(network).items():
        graph.add_edge(source, target, probability=probability)
    return graph


def _edge_probabilities(network: Network) -> dict[tuple[str, str], Any]:
    """Return each link's probability: one number if all the routed classes share it, and else a mapping by class."""
    routed = [jobs for jobs in network.classes if not jobs.steps]
    links: dict[tuple[str, str], dict[str, float]] = {}
    for jobs in routed:
        for source, row in routing_rows(jobs.routing, network.names).items():
            for target, share in row.items():
                links.setdefault((source, target), {})[jobs.name] = share
    probabilities: dict[tuple[str, str], Any] = {}
    for link, by_class in links.items():
        shares = set(by_class.values())
        probabilities[link] = shares.pop() if len(by_class) == len(routed) and len(shares) == 1 else by_class
    return probabilities


def graph_document(graph: "nx.DiGraph") -> dict[str, Any]:
    """Return a graph as a mapping shaped like the model file. Attributes that mean nothing to qnet are ignored."""
    import networkx as nx

    if not isinstance(graph, nx.DiGraph) or graph.is_multigraph():
        raise InputError(f"A model is a path, a dict or a networkx DiGraph, not {type(graph).__name__}.")
    for source, target, data in graph.edges(data=True):
        if "probability" not in data:
            edge = f"{quote(source)} -> {quote(target)}"
            raise InputError(f"The edge {edge} has no probability. Set one, as in add_edge(a, b, probability=0.3).")
    nodes = dict(graph.nodes(data=True))
    _refuse_misspellings(nodes)
    document = {
        key: graph.graph[key] for key in MODEL_KEYS if key in graph.graph and key not in ("version", "stations")
    }
    if arrivals := {name: data["arrivals"] for name, data in nodes.items() if data.get("arrivals") is not None}:
        document["arrivals"] = arrivals
    document["stations"] = {name: _station_keys(data) for name, data in nodes.items()}
    by_class = [shares for *_, shares in graph.edges(data="probability") if isinstance(shares, Mapping)]
    if by_class:
        document["classes"] = _with_own_routings(graph, document.get("classes"), by_class)
    elif graph.number_of_edges():
        document["routing"] = _routing(graph, None)
    return document


def _station_keys(node: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a node's attributes that are keys of a station."""
    return {key: node[key] for key in STATION_KEYS if node.get(key) is not None}


def _with_own_routings(graph: "nx.DiGraph", classes: object, by_class: list[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Return the graph's `classes`, each with the routing that the edges give it, unless it says where its jobs go.

    `by_class` has the probabilities of the edges on which the classes differ.
    """
    result = dict(classes) if isinstance(classes, Mapping) else {}
    for shares in by_class:
        for name in shares:
            if name not in result:
                cause = f"An edge has a probability for {quote(name)}, which is not in the graph's classes."
                raise InputError(f"{cause} Add it.")
    for name, keys in result.items():
        if isinstance(keys, Mapping) and keys.keys().isdisjoint(PATHS):
            result[name] = {"routing": _routing(graph, name), **keys}
    return result


def _routing(graph: "nx.DiGraph", owner: object) -> dict[Any, dict[Any, Any]]:
    """Return the routing of one class: the edges that all classes share, and those that name this one."""
    rows: dict[Any, dict[Any, Any]] = {}
    for source, target, share in graph.edges(data="probability"):
        if not isinstance(share, Mapping):
            rows.setdefault(source, {})[target] = share
        elif owner in share:
            rows.setdefault(source, {})[target] = share[owner]
    return rows


def _refuse_misspellings(nodes: Mapping[Any, Mapping[str, Any]]) -> None:
    """Refuse a node attribute that is nearly a station's key.

    A user's graph may carry colours and positions, but ignoring a near miss such as `server` would change the answer.
    """
    from difflib import get_close_matches

    known = (*STATION_KEYS, "arrivals")
    for key in {key for data in nodes.values() for key in data} - set(known):
        if nearest := get_close_matches(str(key).lower(), known, n=1, cutoff=0.8):
            raise InputError(f"The node attribute {quote(key)} is not known. Did you mean {quote(nearest[0])}?")
