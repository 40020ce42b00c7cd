"""Write a solved network as a graph file, for graph tools to draw."""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from qnet.common.errors import InputError, Notice, quote
from qnet.common.files import FilePath, check_output, whole_file
from qnet.common.wording import printable
from qnet.formats.changes import Changes, Load
from qnet.formats.graph_files import WRITERS
from qnet.inputs import Model, as_network
from qnet.model.paths import exits
from qnet.networks.drawing import as_drawn
from qnet.networks.merging import Merged
from qnet.results import Analysis
from qnet.solve.solver import Solver

if TYPE_CHECKING:
    import networkx as nx


def export(model: Model, path: FilePath, *, load: Load = 1.0, changes: Changes = ()) -> tuple[Notice, ...]:
    """Write the solved network as GraphML or DOT.

    Stations carry `servers`, `service_mean`, `service_cv2`, `utilization`, `throughput`, `outside_rate` and
    `exit_probability`, and where they apply `sharing_time`, `processor` and `processor_utilization`. Routes carry
    `probability` and `flow`. Classes are added together, and each gives the stations a `CLASS:utilization` and a
    `CLASS:throughput` of its own.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.
    path
        The file to write. Its name ends in .graphml or .dot.
    load
        A factor on every arrival rate, such as 1.2 or "+20%"; or factors by class, such as `{"search": 2}`.
    changes
        What-if settings, such as `{"db.servers": 3}` or `["db.speedup=2"]`. They are made before `load`.

    Returns
    -------
    tuple of Notice
        The warnings about the model.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> qnet.export(model, "db.graphml")
    ()
    >>> import networkx
    >>> networkx.read_graphml("db.graphml").nodes["db"]["utilization"]
    0.5
    """
    write = WRITERS.get(Path(path).suffix.lower())
    if write is None:
        raise InputError(f"{path}: the name does not say which format to write. End it in .graphml or .dot.")
    check_output(path)
    network = as_network(model, load, changes)
    check_output(path, network.files)
    result = Solver()(network)
    with whole_file(path, network.files) as scratch:
        write(_graph(as_drawn(network, result), result), scratch)
    return network.warnings


def _graph(network: Merged, result: Analysis) -> "nx.DiGraph":
    """Return the network as a graph whose nodes and edges carry the result's figures."""
    import networkx as nx

    # XML cannot hold most control characters, even escaped.
    names = [printable(name) for name in network.names]
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two stations read {quote(name)} once control characters are spelled out. Rename one.")
    closed = {"population": result.population} if result.population else {}
    graph = nx.DiGraph(time_unit=result.time_unit, basis=result.basis, **closed)
    rows = [result.stations[name] for name in network.names]
    exit_probabilities = exits(network.routing)
    for i, (station, row) in enumerate(zip(network.queues, rows, strict=True)):
        figures = {
            "servers": station.servers,
            "service_mean": station.service.mean(),
            "service_cv2": station.service.cv2(),
            "utilization": row.utilization,
            "throughput": row.throughput,
            "outside_rate": network.outside_rates[i],
            "exit_probability": exit_probabilities[i],
        }
        if row.sharing_time is not None:
            figures["sharing_time"] = row.sharing_time
        if row.processor:
            figures["processor_utilization"] = result.processors[row.processor].utilization
        for owner, jobs in result.classes.items():
            if own := jobs.stations.get(network.names[i]):
                figures |= {printable(f"{owner}:{key}"): getattr(own, key) for key in ("utilization", "throughput")}
        # Readers disagree on how infinity is spelled, so unlimited servers are left out.
        known = {key: float(value) for key, value in figures.items() if math.isfinite(value)}
        if "servers" in known:
            known["servers"] = int(station.servers)
        graph.add_node(names[i], **known)
        if row.processor:
            graph.nodes[names[i]]["processor"] = printable(row.processor)
    links = network.routing.tocoo()
    for i, j, probability in zip(links.row, links.col, links.data.tolist(), strict=True):
        graph.add_edge(names[i], names[j], probability=probability, flow=float(rows[i].throughput * probability))
    return graph
