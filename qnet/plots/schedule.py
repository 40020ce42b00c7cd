"""Draw a schedule's arrivals, waits and servers, by interval."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qnet.common.figures import PALETTE, new_axes, tidy
from qnet.common.wording import duration
from qnet.fitting.samples import Floats
from qnet.planning.schedule import Schedule
from qnet.plots.labels import INK, bases, entitle, legend, readable_unit, shortened

_LEADING = 5  # the stations that get a colour of their own
_MOST_TICKS = 12
_TOTAL: dict[str, Any] = {"ha": "center", "fontsize": 8, "color": INK}


def plot_schedule(schedule: Schedule, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw arrivals, wait and servers needed, with a colour for each leading station.

    Parameters
    ----------
    schedule
        From `schedule`.
    axes
        Three axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> arrivals, waits, servers = qnet.plot_schedule(qnet.schedule("traces/pool_low.csv", every="5min"))
    >>> servers.figure.savefig("day.png")
    """
    axes = new_axes(3, (10, 7.6), stacked=True) if axes is None else axes
    frame = schedule.to_frame()
    starts = list(dict.fromkeys(row["start"] for row in schedule.intervals))
    is_measured = frame["measured_wait"].notna().any()
    arrivals, servers, wait = (
        frame[key].unstack().reindex(starts).replace(math.inf, math.nan)
        for key in ("arrivals", "servers_needed", "measured_wait" if is_measured else "wait")
    )
    ranked = list(servers.sum().sort_values(ascending=False, kind="stable").index)
    # A schedule leaves out the intervals with no arrivals, and the picture keeps their place.
    numbers = np.unique(frame["interval"]) if "interval" in frame else np.arange(len(starts))
    positions = numbers - numbers[0]
    every = duration(schedule.every, schedule.time_unit)
    _stack(axes[0], positions, arrivals, ranked)
    axes[0].set_ylabel(f"{'visits' if len(ranked) > 1 else 'jobs'} per {every}")
    entitle(axes[0], "Arrivals", f"Over {schedule.period}")
    # The stations' waits are weighted by their arrivals, among those whose wait is known.
    total_wait = (wait * arrivals).sum(axis=1)
    mean_wait = (total_wait / arrivals.where(wait.notna()).sum(axis=1)).fillna(0).to_numpy()
    unit, factor = readable_unit(mean_wait.max(), schedule.time_unit)
    _bars(axes[1], positions, mean_wait * factor, 0 * mean_wait, "#7D8791")
    axes[1].set(ylabel=f"mean per visit ({unit})", ylim=(0, None))
    entitle(axes[1], "Wait", "Measured, with the servers there were" if is_measured else "With the plan's servers")
    bars = _stack(axes[2], positions, servers, ranked)
    basis = bases(frame["basis"]).capitalize()
    targets = shortened(", ".join(schedule.targets), 80)
    entitle(axes[2], "Servers needed", f"{basis}, to meet {targets}")
    axes[2].set(ylabel="servers", xlabel=f"start of each {every}")
    axes[2].yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if len(positions) <= 48 and positions[-1] < 48:
        for position, total in zip(positions, servers.sum(axis=1), strict=True):
            axes[2].annotate(f"{total:,.0f}", (position + 0.5, total), (0, 2), textcoords="offset points", **_TOTAL)
    if len(ranked) > 1:
        legend(axes[2], [bar for bar, _ in bars], [label for _, label in bars])
    for panel in axes:
        _mark_intervals(tidy(panel), positions, starts)
    return axes


def _bars(axes: Axes, positions: Floats, heights: Floats, bottom: Floats, colour: str) -> Any:
    """Draw a bar for each interval, or one filled outline if they are too many to tell apart."""
    if positions[-1] < 100:
        return axes.bar(positions + 0.5, heights, 0.86, bottom=bottom, color=colour)
    low, high = np.zeros((2, int(positions[-1]) + 1))
    low[positions.astype(int)], high[positions.astype(int)] = bottom, bottom + heights
    return axes.stairs(high, baseline=low, fill=True, color=colour, linewidth=0)


def _stack(axes: Axes, positions: Floats, table: Any, ranked: list[str]) -> list[tuple[Any, str]]:
    """Draw stacked bars of the leading stations, and of the rest together. Returns each layer with its label."""
    named = ranked if len(ranked) <= _LEADING + 1 else ranked[:_LEADING]
    colours = cycle((PALETTE[0], *PALETTE[2:]))
    layers = [(shortened(name, 28), table[name], next(colours)) for name in named]
    if others := ranked[len(named) :]:
        layers.append((f"{len(others):,} other stations", table[others].sum(axis=1), "#C4CAD0"))
    bottom = np.zeros(len(positions))
    drawn = []
    for label, column, colour in layers:
        heights = column.fillna(0).to_numpy(dtype=float)
        drawn.append((_bars(axes, positions, heights, bottom, colour), label))
        bottom = bottom + heights
    axes.set_ylim(0, 1.12 * bottom.max() or 1)
    return drawn


def _mark_intervals(axes: Axes, positions: Floats, starts: list[str]) -> None:
    """Label the axis with the starts of some intervals, spaced so that the labels do not meet."""
    dated = " " in starts[0]
    step = math.ceil((positions[-1] + 1) / (8 if dated else _MOST_TICKS))
    marked = [0]
    for i, position in enumerate(positions):
        if position >= positions[marked[-1]] + step:
            marked.append(i)
    axes.set_xticks(positions[marked], [starts[i].replace(" ", "\n") for i in marked], fontsize=9)
    axes.set_xlim(-0.2, positions[-1] + 1.2)
    axes.grid(False, axis="x")
