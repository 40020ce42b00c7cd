"""Building a queue with an arrival profile and a roster from a report that has a row for each half-hour or so."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qnet.common.errors import Notice
from qnet.common.wording import counted, duration, percent
from qnet.discovery.building.given_servers import given_servers
from qnet.discovery.logs.visits import SINGLE_QUEUE
from qnet.discovery.measuring.distributions import rounded
from qnet.discovery.provenance import known
from qnet.discovery.totals.columns import Given, refuse_others
from qnet.discovery.totals.report_columns import read_rows
from qnet.discovery.totals.report_times import read_intervals
from qnet.discovery.totals.summed_network import Report, SummedNetwork, Totals
from qnet.fitting.reading.summaries.sheet import Sheet
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import Floats, TraceOptions
from qnet.model import MOST_SERVERS
from qnet.model.provenance import Caution

_VARYING = 0.15  # the spread of handle times between intervals, as a share of their mean, that is worth a warning
_FEWEST_ABANDONED = 5  # to estimate a patience from


def read_report(table: Table, options: TraceOptions, given: Given) -> SummedNetwork:
    """Return the model of an interval report. Service and patience are exponential, since it gives only means."""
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
        every=intervals.every,
        labels=intervals.calendar.labels(intervals.places.tolist(), intervals.every),
        offered=placed(rows.offered, 0),
        handle_times=placed(np.where(is_timed, rows.handle_times, np.nan), service),
        waits=placed(rows.waits),
        abandoned=placed(rows.abandoned),
        repeats=intervals.repeats,
        calendar=intervals.calendar,
    )
    servers = given_servers(given.get("servers", ()), [SINGLE_QUEUE]).get(SINGLE_QUEUE)
    columns = {"start": intervals.column, **rows.columns}
    return SummedNetwork.of(_modelled(report, service, placed(rows.agents), servers, columns), sheet)


def _roster(report: Report, agents: Floats, given: float | None) -> tuple[Floats, int]:
    """Return the servers in each interval, and in how many intervals they are a guess.

    Where the report gives no agents, the square-root staffing rule stands in: the load plus its square root.
    """
    is_open = report.offered > 0
    if given:
        return min(given, MOST_SERVERS) * is_open, 0
    loads = report.offered * report.handle_times / report.every
    is_guessed = is_open & np.isnan(agents) if np.nansum(agents) else is_open
    agents = np.where(is_guessed, np.ceil(loads + np.sqrt(loads)), np.nan_to_num(agents))
    return np.where(agents > 0, np.maximum(np.rint(agents), 1), 0), int(is_guessed.sum())


def _patience(report: Report) -> float | None:
    """Return the mean patience, or None if too few jobs abandoned in intervals with a known wait.

    Jobs abandon at the rate 1 / patience while they wait (Mandelbaum and Zeltyn, OR Spectrum 26, 2004).
    """
    is_known = np.isfinite(report.waits + report.abandoned)
    waited = report.offered[is_known] @ report.waits[is_known]
    abandoned = report.abandoned[is_known].sum()
    return float(waited / abandoned) if abandoned >= _FEWEST_ABANDONED and waited else None


def _cautions(report: Report, service: float, guessed_intervals: int, patience: float | None) -> Iterator[Caution]:
    """Yield a caution for each thing that the model had to guess, or that it leaves out."""
    if guessed_intervals:
        message = (
            f"The report gives no agents for {counted(guessed_intervals, 'interval')}, so the servers there are a "
            "guess. Give `servers`, or size them."
        )
        yield Caution.of(Notice("servers-estimated", message), "servers", (SINGLE_QUEUE,))
    if patience is None and np.nansum(report.abandoned):
        message = (
            "Some jobs gave up, but it takes the mean wait as well to show their patience. So all wait here, as "
            "in Erlang C, which asks for more servers. Name that column with `wait`, or give "
            "`changes='queue.patience=3min'`."
        )
        yield Caution.of(Notice("patience-unknown", message), "patience", (SINGLE_QUEUE,))
    spread = math.sqrt(np.average((report.handle_times / service - 1) ** 2, weights=report.offered))
    if spread > _VARYING:
        message = (
            f"Handle times differ by {percent(round(spread, 2))} between intervals. A plan from the report itself "
            "allows for that. Other answers, and a saved model, take their mean."
        )
        yield Caution.of(Notice("handle-time-varies", message), "averaging")


def _measured(
    report: Report, service: float, servers: Floats, has_servers: bool, has_abandoned: bool
) -> dict[str, Any]:
    """Return what the report shows of its queue over all the intervals, with nan for what it does not."""
    offered = report.offered
    work = (offered * report.handle_times / report.every).sum()
    has_wait = np.isfinite(report.waits) & (offered > 0)
    return {
        "n": float(offered.sum()),
        "service_mean": service,
        "servers": int(servers.max()),
        "utilization": float(work / servers.sum()) if has_servers else math.nan,
        "wait": float(np.average(report.waits[has_wait], weights=offered[has_wait])) if has_wait.any() else math.nan,
        "p_abandon": float(np.nansum(report.abandoned) / offered.sum()) if has_abandoned else math.nan,
    }


def _modelled(report: Report, service: float, agents: Floats, given: float | None, columns: dict[str, str]) -> Totals:
    """Return the model of a report: one queue, with an arrival profile and a roster. `service` is the mean of all."""
    every, offered = report.every, report.offered
    servers, guessed_intervals = _roster(report, agents, given)
    roster = {"every": every, "counts": servers.astype(int).tolist(), "overtime": True}
    station = {"service": rounded(service), "servers": roster}
    findings = {
        "arrivals": f"{counted(round(offered.sum()), 'job')} come in {counted(len(report.labels), 'interval')} of "
        f"{duration(every, 's')}, and take {duration(service, 's')} to handle on average. The model "
        "takes those times to be exponential, as Erlang's formulas do."
    }
    if patience := _patience(report):
        station["patience"] = rounded(patience)
        findings["patience"] = f"The waits and the abandoned jobs show a mean patience of {duration(patience, 's')}."
    arrivals = {"every": every, "per": "h", "rates": rounded((offered * 3600 / every).tolist())}
    measured = _measured(report, service, servers, "servers" in columns or bool(given), "abandoned" in columns)
    return Totals(
        kind="an interval report",
        document={"arrivals": {SINGLE_QUEUE: arrivals}, "stations": {SINGLE_QUEUE: station}},
        columns=columns,
        measured={SINGLE_QUEUE: measured},
        findings=findings,
        cautions=list(_cautions(report, service, guessed_intervals, patience)),
        report=report,
        reported_wait=None if guessed_intervals else known(measured["wait"]),
    )
