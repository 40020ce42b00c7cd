"""Draw a model through time: its queues, waits and utilisation by interval."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from qnet.common.errors import InputError
from qnet.common.figures import GREY, PALETTE, new_axes, tidy
from qnet.common.units import conversion
from qnet.common.wording import clock_times, duration
from qnet.fitting.samples import Floats
from qnet.plots.labels import bases, entitle, legend, readable_unit, shortened
from qnet.results import Analysis

_LEADING = 5  # the stations that are drawn
_PANELS = {
    "in_queue": ("Jobs waiting", "mean"),
    "wait": ("Wait of those who arrive then", ""),
    "utilization": ("Utilisation", "of time on duty"),
    "p_abandon": ("Jobs that give up", "of those who arrive"),
}


def plot_intervals(result: Analysis, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw the queue, the wait, the utilisation and any giving up through time, at the five longest queues.

    Parameters
    ----------
    result
        From `analyze` or `simulate`, with `every`.
    axes
        Three axes to draw on, or four. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"desk": {"every": "1h", "rates": ["20/h", "50/h"]}}}
    >>> model["stations"] = {"desk": {"servers": 2, "service": "3min"}}
    >>> qnet.plot_intervals(qnet.analyze(model, every="10min"))[0].figure.savefig("day.png")
    """
    if not result.intervals:
        raise InputError("There are no intervals to draw. Give the result of analyze with `every`.")
    rows = [interval.resources for interval in result.intervals]
    names = [name for name, row in result.resources.items() if not row.pool and row.servers < math.inf] or list(rows[0])
    names = sorted(names, key=lambda name: -sum(row[name].in_queue for row in rows))[:_LEADING]
    has_abandonment = any(rows[0][name].p_abandon is not None for name in names)
    count = 4 if has_abandonment else 3
    axes = new_axes(count, (10, 2.3 * count + 0.5), stacked=True) if axes is None else axes
    starts = [interval.start for interval in result.intervals]
    edges = np.append(starts, starts[-1] + (starts[1] if len(starts) > 1 else 1))
    unit, factor = readable_unit(edges[-1] / 3, result.time_unit)
    ticks = _clock_ticks(edges[-1], result.time_unit)
    for panel, (key, (title, label)) in zip(axes, _PANELS.items(), strict=False):
        values: Floats = np.array([[getattr(row[name], key) for row in rows] for name in names], float)
        if key == "wait":
            label, scale = readable_unit(np.nanmax(values, initial=0), result.time_unit)
            values = values * scale
        coloured = zip(values, PALETTE, strict=False)
        lines = [panel.stairs(curve, edges * factor, baseline=None, color=colour, lw=1.6) for curve, colour in coloured]
        tidy(panel).set(ylabel=label, xlim=(0, edges[-1] * factor), ylim=(0, None))
        entitle(panel, title, bases(row.basis for row in rows[0].values()).capitalize() if panel is axes[0] else "")
        if key in ("utilization", "p_abandon"):
            panel.yaxis.set_major_formatter(PercentFormatter(1))
        if ticks:
            panel.set_xticks(np.multiply(ticks, factor), clock_times(ticks, result.time_unit))
    if result.backlog_clears and math.isfinite(result.backlog_clears):
        axes[0].axvline(result.backlog_clears * factor, color=GREY, linestyle="--", linewidth=1)
        note = f"the backlog clears at {duration(result.backlog_clears, result.time_unit)}"
        axes[0].set_title(note, loc="right", fontsize=8.5, color=GREY, pad=20)
    if not ticks:
        panel.set_xlabel(f"time from the start ({unit})")
    legend(panel, lines, [shortened(name, 24) for name in names], _LEADING)
    return axes


def _clock_ticks(end: float, time_unit: str) -> list[float]:
    """Return the times at which to label an axis by the clock, or none unless it spans from half a day to a week."""
    hour = conversion("h", time_unit)
    if not 12 * hour <= end <= 168 * hour:
        return []
    if end <= 24 * hour:
        hours_apart = 3
    elif end <= 96 * hour:
        hours_apart = 12
    else:
        hours_apart = 24
    return np.arange(0, end, hour * hours_apart).tolist()
