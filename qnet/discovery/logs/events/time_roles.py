"""Which columns of an event log hold the instants and lengths of a visit."""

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
    """Dates and clock times if there are any; else numbers."""
    names, kinds, lengths = guess.table.names, guess.kinds, [guess.roles.get(role) for role in LENGTHS]
    others = [i for i in range(len(names)) if (i,) not in lengths]
    dated = [i for i in others if kinds[i] == "time" or (_is_clock(guess, i) and _time_role(guess, i))]
    dated = [i for i in dated if not names[i].startswith("case:")]
    dated = dated or [i for i, kind in enumerate(kinds) if kind == "date"]
    numeric = [i for i in others if {shape(cell) for cell in guess.values[i][:50]} == {"number"}]
    named = [i for i in numeric if _time_role(guess, i) or bare(names[i]) in ("time", "t", "timestamp")]
    return [_dated(guess, (i,)) for i in (dated if dated and len(dated) >= min(len(named), 2) else named)]


def _is_clock(guess: Guess, position: int) -> bool:
    cells = guess.values[position][:20]
    return bool(cells) and all(re.match(r"\d\d?:\d\d", cell) for cell in cells)


def _dated(guess: Guess, column: Column) -> Column:
    """A time of day, with the date column that is nearest in name, or else in place."""
    names, dates = guess.table.names, [position for position, kind in enumerate(guess.kinds) if kind == "date"]
    if len(column) == 2 or not dates or not _is_clock(guess, column[0]):
        return column
    own = set(words(names[column[0]]))
    return max(dates, key=lambda i: (len(own & set(words(names[i]))), -abs(i - column[0] + 0.5))), column[0]


def _time_role(guess: Guess, position: int) -> str | None:
    name = set(words(guess.table.names[position]))
    role = next((role for role, known in _TIME_WORDS.items() if name & set(known.split())), None)
    return "arrival" if role == "start" and guess.says_queue((position,)) else role


def _in_order(guess: Guess, columns: list[Column]) -> list[Column]:
    """Earliest first."""
    if len(columns) < 2:
        return columns
    times = _whole_rows(guess, columns)
    return [columns[position] for position in np.argsort([(row > times).sum() for row in times], kind="stable")]


def _whole_rows(guess: Guess, columns: list[Column]) -> np.ndarray:
    """Each column's times, on the rows where all are given. Midnight exactly often stands for never."""
    times, filled = guess.moments(guess.batch, columns)
    return times[:, (filled & (times % DAY != 0)).all(axis=0)]


def _find_lifecycle(guess: Guess, free: list[int], times: list[Column]) -> None:
    """In a log with a row for each step of a visit, the one time has the role of the start."""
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
    """Whether a column marks rows as the start or the end of a visit. A log sorted by it shows only starts at first."""
    return len(values) <= 15 and bool(values & STEPS["start"]) and (bool(values & STEPS["end"]) or len(values) == 1)


def _find_instants(guess: Guess, times: list[Column]) -> None:
    roles = guess.roles
    by_role = {role: [column for column in times if _time_role(guess, column[-1]) == role] for role in INSTANTS}
    # Of several starts or ends the latest belong to the service, and an earlier start is the arrival.
    queued = list(filter(guess.says_queue, by_role["arrival"]))
    by_role["arrival"] = (queued or by_role["arrival"] or by_role["start"][: -1 if "start" not in roles else 0])[:1]
    for role, columns in by_role.items():
        if columns:
            roles.setdefault(role, columns[-1])
    left = [column for column in by_role["end"] if guess.says_queue(column) and column != roles["end"]]
    left += [column for column in times if _LEFT_WORDS & set(words(guess.table.name(column)))]
    if left and "start" in roles and left[0] not in roles.values():
        roles.setdefault("left", left[0])
    unnamed = [column for column in times if not _time_role(guess, column[-1]) and column not in roles.values()]
    for role in ("end", "start", "arrival") if len(guess.times) > 1 else ("start",):
        if role not in roles and unnamed and (role != "arrival" or not any(by_role.values())):
            roles[role] = unnamed.pop()
    has_third = len(guess.times) == 3 and len(unnamed) == 1 and roles.keys() & INSTANTS == {"start", "end"}
    if has_third and roles["start"] in times:  # a start that the user named stands
        _place_third_time(guess, unnamed[0])


def _place_third_time(guess: Guess, third: Column) -> None:
    """Of three times that are in order on nearly every row, the first is the arrival, whatever its name."""
    roles, start = guess.roles, guess.roles["start"]
    times = _whole_rows(guess, [third, start, roles["end"]])
    for order, pair in (([0, 1, 2], (third, start)), ([1, 0, 2], (start, third))):
        steps = np.diff(times[order], axis=0)
        if times.size and (steps >= 0).all(axis=0).mean() >= 0.95 and (steps[1] > 0).mean() > 0.5:
            roles["arrival"], roles["start"] = pair
            first, second = map(guess.table.name, pair)
            message = f"From their order alone, {first} was taken as the arrival and {second} as the start of service."
            guess.doubt("columns-guessed", f"{message} If that is wrong, give `start`.")
            return


def _find_lengths(guess: Guess) -> None:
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
    """A length that includes the wait is a response time, and what stands before it is the arrival."""
    roles = guess.roles
    if "duration" in roles and "response" not in roles and not {"start", "end"} <= roles.keys():
        from_arrival = roles.keys() & {*INSTANTS, "wait"} == {"arrival"} and not guess.says_service("duration")
        if from_arrival or includes_waiting(guess.table, roles["duration"]):
            roles["response"] = roles.pop("duration")
    if "response" in roles and "start" in roles and not roles.keys() & {"arrival", "end"}:
        roles["arrival"] = roles.pop("start")


def _missing_times(guess: Guess) -> str:
    roles = guess.roles
    if "arrival" not in roles:
        return "it needs a start and an end for each visit, to tell service from waiting"
    found = [f"{guess.table.label(roles[role])} as the {role}" for role in (*INSTANTS, *LENGTHS) if role in roles]
    missing = " or the ".join(role for role in ("start", "end") if role not in roles)
    return f"with {' and '.join(found)}, no column is left for the {missing} of service"


def _lacking(guess: Guess, cause: str) -> InputError:
    table = guess.table
    names = listing((table.name((position,)) for position in range(len(table.names))), 25)
    return InputError(
        f"{table.place}: this was read as an event log, but {cause}. Name them with `start` and `end` (or `duration`); "
        f"the columns are {names}. For a single column of times, use qnet fit. If the rows are totals, name `counts` "
        "and `duration` for an interval report, `rates` and `busy` for counters, or `users` and `throughput` for a "
        "load test."
    )
