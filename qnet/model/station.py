"""A station is a resource. What is done there belongs to the job classes."""

import math
from typing import NamedTuple

from qnet.fitting.laws import Law
from qnet.model.profile import Profile

MOST_SERVERS = 10**9
DISCIPLINES = ("fcfs", "lcfs", "ps")


class Station(NamedTuple):
    """Servers, the room in front of them, and the order in which they take jobs. A pool is one too."""

    servers: float = 1  # a whole number, or infinity; with a roster, the most on duty
    capacity: int | None = None  # places, servers included
    discipline: str = "fcfs"
    vacation: Law | None = None
    cost: float = 1.0  # of one server
    priorities: bool = True  # whether it heeds those of the classes
    preemptive: bool = False
    blocks: bool = False  # whether a job that finds it full stays where it is, and is not lost
    wrap_up: Law | None = None
    roster: Profile | None = None
    pool: str | None = None  # whose servers it uses; its own are then infinite

    @property
    def mean_servers(self) -> float:
        """On duty, over time."""
        return self.roster.mean if self.roster else self.servers

    @property
    def ranks_jobs(self) -> bool:
        """Whether a class's priority makes a difference here."""
        return self.priorities and self.discipline != "ps" and math.isfinite(self.servers)

    @property
    def can_be_sized(self) -> bool:
        """A delay has no servers to choose, and there is no formula for several that take vacations."""
        return self.servers < math.inf and not self.vacation

    def with_servers(self, servers: float) -> "Station":
        """Restaffed. A station with no waiting room keeps none; any other keeps its places, if they suffice.

        A roster gains or loses as many in each interval that it staffs at all.
        """
        capacity = self.capacity and (servers if self.capacity == self.servers else max(self.capacity, servers))
        roster = self.roster if math.isfinite(servers) else None
        return self._replace(
            servers=servers,
            capacity=int(capacity) if capacity and capacity < math.inf else None,
            roster=roster and roster.with_values([n and max(n + servers - self.servers, 1) for n in roster.values]),
        )
