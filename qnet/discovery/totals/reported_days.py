"""An interval report's rows as the intervals of a staffing plan. `TypicalDay` does the same for a log."""

import math
from typing import Any

import numpy as np

from qnet.common.wording import duration
from qnet.discovery.logged_network import without_log
from qnet.discovery.logs.visits import SINGLE_QUEUE
from qnet.discovery.totals.summed_network import Report
from qnet.fitting.samples import Floats
from qnet.model import Network


class ReportedDays:
    """The intervals of a report's cycle, whether or not each has a row in the report."""

    def __init__(self, report: Report, count: int) -> None:
        """Cut the report's cycle into `count` intervals."""
        rows = len(report.offered)
        mean_service = np.average(report.handle_times, weights=report.offered)
        if count == rows:
            self.report = report
            self.period = "the report's intervals"
        else:
            self.report = _regrouped(report, count)
            self.period = f"the report, by intervals of {duration(self.report.every, 's')}"
        self.length = self.report.every
        self.folded = report.repeats
        self.joins_rows = count < rows
        # How many times as long as usual jobs take: in each interval of the plan, and in each of the report's own.
        self.service_factors = self.report.handle_times / mean_service
        self._row_factors = report.handle_times / mean_service

    def label(self, interval: int) -> str:
        """Return when an interval starts, or nothing if the report has no row for it."""
        return self.report.labels.get(interval, "")

    def measured(self) -> dict[tuple[int, str], dict[str, Any]]:
        """Return what the report shows, by interval and station, for the intervals that have a row."""
        return {(interval, SINGLE_QUEUE): self._figures(interval) for interval in self.report.labels}

    def _figures(self, interval: int) -> dict[str, Any]:
        """Return what the report shows of one interval."""
        report = self.report
        offered = report.offered.item(interval)
        return {
            "arrivals": offered,
            "coverage": 1.0,
            "arrival_rate": offered / report.every,
            "n": offered,
            "busy_day_factor": math.nan,
            "service_mean": report.handle_times.item(interval) if offered else math.nan,
            "measured_wait": report.waits.item(interval),
            "measured_p_unserved": report.abandoned.item(interval) / offered if offered else math.nan,
        }

    def applied_to(self, network: Network) -> Network:
        """Return the report's model, which may have been changed, with longer handle times as more arrivals."""
        (jobs,) = network.classes
        factors = self._row_factors
        stop = jobs.stops[0]
        if stop.profile and len(stop.profile.values) == len(factors):
            stop = stop._replace(profile=stop.profile.with_values(np.array(stop.profile.values) * factors))
        return without_log(network).with_classes([jobs.with_stop(0, stop)])


def _regrouped(report: Report, count: int) -> Report:
    """Return the report with its cycle cut into `count` intervals. A row's jobs are spread evenly over its own."""
    rows = len(report.offered)
    every = round(report.every * rows / count, 6)

    def total(values: Floats) -> Floats:
        so_far = np.append(0, np.cumsum(values))
        return np.diff(np.interp(np.linspace(0, rows, count + 1), np.arange(rows + 1), so_far))

    def mean_over_jobs(values: Floats) -> Floats:
        jobs = total(report.offered * np.isfinite(values)).round(9)
        return total(report.offered * np.nan_to_num(values)) / np.where(jobs > 0, jobs, np.nan)

    offered = total(report.offered).round(9)
    is_reported = total(np.isin(np.arange(rows), list(report.labels)).astype(float)) > 1e-9
    abandoned_shares = report.abandoned / np.where(report.offered > 0, report.offered, np.nan)
    return report._replace(
        every=every,
        labels=report.calendar.labels(np.flatnonzero(is_reported).tolist(), every),
        offered=offered,
        handle_times=np.nan_to_num(mean_over_jobs(report.handle_times), nan=report.handle_times.mean()),
        waits=mean_over_jobs(report.waits),
        abandoned=offered * mean_over_jobs(abandoned_shares),
    )
