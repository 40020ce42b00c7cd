"""Computing what a load test's model gives at any load, quickly enough to fit it.

The model is a few centres and a delay, and it has product form. So these figures are the solver's own, without the
cost of building a network for each trial.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.samples import Floats
from qnet.model import Slowdown
from qnet.model.slowdown import work_rates

_FULLEST = 0.998  # an open centre is taken to be no busier, so that a trial that overloads it has a finite error
_UNLIKELY = 40  # a state whose log weight is this far below the greatest adds nothing to a sum


class Centre(NamedTuple):
    """A station that each request visits once. While it is being fitted, its servers need not be a whole number."""

    service: float
    servers: float = math.inf
    slowdown: Slowdown | None = None

    @property
    def capacity(self) -> float:
        """The highest throughput that it can give."""
        if self.slowdown is None or self.servers < math.inf:
            return self.servers / self.service
        return self.slowdown.work_rate(self.slowdown.best_count()) / self.service

    @property
    def falls(self) -> bool:
        """Whether its slowdown makes throughput peak and then fall as more requests are present."""
        return self.slowdown is not None and bool(self.slowdown.coherency or self.servers < math.inf)

    def completion_rates(self, most: int) -> Floats:
        """Return its throughput with 1, 2 and so on up to `most` requests present."""
        return work_rates(np.arange(1.0, most + 1), self.servers, self.slowdown) / self.service

    def open_times(self, rates: Floats) -> Floats:
        """Return its response time under Poisson arrivals at each of these rates. It must have no coherency."""
        if self.capacity == math.inf:
            return np.full(len(rates), self.service)
        busy = np.minimum(rates / self.capacity, _FULLEST)
        if self.slowdown:  # with contention alone, the number at work is negative binomial
            return self.service / (1 - busy)
        # Erlang's B formula, by the incomplete gamma function, holds for any real number of servers.
        servers, offered = self.servers, busy * self.servers
        log_last_term = scipy.special.xlogy(servers, offered) - offered - scipy.special.gammaln(servers + 1)
        p_loss = np.exp(log_last_term) / scipy.special.gammaincc(servers + 1, offered)
        p_wait = p_loss / (1 - busy * (1 - p_loss))
        return self.service * (1 + p_wait / (servers - offered))


class Curve(NamedTuple):
    """A load test's model. Only the last of its centres may have a slowdown, or servers that are not a whole number."""

    centres: tuple[Centre, ...]
    delay: float  # within the response time
    think: float

    @property
    def capacity(self) -> float:
        """The highest throughput that any load can bring."""
        return min(centre.capacity for centre in self.centres)

    def at(self, loads: Floats, is_open: bool) -> tuple[Floats, Floats]:
        """Return the throughput and the response time at each load, which is an arrival rate or a number of users."""
        if is_open:
            times = np.sum([centre.open_times(loads) for centre in self.centres], axis=0)
            return np.minimum(loads, self.capacity), self.delay + times
        throughputs = self._closed_throughputs(loads.astype(int))
        return throughputs, np.maximum(loads / throughputs - self.think, self.centres[-1].service)

    def _closed_throughputs(self, users: np.ndarray) -> Floats:
        """Return the throughput with each number of users, by Buzen's convolution (1973) in logarithms."""
        most = int(users.max())
        present = np.arange(most + 1.0)
        elsewhere = scipy.special.xlogy(present, self.think + self.delay) - scipy.special.gammaln(present + 1)
        for centre in self.centres[:-1]:
            elsewhere = _joined(elsewhere, centre)
        rates = np.append(0, self.centres[-1].completion_rates(most))
        here = np.append(0, -np.cumsum(np.log(rates[1:])))
        throughputs = []
        for count in users.tolist():
            log_weights = here[: count + 1] + elsewhere[count::-1]
            log_weights -= log_weights.max()
            likely = np.flatnonzero(log_weights > -_UNLIKELY)
            weights = np.exp(log_weights[likely])
            throughputs.append(weights @ rates[likely] / weights.sum())
        return np.array(throughputs)


def _joined(log_weights: Floats, centre: Centre) -> Floats:
    """Return the log weights of a network, by its number of jobs, once this centre of plain servers is added to it.

    With all its servers busy the centre's weights are geometric, so that part of the convolution is a running sum.
    """
    size = len(log_weights)
    servers = int(min(centre.servers, size - 1))
    own = np.append(0, -np.cumsum(np.log(centre.completion_rates(servers))))
    decay = np.arange(size) * math.log(centre.service / servers)
    when_full = np.logaddexp.accumulate(log_weights - decay) + decay
    joined = np.full(size, -math.inf)
    joined[servers:] = own[servers] + when_full[: size - servers]
    for count in range(servers):
        joined[count:] = np.logaddexp(joined[count:], own[count] + log_weights[: size - count])
    return joined
