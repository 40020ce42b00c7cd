"""The result of `discover` for an interval report, counters or a load test."""

from dataclasses import dataclass
from typing import Any

from qnet.common.plain_data import Frame, frame, strict
from qnet.common.wording import counted
from qnet.discovery.result import Discovery, heading
from qnet.discovery.totals.summed_network import SummedNetwork
from qnet.formats.writing import Comments


@dataclass(eq=False, repr=False)
class TotalsDiscovery(Discovery):
    """The model of a table of totals. Pass it wherever a model is taken. Times are in seconds."""

    _network: SummedNetwork  # type: ignore[assignment]

    @property
    def cases(self) -> int:
        """The number of rows that were read."""
        return self._network.row_count

    @property
    def measured(self) -> dict[str, dict[str, Any]]:
        """What the totals show of each station, by the station's name."""
        return self._network.totals.measured

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        network, totals = self._network, self._network.totals
        predicted = {}
        for name in totals.measured:
            row = self.prediction.stations[name]
            predicted[name] = {key: getattr(row, key) for key in ("wait", "utilization", "p_abandon", "basis")}
        return strict(
            {
                "kind": totals.kind,
                "cases": self.cases,
                "skipped": network.skipped,
                "columns": totals.columns,
                "time_unit": "s",
                "format": network.format,
                "findings": totals.findings,
                **totals.details,
                "summary": " ".join(totals.findings.values()),
                "model": self.model,
                "measured": self.measured,
                "predicted": predicted,
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> Frame:
        """Return a table with a row for each station."""
        return frame(({"station": name} | found for name, found in self.measured.items()), "station")

    def _comments(self) -> Comments:
        """Return the heading of the YAML file."""
        return {(): heading(self._network.place)}

    def _headline(self) -> str:
        """Return the line that sums up the result when it is shown."""
        return f"{counted(len(self.measured), 'station')} discovered from {self._network.totals.kind}."
