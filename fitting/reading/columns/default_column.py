"""Choose the column to read when the user names none."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

from qnet.common.errors import InputError, listing
from qnet.fitting.reading.cells.durations import header_unit, words
from qnet.fitting.reading.cells.text import shape
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import TraceOptions

_NOT_TIMES = {"id", "no", "nr", "num", "number", "index", "idx", "row", "seq", "case", "unnamed"}
_NOT_TIMES |= {"status", "code", "count", "bytes", "size", "port", "priority", "tokens", "threads", "qty"}
_DURATIONS = {"duration", "elapsed", "took", "latency", "service", "wait", "gap", "gaps", "interarrival", "dauer"}
_MOMENTS = {"timestamp", "timestamps", "ts", "date", "epoch"}
_EPOCH_LENGTHS = (10, 13, 16, 19)


def column_kinds(table: Table) -> list[str]:
    """Guess what each column holds from its name and first cells: "duration", "number", "date", "time" or "other"."""
    if not (heads := table.heads()):
        raise InputError(f"{table.place}: there are no rows below the header. Give a trace with one sample a row.")
    return [_kind(name, heads[position,], len(heads) == 1) for position, name in enumerate(table.names)]


def choose_column(table: Table, options: TraceOptions) -> TraceOptions:
    """Return the options with the one plausible column filled in. Raises InputError if there are several, or none."""
    kinds = dict(enumerate(column_kinds(table), 1))
    durations = [number for number, kind in kinds.items() if kind in ("duration", "number")]
    times = [number for number, kind in kinds.items() if kind in ("date", "time")]
    if len(durations) == 1 and (not times or kinds[durations[0]] == "duration"):
        return replace(options, column=durations[0])
    if len(times) == 1 and not durations:
        return replace(options, timestamps=times[0])
    if len(kinds) == 1:
        return replace(options, column=1)

    def named(numbers: list[int]) -> str:
        return listing(table.name((number - 1,)) for number in numbers)

    choices = [f"For durations, give `column` one of: {named(durations or list(kinds))}."]
    if times:
        choices.append(f"For gaps, give `timestamps` one of: {named(times)}.")
    if len(times) > 1:
        choices.append("For the time between two columns, give `start` and `end`.")
    cause = "more than one column could hold the samples" if durations or times else "no column looks like times"
    raise InputError(f"{table.place}: {cause}. {' '.join(choices)}")


def _kind(name: str, cells: list[str], alone: bool) -> str:
    """Guess what one column holds. `alone` says that the table has no other."""
    shapes = Counter(kind for kind in map(shape, cells) if kind != "blank")
    if 2 * shapes["text"] > shapes.total() or not shapes:
        return "other"
    del shapes["text"]
    usual, name_words = shapes.most_common(1)[0][0], words(name)
    if usual != "number":
        return usual
    wholes = [cell.partition(".")[0] for cell in cells if cell]
    is_epoch = all(len(whole) in _EPOCH_LENGTHS and whole.startswith("1") for whole in wholes)
    if name_words[-1:] and name_words[-1] in _NOT_TIMES:
        return "other"
    if _MOMENTS.intersection(name_words) or (is_epoch and not _DURATIONS.intersection(name_words)):
        return "date" if "date" in name_words else "time"
    if header_unit(name) or _DURATIONS.intersection(name_words):
        return "duration"
    return "other" if not alone and _is_counter(cells) else "number"


def _is_counter(cells: list[str]) -> bool:
    """Return whether the cells are consecutive whole numbers in some order, as row numbers are."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    return all(later - earlier == 1 for earlier, later in pairwise(sorted(map(int, cells))))
