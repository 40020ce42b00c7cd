"""What saturates first, where the time goes, and what one more server would save."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from qnet.common.errors import UnsupportedError
from qnet.formats.changes import Changes, Load
from qnet.inputs import Model, as_network
from qnet.model import MOST_SERVERS, Network
from qnet.networks.class_traffic import load_limits
from qnet.networks.time_scales import MOST_STATIONS
from qnet.networks.traffic import solve_traffic
from qnet.planning.analyze import solve
from qnet.planning.verdict import advice, rows_at, verdict, waiting_shares
from qnet.results import Analysis, Percentiles, Questions, StationResult, Stations
from qnet.simulation.settings import Progress
from qnet.solve.ranges import method_error
from qnet.solve.solver import Solver

# Each saving solves the whole network again, so a large or simulated one gets them for its leading stations only.
_MOST_TRIALS, _SIMULATED_TRIALS, _FEWEST_TRIALS, _STATION_BUDGET = 20, 4, 2, 40_000
_BEYOND_DOUBT = 1.5  # times a 90% half-width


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


def ranked(network: Network, result: Analysis, solver: Solver) -> Analysis:
    """Turn a network's analysis into its bottleneck report."""
    for whole in (result, *result.classes.values()):
        for row in whole.resources.values():
            if row.time_share is None:  # it is known already where steps overlap
                row.time_share = row.in_system / whole.in_system if whole.stable else math.nan
    for row, limit in zip(result.resources.values(), _station_limits(network, result), strict=True):
        row.max_load, row.saving = limit, math.nan
    order = sorted(result.stations.items(), key=lambda item: (item[0] != result.bottleneck, -item[1].utilization))
    result.stations = Stations(order)
    if result.stable and not any(notice.code == "interrupted" for notice in result.warnings):
        exact_enough = solver if result.replayed else replace(solver, replay=False)
        _add_savings(network, result, exact_enough.with_settings(questions=Questions()))
    shares = result.stations.ranked(lambda row: row.time_share)
    result.costliest = next(iter(shares), None) or max(
        result.stations, key=lambda name: np.nan_to_num(result.stations[name].in_system)
    )
    _add_classes(result)
    result.verdict, result.advice = verdict(result), advice(result)
    return result


def _add_classes(result: Analysis) -> None:
    """Which class brings each station most work, and which spends most of its time waiting at the bottleneck."""
    for name, row in result.resources.items() if result.classes else ():
        work = {owner: sum(own.utilization for own in rows) for owner, rows in rows_at(result, name).items()}
        row.heaviest_class = max(work, key=work.__getitem__, default=None)
    if shares := waiting_shares(result):
        result.heaviest_class = result.resources[result.bottleneck].heaviest_class
        result.hardest_hit_class = max(shares, key=shares.__getitem__)


def _station_limits(network: Network, result: Analysis) -> list[float]:
    """After losses or calls, load is not proportional to arrivals, so only the first to saturate has a known limit."""
    if network.population or network.holds_servers:
        return [result.max_load if name == result.bottleneck else math.nan for name in network.resources]
    limits = load_limits(network)
    if not network.is_plain:
        return limits[np.append(network.hosts, range(len(network.names), len(limits))).astype(int)].tolist()
    limits = np.where(network.after_losses, math.nan, limits)
    if network.after_losses.any() and math.isfinite(result.max_load) and not np.isclose(limits, result.max_load).any():
        saturated = solve_traffic(network.with_load(result.max_load))
        limits[np.argmax(saturated.arriving / network.saturation_rates)] = result.max_load
    return limits.tolist()


def _add_savings(network: Network, result: Analysis, solver: Solver) -> None:
    rows = result.resources
    staffed = [name for name, row in rows.items() if row.servers < MOST_SERVERS and not row.pool]
    staffed.sort(key=lambda name: (name != result.bottleneck, -rows[name].utilization))
    by_waiting = sorted(staffed, key=lambda name: -rows[name].in_queue)
    leading = list(dict.fromkeys(chain.from_iterable(zip(staffed, by_waiting, strict=True))))
    most = _SIMULATED_TRIALS if result.basis == "simulated" else _MOST_TRIALS
    slow = result.basis != "exact" and solver.method != "kingman" and len(network.names) <= MOST_STATIONS
    for name in leading[: max(_FEWEST_TRIALS, min(most, (400 if slow else _STATION_BUDGET) // len(network.names)))]:
        with suppress(UnsupportedError):  # a second server can leave the models that have a formula
            _add_saving(result, rows[name], solver(network.with_extra_server(name)))


def _add_saving(before: Analysis, row: StationResult, after: Analysis) -> None:
    """Only a gain that is more than noise. Two approximations err alike, so their difference stands."""
    sides = (before, after) if "simulated" in (before.basis, after.basis) else ()
    saving = before.response_time - after.response_time
    noise = _BEYOND_DOUBT * math.hypot(*(method_error(side) * side.response_time for side in sides))
    row.saving = max(saving, 0.0) if saving >= noise - 1e-9 * before.response_time else math.nan
    if before.p_unserved is not None and after.p_unserved is not None:
        served = before.p_unserved - after.p_unserved
        noise = math.hypot(*(side.p_unserved_half_width or 0 for side in sides))
        row.p_unserved_saving = max(served, 0.0) if served >= noise - 1e-12 else math.nan
