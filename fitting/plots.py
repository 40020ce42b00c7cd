"""Draw samples against their fitted distribution: density, tail and Q-Q."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qnet.common.errors import InputError
from qnet.common.figures import GREY, PALETTE, as_typed, new_axes, tidy
from qnet.common.wording import number, percent
from qnet.fitting.fit import Fit
from qnet.fitting.laws import Discrete
from qnet.fitting.samples import Floats

_POINTS = 400  # on a curve, and about as many of the samples
_WIDE_RATIO = 30  # of the longest time to the median, above which the axis is logarithmic


def plot_fit(fit: Fit, axes: Sequence[Axes] | None = None) -> tuple[Axes, Axes, Axes]:
    """Draw samples against their fitted distribution: the density, the tail and a Q-Q plot.

    Parameters
    ----------
    fit
        From `fit`.
    axes
        Three axes to draw on. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> [axes.get_title() for axes in qnet.plot_fit(qnet.fit("traces/db.csv"))]
    ['Density', 'Tail', 'Q-Q']
    """
    if axes is None:
        axes = _titled_axes(fit)
    panels = list(np.ravel(np.asarray(axes, dtype=object)))
    if len(panels) != 3 or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError("plot_fit draws three plots. Give three axes, as from pyplot.subplots(1, 3), or none.")
    ordered = np.sort(fit.samples.values)
    for draw, panel in zip((_density, _tail, _quantiles), panels, strict=True):
        draw(tidy(panel), fit, ordered)
    if fit.filled_in:
        panels[2].set_title("Q-Q (flattering: the law filled in what is not known)")
    return panels[0], panels[1], panels[2]


def _titled_axes(fit: Fit) -> list[Axes]:
    axes = new_axes(3)
    source = fit.description if len(fit.description) <= 80 else f"{fit.description[:45]}…{fit.description[-34:]}"
    mean = f"{number(fit.mean)} {fit.unit or ''}".strip()
    as_typed(axes[0].figure.suptitle(f"{source}: n = {fit.n:,}, D = {mean}, cv² = {number(fit.cv2)}"))
    return axes


def _density(axes: Axes, fit: Fit, ordered: Floats) -> None:
    """Draw a histogram of the sorted samples under the fitted density."""
    wide = _is_wide(ordered)
    axes.set(title="Density", xlabel=_label("time", fit), xscale="log" if wide else "linear")
    if fit.cv2 < 1e-20:
        axes.axvline(fit.mean, color=PALETTE[0], linewidth=6, alpha=0.5, label="samples")
        edges = np.array([0, 2 * fit.mean])
        axes.set(xlim=edges, yticks=[])
    else:
        edges = _bin_edges(ordered, wide)
        shares = np.histogram(ordered, edges)[0] / len(ordered)
        hidden = 1 - shares.sum()
        label = f"samples (not the {percent(hidden)} at zero)" if hidden > 0.5 / len(ordered) else "samples"
        heights = shares / np.diff(np.log10(edges) if wide else edges)
        axes.stairs(heights, edges, fill=True, color=PALETTE[0], alpha=0.5, label=label)
        axes.set_ylabel("share per tenfold step" if wide else f"share per {fit.unit or 'unit of time'}")
    if isinstance(fit.law, Discrete):
        axes.axvline(fit.fit_mean, color=PALETTE[1], label=fit.law.name)
    else:
        times = _spaced(edges[0], edges[-1], _POINTS, wide)
        density = fit.law.pdf(times) * (times * math.log(10) if wide else 1)
        axes.plot(times, density, color=PALETTE[1], label=fit.law.name)
    axes.set_ylim(0, axes.get_ylim()[1] * 1.2)  # room for the legend
    axes.legend(frameon=False, loc="upper right")


def _tail(axes: Axes, fit: Fit, ordered: Floats) -> None:
    """Draw the share of samples at least as long as each time, and the fitted tail, on a log scale."""
    wide = _is_wide(ordered)
    shown = np.unique(ordered[_ranks(len(ordered))])
    if wide:
        shown = shown[shown > 0]
    at_least = 1 - np.searchsorted(ordered, shown) / len(ordered)
    times = _spaced(shown[0] if wide else 0, shown[-1] * 1.1, _POINTS, wide)
    axes.set(title="Tail", xlabel=_label("time", fit), ylabel="share at least this long")
    axes.set(xscale="log" if wide else "linear", yscale="log", ylim=(0.3 / len(ordered), 1.5))
    axes.plot(shown, at_least, ".", color=PALETTE[0], markersize=5, label="samples")
    axes.plot(times, fit.law.sf(times), color=PALETTE[1], label=fit.law.name)
    axes.legend(frameon=False, loc="lower left")


def _quantiles(axes: Axes, fit: Fit, ordered: Floats) -> None:
    """Draw the samples' quantiles against the fitted ones."""
    wide = _is_wide(ordered)
    ranks = _ranks(len(ordered))
    if wide:
        ranks = ranks[ordered[ranks] > 0]
    expected, seen = fit.law.ppf((ranks + 0.5) / len(ordered)), ordered[ranks]
    ends = [min(expected[0], seen[0]) if wide else 0, max(expected[-1], seen[-1])]
    scale = "log" if wide else "linear"
    axes.set(title="Q-Q", xscale=scale, yscale=scale)
    axes.set(xlabel=_label(f"{fit.law.name} quantile", fit), ylabel=_label("sample quantile", fit))
    axes.plot(expected, seen, ".", color=PALETTE[0], markersize=5, label="samples")
    axes.plot(ends, ends, "--", color=GREY, linewidth=1, label="perfect fit")
    axes.legend(frameon=False, loc="upper left")


def _label(text: str, fit: Fit) -> str:
    return f"{text} ({fit.unit})" if fit.unit else text


def _is_wide(ordered: Floats) -> bool:
    """Return whether a linear axis would crush most samples against zero."""
    return bool(ordered[-1] > _WIDE_RATIO * np.median(ordered[ordered > 0]))


def _spaced(low: float, high: float, count: int, wide: bool) -> Floats:
    return np.geomspace(low, high, count) if wide else np.linspace(low, high, count)


def _ranks(n: int) -> Any:
    """Return a few hundred positions among `n` sorted samples, dense at both ends, so that a picture stays small."""
    near_end = np.geomspace(1, n, _POINTS // 2).astype(int) - 1
    return np.unique(np.concatenate([near_end, n - 1 - near_end, np.linspace(0, n - 1, _POINTS // 2).astype(int)]))


def _bin_edges(ordered: Floats, wide: bool) -> Floats:
    """Return the edges of a histogram of the sorted samples, spaced logarithmically if `wide`."""
    shown = ordered[ordered > 0] if wide else ordered
    low, high = shown[0], shown[-1]
    if low == high:
        return np.array([low * 0.9, high * 1.1])
    edges = _spaced(low, high, min(max(math.isqrt(len(shown)), 5), 60) + 1, wide)
    steps = np.diff(shown, prepend=0)
    steps = steps[steps > 1e-6 * shown]
    if not 2 < len(steps) < len(shown) / 2:
        return edges
    # Many ties mean a coarse clock. Edges between its ticks keep the histogram from looking like a comb.
    tick = steps.min()
    ticks = np.append(np.round(edges[:-1] / tick), np.round(high / tick) + 1)
    return np.maximum(np.unique(ticks) - 0.5, 0) * tick
