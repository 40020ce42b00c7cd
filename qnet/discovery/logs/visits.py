"""What every kind of log is read into: a row for each visit of a case to a station."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.common.errors import Notice
from qnet.fitting.reading.table import Tally
from qnet.fitting.samples import Floats, Mask

Codes = NDArray[Any]
DAY = 86400
SINGLE_QUEUE = "queue"


class Calls(NamedTuple):
    """How spans hang together. A call runs from when its caller sent it until the answer came, on its clock."""

    caller: Codes  # a row, or -1 for a whole request
    sent: Floats
    answered: Floats
    detached: Mask  # nobody waits for it
    chosen: Mask  # those that `where` leaves out only take time
    operation: Codes
    operations: list[str]


class Offsets(NamedTuple):
    """The offsets from UTC that a log's times were written with."""

    first: int  # nanoseconds, already part of the origin
    changes: Floats  # when the offset changed
    shifts: Floats  # seconds more than the first: before any change, and after each

    def at(self, times: Floats) -> Floats:
        """The shift in force at these times."""
        return self.shifts[np.searchsorted(self.changes, times, side="right")]


class Times(NamedTuple):
    """Those of some visits."""

    arrival: Floats
    start: Floats
    end: Floats

    @property
    def served(self) -> Mask:
        """The others gave up, or were turned away."""
        return ~np.isnan(self.start)

    @property
    def wait_end(self) -> Floats:
        """When each left the queue, served or not."""
        return np.where(self.served, self.start, self.end)


@dataclass(frozen=True, eq=False)
class Visits:
    """Times are seconds from `origin`, and nan where unknown. A visit with no start was not served.

    Those of an event log are in order of case and time once they are read.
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
    still_open: Mask | None = None  # the visits whose end is only when they were last known to be in service

    @property
    def begins(self) -> Floats:
        """The first that is known of each visit."""
        return np.fmin(self.arrival, self.start)

    @property
    def opens(self) -> Mask:
        """The first visit of each case, if they are in order."""
        return np.append(True, self.case[1:] != self.case[:-1])

    @property
    def since_midnight(self) -> float:
        """The time of day of the origin."""
        return self.origin % (DAY * 10**9) / 1e9

    def by_station(self) -> dict[str, Codes]:
        """The rows of each."""
        return dict(zip(self.names, groups(self.station, len(self.names)), strict=True))

    def times(self, rows: Codes | slice = slice(None)) -> Times:
        """Of these rows."""
        return Times(self.arrival[rows], self.start[rows], self.end[rows])

    def take(self, rows: Codes) -> "Visits":
        """These rows, in this order."""
        calls = self.calls
        if calls is not None:
            position = np.full(len(self.case) + 1, -1)
            position[rows] = np.arange(len(rows))
            columns: Any = calls[1:-1]
            calls = Calls._make([position[calls.caller[rows]], *(column[rows] for column in columns), calls.operations])
        by_row = ("station", "case", "arrival", "start", "end", "resource", "still_open", "job_class")
        arrays: dict[str, Any] = {name: getattr(self, name)[rows] for name in by_row if getattr(self, name) is not None}
        return replace(self, **arrays, calls=calls)

    def skipping(self, lines: Codes, reason: str, code: str = "skipped-rows") -> "Visits":
        """With an account of these lines, if there are any."""
        message = f"{self.place}: skipped {Tally.of(lines)} {reason}."
        return self.warned(code, message, len(lines)) if len(lines) else self

    def warned(self, code: str, message: str, skipped: int = 0) -> "Visits":
        """With one more warning."""
        return replace(self, warnings=(*self.warnings, Notice(code, message)), skipped=self.skipped + skipped)


def groups(codes: Codes, count: int) -> list[Codes]:
    """For each code from 0, the rows that have it, in order."""
    order = np.argsort(codes.astype(np.int16), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])
