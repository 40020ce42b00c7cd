"""Define `qnet export`."""

from typing import Any

import click

import qnet
from qnet.cli.flags import with_flags
from qnet.cli.log_options import model_options
from qnet.cli.output import tell


@click.command()
@model_options()
@click.option("-o", "--output", required=True, type=click.Path(), metavar="FILE", help="Ends in .graphml or .dot.")
def export(output: str, **options: Any) -> None:
    """Write the network as GraphML or DOT, for graph tools.

    \b
    Example:
      qnet export traces/shop.yaml -o shop.dot
    """
    for notice in qnet.export(path=output, **options):
        tell(f"warning: {with_flags(notice.message)}")
    tell(f"Wrote {output}.")
