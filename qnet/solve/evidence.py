"""Where a forecast leaves the evidence: how far its load is from its source's, and what may happen out there.

Three things are allowed for. The cost of a request changes a little with the load, in any system. A real processor is
not shared quite equally. And a source that measured no limit cannot rule out a processor that was nearly idle then,
and that fills at a higher load.
"""

import math
from typing import NamedTuple

import numpy as np

from qnet.common.errors import Notice, in_function
from qnet.common.units import SECONDS
from qnet.common.wording import counted, number
from qnet.fitting.moments import Interval
from qnet.fitting.samples import Mask
from qnet.model import Network
from qnet.model.provenance import UnseenLimit
from qnet.queues.erlang import delay

_WITHIN_EVIDENCE = 1.2  # the load swings by this much within any log
# The cost of a request goes as a power of the load. In recordings of real services it fell by 3% to 17% at about three
# times the load, which is a power of down to -0.16. These ends of a 95% interval also leave room for a small rise.
_COST_POWERS = (-0.19, 0.05)
_WIDEST_MEASURED = 4.0  # the factor on the load beyond which the cost is not taken to change further
# The 95% interval of the time that real jobs lose to a processor, over what equal sharing gives. Logs of real services
# showed up to half as much again, since a scheduler runs each job for a whole time slice.
_UNEVEN_SHARING = (1 / 1.5, 1.5)
_QUEUED = 0.02  # of the response time; a log with this much waiting has often had all its servers busy


class Doubts(NamedTuple):
    """The 95% intervals of factors by which a real system may differ from the model of its source, if it may."""

    cost: Interval | None = None  # on the cost of every request
    crowding: Interval | None = None  # on the time that is lost to a processor


class Readings(NamedTuple):
    """Factors for the most and the least hopeful reading of a source that measured no limit."""

    stops: Mask  # that the factors apply to
    service: tuple[float, float] = (1.0, 1.0)  # on their service times
    computing: tuple[float, float] = (1.0, 1.0)  # on the part of them that needs the processor


def growth(network: Network) -> float:
    """Return the factor by which the load exceeds the one that the model's source observed, or 1 if none is known.

    Each class counts by the work that it brings.
    """
    observed = network.provenance.observed if network.provenance else None
    if observed is None or not observed.arrival_rate:
        return 1.0
    if network.population:
        return network.population / (observed.population or network.population)
    rates = np.array([jobs.arrival_rate for jobs in network.classes]) / SECONDS[network.time_unit]
    before = np.array([observed.class_rates.get(jobs.name, 0.0) for jobs in network.classes])
    if not (before.any() and rates.all()):
        return float(rates.sum()) / observed.arrival_rate or 1.0
    work = np.bincount(network.course.owner, network.demand.rates * network.course.means)
    return float(work.sum() / (work / rates @ before))


def doubts(network: Network) -> Doubts:
    """Return how far the system that a model was built from may differ from that model, at the model's load."""
    is_measured = network.provenance is not None and network.provenance.observed.arrival_rate
    crowding = _UNEVEN_SHARING if is_measured and network.processors else None
    factor = min(max(growth(network), 1 / _WIDEST_MEASURED), _WIDEST_MEASURED)
    if network.population or math.isclose(factor, 1, rel_tol=1e-4):  # a file holds the observed rate to six digits
        return Doubts(None, crowding)
    low, high = sorted(factor**power for power in _COST_POWERS)
    return Doubts((low, high), crowding)


def unseen_limit(network: Network) -> UnseenLimit | None:
    """Return the limit that the model's source could not rule out, or None if there is none or it cannot matter.

    It cannot matter if the model has no more servers than were often busy at once, as more load then only queues.
    """
    provenance = network.provenance
    if provenance is None or provenance.unseen_limit is None:
        return None
    if network.course.forks.nnz or network.population or network.processors:
        return provenance.unseen_limit
    observed = provenance.observed
    for name, station in zip(network.names, network.staffed_stations, strict=True):
        seen = observed.stations.get(name)
        if seen is None or station.servers > (seen.peak_concurrency or 0):
            return provenance.unseen_limit
    has_queued = any((seen.wait or 0) > _QUEUED * (observed.response_time or 0) for seen in observed.stations.values())
    return None if has_queued else provenance.unseen_limit


def is_extrapolated(network: Network, load: float = 1.0) -> bool:
    """Return whether this factor on the model's load goes beyond its source, with nothing measured to limit it."""
    return unseen_limit(network) is not None and growth(network) * load > _WITHIN_EVIDENCE


def extrapolation_warning(network: Network, opening: str = "This is") -> Notice:
    """Return the warning for a forecast, or a saturation point, that is extrapolated."""
    limit, provenance = unseen_limit(network), network.provenance
    assert limit is not None and provenance is not None
    source = provenance.built_from or "its source"
    if not is_extrapolated(network):
        beyond = f"The model's limit lies beyond any load that {source} saw, so the real limit may be much lower."
    elif network.population:
        most = counted(provenance.observed.population or 0, "user")
        beyond = f"{opening} more than the {most} that {source} saw, so the real times may be far longer."
    else:
        factor = number(growth(network), 2)
        beyond = f"{opening} {factor} times the load that {source} saw, so the real times may be far longer."
    return Notice("extrapolated", f"{beyond} {in_function(limit.remedy, 'discover')}")


def readings(network: Network) -> Readings:
    """Return the most and the least hopeful factors on the times of an open network that is extrapolated.

    If the unseen limit is a processor of the model, its work may be up to the limit's, or less by the same factor.
    Otherwise the limit may stretch the service times, as an M/M/c queue under processor sharing would.
    """
    limit, course, demand, factor = unseen_limit(network), network.course, network.demand, growth(network)
    assert limit is not None
    busy_cores = limit.utilization * limit.cores * factor
    named = [position for position, name in enumerate(network.resources) if name in limit.at]
    computing = demand.rates * demand.processor_times
    on_processor = np.isin(network.processors_of(course), named)
    if modelled := float(computing[on_processor].sum()):
        margin = max(busy_cores / modelled, 1)
        return Readings(on_processor, computing=(1 / margin, margin))
    stops = np.isin(course.station, named)
    if not demand.rates[stops].any():
        stops[:] = True
    if busy_cores >= limit.cores:
        return Readings(stops, service=(1.0, math.inf))
    # If the limit is one of several hosts, the stops compute for longer than it alone is busy.
    share = min(max(busy_cores, computing[stops].sum()) / float((demand.rates * course.means)[stops].sum()), 1)

    def stretch(busy: float) -> float:
        return 1 + share * delay(limit.cores, busy) / (limit.cores - busy)

    return Readings(stops, service=(1.0, stretch(busy_cores) / stretch(busy_cores / factor)))


def longest_cycle(network: Network) -> float:
    """Return the cycle time of a closed network that is extrapolated, if throughput stops at the unseen limit."""
    limit, provenance = unseen_limit(network), network.provenance
    assert limit is not None and provenance is not None and provenance.observed.arrival_rate
    seconds = network.closed_jobs * limit.utilization / provenance.observed.arrival_rate
    return seconds / SECONDS[network.time_unit]
