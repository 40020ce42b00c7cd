"""How a network is solved: by formulas, by simulation, or by a replay of its traces. Every question comes through here.

network -> choose a solver -> its Answer -> combined with a simulation's, if it is weak -> summarised -> ranges
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import ConvergenceError, Notice, UnsupportedError
from qnet.fitting.samples import Mask
from qnet.model import Network
from qnet.model.paths import reachable
from qnet.networks.closed_network import solve_closed
from qnet.networks.load_dependent import solve_load_dependent
from qnet.networks.open_network import solve_open
from qnet.queues.solution import Solution
from qnet.results import Analysis, Answer, Ending, Percentiles, Questions, StationResult
from qnet.simulation.settings import USUAL_EVENTS, Settings
from qnet.solve.choice import check_method, choose
from qnet.solve.combining import combined, in_step
from qnet.solve.ranges import with_ranges
from qnet.solve.simulated import solve_by_simulation
from qnet.solve.summary import summarise
from qnet.solve.traces import order_matters, trace_warnings, unsaid_warnings

_FORMULAS = {
    "open formulas": solve_open,
    "closed formulas": solve_closed,
    "load-dependent formulas": solve_load_dependent,
}
# A simulation that nobody asked for must not hold up the answer: past these, the formulas stand with their warnings.
_MOST_STATIONS = 300
_MOST_EVENTS = USUAL_EVENTS / 3
_FINEST_PRECISION = 0.03  # of its worst figure; most come out several times better


class Solved(NamedTuple):
    """A result, each station's solution if it is by formulas, and the way to solve variations of the same network."""

    result: Analysis
    solutions: list[Solution]
    solver: "Solver"


@dataclass(frozen=True)
class Solver:
    """One fixed way of solving, so that variations of a network can be compared like with like."""

    method: str = "auto"
    settings: Settings = Settings()
    replay: bool = False

    @classmethod
    def parse(
        cls, network: Network, method: str = "auto", percentiles: Percentiles = (), within: Any = None, **effort: Any
    ) -> "Solver":
        """Return the solver that a caller asked for. The `effort` is the rest of what `Settings.parse` takes."""
        questions = Questions.parse(percentiles, within, network.time_unit)
        return cls(check_method(method), Settings.parse(questions, **effort))

    def with_settings(self, **changes: Any) -> "Solver":
        """Return the same way of solving, with other questions or effort."""
        return replace(self, settings=replace(self.settings, **changes))

    @property
    def simulates(self) -> bool:
        """Whether its answers are always simulated."""
        return self.replay or self.method == "simulate"

    def __call__(self, network: Network) -> Analysis:
        """Solve a network, with no look at its traces and no ranges."""
        return self._solved(network).result

    def solve(self, network: Network, follows_backlog: bool = False) -> Solved:
        """Solve a network, with ranges and all warnings. `auto` replays recorded arrivals if their order matters.

        `follows_backlog` says that the caller will also show the model through time, where a backlog does count.
        """
        may_replay = not self.simulates and self.method == "auto" and order_matters(network)
        solved = self._formulas_or_replay(network) if may_replay else self._solved(network)
        keeps_order = self.replay or may_replay
        result, doubts = with_ranges(network, solved.result, order_ignored=not keeps_order and order_matters(network))
        warnings = (
            *trace_warnings(network, result, keeps_order),
            *result.warnings,
            *doubts,
            *unsaid_warnings(network, result, follows_backlog),
        )
        return solved._replace(result=replace(result, warnings=warnings))

    def settled(self, network: Network) -> "Solver":
        """Return the one way for every variation of this network: a replay, if `auto` might choose one at any load."""
        if self.method == "auto" and order_matters(network):
            return replace(self, replay=True)
        if choose(network, self.method) == "simulation":
            return replace(self, method="simulate")
        return self

    def _solved(self, network: Network) -> Solved:
        answer, solutions, solver = self._answer(network)
        return Solved(summarise(network, answer, self.settings.questions), solutions, solver)

    def _answer(self, network: Network) -> tuple[Answer, list[Solution], "Solver"]:
        """Return the answer of the solver that suits this network, with the other two parts of `Solved`."""
        kind = choose(network, "simulate" if self.replay else self.method)
        simulator = self if self.simulates else replace(self, method="simulate")
        if kind == "simulation":
            answer = solve_by_simulation(network, self.settings, self.replay)
            if self.replay and self.method == "auto":
                answer = self._with_formulas_apart_from_traces(network, answer)
            return answer, [], simulator
        try:
            answer, solutions = _FORMULAS[kind](network, self.method, self.settings.questions)
        except (UnsupportedError, ConvergenceError):
            # A formula is past its limits, which the simulator may not be.
            if self.method == "auto" and (simulated := self._attempt(network)):
                return simulated, [], simulator
            raise
        if self.method == "auto" and answer.weaknesses:
            known = tuple(
                position for position, row in enumerate(answer.figures[: len(network.names)]) if _is_exact(row)
            )
            if simulated := self.with_settings(known=known)._attempt(network):
                answer = combined(network, answer, simulated)
        return answer, solutions, self

    def _attempt(self, network: Network) -> Answer | None:
        """Return a simulation's answer if one settles soon. One that has not is no better than a weak formula."""
        if len(network.names) > _MOST_STATIONS:
            return None
        precision = max(self.settings.precision, _FINEST_PRECISION)
        settings = replace(self.settings, precision=precision, events=min(self.settings.events, _MOST_EVENTS))
        try:
            answer = solve_by_simulation(network, settings, replay=False)
        except UnsupportedError:
            return None
        assert answer.run is not None
        if answer.run.simulation["settled"] and not answer.run.missed_work:
            return answer
        if answer.run.ending is Ending.INTERRUPTED:
            raise KeyboardInterrupt
        return None

    def _with_formulas_apart_from_traces(self, network: Network, replayed: Answer) -> Answer:
        """Return a replay with formulas at the stations that its recorded jobs never affect.

        A trace may be far too short to settle such a station.
        """
        is_apart = ~_affected_by_traces(network)
        if not (is_apart & (network.course.outside_rates > 0)).any() or choose(network, "auto") == "simulation":
            return replayed
        steady = replace(self, replay=False)._answer(network)[0]
        is_host_apart = network.demand.by_resource(~is_apart) + network.demand.by_processor(~is_apart) == 0
        figures = list(replayed.figures)
        for position in np.flatnonzero(is_host_apart[network.rows.host_positions]):
            figures[position] = steady.figures[position]
        return replace(replayed, figures=in_step(network, figures, replayed.figures))

    def _formulas_or_replay(self, network: Network) -> Solved:
        """Return the formulas' answer if a replay of the recorded arrivals agrees with it, and else the replay."""
        replayer = replace(self, replay=True)
        if choose(network, "auto") == "simulation":
            return replayer._solved(network)
        # Kingman's formula is quick, and enough to tell whether the order matters.
        rough = Solver("kingman")(network)
        if not rough.stable:
            return self._solved(network)._replace(solver=replayer)
        replayed = replayer(network)
        if all(map(_agree, rough.stations.values(), replayed.stations.values())):
            result, solutions, _ = self._solved(network)
            if all(map(_agree, result.stations.values(), replayed.stations.values())):
                message = "A replay of the recorded arrivals gives nearly the same answer at this load."
                return Solved(result._with_warnings(Notice("replay-agrees", message)), solutions, replayer)
        return Solved(replayed, [], replayer)


def _is_exact(row: StationResult) -> bool:
    """Return whether a row's means are exact, and its percentiles too if it was asked for any."""
    was_asked = row.response_time_percentiles or row.wait_percentiles or row.response_time_within is not None
    return row.basis == "exact" and (row.percentile_basis == "exact" or not was_asked)


def _affected_by_traces(network: Network) -> Mask:
    """Return the stops that recorded arrivals reach, those that share their servers or cores, and all that follow."""
    course = network.course
    hosts, processors = network.hosts_of(course), network.processors_of(course)
    affected = np.isin(np.arange(len(hosts)), list(course.recorded_arrivals))
    while True:
        affected = reachable(course.onward, affected)
        sharing = affected | np.isin(hosts, hosts[affected & (hosts >= 0)])
        sharing |= np.isin(processors, processors[affected & (processors >= 0)])
        if (sharing == affected).all():
            return affected
        affected = sharing


def _agree(formula: StationResult, replayed: StationResult) -> bool:
    """Return whether two rows have waits within 10%, or too short to count, and serve about as many jobs."""
    waits_agree = abs(formula.wait - replayed.wait) <= max(0.1 * replayed.wait, 1e-3 * replayed.response_time)
    losses_agree = abs(formula._unserved - replayed._unserved) <= max(0.1 * replayed._unserved, 1e-4)
    return not formula.arrival_rate or (waits_agree and losses_agree)
