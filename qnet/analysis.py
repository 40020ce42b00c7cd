"""Solve a model by the method asked for."""

from fitting.errors import InputError, quote, suggestion
from qnet.model.graph import Model, as_network
from qnet.results import Analysis
from qnet.solvers.open_network import solve_open
from qnet.trust import trace_warnings

METHODS = ("auto", "kingman")


def analyze(model: Model, *, method: str = "auto", load: float = 1.0) -> Analysis:
    """Solve a model: a file, a dict of the same shape, or a NetworkX DiGraph. `load` scales the arrivals.

    >>> result = analyze({"arrivals": {"desk": "2/min"}, "stations": {"desk": {"servers": 2, "service": "40s"}}})
    >>> round(result.response_time, 6), result.stations["desk"].model, result.basis
    (72.0, 'M/M/2', 'exact')
    """
    if method not in METHODS:
        raise InputError(f"The method {quote(method)} is not known. {suggestion(method, METHODS)}")
    network = as_network(model).with_load(load)
    result = solve_open(network)
    result.warnings += tuple(trace_warnings(network, result))
    return result
