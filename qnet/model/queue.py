"""A station with the work that comes to it: all that a formula for one queue looks at."""

from typing import NamedTuple

from qnet.fitting.laws import Law, is_exponential
from qnet.model.job_class import Stop
from qnet.model.profile import Profile
from qnet.model.resource_kinds import ResourceKind, kind_of
from qnet.model.slowdown import Slowdown
from qnet.model.station import Station

# A load within rounding of 1 is 1: ten jobs a second of 0.1 s each saturate a server in every time unit.
SATURATED = 1 - 1e-12


class Queue(NamedTuple):
    """One queue in the textbook's sense. Its fields are those of a `Stop`, and then those of a `Station`."""

    service: Law
    patience: Law | None = None
    arrivals: Law | None = None
    profile: Profile | None = None
    backlog: int = 0
    cpu_share: float | None = None
    servers: float = 1
    capacity: int | None = None
    discipline: str = "fcfs"
    vacation: Law | None = None
    cost: float = 1.0
    priorities: bool = True
    preemptive: bool = False
    blocks: bool = False
    wrap_up: Law | None = None
    roster: Profile | None = None
    pool: str | None = None
    processor: str | None = None
    slowdown: Slowdown | None = None

    @classmethod
    def of(cls, stop: Stop, station: Station) -> "Queue":
        """Return the queue that forms when this station does this work."""
        return cls._make(stop + station)

    @property
    def kind(self) -> ResourceKind:
        """How its servers behave."""
        return kind_of(self.discipline, self.servers)

    @property
    def loses_jobs(self) -> bool:
        """Whether some jobs may leave unserved, which keeps the queue finite at any load."""
        return self.capacity is not None or (self.patience is not None and self.kind.has_queue)

    @property
    def saturation_rate(self) -> float:
        """The most jobs that it can serve per unit of time."""
        return self.servers / self.service.mean()

    @property
    def keeps_product_form(self) -> bool:
        """Whether Poisson input gives Poisson output that is independent of the queue left behind (BCMP, 1975)."""
        if self.loses_jobs or self.vacation:
            return False
        return is_exponential(self.service) or self.kind.is_insensitive
