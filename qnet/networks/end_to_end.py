"""The distribution of a job's whole stay in an open network, taking its visits to be independent.

Each visit's time is put on a lattice and Fourier transformed, so that times in a row become products. The traffic
equations, with each stop's transform as a factor on its flow, then give the transform of the whole stay.
"""

import math
from functools import cached_property, partial

import numpy as np

from qnet.fitting.laws import Discrete, Law, excess, is_exponential
from qnet.fitting.laws.quadrature import on_lattice
from qnet.fitting.samples import Floats, Mask
from qnet.model import Course
from qnet.model.paths import exits
from qnet.model.steps import NOWHERE
from qnet.networks.merging import Merged
from qnet.networks.spectra import Complexes
from qnet.queues.percentiles import response_answers, tail_basis
from qnet.queues.solution import Delays, served_share
from qnet.queues.tails import Tail
from qnet.results import Answers, Basis, Questions, StationResult

_GRID = 4096  # points of the lattice
# Damping makes what wraps around the FFT's circle this much smaller.
_DAMPING = np.exp(-14 * np.arange(_GRID) / _GRID)
_LARGEST_DENSE = 60  # stops; in a longer course the flow is followed link by link
_MOST_LINK_STEPS = 500_000


class Stays:
    """The whole stays of the jobs that make these `stops`: those of one class, or of all.

    `rows` and `delays` are the figures and distributions of each merged node.
    """

    def __init__(
        self, course: Course, stops: Mask, merged: Merged, rows: list[StationResult], delays: list[Delays | None]
    ) -> None:
        self._merged, self._rows, self._delays = merged, rows, delays
        self._is_open = bool(course.is_open[stops].all())
        self._routing = course.routing if stops.all() else course.routing[stops][:, stops]
        self._outside_rates = course.outside_rates[stops]
        self._nodes = merged.nodes[stops]
        self._visited: list[int] = np.unique(self._nodes[self._nodes != NOWHERE]).tolist()

    @cached_property
    def is_one_known_visit(self) -> bool:
        """Whether each stay is a single visit to one station, whose distribution is known exactly."""
        return self._is_one_visit and self._delays_at(self._visited[0]).exact

    def answers(self, whole: StationResult, questions: Questions) -> tuple[Answers, Basis | None]:
        """Return the answers about the response time, and their basis. There is no basis if they are unknown."""
        unknown = questions.constant(math.nan, math.nan), None
        has_delays = all(self._delays[node] for node in self._visited)
        if not (self._is_open and has_delays and math.isfinite(whole.response_time)):
            return unknown
        if self._is_one_visit:
            node = self._visited[0]
            visit = self._rows[node], self._delays_at(node), self._merged.queues[node].service
            return response_answers(*visit, questions), tail_basis(*visit)
        times, share = questions.answers(partial(self._percentile, whole), partial(self._share_within, whole))
        if np.isnan([*(times or {}).values(), share or 0]).any():
            return unknown
        is_exact = whole.basis == "exact" and self._visits_are_independent()
        return (times, share), "exact" if is_exact else "approximate"

    @property
    def _is_one_visit(self) -> bool:
        return len(self._visited) == 1 and not self._routing.nnz

    def _delays_at(self, node: int) -> Delays:
        delays = self._delays[node]
        assert delays is not None
        return delays

    def _visits_are_independent(self) -> bool:
        """Return whether the stations are M/M/1 in a tree, where no job can overtake another (Walrand, 1980)."""
        merged = self._merged
        inputs = (merged.routing > 0).sum(axis=0) + (merged.outside_rates > 0)
        queues = (merged.queues[node] for node in self._visited)
        return inputs[self._visited].max() <= 1 and all(
            q.servers == 1 and q.discipline == "fcfs" and is_exponential(q.service) and q.keeps_product_form
            for q in queues
        )

    def _share_within(self, whole: StationResult, within: float) -> float:
        """Return the share of all jobs that are served within this time."""
        times, finished, _ = self._distribution(whole, max(3 * within, 1e-9 * whole.response_time))
        # The grid smears constant times over a few points, and a total that just meets the limit is in time.
        has_constants = any(isinstance(self._merged.queues[node].service, Discrete) for node in self._visited)
        slack = 6 * times[0] if has_constants else 0
        return float(np.clip(np.interp(within + slack, times, finished), 0, 1))

    def _percentile(self, whole: StationResult, level: float) -> float:
        """Return the time by which this share of the jobs let in has left. The lattice is refitted until it suits."""
        mean = whole.response_time
        horizon = 12 * mean
        for _ in range(30):
            times, _, left = self._distribution(whole, horizon)
            if np.isnan(left[-1]):
                break
            if left[-1] < level:
                horizon *= 4
                continue
            found = float(np.interp(level, np.maximum.accumulate(left), times))
            if found > horizon / 20:  # it lies far enough along the lattice to be accurate
                return found
            if horizon < 1e-9 * mean:
                return 0.0
            horizon = max(4 * found, horizon / 100)
        return math.nan

    def _distribution(self, whole: StationResult, horizon: float) -> tuple[Floats, Floats, Floats]:
        """Return times up to half the horizon, the share of all jobs served by each, and that of those let in gone."""
        step = horizon / _GRID
        passing_through = np.ones(_GRID // 2 + 1, complex), np.zeros(_GRID // 2 + 1, complex)
        visits = {
            node: _visit(self._rows[node], self._delays_at(node), self._merged.queues[node].service, step)
            for node in self._visited
        }
        by_stop = [visits.get(node, passing_through) for node in self._nodes.tolist()]
        served, dropped = (np.array(part) for part in zip(*by_stop, strict=True))
        arriving = self._arrivals(served)
        refused = whole.p_loss or 0.0
        finished = exits(self._routing) @ (served * arriving)
        gave_up = (dropped * arriving).sum(axis=0) - refused
        times = step * (np.arange(_GRID // 2) + 0.5)
        return times, _cumulative(finished), _cumulative(finished + gave_up) / (1 - refused)

    def _arrivals(self, served: Complexes) -> Complexes:
        """Return the transform of the time to reach each stop, by solving a = entering + Pᵀ(served·a)."""
        entering = self._outside_rates / self._outside_rates.sum()
        inflow, size = self._routing.T, len(entering)
        if size <= _LARGEST_DENSE:
            solved = [
                np.linalg.solve(np.eye(size) - inflow.toarray() * block[:, None, :], entering[:, None])
                for block in np.array_split(served.T, 16)
            ]
            return np.concatenate(solved)[..., 0].T
        wave = total = entering[:, None] * np.ones_like(served)
        for _ in range(_MOST_LINK_STEPS // (size + inflow.nnz)):
            wave = inflow @ (served * wave)
            total = total + wave
            if wave[:, 0].real.sum() < 1e-10:
                return total
        return total * math.nan


def _cumulative(transform: Complexes) -> Floats:
    """Return the distribution function on the first half of the lattice, from its damped transform."""
    return np.cumsum(np.fft.irfft(transform) / _DAMPING)[: _GRID // 2]


def _visit(row: StationResult, delays: Delays, service: Law, step: float) -> tuple[Complexes, Complexes]:
    """Return the transforms of the time of a visit that is served, and of one that is not, each times its chance."""

    def transformed(tail: Tail, total: float) -> Complexes:
        # A tail's average over each cell is the tail on the lattice that keeps the mean.
        cells = np.arange(_GRID)[:, None] + 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
        average = tail(step * cells.ravel()).reshape(cells.shape).mean(axis=1)
        return np.fft.rfft(-np.diff(average, prepend=total) * _DAMPING)

    lost, share = row.p_loss or 0, served_share(row)
    if delays.response:
        served = transformed(delays.response, share)
    else:
        assert delays.wait is not None
        own_service = np.fft.rfft(on_lattice(partial(excess, service), step, _GRID) * _DAMPING)
        served = transformed(delays.wait, share) * own_service
    gave_up = transformed(delays.abandoned, 1 - share) if delays.abandoned else np.zeros_like(served)
    return (1 - lost) * served, lost + (1 - lost) * gave_up
