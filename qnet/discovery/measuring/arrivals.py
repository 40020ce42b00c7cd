"""How each stream of cases arrives: at a rate, by a law, as recorded, or by a profile."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qnet.common.fields import Field
from qnet.common.units import parse_rate
from qnet.common.wording import percent
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.calendar.quarter_hours import SLOT, Pattern, Timetable, find_pattern, profile_keys
from qnet.discovery.logs.visits import DAY
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.measuring.distributions import arrival_law
from qnet.fitting.samples import Mask

_FEWEST_FOR_PROFILE = 200
_LONGEST_STAY = DAY / 8  # a case that takes longer averages over the time of day


class Arrivals:
    """`basis` says whether the total rate is measured, given or a placeholder."""

    def __init__(self, paths: Paths, clock: Clock, rate: float | str | None, by_date: bool = False) -> None:
        self.wall = paths.visits.begins[paths.entries]
        self.times, self.visits, self.by_date = clock.read(self.wall), len(paths.visits.case), by_date
        self.basis = "given" if rate is not None else "measured" if self.times[-1] > self.times[0] else "placeholder"
        self.total = 1.0 if rate is None else Field(rate, "`arrival_rate`").read(parse_rate)
        self.streams: dict[tuple[str, str], Mask] = {}  # by class and station
        self.timetable: Timetable | None = None
        self.pattern: Pattern | None = None
        if self.basis == "measured" and len(self.wall) >= _FEWEST_FOR_PROFILE and _is_within_days(paths, clock):
            self.timetable = Timetable.of(clock, self.wall)
            self.pattern = find_pattern(self.timetable, self.wall, self.visits) if self.timetable else None

    def keep_steady(self) -> None:
        """Give up the timetable, as nothing was found to follow it."""
        self.timetable = self.pattern = None

    def of(self, here: Mask, owner: str, station: str = "") -> Any:
        """For the stream of these among the entries, what the model says."""
        self.streams[owner, station] = here
        if self.basis != "measured":
            return self.total * here.mean()
        if not (self.timetable and self.pattern):
            return arrival_law(self.times, here, station or owner)
        period = 0 if self.by_date else self.pattern.period
        is_large = here.sum() >= _FEWEST_FOR_PROFILE
        own = find_pattern(self.timetable, self.wall[here] if is_large else self.wall, self.visits, period)
        return profile_keys(self.timetable, own if is_large else own._replace(rates=own.rates * here.mean()))

    def in_words(self) -> Mapping[str, str]:
        """The profile, if there is one."""
        if not (pattern := self.pattern):
            return {}
        rates = pattern.rates.mean(axis=0)
        hourly = np.add.reduceat(rates, np.arange(0, len(rates), 3600 // SLOT))
        over = {0: "each day of the log", 1: "a day", 7: "a week"}[pattern.period]
        days = f"by about {percent(round(pattern.day_cv, 2))}" if pattern.day_cv else "only by chance"
        while_open = hourly[hourly > 0.05 * hourly.max()].mean()
        peak = f"{hourly.max() / while_open:.1f} times the mean at {hourly.argmax():02}:00"
        return {"arrivals": f"Arrivals follow the quarter-hours of {over}, and peak at {peak}; days differ {days}."}


def _is_within_days(paths: Paths, clock: Clock) -> bool:
    """Whether cases are short, and seldom wait through a closing."""
    is_short = not paths.response_time > _LONGEST_STAY
    if not (is_short and clock.hours):
        return is_short
    begins, ends = np.fmin(paths.visits.begins, paths.released), paths.visits.end
    return bool((ends - begins).sum() <= 1.05 * clock.between(begins, ends).sum())
