"""Work out the geometry of a network's picture, in inches from its top left: its boxes, and the curves between them."""

import math
from collections import defaultdict
from collections.abc import Hashable
from itertools import pairwise

import numpy as np
from matplotlib.path import Path

from qnet.plots.layout import MOST_COLUMNS, Layout

Point = tuple[float, float]
Route = tuple[str, str]

MARGIN = 0.8
ARROW = 0.09  # the length of an arrowhead
_GUTTER = 0.74  # between columns of boxes
_ROW_GAP = 0.46
_LANE = 0.07  # the height kept for each route that wraps from one band to the next


class Diagram:
    """The places of a layout's boxes and routes on the page.

    A layout with too many columns is wrapped into bands, like lines of text.
    """

    def __init__(self, layout: Layout, box: Point) -> None:
        self.layout = layout
        self.box = box
        columns = max(layout.column.values()) + 1
        bands = 1 if columns <= MOST_COLUMNS + 2 else math.ceil(columns / MOST_COLUMNS)
        self._across = math.ceil(columns / bands)
        self.width = 2 * MARGIN + self._across * (box[0] + _GUTTER) - _GUTTER
        self.centre: dict[Hashable, Point] = {}
        self._lanes: dict[tuple[Route, int], tuple[float, float]] = {}
        self.height = 0.0
        for band in range(bands):
            self._place_band(band)
        self._ports = self._spread_ports()

    def _band(self, node: Hashable) -> int:
        return self.layout.column[node] // self._across

    def _place_band(self, band: int) -> None:
        """Place the nodes of one band below those placed so far, and keep a lane for each route into the next band."""
        column, row, paths = self.layout
        pitch = self.box[1] + _ROW_GAP
        nodes = [node for node in column if self._band(node) == band]
        top = min(row[node] - (0.5 if isinstance(node, str) else 0.1) for node in nodes)
        for node in nodes:
            x = MARGIN + self.box[0] / 2 + column[node] % self._across * (self.box[0] + _GUTTER)
            self.centre[node] = (x, self.height + (row[node] - top) * pitch)
        self.height += pitch * (max(row[node] + (0.5 if isinstance(node, str) else 0.1) for node in nodes) - top)
        wrapping = []
        for route, path in paths.items():
            wrapping += [route for a, b in pairwise(path) if {self._band(a), self._band(b)} == {band, band + 1}]
        for position, route in enumerate(wrapping):
            self._lanes[route, band] = (self.height + _LANE, 0.3 + 0.4 * position / len(wrapping))
            self.height += _LANE
        self.height += _LANE

    def _side(self, node: Hashable, other: Hashable) -> int:
        """Return 1 if a route between the two meets `node` on its right, and -1 if on its left."""
        return 1 if self.layout.column[other] >= self.layout.column[node] else -1

    def _spread_ports(self) -> dict[tuple[Route, Hashable], float]:
        """Return how far below a box's centre each route meets it.

        Routes meet a box in the order of where they come from, so that they do not cross at its edge.
        """
        sides = defaultdict(list)
        for route, path in self.layout.paths.items():
            for node, other in ((path[0], path[1]), (path[-1], path[-2])):
                sides[node, self._side(node, other)].append((self.centre[other][1], self.is_feedback(route), route))
        self.used_sides = set(sides)
        ports = {}
        for (node, _), ends in sides.items():
            gap = min(0.15, 0.9 * self.box[1] / len(ends))
            for position, (*_, route) in enumerate(sorted(ends)):
                ports[route, node] = gap * (position - (len(ends) - 1) / 2)
        return ports

    def is_feedback(self, route: Route) -> bool:
        """Return whether a route leads back to an earlier column, or to its own station."""
        return route[0] == route[1] or self.layout.column[route[1]] < self.layout.column[route[0]]

    def _end(self, route: Route, node: Hashable, other: Hashable) -> Point:
        """Return where a route meets `node` on the side towards `other`.

        At its target, it leaves room for the arrowhead.
        """
        x, y = self.centre[node]
        reach = self.box[0] / 2 + (ARROW if node == route[1] else 0)
        return x + self._side(node, other) * reach, y + self._ports.get((route, node), 0)

    def curve(self, route: Route) -> tuple[Path, Point]:
        """Return a route's path up to the base of its arrowhead, and the direction in which the head points."""
        if route[0] == route[1]:
            centre = self.centre[route[0]]
            x = centre[0] + self.box[0] / 2 - 0.14
            y = centre[1] - self.box[1] / 2
            loop = [(x, y), (x + 0.02, y - 0.27), (x - 0.26, y - 0.27), (x - 0.26, y - ARROW)]
            return Path(loop, [Path.MOVETO, *[Path.CURVE4] * 3]), (0, 1)
        path = self.layout.paths[route]
        pieces = []
        for node, other in pairwise(path):
            start, end = self._end(route, node, other), self._end(route, other, node)
            pieces += [(Path.LINETO, start), *self._step(route, node, other, start, end)]
        codes, points = zip(*pieces, strict=True)
        return Path(points, [Path.MOVETO, *codes[1:]]), (-self._side(path[-1], path[-2]), 0)

    def _step(self, route: Route, node: Hashable, other: Hashable, start: Point, end: Point) -> list[tuple]:
        """Return the path codes and points from one node of a route to the next, by a lane if it changes band."""
        x0, y0 = start
        x1, y1 = end
        side = self._side(node, other)
        if self._band(node) != self._band(other):
            lane, reach = self._lanes[route, min(self._band(node), self._band(other))]
            out, back = x0 + side * reach, x1 - side * reach
            into_lane = [(Path.CURVE4, point) for point in ((out, y0), (out, lane), (x0, lane))]
            out_of_lane = [(Path.CURVE4, point) for point in ((back, lane), (back, y1), end)]
            return [*into_lane, (Path.LINETO, (x1, lane)), *out_of_lane]
        middle = (x0 + x1) / 2
        if self.layout.column[node] == self.layout.column[other]:
            middle += float(np.interp(abs(y1 - y0), [0.5, 5], [0.25, 0.7]))
        return [(Path.CURVE4, point) for point in ((middle, y0), (middle, y1), end)]
