"""Print the classes of a result as tables."""

from typing import TYPE_CHECKING

import qnet
from qnet.cli.text import add_row, table
from qnet.common.labels import relative_range, shown_basis
from qnet.common.wording import duration, number, percent, rate

if TYPE_CHECKING:
    from rich.console import Console

_MOST_CLASSES = 12  # rows in the table of classes
_MOST_PAIRS = 16  # of a class and a station; a longer table of them is left out


def leading_classes(result: "qnet.Analysis") -> list[tuple[str, "qnet.Analysis"]]:
    """Return the classes to show: all in the model's order if they are few, or else those with most jobs inside."""
    classes = list(result.classes.items())
    if len(classes) <= _MOST_CLASSES:
        return classes
    return sorted(classes, key=lambda item: -item[1].in_system)[:_MOST_CLASSES]


def show_classes(console: "Console", result: "qnet.Analysis", most: int) -> None:
    """Print each class's figures from end to end. If the classes are few, their figures at each station come first."""
    if not result.classes:
        return
    unit = result.time_unit
    classes = leading_classes(result)
    pairs = [(owner, name, row) for owner, jobs in classes for name, row in jobs.stations.items()]
    if len(classes) > 1 and len(result.stations) > 1 and len(pairs) <= _MOST_PAIRS and not result.verdict:
        grid = table("class", "station", "visits", "busy", "wait", "response", left=2)
        for owner, name, row in pairs:
            add_row(
                grid,
                owner,
                name,
                number(row.visits),
                percent(row.utilization),
                duration(row.wait, unit),
                duration(row.response_time, unit),
            )
        console.print("", grid, sep="\n")
    optional = {
        "priority": lambda jobs: "" if jobs.priority is None else str(jobs.priority),
        "90% range": relative_range,
        "unserved": lambda jobs: "" if jobs.p_unserved is None else percent(jobs.p_unserved),
    }
    optional = {header: cell for header, cell in optional.items() if any(cell(jobs) for _, jobs in classes)}
    grid = table("class", "basis", "throughput", "jobs", "response", *sorted(optional), left=2)
    for name, jobs in classes:
        time = duration(jobs.response_time, unit) if jobs.stable else "no end"
        more = (optional[header](jobs) or "-" for header in sorted(optional))
        add_row(grid, name, shown_basis(jobs), rate(jobs.throughput, unit), number(jobs.in_system), time, *more)
    console.print("", grid, sep="\n")
    if len(classes) < len(result.classes):
        console.print(f"These are {len(classes)} of {len(result.classes):,} classes; --format csv has all, by station.")
