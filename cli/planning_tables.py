"""Print plans, sweeps and comparisons as tables."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import qnet
from qnet.cli.class_tables import leading_classes, show_classes
from qnet.cli.network_tables import MOST_ROWS, busiest_rows, show_check, show_losses, show_reason, show_whole
from qnet.cli.text import add_row, plain, table
from qnet.common.labels import relative_range, shown_basis, shown_range
from qnet.common.plain_data import or_nan
from qnet.common.wording import duration, number, percent, rate

if TYPE_CHECKING:
    from rich.console import Console


_COMPARED = ("servers", "utilization", "response_time")
_MOST_SWEPT = 4  # classes, each of which takes a column
_FULL_COVERAGE = 0.95  # an interval that was open or logged for less of its length is starred


def show_plan(console: "Console", result: "qnet.Analysis") -> None:
    """Print the verdict, each target, and each station's servers."""
    unit = result.time_unit
    console.print(plain(result.verdict, "bold"))
    for target in result.targets or ():
        line = f"  {target['target']}: {target['shown']} ({target['basis']})"
        if "confirmed" in target:
            verdict = "confirmed" if target["confirmed"] else "NOT confirmed"
            line += f"; in a check, {target['simulated_shown']}, {verdict}"
        console.print(plain(line))
    grid = table("station", "basis", "servers:\nnow", "\nplan", "busy", "wait", "response", left=2)
    stations = busiest_rows(result, MOST_ROWS)
    for name, row in stations:
        servers = number(row.servers_before), number(row.servers)
        times = duration(row.wait, unit), duration(row.response_time, unit)
        add_row(grid, name, shown_basis(row), *servers, percent(row.utilization), *times)
    console.print("", grid, sep="\n")
    if booked := [f"{name} {number(row.servers_scheduled)}" for name, row in stations if row.servers_scheduled]:
        console.print(plain(f"To allow for time away, schedule: {', '.join(booked)}."))
    show_losses(console, result, MOST_ROWS)
    show_check(console, result, MOST_ROWS)
    show_classes(console, result, MOST_ROWS)
    show_whole(console, result, MOST_ROWS)
    if result.cost is not None:
        console.print(f"Cost: {number(result.cost, 6)}, against {number(result.cost_before, 6)} now.")


def show_comparison(console: "Console", both: "qnet.Comparison") -> None:
    """Print each station's figures before and after, and then those from end to end."""
    unit = both.before.time_unit
    sides = ("before", "after")
    grid = table("station", "servers:\nbefore", "\nafter", "busy:\nbefore", "\nafter", "response:\nbefore", "\nafter")
    for row in both.rows()[:MOST_ROWS]:
        servers, busy, times = ([row[f"{key}_{side}"] for side in sides] for key in _COMPARED)
        add_row(grid, row["station"], *map(number, servers), *map(percent, busy), *(duration(t, unit) for t in times))
    whole = table("end to end", *sides)
    figures: dict[str, Any] = {
        "bottleneck": lambda name: name[:24],
        "throughput": lambda value: rate(value, unit),
    }
    figures |= {"max_load": number, "p_unserved": percent, "response_time_within": percent}
    times = [f"response_time_p{level:g}" for level in both.after.response_time_percentiles or ()]
    figures |= dict.fromkeys(["response_time", *times], lambda time: duration(time, unit))
    add_row(whole, "basis", shown_basis(both.before), shown_basis(both.after))
    for key, written in figures.items():
        values = [getattr(result, key, None) for result in (both.before, both.after)]
        if values != [None, None]:
            add_row(whole, key, *map(written, values))
    ranges = [shown_range(result, unit).removeprefix("90% range ") for result in (both.before, both.after)]
    if any(ranges):
        add_row(whole, "90% range of the mean", *(text or "-" for text in ranges))
    for name, jobs in leading_classes(both.after):
        times_of = [getattr(both.before.classes.get(name), "response_time", None), jobs.response_time]
        add_row(whole, f"class {name}", *(duration(time, unit) for time in times_of))
    console.print(grid, "", whole, sep="\n")
    if math.isfinite(change := both.response_time_change):
        noise = math.hypot(*((r.response_time_half_width or 0) / r.response_time for r in (both.before, both.after)))
        moves = f"{'rises' if change > 0 else 'falls'} by {percent(abs(change))}"
        console.print(f"\nResponse time {'changes by less than the noise' if abs(change) < noise else moves}.")
    show_reason(console, both.before, both.after)


def show_sweep(console: "Console", curve: "qnet.Sweep") -> None:
    """Print a row for each value, and then where the network saturates and where the bottleneck moves."""
    rows = curve.rows()
    unit = curve.time_unit
    extra = ["p_unserved"] if "p_unserved" in rows[0] else []
    extra += [f"response_time_p{level:g}" for level in curve.results[0].response_time_percentiles or ()]
    extra = extra[:2]  # there is room for no more
    headers = [key.removeprefix("response_time_").removeprefix("p_") for key in extra]
    has_ranges = any(map(relative_range, curve.results))
    ranges = ["90% range"] if has_ranges else []
    grid = table("bottleneck", "basis", curve.vary[-14:], "busy", "throughput", "response", *ranges, *headers, left=2)
    for row, result in zip(rows, curve.results, strict=True):
        time = duration(row["response_time"], unit) if row["stable"] else "overload"
        figures = [percent(row["utilization"]), rate(row["throughput"], unit), time]
        if has_ranges:
            figures.append(relative_range(result) or "-")
        figures += [percent(row.get(key)) if key.startswith("p_") else duration(row.get(key), unit) for key in extra]
        add_row(grid, row["bottleneck"], shown_basis(result), curve.written(row["value"]), *figures)
    console.print(grid, "", sep="\n")
    if len(names := [name for name, _ in leading_classes(curve.results[0])][:_MOST_SWEPT]) > 1:
        grid = table(f"response at {curve.vary[-20:]}", *(name[:14] for name in names))
        for row in rows:
            add_row(
                grid, curve.written(row["value"]), *(duration(row[f"{name}:response_time"], unit) for name in names)
            )
        console.print(grid, "", sep="\n")
    show_reason(console, *curve.results)
    if curve.saturation is not None:
        at_most = " at most" if curve.results[0].max_load_at_most and curve.vary.endswith("load") else ""
        console.print(plain(f"The network saturates at {curve.vary} = {curve.written(curve.saturation)}{at_most}."))
    stable = [value for value, result in zip(curve.values, curve.results, strict=True) if result.stable]
    if stable and not (curve.results[0].stable or curve.results[-1].stable):
        first, last = curve.written(stable[0]), curve.written(stable[-1])
        console.print(plain(f"It is overloaded at both ends, and keeps up from {first} to {last}."))
    for change in curve.bottleneck_changes:
        first, second = map(curve.written, change["between"])
        console.print(
            plain(f"Between {first} and {second}, the bottleneck moves from {change['from']} to {change['to']}.")
        )


def show_schedule(console: "Console", plan: "qnet.Schedule") -> None:
    """Print a plan by interval, with a table for each station."""
    time = partial(duration, unit=plan.time_unit)
    is_aimed_at = any("_within" in target for target in plan.targets)
    within = f" within {time(plan.within)}" if is_aimed_at else ""
    console.print(plain(f"Servers for {', '.join(plan.targets)}{within}, in {plan.period}.", "bold"))
    if plan.within is not None and not is_aimed_at:
        console.print(f"In time means within {time(plan.within)}. To aim at that, add --target 'wait_within>80%'.")
    columns: dict[str, tuple[str, Callable[[Any], str]]] = {
        "arrivals": ("arrivals", number),
        "service_mean": ("service", time),
        "measured_wait": ("log:\nwait", time),
        "servers_needed": ("plan:\nservers", number),
        "servers_scheduled": ("to\nbook", number),
        "wait": ("\nwait", time),
        "wait_within": ("in\ntime", percent),
        "p_abandon": ("give\nup", percent),
    }
    for name in dict.fromkeys(row["station"] for row in plan.intervals):
        rows = [row for row in plan.intervals if row["station"] == name]
        shown = {
            key: column for key, column in columns.items() if not all(math.isnan(or_nan(row.get(key))) for row in rows)
        }
        grid = table(name, *(header for header, _ in shown.values()))
        for row in rows:
            cells = (written(row[key]) for key, (_, written) in shown.items())
            star = "*" if row["coverage"] < _FULL_COVERAGE else ""
            add_row(grid, row["start"] + star, *cells)
        console.print("", grid, sep="\n")
    if any(row["coverage"] < _FULL_COVERAGE for row in plan.intervals):
        console.print("* Open or logged for only part of the interval, and sized for the rate then.")
    basis = max(row["basis"] for row in plan.intervals)  # "simulated" sorts after the others
    how = (
        "with Poisson arrivals, and queues carried over" if basis == "simulated" else "each interval as a steady state"
    )
    console.print(f"\nIt takes {number(plan.server_hours, 6)} server-hours. The figures are {basis}, {how}.")
