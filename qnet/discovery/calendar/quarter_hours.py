"""Cutting a log's days into quarter-hours, and estimating the arrival rate in each."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from qnet.discovery.calendar.opening_hours import Clock, weekdays_from
from qnet.discovery.logs.visits import DAY
from qnet.discovery.measuring.distributions import rounded
from qnet.fitting.samples import Floats, Mask
from qnet.model.profile import MOST_INTERVALS

QUARTER_HOUR = 900  # seconds
QUARTERS_A_DAY = 96
_SHORTEST_LOG = 1.5 * DAY  # less cannot show that a day repeats
_PADDING = 800  # quarter-hours: room for filling the log out to whole days and weeks
_SIGNIFICANCE = 1e-4  # the chance of calling a steady log changing
# How much a rate must vary to matter, as the standard deviation of a factor on it: within the cycle, and between days.
_NOTABLE_SWING, _NOTABLE_DAY_SWING = 0.15, 0.05
_NEIGHBOURS = 5  # the width of the window towards whose mean a rate is shrunk
_CHANCE_DISPERSION = 1.2  # a variance of up to this multiple of Poisson's is taken as chance
_LEAST_EXPOSURE = 0.05  # of a quarter-hour that has arrivals, so that one at the edge of the log has a finite rate
_USUALLY_OPEN = 0.3  # the share of days on which a quarter-hour must be open
_MOST_BY_DATE = 300_000  # visits; a longer log is folded into one week, which is quicker to simulate


class QuarterHours:
    """The quarter-hours of every day of a log, on its own wall clock.

    A *table* has a row for each day and a column for each quarter-hour. `exposure` is the table of the share of each
    quarter-hour that was both open and within the log. A *period* is 1 or 7 days, or 0 for the log's own dates.
    """

    def __init__(self, clock: Clock, first: float, last: float) -> None:
        local_first, local_last = clock.local(np.array([first, last])) / 1e9
        first_day = int(local_first // DAY)
        self.days = int(local_last // DAY) - first_day + 1
        self.weekday = weekdays_from(first_day, self.days)
        self.first_date = np.datetime64(first_day, "D")
        first_midnight = first + first_day * DAY - local_first
        even_edges = first_midnight + QUARTER_HOUR * np.arange(self.days * QUARTERS_A_DAY + 1)
        self.edges = np.maximum.accumulate(even_edges - clock.change(even_edges, first))
        self.exposure = self.as_table(np.diff(clock.read(np.clip(self.edges, first, last)))) / QUARTER_HOUR

    @classmethod
    def of(cls, clock: Clock, times: Floats) -> "QuarterHours | None":
        """Return the quarter-hours of these sorted times, or None if they span too little or too much for a profile."""
        if not _SHORTEST_LOG <= times[-1] - times[0] < (MOST_INTERVALS - _PADDING) * QUARTER_HOUR:
            return None
        return cls(clock, times[0], times[-1])

    def as_table(self, values: Any) -> Floats:
        """Return a value for each quarter-hour of the log as a table."""
        return np.reshape(values, (self.days, QUARTERS_A_DAY))

    def counts(self, times: Floats) -> Floats:
        """Return the table of how many of these times fall in each quarter-hour."""
        return self.as_table(np.histogram(times, self.edges)[0].astype(float))

    def summed(self, table: Floats, period: int) -> Floats:
        """Return a row for each day of the period, with the sum of the log's days that fall on it."""
        return np.array([table[self.weekday % period == day].sum(axis=0) for day in range(period)])

    def folded(self, table: Floats, weights: Floats, period: int) -> Floats:
        """Return a row for each day of the period, with the weighted mean of the log's days that fall on it, or 0."""
        total = self.summed(weights, period)
        return self.summed(table * weights, period) / np.where(total > 0, total, np.inf)

    def is_open(self, period: int) -> Mask:
        """Return which quarter-hours of the period, or of the log's own weeks, are usually open."""
        exposed = (self.exposure > 0).astype(float)
        share_of_days = self.folded(exposed, np.ones_like(exposed), period) if period else self.whole_weeks(exposed)
        return share_of_days > _USUALLY_OPEN

    def whole_weeks(self, table: Floats) -> Floats:
        """Return a table filled out to whole weeks, and turned to begin on a Monday. Under a week stays as it is.

        A missing day is a copy of the same weekday a week before.
        """
        if self.days < 7:
            return table
        days = np.arange(7 * math.ceil(self.days / 7))
        return np.roll(table[np.where(days < self.days, days, days - 7)], self.weekday[0], axis=0)


class Pattern(NamedTuple):
    """The rate of arrivals in each quarter-hour."""

    period: int  # after how many days the rates repeat; 0 if each day of the log is given
    rates: Floats  # per second, with a row for each day
    day_cv: float  # the spread of whole days, beyond chance
    varies: bool  # whether the rate clearly changes while open


def find_pattern(quarters: QuarterHours, times: Floats, visits: int, period: int | None = None) -> Pattern:
    """Estimate the rates of these arrivals, in a log with so many `visits`.

    Unless a `period` is given, it is the simplest of a day, a week and the log's own dates that leaves the counts
    looking Poisson.
    """
    counts = quarters.counts(times)
    exposure = np.where(counts > 0, np.maximum(quarters.exposure, _LEAST_EXPOSURE), quarters.exposure)

    # The counts to expect if the rate were steady, if every day were alike, and if every week were.
    rates = counts / np.maximum(exposure, 1e-9)
    weekly_rates = quarters.folded(rates, exposure, 7)
    if_steady = exposure * counts.sum() / exposure.sum()
    if_daily = quarters.folded(rates, exposure, 1) * exposure
    if_weekly = weekly_rates[quarters.weekday] * exposure

    def by_weekday(table: Floats) -> Floats:
        return quarters.summed(table, 7).sum(axis=1)

    weekdays_differ = quarters.days >= 14 and _differs(by_weekday(counts), by_weekday(if_daily))
    varies = weekdays_differ or _differs(_by_hour(counts), _by_hour(if_steady))
    has_closed_days = quarters.days >= 7 and not exposure.sum(axis=1)[1:-1].all()
    is_weekly = weekdays_differ or has_closed_days
    day_totals = counts.sum(axis=1)
    day_cv = _day_cv(day_totals, (if_weekly if is_weekly else if_daily).sum(axis=1))

    # Each weekday gets a shape of its own only from four weeks, with over five arrivals for each rate to be estimated.
    has_weekday_shapes = is_weekly and quarters.days >= 28 and counts.sum() > 5 * np.count_nonzero(weekly_rates)
    shape = if_weekly if has_weekday_shapes else if_daily
    expected = shape * (day_totals / np.maximum(shape.sum(axis=1), 1e-9))[:, None]
    dispersion = ((counts - expected) ** 2).sum() / expected.sum()  # 1 for Poisson counts

    if period is None:
        period = 7 if is_weekly else 1
        if (day_cv or dispersion > _CHANCE_DISPERSION) and visits <= _MOST_BY_DATE:
            period = 0
    if period:
        folded = _folded_rates(quarters, counts, exposure, period, weekdays_differ)
        return Pattern(period, folded / QUARTER_HOUR, min(day_cv, 1), varies)
    # Of each count's surprise, keep the share that gives the rates the spread which Poisson noise does not explain.
    kept = math.sqrt(1 - 1 / dispersion) if dispersion > 1 else 0.0
    return Pattern(0, (expected + kept * (counts - expected)) / QUARTER_HOUR, day_cv, varies)


def _by_hour(table: Floats) -> Floats:
    """Return a table's total in each hour of the day."""
    return table.reshape(-1, 24, 4).sum(axis=(0, 2))


def _day_cv(totals: Floats, expected: Floats) -> float:
    """Return the spread of a factor on each whole day, or 0 if the days' totals differ only by chance."""
    if not _differs(totals, expected, _NOTABLE_DAY_SWING):
        return 0.0
    # A Poisson count's variance is its mean, so what is left of the squared errors is the factor's.
    excess_variance = ((totals - expected) ** 2 - totals).sum()
    return math.sqrt(max(excess_variance / (expected**2).sum(), 0))


def _folded_rates(quarters: QuarterHours, counts: Floats, exposure: Floats, period: int, days_differ: bool) -> Floats:
    """Return the arrivals per quarter-hour, with a row for each day of the period.

    Days that differ only in being closed share one estimate, which is surer.
    """
    total, seen = quarters.summed(counts, period), quarters.summed(exposure, period)
    is_open = seen > 0
    if not days_differ:
        total, seen = total.sum(axis=0, keepdims=True), seen.sum(axis=0, keepdims=True)
    return smoothed(total / np.maximum(seen, 1e-9), seen) * is_open


def smoothed(rates: Floats, exposure: Floats) -> Floats:
    """Return rows of rates, each drawn towards its neighbours' mean by as much as Poisson noise explains its gap.

    Noise in a profile would count twice, as a simulation adds its own. This is a local James-Stein shrinkage. A rate of
    zero stays zero, and the total of rate times exposure is kept.
    """

    def window_sums(values: Floats) -> Floats:
        padded = np.pad(values, [(0, 0), (_NEIGHBOURS // 2,) * 2])
        return sliding_window_view(padded, _NEIGHBOURS, axis=1).sum(axis=2)

    level = window_sums(rates * exposure) / np.maximum(window_sums(exposure), 1e-300)
    # Pearson's statistic over each window. Poisson noise alone would add about 1 for each open interval in it.
    surprise = window_sums((rates - level) ** 2 * exposure / np.maximum(level, 1e-300))
    noise = _CHANCE_DISPERSION * window_sums((exposure > 0).astype(float))
    kept = np.sqrt(np.clip(1 - noise / np.maximum(surprise, 1e-9), 0, 1))
    shrunk = np.where((exposure > 0) & (rates > 0), level + kept * (rates - level), 0)
    return shrunk * (rates * exposure).sum() / ((shrunk * exposure).sum() or 1)


def profile_keys(quarters: QuarterHours, pattern: Pattern) -> dict[str, Any]:
    """Return a pattern as the arrival profile of a model file."""
    rates = pattern.rates if pattern.period else quarters.whole_weeks(pattern.rates)
    keys = {"every": QUARTER_HOUR, "per": "h", "rates": [float(f"{rate:.4g}") for rate in 3600 * rates.ravel()]}
    if pattern.period and pattern.day_cv:
        keys["day_cv"] = rounded(round(pattern.day_cv, 3))
    return keys


def _differs(seen: Floats, expected: Floats, least_swing: float = _NOTABLE_SWING) -> bool:
    """Return whether counts differ from those expected: both by Pearson's test, and by enough to matter."""
    used: Mask = expected > 1
    if used.sum() < 2:
        return False
    statistic = ((seen - expected)[used] ** 2 / expected[used]).sum()
    is_significant = scipy.special.chdtrc(used.sum() - 1, statistic) < _SIGNIFICANCE
    # Beyond the 1 for each count that chance gives, the statistic is about the swing squared times the total.
    is_large = statistic - used.sum() > least_swing**2 * expected.sum()
    return bool(is_significant and is_large)
