"""Draw one queue's distributions, and Erlang's charts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from qnet.calculator.erlang import FORMULAS, ErlangPoint, erlang
from qnet.calculator.result import QueueAnalysis
from qnet.common.errors import UnsupportedError
from qnet.common.fields import Field, parse_choice
from qnet.common.figures import PALETTE, new_axes, tidy
from qnet.queues.tails import quantile

_LOWEST = 1e-4


def plot_queue(result: QueueAnalysis, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw the chance of each number of jobs, and beside it the tails of wait and response time.

    Parameters
    ----------
    result
        From `queue` or `birth_death`.
    axes
        Two axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> states, tails = qnet.plot_queue(qnet.queue("M/M/2", arrival_rate="2/min", service="40s"))
    >>> states.get_title()
    'Jobs in the system, M/M/2'
    """
    axes = new_axes(2) if axes is None else axes
    _plot_states(result, tidy(axes[0]))
    _plot_tails(result, tidy(axes[1]))
    return axes


def _plot_states(result: QueueAnalysis, axes: Axes) -> None:
    """Draw p_n over the numbers of jobs that are likely."""
    axes.set(title=f"Jobs in the system, {result.station.model}", xlabel="jobs, n", ylabel="probability, $p_n$")
    states = result.state_probabilities
    if states is None:
        return _say_unknown(axes, result)
    first, last = np.searchsorted(np.cumsum(states), [1e-5, min(0.999, states.sum() * 0.9999)])
    jobs = np.arange(first if first > 10 else 0, min(last + 2, len(states)))
    if len(jobs) <= 80:
        axes.bar(jobs, states[jobs], color=PALETTE[0])
    else:
        axes.fill_between(jobs, states[jobs], step="mid", color=PALETTE[0], linewidth=0)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return None


def _plot_tails(result: QueueAnalysis, axes: Axes) -> None:
    """Draw the tails of the response time and the wait, on a log scale."""
    axes.set(title="Share of jobs that take longer", xlabel=f"time ({result.time_unit})", ylabel="P(T > t)")
    try:
        end = quantile(result.response_time_sf, 0.999, result.response_time)
    except UnsupportedError:
        return _say_unknown(axes, result)
    times = np.linspace(0, 1.1 * end, 200)
    axes.plot(times, result.response_time_sf(times), color=PALETTE[0], label="response time")
    if "PS" not in result.station.model and result.station.wait > 0:
        axes.plot(times, result.wait_sf(times), color=PALETTE[1], linestyle="--", label="wait")
    axes.set(yscale="log", ylim=(5 * _LOWEST, 1.2), xlim=(0, times[-1]))
    axes.legend(title=result.distribution_basis, frameon=False)
    return None


def _say_unknown(axes: Axes, result: QueueAnalysis) -> None:
    reason = "not known for this model" if result.stable else "overloaded: there is no steady state"
    axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])


def plot_erlang(chart: str | ErlangPoint, axes: Axes | None = None) -> Axes:
    """Draw Erlang's chart: probability against offered load, with a curve for each number of servers.

    Parameters
    ----------
    chart
        "B" or "C" for the classic chart; or a result of `erlang`, to mark it among the curves around it.
    axes
        The axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    matplotlib Axes
        What was drawn on. Its `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> qnet.plot_erlang(qnet.erlang("B", servers=10, offered_load=8)).figure.savefig("erlang.png")
    """
    point = chart if isinstance(chart, ErlangPoint) else None
    name = Field(point.formula if point else chart, "formula").read(parse_choice, FORMULAS)
    axes = tidy(new_axes(1)[0] if axes is None else axes)
    counts = [1, 2, 3, 5, 7, 10, 14, 20, 30, 50, 100]
    if point:
        spacing = max(1, round(point.servers**0.5 / 2))
        counts = [count for step in range(-3, 4) if (count := point.servers + step * spacing) >= 1]
        axes.plot(point.offered_load, point.probability, "o", color=PALETTE[1], zorder=3)
    probability = point.probability if point and point.probability > 1e-90 else 0.01
    lowest = min(1e-3, probability / 3)
    if name == "c":
        highest = 0.999
    elif point:
        highest = min(3 * probability, 0.95)
    else:
        highest = 0.5
    for count in counts:
        least, most = (erlang(name, servers=count, target=end).offered_load for end in (lowest, highest))
        loads = np.geomspace(least, most, 100)
        colour = PALETTE[1] if point and count == point.servers else PALETTE[0]
        axes.plot(loads, [FORMULAS[name](count, load) for load in loads], color=colour, linewidth=1.2)
        axes.annotate(f"{count:,}", (loads[-1], highest), (0, 3), textcoords="offset points", ha="center", fontsize=8)
    axes.set(xscale="linear" if point else "log", yscale="log", ylim=(lowest, highest))
    axes.set_xlim(left=None if point else 0.05)
    axes.set(xlabel="offered load (erlangs)", ylabel="share of jobs lost" if name == "b" else "share of jobs that wait")
    axes.set_title(f"Erlang {name.upper()}, by number of servers", pad=18)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda load, _: f"{load:,.10g}"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    return axes
