"""Declare k6's results, in CSV or JSON.

It writes a row for every metric of every request, stamped when the request ends.
"""

import re
from dataclasses import replace
from functools import partial

from qnet.fitting.reading.conventions.declaration import Tool
from qnet.fitting.reading.rows.conditions import split_condition
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import TraceOptions

_TIMES = re.compile(r"http_req_(?!failed)\w+|\w+_duration|ws_connecting")
_REQUESTS = "http_req_duration"


def _one_metric(metric: str, value: str, table: Table, options: TraceOptions, by: str | int | None) -> TraceOptions:
    """Return the options narrowed to the metric that the user named, or else to the durations of HTTP requests.

    `metric` and `value` are the names of the columns that hold each row's metric and its value.
    """
    where = list(options.where)
    if _TIMES.fullmatch(str(options.column)):
        where.append(f"{metric}={options.column}")
        options = replace(options, column=value)
    conditions = [found for found in map(split_condition, where) if table.find(found[0]) == table.find(metric)]
    chosen = [name for _, comparison, name in conditions if comparison == "="]
    if not chosen and (by is None or table.find(by) != table.find(metric)):
        chosen = [_REQUESTS]
        where.append(f"{metric}={_REQUESTS}")
    if "type" in table.names:
        where.append("type=Point")  # the other rows declare the metrics
    if chosen and _TIMES.fullmatch(chosen[0]):
        table.units = tuple("ms" if (position,) == table.find(value) else None for position in range(len(table.names)))
    return replace(options, where=tuple(where))


def _tool(metric: str, value: str, time: str) -> Tool:
    return Tool(
        "k6",
        has_table=lambda table: {metric, value, time} <= {name.lower() for name in table.names},
        roles={"end": time, "response": value},
        adjust=partial(_one_metric, metric, value),
    )


TOOLS = [_tool("metric_name", "metric_value", "timestamp"), _tool("metric", "data.value", "data.time")]
