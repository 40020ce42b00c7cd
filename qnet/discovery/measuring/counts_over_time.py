"""How many of something there are through time, such as busy servers or waiting jobs."""

from typing import NamedTuple

import numpy as np

from qnet.discovery.logs.visits import Codes
from qnet.fitting.samples import Floats, Mask


class Count(NamedTuple):
    """A count that holds `levels[i]` from `times[i]` on."""

    times: Floats
    levels: Codes

    @classmethod
    def of(cls, rises: Floats, falls: Floats) -> "Count":
        """At one instant, falls come first."""
        times = np.concatenate([in_order(falls), in_order(rises)])
        order = np.argsort(times, kind="stable")
        return cls(times[order], np.cumsum(2 * (order >= len(falls)).view(np.int8) - 1, dtype=np.int32))

    def at(self, times: Floats) -> Codes:
        """The count just after these times."""
        return np.append(self.levels, 0)[np.searchsorted(self.times, times, side="right") - 1]

    def empty_around(self, times: Floats) -> tuple[Floats, Floats]:
        """For how long the count had been zero just before these times, and for how long it stays so after them."""
        edges, is_zero = np.concatenate([[-np.inf], self.times, [np.inf]]), np.append(0, self.levels) == 0
        before, after = np.searchsorted(self.times, times), np.searchsorted(self.times, times, side="right")
        since, until = times - edges[before], edges[after + 1] - times
        return np.where(is_zero[before], since, 0), np.where(is_zero[after], until, 0)

    def time_from_level(self) -> Floats:
        """For each level, the time spent at it or above."""
        return np.cumsum(np.bincount(np.maximum(self.levels[:-1], 0), np.diff(self.times))[::-1])[::-1]

    def total(self, values: Floats | Mask, times: Floats) -> Floats:
        """Up to each of these times, the integral of something that has a value for each level."""
        return np.interp(times, self.times, np.append(0, np.cumsum(np.diff(self.times) * values[:-1])))


def in_order(times: Floats) -> Floats:
    """Visits come in order of arrival, and the stable sort is the one that profits from nearly sorted input."""
    return np.sort(times, kind="stable")
