"""Reading an event log's rows into visits."""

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
from qnet.discovery.measuring.job_classes import suggest_class_column
from qnet.fitting.reading.columns.conversion import STILL_OPEN, convert, duration_converter, open_until
from qnet.fitting.reading.rows.selection import Progress
from qnet.fitting.reading.table import Table, Tally
from qnet.fitting.samples import Floats, Mask, TraceOptions

_ROLES = "case station arrival start end left resource class duration wait response lifecycle instance"
_MOST_AT_MIDNIGHT = 0.02  # of the arrivals; if more are at 0:00:00, it stands for never
_SUGGESTING_ROWS = 20_000  # in which to look for a column of classes
# Clocks of different machines disagree by about this much, so a start may precede its arrival.
_CLOCK_SKEW = 2.0


def read_events(
    table: Table, options: TraceOptions, given: Mapping[str, str | int | None], progress: Progress | None
) -> Visits:
    """Return the visits of an event log, in order of case and time, without the rows that are faulty.

    The log has a row for each visit, or one for each step of a visit. With no station column it is a single queue.
    """
    guess = _guess(table, options, given)
    reader = _Reader(guess)
    reader.read(progress)
    visits = reader.visits()
    lines = reader.column("lines")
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
    """Return the role of each column that has one, with a warning of any times that were left without."""
    guess = Guess(table, options, given)
    find_times(guess)
    find_labels(guess)
    if unused := [table.name(column) for column in guess.times if column not in guess.roles.values()]:
        message = f"These times were not taken as an arrival, a start or an end: {listing(unused, 5)}."
        guess.doubt("unused-times", f"{message} If one is, name it with `arrival`, `start`, `end` or `left`.")
    return guess


class _Reader(ColumnBatches):
    """The columns of an event log while it is being read."""

    def __init__(self, guess: Guess) -> None:
        self.guess = guess
        roles = guess.roles
        times = {role: roles[role] for role in INSTANTS if role in roles}
        if "left" in roles:
            times["other"] = roles["left"]
        elif {"arrival", "start"} <= roles.keys() and "station" not in roles:
            # A call centre's log notes elsewhere when a caller hung up.
            times |= {f"other {column}": column for column in guess.times if column not in roles.values()}
        super().__init__(guess.table, guess.options, roles, times)
        self.first_role, self.first_time = next(iter(times.items()))
        self.bare_lengths: list[str] = []  # the columns of lengths that state no unit

    def read(self, progress: Progress | None) -> None:
        """Read every row that `where` keeps, and gather its labels, and its times and lengths in seconds."""
        roles, table = self.roles, self.table
        stations: set[str] = set()
        lengths = self._length_converters()
        needed = [roles[role] for role in ("station", "case") if role in roles] or [self.first_time]
        positions = tuple(position for column in (*roles.values(), *self.time_roles.values()) for position in column)
        for batch in self.selection.batches(needed, positions, progress):
            self.selection.keep(batch, batch.rows, np.ones(len(batch.rows), bool))
            self.parts["lines"].append(batch.lines)
            for role in roles.keys() & {"case", "station", "resource", "lifecycle", "instance", "class"}:
                self.parts[role].append(batch.labels(roles[role]))
            if "station" in roles:  # a column of ids is refused early, before it fills the memory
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

    def _length_converters(self) -> dict[str, Any]:
        """Return the converter of each column of lengths. If some column states no unit, `unit` is for those only."""
        roles, table = self.roles, self.table
        all_have_units = all(table.unit(roles[role]) for role in (*INSTANTS, *LENGTHS) if role in roles)
        converters = {}
        for role in LENGTHS:
            if role in roles:
                keeps_its_own = table.unit(roles[role]) and not all_have_units
                options = replace(self.options, unit=None) if keeps_its_own else self.options
                converters[role] = duration_converter(table, roles[role], options)
        return converters

    def _unit(self) -> str:
        """Return the unit of plain numbers: the one given or in the header, that of epoch times, or the second."""
        kind = str(self.converter.kind)
        named = self.options.unit or self.table.unit(self.first_time)
        if named:
            return named
        return kind.removeprefix("epoch-") if kind.startswith("epoch") else "s"

    def _seconds(self, ticks: Any, filled: Mask) -> Floats:
        """Return converted times as seconds, with nan for a blank."""
        if self.converter.kind != "number":
            return self.seconds(ticks, filled)
        return np.where(filled, ticks * SECONDS[self._unit()], np.nan)

    def moment(self, text: str) -> float:
        """Return a time that the user typed, in the log's seconds."""
        return self._seconds(np.array([self.converter.moment(text)]), np.ones(1, bool))[0]

    @property
    def has_times_of_day(self) -> bool:
        """Whether one date, or none, serves for all of a row's times."""
        dates = {column[0] if len(column) == 2 else None for column in self.time_roles.values()}
        return self.converter.kind == "clock" or (len(dates) == 1 and None not in dates)

    def _instants(self) -> dict[str, Floats]:
        """Return the arrivals, starts and ends that the log gives, after correcting any misjudged roles."""
        times = {role: self.column(role) for role in (*INSTANTS, *LENGTHS) if role in self.roles}
        corrected = self._corrected_roles(times)
        self.roles = {corrected.get(role, role): column for role, column in self.roles.items()}
        return instants({corrected.get(role, role): values for role, values in times.items()})

    def _corrected_roles(self, times: dict[str, Floats]) -> dict[str, str]:
        """Return the true role of each column that was misjudged by its name, in a log that has waits.

        A duration may include the wait, and a column called start may mark either end of the wait.
        """
        guess = self.guess
        corrected = {}
        if "wait" in times and "arrival" not in times and "response" not in times:
            spans = times["duration"] if "duration" in times else times["end"] - times["start"]
            includes_wait = contains_wait(times["wait"], spans)
            if includes_wait and "duration" in times:
                corrected["duration"] = "response"
            is_surely_of_service = "end" in times or "start" in guess.given or guess.says_service("start")
            if "start" in times and (includes_wait or not is_surely_of_service):
                corrected["start"] = "arrival"
                if not includes_wait:
                    message = f"{self.table.name(self.roles['start'])} was taken as the arrival."
                    guess.doubt("columns-guessed", f"{message} If service began then, give `start`.")
        elif times.keys() == {"arrival", "wait", "duration"}:
            is_surely_service = guess.declared or guess.says_service("duration")
            if not is_surely_service and contains_wait(times["wait"], times["duration"]):
                corrected["duration"] = "response"
        return corrected

    def visits(self) -> Visits:
        """Return a visit for each row that was read. In a log of response times, the arrival stands as the start."""
        known = self._instants()
        roles = self.roles
        count = sum(map(len, self.parts["lines"]))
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
    """Yield a warning if an unused column splits the service times in the first rows, which were read whole."""
    batch, head = guess.first_batch, slice(_SUGGESTING_ROWS)
    _, rows, batch_rows = np.intersect1d(lines[head], batch.lines[head], return_indices=True)
    has_station = visits.station[rows] >= 0
    rows, batch_rows = rows[has_station], batch_rows[has_station]
    columns = {}
    for position in unused_labels(guess):
        codes, texts = encoded([batch.labels((position,))[head]])
        columns[guess.table.name((position,))] = codes[batch_rows], texts.to_pylist()
    return suggest_class_column(columns, visits.station[rows], visits.end[rows] - visits.start[rows])


def _with_departures(visits: Visits, reader: _Reader) -> Visits:
    """Return the visits with times of day carried past midnight, and with the time when each unserved job left."""
    arrival, start, end = visits.arrival, visits.start, visits.end
    others = [reader.column(role) for role in list(reader.parts) if role.startswith("other")]
    if reader.has_times_of_day:
        # Such logs write 0:00:00 for a time that never came.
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
    roles = reader.roles
    if "arrival" in roles and "station" not in roles and reader.guess.says_queue(roles["arrival"]):
        # A job with no time of joining the queue never queued.
        arrival = np.where(np.isnan(arrival), start, arrival)
    return replace(visits, arrival=arrival, start=start, end=end)


def _with_open(visits: Visits, reader: _Reader, lines: Codes) -> Visits:
    """Return the visits with those that have no end kept in service until `open_until`, or else with a warning."""
    still_open = ~np.isnan(visits.start) & np.isnan(visits.end)
    given = reader.options.open_until
    if not still_open.any():
        return visits
    if given is None:
        return visits.warned("still-open", f"{visits.place}: {STILL_OPEN.format(Tally.of(lines[still_open]))}")
    latest = np.nanmax([visits.start, visits.end])
    until = open_until(given, reader.moment, latest, visits.start[still_open])
    return replace(visits, end=np.where(still_open, until, visits.end), still_open=still_open)


def _after(times: Floats, earlier: Floats) -> Floats:
    """Return the times with a day added to each that is over twelve hours before the one that it must follow."""
    return times + DAY * (times < earlier - DAY / 2)


def _without_faults(visits: Visits, lines: Codes) -> Visits:
    """Return the visits without those that lack a case, a station or a time, or whose times are out of order.

    A start that is only slightly before its arrival is put down to the clocks, and that job did not wait.
    """
    arrival, start, end = visits.arrival, visits.start, visits.end
    unserved = np.isnan(start) & ~np.isnan(arrival)
    blanks = {
        "with no case or no station": (visits.station < 0) | (visits.case < 0),
        "with no start or no end": np.isnan(end) | (np.isnan(start) & ~unserved),
    }
    reversals = {"that end before they start": (end < start) | (unserved & (end < arrival))}
    if (early := start < arrival).any():
        tolerance = min(_CLOCK_SKEW, _mean_length(visits) / 20)
        reversals["that start before they arrive"] = start < arrival - tolerance
        visits = replace(visits, arrival=np.where(early, start, arrival))
    bad = np.zeros(len(lines), bool)
    for reason, rows in (blanks | reversals).items():
        faulty = lines[rows & ~bad]
        if reason in reversals and len(faulty) > len(lines) / 2:
            raise InputError(f"{visits.place}: most rows are ones {reason}. Check `arrival`, `start` and `end`.")
        visits = visits.skipping(faulty, reason)
        bad |= rows
    if (bad | unserved).all():
        raise InputError(f"{visits.place}: no row has a case, a station, a start and an end. Check the columns.")
    return visits.take(np.flatnonzero(~bad)) if bad.any() else visits


def _mean_length(visits: Visits) -> float:
    """Return the mean distance between a visit's start and its end, or zero if none has both."""
    lengths = np.abs(visits.end - visits.start)
    return float(np.nanmean(lengths)) if not np.isnan(lengths).all() else 0.0
