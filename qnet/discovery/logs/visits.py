"""The table that every event log and span log is read into, with a row for each visit of a case to a station."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.common.errors import Notice
from qnet.fitting.reading.table import Tally
from qnet.fitting.samples import Floats, Mask

Codes = NDArray[Any]  # whole numbers: rows, counts, or positions in a list of names
DAY = 86400
SINGLE_QUEUE = "queue"  # the name of the one station of a log that names none


class Calls(NamedTuple):
    """The call that each visit of a span log answers. It runs from its sending to its answer, on the caller's clock."""

    caller: Codes  # a row, or -1 for a whole request
    sent: Floats
    answered: Floats
    detached: Mask  # nobody waits for it
    chosen: Mask  # those that `where` leaves out only take time
    operation: Codes
    operations: list[str]


class Location(NamedTuple):
    """Where one station of a span log runs, as far as the spans say. Each field is sorted, and may be empty."""

    hosts: tuple[str, ...] = ()  # for an untraced station on loopback, those of its callers
    pods: tuple[str, ...] = ()  # or other instances of the service
    containers: tuple[str, ...] = ()
    addresses: tuple[str, ...] = ()  # at which an untraced station was called, with "localhost" for any loopback
    is_traced: bool = True  # False if the station is known only from its callers' client spans


class Offsets(NamedTuple):
    """The offsets from UTC that a log's times were written with."""

    first: int  # nanoseconds, already part of the origin
    changes: Floats  # when the offset changed
    shifts: Floats  # seconds more than the first: before any change, and after each

    def at(self, times: Floats) -> Floats:
        """Return by how many seconds the offset at each of these times exceeds the first one."""
        return self.shifts[np.searchsorted(self.changes, times, side="right")]


class Times(NamedTuple):
    """The arrivals, starts and ends of some visits, in seconds. An unknown time is nan."""

    arrival: Floats
    start: Floats
    end: Floats

    @property
    def served(self) -> Mask:
        """Which visits were served. The others abandoned, or were turned away."""
        return ~np.isnan(self.start)

    @property
    def wait_end(self) -> Floats:
        """When each visit left the queue, whether it was served or not."""
        return np.where(self.served, self.start, self.end)


@dataclass(frozen=True, eq=False)
class Visits:
    """A log's visits, as columns. Times are seconds from `origin`, and nan where unknown.

    A visit with no start was not served. Those of an event log are in order of case and time once they are read.
    """

    place: str  # the file, as messages name it
    names: list[str]
    station: Codes  # positions in `names`
    case: Codes
    arrival: Floats
    start: Floats
    end: Floats  # for a visit that was not served, when it left
    origin: int = 0  # nanoseconds since 1970 on the wall clock
    resource: Codes | None = None  # -1 where there is none
    calls: Calls | None = None  # set for spans, and only for them
    job_class: Codes | None = None  # positions in `classes`, and -1 for a blank
    classes: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)  # by role, the column that was used
    skipped: int = 0
    warnings: tuple[Notice, ...] = ()
    files: tuple[Path, ...] = ()
    offsets: Offsets | None = None
    format: str = ""
    includes_waiting: bool = False  # whether each start is only an arrival, as the log has only response times
    is_spread: bool = False  # whether the times were spread at random within the ticks of a coarse clock
    still_open: Mask | None = None  # the visits whose end is only when they were last known to be in service
    locations: dict[str, Location] = field(default_factory=dict)  # by station; only spans have them

    @property
    def begins(self) -> Floats:
        """The earliest known time of each visit: its arrival, or else its start."""
        return np.fmin(self.arrival, self.start)

    @property
    def first_of_case(self) -> Mask:
        """Which visits are the first of their case. The visits must be in order of case and time."""
        return np.append(True, self.case[1:] != self.case[:-1])

    @property
    def since_midnight(self) -> float:
        """The time of day of the origin, in seconds."""
        return self.origin % (DAY * 10**9) / 1e9

    @property
    def visited(self) -> list[str]:
        """The stations of the model. A service that `where` leaves out, or that only makes calls, is not one."""
        used = self.station if self.calls is None else self.station[self.calls.chosen]
        return [self.names[code] for code in np.flatnonzero(np.bincount(used))]

    def by_station(self) -> dict[str, Codes]:
        """Return the rows of each station's visits, by the station's name."""
        return dict(zip(self.names, groups(self.station, len(self.names)), strict=True))

    def times(self, rows: Codes | slice = slice(None)) -> Times:
        """Return the times of these rows, or of all."""
        return Times(self.arrival[rows], self.start[rows], self.end[rows])

    def take(self, rows: Codes) -> "Visits":
        """Return only these rows, in this order. A call whose caller is not among them has none."""
        calls = self.calls
        if calls is not None:
            position = np.full(len(self.case) + 1, -1)  # the new row of each old one; the last is for a caller of -1
            position[rows] = np.arange(len(rows))
            calls = Calls(
                caller=position[calls.caller[rows]],
                sent=calls.sent[rows],
                answered=calls.answered[rows],
                detached=calls.detached[rows],
                chosen=calls.chosen[rows],
                operation=calls.operation[rows],
                operations=calls.operations,
            )
        by_row = ("station", "case", "arrival", "start", "end", "resource", "still_open", "job_class")
        arrays: dict[str, Any] = {name: getattr(self, name)[rows] for name in by_row if getattr(self, name) is not None}
        return replace(self, **arrays, calls=calls)

    def skipping(self, lines: Codes, reason: str, code: str = "skipped-rows") -> "Visits":
        """Return the visits with a warning that these lines were skipped, if there are any. No row is removed."""
        message = f"{self.place}: skipped {Tally.of(lines)} {reason}."
        return self.warned(code, message, len(lines)) if len(lines) else self

    def warned(self, code: str, message: str, skipped: int = 0) -> "Visits":
        """Return the visits with one more warning, and with so many more rows counted as `skipped`."""
        return replace(self, warnings=(*self.warnings, Notice(code, message)), skipped=self.skipped + skipped)


def groups(codes: Codes, count: int) -> list[Codes]:
    """Return, for each code from 0 up to `count`, the rows that have it, in order."""
    order = np.argsort(codes.astype(np.int16), kind="stable")  # numpy sorts 16-bit numbers in linear time
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])
