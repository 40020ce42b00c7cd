"""A layered drawing, left to right: columns by the order of visits, rows by the pull of neighbours."""

import math
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression

MOST_COLUMNS = 7
_SWEEPS = 12
_BEND_HEIGHT = 0.13  # of a row


class Layout(NamedTuple):
    """Stations, and the bends of the routes that pass between them, in columns and rows."""

    column: dict[Hashable, int]
    row: dict[Hashable, float]
    paths: dict[tuple[str, str], list[Hashable]]  # from a route's source, through its bends, to its target


def lay_out(graph: nx.DiGraph) -> Layout:
    """Place a graph whose nodes carry `entering` and whose edges carry `flow`."""
    column = _columns(graph)
    pull, paths = nx.Graph(), {}
    pull.add_nodes_from(column)
    heaviest = max((flow for *_, flow in graph.edges(data="flow")), default=1)
    for source, target, flow in graph.edges(data="flow"):
        if source == target:
            continue
        step = 1 if column[target] > column[source] else -1
        bends = {(source, target, at): at for at in range(column[source] + step, column[target], step)}
        column.update(bends.items())
        paths[source, target] = path = [source, *bends, target]
        for first, second in pairwise(path):
            before = pull.get_edge_data(first, second, {"weight": 0})["weight"]
            pull.add_edge(first, second, weight=before + 0.2 + flow / heaviest)
    return Layout(column, _rows(pull, column), paths)


def _columns(graph: nx.DiGraph) -> dict[Hashable, int]:
    """Each station comes after all that feed it, feedback aside; if that is too wide, after its likeliest feeder."""
    paths = _likeliest_paths(graph)
    forward = nx.DiGraph()
    forward.add_nodes_from(paths)
    forward.add_edges_from(path[-2:] for path in paths.values() if len(path) > 1)
    for source, target, _ in sorted(graph.edges(data="flow"), key=lambda edge: -edge[2]):
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
    layers = list(nx.topological_generations(forward))
    if len(layers) <= MOST_COLUMNS:
        return {name: position for position, layer in enumerate(layers) for name in layer}
    return {name: len(path) - 1 for name, path in paths.items()}


def _likeliest_paths(graph: nx.DiGraph) -> dict[str, list[str]]:
    """From outside to each station. A closed network starts at its first station."""
    outside, costs = (), nx.DiGraph()
    costs.add_node(outside)
    costs.add_nodes_from(graph)
    inflow = {name: graph.in_degree(name, weight="flow") + rate for name, rate in graph.nodes(data="entering")}
    entries = [(outside, name, rate) for name, rate in graph.nodes(data="entering") if rate > 0]
    for source, target, flow in [*entries, *graph.edges(data="flow")]:
        costs.add_edge(source, target, weight=0.1 + math.log(inflow[target] / flow))
    for name in graph:
        if not nx.has_path(costs, outside, name):
            costs.add_edge(outside, name, weight=1e3)
    return {name: path[1:] for name, path in nx.single_source_dijkstra_path(costs, outside).items() if name != outside}


def _rows(pull: nx.Graph, column: dict[Hashable, int]) -> dict[Hashable, float]:
    """Move each node to its neighbours' mean; isotonic regression finds the nearest places that do not overlap."""
    layers = [[node for node in column if column[node] == at] for at in range(max(column.values()) + 1)]
    row = dict.fromkeys(column, 0.0)
    for sweep in range(_SWEEPS):
        for at in range(len(layers)) if sweep % 2 == 0 else reversed(range(len(layers))):
            wanted = {}
            for node in layers[at]:
                near = [(row[n], edge["weight"]) for n, edge in pull[node].items() if sweep or column[n] < at]
                wanted[node] = sum(y * w for y, w in near) / sum(w for _, w in near) if near else row[node]
            layer = layers[at] = sorted(wanted, key=lambda node: round(wanted[node], 6))
            heights = np.array([1 if isinstance(node, str) else _BEND_HEIGHT for node in layer])
            packed = np.cumsum(heights) - heights / 2
            slack = isotonic_regression(np.array([wanted[node] for node in layer]) - packed, weights=heights).x
            row.update(zip(layer, (packed + slack).tolist(), strict=True))
    return row
