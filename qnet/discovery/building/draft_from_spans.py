"""Spans as a model's keys: a station for each service, and a class with its tree of calls for each kind of request."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.discovery.building.call_trees import CallTree, Span
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.logged_network import Draft
from qnet.discovery.logs.spans.calls import own_times
from qnet.discovery.logs.visits import Codes, Visits
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import Paths, relative_error
from qnet.discovery.measuring.counts_over_time import Count
from qnet.discovery.measuring.distributions import fitted
from qnet.discovery.measuring.job_classes import pooled
from qnet.discovery.measuring.stations import measure
from qnet.fitting.samples import Floats
from qnet.formats.steps import MOST_STEPS
from qnet.model.steps import DEEPEST

_MOST_VISITS, _MOST_REQUESTS = 100_000, 5000  # that are merged into the trees; of a longer log, an even sample
_MOST_OPERATIONS = 50  # of one service; more are probably ids
_FEWEST_REQUESTS, _FEWEST_QUEUED = 5, 20


def trace_requests(visits: Visits) -> Paths:
    """A case is a request, and its response time that of its root span."""
    assert visits.calls
    roots = np.flatnonzero(visits.calls.caller < 0)
    roots, nothing = roots[np.argsort(visits.start[roots], kind="stable")], np.zeros(len(visits.case), bool)
    stays = (visits.end - visits.start)[roots]
    if not stays.any():
        raise InputError(f"{visits.place}: every request ends when it starts, so no time is known. Check `end`.")
    return Paths(
        visits=visits,
        cases=len(roots),
        entries=roots,
        unfinished=nothing,
        released=nothing * np.nan,
        overlaps=nothing,
        arrivals_logged=True,
        services=own_times(visits),
        response_time=float(stays.mean()),
        response_time_error=relative_error(stays),
        total_stay=float(stays.sum()),
    )


def draft_traced(paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float]) -> Draft:
    """The time between a call and its span is queueing while all of a service's servers are busy, and else network."""
    visits, calls = paths.visits, paths.visits.calls
    assert calls
    rows = {name: own[calls.chosen[own]] for name, own in visits.by_station().items() if calls.chosen[own].any()}
    gaps = np.where(calls.detached, 0, np.maximum(calls.answered - calls.sent - (visits.end - visits.start), 0))
    queued, servers = np.full(len(gaps), np.nan), dict(given)
    for name, own in rows.items():
        limit, waits = _queueing(visits, own, gaps[own], given.get(name))
        if limit:
            is_seen = (calls.caller[own] >= 0) & ~calls.detached[own] & gaps[own].any()
            servers[name], queued[own] = limit, np.where(is_seen, waits, np.nan)
    paths = replace(paths, visits=replace(visits, arrival=visits.start - queued))
    measured = measure(paths, clock, (arrivals.wall[0], arrivals.wall[-1]), servers, rows)
    measured |= {name: replace(measured[name], servers_basis="queueing") for name in servers.keys() - given.keys()}
    if not (arrivals.pattern and arrivals.pattern.varies):
        arrivals.keep_steady()
    owner, names, notices = _kinds(visits, paths.entries)
    for by_operation in (True, False):
        spans = _Spans(paths, gaps - np.nan_to_num(queued), by_operation)
        trees = {name: CallTree(spans.sample(paths.entries[owner == k])) for k, name in enumerate(names)}
        if sum(tree.names.total() for tree in trees.values()) < MOST_STEPS / 3:
            break
    document: dict[str, Any] = {
        "stations": {
            name: {"servers": found.servers, "service": fitted(found.services + 1e-9, False)}
            for name, found in measured.items()
        },
        "classes": {
            name: {"arrivals": arrivals.of(owner == k, name), "steps": tree.steps}
            | ({"variation": tree.variation} if tree.variation else {})
            for k, (name, tree) in enumerate(trees.items())
        },
    }
    findings = {
        "calls": f"Each kind of request is a class with its calls: {listing(names, 5)}.",
        **arrivals.in_words(),
    }
    cases = dict(zip(names, np.bincount(owner).tolist(), strict=True))
    return Draft(document, paths, measured, {}, cases, findings, notices)


def _queueing(visits: Visits, rows: Codes, gaps: Floats, given: float | None) -> tuple[float | None, Floats]:
    """A service's servers, if given or shown, and how long each call found them all busy just before it began.

    A limit shows when many calls take much longer to begin than others, each while the most ever seen are busy.
    """
    assert visits.calls
    start = visits.start[rows]
    busy = Count.of(start, visits.end[rows])
    limit = given or int(busy.levels.max())
    before = start - visits.calls.sent[rows]
    before = np.where((before >= 0) & (before <= gaps), before, gaps)  # clocks that disagree hide the split
    full = busy.levels >= limit
    waits = np.maximum(busy.total(full, start) - busy.total(full, start - before), 0)
    met = waits > 0
    if given:
        return given, waits
    is_shown = _FEWEST_QUEUED <= met.sum() < len(met) and np.median(gaps[met]) > 2 * np.median(gaps[~met])
    return (limit if is_shown and waits.sum() > 0.5 * before[met].sum() else None), waits


def _kinds(visits: Visits, roots: Codes) -> tuple[Codes, list[str], list[Notice]]:
    """Of each request: its class column, or else its operation, with its service if others have the same."""
    assert visits.calls
    if visits.job_class is not None:
        return pooled(visits.job_class[roots], list(visits.classes), _FEWEST_REQUESTS)
    pairs, codes = np.unique([visits.station[roots], visits.calls.operation[roots]], axis=1, return_inverse=True)
    services, operations = [visits.names[j] for j in pairs[0]], [visits.calls.operations[j] for j in pairs[1]]
    counts = Counter(operations)
    names = [
        op if op and counts[op] == 1 else f"{service} {op}".strip()
        for service, op in zip(services, operations, strict=True)
    ]
    return pooled(codes.ravel(), names, _FEWEST_REQUESTS)


class _Spans:
    def __init__(self, paths: Paths, network: Floats, by_operation: bool) -> None:
        self.paths, self.network, visits, calls = paths, network, paths.visits, paths.visits.calls
        assert calls
        self.calls, self.order = calls, np.argsort(calls.caller, kind="stable")
        self.bounds = np.searchsorted(calls.caller[self.order], np.arange(len(network) + 1))
        count = len(calls.operations)
        pairs = np.unique(visits.station.astype(np.int64) * count + calls.operation % count)
        self.named = by_operation & (np.bincount(pairs // count, minlength=len(visits.names)) <= _MOST_OPERATIONS)

    def sample(self, roots: Codes) -> list[Span]:
        """These requests, or an even part of them."""
        visits = len(self.network) * len(roots) / self.paths.cases
        if (step := math.ceil(max(visits / _MOST_VISITS, len(roots) / _MOST_REQUESTS))) > 1:
            roots = np.sort(np.random.default_rng(0).choice(roots, len(roots) // step + 1, replace=False))
        return [self._span(row, 0) for row in roots.tolist()]

    def _span(self, row: int, depth: int) -> Span:
        calls, station = self.calls, self.paths.visits.station[row]
        inner = self.order[self.bounds[row] : self.bounds[row + 1]].tolist() if depth < DEEPEST else ()
        return Span(
            self.paths.visits.names[station] if calls.chosen[row] else None,
            calls.operations[calls.operation[row]] if self.named[station] else "",
            self.paths.services.item(row),
            calls.sent.item(row),
            calls.answered.item(row),
            self.network.item(row),
            bool(calls.detached[row]),
            [self._span(call, depth + 1) for call in inner],
        )
