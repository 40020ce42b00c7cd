"""Read samples from files: all at once, chunk by chunk, or group by group."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qnet.common.errors import InputError, Notice, listing, quote
from qnet.common.units import parse_unit
from qnet.fitting.reading.cells.arrow_arrays import Integers, to_numpy
from qnet.fitting.reading.columns.default_column import choose_column
from qnet.fitting.reading.conventions.defaults import tool_options, tool_pick
from qnet.fitting.reading.open_table import Sources, open_table, source_name, suggesting_pattern
from qnet.fitting.reading.rows.conditions import split_condition
from qnet.fitting.reading.rows.selection import Progress, Selection
from qnet.fitting.reading.samples.pickers import Gaps, picker_for
from qnet.fitting.reading.summaries.histogram_detection import find_tabulation
from qnet.fitting.reading.summaries.histogram_reader import read_counted
from qnet.fitting.reading.summaries.sheet import plain_name
from qnet.fitting.reading.table import Batch, Column, Table
from qnet.fitting.samples import Mask, Samples, TraceOptions

MOST_GROUPS = 1000
BLANK_GROUP = "(blank)"
_MEANS = re.compile(r"\b(?:aht|avg|average|mean)\b")
_DEFAULTS = TraceOptions()

Piece = tuple[NDArray[Any], Integers]  # what a picker took, and from which rows


def read_samples(source: Sources, options: TraceOptions = _DEFAULTS, progress: Progress | None = None) -> Samples:
    """Read the durations or gaps that `options` pick from a file, `-` for standard input, a glob, or several of these.

    Raises InputError for files that cannot give them.
    """
    chunks = list(stream_samples(source, options, progress))
    values, rows = _joined([(chunk.values, chunk.rows) for chunk in chunks if chunk.rows is not None])
    return replace(chunks[-1], values=values, rows=rows)


def stream_samples(
    source: Sources, options: TraceOptions = _DEFAULTS, progress: Progress | None = None
) -> Iterator[Samples]:
    """Yield durations chunk by chunk, in flat memory and in one unit. Gaps need sorting, so they come as one chunk.

    Only the last chunk, which may hold no values, has `skipped` and `warnings`. A file of more than one block calls
    `progress(share, note)` as it is read.
    """
    table, options = _opened(source, options)
    if tabulation := find_tabulation(table, options):
        yield read_counted(table, options, tabulation)[""]
        return
    trace = _Trace(table, options)
    held: list[Piece] = []
    for batch, taken, filled in trace.pieces((), progress):
        piece = trace.selection.keep(batch, taken, filled)
        if len(piece[0]):
            held.append(piece)
            if trace.picker.may_send(piece[0]):
                yield trace.samples(held)
                held = []
    trace.picker.finish()
    last = trace.samples(held or [(np.empty(0), np.empty(0, np.int64))])
    selection = trace.selection
    yield replace(last, skipped=selection.skipped, warnings=selection.warnings, account=selection.file_account())


def read_groups(
    source: Sources, options: TraceOptions, by: str | int, progress: Progress | None = None
) -> dict[str, Samples]:
    """Read the samples for each value of the column `by`, in order of first appearance and in one pass.

    There may be up to MOST_GROUPS. Each counts its own blank rows as `skipped`, and has the whole file's warnings.
    """
    table, options = _opened(source, options, by)
    if tabulation := find_tabulation(table, options):
        return {name or BLANK_GROUP: found for name, found in read_counted(table, options, tabulation, by).items()}
    trace = _Trace(table, options, by)
    selection = trace.selection
    column = table.find(by)
    place, label = table.place, table.label(column)
    pieces: dict[str, list[Piece]] = defaultdict(list)
    blanks: Counter[str] = Counter()
    for batch, taken, filled in trace.pieces(column, progress):
        selection.keep(batch, taken, filled)
        for name, members in _members(batch.labels(column)):
            kept = members[filled[members]]
            pieces[name].append((taken[kept], batch.rows[kept]))
            blanks[name] += len(members) - len(kept)
            if len(pieces) > MOST_GROUPS:
                raise InputError(
                    f"{place}: {label} has more than {MOST_GROUPS:,} values. Group by another column, or keep fewer "
                    f"rows with `where`."
                )
    trace.picker.finish()
    selection.check_names(pieces)
    least = 2 if isinstance(trace.picker, Gaps) else 1
    small = [name for name, parts in pieces.items() if sum(len(rows) for _, rows in parts) < least]
    if len(small) == len(pieces):
        raise InputError(f"{place}: no value of {label} has two times, so there are no gaps. Group by another column.")
    if small:
        selection.warn("empty-groups", f"left out groups with no sample: {listing(map(quote, small))}.")
    groups = {name: trace.samples(parts, f"{by}={name}") for name, parts in pieces.items() if name not in small}
    return {name: replace(group, skipped=blanks[name], warnings=selection.warnings) for name, group in groups.items()}


def _opened(source: Sources, options: TraceOptions, by: str | int | None = None) -> tuple[Table, TraceOptions]:
    """Open the files, and return the table with the options as checked and as its tool adjusts them."""
    options = _checked(options, source_name(source))
    named = [*_picks(options), options.clock, options.counts, options.buckets, by]
    table = open_table(source, options, [*named, *(split_condition(text)[0] for text in options.where)])
    return table, tool_options(table, options, by)


class _Trace:
    """An open table, with the rows to keep and the way to take samples from them."""

    def __init__(self, table: Table, options: TraceOptions, by: str | int | None = None) -> None:
        options = tool_pick(table, options)
        if all(pick is None for pick in _picks(options)):
            with suggesting_pattern(table):
                options = choose_column(table, options)
        if options.open_until is not None and options.start is None:
            raise InputError(f"{table.place}: `open_until` is for rows with no end. Give `start` and `end`.")
        if options.column is not None and _MEANS.search(plain_name(table.name(table.find(options.column)))):
            message = "its name says that each row is a mean. Means vary far less than single times, so cv² is too low."
            table.notes += (
                Notice("maybe-totals", f"{table.place}, {table.label(table.find(options.column))}: {message}"),
            )
        self.selection = Selection(table, options, by)
        self.picker = picker_for(self.selection)

    def pieces(self, also: Column, progress: Progress | None) -> Iterator[tuple[Batch, NDArray[Any], Mask]]:
        """Yield each batch, with a value for each row and which rows were not blank."""
        with suggesting_pattern(self.selection.table):
            for batch in self.selection.batches(self.picker.columns, also, progress):
                yield batch, *self.picker.take(batch)

    def samples(self, pieces: list[Piece], *conditions: str) -> Samples:
        """Join pieces into samples, whose description names any further `conditions`."""
        return self.selection.described(self.picker.samples(*_joined(pieces)), *conditions)


def _picks(options: TraceOptions) -> list[str | int | None]:
    return [options.column, options.timestamps, options.start, options.end]


def _checked(options: TraceOptions, place: str) -> TraceOptions:
    """Return the options with a tuple of conditions and a standard unit. Raises InputError if they conflict."""
    if (options.start is None) != (options.end is None):
        raise InputError(f"{place}: a start needs an end. Give both `start` and `end`.")
    if sum(pick is not None for pick in (options.column, options.timestamps, options.start)) > 1:
        raise InputError(f"{place}: give only one of column, timestamps, or start with end.")
    where = (options.where,) if isinstance(options.where, str) else tuple(options.where)
    return replace(options, where=where, unit=None if options.unit is None else parse_unit(options.unit))


def _joined(pieces: list[Piece]) -> Piece:
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate([taken for taken, _ in pieces]), np.concatenate([rows for _, rows in pieces])


def _members(text: pa.Array) -> Iterator[tuple[str, Integers]]:
    """Return each distinct cell, with the positions that hold it."""
    coded = pc.dictionary_encode(text)
    codes = to_numpy(coded.indices, np.int32)
    names = [name or BLANK_GROUP for name in coded.dictionary[: MOST_GROUPS + 1].to_pylist()]
    ends = np.cumsum(np.bincount(codes))[: len(names)]
    return zip(names, np.split(np.argsort(codes, kind="stable"), ends), strict=False)
