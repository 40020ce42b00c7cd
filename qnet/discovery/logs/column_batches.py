"""Gathering a log's columns batch by batch and making them into visits, for the readers of events and of spans."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnet.common.errors import InputError
from qnet.discovery.logs.visits import DAY, Codes, Offsets, Times, Visits
from qnet.fitting.reading.cells.arrow_arrays import lengths, to_mask, to_numpy
from qnet.fitting.reading.columns.conversion import time_converter
from qnet.fitting.reading.rows.selection import Selection
from qnet.fitting.reading.table import Column, Table
from qnet.fitting.samples import Floats, Mask, TraceOptions

_MOST_STATIONS = 2000
_CHANGES_A_YEAR = 4  # of the offset from UTC; a log with more is written in several zones at once


class ColumnBatches:
    """The columns of a log while it is being read.

    `parts` holds the batches of each role's column. Asking for a column frees them, so each can be asked for once.
    """

    def __init__(self, table: Table, options: TraceOptions, roles: dict[str, Column], times: dict[str, Column]) -> None:
        self.table = table
        self.options = options
        self.roles = roles
        self.time_roles = times
        self.converter = time_converter(table, list(times.values()), options)
        self.selection = Selection(table, options)
        self.parts: dict[str, list[Any]] = defaultdict(list)
        self.origin: int | None = None
        self.offsets: list[tuple[Floats, Codes]] = []  # by batch: times, and their offsets from UTC in nanoseconds

    def seconds(self, nanoseconds: Any, filled: Mask) -> Floats:
        """Return nanoseconds since 1970 as seconds from the first midnight read, which a float holds finely enough."""
        if self.origin is None and filled.any():
            self.origin = int(nanoseconds[filled.argmax()]) // (DAY * 10**9) * (DAY * 10**9)
        return np.where(filled, (nanoseconds - (self.origin or 0)) / 1e9, np.nan)

    def column(self, role: str) -> Any:
        """Return the whole of a column of numbers."""
        return np.concatenate(self.parts.pop(role))

    def labels(self, role: str) -> tuple[Codes, list[str]]:
        """Return a column of text as a code for each cell, and the text of each code."""
        codes, texts = encoded(self.parts.pop(role))
        return codes, texts.to_pylist()

    def as_visits(self, names: list[str], station: Codes, case: Codes, times: Times, shown: list[str]) -> Visits:
        """Return these columns as visits, with any resources and classes and with the warnings of the reading.

        The user is told which column has each of the `shown` roles.
        """
        job_class, classes = self.labels("class") if "class" in self.roles else (None, [])
        visits = Visits(
            self.table.place,
            names,
            station,
            case,
            *times,
            origin=self.origin or 0,
            resource=encoded(self.parts.pop("resource"))[0] if "resource" in self.roles else None,
            job_class=job_class,
            classes=tuple(classes),
            columns={role: self.table.name(self.roles[role]) for role in shown},
            skipped=self.selection.skipped,
            warnings=self.selection.warnings,
            files=self.table.files,
            format=self.table.format,
        )
        visits = _with_offsets(visits, self.offsets)
        return visits.warned("time-format", self.converter.doubt) if self.converter.doubt else visits


def encoded(cells: list[pa.Array]) -> tuple[Codes, pa.Array]:
    """Return a code for each cell, and the text of each code. Codes go by first appearance, and a blank is -1."""
    chunks = pc.dictionary_encode(pa.chunked_array(cells, pa.string())).chunks
    codes, texts = np.concatenate([to_numpy(chunk.indices, np.int32) for chunk in chunks]), chunks[-1].dictionary
    for empty in np.flatnonzero(lengths(texts) == 0):
        codes[codes == empty] = -1
    return codes, texts


def case_numbers(cells: list[pa.Array]) -> Codes:
    """Return a code for each cell, as `encoded` does. Small whole numbers are their own codes, which is quicker."""
    parts = []
    for text in cells:
        if not len(text):
            continue
        is_small_number = pc.all(pc.ascii_is_decimal(text)).as_py() and lengths(text).max() < 10
        if not is_small_number or (to_mask(pc.starts_with(text, "0")) & (lengths(text) > 1)).any():  # 07 is not 7
            return encoded(cells)[0]
        parts.append(to_numpy(text.cast(pa.int32()), np.int32))
    numbers = np.concatenate(parts)
    is_dense = numbers.max() < 4 * len(numbers)  # arrays will be indexed by them
    return numbers if is_dense else encoded(cells)[0]


def check_station_count(count: int, rows: int, place: str, label: str) -> None:
    """Refuse a column with too many values to be the stations."""
    looks_like_an_id = count > 100 and count > 0.8 * rows
    if count > _MOST_STATIONS or looks_like_an_id:
        raise InputError(
            f"{place}: {label} has {count:,} different values in {rows:,} rows; the limit is {_MOST_STATIONS:,} "
            "stations, most visited more than once. Is it an id? Give `station` the column of activities or services."
        )


def _with_offsets(visits: Visits, written: list[tuple[Floats, Codes]]) -> Visits:
    """Return the visits with the offsets from UTC that their times were written with.

    `written` holds, batch by batch, times and their offsets in nanoseconds.
    """
    if not written:
        return visits
    times, offsets = map(np.concatenate, zip(*written, strict=True))
    times, offsets = times[~np.isnan(times)], offsets[~np.isnan(times)]
    if not len(times):
        return visits
    order = np.argsort(times) if np.ptp(offsets) else np.arange(1)  # with one offset, one row shows it
    changes = np.flatnonzero(np.diff(offsets[order]))
    if len(changes) > _CHANGES_A_YEAR * (1 + np.ptp(times) / (365 * DAY)):
        values, counts = np.unique(offsets, return_counts=True)
        usual = int(values[counts.argmax()])
        message = (
            f"The times are written in several zones at once. Hours of the day are those of the commonest, "
            f"UTC{usual / 3.6e12:+g}; name another in `hours`."
        )
        found = Offsets(usual, np.empty(0), np.zeros(1))
        visits = visits.warned("mixed-zones", message)
    else:
        times, offsets = times[order], offsets[order]
        shifts = (offsets[np.append(0, changes + 1)] - offsets[0]) / 1e9
        found = Offsets(int(offsets[0]), (times[changes] + times[changes + 1]) / 2, shifts)
    return replace(visits, origin=visits.origin + found.first, offsets=found)
