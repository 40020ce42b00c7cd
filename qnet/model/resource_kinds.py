"""How each kind of resource behaves. Other code asks a station's `kind`, and never tests its discipline.

A kind answers three questions: how much work the resource can do, how much work a visit puts on it, and what its
servers wait for. The simulator's engine and the formulas for one queue have a routine for each kind.
"""

import math

from qnet.fitting.samples import Floats
from qnet.model.profile import Profile


class ResourceKind:
    """The behaviour that the kinds share. Each subclass says where it differs."""

    # Whether jobs wait their turn without any service. Only then do priorities, patience and wait percentiles apply.
    has_queue = False
    # Whether all the jobs present are served at once, and slow each other down.
    shares_servers = False
    # Whether its mean response time depends on the service distribution only through its mean (Kelly, 1979).
    is_insensitive = True
    # Whether a job keeps one of a limited number of servers while it waits for a call, or is blocked.
    keeps_server = False

    @property
    def is_limited(self) -> bool:
        """Whether more load makes its jobs take longer."""
        return self.has_queue or self.shares_servers

    def capacity(self, servers: float, roster: Profile | None) -> float:
        """Return the mean number of servers that take new jobs, if there is always work for them."""
        if roster is None:
            return servers
        return float(roster.at_work.mean())

    def server_time(self, service: float, calls: float, wrap_up: float) -> float:
        """Return how long a visit occupies a server, from the mean time of each of its three parts."""
        return service + calls + wrap_up

    def waits_by_service(self, wait: float, services: Floats, mean_service: float) -> Floats:
        """Return the mean wait of jobs with each of these mean service times, given the mean wait of all jobs."""
        return wait + 0 * services

    def most_holders(self, servers: float, places: float) -> float:
        """Return how many jobs must be stuck here before no other job can be served."""
        return places


class Queueing(ResourceKind):
    """Servers that each take one job at a time from a queue."""

    has_queue = True
    is_insensitive = False
    keeps_server = True

    def most_holders(self, servers: float, places: float) -> float:
        return min(servers, places)


class Sharing(ResourceKind):
    """Processor sharing: the jobs at work share the servers equally. A job that waits for a call uses none."""

    shares_servers = True

    def server_time(self, service: float, calls: float, wrap_up: float) -> float:
        return service

    def waits_by_service(self, wait: float, services: Floats, mean_service: float) -> Floats:
        # Sharing stretches every job by the same factor (Kleinrock, 1967).
        return wait * services / mean_service


class Delay(ResourceKind):
    """A server for every job, so that none ever waits."""


_BY_DISCIPLINE = {"fcfs": Queueing(), "lcfs": Queueing(), "ps": Sharing()}
_DELAY = Delay()
DISCIPLINES = tuple(_BY_DISCIPLINE)


def kind_of(discipline: str, servers: float) -> ResourceKind:
    """Return the kind of a resource with this discipline and this many servers."""
    if servers == math.inf:
        return _DELAY
    return _BY_DISCIPLINE[discipline]
