"""Print what `discover` found in a table of totals."""

import math
from typing import TYPE_CHECKING, Any

from qnet.cli.text import add_row, plain, table
from qnet.common.wording import counted, duration, number, percent, rate

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_MOST_LEVELS = 25


def show_totals(console: "Console", data: dict[str, Any]) -> None:
    """Print what was read, a table of what it shows, and the summary."""
    columns = ", ".join(f"{role} = {name}" for role, name in data["columns"].items())
    console.print(f"{counted(data['cases'], 'row')} of {data['kind']}.")
    console.print(plain(f"Format: {data['format']}. Columns: {columns}."))
    tables = {"counters": [_demands], "a load test": [_levels, _resources], "an interval report": [_report]}
    for make in tables[data["kind"]]:
        console.print("", make(data), sep="\n")
    console.print("", plain(data["summary"]), sep="\n")


def _demands(data: dict[str, Any]) -> "Table":
    """Return a table of each resource's demand by kind of request, and of its background load."""
    grid = table("resource", "kind", "demand", "95% interval", "busy", "explained", left=2)
    for name, found in data["measured"].items():
        rows = [(kind, demand, found["demand_intervals"][kind]) for kind, demand in found["demands"].items()]
        if found["cause"]:  # the kinds of job cannot be told apart
            rows = [("(all alike)", found["pooled_demand"], found["pooled_demand_interval"])]
        for row, (kind, demand, ends) in enumerate(rows):
            whole = [] if row else [percent(found["utilization"]), percent(round(found["explained"], 2))]
            interval = " to ".join(duration(end, "s") for end in ends)
            add_row(grid, "" if row else name, kind, duration(demand, "s"), interval, *whole)
        shares = [percent(round(share, 3)) for share in (found["background"], *found["background_interval"])]
        add_row(grid, "", "(background)", shares[0], " to ".join(shares[1:]))
    return grid


def _levels(data: dict[str, Any]) -> "Table":
    """Return a table of a load test's levels beside the models. A long test is thinned, and keeps its last level."""
    stride = 1 + len(data["levels"]) // _MOST_LEVELS
    levels = data["levels"][::-stride][::-1]
    if data["load"] == "arrival rate":
        grid = table("offered", "throughput:\ntest", "model", "response:\ntest", "model", left=0)
        for level in levels:
            rates = (rate(level[key], "s") for key in ("offered", "throughput", "model"))
            add_row(grid, *rates, *(duration(level[key], "s") for key in ("response_time", "model_response_time")))
        return grid
    grid = table("users", "response", "throughput:\ntest", "closed\nmodel", "scalability\nlaw", left=0)
    for level in levels:
        rates = (rate(level.get(key), "s") for key in ("throughput", "model", "law"))
        add_row(grid, number(level["users"], 7), duration(level["response_time"], "s"), *rates)
    return grid


def _resources(data: dict[str, Any]) -> "Table":
    """Return a table of the stations of a load test's model."""
    grid = table("station", "servers", "demand")
    for name, found in data["measured"].items():
        add_row(grid, name, number(found["servers"] or math.inf), duration(found["demand"], "s"))
    return grid


def _report(data: dict[str, Any]) -> "Table":
    """Return a table of an interval report's own figures beside the model's."""
    ((name, measured),) = data["measured"].items()
    grid = table(name, "busy", "wait", "give up")
    model = data["predicted"][name]
    for label, found in (("report", measured), (f"model ({model['basis']})", model)):
        add_row(grid, label, percent(found["utilization"]), duration(found["wait"], "s"), percent(found["p_abandon"]))
    return grid
