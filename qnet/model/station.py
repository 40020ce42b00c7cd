"""A station is a resource: servers and the room in front of them. What is done there belongs to the job classes."""

import math
from typing import NamedTuple

from qnet.fitting.laws import Law
from qnet.model.profile import Profile
from qnet.model.resource_kinds import ResourceKind, kind_of
from qnet.model.slowdown import Slowdown

MOST_SERVERS = 10**9


class Station(NamedTuple):
    """Servers, the room in front of them, and the order in which they take jobs.

    A pool has the same fields. So has a processor, whose servers are its cores and whose discipline is sharing.
    """

    servers: float = 1  # a whole number, or infinity; with a roster, the most on duty
    capacity: int | None = None  # places, servers included
    discipline: str = "fcfs"
    vacation: Law | None = None
    cost: float = 1.0  # of one server
    priorities: bool = True  # whether it heeds the priorities of the classes
    preemptive: bool = False
    blocks: bool = False  # whether a job that finds it full stays where it is, and is not lost
    wrap_up: Law | None = None
    roster: Profile | None = None
    pool: str | None = None  # the pool whose servers it uses; its own are then infinite
    processor: str | None = None  # the processor on which its jobs compute, while they keep their servers
    slowdown: Slowdown | None = None

    @property
    def kind(self) -> ResourceKind:
        """How its servers behave."""
        return kind_of(self.discipline, self.servers)

    @property
    def mean_servers(self) -> float:
        """The mean number of servers on duty."""
        return self.roster.mean if self.roster else self.servers

    @property
    def mean_wrap_up(self) -> float:
        """The mean time for which a server stays busy after each job has left."""
        return self.wrap_up.mean() if self.wrap_up else 0.0

    @property
    def ranks_jobs(self) -> bool:
        """Whether a class's priority makes a difference here."""
        return self.priorities and self.kind.has_queue

    @property
    def can_be_sized(self) -> bool:
        """Whether sizing may change its servers. A delay has none to choose, and those with vacations are kept."""
        return self.kind.is_limited and not self.vacation

    @property
    def most_useful_servers(self) -> float:
        """The number of servers past which a slowdown makes throughput fall. It is infinite if there is none."""
        if self.slowdown is None or self.kind.shares_servers:
            return math.inf
        return self.slowdown.best_count()

    def work_rate_when_full(self, places: float) -> float:
        """Return the work rate of a station with a slowdown while it holds this many jobs, or ever more of them."""
        assert self.slowdown is not None
        if not self.kind.shares_servers:
            return self.slowdown.work_rate(min(self.servers, places))
        if places < math.inf:
            return self.slowdown.work_rate(places) * min(self.servers / places, 1)
        if self.slowdown.factors:
            return self.servers / self.slowdown.factors[-1]
        return 0.0 if self.slowdown.contention or self.slowdown.coherency else self.servers

    def with_servers(self, servers: float) -> "Station":
        """Return a copy with this many servers.

        A station with no waiting room still has none, and any other keeps its places if they suffice. A roster gains
        or loses the same number of servers in each interval that it staffs at all.
        """
        if math.isinf(servers):
            return self._replace(servers=servers, capacity=None, roster=None)
        capacity, roster = self.capacity, self.roster
        if capacity is not None:
            capacity = int(servers if capacity == self.servers else max(capacity, servers))
        if roster is not None:
            added = servers - self.servers
            roster = roster.with_values([max(count + added, 1) if count else 0 for count in roster.values])
        return self._replace(servers=servers, capacity=capacity, roster=roster)
