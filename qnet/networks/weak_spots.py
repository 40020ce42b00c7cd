"""Find the stations of an open network at which the formulas are neither exact nor measured to be close.

docs/methods/accuracy.md gives the errors that were seen there, and from which the thresholds were chosen.
"""

import math
from dataclasses import replace

import numpy as np

from qnet.common.plain_data import or_nan
from qnet.model.paths import downstream, reachable
from qnet.networks.merging import Merged
from qnet.queues.stream import Stream
from qnet.results import Cause, StationResult, Weakness

_MOST_ERROR = 0.045  # a typical error, at which one response time in ten would be off by over 20%
_REGULAR_SERVICE = 0.15  # cs² below this
_REGULAR_ARRIVALS = 0.6  # ca² below this
_LONG_WAIT = 0.35  # as a share of the response time


def weak_spots(
    merged: Merged, streams: list[Stream], rows: list[StationResult], is_refined: bool
) -> tuple[list[StationResult], list[Weakness]]:
    """Return the rows with a typical error only where it was measured, and each kind of weakness among them.

    A large error counts only if the waits were refined beyond Kingman's formula, which is known to be rough.
    """
    inexact = [node for node, row in enumerate(rows) if row.basis != "exact" and math.isfinite(row.wait)]
    if not inexact:
        return rows, []
    takes_vacations = np.array([queue.vacation is not None for queue in merged.queues])
    shares_servers = np.array([queue.kind.shares_servers for queue in merged.queues])
    needs_poisson = (takes_vacations | shares_servers) & ~np.array([stream.poisson for stream in streams])
    unmeasured = reachable(merged.routing, needs_poisson) | downstream(merged.routing, takes_vacations)
    unmeasured |= merged.after_losses
    rows = list(rows)
    places: dict[Cause, list[str]] = {}
    for node in inexact:
        if unmeasured[node] and rows[node].typical_error is not None:
            rows[node] = replace(rows[node], typical_error=math.nan)
        if cause := _cause(rows[node], streams[node], merged.losing[node], unmeasured[node], is_refined):
            places.setdefault(cause, []).append(merged.names[node])
    return rows, [Weakness(cause, tuple(places[cause])) for cause in Cause if cause in places]


def _cause(row: StationResult, stream: Stream, loses_jobs: bool, unmeasured: bool, is_refined: bool) -> Cause | None:
    """Return why an approximate row is not to be relied on, or None if it is."""
    if loses_jobs and math.isnan(or_nan(row.typical_error)):
        return Cause.LOSSES_ASSUME_EXPONENTIAL if stream.poisson else Cause.LOSSES_ASSUME_POISSON
    if unmeasured:
        return Cause.UNMODELLED_BURSTS if math.isfinite(row.servers) else None
    comes_from_stations = stream.gaps is None and not stream.poisson
    has_rhythm = comes_from_stations and (stream.returns or row.ca2 < _REGULAR_ARRIVALS)
    if has_rhythm and row.cs2 < _REGULAR_SERVICE and row.wait > _LONG_WAIT * row.response_time:
        return Cause.REGULAR_SERVICE
    if is_refined and (row.typical_error or 0) > _MOST_ERROR:
        return Cause.STRONG_BURSTS if row.ca2 > 1 else Cause.REGULAR_SERVICE
    return None
