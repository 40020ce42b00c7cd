"""A network in the engine's terms, from which each replication starts."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice, UnsupportedError
from qnet.fitting.samples import Floats, Mask
from qnet.model import Network, Station
from qnet.model.paths import exits, on_loop
from qnet.model.steps import DEEPEST, NOWHERE
from qnet.results.rows import Rows
from qnet.simulation import layout
from qnet.simulation.layout import NONE
from qnet.simulation.recordings import Recordings
from qnet.simulation.tables import Tables

MOST_SERVERS = 5_000_000
UNLIMITED = 2**62
_LEAST_ROOM, _MOST_KEPT = 200, 100_000
_KINDS = {"fcfs": layout.FIRST_COME, "lcfs": layout.LAST_COME, "ps": layout.SHARING}


def overload_room(network: Network, overloaded: Mask) -> int:
    """The places of an overloaded queue, which keep its length finite and its servers busy, also between peaks."""
    in_a_period = network.period * network.course.outside_rates.sum()
    return _LEAST_ROOM + int(min(in_a_period, _MOST_KEPT / max(overloaded.sum(), 1)))


class Blueprint:
    """The tables that every replication shares or copies. The last station stands for delays.

    `most_jobs` bounds the memory of a replication. Arrivals are dropped while `gate` jobs are inside, among which
    count the branches that nobody waits for.
    """

    def __init__(
        self, network: Network, replay: bool, most_jobs: int, overloaded: Mask | None = None, gate: int = UNLIMITED
    ) -> None:
        self.network, self.course, self.rows = network, network.course, Rows(network)
        self.most_jobs, self.gate = most_jobs, gate
        self.overloaded = np.zeros(len(self.rows.pairs), bool) if overloaded is None else overloaded  # by pair
        has_delays = len(self.course.stops) > len(self.rows.pairs)
        if network.closed_jobs > sum(s.capacity or math.inf for s in network.stations) and not has_delays:
            raise InputError("The population is more than the stations' capacities can hold. Lower it, or add places.")
        self._tables, self.recordings = Tables(replay), Recordings.of(network) if replay else None
        self.levels = int(self.rows.level.max()) + 1
        self.stations = self._stations()
        self.stops, self.shares = self._stops(), self._shares()
        self.values = np.concatenate([np.zeros(0), *self._tables.parts])
        self.laws = np.array(self._tables.laws, layout.LAW)
        del self._tables
        # With a stream for each law and stop, variations of a model meet the same jobs: common random numbers.
        self.streams = 1 if network.is_plain else len(self.laws) + len(self.stops)
        self.laws["stream"] = np.arange(len(self.laws)) % self.streams
        self.stops["stream"] = (len(self.laws) + np.arange(len(self.stops))) % self.streams
        # What one event can add to the jobs, the events or the log.
        self.margin = 16 + (self.course.forks.nnz + 4 * DEEPEST if self.course.steps else 0)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the replay had to assume."""
        return tuple(self.recordings.warnings) if self.recordings else ()

    @property
    def is_random(self) -> bool:
        """Whether two replications can differ."""
        drawn = ~np.isin(self.laws["kind"], [layout.CONSTANT, layout.SEQUENCE])
        return bool(drawn.any() or (self.shares < 1).any() or (self.course.times % 1).any() or self.course.factors)

    @cached_property
    def scales(self) -> Floats:
        """For the histograms. Rows that are ever added together have the same."""
        course, rows = self.course, self.rows
        visits = course.station != NOWHERE
        hosts, logs = self.network.hosts[course.station[visits]], np.log(course.means[visits])
        by_pair = np.bincount(hosts, logs)[rows.host] / np.bincount(hosts)[rows.host]
        return np.exp(
            -np.append(by_pair, np.full(rows.gathered - len(by_pair), np.log(course.means[course.means > 0]).mean()))
        )

    @cached_property
    def moments(self) -> Floats:
        """By pair, the true mean and m2 of service; zero where steps may give it several laws."""
        found, course = np.zeros((2, self.rows.gathered)), self.course
        for position, (stop, row) in enumerate(zip(course.stops, self.stops["row"].tolist(), strict=True)):
            if stop.service and position not in course.steps:
                found[:, row] = stop.service.mean(), stop.service.moment(2)
        return found[:, : len(self.rows.pairs)]

    def _stations(self) -> Any:
        resources, eventful = [*self.network.resources.values(), Station(math.inf)], self._eventful()
        rows = np.zeros(len(resources), layout.STATION)
        rows[["head", "servers_used"]] = NONE, 1
        rows["first_line"] = 3 * self.levels * np.arange(len(rows))
        rows["kind"] = list(map(self._kind, resources, eventful.tolist()))
        rows["servers"] = [s.roster.values[0] if s.roster else min(s.servers, UNLIMITED) for s in resources]
        rows["capacity"] = [station.capacity or UNLIMITED for station in resources]
        rows["preemptive"] = [station.preemptive and station.ranks_jobs for station in resources]
        rows["blocks"] = [station.blocks for station in resources]
        rows["vacation"] = [self._tables.law(station.vacation) for station in resources]
        rows["roster"] = [self._tables.roster(station.roster) for station in resources]
        rows["busy"] = rows["servers"] * (rows["vacation"] != NONE)
        booked = np.where((rows["kind"] == layout.DIRECT) | (rows["busy"] > 0), rows["servers"], 0)
        self.server_count = int(booked.sum())
        if self.server_count > MOST_SERVERS:
            raise UnsupportedError(
                f"The simulator takes up to {MOST_SERVERS:,} servers in all. Use inf for a pure delay."
            )
        rows["first_server"] = np.cumsum(booked) - booked
        return rows

    def _kind(self, station: Station, is_eventful: bool) -> int:
        can_queue = station.servers < self.most_jobs
        if is_eventful or (can_queue and station.discipline != "fcfs"):
            return _KINDS[station.discipline]
        return layout.DIRECT if can_queue else layout.DELAY

    def _eventful(self) -> Mask:
        """The resources at which a visit cannot be settled on arrival."""
        network, course, rows = self.network, self.course, self.rows
        everywhere = self.gate < UNLIMITED or any(station.blocks for station in network.stations)
        found = np.array([everywhere or bool(s.vacation or s.roster) for s in network.resources.values()] + [False])
        found[network.hosts[[bool(station.capacity or station.wrap_up) for station in network.stations]]] = True
        found[rows.host[self.overloaded | (rows.level > 0)]] = True
        found[network.hosts[course.station[(np.diff(course.forks.indptr) > 0) & (course.station != NOWHERE)]]] = True
        return found

    def _stops(self) -> Any:
        network, course, tables, recordings = self.network, self.course, self._tables, self.recordings
        rows = np.zeros(len(course.stops), layout.STOP)
        elsewhere = np.where(course.means > 0, len(self.stations) - 1, NONE)
        rows["place"] = np.where(course.station == NOWHERE, elsewhere, course.station)
        rows["station"] = np.where(course.station == NOWHERE, elsewhere, network.hosts[course.station])
        rows["row"], rows["whole"] = self.rows.of(course), self.rows.gathered_wholes[course.owner]
        rows["crowded"] = np.append(self.overloaded, np.zeros(len(network.classes) + 1))[rows["row"]]
        rows["level"], rows["times"], rows["detached"] = network.levels(course), course.times, course.detached
        for name, links in (("link", course.routing), ("fork", course.forks)):
            rows[f"first_{name}"], rows[f"last_{name}"] = links.indptr[:-1], links.indptr[1:]
        closed, routed = np.array([(bool(jobs.population), not jobs.steps) for jobs in network.classes])[course.owner].T
        rows["restart"] = np.where(closed, np.array(course.starts)[course.owner], NONE)
        rows["starts_cycle"], rows["goes_on"] = rows["restart"] == np.arange(len(rows)), closed & routed
        rows["plain"] = routed & (self.stations["kind"][rows["station"]] <= layout.DIRECT)
        rows[["paired_source", "time_factors", "count_factors"]] = layout.DETACHED, NONE, NONE
        placed = list(zip(course.stops, course.station.tolist(), strict=True))
        rows["service"] = [tables.at_station(stop.service, "service", station) for stop, station in placed]
        rows["patience"] = [tables.at_station(stop.patience, "patience", station) for stop, station in placed]
        rows["wrap_up"] = np.array([*(tables.law(s.wrap_up) for s in network.stations), NONE])[course.station]
        recorded = recordings.gaps if recordings else {}
        rows["gaps"] = [
            tables.add(layout.SEQUENCE, recorded[j]) if j in recorded else tables.gaps(stop)
            for j, stop in enumerate(course.stops)
        ]
        if recordings and recordings.paired:
            rows["on_loop"] = on_loop(course.routing) | ~routed
            for position, (source, times) in recordings.paired.items():
                rows[position]["paired_source"], rows[position]["paired_first"] = source, tables.store(times)
        for position, (times, counts) in course.factors.items():
            rows[position]["time_factors"], rows[position]["count_factors"] = tables.store(times), tables.store(counts)
            rows[course.starts[course.owner[position]]]["variants"] = len(times)
        return rows

    def _shares(self) -> Floats:
        """Cumulative routing probabilities, each row on its own. A row with no exit ends at exactly 1."""
        routing = self.course.routing
        shares = np.empty(routing.nnz)
        for first, last, leaves in zip(routing.indptr, routing.indptr[1:], exits(routing) > 0, strict=False):
            shares[first:last] = np.cumsum(routing.data[first:last])
            if last > first and not leaves:
                shares[last - 1] = 1
        return shares
