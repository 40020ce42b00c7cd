"""A solved network, for the terminal."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from cli.output import emit
from cli.text import add_row, plain, table
from fitting.wording import duration, number, percent, rate

if TYPE_CHECKING:
    from rich.console import Console

    from qnet import Analysis, StationResult

_MOST_ROWS, _MOST_RANKED = 1000, 20


def emit_result(output_format: str, result: "Analysis", show: Callable[["Console", "Analysis"], None]) -> None:
    """Print a result; as CSV, it has a row for each station."""
    stations = result.stations.items() if output_format == "csv" else ()
    rows = [{"station": name, **row.figures(), "time_unit": result.time_unit} for name, row in stations]
    emit(output_format, result.to_dict(), rows, lambda console: show(console, result))


def show_analysis(console: "Console", result: "Analysis") -> None:
    """Every station, then the whole."""
    unit = result.time_unit
    grid = table("station", "model", "basis", "arrivals", "busy", "wait", "response", "jobs", left=3)
    for name, row in _shown(result, _MOST_ROWS):
        times = duration(row.wait, unit), duration(row.response_time, unit)
        figures = rate(row.arrival_rate, unit), percent(row.utilization), *times, number(row.in_system)
        add_row(grid, name, row.model, row.basis, *figures, style="bold" if name == result.bottleneck else "")
    console.print(grid)
    _show_whole(console, result, _MOST_ROWS)
    if math.isfinite(result.max_load):
        first = f"{result.bottleneck}; " if result.stable else f"{result.bottleneck}, overloaded; "
        console.print(plain(f"Bottleneck: {first}the network saturates at {number(result.max_load)} times this load."))


def show_bottleneck(console: "Console", result: "Analysis") -> None:
    """The verdict, then the stations by utilisation."""
    console.print(plain(result.verdict, "bold"))
    for sentence in result.advice:
        console.print(plain(sentence))
    console.print()
    headers = "busy", "share of\ntime", "saturates\nat load", "+1 server\nsaves"
    grid = table("station", "model", "basis", *headers, left=3)
    for name, row in _shown(result, _MOST_RANKED):
        limit = f"x{number(row.max_load)}" if math.isfinite(row.max_load) else "never"
        figures = percent(row.utilization), percent(row.time_share), limit, duration(row.saving, result.time_unit)
        add_row(grid, name, row.model, row.basis, *figures)
    console.print(grid)
    _show_whole(console, result, _MOST_RANKED)


def _shown(result: "Analysis", most: int) -> list[tuple[str, "StationResult"]]:
    rows = list(result.stations.items())
    return rows if len(rows) <= most else sorted(rows, key=lambda item: -item[1].utilization)[:most]


def _show_whole(console: "Console", result: "Analysis", most: int) -> None:
    if len(result.stations) > most:
        console.print(f"These are the busiest {most:,} of {len(result.stations):,} stations; --format csv has all.")
    throughput = rate(result.throughput, result.time_unit)
    if result.stable:
        time = duration(result.response_time, result.time_unit)
        jobs = number(result.in_system)
        console.print(f"\nEnd to end ({result.basis}): response {time}, throughput {throughput}, {jobs} jobs inside.")
    else:
        console.print(f"\nEnd to end: response time grows without end; {throughput} get through.")
