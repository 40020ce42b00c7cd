"""Fit laws to traces, solve a network of queues, and find its bottleneck.

>>> import qnet
>>> model = {"arrivals": {"db": "8/s"}, "stations": {"db": {"service": "100ms"}}}
>>> round(qnet.analyze(model).response_time, 6)
0.5
"""

from fitting.errors import ConvergenceError, InputError, Notice, QnetError, TargetError, UnsupportedError
from fitting.fit import Fit, fit
from fitting.groups import GroupFits, fit_groups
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
from qnet.analysis import analyze, simulate
from qnet.discovery.discover import Discovery, discover
from qnet.export import export
from qnet.inputs import load, save
from qnet.planning.bottleneck import bottleneck
from qnet.planning.compare import Comparison, compare
from qnet.planning.schedule import Schedule, schedule
from qnet.planning.size import size
from qnet.planning.sweep import Sweep, sweep
from qnet.plots.bottleneck import plot_bottleneck
from qnet.plots.network import plot_network
from qnet.plots.planning import plot_schedule, plot_sweep
from qnet.plots.queues import plot_erlang, plot_queue
from qnet.results import Analysis, StationResult
from qnet.single.erlang import ErlangPoint, erlang
from qnet.single.queue import birth_death, queue
from qnet.single.result import QueueAnalysis

__all__ = [
    "Analysis",
    "Comparison",
    "ConvergenceError",
    "Deterministic",
    "Discovery",
    "Discrete",
    "Erlang",
    "ErlangPoint",
    "Exponential",
    "Fit",
    "Gamma",
    "GroupFits",
    "HyperErlang",
    "Hyperexponential",
    "InputError",
    "Law",
    "Lognormal",
    "Notice",
    "QnetError",
    "QueueAnalysis",
    "Schedule",
    "StationResult",
    "Sweep",
    "TargetError",
    "Uniform",
    "UnsupportedError",
    "Weibull",
    "analyze",
    "birth_death",
    "bottleneck",
    "compare",
    "discover",
    "erlang",
    "export",
    "fit",
    "fit_groups",
    "load",
    "plot_bottleneck",
    "plot_erlang",
    "plot_fit",
    "plot_network",
    "plot_queue",
    "plot_schedule",
    "plot_sweep",
    "queue",
    "save",
    "schedule",
    "simulate",
    "size",
    "sweep",
]
