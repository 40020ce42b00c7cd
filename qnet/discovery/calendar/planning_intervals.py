"""Cutting a log into the intervals of a staffing plan, and giving its model the arrivals of those intervals."""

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
from qnet.model import Network, Profile, Stop
from qnet.model.steps import NOWHERE
from qnet.solve.over_time import MOST_INTERVALS

_SHORTEST_PART = 300  # seconds; an interval is cut into parts, between which the load may vary
_MOST_PARTS = 12
_LEAST_COVERED = 0.1  # the share of a part that must be logged, for it to have a rate of its own
_FEWEST_DAYS_TO_FOLD = 3
_FEWEST_DAYS_TO_RANK = 5  # to say what a busy day brings
_FEWEST_SERVICES = 30  # for an interval to have a mean service time of its own
_CLEARLY = 3  # standard errors by which that must differ from the usual one
_WORKING_DAY = 0.6  # a weekday is typical if it has this share of the busiest weekday's visits


class TypicalDay:
    """A log's intervals of one `length`, on its wall clock.

    A log of three days or more is `folded` onto one typical day, unless it is asked for `by_date`. Otherwise the whole
    log counts as a single long day. `exposure` has the open, logged seconds by day, interval and part.
    """

    def __init__(self, log: LoggedNetwork, length: float, by_date: bool) -> None:
        clock, begins = log.clock, log.paths.visits.begins
        first, last = float(begins.min()), float(begins.max())
        self.log = log
        self.length = length
        self.first = first
        # What to add to one of the log's times, to have seconds since 1970 on the wall clock as it was at first.
        self.to_wall = (clock.local(np.array([first]))[0] - clock.origin) / 1e9 - first + clock.origin / 1e9
        midnight = (first + self.to_wall) // DAY * DAY - self.to_wall
        fills_a_day = length < DAY and DAY % length == 0
        self.folded = not by_date and last - first >= _FEWEST_DAYS_TO_FOLD * DAY and fills_a_day
        if self.folded:
            self.start = midnight
            self.count = int(DAY // length)
        else:
            self.start = midnight + (first - midnight) // length * length
            self.count = int((last - self.start) // length) + 1
        if self.count > MOST_INTERVALS:
            raise InputError(
                f"`every` {duration(length, 's')} makes {self.count:,} intervals; the limit is "
                f"{MOST_INTERVALS:,}. Make it longer."
            )
        self.parts = min(max(int(length // _SHORTEST_PART), 1), _MOST_PARTS)
        self.day, self.part = self._day_and_part(begins)  # of each visit
        self.period, self.is_typical = self._typical_days()
        self.exposure = self._exposure(first, last) * self.is_typical[:, None, None]
        self.service_factors = self._service_factors()

    def _clock_change(self, times: Floats) -> Floats:
        """Return how far the wall clock was put forward since the log began. Only a folded log follows such changes."""
        return self.log.clock.change(times, self.first) if self.folded else np.zeros(len(times))

    def _day_and_part(self, times: Floats) -> tuple[Codes, Codes]:
        """Return the day of each time, and its part of that day, counted through all the day's intervals."""
        parts = (times + self._clock_change(times) - self.start) * self.parts // self.length
        return np.divmod(np.maximum(parts, 0).astype(int), self.count * self.parts)

    def _exposure(self, first: float, last: float) -> Floats:
        """Return the seconds that were open and within the log, by day, interval and part."""
        all_parts = (self.day.max() + 1) * self.count * self.parts
        edges = self.start + self.length / self.parts * np.arange(all_parts + 1)
        edges = np.maximum.accumulate(edges - self._clock_change(edges))
        return np.diff(self.log.clock.read(np.clip(edges, first, last))).reshape(-1, self.count, self.parts)

    def _moment(self, interval: int) -> datetime:
        """Return when an interval of the first day starts, on the wall clock."""
        return datetime(1970, 1, 1) + timedelta(seconds=round(self.start + interval * self.length + self.to_wall, 6))

    def _typical_days(self) -> tuple[str, Mask]:
        """Return what the plan is for, in words, and which days count. Quiet weekdays and empty days do not."""
        if not self.folded:
            return "the log, interval by interval", np.ones(1, bool)
        per_day = np.bincount(self.day)
        weekday = (np.arange(len(per_day)) + self._moment(0).weekday()) % 7
        usual = weekday_medians(per_day, weekday)
        is_working = usual >= _WORKING_DAY * usual.max()
        is_typical = is_working[weekday] & (per_day > 0)
        days = "day" if is_working.all() else ", ".join(compress(WEEKDAYS, is_working))
        return f"a typical {days} ({counted(is_typical.sum(), 'day')})", is_typical

    def label(self, interval: int) -> str:
        """Return when an interval starts: as a time of day, a date and time, or a number if the log has no dates."""
        if self.length % 60 == 0:
            precision = "minutes"
        elif self.length % 1 == 0:
            precision = "seconds"
        else:
            precision = "milliseconds"
        if self.folded:
            return self._moment(interval).time().isoformat(precision)
        if self.log.clock.origin:
            return self._moment(interval).isoformat(" ", precision)
        return f"{round(self.start + interval * self.length, 6) + 0.0:.10g}"  # adding 0.0 turns -0 into 0

    def measured(self) -> dict[tuple[int, str], dict[str, Any]]:
        """Return what the log shows, by interval and by station or pool, for the intervals that have any visit."""
        log, visits = self.log, self.log.paths.visits
        # Spans may name a service that is no station of the model, such as a load generator.
        positions = {name: position for position, name in enumerate(log.names)}
        station = np.array([positions.get(name, NOWHERE) for name in visits.names])[visits.station]
        host = np.append(log.hosts, NOWHERE)[station]
        typical_rows = np.flatnonzero(self.is_typical[self.day])
        found = {}
        for interval, members in enumerate(groups(self.part[typical_rows] // self.parts, self.count)):
            rows, exposure = typical_rows[members], self.exposure[:, interval].sum(axis=1)
            if not (len(rows) and exposure.any()):
                continue
            for position, name in enumerate(log.resources):
                is_here = (station[rows] == position) | (host[rows] == position)
                found[interval, name] = self._figures(rows[is_here], exposure)
        return found

    def _figures(self, rows: Codes, exposure: Floats) -> dict[str, Any]:
        """Return the figures of these visits, which are those of one interval with this `exposure` on each day."""
        times = self.log.paths.visits.times(rows)
        served, waits = times.served, self.log.clock.waits(times)
        days = int(np.count_nonzero(exposure))
        on_whole_days = np.bincount(self.day[rows], minlength=len(exposure))[exposure >= 0.99 * exposure.max()]
        busy_day_factor = math.nan
        if len(on_whole_days) >= _FEWEST_DAYS_TO_RANK and on_whole_days.any():
            busy_day_factor = float(np.quantile(on_whole_days, 0.9) / on_whole_days.mean())
        return {
            "arrivals": len(rows) / days,
            "coverage": float(exposure.sum()) / days / self.length,
            "arrival_rate": len(rows) / float(exposure.sum()),
            "n": len(rows),
            "busy_day_factor": busy_day_factor,
            "service_mean": float(self.log.paths.services[rows][served].mean()) if served.any() else math.nan,
            "measured_wait": float(np.nanmean(waits)) if not np.isnan(waits).all() else math.nan,
            "measured_p_unserved": float(1 - served.mean()) if len(rows) else math.nan,
        }

    def applied_to(self, network: Network) -> Network:
        """Return the log's model, which may have been changed, with Poisson arrivals at these intervals' rates."""
        classes = []
        for jobs, logged in zip(network.classes, self.log.as_logged.classes, strict=True):
            places = (*enumerate(network.names), (NOWHERE, ""))
            stops = zip(places, (*jobs.stops, jobs.source), (*logged.stops, logged.source), strict=True)
            for (position, name), stop, as_logged in stops:
                if stop.arrivals:
                    jobs = jobs.with_stop(position, self._with_profile(stop, as_logged, (jobs.name, name)))
            classes.append(jobs)
        return without_log(network).with_classes(classes)

    def _with_profile(self, stop: Stop, as_logged: Stop, stream: tuple[str, str]) -> Stop:
        """Return a stop with the logged profile of its arrivals, scaled by any change that was made to their rate.

        A stream that the log does not have takes the shape of all its arrivals together.
        """
        assert stop.arrivals
        all_times = self.log.arrivals.wall_times
        times = all_times[self.log.arrivals.streams[stream]] if as_logged.arrivals else all_times
        rates = (self._rates(times) * self.service_factors[:, None]).ravel()
        if not rates.any():  # none of them came on a typical day
            rates = self._rates(all_times).ravel() * len(times) / len(all_times)
        logged_gap = as_logged.arrivals.mean() if as_logged.arrivals else 1 / rates.mean()
        return stop._replace(
            arrivals=Exponential(stop.arrivals.mean() / logged_gap / rates.mean()),
            profile=Profile(self.length / self.parts, tuple((rates / rates.mean()).tolist())),
        )

    def _rates(self, times: Floats) -> Floats:
        """Return the rate of these arrivals on the typical days, by interval and part.

        Each interval keeps its own mean rate. Within it, the parts' rates are rid of Poisson noise.
        """
        day, part = self._day_and_part(times)
        exposure = self.exposure.sum(axis=0)
        part = part[self.is_typical[day]]
        if len(open_parts := np.flatnonzero(exposure)):
            # A job that comes while closed counts at the next opening, or at the last closing if there is none.
            part = open_parts[np.minimum(np.searchsorted(open_parts, part), len(open_parts) - 1)]
        counts = np.bincount(part, minlength=exposure.size).reshape(exposure.shape)
        smooth = smoothed(counts / np.maximum(exposure, 1e-300), exposure)
        interval_exposure = np.maximum(exposure.sum(axis=1, keepdims=True), 1e-300)
        interval_rate = counts.sum(axis=1, keepdims=True) / interval_exposure
        smooth_mean = (smooth * exposure).sum(axis=1, keepdims=True) / interval_exposure
        has_own_rate = (exposure > _LEAST_COVERED * interval_exposure / self.parts) & (smooth_mean > 0)
        return interval_rate * np.where(has_own_rate, smooth / np.maximum(smooth_mean, 1e-300), 1)

    def _service_factors(self) -> Floats:
        """Return how many times as long as usual each interval's services are, or 1 where that is not clear.

        "Usual" is for the same class at the same station. A plan treats longer services as more arrivals.
        """
        visits = self.log.paths.visits
        rows = np.flatnonzero(self.is_typical[self.day] & ~np.isnan(self.log.paths.services))
        services, interval = self.log.paths.services[rows], self.part[rows] // self.parts
        kind = visits.station[rows]
        if visits.job_class is not None:
            kind = kind + visits.job_class[rows] * len(visits.names)
        kind = np.unique(kind, return_inverse=True)[1]
        usual = (np.bincount(kind, services) / np.bincount(kind))[kind]
        expected = np.bincount(interval, usual, self.count)
        excess = np.bincount(interval, services - usual, self.count)
        variance = np.bincount(interval, (services - usual) ** 2, self.count)
        has_enough = np.bincount(interval, minlength=self.count) >= _FEWEST_SERVICES
        is_clear = has_enough & (excess**2 > _CLEARLY**2 * variance)
        return 1 + np.where(is_clear, excess / np.maximum(expected, 1e-300), 0)
