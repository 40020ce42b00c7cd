"""A speed that depends on how many jobs are at work. Shared cores and a stated slowdown are both of this kind."""

import math
from dataclasses import dataclass

import numpy as np

from qnet.fitting.samples import Floats


@dataclass(frozen=True)
class Slowdown:
    """The factor by which each job's service is stretched while n jobs are at work.

    It is the nth of the `factors`, or the last if there are fewer. With no factors it is the universal scalability
    law, 1 + contention·(n - 1) + coherency·n·(n - 1) (Gunther, Guerrilla Capacity Planning, 2007).

    The *work rate* with n at work is n over that factor: how many jobs running alone would do as much.
    """

    contention: float = 0.0
    coherency: float = 0.0
    factors: tuple[float, ...] = ()

    def factor(self, at_work: Floats) -> Floats:
        """Return the factor with each of these numbers of jobs at work, which must be at least 1."""
        if self.factors:
            return np.array(self.factors)[np.minimum(at_work, len(self.factors)).astype(int) - 1]
        return 1 + (at_work - 1) * (self.contention + self.coherency * at_work)

    def work_rate(self, at_work: float) -> float:
        """Return the work rate with this many jobs at work, or its limit if they are infinitely many."""
        if at_work < math.inf:
            return at_work / float(self.factor(np.array(max(at_work, 1.0))))
        if self.coherency:
            return 0.0
        return 1 / self.contention if self.contention else math.inf

    def best_count(self, most: float = math.inf) -> float:
        """Return the number of jobs at work, up to `most`, that gives the highest work rate. It may be infinite."""
        if self.factors:
            counts = [*range(1, int(min(len(self.factors), most)) + 1), most]
        elif self.coherency:
            peak = math.sqrt(max(1 - self.contention, 0) / self.coherency)
            counts = [min(max(count, 1), most) for count in (math.floor(peak), math.ceil(peak))]
        else:
            counts = [1, most]
        return max(counts, key=self.work_rate)


def work_rates(at_work: Floats, cores: float, slowdown: Slowdown | None) -> Floats:
    """Return the work rate with each of these numbers of jobs at work, which share so many cores and slow down so."""
    rates = np.minimum(at_work, cores)
    return rates / slowdown.factor(at_work) if slowdown else rates
