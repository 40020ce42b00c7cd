"""M/M/c/K+M through time, at a rate that changes by interval: Kolmogorov's forward equations.

They are solved by uniformisation (Jensen, 1953), which also gives the time spent in each state, and cancels nothing.
"""

import math

import numpy as np
import scipy

from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.solution import station_row
from qnet.queues.stream import Stream
from qnet.results import StationResult

_MOST_STEPS, _MOST_OPERATIONS = 100_000, 1e8
_NEGLIGIBLE = 1e-9


def solve_through_time(queue: Queue, every: float, count: int) -> list[StationResult] | None:
    """A row for each interval, from the backlog at time 0. None if that would take longer than simulating it."""
    assert queue.arrivals
    edges, profile = every * np.arange(count + 1), queue.profile
    if profile and edges[-1] / profile.every > _MOST_STEPS / 20:
        return None
    cuts = np.union1d(edges, np.arange(0, edges[-1], profile.every)) if profile else edges
    cuts = cuts[np.diff(cuts, prepend=-every) > 1e-9 * every]
    lengths = np.diff(cuts)
    rates = (profile.means_between(cuts) if profile else np.ones(len(cuts) - 1)) / queue.arrivals.mean()
    drift = np.cumsum(np.append(queue.backlog, lengths * (rates - queue.saturation_rate)))
    peak = (
        (drift - np.minimum(np.minimum.accumulate(drift), 0)).max()
        + queue.servers
        + 10 * math.sqrt(rates @ lengths + queue.backlog)
        + 50
    )
    if peak > 1e6:
        return None
    jobs = np.arange(int(min(peak, queue.capacity or math.inf)) + 1)
    waiting, impatience = np.maximum(jobs - queue.servers, 0), 1 / queue.patience.mean() if queue.patience else 0.0
    departures = (jobs - waiting) / queue.service.mean() + waiting * impatience
    steps = (rates + departures[-1]) @ lengths + 20 * len(lengths)
    if steps > _MOST_STEPS or steps * len(jobs) > _MOST_OPERATIONS or queue.backlog > jobs[-1]:
        return None
    chances, (spent, found) = 1.0 * (jobs == queue.backlog), np.zeros((2, count, len(jobs)))
    found[0, : queue.backlog] = 1  # the backlog arrives at time 0, one behind the other
    for interval, length, rate in zip(((cuts[:-1] + lengths / 2) // every).astype(int), lengths, rates, strict=True):
        chances, times = _after(chances, rate * (jobs < jobs[-1]), departures, length)
        spent[interval], found[interval] = spent[interval] + times, found[interval] + rate * times
    if jobs[-1] != queue.capacity and spent[:, -1].max() > _NEGLIGIBLE * every:
        return None
    return [_row(queue, times / every, seen / every, impatience) for times, seen in zip(spent, found, strict=True)]


def _after(chances: Floats, up: Floats, down: Floats, length: float) -> tuple[Floats, Floats]:
    """The chance of each state after this long, and the time spent in it."""
    pace = (up + down).max()
    jumps = np.arange(int(pace * length + 8 * math.sqrt(pace * length) + 20))
    beyond = scipy.special.gammainc(jumps + 1, pace * length)
    final, spent, up, down = np.zeros(len(up)), np.zeros(len(up)), up / pace, down / pace
    for exactly, more in zip(-np.diff(beyond, prepend=1), beyond, strict=True):
        final, spent = final + exactly * chances, spent + more * chances
        rising, falling = chances * up, chances * down
        chances = chances - rising - falling
        chances[1:] += rising[:-1]
        chances[:-1] += falling[1:]
    return final, spent / pace


def _row(queue: Queue, states: Floats, found: Floats, impatience: float) -> StationResult:
    """`found` is the rate of arrivals that find each state. One that is k-th in line waits k/(cμ + kθ) on average."""
    jobs, rate = np.arange(len(states)), float(found.sum())
    place, seen = np.maximum(jobs + 1 - queue.servers, 0), found / (rate or math.nan)
    lost = float(seen[-1]) if queue.capacity else 0.0
    let_in = seen * (jobs != queue.capacity)
    waited = float(let_in @ (place / (queue.saturation_rate + place * impatience)))
    row = station_row(
        queue,
        Stream(rate, math.nan, poisson=True),
        waited / (1 - lost),
        float(let_in @ (place > 0)) / (1 - lost),
        True,
        lost,
        waited * impatience,
    )
    row.in_system, row.in_queue = float(states @ jobs), float(states @ np.maximum(jobs - queue.servers, 0))
    row.utilization = (row.in_system - row.in_queue) / queue.servers
    row.throughput = rate and rate * (1 - lost - waited * impatience)
    return row
