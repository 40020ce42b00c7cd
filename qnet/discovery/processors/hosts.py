"""Working out which stations and counters are on which hosts, and so which of them share a processor."""

from typing import NamedTuple

from qnet.common.errors import InputError, Notice, listing
from qnet.discovery.logs.spans.peers import LOOPBACK
from qnet.discovery.logs.visits import Location
from qnet.discovery.processors.cores import ANY_HOST
from qnet.discovery.processors.names import host_key
from qnet.discovery.processors.periods import Mean


class Group(NamedTuple):
    """Some hosts that count as one processor, with the stations and counters that are on them."""

    hosts: list[str]  # only `ANY_HOST` if nothing names them
    stations: list[str]
    means: list[Mean]


def logged_hosts(location: Location) -> set[str]:
    """Return the hosts that a station's spans name. One that is only the name of a pod is no host."""
    return {host_key(host) for host in location.hosts if host not in location.pods}


def is_local(location: Location) -> bool:
    """Return whether a station may be on the hosts of the traced services, as one at a remote address is not."""
    return location.is_traced or set(location.addresses) <= {LOOPBACK}


def find_groups(locations: dict[str, Location], means: list[Mean]) -> tuple[list[Group], dict[str, str], list[Notice]]:
    """Return the groups that have both stations and counters, the aliases of hosts, and a warning for each assumption.

    An alias maps a host of the spans to the name that the counters have for it.
    """
    counted = {mean.subject.host for mean in means} - {ANY_HOST}
    hosts, aliases, notices = _station_hosts(locations, means, counted)
    named = set().union(*hosts.values())
    if not named:  # nothing says which station is where
        everywhere = sorted(counted) or [ANY_HOST]
        own = {mean.subject.station for mean in means}
        return [Group(everywhere, [s for s in locations if s in own or is_local(locations[s])], means)], {}, notices

    import networkx as nx  # which is slow to load, and only files of counters need it

    graph = nx.Graph()
    for own_hosts in hosts.values():
        nx.add_path(graph, sorted(own_hosts))
    groups = [
        Group(sorted(part), [name for name in locations if hosts[name] & part], [])
        for part in nx.connected_components(graph)
    ]
    unplaced = [name for name in locations if not hosts[name]]
    with_counters = [name for name in unplaced if any(mean.subject.station == name for mean in means)]
    if len(groups) == 1:
        groups[0].stations.extend(name for name in unplaced if name in with_counters or is_local(locations[name]))
    elif with_counters:
        groups.append(Group([ANY_HOST], with_counters, []))
    notices += _add_means(groups, means)
    if not any(group.means for group in groups):
        raise InputError(
            f"The counters are of {listing(sorted(counted), 5)}, but the spans come from {listing(sorted(named), 5)}. "
            "Give the counters of those hosts, under the same names, or one utilisation, as in `cpu='19%'`."
        )
    return [group for group in groups if group.means], aliases, notices


def _station_hosts(
    locations: dict[str, Location], means: list[Mean], counted: set[str]
) -> tuple[dict[str, set[str]], dict[str, str], list[Notice]]:
    """Return each station's hosts, the counters' name for any that the spans call otherwise, and a warning of those.

    Spans from a container often give its id as their host, so a station's own counters are believed over its spans.
    """
    logged = {name: logged_hosts(location) for name, location in locations.items()}
    of_counters: dict[str, set[str]] = {name: set() for name in locations}
    for mean in means:
        if mean.subject.station and mean.subject.host:
            of_counters[mean.subject.station].add(mean.subject.host)
    all_logged = set().union(*logged.values())
    aliases: dict[str, str] = {}
    for name, own in logged.items():
        if of_counters[name] and not own & counted:
            aliases |= dict.fromkeys(own, min(of_counters[name]))
    if len(all_logged) == len(counted) == 1 and all_logged != counted:
        aliases[min(all_logged)] = min(counted)
    hosts = {name: {aliases.get(host, host) for host in own} | of_counters[name] for name, own in logged.items()}
    for name, location in locations.items():
        remote = set(map(host_key, location.addresses)) - {LOOPBACK}
        has_counter = any(mean.subject.station == name for mean in means)
        if not hosts[name] and all_logged:
            hosts[name] = remote if has_counter else remote & (counted | all_logged)
    if not aliases:
        return hosts, aliases, []
    pairs = listing((f"{host} is {other}" for host, other in sorted(aliases.items())), 4)
    message = f"The spans and the counters name their hosts differently. It was assumed that {pairs}."
    return hosts, aliases, [Notice("cpu-hosts", message)]


def _add_means(groups: list[Group], means: list[Mean]) -> list[Notice]:
    """Add each counter to the group of its host or station, and return warnings about those that have neither."""
    by_host = {host: group for group in groups for host in group.hosts if host}
    by_station = {station: group for group in groups for station in group.stations}
    homeless, elsewhere = [], set()
    for mean in means:
        subject = mean.subject
        if group := by_station.get(subject.station or "") or by_host.get(subject.host):
            group.means.append(mean)
        elif subject.host:
            elsewhere.add(subject.host)
        else:
            homeless.append(mean)
    notices = []
    if elsewhere:
        message = f"The counters of {listing(sorted(elsewhere), 5)} were left out, as no station is known to run there."
        notices.append(Notice("cpu-hosts", message))
    busiest = max(groups, key=lambda group: sum(mean.busy for mean in group.means))
    if homeless and len(groups) > 1:
        if total := next((mean.subject.series for mean in homeless if not mean.subject.name), None):
            raise InputError(
                f"{total.place}: {total.title} does not say which host it is of, and the spans come from "
                f"{listing(sorted(by_host), 5)}. Put the host in its name or in a column 'host'. If they are all one "
                "machine, give one utilisation, as in `cpu='19%'`."
            )
        names = listing(dict.fromkeys(mean.subject.name for mean in homeless), 4)
        message = (
            f"Nothing says which host runs {names}, so that work was put on the busiest, with "
            f"{listing(busiest.stations, 3)}. Add a column or label 'host'."
        )
        notices.append(Notice("cpu-hosts", message))
    busiest.means.extend(homeless)
    return notices
