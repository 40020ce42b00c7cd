"""Draw the library's plots as SVG that can stand inside a page."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, Any, cast
from xml.etree import ElementTree

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qnet.common.figures import draw_into
from qnet.discovery.totals.summed_network import SummedNetwork
from qnet.fitting.fit import Fit
from qnet.fitting.laws import Trace
from qnet.fitting.plots import plot_fit
from qnet.planning.sweep import Sweep
from qnet.plots.backtest import draw_backtest
from qnet.plots.bottleneck import plot_bottleneck
from qnet.plots.intervals import plot_intervals
from qnet.plots.labels import readable_unit
from qnet.plots.network import plot_network
from qnet.plots.scaling import draw_scaling, scaling_title
from qnet.plots.sweep import plot_sweep
from qnet.plots.waterfall import classes_with_steps, height_for, plot_steps
from qnet.results import Analysis

if TYPE_CHECKING:  # this loads pyarrow, which a model file does not need
    from qnet.discovery.checking.backtest import Backtest

_LINK = "{http://www.w3.org/1999/xlink}href"
_MOST_BARS = 25


class Pictures:
    """The maker of one page's pictures, which gives each its own ids. The templates call its methods."""

    def __init__(self) -> None:
        pyplot.switch_backend("agg")  # needs no screen
        self._numbers = count(1)

    def network(self, result: Analysis) -> Markup:
        return self._whole(plot_network(result), "The network, with each station's utilisation")

    def time(self, result: Analysis) -> Markup:
        """Draw how busy each station is, and where a job's time goes."""
        bars = min(max(len(result.stations), 3), _MOST_BARS)
        pitch = 0.33 if result.clock else 0.25  # a log adds a measured bar to each row
        return self._row(plot_bottleneck(result, _panels(2, 5.2, 1.7 + pitch * bars)))

    def steps(self, result: Analysis) -> Markup:
        panels = [_panels(1, 10, height_for(whole))[0] for whole in classes_with_steps(result).values()]
        return self._row(plot_steps(result, panels)) if panels else Markup()

    def intervals(self, result: Analysis) -> Markup:
        return self._whole(plot_intervals(result)[0], "The queue, the wait and the utilisation through time")

    def backtest(self, test: "Backtest") -> Markup:
        return self._whole(draw_backtest(test)[0], "The forecast beside what was measured")

    def scaling(self, network: SummedNetwork) -> Markup:
        return self._whole(draw_scaling(network.totals), f"The load test's {scaling_title(network.totals).lower()}")

    def _whole(self, axes: Axes, label: str) -> Markup:
        """Return the whole figure of these axes as one SVG, and close it."""
        svg = self._inline(axes.figure, label)
        pyplot.close(cast(Figure, axes.figure))
        return svg

    def curve(self, sweep: Sweep, present: float, with_throughput: bool) -> Markup:
        """Draw the sweep, with the `present` value marked on the response time."""
        panels = plot_sweep(sweep, _panels(3 if with_throughput else 2, 5.2, 4))
        if present in sweep.values and sweep.results[place := sweep.values.index(present)].stable:
            point = (present, np.asarray(panels[0].lines[0].get_ydata())[place])
            panels[0].plot(*point, "o", color="black", markersize=7)
            panels[0].annotate("now", point, (-6, 6), textcoords="offset points", ha="right", fontweight="bold")
        return self._row(panels)

    def fit(self, fit: Fit) -> Markup:
        """Draw samples beside their distribution, in a unit that suits their mean."""
        unit, factor = readable_unit(fit.mean, fit.unit or "s")
        samples = replace(fit.samples, values=fit.samples.values * factor)
        fit = replace(fit, unit=unit, mean=fit.mean * factor, law=fit.law.scaled(factor), samples=samples)
        with matplotlib.rc_context({"font.size": 9, "axes.titlesize": 9}):
            if not isinstance(fit.law, Trace):
                return self._row(plot_fit(fit, _panels(3, 3.4, 2.5)))
            # Samples that are their own law agree with it by construction: only their shape is news.
            density, tail, _ = plot_fit(fit, _panels(3, 5.2, 2.4))
            density.lines[-1].set(label="mean", ydata=[0, 0.75])
            density.legend(frameon=False, loc="upper right", ncols=2)
            tail.lines[-1].remove()
            tail.legend().remove()
            return self._row([density, tail])

    def _row(self, panels: Sequence[Axes]) -> Markup:
        """Return an SVG for each panel, labelled with its title."""
        return Markup().join(self._inline(axes.figure, axes.get_title("left") or axes.get_title()) for axes in panels)

    def _inline(self, figure: Any, label: str) -> Markup:
        """Return a figure as an SVG element. `label` is what a screen reader says of it."""
        drawn = io.BytesIO()
        draw_into(figure, drawn, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        root = ElementTree.fromstring(drawn.getvalue())
        _adapt(root, f"picture{next(self._numbers)}-")
        root.attrib |= {"role": "img", "aria-label": label, "style": f"--width: {root.get('width')}"}
        # The serialiser escapes all text and attributes, users' names among them.
        return Markup(ElementTree.tostring(root, encoding="unicode"))


def _panels(number: int, width: float, height: float) -> list[Axes]:
    """Return new axes, each on a figure of its own, so that a narrow screen can stack them."""
    return [Figure((width, height), layout="constrained").add_subplot() for _ in range(number)]


def _adapt(root: ElementTree.Element, prefix: str) -> None:
    """Fit an SVG to stand inside a page, in place.

    Ids get the prefix and style sheets are dropped, since a page shares both among all its pictures. Namespaces, which
    a page implies, are dropped too, and coordinates are cut to two decimals.
    """
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element[:] = [child for child in element if not child.tag.endswith("}style")]
        if len(element):
            element.text = None
        element.tail = None
        if _LINK in element.attrib:
            element.set("href", re.sub("^#", f"#{prefix}", element.attrib.pop(_LINK)))
        for key, value in element.attrib.items():
            if key == "id":
                value = prefix + value
            elif key in ("d", "x", "y"):
                value = " ".join(re.sub(r"(\.\d\d)\d+", r"\1", value).split())
            element.set(key, value.replace("url(#", f"url(#{prefix}"))
