"""Percentiles and shares served in time: what is asked beyond the means."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from qnet.common.errors import InputError, quote
from qnet.common.fields import one_or_many
from qnet.common.units import parse_duration, parse_number
from qnet.fitting.laws.base import LONGEST_TIME
from qnet.results.figures import ByLevel

Percentiles = Iterable[float | str] | float
Answers = tuple[ByLevel | None, float | None]  # the percentiles, and the share in time

_HIGHEST = 99.99


class Questions(NamedTuple):
    """Which percentiles are wanted, and the time for the share served in time."""

    percentiles: tuple[float, ...] = ()
    within: float | None = None
    # To save time, only these of "wait" and "response_time" at stations, and "whole".
    only: frozenset[str] = frozenset({"wait", "response_time", "whole"})

    @classmethod
    def parse(cls, percentiles: Percentiles, within: float | str | None, unit: str) -> "Questions":
        """Return the questions that a caller typed, checked."""
        given = one_or_many(percentiles)
        levels = [parse_number(level.strip().strip("pP%") if isinstance(level, str) else level) for level in given]
        for level in levels:
            if not 1 <= level <= _HIGHEST:
                raise InputError(f"The percentile {level:g} is not from 1 to {_HIGHEST}. Give one such as 95 or 99.9.")
        time = None if within is None else parse_duration(within, unit)
        if time is not None and not 0 <= time <= LONGEST_TIME:
            raise InputError(f"within is {quote(within)}. Give a time from zero to {LONGEST_TIME:g}, such as 20s.")
        return cls(tuple(dict.fromkeys(levels)), time)

    @property
    def asked(self) -> bool:
        """Whether there is anything to answer."""
        return bool(self.percentiles) or self.within is not None

    def constant(self, time: float, share: float) -> Answers:
        """Return answers that give the same `time` for every percentile, and `share` for the share in time."""
        return self.answers(lambda level: time, lambda within: share)

    def answers(self, time_at: Callable[[float], float], share_within: Callable[[float], float]) -> Answers:
        """Return the answers, from a function for the time at a level such as 0.95, and one for the share within a
        time.
        """
        times = {level: time_at(level / 100) for level in self.percentiles}
        return times or None, None if self.within is None else share_within(self.within)
