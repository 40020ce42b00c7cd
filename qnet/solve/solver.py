"""How a network is to be solved: by formulas, by simulation, or by a replay of its traces."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import ConvergenceError, Notice, UnsupportedError
from qnet.fitting.laws import Trace
from qnet.model import Network
from qnet.model.paths import reachable
from qnet.networks.closed_classes import solve_closed_classes
from qnet.networks.closed_network import solve_closed
from qnet.networks.open_classes import solve_open_classes
from qnet.networks.open_network import solve_open
from qnet.networks.percentiles import add_percentiles
from qnet.queues.solution import Solution
from qnet.results import Analysis, Percentiles, Questions, StationResult
from qnet.simulation.settings import Settings
from qnet.solve.blend import blended, restate, taken_over, weaknesses
from qnet.solve.choice import check_method, choose
from qnet.solve.ranges import add_ranges
from qnet.solve.simulated import solve_by_simulation
from qnet.solve.traces import order_matters, trace_warnings, unsaid_warnings

# A simulation that nobody asked for must not hold up the answer: past these, the formulas stand with their warnings.
_MOST_STATIONS, _MOST_SECONDS = 300, 20.0
_FINEST_PRECISION = 0.03  # of its worst figure; most come out several times better

_FORMULAS: dict[str, Callable[[Network, str], tuple[Analysis, list[Solution]]]] = {
    "open formulas": solve_open,
    "closed formulas": lambda network, _: solve_closed(network),
    "open classes": lambda network, method: (solve_open_classes(network, method), []),
    "closed classes": lambda network, _: (solve_closed_classes(network), []),
}


class Solved(NamedTuple):
    """A result with all its warnings; each station's solution, if by formulas; and the way that was chosen."""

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
        """From what a caller typed. The `effort` is the rest of what `Settings.parse` takes."""
        questions = Questions.parse(percentiles, within, network.time_unit)
        return cls(check_method(method), Settings.parse(questions, **effort))

    def with_settings(self, **changes: Any) -> "Solver":
        """The same way of solving, with other questions or effort."""
        return replace(self, settings=replace(self.settings, **changes))

    @property
    def simulates(self) -> bool:
        """Whether its answers are always simulated."""
        return self.replay or self.method == "simulate"

    def __call__(self, network: Network) -> Analysis:
        """Solve, with no look at the traces and no ranges."""
        return self._solved(network).result

    def _solved(self, network: Network) -> Solved:
        kind = choose(network, "simulate" if self.replay else self.method)
        if kind == "simulation":
            return self._simulated(network)
        try:
            result, solutions = _FORMULAS[kind](network, self.method)
        except (UnsupportedError, ConvergenceError):
            # A formula is past its limits, which the simulator may not be.
            if self.method == "auto" and (simulated := self._attempt(network)):
                return Solved(simulated, [], replace(self, method="simulate"))
            raise
        if self.settings.questions.asked:
            add_percentiles(network, result, solutions, self.settings.questions)
        if self.method == "auto" and weaknesses(result):
            bases = ({row.basis, row.percentile_basis or row.basis} for row in result.stations.values())
            known = tuple(position for position, found in enumerate(bases) if found == {"exact"} and network.is_plain)
            if simulated := self.with_settings(known=known)._attempt(network):
                result = blended(network, result, simulated) if network.is_plain else taken_over(result, simulated)
        return Solved(result, solutions, self)

    def _attempt(self, network: Network) -> Analysis | None:
        """A simulation, if one settles soon. One that has not is no better than a weak formula."""
        precision = max(self.settings.precision, _FINEST_PRECISION)
        seconds = min(self.settings.time_limit, _MOST_SECONDS)
        settings = replace(self.settings, precision=precision, time_limit=seconds)
        with suppress(UnsupportedError):
            found = len(network.names) <= _MOST_STATIONS and solve_by_simulation(network, settings, replay=False)
            if found and found.simulation and found.simulation["settled"]:
                return found
            if found and any(notice.code == "interrupted" for notice in found.warnings):
                raise KeyboardInterrupt
        return None

    def _simulated(self, network: Network) -> Solved:
        result = solve_by_simulation(network, self.settings, self.replay)
        if self.replay and self.method == "auto" and network.is_plain:
            self._keep_formulas_apart_from_traces(network, result)
        return Solved(result, [], self if self.simulates else replace(self, method="simulate"))

    def _keep_formulas_apart_from_traces(self, network: Network, replayed: Analysis) -> None:
        """A trace may be too short to settle a station that its jobs never reach, and a formula serves there."""
        apart = ~reachable(network.jobs.routing, np.array([isinstance(s.arrivals, Trace) for s in network.queues]))
        if (apart & (network.jobs.outside_rates > 0)).any() and choose(network, "auto") != "simulation":
            formulas = replace(self, replay=False)(network).stations
            restate(replayed, {name: formulas[name] for name in compress(network.names, apart)})

    def solve(self, network: Network) -> Solved:
        """Solve, with ranges. The method `auto` replays recorded arrivals if their order changes the answer."""
        may_replay = not self.simulates and self.method == "auto" and order_matters(network)
        solved = self._formulas_or_replay(network) if may_replay else self._solved(network)
        result = solved.result
        result.warnings = (*trace_warnings(network, result, self.replay or may_replay), *result.warnings)
        result.warnings += (*add_ranges(network, result), *unsaid_warnings(network, result))
        return solved

    def settled(self, network: Network) -> "Solver":
        """The one way for every variation of this network: a replay if `auto` might choose one at any load."""
        if self.method == "auto" and order_matters(network):
            return replace(self, replay=True)
        return replace(self, method="simulate") if choose(network, self.method) == "simulation" else self

    def _formulas_or_replay(self, network: Network) -> Solved:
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
                result.warnings += (Notice("replay-agrees", message),)
                return Solved(result, solutions, replayer)
        return Solved(replayed, [], replayer)


def _agree(formula: StationResult, replayed: StationResult) -> bool:
    """Waits within 10%, or too short to count; and as many jobs served."""
    waits = abs(formula.wait - replayed.wait) <= max(0.1 * replayed.wait, 1e-3 * replayed.response_time)
    unserved = [(row.p_loss or 0) + (row.p_abandon or 0) for row in (formula, replayed)]
    return not formula.arrival_rate or (waits and abs(unserved[0] - unserved[1]) <= max(0.1 * unserved[1], 1e-4))
