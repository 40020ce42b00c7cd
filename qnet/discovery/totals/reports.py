"""An interval report, with a row for each half-hour or so, as a queue with an arrival profile and a roster."""

import math
from typing import Any

import numpy as np

from qnet.common.errors import Notice
from qnet.common.wording import counted, duration, percent
from qnet.discovery.building.given_servers import given_servers
from qnet.discovery.logs.visits import SINGLE_QUEUE
from qnet.discovery.measuring.distributions import rounded
from qnet.discovery.totals.columns import Given, refuse_others
from qnet.discovery.totals.report_columns import read_rows
from qnet.discovery.totals.report_times import read_intervals
from qnet.discovery.totals.summed_network import Report, SummedNetwork, Totals
from qnet.fitting.reading.summaries.sheet import Sheet
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import Floats, TraceOptions

_VARYING = 0.15
_FEWEST_ABANDONED = 5


def read_report(table: Table, options: TraceOptions, given: Given) -> SummedNetwork:
    """Service and patience are taken to be exponential, since a report gives only their means."""
    refuse_others(table, given, "an interval report", {"counts", "duration", "start", "wait", "servers"})
    sheet = Sheet(table, options)
    intervals = read_intervals(sheet, given)
    sheet.narrow(intervals.kept)
    rows = read_rows(sheet, given, intervals.every)
    sheet.skip(np.isnan(rows.offered), "with no count")
    is_timed = (rows.offered > 0) & (rows.handle_times > 0)
    service = float(np.average(rows.handle_times[is_timed], weights=rows.offered[is_timed]))

    def placed(values: Floats, absent: float = math.nan) -> Floats:
        cycle = np.full(intervals.size, absent)
        cycle[intervals.places] = np.where(np.isnan(values), absent, values)
        return cycle

    report = Report(
        intervals.every,
        intervals.calendar.labels(intervals.places.tolist(), intervals.every),
        placed(rows.offered, 0),
        placed(np.where(is_timed, rows.handle_times, np.nan), service),
        placed(rows.waits),
        placed(rows.abandoned),
        intervals.repeats,
        intervals.calendar,
    )
    servers = given_servers(given.get("servers", ()), [SINGLE_QUEUE]).get(SINGLE_QUEUE)
    columns = {"start": intervals.column, **rows.columns}
    return SummedNetwork.of(_modelled(report, service, placed(rows.agents), servers, columns), sheet)


def _roster(report: Report, agents: Floats, given: float | None) -> tuple[Floats, list[Notice]]:
    """Where the report gives no agents, the square-root rule stands in."""
    loads, is_open = report.offered * report.handle_times / report.every, report.offered > 0
    if given:
        return min(given, 10**9) * is_open, []
    blank = is_open & np.isnan(agents) if np.nansum(agents) else is_open
    agents = np.where(blank, np.ceil(loads + np.sqrt(loads)), np.nan_to_num(agents))
    message = (
        f"The report gives no agents for {counted(int(blank.sum()), 'interval')}, so the servers there are a guess. "
        "Give `servers`, or size them."
    )
    notices = [Notice("servers-estimated", message)] if blank.any() else []
    return np.where(agents > 0, np.maximum(np.rint(agents), 1), 0), notices


def _modelled(report: Report, service: float, agents: Floats, given: float | None, columns: dict[str, str]) -> Totals:
    every, offered, (counts, notices) = report.every, report.offered, _roster(report, agents, given)
    loads, is_open = offered * report.handle_times / every, offered > 0
    station: dict[str, Any] = {"service": rounded(service)}
    station["servers"] = {"every": every, "counts": counts.astype(int).tolist(), "overtime": True}
    findings = {
        "arrivals": f"{counted(round(offered.sum()), 'job')} come in {counted(len(report.labels), 'interval')} of "
        f"{duration(every, 's')}, and take {duration(service, 's')} to handle on average. The model "
        "takes those times to be exponential, as Erlang's formulas do."
    }
    # Jobs give up at the rate 1 / patience while they wait (Mandelbaum and Zeltyn, OR Spectrum 26, 2004).
    known = np.isfinite(report.waits + report.abandoned)
    waited, abandoned = offered[known] @ report.waits[known], report.abandoned[known].sum()
    if abandoned >= _FEWEST_ABANDONED and waited:
        station["patience"] = rounded(float(waited / abandoned))
        findings["patience"] = (
            f"The waits and the abandoned jobs show a mean patience of {duration(waited / abandoned, 's')}."
        )
    elif np.nansum(report.abandoned):
        message = (
            "Some jobs gave up, but it takes the mean wait as well to show their patience. So all wait here, as "
            "in Erlang C, which asks for more servers. Name that column with `wait`, or give "
            "`changes='queue.patience=3min'`."
        )
        notices.append(Notice("patience-unknown", message))
    if (spread := math.sqrt(np.average((report.handle_times / service - 1) ** 2, weights=offered))) > _VARYING:
        message = (
            f"Handle times differ by {percent(round(spread, 2))} between intervals. A plan from the report itself "
            "allows for that. Other answers, and a saved model, take their mean."
        )
        notices.append(Notice("handle-time-varies", message))
    arrivals = {"every": every, "per": "h", "rates": rounded((offered * 3600 / every).tolist())}
    measured = {"n": float(offered.sum()), "service_mean": service, "servers": int(counts.max())}
    measured["utilization"] = float(loads.sum() / counts.sum()) if "servers" in columns or given else math.nan
    is_timed = np.isfinite(report.waits) & is_open
    measured["wait"] = (
        float(np.average(report.waits[is_timed], weights=offered[is_timed])) if is_timed.any() else math.nan
    )
    measured["p_abandon"] = float(np.nansum(report.abandoned) / offered.sum()) if "abandoned" in columns else math.nan
    return Totals(
        kind="an interval report",
        document={"arrivals": {SINGLE_QUEUE: arrivals}, "stations": {SINGLE_QUEUE: station}},
        columns=columns,
        measured={SINGLE_QUEUE: measured},
        findings=findings,
        notices=notices,
        report=report,
    )
