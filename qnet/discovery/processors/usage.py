"""Finding how busy a log's processors were, from one utilisation or from files of counters."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from qnet.common.errors import InputError, Notice, listing, quote
from qnet.common.fields import Field, one_or_many
from qnet.common.files import FilePath
from qnet.common.units import parse_number
from qnet.common.wording import counted
from qnet.discovery.logs.visits import Location, Visits
from qnet.discovery.processors.adding_up import Busy, add_up
from qnet.discovery.processors.cores import ANY_HOST, Cores, check_hosts, cores_of, given_cores, stated_cores
from qnet.discovery.processors.files import read_means
from qnet.discovery.processors.hosts import Group, find_groups, is_local, logged_hosts
from qnet.discovery.processors.names import Names
from qnet.discovery.processors.periods import Period
from qnet.fitting.reading.open_table import expanded

Cpu = float | FilePath | Sequence[FilePath]
ONE_PROCESSOR = "cpu"  # the name of a log's only processor
_ROUNDING = 1.02  # by which counters that are read at slightly different instants may exceed the cores


class ProcessorUse(NamedTuple):
    """One processor, and how busy it was during a log."""

    name: str  # "cpu" if there is only one, and otherwise that of its hosts; never that of a station
    cores: int
    stations: tuple[str, ...]  # that run on it; a station is on at most one processor
    busy_cores: float  # the mean in all, including the counters that match no station
    by_station: dict[str, float]  # the mean busy cores of the stations that have a counter of their own
    unmatched: tuple[str, ...]  # the counters that match no station, and count towards `busy_cores`
    busiest_host: tuple[int, float] | None = None  # its cores and utilisation, if several hosts were joined


class Usage(NamedTuple):
    """The processors of a log, with warnings about how they were found, and the files that were read."""

    processors: list[ProcessorUse]
    notices: list[Notice]
    files: tuple[Path, ...]


def read_usage(cpu: Cpu, cores: Cores, visits: Visits) -> Usage:
    """Return the processors that a log's stations run on, and how busy each was during the log.

    `cpu` is one utilisation of all the cores, such as 0.19 or "19%", or else files of counters. `cores` is one number
    for every host, or a number by host, or None if the files state them. Raises InputError.
    """
    locations = {name: visits.locations.get(name, Location()) for name in visits.visited}
    given = given_cores(cores)
    items = one_or_many(cpu)
    if any(isinstance(item, str) and re.search(r"=\s*[\d.]+%?$", item) and not Path(item).exists() for item in items):
        raise InputError(
            f"`cpu` is {quote(cpu)}, but a utilisation by host needs a file. Write a CSV file with the columns time, "
            "host and cpu_percent, or give one figure for all the cores."
        )
    if items and not any(map(_is_utilisation, items)):
        return _from_files([Path(path) for path in expanded(items)], given, locations, visits)
    if len(items) != 1:
        raise InputError(
            f"`cpu` takes one utilisation, or files of counters, but is {quote(cpu)}. Give one or the other."
        )
    return _from_utilisation(items[0], given, locations, visits.names)


def _is_utilisation(item: object) -> bool:
    """Return whether something that was given as `cpu` is meant as a number, and not as a file."""
    if isinstance(item, str):
        return (
            bool(re.fullmatch(r"\s*(?:[-+]?[\d.,]+(?:e[-+]?\d+)?\s*%?|nan|inf)?\s*", item)) and not Path(item).is_file()
        )
    return not isinstance(item, os.PathLike)


def _from_utilisation(cpu: object, given: dict[str, int], locations: dict[str, Location], taken: list[str]) -> Usage:
    """Return one processor that was so busy, with every station that is not known to be remote."""
    share = Field(cpu, "`cpu`").read(parse_number)
    if not 0 < share <= 1:
        raise InputError(
            f"`cpu` is {quote(cpu)}, but a utilisation is above 0 and at most 1, or 100%. Give the busy share of all "
            "the cores together, as in `cpu='19%'`."
        )
    hosts = set().union(*map(logged_hosts, locations.values()))
    check_hosts(given, {*hosts, ONE_PROCESSOR} if hosts else ())
    cores = cores_of(ANY_HOST, given, {})
    stations = tuple(name for name, location in locations.items() if is_local(location))
    if not stations:
        raise InputError(f"Every station is at a remote address: {listing(locations, 5)}. Give `cpu` their counters.")
    notices = []
    if len(hosts) > 1:
        message = (
            f"The spans come from {len(hosts):,} hosts, which were taken as one processor with "
            f"{counted(cores, 'core')} in all. That hides a host that is busier than the others. To keep them apart, "
            "give `cpu` a file of counters."
        )
        notices.append(Notice("cpu-hosts", message))
    processors = [ProcessorUse(free_name(ONE_PROCESSOR, taken), cores, stations, share * cores, {}, ())]
    return Usage(processors, [*notices, *_left_off(locations, processors)], ())


def _from_files(paths: list[Path], given: dict[str, int], locations: dict[str, Location], visits: Visits) -> Usage:
    """Return a processor for each group of hosts that the counters and the spans show."""
    logged = set().union(*map(logged_hosts, locations.values()))
    names = Names(locations, (logged | given.keys()) - {ANY_HOST, ONE_PROCESSOR})
    means, notices = read_means(paths, names, Period.of(visits))
    groups, aliases, of_hosts = find_groups(locations, means)
    notices += of_hosts
    if len(groups) == 1 and len(groups[0].hosts) == 1 and given.keys() == {ONE_PROCESSOR}:
        given = {ANY_HOST: given[ONE_PROCESSOR]}
    check_hosts(given, {*logged, *(mean.subject.host for mean in means), *(h for group in groups for h in group.hosts)})
    given = {aliases.get(host, host): count for host, count in given.items()}
    stated = stated_cores([mean.subject for mean in means])
    processors: list[ProcessorUse] = []
    for group in groups:
        if len(group.hosts) == 1 and ANY_HOST in stated:
            stated.setdefault(group.hosts[0], stated[ANY_HOST])
        cores = {host: cores_of(host, given, stated) for host in group.hosts}
        # A share is of the cores that its file states, even if the services may use only some of them.
        measured = {host: stated.get(host, count) for host, count in cores.items()}
        busy = add_up(group.means, measured)
        name = ONE_PROCESSOR if len(groups) == 1 else "+".join(group.hosts[:3]) or "other hosts"
        name = free_name(name, [*visits.names, *(processor.name for processor in processors)])
        use = _checked(name, sum(cores.values()), group, busy, list(locations))
        processors.append(use._replace(busiest_host=_busiest_host(use, group, cores, measured)))
        notices += _assumptions(group, busy, cores, stated)
    return Usage(processors, [*notices, *_left_off(locations, processors)], tuple(paths))


def free_name(name: str, taken: list[str]) -> str:
    """Return a name for a processor that no station or other processor has."""
    while name in taken:
        name += "-cores"
    return name


def _checked(name: str, cores: int, group: Group, busy: Busy, order: list[str]) -> ProcessorUse:
    """Return the processor of a group of hosts. Raises InputError if it was idle, or busier than its cores allow."""
    place = listing(dict.fromkeys(mean.subject.series.place for mean in group.means), 2)
    where = f" on {listing(group.hosts, 3)}" if any(group.hosts) else ""
    if busy.total <= 0:
        raise InputError(
            f"{place}: the counters show no work{where} during the log, though it served requests. Check that they are "
            "of the right processes and times."
        )
    if busy.total > _ROUNDING * cores:
        largest = max(group.means, key=lambda mean: mean.busy).subject.series.title
        raise InputError(
            f"{place}: the counters show {busy.total:,.2f} busy cores{where}, which is more than "
            f"{counted(cores, 'core')} can give. The largest is {largest}. Check `cores`, and that each name ends in "
            "its unit, such as ms or %."
        )
    scale = min(cores / busy.total, 1)
    stations = tuple(station for station in order if station in group.stations)
    by_station = {station: scale * busy.by_station[station] for station in stations if station in busy.by_station}
    return ProcessorUse(name, cores, stations, scale * busy.total, by_station, busy.unmatched)


def _busiest_host(
    use: ProcessorUse, group: Group, cores: dict[str, int], measured: dict[str, int]
) -> tuple[int, float] | None:
    """Return the cores and utilisation of the busiest host of a processor, or None if it has only one.

    `measured` has the cores of each host that its shares are of. A host with no counters of its own is as busy as all.
    """
    if len(cores) == 1:
        return None
    hosts = [(min(cores.values()), use.busy_cores / use.cores)]
    for host, count in cores.items():
        if own := [mean for mean in group.means if mean.subject.host == host]:
            hosts.append((count, min(add_up(own, {host: measured[host]}).total / count, 1)))
    return max(hosts, key=lambda host: host[1])


def _assumptions(group: Group, busy: Busy, cores: dict[str, int], stated: dict[str, int]) -> Iterator[Notice]:
    """Yield a warning for each thing about one processor that the counters do not settle."""
    total = sum(cores.values())
    if len(group.hosts) > 1:
        yield Notice(
            "cpu-hosts",
            f"{listing(group.hosts, 5)} were joined into one processor, with their {total:,} cores added, since "
            "services are spread over them or nothing says which runs where. Real hosts fill one by one, so "
            "forecasts are too hopeful unless a balancer sends each request to the least busy.",
        )
    if differing := [host for host, count in cores.items() if stated.get(host, count) != count]:
        host = differing[0]
        yield Notice(
            "cpu-hosts",
            f"The counters state {counted(stated[host], 'core')} for {host or 'the host'}, but `cores` gives "
            f"{cores[host]:,}. All the work that they show was put on those.",
        )
    if total > 1 and (doubtful := [mean for mean in group.means if mean.doubt]):
        titles = listing((mean.subject.series.title for mean in doubtful), 4)
        message = (
            f"For {titles}, {doubtful[0].doubt}. If it means all {total:,}, give shares, and end each name in share."
        )
        yield Notice("cpu-unit-assumed", message)
    if busy.unmatched and len(group.stations) > 1:
        yield Notice(
            "cpu-unmatched",
            f"No station matches the counters of {listing(busy.unmatched, 5)}. Their work still counts towards the "
            "processor. If one is a station's, give it that station's name.",
        )
    uncounted = [station for station in group.stations if station not in busy.by_station]
    if uncounted and not busy.has_host_totals and not busy.unmatched:
        yield Notice(
            "cpu-unmatched",
            f"There is no counter for {listing(uncounted, 5)}, nor for the whole host, so the processor may be busier "
            "than it seems. Add one.",
        )


def _left_off(locations: dict[str, Location], processors: list[ProcessorUse]) -> Iterator[Notice]:
    """Yield a warning that names the stations which are on no measured processor, if there are any."""
    placed = {station for processor in processors for station in processor.stations}
    if others := [name for name in locations if name not in placed]:
        yield Notice(
            "cpu-unknown",
            f"Nothing shows how busy the processor of {listing(others, 5)} was, so it may fill before the others. To "
            "allow for it, give `cpu` a file with those counters too.",
        )
