"""Finding a load test's levels of users in a whole run: JMeter's or k6's requests, or Locust's history."""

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

_LOCUST = {
    "users": "User Count",
    "start": "Timestamp",
    "counts": "Total Request Count",
    "duration": "Total Average Response Time",
}
_SETTLING = 0.2  # of a level, left out at its start
_FEWEST_REQUESTS, _FEWEST_EACH = 30, 2  # of a level, in all and for each user
_FEWEST_LEVELS = 3  # for a list of requests to be read as a load test
_RAMP_LEVELS = 8  # into which a slow ramp is cut
# A stretch is a level, and not a step of a ramp, if it lasts this share of the longest one and of the whole run.
_OF_THE_LONGEST, _OF_THE_RUN = 0.1, 0.025


class _Run(NamedTuple):
    """A run's rows in order of time. Each ends a stretch of that length, in which so many requests were answered."""

    users: Floats
    times: Floats
    lengths: Floats
    requests: Floats
    spent: Floats  # the sum of the response times
    failed: Floats


def is_locust(table: Table) -> bool:
    """Return whether a table is the history that Locust writes."""
    return {*_LOCUST.values(), "Name"} <= set(table.names)


def locust_levels(table: Table, options: TraceOptions) -> Levels:
    """Return the levels in Locust's history.

    Its rates are smoothed and its mean covers the whole run, so both are taken from the growth of its running totals.
    """
    is_picked = any(text.lower().startswith("name") for text in options.where)
    if not is_picked:
        options = replace(options, where=(*options.where, "Name=Aggregated"))
    users, clock, count, mean = map(table.find, _LOCUST.values())
    failures = column_named(table, "total failure count")
    sheet = Sheet(table, options, [users, clock, count, mean, failures])
    table.format = "Locust"
    times = seconds(sheet, clock)
    requests_so_far = sheet.numbers(count)
    spent_so_far = requests_so_far * sheet.numbers(mean) / 1000
    failed_so_far = sheet.numbers(failures) if failures else np.zeros(len(times))
    lengths, requests, spent, failed = np.diff([times, requests_so_far, spent_so_far, failed_so_far], prepend=np.nan)
    run = _Run(sheet.numbers(users), times, lengths, requests, spent, failed)
    # Locust resets its statistics on request, and the row after that says nothing.
    known = sheet.skip(requests < 0, "in which the totals were reset") & ~np.isnan(requests + spent + lengths)
    found = _levels(_Run._make(values[known] for values in run))
    if not len(found[0]):
        raise InputError(f"{table.place}: no level of users lasts long enough to measure. Hold each for longer.")
    return Levels(*found, {}, dict(_LOCUST), sheet, is_picked)


def stepped_levels(table: Table, options: TraceOptions, given: Given) -> Levels | None:
    """Return the levels in a list of requests from JMeter or k6, or None if it is none or its users do not step up."""
    if not table.tool or table.tool.name not in ("JMeter", "k6") or given.keys() - {"servers"}:
        return None
    is_k6 = table.tool.name == "k6"
    roles = table.tool.columns(table)
    users = column_named(table, "all threads")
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
    ends = seconds(sheet, clock) if is_k6 else seconds(sheet, clock) + spent
    if gauge:
        gauge_times, gauge_users = gauge
        counts = gauge_users[np.maximum(np.searchsorted(gauge_times, ends, "right") - 1, 0)]
    else:
        counts = sheet.numbers(users or ())
    failed = np.array([cell.lower() == "false" for cell in sheet.texts(success)]) if success else np.zeros(len(ends))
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
    """Return the times at which k6 noted its users, in order, and the users then. Return None if it never did."""
    metric = "metric_name" if "metric_name" in table.names else "metric"
    if not any("vus" in cells.to_pylist() for cells in table.texts(table.find(metric))):
        return None
    sheet = Sheet(table, tool_options(table, replace(options, where=(f"{metric}=vus",), column=None)), [clock, value])
    times = seconds(sheet, clock)
    return np.sort(times), sheet.numbers(value)[np.argsort(times)]


def _levels(run: _Run) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the users, throughput, response time and share that failed at each level that was held.

    A run that is mostly a slow ramp is cut into equal parts instead.
    """
    if not len(run.times):
        return run.users, run.users, run.users, run.users
    stretch = np.cumsum(np.diff(run.users, prepend=np.nan) != 0) - 1  # a new one begins whenever the users change
    firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
    begins = run.times[firsts]
    lengths = np.maximum.reduceat(run.times, firsts) - begins
    is_held = lengths >= max(_OF_THE_LONGEST * lengths.max(), _OF_THE_RUN * lengths.sum())
    mostly_held = 2 * lengths[is_held].sum() > np.ptp(run.times)
    ramp_ends = run.times[run.users == run.users.max()].max()
    if mostly_held or ramp_ends == run.times[0]:
        has_settled = run.times > (begins + _SETTLING * lengths)[stretch]
        return _summed_by_users(run, stretch, is_held[stretch] & has_settled)
    part = (_RAMP_LEVELS * (run.times - run.times[0]) / (ramp_ends - run.times[0])).astype(int)
    return _summed_by_users(run, np.maximum(part, 0), part < _RAMP_LEVELS)


def _summed_by_users(run: _Run, part: Integers, used: Mask) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the users, throughput, response time and share that failed, from the `used` rows of each `part`.

    Parts with too few requests are left out, and those with the same mean number of users are joined.
    """

    def by_part(values: Floats) -> Floats:
        return np.bincount(part, np.nan_to_num(values) * used)

    users = np.rint(by_part(run.users * run.lengths) / np.maximum(by_part(run.lengths), 1e-9))
    has_enough = (users > 0) & (by_part(run.requests) >= np.maximum(_FEWEST_REQUESTS, _FEWEST_EACH * users))
    levels, level = np.unique(users[has_enough], return_inverse=True)

    def by_level(values: Floats) -> Floats:
        return np.bincount(level, by_part(values)[has_enough])

    requests = by_level(run.requests)
    return levels, requests / by_level(run.lengths), by_level(run.spent) / requests, by_level(run.failed) / requests
