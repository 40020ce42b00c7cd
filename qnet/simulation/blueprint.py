"""A network in the engine's terms, from which each replication starts."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qnet.common.errors import InputError, Notice, UnsupportedError
from qnet.fitting.samples import Floats, Mask
from qnet.model import Network, Station
from qnet.model.paths import exits, on_loop
from qnet.model.steps import DEEPEST, NOWHERE
from qnet.simulation import layout, programs
from qnet.simulation.layout import NONE, UNLIMITED
from qnet.simulation.recordings import Recordings
from qnet.simulation.streams import Purpose, stream_keys
from qnet.simulation.tables import Tables

MOST_SERVERS = 5_000_000
MOST_JOBS = 2_000_000  # inside one replication at once
_LEAST_ROOM = 200  # jobs in an overloaded queue, which are enough to keep its servers busy
_NEARLY_SATURATING = 50  # with this many times its capacity at work, a station under contention does 98% of its most
_MOST_KEPT = 100_000  # jobs in all overloaded queues together, to bound the memory


def overload_room(network: Network, overloaded: Mask) -> int:
    """Return the length at which an overloaded queue is cut. It keeps the servers busy, also between peaks."""
    arrivals_in_a_period = network.period * network.course.outside_rates.sum()
    return _LEAST_ROOM + int(min(arrivals_in_a_period, _MOST_KEPT / max(overloaded.sum(), 1)))


class Blueprint:
    """The tables that every replication shares or copies. The last of its `stations` stands for all delays.

    `most_jobs` bounds the memory of a replication. The queues of the `overloaded` pairs are cut short. Arrivals are
    dropped while `gate` jobs are inside, among which count the branches that nobody waits for. Each class arrives
    at its `probe_factors` times its true rate, and `groups` sums the gathered rows so as to undo that.
    """

    def __init__(
        self,
        network: Network,
        replay: bool,
        most_jobs: int,
        overloaded: Mask | None = None,
        gate: int = UNLIMITED,
        probe_factors: Floats | None = None,
    ) -> None:
        self.network, self.course, self.rows = network, network.course, network.rows
        self.most_jobs = most_jobs
        self.gate = gate
        self.overloaded = np.zeros(len(self.rows.pairs), bool) if overloaded is None else overloaded
        self.probe_factors = np.ones(len(network.classes)) if probe_factors is None else probe_factors
        self.outside_rates = self.course.outside_rates * self.probe_factors[self.course.owner]
        self.groups = self.rows.groups @ sparse.diags_array(1 / self.probe_factors[self.rows.gathered_owner])
        self.recordings = Recordings.of(network) if replay else None
        self.levels = int(self.rows.level.max()) + 1
        # The most that one event can add to the jobs, the events or the log.
        self.margin = 16 + (self.course.forks.nnz + 4 * DEEPEST if self.course.forks.nnz else 0)
        _check_population_fits(network)

        tables = Tables(replay)
        self.pacers = network.pacers_of(self.course)
        traits, trait_of_stop = self._traits()
        is_bookable = np.array([programs.is_bookable(own) for own in traits])[trait_of_stop]
        self.stations = self._stations(tables, is_bookable)
        self.stops = self._stops(tables)
        self.program = self._add_programs(traits, trait_of_stop)
        self.shares = self._cumulative_shares()
        self.values = np.concatenate([np.zeros(0), *tables.parts])
        self.laws = np.array(tables.laws, layout.LAW)
        self.stops["stream"] = len(self.laws) + np.arange(len(self.stops))
        self.stream_keys = self._stream_keys()

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What the replay had to assume."""
        return tuple(self.recordings.warnings) if self.recordings else ()

    @property
    def is_finite(self) -> bool:
        """Whether its jobs run out, because they are recorded arrivals or only a backlog."""
        return self.network.only_drains or bool(self.recordings and self.recordings.gaps)

    @property
    def is_random(self) -> bool:
        """Whether two replications can differ."""
        drawn = ~np.isin(self.laws["kind"], [layout.CONSTANT, layout.SEQUENCE])
        return bool(drawn.any() or (self.shares < 1).any() or (self.course.times % 1).any() or self.course.factors)

    @cached_property
    def scales(self) -> Floats:
        """The inverse of a typical time in each gathered row. Rows whose histograms are ever added have the same."""
        course, rows = self.course, self.rows
        is_visit = course.station != NOWHERE
        hosts = self.network.hosts[course.station[is_visit]]
        log_sums, counts = np.bincount(hosts, np.log(course.means[is_visit])), np.bincount(hosts)
        typical = np.full(rows.gathered, np.log(course.means[course.means > 0]).mean())
        typical[: len(rows.pairs)] = log_sums[rows.host] / counts[rows.host]
        return np.exp(-typical)

    def _traits(self) -> tuple[list[programs.Traits], np.ndarray]:
        """Return each distinct set of traits, and the position in that list of each stop's."""
        course = self.course
        positions = np.arange(len(course.stops))
        is_start = np.isin(positions, course.starts)
        has_factors = np.isin(positions, list(course.factors))
        columns = {
            "starts_cycle": course.starts_cycle,
            "picks_variant": is_start & np.isin(course.owner, course.owner[has_factors]),
            "repeats": (course.times != 1) | has_factors,
            "is_step": np.isin(positions, list(course.steps)),
            "has_service": ~course.is_junction,
            "is_paced": self.pacers != NOWHERE,
            "is_wholly_paced": (self.pacers != NOWHERE) & (course.cpu_shares == 1),
            "blocks": np.array([*(station.blocks for station in self.network.stations), False])[course.station],
            "impatient": course.impatient,
            "has_forks": course.has_forks,
            "in_branch": course.in_branch,
        }
        table = np.column_stack([columns[name] for name in programs.Traits._fields])
        _, firsts, trait_of_stop = np.unique(table @ 2 ** np.arange(len(columns)), True, True)
        return [programs.Traits(*table[first].tolist()) for first in firsts], trait_of_stop

    def _stations(self, tables: Tables, is_bookable: Mask) -> Any:
        """Return a record for each resource, and a last one for delays."""
        resources = [*self.network.resources.values(), Station(math.inf)]
        records = np.zeros(len(resources), layout.STATION)
        records["kind"] = list(map(self._kind, resources, self._can_book(is_bookable).tolist()))
        records["servers"] = [s.roster.values[0] if s.roster else min(s.servers, UNLIMITED) for s in resources]
        records["capacity"] = [station.capacity or UNLIMITED for station in resources]
        records["preemptive"] = [station.preemptive and station.ranks_jobs for station in resources]
        records["blocks"] = [station.blocks for station in resources]
        records["vacation"] = [tables.law(station.vacation) for station in resources]
        records["roster"] = [tables.roster(station.roster) for station in resources]
        records["slowdown"] = [tables.slowdown(station.slowdown) for station in resources]
        has_servers = records["servers"] < UNLIMITED
        saturating = np.minimum(_NEARLY_SATURATING * np.append(self.network.demand.capacity, math.inf), MOST_JOBS / 4)
        records["usual_sharers"] = np.where(has_servers, [min(s.servers, UNLIMITED) for s in resources], saturating)
        records["first_line"] = layout.BANKS * self.levels * np.arange(len(records))
        records["first_sharer"], records["event"], records["servers_used"] = NONE, layout.NO_EVENT, 1
        # Servers that take vacations begin on one.
        records["busy"] = np.where(records["vacation"] != NONE, records["servers"], 0)
        tracked = np.where((records["kind"] == layout.BOOKED) | (records["busy"] > 0), records["servers"], 0)
        self.server_count = int(tracked.sum())
        if self.server_count > MOST_SERVERS:
            raise UnsupportedError(
                f"The simulator takes up to {MOST_SERVERS:,} servers in all. Use inf for a pure delay."
            )
        records["first_server"] = np.cumsum(tracked) - tracked
        return records

    def _kind(self, station: Station, can_book: bool) -> int:
        """Return the engine's kind of station for a resource."""
        if can_book and station.servers >= self.most_jobs:
            return layout.DELAY
        if station.kind.shares_servers:
            return layout.SHARING
        if station.discipline == "lcfs":
            return layout.LAST_COME
        return layout.BOOKED if can_book else layout.FIRST_COME

    def _can_book(self, is_bookable: Mask) -> Mask:
        """Return the resources, and the delays, at which nothing but the visits so far decides when a job is served."""
        network, rows = self.network, self.rows
        # A gate must count the jobs inside, and a blocked job keeps its server for a time that is not known.
        must_follow_jobs = self.gate < UNLIMITED or any(station.blocks for station in network.stations)
        has_fixed_servers = [not (resource.vacation or resource.roster) for resource in network.resources.values()]
        can_book = np.append(np.array(has_fixed_servers) & (not must_follow_jobs), True)
        can_book[network.hosts[[bool(station.capacity or station.wrap_up) for station in network.stations]]] = False
        can_book[rows.host[self.overloaded | (rows.level > 0)]] = False
        can_book[network.hosts_of(self.course)[~is_bookable & ~self.course.is_junction]] = False
        can_book[:-1] &= ~network.is_processor
        return can_book

    def _stops(self, tables: Tables) -> Any:
        """Return a record for each stop of the course."""
        network, course = self.network, self.course
        records = np.zeros(len(course.stops), layout.STOP)
        elsewhere = np.where(course.is_junction, NONE, len(self.stations) - 1)
        records["place"] = np.where(course.station == NOWHERE, elsewhere, course.station)
        records["station"] = np.where(course.station == NOWHERE, elsewhere, network.hosts[course.station])
        records["row"] = self.rows.of(course)
        records["whole"] = self.rows.gathered_wholes[course.owner]
        records["pacer"], records["paced_share"] = self.pacers, course.cpu_shares
        records["use_row"] = self.rows.uses_of(course)
        records["crowded"] = self.rows.stops_of(self.overloaded)
        records["level"] = network.levels(course)
        records["times"], records["detached"], records["skippable"] = course.times, course.detached, course.skippable
        records["first_link"], records["last_link"] = course.routing.indptr[:-1], course.routing.indptr[1:]
        records["first_fork"], records["last_fork"] = course.forks.indptr[:-1], course.forks.indptr[1:]
        records["restart"] = np.where(course.is_open | course.in_branch, NONE, np.array(course.starts)[course.owner])

        placed = list(zip(course.stops, course.station.tolist(), strict=True))
        records["service"] = [tables.at_station(stop.service, "service", station) for stop, station in placed]
        records["patience"] = [tables.at_station(stop.patience, "patience", station) for stop, station in placed]
        records["wrap_up"] = np.array([*(tables.law(s.wrap_up) for s in network.stations), NONE])[course.station]
        recorded = self.recordings.gaps if self.recordings else {}
        records["gaps"] = [
            tables.add(layout.SEQUENCE, recorded[position]) if position in recorded else tables.gaps(stop, factor)
            for position, (stop, factor) in enumerate(zip(course.stops, self.probe_factors[course.owner], strict=True))
        ]
        # No job's source is DETACHED, so by default no stop takes a recorded service time.
        records["paired_source"] = layout.DETACHED
        if self.recordings and self.recordings.paired:
            has_twin = np.bincount(records["row"])[records["row"]] > 1
            records["is_revisited"] = on_loop(course.routing) | (course.times > 1) | has_twin
            for position, (source, times) in self.recordings.paired.items():
                records[position]["paired_source"], records[position]["paired_first"] = source, tables.store(times)
        records["time_factors"] = records["count_factors"] = NONE
        for position, (time_factors, count_factors) in course.factors.items():
            records[position]["time_factors"] = tables.store(time_factors)
            records[position]["count_factors"] = tables.store(count_factors)
            records[course.starts[course.owner[position]]]["variants"] = len(time_factors)
        return records

    def _add_programs(self, traits: list[programs.Traits], trait_of_stop: np.ndarray) -> Any:
        """Point each stop at its program, and return the operations of them all."""
        stops = self.stops
        is_booked = (stops["station"] != NONE) & (self.stations["kind"][stops["station"]] <= layout.BOOKED)
        distinct = [programs.program_of(own, booked) for own in traits for booked in (False, True)]
        operations, beginnings = programs.assemble(distinct)
        program_of_stop = 2 * trait_of_stop + is_booked
        stops["program"] = np.array(beginnings)[program_of_stop]
        stops["is_quick"] = np.array([programs.is_quick(program) for program in distinct])[program_of_stop]
        stops["starts_cycle"] = np.array([own.starts_cycle for own in traits])[trait_of_stop]
        stops["is_step"] = np.array([own.is_step for own in traits])[trait_of_stop]
        return operations

    def _cumulative_shares(self) -> Floats:
        """Return the cumulative routing probabilities, each row on its own. A row with no exit ends at exactly 1."""
        routing = self.course.routing
        shares = np.empty(routing.nnz)
        for first, last, leaves in zip(routing.indptr, routing.indptr[1:], exits(routing) > 0, strict=False):
            shares[first:last] = np.cumsum(routing.data[first:last])
            if last > first and not leaves:
                shares[last - 1] = 1
        return shares

    def _stream_keys(self) -> np.ndarray:
        """Return the key of each stream of random numbers: those of the laws, and then those of the stops."""
        course, stops = self.course, self.stops
        keys = np.zeros(len(self.laws) + len(stops), np.uint64)
        resources, anywhere = np.arange(len(self.stations)), np.full(len(stops), NOWHERE)
        for purpose, streams, owners, places in (
            (Purpose.GAPS, stops["gaps"], course.owner, anywhere),
            (Purpose.SERVICE, stops["service"], course.owner, course.station),
            (Purpose.PATIENCE, stops["patience"], course.owner, course.station),
            (Purpose.WRAP_UP, stops["wrap_up"], course.owner, course.station),
            (Purpose.ROUTE, stops["stream"], course.owner, course.station),
            (Purpose.VACATION, self.stations["vacation"], 0 * resources, resources),
            (Purpose.ROSTER, self.stations["roster"], 0 * resources, resources),
        ):
            is_used = streams != NONE
            keys[streams[is_used]] = stream_keys(purpose, owners[is_used], places[is_used])
        return keys


def _check_population_fits(network: Network) -> None:
    """Refuse closed jobs that would have no place anywhere."""
    course = network.course
    has_delays = ((course.station == NOWHERE) & ~course.is_junction).any()
    places = sum(network.stations[station].capacity or math.inf for station in set(network.rows.station.tolist()))
    if network.closed_jobs > places and not has_delays:
        raise InputError("The population is more than the stations' capacities can hold. Lower it, or add places.")
