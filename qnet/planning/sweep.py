"""Solve a network at each of several values of one key."""

import re
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

from qnet.common.errors import InputError, Notice
from qnet.common.fields import Field, one_or_many
from qnet.common.plain_data import Frame, frame, strict
from qnet.common.wording import duration, number, rate
from qnet.discovery.checking.against_log import forecast_warnings
from qnet.discovery.logged_network import without_log
from qnet.formats.changes import Changes, Load, with_values
from qnet.formats.keys import Key, parse_key, split_assignment
from qnet.inputs import Model, as_network
from qnet.model import Network
from qnet.planning.sweep_values import MOST_POINTS, keeps_up, parse_range, saturation_value, usual_range
from qnet.results import Analysis, Percentiles, Tabular
from qnet.simulation.settings import Progress, silent
from qnet.solve.evidence import extrapolation_warning, growth, is_extrapolated
from qnet.solve.ranges import with_ranges
from qnet.solve.solver import Solver
from qnet.solve.traces import trace_warnings

_OF_THE_WHOLE = ("stable", "bottleneck", "throughput", "response_time", "in_system", "basis")
_TYPICAL_LOAD = 0.7  # the point whose bottleneck is nearest this utilisation stands for all in warnings about samples


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Tabular):
    """The `results` at each of the `values` of the key `vary`, in the model's units."""

    vary: str
    values: list[float]
    results: list[Analysis]
    saturation: float | None  # the value at which a station saturates, if that is within reach of the range
    warnings: tuple[Notice, ...]
    inputs: tuple[Path, ...] = field(default=())
    _key: Key

    @property
    def time_unit(self) -> str:
        """The unit of every time and rate in the results."""
        return self.results[0].time_unit

    @property
    def bottleneck_changes(self) -> list[dict[str, Any]]:
        """Each place where another station becomes the busiest, with the values on either side."""
        points = pairwise(zip(self.values, (result.bottleneck for result in self.results), strict=True))
        return [{"from": old, "to": new, "between": [a, b]} for (a, old), (b, new) in points if old != new]

    def written(self, value: float) -> str:
        """Return one of the values as text for a person."""
        if self._key.setting == "arrivals":
            return rate(value, self.time_unit)
        return duration(value, self.time_unit) if self._key.is_time else number(value, 4)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each value, with the end-to-end figures and the bottleneck's utilisation."""
        rows = []
        for value, result in zip(self.values, self.results, strict=True):
            whole = {key: getattr(result, key) for key in _OF_THE_WHOLE}
            if result.sampled:
                whole["sampled"] = True
            whole["utilization"] = result.resources[result.bottleneck].utilization
            more = {key: figure for key, figure in result.more.items() if key.startswith(("response_time", "p_"))}
            more |= {f"{name}:response_time": jobs.response_time for name, jobs in result.classes.items()}
            rows.append({"value": value, **whole, **more})
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        parts = (
            {k: part for k, part in result.to_dict().items() if k in ("stations", "pools", "processors", "classes")}
            for result in self.results
        )
        points = [row | figures for row, figures in zip(self.rows(), parts, strict=True)]
        return strict(
            {"vary": self.vary, "time_unit": self.time_unit, "saturation": self.saturation}
            | {"bottleneck_changes": self.bottleneck_changes, "points": points, "warnings": self.warnings}
        )

    def to_frame(self) -> Frame:
        """Return a table with a row for each value."""
        return frame(self.rows(), "value").rename_axis(self.vary)


def sweep(
    model: Model,
    vary: str = "load",
    values: Iterable[float | str] | None = None,
    *,
    method: str = "auto",
    load: Load = 1.0,
    changes: Changes = (),
    percentiles: Percentiles = (),
    within: float | str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """Solve a model at each of several values of one key.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.
    vary
        "load", "population", "CLASS:share" for the mix, or any key of `changes`. It may carry its values, as
        "load=0.5:1.5:11" (first, last, how many) or "db.servers=1,2,4".
    values
        The values to solve at. Load, population and servers have a default range.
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
    seed
        Fixes the random numbers of whatever is simulated.
    progress
        Called as `progress(share, note)` while long work goes on.
    executor
        Where the points are solved. By default, here.

    Returns
    -------
    Sweep
        The `results` at each of the `values`, and where the network saturates.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> qnet.sweep(model, "load", [1, 1.5]).to_frame()["response_time"].round(6).tolist()
    [0.2, 0.4]

    References
    ----------
    Each point is solved as by `analyze`, which names the sources.
    """
    network = as_network(model, load, changes)
    solver = Solver.parse(network, method, percentiles, within, seed=seed, progress=progress)
    return sweep_network(network, solver.settled(network), vary, values, executor)


def sweep_network(
    network: Network,
    solver: Solver,
    vary: str,
    values: Iterable[float | str] | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """Do what `sweep` does, for a checked network and a solver whose method is already settled."""
    vary = str(vary)
    carries_values = values is None and re.search(r"=[^=]*[\d]\w*%?$", vary)
    name, typed = split_assignment(vary) if carries_values else (vary, None)
    key = parse_key(name, network)
    progress = solver.settings.progress
    if executor:  # a worker cannot report to this process
        solver = solver.with_settings(progress=silent)
    distrust = forecast_warnings(network, solver)
    network = without_log(network)
    if typed is not None:
        points = Field(typed, f"`vary` {name}").read(parse_range, key, network.time_unit)
    elif values is not None:
        points = [Field(value, name).read(key.number, network.time_unit) for value in one_or_many(values)]
    else:
        points = usual_range(network, solver, key, name)
    if not 0 < len(points) <= MOST_POINTS:
        raise InputError(f"A sweep takes from 1 to {MOST_POINTS:,} values, not {len(points):,}.")
    results = []
    for result in (executor.map if executor else map)(partial(_solve_at, network, solver, key, name), points):
        results.append(result)
        progress(len(results) / len(points), f"{len(results)} of {len(points)} values")
        if result.interrupted:
            points = points[: len(results)]
            break
    # Each kind of warning is given once. Overload is what a sweep is for, and its table shows that.
    by_code = {
        notice.code: notice
        for result in results
        for notice in result.warnings
        if notice not in result._overload_warnings
    }
    typical = min(results, key=lambda result: abs(result.resources[result.bottleneck].utilization - _TYPICAL_LOAD))
    doubts = (
        *distrust,
        *trace_warnings(network, typical, solver.replay),
        *_range_warnings(network, typical, results),
    )
    warnings = (*doubts, *network.warnings, *by_code.values())
    return Sweep(
        vary=name,
        values=[int(point) if key.is_whole else point for point in points],
        results=results,
        saturation=saturation_value(network, key, name, points, results),
        warnings=tuple(dict.fromkeys(warnings)),
        inputs=network.files,
        _key=key,
    )


def _range_warnings(network: Network, typical: Analysis, results: list[Analysis]) -> list[Notice]:
    """Return what the `typical` point says of its samples, and a warning if any point goes beyond the evidence."""
    by_code = {notice.code: notice for notice in with_ranges(typical._network or network, typical)[1]}
    farthest = max((result._network or network for result in results), key=growth)
    if is_extrapolated(farthest):
        notice = extrapolation_warning(farthest, "The sweep reaches")
        by_code[notice.code] = notice
    return list(by_code.values())


def _solve_at(network: Network, solver: Solver, key: Key, name: str, value: float) -> Analysis:
    """Return the analysis of the network with one key set to this value, with ranges."""
    changed = with_values(network, [(key, Field(value, f"`vary` {name}"))])
    # An overloaded queue has no steady state, though a replay of it ends with a finite figure.
    if solver.replay and not keeps_up(changed):
        solver = replace(solver, replay=False)
    return with_ranges(changed, solver(changed))[0]
