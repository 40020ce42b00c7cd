"""Finding and reading the columns of an interval report, by the names that phone systems and planners give them."""

import re
from typing import NamedTuple

import numpy as np

from qnet.common.errors import InputError, listing
from qnet.common.units import SECONDS
from qnet.common.wording import duration
from qnet.discovery.totals.columns import Given, per
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.summaries.sheet import Sheet, column_named, columns_named
from qnet.fitting.reading.table import Column, Table
from qnet.fitting.samples import Floats

_JOBS = "(?:calls?|contacts?|chats|tickets|emails|interactions|anrufe)"
_WHICH = rf"(?:(?:total|forecast(?:ed)?|actual|inbound|incoming|number of|no of|num|{_JOBS}) )*"
_MEAN = "(?:avg|average|mean)"
_ANY = rf"(?:(?:{_MEAN}|total|forecast(?:ed)?|actual|call) )*"
_OFFERED = (
    rf"{_WHICH}(?:offered|offer|received|presented|queued|nco)(?: {_JOBS})?",
    rf"{_WHICH}(?:calls|contacts|chats|tickets|emails|interactions|anrufe|volume|arrivals)(?: per \w+)?|call count",
)
_ANSWERED = rf"{_WHICH}(?:answered|handled|acd)(?: {_JOBS})?"
_ABANDONED = rf"(?:(?:pct|percent) )?{_WHICH}(?:abandon(?:ed|s|ment)?|aban|abn)(?: (?:{_JOBS}|rate|pct|percent))?"
_HANDLE = rf"(?:\w+ )?aht|{_ANY}handl(?:e|ing)(?: time)?|{_MEAN} (?:service time|call duration|duration)"
_TALK = rf"att|{_ANY}(?:talk(?: time)?|acd time)"
_HOLD = rf"{_ANY}hold(?: time)?"
_WRAP_UP = rf"{_ANY}(?:acw|wrap(?: ?up)?|after (?:call|contact) work)(?: time)?"
_AGENTS = (
    r"(?:(?:avg|average|actual|scheduled|number of|no of|num|staffed) )*(?:agents|staff|servers|fte|pos staff|staffed)"
    r"(?: (?:staffed|scheduled|logged in|on duty|available))?"
)
_WAIT = rf"asa|{_MEAN} (?:speed (?:of |to )?ans(?:wer)?|wait(?:ing)?(?: time)?|queue (?:answer )?time)"
_SHORTEST_HANDLING, _LONGEST_HANDLING = 20, 3600  # seconds; outside these, the column was probably misread


class ReportRows(NamedTuple):
    """The figures in each row of an interval report, with nan where it gives none. Times are in seconds."""

    offered: Floats
    handle_times: Floats
    waits: Floats
    abandoned: Floats
    agents: Floats
    columns: dict[str, str]  # by role


def has_report_columns(table: Table, given: Given) -> bool:
    """Return whether a table has a count of jobs beside their handle time."""
    return bool(
        columns_named(table, "|".join((*_OFFERED, _ANSWERED)))
        and ("duration" in given or columns_named(table, f"{_HANDLE}|{_TALK}"))
    )


def read_rows(sheet: Sheet, given: Given, every: float) -> ReportRows:
    """Return the figures of a report whose intervals last `every` seconds.

    If no column has the jobs offered, they are those answered plus those abandoned.
    """
    table = sheet.table
    unknown = np.full(len(sheet), np.nan)
    counts = _choose(sheet, _OFFERED[0], given, "counts") or _choose(sheet, _OFFERED[1], given, "counts")
    answered = column_named(table, _ANSWERED)
    lost = column_named(table, _ABANDONED)
    # The handle time is one column, or else the sum of talk, hold and wrap-up.
    whole = _choose(sheet, _HANDLE, given, "duration")
    found = [whole] if whole else [_choose(sheet, pattern, {}, "duration") for pattern in (_TALK, _HOLD, _WRAP_UP)]
    parts = [column for column in found if column]
    first = counts or answered
    if not (first and parts):
        raise InputError(f"{table.place}: name the column of the mean handle time with `duration`.")
    offered = sheet.numbers(first)
    summed = [first]
    if unit := per(table, first):
        offered = offered * every / SECONDS[unit]
    abandoned = _abandoned(sheet, lost, offered, counts is not None) if lost else unknown
    if not counts and lost:
        offered = offered + np.nan_to_num(abandoned)
        summed.append(lost)
    elif not counts:
        sheet.selection.warn("columns-guessed", "only answered jobs are counted, so any that gave up are missing.")
    if not (whole or column_named(table, _WRAP_UP)):
        sheet.selection.warn("columns-guessed", "no column has wrap-up, so the handle times may be too short.")
    served = sheet.numbers(answered) if answered else offered
    handle_times = np.nansum([_mean_times(sheet, column, served) for column in parts], axis=0)
    _check_handling(sheet, parts[0], handle_times[offered > 0], every, "duration" in given)
    wait = _choose(sheet, _WAIT, given, "wait")
    agents = column_named(table, _AGENTS)
    optional = {"servers": agents, "wait": wait, "abandoned": lost}
    roles = {"counts": summed, "duration": parts} | {role: [column] for role, column in optional.items() if column}
    return ReportRows(
        offered=offered,
        handle_times=handle_times,
        waits=_seconds(sheet, wait) if wait else unknown,
        abandoned=abandoned,
        agents=sheet.numbers(agents) if agents else unknown,
        columns={role: " + ".join(map(table.name, columns)) for role, columns in roles.items()},
    )


def _choose(sheet: Sheet, pattern: str, given: Given, role: str) -> Column | None:
    """Return the column given for this role, or else the best whose name matches, with a warning if several do.

    What happened goes before a forecast of it, and a mean before a sum.
    """
    table = sheet.table
    if role in given:
        return table.find(given[role])
    found = [column for column in columns_named(table, pattern) if "%" not in table.name(column)]
    found.sort(key=lambda column: ("forecast" in table.name(column).lower(), not _is_mean(table, column)))
    if len(found) > 1:
        others = listing(map(table.name, found[1:]))
        sheet.selection.warn(
            "columns-guessed", f"{table.label(found[0])} was read, and not {others}. To choose, give `{role}`."
        )
    return found[0] if found else None


def _is_mean(table: Table, column: Column) -> bool:
    """Return whether a column's name says that it is a mean."""
    return any(re.fullmatch(f"{_MEAN}|aht|att", word) for word in words(table.name(column)))


def _abandoned(sheet: Sheet, column: Column, counts: Floats, are_offered: bool) -> Floats:
    """Return the jobs that abandoned in each row, from a column of their number or of their share.

    A share is of the jobs offered. `counts` are those if `are_offered`, and otherwise the jobs answered.
    """
    values = sheet.numbers(column)
    if sheet.is_percent(column) or "rate" in words(sheet.table.name(column)):
        shares = values / 100 if sheet.is_percent(column) or (values > 1).any() else values
        sheet.refuse(shares > 1, column, "is over 100%. Correct it.")
        if are_offered:
            return counts * shares
        return counts * shares / np.where(shares < 1, 1 - shares, np.nan)
    if are_offered and np.nansum(values) > np.nansum(counts):  # one row may hold jobs that came in the row before
        sheet.refuse(values > counts, column, "is more than the jobs offered. Correct it, or check `counts`.")
    return values


def _mean_times(sheet: Sheet, column: Column, jobs: Floats) -> Floats:
    """Return the mean time of a job in each row, from a column of means or of sums.

    Some systems give an interval's sum under the bare name. That is told by its growing with the jobs.
    """
    values = _seconds(sheet, column)
    each = values / np.where(jobs > 0, jobs, np.nan)
    if "total" in words(sheet.table.name(column)):
        return each
    known = each > 0
    if _is_mean(sheet.table, column) or known.sum() < 3:
        return values
    if np.log(each[known]).std() >= np.log(values[known]).std():  # dividing by the jobs makes it no steadier
        return values
    label = sheet.table.label(column)
    sheet.selection.warn(
        "maybe-totals",
        f"{label} grows with the jobs, so it was read as their sum. If it is a mean, add Avg to its name.",
    )
    return each


def _seconds(sheet: Sheet, column: Column) -> Floats:
    """Return a column of lengths of time in seconds. In a report, 3:05 is three minutes and five seconds."""
    has_hours = re.search(r"h:mm?(?![:m])", sheet.table.name(column).lower())
    values, unit = sheet.durations(column, "%H:%M" if has_hours else "%M:%S", sheet.table.unit(column))
    if unit is None:
        sheet.selection.warn(
            "unit-assumed", f"{sheet.table.label(column)} was read in seconds. If it is not, set `unit`."
        )
    return values * SECONDS[unit or "s"]


def _check_handling(sheet: Sheet, column: Column, times: Floats, every: float, is_named: bool) -> None:
    """Refuse handle times that are missing, or so short or so long that their unit was probably misread."""
    if not (times > 0).any():
        raise InputError(f"{sheet.table.place}: no row has both jobs and a handle time. Check `counts` and `duration`.")
    usual = float(np.median(times[times > 0]))
    found = f"{sheet.table.place}, {sheet.table.label(column)}: a job would take {duration(usual, 's')}"
    if usual < _SHORTEST_HANDLING and not (sheet.options.unit or sheet.durations(column, "%M:%S")[1]):
        raise InputError(
            f"{found}, so these may be minutes. Say which: `unit='min'`, or `unit='s'`. That is then the unit of any "
            "wait too. If they differ, put the unit in the header, as in AHT (min)."
        )
    if usual > max(every, _LONGEST_HANDLING) and not is_named:
        raise InputError(
            f"{found}. A spreadsheet may have turned 3:05 into 3:05:00. Correct the column, or if it is right, "
            "name it with `duration`."
        )
