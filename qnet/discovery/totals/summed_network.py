"""A network together with the totals that it was built from."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

from qnet.discovery.logged_network import network_fields
from qnet.discovery.provenance import class_rates, known, observed_station, total_rate
from qnet.discovery.totals.curves import Curve
from qnet.fitting.samples import Floats
from qnet.formats.schema import build_network
from qnet.model import Network
from qnet.model.provenance import Caution, Match, Observed, Provenance, UnseenLimit

if TYPE_CHECKING:  # this loads pyarrow, which a model file does not need
    from qnet.fitting.reading.sheet import Sheet


class Calendar(NamedTuple):
    """How an interval report writes the times of its cycle."""

    origin: float  # the start of the cycle on the wall clock, in seconds since 1970
    form: str  # a strftime pattern

    def labels(self, places: Iterable[int], every: float) -> dict[int, str]:
        """Return the start of each of these intervals as text, by its place in the cycle."""
        first = datetime(1970, 1, 1) + timedelta(seconds=self.origin)
        form = f"{self.form}:%S" if every % 60 else self.form
        return {place: f"{first + timedelta(seconds=place * every):{form}}" for place in places}


class Report(NamedTuple):
    """An interval report's rows, by their place in the model's cycle. What it does not state is nan."""

    every: float
    labels: dict[int, str]
    offered: Floats
    handle_times: Floats
    waits: Floats
    abandoned: Floats
    repeats: bool  # whether it is a day or a week with no dates
    calendar: Calendar


@dataclass(frozen=True, kw_only=True)
class Totals:
    """A model's keys as a table of totals gives them, with what stands behind them. Times are in seconds."""

    kind: str
    document: dict[str, Any]
    columns: Mapping[str, str]
    measured: dict[str, dict[str, Any]]  # by station
    findings: dict[str, str]
    cautions: list[Caution]
    details: dict[str, Any] = field(default_factory=dict)  # more keys for the JSON
    # Of an interval report.
    report: Report | None = None
    reported_wait: float | None = None  # its mean wait, if it gives both that and the agents, to test the model by
    # Of a load test.
    peak_throughput: float | None = None
    throughput_error: float | None = None  # the model's worst, at any level
    unseen_limit: UnseenLimit | None = None
    curve: Curve | None = None  # the model, in a form that is quick to draw


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedNetwork(Network):
    """A network that remembers the totals that it was built from. Solvers see only the network."""

    totals: Totals
    place: str
    format: str
    row_count: int
    skipped: int
    as_built: Network  # before any change

    @classmethod
    def of(cls, totals: Totals, sheet: "Sheet") -> "SummedNetwork":
        """Build the network of the totals that were read from this sheet."""
        built, table = build_network(totals.document), sheet.table
        provenance = Provenance(
            built_from=table.place,
            kind=totals.kind,
            cases=len(sheet),
            columns=totals.columns,
            findings=totals.findings,
            observed=_observed(totals, built),
            match=Match(throughput_error=totals.throughput_error),
            unseen_limit=totals.unseen_limit,
            cautions=(*map(Caution.of, sheet.warnings), *totals.cautions),
        )
        warnings = (*provenance.warnings(built), *built.warnings)
        network = replace(built, files=table.files, provenance=provenance, warnings=warnings)
        return cls(
            **network_fields(network),
            totals=totals,
            place=table.place,
            format=table.format,
            row_count=len(sheet),
            skipped=sheet.skipped,
            as_built=built,
        )


def _observed(totals: Totals, network: Network) -> Observed:
    """Return the load that the totals show, and how busy each station was. Totals do not show peaks in concurrency."""
    stations = {}
    for name, found in totals.measured.items():
        # A station with unlimited servers has no share of them busy, however near it is to its limit.
        utilization = known(found["utilization"]) if network.resources[name].servers < math.inf else None
        stations[name] = observed_station(
            network,
            name,
            visits=found.get("n"),
            utilization=utilization,
            mean_concurrency=known(utilization * network.resources[name].mean_servers) if utilization else None,
            wait=known(found.get("wait")),
        )
    return Observed(
        arrival_rate=totals.peak_throughput if network.population else total_rate(network),
        population=network.population,
        class_rates=class_rates(network),
        stations=stations,
    )
