"""A log's model, and how well that model predicts the log."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qnet.common.errors import Notice
from qnet.common.files import FilePath
from qnet.common.plain_data import Frame, frame, strict
from qnet.common.wording import counted
from qnet.discovery.checking.against_log import answer_to_log
from qnet.discovery.checking.sentences import log_sentences
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.saved import GUESSED, HEADING
from qnet.fitting.laws import Trace
from qnet.formats.description import model_document
from qnet.formats.writing import write_model
from qnet.results import Analysis, Tabular
from qnet.results.analysis import beside_log
from qnet.simulation.settings import Progress, Settings, silent
from qnet.solve.solver import Solver

if TYPE_CHECKING:
    from qnet.discovery.checking.backtest import Backtest

_COMPARED: tuple[str, ...] = ("wait_explained", "wait_ratio", "overpredicted", "most_waiting", "transit_share")
_COMPARED += ("measured_response_time", "log_error")
_SERVERS = {
    "given": "servers as given",
    "queueing": "servers estimated from the jobs that queued",
    "resources": "servers estimated from the resources",
    "peak": f"{GUESSED} from the most visits at once",
    "roster": "servers estimated for each quarter-hour",
    "unknown": "no limit on its servers was seen",
}


@dataclass(eq=False, repr=False)
class Discovery(Tabular):
    """A log's model. Pass it wherever a model is taken. Times are in seconds."""

    _network: LoggedNetwork
    _progress: Progress = silent
    _prediction: Analysis | None = None
    backtest: "Backtest | None" = None

    @property
    def cases(self) -> int:
        """How many cases the log holds."""
        return self._network.paths.cases

    @property
    def model(self) -> dict[str, Any]:
        """The model as its file has it. Arrivals whose order matters are listed as `samples`."""
        return model_document(self._network)

    @property
    def measured(self) -> dict[str, dict[str, Any]]:
        """By station, what the log shows."""
        return {name: found.to_dict() for name, found in self._network.measured.items()}

    @property
    def prediction(self) -> Analysis:
        """The model solved, with the measured figures beside it."""
        if self._prediction is None:
            solver = Solver(settings=Settings(progress=self._progress))
            self._prediction = solver.solve(self._network).result
            answer_to_log(self._network, self._prediction, solver)
        return self._prediction

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What was skipped or assumed, and why predictions miss."""
        return self.prediction.warnings

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data for JSON."""
        visits, prediction = self._network.paths.visits, self.prediction
        known = self._network.rate_basis != "placeholder"
        predicted = {
            name: {"wait": row.wait if known else None, "utilization": row.utilization if known else None}
            | {"visits": row.visits, "basis": row.basis, "causes": row.causes}
            for name, row in prediction.stations.items()
        }
        return strict(
            {"cases": self.cases, "skipped": visits.skipped, "columns": visits.columns, "time_unit": "s"}
            | {"format": visits.format}
            | {"clock": self._network.clock.description, "arrival_rate_basis": self._network.rate_basis}
            | {key: getattr(prediction, key) for key in _COMPARED}
            | {key: getattr(prediction, key) if known else None for key in ("response_time", "response_time_range")}
            | {"findings": self._network.draft.findings}
            | ({"backtest": self.backtest} if self.backtest else {})
            | {"summary": " ".join(log_sentences(prediction))}
            | {"model": self.model, "measured": self.measured, "predicted": predicted, "warnings": self.warnings}
        )

    def to_frame(self) -> Frame:
        """A row for each station: what was measured, and what is predicted."""
        measured = frame(({"station": name} | found for name, found in self.measured.items()), "station")
        predicted = self.prediction.to_frame()[["wait", "utilization"]].add_prefix("predicted_")
        return measured.drop(columns="evidence").join(predicted)

    def save(self, path: FilePath) -> None:
        """Write the model, with comments that say where each figure came from."""
        log = self._network
        visits = log.paths.visits
        columns = ", ".join(f"{role} = {name}" for role, name in visits.columns.items())
        heading = [f"{HEADING} {visits.place}: {counted(self.cases, 'case')}.", f"Columns: {columns}."]
        heading.append(f"Clock: {log.clock.description}.")
        heading += [notice.message for notice in self.warnings if notice.code == "misses-log"]
        comments: dict[tuple[str, ...], str] = {(): "\n".join([*heading, *log.draft.findings.values()])}
        for name, found in log.measured.items():
            comments["stations", name] = f"{counted(found.n, 'visit')}; {_SERVERS[found.servers_basis]}"
        for jobs in log.classes:
            comments["classes", jobs.name] = counted(log.draft.cases[jobs.name], "case")
            comments["classes", jobs.name, "variation"] = (
                "Each job takes a row here, whose figures scale the means below."
            )
            for name, stop in (*zip(log.names, jobs.stops, strict=True), ("", jobs.source)):
                key = ("classes", jobs.name, "arrivals") if jobs.name else ("arrivals", name)
                if isinstance(stop.arrivals, Trace):
                    comments[key] = "uneven, so kept as recorded"
                elif stop.arrivals and log.rate_basis == "placeholder":
                    comments[key] = "a PLACEHOLDER: the log gives no rate"
        write_model(log, path, comments)

    def _headline(self) -> str:
        found = f"{counted(len(self._network.names), 'station')} discovered from {counted(self.cases, 'case')}."
        return " ".join([found, *beside_log(self.prediction)])
