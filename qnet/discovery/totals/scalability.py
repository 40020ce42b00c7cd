"""Fitting the universal scalability law to a load test's throughput by the number of users.

The law is X(N) = λN / (1 + σ(N - 1) + κN(N - 1)), where σ is contention and κ coherency. See Gunther, Guerrilla
Capacity Planning (2007). It is fitted by least squares, with λ free.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.samples import Floats

FEWEST_LEVELS = 4  # one more than the law has parameters
REACH = 1.5  # how far a curve may be trusted, in times the most users tried


class Scaling(NamedTuple):
    """The parameters of the universal scalability law. With no coherency, throughput only nears a ceiling."""

    single_throughput: float
    contention: float
    coherency: float

    def throughput(self, users: Floats) -> Floats:
        """Return the law's throughput with so many users."""
        return self.single_throughput * users / (1 + (users - 1) * (self.contention + self.coherency * users))

    @property
    def peak_users(self) -> float:
        """The number of users at which throughput is greatest, which is infinite with no coherency."""
        return max(math.sqrt((1 - self.contention) / self.coherency), 1) if self.coherency else math.inf


def fit_scaling(users: Floats, throughput: Floats) -> tuple[Scaling, dict[str, list[float]]]:
    """Return the law that fits these levels best, and 95% intervals for its contention and its coherency."""
    most = users.max()
    # The parameters are fitted in these units, which make each of them about 1.
    scales = np.array([(throughput / users).max(), 1 / most, 1 / most**2])

    def misses(point: Floats) -> Floats:
        return (Scaling(*point * scales).throughput(users) - throughput) / throughput.max()

    bounds = (1e-9, 0, 0), (np.inf, most, np.inf)
    tries = (
        scipy.optimize.least_squares(misses, (1, start, 0.1), bounds=bounds, xtol=1e-12, ftol=1e-12)
        for start in (0.1, 0.9 * most)
    )
    best = min(tries, key=lambda found: found.cost)
    point = np.where(best.x < 1e-5, 0, best.x)  # the search only nears its bounds
    # The covariance of a least-squares fit is the variance of its residuals times the inverse of JᵀJ.
    freedom = len(users) - len(point)
    standard_errors = np.sqrt(np.abs(np.linalg.pinv(best.jac.T @ best.jac).diagonal()) * 2 * best.cost / freedom)
    margins = standard_errors * scipy.special.stdtrit(freedom, 0.975)
    intervals = np.clip(scales * [point - margins, point + margins], 0, (np.inf, 1, np.inf))
    _, contention, coherency = intervals.T.tolist()
    return Scaling(*(point * scales).tolist()), {"contention_interval": contention, "coherency_interval": coherency}
