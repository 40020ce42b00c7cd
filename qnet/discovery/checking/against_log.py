"""Setting a model's predictions beside what its own log measured, with the likely cause where they disagree."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from qnet.common.errors import ConvergenceError, Notice, UnsupportedError, listing
from qnet.common.plain_data import or_nan
from qnet.common.wording import duration, number, percent
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.provenance import DISTRUST, known
from qnet.discovery.totals.summed_network import SummedNetwork
from qnet.model import Network
from qnet.model.provenance import Caution, Match
from qnet.results import Analysis, Questions, StationResult
from qnet.results.station import Stations
from qnet.solve.ranges import method_error
from qnet.solve.solver import Solver

if TYPE_CHECKING:
    from qnet.discovery.measuring.stations import Measured

AnyNetwork = TypeVar("AnyNetwork", bound=Network)

_FEW_VISITS = 30
_MOST_ERROR = 0.15  # of the response time, for a model that may be trusted
_WAITS_AGREE = 0.25  # the share of a measured wait by which the model may differ without remark
_SLIGHT_WAIT = 0.02  # a difference in waits below this share of a service time is too small to count
_NOTABLE_EXCESS = 0.05  # a station's excess waiting matters if it is this share of all the waiting
_MOST_LITTLE_ERROR = 0.1
_OFTEN_WAITS = 0.2  # the chance of waiting above which a service's queue is named as a cause


class _Cause(NamedTuple):
    """One reason why a station's predicted wait may differ from its measured wait."""

    least_share: float  # of the visits or the waiting that must show it, for it to be named
    description: str
    remedy: str
    share_of: str = "the visits"


# The keys are those of `Measured.evidence`, and also the codes of the warnings.
_CAUSES = {
    "idle-servers": _Cause(
        0.25,
        "jobs waited while servers stood idle",
        "Look for shifts, breaks, travel, or fewer servers at times.",
        "the waiting",
    ),
    "shared-resource": _Cause(
        0.25, "the same resources also work at other stations", "Try `station` with the resource column."
    ),
    "parallel": _Cause(0.1, "steps of one case run in parallel", "The model puts them one after another."),
    "batches": _Cause(
        0.1, "jobs are served in batches", "The model serves them singly, and counts a batch as many servers."
    ),
    "coarse-clock": _Cause(
        0.1,
        "the clock is too coarse for such short services",
        "Rounding makes services look more variable than they are, which inflates predicted waits. Log finer times.",
        "the visits take no time on it",
    ),
    "few-samples": _Cause(0, f"there are fewer than {_FEW_VISITS} visits", "Neither figure can be trusted."),
    "unexplained": _Cause(
        0, "the log shows no clear cause", "The load may vary over time, or jobs may not be served in order."
    ),
}


class Comparison(NamedTuple):
    """How a model, exactly as it was built, compares with its source."""

    result: Analysis  # with the measured figures beside the predicted ones, and with the warnings below
    match: Match
    distrust: tuple[Notice, ...] = ()  # a warning if it misses so far that no forecast from it can be trusted
    remarks: tuple[Notice, ...] = ()  # where and why its waits differ


def answer_to_log(network: Network, result: Analysis, solver: Solver) -> Analysis:
    """Return a result with what is known of its model's source added.

    An unchanged model that still has its log is set beside what that log measured. A changed one is only told whether
    its forecasts can be trusted. A saved one repeats what was found when it was built.
    """
    provenance = network.provenance
    if provenance is None:
        return result
    result = _with_server_bases(result, network)
    if _as_built(network) is None:
        remarks = [provenance.notice(caution) for caution in provenance.standing(network) if caution.about == "match"]
        return replace(result, warnings=(*result.warnings, *remarks))
    if network.altered:
        return replace(result, warnings=(*result.warnings, *forecast_warnings(network, solver)))
    return _compared(result, network).result


def forecast_warnings(network: Network, solver: Solver) -> tuple[Notice, ...]:
    """Return a warning if this network still has its source, and misses it so far that no forecast can be trusted.

    A saved model has that warning among its own already.
    """
    comparison = compare_with_source(network, solver)
    return comparison.distrust if comparison else ()


def compare_with_source(network: Network, solver: Solver) -> Comparison | None:
    """Solve the model as it was built, and compare it with its source. Return None if that source is not at hand."""
    built = _as_built(network)
    if built is None:
        return None
    return _compared(solver.with_settings(questions=Questions()).solve(built).result, network)


def ready_to_save(network: AnyNetwork, solver: Solver, source: Network | None = None) -> AnyNetwork:
    """Return the network with a complete provenance, which says how well it matched its log.

    Finding that out takes a solution, so it is left until a model is parted from its log. `source` is the network that
    has the log, if this one was derived from it and no longer does.
    """
    try:
        comparison = compare_with_source(source or network, solver)
    except (UnsupportedError, ConvergenceError):  # a model that cannot be solved can still be saved and corrected
        return network
    return with_comparison(network, comparison)


def with_comparison(network: AnyNetwork, comparison: Comparison | None) -> AnyNetwork:
    """Return the network with the outcome of this comparison in its provenance."""
    if comparison is None or network.provenance is None:
        return network
    cautions = (
        *map(Caution.of, comparison.distrust),
        *network.provenance.cautions,
        *(Caution.of(remark, "match") for remark in comparison.remarks),
    )
    return replace(network, provenance=replace(network.provenance, match=comparison.match, cautions=cautions))


def compare_solved(network: Network, result: Analysis) -> Comparison:
    """Compare an unchanged network that still has its source with that source, given the network's solution."""
    result = _with_server_bases(result, network)
    if _as_built(network) is None:
        return Comparison(result, network.provenance.match if network.provenance else Match())
    return _compared(result, network)


def _as_built(network: Network) -> Network | None:
    """Return the model before any change, if it still has a source that measured times to compare it with."""
    if isinstance(network, LoggedNetwork):
        return network.as_logged
    if isinstance(network, SummedNetwork) and network.totals.reported_wait is not None:
        return network.as_built
    return None


def _with_server_bases(result: Analysis, network: Network) -> Analysis:
    """Return the result with a note of how each number of servers was found, unless it has been changed since."""
    provenance = network.provenance
    if provenance is None:
        return result

    def noted(name: str, row: StationResult) -> StationResult:
        observed = provenance.observed.stations.get(name)
        if observed and observed.servers_basis and provenance.has_built_servers(network, name):
            return replace(row, servers_basis=observed.servers_basis)
        return row

    return result._with_resources(noted)


def _compared(result: Analysis, network: Network) -> Comparison:
    """Compare the solution of a model as it was built with the log or report that `network` has."""
    if isinstance(network, SummedNetwork):
        return _compared_with_report(result, network)
    assert isinstance(network, LoggedNetwork)
    return _compared_with_log(result, network)


def _compared_with_report(result: Analysis, report: SummedNetwork) -> Comparison:
    """Compare the wait at an interval report's one queue. A model misses if one wait is over twice the other."""
    ((name, measured),) = report.totals.measured.items()
    reported, predicted = or_nan(report.totals.reported_wait), result.stations[name].wait
    match = Match(wait_ratio=known(predicted / reported) if reported else None)
    if not abs(reported - predicted) > min(reported, predicted) + _SLIGHT_WAIT * measured["service_mean"]:
        return Comparison(result, match)
    distrust = Notice(
        "misses-log",
        f"{DISTRUST} from this model: its jobs wait {duration(predicted, 's')}, and the report's "
        f"{duration(reported, 's')}. The agents may include some who were away, or who serve other queues.",
    )
    return Comparison(replace(result, warnings=(distrust, *result.warnings)), match, (distrust,))


def _compared_with_log(result: Analysis, log: LoggedNetwork) -> Comparison:
    """Compare a solution with an event log or spans, station by station and end to end."""
    result = _with_measured_figures(result, log)
    measured = log.measured
    stations_by_cause: dict[str, list[str]] = defaultdict(list)
    for name in sorted(measured, key=lambda name: -_or_zero(measured[name].total_wait)):
        for cause in result.stations[name].causes or ():
            stations_by_cause[cause].append(name)
    distrust = tuple(_distrust(result, log, list(stations_by_cause)))
    remarks = [_cause_notice(code, stations_by_cause[code], measured) for code in _CAUSES if code in stations_by_cause]
    remarks += _littles_law(measured)
    match = Match(
        response_time_error=known(result.log_error),
        wait_ratio=known(result.wait_ratio),
        wait_explained=known(result.wait_explained),
    )
    result = replace(result, warnings=(*distrust, *result.warnings, *remarks))
    return Comparison(result, match, distrust, tuple(remarks))


def _with_measured_figures(result: Analysis, log: LoggedNetwork) -> Analysis:
    """Return the result with the log's figures beside its own, and with how much of the waiting it accounts for."""
    measured, paths = log.measured, log.paths
    total_wait = math.fsum(found.total_wait for found in measured.values() if found.total_wait > 0)
    stations = Stations(result.stations)
    explained = 0.0
    for name, found in measured.items():
        row = stations[name]
        stations[name] = replace(
            row,
            causes=_causes(found, row),
            measured_wait=found.wait,
            measured_utilization=found.utilization,
            measured_wait_share=found.total_wait / total_wait if total_wait else math.nan,
        )
        if found.wait > 0:
            explained += found.total_wait * min(_or_zero(row.wait) / found.wait, 1)
    wait_ratio, overpredicted = _excess_waiting(result, measured, total_wait)
    is_comparable = log.rate_basis != "placeholder" and paths.response_time > 0
    return replace(
        result,
        stations=stations,
        wait_ratio=wait_ratio,
        overpredicted=overpredicted,
        wait_explained=explained / total_wait if total_wait else math.nan,
        most_waiting=max(measured, key=lambda name: _or_zero(measured[name].total_wait)) if total_wait else None,
        clock=log.clock.description,
        columns=paths.visits.columns,
        format=paths.visits.format,
        findings=log.draft.findings or None,
        measured_response_time=paths.response_time,
        transit_share=paths.transit_share,
        log_error=result.response_time / paths.response_time - 1 if is_comparable else math.nan,
    )


def _distrust(result: Analysis, log: LoggedNetwork, causes: list[str]) -> Iterator[Notice]:
    """Yield a warning if the response time misses the log's by over 15%, and by more than the noise in the two."""
    error = or_nan(result.log_error)
    noise = math.hypot(log.paths.response_time_error, method_error(result))
    if not abs(error) > _MOST_ERROR:
        return
    if error == math.inf:
        miss = "is overloaded at the load of its own log"
    elif abs(math.log1p(error)) > noise:
        miss = f"gives {number(1 + error, 2)} times the response time that its own log measured"
    else:
        return
    reasons = _likely_reasons(result, log, causes)
    why = f"Likely causes: {'; '.join(reasons[:3])}." if reasons else "The log shows no clear cause."
    yield Notice("misses-log", f"{DISTRUST} from this model: it {miss}. {why}")


def _likely_reasons(result: Analysis, log: LoggedNetwork, causes: list[str]) -> list[str]:
    """Return, in words, what may make a model miss its log. `causes` are those found at its stations."""
    reasons = []
    if not result.stable:
        reasons.append(f"{result.bottleneck} has too few servers for the logged work")
    if any(own.basis == "given" for own in log.draft.sharing.processors.values()) and or_nan(result.log_error) > 0:
        reasons.append("`cpu` is too high for these requests, or `cores` too few")
    if any(found.contradicts_servers for found in log.measured.values()):
        reasons.append("the log shows more servers at work than were given")
    if log.paths.visits.calls and any(row.p_wait > _OFTEN_WAITS for row in result.stations.values()):
        reasons.append("the servers given are busy enough to queue, which root spans do not show")
    if log.paths.overlaps.mean() >= _CAUSES["parallel"].least_share:
        causes = ["parallel", *causes]
    with_evidence = (cause for cause in dict.fromkeys(causes) if cause in _CAUSES and _CAUSES[cause].least_share)
    return reasons + [_CAUSES[cause].description for cause in with_evidence]


def _cause_notice(code: str, names: list[str], measured: Mapping[str, "Measured"]) -> Notice:
    """Return the warning that names one cause of the differences in waits at these stations."""
    cause = _CAUSES[code]
    description = cause.description
    if cause.least_share:
        shares = [percent(round(measured[name].evidence[code], 2)) for name in names[:4]]
        extent = shares[0] if len(set(shares)) == 1 else listing(shares)
        description += f" ({extent} of {cause.share_of})"
    return Notice(code, f"Predicted and measured waits differ at {listing(names, 4)}: {description}. {cause.remedy}")


def _littles_law(measured: Mapping[str, "Measured"]) -> Iterator[Notice]:
    """Yield a warning if the log's own figures break Little's law at a station with enough visits to tell."""
    unsteady = [
        name
        for name, found in measured.items()
        if abs(found.little_ratio - 1) > _MOST_LITTLE_ERROR and found.n >= _FEW_VISITS
    ]
    if unsteady:
        message = (
            f"Little's law is off by more than 10% at {listing(unsteady, 5)}: much of the work lies across the log's "
            "edges. The log is short, or the queue was growing."
        )
        yield Notice("littles-law", message)


def _excess_waiting(result: Analysis, measured: Mapping[str, "Measured"], total_wait: float) -> tuple[float, list[str]]:
    """Return all predicted waiting over all measured, and the stations whose excess matters, the worst first."""
    if not total_wait:
        return math.nan, []
    predicted = 0.0
    excess = {}
    for name, found in measured.items():
        if math.isnan(found.wait):
            continue
        visits = found.total_wait / found.wait if found.wait else found.n
        waiting = visits * _or_zero(result.stations[name].wait)
        predicted += waiting
        if waiting > found.total_wait + max(_WAITS_AGREE * found.total_wait, _NOTABLE_EXCESS * total_wait):
            excess[name] = waiting - found.total_wait
    return predicted / total_wait, sorted(excess, key=lambda name: -excess[name])


def _causes(found: "Measured", row: StationResult) -> list[str]:
    """Return the likely causes of the difference between a station's predicted and measured waits.

    There are none if the two agree within a quarter or within the measurement's own interval, or if the difference is
    too short to count.
    """
    if math.isnan(found.wait):
        return []
    noise = min(found.wait_half_width, found.wait) if found.n >= _FEW_VISITS else 0
    tolerance = max(_WAITS_AGREE * found.wait, noise, _SLIGHT_WAIT * found.service_mean)
    if abs(row.wait + found.transit - found.wait) <= tolerance:
        return []
    if found.contradicts_servers:
        return ["servers-below-log"]  # the model's own cautions already say this
    causes = [cause for cause, share in found.evidence.items() if share >= _CAUSES[cause].least_share]
    if found.n < _FEW_VISITS:
        causes.append("few-samples")
    return causes or ["unexplained"]


def _or_zero(value: float) -> float:
    """Return the value, or zero in place of nan."""
    return 0.0 if math.isnan(value) else value
