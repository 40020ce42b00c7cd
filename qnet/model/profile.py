"""A value that changes through the day or the week, and then repeats."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qnet.fitting.samples import Floats

MOST_INTERVALS = 200_000


@dataclass(frozen=True)
class Profile:
    """Arrival factors or server counts by interval. Each of the `values` holds for `every` in turn, from time 0, which
    is Monday 00:00.
    """

    every: float
    values: tuple[float, ...]
    day_cv: float = 0.0  # of arrivals: the spread of a random factor on each whole day
    overtime: bool = False  # of servers: whether the last on duty stay on for any work while there should be none
    shifts: tuple[tuple[str, int], ...] = ()  # of servers: the hours and counts that it was written as

    @property
    def period(self) -> float:
        """The time after which it repeats."""
        return self.every * len(self.values)

    @cached_property
    def mean(self) -> float:
        """The mean value over a whole period."""
        return math.fsum(self.values) / len(self.values)

    @cached_property
    def at_work(self) -> Floats:
        """The servers that take jobs in each interval. With overtime, the last on duty do so until the next shift."""
        counts = np.array(self.values, float)
        if not self.overtime:
            return counts
        staffed = np.flatnonzero(counts)
        last_staffed = staffed[np.searchsorted(staffed, np.arange(len(counts)), side="right") - 1]
        return counts[last_staffed]

    @cached_property
    def leaving_rate(self) -> float:
        """The number of servers that stop taking jobs, per unit of time."""
        falls = np.maximum(np.roll(self.at_work, 1) - self.at_work, 0)
        return float(falls.sum()) / self.period

    def with_values(self, values: Floats | list[float]) -> "Profile":
        """Return a copy with the same intervals and other values."""
        return replace(self, values=tuple(np.asarray(values, float).tolist()), shifts=())

    def scaled(self, factor: float) -> "Profile":
        """Return a copy whose intervals are `factor` times as long."""
        return replace(self, every=self.every * factor)

    def means_between(self, edges: Floats) -> Floats:
        """Return the mean value between each of these times and the next."""
        cycles, within = np.divmod(edges, self.period)
        totals = np.append(0, np.cumsum(self.values)) * self.every
        so_far = cycles * totals[-1] + np.interp(within, self.every * np.arange(len(totals)), totals)
        return np.maximum(np.diff(so_far) / np.diff(edges), 0).round(9)
