"""Merging the recorded requests of one kind into one tree of steps, with a table of how each request differed."""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qnet.discovery.measuring.distributions import rounded_share, with_evidence
from qnet.fitting.laws import Deterministic, Gamma, Law
from qnet.model.course import COUNTS
from qnet.model.steps import DEEPEST

_OVERLAP = 0.1  # of the shorter of two calls; a smaller overlap is taken as a clock's rounding
_MOST_LANES = 200  # parallel branches of one group
_DEEPEST_VISIT = DEEPEST - 4  # which leaves room for a parallel group, its branch, and the steps within that
_LEAST_TIME = 1e-9  # seconds, since a distribution's mean must be above zero
_NEGLIGIBLE = 1e-3  # a delay below this share of the whole request is left out
_NEARLY_CONSTANT = 0.01  # a cv² up to this is written as deterministic


class Computing(NamedTuple):
    """How one visit uses a processor. The overhead of a call runs on the processor of the caller."""

    overhead_station: str | None = None  # for the overhead of the calls that it makes; None if it has no processor
    own: float = 0.0  # the part of its own time that computes
    in_network: float = 0.0  # the part of its `network` time that computes
    lost_in_network: float = 0.0  # and the part of that time which was lost to sharing


class Span(NamedTuple):
    """One visit of one request, with the calls that it makes."""

    station: str | None  # None if it only takes time
    operation: str
    own_time: float
    sent: float
    answered: float
    network: float  # what its call took beyond the visit itself, less any queueing
    detached: bool
    calls: list["Span"]
    computing: Computing = Computing()

    @property
    def length(self) -> float:
        """The time that the call took, as its caller saw it."""
        return self.answered - self.sent

    @property
    def key(self) -> tuple[str, str, bool]:
        """What two calls from one caller must share, to be repeats of one step."""
        return self.station or "", self.operation, self.detached


class _Node:
    """One step over all the requests: a visit if it has a `span`, and otherwise a parallel group or a branch of one."""

    def __init__(self, span: Span | None = None, is_parallel: bool = False) -> None:
        self.span = span
        self.is_parallel = is_parallel
        self.parts: dict[Hashable, _Node] = {}
        # For each time that the step was made: the request's number, its own time, and its calls' time on the network.
        self.made: list[tuple[int, float, float]] = []
        # The computing within all those own times, and within all that time on the network.
        self.computing = self.network_computing = 0.0

    def part(self, key: Hashable, span: Span | None = None, is_parallel: bool = False) -> "_Node":
        """Return the step within this one that has this key, adding it if it is new."""
        if key not in self.parts:
            self.parts[key] = _Node(span, is_parallel)
        return self.parts[key]

    def add_visit(self, request: int, span: Span, depth: int) -> None:
        """Record that a request made this visit, and record its calls in the steps within."""
        self.computing += span.computing.own
        if depth > _DEEPEST_VISIT:  # what lies deeper counts as its own time
            self.made.append((request, span.length - span.network, 0))
            return
        network = 0.0
        for group in _overlapping([call for call in span.calls if not call.detached]):
            if len(group) == 1:
                (call,) = group
                self.part(call.key, call).add_visit(request, call, depth + 1)
                network += call.network - call.computing.lost_in_network
                self.network_computing += call.computing.in_network
            else:
                self._add_parallel(request, group, depth + 1)
        for call in span.calls:
            if call.detached:
                self.part(call.key, call).add_visit(request, call, depth + 1)
        self.made.append((request, span.own_time, network))

    def _add_parallel(self, request: int, calls: list[Span], depth: int) -> None:
        """Record calls that overlap as a parallel group. Groups and branches are told apart by their first calls."""
        lanes = _lanes(calls)
        group = self.part(frozenset(lane[0].key for lane in lanes), is_parallel=True)
        group.made.append((request, 0, 0))
        lanes_so_far = Counter[Hashable]()
        for lane in lanes:
            lanes_so_far[lane[0].key] += 1
            branch = group.part((lane[0].key, lanes_so_far[lane[0].key]))
            in_visits = sum(call.length - call.network for call in lane)
            between_visits = lane[-1].answered - calls[0].sent - in_visits
            between_visits -= sum(call.computing.lost_in_network for call in lane)
            branch.made.append((request, 0, max(between_visits, 0)))
            branch.network_computing += sum(call.computing.in_network for call in lane)
            for call in lane:
                branch.part(call.key, call).add_visit(request, call, depth + 2)


class CallTree:
    """The `steps` of one class as a model writes them, and the `variation` of each request from their means."""

    def __init__(self, requests: list[Span]) -> None:
        self.request_count = len(requests)
        self.names = Counter[str]()  # how many steps have each label
        self.variation: dict[str, list[float]] = {}
        self.overhead_stations: set[str] = set()  # those that its steps visit
        self.least_delay = _NEGLIGIBLE * np.mean([span.length for span in requests])
        top = _Node()
        for number, span in enumerate(requests):
            top.made.append((number, 0, 0))
            top.part(span.key, span).add_visit(number, span, 1)
        self.steps = list(self._steps_within(top, "request", None))

    def _steps_within(self, node: _Node, name: str, overhead_station: str | None) -> Iterator[dict[str, Any]]:
        """Yield the steps within a node: its time on the network, unless that is negligible, and then its parts.

        If some of that time is computing, it is a visit to the `overhead_station`.
        """
        requests, _, delays = np.array(node.made).T
        requests = requests.astype(int)
        if delays.mean() * len(requests) / self.request_count > self.least_delay:
            label = self._unique_name(f"{name}: network")
            law = self._law(label, requests, delays)
            if overhead_station and node.network_computing:
                self.overhead_stations.add(overhead_station)
                share = rounded_share(node.network_computing, float(delays.sum()))
                yield {"name": label, "at": overhead_station, "service": law, "cpu_share": share}
            else:
                yield {"name": label, "delay": law}
        times_made = np.bincount(requests, minlength=self.request_count)
        for part in node.parts.values():
            yield self._step(part, times_made, name, overhead_station)

    def _step(
        self, node: _Node, outer_times: np.ndarray, outer_name: str, overhead_station: str | None
    ) -> dict[str, Any]:
        """Return a node as a step. `outer_times` says how often each request made the step around it."""
        requests, own_times, _ = np.array(node.made).T
        requests, span = requests.astype(int), node.span
        reached = outer_times > 0
        repeats = np.zeros(self.request_count)
        repeats[reached] = np.bincount(requests, minlength=self.request_count)[reached] / outer_times[reached]
        repeats_vary = bool(np.ptp(repeats[reached]))
        keys: dict[str, Any] = {}
        if span:
            keys["name"] = self._unique_name(f"{span.station or ''} {span.operation}".strip() or "left out")
        elif repeats_vary:
            keys["name"] = self._unique_name(f"{outer_name}: {'together' if node.is_parallel else 'branch'}")
        if repeats_vary:
            self.variation[COUNTS.format(keys["name"])] = repeats.round(4).tolist()
        keys["times"] = float(f"{len(requests) / outer_times.sum():.6g}")
        if span is None:
            parts = list(self._steps_within(node, outer_name, overhead_station))
            return keys | {"parallel" if node.is_parallel else "steps": parts}
        keys["async"] = span.detached
        law = self._law(keys["name"], requests, own_times)
        calls = list(self._steps_within(node, span.station or outer_name, span.computing.overhead_station))
        if span.station is not None:
            if span.computing.overhead_station:
                keys["cpu_share"] = rounded_share(node.computing, float(own_times.sum()))
            return keys | {"at": span.station, "service": law, "calls": calls}
        # A service that is no station only takes time, and that is left out if it is negligible.
        if own_times.mean() > self.least_delay or not calls:
            return keys | {"steps": [{"name": keys["name"], "delay": law}, *calls]}
        self.variation.pop(keys["name"], None)
        return keys | {"steps": calls}

    def _unique_name(self, label: str) -> str:
        """Return the label as a step's name, with a number after it if an earlier step has it."""
        self.names[label] += 1
        return label if self.names[label] == 1 else f"{label} #{self.names[label]}"

    def _law(self, name: str, requests: np.ndarray, times: np.ndarray) -> Law:
        """Return the distribution of a step's times, with only their spread within a request.

        The spread between requests is added to the variation, under the step's name.
        """
        times_made = np.bincount(requests, minlength=self.request_count)
        request_means = np.bincount(requests, times, self.request_count) / np.maximum(times_made, 1)
        expected = request_means[requests]
        if np.ptp(expected):
            self.variation[name] = [float(f"{mean:.4g}") for mean in request_means.tolist()]
        mean = max(times.mean(), _LEAST_TIME)
        cv2 = ((times - expected) ** 2).sum() / ((expected**2).sum() or 1)
        return with_evidence(Gamma(mean, cv2) if cv2 > _NEARLY_CONSTANT else Deterministic(mean), times)


def _overlaps(call: Span, earlier: Span) -> bool:
    """Return whether a call was sent clearly before an earlier one was answered."""
    return earlier.answered - call.sent > _OVERLAP * min(call.length, earlier.length)


def _overlapping(calls: list[Span]) -> list[list[Span]]:
    """Return the calls in order, in groups. A new group begins whenever all the calls so far have been answered."""
    groups: list[list[Span]] = []
    last_answered = None  # in the group so far
    for call in sorted(calls, key=lambda call: call.sent):
        if last_answered is None or not _overlaps(call, last_answered):
            groups.append([])
            last_answered = call
        elif call.answered > last_answered.answered:
            last_answered = call
        groups[-1].append(call)
    return groups


def _lanes(group: list[Span]) -> list[list[Span]]:
    """Return a group of calls as lanes that run side by side, each of calls that follow one another.

    Each call follows the one that was answered just before it was sent, or else opens a lane.
    """
    lanes: list[list[Span]] = []
    for call in group:
        if free := [lane for lane in lanes if not _overlaps(call, lane[-1])]:
            max(free, key=lambda lane: lane[-1].answered).append(call)
        elif len(lanes) == _MOST_LANES:
            min(lanes, key=lambda lane: lane[-1].answered).append(call)
        else:
            lanes.append([call])
    return lanes
