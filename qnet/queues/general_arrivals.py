"""Solve G/M/c, which has any distribution of gaps and exponential service.

Source: Takács, Introduction to the Theory of Queues (1962).
"""

import math

import numpy as np
import scipy

from qnet.common.errors import ConvergenceError
from qnet.fitting.laws.quadrature import laplace_complement
from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.birth_death import chain
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import Stream
from qnet.queues.tails import exponential_tail

MOST_SERVERS = 20_000


def gmc(queue: Queue, stream: Stream) -> Solution:
    """Solve G/M/c for ρ < 1.

    A job that waits does so for an exponential time of rate cμ(1 - σ), where σ = A*(cμ - cμσ) and A* is the transform
    of the gaps. The chance of waiting is σ for one server, and for more comes from Takács's sum, whose terms are all
    positive.
    """
    assert stream.gaps is not None
    servers, service = int(queue.servers), queue.service.mean()
    if servers > MOST_SERVERS:
        raise ConvergenceError(f"G/M/c is solved exactly up to {MOST_SERVERS:,} servers.")
    complement = laplace_complement(stream.gaps)

    def balance(x: Floats) -> Floats:
        """Return c(1 - A*(μx)) - x, which is zero at x = c(1 - σ)."""
        return servers * complement(x / service) - x

    if balance(np.array(1e-14)) <= 0:
        raise ConvergenceError("The load is too near 1 to find σ.")
    root = scipy.optimize.brentq(
        lambda x: balance(np.array(x)) / x, 1e-14, servers * (1 + 1e-9), xtol=1e-300, maxiter=500
    )
    busy = np.arange(1.0, servers + 1)
    ended = np.minimum(complement(busy / service), 1)  # the chance that one of so many services ends within a gap
    # The ratio has a removable singularity where the root is a whole number.
    near = np.abs(root - busy) < 1e-5
    ratio = (servers * ended - busy) / np.where(near, 1, root - busy)
    ratio[near] = (balance(busy[near] - 1e-4) - balance(busy[near] + 1e-4)) / 2e-4
    with np.errstate(divide="ignore"):
        odds = np.cumsum(np.log((servers - busy + 1) / busy * ended) - np.log1p(-ended))
        total = scipy.special.logsumexp(odds + np.log(np.maximum(ratio, 1e-300) / ended))
    p_wait = float(scipy.special.expit(-total - math.log(root / servers)))
    row = station_row(queue, stream, p_wait * service / root, p_wait, exact=True)

    def states() -> Floats:
        """Return p_n over time for one server, which is geometric from one job on."""
        load = row.utilization
        return chain(lambda jobs: np.where(jobs == 0, load * root / (1 - load), p_wait), np.ones_like)

    return Solution(row, lambda: Delays(exponential_tail(p_wait, row.wait)), states if servers == 1 else None)
