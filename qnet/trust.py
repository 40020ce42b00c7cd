"""Warnings about how well a model's traces pin down its answer."""

import math

from fitting.errors import Notice
from fitting.laws import Trace
from fitting.moments import correlation_warning, dominance_warning, relative_half_widths
from fitting.wording import counted, percent
from qnet.model.network import Network
from qnet.results import Analysis, StationResult

# A response time less certain than this is worth a warning.
_NOTABLE = 0.25


def trace_warnings(network: Network, result: Analysis) -> list[Notice]:
    """What the samples behind each station leave in doubt."""
    notices = []
    for name, station in zip(network.names, network.stations, strict=True):
        for role, law in (("service", station.service), ("arrivals", station.arrivals)):
            if isinstance(law, Trace):
                values = law.samples.values
                found = correlation_warning(values), dominance_warning(values), _doubt(law, result.stations[name])
                notices += [Notice(item.code, f"{name} {role}: {item.message}") for item in found if item]
    return notices


def _doubt(law: Trace, row: StationResult) -> Notice | None:
    """To first order a wait is proportional to m2 / (1 - utilisation), and both are estimated from the samples."""
    count = len(law.samples.values)
    if count < 2:
        return Notice("sampling-error", "One sample shows nothing of how times vary. Record more.")
    if not 0 < row.response_time < math.inf:
        return None
    mean_error, m2_error = relative_half_widths(law.samples.values)
    waiting = row.wait / row.response_time
    amplified = mean_error * row.utilization / max(1 - row.utilization, 1e-9)
    error = (1 - waiting) * mean_error + waiting * (m2_error + amplified)
    if error < _NOTABLE:
        return None
    size = f"about {percent(round(error, 2))}" if error < 1 else "a factor of two or more"
    return Notice(
        "sampling-error",
        f"With {counted(count, 'sample')}, this station's response time is uncertain by {size}. Record a longer trace.",
    )
