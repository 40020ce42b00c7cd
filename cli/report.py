"""Define `qnet report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli.flags import with_flags
from qnet.cli.log_options import model_options
from qnet.cli.network_tables import emit_result
from qnet.cli.options import solving_options
from qnet.cli.output import format_option
from qnet.cli.progress import progress_bar
from qnet.cli.text import plain
from qnet.common.errors import listing
from qnet.common.files import check_output, whole_file

if TYPE_CHECKING:
    from rich.console import Console


@click.command()
@model_options()
@click.option("-o", "--output", required=True, type=click.Path(), metavar="FILE.html", help="The page to write.")
@solving_options
@format_option
def report(output: str, output_format: str, **options: Any) -> None:
    """Write the whole analysis as one page, to hand to someone else.

    \b
    Example:
      qnet report traces/shop.yaml -o shop.html
    """
    from qnet.report.contents import report as gather
    from qnet.report.page import render

    # A log that was read with flags has become a model by now, so its name is taken as typed.
    sources = click.get_current_context().params["model"]
    check_output(output, sources)
    with progress_bar("solving") as progress:
        found = gather(**options, progress=progress)
    names = listing(("standard input" if source == "-" else Path(source).name for source in sources), 3)
    page = render(found, names, _what_if(**options), with_flags)
    with whole_file(output, found.network.files) as scratch:
        scratch.write_text(page, encoding="utf-8")

    def show(console: "Console", result: "qnet.Analysis") -> None:
        console.print(plain(result.verdict, "bold"))
        console.print(plain(f"Wrote {output}."), soft_wrap=True)

    emit_result(output_format, found.result, show)


def _what_if(load: float | dict[str, float], changes: tuple[str, ...], **_: Any) -> list[str]:
    """Return the changes that --set and --load made, in words for the page."""
    factors = load if isinstance(load, dict) else {"": load}
    return [*changes, *(f"{name or 'arrivals'} × {factor:g}" for name, factor in factors.items() if factor != 1)]
