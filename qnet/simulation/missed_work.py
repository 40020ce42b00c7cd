"""How much longer the times would be with the work that a run has not met.

A rare long job that no replication has seen leaves no trace in the spread between them. But the model says how much
work of each kind a run of this length should hold, so the shortfall is known. It is turned into time by two rules of
thumb: a wait in a queue is proportional to the rate of *squared* service (Pollaczek and Khinchine), and a shared
server stretches every job by 1/(1 - ρ).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnet.fitting.samples import Floats, Mask
from qnet.model.demand import work_ahead
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.estimates import FEWEST_VISITS, Estimates

_WELL_SAMPLED = 1000  # jobs of a class, from which on its own count says how many visits to expect
_LEAST_SPARE = 0.05  # of a shared resource's servers; closed or lost jobs keep it stable with less


class MissedTimes(NamedTuple):
    """What the missed work would add to the mean times of each reported row."""

    wait: Floats
    response_time: Floats


class Expectations:
    """What a long run of a blueprint would hold. Arrays are by gathered row."""

    def __init__(self, blueprint: Blueprint) -> None:
        network, course, rows = blueprint.network, blueprint.course, blueprint.rows
        self._blueprint, self._rows = blueprint, rows
        rates = network.demand.rates
        self._class_is_open = course.is_open[course.starts]
        class_rates = np.bincount(course.owner, course.outside_rates, len(network.classes))
        self._rates = rows.gather(rates * ~course.is_junction)
        visits = np.maximum(self._rates, 1e-300)
        self._means = rows.gather(rates * course.means) / visits
        self._squares = rows.gather(rates * course.second_moments) / visits
        self._awaited = rows.gather(rates * ~course.is_junction * ~course.unawaited) / visits
        self._rates[rows.gathered_wholes] = np.where(self._class_is_open, class_rates, 1)
        failing = network.losing_stops | rows.stops_of(blueprint.overloaded)
        self._is_thinned = rows.gather(course.thinned_by(failing)) > 0
        self._weights = 1 / blueprint.probe_factors[rows.gathered_owner]

    @cached_property
    def _calls(self) -> sparse.csr_array:
        """A matrix with a 1 where the visits of one gathered row wait for those of another."""
        calls, rows = self._blueprint.network.holding.calls.tocoo(), self._blueprint.stops["row"]
        shape = self._rows.gathered, self._rows.gathered
        return (sparse.csr_array((calls.data, (rows[calls.row], rows[calls.col])), shape) > 0).astype(float)

    def visits(self, estimates: Estimates) -> Floats:
        """Return how many visits the run should have held, counting each probe as a fraction of a job."""
        rows, wholes = self._rows, self._rows.gathered_wholes
        samples = estimates.gathered_samples
        seen = samples * self._weights
        by_own_count = ~self._class_is_open | (samples[wholes] >= _WELL_SAMPLED)
        lengths = np.where(by_own_count, seen[wholes] / np.maximum(self._rates[wholes], 1e-300), estimates.duration)
        expected = self._rates * lengths[rows.gathered_owner]
        # After losses the model gives only a bound, so the count itself stands unless it is very small.
        getting_through = self._served_shares(estimates)[wholes][rows.gathered_owner]
        after_losses = np.where(samples >= FEWEST_VISITS, seen, expected * getting_through)
        return np.where(self._is_thinned, after_losses, expected)

    def samples(self, estimates: Estimates) -> Floats:
        """Return how many visits the run should have seen, counting each probe as a whole job."""
        return self.visits(estimates) / self._weights

    def shortfalls(self, estimates: Estimates) -> tuple[Floats, Floats]:
        """Return the service, and the squared service, that the run lacks per unit of time."""
        served = self.visits(estimates) * self._served_shares(estimates)
        service, squares = (estimates.totals[:, c] * self._weights for c in (layout.SERVICE, layout.SERVICE_SQUARED))
        lacking = np.maximum([served * self._means - service, served * self._squares - squares], 0)
        work, squared_work = lacking / max(estimates.duration, 1e-300)
        return work, squared_work

    def missed_times(self, estimates: Estimates, ignoring: Mask | bool = False) -> MissedTimes:
        """Return what the shortfalls would add to each reported row, but for those of the rows that are ignored."""
        rows, wholes = self._rows, self._rows.gathered_wholes
        rates = self.visits(estimates) / max(estimates.duration, 1e-300)
        work, squared_work = np.where(ignoring, 0, self.shortfalls(estimates))
        # Times are summed as numbers of jobs, by Little's law.
        waiting = np.zeros(rows.gathered)
        waiting[: len(rows.pairs)] = self._extra_waits(estimates, work, squared_work) * rates[: len(rows.pairs)]
        served = estimates.totals[:, layout.SERVED]
        mean_seen = estimates.totals[:, layout.SERVICE] / np.maximum(served, 1)
        staying = waiting + np.minimum(work, rates * np.maximum(self._means - mean_seen, 0))
        staying += self._calls @ (waiting + work)
        staying[wholes] = np.bincount(rows.gathered_owner, (waiting + work) * self._awaited)
        # The visits of a long stay can be counted well before the stay itself ends.
        least_stays = np.bincount(rows.gathered_owner, np.where(ignoring, 0, rates * self._means * self._awaited))
        seen_stays = estimates.totals[wholes, layout.WAIT] * self._weights[wholes] / max(estimates.duration, 1e-300)
        is_rare = estimates.gathered_samples[wholes] < FEWEST_VISITS
        staying[wholes] = np.maximum(staying[wholes], np.where(is_rare, least_stays - seen_stays, 0))
        reported_rates = np.maximum(rows.groups @ rates, 1e-300)
        return MissedTimes(rows.groups @ waiting / reported_rates, rows.groups @ staying / reported_rates)

    def _extra_waits(self, estimates: Estimates, work: Floats, squared_work: Floats) -> Floats:
        """Return what these shortfalls would add to the wait of each pair."""
        network, rows = self._blueprint.network, self._rows
        pairs = len(rows.pairs)
        stations = self._blueprint.stations[rows.host]
        per_time = estimates.totals * self._weights[:, None] / max(estimates.duration, 1e-300)

        def felt(amounts: Floats) -> Floats:
            """Return the total at each pair's resource, less whatever the pair can pre-empt."""
            before, same = work_ahead(rows.host, rows.level, amounts[:pairs])
            return np.where(stations["preemptive"], before + same, np.bincount(rows.host, amounts[:pairs])[rows.host])

        def with_calls(amounts: Floats) -> Floats:
            return amounts + self._calls @ amounts

        waits, times = (np.nan_to_num(each.value[rows.pairs]) for each in (estimates.wait, estimates.response_time))
        can_wait = network.demand.capacity[rows.host] < np.inf
        servers = np.where(can_wait, network.demand.capacity[rows.host], 1)
        busy = felt(per_time[:, [layout.SERVICE, layout.HELD, layout.WRAP_UP]].sum(axis=1))
        lacking, seen = felt(with_calls(squared_work)), felt(with_calls(per_time[:, layout.SERVICE_SQUARED]))
        in_proportion = waits * np.divide(lacking, seen, out=np.zeros(pairs), where=seen > 0)
        # Even where nobody waits now, jobs must wait out a long one if the other servers cannot cope without it.
        behind_a_long_job = np.where((busy > servers - 1) & (busy > 0), lacking / (2 * servers**2), 0)
        by_sharing = times * felt(work) / np.maximum(servers - busy, _LEAST_SPARE * servers)
        extra = np.where(stations["kind"] == layout.SHARING, by_sharing, np.maximum(in_proportion, behind_a_long_job))
        extra = np.where(can_wait, extra, 0)
        if network.processors:
            extra += self._extra_sharing(work[:pairs], times)
        return extra

    def _extra_sharing(self, work: Floats, times: Floats) -> Floats:
        """Return what the missed work of each pair would add to the times of all the pairs on its processor."""
        rows, demand = self._rows, self._blueprint.network.demand
        computing, service = (
            rows.by_pair(demand.rates * own) for own in (demand.processor_times, self._blueprint.course.means)
        )
        share = computing / np.maximum(service, 1e-300)
        processors = rows.processor % (len(demand.capacity) + 1)
        spare = np.append(np.maximum(demand.capacity - demand.offered, _LEAST_SPARE * demand.capacity), np.inf)
        return times * share * np.bincount(processors, work * share)[processors] / spare[processors]

    def _served_shares(self, estimates: Estimates) -> Floats:
        """Return the share of each gathered row's visits that was served, or 1 if it had none."""
        samples = estimates.gathered_samples
        return np.divide(estimates.totals[:, layout.SERVED], samples, out=np.ones(len(samples)), where=samples > 0)
