"""Define `QueueAnalysis`, the result for one queue: an `Analysis` of one station, with its distributions."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qnet.common.errors import UnsupportedError
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats
from qnet.queues.percentiles import delays_of, tail_basis
from qnet.queues.solution import Solution, served_response
from qnet.queues.tails import Tail
from qnet.results import Analysis, Questions, StationResult, Stations

NAME = "queue"
_MOST_LISTED = 10_000


@dataclass(frozen=True, kw_only=True, repr=False)
class QueueAnalysis(Analysis):
    """An Analysis whose one `station` is called "queue". The station's figures can be read from it directly."""

    state_probabilities: Floats | None = field(default=None, repr=False)
    _solution: Solution = field(repr=False)
    _service: Law = field(repr=False)

    @property
    def station(self) -> StationResult:
        """The station's figures."""
        return self.stations[NAME]

    @property
    def distribution_basis(self) -> str:
        """The basis of `wait_sf` and `response_time_sf`. An exact mean does not make them exact."""
        return tail_basis(self.station, delays_of(self._solution), self._service)

    def wait_sf(self, time: ArrayLike) -> Any:
        """Return P(wait > time), over the jobs let in."""
        return self._tail("wait", time)

    def response_time_sf(self, time: ArrayLike) -> Any:
        """Return P(response time > time), over the jobs let in."""
        return self._tail("response time", time)

    def _tail(self, figure: str, time: ArrayLike) -> Any:
        """Return the tail of the "wait" or the "response time". Raises UnsupportedError if it is not known."""
        delays = delays_of(self._solution)
        tail: Tail | None = None
        if delays:
            tail = delays.wait if figure == "wait" else served_response(delays, self.station, self._service)
        if not (delays and tail):
            raise UnsupportedError(f"The {figure} of this {self.station.model} queue has no known distribution.")
        times = np.asarray(time, dtype=float)
        flat = np.maximum(times.ravel(), 0)
        values = tail(flat) + (delays.abandoned(flat) if delays.abandoned else 0)
        return np.where(times < 0, 1.0, values.reshape(times.shape))[()]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `--format json` prints it, with the first 10,000 state probabilities."""
        states = self.state_probabilities
        return super().to_dict() | {"state_probabilities": None if states is None else states[:_MOST_LISTED].tolist()}

    def __getattr__(self, name: str) -> Any:
        if "stations" not in vars(self):  # while it is being copied or unpickled
            raise AttributeError(name)
        return getattr(self.station, name)


def with_distributions(
    result: Analysis, row: StationResult, solution: Solution | None, service: Law, questions: Questions
) -> QueueAnalysis:
    """Return the result with this row, and with p_n, p_0 and the percentiles of the number of jobs, where known."""
    states = None
    if solution and solution.states and row.basis == "simulated":  # its formula was not to be trusted
        row = replace(row, p_0=math.nan, in_system_percentiles=questions.constant(math.nan, math.nan)[0])
    solution = solution if solution and row.basis != "simulated" else Solution(row)
    with suppress(UnsupportedError):  # too many states to list
        states = solution.states() if solution.states and result.stable else None
    if states is not None:
        states = states[: max(np.flatnonzero(states > 1e-16)[-1], min(row.servers, len(states) - 1, 20)) + 1]
        levels = {p: int(np.searchsorted(np.cumsum(states), p / 100 - 1e-12)) for p in questions.percentiles}
        row = replace(row, p_0=float(states[0]), in_system_percentiles=dict(levels) or None)
    only_in_row = {name: value for name, value in row._shared_figures().items() if getattr(result, name) is None}
    fields = result._fields(stations=Stations({NAME: row}), **only_in_row)
    return QueueAnalysis(**fields, state_probabilities=states, _solution=solution, _service=service)
