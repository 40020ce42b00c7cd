"""Finding how far response times would move if the samples behind a model were collected again.

Solving the model again for every draw would be slow, so it is done in three steps from the one solution:

1. `draws.py` draws factors on each stop's service time, rate and variability, from the intervals of their samples.
2. Those are averaged over the stops at each station, and `wait_scaling.py` scales the solved wait there.
   The time lost to a processor or a slowdown is scaled likewise, by the load there.
3. The stations' times are added up for each class and for all jobs, and percentiles are taken over the draws.

A *part* is an entry of `Analysis.parts()`. The first parts are at stations: each resource, and with classes
each class's share of a station. A part's *host* is the station or pool whose servers it uses.
"""

import math

import numpy as np
from scipy import sparse

from qnet.fitting.moments import Interval
from qnet.fitting.samples import Floats, Mask
from qnet.model import Network
from qnet.model.demand import work_ahead
from qnet.model.paths import reachable
from qnet.model.steps import NOWHERE
from qnet.results import Analysis
from qnet.solve import wait_scaling
from qnet.solve.draws import Draws, draw_factors, evidence_of, unchanged
from qnet.solve.evidence import Doubts, Readings
from qnet.solve.wait_scaling import Factors, SolvedQueues

_ENDS = (0.05, 0.95)  # of a 90% range
_NEARLY_FULL = 0.95  # the highest load at which a station that still has overtime to spare is scaled
_MANY_SERVERS = 1e9  # stands for infinitely many in the formulas
_TINY = 1e-300  # keeps a rate or a divisor above zero


def resampled_times(network: Network, result: Analysis, doubts: Doubts) -> dict[int, Interval]:
    """Return the 5th and 95th percentiles of the response time over the draws, by position in `result.parts()`.

    A part that does not rest on any samples is left out, unless there are other `doubts`.
    """
    uncertain = np.logical_or(_uncertain_stops(network), any(doubts))
    if not uncertain.any():
        return {}
    resampler = _Resampler(network, result, draw_factors(network, doubts))
    at_stations = resampler.station_times()
    end_to_end = resampler.end_to_end_times(at_stations)
    # This method picks one of the draws and does not interpolate, which an infinite draw would spoil.
    low, high = np.quantile(np.vstack([at_stations, end_to_end]), _ENDS, axis=1, method="inverted_cdf")
    is_uncertain = np.append(resampler.sharing_servers_with(uncertain), np.ones(len(end_to_end), bool))
    return {int(part): (float(low[part]), float(high[part])) for part in np.flatnonzero(is_uncertain)}


def times_under(network: Network, result: Analysis, readings: Readings) -> Floats:
    """Return the response time of each of `result.parts()`, as a row, under the two readings."""
    if readings.service[1] == math.inf:
        return np.array([[part.response_time, math.inf] for part in result.parts()])
    draws = unchanged(network, 2)
    draws.service_mean[readings.stops] = readings.service
    draws.paced_time[readings.stops] = readings.computing
    resampler = _Resampler(network, result, draws)
    at_stations = resampler.station_times()
    return np.vstack([at_stations, resampler.end_to_end_times(at_stations)])


def _uncertain_stops(network: Network) -> Mask:
    """Return the stops whose service or arrivals were measured, and every stop that a job can make after one."""
    course = network.course
    measured = np.array([bool(evidence_of(stop.service) or evidence_of(stop.arrivals)) for stop in course.stops])
    return reachable(course.onward, measured)


class _Resampler:
    """The draws for one solved network. Unless noted, an array has a row for each part that is at a station."""

    def __init__(self, network: Network, result: Analysis, draws: Draws) -> None:
        self.network = network
        self.result = result
        self.rows = network.rows
        self.hosts = self.rows.host_positions  # for each part, the part that is its host
        self.parts = result.parts()[: len(self.hosts)]
        self.class_results = [result.classes.get(jobs.name, result) for jobs in network.classes]

        # These have a row for each stop. A closed class's visits are per cycle, until its throughput makes them rates.
        course = network.course
        visits = network.demand.rates
        throughputs = np.array([solved.throughput for solved in self.class_results])[course.owner]
        self.stop_rates = np.where(course.is_open, visits, visits * throughputs) + _TINY
        self.stop_work = self.stop_rates * course.means
        self.draws = draws

        # stops_in_part[part, stop] is 1 if that stop is among those that the part reports.
        stops = np.arange(len(visits))
        gathering = sparse.csr_array(
            (np.ones(len(stops)), (self.rows.of(course), stops)), (self.rows.gathered, len(stops))
        )
        self.stops_in_part = (self.rows.groups @ gathering)[: len(self.hosts)]

    def sharing_servers_with(self, stops: Mask) -> Mask:
        """Return the parts whose host serves any of these stops, or whose processor does."""
        processors = self.network.processors_of(self.network.course)
        stops = stops | np.isin(processors, processors[stops & (processors != NOWHERE)])
        return (self.stops_in_part @ stops > 0)[self.hosts] | np.isin(self.hosts, processors[stops])

    def station_times(self) -> Floats:
        """Return each part's response time in each draw."""
        queues = self._solved_queues()
        service_factors = self._service_factors()
        load_factors = self._averaged(self.draws.rate, self.stop_work) * service_factors
        # A job waits for all the work at its host, so its wait follows the host's factors and not its own.
        factors = Factors(service_factors[self.hosts], load_factors[self.hosts], self._variability_factors(queues))
        with np.errstate(all="ignore"):
            waits = self._waits(queues, factors)
            in_service = np.where(np.isfinite(queues.wait), self._solved("response_time") - queues.wait, queues.service)
            waits = np.nan_to_num(waits, posinf=np.inf)
            if self.network.slows_down:
                return self._with_slowing(queues, waits, in_service)
            return waits + service_factors * in_service

    def _with_slowing(self, queues: SolvedQueues, waits: Floats, in_service: Floats) -> Floats:
        """Return each part's response time in each draw, in a network with a processor or a slowdown.

        A visit's time is then its wait, its own service, what that loses to its pacer, and any calls. The `waits` have
        been scaled for the servers alone, but a queue behind a crowded pacer grows at least as the crowding does.
        """
        network, course = self.network, self.network.course
        pacers = network.pacers_of(course)
        paced_work = np.where(pacers == NOWHERE, 0, self.stop_work * course.cpu_shares)
        work_factors, growths = self._pacer_factors(pacers, paced_work)
        stop_growths = np.where(paced_work[:, None] > 0, growths[pacers] * self.draws.paced_time, 1)
        is_endless = self.stops_in_part @ np.isinf(stop_growths) > 0
        growth = self._averaged(np.nan_to_num(stop_growths, posinf=1), paced_work)

        lost = np.nan_to_num(self._solved("sharing_time"))
        all_lost = (lost * self._solved("throughput"))[: len(network.names), 0]
        all_work = self.stop_work @ self.draws.service_mean + all_lost @ growth[: len(network.names)]
        in_calls = np.maximum(in_service - queues.service - lost, 0)
        on_server = (in_service - lost - in_calls) * self._averaged(self.draws.service_mean, self.stop_work)
        on_server += lost * growth + in_calls * all_work / (self.stop_work.sum() + all_lost.sum())
        behind_pacer = np.where(np.isfinite(queues.wait) & (lost != 0), queues.wait * growth, waits)
        waits = np.where(growth > 1, np.maximum(waits, behind_pacer), np.minimum(waits, behind_pacer))
        times = np.where(is_endless, np.inf, waits + on_server)
        for part in np.flatnonzero(network.is_processor):
            time_lost = np.nan_to_num(queues.wait[part] * growths[part], nan=np.inf, posinf=np.inf)
            times[part] = work_factors[part] * (np.nan_to_num(in_service[part]) + time_lost)
        return times

    def _pacer_factors(self, pacers: np.ndarray, paced_work: Floats) -> tuple[Floats, Floats]:
        """Return, by resource and draw, the factors on the work that it paces and on the time that each unit loses."""
        network, count = self.network, len(self.network.resources)
        stops = np.flatnonzero(paced_work)
        weights = sparse.csr_array((paced_work[stops], (pacers[stops], stops)), (count, len(pacers)))
        totals = np.maximum(weights.sum(axis=1), _TINY)[:, None]
        work_factors = weights @ self.draws.paced_time / totals
        load_factors = weights @ (self.draws.paced_time * self.draws.rate) / totals
        load = totals / network.demand.capacity[:, None]
        cores = np.where(network.is_processor, np.minimum(network.demand.capacity, _MANY_SERVERS), 1)[:, None]
        slack = None
        if network.closed_jobs or network.losing.any():
            load = np.minimum(load, 1)
            relief = self._solved("in_system")[:count] / (network.closed_jobs or np.inf) + (self.result.p_unserved or 0)
            slack = np.maximum(1 - load + relief, _TINY)
        return work_factors, self.draws.crowding * wait_scaling.slowing_growth(load, cores, load_factors, slack)

    def end_to_end_times(self, station_times: Floats) -> Floats:
        """Return the response times in each draw: a row for each named class, and then one for all jobs."""
        pairs = self.rows.pairs
        rate_factors = self._averaged(self.draws.rate, self.stop_rates)[pairs]
        visits = np.nan_to_num(self._solved("visits")[pairs], posinf=0)
        solved_times = np.nan_to_num(self._solved("response_time")[pairs], posinf=0)
        drawn_times = station_times[pairs]
        by_class = []
        for owner, solved in enumerate(self.class_results):
            own = (self.rows.owner == owner) & (visits[:, 0] > 0)
            # If a class's arrivals and its visits to a station rise alike, each job makes as many visits as before.
            drawn_visits = visits[own] * rate_factors[own] / self.draws.class_rate[owner]
            solved_delay, drawn_delay = self._delays(owner)
            drawn_sum = (drawn_visits * drawn_times[own]).sum(axis=0) + drawn_delay
            solved_sum = (visits[own] * solved_times[own]).sum() + solved_delay
            # With calls or parallel steps the parts do not add up to the whole, so only their sum's ratio is used.
            if math.isfinite(solved.response_time) and solved_sum:
                drawn_sum = drawn_sum * solved.response_time / solved_sum
            by_class.append(drawn_sum)
        if not self.result.classes:
            return np.array(by_class)
        throughputs = np.array([[max(solved.throughput, _TINY)] for solved in self.class_results])
        weights = throughputs * self.draws.class_rate
        return np.array([*by_class, (weights * by_class).sum(axis=0) / weights.sum(axis=0)])

    def _delays(self, owner: int) -> tuple[float, Floats]:
        """Return the time that one job of this class spends in transit and delays: as solved, and in each draw."""
        course = self.network.course
        is_delay = (course.owner == owner) & (course.station == NOWHERE)
        jobs_rate = self.network.classes[owner].arrival_rate or self.class_results[owner].throughput
        per_job = self.stop_work[is_delay] / max(jobs_rate, _TINY)
        return per_job.sum(), per_job @ self.draws.service_mean[is_delay]

    def _solved(self, figure: str) -> Floats:
        """Return one solved figure of every part, as a column. It is zero where it does not apply."""
        return np.array([getattr(part, figure) or 0.0 for part in self.parts], float)[:, None]

    def _averaged(self, stop_factors: Floats, stop_weights: Floats) -> Floats:
        """Return the weighted mean of the factors of each part's stops, or 1 for a part with no weight."""
        totals = (self.stops_in_part @ stop_weights)[:, None]
        weighted = self.stops_in_part @ (stop_weights[:, None] * stop_factors)
        # The floor is below _TINY times a service time, so it leaves the weights of unvisited stops alone.
        return np.where(totals > 0, weighted / np.maximum(totals, 1e-320), 1)

    def _solved_queues(self) -> SolvedQueues:
        """Return the solved figures from which the waits are scaled. An unknown cv² is taken to be 1."""
        work = self.stops_in_part @ self.stop_work
        visits = self.stops_in_part @ self.stop_rates
        load_ahead, load = self._loads()
        return SolvedQueues(
            wait=self._solved("wait"),
            p_wait=self._solved("p_wait"),
            service=(work / np.maximum(visits, _TINY))[:, None],
            servers=np.minimum(self._solved("servers"), _MANY_SERVERS),
            ca2=np.nan_to_num(self._solved("ca2"), nan=1)[self.hosts],
            cs2=np.nan_to_num(self._solved("cs2"), nan=1)[self.hosts],
            load_ahead=load_ahead,
            load=load,
        )

    def _loads(self) -> tuple[Floats, Floats]:
        """Return the utilisation by jobs that are served before each part's, and that with its own priority's too."""
        rows = self.rows
        utilization = self._solved("utilization")
        ahead, with_own = np.zeros_like(utilization), utilization[self.hosts]
        if rows.level.any():
            higher, same = work_ahead(rows.host, rows.level, utilization[rows.pairs, 0])
            ahead[rows.pairs, 0] = higher
            with_own[rows.pairs, 0] = higher + same
        factor = _overtime_factor(utilization[self.hosts], self.network.demand.full_utilization[self.hosts, None])
        return ahead * factor, with_own * factor

    def _service_factors(self) -> Floats:
        """Return the factor on the time for which a visit to each part keeps its server."""
        factors = self._averaged(self.draws.service_mean, self.stop_work)
        if not self.network.holds_servers:
            return factors
        # A server that waits for calls is kept by work elsewhere, which is taken to vary as all the work does.
        own_share = self._solved("own_utilization") / np.maximum(self._solved("utilization"), _TINY)
        held_share = np.clip(1 - own_share, 0, 1)
        of_all_work = self.stop_work @ self.draws.service_mean / self.stop_work.sum()
        return factors + held_share * (of_all_work - factors)

    def _variability_factors(self, queues: SolvedQueues) -> Floats:
        """Return the factor on ca² + cs² at each part's host. It is 1 under processor sharing, which is insensitive."""
        of_arrivals = self._averaged(self.draws.arrival_variability, self.stop_rates)[self.hosts]
        of_service = self._averaged(self.draws.service_variability, self.stop_work)[self.hosts]
        factors = wait_scaling.variability_factor(queues.ca2, queues.cs2, of_arrivals, of_service)
        is_shared = np.array([resource.kind.shares_servers for resource in self.network.resources.values()])
        factors[is_shared[self.hosts]] = 1
        return factors

    def _waits(self, queues: SolvedQueues, factors: Factors) -> Floats:
        """Return each part's wait in each draw. Losses, or a closed class anywhere, keep it finite."""
        network, hosts = self.network, self.hosts
        # Lost jobs, and the share of a fixed population that is already here, relieve a queue as idle time does.
        relief = self._solved("p_loss") + self._solved("p_abandon")
        relief += self._solved("in_system") / (network.closed_jobs or np.inf)
        slack = 1 - queues.load + relief[hosts]
        growth = wait_scaling.limited_growth(queues, factors, slack)
        loses_jobs = np.isin(hosts, network.hosts[network.losing]) & (queues.wait[:, 0] > 0)
        for part in np.flatnonzero(loses_jobs):
            growth[part] = self._growth_with_losses(int(hosts[part]), queues, factors)
        limited = wait_scaling.limited_waits(queues, factors, slack, growth)
        if network.closed_jobs:
            return limited
        return np.where(loses_jobs[:, None], limited, wait_scaling.unlimited_waits(queues, factors))

    def _growth_with_losses(self, host: int, queues: SolvedQueues, factors: Factors) -> Floats:
        """Return, for each draw, the growth of the wait at a host that turns jobs away or whose jobs abandon."""
        course = self.network.course
        name, resource = list(self.network.resources.items())[host]
        here = np.flatnonzero(self.network.hosts_of(course) == host).tolist()
        stops = (course.stops[position] for position in here)
        patience = next((stop.patience.mean() for stop in stops if stop.patience), math.inf)
        service = queues.service[host, 0]
        return wait_scaling.growth_with_losses(
            offered_load=self.result.resources[name].arrival_rate * service,
            servers=max(round(resource.mean_servers), 1),
            capacity=resource.capacity or math.inf,
            patience=patience / service,
            service_factors=factors.service[host],
            load_factors=factors.load[host],
        )


def _overtime_factor(utilization: Floats, full_utilization: Floats) -> Floats:
    """Return the factor that turns a utilisation of the time on duty into the load that the formulas should use.

    It is 1 without overtime. With it, a station overloads only at its `full_utilization`, which is above 1. Its wait is
    finite at a utilisation ρ of 1, and past that it grows as a fluid's does, with the excess ρ - 1. A load of 1 / ρ
    makes the formulas about as sensitive as that. Near true overload, the share of the full utilisation takes over.
    """
    utilization = np.maximum(utilization, _TINY)
    short_of_overload = np.minimum(np.minimum(utilization, 1 / utilization), _NEARLY_FULL)
    load = np.maximum(short_of_overload, utilization / full_utilization)
    return np.where(full_utilization > 1, load / utilization, 1)
