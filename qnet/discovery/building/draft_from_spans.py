"""Drafting a model from spans: a station for each service, and for each kind of request a class with its calls."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.discovery.building.call_trees import CallTree, Computing, Span
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.logged_network import Draft
from qnet.discovery.logs.spans.calls import own_times
from qnet.discovery.logs.visits import Codes, Visits
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import Paths, relative_error
from qnet.discovery.measuring.counts_over_time import CountOverTime
from qnet.discovery.measuring.distributions import fitted
from qnet.discovery.measuring.job_classes import merge_rare_classes
from qnet.discovery.measuring.stations import measure
from qnet.discovery.sharing.finding import Hardware, sharing_in_spans
from qnet.discovery.sharing.model_keys import Sharing
from qnet.fitting.samples import Floats
from qnet.formats.steps import MOST_STEPS
from qnet.model.steps import DEEPEST

_MOST_VISITS, _MOST_REQUESTS = 100_000, 5000  # that are merged into the trees; of a longer log, a random sample
_MOST_OPERATIONS = 50  # of one service; more are probably ids
_FEWEST_REQUESTS = 5  # for a kind of request to be a class
_FEWEST_QUEUED = 20  # calls that must have found a service full, for that to show its limit
_LEAST_SERVICE = 1e-9  # seconds added to each service time, so that a service that only passes calls on has a mean


def follow_requests(visits: Visits) -> Paths:
    """Return the paths of spans. A case is a request, and its response time is the length of its root span."""
    assert visits.calls
    roots = np.flatnonzero(visits.calls.caller < 0)
    roots = roots[np.argsort(visits.start[roots], kind="stable")]
    stays = (visits.end - visits.start)[roots]
    if not stays.any():
        raise InputError(f"{visits.place}: every request ends when it starts, so no time is known. Check `end`.")
    no_visits = np.zeros(len(visits.case), bool)
    return Paths(
        visits=visits,
        cases=len(roots),
        entries=roots,
        unfinished=no_visits,
        released=np.full(len(visits.case), np.nan),
        overlaps=no_visits,
        arrivals_logged=True,
        services=own_times(visits),
        response_time=float(stays.mean()),
        response_time_error=relative_error(stays),
        total_stay=float(stays.sum()),
    )


def draft_from_spans(
    paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float], hardware: Hardware
) -> Draft:
    """Return the draft of the model of some spans, with the servers `given`.

    A call's *overhead* is how much longer it took than the span that answered it. That is queueing while all of the
    service's servers are busy, and otherwise time on the network or on a processor.
    """
    visits, calls = paths.visits, paths.visits.calls
    assert calls
    chosen_rows = {name: own[calls.chosen[own]] for name, own in visits.by_station().items()}
    rows = {name: own for name, own in chosen_rows.items() if len(own)}
    overheads = np.where(calls.detached, 0, np.maximum(calls.answered - calls.sent - (visits.end - visits.start), 0))
    waits = np.full(len(overheads), np.nan)
    servers = dict(given)
    for name, own in rows.items():
        limit, own_waits = _queueing(visits, own, overheads[own], given.get(name))
        if limit:
            servers[name] = limit
            is_seen = (calls.caller[own] >= 0) & ~calls.detached[own] & overheads[own].any()
            waits[own] = np.where(is_seen, own_waits, np.nan)
    paths = replace(paths, visits=replace(visits, arrival=visits.start - waits))
    measured = measure(paths, clock, arrivals.window, servers, rows)
    for name in servers.keys() - given.keys():
        measured[name] = replace(measured[name], servers_basis="queueing")
    if not (arrivals.pattern and arrivals.pattern.varies):
        arrivals.keep_steady()

    owner, names, notices = _request_classes(visits, paths.entries)
    roots = {name: paths.entries[owner == position] for position, name in enumerate(names)}
    sharing = sharing_in_spans(paths, arrivals, hardware, overheads, np.nan_to_num(waits))
    trees = _call_trees(paths, overheads - np.nan_to_num(waits), sharing, roots)
    outside = sharing.outside_stations({station for tree in trees.values() for station in tree.overhead_stations})
    classes = {}
    for position, (name, tree) in enumerate(trees.items()):
        steps = [*tree.steps, *sharing.outside_steps()]
        classes[name] = {"arrivals": arrivals.add_stream(owner == position, name), "steps": steps}
        if tree.variation:
            classes[name]["variation"] = tree.variation
    stations = {}
    for name, own in rows.items():
        service = fitted(sharing.alone[own[np.argsort(visits.start[own])]] + _LEAST_SERVICE, choose_family=False)
        stations[name] = {"servers": measured[name].servers, "service": service, **sharing.station_keys(name, own)}
    findings = {"calls": f"Each kind of request is a class with its calls: {listing(names, 5)}.", **arrivals.findings()}
    cases = dict(zip(names, np.bincount(owner).tolist(), strict=True))
    document = sharing.document_keys() | {"stations": stations | outside, "classes": classes}
    return Draft(document, paths, measured, {}, cases, findings | sharing.findings, notices, sharing)


def _call_trees(paths: Paths, network_times: Floats, sharing: Sharing, roots: dict[str, Codes]) -> dict[str, CallTree]:
    """Return each class's tree of calls, given the root spans of its requests.

    Each operation of a service is a step of its own, unless that comes near the limit on a model's steps.
    """
    for by_operation in (True, False):
        requests = _RequestBuilder(paths, network_times, sharing, by_operation)
        trees = {name: CallTree(requests.sample(rows)) for name, rows in roots.items()}
        if sum(tree.names.total() for tree in trees.values()) < MOST_STEPS / 3:
            break
    return trees


def _queueing(visits: Visits, rows: Codes, overheads: Floats, given: float | None) -> tuple[float | None, Floats]:
    """Return a service's servers, and for how long each call found them all busy just before it began.

    The servers are None unless they are given or the spans show them. They show when many calls take much longer to
    begin than others, each while the most that were ever seen are busy.
    """
    assert visits.calls
    start = visits.start[rows]
    busy = CountOverTime.of(start, visits.end[rows])
    limit = given or int(busy.levels.max())
    before_start = start - visits.calls.sent[rows]
    # Clocks that disagree hide how much of the overhead came before the start, so then it may all have.
    before_start = np.where((before_start >= 0) & (before_start <= overheads), before_start, overheads)
    is_full = busy.levels >= limit
    waits = np.maximum(busy.integral(is_full, start) - busy.integral(is_full, start - before_start), 0)
    if given:
        return given, waits
    queued = waits > 0
    if not _FEWEST_QUEUED <= queued.sum() < len(queued):
        return None, waits
    are_much_slower = np.median(overheads[queued]) > 2 * np.median(overheads[~queued])
    mostly_while_full = waits.sum() > 0.5 * before_start[queued].sum()
    return (limit if are_much_slower and mostly_while_full else None), waits


def _request_classes(visits: Visits, roots: Codes) -> tuple[Codes, list[str], list[Notice]]:
    """Return each request's class, the classes' names, and a warning if any were merged.

    Unless a column gives it, the class is the root span's operation, with its service if others have that operation.
    """
    assert visits.calls
    if visits.job_class is not None:
        return merge_rare_classes(visits.job_class[roots], list(visits.classes), _FEWEST_REQUESTS)
    pairs, codes = np.unique([visits.station[roots], visits.calls.operation[roots]], axis=1, return_inverse=True)
    services = [visits.names[code] for code in pairs[0]]
    operations = [visits.calls.operations[code] for code in pairs[1]]
    uses = Counter(operations)
    names = [
        operation if operation and uses[operation] == 1 else f"{service} {operation}".strip()
        for service, operation in zip(services, operations, strict=True)
    ]
    return merge_rare_classes(codes.ravel(), names, _FEWEST_REQUESTS)


class _RequestBuilder:
    """A maker of trees of `Span`s from the rows of visits."""

    def __init__(self, paths: Paths, network_times: Floats, sharing: Sharing, by_operation: bool) -> None:
        visits = paths.visits
        assert visits.calls
        self.paths = paths
        self.calls = visits.calls
        self.sharing = sharing
        self.network_times = network_times
        processors = map(sharing.processor_of, visits.names)
        self.overhead_stations = [name and sharing.outside_station(name) for name in processors]  # by station
        # The calls that row r makes are by_caller[bounds[r] : bounds[r + 1]].
        self.by_caller = np.argsort(self.calls.caller, kind="stable")
        self.bounds = np.searchsorted(self.calls.caller[self.by_caller], np.arange(len(visits.case) + 1))
        count = len(self.calls.operations)
        pairs = np.unique(visits.station.astype(np.int64) * count + self.calls.operation % count)
        operations_by_station = np.bincount(pairs // count, minlength=len(visits.names))
        self.names_operations = by_operation & (operations_by_station <= _MOST_OPERATIONS)  # by station

    def sample(self, roots: Codes) -> list[Span]:
        """Return the requests with these root spans, or a random sample of them if they are many."""
        their_visits = len(self.calls.caller) * len(roots) / self.paths.cases
        one_in = math.ceil(max(their_visits / _MOST_VISITS, len(roots) / _MOST_REQUESTS))
        if one_in > 1:
            roots = np.sort(np.random.default_rng(0).choice(roots, len(roots) // one_in + 1, replace=False))
        return [self._span(row, 0) for row in roots.tolist()]

    def _computing(self, row: int, overhead_station: str | None) -> Computing:
        """Return how a visit and the call that it answers use a processor."""
        sharing = self.sharing
        overhead = sharing.overhead_computing.item(row), sharing.overhead_lost.item(row)
        return Computing(overhead_station, sharing.computing.item(row), *overhead)

    def _span(self, row: int, depth: int) -> Span:
        """Return one visit, with its calls down to the deepest that a model may have."""
        calls, station = self.calls, self.paths.visits.station[row]
        called = self.by_caller[self.bounds[row] : self.bounds[row + 1]].tolist() if depth < DEEPEST else ()
        return Span(
            station=self.paths.visits.names[station] if calls.chosen[row] else None,
            operation=calls.operations[calls.operation[row]] if self.names_operations[station] else "",
            own_time=self.sharing.alone.item(row),
            computing=self._computing(row, self.overhead_stations[station]),
            sent=calls.sent.item(row),
            answered=calls.answered.item(row),
            network=self.network_times.item(row),
            detached=bool(calls.detached[row]),
            calls=[self._span(call, depth + 1) for call in called],
        )
