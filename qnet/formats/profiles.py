"""Arrival rates and servers that change over time, as a model writes them."""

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
    """The gaps at the mean rate, and how that rate changes, if it does."""
    if not (isinstance(field.value, Mapping) and {"every", "rates"} & set(field.value)):
        return reader.gaps(field), None
    found = field.keyed(("every", "rates", "per", "day_cv"), ("every", "rates"), "{every: 30min, rates: [40/h, 90/h]}")
    per = found["per"].read(parse_unit) if "per" in found else reader.time_unit
    rates = np.array([item.read(_parse_rate, per) for item in _values(found["rates"], reader)])
    if not rates.any():
        raise found["rates"].error("every rate is zero, so no job ever comes. Give some interval a rate.")
    day_cv = found["day_cv"].read(_parse_day_cv) if "day_cv" in found else 0.0
    profile = Profile(
        found["every"].read(_parse_interval, reader.time_unit), tuple((rates / rates.mean()).tolist()), day_cv
    )
    return field.read(lambda _: Exponential(conversion(per, reader.time_unit) / rates.mean())), profile


def read_roster(field: Field, reader: LawReader) -> Profile:
    """Servers by interval, or by shifts."""
    if "shifts" in field.value:
        roster = _from_shifts((found := field.keyed(("shifts", "overtime"), (), ""))["shifts"], reader.time_unit)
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
    """Lists that are nearly as long as each other drift apart, and nearly always mean that a value was left out."""
    by_period = {round(math.log(profile.period), 9): name for name, profile in profiles.items()}
    longest = profiles[by_period[max(by_period)]].period if profiles else 0
    for name in by_period.values():
        if not math.isclose(cycles := longest / profiles[name].period, round(cycles), rel_tol=1e-9):
            pair = (by_period[max(by_period)], name)
            lengths = listing(f"{n} has {len(profiles[n].values):,} intervals of {profiles[n].every:g}" for n in pair)
            raise InputError(
                f"the profiles have unequal lengths: {lengths}. Make them equal, or one a multiple of the other."
            )


def _values(field: Field, reader: LawReader) -> list[Field]:
    """From a list, a file of one column, or `{trace, column}`."""
    if isinstance(field.value, Mapping) or (isinstance(field.value, str) and field.value.lower().endswith(".csv")):
        found = (
            {"trace": field}
            if isinstance(field.value, str)
            else field.keyed(("trace", "column"), ["trace"], "{trace: day.csv, column: calls}")
        )
        columns = read_columns(found["trace"], reader, found.get("column"))
        if len(columns) != 1:
            raise field.error(
                f"the file has the columns {listing(columns)}. Name one, as in {{trace: ..., column: ...}}."
            )
        ((cells, lines),) = columns.values()
        items = [
            Field(cell, f"{found['trace'].value}, line {line}", field) for cell, line in zip(cells, lines, strict=True)
        ]
    else:
        items = list(field.items())
    if not 0 < len(items) <= MOST_INTERVALS:
        raise field.error(f"there are {len(items):,} intervals. Give from 1 to {MOST_INTERVALS:,}.")
    return items


def _from_shifts(field: Field, unit: str) -> Profile:
    """A week, in the longest intervals that no shift begins or ends within."""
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
    every = math.gcd(WEEK // 7, *(edge for *edges, _ in periods for edge in edges))
    counts = np.zeros(WEEK // every)
    for opens, closes, count in periods:
        counts[opens // every : closes // every] += count
    return Profile(every / 1e9 * conversion("s", unit), tuple(counts.tolist()), shifts=tuple(shifts))


def _parse_rate(value: Any, unit: str) -> float:
    if (rate := parse_rate(value, unit)) < 0:
        raise InputError(f"the rate {quote(value)} is negative. Give zero or more.")
    return rate


def _parse_interval(value: Any, unit: str) -> float:
    if not 1e-12 <= (length := parse_duration(value, unit)) <= 1e30:
        raise InputError(f"{quote(value)} is not the length of an interval. Give a time such as 30min.")
    return length


def _parse_day_cv(value: Any) -> float:
    if not 0 <= (spread := parse_number(value)) <= _MOST_DAY_CV:
        raise InputError(f"{quote(value)} is not from 0 to 1. Give 0.1 if days differ by about 10%.")
    return spread
