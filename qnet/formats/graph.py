"""The network as a NetworkX DiGraph, and back."""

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
    """In a graph, a law is the object itself."""

    laws_are_objects = True

    def law(self, law: Law) -> Any:
        return law

    gaps = law


def to_graph(network: Network) -> "nx.DiGraph":
    """Nodes carry the station keys of the model file and `arrivals`; edges carry `probability`.

    The graph itself carries every other key. Where classes differ, an edge's `probability` is a mapping by class.
    """
    import networkx as nx

    document = _WithObjects(network).document()
    stations, classes = document.pop("stations"), document.get("classes", {"": document})
    arrivals = {} if network.classes[0].steps else document.pop("arrivals", {})
    routings = {jobs.name: routing_rows(jobs.routing, network.names) for jobs in network.classes if not jobs.steps}
    for jobs in network.classes:
        classes[jobs.name].pop("routing", None)
        if jobs.name and jobs.population and not jobs.steps:
            classes[jobs.name]["counted_at"] = network.names[jobs.start]
    graph = nx.DiGraph(**{key: value for key, value in document.items() if key != "version"})
    for name, station in zip(network.names, network.stations, strict=True):
        always = {} if station.pool else {"discipline": station.discipline, "cost": station.cost}
        keys = always | stations[name] | ({"arrivals": arrivals[name]} if name in arrivals else {})
        graph.add_node(name, **keys | ({"servers": math.inf} if keys.get("servers") == "inf" else {}))
    shares: dict[tuple[str, str], dict[str, float]] = {}
    for owner, rows in routings.items():
        for link, share in (((source, to), share) for source, row in rows.items() for to, share in row.items()):
            shares.setdefault(link, {})[owner] = share
    for link, by_class in shares.items():
        is_common = len(by_class) == len(routings) and len(set(by_class.values())) == 1
        graph.add_edge(*link, probability=next(iter(by_class.values())) if is_common else by_class)
    return graph


def graph_document(graph: "nx.DiGraph") -> dict[str, Any]:
    """A graph as a mapping shaped like the model file."""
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
    document["stations"] = {
        name: {key: data[key] for key in STATION_KEYS if data.get(key) is not None} for name, data in nodes.items()
    }
    classes = document["classes"] if isinstance(document.get("classes"), Mapping) else {}
    by_class = [shares for *_, shares in graph.edges(data="probability") if isinstance(shares, Mapping)]
    for name in {name for shares in by_class for name in shares} - classes.keys():
        raise InputError(f"An edge has a probability for {quote(name)}, which is not in the graph's classes. Add it.")
    if not by_class:
        return document | ({"routing": _routing(graph, None)} if graph.number_of_edges() else {})
    document["classes"] = {
        name: {"routing": _routing(graph, name), **keys}
        if isinstance(keys, Mapping) and not keys.keys() & set(PATHS)
        else keys
        for name, keys in classes.items()
    }
    return document


def _routing(graph: "nx.DiGraph", owner: object) -> dict[Any, dict[Any, Any]]:
    rows: dict[Any, dict[Any, Any]] = {}
    for source, target, share in graph.edges(data="probability"):
        if not isinstance(share, Mapping) or owner in share:
            rows.setdefault(source, {})[target] = share[owner] if isinstance(share, Mapping) else share
    return rows


def _refuse_misspellings(nodes: Mapping[Any, Mapping[str, Any]]) -> None:
    """A user's graph may carry colours and positions, but a near miss such as `server` would change the answer."""
    from difflib import get_close_matches

    known = (*STATION_KEYS, "arrivals")
    for key in {key for data in nodes.values() for key in data} - set(known):
        if nearest := get_close_matches(str(key).lower(), known, n=1, cutoff=0.8):
            raise InputError(f"The node attribute {quote(key)} is not known. Did you mean {quote(nearest[0])}?")
