"""Following how many of something there are through time, such as busy servers or waiting jobs."""

from typing import NamedTuple

import numpy as np

from qnet.discovery.logs.visits import Codes
from qnet.fitting.samples import Floats, Mask


class CountOverTime(NamedTuple):
    """A count that holds `levels[i]` from `times[i]` on. It is zero before the first time."""

    times: Floats
    levels: Codes

    @classmethod
    def of(cls, rises: Floats, falls: Floats) -> "CountOverTime":
        """Return the count that goes up by one at each rise and down at each fall. At one instant, falls come first."""
        times = np.concatenate([in_order(falls), in_order(rises)])
        order = np.argsort(times, kind="stable")
        is_rise = order >= len(falls)
        steps = 2 * is_rise.view(np.int8) - 1  # one byte each, since there may be many millions
        return cls(times[order], np.cumsum(steps, dtype=np.int32))

    def at(self, times: Floats) -> Codes:
        """Return the count just after each of these times."""
        return np.append(self.levels, 0)[np.searchsorted(self.times, times, side="right") - 1]

    def empty_around(self, times: Floats) -> tuple[Floats, Floats]:
        """Return for how long the count had been zero just before each time, and for how long it stays so after it."""
        edges = np.concatenate([[-np.inf], self.times, [np.inf]])
        is_zero = np.append(0, self.levels) == 0
        before = np.searchsorted(self.times, times)
        after = np.searchsorted(self.times, times, side="right")
        since = np.where(is_zero[before], times - edges[before], 0)
        until = np.where(is_zero[after], edges[after + 1] - times, 0)
        return since, until

    def time_from_level(self) -> Floats:
        """Return, for each level from 0, the time spent at that level or above."""
        time_at_level = np.bincount(np.maximum(self.levels[:-1], 0), np.diff(self.times))
        return np.cumsum(time_at_level[::-1])[::-1]

    def integral(self, values: Floats | Mask, times: Floats) -> Floats:
        """Return the integral, up to each of these times, of something that is `values[i]` from `self.times[i]` on."""
        return np.interp(times, self.times, np.append(0, np.cumsum(np.diff(self.times) * values[:-1])))


def in_order(times: Floats) -> Floats:
    """Return the times sorted. Visits come nearly in order, and the stable sort is the one that profits from that."""
    return np.sort(times, kind="stable")
