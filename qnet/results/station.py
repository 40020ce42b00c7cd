"""One station's figures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

from qnet.common.errors import quote, suggestion
from qnet.common.plain_data import or_nan
from qnet.results.figures import Basis, ByLevel, Figures, by_level


@dataclass(frozen=True, kw_only=True, repr=False)
class StationResult(Figures):
    """One station's steady state. Times are per visit; docs/reference/results.md explains each field."""

    servers: float
    arrival_rate: float
    throughput: float
    visits: float = 1.0
    utilization: float
    ca2: float
    cs2: float
    wait: float
    response_time: float
    in_queue: float
    in_system: float
    p_wait: float
    model: str
    basis: Basis

    p_loss: float | None = None
    p_abandon: float | None = None
    servers_needed: int | None = None
    wait_percentiles: ByLevel | None = by_level("wait_p{:g}")
    wait_within: float | None = None
    pool: str | None = None
    mean_servers: float | None = None  # on duty, if there is a roster
    own_utilization: float | None = None  # without the time spent waiting for calls, blocked, or lost to sharing
    processor: str | None = None
    sharing_time: float | None = None  # what a processor or a slowdown adds to a visit, beside its wait
    # From a simulation.
    wait_half_width: float | None = None
    wait_half_widths: ByLevel | None = by_level("wait_p{:g}_half_width")
    p_loss_half_width: float | None = None
    p_abandon_half_width: float | None = None
    # From `bottleneck` and `size`.
    time_share: float | None = None
    max_load: float | None = None
    saving: float | None = None
    p_unserved_saving: float | None = None
    servers_before: float | None = None
    servers_scheduled: float | None = None
    heaviest_class: str | None = None
    # From a log.
    measured_wait: float | None = None
    measured_utilization: float | None = None
    measured_wait_share: float | None = None
    servers_basis: str | None = None
    causes: list[str] | None = None
    # From `queue`.
    p_0: float | None = None
    in_system_percentiles: ByLevel | None = by_level("in_system_p{:g}")
    residual_service: float | None = None
    idle_period: float | None = None
    busy_period: float | None = None
    jobs_per_busy_period: float | None = None
    wait_lower_bound: float | None = None
    wait_upper_bound: float | None = None

    @property
    def _unserved(self) -> float:
        """The share of its arrivals that are lost or abandon the queue."""
        return (self.p_loss or 0.0) + (self.p_abandon or 0.0)

    def figures(self) -> dict[str, Any]:
        """Return a copy of every figure that applies, by its JSON key."""
        return {key: getattr(self, key) for key in _ALWAYS} | self._optional()

    def __repr__(self) -> str:
        return f"StationResult({', '.join(f'{key}={value!r}' for key, value in self.figures().items())})"


_ALWAYS = [item.name for item in fields(StationResult) if item.default is not None and not item.name.startswith("_")]


class Stations(dict[str, StationResult]):
    """Results by station name. A graph's nodes are named by their text, so `stations[3]` finds "3"."""

    def __missing__(self, name: object) -> StationResult:
        if str(name) in self:
            return self[str(name)]
        raise KeyError(f"There is no station {quote(name)}. {suggestion(name, self)}")

    def figures(self) -> dict[str, dict[str, Any]]:
        """Return each station's figures, by JSON key."""
        return {name: row.figures() for name, row in self.items()}

    def ranked(self, figure: Callable[[StationResult], float | None]) -> dict[str, float]:
        """Return one figure for each station where it is known, the largest first."""
        known = [(name, value) for name, row in self.items() if math.isfinite(value := or_nan(figure(row)))]
        return dict(sorted(known, key=lambda item: -item[1]))


def busiest(stations: Stations) -> str:
    """Return the station with the highest utilisation. Of several that differ only by rounding, return the first."""
    highest = max(row.utilization for row in stations.values())
    return next(name for name, row in stations.items() if row.utilization >= highest * (1 - 1e-12))
