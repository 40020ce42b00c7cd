"""Find the most load that today's servers carry within some targets."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from qnet.common.errors import TargetError, UnsupportedError, in_function
from qnet.model import Network
from qnet.planning.targets import Target
from qnet.planning.trials import formulas_first, trial_solver
from qnet.results import Analysis
from qnet.solve.evidence import unseen_limit
from qnet.solve.solver import Solver

# Targets that fail at the least load are taken to fail at any, and those that hold at the most to hold at any.
_LEAST_FACTOR = 1e-6
_MOST_FACTOR = 1e9
_MOST_POPULATION = 2**20

# Bisection ends when the factor is known to this share. A simulation is too noisy, and too slow, to go as far.
_FORMULA_TOLERANCE = 1e-7
_SIMULATION_TOLERANCE = 3e-3


def most_load(network: Network, targets: Sequence[Target], solver: Solver) -> tuple[Network, float]:
    """Return the network at the most load that meets the targets, and the amount of that load.

    The amount is a factor on the arrival rates, or the population of a closed network. It is found by bisection. `auto`
    searches with formulas first, and goes on by simulation if they are weak at the load that they find.

    Raise TargetError if no load meets the targets, or if every load does.
    """
    trial = trial_solver(solver, targets)
    is_closed = bool(network.population)
    start = float(network.population or 1)
    if formulas := formulas_first(solver):
        with suppress(TargetError, UnsupportedError):
            planned, start = most_load(network, targets, formulas)
            if not trial_solver(formulas, targets)(planned)._weaknesses:
                return planned, start

    # Throughput only grows with load, so its targets are checked once the load is found.
    limiting = [target for target in targets if target.figure != "throughput"]

    def meets(amount: float) -> bool:
        result = trial(_with_amount(network, amount))
        return result.stable and all(target.is_met(result) for target in limiting)

    # Go down until `low` meets the targets, and then up until `high` misses them.
    low = high = start
    least = 1 if is_closed else _LEAST_FACTOR
    while not meets(low):
        if low <= least:
            raise _no_load(targets, trial(_with_amount(network, low)), "even with almost no load")
        high = low
        low = max(low // 4, 1) if is_closed else low / 4
    most = _MOST_POPULATION if is_closed else _MOST_FACTOR
    is_unlimited = is_closed and not limiting  # a closed network is stable at any population
    while high == low or meets(high):
        if is_unlimited or high >= most:
            raise _no_most(network)
        low = high
        high *= 2

    tolerance = _FORMULA_TOLERANCE if solver.method in ("formula", "kingman") else _SIMULATION_TOLERANCE
    amount = _bisect(meets, low, high, is_closed, tolerance)
    planned = _with_amount(network, amount)
    result = trial(planned)
    if not all(target.is_met(result) for target in targets):
        raise _no_load(targets, result, "at the most load that the other targets allow")
    return planned, amount


def _bisect(meets: Callable[[float], bool], low: float, high: float, is_whole: bool, tolerance: float) -> float:
    """Return the highest amount found that `meets` the targets, given that `low` does and `high` does not.

    A whole number is found exactly, and any other to within a share `tolerance` of itself.
    """
    while high - low > (1 if is_whole else low * tolerance):
        middle = (low + high) // 2 if is_whole else (low + high) / 2
        if meets(middle):
            low = middle
        else:
            high = middle
    return low


def _with_amount(network: Network, amount: float) -> Network:
    """Return an open network with this factor on its arrivals, or a closed one scaled to this population."""
    if not network.population:
        return network.with_load(amount)
    return network.with_classes(jobs.with_load(amount / network.closed_jobs) for jobs in network.classes)


def _no_most(network: Network) -> TargetError:
    """Return the error for targets that hold at every load, which may be only for want of a measured limit."""
    if limit := unseen_limit(network):
        remedy = in_function(limit.remedy, "discover")
        return TargetError(f"The most load cannot be known, as the model's source did not show a limit. {remedy}")
    return TargetError("The targets hold at any load, so there is no most. Tighten them.")


def _no_load(targets: Sequence[Target], result: Analysis, when: str) -> TargetError:
    """Return the error that names the first target missed in this result, or the first of all if it misses none."""
    target = next((target for target in targets if not target.is_met(result)), targets[0])
    value = target.written(target.worst(result), result.time_unit)
    return TargetError(f"No load meets {target.text}: it is {value} {when}. Make service faster, or relax the target.")
