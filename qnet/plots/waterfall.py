"""Draw a class's steps as a waterfall: own time, waiting, time lost to sharing, and the critical path."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from qnet.common.errors import InputError
from qnet.common.figures import GREY, new_axes
from qnet.common.wording import duration, number, percent
from qnet.plots.labels import SHARING, beside, entitle, legend, name_rows, readable_unit, shortened
from qnet.results import Analysis
from qnet.results.analysis import StepFigures

MOST_CLASSES = 4  # each takes a panel
_MOST_BARS = 24  # steps in one panel
_OWN, _OFF_PATH, _WAITING, _CALLS = "#0072B2", "#A9CBE3", "#E69F00", "#E4E7EA"


def plot_steps(result: Analysis, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Draw the steps of each class along its mean response time. It shows the four classes that take most time.

    Parameters
    ----------
    result
        From `analyze`, `bottleneck` or `simulate`, for a stable model whose steps were simulated.
    axes
        One to draw each class on. By default, those of a new pyplot figure.

    Returns
    -------
    sequence of matplotlib Axes
        What was drawn on. Their `figure` can be saved.

    Examples
    --------
    >>> import qnet
    >>> steps = [{"at": "web", "service": "5ms", "calls": [{"at": "db", "service": "20ms"}]}]
    >>> model = {"arrivals": "10/s", "stations": {"web": {"servers": 2}, "db": {}}, "steps": steps}
    >>> qnet.plot_steps(qnet.analyze(model))[0].figure.savefig("steps.png")
    """
    if not (drawn := classes_with_steps(result)):
        raise InputError("There are no steps to draw. Give the result of simulating a stable model that has some.")
    if axes is None:
        heights = [height_for(whole) for whole in drawn.values()]
        axes = new_axes(len(drawn), (10, sum(heights)), stacked=True, ratios=heights)
    for panel, (name, whole) in zip(axes, drawn.items(), strict=False):
        _draw(panel, name, whole)
    return axes


def classes_with_steps(result: Analysis) -> dict[str, Analysis]:
    """Return the classes that are drawn: of those that have steps, the few with most jobs inside."""
    wholes = (result.classes or {"Steps": result}).items()
    with_steps = [(name, whole) for name, whole in wholes if whole.steps]
    return dict(sorted(with_steps, key=lambda item: -item[1].in_system)[:MOST_CLASSES])


def height_for(whole: Analysis) -> float:
    """Return the height of a class's panel, in inches."""
    return 1.7 + 0.24 * min(len(whole.steps), _MOST_BARS)


def _draw(axes: Axes, name: str, whole: Analysis) -> None:
    """Draw one class's longest steps, each as a bar from its mean start."""
    # A step is at least as long as those within it, so the longest ones form a tree.
    longest = sorted(range(len(whole.steps)), key=lambda j: -whole.steps[j]["duration"])[:_MOST_BARS]
    steps = [whole.steps[j] for j in sorted(longest)]
    end = max(step["start"] + step["duration"] for step in steps)
    unit, factor = readable_unit(end, whole.time_unit)
    for row, step in enumerate(steps):
        start, wait, own = (step["start"] * factor, step["wait"] * factor, step["own_time"] * factor)
        sharing = max(step.get("sharing_time", 0.0), 0) * factor
        critical = own * step["critical_time"] * factor / (wait + own + sharing or 1)
        axes.barh(row, step["duration"] * factor, 0.7, left=start, color=_CALLS)
        lefts = start, start + wait, start + wait, start + wait + own
        axes.barh(row, [wait, own, critical, sharing], 0.7, lefts, color=[_WAITING, _OFF_PATH, _OWN, SHARING])
        share = "async" if step["detached"] else percent(round(step["critical_time"] / whole.response_time, 2))
        text = f"{duration(step['duration'], whole.time_unit)}, {share}"
        beside(axes, start + step["duration"] * factor, row, text, GREY)
    labels = name_rows(axes, [_label(step) for step in steps], ha="left")
    widest = max(label.get_window_extent().width for label in labels) * 72 / axes.figure.dpi  # in points
    axes.tick_params(axis="y", pad=widest + 8)
    axes.set(xlim=(0, 1.2 * end * factor), xlabel=f"mean time per job ({unit})")
    shown = f"; the {len(steps)} longest of {len(whole.steps)} steps" if len(steps) < len(whole.steps) else ""
    note = f"{duration(whole.response_time, whole.time_unit)}, simulated. Each step's time and critical share{shown}"
    entitle(axes, shortened(name, 60), note)
    kinds = {"own time, critical": _OWN, "own time, not critical": _OFF_PATH, "queueing": _WAITING, "in calls": _CALLS}
    if any("sharing_time" in step for step in steps):
        kinds["lost to sharing"] = SHARING
    legend(axes, [Patch(color=colour) for colour in kinds.values()], list(kinds), len(kinds))


def _label(step: StepFigures) -> str:
    """Return a step's name, indented by its depth, with its visits if a job does not make just one."""
    times = "" if abs(step["visits"] - 1) < 0.02 else f" ×{number(step['visits'], 2)}"
    return "    " * min(step["depth"], 8) + shortened(step["name"], 34) + times
