"""A network together with the totals that it was built from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

from qnet.common.errors import Notice
from qnet.discovery.logged_network import network_fields
from qnet.fitting.samples import Floats
from qnet.formats.schema import build_network
from qnet.model import Network

if TYPE_CHECKING:  # this loads pyarrow, which a model file does not need
    from qnet.fitting.reading.summaries.sheet import Sheet


class Calendar(NamedTuple):
    """How a report writes the times of its cycle."""

    origin: float  # the start of the cycle on the wall clock, in seconds since 1970
    form: str

    def labels(self, places: Iterable[int], every: float) -> dict[int, str]:
        """When each of these intervals starts."""
        first, form = datetime(1970, 1, 1) + timedelta(seconds=self.origin), self.form + ":%S" * bool(every % 60)
        return {place: f"{first + timedelta(seconds=place * every):{form}}" for place in places}


class Report(NamedTuple):
    """An interval report's rows, by their place in the model's cycle. What it does not state is nan."""

    every: float
    labels: dict[int, str]
    offered: Floats
    handle_times: Floats
    waits: Floats
    abandoned: Floats
    repeats: bool  # whether it is one day, with no date
    calendar: Calendar


@dataclass(frozen=True, kw_only=True)
class Totals:
    """A model's keys as totals give them, with what stands behind them. Times are in seconds."""

    kind: str
    document: dict[str, Any]
    columns: Mapping[str, str]
    measured: dict[str, dict[str, Any]]  # by station
    findings: dict[str, str]
    notices: list[Notice]
    details: dict[str, Any] = field(default_factory=dict)  # more keys for the JSON
    report: Report | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SummedNetwork(Network):
    """Solvers see only the network."""

    totals: Totals
    place: str
    format: str
    rows: int
    skipped: int

    @classmethod
    def of(cls, totals: Totals, sheet: "Sheet") -> "SummedNetwork":
        """With the warnings of the reading first."""
        network, table = build_network(totals.document), sheet.table
        network = replace(network, files=table.files, warnings=(*sheet.warnings, *totals.notices, *network.warnings))
        parts: dict[str, Any] = network_fields(network) | {"place": table.place, "format": table.format}
        return cls(**parts, totals=totals, rows=len(sheet), skipped=sheet.skipped)
