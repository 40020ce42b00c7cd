"""A load test's levels, and reading them from a table that has a row for each number of users."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, listing
from qnet.common.units import SECONDS
from qnet.discovery.totals.columns import BUSY, Given, busy_shares, named_columns, per, per_unit, resource_names
from qnet.fitting.reading.summaries.sheet import Sheet, column_named, columns_named
from qnet.fitting.reading.table import Column, Table, Tally
from qnet.fitting.samples import Floats, Mask, TraceOptions

USERS = (
    r"(?:(?:number of|num|concurrent|virtual|active) )*(?:users|vusers|vus?|threads|clients|connections|concurrency|"
    r"user count|n|load)(?: n)?"
)
_THROUGHPUT = (
    r"(?:(?:avg|average|mean|measured) )?(?:throughput|tput|[rtq]p[smh]|x)\b.*|(?:req|reqs|requests|transactions|"
    r"hits|ops|queries) (?:per )?(?:s|sec|second|min|minute)"
)
RESPONSE = (
    r"(?:(?:avg|average|mean) )?(?:resp(?:onse)?(?: time)?|latency|latencies|rt|r|elapsed|http req duration)"
    r"(?: (?:avg|average|mean))?|avg|average|mean"
)
_BYTES = r".*\b(?:[kmg]i?b(?:its?|ps)?|bytes)\b.*"
_FAILED = r".*\b(?:err|errors?|fail\w*)\b.*"
_NOT_RESOURCES = (
    rf"[\d ]+|{_FAILED}|.*\b(?:p\d+|\d+th|line|success|ok|mem|memory|ram|heap|idle|"
    r"generator|loadgen|injector|client)\b.*"
)
NOTABLE = 0.04  # a change in throughput that noise seldom explains
_KEEPING_UP = 0.95  # of the offered rate; the start and end of a level alone can cost a few per cent
_ALIKE = 0.2  # how far one run's throughput may be from the mean of the runs at its level


class Levels(NamedTuple):
    """A load test's figures at each level of load, the lowest first. Times are in seconds, and nan if unknown."""

    loads: Floats  # the users, or in an open test the offered rate
    throughput: Floats
    response_time: Floats
    failed: Floats  # the share of requests
    busy: dict[str, Floats]
    columns: dict[str, str]
    sheet: Sheet
    is_partial: bool = False  # whether a filter left out some of the users' requests
    is_open: bool = False  # whether requests came at a set rate, and not from users who wait for each answer

    @property
    def kept_up(self) -> Mask:
        """The levels up to the last whose throughput met its offered rate. A level of users cannot fall behind."""
        if not self.is_open:
            return np.ones(len(self.loads), bool)
        is_met = self.throughput >= _KEEPING_UP * self.loads
        return np.logical_or.accumulate(is_met[::-1])[::-1]

    @property
    def carried(self) -> Floats:
        """The load to give a model for each level. A rate that was nearly met is taken as what was achieved."""
        if not self.is_open:
            return self.loads
        return np.where(self.kept_up, np.minimum(self.loads, self.throughput), self.loads)

    @property
    def falls(self) -> bool:
        """Whether throughput ends well below its peak."""
        return bool(self.throughput[-1] < (1 - NOTABLE) * self.throughput.max())


def has_levels(table: Table, given: Given) -> bool:
    """Return whether a table has columns of users and of throughput, or the user has named one."""
    return bool(given.keys() & {"users", "throughput"} or all(_columns(table, given)))


def _columns(table: Table, given: Given) -> tuple[Column | None, Column | None]:
    """Return the columns of users and of throughput. Either is None if it is not found."""
    throughput = table.find(given["throughput"]) if "throughput" in given else throughput_column(table)
    return column_named(table, USERS, given.get("users")), throughput


def throughput_column(table: Table, taken: Sequence[Column] = ()) -> Column | None:
    """Return the first column that is named as a throughput of requests and is not `taken`, or None."""
    unrelated = [*taken, *columns_named(table, _BYTES)]
    return next((column for column in columns_named(table, _THROUGHPUT) if column not in unrelated), None)


def read_levels(table: Table, options: TraceOptions, given: Given) -> Levels:
    """Return the levels of a table of them. Rows with the same users are averaged."""
    users, throughput = _columns(table, given)
    response = column_named(table, RESPONSE, given.get("duration"))
    if not (users and throughput):
        raise InputError(
            f"{table.place}: a load test needs both `users` and `throughput`, or else a rate as `throughput` and its "
            "mean response time as `duration`. Name their columns."
        )
    sheet = Sheet(table, options)
    counts, rates = sheet.numbers(users), rates_per_second(sheet, throughput)
    sheet.refuse(counts % 1 > 0, users, "is not a whole number of users. Name the right column with `users`.")
    kept = sheet.skip(~(counts * rates > 0), "with no users or no throughput")
    sheet.narrow(kept)
    counts, rates = counts[kept], rates[kept]
    times = _response_times(sheet, response, counts / rates) if response else np.full(len(sheet), np.nan)
    roles = {"users": users, "throughput": throughput, "duration": response}
    return averaged_levels(sheet, given, roles, counts, rates, times)


def averaged_levels(
    sheet: Sheet, given: Given, roles: dict[str, Column | None], loads: Floats, rates: Floats, times: Floats
) -> Levels:
    """Return the levels of rows with these loads, throughputs and response times. `roles` has their columns."""
    table = sheet.table
    unknown = np.full(len(sheet), np.nan)
    levels, level = np.unique(loads, return_inverse=True)

    def means(values: Floats) -> Floats:
        known = np.bincount(level, ~np.isnan(values))
        return np.bincount(level, np.nan_to_num(values)) / np.where(known, known, np.nan)

    if throughput := roles["throughput"]:
        _check_one_test(sheet, throughput, np.abs(rates / means(rates)[level] - 1) > _ALIKE)
    busy = _busy_columns(sheet, given, tuple(roles.values()))
    shares = {name: busy_shares(sheet, column) for name, column in zip(resource_names(table, busy), busy, strict=True)}
    failed = next(filter(sheet.is_percent, columns_named(table, _FAILED)), None)
    columns = {role: table.name(column) for role, column in roles.items() if column}
    if busy:
        columns["busy"] = ", ".join(map(table.name, busy))
    return Levels(
        loads=levels,
        throughput=means(rates),
        response_time=means(times),
        failed=means(sheet.numbers(failed) / 100 if failed else unknown),
        busy={name: means(values) for name, values in shares.items() if np.nansum(values)},
        columns=columns,
        sheet=sheet,
    )


def rates_per_second(sheet: Sheet, column: Column) -> Floats:
    """Return a column of throughput per second. Each cell may have a unit of its own, as in JMeter's 58.4/min."""
    values = sheet.numbers(column, r"(?:req\w*\s*)?/\s*[smh][a-z]*")
    units = [per_unit(cell) or per(sheet.table, column) for cell in sheet.texts(column)]
    if any(unit is None for unit, value in zip(units, values, strict=True) if value > 0):
        message = "was read as per second. If it is not, end its name in /min or /h."
        sheet.selection.warn("unit-assumed", f"{sheet.table.label(column)} {message}")
    return values / [SECONDS[unit or "s"] for unit in units]


def _busy_columns(sheet: Sheet, given: Given, taken: tuple[Column | None, ...]) -> list[Column]:
    """Return the columns of utilisation: those given, or else those named so or in per cent, but not `taken`."""
    table = sheet.table
    if "busy" in given:
        return named_columns(table, given["busy"])
    named = columns_named(table, BUSY)
    unrelated = [*taken, *columns_named(table, _NOT_RESOURCES)]
    columns: list[Column] = [(position,) for position in range(len(table.names))]
    return [column for column in columns if column not in unrelated and (column in named or sheet.is_percent(column))]


def _check_one_test(sheet: Sheet, throughput: Column, strays: Mask) -> None:
    """Refuse, or else warn of, rows that stray from others with the same load.

    They may be from two builds or two set-ups, and their mean would describe neither.
    """
    if labels := [column for column in sheet.labels if column != throughput and len(set(sheet.texts(column))) > 1]:
        remedy = f"Choose one test with `where`, such as by {listing(map(sheet.table.name, labels))}."
        sheet.refuse(strays, throughput, f"is far from another row with the same load. {remedy}")
    if strays.any():
        rows = Tally.of(sheet.batch.lines[strays])
        sheet.selection.warn(
            "mixed-runs", f"rows with the same load were averaged, but {rows} lie far from their mean. Check them."
        )


def _response_times(sheet: Sheet, column: Column, cycles: Floats) -> Floats:
    """Return a column of response times in seconds.

    If it states no unit, Little's law tells seconds from milliseconds: no response is longer than a user's whole cycle.
    """
    values, unit = sheet.durations(column)
    if unit is None:
        unit = "ms" if (values > 1.5 * cycles).any() else "s"
        sheet.selection.warn(
            "unit-assumed", f"{sheet.table.label(column)} was read in {unit}. If that is wrong, set `unit`."
        )
    return values * SECONDS[unit]
