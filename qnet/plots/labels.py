"""Provide the labels and colours that the pictures of a network share."""

import re
from collections.abc import Iterable
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import offset_copy
from rich.cells import cell_len, chop_cells

from qnet.common.figures import GREY, as_typed, tidy
from qnet.common.units import SECONDS
from qnet.common.wording import duration, printable
from qnet.results import Analysis

INK = "#1A1A1A"
OVERLOAD = "#B83A00"
SHARING = "#CC79A7"


def shortened(name: str, width: int) -> str:
    """Return a name cut to this width.

    It is cut in the middle, since names that share a start mostly differ at the end.
    """
    text = printable(name)
    if cell_len(text) <= width:
        return text
    head = chop_cells(text, (width - 1) // 2)[0]
    return f"{head}…{chop_cells(text[::-1], width - 1 - cell_len(head))[0][::-1]}"


def wrapped(name: str, width: int) -> str:
    """Return a name on one line of this width, or on two. It is broken at punctuation if it can be."""
    text = printable(name)
    if cell_len(text) <= width:
        return text
    breaks = [(text[: at.end()].rstrip(), text[at.end() :]) for at in re.finditer(r"[ /_.:-]+", text)]
    evenest = min(breaks, key=lambda lines: max(map(cell_len, lines)), default=(text, ""))
    if max(map(cell_len, evenest)) <= width:
        return "\n".join(evenest)
    first = chop_cells(text, width)[0]
    return f"{first}\n{shortened(text[len(first) :].lstrip(), width)}"


def write(axes: Axes, x: float, y: float, text: str, **style: Any) -> Text:
    """Put down text that may hold users' names, line breaks kept."""
    return as_typed(axes.text(x, y, text, **{"color": INK, "va": "center", **style}), lines=True)


def name_rows(axes: Axes, names: list[str], **style: Any) -> list[Text]:
    """Label the rows of a bar chart, from the top."""
    tidy(axes).grid(False, axis="y")
    axes.set_yticks(range(len(names)), names, fontsize=9, **style)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    return [as_typed(label) for label in axes.get_yticklabels()]


def beside(axes: Axes, end: float, position: float, text: str, colour: str = INK) -> None:
    """Write a figure just past the end of a bar."""
    backing = {"fc": "white", "lw": 0, "pad": 0.2}
    style: dict[str, Any] = {"textcoords": "offset points", "va": "center", "fontsize": 8, "bbox": backing}
    axes.annotate(text, (end, position), (5, 0), color=colour, **style)


def entitle(axes: Axes, title: str, note: str = "") -> None:
    """Put a title at the left, and under it a note of what the reader should know of the figures."""
    as_typed(axes.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK, pad=20 if note else 6))
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
    as_typed(axes.annotate(note, (0, 1), (0, 7), fontsize=8.5, color=GREY, **place))


def legend(axes: Axes, handles: list[Any], labels: list[str], columns: int = 3) -> None:
    """Put a legend under the axes. Its labels are set afterwards, as matplotlib would drop one that starts with `_`."""
    below = offset_copy(axes.transAxes, axes.figure, y=-34, units="points")  # type: ignore[arg-type]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below, "borderaxespad": 0}
    box = axes.legend(handles, ["-"] * len(labels), ncols=columns, frameon=False, fontsize=8.5, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
        as_typed(text)


def bases(found: Iterable[str]) -> str:
    """Join the distinct bases of some figures, as in `exact or approximate`."""
    return " or ".join(sorted(set(found)))


def readable_unit(largest: float, unit: str) -> tuple[str, float]:
    """Return the unit that suits an axis up to `largest`, and the factor that converts to it."""
    best = duration(largest, unit).partition(" ")[2] or unit
    return best, SECONDS[unit] / SECONDS[best]


def by_utilization(result: Analysis, with_pools: bool = False) -> list[str]:
    """Return the names of the stations, the bottleneck first and then the busiest."""
    rows = result.resources if with_pools else result.stations
    return sorted(rows, key=lambda name: (name != result.bottleneck, -rows[name].utilization))


def is_overloaded(result: Analysis, name: str) -> bool:
    """Return whether a station's queue grows without end.

    A closed or losing station can be fully busy and still have a steady state.
    """
    return not result.stable and result.resources[name].utilization >= 1 - 1e-12


def shade(utilization: float) -> tuple[float, float, float, float]:
    """Return the colour for a utilisation.

    It is one hue, darker when busier, so that it reads with any colour vision and in grey.
    """
    return colormaps["Blues"](0.04 + 0.9 * min(max(utilization, 0), 1))
