"""A log's days cut into quarter-hours, and the arrival rate in each."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.logs.visits import DAY
from qnet.discovery.measuring.distributions import rounded
from qnet.fitting.samples import Floats, Mask
from qnet.model.profile import MOST_INTERVALS

SLOT, SLOTS = 900, 96
_CHANCE = 1e-4  # of calling a steady log changing
_NOTABLE_SWING = 0.15  # the standard deviation of a factor on the rate
_NEIGHBOURS, _NOISE = 5, 1.2  # the second is a multiple of Poisson's variance that is still taken as chance
_MOST_BY_DATE = 300_000  # visits; a longer log is folded into one week, which is quicker to simulate


class Timetable:
    """Tables have a row for each day of the log, on its own wall clock."""

    def __init__(self, clock: Clock, first: float, last: float) -> None:
        local = clock.local(np.array([first, last])) / 1e9
        first_day, self.days = int(local[0] // DAY), int(local[1] // DAY - local[0] // DAY) + 1
        self.weekday = (first_day + 3 + np.arange(self.days)) % 7
        self.first_date = np.datetime64(first_day, "D")
        wall = first + first_day * DAY - local[0] + SLOT * np.arange(self.days * SLOTS + 1)
        self.edges = np.maximum.accumulate(wall - clock.change(wall, first))
        self.exposure = self.tabled(np.diff(clock.read(np.clip(self.edges, first, last)))) / SLOT

    @classmethod
    def of(cls, clock: Clock, times: Floats) -> "Timetable | None":
        """None unless the times cover two days or more."""
        is_fit = 1.5 * DAY <= times[-1] - times[0] < (MOST_INTERVALS - 800) * SLOT
        return cls(clock, times[0], times[-1]) if is_fit else None

    def tabled(self, values: Any) -> Floats:
        """A value for each quarter-hour, as a table."""
        return np.reshape(values, (self.days, SLOTS))

    def counts(self, times: Floats) -> Floats:
        """Of these times, by quarter-hour."""
        return self.tabled(np.histogram(times, self.edges)[0].astype(float))

    def summed(self, table: Floats, period: int) -> Floats:
        """Over the days that share a place in a `period` of one day or a week."""
        return np.array([table[self.weekday % period == day].sum(axis=0) for day in range(period)])

    def folded(self, table: Floats, weights: Floats, period: int) -> Floats:
        """The weighted mean over those days, and zero where there are none."""
        total = self.summed(weights, period)
        return self.summed(table * weights, period) / np.where(total > 0, total, np.inf)

    def is_open(self, period: int) -> Mask:
        """By quarter-hour of the period, or of the log's own weeks."""
        exposed = 1.0 * (self.exposure > 0)
        return (self.folded(exposed, np.ones_like(exposed), period) if period else self.whole_weeks(exposed)) > 0.3

    def whole_weeks(self, table: Floats) -> Floats:
        """From a Monday. A day outside the log is filled with the nearest such weekday in it."""
        if self.days < 7:
            return table
        days = np.arange(7 * math.ceil(self.days / 7))
        return np.roll(table[np.where(days < self.days, days, days - 7)], self.weekday[0], axis=0)


class Pattern(NamedTuple):
    """Arrivals by quarter-hour."""

    period: int  # after how many days they repeat; 0 if each day of the log is given
    rates: Floats
    day_cv: float
    varies: bool  # while open


def find_pattern(timetable: Timetable, times: Floats, visits: int, period: int | None = None) -> Pattern:
    """The simplest of a day, a week and the log's own dates that leaves the counts looking Poisson."""
    counts, exposure = timetable.counts(times), timetable.exposure
    exposure = np.where(counts > 0, np.maximum(exposure, 0.05), exposure)
    daily, weekly = (timetable.folded(counts / np.maximum(exposure, 1e-9), exposure, days) for days in (1, 7))
    by_day, by_week = daily * exposure, weekly[timetable.weekday] * exposure
    steady = exposure * counts.sum() / exposure.sum()
    varies = _differs(*(table.reshape(-1, 24, 4).sum(axis=(0, 2)) for table in (counts, steady)))
    by_weekday = (timetable.summed(table, 7).sum(axis=1) for table in (counts, by_day))
    weekdays_differ = timetable.days >= 14 and _differs(*by_weekday)
    varies |= weekdays_differ
    is_weekly = weekdays_differ or (timetable.days >= 7 and not exposure.sum(axis=1)[1:-1].all())
    usual = by_week if is_weekly and counts.sum() > 5 * np.count_nonzero(weekly) and timetable.days >= 28 else by_day
    totals, due = counts.sum(axis=1), (by_week if is_weekly else by_day).sum(axis=1)
    excess = ((totals - due) ** 2 - totals).sum() / (due**2).sum()
    day_cv = math.sqrt(max(excess, 0)) if _differs(totals, due, swing=0.05) else 0.0
    expected = usual * (totals / np.maximum(usual.sum(axis=1), 1e-9))[:, None]
    dispersion = ((counts - expected) ** 2).sum() / expected.sum()
    if period is None:
        by_date = (day_cv or dispersion > 1.2) and visits <= _MOST_BY_DATE
        period = 0 if by_date else 7 if is_weekly else 1
    if period:
        rates = _folded_rates(timetable, counts, exposure, period, weekdays_differ)
        return Pattern(period, rates / SLOT, min(day_cv, 1), varies)
    # Of each count's surprise, keep the share that gives the rates the spread which Poisson noise does not explain.
    kept = math.sqrt(1 - 1 / dispersion) if dispersion > 1 else 0.0
    return Pattern(0, (expected + kept * (counts - expected)) / SLOT, day_cv, varies)


def _folded_rates(timetable: Timetable, counts: Floats, exposure: Floats, period: int, days_differ: bool) -> Floats:
    """A row for each day of the period. Days that differ only in being closed share one estimate, which is surer."""
    total, seen = timetable.summed(counts, period), timetable.summed(exposure, period)
    is_open = seen > 0
    if not days_differ:
        total, seen = total.sum(axis=0, keepdims=True), seen.sum(axis=0, keepdims=True)
    return smoothed(total / np.maximum(seen, 1e-9), seen) * is_open


def smoothed(rates: Floats, exposure: Floats) -> Floats:
    """Rows of rates, each drawn towards its neighbours' by as much as Poisson noise explains its gap.

    Noise in a profile would count twice, as a simulation adds its own. This is a local James-Stein shrinkage.
    """

    def nearby(values: Floats) -> Floats:
        padded = np.pad(values, [(0, 0), (_NEIGHBOURS // 2,) * 2])
        return sliding_window_view(padded, _NEIGHBOURS, axis=1).sum(axis=2)

    level = nearby(rates * exposure) / np.maximum(nearby(exposure), 1e-300)
    surprise = nearby((rates - level) ** 2 * exposure / np.maximum(level, 1e-300))
    kept = np.sqrt(np.clip(1 - _NOISE * nearby(1.0 * (exposure > 0)) / np.maximum(surprise, 1e-9), 0, 1))
    found = (level + kept * (rates - level)) * (exposure > 0) * (rates > 0)
    return found * (rates * exposure).sum() / ((found * exposure).sum() or 1)


def profile_keys(timetable: Timetable, pattern: Pattern) -> dict[str, Any]:
    """As a model writes it."""
    rates = pattern.rates if pattern.period else timetable.whole_weeks(pattern.rates)
    keys = {"every": SLOT, "per": "h", "rates": [float(f"{rate:.4g}") for rate in 3600 * rates.ravel()]}
    return keys | ({"day_cv": rounded(round(pattern.day_cv, 3))} if pattern.period and pattern.day_cv else {})


def _differs(seen: Floats, due: Floats, *, swing: float = _NOTABLE_SWING) -> bool:
    """By Pearson's test, and by enough to matter."""
    used: Mask = due > 1
    if used.sum() < 2:
        return False
    statistic = ((seen - due)[used] ** 2 / due[used]).sum()
    return bool(
        scipy.special.chdtrc(used.sum() - 1, statistic) < _CHANCE and statistic - used.sum() > swing**2 * due.sum()
    )
