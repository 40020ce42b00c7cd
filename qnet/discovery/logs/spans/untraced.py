"""Finding the calls to things that record no spans, such as databases, and making a station of each such thing."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnet.common.wording import counted
from qnet.discovery.logs.spans.calls import CLIENT, DETACHED, PRODUCER, SERVER
from qnet.discovery.logs.spans.peers import LOOPBACK, MOST_PEERS, Peer, station_names
from qnet.discovery.logs.visits import Codes, Location, Visits
from qnet.fitting.samples import Mask

OTHER_PEERS = "other peers"  # the station of all those beyond the limit


class SpanFacts(NamedTuple):
    """What is known of each span besides its station and times."""

    parent: Codes  # a row, or -1 for a root
    kind: Codes
    chosen: Mask  # by `where`
    operation: Codes
    host: Codes  # positions in a list of hosts


def with_untraced(
    spans: Visits, facts: SpanFacts, peer: Codes, peers: list[Peer], hosts: list[str]
) -> tuple[Visits, SpanFacts]:
    """Return the spans and their facts, with the server span that each call to an untraced peer lacks.

    Such a span lasts as long as its call. `peer` has a position in `peers` for every span.
    """
    if not any(found.kind or found.host for found in peers):
        return spans, facts
    is_client = np.isin(facts.kind, (CLIENT, PRODUCER))
    if not facts.kind.any():  # with no kinds, an address may as well be a server span's own
        is_client = np.array([bool(found.service or found.database) for found in peers])[peer]
    crosses = (facts.parent >= 0) & (spans.station != spans.station[facts.parent])
    enters = crosses | np.isin(facts.kind, (SERVER, DETACHED))
    peer = _inherited(peer, peers, facts.parent, is_client & ~crosses)
    is_call = is_client & ~crosses & np.array([bool(found.kind or found.host) for found in peers])[peer]

    is_innermost = is_call & ~_ancestors(is_call, facts.parent, enters)
    is_answered = _ancestors(enters, facts.parent, enters)
    answered = {peers[code].identity for code in np.unique(peer[is_innermost & is_answered])}
    services = {name.lower() for name in spans.names}
    is_traced = np.array([found.identity in answered or found.is_among(services) for found in peers])[peer]
    is_unanswered = is_innermost & ~is_answered
    if lost := int((is_unanswered & is_traced & facts.chosen).sum()):
        spans = spans.warned(
            "unanswered-calls",
            f"{spans.place} has {counted(lost, 'call')} to a traced service with no span from that service. That time "
            "counts as the caller's own, and the service gets too few visits. Export whole traces.",
        )
    calls = np.flatnonzero(is_unanswered & ~is_traced)
    if not len(calls):
        return spans, facts
    spans, names = _named(spans, calls, peer[calls], peers, facts.chosen[calls])
    located = _locations(names, peers, np.unique([peer[calls], facts.host[calls]], axis=1), hosts)
    return _with_answers(replace(spans, locations=spans.locations | located), facts, calls, peer[calls], names)


def _ancestors(marked: Mask, parent: Codes, enters: Mask) -> Mask:
    """Return the spans above any marked one, up to the span that `enters` their service."""
    found = np.zeros(len(parent), bool)
    rows = np.flatnonzero(marked)
    while len(rows):
        rows = parent[rows]
        rows = rows[(rows >= 0) & ~found[rows]]
        found[rows] = True
        rows = rows[~enters[rows]]
    return found


def _inherited(peer: Codes, peers: list[Peer], parent: Codes, is_client: Mask) -> Codes:
    """Return each span's peer, which is that of the client span around it if that one says more.

    A search engine's client, for one, names the database, and the HTTP client within it only the address.
    """
    detail = np.array([2 if found.kind else int(bool(found.host)) for found in peers])
    nested = np.flatnonzero(is_client & (parent >= 0) & is_client[parent])
    peer = peer.copy()
    while len(rows := nested[detail[peer[parent[nested]]] > detail[peer[nested]]]):
        peer[rows] = peer[parent[rows]]
    return peer


def _named(spans: Visits, calls: Codes, peer: Codes, peers: list[Peer], chosen: Mask) -> tuple[Visits, dict[int, str]]:
    """Return the spans, with a warning if they call too many peers, and the station of each peer that is called."""
    codes = np.unique(peer).tolist()
    by_peer = station_names([peers[code] for code in codes])
    names = {code: by_peer[peers[code]] for code in codes}
    seconds = np.bincount(peer, (spans.end - spans.start)[calls] * chosen)
    totals: dict[str, float] = defaultdict(float)
    for code, name in names.items():
        totals[name] += seconds[code]
    if len(totals) > MOST_PEERS:
        kept = sorted(totals, key=lambda name: (-totals[name], name))[: MOST_PEERS - 1]
        names = {code: name if name in kept else OTHER_PEERS for code, name in names.items()}
        spans = spans.warned(
            "many-peers",
            f"Client spans call {len(totals):,} untraced peers. The {len(kept)} that take the most time are stations, "
            f"and the rest share the station '{OTHER_PEERS}'. To group them otherwise, set peer.service on the spans.",
        )
    return spans, names


def _locations(names: dict[int, str], peers: list[Peer], pairs: Codes, hosts: list[str]) -> dict[str, Location]:
    """Return where each new station is. `pairs` has a column for each peer and host from which it was called."""
    addresses, local_hosts = defaultdict(set), defaultdict(set)
    for code, host in pairs.T.tolist():
        addresses[names[code]].add(peers[code].host)
        if peers[code].host == LOOPBACK:
            local_hosts[names[code]].add(hosts[host])
    return {
        name: Location(tuple(sorted(local_hosts[name] - {""})), addresses=tuple(sorted(own - {""})), is_traced=False)
        for name, own in addresses.items()
    }


def _with_answers(
    spans: Visits, facts: SpanFacts, calls: Codes, peer: Codes, names: dict[int, str]
) -> tuple[Visits, SpanFacts]:
    """Return the spans and their facts with one more span for each of these calls, at the station of its peer."""
    stations = list(dict.fromkeys([*spans.names, *names.values()]))
    station_of_peer = np.zeros(max(names) + 1, int)
    station_of_peer[list(names)] = [stations.index(name) for name in names.values()]
    rows = np.append(np.arange(len(facts.parent)), calls)
    kind = np.append(facts.kind, np.full(len(calls), SERVER))
    kind[calls[facts.parent[calls] < 0]] = CLIENT  # so that a root which only sends a message is no visit
    answered = replace(spans.take(rows), names=stations, station=np.append(spans.station, station_of_peer[peer]))
    parent = np.append(facts.parent, calls)
    return answered, SpanFacts(parent, kind, facts.chosen[rows], facts.operation[rows], facts.host[rows])
