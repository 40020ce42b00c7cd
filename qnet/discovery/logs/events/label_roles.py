"""Which columns of an event log hold the case, the station and the resource."""

import numpy as np

from qnet.discovery.logs.column_batches import encoded
from qnet.discovery.logs.events.case_evidence import best_pairing
from qnet.discovery.logs.events.guessing import SUFFIXES, Guess, bare
from qnet.discovery.logs.events.lengths import INSTANTS
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.cells.text import shape

_PLAINLY_STATIONS = {"station", "activity", "concept"}
_PAIRING_ROWS = 50_000  # in a shuffled log, it takes many rows to see a case twice


def find_labels(guess: Guess) -> None:
    """By their names, and else by their contents. A tool's own log has no others, unless a station was added to it."""
    roles, names, values = guess.roles, guess.table.names, guess.values
    if guess.declared and _PLAINLY_STATIONS.isdisjoint(map(bare, names)):
        return
    for role in ("case", "station", "resource"):
        labels = _likely_stations(guess) if role == "station" else _free_labels(guess)
        if role not in roles and (position := guess.named(role, labels)) is not None:
            roles[role] = (position,)
    counts = {i: len(set(values[i])) for i in _free_labels(guess)}
    if "case" not in roles and roles.keys() & {"station", "lifecycle"}:
        ids = [i for i in counts if SUFFIXES & set(words(names[i])) or _is_text(guess, i)]
        if ids := [i for i in ids if len(values[i]) / 50 < counts[i] < len(values[i])]:
            roles["case"] = (max(ids, key=counts.__getitem__),)
    if "station" in roles:
        return
    texts = [i for i in _free_labels(guess) if _is_text(guess, i) and not _is_id(guess, i)]
    if steps := [i for i in texts if "case" in roles and 1 < counts[i] <= 200 and _varies_within_cases(guess, i)]:
        roles["station"] = (steps[0],)
    elif texts:
        _pair_by_contents(guess, texts)


def unused_labels(guess: Guess) -> list[int]:
    """The columns with no role that have a few values."""
    few = (i for i in guess.free() if 1 < len(set(guess.values[i])) <= 20)
    return [i for i in few if not guess.is_wait(i) and guess.kinds[i] not in ("time", "date", "duration")]


def _free_labels(guess: Guess) -> list[int]:
    times = {position for column in guess.times for position in column}
    return [i for i in guess.free() if i not in times and guess.values[i]]


def _likely_stations(guess: Guess) -> list[int]:
    labels = [i for i in _free_labels(guess) if guess.kinds[i] != "duration" or _is_text(guess, i)]
    labels = [i for i in labels if not _is_id(guess, i)]
    # Beside a queue, task_id is the job's id even in a log too short to show it.
    plain = [i for i in labels if not _is_id_name(guess.table.names[i])]
    return plain if guess.named("station", plain) is not None else labels


def _is_text(guess: Guess, position: int) -> bool:
    return shape(guess.values[position][0]) == "text"


def _is_id_name(name: str) -> bool:
    return bare(name) not in _PLAINLY_STATIONS and name.lower().rstrip("_ ").endswith("id")


def _is_id(guess: Guess, position: int) -> bool:
    """Whether the column has too many values to be guessed as the stations."""
    name, cells = guess.table.names[position], guess.values[position]
    most = max(10, len(cells) / 10) if _is_id_name(name) else max(100, len(cells) / 4)
    return len(set(cells)) > most and bare(name) not in _PLAINLY_STATIONS


def _varies_within_cases(guess: Guess, position: int) -> bool:
    filled, cases = guess.values[guess.roles["case"][0]], guess.batch.text(guess.roles["case"]).to_pylist()
    pairs = set(zip(cases, guess.batch.cells[position].to_pylist(), strict=True))
    return len(set(filled)) < len(filled) and len(pairs) > 1.2 * len(set(cases))


def _pair_by_contents(guess: Guess, texts: list[int]) -> None:
    """Before settling for a single queue, look for an id whose rows pass through a few named steps."""
    roles, batch = guess.roles, guess.first_batch.select(np.arange(len(guess.first_batch.rows)) < _PAIRING_ROWS)
    ids = [roles["case"][0]] if "case" in roles else _free_labels(guess)
    ids = [i for i in ids if not any("." in cell and shape(cell) == "number" for cell in guess.values[i][:20])]
    time = next(roles[role] for role in INSTANTS if role in roles)
    order = np.argsort(guess.moments(batch, [time])[0][0])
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
