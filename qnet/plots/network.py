"""Draw the network from left to right, with stations shaded by utilisation, and routes as wide as their flow."""

import math
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from rich.cells import cell_len

from qnet.common.errors import InputError, listing
from qnet.common.labels import shown_basis
from qnet.common.units import SECONDS
from qnet.common.wording import counted, number, percent, rate
from qnet.networks.drawing import as_drawn
from qnet.plots.diagram import ARROW, Diagram, Point
from qnet.plots.labels import INK, OVERLOAD, is_overloaded, shade, shortened, wrapped, write
from qnet.plots.layout import lay_out
from qnet.plots.routes import Routes, shown_routes
from qnet.results import Analysis, StationResult

_FORWARD, _FEEDBACK, _OUTSIDE, _NOTE = "#7D8791", "#C98A00", "#00775A", "#555555"
_NAME_WIDTH = 16  # characters on one line of a box
_MOST_LABELLED_ROUTES = 12  # with more, their labels would cover each other
_MOST_PROCESSORS = 4  # that get a note
_DARK_SHADE = 0.64  # the utilisation above which a box gets white text
# These three are in inches.
_LEAST_WIDTH = 7.4
_EDGE = 0.15
_LINE = 0.19


def plot_network(result: Analysis, axes: Axes | None = None) -> Axes:
    """Draw a solved network. Past 30 stations it shows the 20 busiest, and past 36 routes the heaviest.

    A new figure has the size that the network needs. On given axes, the drawing is scaled to fit.

    Parameters
    ----------
    result
        From `analyze`, `bottleneck`, `simulate` or `size`.
    axes
        The axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib Axes
        What was drawn on. Its `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> qnet.plot_network(qnet.analyze(model)).figure.savefig("network.png")
    """
    if getattr(result, "_network", None) is None:
        raise InputError("plot_network draws a solved network. Give it a result of analyze, bottleneck or simulate.")
    assert result._network is not None
    routes = shown_routes(as_drawn(result._network, result), result)
    if result._network.course.forks.nnz:
        nx.set_node_attributes(routes.graph, 0, "leaving")
    names = {name: wrapped(name, _NAME_WIDTH) for name in routes.graph}
    longest = max(cell_len(line) for text in names.values() for line in text.split("\n"))
    box = (max(1.25, 0.16 + 0.08 * longest), 0.62 if any("\n" in text for text in names.values()) else 0.5)
    diagram = Diagram(lay_out(routes.graph), box)
    notes = _notes(result, routes)
    width = max(diagram.width, _LEAST_WIDTH)
    top = -0.5 - _LINE * len(notes)
    left = (diagram.width - width) / 2
    pen = _Pen(axes, (left, left + width), (diagram.height + 0.5, top))
    pen.text((left + _EDGE, top + 0.22), _title(result), 12, fontweight="bold")
    for line, note in enumerate(notes):
        pen.text((left + _EDGE, top + 0.47 + _LINE * line), note, 8.5, color=_NOTE)
    _draw_routes(pen, diagram, routes, result.time_unit)
    for name, text in names.items():
        _draw_station(pen, diagram, result, name, text)
    _draw_key(pen, (left + _EDGE, diagram.height + 0.25), diagram, routes)
    return pen.axes


class _Pen:
    """A pen that draws in inches. Type and lines are scaled alike when the axes are of another size."""

    def __init__(self, axes: Axes | None, xlim: Point, ylim: Point) -> None:
        size = (xlim[1] - xlim[0], ylim[0] - ylim[1])
        self.axes = pyplot.figure(figsize=size).add_axes((0, 0, 1, 1)) if axes is None else axes
        self.scale = min(self.axes.bbox.width / size[0], self.axes.bbox.height / size[1]) / self.axes.figure.dpi
        self.axes.set(xlim=xlim, ylim=ylim, aspect="equal")
        self.axes.set_axis_off()

    def text(self, at: Point, text: str, size: float, **style: Any) -> None:
        write(self.axes, *at, text, fontsize=size * self.scale, zorder=5, **style)

    def arrow(self, path: Path, heading: Point, width: float, colour: str, dashed: bool = False) -> None:
        """Draw a path, with an arrowhead at its end that points along `heading`."""
        style: dict[str, Any] = {"linestyle": (0, (3, 1.2)) if dashed else "-", "capstyle": "butt", "alpha": 0.85}
        self.axes.add_artist(PathPatch(path, fill=False, edgecolor=colour, linewidth=width * self.scale, **style))
        x, y = np.asarray(path.vertices)[-1]
        dx, dy = heading
        half = 0.032 + width / 130  # of the head's width
        head = [(x + ARROW * dx, y + ARROW * dy), (x - half * dy, y + half * dx), (x + half * dy, y - half * dx)]
        self.axes.add_artist(Polygon(head, facecolor=colour, linewidth=0, zorder=2))

    def straight(self, start: Point, heading: Point, length: float, *style: Any) -> None:
        """Draw a straight arrow of this length, head included."""
        end = (start[0] + (length - ARROW) * heading[0], start[1] + (length - ARROW) * heading[1])
        self.arrow(Path([start, end]), heading, *style)

    def box(self, centre: Point, size: Point, fill: Any, edge: str, width: float, rounding: float = 0.06) -> None:
        corner = centre[0] - size[0] / 2, centre[1] - size[1] / 2
        shape = f"round,pad=0,rounding_size={rounding}"
        self.axes.add_artist(FancyBboxPatch(corner, *size, shape, fc=fill, ec=edge, lw=width * self.scale, zorder=3))


def _title(result: Analysis) -> str:
    name = shortened(result.bottleneck, 32)
    count = sum(is_overloaded(result, station) for station in result.stations)
    if result.bottleneck in result.processors:
        return f"The processor {name} is {'the bottleneck' if result.stable else 'overloaded'}"
    if count > 1:
        return f"{count:,} stations are overloaded, {name} the most"
    return f"{name} is overloaded" if count else f"{name} is the bottleneck"


def _notes(result: Analysis, routes: Routes) -> list[str]:
    """Return the lines under the title, which say what the picture shows and what it leaves out."""
    closed = f" A closed network of {counted(result.population, 'job')}." if result.population else ""
    notes = [f"Utilisation per server, and flows of jobs. The solution is {shown_basis(result)}.{closed}"]
    busiest_first = sorted(result.processors.items(), key=lambda item: -item[1].utilization)
    for name, row in busiest_first[:_MOST_PROCESSORS]:
        users = [shortened(station, 12) for station, own in result.stations.items() if own.processor == name]
        busy = f"{percent(row.utilization)} of {counted(row.servers, 'core')}"
        notes.append(f"Not drawn: the processor {shortened(name, 20)}, at {busy}, used by {listing(users, 3)}.")
    if len(result.classes) > 1:
        notes.append("The flows are those of all the classes together.")
    if result._network and result._network.course.forks.nnz:
        notes.append("An arrow is a call or a next step. Calls return to their callers, which is not drawn.")
    if lost := result.p_unserved:
        notes.append(f"Not drawn: the {percent(lost)} of jobs that are lost or give up.")
    if len(routes.graph) < len(result.stations):
        notes.append(
            f"Shown: the {len(routes.graph)} busiest of {len(result.stations):,} stations. "
            "Jobs may pass others on their way in, between and out."
        )
    if (drawn := routes.graph.number_of_edges()) < routes.total:
        share = percent(routes.share)
        notes.append(
            f"Drawn: {drawn} main routes of {routes.total:,}, with {share} of the flow between these stations."
        )
    return notes


def _draw_station(pen: _Pen, diagram: Diagram, result: Analysis, name: str, text: str) -> None:
    """Draw a station's box, with its name and how busy it is. The bottleneck and any overload get a bold edge."""
    row = result.stations[name]
    x, y = diagram.centre[name]
    overloaded = is_overloaded(result, name)
    marked = overloaded or result.bottleneck in (name, row.pool, row.processor)
    fill = OVERLOAD if overloaded else shade(row.utilization)
    pen.box((x, y), diagram.box, fill, INK if marked else "#8FA3B5", 2 if marked else 0.7)
    style = {"ha": "center", "color": "white" if row.utilization > _DARK_SHADE else INK}
    pen.text((x, y - 0.095), text, 8.5, fontweight="bold", linespacing=1.1, **style)
    figures = _figures(row, overloaded)
    size = min(8, 8 * diagram.box[0] / (0.066 * len(figures)))
    pen.text((x, y + diagram.box[1] / 2 - 0.135), figures, size, fontweight="bold" if overloaded else "normal", **style)


def _figures(row: StationResult, overloaded: bool) -> str:
    busy = percent(row.utilization)
    if overloaded:
        return f"OVERLOAD {busy}"
    if math.isinf(row.servers):
        return "no queue"
    return f"{busy} of {shortened(row.pool, 12)}" if row.pool else f"{busy} · {counted(row.servers, 'server')}"


def _draw_routes(pen: _Pen, diagram: Diagram, routes: Routes, unit: str) -> None:
    """Draw every route, entry and exit, as wide as its flow."""
    graph = routes.graph
    outside = [data[key] for _, data in graph.nodes(data=True) for key in ("entering", "leaving")]
    heaviest = max([*outside, *(flow for a, b, flow in graph.edges(data="flow") if a != b)])
    per = rate(heaviest, unit).partition("/")[2] or unit

    def written(flow: float) -> str:
        """Write a flow in the one unit that all share, so that they compare at a glance."""
        return f"{number(flow * SECONDS[per] / SECONDS[unit])}/{per}"

    for source, target, data in sorted(graph.edges(data=True), key=lambda edge: edge[2]["flow"]):
        path, heading = diagram.curve((source, target))
        colour = _FEEDBACK if diagram.is_feedback((source, target)) else _FORWARD
        pen.arrow(path, heading, _width(data["flow"] / heaviest if heaviest else 1), colour, data["indirect"])
        if graph.number_of_edges() <= _MOST_LABELLED_ROUTES:
            _label_route(pen, path, written(data["flow"]), source == target)
    for name, data in graph.nodes(data=True):
        for side, flow in ((-1, data["entering"]), (1, data["leaving"])):
            if flow > 0:
                _draw_door(pen, diagram, name, side, _width(flow / heaviest), written(flow))


def _width(share: float) -> float:
    return 0.7 + 3.8 * min(share, 1)


def _label_route(pen: _Pen, path: Path, text: str, loop: bool) -> None:
    segments: Any = path.iter_bezier()
    steps = [curve for curve, _ in segments][1:]
    x, y = steps[len(steps) // 2](0.5)
    backing = {"boxstyle": "round,pad=0.12", "fc": "white", "lw": 0, "alpha": 0.92}
    if loop:
        pen.text((x + 0.17, y + 0.02), text, 7, color=_NOTE)
    else:
        pen.text((x, y), text, 7, color=_NOTE, ha="center", bbox=backing)


def _draw_door(pen: _Pen, diagram: Diagram, name: str, side: int, width: float, text: str) -> None:
    """Draw an entry (side -1) or an exit (side 1).

    It is in line at an outer box whose side no route uses, and otherwise above or below the box.
    """
    x, y = diagram.centre[name]
    across, down = diagram.box
    is_entry = side < 0
    is_outer = diagram.layout.column[name] in (0, max(diagram.layout.column.values()))
    if is_outer and (name, side) not in diagram.used_sides:
        edge = x + side * across / 2
        pen.straight((edge - 0.45 if is_entry else edge, y), (1, 0), 0.45, width, _OUTSIDE)
        pen.text((edge + side * 0.06, y - 0.15), text, 7.5, color=_OUTSIDE, ha="right" if is_entry else "left")
    else:
        if is_entry:
            x = x - across / 2 + 0.16
        edge = y + side * down / 2
        pen.straight((x, edge - 0.2 if is_entry else edge), (0, 1), 0.2, width, _OUTSIDE)
        pen.text((x + 0.09, edge + side * 0.12), text, 7, color=_OUTSIDE)


def _draw_key(pen: _Pen, start: Point, diagram: Diagram, routes: Routes) -> None:
    """Draw the key: the scale of shades, and each kind of arrow that the picture uses."""
    x, y = start
    pen.text((x, y), "0%", 8, color=_NOTE)
    for step in range(10):
        pen.box((x + 0.3 + 0.08 * step, y), (0.08, 0.12), shade(step / 9), "none", 0, rounding=1e-3)
    pen.text((x + 1.12, y), "100% busy", 8, color=_NOTE)
    edges, nodes = routes.graph.edges, routes.graph.nodes.values()
    kinds = [
        ("route", _FORWARD, False, len(edges) > 0),
        ("back or repeat", _FEEDBACK, False, any(map(diagram.is_feedback, edges))),
        ("entry or exit", _OUTSIDE, False, any(data["entering"] or data["leaving"] for data in nodes)),
        ("via others", _FORWARD, True, any(data["indirect"] for data in edges.values())),
    ]
    x += 2.05
    for label, colour, dashed, used in kinds:
        if used:
            pen.straight((x, y), (1, 0), 0.32, 1.5, colour, dashed)
            pen.text((x + 0.38, y), label, 8, color=_NOTE)
            x += 0.6 + 0.058 * len(label)
