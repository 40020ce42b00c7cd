"""Fit laws to traces, solve a network of queues, and find its bottleneck.

>>> import qnet
>>> model = {"arrivals": {"db": "8/s"}, "stations": {"db": {"service": "100ms"}}}
>>> round(qnet.analyze(model).response_time, 6)
0.5
"""

from fitting.errors import ConvergenceError, InputError, Notice, QnetError, UnsupportedError
from fitting.fit import Fit, fit
from fitting.laws import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    HyperErlang,
    Hyperexponential,
    Law,
    Lognormal,
    Uniform,
    Weibull,
)
from fitting.plots import plot_fit
from qnet.analysis import analyze
from qnet.model.graph import load
from qnet.planning.bottleneck import bottleneck
from qnet.results import Analysis, StationResult

__all__ = [
    "Analysis",
    "ConvergenceError",
    "Deterministic",
    "Discrete",
    "Erlang",
    "Exponential",
    "Fit",
    "Gamma",
    "HyperErlang",
    "Hyperexponential",
    "InputError",
    "Law",
    "Lognormal",
    "Notice",
    "QnetError",
    "StationResult",
    "Uniform",
    "UnsupportedError",
    "Weibull",
    "analyze",
    "bottleneck",
    "fit",
    "load",
    "plot_fit",
]
