"""Other laws, rates and routes that the samples behind a model could as well have given."""

import numpy as np
import scipy
from scipy import sparse

from qnet.fitting.laws import Law, origin_of
from qnet.fitting.samples import Floats
from qnet.model import JobClass, Network
from qnet.model.paths import leaving_only
from qnet.networks.class_traffic import is_open
from qnet.networks.linear import solve_balance

_DRAWS, _FEWEST_DRAWS, _MOST_NUMBERS = 1000, 40, 2_000_000


class Draws:
    """Factors on what the model says, with a row for each stop and a column for each draw."""

    def __init__(self, network: Network, rates: Floats) -> None:
        course = network.course
        count = max(min(_DRAWS, _MOST_NUMBERS // len(rates)), _FEWEST_DRAWS)
        self._random, self._normals = np.random.default_rng(0), scipy.special.ndtri((np.arange(count) + 0.5) / count)
        self.mean, self.service_spread, self.rate, self.arrival_spread = np.ones((4, len(rates), count))
        self.class_rate = np.ones((len(network.classes), count))
        for j in (j for j, stop in enumerate(course.stops) if origin_of(stop.service)):
            self.mean[j], self.service_spread[j] = self._factors(course.stops[j].service)
        for source, gaps in ((j, stop.arrivals) for j, stop in enumerate(course.stops)):
            if gaps and origin_of(gaps):  # a source moves each stop by its share of that stop's flow
                (gap, spread), owner = self._factors(gaps), course.owner[source]
                entering = course.outside_rates * (np.arange(len(rates)) == source)
                flows = solve_balance(_open_links(network), entering) * course.times
                shares = np.clip(flows / np.maximum(rates, 1e-300), 0, 1)[:, None]
                self.rate += shares * (1 / gap - 1)
                self.arrival_spread += shares * (spread - 1)
                self.class_rate[owner] += entering.sum() / network.classes[owner].arrival_rate * (1 / gap - 1)
        for owner, jobs in enumerate(network.classes):
            if jobs.routed_cases and not (jobs.population or jobs.steps):
                stops = np.flatnonzero((course.owner == owner) & (course.station >= 0))
                errors = np.sqrt(_visit_cv2(jobs) / jobs.routed_cases)[course.station[stops]]
                self.rate[stops] *= np.exp([error * self._random.permutation(self._normals) for error in errors])

    def _factors(self, law: Law) -> list[Floats]:
        """On the mean and on 1 + cv². Their logarithms are normal, with a scale on each side that fits its interval."""
        origin = origin_of(law)
        assert origin
        factors = []
        for low, high in (origin.evidence.mean, origin.evidence.variability):
            normals = self._random.permutation(self._normals) / 1.96
            factors.append(np.where(normals > 0, high, low) ** np.abs(normals))
        return factors


def _open_links(network: Network) -> sparse.sparray:
    return leaving_only(network.course.onward, is_open(network, network.course)).T


def _visit_cv2(jobs: JobClass) -> Floats:
    """Of a job's visits to each station, given where it entered (Kemeny and Snell, Finite Markov Chains, 1960)."""
    visits = np.linalg.inv(np.eye(len(jobs.stops)) - jobs.routing.toarray())
    entering = jobs.outside_rates / jobs.outside_rates.sum()
    variance = entering @ (visits * (2 * visits.diagonal() - 1 - visits))
    return np.maximum(variance, 0) / np.maximum(entering @ visits, 1e-150) ** 2
