"""Define the options that several commands share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

Command = Callable[..., Any]


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Combine several decorators into one. Their options are listed in --help in this order."""

    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


seed_option = click.option("--seed", type=int, default=0, help="Fixes the random numbers of whatever is simulated.")

check_option = click.option("--check", is_flag=True, help="Show a simulation beside the answer.")

method_options = stacked(
    click.option(
        "--method",
        type=click.Choice(["auto", "formula", "kingman", "simulate"]),
        default="auto",
        show_default=True,
        help="auto simulates where formulas are weak; formula never does; kingman uses only the classic ones.",
    ),
    seed_option,
)

percentile_options = stacked(
    click.option("--percentile", "percentiles", metavar="P", multiple=True, help="Add a percentile, such as 95."),
    click.option("--within", metavar="T", help="Add the share of jobs served within this time, such as 20s."),
)
interval_options = stacked(
    click.option("--every", metavar="T", help="Also follow the model through time, in intervals this long."),
    click.option("--until", metavar="T", help="When the intervals end.  [default: one period of its profiles]"),
)
solving_options = stacked(method_options, check_option, percentile_options)


def plot_option(what: str) -> Callable[[Command], Command]:
    """Return a decorator that adds --plot. A bad path is refused before the work starts."""

    def check(_context: click.Context, _option: click.Parameter, path: str | None) -> str | None:
        if path is not None:
            from qnet.common.figures import check_figure_path

            check_figure_path(path)
        return path

    return click.option(
        "--plot", metavar="FILE", type=click.Path(), callback=check, help=f"{what}: .png, .svg or .pdf."
    )


def save_plot(path: str | None, draw: Callable[[], Any], inputs: Iterable[Path] = ()) -> None:
    """If --plot was given, call `draw` and save the figure of the Axes that it returns."""
    if path is not None:
        from matplotlib import pyplot

        from qnet.common.figures import save_figure

        pyplot.switch_backend("agg")  # needs no screen
        figure = draw().figure
        save_figure(figure, path, inputs)
        pyplot.close(figure)
