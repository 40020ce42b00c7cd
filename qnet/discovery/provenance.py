"""Recording what a log or a table of totals showed, for the provenance of the model that was built from it."""

import math
from collections.abc import Mapping
from typing import Any

from qnet.model import Network
from qnet.model.provenance import ObservedStation

DISTRUST = "Do not trust forecasts"  # how every warning of a model that misses its own source begins


def known(value: float | None) -> float | None:
    """Return a figure as a provenance holds it: None if it is not known, and never nan."""
    return None if value is None or math.isnan(value) else float(value)


def observed_station(network: Network, name: str, **figures: Any) -> ObservedStation:
    """Return a record of these figures at a station or pool, and of the servers that the new model gives it."""
    resource = network.resources[network.resources[name].pool or name]
    mean_servers = resource.mean_servers if resource.roster else None
    return ObservedStation(servers=resource.servers, mean_servers=mean_servers, **figures)


def class_rates(network: Network) -> Mapping[str, float]:
    """Return the arrival rate of each named, open class in a model whose time unit is the second."""
    return {jobs.name: jobs.arrival_rate for jobs in network.classes if jobs.name and not jobs.population}


def total_rate(network: Network) -> float:
    """Return the arrival rate of all jobs together."""
    return math.fsum(jobs.arrival_rate for jobs in network.classes)
