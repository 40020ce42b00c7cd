"""Reword the library's messages, which name Python keywords, so that they name the command line's flags."""

import shlex

import click

from qnet.common.errors import reworded


def with_flags(message: str) -> str:
    """Return the message with flags: `arrival_rate` becomes --arrival-rate, and `method='x'` becomes --method x."""
    group = click.get_current_context().find_root().command
    assert isinstance(group, click.Group)
    options = [item for command in group.commands.values() for item in command.params if isinstance(item, click.Option)]
    flags = {option.name: option.opts[-1] for option in options}

    def spell(keyword: str, value: str) -> str | None:
        if keyword not in flags:
            return None
        return f"{flags[keyword]} {shlex.quote(value)}" if value else flags[keyword]

    return reworded(message, spell)
