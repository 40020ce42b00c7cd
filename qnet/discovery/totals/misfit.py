"""Measuring how far a model is from a load test's levels."""

import numpy as np

from qnet.discovery.totals.curves import Curve
from qnet.discovery.totals.levels import Levels
from qnet.fitting.samples import Floats

_HEADROOM = 1.005  # an open model must carry the last rate at which the system kept up
_LUCKIEST = 0.98  # of the highest throughput; an overloaded level measures the limit, so it cannot be much lower


class Misfit:
    """The figures of a test that a model should meet, and the weight of each.

    An error is the logarithm of a ratio. Near a limit, a system that is 1% slower answers far more than 1% later, so
    the error in a response time is divided by about that gain. Then the errors of all levels are of one size.

    `has_times` says whether the response times are known and can be trusted.
    """

    def __init__(self, levels: Levels, think: float, has_times: bool) -> None:
        kept = levels.kept_up
        self.is_open, self.think, self.has_times = levels.is_open, think, has_times
        self.falls = levels.falls and not levels.is_open  # an open model cannot sustain a throughput that falls
        self.peak = float(levels.throughput.max())
        self.loads = levels.carried[kept]
        self._throughputs = levels.throughput[kept]
        self._times = levels.response_time[kept]
        self._is_timed = (self._times > 0) & has_times
        # Levels that fell behind have no steady response time. Together they give one figure, which is the limit.
        self._overload = None if kept.all() else float(levels.loads[-1])
        self.count = len(self.loads) if kept.all() else len(self.loads) + 1
        self.least_capacity = self.peak / 2
        if self.is_open:
            self.least_capacity = max(_HEADROOM * float(self.loads[-1]), _LUCKIEST * self.peak)

        times = self._times[self._is_timed]
        cycles = self.loads / self._throughputs
        self.shortest_time = float(times.min() if len(times) else max((cycles - think).min(), cycles.min() / 100))
        # The gain is 1 / (1 - ρ) at an open queue, which is how far its time has grown. A fixed population caps it.
        self._gains = times / self.shortest_time
        if not self.is_open:
            self._gains = np.minimum(self._gains, 1 + think / times)

    def errors(self, curve: Curve) -> Floats:
        """Return the weighted errors of a model. Each level has the same weight in the sum of their squares."""
        throughputs, times = curve.at(self.loads, self.is_open)
        of_times = np.log(times[self._is_timed] / self._times[self._is_timed]) / self._gains
        if self.is_open and self._overload:
            return np.append(of_times, np.log(min(curve.capacity, self._overload) / self.peak))
        if self.is_open:
            return of_times
        # By Little's law a level's throughput and response time say much the same, so they share its weight.
        weights = np.where(self._is_timed, np.sqrt(0.5), 1)
        return np.append(weights * np.log(throughputs / self._throughputs), np.sqrt(0.5) * of_times)
