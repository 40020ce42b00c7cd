"""Define `qnet queue` and `qnet erlang`."""

from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli.network_tables import emit_result, show_reason
from qnet.cli.options import percentile_options, plot_option, save_plot, seed_option
from qnet.cli.output import emit, format_option
from qnet.cli.progress import progress_bar
from qnet.cli.text import add_row, table
from qnet.common.labels import shown_basis, shown_range
from qnet.common.wording import counted, duration, number, percent, rate

if TYPE_CHECKING:
    from rich.console import Console

_SHARES = {
    "utilization": "utilisation",
    "p_0": "empty, p_0",
    "p_wait": "jobs that wait",
    "p_loss": "jobs lost",
    "p_abandon": "jobs that give up",
}
_COUNTS = {
    "in_queue": "jobs waiting, Lq",
    "in_system": "jobs inside, L",
    "jobs_per_busy_period": "jobs per busy period",
}
_TIMES = {
    "wait": "mean wait",
    "response_time": "mean response time",
    "wait_lower_bound": "lower bound on the wait",
    "wait_upper_bound": "upper bound on the wait",
    "residual_service": "residual service",
    "idle_period": "idle period",
    "busy_period": "busy period",
}


@click.command()
@click.argument("notation", required=False)
@click.option("--arrival-rate", metavar="RATE", help="Such as 2/min; with a population, per idle source.")
@click.option("--arrivals", metavar="LAW", help="Or the gaps between arrivals: a mean, a law or a trace file.")
@click.option("--service", metavar="LAW", help="A mean such as 40s, a law in braces, or a trace file.")
@click.option("--ca2", type=float, help="cv² of the gaps, for G or H2.")
@click.option("--cs2", type=float, help="cv² of the service, for G or H2.")
@click.option("--vacation", metavar="LAW", help="How long the server leaves for when the queue is empty.")
@click.option("--patience", metavar="LAW", help="How long a job waits before it gives up.")
@click.option("--discouraged", is_flag=True, help="Divide the arrival rate by n + 1 when n jobs are inside.")
@click.option("--births", metavar="R,R,...", help="In place of NOTATION, any chain: the rates up from 0, 1, ...")
@click.option("--deaths", metavar="R,R,...", help="With --births: the rates down from 1, 2, ...")
@click.option("--time-unit", metavar="U", help="The unit of bare numbers and of results.  [default: s]")
@click.option(
    "--method",
    type=click.Choice(["auto", "formula", "kingman", "simulate", "spectral", "lindley"]),
    default="auto",
    show_default=True,
    help="spectral and lindley choose how G/G/1 is solved.",
)
@seed_option
@percentile_options
@plot_option("Draw p_n and the waiting-time tail")
@format_option
def queue(
    notation: str | None, births: str | None, deaths: str | None, plot: str | None, output_format: str, **options: Any
) -> None:
    """Solve one queue, given in Kendall's notation.

    NOTATION is arrivals/service/servers[/places[/population]], then -LCFS or -PS if not first come, first served.
    A law is M (exponential), D (constant), E4 (Erlang), H2 (hyperexponential) or G (general).

    \b
    Example:
      qnet queue M/M/2 --arrival-rate 2/min --service 40s --percentile 95
      qnet queue M/G/1 --arrival-rate 20/s --service traces/db.csv
    """
    others = [value for key, value in options.items() if key not in ("time_unit", "method")]
    if births and deaths and not notation and not any(others):
        result = qnet.birth_death(births.split(","), deaths.split(","), time_unit=options["time_unit"] or "s")
    elif notation and options["service"] and not (births or deaths):
        with progress_bar("simulating") as progress:
            result = qnet.queue(notation, **options, progress=progress)
    else:
        raise click.UsageError("Give a notation such as M/M/2 with --service, or --births and --deaths alone.")
    save_plot(plot, lambda: qnet.plot_queue(result)[0], result.inputs)
    emit_result(output_format, result, _show_queue)


def _show_queue(console: "Console", result: "qnet.Analysis") -> None:
    """Print a table of every figure that the one queue has."""
    row = result.stations["queue"]
    unit = result.time_unit
    figures = row.figures()
    grid = table(row.model, shown_basis(row))
    add_row(grid, "arrival rate", rate(row.arrival_rate, unit))
    if row.throughput < row.arrival_rate:
        add_row(grid, "throughput", rate(row.throughput, unit))
    for labels, written in ((_SHARES, percent), (_COUNTS, _count), (_TIMES, lambda time: duration(time, unit, 4))):
        for key in filter(figures.__contains__, labels):
            add_row(grid, labels[key], written(figures[key]))
    note = "" if figures.get("percentile_basis", row.basis) == row.basis else f" ({row.percentile_basis})"
    for key, value in sorted(figures.items(), key=lambda item: not item[0].startswith("wait")):
        figure, _, level = key.rpartition("_")
        name = {"wait": "wait", "response_time": "response time", "in_system": "jobs inside"}.get(figure)
        if name and level == "within":
            add_row(grid, f"served, {name} up to {duration(result.within, unit)}{note}", percent(value))
        elif name and level.startswith("p"):
            text = _count(value) if figure == "in_system" else duration(value, unit, 4)
            add_row(grid, f"{name}, {level}{note}", text)
    console.print(grid)
    if doubt := shown_range(result, unit):
        console.print(f"\nThe mean response time has the {doubt}.")
    show_reason(console, result)


def _count(value: float) -> str:
    return number(value, 3 if value >= 999.5 else 4)


@click.command()
@click.argument("formula", type=click.Choice(["B", "C"], case_sensitive=False))
@click.option("--servers", type=int, help="The number of servers.")
@click.option("--offered-load", type=float, metavar="ERLANGS", help="Arrival rate times mean service time.")
@click.option("--target", metavar="P", help="The highest share lost (B) or kept waiting (C), such as 1%.")
@plot_option("Draw the chart")
@format_option
def erlang(formula: str, plot: str | None, output_format: str, **given: Any) -> None:
    """Erlang B (loss) and C (delay): values, inverses and charts.

    Give two of --servers, --offered-load and --target to get the third, or only --plot for the classic chart.

    \b
    Example:
      qnet erlang B --offered-load 8 --target 1%
      qnet erlang C --plot erlang-c.png
    """
    if plot and all(value is None for value in given.values()):
        return save_plot(plot, lambda: qnet.plot_erlang(formula))
    point = qnet.erlang(formula, **given)
    save_plot(plot, lambda: qnet.plot_erlang(point))
    outcome = "are lost" if point.formula == "B" else "wait"
    sentence = (
        f"With {counted(point.servers, 'server')} and a load of {number(point.offered_load, 6)}, "
        f"{percent(point.probability)} of jobs {outcome} (exact)."
    )
    data = point.to_dict()
    row = {key: value for key, value in data.items() if key != "warnings"}
    return emit(output_format, data, [row], lambda console: console.print(sentence))
