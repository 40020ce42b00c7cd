"""A model's provenance: what it was built from, what was observed there, how well it matched, and its cautions.

Times are in seconds and rates are per second, whatever the model's own unit. The observations are history, so no change
to the model alters them. The sample size of each distribution is kept on the distribution itself (`laws.origin_of`), so
that it goes wherever the distribution goes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

from qnet.common.errors import Notice, listing

if TYPE_CHECKING:
    from qnet.model.network import Network

# What a caution is about, which decides when it lapses:
#   source    the data or the model as a whole. It never lapses.
#   match     the model exactly as it was built. It lapses with any change.
#   servers   the servers at some stations. It lapses at each one whose servers change.
#   patience  the missing patience at some stations. It lapses at each one that is given a patience.
#   averaging a mean that stands for a figure that varies by interval. It never lapses, but `schedule` leaves it out.
Subject = Literal["source", "match", "servers", "patience", "averaging"]
STATIONS = "{stations}"  # in a caution's message, this stands for the stations at which it still applies


@dataclass(frozen=True)
class Caution:
    """A reason to doubt a model's forecasts, which is repeated as a warning for as long as it applies."""

    code: str
    message: str
    about: Subject = "source"
    stations: tuple[str, ...] = ()

    @classmethod
    def of(cls, notice: Notice, about: Subject = "source", stations: tuple[str, ...] = ()) -> "Caution":
        """Return the caution that repeats this warning."""
        return cls(notice.code, notice.message, about, stations)


@dataclass(frozen=True, kw_only=True)
class ObservedStation:
    """What the source showed of one station or pool. A figure that it did not show is None."""

    visits: float | None = None
    utilization: float | None = None
    mean_concurrency: float | None = None  # visits in service at once
    peak_concurrency: int | None = None
    wait: float | None = None
    servers: float | None = None  # as the model was built; for a roster, the most on duty
    mean_servers: float | None = None  # only for a roster
    servers_basis: str | None = None  # how the number of servers was found


@dataclass(frozen=True, kw_only=True)
class Observed:
    """The load under which the source was recorded, and how the system behaved then."""

    arrival_rate: float | None = None  # of all jobs; for a load test, its highest throughput
    population: int | None = None  # the most users in a load test
    response_time: float | None = None
    class_rates: Mapping[str, float] = field(default_factory=dict)  # the arrival rate of each named class
    stations: Mapping[str, ObservedStation] = field(default_factory=dict)  # pools too


@dataclass(frozen=True, kw_only=True)
class Match:
    """How well the model, as it was built, reproduced its own source."""

    response_time_error: float | None = None  # predicted over measured, less 1; infinite if the model is overloaded
    wait_ratio: float | None = None  # predicted waiting over measured waiting
    wait_explained: float | None = None  # the share of the measured waiting that the model accounts for
    throughput_error: float | None = None  # the worst relative error at any level of a load test


@dataclass(frozen=True, kw_only=True)
class UnseenLimit:
    """The busiest processor that a source cannot rule out."""

    cores: int
    utilization: float  # at the observed arrival rate
    # The stations that may share it, or a processor of the model that may be this busy. Empty means every station.
    at: tuple[str, ...] = ()
    remedy: str  # sentences that say why it is unknown, and name the measurement that would settle it


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Everything that is known of where a model came from. A model file holds it under `source`."""

    built_from: str | None = None  # the file or files, as messages name them
    kind: str | None = None  # such as "an event log" or "counters"
    cases: int | None = None  # jobs in a log, or rows of totals
    columns: Mapping[str, str] = field(default_factory=dict)  # by role
    clock: str | None = None
    findings: Mapping[str, str] = field(default_factory=dict)
    observed: Observed = Observed()
    match: Match = Match()
    unseen_limit: UnseenLimit | None = None
    cautions: tuple[Caution, ...] = ()
    # Where a user can delete a caution, such as "source.cautions in m.yaml". It is empty while the model is still with
    # its log, and is never saved.
    kept_in: str = field(default="", compare=False)

    def has_built_servers(self, network: "Network", name: str) -> bool:
        """Return whether this station or pool still has the servers that the model was built with.

        A station in a pool has the pool's servers. If no number was recorded, it is taken to be unchanged.
        """
        observed = self.observed.stations.get(name)
        if observed is None or observed.servers is None:
            return True
        resource = network.resources[network.resources[name].pool or name]
        if resource.servers != observed.servers:
            return False
        # A file holds the mean to six digits.
        return math.isclose(resource.mean_servers, observed.mean_servers or observed.servers, rel_tol=1e-5)

    def narrowed(self, caution: Caution, network: "Network") -> Caution | None:
        """Return the caution with only the stations at which it still applies, or None if it has lapsed."""
        if caution.about in ("source", "averaging"):
            return caution
        if caution.about == "match":
            return None if network.altered else caution
        present = [name for name in caution.stations if name in network.resources]
        if caution.about == "servers":
            stations = [name for name in present if self.has_built_servers(network, name)]
        else:
            stations = [name for name in present if not _has_patience(network, name)]
        return replace(caution, stations=tuple(stations)) if stations else None

    def standing(self, network: "Network") -> tuple[Caution, ...]:
        """Return the cautions that still apply to this network."""
        narrowed = (self.narrowed(caution, network) for caution in self.cautions)
        return tuple(caution for caution in narrowed if caution is not None)

    def notice(self, caution: Caution) -> Notice:
        """Return a caution as a warning. That of a saved model also says how to remove it."""
        message = caution.message.replace(STATIONS, listing(caution.stations, 5))
        if self.kept_in and caution.about == "servers":
            message += f" Or set the servers in the model; if they are right, delete this from {self.kept_in}."
        elif self.kept_in:
            message += f" This was noted when the model was built; to remove it, delete it from {self.kept_in}."
        return Notice(caution.code, message)

    def warnings(self, network: "Network") -> tuple[Notice, ...]:
        """Return the warnings that go with every answer from this network, so not those about the match."""
        return tuple(self.notice(caution) for caution in self.standing(network) if caution.about != "match")


def _has_patience(network: "Network", name: str) -> bool:
    """Return whether any class of job can abandon the queue at this station."""
    if name not in network.names:
        return False
    position = network.names.index(name)
    return any(jobs.stops[position].patience for jobs in network.classes)
