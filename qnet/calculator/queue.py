"""Solve one queue, given in Kendall's notation or by its birth and death rates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qnet.calculator.kendall import Kendall, law_for, parse_kendall
from qnet.calculator.result import NAME, QueueAnalysis, with_distributions
from qnet.common.errors import InputError, Notice, UnsupportedError
from qnet.common.fields import Field
from qnet.common.units import parse_number, parse_rate, parse_unit
from qnet.fitting import laws
from qnet.fitting.laws.frozen import is_frozen
from qnet.formats.document import parse_inline
from qnet.formats.law_reader import LawReader
from qnet.formats.stations import parse_servers, read_station
from qnet.model import SATURATED, JobClass, Network, Queue, Station, Stop
from qnet.queues import birth_death as chains
from qnet.queues.choice import from_wait, qualified
from qnet.queues.general_service import residual
from qnet.queues.kingman import wait_bounds
from qnet.queues.percentiles import answer_station, delays_of
from qnet.queues.single_server import wait_by
from qnet.queues.solution import Solution
from qnet.queues.stream import Stream
from qnet.results import Analysis, Cause, Percentiles, Questions, StationResult, Stations, Weakness
from qnet.simulation.settings import Progress, Settings
from qnet.solve.choice import METHODS, check_method
from qnet.solve.ranges import with_ranges
from qnet.solve.solver import Solver

LawLike = laws.Law | Mapping[str, Any] | str | float | Path
_LINDLEY_METHODS = ("spectral", "lindley")


def queue(
    notation: str,
    *,
    service: LawLike,
    arrival_rate: float | str | None = None,
    arrivals: LawLike | None = None,
    ca2: float | None = None,
    cs2: float | None = None,
    vacation: LawLike | None = None,
    patience: LawLike | None = None,
    discouraged: bool = False,
    time_unit: str | None = None,
    method: str = "auto",
    percentiles: Percentiles = (),
    within: float | str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> QueueAnalysis:
    """Solve one queue, given in Kendall's notation.

    docs/reference/queues.md lists each model, with its formula and its range.

    Parameters
    ----------
    notation
        Arrivals/service/servers[/places[/population]][-discipline], such as "M/M/2" or "M/G/1-PS".
    service
        The service time: a mean time, a law as in a model file, a `Law`, or a trace file.
    arrival_rate
        Such as "2/min". With a population, it is the rate of each idle source.
    arrivals
        In place of `arrival_rate`, the law of the gaps between arrivals.
    ca2
        The cv² of the gaps, for G or H2 when only their mean is given.
    cs2
        The cv² of the service, likewise.
    vacation
        The law of how long the server leaves for when the queue is empty.
    patience
        The law of how long a job waits before it gives up.
    discouraged
        Whether the arrival rate is divided by n + 1 when n jobs are inside.
    time_unit
        The unit of bare numbers and of the result. Seconds by default.
    method
        As for `analyze`; or "spectral" or "lindley", to choose how G/G/1 is solved.
    percentiles
        Levels from 1 to 99.99. `[95]` adds `wait_p95` and `response_time_p95`.
    within
        A time such as "2s". Adds the shares of jobs that start, and that finish, within it.
    seed
        Fixes the random numbers of whatever is simulated.
    progress
        Called as `progress(share, note)` while long work goes on.

    Returns
    -------
    QueueAnalysis
        The station's figures, with the distributions of its length and its waits where they are known.

    Examples
    --------
    >>> import qnet
    >>> result = qnet.queue("M/M/2", arrival_rate="2/min", service="40s", time_unit="min")
    >>> round(result.p_0, 6), round(result.in_system, 6), round(result.response_time, 6)
    (0.2, 2.4, 1.2)

    References
    ----------
    Kleinrock, Queueing Systems, Volume 1: Theory (1975), chapters 3 to 8.
    Neuts, Matrix-Geometric Solutions in Stochastic Models (1981).
    Baccelli and Hébuterne, "On queues with impatient customers", Performance '81.
    """
    check_method(method, (*METHODS, *_LINDLEY_METHODS))
    kendall = parse_kendall(notation)
    if (arrival_rate is None) == (arrivals is None):
        raise InputError("Give exactly one of `arrival_rate`, such as 2/min, and `arrivals`, the law of the gaps.")
    reader = LawReader(None if time_unit is None else parse_unit(time_unit), Path())
    if arrival_rate is not None:
        arrivals = f"{Field(arrival_rate, '`arrival_rate`').read(parse_rate, reader.time_unit)!r}/{reader.time_unit}"
    keys = {"servers": kendall.servers, "capacity": kendall.capacity, "discipline": kendall.discipline}
    keys["service"] = _lettered(reader, kendall.service, _field(service, "service"), cs2, "cs2")
    optional = {"vacation": vacation, "patience": patience}
    keys |= {key: reader.law(_field(law, key)) for key, law in optional.items() if law is not None}
    gaps = _lettered(reader, kendall.arrivals, _field(arrivals, "arrivals"), ca2, "ca2")
    stop, station = read_station(Field(keys, notation), reader)
    network = _alone(stop._replace(arrivals=gaps), station, reader)
    questions = Questions.parse(percentiles, within, network.time_unit)
    if discouraged or math.isfinite(kendall.population):
        if method != "auto":
            raise InputError("Discouraged arrivals and a finite population are solved exactly. Leave out `method`.")
        return _from_solution(network, _state_dependent(_queue_of(network), kendall, discouraged), questions)
    if method in _LINDLEY_METHODS:
        return _from_solution(network, _by_lindley(_queue_of(network), method), questions)
    result, solutions, _ = Solver(method, Settings.parse(questions, seed, progress)).solve(network)
    row = result.stations[NAME]
    row = replace(row, model="/".join([kendall.arrivals, kendall.service, *row.model.split("/")[2:]]))
    return _finished(network, replace(result, stations=Stations({NAME: row})), next(iter(solutions), None), questions)


def birth_death(
    births: Sequence[float | str], deaths: Sequence[float | str], *, servers: int = 1, time_unit: str = "s"
) -> QueueAnalysis:
    """Solve any birth-death chain on 0..K.

    p_n is proportional to the product of births[k] / deaths[k] for k < n.

    Parameters
    ----------
    births
        `births[n]` is the rate from n jobs to n + 1.
    deaths
        `deaths[n]` is the rate from n + 1 jobs back to n.
    servers
        How many jobs count as in service, and not as waiting.
    time_unit
        The unit of bare numbers and of the result. Seconds by default.

    Returns
    -------
    QueueAnalysis
        The means, and the `state_probabilities`.

    Examples
    --------
    >>> import qnet
    >>> qnet.birth_death([1, 1], [2, 2]).state_probabilities.round(4).tolist()
    [0.5714, 0.2857, 0.1429]

    References
    ----------
    Kleinrock, Queueing Systems, Volume 1: Theory (1975), chapter 3.
    """
    unit = parse_unit(time_unit)
    count = Field(servers, "servers").read(parse_servers)
    up = np.array([item.read(parse_rate, unit) for item in Field(births, "births").items()])
    down = np.array([item.read(parse_rate, unit) for item in Field(deaths, "deaths").items()])
    if not 0 < len(up) == len(down):
        raise InputError(f"There are {len(up)} births and {len(down)} deaths. Give one death rate for each birth rate.")
    if up[0] <= 1e-50 or up.min() < 0 or down.min() <= 1e-50 or max(up.max(), down.max()) > 1e50:
        raise InputError("Give rates from 1e-50 to 1e50. Only a birth rate after the first may be zero.")
    states = chains.stationary(up, down)
    arriving = np.append(states[:-1] * up, 0)
    busy = float(np.minimum(np.arange(len(states)), count) @ states)
    rate = float(arriving.sum())
    network = _alone(Stop(laws.Exponential(busy / rate)), Station(count), LawReader(unit, Path()))
    solution = chains.from_states(_queue_of(network), Stream(rate, math.nan), states, arriving / rate, exact=True)
    row = replace(solution.row, model="birth-death", cs2=math.nan)
    return _from_solution(network, solution._replace(row=row, delays=None), Questions())


def _field(value: Any, name: str) -> Field:
    """Return an argument as a field of a model. Text may be a distribution in braces, or the name of a trace file."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        value = parse_inline(value, f"`{name}`")
    elif isinstance(value, Path) or (isinstance(value, str) and value.rpartition(".")[2].isalpha() and "." in value):
        value = {"trace": str(value)}
    return Field(value, name, Field(None, ""))


def _lettered(reader: LawReader, letter: str, field: Field, cv2: float | None, keyword: str) -> laws.Law:
    """Read a distribution and give it the shape that its letter names. Any warning goes to the reader."""
    only_mean = not (isinstance(field.value, Mapping | laws.Law) or is_frozen(field.value))
    cv2 = None if cv2 is None else Field(cv2, f"`{keyword}`").read(parse_number)
    law, notices = law_for(letter, given := reader.law(field), only_mean, cv2, keyword)
    reader.warnings += [Notice(notice.code, f"{field.key}: {notice.message}") for notice in notices]
    return law if law is given else laws.with_origin(law, laws.origin_of(given))


def _alone(stop: Stop, station: Station, reader: LawReader) -> Network:
    """Return a network of this one station."""
    jobs, warnings = JobClass((stop,), sparse.csr_array((1, 1))), tuple(dict.fromkeys(reader.warnings))
    return Network((NAME,), (station,), (jobs,), reader.time_unit, warnings, tuple(reader.files))


def _queue_of(network: Network) -> Queue:
    """Return the queue of a network of one station."""
    return Queue.of(network.classes[0].stops[0], network.stations[0])


def _state_dependent(station: Queue, kendall: Kendall, discouraged: bool) -> Solution:
    """Solve a queue with a finite population, λ_n = (N - n)·λ, or with discouraged arrivals, λ_n = α/(n + 1)."""
    assert station.arrivals is not None
    if discouraged and math.isfinite(kendall.population):
        raise InputError("Arrivals are either discouraged or from a finite population. Remove one.")
    plain = station.discipline == "fcfs" and not (station.vacation or station.patience)
    if not (plain and laws.is_exponential(station.service) and laws.is_exponential(station.arrivals)):
        raise InputError(
            "Discouraged arrivals and a finite population are solved for M/M/c/K in arrival order only. "
            "For other laws write a closed model with a population, and simulate it."
        )
    rate, sources = 1 / station.arrivals.mean(), kendall.population
    if discouraged:
        return chains.state_dependent(station, lambda jobs: rate / (jobs + 1))
    solution = chains.state_dependent(station, lambda jobs: rate * (sources - jobs), sources)
    model = f"{solution.row.model}{'/' if station.capacity else '//'}{sources}"
    return solution._replace(row=replace(solution.row, model=model))


def _by_lindley(station: Queue, method: str) -> Solution:
    """Solve a plain G/G/1 queue by the method "spectral" or "lindley"."""
    gaps = station.arrivals
    assert gaps is not None
    if station != Queue(station.service, arrivals=gaps):
        raise UnsupportedError(f"The {method} method solves only a plain G/G/1 queue in arrival order. Leave it out.")
    if station.service.mean() >= SATURATED * gaps.mean():
        raise InputError(f"The {method} method needs a load below 1. Leave the method out to see the overload.")
    stream = Stream(1 / gaps.mean(), gaps.cv2(), gaps, laws.is_exponential(gaps))
    solution = from_wait(station, stream, wait_by(method, laws.concrete(gaps), laws.concrete(station.service)))
    return qualified(solution, gaps, station.service)


def _from_solution(network: Network, solution: Solution, questions: Questions) -> QueueAnalysis:
    """Build the result from a solution that did not go through the solver of networks."""
    row, warnings = solution.row, list(network.warnings)
    if questions.asked:
        delays = delays_of(solution)
        row = answer_station(row, delays, _queue_of(network).service, questions)
        if delays is None or not delays.exact:
            warnings.append(Weakness(Cause.ROUGH_PERCENTILES if delays else Cause.NO_PERCENTILES, (NAME,)).notice())
    result = Analysis(
        **row._shared_figures(),
        time_unit=network.time_unit,
        stable=True,
        bottleneck=NAME,
        # Arrivals that depend on the state have no ca², and never overload the queue.
        max_load=1 / row.utilization if row.utilization and math.isfinite(row.ca2) else math.nan,
        throughput=row.throughput,
        response_time=row.response_time,
        in_system=row.in_system,
        basis=row.basis,
        stations=Stations({NAME: row}),
        within=questions.within,
        warnings=tuple(warnings),
        inputs=network.files,
        _network=network,
    )
    result, doubts = with_ranges(network, result)
    return _finished(network, result._with_warnings(*doubts), solution, questions)


def _finished(network: Network, result: Analysis, solution: Solution | None, questions: Questions) -> QueueAnalysis:
    """Return the result with the figures and distributions that only one queue has."""
    station = _queue_of(network)
    row = _with_single_server_figures(station, result.stations[NAME])
    return with_distributions(result, row, solution, station.service, questions)


def _with_single_server_figures(station: Queue, row: StationResult) -> StationResult:
    """Return the row of a stable single server with p_0, the busy period and the bounds on the wait, if known."""
    plain = station.servers == 1 and not (station.loses_jobs or station.vacation)
    if row.basis == "simulated" or not (plain and station.arrivals and math.isfinite(row.wait + row.ca2)):
        return row
    idle = 1 - row.utilization
    row = replace(row, p_0=idle)
    if laws.is_exponential(station.arrivals):
        row = replace(
            row,
            residual_service=residual(station.service),
            idle_period=1 / row.arrival_rate,
            busy_period=station.service.mean() / idle,
            jobs_per_busy_period=1 / idle,
        )
    if station.kind.has_queue and row.utilization < SATURATED:
        lower, upper = wait_bounds(station, Stream(row.arrival_rate, row.ca2))
        row = replace(row, wait_lower_bound=lower, wait_upper_bound=upper)
    return row
