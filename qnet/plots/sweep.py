"""Draw a sweep's curves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from qnet.common.figures import GREY, PALETTE, as_typed, new_axes, tidy
from qnet.common.labels import shown_basis
from qnet.fitting.samples import Floats
from qnet.planning.sweep import Sweep
from qnet.plots.labels import INK, OVERLOAD, bases, entitle, legend, readable_unit, shortened
from qnet.results import Analysis

_LEADING = 5  # the stations, or the classes, that get a curve
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MOST_NAMED_CHANGES = 8
_BACKING = {"fc": "white", "lw": 0, "pad": 1}


def plot_sweep(sweep: Sweep, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw a sweep's response time, and beside it the leading stations' utilisation.

    Throughput goes on a third axes, which is made when the network is closed or loses jobs.

    Parameters
    ----------
    sweep
        From `sweep`.
    axes
        Two or three axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> response, busy = qnet.plot_sweep(qnet.sweep(model, "load"))
    >>> response.figure.savefig("load.png")
    """
    if axes is None:
        count = 3 if any(map(_limits_throughput, sweep.results)) else 2
        axes = new_axes(count, (11 if count == 2 else 13, 4.6))
    order = np.argsort(sweep.values, kind="stable")
    unit, factor = readable_unit(max(sweep.values), sweep.time_unit) if sweep._key.is_time else ("", 1.0)
    own_units = {"load": "× today's arrivals", "share": "of all jobs", "arrivals": f"per {sweep.time_unit}"}
    unit = own_units.get(sweep._key.setting, unit)
    values = np.array(sweep.values)[order] * factor
    results = [sweep.results[i] for i in order]
    for panel, draw in zip(axes, (_plot_response, _plot_utilization, _plot_throughput), strict=False):
        draw(tidy(panel), values, results)
        as_typed(panel.set_xlabel(shortened(sweep.vary, 40) + (f" ({unit})" if unit else "")))
        if sweep._key.is_whole:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        _mark_saturation(panel, sweep, values, results, factor, labelled=panel is axes[0])
    return axes


def _limits_throughput(result: Analysis) -> bool:
    """Return whether the network is closed or loses jobs.

    Otherwise throughput is just the arrival rate, up to saturation.
    """
    return result.saturation_population is not None or result.p_unserved is not None


def _figures(results: list[Any], key: str) -> Floats:
    """Return one figure of each result. An unknown or unbounded one is NaN, which leaves a gap in a curve."""
    found = np.array([getattr(result, key, math.nan) for result in results], dtype=float)
    return np.where(np.isfinite(found), found, math.nan)


def _line(values: Floats, position: int = 0) -> dict[str, Any]:
    """Return the style of the curve at this position in a panel."""
    colours = (PALETTE[0], *PALETTE[2:])  # vermilion is kept for overload
    marker = "o" if len(values) <= 30 else ""
    return {"color": colours[position % len(colours)], "ls": _DASHES[position % 5], "marker": marker, "ms": 3}


def _plot_response(axes: Axes, values: Floats, results: list[Analysis]) -> None:
    """Draw the mean response time, any percentiles, and the means of the first classes."""
    levels = dict.fromkeys(level for result in results for level in result.response_time_percentiles or ())
    curves = {"mean": _figures(results, "response_time")}
    curves |= {f"p{level:g}": _figures(results, f"response_time_p{level:g}") for level in levels}
    classes = list(results[0].classes)[:_LEADING] if len(results[0].classes) > 1 else []
    for name in classes:
        curves[f"{shortened(name, 20)}, mean"] = _figures([result.classes[name] for result in results], "response_time")
    known = np.concatenate([curve[~np.isnan(curve)] for curve in curves.values()])
    basis = bases(shown_basis(result) for result in results if result.stable) or "no steady state"
    entitle(axes, "Response time", basis.capitalize())
    if not len(known):
        axes.text(0.5, 0.5, "overloaded at every value", ha="center", color=OVERLOAD, transform=axes.transAxes)
        axes.set_yticks([])
        return
    # Near saturation one point can dwarf the rest.
    steep = known.max() > 50 * known.min() > 0
    unit, factor = readable_unit(float(np.median(known) if steep else known.max()), results[0].time_unit)
    drawn: dict[str, Any] = {
        label: axes.plot(values, curve * factor, **_line(values, position))[0]
        for position, (label, curve) in enumerate(curves.items())
    }
    if np.isfinite(width := _figures(results, "response_time_half_width")).any():
        low, high = ((curves["mean"] + sign * width) * factor for sign in (-1, 1))
        drawn["95% interval"] = axes.fill_between(values, low, high, color=drawn["mean"].get_color(), alpha=0.2, lw=0)
    axes.set_ylabel(f"end to end ({unit}{', log scale' if steep else ''})")
    if steep:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:,.10g}")
    else:
        axes.set_ylim(0, 1.07 * axes.dataLim.ymax)
    legend(axes, list(drawn.values()), list(drawn))


def _plot_utilization(axes: Axes, values: Floats, results: list[Analysis]) -> None:
    """Draw the utilisation of the stations that are ever the bottleneck, and of the busiest others."""
    curves = {name: _figures([r.resources[name] for r in results], "utilization") for name in results[0].resources}
    curves = {name: curve for name, curve in curves.items() if curve.any()} or curves
    bottlenecks = {result.bottleneck for result in results}
    names = sorted(curves, key=lambda name: (name not in bottlenecks, -np.nansum(curves[name])))[:_LEADING]
    lines = [axes.plot(values, curves[name], **_line(values, i))[0] for i, name in enumerate(names)]
    axes.axhline(1, color=INK, linewidth=0.8, linestyle=":")
    axes.set(ylim=(0, 1.08 * np.nanmax([1, *(np.nanmax(curves[name]) for name in names)])), ylabel="per server")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    shown = f"; the {len(names)} leading of {len(results[0].stations):,} stations" if len(names) < len(curves) else ""
    entitle(axes, "Utilisation", bases(map(shown_basis, results)).capitalize() + shown)
    labels = [shortened(name, 24) for name in names]
    legend(axes, lines, labels, 3 if max(map(len, labels)) < 12 else 2)
    _name_changes(axes, values, results)


def _name_changes(axes: Axes, values: Floats, results: list[Analysis]) -> None:
    """Mark where the bottleneck moves.

    Each change gets a line of its own above the curves, so that no two labels meet.
    """
    changes = [i for i in range(1, len(results)) if results[i].bottleneck != results[i - 1].bottleneck]
    named = changes[:_MOST_NAMED_CHANGES]
    top = axes.get_ylim()[1]
    axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= top])
    axes.set_ylim(0, top * (1 + 0.07 * len(named)))
    for line, i in enumerate(named):
        at = (values[i - 1] + values[i]) / 2
        height = top * (1.02 + 0.07 * line)
        axes.plot([at, at], [0, height], color=GREY, linewidth=0.8)
        text = "bottleneck: " + " → ".join(shortened(r.bottleneck, 16) for r in results[i - 1 : i + 1])
        if i == named[-1] and len(changes) > len(named):
            text += f"; {len(changes) - len(named)} more follow"
        along = (at - values[0]) / ((values[-1] - values[0]) or 1)
        if along < 0.3:
            align = "left"
        elif along > 0.7:
            align = "right"
        else:
            align = "center"
        as_typed(axes.text(at, height, text, ha=align, va="center", fontsize=8.5, color=INK, bbox=_BACKING))


def _plot_throughput(axes: Axes, values: Floats, results: list[Analysis]) -> None:
    axes.plot(values, _figures(results, "throughput"), **_line(values))
    axes.set(ylabel=f"jobs per {results[0].time_unit}", ylim=(0, None))
    entitle(axes, "Throughput", bases(map(shown_basis, results)).capitalize())


def _mark_saturation(
    axes: Axes, sweep: Sweep, values: Floats, results: list[Analysis], factor: float, labelled: bool
) -> None:
    """Shade the overloaded values. A saturation far outside the range is told in words, to keep the scale."""
    span = (values[-1] - values[0]) or abs(values[0]) or 1
    at = math.nan if sweep.saturation is None else sweep.saturation * factor
    near = values[0] - 0.3 * span <= at <= values[-1] + 0.3 * span
    covered = [values[0], values[-1], *([at] if near else [])]
    left, right = min(covered) - 0.04 * span, max(covered) + 0.07 * span
    axes.set_xlim(left, right)
    if not results[0].stable or not results[-1].stable:
        overloaded = [value for value, result in zip(values, results, strict=True) if not result.stable]
        start, end = (at, at) if near else (overloaded[0], overloaded[-1])
        if not results[0].stable:
            start = left
        if not results[-1].stable:
            end = right
        if not any(result.stable and start < value < end for value, result in zip(values, results, strict=True)):
            axes.axvspan(start, end, color=OVERLOAD, alpha=0.08, linewidth=0)
    if sweep.saturation is None:
        return
    text = f"{'knee' if sweep._key.setting == 'population' else 'saturates'} at {sweep.written(sweep.saturation)}"
    if near:
        axes.axvline(at, color=OVERLOAD, linewidth=1.1, linestyle="--")
    if labelled and near:
        place: dict[str, Any] = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points", "va": "bottom"}
        axes.annotate(text, (at, 0), (4, 5), rotation=90, fontsize=8.5, color=OVERLOAD, **place)
    elif labelled:
        axes.set_title(text, loc="right", fontsize=8.5, color=OVERLOAD, pad=20)
