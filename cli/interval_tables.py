"""Print a result's intervals as tables."""

import math
from typing import TYPE_CHECKING

import qnet
from qnet.cli.text import add_row, plain, table
from qnet.common.wording import clock_times, duration, number, percent, rate

if TYPE_CHECKING:
    from rich.console import Console

_MOST_STATIONS = 3  # each takes a whole table
_NEARLY_EMPTY = 0.005  # jobs inside; an interval with fewer, and no arrivals, is left out


def show_intervals(console: "Console", result: "qnet.Analysis") -> None:
    """Print a table of intervals for each of the longest queues. Intervals in which nothing happens are left out."""
    if not result.intervals:
        return
    unit = result.time_unit
    rows = [interval.resources for interval in result.intervals]
    names = [name for name, row in result.resources.items() if not row.pool and row.servers < math.inf] or list(rows[0])
    starts = clock_times([interval.start for interval in result.intervals], unit)
    for name in sorted(names, key=lambda name: -sum(row[name].in_queue for row in rows))[:_MOST_STATIONS]:
        shares = {"give up": "p_abandon", "lost": "p_loss", "in time": "wait_within"}
        shares = {header: key for header, key in shares.items() if getattr(rows[0][name], key) is not None}
        grid = table(name, "arrivals", "servers", "busy", "waiting", "wait", *shares)
        for start, row in zip(starts, (row[name] for row in rows), strict=True):
            if row.arrival_rate or row.in_system > _NEARLY_EMPTY:
                arrivals = rate(row.arrival_rate, unit, like=result.resources[name].arrival_rate)
                means = number(row.servers), percent(row.utilization), number(row.in_queue), duration(row.wait, unit)
                add_row(grid, start, arrivals, *means, *(percent(getattr(row, key)) for key in shares.values()))
        console.print("", grid, sep="\n")
    others = f" --format csv has all {len(names):,} stations." if len(names) > _MOST_STATIONS else ""
    span = "the long run"
    if any(notice.code == "backlog-only" for notice in result.warnings):
        span = "the whole backlog"
    basis = rows[0][names[0]].basis
    console.print(plain(f"These are {basis}, from time 0; the figures above them are for {span}.{others}"))
    if result.backlog_clears is not None:
        when = (
            f"by {duration(result.backlog_clears, unit)}"
            if result.backlog_clears < math.inf
            else "only after the last interval, if ever"
        )
        console.print(f"The backlog clears {when}. That is when 95% of the extra jobs have gone, on average.")
