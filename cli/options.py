"""Options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several decorators as one, listed in --help in this order."""

    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


model_options = stacked(
    click.argument("model", type=click.Path()),
    click.option("--load", type=float, default=1.0, help="Multiply the arrival rates by this, such as 1.3."),
)

method_option = click.option(
    "--method",
    type=click.Choice(["auto", "kingman"]),
    default="auto",
    show_default=True,
    help="auto is exact where an exact result holds; kingman uses only M/M/c, M/G/1 and Kingman's G/G/c.",
)
