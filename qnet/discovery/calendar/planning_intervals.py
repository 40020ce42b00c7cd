"""A log cut into the intervals of a typical day, or of its own dates, and its model with the arrivals of those."""

import math
from datetime import datetime, timedelta
from itertools import compress
from typing import Any

import numpy as np

from qnet.common.errors import InputError
from qnet.common.wording import WEEKDAYS, counted, duration
from qnet.discovery.calendar.opening_hours import weekday_medians
from qnet.discovery.calendar.quarter_hours import smoothed
from qnet.discovery.logged_network import LoggedNetwork, without_log
from qnet.discovery.logs.visits import DAY, Codes, groups
from qnet.fitting.laws import Exponential
from qnet.fitting.samples import Floats, Mask
from qnet.model import Network, Profile
from qnet.model.steps import NOWHERE
from qnet.solve.over_time import MOST_INTERVALS

_FINEST = 300  # seconds: the parts of an interval, between which the load may vary
_MOST_PARTS = 12
_FEWEST_SERVICES = 30
_OWN_DATES = "the log, interval by interval"
_WORKING = 0.6  # of the busiest weekday's visits


class TypicalDay:
    """A log of three days or more is folded onto one, on its wall clock. Tables have a row for each day."""

    def __init__(self, log: LoggedNetwork, length: float, by_date: bool) -> None:
        self.log, self.length, clock, begins = log, length, log.clock, log.paths.visits.begins
        first, last = float(begins.min()), float(begins.max())
        self.first = first
        self.wall = (clock.local(np.array([first]))[0] - clock.origin) / 1e9 - first + clock.origin / 1e9
        midnight = (first + self.wall) // DAY * DAY - self.wall
        self.folded = not by_date and last - first >= 3 * DAY and length < DAY and DAY % length == 0
        self.start = midnight if self.folded else midnight + (first - midnight) // length * length
        self.count = int(DAY // length) if self.folded else int((last - self.start) // length) + 1
        if self.count > MOST_INTERVALS:
            raise InputError(
                f"`every` {duration(length, 's')} makes {self.count:,} intervals; the limit is "
                f"{MOST_INTERVALS:,}. Make it longer."
            )
        self.parts = min(max(int(length // _FINEST), 1), _MOST_PARTS)
        self.day, self.part = self._placed(begins)
        edges = self.start + length / self.parts * np.arange((self.day.max() + 1) * self.count * self.parts + 1)
        # A log that begins or ends within an interval covers only part of it.
        covered = np.clip(np.maximum.accumulate(edges - self._clock_change(edges)), first, last)
        exposure = np.diff(clock.read(covered)).reshape(-1, self.count, self.parts)
        self.kept: Mask
        self.period, self.kept = self._typical_days() if self.folded else (_OWN_DATES, np.ones(1, bool))
        self.exposure = exposure * self.kept[:, None, None]
        self.service_factors = self._service_factors()

    def _clock_change(self, times: Floats) -> Floats:
        """Since the log began."""
        return self.log.clock.change(times, self.first) * self.folded

    def _placed(self, times: Floats) -> tuple[Codes, Codes]:
        """The day of each time, and the part of that day."""
        parts = (times + self._clock_change(times) - self.start) * self.parts // self.length
        return np.divmod(np.maximum(parts, 0).astype(int), self.count * self.parts)

    def _moment(self, interval: int) -> datetime:
        return datetime(1970, 1, 1) + timedelta(seconds=round(self.start + interval * self.length + self.wall, 6))

    def _typical_days(self) -> tuple[str, Any]:
        per_day = np.bincount(self.day)
        weekday = (np.arange(len(per_day)) + self._moment(0).weekday()) % 7
        usual = weekday_medians(per_day, weekday)
        working = usual >= _WORKING * usual.max()
        kept = working[weekday] & (per_day > 0)
        days = "day" if working.all() else ", ".join(compress(WEEKDAYS, working))
        return f"a typical {days} ({counted(kept.sum(), 'day')})", kept

    def label(self, interval: int) -> str:
        """When it starts."""
        precision = "minutes" if self.length % 60 == 0 else "seconds" if self.length % 1 == 0 else "milliseconds"
        if self.folded:
            return self._moment(interval).time().isoformat(precision)
        if self.log.clock.origin:
            return self._moment(interval).isoformat(" ", precision)
        return f"{round(self.start + interval * self.length, 6) + 0.0:.10g}"

    def measured(self) -> dict[tuple[int, str], dict[str, Any]]:
        """By interval and resource, where the log has any visit in that interval."""
        log, found = self.log, {}
        counted_rows = np.flatnonzero(self.kept[self.day])
        for interval, own in enumerate(groups(self.part[counted_rows] // self.parts, self.count)):
            if len(rows := counted_rows[own]) and self.exposure[:, interval].any():
                station = log.paths.visits.station[rows]
                for position, name in enumerate(log.resources):
                    here = (station == position) | (log.hosts[station] == position)
                    found[interval, name] = self._figures(rows[here], self.exposure[:, interval].sum(axis=1))
        return found

    def _figures(self, rows: Codes, exposure: Floats) -> dict[str, Any]:
        log, times = self.log, self.log.paths.visits.times(rows)
        served, waits = times.served, log.clock.waits(times)
        days, whole = int(np.count_nonzero(exposure)), exposure >= 0.99 * exposure.max()
        counts = np.bincount(self.day[rows], minlength=len(exposure))[whole]
        enough_days = len(counts) >= 5 and counts.any()
        return {
            "arrivals": len(rows) / days,
            "coverage": float(exposure.sum()) / days / self.length,
            "arrival_rate": len(rows) / float(exposure.sum()),
            "n": len(rows),
            "busy_day_factor": float(np.quantile(counts, 0.9) / counts.mean()) if enough_days else math.nan,
            "service_mean": float(log.paths.services[rows][served].mean()) if served.any() else math.nan,
            "measured_wait": float(np.nanmean(waits)) if not np.isnan(waits).all() else math.nan,
            "measured_p_unserved": float(1 - served.mean()) if len(rows) else math.nan,
        }

    def applied_to(self, network: Network) -> Network:
        """The log's model, perhaps changed, with Poisson arrivals at these intervals' rates."""
        arrivals, classes, heavier = self.log.arrivals, [], self.service_factors
        for jobs, logged in zip(network.classes, self.log.as_logged.classes, strict=True):
            for position, name in (*enumerate(network.names), (NOWHERE, "")):
                stop, before = ((*owner.stops, owner.source)[position] for owner in (jobs, logged))
                if stop.arrivals:
                    times = arrivals.wall[arrivals.streams[jobs.name, name] if before.arrivals else slice(None)]
                    rates = (self._rates(times) * heavier[:, None]).ravel()
                    if not rates.any():
                        rates = self._rates(arrivals.wall).ravel() * len(times) / len(arrivals.wall)
                    usual = before.arrivals.mean() if before.arrivals else 1 / rates.mean()
                    profile = Profile(self.length / self.parts, tuple((rates / rates.mean()).tolist()))
                    gaps = Exponential(stop.arrivals.mean() / usual / rates.mean())
                    jobs = jobs.with_stop(position, stop._replace(arrivals=gaps, profile=profile))
            classes.append(jobs)
        return without_log(network).with_classes(classes)

    def _rates(self, times: Floats) -> Floats:
        """By interval and part."""
        day, part = self._placed(times)
        exposure = self.exposure.sum(axis=0)
        counts = np.bincount(part[self.kept[day]], minlength=exposure.size).reshape(exposure.shape)
        rates = smoothed(counts / np.maximum(exposure, 1e-300), exposure)
        # Each interval keeps its own mean rate, and a part that is hardly logged takes that.
        time = np.maximum(exposure.sum(axis=1, keepdims=True), 1e-300)
        level, mean = counts.sum(axis=1, keepdims=True) / time, (rates * exposure).sum(axis=1, keepdims=True) / time
        return level * np.where((exposure > 0.1 * time / self.parts) & (mean > 0), rates / np.maximum(mean, 1e-300), 1)

    def _service_factors(self) -> Floats:
        """How much longer than usual each interval's services are, if clearly so. It stands in as more arrivals."""
        visits, services = self.log.paths.visits, self.log.paths.services
        rows = np.flatnonzero(self.kept[self.day] & ~np.isnan(services))
        kind = visits.station[rows] + (0 if visits.job_class is None else visits.job_class[rows] * len(visits.names))
        kind, interval = np.unique(kind, return_inverse=True)[1], self.part[rows] // self.parts
        usual = (np.bincount(kind, services[rows]) / np.bincount(kind))[kind]
        excess, noise, due = (
            np.bincount(interval, values, self.count)
            for values in (services[rows] - usual, (services[rows] - usual) ** 2, usual)
        )
        is_clear = (excess**2 > 9 * noise) & (np.bincount(interval, minlength=self.count) >= _FEWEST_SERVICES)
        return 1 + np.where(is_clear, excess / np.maximum(due, 1e-300), 0)
