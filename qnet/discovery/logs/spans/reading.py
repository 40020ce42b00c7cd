"""Reading spans into visits, without those that are faulty or repeated."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qnet.common.errors import InputError, listing, quote
from qnet.common.wording import counted
from qnet.discovery.logs.column_batches import check_station_count
from qnet.discovery.logs.spans.calls import CLIENT, SERVER, as_visits
from qnet.discovery.logs.spans.columns import SpanRows
from qnet.discovery.logs.spans.parents import Tree, link
from qnet.discovery.logs.spans.peers import Peer
from qnet.discovery.logs.spans.untraced import SpanFacts, with_untraced
from qnet.discovery.logs.visits import Codes, Location, Visits
from qnet.fitting.reading.rows.selection import Progress
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import Mask, TraceOptions

_MOST_REPEATS = 20  # of one span id within a trace
# Kubernetes makes these suffixes without vowels, 0, 1 or 3.
POD_SUFFIX = r"-[bcdfghj-np-tv-xz24-9]{6,10}-[bcdfghj-np-tv-xz24-9]{5}$"


def read_spans(
    table: Table, options: TraceOptions, given: Mapping[str, str | int | None], progress: Progress | None
) -> Visits:
    """Return a visit for each span that enters a service, with the call that it answers."""
    reader = SpanRows(table, options, given)
    reader.read(progress)
    visits, ids, parent_ids = reader.visits()
    visits, rows = _sound_rows(visits, ids, parent_ids, reader.lines, reader.chosen)
    if (most := np.unique(ids[rows], return_counts=True)[1].max()) > _MOST_REPEATS:
        raise InputError(
            f"{table.place}: {most:,} spans of one trace have the same id; the limit is {_MOST_REPEATS}. Check that "
            f"{table.label(reader.roles['span'])} holds span ids, and that `case` names the trace ids."
        )
    visits = visits.take(rows)
    chosen = reader.chosen[rows]
    tree = link(ids[rows], parent_ids[rows], visits.start, visits.end, reader.marked("shared", "true|1")[rows])
    visits = _with_tree_warnings(visits, tree, ids[rows], chosen)
    visits = _with_stations(visits, chosen, strip_pods=given.get("station") is None)
    kind = reader.kinds()[rows]
    kind[tree.shared] = SERVER
    kind[tree.parent[tree.shared]] = CLIENT
    operation, operations = reader.operations()
    location, locations = reader.attributes("location", rows)
    visits = _with_locations(visits, location, locations)
    facts = SpanFacts(tree.parent, kind, chosen, operation[rows], location)
    peer, peers = reader.attributes("peer", rows, kind != SERVER)  # a server's peer has a new port each time
    hosts = [host for host, _, _ in locations]
    visits, facts = with_untraced(visits, facts, peer, [Peer(*values) for values in peers], hosts)
    visits = as_visits(visits, facts.parent, facts.kind, facts.chosen, facts.operation, operations)
    check_station_count(len(visits.names), len(visits.case), table.place, table.label(reader.roles["station"]))
    return _with_untraced_warning(visits)


def _with_locations(spans: Visits, location: Codes, locations: list[list[str]]) -> Visits:
    """Return the spans with the hosts, pods and containers of each station. `location` has each span's position."""
    seen = defaultdict(list)
    for pair in np.unique(spans.station.astype(np.int64) * len(locations) + location).tolist():
        station, position = divmod(pair, len(locations))
        seen[spans.names[station]].append(locations[position])
    found = {}
    for name, own in seen.items():
        hosts, pods, containers = (tuple(sorted(set(values) - {""})) for values in zip(*own, strict=True))
        found[name] = Location(hosts, pods, containers)
    return replace(spans, locations=found)


def _with_untraced_warning(visits: Visits) -> Visits:
    """Return the visits with a warning that names the stations which were made from client spans, if there are any."""
    untraced = [name for name in visits.visited if not visits.locations[name].is_traced]
    if not untraced:
        return visits
    return visits.warned(
        "untraced-stations",
        f"These stations come from their callers' client spans: {listing(untraced, 5)}. Their times include the "
        "network and any wait for a connection, so their real work may be less.",
    )


def _sound_rows(visits: Visits, ids: Codes, parent_ids: Codes, lines: Codes, chosen: Mask) -> tuple[Visits, Codes]:
    """Return the visits with a warning for each kind of faulty or repeated row, and the rows that are sound."""
    content = (visits.end, visits.start, visits.station, parent_ids, ids)
    order = np.lexsort((~chosen, *content))
    repeats = np.zeros(len(ids), bool)
    repeats[order[1:]] = np.all([np.diff(values[order]) == 0 for values in content], axis=0)
    faults = (
        ("skipped-rows", "with no trace id, span id or service", (visits.case < 0) | (ids < 0) | (visits.station < 0)),
        ("skipped-rows", "with no start or no end", np.isnan(visits.end - visits.start)),
        ("skipped-rows", "that end before they start", visits.end < visits.start),
        ("duplicate-spans", "that repeat another span exactly", repeats),
    )
    sound = np.ones(len(ids), bool)
    for code, reason, rows in faults:
        visits = visits.skipping(lines[rows & sound & chosen], reason, code)
        sound &= ~rows
    if not (sound & chosen).any():
        raise InputError(f"{visits.place}: no span has its ids, a service, a start and a later end. Check the columns.")
    return visits, np.flatnonzero(sound)


def _with_tree_warnings(visits: Visits, tree: Tree, ids: Codes, chosen: Mask) -> Visits:
    """Return the visits with a warning for each kind of chosen span whose parent had to be guessed."""
    reused = ~tree.shared
    first_uses = np.flatnonzero(reused)[np.unique(ids[reused], return_index=True)[1]]
    reused[first_uses] = False
    findings = (
        ("repeated-span-ids", reused, "with a repeated id but other content: kept, with children attached by time."),
        ("missing-parents", tree.orphans, "whose parent is missing: taken as called by the root of its trace."),
        ("span-cycles", tree.looped, "whose parents lead in a circle: kept, with no parent."),
    )
    for code, rows, finding in findings:
        if count := int((rows & chosen).sum()):
            visits = visits.warned(code, f"{visits.place} has {counted(count, 'span')} {finding}")
    return visits


def _with_stations(visits: Visits, chosen: Mask, strip_pods: bool) -> Visits:
    """Return the visits with only the stations that they use. With `strip_pods`, a deployment's pods become one."""
    used, station = np.unique(visits.station, return_inverse=True)
    whole = [visits.names[code] for code in used]
    short = [re.sub(POD_SUFFIX, "", name) for name in whole] if strip_pods else whole
    if example := next((pair for pair in zip(whole, short, strict=True) if pair[0] != pair[1]), None):
        visits = visits.warned(
            "pod-names",
            f"Pods were grouped by service: {quote(example[0])} is {quote(example[1])}. For a station a pod, give "
            f"`station='{visits.columns['station']}'`.",
        )
    # Numbered by first use, so that the order of the rows changes nothing. Those that are left out come last.
    first_used = np.full(len(short), np.inf)
    np.minimum.at(first_used, station[chosen], visits.start[chosen])
    names = list(dict.fromkeys(name for _, name in sorted(zip(first_used, short, strict=True))))
    positions = {name: position for position, name in enumerate(names)}
    return replace(visits, names=names, station=np.array([positions[name] for name in short])[station])
