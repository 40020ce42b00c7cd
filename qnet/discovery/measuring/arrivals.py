"""Describing how each stream of a log's cases arrives: at a rate, by a distribution, as recorded, or by a profile."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qnet.common.fields import Field
from qnet.common.units import parse_rate
from qnet.common.wording import percent
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.calendar.quarter_hours import QUARTER_HOUR, Pattern, QuarterHours, find_pattern, profile_keys
from qnet.discovery.logs.visits import DAY
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.measuring.distributions import arrival_law
from qnet.fitting.samples import Mask

_FEWEST_FOR_PROFILE = 200  # cases
_LONGEST_STAY = DAY / 8  # a case that takes longer averages over the time of day
_MOST_CLOSED_TIME = 0.05  # that cases may spend waiting through a closing, as a share of their open time
_CLOSED_HOUR = 0.05  # an hour with under this share of the peak's arrivals is left out of the mean


class Arrivals:
    """The arrivals of a log's cases. A *stream* is those of one class at one station.

    `basis` says whether the total rate is "measured", "given" or a "placeholder". `quarters` and `pattern` are set if
    the model is to have an arrival profile.
    """

    def __init__(self, paths: Paths, clock: Clock, rate: float | str | None, by_date: bool = False) -> None:
        self.wall_times = paths.visits.begins[paths.entries]
        self._open_times = clock.read(self.wall_times)
        self._visit_count = len(paths.visits.case)
        self._by_date = by_date
        self.given_rate = 1.0  # the placeholder, which is scaled once the model's loads are known
        if rate is not None:
            self.basis = "given"
            self.given_rate = Field(rate, "`arrival_rate`").read(parse_rate)
        elif self._open_times[-1] > self._open_times[0]:
            self.basis = "measured"
        else:
            self.basis = "placeholder"
        self.streams: dict[tuple[str, str], Mask] = {}  # by class and station, which of the arrivals belong to it
        self.quarters: QuarterHours | None = None
        self.pattern: Pattern | None = None
        if self.basis == "measured" and len(self.wall_times) >= _FEWEST_FOR_PROFILE and _is_within_days(paths, clock):
            self.quarters = QuarterHours.of(clock, self.wall_times)
        if self.quarters:
            self.pattern = find_pattern(self.quarters, self.wall_times, self._visit_count)

    @property
    def window(self) -> tuple[float, float]:
        """The times of the first arrival and of the last."""
        return self.wall_times[0], self.wall_times[-1]

    def keep_steady(self) -> None:
        """Drop the profile, because neither the arrivals nor the servers were found to follow the time of day."""
        self.quarters = self.pattern = None

    def add_stream(self, members: Mask, owner: str, station: str = "") -> Any:
        """Record which of the arrivals form one stream, and return the model's `arrivals` for it."""
        self.streams[owner, station] = members
        share = members.mean()
        if self.basis != "measured":
            return self.given_rate * share
        if not (self.quarters and self.pattern):
            return arrival_law(self._open_times, members, station or owner)
        period = 0 if self._by_date else self.pattern.period
        if members.sum() >= _FEWEST_FOR_PROFILE:
            pattern = find_pattern(self.quarters, self.wall_times[members], self._visit_count, period)
        else:  # too few for a shape of their own
            of_all = find_pattern(self.quarters, self.wall_times, self._visit_count, period)
            pattern = of_all._replace(rates=of_all.rates * share)
        return profile_keys(self.quarters, pattern)

    def findings(self) -> Mapping[str, str]:
        """Return a sentence on the arrival profile, if there is one."""
        if not (pattern := self.pattern):
            return {}
        rates = pattern.rates.mean(axis=0)
        hourly = np.add.reduceat(rates, np.arange(0, len(rates), 3600 // QUARTER_HOUR))
        while_open = hourly[hourly > _CLOSED_HOUR * hourly.max()].mean()
        cycle = {0: "each day of the log", 1: "a day", 7: "a week"}[pattern.period]
        peak = f"{hourly.max() / while_open:.1f} times the mean at {hourly.argmax():02}:00"
        days = f"by about {percent(round(pattern.day_cv, 2))}" if pattern.day_cv else "only by chance"
        return {"arrivals": f"Arrivals follow the quarter-hours of {cycle}, and peak at {peak}; days differ {days}."}


def _is_within_days(paths: Paths, clock: Clock) -> bool:
    """Return whether cases are short and seldom wait through a closing, so that the time of day matters to them."""
    if paths.response_time > _LONGEST_STAY:
        return False
    if not clock.hours:
        return True
    begins, ends = np.fmin(paths.visits.begins, paths.released), paths.visits.end
    return bool((ends - begins).sum() <= (1 + _MOST_CLOSED_TIME) * clock.between(begins, ends).sum())
