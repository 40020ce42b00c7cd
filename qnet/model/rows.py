"""The rows of a result, and the stops that each one covers."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qnet.fitting.samples import Floats, Mask
from qnet.model.course import Course
from qnet.model.paths import Positions
from qnet.model.station import Station
from qnet.model.steps import NOWHERE

if TYPE_CHECKING:
    from qnet.model.network import Network


class Rows:
    """Figures are *gathered* in small groups of stops, and *reported* for sums of those groups.

    The gathered rows are each *pair* of a class and a station that it visits, then each class's whole stays, then
    each class's delays, and last each class's computing on each processor that it uses. The reported rows are the
    resources; then, if the classes have names, the pairs and their whole stays; and last the whole stays of all jobs.

    `owner`, `station`, `host`, `processor`, `level` and `is_open` describe each pair. `pairs` and `wholes` give the
    reported row of each pair and of each class. `groups` has a 1 where a reported row includes a gathered one.
    """

    def __init__(self, network: "Network") -> None:
        course = network.course
        self._network, self._course = network, course
        self._station_count = len(network.names)
        self._resources = list(network.resources.values())
        is_visit = course.station != NOWHERE
        self._keys, first_stops = np.unique(self._key_of(course)[is_visit], return_index=True)
        self.owner, self.station = np.divmod(self._keys, self._station_count)
        self.host = network.hosts[self.station]
        self.level = network.levels(course)[is_visit][first_stops]
        self.is_open = course.is_open[is_visit][first_stops]

        pairs, classes = np.arange(len(self._keys)), np.arange(len(network.classes))
        self.gathered_wholes = len(pairs) + classes
        self.gathered_delays = len(pairs) + len(classes) + classes
        resources = len(self._resources)
        self._use_keys = np.unique(self._use_key_of(course)[network.processors_of(course) != NOWHERE])
        user, used = np.divmod(self._use_keys, resources)
        self.gathered_uses = len(pairs) + 2 * len(classes) + np.arange(len(used))
        self.gathered = len(pairs) + 2 * len(classes) + len(used)
        self.gathered_owner = np.concatenate([self.owner, classes, classes, user])
        self.processor = np.full(len(pairs), NOWHERE)
        np.maximum.at(self.processor, self._of_stops[is_visit], network.processors_of(course)[is_visit])

        # For each reported row but the whole stays, the position of the resource whose servers it uses.
        self.host_positions = np.append(network.hosts, np.arange(self._station_count, resources))
        is_pooled = self.host != self.station
        reported, gathered = [self.station, self.host[is_pooled], used], [pairs, pairs[is_pooled], self.gathered_uses]
        if network.has_classes:
            self.pairs = resources + pairs
            self.wholes = resources + self.gathered_wholes
            self.reported = resources + len(pairs) + len(classes) + 1
            self.host_positions = np.append(self.host_positions, self.host)
            reported += [self.pairs, self.wholes]
            gathered += [pairs, self.gathered_wholes]
        else:
            self.pairs = self.station
            self.wholes = np.array([resources])
            self.reported = resources + 1
        reported.append(np.full(len(classes), self.reported - 1))
        gathered.append(self.gathered_wholes)
        ends = np.concatenate(reported), np.concatenate(gathered)
        self.groups = sparse.csr_array((np.ones(len(ends[0])), ends), (self.reported, self.gathered))

    def of(self, course: Course) -> Positions:
        """Return the gathered row of each stop of a course."""
        pairs = np.searchsorted(self._keys, self._key_of(course))
        return np.where(course.station == NOWHERE, self.gathered_delays[course.owner], pairs)

    def uses_of(self, course: Course) -> Positions:
        """Return the gathered row in which each stop of a course counts its computing, or NOWHERE if it does none."""
        uses = self.gathered - len(self._use_keys) + np.searchsorted(self._use_keys, self._use_key_of(course))
        return np.where(self._network.processors_of(course) == NOWHERE, NOWHERE, uses)

    def gather_computing(self, amounts: Floats | Mask, course: Course | None = None) -> Floats:
        """Return the sum in each processor's gathered rows of amounts that are given by stop. Other rows have zero."""
        uses = self.uses_of(course or self._course)
        return np.bincount(uses[uses != NOWHERE], amounts[uses != NOWHERE], self.gathered)

    def gather(self, amounts: Floats | Mask) -> Floats:
        """Return the sum in each gathered row of amounts that are given for each stop of the network's course."""
        return np.bincount(self._of_stops, amounts, self.gathered)

    def by_pair(self, amounts: Floats | Mask) -> Floats:
        """Return the sum in each pair of amounts that are given for each stop of the network's course."""
        return self.gather(amounts)[: len(self.pairs)]

    def having(self, stops: Mask) -> Mask:
        """Return the pairs that include any of these stops of the network's course."""
        return self.by_pair(stops) > 0

    def stops_of(self, pairs: Mask) -> Mask:
        """Return the stops of the network's course that belong to these pairs."""
        return np.append(pairs, np.zeros(self.gathered - len(pairs), bool))[self._of_stops]

    @cached_property
    def hosts(self) -> list[Station | None]:
        """The resource whose servers each reported row uses. Whole stays have none."""
        wholes = self.reported - len(self.host_positions)
        return [*(self._resources[position] for position in self.host_positions.tolist()), *[None] * wholes]

    @cached_property
    def on_duty(self) -> Floats:
        """The mean number of servers on duty for each reported row. It is infinite for whole stays."""
        return np.array([host.mean_servers if host else np.inf for host in self.hosts])

    @cached_property
    def slowed(self) -> Mask:
        """The reported rows of the stations and pools whose jobs lose time to a processor or a slowdown."""
        network = self._network
        shares_own = np.array([*(resource.kind.shares_servers for resource in self._resources), False])
        stops = (network.pacers_of(self._course) != NOWHERE) & ~shares_own[network.hosts_of(self._course)]
        return self.groups @ self.gather(stops) > 0

    def no_sooner_than(self, pair: int) -> Mask:
        """Return the pairs that wait without end if this one does: those at its servers with no higher priority.

        Jobs that need no server pile up on their processor instead, and then they slow down all that use it.
        """
        behind = (self.host == self.host[pair]) & (self.level >= self.level[pair])
        if self.processor[pair] != NOWHERE and self._resources[self.host[pair]].servers == np.inf:
            return behind | (self.processor == self.processor[pair])
        return behind

    def covering(self, pairs: Mask) -> Mask:
        """Return the reported rows that include any of these pairs, or the whole stays of their classes."""
        classes = np.bincount(self.owner[pairs], minlength=len(self.wholes))
        return self.groups @ np.concatenate([pairs, classes, 0 * classes, 0 * self._use_keys]) > 0

    @cached_property
    def _of_stops(self) -> Positions:
        return self.of(self._course)

    def _use_key_of(self, course: Course) -> Positions:
        """Return, for each stop, one number for the pair of its class and its processor."""
        return course.owner * len(self._resources) + self._network.processors_of(course)

    def _key_of(self, course: Course) -> Positions:
        return course.owner * self._station_count + course.station
