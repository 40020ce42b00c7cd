"""Solve a model, or simulate it."""

from concurrent.futures import Executor
from dataclasses import replace

from qnet.common.errors import InputError
from qnet.common.fields import Field, parse_count
from qnet.common.files import FilePath, check_output
from qnet.discovery.checking.against_log import answer_to_log
from qnet.formats.changes import Changes, Load
from qnet.inputs import Model, as_network
from qnet.model import Network
from qnet.results import Analysis, Percentiles
from qnet.simulation.event_log import write_event_log
from qnet.simulation.settings import Progress
from qnet.solve.check import with_check
from qnet.solve.over_time import parse_intervals, with_intervals
from qnet.solve.solver import Solved, Solver

_MOST_WITH_DEFAULT_PERCENTILE = 50  # stations


def analyze(
    model: Model,
    *,
    method: str = "auto",
    load: Load = 1.0,
    changes: Changes = (),
    percentiles: Percentiles = (),
    within: float | str | None = None,
    every: float | str | None = None,
    until: float | str | None = None,
    check: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> Analysis:
    """Solve every station of a model, and the whole.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.
    method
        "auto" uses a formula where it is exact or known to be close, and simulates elsewhere. "formula" never
        simulates, "kingman" keeps to the classic two-moment formulas, and "simulate" always simulates.
    load
        A factor on every arrival rate, such as 1.2 or "+20%"; or factors by class, such as `{"search": 2}`.
    changes
        What-if settings, such as `{"db.servers": 3}` or `["db.speedup=2"]`. They are made before `load`.
    percentiles
        Levels from 1 to 99.99. `[95]` adds `wait_p95` and `response_time_p95`.
    within
        A time such as "2s". Adds the shares of jobs that start, and that finish, within it.
    every
        The length of an interval, such as "30min". Adds `intervals`, which follow the model through time from 0.
    until
        When the intervals end. By default, after one period of the model's profiles.
    check
        Whether to set a simulation beside the answer.
    seed
        Fixes the random numbers of whatever is simulated.
    progress
        Called as `progress(share, note)` while long work goes on.

    Returns
    -------
    Analysis
        The figures end to end, and in `stations` by name. Each has a `basis` that says how it was obtained.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"desk": "2/min"}, "stations": {"desk": {"servers": 2, "service": "40s"}}}
    >>> result = qnet.analyze(model)
    >>> round(result.response_time, 6), result.stations["desk"].model, result.basis
    (72.0, 'M/M/2', 'exact')

    References
    ----------
    Jackson, "Networks of waiting lines", Operations Research 5 (1957).
    Gordon and Newell, "Closed queuing systems with exponential servers", Operations Research 15 (1967).
    Whitt, "The Queueing Network Analyzer", Bell System Technical Journal 62 (1983).
    Our own approximation is derived in qnet/networks/time_scales.py.
    """
    network = as_network(model, load, changes)
    solver = Solver.parse(network, method, percentiles, within, seed=seed, progress=progress)
    return _through_time(network, solver, every, until, check)


def simulate(
    model: Model,
    *,
    load: Load = 1.0,
    changes: Changes = (),
    percentiles: Percentiles = (),
    within: float | str | None = None,
    every: float | str | None = None,
    until: float | str | None = None,
    seed: int = 0,
    precision: float | str = 0.02,
    time_limit: float | str | None = None,
    replay: bool = False,
    log: FilePath | None = None,
    cases: int | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Analysis:
    """Simulate a model until every response time is known to a given precision.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.
    load
        A factor on every arrival rate, such as 1.2 or "+20%"; or factors by class, such as `{"search": 2}`.
    changes
        What-if settings, such as `{"db.servers": 3}` or `["db.speedup=2"]`. They are made before `load`.
    percentiles
        Levels from 1 to 99.99. By default 95, for up to 50 stations.
    within
        A time such as "2s". Adds the shares of jobs that start, and that finish, within it.
    every
        The length of an interval, such as "30min". Adds `intervals`, which follow the model through time from 0.
    until
        When the intervals end. By default, after one period of the model's profiles.
    seed
        Fixes the random numbers of whatever is simulated.
    precision
        The relative half-width of the 95% intervals to reach, such as 0.01 or "1%".
    time_limit
        Seconds after which it stops regardless, and warns. By default it stops after a fixed number of events, so
        that a seed gives the same answer on every machine. A time limit takes the place of that number.
    replay
        Whether to feed traces in their recorded order.
    log
        A CSV file to write, with a row for each visit.
    cases
        How many jobs the log follows. By default 100,000, or a whole replay.
    progress
        Called as `progress(share, note)` while long work goes on.
    executor
        Where replications run. By default, on a thread for each core.

    Returns
    -------
    Analysis
        As from `analyze`, with half-widths, and with `simulation` to say how the run went.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> result = qnet.simulate(model)
    >>> round(result.response_time, 2), result.basis
    (0.2, 'simulated')

    References
    ----------
    Law, Simulation Modeling and Analysis, 5th edition (2015), chapter 9: independent replications, with the warm-up
        deleted.
    """
    network = as_network(model, load, changes)
    effort = {"seed": seed, "progress": progress, "precision": precision, "time_limit": time_limit}
    solver = Solver.parse(network, "simulate", percentiles, within, executor=executor, **effort)
    asked = solver.settings.questions
    if not asked.percentiles and len(network.rows.pairs) <= _MOST_WITH_DEFAULT_PERCENTILE:
        solver = solver.with_settings(questions=asked._replace(percentiles=(95,)))
    logged = None if cases is None else Field(cases, "`cases`").read(parse_count, 10**9)
    if log is not None:
        check_output(log, network.files)
    elif logged:
        raise InputError("`cases` sets the length of the event log. Name its file with `log`, or remove it.")
    result = _through_time(network, replace(solver, replay=replay), every, until)
    if log is not None:
        write_event_log(network, replay, solver.settings.seed, logged, log)
    return result


def _through_time(network: Network, solver: Solver, every: object, until: object, check: bool = False) -> Analysis:
    """Solve a checked network, and follow it through time as well if `every` or `until` is given."""
    if every is None and until is None:
        return solve(network, solver, check).result
    if solver.replay:
        raise InputError("Intervals are averaged over many runs, and a replay is one. Drop `replay`, or `every`.")
    length, count = parse_intervals(network, every, until)
    result = solve(network, solver, check, follows_backlog=True).result
    return with_intervals(network, result, solver, length, count)


def solve(network: Network, solver: Solver, check: bool = False, follows_backlog: bool = False) -> Solved:
    """Solve a checked network, and set beside the answer what its log measured and, if asked, a simulation."""
    solved = solver.solve(network, follows_backlog)
    result = answer_to_log(network, solved.result, solver)
    if check:
        result = with_check(network, result, solver)[0]
    return solved._replace(result=result)
