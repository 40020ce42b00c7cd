"""An interval report's rows, as a plan needs them. `TypicalDay` is the same for a log."""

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
    """The intervals are those of the model's cycle, whether or not they have a row."""

    def __init__(self, report: Report, count: int) -> None:
        """With the report's cycle cut into `count` intervals."""
        service, is_own = np.average(report.handle_times, weights=report.offered), count == len(report.offered)
        self.report, self.folded = report if is_own else _regrouped(report, count), report.repeats
        self.length, self.joins_rows = self.report.every, count < len(report.offered)
        self.service_factors, self._row_factors = self.report.handle_times / service, report.handle_times / service
        self.period = (
            "the report's intervals" if is_own else f"the report, by intervals of {duration(self.length, 's')}"
        )

    def label(self, interval: int) -> str:
        """When it starts."""
        return self.report.labels.get(interval, "")

    def measured(self) -> dict[tuple[int, str], dict[str, Any]]:
        """By interval and station."""
        every, labels, offered, handle_times, waits, abandoned, *_ = self.report
        return {
            (row, SINGLE_QUEUE): {
                "arrivals": offered.item(row),
                "coverage": 1.0,
                "arrival_rate": offered.item(row) / every,
                "n": offered.item(row),
                "busy_day_factor": math.nan,
                "service_mean": handle_times.item(row) if offered[row] else math.nan,
                "measured_wait": waits.item(row),
                "measured_p_unserved": abandoned.item(row) / (offered.item(row) or math.nan),
            }
            for row in labels
        }

    def applied_to(self, network: Network) -> Network:
        """The report's model, perhaps changed, in which longer handling stands in as more arrivals."""
        (jobs,), factors = network.classes, self._row_factors
        stop = jobs.stops[0]
        if stop.profile and len(stop.profile.values) == len(factors):
            stop = stop._replace(profile=stop.profile.with_values(np.array(stop.profile.values) * factors))
        return without_log(network).with_classes([jobs.with_stop(0, stop)])


def _regrouped(report: Report, count: int) -> Report:
    """The same cycle in `count` intervals. A row's jobs are spread evenly over it."""
    rows, every = np.arange(len(report.offered) + 1), round(report.every * len(report.offered) / count, 6)

    def total(values: Floats) -> Floats:
        return np.diff(np.interp(np.linspace(0, rows[-1], count + 1), rows, np.append(0, np.cumsum(values))))

    def mean(values: Floats) -> Floats:
        weights = total(report.offered * np.isfinite(values)).round(9)
        return total(report.offered * np.nan_to_num(values)) / np.where(weights > 0, weights, np.nan)

    offered, is_reported = total(report.offered).round(9), total(1.0 * np.isin(rows[:-1], list(report.labels))) > 1e-9
    return Report(
        every,
        report.calendar.labels(np.flatnonzero(is_reported).tolist(), every),
        offered,
        np.nan_to_num(mean(report.handle_times), nan=report.handle_times.mean()),
        mean(report.waits),
        offered * mean(report.abandoned / np.where(report.offered > 0, report.offered, np.nan)),
        report.repeats,
        report.calendar,
    )
