"""Adding up the counters of one processor, so that no work is counted twice."""

from collections import defaultdict
from typing import NamedTuple

from qnet.common.errors import InputError, listing
from qnet.discovery.processors.cores import ANY_HOST
from qnet.discovery.processors.periods import Mean
from qnet.discovery.processors.vocabulary import NOT_BUSY, SYSTEM, USER
from qnet.discovery.totals.columns import FULL


class Busy(NamedTuple):
    """The mean busy cores of one processor."""

    total: float
    by_station: dict[str, float]
    unmatched: tuple[str, ...]
    has_host_totals: bool  # so that it includes the stations that have no counter


def add_up(means: list[Mean], cores: dict[str, int]) -> Busy:
    """Return how busy a processor was, given the `cores` of each of its hosts.

    A host's total includes its services, so the larger of the two counts, and never their sum.
    """
    of_hosts, of_stations, of_others = defaultdict(list), defaultdict(list), defaultdict(list)
    for mean in means:
        subject = mean.subject
        if subject.station:
            of_stations[subject.station].append(mean)
        elif subject.name:
            of_others[subject.name].append(mean)
        else:
            of_hosts[subject.host].append(mean)
    _check_every_host_is_counted(means, cores)
    by_station = {name: _busy_cores(own, cores) for name, own in of_stations.items()}
    services = sum(by_station.values()) + sum(_busy_cores(own, cores) for own in of_others.values())
    totals = {host: _busy_cores(own, cores) for host, own in of_hosts.items()}
    if ANY_HOST in totals:
        by_hosts = totals[ANY_HOST]
    else:
        by_hosts = sum(totals.values())
        for own in (*of_stations.values(), *of_others.values()):
            beyond = [mean for mean in own if mean.subject.host and mean.subject.host not in totals]
            by_hosts += _busy_cores(beyond, cores)
    unmatched = tuple(name for name, own in of_others.items() if any(mean.busy for mean in own))
    return Busy(max(by_hosts, services), by_station, unmatched, bool(totals))


def _check_every_host_is_counted(means: list[Mean], cores: dict[str, int]) -> None:
    """Refuse counters that are of only some of a processor's hosts, since the others would seem idle."""
    counted = {mean.subject.host for mean in means}
    if ANY_HOST not in counted and (missing := sorted(cores.keys() - counted)):
        raise InputError(
            f"{means[0].subject.series.place}: there are counters for {listing(sorted(counted), 4)}, but none for "
            f"{listing(missing, 4)}, where the same services run. Add those, or give `cpu` one utilisation."
        )


def _busy_cores(means: list[Mean], cores: dict[str, int]) -> float:
    """Return the busy cores of one host or service.

    Series of one measure are parts, such as pods, cores or modes, and are added. Different measures, such as a
    container's and its process's, overlap, so the largest counts.
    """
    measures = defaultdict(list)
    for mean in means:
        measures[mean.subject.measure, bool(mean.subject.mode)].append(mean)
    return max((_of_one_measure(parts, cores) for parts in measures.values()), default=0.0)


def _of_one_measure(parts: list[Mean], cores: dict[str, int]) -> float:
    """Return the busy cores that the parts of one measure show, from the busy modes or else from the idle ones."""

    def cores_there(mean: Mean) -> int:
        return cores.get(mean.subject.host) or sum(cores.values())

    def total(chosen: list[Mean]) -> float:
        return sum(mean.busy * cores_there(mean) if mean.is_share else mean.busy for mean in chosen)

    modes = {mean.subject.mode for mean in parts}
    if "idle" not in modes or (modes & USER and modes & SYSTEM):
        return total([mean for mean in parts if mean.subject.mode not in NOT_BUSY])
    idle, whole = total([mean for mean in parts if mean.subject.mode in NOT_BUSY]), cores_there(parts[0])
    if idle > FULL * whole:
        series = parts[0].subject.series
        raise InputError(
            f"{series.place}: {series.title} shows {idle:.3g} idle cores, but there are only {whole}. Check `cores`."
        )
    return max(whole - idle, 0)
