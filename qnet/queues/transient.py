"""Follow M/M/c/K+M through time, at a rate that changes by interval, by Kolmogorov's forward equations.

They are solved by uniformisation (Jensen, 1953), which also gives the time spent in each state, and cancels nothing.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.solution import station_row
from qnet.queues.stream import Stream
from qnet.results import StationResult

# Past any of these limits, the queue is left to the simulator.
_MOST_STEPS = 100_000
_MOST_OPERATIONS = 1e8  # steps times states
_MOST_STATES = 1e6
_NEGLIGIBLE = 1e-9  # the share of time that the chain may spend in the state at which it was cut


def solve_through_time(queue: Queue, every: float, count: int) -> list[StationResult] | None:
    """Return a row for each interval, starting from the backlog at time 0.

    Returns None if that would take longer than simulating it.
    """
    assert queue.arrivals
    edges = every * np.arange(count + 1)
    profile = queue.profile
    if profile and edges[-1] / profile.every > _MOST_STEPS / 20:
        return None
    cuts = np.union1d(edges, np.arange(0, edges[-1], profile.every)) if profile else edges
    cuts = cuts[np.diff(cuts, prepend=-every) > 1e-9 * every]
    lengths = np.diff(cuts)
    rates = (profile.means_between(cuts) if profile else np.ones(len(cuts) - 1)) / queue.arrivals.mean()
    drift = np.cumsum(np.append(queue.backlog, lengths * (rates - queue.saturation_rate)))
    # The chain is cut far above the longest queue that a fluid would build up.
    fluid_peak = (drift - np.minimum(np.minimum.accumulate(drift), 0)).max()
    peak = fluid_peak + queue.servers + 10 * math.sqrt(rates @ lengths + queue.backlog) + 50
    if peak > _MOST_STATES:
        return None
    jobs = np.arange(int(min(peak, queue.capacity or math.inf)) + 1)
    waiting = np.maximum(jobs - queue.servers, 0)
    impatience = 1 / queue.patience.mean() if queue.patience else 0.0
    departures = (jobs - waiting) / queue.service.mean() + waiting * impatience
    steps = (rates + departures[-1]) @ lengths + 20 * len(lengths)
    if steps > _MOST_STEPS or steps * len(jobs) > _MOST_OPERATIONS or queue.backlog > jobs[-1]:
        return None
    chances = np.where(jobs == queue.backlog, 1.0, 0.0)
    spent = np.zeros((count, len(jobs)))  # by interval, the time in each state
    found = np.zeros((count, len(jobs)))  # by interval, the arrivals that find each state
    found[0, : queue.backlog] = 1  # the backlog arrives at time 0, one behind the other
    intervals = ((cuts[:-1] + lengths / 2) // every).astype(int)
    for interval, length, rate in zip(intervals, lengths, rates, strict=True):
        chances, times = _after(chances, np.where(jobs < jobs[-1], rate, 0.0), departures, length)
        spent[interval] += times
        found[interval] += rate * times
    if jobs[-1] != queue.capacity and spent[:, -1].max() > _NEGLIGIBLE * every:
        return None
    return [_row(queue, times / every, seen / every, impatience) for times, seen in zip(spent, found, strict=True)]


def _after(chances: Floats, up: Floats, down: Floats, length: float) -> tuple[Floats, Floats]:
    """Return the chance of each state after this long, and the mean time spent in it.

    `up` and `down` are each state's rates.
    """
    pace = (up + down).max()
    jumps = np.arange(int(pace * length + 8 * math.sqrt(pace * length) + 20))
    beyond = scipy.special.gammainc(jumps + 1, pace * length)
    final = np.zeros(len(up))
    spent = np.zeros(len(up))
    up, down = up / pace, down / pace
    for exactly, more in zip(-np.diff(beyond, prepend=1), beyond, strict=True):
        final += exactly * chances
        spent += more * chances
        rising, falling = chances * up, chances * down
        chances = chances - rising - falling
        chances[1:] += rising[:-1]
        chances[:-1] += falling[1:]
    return final, spent / pace


def _row(queue: Queue, states: Floats, found: Floats, impatience: float) -> StationResult:
    """Return one interval's means, from the share of time in each state and the rate of arrivals that find it.

    A job that is k-th in line waits k/(cμ + kθ) on average, where θ is the `impatience`.
    """
    jobs = np.arange(len(states))
    rate = float(found.sum())
    place = np.maximum(jobs + 1 - queue.servers, 0)
    seen = found / (rate or math.nan)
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
    in_system, in_queue = float(states @ jobs), float(states @ np.maximum(jobs - queue.servers, 0))
    return replace(
        row,
        in_system=in_system,
        in_queue=in_queue,
        utilization=(in_system - in_queue) / queue.servers,
        throughput=rate * (1 - lost - waited * impatience) if rate else 0.0,
    )
