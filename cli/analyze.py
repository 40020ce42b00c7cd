"""Define `qnet analyze`, `qnet bottleneck` and `qnet simulate`."""

from typing import Any

import click

import qnet
from qnet.cli.log_options import model_options
from qnet.cli.network_tables import emit_result, show_analysis, show_bottleneck
from qnet.cli.options import (
    interval_options,
    percentile_options,
    plot_option,
    save_plot,
    seed_option,
    solving_options,
)
from qnet.cli.output import format_option
from qnet.cli.progress import progress_bar
from qnet.cli.scheduler import cluster_executor, scheduler_option


@click.command()
@model_options()
@solving_options
@interval_options
@plot_option("Draw the network, or its calls, or its intervals")
@format_option
def analyze(plot: str | None, output_format: str, **options: Any) -> None:
    """Solve every station, and the whole.

    \b
    Example:
      qnet analyze traces/shop.yaml --load 1.1 --percentile 95
      qnet analyze traces/call_centre.yaml --every 1h --plot day.png
    """
    with progress_bar("simulating") as progress:
        result = qnet.analyze(**options, progress=progress)
    save_plot(plot, lambda: _picture(result), result.inputs)
    emit_result(output_format, result, show_analysis)


@click.command()
@model_options()
@solving_options
@plot_option("Draw utilisation, and where the time goes")
@format_option
def bottleneck(plot: str | None, output_format: str, **options: Any) -> None:
    """Say what saturates first, and where the time goes.

    \b
    Example:
      qnet bottleneck traces/shop.yaml
    """
    with progress_bar("simulating") as progress:
        result = qnet.bottleneck(**options, progress=progress)
    save_plot(plot, lambda: qnet.plot_bottleneck(result)[0], result.inputs)
    emit_result(output_format, result, show_bottleneck)


@click.command()
@model_options()
@percentile_options
@interval_options
@seed_option
@click.option("--precision", default="2%", show_default=True, metavar="P", help="The relative half-width to reach.")
@click.option("--time-limit", metavar="T", help="Stop after this long, not after a fixed number of events.")
@click.option("--replay", is_flag=True, help="Feed {trace} laws in recorded order.")
@click.option("--log", type=click.Path(), metavar="FILE", help="Write an event log as CSV.")
@click.option("--cases", type=int, metavar="N", help="Jobs in the event log.  [default: 100,000, or a whole replay]")
@scheduler_option
@format_option
def simulate(scheduler: str | None, output_format: str, **options: Any) -> None:
    """Simulate a model, with 95% intervals. Ctrl-C prints what it has.

    \b
    Example:
      qnet simulate traces/shop.yaml --precision 1% --log events.csv
    """
    with cluster_executor(scheduler) as executor, progress_bar("simulating") as progress:
        result = qnet.simulate(**options, progress=progress, executor=executor)
    emit_result(output_format, result, show_analysis)


def _picture(result: "qnet.Analysis") -> Any:
    """Draw a result's intervals if it has any, else its calls if it has those, else its network. Returns the Axes."""
    if result.intervals:
        return qnet.plot_intervals(result)[0]
    has_calls = result._network and result._network.course.forks.nnz
    has_steps = any(whole.steps for whole in (result, *result.classes.values()))
    return qnet.plot_steps(result)[0] if has_calls and has_steps else qnet.plot_network(result)
