"""Solve a model by the method asked for."""

from collections.abc import Iterable

from fitting.errors import InputError, quote, suggestion
from qnet.model.graph import Model, as_network
from qnet.model.network import Network
from qnet.queues.solution import Solution
from qnet.results import Analysis
from qnet.solvers.closed_network import solve_closed
from qnet.solvers.open_network import solve_open
from qnet.solvers.percentiles import Questions, add_percentiles
from qnet.trust import trace_warnings

METHODS = ("auto", "kingman")


def analyze(
    model: Model,
    *,
    method: str = "auto",
    load: float = 1.0,
    percentiles: Iterable[float] | float = (),
    within: float | str | None = None,
) -> Analysis:
    """Solve a model: a file, a dict of the same shape, or a NetworkX DiGraph. `load` scales the arrivals.

    `percentiles=[95]` adds `wait_p95` and `response_time_p95`; `within="2s"` adds the shares served in that time.

    >>> result = analyze({"arrivals": {"desk": "2/min"}, "stations": {"desk": {"servers": 2, "service": "40s"}}})
    >>> round(result.response_time, 6), result.stations["desk"].model, result.basis
    (72.0, 'M/M/2', 'exact')
    """
    check_method(method, METHODS)
    network = as_network(model).with_load(load)
    return solve(network, method, Questions.parse(percentiles, within, network.time_unit))[0]


def check_method(method: str, known: tuple[str, ...]) -> None:
    """Refuse an unknown method."""
    if method not in known:
        raise InputError(f"The method {quote(method)} is not known. {suggestion(method, known)}")


def solve(network: Network, method: str, questions: Questions) -> tuple[Analysis, list[Solution]]:
    """Solve a checked network by formulas."""
    result, solutions = solve_closed(network) if network.population else solve_open(network, method)
    if questions.asked:
        add_percentiles(network, result, solutions, questions)
    result.warnings += tuple(trace_warnings(network, result))
    return result, solutions
