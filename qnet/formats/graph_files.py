"""Writing a solved network's graph as GraphML or DOT."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnet.common.wording import counted, duration, percent, rate

if TYPE_CHECKING:
    import networkx as nx


def _write_graphml(graph: "nx.DiGraph", path: Path) -> None:
    """Write a graph as GraphML, with each node's name as its label."""
    import networkx as nx

    nx.set_node_attributes(graph, {name: name for name in graph}, "label")
    nx.write_graphml_xml(graph, path, named_key_ids=True)


def _write_dot(graph: "nx.DiGraph", path: Path) -> None:
    """Write a graph as DOT, with loads in its labels and the flows as the widths of its edges.

    pydot and pygraphviz are not used, since they read colons, angle brackets and backslashes in a name as syntax.
    """
    unit = graph.graph["time_unit"]
    heaviest = max((flow for *_, flow in graph.edges(data="flow")), default=0) or 1
    caption = f"Utilisation and flows: {graph.graph['basis']} solution"
    lines = [f"graph {_attributes({'rankdir': 'LR', 'fontname': 'Helvetica', **graph.graph}, caption)}"]
    lines += ['node [shape=box, style=rounded, fontname="Helvetica"]', 'edge [fontname="Helvetica", fontsize=10]']
    for name, data in graph.nodes(data=True):
        servers = counted(data["servers"], "server") if "servers" in data else "unlimited servers"
        service = f"{servers}, {duration(data['service_mean'], unit)}"
        label = [name, service, f"{percent(data.get('utilization'))} busy"]
        if "processor" in data:
            label.append(f"on {data['processor']}, {percent(data.get('processor_utilization'))} busy")
        if data.get("sharing_time"):
            label.append(f"{duration(data['sharing_time'], unit)} lost to sharing")
        lines.append(f"{_quoted(name)} {_attributes(data, *label)}")
    for source, target, data in graph.edges(data=True):
        width = {"penwidth": round(0.6 + 3.4 * data["flow"] / heaviest, 2)}
        flow = f"{percent(data['probability'])}, {rate(data['flow'], unit)}"
        lines.append(f"{_quoted(source)} -> {_quoted(target)} {_attributes(data | width, flow)}")
    path.write_text("digraph qnet {\n" + "".join(f"  {line};\n" for line in lines) + "}\n", encoding="utf-8")


def _attributes(values: dict[str, Any], *label: str) -> str:
    """Return DOT's list of attributes, with these values and a label of these lines."""
    # Graphviz expands entities such as &lt; in a label.
    text = "\\n".join(_quoted(line.replace("&", "&amp;"))[1:-1] for line in label)
    return "[" + ", ".join([f'label="{text}"', *(f"{key}={_quoted(value)}" for key, value in values.items())]) + "]"


def _quoted(value: object) -> str:
    """Return a value as a quoted string of DOT."""
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'


WRITERS = {".graphml": _write_graphml, ".dot": _write_dot, ".gv": _write_dot}
