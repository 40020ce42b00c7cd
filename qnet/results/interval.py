"""The figures of one stretch of time."""

from dataclasses import dataclass, field
from typing import Any

from qnet.results.station import Stations


@dataclass(frozen=True, kw_only=True)
class Interval:
    """One stretch of time. Counts and utilisations are means over it. Times and shares are of the jobs that arrive in
    it.
    """

    start: float
    in_system: float
    response_time: float
    p_unserved: float
    throughput: float
    stations: Stations
    pools: Stations = field(default_factory=Stations)
    classes: dict[str, "Interval"] = field(default_factory=dict)
    response_time_within: float | None = None
    processors: Stations = field(default_factory=Stations)

    @property
    def resources(self) -> Stations:
        """The stations, the pools and the processors."""
        return Stations(self.stations | self.pools | self.processors)

    def to_dict(self) -> dict[str, Any]:
        """Return the interval as plain data for JSON."""
        parts = {
            "pools": self.pools.figures(),
            "processors": self.processors.figures(),
            "classes": {name: own.to_dict() for name, own in self.classes.items()},
        }
        figures = {key: value for key, value in vars(self).items() if isinstance(value, int | float)}
        return figures | {"stations": self.stations.figures()} | {key: part for key, part in parts.items() if part}
