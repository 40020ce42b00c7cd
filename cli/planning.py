"""Define `qnet compare`, `qnet size` and `qnet sweep`."""

from pathlib import Path
from typing import Any

import click

import qnet
from qnet.cli import planning_tables as tables
from qnet.cli.log_options import model_options
from qnet.cli.network_tables import emit_result
from qnet.cli.options import method_options, percentile_options, plot_option, save_plot, solving_options
from qnet.cli.output import emit, format_option, tell
from qnet.cli.progress import progress_bar
from qnet.cli.scheduler import cluster_executor, scheduler_option
from qnet.common.labels import beside_log


def _only_one(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> str:
    if len(values) > 1:
        raise click.BadParameter("a sweep varies one key. Fix the other with --set.")
    return values[0]


@click.command()
@model_options(files=1)
@click.argument("other", required=False, type=click.Path())
@method_options
@percentile_options
@format_option
def compare(output_format: str, **options: Any) -> None:
    """Put two models, or one before and after, side by side.

    --set and --load apply to the second side.

    \b
    Example:
      qnet compare traces/shop.yaml --set db.speedup=2 --load 1.1
    """
    with progress_bar("simulating") as progress:
        both = qnet.compare(**options, progress=progress)
    emit(
        output_format,
        both.to_dict(),
        both.rows(),
        lambda console: tables.show_comparison(console, both),
        beside_log(both.before),
    )


@click.command()
@model_options()
@click.option("--target", "targets", metavar="T", multiple=True, help="Such as 'db.wait_p95<50ms'. May be repeated.")
@click.option("--max-load", is_flag=True, help="Keep the servers, and find the most load within the targets.")
@click.option("--every", metavar="TIME", help="Size each interval of a log's day or a model's cycle, such as 1h.")
@click.option("--by-date", is_flag=True, help="With --every: each interval of the log itself.")
@click.option("--shrinkage", metavar="SHARE", help="Time away, such as 30%. Adds the servers to schedule.")
@click.option("-o", "--output", type=click.Path(), metavar="MODEL", help="Write the resulting model to this file.")
@solving_options
@plot_option("Draw the plan")
@format_option
def size(every: str | None, by_date: bool, plot: str | None, output_format: str, **options: Any) -> None:
    """Find the cheapest servers that meet a target. Exits 1 if none do.

    \b
    Example:
      qnet size traces/shop.yaml --target 'response_time<150ms' -o sized.yaml
      qnet size calls.csv --every 1h --target 'wait<20s' --plot day.png
    """
    from qnet.inputs import as_network
    from qnet.planning.schedule import has_own_intervals

    if plot and options["output"] and Path(plot).resolve() == Path(options["output"]).resolve():
        raise click.UsageError("-o and --plot name the same file. Give each its own.")
    options["model"] = as_network(options["model"])
    if every is not None or (has_own_intervals(options["model"]) and not options["max_load"]):
        unused = [options.pop(name) for name in ("max_load", "check", "percentiles")]
        if any(unused):
            raise click.UsageError("A plan by interval takes no --max-load, --check or --percentile.")
        with progress_bar("searching") as progress:
            plan = qnet.schedule(options.pop("model"), every, by_date=by_date, **options, progress=progress)
        save_plot(plot, lambda: qnet.plot_schedule(plan)[0], plan.inputs)
        emit(output_format, plan.to_dict(), plan.intervals, lambda console: tables.show_schedule(console, plan))
    elif by_date:
        raise click.UsageError("--by-date needs --every.")
    else:
        with progress_bar("searching") as progress:
            result = qnet.size(**options, progress=progress)
        save_plot(plot, lambda: qnet.plot_network(result), result.inputs)
        emit_result(output_format, result, tables.show_plan)
    if options["output"]:
        is_sheet = Path(options["output"]).suffix.lower() in (".csv", ".tsv", ".xlsx")
        hint = " It is a model in YAML. For a table, use --format csv." if is_sheet else ""
        tell(f"Wrote {options['output']}.{hint}")


@click.command()
@model_options()
@click.option(
    "--vary",
    multiple=True,
    default=["load"],
    callback=_only_one,
    metavar="KEY[=VALUES]",
    help="load, population or a --set key.  [default: load]",
)
@method_options
@percentile_options
@plot_option("Draw the curve")
@scheduler_option
@format_option
def sweep(scheduler: str | None, plot: str | None, output_format: str, **options: Any) -> None:
    """Solve over a range of one value.

    VALUES is FIRST:LAST, FIRST:LAST:COUNT or a list such as 1,2,4. Load, population and servers have a default range.

    \b
    Example:
      qnet sweep traces/shop.yaml --vary load --plot load.png
      qnet sweep traces/shop.yaml --vary db.service=10ms:45ms:8
    """
    with cluster_executor(scheduler) as executor, progress_bar("solving") as progress:
        curve = qnet.sweep(**options, progress=progress, executor=executor)
    save_plot(plot, lambda: qnet.plot_sweep(curve)[0], curve.inputs)
    emit(output_format, curve.to_dict(), curve.rows(), lambda console: tables.show_sweep(console, curve))
