"""Warnings about what a model's distributions and traces leave unsaid."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.fitting.arrivals import ArrivalFindings, arrival_findings, is_order_dependent, slow_correlation_warning
from qnet.fitting.laws import Trace, TwoMoments
from qnet.fitting.moments import correlation_warning, dominance_warning
from qnet.fitting.samples import Floats, Samples
from qnet.model import Network
from qnet.results import Analysis
from qnet.simulation.recordings import Recordings

# Service times are taken to depend on their gaps if the rank correlation is both notable and well beyond chance.
_FEWEST_PAIRS = 30
_NOTABLE_CORRELATION = 0.05
_STANDARD_ERRORS = 4

_IGNORED_ORDER = Notice(
    "order-ignored",
    "This answer takes the recorded times to be independent, which they are not, so real waits may be far "
    "longer. Use `method='auto'`, or simulate with `replay`.",
)


@lru_cache(maxsize=32)
def _findings(recorded: Samples) -> ArrivalFindings:
    """Return what the tests of recorded arrivals find. They are slow, so the latest are remembered."""
    return arrival_findings(recorded)


def order_matters(network: Network) -> bool:
    """Return whether some recorded arrivals are too bursty or uneven to be treated as independent gaps."""
    traces = network.course.recorded_arrivals.values()
    return any(is_order_dependent(_findings(trace.recorded)) for trace in traces) or bool(_linked_services(network))


def _linked_services(network: Network) -> list[Notice]:
    """Return a warning for each stop whose service times go with the gap before or after their own arrival."""
    if not network.course.recorded_arrivals:
        return []
    recordings, notices = Recordings.of(network), []
    for position, (source, services) in recordings.paired.items():
        gaps, known = recordings.gaps[source], services[:-1] >= 0
        count = int(known.sum())
        if count < _FEWEST_PAIRS:
            continue
        ranks = [_ranks(values[known]) for values in (services[:-1], gaps[:-1], gaps[1:])]
        with np.errstate(invalid="ignore"):  # constant times have no correlation
            strongest = max(np.nan_to_num(np.corrcoef(ranks)[0, 1:]), key=abs)
        if abs(strongest) > max(_NOTABLE_CORRELATION, _STANDARD_ERRORS / math.sqrt(count)):
            message = f"service times depend on the gaps beside them (rank correlation {strongest:.2f})."
            notices.append(Notice("linked-service", f"{network.stop_name(position)}: {message}"))
    return notices


def _ranks(values: Floats) -> Floats:
    """Return numbers in proportion to the ranks of these values. Equal values get their mean rank."""
    ordered = np.sort(values)
    return np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")


def trace_warnings(network: Network, result: Analysis, order_kept: bool) -> list[Notice]:
    """Return what the samples behind each station leave in doubt. A replay of the arrivals answers for those very
    samples.
    """
    notices = _linked_services(network)
    for position, stop in enumerate(network.course.stops):
        found: list[tuple[str, Notice | None]] = []
        if gaps := network.course.recorded_arrivals.get(position):
            findings = _findings(gaps.recorded)
            found += [("arrivals", finding) for finding in findings]
            if not (order_kept or is_order_dependent(findings)):
                found += [("arrivals", dominance_warning(gaps.samples.values))]
        if isinstance(stop.service, Trace) and not result.replayed:
            values = stop.service.recorded.values
            order = correlation_warning(values) or slow_correlation_warning(values)
            found += [("service", order), ("service", dominance_warning(values))]
        for role, notice in found:
            if notice:
                notices.append(Notice(notice.code, f"{network.stop_name(position)} {role}: {notice.message}"))
    if result.response_time_percentiles or result.within is not None:
        notices += _assumed_shapes(network)
    if not order_kept and order_matters(network):
        notices.append(_IGNORED_ORDER)
    return notices


def _assumed_shapes(network: Network) -> list[Notice]:
    """Return a warning if percentiles rest on distributions of which only the mean and cv² are given."""
    names = [
        network.stop_name(j)
        for j, stop in enumerate(network.course.stops)
        if any(isinstance(law, TwoMoments) for law in stop)
    ]
    names += [
        name for name, station in network.resources.items() if any(isinstance(law, TwoMoments) for law in station)
    ]
    message = (
        f"Only a mean and cv² are given at {listing(dict.fromkeys(names), 5)}, and percentiles depend on the "
        "whole shape. They are those of the simplest such law. Name the law, or give a trace."
    )
    return [Notice("shape-assumed", message)] if names else []


def unsaid_warnings(network: Network, result: Analysis, follows_backlog: bool) -> Iterator[Notice]:
    """Yield a warning for whatever a long-run answer leaves out of its model, or has to add to it."""
    course = network.course
    if course.backlogs.any() and not (follows_backlog or network.only_drains):
        names = listing(dict.fromkeys(network.names[j] for j in course.station[course.backlogs > 0]), 5)
        message = f"The backlog at {names} does not change the long run. To see it clear, give `every`."
        yield Notice("backlog-unused", message)
    if any(jobs.unordered and len(jobs.steps) > 1 for jobs in network.classes) and result.simulation:
        message = "Here the order of visits matters. Each job makes all of one station's in a row, in the order listed."
        yield Notice("order-assumed", f"{message} For another, give routing or steps.")
