"""Finding and reading the columns of spans, by the names that tracers give them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnet.common.errors import InputError, listing
from qnet.common.units import SECONDS
from qnet.discovery.logs.column_batches import ColumnBatches, encoded
from qnet.discovery.logs.spans.calls import CLIENT, DETACHED, PRODUCER, SERVER
from qnet.discovery.logs.visits import Codes, Times, Visits
from qnet.fitting.reading.cells.arrow_arrays import contains, joined, lengths, matches, replace_where
from qnet.fitting.reading.cells.durations import header_unit, words
from qnet.fitting.reading.columns.conversion import convert, duration_converter
from qnet.fitting.reading.formats.span_attributes import ATTRIBUTES, OF_LOCATION, OF_PEER, attribute_positions
from qnet.fitting.reading.rows.selection import Progress, Selection
from qnet.fitting.reading.table import Batch, Column, Table
from qnet.fitting.samples import Floats, Mask, TraceOptions

# Whole names without their spaces and units, best first.
_NAMES = {
    "span": "spanid contextspanid id span",
    "parent": "parentspanid parentid parentspan parent operationparentid",
    "case": "traceid contexttraceid trace requestid operationid",
    "station": "service servicename resourceservicename processservicename localendpointservicename app application "
    "cloudrolename approlename component podname pod cmdbid operation operationname spanname name",
    "start": "start starttime starttimeunixnano starttimeunix starttimestamp startts startedat begin timestamp time ts",
    "end": "end endtime endtimeunixnano endtimeunix endtimestamp endts endedat finish finishtime",
    "duration": "duration durationnano elapsed latency",
    "operation": "operation operationname spanname name",
    "kind": "kind spankind",
    "shared": "shared",
}
_LABELS = ("case", "station", "span", "parent", "resource", "operation", "class", "kind", "shared")
_MARKS = ("operation", "kind", "shared")  # roles that a user cannot give, and is not told of
# OpenTelemetry writes a kind as a word or as a number.
_KINDS = {SERVER: "server|2", CLIENT: "client|3", DETACHED: "consumer|follower|5", PRODUCER: "producer|4"}
# A part of a path that is a number, or has many digits, is an id.
_ID = r"(^|[/ =])(?:\d+|[0-9a-fA-F-]{16,}|[\w.-]*(?:\d[\w.-]*){4})($|[/ ])"
# What tracers write for the parent of a root.
_NO_PARENT = r"0*|-1?|root|null|none|nil|nan|n/?a|0x0+|A{11}="
# Each group of attributes is gathered as one text a span, since few spans differ in them.
_GROUPS = {"peer": tuple(OF_PEER), "location": tuple(OF_LOCATION)}
_BETWEEN_ATTRIBUTES = "\x1f"
_NO_VALUE = {"null", "none", "nan", "n/a", "-"}  # what exports write for an attribute that a span lacks


def is_span_table(table: Table) -> bool:
    """Return whether a table's columns include a span's id and its parent's."""
    span, parent, case = (_named(table, role) for role in ("span", "parent", "case"))
    if span is None or parent is None:
        return False
    # Tickets have an id and a parent too.
    names = " ".join("".join(words(table.name(column))) for column in (span, parent, case or span))
    return any(word in names for word in ("span", "trace", "operationparent"))


def _named(table: Table, role: str) -> Column | None:
    """Return the column whose name suits this role best, or None if no name does."""
    found: dict[str, Column] = {}
    for position, name in enumerate(table.names):
        without_unit = words(name)[:-1] if header_unit(name) else words(name)
        found.setdefault("".join(without_unit), (position,))
    return next((found[name] for name in _NAMES[role].split() if name in found), None)


def _roles(table: Table, given: Mapping[str, str | int | None]) -> dict[str, Column]:
    """Return the column of each role, or refuse spans whose trace, service or times cannot be found."""
    for role in ("arrival", "wait", "lifecycle", "left"):
        if given.get(role) is not None:
            raise InputError(f"{table.place}: these are spans, which have no {role} column. Drop `{role}`.")
    by_user = {role: table.find(name) for role, name in given.items() if name is not None}
    roles = {role: column for role in _NAMES if (column := _named(table, role)) and column not in by_user.values()}
    # The ids keep their roles even if the user gives their columns another one too.
    roles |= {role: column for role in ("span", "parent") if (column := _named(table, role))}
    roles |= by_user
    if {"start", "end", "duration"} <= roles.keys():  # two are enough, and those that the user named stay
        spare = next((role for role in ("duration", "end", "start") if role not in by_user), "duration")
        del roles[spare]
    lacking = [role for role in ("case", "station") if role not in roles]
    if len(roles.keys() & {"start", "end", "duration"}) < 2:
        lacking += [role for role in ("start", "end") if role not in roles]
    if lacking:
        raise InputError(
            f"{table.place}: these are spans, but not all their columns have a known name. Give "
            f"{listing(f'`{role}`' for role in lacking)}; the columns are {listing(table.names, 25)}."
        )
    return roles


class SpanRows(ColumnBatches):
    """The columns of spans while they are being read."""

    def __init__(self, table: Table, options: TraceOptions, given: Mapping[str, str | int | None]) -> None:
        roles = _roles(table, given)
        super().__init__(table, options, roles, {role: roles[role] for role in ("start", "end") if role in roles})
        self.durations = duration_converter(table, roles["duration"], options) if "duration" in roles else None
        self.assumed = False  # whether a unit had to be guessed
        self.attribute_positions = {name: attribute_positions(table.names, name) for name in ATTRIBUTES}

    def read(self, progress: Progress | None) -> None:
        """Read every row, and note which of them `where` chooses. The others are still needed to link the spans."""
        everything = Selection(self.table, replace(self.options, where=())) if self.options.where else self.selection
        positions = sum(map(tuple, [*self.roles.values(), *self.attribute_positions.values()]), ())
        for batch in everything.batches([self.roles["span"]], positions, progress):
            everything.keep(batch, batch.rows, np.ones(len(batch.rows), bool))
            self._add(batch)
        self.lines = self.column("lines")
        rows = self.column("rows")
        self.chosen = np.ones(len(rows), bool)
        if self.options.where:
            batches = self.selection.batches([self.roles["span"]])
            kept = [self.selection.keep(batch, batch.rows, np.ones(len(batch.rows), bool))[1] for batch in batches]
            self.chosen = np.isin(rows, np.concatenate(kept))

    def _add(self, batch: Batch) -> None:
        """Gather the labels and times of one batch."""
        self.parts["lines"].append(batch.lines)
        self.parts["rows"].append(batch.rows)
        for role in self.roles.keys() & _LABELS:
            cells = batch.labels(self.roles[role])
            self.parts[role].append(_lower_if_hexadecimal(cells) if role in ("case", "span", "parent") else cells)
        for role, column in self.time_roles.items():
            self.parts[role].append(self._seconds(batch, column))
        if self.durations:
            values, filled = convert(self.table, batch, self.roles["duration"], self.durations)
            self.parts["duration"].append(np.where(filled, values, np.nan))
        for group, names in _GROUPS.items():
            self.parts[group].append(joined([self._attribute(batch, name) for name in names], _BETWEEN_ATTRIBUTES))

    def _attribute(self, batch: Batch, name: str) -> pa.Array:
        """Return one attribute of a batch's spans, each from the best of its columns that is not blank."""
        cells = pa.repeat("", len(batch.rows))
        for position in self.attribute_positions[name]:
            cells = replace_where(cells, lengths(cells) == 0, batch.cells[position])
        return cells

    def attributes(self, group: str, rows: Codes, wanted: Mask | bool = True) -> tuple[Codes, list[list[str]]]:
        """Return a code for these rows' attributes of the group "peer" or "location", and the values of each code.

        A row that is not `wanted` gets blanks.
        """
        codes, texts = self.labels(group)
        width = len(_GROUPS[group])
        texts.append(_BETWEEN_ATTRIBUTES * width)
        used, codes = np.unique(np.where(wanted, codes[rows], len(texts) - 1), return_inverse=True)
        split = (texts[code].split(_BETWEEN_ATTRIBUTES)[:width] for code in used)
        return codes, [["" if value.lower() in _NO_VALUE else value for value in values] for values in split]

    def _seconds(self, batch: Batch, column: Column) -> Floats:
        """Return one batch of a column of times as seconds, with nan for a time that was never set."""
        text = batch.text(column)
        with self.table.locating(batch, column):
            # Among times since 1970, tracers write zero or less for one that was never set.
            times, filled = self.converter(replace_where(text, matches(text, r"0|-[\d.]+"), ""))
            if self.converter.kind in ("number", None):
                # Among plain numbers, zero is a time like any other.
                if self.converter.kind:
                    times, filled = self.converter(text)
                else:
                    filled = matches(text, "0")
                return np.where(filled, times * SECONDS[self._unit()], np.nan)
        seconds = self.seconds(times, filled)
        if self.converter.zoned:
            self.offsets.append((seconds, self.converter.offsets(replace_where(text, ~filled, ""))))
        return seconds

    def marked(self, role: str, pattern: str) -> Mask:
        """Return the spans whose cell in this role's column matches the pattern. With no such column, none does."""
        parts = [matches(cells, pattern) for cells in self.parts.pop(role, ())]
        return np.concatenate(parts) if parts else np.zeros(len(self.lines), bool)

    def kinds(self) -> Codes:
        """Return each span's kind: SERVER, CLIENT, DETACHED, PRODUCER, or 0 for any other."""
        if "kind" not in self.parts:
            return np.zeros(len(self.lines), np.int8)
        codes, texts = encoded(self.parts.pop("kind"))
        kind_of_text = np.zeros(len(texts) + 1, np.int8)  # the last is for a blank
        for kind, names in _KINDS.items():
            kind_of_text[:-1][matches(texts, f"(?:span_?kind[_.])?(?:{names})")] = kind
        return kind_of_text[codes]

    def operations(self) -> tuple[Codes, list[str]]:
        """Return a code for each span's operation, and the name of each code, without any ids or query in it."""
        if "operation" not in self.parts:
            return np.zeros(len(self.lines), np.int32), [""]
        codes, texts = encoded(self.parts.pop("operation"))
        texts = pc.replace_substring_regex(texts, r"\?\w+=.*", "")
        for _ in range(2):  # neighbouring ids share a slash
            texts = pc.replace_substring_regex(texts, _ID, r"\1{id}\2")
        plain, names = encoded([texts])
        return np.append(plain, -1)[codes], [*names.to_pylist(), ""]

    def _unit(self) -> str:
        """Return the unit of plain numbers, which is the one stated or else that of the times. A guess is noted."""
        kind = str(self.converter.kind)
        stated = self.table.unit(next(iter(self.time_roles.values()))) or self.options.unit
        is_stated = self.options.unit or (stated and kind == "number")
        if self.converter.kind is not None and not is_stated:
            self.assumed = True
        if kind == "number" or self.converter.kind is None:
            return stated or "s"
        if not kind.startswith("epoch"):
            label = self.table.label(self.roles["duration"])
            raise InputError(f"{self.table.place}: {label} has no unit. Give it as `unit='us'` or the like.")
        return kind.removeprefix("epoch-")

    def _times(self) -> tuple[Floats, Floats]:
        """Return each span's start and end, from whichever two of those and its duration were read."""
        times = {role: self.column(role) for role in self.time_roles}
        if not self.durations:
            return times["start"], times["end"]
        length = self.column("duration") * SECONDS[self.durations.unit or self._unit()]
        return (times["start"], times["start"] + length) if "start" in times else (times["end"] - length, times["end"])

    def visits(self) -> tuple[Visits, Codes, Codes]:
        """Return a row for each span, a number for its id, and one for its parent's id or -1.

        The numbers are unique across traces.
        """
        start, end = self._times()
        case = encoded(self.parts.pop("case"))[0]
        station, names = self.labels("station")
        self.selection.check_names(names)
        codes, texts = encoded(self.parts.pop("span") + self.parts.pop("parent"))
        span, parent = np.split(codes, 2)
        trace_offsets = case.astype(np.int64) * len(texts)
        ids = np.where(span < 0, -1, trace_offsets + span)
        parent_ids = np.where(parent < 0, -1, trace_offsets + parent)
        says_none = matches(texts, _NO_PARENT)
        if len(rows := np.flatnonzero(says_none[parent])):  # unless some span of the trace really has that id
            parent_ids[rows[~np.isin(parent_ids[rows], ids[says_none[span]])]] = -1
        times = Times(np.full(len(case), np.nan), start, end)
        visits = self.as_visits(names, station, case, times, [role for role in self.roles if role not in _MARKS])
        if self.assumed:
            what = "durations" if self.durations else "times"
            visits = visits.warned("unit-assumed", f"The spans' {what} were read in {self._unit()}. Set `unit`.")
        return visits, ids, parent_ids


def _lower_if_hexadecimal(ids: pa.Array) -> pa.Array:
    """Return the ids with hexadecimal ones in lower case. In others, such as base64, the case matters."""
    if not contains(ids, b"ABCDEF"):
        return ids
    return replace_where(ids, matches(ids, "(?:0x)?[0-9a-f-]{16,}"), pc.ascii_lower(ids))
