"""Drawing other means, variabilities and rates that the samples behind a model could as well have given.

Every draw is a factor on what the model says, so 1 means no change. Its logarithm is normal. All factors use the same
evenly spaced normal quantiles, each in an order of its own, which is Latin hypercube sampling (McKay, Beckman and
Conover, Technometrics 21, 1979). The seed is fixed, so a model always gets the same range.
"""

from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.laws import Law, origin_of
from qnet.fitting.moments import Evidence, Interval
from qnet.fitting.samples import Floats
from qnet.model import JobClass, Network
from qnet.model.linear import solve_balance
from qnet.model.paths import leaving_only
from qnet.model.steps import NOWHERE
from qnet.solve.evidence import Doubts

_DRAWS = 1000
# A large model gets fewer draws, so that no array holds more than this many numbers.
_MOST_NUMBERS = 2_000_000
_FEWEST_DRAWS = 40  # which still leaves two draws beyond each end of a 90% range
_Z_95 = 1.96  # standard deviations from the middle to the end of a 95% interval


class Draws(NamedTuple):
    """Factors on a model's figures. Each array has a row for each stop of the course, and a column for each draw."""

    service_mean: Floats
    service_variability: Floats  # on 1 + cv² of the service time
    paced_time: Floats  # on the part of the service that a processor or a slowdown paces
    rate: Floats  # on the rate of visits
    arrival_variability: Floats  # on 1 + cv² of the gaps between visits
    class_rate: Floats  # on each class's rate of arrivals from outside; this one has a row for each class
    crowding: Floats  # on the time that is lost to a processor; this one has a single row


def draw_factors(network: Network, doubts: Doubts) -> Draws:
    """Draw the factors for a network, from its samples and from these other doubts. What has neither keeps 1."""
    visit_rates = network.demand.rates
    count = max(min(_DRAWS, _MOST_NUMBERS // len(visit_rates)), _FEWEST_DRAWS)
    draws = unchanged(network, count)
    sampler = _Sampler(count)
    _draw_services(network, np.flatnonzero(visit_rates > 0), sampler, draws)
    _draw_arrivals(network, visit_rates, sampler, draws)
    _draw_routing(network, sampler, draws)
    # These come last, so that a station that no job visits does not change the draws of the others.
    _draw_services(network, np.flatnonzero(~(visit_rates > 0)), sampler, draws)
    draws.paced_time[:] = draws.service_mean
    if doubts.crowding:
        draws.crowding[:] = sampler.within(doubts.crowding)
    return _with_costs(network, draws, sampler.within(doubts.cost)) if doubts.cost else draws


def unchanged(network: Network, count: int) -> Draws:
    """Return so many draws that change nothing."""
    by_stop = np.ones((5, len(network.course.stops), count))
    return Draws._make([*by_stop, np.ones((len(network.classes), count)), np.ones((1, count))])


def _with_costs(network: Network, draws: Draws, costs: Floats) -> Draws:
    """Return the draws with the cost of every request multiplied by a factor for each draw.

    The cost is the processor time. In a model with no processor it is all the service at stations.
    """
    course = network.course
    shares = (course.station != NOWHERE).astype(float)
    if network.processors:
        shares = course.cpu_shares * (network.processors_of(course) != NOWHERE)
    service_mean = draws.service_mean * (1 + shares[:, None] * (costs - 1))
    return draws._replace(service_mean=service_mean, paced_time=draws.paced_time * np.where(shares[:, None], costs, 1))


def evidence_of(law: Law | None) -> Evidence | None:
    """Return how well samples fix this distribution, or None if it is absent or was given and not measured."""
    origin = origin_of(law) if law is not None else None
    return origin.evidence if origin else None


class _Sampler:
    """A source of independent rows of random factors."""

    def __init__(self, count: int) -> None:
        self._random = np.random.default_rng(0)
        self._quantiles = scipy.special.ndtri((np.arange(count) + 0.5) / count)

    def normals(self) -> Floats:
        """Return a standard normal value for each draw."""
        return self._random.permutation(self._quantiles)

    def within(self, interval: Interval) -> Floats:
        """Return a factor for each draw, such that 95% of them lie in this interval and half lie below 1.

        The interval need not be symmetric, so each side of 1 has a scale of its own.
        """
        low, high = interval
        distance = self.normals() / _Z_95
        return np.where(distance > 0, high, low) ** np.abs(distance)


def _draw_services(network: Network, positions: np.ndarray, sampler: _Sampler, draws: Draws) -> None:
    """Fill in the factors on the service times of these stops.

    Stops at one station whose distributions rest on the same samples share one draw. The draws are made by class and
    station, and not in the order of the stops. So they are the same whether a model is written as routing or as steps.
    """
    course = network.course

    def order(position: int) -> tuple[int, bool, int, float]:
        station = course.station[position]
        return course.owner[position], station == NOWHERE, station, course.means[position]

    measured = {j: evidence for j in positions.tolist() if (evidence := evidence_of(course.stops[j].service))}
    drawn: dict[tuple[int, Evidence], tuple[Floats, Floats]] = {}
    for position in sorted(measured, key=order):
        evidence = measured[position]
        samples = (course.station[position], evidence)
        if samples not in drawn:
            drawn[samples] = sampler.within(evidence.mean), sampler.within(evidence.variability)
        draws.service_mean[position], draws.service_variability[position] = drawn[samples]


def _draw_arrivals(network: Network, visit_rates: Floats, sampler: _Sampler, draws: Draws) -> None:
    """Add the error of each measured stream of arrivals to every stop, by that stream's share of the stop's visits."""
    course = network.course
    measured = {j: evidence for j, stop in enumerate(course.stops) if (evidence := evidence_of(stop.arrivals))}
    if not measured:
        return
    inflow = leaving_only(course.onward, course.is_open).T
    for entry, evidence in measured.items():
        rate_error = 1 / sampler.within(evidence.mean) - 1  # the evidence is of the gaps, and a rate is one over those
        variability_error = sampler.within(evidence.variability) - 1
        entering = np.zeros(len(visit_rates))
        entering[entry] = course.outside_rates[entry]
        own_visits = solve_balance(inflow, entering) * course.times
        shares = np.clip(own_visits / np.maximum(visit_rates, 1e-300), 0, 1)[:, None]
        draws.rate[:] += shares * rate_error
        draws.arrival_variability[:] += shares * variability_error
        owner = course.owner[entry]
        draws.class_rate[owner] += entering[entry] / network.classes[owner].arrival_rate * rate_error


def _draw_routing(network: Network, sampler: _Sampler, draws: Draws) -> None:
    """Multiply each station's rate by the error of a mean number of visits that was counted from a log's cases."""
    course = network.course
    for owner, jobs in enumerate(network.classes):
        if not jobs.routed_cases or jobs.population or jobs.steps:
            continue
        relative_errors = np.sqrt(_visits_cv2(jobs) / jobs.routed_cases)
        for position in np.flatnonzero((course.owner == owner) & (course.station != NOWHERE)):
            draws.rate[position] *= np.exp(relative_errors[course.station[position]] * sampler.normals())


def _visits_cv2(jobs: JobClass) -> Floats:
    """Return, by station, the cv² of the number of visits that one job makes there, given where it entered.

    With N = (I - P)⁻¹, a job that enters at i makes N[i, j] visits to j on average, with a variance of
    N[i, j] (2 N[j, j] - 1) - N[i, j]² (Kemeny and Snell, Finite Markov Chains, 1960).
    """
    visits = np.linalg.inv(np.eye(len(jobs.stops)) - jobs.routing.toarray())
    variances = visits * (2 * visits.diagonal() - 1 - visits)
    entry_shares = jobs.outside_rates / jobs.outside_rates.sum()
    return np.maximum(entry_shares @ variances, 0) / np.maximum(entry_shares @ visits, 1e-150) ** 2
