"""Define `qnet discover`."""

from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli.log_options import log_options
from qnet.cli.options import plot_option, save_plot
from qnet.cli.output import emit, format_option, tell
from qnet.cli.progress import progress_bar
from qnet.cli.text import add_row, plain, table
from qnet.cli.totals_tables import show_totals
from qnet.common.labels import beside_log
from qnet.common.wording import counted, duration, number, percent

if TYPE_CHECKING:
    from rich.console import Console

_MOST_ROWS = 40
_SERVERS = {"given": "{}", "peak": "{}?", "roster": "≤{}", "unknown": "?"}  # by basis; any other is an estimate, ~


@click.command()
@click.argument("log", nargs=-1, required=True, type=click.Path(allow_dash=True))
@click.option("-o", "--output", type=click.Path(), metavar="MODEL", help="Write the model to this file.")
@log_options(hidden=False)
@click.option("--backtest", is_flag=True, help="Learn from the first half, and forecast the second.")
@click.option("--against", type=click.Path(), metavar="LOG2", help="Forecast this log from its arrivals and servers.")
@plot_option("Draw the backtest, or a load test's curves")
@format_option
def discover(output: str | None, plot: str | None, output_format: str, **options: Any) -> None:
    """Build a model from an event log, spans or totals, and test it against them.

    \b
    Example:
      qnet discover traces/pool_high.csv -o pool.yaml
      qnet discover shop.csv --station machine --hours 'Mon-Fri 6-22'
    """
    with progress_bar("working") as progress:
        found = qnet.discover(**options, progress=progress)
        data = found.to_dict()
        if plot and not (found.backtest or "levels" in data):
            raise click.UsageError("--plot draws a load test or a backtest. Add --backtest or --against.")
        if output:
            found.save(output)
    draw = (lambda: qnet.plot_backtest(found)[0]) if found.backtest else (lambda: qnet.plot_scaling(found))
    save_plot(plot, draw, found.prediction.inputs)
    rows = [
        {"station": name, **measured} | {f"predicted_{key}": value for key, value in data["predicted"][name].items()}
        for name, measured in data["measured"].items()
    ]
    show = show_totals if "kind" in data else _show
    emit(output_format, data, rows, lambda console: show(console, data), beside_log(found.prediction))
    if output:
        tell(f"Wrote {output}.")


def _show(console: "Console", data: dict[str, Any]) -> None:
    """Print what was read from a log, each station beside the model's figures for it, and any backtest."""
    measured, predicted = data["measured"], data["predicted"]
    columns = ", ".join(f"{role} = {name}" for role, name in data["columns"].items())
    console.print(plain(f"{counted(data['cases'], 'case')}, {counted(len(measured), 'station')}."))
    console.print(plain(f"Format: {data['format']}. Columns: {columns}."))
    console.print(plain(f"Clock: {data['clock']}."), end="\n\n")
    has_waits = any(found["wait"] is not None for found in measured.values())
    wait_headers = ("wait:\nlog", "\nmodel") if has_waits else ()
    grid = table("station", "visits", "service", "servers", "busy:\nlog", "\nmodel", *wait_headers, "L/λW")

    def longest_waits_first(name: str) -> tuple[float, float]:
        found = measured[name]
        return -(found["total_wait"] or 0), -found["n"] * found["service_mean"]

    ranked = sorted(measured, key=longest_waits_first)
    for name in ranked[:_MOST_ROWS]:
        found, model = measured[name], predicted[name]
        count = number(found["servers"]) if found["servers"] else "inf"
        servers = _SERVERS.get(found["servers_basis"], "~{}").format(count)
        busy = (percent(side["utilization"]) if found["servers"] else "-" for side in (found, model))
        waits = (duration(side["wait"], "s") for side in (found, model) if has_waits)
        little = "-" if found["little_ratio"] is None else f"{found['little_ratio']:.2f}"
        add_row(grid, name, f"{found['n']:,}", duration(found["service_mean"], "s"), servers, *busy, *waits, little)
    console.print(grid)
    if len(ranked) > _MOST_ROWS:
        console.print(f"These are {_MOST_ROWS} of {len(ranked):,} stations; --format csv has all.")
    bases = " or ".join(sorted({model["basis"].replace("exact", "estimated") for model in predicted.values()}))
    has_roster = any(found["servers_basis"] == "roster" for found in measured.values())
    peak = ", ≤ a roster's peak" if has_roster else ""
    console.print(f"\nServers: ~ is an estimate{peak}, and ? a guess. The model's figures are {bases}.")
    console.print(plain(data["summary"]))
    if test := data.get("backtest"):
        grid = table("backtest", "response", "wait", "unserved")
        labels = {"measured": "measured", "forecast": f"forecast ({test['basis']})", "naive": "guess of no change"}
        for side, label in labels.items():
            times = (duration(test[side][key], "s") for key in ("response_time", "wait"))
            add_row(grid, label, *times, percent(test[side]["p_unserved"]))
        console.print("", grid, sep="\n")
