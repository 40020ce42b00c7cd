"""Reading arrival rates and servers that change over time."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.errors import InputError, listing, quote
from qnet.common.fields import Field, parse_count, parse_switch, parse_text
from qnet.common.units import conversion, parse_duration, parse_number, parse_rate, parse_unit
from qnet.fitting.laws import Exponential, Law
from qnet.formats.columns import read_columns
from qnet.formats.law_reader import LawReader
from qnet.model import MOST_SERVERS, Profile
from qnet.model.profile import MOST_INTERVALS

_MOST_DAY_CV = 1.0


def read_arrivals(field: Field, reader: LawReader) -> tuple[Law, Profile | None]:
    """Read arrivals. Return the distribution of the gaps at the mean rate, and the rate's profile or None."""
    if not (isinstance(field.value, Mapping) and {"every", "rates"} & set(field.value)):
        return reader.gaps(field), None
    found = field.keyed(("every", "rates", "per", "day_cv"), ("every", "rates"), "{every: 30min, rates: [40/h, 90/h]}")
    per = found["per"].read(parse_unit) if "per" in found else reader.time_unit
    rates = np.array([item.read(_parse_rate, per) for item in _values(found["rates"], reader)])
    if not rates.any():
        raise found["rates"].error("every rate is zero, so no job ever comes. Give some interval a rate.")
    day_cv = found["day_cv"].read(_parse_day_cv) if "day_cv" in found else 0.0
    every = found["every"].read(_parse_interval, reader.time_unit)
    gaps = field.read(lambda _: Exponential(conversion(per, reader.time_unit) / rates.mean()))
    return gaps, Profile(every, tuple((rates / rates.mean()).tolist()), day_cv)


def read_roster(field: Field, reader: LawReader) -> Profile:
    """Read servers that are given by interval, or by shifts."""
    if "shifts" in field.value:
        found = field.keyed(("shifts", "overtime"), (), "")
        roster = _from_shifts(found["shifts"], reader.time_unit)
    else:
        found = field.keyed(
            ("every", "counts", "shifts", "overtime"), ("every", "counts"), "{every: 30min, counts: [3, 6, 4]}"
        )
        counts = tuple(item.read(parse_count, MOST_SERVERS, 0) for item in _values(found["counts"], reader))
        roster = Profile(found["every"].read(_parse_interval, reader.time_unit), counts)
    if not any(roster.values):
        raise field.error("no server is ever on duty, so no job would be served. Staff some interval.")
    return replace(roster, overtime="overtime" in found and found["overtime"].read(parse_switch))


def check_lengths(profiles: Mapping[str, Profile]) -> None:
    """Refuse profiles unless the longest period is a whole multiple of each of the others.

    Lists that are nearly as long as each other drift apart, and nearly always mean that a value was left out.
    """
    # One profile stands for all that have the same period, to nine digits.
    by_period = {round(math.log(profile.period), 9): name for name, profile in profiles.items()}
    if not by_period:
        return
    longest = by_period[max(by_period)]
    for name in by_period.values():
        cycles = profiles[longest].period / profiles[name].period
        if not math.isclose(cycles, round(cycles), rel_tol=1e-9):
            lengths = listing(
                f"{each} has {len(profiles[each].values):,} intervals of {profiles[each].every:g}"
                for each in (longest, name)
            )
            raise InputError(
                f"the profiles have unequal lengths: {lengths}. Make them equal, or one a multiple of the other."
            )


def _values(field: Field, reader: LawReader) -> list[Field]:
    """Return the values of a profile, from a list, the name of a CSV file of one column, or `{trace, column}`."""
    if isinstance(field.value, Mapping):
        found = field.keyed(("trace", "column"), ["trace"], "{trace: day.csv, column: calls}")
        items = _values_in_file(field, found["trace"], found.get("column"), reader)
    elif isinstance(field.value, str) and field.value.lower().endswith(".csv"):
        items = _values_in_file(field, field, None, reader)
    else:
        items = list(field.items())
    if not 0 < len(items) <= MOST_INTERVALS:
        raise field.error(f"there are {len(items):,} intervals. Give from 1 to {MOST_INTERVALS:,}.")
    return items


def _values_in_file(field: Field, file: Field, column: Field | None, reader: LawReader) -> list[Field]:
    """Return the cells of one column of a file, each with its line for errors to name."""
    columns = read_columns(file, reader, column)
    if len(columns) != 1:
        raise field.error(f"the file has the columns {listing(columns)}. Name one, as in {{trace: ..., column: ...}}.")
    ((cells, lines),) = columns.values()
    return [Field(cell, f"{file.value}, line {line}", field) for cell, line in zip(cells, lines, strict=True)]


def _from_shifts(field: Field, unit: str) -> Profile:
    """Read shifts as a roster of one week, in the longest intervals that no shift begins or ends within."""
    from qnet.fitting.reading.rows.opening_hours import WEEK, parse_hours

    shifts, periods = [], []
    for item in field.items():
        found = item.keyed(("hours", "servers"), ["hours"], "{hours: Mon-Fri 8-16, servers: 2}")
        text = found["hours"].read(parse_text)
        count = found["servers"].read(parse_count, 10**6, 0) if "servers" in found else 1
        hours = found["hours"].read(parse_hours)
        if hours.zone or any(edge % (60 * 10**9) for period in hours.periods for edge in period):
            raise found["hours"].error(
                "a shift is in whole minutes on the model's own clock. Drop any seconds or zone."
            )
        shifts.append((text, count))
        periods += [(opens, closes, count) for opens, closes in hours.periods]
    every = WEEK // 7  # in nanoseconds, as the periods are
    for opens, closes, _ in periods:
        every = math.gcd(every, opens, closes)
    counts = np.zeros(WEEK // every)
    for opens, closes, count in periods:
        counts[opens // every : closes // every] += count
    return Profile(every / 1e9 * conversion("s", unit), tuple(counts.tolist()), shifts=tuple(shifts))


def _parse_rate(value: Any, unit: str) -> float:
    """Read the rate of one interval, which may be zero."""
    if (rate := parse_rate(value, unit)) < 0:
        raise InputError(f"the rate {quote(value)} is negative. Give zero or more.")
    return rate


def _parse_interval(value: Any, unit: str) -> float:
    """Read the length of a profile's intervals."""
    if not 1e-12 <= (length := parse_duration(value, unit)) <= 1e30:
        raise InputError(f"{quote(value)} is not the length of an interval. Give a time such as 30min.")
    return length


def _parse_day_cv(value: Any) -> float:
    """Read how much whole days differ, as the standard deviation of a factor on their rates."""
    if not 0 <= (spread := parse_number(value)) <= _MOST_DAY_CV:
        raise InputError(f"{quote(value)} is not from 0 to 1. Give 0.1 if days differ by about 10%.")
    return spread
