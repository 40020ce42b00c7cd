"""Print one result as a table, JSON or CSV. Warnings go to standard error."""

import csv
import json
import math
import sys
import textwrap
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click

from qnet.cli.flags import with_flags
from qnet.cli.options import stacked
from qnet.cli.text import WIDTH, console, plain
from qnet.common.plain_data import strict
from qnet.common.priorities import LEADING, foremost
from qnet.common.wording import printable, spreadsheet_text

if TYPE_CHECKING:
    from rich.console import Console

format_option = stacked(
    click.option(
        "--format",
        "output_format",
        type=click.Choice(["table", "json", "csv"]),
        default="table",
        show_default=True,
        help="JSON and CSV keep full precision.",
    ),
    click.option(
        "--verbose",
        is_flag=True,
        expose_value=False,
        callback=lambda context, _option, given: context.meta.update(verbose=given),
        help="Show every warning under a table, and not only the three that matter most.",
    ),
)


def emit(
    output_format: str,
    data: Mapping[str, Any],
    rows: Sequence[Mapping[str, Any]],
    show: Callable[["Console"], None],
    opening: Sequence[str] = (),
) -> None:
    """Print `data` as JSON, or `rows` as CSV, or the `opening` and the tables that `show` prints.

    The warnings come last, where they are seen. Those that decide whether to trust the answer go above a table.
    """
    notices = [SimpleNamespace(**warning) for warning in data["warnings"]]
    rest = ""
    if output_format == "json":
        click.echo(json.dumps(_flagged(data), indent=2, allow_nan=False))
    elif output_format == "csv":
        _write_csv(rows)
    else:
        if not click.get_current_context().meta.get("verbose"):
            notices, rest = foremost(notices)
        leading = [notice for code in LEADING for notice in notices if notice.code == code]
        notices = [notice for notice in notices if notice not in leading]
        screen = console()
        if first := [*opening, *(with_flags(notice.message) for notice in leading)]:
            screen.print(*map(plain, first), "", sep="\n")
        show(screen)
    sys.stdout.flush()
    for notice in notices:
        tell(f"warning: {with_flags(notice.message)}")
    if rest:
        tell(f"{rest}; --verbose shows all.")


def _flagged(data: Any) -> Any:
    """Return the data as strict JSON whose messages name flags.

    Messages lie near the top, so the many stations are not searched.
    """
    if isinstance(data, list):
        return list(map(_flagged, data))
    nested = {key: _flagged(data[key]) for key in ("warnings", "before", "after", "groups") if key in data}
    return strict(data) | nested | {key: with_flags(data[key]) for key in ("message", "reason") if data.get(key)}


def tell(message: str) -> None:
    """Print a message to standard error. It is wrapped only on a terminal, so that a script can search it."""
    text = printable(message)
    if sys.stderr.isatty():
        text = textwrap.fill(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    click.echo(text, err=True)


def _write_csv(rows: Sequence[Mapping[str, Any]]) -> None:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_cell, keys))
    writer.writerows([_cell(row.get(key)) for key in keys] for row in rows)


def _cell(value: Any) -> Any:
    """Return a value as a CSV cell: JSON if it is nested, blank if it is NaN, and defused if it is a formula."""
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(strict(value))
    if isinstance(value, str):
        return spreadsheet_text(value)
    return None if isinstance(value, float) and math.isnan(value) else value
