"""The result of `discover`: a log's model, and how well that model predicts the log."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from qnet.common.errors import Notice
from qnet.common.files import FilePath
from qnet.common.plain_data import Frame, frame, strict
from qnet.common.wording import counted
from qnet.discovery.checking.against_log import Comparison, compare_solved, with_comparison
from qnet.discovery.checking.sentences import log_sentences
from qnet.discovery.logged_network import LoggedNetwork
from qnet.fitting.laws import Trace
from qnet.formats.description import model_document
from qnet.formats.writing import Comments, write_model
from qnet.results import Analysis, Tabular
from qnet.results.analysis import beside_log
from qnet.simulation.settings import Progress, Settings, silent
from qnet.solve.solver import Solver

if TYPE_CHECKING:
    from qnet.discovery.checking.backtest import Backtest

# The figures of the prediction that the JSON repeats.
_COMPARED = (
    "wait_explained",
    "wait_ratio",
    "overpredicted",
    "most_waiting",
    "transit_share",
    "measured_response_time",
    "log_error",
)
_SERVERS_BASES = {
    "given": "servers as given",
    "queueing": "servers estimated from the jobs that queued",
    "resources": "servers estimated from the resources",
    "peak": "servers GUESSED from the most visits at once",
    "roster": "servers estimated for each quarter-hour",
    "unknown": "no limit on its servers was seen",
}


@dataclass(eq=False, repr=False)
class Discovery(Tabular):
    """A log's model. Pass it wherever a model is taken. Times are in seconds."""

    _network: LoggedNetwork
    _progress: Progress = silent
    backtest: "Backtest | None" = None

    @property
    def cases(self) -> int:
        """The number of cases in the log."""
        return self._network.paths.cases

    @property
    def model(self) -> dict[str, Any]:
        """The model as its file has it, with its `source`. Arrivals whose order matters are listed as `samples`."""
        return model_document(with_comparison(self._network, self._comparison))

    @property
    def measured(self) -> dict[str, dict[str, Any]]:
        """What the log shows of each station, by the station's name."""
        return {name: found.to_dict() for name, found in self._network.measured.items()}

    @cached_property
    def _comparison(self) -> Comparison:
        """The model's comparison with its own log. The model is solved on first use."""
        solver = Solver(settings=Settings(progress=self._progress))
        return compare_solved(self._network, solver.solve(self._network).result)

    @property
    def prediction(self) -> Analysis:
        """The model's solution, with the measured figures beside it."""
        return self._comparison.result

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings of what was skipped or assumed, and of why predictions miss."""
        return self.prediction.warnings

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON. With no arrival rate, the figures that need one are None."""
        log, prediction = self._network, self.prediction
        visits = log.paths.visits

        def if_rate_is_known(value: Any) -> Any:
            return None if log.rate_basis == "placeholder" else value

        predicted = {
            name: {
                "wait": if_rate_is_known(row.wait),
                "utilization": if_rate_is_known(row.utilization),
                "visits": row.visits,
                "basis": row.basis,
                "causes": row.causes,
            }
            for name, row in prediction.stations.items()
        }
        data = {
            "cases": self.cases,
            "skipped": visits.skipped,
            "columns": visits.columns,
            "time_unit": "s",
            "format": visits.format,
            "clock": log.clock.description,
            "arrival_rate_basis": log.rate_basis,
            **{key: getattr(prediction, key) for key in _COMPARED},
            "response_time": if_rate_is_known(prediction.response_time),
            "response_time_range": if_rate_is_known(prediction.response_time_range),
            "findings": log.draft.findings,
        }
        if self.backtest:
            data["backtest"] = self.backtest
        data["summary"] = " ".join(log_sentences(prediction))
        data |= {"model": self.model, "measured": self.measured, "predicted": predicted, "warnings": self.warnings}
        return strict(data)

    def to_frame(self) -> Frame:
        """Return a table with a row for each station: what was measured, and what is predicted."""
        measured = frame(({"station": name} | found for name, found in self.measured.items()), "station")
        predicted = self.prediction.to_frame()[["wait", "utilization"]].add_prefix("predicted_")
        return measured.drop(columns="evidence").join(predicted)

    def save(self, path: FilePath) -> None:
        """Write the model, with its `source`: what it was built from, how well it matched, and its cautions."""
        write_model(with_comparison(self._network, self._comparison), path, self._comments())

    def _comments(self) -> Comments:
        """Return the notes that tell a reader of the YAML file where each figure came from."""
        log = self._network
        comments: dict[tuple[str, ...], str] = {(): heading(log.paths.visits.place)}
        for name, found in log.measured.items():
            comments["stations", name] = f"{counted(found.n, 'visit')}; {_SERVERS_BASES[found.servers_basis]}"
        for jobs in log.classes:
            comments["classes", jobs.name] = counted(log.draft.cases[jobs.name], "case")
            variation = ("classes", jobs.name, "variation")
            comments[variation] = "Each job takes a row here, whose figures scale the means below."
            for name, stop in (*zip(log.names, jobs.stops, strict=True), ("", jobs.source)):
                key = ("classes", jobs.name, "arrivals") if jobs.name else ("arrivals", name)
                if isinstance(stop.arrivals, Trace):
                    comments[key] = "uneven, so kept as recorded"
                elif stop.arrivals and log.rate_basis == "placeholder":
                    comments[key] = "a PLACEHOLDER: the log gives no rate"
        return comments

    def _headline(self) -> str:
        """Return the line that sums up the result when it is shown."""
        found = f"{counted(len(self._network.names), 'station')} discovered from {counted(self.cases, 'case')}."
        return " ".join([found, *beside_log(self.prediction)])


def heading(place: str) -> str:
    """Return the first comment of a model file that was discovered from this file."""
    return f"Built from {place}. What that showed, and any cautions, are under source at the end."
