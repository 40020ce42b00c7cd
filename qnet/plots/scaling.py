"""Draw a load test's points, with the curve of its model and, for a test of users, the universal scalability law."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from qnet.common.errors import InputError
from qnet.common.figures import PALETTE, new_axes, tidy
from qnet.discovery.result import Discovery
from qnet.discovery.totals.scalability import REACH, Scaling
from qnet.discovery.totals.summed_network import SummedNetwork, Totals
from qnet.fitting.samples import Floats
from qnet.plots.labels import GREY, INK, entitle, legend, readable_unit

_POINTS = 40
_HEADROOM = 2  # times the longest steady response time, since the curve rises without end at its limit
_UNTESTED = "#EEF0F2"
_SHAPES = {"ceiling": "a ceiling", "slowdown": "a gradual slowdown", "no limit": "no limit seen"}


def plot_scaling(discovery: Discovery, axes: Axes | None = None) -> Axes:
    """Draw a load test's throughput against its users, or its response time against its arrival rate, with its model.

    Parameters
    ----------
    discovery
        From `discover`, on a load test.
    axes
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes
        What was drawn on. Its `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> qnet.plot_scaling(qnet.discover("traces/load_test.csv")).figure.savefig("scaling.png")
    """
    network = getattr(discovery, "_network", None)
    if not (isinstance(network, SummedNetwork) and "levels" in network.totals.details):
        raise InputError(
            "There is no load test to draw. Give the result of discover on a table with a row for each load."
        )
    return draw_scaling(network.totals, axes)


def draw_scaling(totals: Totals, axes: Axes | None = None) -> Axes:
    """Draw the load test that these totals hold. The curves go a little past the loads that were tried."""
    axes = new_axes(1, (8, 5))[0] if axes is None else axes
    is_open = totals.details["load"] == "arrival rate"
    drawn = _draw_rates(totals, axes) if is_open else _draw_users(totals, axes)
    entitle(tidy(axes), f"{scaling_title(totals)}: {_SHAPES[totals.details['shape']]}", totals.findings["verdict"])
    legend(axes, list(drawn.values()), list(drawn), 5)
    return axes


def scaling_title(totals: Totals) -> str:
    """Return what the picture of a load test shows."""
    return "Throughput by users" if totals.details["load"] == "users" else "Response time by arrival rate"


def _column(totals: Totals, key: str) -> Floats:
    """Return one figure of each level."""
    return np.array([level[key] for level in totals.details["levels"]])


def _draw_users(totals: Totals, axes: Axes) -> dict[str, Artist]:
    """Draw throughput against users, and return what was drawn by its label."""
    assert totals.curve is not None
    tested, measured = _column(totals, "users"), _column(totals, "throughput")
    users = np.unique(np.rint([*np.linspace(1, REACH * tested[-1] + 1, _POINTS), *tested]))
    drawn: dict[str, Artist] = {"measured": axes.plot(tested, measured, "o", color=INK, zorder=3)[0]}
    drawn["closed model"] = axes.plot(users, totals.curve.at(users, is_open=False)[0], color=PALETTE[0])[0]
    if scaling := totals.details["scaling"]:
        law = Scaling(*(scaling[key] for key in Scaling._fields))
        drawn["scalability law"] = axes.plot(users, law.throughput(users), "--", color=PALETTE[1])[0]
    if totals.unseen_limit:
        drawn["if it stops here"] = axes.hlines(measured.max(), tested[-1], users[-1], GREY, ":")
    drawn["not tested"] = axes.axvspan(tested[-1], users[-1], color=_UNTESTED, zorder=0)
    axes.set(xlabel="users", ylabel="throughput (per second)", xlim=(0, users[-1]), ylim=(0, None))
    return drawn


def _draw_rates(totals: Totals, axes: Axes) -> dict[str, Artist]:
    """Draw response time against the offered rate, and return what was drawn by its label.

    A level that fell behind has no steady response time, so it is marked at the top.
    """
    assert totals.curve is not None
    offered, times, capacity = _column(totals, "offered"), _column(totals, "response_time"), totals.curve.capacity
    kept, right = _column(totals, "kept_up"), REACH * offered[-1]
    top = _HEADROOM * np.nanmax(times[kept])
    unit, scale = readable_unit(top, "s")
    rates = np.linspace(0, min(right, capacity), 10 * _POINTS)[1:]
    drawn: dict[str, Artist] = {"measured": axes.plot(offered[kept], scale * times[kept], "o", color=INK, zorder=3)[0]}
    drawn["open model"] = axes.plot(rates, scale * totals.curve.at(rates, is_open=True)[1], color=PALETTE[0])[0]
    if capacity < right:
        drawn["its limit"] = axes.axvline(capacity, color=GREY, linestyle=":")
    if not kept.all():
        heights = np.full((~kept).sum(), scale * top)
        drawn["fell behind"] = axes.plot(offered[~kept], heights, "^", color=PALETTE[1], clip_on=False)[0]
    drawn["not tested"] = axes.axvspan(offered[-1], right, color=_UNTESTED, zorder=0)
    axes.set(xlabel="offered rate (per second)", ylabel=f"response time ({unit})")
    axes.set(xlim=(0, right), ylim=(0, scale * top))
    return drawn
