"""One 90% range for each response time, from the method's own error and from the shortness of the samples.

The two are independent, so their logarithms add in quadrature. A forecast at another load than its source's also allows
for what `evidence.py` says. docs/methods/ranges.md gives the measured coverage.
"""

import math
from dataclasses import replace

import numpy as np

from qnet.common.collector import collector_paused
from qnet.common.errors import Notice, listing
from qnet.model import Network
from qnet.results import Analysis, StationResult
from qnet.solve import evidence
from qnet.solve.peaks import with_two_states
from qnet.solve.resampling import resampled_times, times_under

Part = StationResult | Analysis

# The 90th percentile of the error over the typical error, as measured on random networks.
_AT_A_STATION = 5.0
_END_TO_END = 3.3
_UNMEASURED = 3.0  # the factor by which a wait may be off where a formula has no typical error
_NINETY = 0.822  # Student's 95% point over his 97.5% point, for 16 replications
_MISSED_MARGIN = 2  # the time that missed work would add is a rule of thumb, so the range allows for twice as much
_NOTABLE_DOUBT = 1.25  # a factor on a response time
_NOTABLE_SHARE = 0.05  # of all the jobs inside


@collector_paused()
def with_ranges(network: Network, result: Analysis, order_ignored: bool = False) -> tuple[Analysis, list[Notice]]:
    """Return the result with a range for each response time, and the warnings of what makes one wide.

    A range has no upper end if the answer ignores the order of recorded arrivals, or its simulation had not settled,
    or may have seen only the better of two states.
    """
    run = result._run if result.basis == "simulated" else None
    is_unbounded = order_ignored or (run is not None and not run.simulation["settled"])
    if run is not None and network.slows_down and with_two_states(network):
        is_unbounded = True
    by_samples = resampled_times(network, result, evidence.Doubts())
    doubts = evidence.doubts(network)
    drawn = resampled_times(network, result, doubts) if any(doubts) else by_samples
    is_extrapolated = evidence.is_extrapolated(network)
    readings = _readings(network, result) if is_extrapolated else {}

    def ranged(position: int, part: Part) -> Part:
        low, high = _range(part, drawn.get(position))
        if position in readings:
            low, high = float(np.fmin(low, readings[position][0])), float(np.fmax(high, readings[position][1]))
        if run and not run.covers_cycle:  # the hours that it missed may be quieter, too
            low = 0.0
        sampled = True if position in drawn else None
        return part._replace(response_time_range=(low, math.inf if is_unbounded else high), sampled=sampled)

    doubtful = [
        name
        for position, (name, row) in enumerate(result.resources.items() if by_samples else ())
        if position in by_samples and _is_doubtful(row, by_samples[position], result)
    ]
    warnings = [evidence.extrapolation_warning(network)] if is_extrapolated else []
    if doubtful and not (result.replayed or is_extrapolated):
        message = (
            f"The response time at {listing(doubtful, 5)} is uncertain by more than 25%, because the model rests on "
            "too few samples. Record more."
        )
        warnings.append(Notice("sampling-error", message))
    if evidence.unseen_limit(network) and not network.population:
        result = replace(result, max_load_at_most=True)
    return result._with_parts(ranged), warnings


def _readings(network: Network, result: Analysis) -> dict[int, tuple[float, float]]:
    """Return the response times of an extrapolated forecast under its two readings, by position in `result.parts()`."""
    if network.population:
        return {len(result.parts()) - 1: (result.response_time, evidence.longest_cycle(network))}
    return dict(enumerate(map(tuple, times_under(network, result, evidence.readings(network)).tolist())))


def method_error(part: Part) -> float:
    """Return how far the logarithm of a response time may be off, nine times in ten, for the model as it is written."""
    if part.basis == "exact" or not 0 < part.response_time < math.inf:
        return 0.0
    if part.basis == "simulated":
        spread = float(np.nan_to_num(part.response_time_half_width or 0)) - part._missed_time
        return _NINETY * max(spread, 0) / part.response_time
    if isinstance(part, Analysis):
        total = math.fsum(method_error(row) * row.in_system for row in part.stations.values())
        return _END_TO_END / _AT_A_STATION * total / part.in_system
    if part.typical_error is None or math.isnan(part.typical_error):
        return math.log1p((_UNMEASURED - 1) * part.wait / part.response_time)
    return _AT_A_STATION * part.typical_error


def _range(part: Part, drawn: tuple[float, float] | None) -> tuple[float, float]:
    """Return a part's range, given that over redrawn samples if it rests on any."""
    time, error = part.response_time, method_error(part)
    low, high = drawn or (time, time)
    if not 0 < time < math.inf or not (error or drawn or part._missed_time):
        return low, high
    below = math.hypot(error, math.log(max(time / low, 1)))
    above = math.hypot(error, math.log(max(high / time, 1)))
    longest = time + _MISSED_MARGIN * part._missed_time
    # The cap keeps the exponential from overflowing.
    return time * math.exp(-below), longest * math.exp(min(above, 700)) if above < math.inf else math.inf


def _is_doubtful(row: StationResult, drawn: tuple[float, float], result: Analysis) -> bool:
    """Return whether redrawn samples move a station's time a lot, and the station holds enough jobs to matter."""
    time, (low, high) = row.response_time, drawn
    if not 0 < time < math.inf:
        return False
    return max(high / time, time / low) > _NOTABLE_DOUBT and row.in_system > _NOTABLE_SHARE * result.in_system
