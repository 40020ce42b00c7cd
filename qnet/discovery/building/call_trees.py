"""Recorded requests of one kind, merged into one tree of steps. Their own times and counts are kept beside it."""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qnet.discovery.measuring.distributions import measured
from qnet.fitting.laws import Deterministic, Gamma, Law
from qnet.model.course import COUNTS
from qnet.model.steps import DEEPEST

_OVERLAP = 0.1  # of the shorter of two calls; less is taken as a clock's rounding
_MOST_LANES = 200
_LEAST_TIME, _NEGLIGIBLE = 1e-9, 1e-3  # the second is a share of the whole request


class Span(NamedTuple):
    """One visit. Its `network` time is what its call took beyond that, less any queueing."""

    station: str | None  # None if it only takes time
    operation: str
    own_time: float
    sent: float
    answered: float
    network: float
    detached: bool
    calls: list["Span"]

    @property
    def length(self) -> float:
        """As its caller saw it."""
        return self.answered - self.sent

    @property
    def key(self) -> tuple[str, str, bool]:
        """Calls that have the same are repeats of one step."""
        return self.station or "", self.operation, self.detached


class _Node:
    """A visit, a branch, or a set of parallel branches, over all the requests."""

    def __init__(self, span: Span | None = None) -> None:
        self.span, self.parts = span, dict[Hashable, "_Node"]()
        self.made: list[tuple[int, float, float]] = []  # each time: in which request, own time, and time on the way

    def part(self, key: Hashable, span: Span | None = None) -> "_Node":
        return self.parts.get(key) or self.parts.setdefault(key, _Node(span))

    def add_visit(self, request: int, span: Span, depth: int) -> None:
        if depth > DEEPEST - 4:  # what lies deeper counts as its own time
            self.made.append((request, span.length - span.network, 0))
            return
        network = 0.0
        for group in _overlapping([call for call in span.calls if not call.detached]):
            if len(group) == 1:
                self.part(group[0].key, group[0]).add_visit(request, group[0], depth + 1)
                network += group[0].network
            else:
                self._add_parallel(request, group, depth + 1)
        for call in (call for call in span.calls if call.detached):
            self.part(call.key, call).add_visit(request, call, depth + 1)
        self.made.append((request, span.own_time, network))

    def _add_parallel(self, request: int, group: list[Span], depth: int) -> None:
        lanes, seen = _lanes(group), Counter[Hashable]()
        block = self.part(frozenset(lane[0].key for lane in lanes))
        block.made.append((request, 0, 0))
        for lane in lanes:
            seen[lane[0].key] += 1
            branch = block.part((lane[0].key, seen[lane[0].key]))
            between = lane[-1].answered - group[0].sent - sum(call.length - call.network for call in lane)
            branch.made.append((request, 0, max(between, 0)))
            for call in lane:
                branch.part(call.key, call).add_visit(request, call, depth + 2)


class CallTree:
    """The `steps` of a class, and the `variation` that says how each request differed from their means."""

    def __init__(self, requests: list[Span]) -> None:
        self.requests, self.names = len(requests), Counter[str]()
        self.variation: dict[str, list[float]] = {}
        self.least_delay = _NEGLIGIBLE * np.mean([span.length for span in requests])
        top = _Node()
        for row, span in enumerate(requests):
            top.made.append((row, 0, 0))
            top.part(span.key, span).add_visit(row, span, 1)
        self.steps = list(self._inside(top, "request"))

    def _inside(self, node: _Node, name: str) -> Iterator[dict[str, Any]]:
        rows, _, delays = np.array(node.made).T
        counts = np.bincount(rows.astype(int), minlength=self.requests)
        if delays.mean() * len(rows) / self.requests > self.least_delay:
            label = self._name(f"{name}: network")
            yield {"name": label, "delay": self._law(label, rows.astype(int), delays)}
        for key, part in node.parts.items():
            yield self._step(part, isinstance(key, frozenset), counts, name)

    def _step(self, node: _Node, is_parallel: bool, outer: np.ndarray, outer_name: str) -> dict[str, Any]:
        rows, times, _ = np.array(node.made).T
        rows, span = rows.astype(int), node.span
        keys: dict[str, Any] = {}
        repeats = np.bincount(rows, minlength=self.requests)[outer > 0] / outer[outer > 0]
        if span:
            keys["name"] = self._name(f"{span.station or ''} {span.operation}".strip() or "left out")
        elif np.ptp(repeats):
            keys["name"] = self._name(f"{outer_name}: {'together' if is_parallel else 'branch'}")
        if np.ptp(repeats):
            column = np.zeros(self.requests)
            column[outer > 0] = repeats
            self.variation[COUNTS.format(keys["name"])] = column.round(4).tolist()
        keys["times"] = float(f"{len(rows) / outer.sum():.6g}")
        if span is None:
            return keys | {"parallel" if is_parallel else "steps": list(self._inside(node, outer_name))}
        law, calls = self._law(keys["name"], rows, times), list(self._inside(node, span.station or outer_name))
        if span.station is None:
            own = [{"name": keys["name"], "delay": law}] * bool(times.mean() > self.least_delay or not calls)
            if not own:
                self.variation.pop(keys["name"], None)
            return keys | {"async": span.detached, "steps": [*own, *calls]}
        return keys | {"async": span.detached, "at": span.station, "service": law, "calls": calls}

    def _name(self, label: str) -> str:
        self.names[label] += 1
        return label if self.names[label] == 1 else f"{label} #{self.names[label]}"

    def _law(self, name: str, rows: np.ndarray, times: np.ndarray) -> Law:
        """The mean, with only the spread within a request. That between requests goes into the variation."""
        means = np.bincount(rows, times, self.requests) / np.maximum(np.bincount(rows, minlength=self.requests), 1)
        if np.ptp(means[rows]):
            self.variation[name] = [float(f"{mean:.4g}") for mean in means.tolist()]
        mean, cv2 = max(times.mean(), _LEAST_TIME), ((times - means[rows]) ** 2).sum() / ((means[rows] ** 2).sum() or 1)
        return measured(Gamma(mean, cv2) if cv2 > 0.01 else Deterministic(mean), times)


def _overlaps(call: Span, earlier: Span) -> bool:
    return earlier.answered - call.sent > _OVERLAP * min(call.length, earlier.length)


def _overlapping(calls: list[Span]) -> list[list[Span]]:
    """Runs of calls, in order, with no moment between them at which all had been answered."""
    runs: list[list[Span]] = []
    last = None  # to be answered, in the run so far
    for call in sorted(calls, key=lambda call: call.sent):
        if last is None or not _overlaps(call, last):
            runs.append([])
            last = call
        runs[-1].append(call)
        last = call if call.answered > last.answered else last
    return runs


def _lanes(group: list[Span]) -> list[list[Span]]:
    """Each call follows the one that was answered just before it was sent, or else opens a lane."""
    lanes: list[list[Span]] = []
    for call in group:
        if free := [lane for lane in lanes if not _overlaps(call, lane[-1])]:
            max(free, key=lambda lane: lane[-1].answered).append(call)
        elif len(lanes) == _MOST_LANES:
            min(lanes, key=lambda lane: lane[-1].answered).append(call)
        else:
            lanes.append([call])
    return lanes
