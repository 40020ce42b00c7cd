"""Print a solved network as tables."""

import heapq
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import qnet
from qnet.cli.class_tables import leading_classes, show_classes
from qnet.cli.interval_tables import show_intervals
from qnet.cli.output import emit
from qnet.cli.text import add_row, plain, table
from qnet.common.labels import beside_log, is_share, relative_range, shown_basis, shown_range
from qnet.common.plain_data import strict
from qnet.common.wording import duration, number, percent, rate

if TYPE_CHECKING:
    from rich.console import Console

MOST_ROWS = 1000  # stations in a table of all of them
_MOST_RANKED = 20  # stations in the table of `bottleneck`
_NEGLIGIBLE = 1e-4  # of a response time; less time than this lost to sharing is shown as none
_ANALYSIS_COLUMNS = ("model", "basis", "arrivals", "busy", "wait", "sharing", "response", "90% range", "jobs")


def emit_result(
    output_format: str, result: "qnet.Analysis", show: Callable[["Console", "qnet.Analysis"], None]
) -> None:
    """Print a result in the chosen format. `show` prints the table, and CSV has a row for each station."""
    rows = [row | {"time_unit": result.time_unit} for row in (result.rows() if output_format == "csv" else ())]
    data = result.to_dict() if output_format == "json" else strict({"warnings": result.warnings})
    emit(output_format, data, rows, lambda console: show(console, result), beside_log(result))


def show_analysis(console: "Console", result: "qnet.Analysis") -> None:
    """Print every station, and then the figures from end to end."""
    unit = result.time_unit
    left_out = set() if any(map(relative_range, result.resources.values())) else {"90% range"}
    # The time lost to sharing needs the room more than the models and the numbers of jobs do.
    shares = any(row.sharing_time is not None for row in result.stations.values())
    left_out |= {"model", "jobs"} if shares else {"sharing"}
    headers = [header for header in _ANALYSIS_COLUMNS if header not in left_out]
    grid = table("station", *headers, left=headers.index("arrivals") + 1)
    for name, row in busiest_rows(result, MOST_ROWS):
        wait, sharing = (None, row.wait) if name in result.processors and shares else (row.wait, row.sharing_time)
        if sharing and abs(sharing) < _NEGLIGIBLE * row.response_time:
            sharing = 0.0
        cells = {
            "model": row.model,
            "basis": shown_basis(row),
            "arrivals": rate(row.arrival_rate, unit, like=result.throughput if result.classes else None),
            "busy": percent(row.utilization),
            "wait": duration(wait, unit),
            "sharing": duration(sharing, unit),
            "response": duration(row.response_time, unit),
            "90% range": relative_range(row) or "-",
            "jobs": number(row.in_system),
        }
        add_row(grid, name, *(cells[header] for header in headers), style="bold" if name == result.bottleneck else "")
    console.print(grid)
    _show_rest(console, result, MOST_ROWS)
    if math.isfinite(result.max_load):
        first = f"{result.bottleneck}; " if result.stable else f"{result.bottleneck}, overloaded; "
        has_one_limit = result.p_unserved is None and result.overtime_load is None
        begins = "saturation begins" if has_one_limit else "some station saturates"
        at_most = " at most" if result.max_load_at_most else ""
        console.print(plain(f"Bottleneck: {first}{begins} at {number(result.max_load)} times this load{at_most}."))
        if result.overtime_load is not None:
            console.print(f"Past {number(result.overtime_load)} times this load, the bottleneck needs overtime.")
    elif result.throughput_upper_bound:
        low, high = rate(result.throughput_lower_bound, unit), rate(result.throughput_upper_bound, unit)
        console.print(plain(f"Bottleneck: {result.bottleneck}; asymptotic bounds put throughput from {low} to {high}."))
    elif result.resources[result.bottleneck].utilization:
        console.print(plain(f"Bottleneck: {result.bottleneck}."))
    show_intervals(console, result)


def show_bottleneck(console: "Console", result: "qnet.Analysis") -> None:
    """Print the verdict, and then the busiest stations."""
    console.print(plain(result.verdict, "bold"))
    for sentence in result.advice or ():
        console.print(plain(sentence))
    console.print()
    holds = any(row.own_utilization is not None for row in result.stations.values())
    headers = "busy", *(["own\nwork"] if holds else []), "share of\ntime", "saturates\nat load", "+1 server\nsaves"
    # Long names need the room more than the models do.
    shows_models = max(map(len, result.stations)) <= (12 if holds else 20)
    labels = ["model", "basis"] if shows_models else ["basis"]
    grid = table("station", *labels, *headers, left=1 + len(labels))
    for name, row in sorted(busiest_rows(result, _MOST_RANKED), key=lambda item: item[0] != result.bottleneck):
        words = [row.model, shown_basis(row)] if shows_models else [shown_basis(row)]
        own = [percent(row.own_utilization)] if holds else []
        limit = {"inf": "never", "-": "-"}.get(number(row.max_load), f"x{number(row.max_load)}")
        figures = percent(row.utilization), *own, percent(row.time_share), limit, duration(row.saving, result.time_unit)
        add_row(grid, name, *words, *figures)
    console.print(grid)
    _show_rest(console, result, _MOST_RANKED)


def _show_rest(console: "Console", result: "qnet.Analysis", most: int) -> None:
    """Print each further table that applies, and then the figures from end to end."""
    for show in (show_losses, _show_percentiles, show_check, _show_measured, show_classes, show_whole):
        show(console, result, most)


def busiest_rows(result: "qnet.Analysis", most: int) -> list[tuple[str, "qnet.StationResult"]]:
    """Return all the resources in the model's order, or only the `most` busiest if there are more."""
    rows = list(result.resources.items())
    return rows if len(rows) <= most else heapq.nlargest(most, rows, key=lambda item: item[1].utilization)


def show_check(console: "Console", result: "qnet.Analysis", most: int) -> None:
    """Print a table for each figure that was checked against a simulation."""
    run = "replay" if result.simulation and result.simulation["replay"] else "simulation"
    checks = [(name, part.checks or {}) for name, part in _parts(result, most)]
    for key in dict.fromkeys(key for _, own in checks for key in own):
        grid = table(key.replace("response_time", "response time").replace("_", " "), "formula", run, "±95%", "error")
        for name, check in ((name, own[key]) for name, own in checks if key in own):
            values = check["formula"], check["simulated"], check["half_width"]
            cells = (percent(value) if is_share(key) else duration(value, result.time_unit) for value in values)
            add_row(grid, name, *cells, f"{check['error']:+.1%}" if math.isfinite(check["error"]) else "-")
        console.print("", grid, sep="\n")


def _parts(result: "qnet.Analysis", most: int) -> list[tuple[str, "qnet.StationResult | qnet.Analysis"]]:
    """Return the rows of a table that covers the stations, the classes and the whole, each with its label."""
    return [
        *busiest_rows(result, most),
        *((f"class {name}", jobs) for name, jobs in leading_classes(result)),
        ("end to end", result),
    ]


def _show_measured(console: "Console", result: "qnet.Analysis", most: int) -> None:
    """Print a log's own figures beside the model's, ranked by measured waiting if there is any."""
    if result.columns is None:
        return
    if result.most_waiting is None:
        grid = table("station", "busy:\nlog", "\nmodel")
        for name, row in (item for item in busiest_rows(result, most) if item[0] in result.stations):
            add_row(grid, name, percent(row.measured_utilization), percent(row.utilization))
    else:
        grid = table("by measured waiting", "its share", "wait:\nlog", "\nmodel", "busy:\nlog", "\nmodel")
        ranked = sorted(result.stations.items(), key=lambda item: -max(0, item[1].measured_wait_share or 0))
        for name, row in ranked[:most]:
            waits = (duration(wait, result.time_unit) for wait in (row.measured_wait, row.wait))
            busy = map(percent, (row.measured_utilization, row.utilization))
            add_row(grid, name, percent(row.measured_wait_share), *waits, *busy)
    console.print("", grid, sep="\n")
    columns = ", ".join(f"{role} = {name}" for role, name in result.columns.items())
    console.print(plain(f"Format: {result.format}. Columns: {columns}."), plain(f"Clock: {result.clock}."), sep="\n")
    if result.findings and not result.advice:
        console.print(plain(" ".join(result.findings.values())))


def show_losses(console: "Console", result: "qnet.Analysis", most: int) -> None:
    """Print the stations at which jobs can be lost or abandon, if there are any."""
    grid = table("station", "basis", "lost", "give up", "served", left=2)
    for name, row in busiest_rows(result, most):
        if row.p_loss is not None or row.p_abandon is not None:
            figures = percent(row.p_loss), percent(row.p_abandon), rate(row.throughput, result.time_unit)
            add_row(grid, name, shown_basis(row), *figures)
    if grid.row_count:
        console.print("", grid, sep="\n")


def _show_percentiles(console: "Console", result: "qnet.Analysis", most: int) -> None:
    """Print the percentiles and the shares within a time, if any were asked for."""
    levels = [f"p{level:g}" for level in result.response_time_percentiles or ()]
    if result.within is not None:
        levels.append("within")
    # Two questions, each about wait and response, fill a line.
    for pair in (levels[first : first + 2] for first in range(0, len(levels), 2)):
        keys = [(figure, level) for level in pair for figure in ("wait", "response_time")]
        limit = f"up to {duration(result.within, result.time_unit)}"
        headers = [f"{figure.removesuffix('_time')}\n{limit if level == 'within' else level}" for figure, level in keys]
        grid = table("station", "basis", *headers, left=2)
        for name, part in _parts(result, most):
            values = [(getattr(part, f"{figure}_{level}", None), level) for figure, level in keys]
            cells = (percent(v) if level == "within" else duration(v, result.time_unit) for v, level in values)
            add_row(grid, name, shown_basis(part, "wait_within"), *cells)
        console.print("", grid, sep="\n")


def show_whole(console: "Console", result: "qnet.Analysis", most: int) -> None:
    """Print the response time and throughput from end to end, or why there is no response time."""
    from qnet.results import Status  # not at the top, since `--help` imports no numeric library

    if len(result.stations) > most:
        console.print(f"These are the busiest {most:,} of {len(result.stations):,} stations; --format csv has all.")
    throughput = rate(result.throughput, result.time_unit)
    if math.isfinite(result.response_time):
        time = duration(result.response_time, result.time_unit)
        if doubt := shown_range(result, result.time_unit):
            time += f" ({doubt})"
        jobs = number(result.in_system)
        if len(result.classes) > 1:
            whole = "All classes"
        elif result.population:
            whole = "One cycle"
        else:
            whole = "End to end"
        basis = "replayed" if result.replayed else shown_basis(result)
        console.print(f"\n{whole} ({basis}): response {time}, throughput {throughput}, L = {jobs}.")
    elif result.status is Status.DEADLOCKED:
        console.print("\nEnd to end: once the servers deadlock, no job that needs them gets through.")
    else:
        console.print(f"\nEnd to end: response time grows without end; {throughput} get through.")
        if result.response_time_range and math.isfinite(least := result.response_time_range[0]):
            console.print(
                f"The samples leave room for doubt: it may settle, at {duration(least, result.time_unit)} or more."
            )
    show_reason(console, result)


def show_reason(console: "Console", *results: "qnet.Analysis") -> None:
    """Print why simulation was used for any of these results. Of several reasons, the longest is shown."""
    reasons = [run["reason"] for run in (result.simulation for result in results) if run and "reason" in run]
    if reasons:
        console.print(f"Simulation was used, because {max(reasons, key=len)}.")
