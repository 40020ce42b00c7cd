"""`qnet analyze` and `qnet bottleneck`."""

from typing import Any

import click

from cli import network_tables
from cli.options import method_option, model_options, percentile_options
from cli.output import format_option


@click.command()
@model_options
@method_option
@percentile_options
@format_option
def analyze(output_format: str, **options: Any) -> None:
    """Solve every station, and the whole.

    \b
    Example:
      qnet analyze traces/shop.yaml --load 1.1
    """
    import qnet

    network_tables.emit_result(output_format, qnet.analyze(**options), network_tables.show_analysis)


@click.command()
@model_options
@method_option
@percentile_options
@format_option
def bottleneck(output_format: str, **options: Any) -> None:
    """Say what saturates first, and where the time goes.

    \b
    Example:
      qnet bottleneck traces/shop.yaml
    """
    import qnet

    network_tables.emit_result(output_format, qnet.bottleneck(**options), network_tables.show_bottleneck)
