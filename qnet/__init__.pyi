from .calculator.erlang import ErlangPoint as ErlangPoint, erlang as erlang
from .calculator.queue import birth_death as birth_death, queue as queue
from .calculator.result import QueueAnalysis as QueueAnalysis
from .common.errors import (
    ConvergenceError as ConvergenceError,
    InputError as InputError,
    Notice as Notice,
    QnetError as QnetError,
    TargetError as TargetError,
    UnsupportedError as UnsupportedError,
)
from .discovery.discover import discover as discover
from .discovery.result import Discovery as Discovery
from .fitting.fit import Fit as Fit, fit as fit
from .fitting.groups import GroupFits as GroupFits, fit_groups as fit_groups
from .fitting.laws import (
    Deterministic as Deterministic,
    Discrete as Discrete,
    Erlang as Erlang,
    Exponential as Exponential,
    Gamma as Gamma,
    HyperErlang as HyperErlang,
    Hyperexponential as Hyperexponential,
    Law as Law,
    Lognormal as Lognormal,
    Uniform as Uniform,
    Weibull as Weibull,
)
from .fitting.plots import plot_fit as plot_fit
from .inputs import load as load, save as save
from .planning.analyze import analyze as analyze, simulate as simulate
from .planning.bottleneck import bottleneck as bottleneck
from .planning.compare import Comparison as Comparison, compare as compare
from .planning.schedule import Schedule as Schedule, schedule as schedule
from .planning.size import size as size
from .planning.sweep import Sweep as Sweep, sweep as sweep
from .plots.backtest import plot_backtest as plot_backtest
from .plots.bottleneck import plot_bottleneck as plot_bottleneck
from .plots.export import export as export
from .plots.intervals import plot_intervals as plot_intervals
from .plots.network import plot_network as plot_network
from .plots.queues import plot_erlang as plot_erlang, plot_queue as plot_queue
from .plots.scaling import plot_scaling as plot_scaling
from .plots.schedule import plot_schedule as plot_schedule
from .plots.sweep import plot_sweep as plot_sweep
from .plots.waterfall import plot_steps as plot_steps
from .results.analysis import Analysis as Analysis
from .results.station import StationResult as StationResult
