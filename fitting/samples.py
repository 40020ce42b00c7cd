"""Define the options that say which samples to take from a file, and the samples once taken."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qnet.common.errors import Notice

# Arrays of float64. The element type is left open, since numpy's stubs lose it in ordinary arithmetic.
Floats = NDArray[Any]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class TraceOptions:
    """The keywords of `fit` that pick samples. A `{trace}` law takes them as keys."""

    column: str | int | None = None
    timestamps: str | int | None = None
    start: str | int | None = None
    end: str | int | None = None
    unit: str | None = None
    where: tuple[str, ...] = ()
    header: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_format: str | None = None
    pattern: str | None = None
    sheet: str | int | None = None
    from_time: str | None = None
    to_time: str | None = None
    hours: str | None = None
    clock: str | int | None = None  # the column of times that from_time, to_time and hours look at
    open_until: str | None = None
    counts: str | int | None = None  # the column of how many samples each row stands for
    buckets: str | int | None = None  # the column of a histogram's upper bounds
    cumulative: bool | None = None


class Buckets(NamedTuple):
    """The counts of samples that lie above each `low` and up to each `high`.

    In a frequency table, the two are equal.
    """

    low: Floats
    high: Floats
    counts: Floats
    total: float | None = None  # the sum of the samples, if it is known

    @property
    def are_exact(self) -> bool:
        """Whether each sample's own value is known."""
        return bool((self.low == self.high).all())


class FileAccount(NamedTuple):
    """All that reading a file had to warn of, if the file would read just the same among others.

    With one of these from each, files can be read apart and still reported as one trace.
    """

    odd_rows: tuple[Notice, ...]  # of titles, comments, closing totals, and short or unmatched lines
    blanks: tuple[Notice, ...]  # of rows with a blank cell
    column: tuple[Notice, ...]  # of the column's name or unit; these messages do not yet name a file


@dataclass(frozen=True, eq=False)
class Samples:
    """Finite, non-negative times in recorded order (gaps: in the order of time)."""

    values: Floats
    unit: str | None = None  # None when the file holds bare numbers and nothing says what they mean
    kind: Literal["durations", "gaps"] = "durations"
    description: str = "the given samples"  # what was read, such as "column 'took' of web.csv"
    skipped: int = 0
    warnings: tuple[Notice, ...] = ()
    files: tuple[Path, ...] = ()
    # The data row behind each duration; for gaps, behind each timestamp, so one more than there are values.
    rows: NDArray[np.int64] | None = None
    # For gaps, the first timestamp, in `unit`: since 1970 for dates, since midnight for times of day, as written for
    # plain numbers. With opening hours it is on the clock that runs only while open.
    origin: float | None = None
    format: str | None = None  # of the file
    still_open: Mask | None = None  # the values that are only how long a row had lasted when the file was written
    buckets: Buckets | None = None  # what the file holds, if the values only stand in for counts
    account: FileAccount | None = None  # None unless the samples are from files that can be read apart


def trace_options(where: str | Sequence[str] | None = (), **options: Any) -> TraceOptions:
    """Return the keywords of `fit` that pick samples as `TraceOptions`. A lone condition need not be in a list."""
    return TraceOptions(where=(where,) if isinstance(where, str) else tuple(where or ()), **options)
