"""Which column of an event log plays which role, from their names and first rows."""

from collections.abc import Mapping

import numpy as np

from fitting.errors import InputError, listing
from fitting.reading.cells import shape
from fitting.reading.choosing import column_kinds
from fitting.reading.columns import convert, time_converter
from fitting.reading.dates import DAY
from fitting.reading.durations import header_unit, words
from fitting.reading.table import Column, Table
from fitting.samples import TraceOptions

# Whole names, best first, once "id", "name" and the like are dropped from their ends.
_NAMES = {
    "case": "case, case concept, trace, process instance, request, job, order, work order, ticket, patient, "
    "incident, transaction, correlation, lot, fall, vorgang",
    "station": "station, activity, concept, stage, step, task, service, operation, process step, queue, node, "
    "component, department, handling, event, action, aktivität",
    "resource": "resource, org resource, worker, agent, server, employee, operator, machine, staff, performer, "
    "assignee, thread, ressource",
    "duration": "service time, service duration, processing time, duration, handle time, service, took, dauer",
}
_TIME_WORDS = {
    "arrival": "arrival arrived arrive arrives enqueued enqueue queued created submitted submit received entry "
    "entered ready requested enabled joined ankunft",
    "start": "start started starts begin began begun answered dequeued dequeue beginn",
    "end": "end ended ends finish finished complete completed completion exit departure departed depart stop "
    "stopped done closed resolved ende",
}
_SUFFIXES = {"id", "name", "no", "nr", "number", "key", "uuid"}
STEPS = {
    "arrival": {"schedule", "scheduled", "arrive", "arrival", "enqueue", "enqueued", "queued"},
    "start": {"start", "started", "begin", "resume"},
    "end": {"complete", "completed", "end", "ended", "finish", "finished", "done", "suspend", "ate_abort"},
}
_SAMPLE_ROWS = 2000


class Guess:
    """Fills in the roles that the user left open."""

    def __init__(self, table: Table, options: TraceOptions, given: Mapping[str, str | int | None]) -> None:
        self.table, self.options, self.kinds = table, options, column_kinds(table)
        batch = next(table.batches(range(len(table.names))))
        self.batch = batch.select(np.arange(len(batch.rows)) < _SAMPLE_ROWS)
        self.values = [[cell for cell in self.batch.cells[i].to_pylist() if cell] for i in range(len(table.names))]
        self.roles: dict[str, Column] = {role: table.find(name) for role, name in given.items() if name is not None}
        self.times = self._time_columns()
        for role in ("arrival", "start", "end"):
            if role in self.roles:
                self.roles[role] = self._dated(self.roles[role])
        self._find_times()
        self._find_labels()

    def _free(self) -> list[int]:
        used = {column[-1] for column in self.roles.values()}
        return [position for position in range(len(self.table.names)) if position not in used]

    def _named(self, role: str, positions: list[int]) -> int | None:
        bare = {_bare(self.table.names[position]): position for position in reversed(positions)}
        return next((bare[name] for name in _NAMES[role].split(", ") if name in bare), None)

    def _time_columns(self) -> list[Column]:
        """Dates and clock times if there are any; else numbers."""
        dated = [i for i, kind in enumerate(self.kinds) if kind == "time" or (self._is_clock(i) and self._time_role(i))]
        dated = dated or [i for i, kind in enumerate(self.kinds) if kind == "date"]
        numeric = [i for i, cells in enumerate(self.values) if cells and all(shape(c) == "number" for c in cells[:50])]
        named = [i for i in numeric if self._time_role(i) or _bare(self.table.names[i]) in ("time", "t", "timestamp")]
        return [
            self._dated((position,)) for position in (dated if len(dated) >= min(len(named), 2) and dated else named)
        ]

    def _is_clock(self, position: int) -> bool:
        cells = self.values[position][:20]
        return bool(cells) and all(cell.partition(":")[0].isdecimal() and ":" in cell[:3] for cell in cells)

    def _dated(self, column: Column) -> Column:
        """A time of day, with the date column that is nearest in name, or else in place."""
        dates = [position for position, kind in enumerate(self.kinds) if kind == "date"]
        if len(column) == 2 or not dates or not self._is_clock(column[0]):
            return column
        own = set(words(self.table.names[column[0]]))
        return max(
            dates, key=lambda i: (len(own & set(words(self.table.names[i]))), -abs(i - column[0] + 0.5))
        ), column[0]

    def _time_role(self, position: int) -> str | None:
        name = set(words(self.table.names[position]))
        return next((role for role, known in _TIME_WORDS.items() if name & set(known.split())), None)

    def _find_times(self) -> None:
        roles, free = self.roles, self._free()
        times = self._in_order([column for column in self.times if column[-1] in free])
        if "lifecycle" not in roles and len(self.times) <= 1 and not {"start", "end"} <= roles.keys():
            steps = (i for i in free if _has_steps({cell.lower() for cell in self.values[i]}))
            if (position := next(steps, None)) is not None:
                roles["lifecycle"] = (position,)
        if "lifecycle" in roles:
            if time := roles.pop("end", None) or roles.get("start") or next(iter(times), None):
                roles["start"] = time
                return
            raise self._lacking("no column holds the times of the events")
        by_role = {role: [column for column in times if self._time_role(column[-1]) == role] for role in _TIME_WORDS}
        # Of several starts or ends the latest belong to the service, and an earlier start is the arrival.
        by_role["arrival"] = (by_role["arrival"] or by_role["start"][: -1 if "start" not in roles else 0])[:1]
        for role, columns in by_role.items():
            if columns:
                roles.setdefault(role, columns[-1])
        unnamed = [column for column in times if not self._time_role(column[-1])]
        for role in ("end", "start", "arrival") if len(self.times) > 1 else ("start",):
            if role not in roles and unnamed and (role != "arrival" or not any(by_role.values())):
                roles[role] = unnamed.pop()
        numbers = [i for i in self._free() if self.kinds[i] in ("duration", "number")]
        if not {"start", "end"} <= roles.keys() and (position := self._named("duration", numbers)) is not None:
            roles.setdefault("duration", (position,))
        if len(roles.keys() & {"start", "end", "duration"}) < 2:
            raise self._lacking("it needs a start and an end for each visit, to tell service from waiting")

    def _in_order(self, columns: list[Column]) -> list[Column]:
        """Earliest first, on the rows where all are given. Midnight exactly often stands for never."""
        if len(columns) < 2:
            return columns
        converter = time_converter(self.table, columns, self.options)
        times, filled = map(
            np.array, zip(*(convert(self.table, self.batch, c, converter) for c in columns), strict=True)
        )
        whole = (filled & (times % DAY != 0)).all(axis=0)
        later = [(row[whole] > times[:, whole]).sum() for row in times]
        return [columns[position] for position in np.argsort(later, kind="stable")]

    def _find_labels(self) -> None:
        times = {position for column in self.times for position in column}
        for role in ("case", "station", "resource"):
            labels = [i for i in self._free() if i not in times and self.values[i]]
            if role == "station":
                labels = [i for i in labels if self.kinds[i] != "duration" or shape(self.values[i][0]) == "text"]
            if role not in self.roles and (position := self._named(role, labels)) is not None:
                self.roles[role] = (position,)
        counts = {i: len(set(self.values[i])) for i in self._free() if i not in times and self.values[i]}
        if "case" not in self.roles and self.roles.keys() & {"station", "lifecycle"}:
            ids = [
                i for i in counts if _SUFFIXES & set(words(self.table.names[i])) or shape(self.values[i][0]) == "text"
            ]
            if ids := [i for i in ids if counts[i] < len(self.values[i]) and counts[i] > len(self.values[i]) / 50]:
                self.roles["case"] = (max(ids, key=counts.__getitem__),)
        if "station" not in self.roles and "case" in self.roles and self._repeats(self.roles["case"][0]):
            texts = [i for i in self._free() if 1 < counts.get(i, 0) <= 200 and shape(self.values[i][0]) == "text"]
            if texts := [i for i in texts if self._varies_within_cases(i)]:
                self.roles["station"] = (texts[0],)

    def _repeats(self, position: int) -> bool:
        return len(set(self.values[position])) < len(self.values[position])

    def _varies_within_cases(self, position: int) -> bool:
        cases = self.batch.text(self.roles["case"]).to_pylist()
        return len(set(zip(cases, self.batch.cells[position].to_pylist(), strict=True))) > 1.2 * len(set(cases))

    def _lacking(self, cause: str) -> InputError:
        names = listing((self.table.name((position,)) for position in range(len(self.table.names))), 25)
        return InputError(
            f"{self.table.place}: this was read as an event log, but {cause}. Name them with --start and --end (or "
            f"--duration); the columns are {names}. For a single column of times, use qnet fit."
        )


def _bare(name: str) -> str:
    parts = words(name) or [""]
    if header_unit(name) and len(parts) > 1:
        parts.pop()
    while len(parts) > 1 and parts[-1] in _SUFFIXES:
        parts.pop()
    return " ".join(parts).removesuffix("id") if parts[-1] != "id" else ""


def _has_steps(values: set[str]) -> bool:
    """Whether a column marks rows as the start or the end of a visit. A log sorted by it shows only starts at first."""
    return len(values) <= 15 and bool(values & STEPS["start"]) and (bool(values & STEPS["end"]) or len(values) == 1)
