"""Reading a load test from a table that has a row for each arrival rate."""

import numpy as np

from qnet.common.errors import InputError
from qnet.common.units import SECONDS
from qnet.discovery.totals.columns import Given, time_column
from qnet.discovery.totals.levels import (
    RESPONSE,
    USERS,
    Levels,
    averaged_levels,
    rates_per_second,
    throughput_column,
)
from qnet.fitting.reading.summaries.sheet import Sheet, column_named, columns_named
from qnet.fitting.reading.table import Column, Table
from qnet.fitting.samples import Floats, TraceOptions

_PER_TIME = r"(?:[rtq]p[smh]|(?:(?:req|reqs|requests|iterations|iters|ops) )?(?:per )?(?:s|sec|second|min|minute))"
_RATE = rf"(?:(?:(?:arrival|request|req) )?rate|load|throughput|{_PER_TIME})(?: {_PER_TIME})?"
_AIMED = r"(?:target(?:ed)?|offered|requested|intended|planned)"
_PLAINLY_OFFERED = rf"{_AIMED} {_RATE}|{_RATE} {_AIMED}|arrival rate(?: {_PER_TIME})?"
_OFFERED = rf"{_AIMED}|(?:(?:request|req) )?rate(?: {_PER_TIME})?|load {_PER_TIME}"
_DONE = r"(?:achieved|actual|measured|observed|completed|delivered)"
_ACHIEVED = rf"{_DONE}(?: {_RATE})?|{_RATE} {_DONE}"
_CLOCK = r"(?:time ?stamp|time|ts|t|date|datetime|day|hour|minute|second|interval|period)(?: (?:start|end|utc))?"
_MOST_ROWS = 100  # of a table that is taken for a test unasked; a longer one is more likely a record of monitoring


def steps_up_rate(table: Table, given: Given) -> bool:
    """Return whether a table's load is an arrival rate, and not users, and it has a response time to go with it.

    Tools that set the rate also report their connections, so a rate that is plainly offered goes before those.
    """
    if "users" in given or not column_named(table, RESPONSE, given.get("duration")):
        return False
    if column_named(table, _PLAINLY_OFFERED):
        return True
    offered, achieved = _columns(table, given)
    return bool(offered or achieved) and not column_named(table, USERS)


def is_monitoring(table: Table) -> bool:
    """Return whether the rows seem to be intervals of time, which also have rates and response times."""
    if column_named(table, _PLAINLY_OFFERED):
        return False
    if column_named(table, _CLOCK) or time_column(table):
        return True
    return sum(len(cells) for cells in table.texts((0,))) > _MOST_ROWS


def _columns(table: Table, given: Given) -> tuple[Column | None, Column | None]:
    """Return the columns of the offered and of the achieved rate. Either is None if it is not found."""
    aimed = [*columns_named(table, _PLAINLY_OFFERED), *columns_named(table, _OFFERED)]
    achieved = column_named(table, _ACHIEVED, given.get("throughput")) or throughput_column(table, aimed)
    return next((column for column in aimed if column != achieved), None), achieved


def read_rate_levels(table: Table, options: TraceOptions, given: Given) -> Levels:
    """Return the levels of a table of arrival rates. With only one column of rates, every level is taken to keep up."""
    offered, achieved = _columns(table, given)
    load, done = offered or achieved, achieved or offered
    response = column_named(table, RESPONSE, given.get("duration"))
    assert load and done and response
    sheet = Sheet(table, options)
    loads = rates_per_second(sheet, load)
    rates = loads if done == load else rates_per_second(sheet, done)
    kept = sheet.skip(~(loads * rates > 0), "with no rate")
    sheet.narrow(kept)
    roles = {"offered": offered, "throughput": achieved, "duration": response}
    levels = averaged_levels(sheet, given, roles, loads[kept], rates[kept], _response_times(sheet, response))
    levels = levels._replace(is_open=True)
    if not (levels.response_time[levels.kept_up] > 0).any():
        raise InputError(
            f"{table.place}: no level both kept up with its offered rate and has a response time. Check the units of "
            "the rates, or test at a lower rate."
        )
    return levels


def _response_times(sheet: Sheet, column: Column) -> Floats:
    """Return a column of response times in seconds. If it states no unit, times that are all 1 or more are in ms."""
    values, unit = sheet.durations(column)
    if unit is None:
        unit = "s" if np.any(values < 1) else "ms"
        sheet.selection.warn(
            "unit-assumed", f"{sheet.table.label(column)} was read in {unit}. If that is wrong, set `unit`."
        )
    return values * SECONDS[unit]
