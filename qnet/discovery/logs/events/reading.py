"""An event log's rows as visits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from qnet.common.errors import InputError, Notice, listing
from qnet.common.units import SECONDS
from qnet.discovery.logs.column_batches import ColumnBatches, case_numbers, check_station_count, encoded
from qnet.discovery.logs.events.cases import by_case_and_time, split_reused
from qnet.discovery.logs.events.guessing import Guess
from qnet.discovery.logs.events.label_roles import find_labels, unused_labels
from qnet.discovery.logs.events.lengths import INSTANTS, LENGTHS, contains_wait, instants, with_hang_ups
from qnet.discovery.logs.events.lifecycles import paired
from qnet.discovery.logs.events.midnights import across_days
from qnet.discovery.logs.events.time_roles import find_times
from qnet.discovery.logs.visits import DAY, SINGLE_QUEUE, Codes, Times, Visits
from qnet.discovery.measuring.job_classes import suggestions
from qnet.fitting.reading.columns.conversion import STILL_OPEN, convert, duration_converter, open_until
from qnet.fitting.reading.rows.selection import Progress
from qnet.fitting.reading.table import Table, Tally
from qnet.fitting.samples import Floats, Mask, TraceOptions

_ROLES = "case station arrival start end left resource class duration wait response lifecycle instance"
_MOST_AT_MIDNIGHT = 0.02  # of the arrivals; if more are at 0:00:00, it stands for never
_SUGGESTING_ROWS = 20_000
# Clocks of different machines disagree by about this much, so a start may precede its arrival.
_CLOCK_SKEW = 2.0


def read_events(
    table: Table, options: TraceOptions, given: Mapping[str, str | int | None], progress: Progress | None
) -> Visits:
    """Rows with the times of a visit, or a row for each of its steps; with no station column, a single queue."""
    guess = _guess(table, options, given)
    reader = _Reader(guess)
    reader.read(progress)
    visits, lines = reader.visits(), reader.column("lines")
    if "lifecycle" not in guess.roles:
        visits = _with_departures(visits, reader)
    if reader.converter.kind == "clock":
        visits = across_days(visits)
    if "lifecycle" in guess.roles:
        instance = encoded(reader.parts.pop("instance"))[0] if "instance" in guess.roles else None
        visits, lines = paired(visits, *reader.labels("lifecycle"), instance, lines)
    advice = () if "class" in guess.roles else _class_suggestions(visits, guess, lines)
    visits = replace(visits, warnings=(*guess.doubts, *visits.warnings, *advice))
    visits = _without_faults(with_hang_ups(_with_open(visits, reader, lines)), lines)
    return split_reused(by_case_and_time(visits))


def _guess(table: Table, options: TraceOptions, given: Mapping[str, str | int | None]) -> Guess:
    guess = Guess(table, options, given)
    find_times(guess)
    find_labels(guess)
    if unused := [table.name(column) for column in guess.times if column not in guess.roles.values()]:
        message = f"These times were not taken as an arrival, a start or an end: {listing(unused, 5)}."
        guess.doubt("unused-times", f"{message} If one is, name it with `arrival`, `start`, `end` or `left`.")
    return guess


class _Reader(ColumnBatches):
    def __init__(self, guess: Guess) -> None:
        self.guess, roles = guess, guess.roles
        times = {role: roles[role] for role in INSTANTS if role in roles}
        if "left" in roles:
            times["other"] = roles["left"]
        elif {"arrival", "start"} <= roles.keys() and "station" not in roles:
            # A call centre's log notes elsewhere when a caller hung up.
            times |= {f"other {column}": column for column in guess.times if column not in roles.values()}
        super().__init__(guess.table, guess.options, roles, times)
        self.first_role, self.first_time = next(iter(times.items()))
        self.bare_lengths: list[str] = []

    def read(self, progress: Progress | None) -> None:
        roles, table, stations = self.roles, self.table, set()
        numeric = [roles[role] for role in (*INSTANTS, *LENGTHS) if role in roles]
        # If some column has no unit of its own, `unit` is meant for that one.
        own = replace(self.options, unit=None) if not all(map(table.unit, numeric)) else self.options
        lengths = {
            role: duration_converter(table, roles[role], own if table.unit(roles[role]) else self.options)
            for role in LENGTHS
            if role in roles
        }
        needed = [roles[role] for role in ("station", "case") if role in roles] or [self.first_time]
        for batch in self.selection.batches(needed, sum((*roles.values(), *self.time_roles.values()), ()), progress):
            self.selection.keep(batch, batch.rows, np.ones(len(batch.rows), bool))
            self.parts["lines"].append(batch.lines)
            for role in roles.keys() & {"case", "station", "resource", "lifecycle", "instance", "class"}:
                self.parts[role].append(batch.labels(roles[role]))
            if "station" in roles:
                stations.update(pc.unique(self.parts["station"][-1])[:5000].to_pylist())
                rows = sum(map(len, self.parts["lines"]))
                check_station_count(len(stations), rows, table.place, table.label(roles["station"]))
            for role, column in self.time_roles.items():
                self.parts[role].append(self._seconds(*convert(table, batch, column, self.converter)))
            if self.converter.zoned:
                offsets = self.converter.offsets(batch.text(self.first_time))
                self.offsets.append((self.parts[self.first_role][-1], offsets))
            for role, converter in lengths.items():
                values, filled = convert(table, batch, roles[role], converter)
                self.parts[role].append(np.where(filled, values * SECONDS[converter.unit or self._unit()], np.nan))
        self.bare_lengths = [table.label(roles[role]) for role, converter in lengths.items() if converter.unit is None]
        self.selection.check_names(stations)

    def _unit(self) -> str:
        """Of plain numbers."""
        kind = str(self.converter.kind)
        named = self.options.unit or self.table.unit(self.first_time)
        return named or (kind.removeprefix("epoch-") if kind.startswith("epoch") else "s")

    def _seconds(self, ticks: Any, filled: Mask) -> Floats:
        if self.converter.kind != "number":
            return self.seconds(ticks, filled)
        return np.where(filled, ticks * SECONDS[self._unit()], np.nan)

    def moment(self, text: str) -> float:
        """A time that the user typed."""
        return self._seconds(np.array([self.converter.moment(text)]), np.ones(1, bool))[0]

    @property
    def has_times_of_day(self) -> bool:
        """Whether one date, or none, serves for all of a row's times."""
        dates = {column[0] if len(column) == 2 else None for column in self.time_roles.values()}
        return self.converter.kind == "clock" or (len(dates) == 1 and None not in dates)

    def _instants(self) -> dict[str, Floats]:
        """With a wait and no arrival, a column called start may mark either end of the wait."""
        roles, guess = self.roles, self.guess
        times = {role: self.column(role) for role in (*INSTANTS, *LENGTHS) if role in roles}
        renamed = {}
        if "wait" in times and "arrival" not in times and "response" not in times:
            spans = times["duration"] if "duration" in times else times["end"] - times["start"]
            inside = contains_wait(times["wait"], spans)
            renamed = {"duration": "response"} if inside and "duration" in times else {}
            is_placed = "end" in times or "start" in guess.given or guess.says_service("start")
            is_bare_stamp = "start" in times and not is_placed
            if "start" in times and (inside or is_bare_stamp):
                renamed["start"] = "arrival"
            if is_bare_stamp and not inside:
                name = self.table.name(roles["start"])
                guess.doubt("columns-guessed", f"{name} was taken as the arrival. If service began then, give `start`.")
        elif times.keys() == {"arrival", "wait", "duration"} and not (guess.declared or guess.says_service("duration")):
            renamed = {"duration": "response"} if contains_wait(times["wait"], times["duration"]) else {}
        self.roles = {renamed.get(role, role): column for role, column in roles.items()}
        return instants({renamed.get(role, role): values for role, values in times.items()})

    def visits(self) -> Visits:
        known = self._instants()
        roles, count = self.roles, sum(map(len, self.parts["lines"]))
        includes_waiting = "start" not in known
        if includes_waiting:
            known["start"] = known.pop("arrival")
        times = Times(*(known[role] if role in known else np.full(count, np.nan) for role in INSTANTS))
        station, names = self.labels("station") if "station" in roles else (np.zeros(count, np.int32), [SINGLE_QUEUE])
        case = case_numbers(self.parts.pop("case")) if "case" in roles else np.arange(count)
        visits = self.as_visits(names, station, case, times, [role for role in _ROLES.split() if role in roles])
        visits = replace(visits, includes_waiting=includes_waiting)
        if self.converter.kind == "number" and not (self.options.unit or self.table.unit(self.first_time)):
            return visits.warned("unit-assumed", "The log's times are plain numbers, read as seconds. Set `unit`.")
        message = f"The durations in {listing(self.bare_lengths)} have no unit, and were read in {self._unit()}."
        return visits.warned("unit-assumed", f"{message} Set `unit`.") if self.bare_lengths else visits


def _class_suggestions(visits: Visits, guess: Guess, lines: Codes) -> Iterator[Notice]:
    """From the first rows, whose every column has been read."""
    batch, head = guess.first_batch, slice(_SUGGESTING_ROWS)
    _, own, theirs = np.intersect1d(lines[head], batch.lines[head], return_indices=True)
    own, theirs = own[visits.station[own] >= 0], theirs[visits.station[own] >= 0]
    labels = ((position, *encoded([batch.labels((position,))[head]])) for position in unused_labels(guess))
    columns = {guess.table.name((j,)): (codes[theirs], texts.to_pylist()) for j, codes, texts in labels}
    return suggestions(columns, visits.station[own], visits.end[own] - visits.start[own])


def _with_departures(visits: Visits, reader: _Reader) -> Visits:
    """Carry times of day past midnight, and find when unserved jobs left. A job that never queued did not wait."""
    arrival, start, end = visits.arrival, visits.start, visits.end
    others = [reader.column(role) for role in list(reader.parts) if role.startswith("other")]
    if reader.has_times_of_day:
        never = (start % DAY == 0) & (end == start)
        start, end = np.where(never, np.nan, start), np.where(never, np.nan, end)
        at_midnight = arrival % DAY == 0
        if at_midnight.mean() > _MOST_AT_MIDNIGHT and at_midnight.sum() > 1:
            arrival = np.where(at_midnight, start, arrival)
        others = [_after(np.where(times % DAY == 0, np.nan, times), arrival) for times in others]
        start = _after(start, arrival)
        end = _after(end, np.where(np.isnan(start), arrival, start))
    for times in others:
        end = np.where(np.isnan(start) & (times >= arrival), np.fmax(end, times), end)
    if "arrival" in reader.roles and "station" not in reader.roles and reader.guess.says_queue(reader.roles["arrival"]):
        arrival = np.where(np.isnan(arrival), start, arrival)
    return replace(visits, arrival=arrival, start=start, end=end)


def _with_open(visits: Visits, reader: _Reader, lines: Codes) -> Visits:
    """Visits with a start and no end were still in service, if the user says until when."""
    still_open, given = ~np.isnan(visits.start) & np.isnan(visits.end), reader.options.open_until
    if not still_open.any():
        return visits
    if given is None:
        return visits.warned("still-open", f"{visits.place}: {STILL_OPEN.format(Tally.of(lines[still_open]))}")
    latest, since = np.nanmax([visits.start, visits.end]), visits.start[still_open]
    until = open_until(given, reader.moment, latest, since)
    return replace(visits, end=np.where(still_open, until, visits.end), still_open=still_open)


def _after(times: Floats, earlier: Floats) -> Floats:
    return times + DAY * (times < earlier - DAY / 2)


def _without_faults(visits: Visits, lines: Codes) -> Visits:
    arrival, start, end = visits.arrival, visits.start, visits.end
    unserved, early = np.isnan(start) & ~np.isnan(arrival), start < arrival
    faults = {
        "with no case or no station": (visits.station < 0) | (visits.case < 0),
        "with no start or no end": np.isnan(end) | (np.isnan(start) & ~unserved),
        "that end before they start": (end < start) | (unserved & (end < arrival)),
    }
    if early.any():
        faults["that start before they arrive"] = start < arrival - min(_CLOCK_SKEW, _typical(visits) / 20)
        visits = replace(visits, arrival=np.where(early, start, arrival))
    bad = np.zeros(len(lines), bool)
    for reason, rows in faults.items():
        faulty = lines[rows & ~bad]
        if len(faulty) > len(lines) / 2 and "before" in reason:
            raise InputError(f"{visits.place}: most rows are ones {reason}. Check `arrival`, `start` and `end`.")
        visits, bad = visits.skipping(faulty, reason), bad | rows
    if (bad | unserved).all():
        raise InputError(f"{visits.place}: no row has a case, a station, a start and an end. Check the columns.")
    return visits.take(np.flatnonzero(~bad)) if bad.any() else visits


def _typical(visits: Visits) -> float:
    lengths = np.abs(visits.end - visits.start)
    return float(np.nanmean(lengths)) if not np.isnan(lengths).all() else 0.0
