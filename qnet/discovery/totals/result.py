"""What `discover` gives for totals."""

from dataclasses import dataclass
from typing import Any

from qnet.common.errors import Notice
from qnet.common.files import FilePath
from qnet.common.plain_data import Frame, frame, strict
from qnet.common.wording import counted, duration
from qnet.discovery.result import Discovery
from qnet.discovery.saved import DISTRUST, GUESSED, HEADING
from qnet.discovery.totals.summed_network import SummedNetwork
from qnet.formats.writing import write_model

_SLIGHT_WAIT = 0.02  # of the handle time
# A saved model repeats these whenever it is read.
_GRAVE = ("demands-unknown", "generator-saturated", "not-saturated", "one-level", "throughput-falls", "failed-requests")


@dataclass(eq=False, repr=False)
class TotalsDiscovery(Discovery):
    """Its `cases` are the rows that were read."""

    _network: SummedNetwork  # type: ignore[assignment]

    @property
    def cases(self) -> int:
        """How many rows the file holds."""
        return self._network.rows

    @property
    def measured(self) -> dict[str, dict[str, Any]]:
        """By station, what the totals show."""
        return self._network.totals.measured

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What was skipped or assumed, and whether the model misses a report's own waits."""
        network = self._network
        if not network.totals.report or any(notice.code == "servers-estimated" for notice in network.warnings):
            return self.prediction.warnings
        ((name, found),) = self.measured.items()
        waits = found["wait"], self.prediction.stations[name].wait
        if not abs(waits[0] - waits[1]) > min(waits) + _SLIGHT_WAIT * found["service_mean"]:
            return self.prediction.warnings
        message = (
            f"{DISTRUST} from this model: its jobs wait {duration(waits[1], 's')}, and the report's "
            f"{duration(waits[0], 's')}. The agents may include some who were away, or who serve other queues."
        )
        return (Notice("misses-log", message), *self.prediction.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data for JSON."""
        network, totals = self._network, self._network.totals
        rows = self.prediction.stations
        predicted = {
            name: {key: getattr(rows[name], key) for key in ("wait", "utilization", "p_abandon", "basis")}
            for name in totals.measured
        }
        return strict(
            {"kind": totals.kind, "cases": self.cases, "skipped": network.skipped, "columns": totals.columns}
            | {"time_unit": "s", "format": network.format, "findings": totals.findings, **totals.details}
            | {"summary": " ".join(totals.findings.values()), "model": self.model, "measured": self.measured}
            | {"predicted": predicted, "warnings": self.warnings}
        )

    def to_frame(self) -> Frame:
        """A row for each station."""
        return frame(({"station": name} | found for name, found in self.measured.items()), "station")

    def save(self, path: FilePath) -> None:
        """Write the model, with what was found and what is in doubt as comments."""
        network, totals = self._network, self._network.totals
        grave = [notice.message for notice in totals.notices if notice.code in _GRAVE]
        distrust = [notice.message for notice in self.warnings if notice.code == "misses-log"]
        distrust = distrust or [f"{DISTRUST} beyond what was measured."] * bool(grave)
        others = [notice.message for notice in totals.notices if notice.code not in (*_GRAVE, "misses-log")]
        doubts = (text.replace("`", "") for text in (" ".join([*distrust, *grave]), *others) if text)
        comments: dict[tuple[str, ...], str] = {
            (): "\n".join([f"{HEADING} {network.place}, {totals.kind}.", *totals.findings.values(), *doubts])
        }
        guessed = totals.measured if any(notice.code == "servers-estimated" for notice in totals.notices) else ()
        write_model(network, path, {**comments, **{("stations", name): GUESSED for name in guessed}})

    def _headline(self) -> str:
        return f"{counted(len(self.measured), 'station')} discovered from {self._network.totals.kind}."
