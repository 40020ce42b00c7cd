"""Solve M/M/c+G, whose jobs abandon the queue when their patience runs out. Erlang A has exponential patience.

A job that never abandoned would wait V, the offered wait. Its density above zero is λ·p_(c-1)·exp(λH(t) - cμt), where
H(t) = E[min(patience, t)] (Baccelli and Hébuterne, 1981). A finite capacity cuts the series of exp(λH) short.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from qnet.common.errors import UnsupportedError
from qnet.fitting.laws import Law, excess, is_exponential
from qnet.fitting.laws.quadrature import panels, smooth_edges
from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.birth_death import markovian
from qnet.queues.erlang import blocking
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import Stream

_PANELS = 4000
_LARGEST_LOG = 1e12  # beyond it, rounding blurs the density
_NEGLIGIBLE_LOG = 40  # the density is ignored where its logarithm is this far below the peak


class _OfferedWait(NamedTuple):
    """The distribution of the offered wait, given that it is above zero, as points and weights for integration."""

    edges: Floats
    times: Floats  # a row for each panel
    weights: Floats  # they sum to 1
    log_total: float  # the logarithm of the integral of exp(λH(t) - cμt)


def abandoning(queue: Queue, stream: Stream, exact: bool) -> Solution:
    """Solve a queue with patience, which is stable at any load.

    The wait is over all jobs let in, whether they are served or abandon.
    """
    patience = queue.patience
    assert patience is not None
    if is_exponential(patience):
        solution = markovian(queue, stream, exact)
    else:
        offered = _offered_wait(queue, patience, stream.rate)
        last_free = blocking(int(queue.servers) - 1, stream.rate * queue.service.mean())  # P(c - 1 jobs | no wait)
        p_wait = 0.0
        if last_free:
            log_odds = math.log(stream.rate) + math.log(last_free) + offered.log_total
            p_wait = float(scipy.special.expit(log_odds))
        wait = p_wait * float(np.vdot(offered.weights, _waited(patience, offered.times)))
        p_abandon = p_wait * float(np.vdot(offered.weights, patience.cdf(offered.times)))
        solution = Solution(station_row(queue, stream, wait, p_wait, exact, p_abandon=p_abandon))
    p_wait = solution.row.p_wait
    return solution._replace(delays=lambda: _delays(_offered_wait(queue, patience, stream.rate), patience, p_wait))


def _waited(patience: Law, times: Floats) -> Floats:
    """Return H(t) = E[min(patience, t)], the mean time spent waiting by a job whose offered wait is t."""
    # Near zero the subtraction loses its digits, and the bounds t·P(X > t) and t take over.
    return np.clip(patience.mean() - excess(patience, times), times * patience.sf(times), times)


def _offered_wait(queue: Queue, patience: Law, rate: float) -> _OfferedWait:
    """Tabulate the density of the offered wait, over the times at which it is not negligible."""

    def log_density(times: Floats) -> Floats:
        joined = rate * _waited(patience, times)
        series = joined if queue.capacity is None else _log_series(joined, queue.capacity - queue.servers)
        return series - queue.saturation_rate * times

    # The density has one peak, so zooming in twice finds where it matters.
    edges = np.append(0, np.geomspace(1e-3, 60 + 2 * rate * patience.mean(), 400)) / queue.saturation_rate
    for size in (400, _PANELS):
        logs = log_density(edges)
        if logs.max() > _LARGEST_LOG:
            raise UnsupportedError("The queue grows too long for its formula. Check the units of its times.")
        first, last = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE_LOG)[[0, -1]]
        edges = np.linspace(edges[max(first - 1, 0)], edges[min(last + 1, len(edges) - 1)], size)
    kinks = smooth_edges(patience)
    edges = np.union1d(edges, kinks[(edges[0] < kinks) & (kinks < edges[-1])])
    times, weights = panels(edges)
    logs = log_density(times)
    weights = weights * np.exp(logs - logs.max())
    return _OfferedWait(edges, times, weights / weights.sum(), logs.max() + math.log(weights.sum()))


def _log_series(x: Floats, terms: float) -> Floats:
    """Return log Σ x^j/j! over j < terms.

    Where the gamma function underflows, the last terms are summed as a geometric series.
    """
    share = scipy.special.gammaincc(terms, x)
    with np.errstate(divide="ignore", invalid="ignore"):
        last = scipy.special.xlogy(terms - 1, x) - math.lgamma(terms) - np.log1p(-(terms - 1) / x)
        return np.where(share > 1e-290, x + np.log(share), last)


def _delays(offered: _OfferedWait, patience: Law, p_wait: float) -> Delays:
    """Return the tails of the wait, for the jobs that are served and for those that abandon."""

    def beyond_edges(weights: Floats) -> Floats:
        return p_wait * np.append(np.cumsum(weights.sum(axis=1)[::-1])[::-1], 0)

    waiting = beyond_edges(offered.weights)
    staying = beyond_edges(offered.weights * patience.sf(offered.times))

    def served(times: Floats) -> Floats:
        return np.interp(times, offered.edges, staying)

    def abandoned(times: Floats) -> Floats:
        return np.maximum(patience.sf(times) * np.interp(times, offered.edges, waiting) - served(times), 0)

    return Delays(served, abandoned=abandoned)
