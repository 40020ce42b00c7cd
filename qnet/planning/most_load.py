"""The most load that today's servers carry within some targets."""

from collections.abc import Sequence
from contextlib import suppress

from qnet.common.errors import TargetError, UnsupportedError
from qnet.model import Network
from qnet.planning.targets import Target
from qnet.planning.trials import formulas_first, trial_solver
from qnet.results import Analysis
from qnet.solve.blend import weaknesses
from qnet.solve.solver import Solver

_MOST_POPULATION = 2**20


def most_load(network: Network, targets: Sequence[Target], solver: Solver) -> tuple[Network, float]:
    """The network at that load, and the factor on its arrivals or else its population. Found by bisection."""
    trial, closed = trial_solver(solver, targets), bool(network.population)
    start, tolerance = float(network.population or 1), 1e-7 if solver.method in ("formula", "kingman") else 3e-3
    if formulas := formulas_first(solver):
        with suppress(TargetError, UnsupportedError):
            planned, start = most_load(network, targets, formulas)
            if not weaknesses(trial_solver(formulas, targets)(planned)):
                return planned, start

    def at(amount: float) -> Network:
        if not closed:
            return network.with_load(amount)
        return network.with_classes(jobs.with_load(amount / network.closed_jobs) for jobs in network.classes)

    def meets(amount: float) -> bool:
        result = trial(at(amount))
        # Throughput only grows with load, so it is checked once the load is found.
        return result.stable and all(target.is_met(result) for target in targets if target.figure != "throughput")

    low = high = start
    while not meets(low):
        if low <= (1 if closed else 1e-6):
            raise _no_load(targets, trial(at(low)), "even with almost no load")
        low, high = (max(low // 4, 1) if closed else low / 4), low
    unlimited = closed and all(target.figure == "throughput" for target in targets)
    while high == low or meets(high):
        if unlimited or high >= (_MOST_POPULATION if closed else 1e9):
            raise TargetError("The targets hold at any load, so there is no most. Tighten them.")
        low, high = high, high * 2
    while high - low > (1 if closed else low * tolerance):
        middle = (low + high) // 2 if closed else (low + high) / 2
        low, high = (middle, high) if meets(middle) else (low, middle)
    if not all(target.is_met(trial(at(low))) for target in targets):
        raise _no_load(targets, trial(at(low)), "at the most load that the other targets allow")
    return at(low), low


def _no_load(targets: Sequence[Target], result: Analysis, when: str) -> TargetError:
    target = next((target for target in targets if not target.is_met(result)), targets[0])
    value = target.written(target.worst(result), result.time_unit)
    return TargetError(f"No load meets {target.text}: it is {value} {when}. Make service faster, or relax the target.")
