"""An interval report's rows, as a plan needs them. `TypicalDay` is the same for a log."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qnet.common.wording import duration
from qnet.discovery.log import without_log
from qnet.discovery.totals.summed import Report
from qnet.discovery.visits import SINGLE_QUEUE
from qnet.fitting.samples import Floats
from qnet.model import Network


class ReportedDays:
    """The intervals are those of the model's cycle, whether or not they have a row."""

    period = "the report's intervals"

    def __init__(self, report: Report, regrouped: Report | None = None) -> None:
        service = np.average(report.handle_times, weights=report.offered)
        self.report, self.folded, self._row_factors = regrouped or report, report.repeats, report.handle_times / service
        self.length, self.service_factors = self.report.every, self.report.handle_times / service
        if regrouped:
            self.period = f"the report, by intervals of {duration(regrouped.every, 's')}"

    def label(self, interval: int) -> str:
        """When it starts."""
        return self.report.labels.get(interval, "")

    def measured(self) -> dict[tuple[int, str], dict[str, Any]]:
        """By interval and station."""
        every, labels, offered, handle_times, waits, abandoned, _ = self.report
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


def regrouped(report: Report, starts: Sequence[str]) -> Report:
    """The same cycle in other intervals, one for each of the `starts`. A row's jobs are spread evenly over it."""
    rows = np.arange(len(report.offered) + 1)

    def total(values: Floats) -> Floats:
        return np.diff(np.interp(np.linspace(0, rows[-1], len(starts) + 1), rows, np.append(0, np.cumsum(values))))

    def mean(values: Floats) -> Floats:
        weights = total(report.offered * np.isfinite(values)).round(9)
        return total(report.offered * np.nan_to_num(values)) / np.where(weights > 0, weights, np.nan)

    offered, is_reported = total(report.offered).round(9), total(1.0 * np.isin(rows[:-1], list(report.labels))) > 1e-9
    return Report(
        report.every * len(report.offered) / len(starts),
        {interval: starts[interval] for interval in np.flatnonzero(is_reported).tolist()},
        offered,
        np.nan_to_num(mean(report.handle_times), nan=report.handle_times.mean()),
        mean(report.waits),
        offered * mean(report.abandoned / np.where(report.offered > 0, report.offered, np.nan)),
        report.repeats,
    )
