"""Guessing which columns of an event log hold the instants and lengths of a visit."""

import re

import numpy as np

from qnet.common.errors import InputError, listing
from qnet.discovery.logs.events.guessing import Guess, bare
from qnet.discovery.logs.events.lengths import INSTANTS, LENGTHS, is_sufficient
from qnet.discovery.logs.events.lifecycles import STEPS
from qnet.fitting.reading.cells.calendar_dates import DAY
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.cells.text import shape
from qnet.fitting.reading.conventions.defaults import includes_waiting
from qnet.fitting.reading.table import Column

_TIME_WORDS = {
    "arrival": "arrival arrived arrive arrives enqueued enqueue queued create created submitted submit received entry "
    "entered ready requested enabled joined called offered dialed dialled ankunft",
    "start": "start started starts begin began begun answer answered dequeued dequeue beginn",
    "end": "end ended ends finish finished complete completed completion exit departure departed depart stop "
    "stopped done closed resolved hangup disconnect disconnected ende",
}
_LEFT_WORDS = {"hung", "abandoned", "abandon", "left", "reneged"}
_STAMPS = ("time timestamp", "timestamp", "time")
_MOST_STEP_WORDS = 15  # different values in a lifecycle column


def find_times(guess: Guess) -> None:
    """Fill in the roles of times that the user and the tool left open, or refuse a log that has too few."""
    roles = guess.roles
    guess.times = [] if guess.declared else _time_columns(guess)
    roles |= {role: _dated(guess, roles[role]) for role in (*INSTANTS, "left") if role in roles}
    if not guess.declared:
        free = guess.free()
        times = _in_order(guess, [column for column in guess.times if column[-1] in free])
        _find_lifecycle(guess, free, times)
        if "lifecycle" not in roles:
            _find_instants(guess, times)
            _find_lengths(guess)
    _reread_lengths(guess)
    if not ("lifecycle" in roles or is_sufficient(roles)):
        raise _lacking(guess, _missing_times(guess))


def _time_columns(guess: Guess) -> list[Column]:
    """Return the columns that look like instants: dates and clock times, or else numbers that are named as times."""
    names, kinds = guess.table.names, guess.kinds
    lengths = [guess.roles.get(role) for role in LENGTHS]
    candidates = [i for i in range(len(names)) if (i,) not in lengths]
    stamps = [i for i in candidates if kinds[i] == "time" or (_is_clock(guess, i) and _time_role(guess, i))]
    stamps = [i for i in stamps if not names[i].startswith("case:")]  # in XES, those are of the whole case
    stamps = stamps or [i for i, kind in enumerate(kinds) if kind == "date"]
    numbers = [i for i in candidates if _holds_numbers(guess, i)]
    numbers = [i for i in numbers if _time_role(guess, i) or bare(names[i]) in ("time", "t", "timestamp")]
    chosen = stamps if stamps and len(stamps) >= min(len(numbers), 2) else numbers
    return [_dated(guess, (i,)) for i in chosen]


def _holds_numbers(guess: Guess, position: int) -> bool:
    """Return whether a column's first values are all plain numbers."""
    return {shape(cell) for cell in guess.values[position][:50]} == {"number"}


def _is_clock(guess: Guess, position: int) -> bool:
    """Return whether a column's first values all begin like a time of day."""
    cells = guess.values[position][:20]
    return bool(cells) and all(re.match(r"\d\d?:\d\d", cell) for cell in cells)


def _dated(guess: Guess, column: Column) -> Column:
    """Return a column of times of day joined to the date column nearest in name, or else in place. Others stay."""
    dates = [position for position, kind in enumerate(guess.kinds) if kind == "date"]
    if len(column) == 2 or not dates or not _is_clock(guess, column[0]):
        return column
    names, (clock,) = guess.table.names, column

    def nearness(date: int) -> tuple[int, float]:
        shared_words = set(words(names[clock])) & set(words(names[date]))
        return len(shared_words), -abs(date - clock + 0.5)  # of two as near, the one on the left

    return max(dates, key=nearness), clock


def _time_role(guess: Guess, position: int) -> str | None:
    """Return the instant that a column's name speaks of, or None. The start of queueing is the arrival."""
    name = set(words(guess.table.names[position]))
    role = next((role for role, known in _TIME_WORDS.items() if name & set(known.split())), None)
    return "arrival" if role == "start" and guess.says_queue((position,)) else role


def _in_order(guess: Guess, columns: list[Column]) -> list[Column]:
    """Return columns of times in the order in which they usually come within a row, earliest first."""
    if len(columns) < 2:
        return columns
    times = _whole_rows(guess, columns)
    times_later = [(own > times).sum() for own in times]  # how often each column is later than another
    return [columns[position] for position in np.argsort(times_later, kind="stable")]


def _whole_rows(guess: Guess, columns: list[Column]) -> np.ndarray:
    """Return each column's times on the rows where all are given. Midnight exactly counts as not given."""
    times, filled = guess.moments(guess.batch, columns)
    return times[:, (filled & (times % DAY != 0)).all(axis=0)]


def _find_lifecycle(guess: Guess, free: list[int], times: list[Column]) -> None:
    """Look for a column that says which step of a visit each row is. The one time then has the role of the start."""
    roles = guess.roles
    if "lifecycle" not in roles and not {"start", "end"} <= roles.keys():
        # Beside several times, a column of such words may be only a status.
        likely = (i for i in free if len(guess.times) <= 1 or "lifecycle" in words(guess.table.names[i]))
        if steps := [i for i in likely if _has_steps({cell.lower() for cell in guess.values[i]})]:
            roles["lifecycle"] = (steps[0],)
    if "lifecycle" not in roles:
        return
    if (position := guess.named("instance", free)) is not None:
        roles["instance"] = (position,)
    stamp = min(times, key=lambda column: bare(guess.table.name(column)) not in _STAMPS, default=None)
    if not (time := roles.pop("end", None) or roles.get("start") or stamp):
        raise _lacking(guess, "no column holds the times of the events")
    roles["start"] = time


def _has_steps(values: set[str]) -> bool:
    """Return whether these values mark rows as starts and ends. A log that is sorted by them shows only starts."""
    if len(values) > _MOST_STEP_WORDS or not values & STEPS["start"]:
        return False
    return bool(values & STEPS["end"]) or len(values) == 1


def _find_instants(guess: Guess, times: list[Column]) -> None:
    """Give the roles of arrival, start, end and leaving to these free times, which are in order, earliest first."""
    roles = guess.roles
    named = {role: [column for column in times if _time_role(guess, column[-1]) == role] for role in INSTANTS}
    # Of several starts or ends the latest belong to the service, and an earlier start is the arrival.
    queue_entries = [column for column in named["arrival"] if guess.says_queue(column)]
    earlier_starts = [] if "start" in roles else named["start"][:-1]
    named["arrival"] = (queue_entries or named["arrival"] or earlier_starts)[:1]
    for role, columns in named.items():
        if columns:
            roles.setdefault(role, columns[-1])

    left = [column for column in named["end"] if guess.says_queue(column) and column != roles["end"]]
    left += [column for column in times if _LEFT_WORDS & set(words(guess.table.name(column)))]
    if left and "start" in roles and left[0] not in roles.values():
        roles.setdefault("left", left[0])

    # Times whose names say nothing fill the open roles, from the latest back.
    unnamed = [column for column in times if not _time_role(guess, column[-1]) and column not in roles.values()]
    open_roles = ["start"]
    if len(guess.times) > 1:
        open_roles = ["end", "start"] if any(named.values()) else ["end", "start", "arrival"]
    for role in open_roles:
        if role not in roles and unnamed:
            roles[role] = unnamed.pop()
    has_third = len(guess.times) == 3 and len(unnamed) == 1 and roles.keys() & INSTANTS == {"start", "end"}
    if has_third and roles["start"] in times:  # a start that the user named stands
        _place_third_time(guess, unnamed[0])


def _place_third_time(guess: Guess, third: Column) -> None:
    """Take the earlier of the start and a third time as the arrival, if the three are nearly always in order."""
    roles, start = guess.roles, guess.roles["start"]
    times = _whole_rows(guess, [third, start, roles["end"]])
    for order, pair in (([0, 1, 2], (third, start)), ([1, 0, 2], (start, third))):
        steps = np.diff(times[order], axis=0)
        nearly_always_in_order = times.size and (steps >= 0).all(axis=0).mean() >= 0.95
        if nearly_always_in_order and (steps[1] > 0).mean() > 0.5:  # and most services take time
            roles["arrival"], roles["start"] = pair
            first, second = map(guess.table.name, pair)
            message = f"From their order alone, {first} was taken as the arrival and {second} as the start of service."
            guess.doubt("columns-guessed", f"{message} If that is wrong, give `start`.")
            return


def _find_lengths(guess: Guess) -> None:
    """Give the roles of wait, duration and response time by name, where the instants leave them needed."""
    roles = guess.roles
    numbers = [i for i in guess.free() if guess.kinds[i] in ("duration", "number")]
    waits = [i for i in numbers if guess.is_wait(i)]
    if waits and not roles.keys() >= set(INSTANTS):
        roles.setdefault("wait", (waits[0],))
    numbers = [i for i in numbers if i not in waits]
    if not {"start", "end"} <= roles.keys() and "duration" not in roles:
        if (position := guess.named("duration", numbers)) is not None:
            roles["duration"] = (position,)
        if responses := [i for i in numbers if i != position and includes_waiting(guess.table, (i,))]:
            roles["response"] = (responses[0],)


def _reread_lengths(guess: Guess) -> None:
    """Take a duration that includes the wait as a response time, and a lone start before it as the arrival."""
    roles = guess.roles
    if "duration" in roles and "response" not in roles and not {"start", "end"} <= roles.keys():
        from_arrival = roles.keys() & {*INSTANTS, "wait"} == {"arrival"} and not guess.says_service("duration")
        if from_arrival or includes_waiting(guess.table, roles["duration"]):
            roles["response"] = roles.pop("duration")
    if "response" in roles and "start" in roles and not roles.keys() & {"arrival", "end"}:
        roles["arrival"] = roles.pop("start")


def _missing_times(guess: Guess) -> str:
    """Return the words that say which times a log lacks."""
    roles = guess.roles
    if "arrival" not in roles:
        return "it needs a start and an end for each visit, to tell service from waiting"
    found = [f"{guess.table.label(roles[role])} as the {role}" for role in (*INSTANTS, *LENGTHS) if role in roles]
    missing = " or the ".join(role for role in ("start", "end") if role not in roles)
    return f"with {' and '.join(found)}, no column is left for the {missing} of service"


def _lacking(guess: Guess, cause: str) -> InputError:
    """Return the error for a log that lacks times, with every way in which it might be read instead."""
    table = guess.table
    names = listing((table.name((position,)) for position in range(len(table.names))), 25)
    return InputError(
        f"{table.place}: this was read as an event log, but {cause}. Name them with `start` and `end` (or `duration`); "
        f"the columns are {names}. For a single column of times, use qnet fit. If the rows are totals, name `counts` "
        "and `duration` for an interval report, `rates` and `busy` for counters, or `users` and `throughput` for a "
        "load test."
    )
