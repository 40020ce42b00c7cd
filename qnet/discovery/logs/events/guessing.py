"""The sample of an event log from which `time_roles.py` and `label_roles.py` guess each column's role."""

import re
from collections.abc import Mapping

import numpy as np

from qnet.common.errors import Notice
from qnet.discovery.logs.events.lengths import LENGTHS, is_sufficient
from qnet.fitting.reading.cells.durations import header_unit, words
from qnet.fitting.reading.columns.conversion import convert, time_converter
from qnet.fitting.reading.columns.default_column import column_kinds
from qnet.fitting.reading.formats.xes import TRACE
from qnet.fitting.reading.table import Batch, Column, Table
from qnet.fitting.samples import Mask, TraceOptions

# Whole names, best first, once "id", "name" and the like are dropped from their ends.
_NAMES = {
    "case": "case, case concept, trace, process instance, request, job, order, work order, ticket, patient, "
    "incident, transaction, correlation, lot, fall, vorgang",
    "station": "station, activity, concept, stage, step, task, service, operation, process step, queue, node, "
    "component, department, handling, event, action, act, aktivität",
    "resource": "resource, org resource, worker, agent, server, employee, operator, machine, staff, performer, "
    "assignee, thread, runner, ressource",
    "duration": "service time, service duration, processing time, duration, handle time, service, took, dauer, "
    "talk time, talk, run time, runtime, execution time, call duration, elapsed",
    "instance": "concept instance, activity instance",
}
SUFFIXES = {"id", "name", "no", "nr", "number", "key", "uuid"}
_WAIT = re.compile(
    r"\b(?:wait|waits|waited|waiting|wartezeit|(?:queue|queued|queuing|queueing|q) (?:time|duration|delay))\b"
)
_SERVICE_WORDS = {"service", "processing", "handle", "talk", "run", "runtime", "execution", "answer", "answered"}
_QUEUE_WORDS = {"q", "queue", "queued", "enqueue", "enqueued"}
_SAMPLE_ROWS = 2000


class Guess:
    """The `roles` of a log's columns so far, and the names and first rows that they are guessed from.

    `doubts` has a warning for whatever was guessed on slight grounds, or not used.
    """

    def __init__(self, table: Table, options: TraceOptions, given: Mapping[str, str | int | None]) -> None:
        self.table = table
        self.options = options
        self.kinds = column_kinds(table)
        self.doubts: list[Notice] = []
        self.first_batch = next(table.batches(range(len(table.names))))
        self.batch = self.first_batch.select(np.arange(len(self.first_batch.rows)) < _SAMPLE_ROWS)
        # By column, the cells of that sample that are not blank.
        self.values = [list(filter(None, self.batch.cells[i].to_pylist())) for i in range(len(table.names))]
        self.roles: dict[str, Column] = {role: table.find(name) for role, name in given.items() if name is not None}
        self.given = set(self.roles)
        self.declared = self._follow_tool()  # whether a known tool wrote the log, and so declares its roles
        self.times: list[Column] = []  # all that look like times, whether or not they get a role

    def doubt(self, code: str, message: str) -> None:
        """Add a warning about a guess."""
        self.doubts.append(Notice(code, message))

    def _follow_tool(self) -> bool:
        """Take the roles that the log's tool declares, and return whether it has a known tool.

        What the user gave comes first, and declared lengths are not used if the user's own times are enough.
        """
        table, roles = self.table, self.roles
        if table.format == "XES" and TRACE in table.names:
            roles.setdefault("case", table.find(TRACE))
        if not table.tool:
            return False
        has_own_times = is_sufficient(roles)
        for role, name in table.tool.columns(table).items():
            column = table.find(name)
            if column not in roles.values() and not (has_own_times and role in LENGTHS):
                roles.setdefault(role, column)
        if {"start", "end"} <= roles.keys() and "duration" not in self.given:
            roles.pop("duration", None)
        if table.tool.jobs_take_several_servers:
            message = (
                "A job here may hold many processors, but the model gives each one server. Read servers as job slots."
            )
            self.doubt("job-slots", message)
        return True

    def says_service(self, role: str) -> bool:
        """Return whether the name of this role's column ties it to the service itself."""
        return not _SERVICE_WORDS.isdisjoint(words(self.table.name(self.roles[role])))

    def moments(self, batch: Batch, columns: list[Column]) -> tuple[np.ndarray, Mask]:
        """Return a batch's times with a row for each of these columns, and which of them are not blank."""
        converter = time_converter(self.table, columns, self.options)
        times, filled = zip(*(convert(self.table, batch, column, converter) for column in columns), strict=True)
        return np.array(times), np.array(filled)

    def free(self) -> list[int]:
        """Return the positions of the columns that have no role yet."""
        used = {column[-1] for column in self.roles.values()}
        return [position for position in range(len(self.table.names)) if position not in used]

    def named(self, role: str, positions: list[int]) -> int | None:
        """Return the column among these whose name suits the role best, or None if no name does."""
        found = {bare(self.table.names[position]): position for position in reversed(positions)}
        return next((found[name] for name in _NAMES[role].split(", ") if name in found), None)

    def is_wait(self, position: int) -> bool:
        """Return whether a column's name says that it holds the length of a wait."""
        name = self.table.names[position]
        is_time_in_queue = bare(name) == "queue" and bool(header_unit(name))
        return is_time_in_queue or _WAIT.search(" ".join(words(name))) is not None

    def says_queue(self, column: Column) -> bool:
        """Return whether a column's name ties its time to the queue itself, and not to a voice menu before it."""
        return not _QUEUE_WORDS.isdisjoint(words(self.table.names[column[-1]]))


def bare(name: str) -> str:
    """Return a column's name in plain words, without a unit or an ending such as id."""
    parts = words(name) or [""]
    if header_unit(name) and len(parts) > 1:
        parts.pop()
    while len(parts) > 1 and parts[-1] in SUFFIXES:
        parts.pop()
    return " ".join(parts).removesuffix("id") if parts[-1] != "id" else ""
