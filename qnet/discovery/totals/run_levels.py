"""A load test's levels of users, from the whole run: the requests of JMeter or k6, or Locust's history."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, Notice
from qnet.common.units import SECONDS
from qnet.discovery.totals.columns import Given, seconds
from qnet.discovery.totals.levels import Levels
from qnet.fitting.reading.cells.arrow_arrays import Integers
from qnet.fitting.reading.conventions.defaults import tool_options
from qnet.fitting.reading.summaries.sheet import Sheet, column_named
from qnet.fitting.reading.table import Column, Table
from qnet.fitting.samples import Floats, Mask, TraceOptions

_LOCUST = {"users": "User Count", "start": "Timestamp", "counts": "Total Request Count"}
_LOCUST["duration"] = "Total Average Response Time"
_SETTLING = 0.2  # of a level, left out at its start
_FEWEST_REQUESTS, _FEWEST_EACH = 30, 2  # of a level, in all and for each user
_FEWEST_LEVELS, _RAMP_LEVELS = 3, 8


class _Run(NamedTuple):
    """Rows in order of time, each of which ends a stretch of it."""

    users: Floats
    times: Floats
    lengths: Floats
    requests: Floats
    spent: Floats  # the sum of the response times
    failed: Floats


def is_locust(table: Table) -> bool:
    """Its history, that is."""
    return {*_LOCUST.values(), "Name"} <= set(table.names)


def locust_levels(table: Table, options: TraceOptions) -> Levels:
    """Its rates are smoothed and its mean covers the whole run, so both come from the growth of its running totals."""
    is_picked = any(text.lower().startswith("name") for text in options.where)
    users, clock, count, mean = map(table.find, _LOCUST.values())
    failures, where = column_named(table, "total failure count"), options.where + ("Name=Aggregated",) * (not is_picked)
    sheet = Sheet(table, replace(options, where=where), [users, clock, count, mean, failures])
    table.format, times, so_far = "Locust", seconds(sheet, clock), sheet.numbers(count)
    totals = times, so_far, so_far * sheet.numbers(mean) / 1000, sheet.numbers(failures) if failures else 0 * times
    lengths, requests, spent, failed = np.diff(totals, prepend=np.nan)
    # Locust resets its statistics on request, and the row after that says nothing.
    known = sheet.skip(requests < 0, "in which the totals were reset") & ~np.isnan(requests + spent + lengths)
    found = _levels(
        _Run(*(values[known] for values in (sheet.numbers(users), times, lengths, requests, spent, failed)))
    )
    if not len(found[0]):
        raise InputError(f"{table.place}: no level of users lasts long enough to measure. Hold each for longer.")
    return Levels(*found, {}, dict(_LOCUST), sheet, is_picked)


def stepped_levels(table: Table, options: TraceOptions, given: Given) -> Levels | None:
    """None unless this is a load tester's list of requests, and its users step up."""
    if not table.tool or table.tool.name not in ("JMeter", "k6") or given.keys() - {"servers"}:
        return None
    is_k6, roles, users = table.tool.name == "k6", table.tool.columns(table), column_named(table, "all threads")
    if "response" not in roles:
        return None
    clock, elapsed = table.find(roles.get("arrival") or roles["end"]), table.find(roles["response"])
    gauge = _users_of_k6(table, options, clock, elapsed) if is_k6 else None
    if not (gauge or users):
        return None
    success = column_named(table, "success|.*expected response")
    sheet = Sheet(table, tool_options(table, options), [clock, elapsed, users, success])
    lengths, unit = sheet.durations(elapsed)
    spent = lengths * SECONDS[unit or "ms"]
    ends = seconds(sheet, clock) + (0 if is_k6 else spent)
    counts = (
        gauge[1][np.maximum(np.searchsorted(gauge[0], ends, "right") - 1, 0)] if gauge else sheet.numbers(users or ())
    )
    failed = np.array([cell.lower() == "false" for cell in sheet.texts(success)]) if success else 0 * ends
    order = np.argsort(ends, kind="stable")
    order = order[~np.isnan((ends + counts + spent)[order])]
    gaps = np.diff(ends[order], prepend=ends[order][:1])
    found = _levels(_Run(counts[order], ends[order], gaps, np.ones(len(order)), spent[order], failed[order]))
    if len(found[0]) < _FEWEST_LEVELS:
        message = (
            "this run does not step through levels of users, so it was read as arrivals that come whatever the delay. "
            "Its users wait for each answer, so it cannot tell what more of them would do. Hold three or more levels."
        )
        table.notes += (Notice("one-level", f"{table.place}: {message}"),)
        return None
    columns = {"users": table.name(users) if users else "vus", "start": table.name(clock)}
    return Levels(*found, {}, columns | {"duration": table.name(elapsed)}, sheet, bool(options.where))


def _users_of_k6(table: Table, options: TraceOptions, clock: Column, value: Column) -> tuple[Floats, Floats] | None:
    """Times in order, and the users then. It notes them each second, as one more metric."""
    metric = "metric_name" if "metric_name" in table.names else "metric"
    if not any("vus" in cells.to_pylist() for cells in table.texts(table.find(metric))):
        return None
    sheet = Sheet(table, tool_options(table, replace(options, where=(f"{metric}=vus",), column=None)), [clock, value])
    times = seconds(sheet, clock)
    return np.sort(times), sheet.numbers(value)[np.argsort(times)]


def _levels(run: _Run) -> tuple[Floats, Floats, Floats, Floats]:
    """Users, throughput, response time and the share that failed: of the levels held, or else of a slow ramp."""
    if not len(run.times):
        return run.users, run.users, run.users, run.users
    stretch = np.cumsum(np.diff(run.users, prepend=np.nan) != 0) - 1
    firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
    begins = run.times[firsts]
    spans = np.maximum.reduceat(run.times, firsts) - begins
    # Stretches that are short beside the whole run are steps of a ramp.
    is_held = spans >= max(0.1 * spans.max(), 0.025 * spans.sum())
    held = _sums(run, stretch, is_held[stretch] & (run.times > (begins + _SETTLING * spans)[stretch]))
    until = run.times[run.users == run.users.max()].max()
    if 2 * spans[is_held].sum() > np.ptp(run.times) or until == run.times[0]:
        return held
    part = (_RAMP_LEVELS * (run.times - run.times[0]) / (until - run.times[0])).astype(int)
    return _sums(run, np.maximum(part, 0), part < _RAMP_LEVELS)


def _sums(run: _Run, part: Integers, used: Mask) -> tuple[Floats, Floats, Floats, Floats]:
    """Parts with too few requests are left out, and those with the same users are joined."""
    columns = run.users * run.lengths, run.lengths, run.requests, run.spent, run.failed
    sums = np.array([np.bincount(part, np.nan_to_num(values) * used) for values in columns])
    users = np.rint(sums[0] / np.maximum(sums[1], 1e-9))
    enough = (users > 0) & (sums[2] >= np.maximum(_FEWEST_REQUESTS, _FEWEST_EACH * users))
    levels, level = np.unique(users[enough], return_inverse=True)
    length, count, spent, failed = (np.bincount(level, values[enough]) for values in sums[1:])
    return levels, count / length, spent / count, failed / count
