"""Compute the mean waits at a station that serves some jobs first.

Sources: Cobham (1954) without pre-emption, and Takagi, Queueing Analysis, volume 1 (1991), with it. Both are exact for
M/G/1, and for M/M/c with equal means. Several pre-emptive servers with other laws follow Bondi and Buzen (1984).
"""

import numpy as np

from qnet.fitting.samples import Floats
from qnet.model import SATURATED
from qnet.queues.erlang import delay


class Turns:
    """The kinds of job at a station with priorities.

    Each kind has a level, from 0 for the first, a rate, and the mean and mean square of its service.
    """

    def __init__(self, servers: float, levels: np.ndarray, rates: Floats, means: Floats, squares: Floats) -> None:
        self.servers, self.levels, self.means = servers, levels, means
        self.loads = np.bincount(levels, rates * means) / servers
        self.through = self.loads.cumsum()  # σ_through: the load of each level and of those ahead of it
        self.before = self.through - self.loads  # σ_before: the load of those ahead alone
        # The work left in service, were the servers one fast one.
        self.residuals = np.bincount(levels, rates * squares) / (2 * servers**2)

    def in_turn(self, first_come_wait: float) -> tuple[Floats, Floats]:
        """Return each kind's wait, and the one chance of waiting that all share, if no service is interrupted.

        A job waits for a server to fall free, W0 = W·(1 - ρ), stretched by 1/((1 - σ_before)(1 - σ_through)).
        """
        if self.through[-1] < SATURATED:
            to_a_free_server = first_come_wait * (1 - self.through[-1])
        else:  # the servers never rest, and work on whatever gets its turn
            served = np.clip((1 - self.before) / np.maximum(self.loads, 1e-300), 0, 1)
            to_a_free_server = float(served @ self.residuals)
        waits = self._finite(to_a_free_server / ((1 - self.before) * (1 - self.through)))
        return waits[self.levels], self._busy()[-1:]

    def preempting(self, scale: float, is_markovian: bool) -> tuple[Floats, Floats]:
        """Return each kind's wait and its chance of waiting under pre-emption, where a level does not feel those below
        it.

        `scale` multiplies the waits, for arrivals that are not Poisson.
        """
        pooling = self._busy() / np.maximum(self.through, 1e-300)
        together = self._finite(scale * pooling * self.residuals.cumsum() / (1 - self.through))  # FCFS, of these levels
        if is_markovian:
            waits = (np.diff(together * self.through, prepend=0) / np.maximum(self.loads, 1e-300))[self.levels]
        else:
            interrupted = (pooling * self.before / self.servers)[self.levels] * self.means
            waits = (together[self.levels] + interrupted) / (1 - self.before[self.levels])
        return np.where(self.through[self.levels] < SATURATED, waits, np.inf), self._busy()[self.levels]

    def _busy(self) -> Floats:
        """Return Erlang C for each level together with those ahead of it."""
        return np.array([delay(int(self.servers), load * self.servers) for load in self.through])

    def _finite(self, waits: Floats) -> Floats:
        """Return the waits by level, made infinite from the first level that saturates the servers."""
        return np.where(self.through < SATURATED, waits, np.inf)
