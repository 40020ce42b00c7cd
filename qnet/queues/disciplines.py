"""Solve processor sharing and last-come-first-served, the orders of service that change the percentiles.

Source: Kleinrock, Queueing Systems 2, chapters 3 and 4; transforms are inverted by Abate and Whitt's Euler method
(1995).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from qnet.common.errors import ConvergenceError
from qnet.fitting.laws import Discrete, Exponential, GammaMixture, Law, concrete, is_exponential
from qnet.fitting.laws.quadrature import coarse, laplace_complement, nodes
from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.birth_death import death_rates, markovian, poisson_states
from qnet.queues.erlang import delay
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import Stream
from qnet.queues.tails import Tail

_LARGEST_CHAIN = 3000  # states, for which a full set of eigenvectors is computed
_STEADIEST_INVERTED = 0.02  # the least cv² of service for which the inverted transform counts as exact
# Euler inversion: the damping that makes its error about 1e-8, and the terms summed and then averaged.
_DAMPING, _TERMS, _AVERAGED = 18.4, 30, 12


def sharing(queue: Queue, stream: Stream) -> Solution:
    """Solve processor sharing.

    With Poisson arrivals the mean is that of M/M/c, for every service distribution. The wait is the time lost to
    sharing.
    """
    if queue.capacity is not None:
        row = markovian(queue, stream, stream.poisson).row
    else:
        service, servers = queue.service.mean(), int(queue.servers)
        p_wait = delay(servers, stream.rate * service)
        # Variable services let sharing smooth out bursts: this is the heavy-traffic limit.
        bursts = (stream.cv2 + queue.service.cv2()) / (1 + queue.service.cv2())
        wait = bursts * p_wait * service / (servers - stream.rate * service)
        row = station_row(queue, stream, wait, p_wait, stream.poisson)

    def delays() -> Delays:
        found = poisson_states(queue, stream.rate)[: queue.capacity]
        found = found[: np.flatnonzero(found > 1e-18)[-1] + 1] / found.sum()
        if is_exponential(queue.service) and stream.poisson and len(found) <= _LARGEST_CHAIN:
            return Delays(None, not stream.returns, response=_shared_response(queue, stream.rate, found))
        return Delays(None, False, response=_stretched_service(queue, found, row.response_time))

    return Solution(row, delays, partial(poisson_states, queue, stream.rate) if stream.poisson else None)


def _shared_response(queue: Queue, rate: float, found: Floats) -> Tail:
    """Return the exact tail of the response time in M/M/c-PS, where `found` is p_n as an arriving job finds it.

    One job is followed among n others until it ends. That chain is reversible, so its generator can be made symmetric,
    and the tail is a sum of exponentials at its eigenvalues.
    """
    others = np.arange(len(found), dtype=float)
    deaths = death_rates(queue)(others + 1)
    own = deaths / (others + 1)  # the rate at which the followed job ends
    births = np.append(np.full(len(found) - 1, rate), 0)
    rates, vectors = scipy.linalg.eigh_tridiagonal(births + deaths, -np.sqrt(rate * (deaths - own)[1:]))
    weights = (np.sqrt(found * own) @ vectors) * (np.sqrt(found / own) @ vectors)
    return lambda times: np.exp(-np.outer(times, rates)) @ weights


def _stretched_service(queue: Queue, found: Floats, mean: float) -> Tail:
    """Return an approximate tail of the response time under processor sharing.

    The crowd that a job finds is taken to stay for its whole service, and the slowdown is scaled to give this `mean`.
    """
    extra, weights = coarse(np.maximum((np.arange(len(found)) + 1) / queue.servers - 1, 0), found)
    slowdown = 1 + extra * (mean / queue.service.mean() - 1) / max(float(extra @ weights), 1e-300)
    return lambda times: queue.service.sf(times[:, None] / slowdown) @ weights


def last_come(queue: Queue, stream: Stream, first_come: Solution) -> Solution:
    """Turn a first-come solution into that for last-come without pre-emption.

    The means and p_n are the same. A wait lasts until every later job is served, which is a busy period.
    """
    single = queue.servers == 1
    if queue.loses_jobs or queue.vacation or not (single or is_exponential(queue.service)):
        return first_come._replace(delays=None)
    work = concrete(queue.service) if single else Exponential(1 / queue.saturation_rate)
    exact = isinstance(work, GammaMixture) and work.cv2() >= _STEADIEST_INVERTED and not stream.returns

    def delays() -> Delays:
        return Delays(_busy_period_tail(work, stream.rate, first_come.row.p_wait), exact)

    return first_come._replace(delays=delays if stream.poisson else None)


def _busy_period_tail(work: Law, rate: float, p_wait: float) -> Tail:
    """Return the tail of a wait that, with probability `p_wait`, is the busy period that a residual service starts.

    Its transform is (1 - G(s)) / (D·(s + λ - λG(s))), where G is that of an ordinary busy period. It is inverted on a
    grid of times, and interpolated between them.
    """
    complement = laplace_complement(work if isinstance(work, GammaMixture) else Discrete(*coarse(*nodes(work))))
    longest = 60 * work.mean() * (1 + work.cv2()) ** 2 / (1 - rate * work.mean()) ** 2
    times = np.geomspace(1e-5 * work.mean(), longest, 400)
    terms = np.arange(_TERMS + _AVERAGED + 1)
    s = (_DAMPING / 2 + 1j * math.pi * terms) / times[:, None]
    shifted = _busy_period_root(complement, rate, s)
    transform = ((1 - complement(shifted) / (work.mean() * shifted)) / s).real
    series = np.cumsum(transform * (-1.0) ** terms, axis=1) - transform[:, :1] / 2
    averaged = series[:, _TERMS:] @ scipy.special.binom(_AVERAGED, np.arange(_AVERAGED + 1)) / 2**_AVERAGED
    inverted = math.exp(_DAMPING / 2) / times * averaged
    curve = scipy.interpolate.CubicSpline(np.log(times), np.minimum.accumulate(inverted))

    def tail(at: Floats) -> Floats:
        beyond = np.clip(curve(np.log(np.clip(at, times[0], longest))), 0, 1)
        return np.where(at < longest, p_wait * beyond, 0.0)

    return tail


def _busy_period_root(complement: Callable[[Any], Any], rate: float, s: Any) -> Any:
    """Solve x = s + λ(1 - B*(x)) by the secant method."""
    older = s + rate
    older_gap = s + rate * complement(older) - older
    root = older + older_gap
    for _ in range(100):
        gap = s + rate * complement(root) - root
        moving = (np.abs(gap) > 1e-14 * np.abs(root)) & (gap != older_gap)
        if not moving.any():
            return root
        following = root - gap * (root - older) / np.where(moving, gap - older_gap, np.inf)
        older, older_gap = root, gap
        root = np.where(following.real >= s.real, following, root + gap)
    raise ConvergenceError("The busy period's transform did not converge.")
