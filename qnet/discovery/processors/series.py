"""The series of samples that every file of counters is read into, before anything is known of what they measure."""

from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np

from qnet.common.errors import InputError
from qnet.fitting.samples import Floats

# What times count from: 1970 in UTC, 1970 on a clock of unknown zone, some midnight, or the log's own zero.
TimeScale = Literal["utc", "local", "time of day", "plain"]


class Series(NamedTuple):
    """The samples of one column or metric that have the same labels. A value that is not known is nan."""

    place: str  # the file, as messages name it
    name: str  # of the column or metric; the result of a Prometheus query may have none
    labels: dict[str, str]
    times: Floats  # in seconds
    values: Floats
    scale: TimeScale
    cores: int | None = None  # of its host, if the file states them

    @property
    def title(self) -> str:
        """The series as a message names it."""
        labels = ",".join(f"{key}={value}" for key, value in self.labels.items())
        return f"{self.name}{{{labels}}}" if labels else self.name or "the result"

    def sample(self, row: int) -> str:
        """Return the file, series, time and value of one sample, to begin a message about it."""
        return f"{self.place}: {self.title} is {self.values[row]:g} at {moment(self.times[row], self.scale)}"


def moment(seconds: float, scale: TimeScale) -> str:
    """Write a point in time for a message."""
    if scale == "plain":
        return f"{seconds:,.10g} s"
    written = datetime.fromtimestamp(seconds, UTC).strftime("%H:%M:%S" if scale == "time of day" else "%F %H:%M:%S")
    return f"{written} UTC" if scale == "utc" else written


def merged(found: list[Series]) -> list[Series]:
    """Return one series for each name and set of labels, in order of time and with no time twice.

    So several files may each hold a part of the same series.
    """
    alike: dict[object, list[Series]] = {}
    for series in found:
        alike.setdefault((series.name, frozenset(series.labels.items()), series.scale), []).append(series)
    return [_joined(parts) for parts in alike.values()]


def _joined(parts: list[Series]) -> Series:
    """Return the parts of a series as one. Raises InputError if they cannot all be of the same counter."""
    times = np.concatenate([part.times for part in parts])
    values = np.concatenate([part.values for part in parts])
    order = np.lexsort((values, times))  # which puts a blank after a value of the same time
    whole = parts[0]._replace(times=times[order], values=values[order])
    repeats = np.diff(whole.times, prepend=np.nan) == 0
    conflicts = repeats & (np.diff(whole.values, prepend=np.nan) > 0)
    remedy = "If they are of different hosts or services, add a column or label 'host' or 'service' that says which."
    if conflicts.any():
        raise InputError(f"{whole.sample(int(conflicts.argmax()))}, and has another value at that time too. {remedy}")
    for number, part in enumerate(parts):
        for other in parts[:number]:
            within = part.times[(other.times.min() < part.times) & (part.times < other.times.max())]
            if not np.isin(within, other.times).all():
                raise InputError(f"{other.place} and {part.place} both have {part.title} for the same period. {remedy}")
    return whole._replace(times=whole.times[~repeats], values=whole.values[~repeats])
