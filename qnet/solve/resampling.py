"""How far response times would move if the samples behind a model's laws, rates and routes were drawn again.

Each draw takes a mean and a cv² from their intervals. Solving the model again for every draw would be slow, so the
solved waits are scaled as Sakasegawa's formula (1977) says that they would be:

    W ∝ D · (ca² + cs²) · ρ^(√(2(c + 1)) - 1) / (1 - ρ)

That is exact for M/G/1, and it serves whichever solver found the waits.
"""

import numpy as np
import scipy
from scipy import sparse

from qnet.fitting.laws import origin_of
from qnet.fitting.samples import Floats
from qnet.model import Network
from qnet.model.course import work_ahead
from qnet.model.paths import reachable
from qnet.model.steps import NOWHERE
from qnet.networks.class_traffic import is_open, stop_rates
from qnet.results import Analysis
from qnet.results.rows import Rows
from qnet.solve.draws import Draws

_NEARLY_FULL = 0.95
_STATES = 400  # on each side of the last server, in the chain that stands for a station with losses


def resampled_times(network: Network, result: Analysis) -> dict[int, tuple[float, float]]:
    """The 5th and 95th percentiles over the draws, by position, for those `parts` that rest on samples."""
    course = network.course
    sampled = np.array([bool(origin_of(s.service) or (s.arrivals and origin_of(s.arrivals))) for s in course.stops])
    if not sampled.any():
        return {}
    resampled = _Resampled(network, result)
    times = resampled.times()
    ends = np.quantile(np.vstack([times, resampled.wholes(times)]), [0.05, 0.95], axis=1, method="inverted_cdf")
    touched = resampled.members @ reachable(course.onward, sampled) > 0
    affected = np.append(touched[resampled.rows.host_positions], np.ones(len(result.classes) + 1, bool))
    return {int(j): (float(ends[0, j]), float(ends[1, j])) for j in np.flatnonzero(affected)}


class _Resampled:
    """Arrays have a row for each part that is at a station, and a column for each draw."""

    def __init__(self, network: Network, result: Analysis) -> None:
        self.network, self.result, self.rows = network, result, Rows(network)
        course, self.hosts = network.course, self.rows.host_positions
        self.parts = result.parts()[: len(self.hosts)]
        self.wholes_by_class = [result.classes.get(jobs.name, result) for jobs in network.classes]
        visits = stop_rates(network, course)
        self.draws = Draws(network, visits)
        cycles = np.array([whole.throughput for whole in self.wholes_by_class])[course.owner]
        self.rates = np.where(is_open(network, course), visits, visits * cycles) + 1e-300
        gathering = sparse.csr_array(
            (np.ones(len(visits)), (self.rows.of(course), np.arange(len(visits)))), (self.rows.gathered, len(visits))
        )
        self.members = (self.rows.groups @ gathering)[: len(self.hosts)]

    def _averaged(self, factors: Floats, weights: Floats) -> Floats:
        totals = (self.members @ weights)[:, None]
        return np.where(totals > 0, self.members @ (weights[:, None] * factors) / np.maximum(totals, 1e-320), 1)

    def _column(self, name: str) -> Floats:
        return np.array([getattr(row, name) or 0.0 for row in self.parts], float)[:, None]

    def times(self) -> Floats:
        """Response times at the stations."""
        network, draws, column, hosts = self.network, self.draws, self._column, self.hosts
        work = self.rates * network.course.means
        own_mean, rate = self._averaged(draws.mean, work), self._averaged(draws.rate, work)
        if network.holds_servers:  # a server's time in calls varies as all work does
            held = np.clip(1 - column("own_utilization") / np.maximum(column("utilization"), 1e-300), 0, 1)
            own_mean += held * (work @ draws.mean / work.sum() - own_mean)
        mean, load, wait = own_mean[hosts], (rate * own_mean)[hosts], column("wait")
        service = (self.members @ work / np.maximum(self.members @ self.rates, 1e-300))[:, None]
        servers, (before, busy) = np.minimum(column("servers"), 1e9), self._loads()
        ca2, cs2 = (np.nan_to_num(column(name), nan=1)[hosts] for name in ("ca2", "cs2"))
        spread = self._spread(ca2, cs2, work)
        with np.errstate(all="ignore"):
            chance = np.minimum(load ** (np.sqrt(2 * (servers + 1)) - 1), 1 / column("p_wait"))
            # An overloaded station has no wait to scale, so the formula stands for it.
            known = np.isfinite(wait) & (busy < 1)
            numerator = np.where(known, wait * (1 - busy) * (1 - before), service * (ca2 + cs2) / (2 * servers))
            idle = (1 - busy * load) * (1 - before * load)
            waits = np.where(numerator > 0, numerator * mean * spread * chance / idle, 0)
            waits = np.where((busy * load >= 1) & ((load != 1) | ~np.isfinite(wait)), np.inf, waits)
            # Losses or a fixed population take the place of idle time as the slack, and rule out overload.
            relief = column("p_loss") + column("p_abandon") + column("in_system") / (network.closed_jobs or np.inf)
            slack = 1 - busy + relief[hosts]
            growth = np.minimum(chance * load ** (busy / slack), np.maximum(load, 1) / np.minimum(slack, 0.5))
            losing = np.isin(hosts, network.hosts[network.losing]) & (wait[:, 0] > 0)
            for row, host in zip(np.flatnonzero(losing), hosts[losing].tolist(), strict=True):
                growth[row] = self._growth_with_losses(host, float(service[host, 0]), mean[row], load[row])
            bounded = np.where(wait > 0, wait * mean * spread ** ((1 - busy) / slack) * growth, 0)
            waits = np.where(losing[:, None] | bool(network.closed_jobs), bounded, waits)
            served = np.where(np.isfinite(wait), column("response_time") - wait, service)
            return np.nan_to_num(waits, posinf=np.inf) + own_mean * served

    def _spread(self, ca2: Floats, cs2: Floats, work: Floats) -> Floats:
        """The factor on ca² + cs². It makes no difference to shared servers."""
        of_gaps = self._averaged(self.draws.arrival_spread, self.rates)[self.hosts]
        of_services = self._averaged(self.draws.service_spread, work)[self.hosts]
        spread = (np.maximum((1 + ca2) * of_gaps + (1 + cs2) * of_services - 2, 0) + 0.01) / (ca2 + cs2 + 0.01)
        spread[[host.discipline == "ps" for host in self.rows.hosts(self.network) if host]] = 1
        return spread

    def _loads(self) -> tuple[Floats, Floats]:
        """The utilisation by jobs that are served before each part's, and that together with its own turn's."""
        rows, utilization = self.rows, self._column("utilization")
        before, busy = np.zeros_like(utilization), utilization[self.hosts]
        if rows.level.any():
            ahead, same = work_ahead(rows.host, rows.level, utilization[rows.pairs, 0])
            before[rows.pairs, 0], busy[rows.pairs, 0] = ahead, ahead + same
        # With overtime a wait is finite at 1, and past that it grows as a fluid's does: with the excess, ρ - 1.
        full, whole = self.network.full_utilization[self.hosts, None], np.maximum(utilization[self.hosts], 1e-300)
        felt = np.maximum(np.minimum(np.minimum(whole, 1 / whole), _NEARLY_FULL), whole / full)
        factor = np.where(full > 1, felt / whole, 1)
        return before * factor, busy * factor

    def _growth_with_losses(self, host: int, service: float, mean: Floats, load: Floats) -> Floats:
        """How the wait, in units of service, grows in the M/M/c/K+M queue."""
        course, resource = self.network.course, list(self.network.resources.values())[host]
        here = np.flatnonzero(self.network.hosts_of(course) == host).tolist()
        patience = next((law.mean() for j in here if (law := course.stops[j].patience)), np.inf)
        servers = max(round(resource.mean_servers), 1)
        jobs = np.arange(max(servers - _STATES, 0), min(resource.capacity or np.inf, servers + _STATES) + 1)
        waiting, mean = np.maximum(jobs - servers, 0), np.append(mean, 1)[:, None]
        offered = self.parts[host].arrival_rate * service * np.append(load, 1)[:, None]  # type: ignore[union-attr]
        steps = np.log(offered / (np.minimum(jobs, servers) + waiting * service * mean / patience)[:, 1:])
        states = scipy.special.softmax(np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))), axis=1)
        waits = (states @ waiting + 1e-300) / (offered[:, 0] * (1 - states[:, -1]))
        return waits[:-1] / waits[-1]

    def wholes(self, times: Floats) -> Floats:
        """Each class's response time if there are classes, and then that of all jobs."""
        course, rows, draws, found = self.network.course, self.rows, self.draws, []
        visits, solved = (
            np.nan_to_num(self._column(name)[rows.pairs], posinf=0) for name in ("visits", "response_time")
        )
        flows = self._averaged(draws.rate, self.rates)[rows.pairs]
        for owner, whole in enumerate(self.wholes_by_class):
            pairs = (rows.owner == owner) & (visits[:, 0] > 0)
            delays = (course.owner == owner) & (course.station == NOWHERE)
            arrival_rate = max(self.network.classes[owner].arrival_rate or whole.throughput, 1e-300)
            delayed = (self.rates * course.means)[delays] / arrival_rate
            by_pair = visits * flows / draws.class_rate[owner] * np.where(visits > 0, times[rows.pairs], 0)
            drawn = by_pair[pairs].sum(axis=0) + delayed @ draws.mean[delays]
            total = (visits * solved)[pairs].sum() + delayed.sum()
            found.append(drawn * whole.response_time / total if np.isfinite(whole.response_time) and total else drawn)
        if not self.result.classes:
            return np.array(found)
        weights = np.array([[max(whole.throughput, 1e-300)] for whole in self.wholes_by_class]) * draws.class_rate
        overall = (weights * found).sum(axis=0) / weights.sum(axis=0)
        return np.array([*found, overall])
