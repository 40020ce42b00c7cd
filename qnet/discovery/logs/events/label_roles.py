"""Guessing which columns of an event log hold the case, the station and the resource."""

import numpy as np

from qnet.discovery.logs.column_batches import encoded
from qnet.discovery.logs.events.case_evidence import best_pairing
from qnet.discovery.logs.events.guessing import SUFFIXES, Guess, bare
from qnet.discovery.logs.events.lengths import INSTANTS
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.cells.text import shape

_PLAINLY_STATIONS = {"station", "activity", "concept"}
_MOST_STEPS = 200  # different values in a column that is taken for the stations by its contents
_MOST_ROWS_A_CASE = 50  # on average, in a column that is taken for the cases by its contents
_MOST_KINDS = 20  # different values in a column that might hold classes
_PAIRING_ROWS = 50_000  # in a shuffled log, it takes many rows to see a case twice


def find_labels(guess: Guess) -> None:
    """Fill in the roles of case, station and resource: by the columns' names, and else by their contents.

    A known tool's log has no such columns but those that it declares, unless a station was plainly added to it.
    """
    roles = guess.roles
    if guess.declared and _PLAINLY_STATIONS.isdisjoint(map(bare, guess.table.names)):
        return
    for role in ("case", "station", "resource"):
        labels = _likely_stations(guess) if role == "station" else _free_labels(guess)
        if role not in roles and (position := guess.named(role, labels)) is not None:
            roles[role] = (position,)
    if "case" not in roles and roles.keys() & {"station", "lifecycle"}:
        _find_case_by_contents(guess)
    if "station" not in roles:
        _find_station_by_contents(guess)


def _find_case_by_contents(guess: Guess) -> None:
    """Take as the case the finest column of text or ids whose values repeat, but not too often."""
    candidates = []
    for position in _free_labels(guess):
        rows = len(guess.values[position])
        may_be_an_id = SUFFIXES & set(words(guess.table.names[position])) or _is_text(guess, position)
        if may_be_an_id and rows / _MOST_ROWS_A_CASE < _distinct(guess, position) < rows:
            candidates.append(position)
    if candidates:
        guess.roles["case"] = (max(candidates, key=lambda position: _distinct(guess, position)),)


def _find_station_by_contents(guess: Guess) -> None:
    """Take as the station the first column of text that varies within a case, or else look for a pair of both."""
    texts = [i for i in _free_labels(guess) if _is_text(guess, i) and not _is_id(guess, i)]
    if "case" in guess.roles:
        for position in texts:
            if 1 < _distinct(guess, position) <= _MOST_STEPS and _varies_within_cases(guess, position):
                guess.roles["station"] = (position,)
                return
    if texts:
        _pair_by_contents(guess, texts)


def unused_labels(guess: Guess) -> list[int]:
    """Return the columns with no role that have a few values and are no times, and so might hold classes."""
    few = (i for i in guess.free() if 1 < _distinct(guess, i) <= _MOST_KINDS)
    return [i for i in few if not guess.is_wait(i) and guess.kinds[i] not in ("time", "date", "duration")]


def _distinct(guess: Guess, position: int) -> int:
    """Return how many different values a column has in the sampled rows."""
    return len(set(guess.values[position]))


def _free_labels(guess: Guess) -> list[int]:
    """Return the columns with no role that are neither times nor empty."""
    times = {position for column in guess.times for position in column}
    return [i for i in guess.free() if i not in times and guess.values[i]]


def _likely_stations(guess: Guess) -> list[int]:
    """Return the columns among which to look for the station by name. Durations and ids are not among them."""
    labels = [i for i in _free_labels(guess) if guess.kinds[i] != "duration" or _is_text(guess, i)]
    labels = [i for i in labels if not _is_id(guess, i)]
    # Beside a queue, task_id is the job's id even in a log too short to show it.
    plain = [i for i in labels if not _is_id_name(guess.table.names[i])]
    return plain if guess.named("station", plain) is not None else labels


def _is_text(guess: Guess, position: int) -> bool:
    """Return whether a column's first value is text, and not a number or a time."""
    return shape(guess.values[position][0]) == "text"


def _is_id_name(name: str) -> bool:
    """Return whether a column's name ends in id, and is not plainly that of the stations."""
    return bare(name) not in _PLAINLY_STATIONS and name.lower().rstrip("_ ").endswith("id")


def _is_id(guess: Guess, position: int) -> bool:
    """Return whether a column has too many values to be guessed as the stations. One named as an id may have fewer."""
    name, rows = guess.table.names[position], len(guess.values[position])
    most = max(10, rows / 10) if _is_id_name(name) else max(100, rows / 4)
    return _distinct(guess, position) > most and bare(name) not in _PLAINLY_STATIONS


def _varies_within_cases(guess: Guess, position: int) -> bool:
    """Return whether cases have several rows, and on average over 1.2 different values in this column."""
    case_column = guess.roles["case"]
    cases_repeat = _distinct(guess, case_column[0]) < len(guess.values[case_column[0]])
    cases = guess.batch.text(case_column).to_pylist()
    pairs = set(zip(cases, guess.batch.cells[position].to_pylist(), strict=True))
    return cases_repeat and len(pairs) > 1.2 * len(set(cases))


def _has_decimals(guess: Guess, position: int) -> bool:
    """Return whether a column's first values include a number with a decimal point, which no id has."""
    return any("." in cell and shape(cell) == "number" for cell in guess.values[position][:20])


def _pair_by_contents(guess: Guess, texts: list[int]) -> None:
    """Look for an id whose rows pass through a few named steps, before the log is taken for a single queue."""
    roles = guess.roles
    batch = guess.first_batch.select(np.arange(len(guess.first_batch.rows)) < _PAIRING_ROWS)
    ids = [roles["case"][0]] if "case" in roles else _free_labels(guess)
    ids = [i for i in ids if not _has_decimals(guess, i)]
    time_column = next(roles[role] for role in INSTANTS if role in roles)
    (times,), _ = guess.moments(batch, [time_column])
    order = np.argsort(times)
    codes = {i: encoded([batch.text((i,))])[0][order] for i in {*ids, *texts}}
    if not (pair := best_pairing({i: codes[i] for i in ids}, {i: codes[i] for i in texts})):
        return
    case, station = guess.table.name((pair.case,)), guess.table.name((pair.station,))
    if pair.is_route:
        roles |= {"case": (pair.case,), "station": (pair.station,)}
        message = f"From their contents, {case} was taken as the case and {station} as the station."
        guess.doubt("columns-guessed", f"{message} If that is wrong, give `case` and `station`.")
    else:
        guess.doubt(
            "single-queue",
            f"The log was read as a single queue, though {case} repeats and {station} varies within it. If jobs pass "
            "through several stations, name the columns with `case` and `station`.",
        )
