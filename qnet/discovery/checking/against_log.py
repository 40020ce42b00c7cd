"""A model's predictions beside what its log measured, with the likely cause where they disagree."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from qnet.common.errors import Notice, listing
from qnet.common.plain_data import or_nan
from qnet.common.wording import number, percent
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.saved import DISTRUST
from qnet.model import Network
from qnet.results import Analysis, Questions, StationResult
from qnet.solve.ranges import method_error
from qnet.solve.solver import Solver

if TYPE_CHECKING:
    from qnet.discovery.measuring.stations import Measured

_FEW_VISITS = 30
_MOST_ERROR = 0.15  # of the response time, for a model that may be trusted
# For each kind of evidence: the share at which it is named, and what it means.
_CAUSES = {
    "idle-servers": (
        0.25,
        "jobs waited while servers stood idle",
        "Look for shifts, breaks, travel, or fewer servers at times.",
    ),
    "shared-resource": (
        0.25,
        "the same resources also work at other stations",
        "Try `station` with the resource column.",
    ),
    "parallel": (0.1, "steps of one case run in parallel", "The model puts them one after another."),
    "batches": (0.1, "jobs are served in batches", "The model serves them singly, and counts a batch as many servers."),
    "coarse-clock": (
        0.1,
        "the clock is too coarse for such short services",
        "Rounding makes services look more variable than they are, which inflates predicted waits. Log finer times.",
    ),
    "few-samples": (0, f"there are fewer than {_FEW_VISITS} visits", "Neither figure can be trusted."),
    "unexplained": (
        0,
        "the log shows no clear cause",
        "The load may vary over time, or jobs may not be served in order.",
    ),
}
_EVIDENCE_OF = {"idle-servers": "the waiting", "coarse-clock": "the visits take no time on it"}


def answer_to_log(network: Network, result: Analysis, solver: Solver) -> None:
    """Set a result beside the log that its model came from, if any. After a change, only the cautions still apply."""
    if not isinstance(network, LoggedNetwork):
        return
    for name, station, before in zip(network.names, network.stations, network.as_logged.stations, strict=True):
        if (station.servers, station.roster) == (before.servers, before.roster):
            result.stations[name].servers_basis = network.measured[name].servers_basis
    for name, row in result.pools.items():
        row.servers_basis = network.draft.measured[name].servers_basis
    if not network.altered:
        _add_comparison(result, network)
    else:
        result.warnings += forecast_warnings(network, solver)


def forecast_warnings(network: Network, solver: Solver) -> tuple[Notice, ...]:
    """A forecast is no better than the model's account of its own log."""
    if not isinstance(network, LoggedNetwork):
        return ()
    result = solver.with_settings(questions=Questions()).solve(network.as_logged).result
    _add_comparison(result, network)
    return tuple(notice for notice in result.warnings if notice.code == "misses-log")


def _add_comparison(result: Analysis, log: LoggedNetwork) -> None:
    """Add the measured figures to each station, and say how much of the measured waiting the model accounts for."""
    causes: dict[str, list[str]] = defaultdict(list)
    total = math.fsum(found.total_wait for found in log.measured.values() if found.total_wait > 0)
    explained = 0.0
    for name, found in sorted(log.measured.items(), key=lambda item: -_or_zero(item[1].total_wait)):
        row = result.stations[name]
        row.causes = codes = _causes(found, row)
        row.measured_wait, row.measured_utilization = found.wait, found.utilization
        row.measured_wait_share = found.total_wait / total if total else math.nan
        if found.wait > 0:
            explained += found.total_wait * min(_or_zero(row.wait) / found.wait, 1)
        for code in codes:
            causes[code].append(name)
    result.wait_ratio, result.overpredicted = _excess(result, log, total)
    result.wait_explained = explained / total if total else math.nan
    result.most_waiting = max(log.measured, key=lambda n: _or_zero(log.measured[n].total_wait)) if total else None
    result.clock, result.columns = log.clock.description, log.paths.visits.columns
    result.format = log.paths.visits.format
    result.findings = log.draft.findings or None
    result.measured_response_time, result.transit_share = log.paths.response_time, log.paths.transit_share
    is_known = log.rate_basis != "placeholder" and log.paths.response_time > 0
    result.log_error = result.response_time / log.paths.response_time - 1 if is_known else math.nan
    result.warnings = (*_missed(result, log, causes), *result.warnings)
    result.warnings += tuple(_cause_notice(code, causes[code], log) for code in _CAUSES if code in causes)
    unsteady = [
        name for name, found in log.measured.items() if abs(found.little_ratio - 1) > 0.1 and found.n >= _FEW_VISITS
    ]
    if unsteady:
        message = (
            f"Little's law is off by more than 10% at {listing(unsteady, 5)}: much of the work lies across the log's "
            "edges. The log is short, or the queue was growing."
        )
        result.warnings += (Notice("littles-law", message),)


def _missed(result: Analysis, log: LoggedNetwork, causes: dict[str, list[str]]) -> Iterator[Notice]:
    error, noise = or_nan(result.log_error), math.hypot(log.paths.response_time_error, method_error(result))
    if not (abs(error) > _MOST_ERROR and (abs(math.log1p(error)) > noise or error == math.inf)):
        return
    size = f"gives {number(1 + error, 2)} times the response time that its own log measured"
    reasons = [] if result.stable else [f"{result.bottleneck} has too few servers for the logged work"]
    if any(found.contradicts_servers for found in log.measured.values()):
        reasons.append("the log shows more servers at work than were given")
    if log.paths.visits.calls and any(row.p_wait > 0.2 for row in result.stations.values()):
        reasons.append("the servers given are busy enough to queue, which root spans do not show")
    if log.paths.overlaps.mean() >= _CAUSES["parallel"][0]:
        causes = {"parallel": [], **causes}
    reasons += [_CAUSES[code][1] for code in causes if code in _CAUSES and code not in ("unexplained", "few-samples")]
    why = f"Likely causes: {'; '.join(reasons[:3])}." if reasons else "The log shows no clear cause."
    size = size if error < math.inf else "is overloaded at the load of its own log"
    yield Notice("misses-log", f"{DISTRUST} from this model: it {size}. {why}")


def _cause_notice(code: str, names: list[str], log: LoggedNetwork) -> Notice:
    _, cause, remedy = _CAUSES[code]
    if code in log.measured[names[0]].evidence:
        shares = [percent(round(log.measured[name].evidence[code], 2)) for name in names[:4]]
        extent = shares[0] if len(set(shares)) == 1 else listing(shares)
        cause += f" ({extent} of {_EVIDENCE_OF.get(code, 'the visits')})"
    return Notice(code, f"Predicted and measured waits differ at {listing(names, 4)}: {cause}. {remedy}")


def _excess(result: Analysis, log: LoggedNetwork, total: float) -> tuple[float, list[str]]:
    """All predicted waiting over all measured, and the stations whose excess matters, the worst first."""
    if not total:
        return math.nan, []
    predicted, excess = 0.0, {}
    for name, found in log.measured.items():
        if not math.isnan(found.wait):
            visits = found.total_wait / found.wait if found.wait else found.n
            waiting = visits * _or_zero(result.stations[name].wait)
            predicted += waiting
            if waiting > found.total_wait + max(0.25 * found.total_wait, 0.05 * total):
                excess[name] = waiting - found.total_wait
    return predicted / total, sorted(excess, key=lambda name: -excess[name])


def _causes(found: "Measured", row: StationResult) -> list[str]:
    """None if the waits agree within a quarter, within the measurement's own interval, or are too short to count."""
    if math.isnan(found.wait):
        return []
    noise = min(found.wait_half_width, found.wait) if found.n >= _FEW_VISITS else 0
    if abs(row.wait + found.transit - found.wait) <= max(0.25 * found.wait, noise, 0.02 * found.service_mean):
        return []
    if found.contradicts_servers:
        return ["servers-below-log"]  # warned of with the model's other assumptions
    codes = [code for code, share in found.evidence.items() if share >= _CAUSES[code][0]]
    return codes + ["few-samples"] * (found.n < _FEW_VISITS) or ["unexplained"]


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value
