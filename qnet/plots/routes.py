"""Choose the stations and routes that a picture of a network shows, and work out the flows between them."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qnet.model.paths import exits
from qnet.networks.merging import Merged
from qnet.plots.labels import by_utilization
from qnet.plots.layout import backbone
from qnet.results import Analysis

_MOST_STATIONS = 30  # with more than this, only the busiest are drawn
_BUSIEST = 20
_MOST_ROUTES = 36


class Routes(NamedTuple):
    """The graph that is drawn.

    Its nodes carry `entering` and `leaving`. Its edges carry `flow`, and `indirect` if most of that passes stations not
    shown.
    """

    graph: nx.DiGraph
    total: int  # of routes, before the lightest were dropped
    share: float  # of their flow, on those that were kept


def shown_routes(network: Merged, result: Analysis) -> Routes:
    """Return every station and route of a small network, or the busiest stations and heaviest routes of a large one."""
    chosen = set(network.names if len(network.names) <= _MOST_STATIONS else by_utilization(result)[:_BUSIEST])
    graph = _flows(network, result, np.array([name in chosen for name in network.names]))
    flows = nx.get_edge_attributes(graph, "flow")
    # A station's loop to itself crosses nothing, so it is always drawn.
    loops = {edge for edge in nx.selfloop_edges(graph) if not graph.edges[edge]["indirect"]}
    if len(flows) - len(loops) <= _MOST_ROUTES:
        return Routes(graph, len(flows), 1.0)
    # The backbone stays, so that no station seems to get its jobs from nowhere.
    kept = set(backbone(graph).edges)
    others = sorted((edge for edge in flows if edge not in kept | loops), key=lambda edge: -flows[edge])
    # A station that only the outside feeds keeps its main way on.
    joined = {name for edge in kept for name in edge}
    heaviest_from = {edge[0]: edge for edge in reversed(others)}
    kept |= {edge for source, edge in heaviest_from.items() if source not in joined}
    others = [edge for edge in others if edge not in kept]
    kept |= loops | set(others[: max(_MOST_ROUTES - len(kept), 0)])
    graph.remove_edges_from(flows.keys() - kept)
    return Routes(graph, len(flows), sum(flows[edge] for edge in kept) / sum(flows.values()))


def _flows(network: Merged, result: Analysis, mask: np.ndarray) -> nx.DiGraph:
    """Return the flows between the stations in the mask.

    Jobs that go to a hidden station are followed until they reach a shown one, or leave.
    """
    rows = [result.stations[name] for name in network.names]
    served = np.nan_to_num([row.throughput for row in rows])
    shown, hidden = np.flatnonzero(mask), np.flatnonzero(~mask)
    # One more row for the outside as a source, and one more column for it as a destination.
    onward = sparse.hstack([network.routing, exits(network.routing)[:, None]], format="csr")
    sent = np.vstack([served[shown, None] * onward[shown].toarray(), np.append(network.outside_rates, 0)])
    ends = np.append(shown, len(mask))
    direct = sent[:, ends]
    indirect = np.zeros_like(direct)
    if len(hidden):
        passed = [min(rows[i].throughput / rows[i].arrival_rate, 1) if rows[i].arrival_rate > 0 else 0 for i in hidden]
        steps = sparse.diags_array(np.array(passed, dtype=float)) @ onward[hidden]
        balance = sparse.eye_array(len(hidden)) - steps[:, hidden]
        indirect = sent[:, hidden] @ splu(balance.tocsc()).solve(steps[:, ends].toarray())
    total = direct + indirect
    total[total < 1e-12 * total.max()] = 0
    names = [network.names[i] for i in shown]
    graph = nx.DiGraph()
    for i, name in enumerate(names):
        graph.add_node(name, entering=total[-1, i], leaving=total[i, -1])
    for i, j in np.argwhere(total[:-1, :-1] > 0):
        graph.add_edge(names[i], names[j], flow=total[i, j], indirect=indirect[i, j] > direct[i, j])
    return graph
