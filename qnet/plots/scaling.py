"""Draw a load test's points, with the curves of the closed model and the universal scalability law."""

import numpy as np
from matplotlib.axes import Axes

from qnet.common.errors import InputError
from qnet.common.figures import PALETTE, new_axes, tidy
from qnet.discovery.result import Discovery
from qnet.discovery.totals.scalability import REACH, Scaling, throughputs
from qnet.discovery.totals.summed_network import SummedNetwork, Totals
from qnet.plots.labels import INK, entitle, legend

_POINTS = 40


def plot_scaling(discovery: Discovery, axes: Axes | None = None) -> Axes:
    """Draw a load test's throughput against its users, with both curves that were drawn from it.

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
            "There is no load test to draw. Give the result of discover on a table of users and throughput."
        )
    return draw_scaling(network.totals, axes)


def draw_scaling(totals: Totals, axes: Axes | None = None) -> Axes:
    """Draw the load test that these totals hold. The curves go a little past the users that were tried."""
    levels, scaling = totals.details["levels"], totals.details["scaling"]
    axes = new_axes(1, (8, 5))[0] if axes is None else axes
    tested, measured = (np.array([level[key] for level in levels]) for key in ("users", "throughput"))
    users = np.unique(np.rint([*np.linspace(1, REACH * tested[-1] + 1, _POINTS), *tested]))
    drawn = {"measured": axes.plot(tested, measured, "o", color=INK, zorder=3)[0]}
    drawn["closed model"] = axes.plot(users, throughputs(totals.document, users), color=PALETTE[0])[0]
    if scaling:
        law = Scaling(*(scaling[key] for key in Scaling._fields))
        drawn["scalability law"] = axes.plot(users, law.throughput(users), "--", color=PALETTE[1])[0]
    drawn["not tested"] = axes.axvspan(tested[-1], users[-1], color="#EEF0F2", zorder=0)  # type: ignore[assignment]
    tidy(axes).set(xlabel="users", ylabel="throughput (per second)", xlim=(0, users[-1]), ylim=(0, None))
    entitle(axes, "Throughput by users", totals.findings.get("verdict", ""))
    legend(axes, list(drawn.values()), list(drawn), 4)
    return axes
