"""How each trial of a search is solved: with no more effort than it takes to tell whether it meets the targets."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from qnet.model import Network
from qnet.planning.targets import Target
from qnet.results import Analysis, Questions
from qnet.solve.solver import Solver

# A trial is first simulated to this precision, and again in full only if it comes within this share of a limit.
_ROUGH_PRECISION = 0.1
_CLOSE = 0.25
_GLANCE_ERROR = 0.05  # how far a glance may be off, beyond its own interval
_MAY_BE_OVERLOADED = 0.9  # a utilisation in a glance, above which the plan is searched for overload


def formulas_first(solver: Solver) -> Solver | None:
    """Return the solver with which `auto` searches before it simulates, or None for any other method."""
    return replace(solver, method="formula") if solver.method == "auto" and not solver.replay else None


def trial_solver(solver: Solver, targets: Sequence[Target]) -> Callable[[Network], Analysis]:
    """Return a function that solves one trial of a search. It answers only what the targets ask."""
    about_tails = (target for target in targets if target.percentile or "within" in target.figure)
    needs = {target.figure.removesuffix("_within") if target.stations else "whole" for target in about_tails}
    questions = solver.settings.questions._replace(only=frozenset(needs)) if needs else Questions()
    rough = solver.with_settings(questions=questions, precision=_ROUGH_PRECISION)
    count = 0

    def trial(network: Network) -> Analysis:
        nonlocal count
        count += 1
        solver.settings.progress(1 - 0.95**count, f"trial {count}")
        if network.holds_servers:
            result = _held_trial(network, solver.with_settings(questions=questions), targets)
        else:
            result = rough(network)
            if result.simulation and result.stable and _is_close(targets, result):
                result = solver(network)
        if result.interrupted:
            raise KeyboardInterrupt
        return result

    return trial


def _is_close(targets: Sequence[Target], result: Analysis) -> bool:
    """Return whether a rough result is too near some target's limit to settle it."""
    return any(target.is_close(result, _CLOSE) for target in targets)


def _held_trial(network: Network, solver: Solver, targets: Sequence[Target]) -> Analysis:
    """Solve a trial in which jobs hold servers while they wait elsewhere.

    A glance settles most trials. Only a plan that may pass is run in full, and it is searched for overload only if it
    is busy.
    """
    aimed_at = {name for target in targets for name in target.stations}
    solver = solver.with_settings(known=tuple(j for j, name in enumerate(network.names) if name not in aimed_at))
    result = solver.with_settings(glance=True, finds_limit=False)(network)
    fails = any(not target.is_met(result) and not target.is_close(result, _GLANCE_ERROR) for target in targets)
    is_busy = result.resources[result.bottleneck].utilization > _MAY_BE_OVERLOADED
    if fails or not result.stable or not (is_busy or _is_close(targets, result)):
        return result
    return solver.with_settings(finds_limit=is_busy)(network)
