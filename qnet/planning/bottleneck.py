"""What saturates first, where the time goes, and what one more server would save."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from qnet.common.errors import UnsupportedError
from qnet.formats.changes import Changes, Load
from qnet.inputs import Model, as_network
from qnet.model import MOST_SERVERS, Network
from qnet.networks.time_scales import MOST_STATIONS
from qnet.planning.analyze import solve
from qnet.planning.verdict import advice, verdict, waiting_shares, work_by_class
from qnet.results import Analysis, Percentiles, Questions, StationResult, Stations
from qnet.simulation.settings import Progress
from qnet.solve.evidence import extrapolation_warning, is_extrapolated
from qnet.solve.limits import after_losses, first_limit, load_limits
from qnet.solve.ranges import method_error
from qnet.solve.solver import Solver

# Each saving solves the whole network again, so a large or simulated one gets them for its leading stations only.
_MOST_TRIALS = 20
_MOST_SIMULATED_TRIALS = 4
_FEWEST_TRIALS = 2
# The trials times the stations, for quick formulas and for the slow approximation of time_scales.py.
_QUICK_BUDGET = 40_000
_SLOW_BUDGET = 400
_BEYOND_DOUBT = 1.5  # times a 90% half-width


@dataclass(frozen=True, kw_only=True, repr=False)
class BottleneckAnalysis(Analysis):
    """An analysis with its stations ranked, and with a verdict. It wraps the solver's own result."""

    _solved: Analysis = field(repr=False, compare=False)


def bottleneck(
    model: Model,
    *,
    method: str = "auto",
    load: Load = 1.0,
    changes: Changes = (),
    percentiles: Percentiles = (),
    within: float | str | None = None,
    check: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> Analysis:
    """Say what saturates first, where the time goes, and what one more server would save.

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
    check
        Whether to set a simulation beside the answer.
    seed
        Fixes the random numbers of whatever is simulated.
    progress
        Called as `progress(share, note)` while long work goes on.

    Returns
    -------
    Analysis
        As from `analyze`, with the stations ranked by utilisation, a `verdict` and `advice` in words, and the
        `costliest` station. Each station has `time_share` (of the end-to-end time), `max_load` (the factor on
        arrivals that saturates it) and `saving` (the end-to-end time that one more server there saves).

    Examples
    --------
    >>> import qnet
    >>> qnet.bottleneck({"arrivals": {"db": "8/s"}, "stations": {"db": {"service": "100ms"}}}).verdict
    'db is the bottleneck: it is busy 80% of the time, and saturates if load grows by 25%.'

    References
    ----------
    Denning and Buzen, "The operational analysis of queueing network models", ACM Computing Surveys 10 (1978).
    """
    network = as_network(model, load, changes)
    solver = Solver.parse(network, method, percentiles, within, seed=seed, progress=progress)
    result, _, solver = solve(network, solver, check)
    return ranked(network, result, solver)


def ranked(network: Network, solved: Analysis, solver: Solver) -> BottleneckAnalysis:
    """Return the bottleneck report of a network, given its analysis and the solver for variations of it."""
    limits = dict(zip(network.resources, _station_limits(network, solved), strict=True))
    savings = _savings(network, solved, solver)

    def described(name: str, row: StationResult) -> StationResult:
        saving, p_unserved_saving = savings.get(name, (math.nan, None))
        return row._replace(
            # Steps that overlap are on a processor at once, so its share would be counted twice.
            time_share=math.nan if name in solved.processors and network.course.forks.nnz else _time_share(row, solved),
            max_load=limits[name],
            saving=saving,
            p_unserved_saving=p_unserved_saving,
            heaviest_class=_heaviest_class(solved, name),
        )

    def with_time_shares(jobs: Analysis) -> Analysis:
        return jobs._with_resources(lambda _, row: replace(row, time_share=_time_share(row, jobs)))

    result = solved._with_resources(described)
    order = sorted(result.stations.items(), key=lambda item: (item[0] != result.bottleneck, -item[1].utilization))
    hardest_hit = waiting_shares(result)
    result = replace(
        result,
        stations=Stations(order),
        classes={name: with_time_shares(jobs) for name, jobs in result.classes.items()},
        costliest=_costliest(Stations(order)),
        heaviest_class=result.resources[result.bottleneck].heaviest_class,
        hardest_hit_class=max(hardest_hit, key=hardest_hit.__getitem__, default=None),
    )
    saturation = math.inf if math.isnan(result.max_load) else result.max_load
    if not is_extrapolated(network) and is_extrapolated(network, saturation):
        result = result._with_warnings(extrapolation_warning(network))
    return BottleneckAnalysis(**result._fields(verdict=verdict(result), advice=advice(result)), _solved=solved)


def _time_share(row: StationResult, whole: Analysis) -> float:
    """Return a station's share of the time of these jobs. Where steps overlap, the critical path has given it."""
    if row.time_share is not None:
        return row.time_share
    return row.in_system / whole.in_system if whole.stable and whole.in_system else math.nan


def _costliest(stations: Stations) -> str:
    """Return the station that takes most of a job's time, or in overload the one that holds most jobs."""
    if shares := stations.ranked(lambda row: row.time_share):
        return next(iter(shares))
    return max(stations, key=lambda name: np.nan_to_num(stations[name].in_system))


def _heaviest_class(result: Analysis, name: str) -> str | None:
    """Return the class that brings a resource most work, or None if no named class uses it."""
    if not result.classes:
        return None
    work = work_by_class(result, name)
    return max(work, key=work.__getitem__, default=None)


def _station_limits(network: Network, result: Analysis) -> list[float]:
    """Return the factor on arrivals that saturates each resource.

    After losses or calls, load is not proportional to arrivals, so there only the first to saturate has a known limit.
    """
    limits = np.where(after_losses(network), math.nan, load_limits(network))
    # Servers whose jobs share a processor fill up as it does, and not in proportion to the load.
    limits[[bool(own.processor) and own.kind.keeps_server for own in network.resources.values()]] = math.nan
    if network.population or network.holds_servers:
        known = np.where(network.is_processor & (not network.closed_jobs), limits, math.nan).tolist()
        return [
            result.max_load if name == result.bottleneck else own
            for name, own in zip(network.resources, known, strict=True)
        ]
    if math.isfinite(result.max_load) and not np.isclose(limits, result.max_load).any():
        # It was found after losses, or else measured for the bottleneck.
        limit, first = first_limit(network)
        limits[first if limit == result.max_load else list(network.resources).index(result.bottleneck)] = (
            result.max_load
        )
    return limits[network.rows.host_positions[: len(limits)]].tolist()


def _savings(network: Network, result: Analysis, solver: Solver) -> dict[str, tuple[float, float | None]]:
    """Return what one more server saves at the busiest resources and at those with the longest queues."""
    if not result.stable or result.interrupted or (result._run and result._run.missed_work):
        return {}
    solver = (solver if result.replayed else replace(solver, replay=False)).with_settings(questions=Questions())
    rows = result.resources
    by_load = [name for name, row in rows.items() if row.servers < MOST_SERVERS and not row.pool]
    by_load.sort(key=lambda name: (name != result.bottleneck, -rows[name].utilization))
    by_queue = sorted(by_load, key=lambda name: -rows[name].in_queue)
    leading = list(dict.fromkeys(chain.from_iterable(zip(by_load, by_queue, strict=True))))
    most = _MOST_SIMULATED_TRIALS if result.basis == "simulated" else _MOST_TRIALS
    is_slow = result.basis != "exact" and solver.method != "kingman" and len(network.names) <= MOST_STATIONS
    affordable = (_SLOW_BUDGET if is_slow else _QUICK_BUDGET) // len(network.names)
    savings = {}
    for name in leading[: max(_FEWEST_TRIALS, min(most, affordable))]:
        with suppress(UnsupportedError):  # a second server can leave the models that have a formula
            savings[name] = _saving(result, solver(network.with_extra_server(name)))
    return savings


def _saving(before: Analysis, after: Analysis) -> tuple[float, float | None]:
    """Return the fall in the response time and in the share unserved. A fall that is within the noise is unknown.

    Two approximations err alike, so their difference stands.
    """
    noisy = (before, after) if "simulated" in (before.basis, after.basis) else ()
    fall = before.response_time - after.response_time
    noise = _BEYOND_DOUBT * math.hypot(*(method_error(side) * side.response_time for side in noisy))
    time_saved = max(fall, 0.0) if fall >= noise - 1e-9 * before.response_time else math.nan
    if before.p_unserved is None or after.p_unserved is None:
        return time_saved, None
    fall = before.p_unserved - after.p_unserved
    noise = math.hypot(*(side.p_unserved_half_width or 0 for side in noisy))
    return time_saved, max(fall, 0.0) if fall >= noise - 1e-12 else math.nan
