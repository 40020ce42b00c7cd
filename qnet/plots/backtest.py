"""Draw a backtest: the forecast beside what was measured, and beside the naive baseline of no change."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from qnet.common.errors import InputError
from qnet.common.figures import GREY, PALETTE, new_axes, tidy
from qnet.common.wording import duration, percent
from qnet.discovery.result import Discovery
from qnet.plots.labels import INK, entitle, legend, readable_unit

_BAR = "#C4CAD0"
_NOTE = "The forecast knows only the arrivals and the servers"
_SIDES = {"measured": "measured", "forecast": "forecast", "naive": "guess of no change"}
_TITLES = {"wait": "Wait", "response_time": "Response time", "p_unserved": "Cases left unserved"}


def plot_backtest(discovery: Discovery, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw the wait, the response time and any share unserved: by day, if the log has a timetable.

    Parameters
    ----------
    discovery
        From `discover`, with `backtest` or `against`.
    axes
        Up to three axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> found = qnet.discover("traces/pool_low.csv", unit="s", backtest=True)
    >>> qnet.plot_backtest(found)[0].figure.savefig("backtest.png")
    """
    test: Any = getattr(discovery, "backtest", None)
    if not test:
        raise InputError("There is no backtest to draw. Give the result of discover with `backtest=True`.")
    return draw_backtest(test, axes)


def draw_backtest(test: Any, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw a panel for each figure of a backtest: by day if it has days, and otherwise as three bars."""
    keys = [key for key in _TITLES if test["measured"][key] > 0]
    days = test.get("days")
    size = (10, 0.8 + 2.3 * len(keys)) if days else (4.2 * len(keys), 3.6)
    axes = new_axes(len(keys), size, stacked=bool(days)) if axes is None else axes
    for panel, key in zip(axes, keys, strict=False):
        largest = max(day["measured"][key] for day in days or [test])
        unit, factor = ("", 1.0) if key == "p_unserved" else readable_unit(largest, "s")
        if days:
            drawn = _by_day(panel, days, key, factor, test["naive"][key])
        else:
            _whole(panel, [test[side][key] for side in _SIDES], key, factor)
        tidy(panel).set(ylabel=unit, ylim=(0, None))
        panel.grid(False, axis="x")
        entitle(panel, _TITLES[key], _NOTE if panel is axes[0] or not days else "")
        if key == "p_unserved":
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    if days:
        legend(panel, drawn, list(_SIDES.values()))
    return axes


def _whole(axes: Axes, values: list[float], key: str, factor: float) -> None:
    """Draw the measured, forecast and naive values as bars.

    An overloaded forecast has no bar, so its label must say that it is not zero.
    """
    heights = np.nan_to_num(values, posinf=0) * factor
    bars = axes.bar(list(_SIDES.values()), heights, 0.6, color=[_BAR, PALETTE[0], GREY])
    axes.bar_label(bars, [_written(value, key) for value in values], padding=3, fontsize=9, color=INK)
    axes.margins(y=0.1)


def _written(value: float, key: str) -> str:
    if not math.isfinite(value):
        return "overloaded" if value == math.inf else "not known"
    return percent(value) if key == "p_unserved" else duration(value, "s")


def _by_day(axes: Axes, days: list[Any], key: str, factor: float, naive: float) -> list[Any]:
    """Draw each day's measured value as a bar, the forecast as a curve and the baseline as a line.

    Returns the three.
    """
    measured, forecast = (np.array([day[side][key] for day in days]) * factor for side in ("measured", "forecast"))
    marked = range(0, len(days), 1 + len(days) // 8)
    axes.set_xticks(marked, [days[j]["date"] for j in marked], fontsize=8.5, color=GREY)
    axes.set_xlim(-1, len(days))
    return [
        axes.bar(range(len(days)), measured, 0.7, color=_BAR),
        axes.plot(forecast, "o-", color=PALETTE[0], ms=4)[0],
        axes.axhline(naive * factor, color=INK, ls="--", lw=1),
    ]
