"""Draw how busy each station is, and where a job's time goes."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from qnet.common.figures import new_axes
from qnet.common.labels import shown_basis
from qnet.common.plain_data import or_nan
from qnet.common.wording import duration, percent
from qnet.plots.labels import (
    INK,
    OVERLOAD,
    SHARING,
    beside,
    by_utilization,
    entitle,
    is_overloaded,
    legend,
    name_rows,
    readable_unit,
    shade,
    shortened,
)
from qnet.results import Analysis, StationResult

_MOST_BARS = 25  # with more stations than this, only the leading ones are drawn
_LEADING = 20
_WAITING, _SERVICE, _MEASURED = "#E69F00", "#8D969F", "#5B2A6B"


def plot_bottleneck(result: Analysis, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw each station's utilisation, and beside it a job's waiting and service there.

    Past 25 stations, each plot shows its leading 20.

    Parameters
    ----------
    result
        From `bottleneck`, `analyze` or `simulate`.
    axes
        Two axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> busy, times = qnet.plot_bottleneck(qnet.bottleneck(model))
    >>> busy.figure.savefig("bottleneck.png")
    """
    count = len(result.stations) if len(result.stations) <= _MOST_BARS else _LEADING
    pitch = 0.36 if result.clock else 0.28
    axes = new_axes(2, (11, 1.9 + pitch * max(count, 3))) if axes is None else axes
    _plot_utilization(result, count, axes[0])
    _plot_times(result, count, axes[1])
    return axes


def _plot_utilization(result: Analysis, count: int, axes: Axes) -> None:
    """Draw a bar for each of the busiest stations and pools. Time that a server is held but not working is hatched."""
    names = by_utilization(result, with_pools=True)[: count + len(result.pools) + len(result.processors)]
    shares = [result.resources[name].utilization for name in names]
    for position, (name, share) in enumerate(zip(names, shares, strict=True)):
        overloaded = is_overloaded(result, name)
        axes.barh(position, share, 0.66, color=OVERLOAD if overloaded else shade(share), ec="#5B7C99", lw=0.5)
        if (own := result.resources[name].own_utilization) is not None and own < share:
            held = axes.barh(position, share - own, 0.66, left=own, fc="white", ec="#5B7C99", lw=0.5, hatch="////")
            legend(axes, [held], ["waiting for calls, or blocked"])
        text = "no queue" if math.isinf(result.resources[name].servers) else percent(share)
        beside(axes, share, position, f"{text}, overloaded" if overloaded else text, OVERLOAD if overloaded else INK)
    name_rows(axes, [shortened(name, 28) for name in names])
    axes.axvline(1, color=INK, linewidth=0.8, linestyle=":")
    axes.set(xlim=(0, max(1, *shares) * (1.12 if result.stable else 1.45)), xlabel="utilisation per server")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    shown = f"; the {count} busiest of {len(result.stations):,} stations" if count < len(result.stations) else ""
    entitle(axes, "How busy each station is", f"{shown_basis(result).capitalize()} solution{shown}")


def _per_job(row: StationResult, whole: float | None) -> tuple[float, float, float]:
    """Return a job's mean service, waiting and measured waiting at a station.

    They are summed over its visits. If calls overlap, the caller passes the `whole` response time, and they are scaled
    to the station's share of the critical path.
    """
    service = row.response_time - row.wait
    if not math.isfinite(service):  # an overload's response is infinite, so go by the busy servers
        service = row.utilization * row.servers / row.arrival_rate if row.arrival_rate else 0
    if row.time_share is not None and math.isfinite(row.time_share) and whole is not None:  # the critical path
        own = service * row.own_utilization / row.utilization if row.own_utilization and row.utilization else service
        own = min(own + max(row.sharing_time or 0, 0), service)
        scale = row.time_share * whole / (own + row.wait or 1)
        return own * scale, row.wait * scale, math.nan
    times = np.array([service, row.wait, row.measured_wait], dtype=float)
    if not row.visits > 0:
        return 0, 0, math.nan
    service, waiting, measured = times * row.visits
    return service, waiting, measured


def _share_lost(result: Analysis, name: str, overlaps: bool) -> float:
    """Return the share of a station's service, as `_per_job` gives it, that is lost to a processor or a slowdown."""
    row, network = result.stations[name], result._network
    if network is None or not 0 < or_nan(row.sharing_time) < math.inf:
        return 0.0
    lost = or_nan(row.sharing_time)
    if not overlaps:
        return lost / (row.response_time - row.wait)
    rates = network.demand.rates * (network.course.station == network.names.index(name))
    return lost / (lost + float(np.average(network.course.means, weights=rates)))


def _plot_times(result: Analysis, count: int, axes: Axes) -> None:
    """Draw waiting and service for the stations that take most of a job's time, and any waiting that a log measured."""
    overlaps = bool(result._network and result._network.course.forks.nnz)
    times = {
        name: _per_job(result.stations[name], result.response_time if overlaps else None)
        for name in by_utilization(result)
    }
    names = sorted(times, key=lambda name: -max(np.nansum(times[name][:2]), np.nan_to_num(times[name][2])))[:count]
    service, waiting, measured = np.array([times[name] for name in names]).T
    unbounded = np.isinf(waiting)
    has_log = bool(np.isfinite(measured).any())
    bounded = np.nan_to_num(waiting, posinf=0)
    ends = np.fmax(service + bounded, measured)
    unit, factor = readable_unit(ends.max(), result.time_unit)
    limit = (ends.max() or 1) * factor * (1.6 if unbounded.any() else 1.25)
    rows = np.arange(len(names)) - (0.2 if has_log else 0.0)
    height = 0.38 if has_log else 0.66
    bars = {
        "waiting": axes.barh(rows, bounded * factor, height, color=_WAITING),
        "service": axes.barh(rows, service * factor, height, left=bounded * factor, color=_SERVICE),
    }
    lost = service * [_share_lost(result, name, overlaps) for name in names]
    if lost.any():
        left = (bounded + service - lost) * factor
        bars["lost to sharing"] = axes.barh(rows, lost * factor, height, left=left, color=SHARING)
    if has_log:
        bars["measured waiting"] = axes.barh(rows + 0.4, np.nan_to_num(measured) * factor, 0.3, color=_MEASURED)
        for row, wait in zip(rows[measured > 0], measured[measured > 0], strict=True):
            beside(axes, wait * factor, row + 0.4, duration(wait, result.time_unit), _MEASURED)
    for position, total in enumerate(service + waiting):
        if unbounded[position]:
            axes.barh(rows[position], limit, height, fc="#FBE9E0", ec=OVERLOAD, hatch="////", lw=0)
            beside(axes, 0.3 * limit, rows[position], "the wait grows without limit", OVERLOAD)
        else:
            beside(axes, total * factor, rows[position], duration(total, result.time_unit))
    name_rows(axes, [shortened(name, 28) for name in names])
    axes.set(
        xlim=(0, limit),
        xlabel=f"time per job, {'on its critical path' if overlaps else 'over all its visits'} ({unit})",
    )
    shown = f"; the {count} longest of {len(result.stations):,}" if count < len(result.stations) else ""
    entitle(axes, "Where the time goes", f"{shown_basis(result).capitalize()} solution{shown}")
    legend(axes, list(bars.values()), list(bars))
