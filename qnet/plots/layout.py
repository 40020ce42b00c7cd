"""Lay a network out in layers from left to right: columns by the order of visits, rows by the pull of neighbours."""

import math
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression

MOST_COLUMNS = 6  # that fit across a page
_SWEEPS = 12  # passes over the columns, in which the rows settle
_GRAVITY = 1e-3  # towards the middle row, for stations that no route holds
_BEND_HEIGHT = 0.15  # of a row


class Layout(NamedTuple):
    """The column and row of each station, and of each bend of the routes that pass between stations."""

    column: dict[Hashable, int]
    row: dict[Hashable, float]
    paths: dict[tuple[str, str], list[Hashable]]  # from a route's source, through its bends, to its target


def lay_out(graph: nx.DiGraph) -> Layout:
    """Place a graph whose nodes carry `entering` and whose edges carry `flow`."""
    column = _columns(graph)
    pull = nx.Graph()  # how strongly each two nodes draw each other into one row
    paths = {}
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


def backbone(graph: nx.DiGraph) -> nx.DiGraph:
    """Return the heaviest routes that reach every station, one into each.

    A closed network starts at its first station.
    """
    outside = ()  # a node that no station's name can equal
    flows = nx.DiGraph()
    links = [(a, b, flow) for a, b, flow in graph.edges(data="flow") if a != b]
    heaviest = max((flow for *_, flow in links), default=1)
    entries = [(outside, name, rate) for name, rate in graph.nodes(data="entering") if rate > 0]
    links += entries or [(outside, next(iter(graph)), 2 * heaviest)]
    # The constant makes reaching one more station worth more than any difference in flow.
    flows.add_weighted_edges_from((a, b, 1e4 + math.log(flow / heaviest)) for a, b, flow in links)
    tree = nx.DiGraph()
    tree.add_nodes_from(graph)
    chosen = nx.maximum_branching(flows)
    tree.add_edges_from(edge for edge in graph.edges if chosen.has_edge(*edge))
    return tree


def _columns(graph: nx.DiGraph) -> dict[Hashable, int]:
    """Return each station's column.

    A station comes after those that feed it, heaviest route first, for as long as the picture still fits.
    """
    forward = backbone(graph)
    if nx.dag_longest_path_length(forward) >= MOST_COLUMNS:
        # The fewest steps from an entry give the narrowest picture.
        paths = nx.multi_source_dijkstra_path(graph, [name for name, feeders in forward.in_degree if not feeders])
        forward.clear_edges()
        forward.add_edges_from(path[-2:] for path in paths.values() if len(path) > 1)
    most = max(MOST_COLUMNS - 1, nx.dag_longest_path_length(forward))
    for source, target, _ in sorted(graph.edges(data="flow"), key=lambda edge: -edge[2]):
        if not nx.has_path(forward, target, source):
            forward.add_edge(source, target)
            if nx.dag_longest_path_length(forward) > most:
                forward.remove_edge(source, target)
    return {name: position for position, layer in enumerate(nx.topological_generations(forward)) for name in layer}


def _rows(pull: nx.Graph, column: dict[Hashable, int]) -> dict[Hashable, float]:
    """Return each node's row.

    Each is moved to its neighbours' mean, and isotonic regression finds the nearest places that do not overlap.
    """
    layers = [[node for node in column if column[node] == at] for at in range(max(column.values()) + 1)]
    row = dict.fromkeys(column, 0.0)
    for sweep in range(_SWEEPS):
        for at in range(len(layers)) if sweep % 2 == 0 else reversed(range(len(layers))):
            wanted = {}
            for node in layers[at]:
                near = [(row[n], edge["weight"]) for n, edge in pull[node].items() if sweep or column[n] < at]
                wanted[node] = sum(y * w for y, w in near) / (_GRAVITY + sum(w for _, w in near))
            layer = layers[at] = sorted(wanted, key=lambda node: round(wanted[node], 6))
            heights = np.array([1 if isinstance(node, str) else _BEND_HEIGHT for node in layer])
            packed = np.cumsum(heights) - heights / 2
            slack = isotonic_regression(np.array([wanted[node] for node in layer]) - packed, weights=heights).x
            row.update(zip(layer, (packed + slack).tolist(), strict=True))
    return row
