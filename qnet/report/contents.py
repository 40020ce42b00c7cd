"""Gather everything that a report shows, from one reading of the model."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qnet.common.errors import ConvergenceError, Notice, QnetError, UnsupportedError
from qnet.common.labels import shown_basis
from qnet.common.plain_data import or_nan
from qnet.common.units import conversion
from qnet.discovery.logged_network import LoggedNetwork
from qnet.fitting.estimation.scoring import Scorer
from qnet.fitting.fit import Fit, fit
from qnet.fitting.laws import Law, Trace
from qnet.fitting.samples import Samples
from qnet.fitting.summary import summarize
from qnet.formats.changes import Changes, Load
from qnet.inputs import Model, as_network
from qnet.model import Network
from qnet.model.steps import NOWHERE
from qnet.planning.analyze import solve
from qnet.planning.bottleneck import ranked
from qnet.planning.sweep import Sweep, sweep_network
from qnet.results import Analysis, Questions
from qnet.simulation.settings import USUAL_EVENTS
from qnet.solve.over_time import intervals_of, parse_intervals
from qnet.solve.solver import Solver

if TYPE_CHECKING:  # this loads pyarrow, which a model file does not need
    from qnet.discovery.checking.backtest import Backtest

_MOST_FITS = 6  # the distributions that are drawn beside their samples
_FEWEST_SAMPLES = 5  # with fewer, there is no shape to draw
_MOST_SERVERS = 5  # the stations named as places for one more server
# A server that gains less than this share is not worth naming.
_LEAST_GAIN = 1e-3
# A curve has fewer points if each is costly: when it is simulated, or the stations are many.
_POINTS = 20
_FEW_POINTS = 6
_MANY_STATIONS = 100
# A curve is read by eye, so its simulations can be rougher than the answer's.
_CURVE_PRECISION = 0.05
_CURVE_EVENTS = USUAL_EVENTS / 20
_MOST_INTERVALS = 336  # a week of half hours


@dataclass(frozen=True)
class LawAndData:
    """One of a station's distributions as the model has it, which is `fit.law`, with the samples behind it."""

    station: str
    role: str  # "service", "arrivals", "vacation" or "patience"
    fit: Fit


@dataclass(frozen=True)
class Report:
    """The bottleneck `result`, its `curve` against load or population, and the `fits` of the busiest stations."""

    network: Network
    result: Analysis
    next_servers: dict[str, str]  # the most useful first, each with the basis of its saving
    curve: Sweep | None
    fits: tuple[LawAndData, ...]
    fits_left_out: int
    through_time: Analysis | None  # one period of a model with profiles, or its first week
    backtest: "Backtest | None"  # if the model came from a log that is long enough
    curve_warnings: tuple[Notice, ...]  # those that the result does not have

    @property
    def limit_basis(self) -> str:
        """The basis of `max_load`.

        In an open network that loses no jobs, it follows from the traffic equations alone.
        """
        if self.result.resources[self.result.bottleneck].servers_basis in ("peak", "inferred"):
            return "approximate"  # its servers are a guess
        if self.network.population or self.network.losing.any() or self.network.holds_servers:
            return shown_basis(self.result)
        return "estimated" if self.result.sampled else "exact"

    @property
    def flow_basis(self) -> str:
        """The basis of throughput and utilisation, which a simulation measures for itself."""
        return "simulated" if self.result.basis == "simulated" else self.limit_basis


def report(model: Model, *, load: Load = 1.0, changes: Changes = (), check: bool = False, **solving: Any) -> Report:
    """Solve as `bottleneck` does, then over a range of loads, and set each distribution beside its samples."""
    network = as_network(model, load, changes)
    result, _, solver = solve(network, Solver.parse(network, **solving), check)
    result = ranked(network, result, solver)
    curve, warnings = _curve(network, result, solver.settled(network))
    sampled = list(_sampled_laws(network, result))
    fits = tuple(LawAndData(name, role, _beside(law, samples)) for name, role, law, samples in sampled[:_MOST_FITS])
    servers = {name: _saving_basis(network, result, solver, name) for name in _next_servers(result)}
    through_time = _through_time(network, result, solver)
    left_out = len(sampled) - len(fits)
    return Report(network, result, servers, curve, fits, left_out, through_time, _backtest(network), warnings)


def _backtest(network: Network) -> "Backtest | None":
    """Return the backtest of a model that came from a log, or None if it has none or cannot have one."""
    with suppress(QnetError):
        return network.backtest() if isinstance(network, LoggedNetwork) and network.backtest else None
    return None


def _through_time(network: Network, result: Analysis, solver: Solver) -> Analysis | None:
    """Return the result with rough intervals over one period, or one week at most.

    Returns None without a profile, or if they cannot be found.
    """
    if not network.profiles or result.interrupted or result._deadlock:
        return None
    until = min(max(profile.period for profile in network.profiles), conversion("w", network.time_unit))
    every, count = parse_intervals(network, None, until)
    merged = math.ceil(count / _MOST_INTERVALS)
    rough = solver.with_settings(questions=Questions(), precision=2 * _CURVE_PRECISION, events=_CURVE_EVENTS)
    with suppress(QnetError):
        return replace(result, intervals=intervals_of(network, rough, every * merged, count // merged)[0])
    return None


def _next_servers(result: Analysis) -> list[str]:
    """Return the stations where one more server helps, the most useful first.

    Serving more jobs goes before serving them sooner, as in the advice.
    """
    served = result.resources.ranked(lambda row: row.p_unserved_saving)
    saved = result.resources.ranked(lambda row: row.saving)
    useful = [name for name in served if served[name] >= _LEAST_GAIN]
    useful += [name for name in saved if saved[name] >= _LEAST_GAIN * result.response_time]
    return list(dict.fromkeys(useful))[:_MOST_SERVERS]


def _saving_basis(network: Network, result: Analysis, solver: Solver, name: str) -> str:
    """Return the basis of what one more server saves.

    A station that is exact with one server may have only an approximation with two.
    """
    basis = Solver(solver.method)(network.with_extra_server(name)).basis if result.basis == "exact" else result.basis
    return shown_basis(result) if basis == result.basis else basis


def _curve(network: Network, result: Analysis, solver: Solver) -> tuple[Sweep | None, tuple[Notice, ...]]:
    """Sweep over the load or the population. Returns the curve, or None, and the warnings that the result lacks."""
    if result.interrupted:
        return None, (Notice("no-curve", "There is no curve, since the simulation was interrupted."),)
    if network.only_drains:
        return None, (Notice("no-curve", "There is no curve against load, since the model has no arrivals to vary."),)
    rough = solver.with_settings(questions=Questions(), precision=_CURVE_PRECISION, events=_CURVE_EVENTS)
    count = _FEW_POINTS if result.simulation or len(network.names) > _MANY_STATIONS else _POINTS
    if network.population:
        jobs = max(network.classes, key=lambda jobs: jobs.population or 0)
        vary = f"{jobs.name}:population".lstrip(":")
        values = _populations(jobs.population or 0, result, count)
    else:
        vary, values = "load", _loads(result, count)
    try:
        curve = sweep_network(network, rough, vary, values)
    except (UnsupportedError, ConvergenceError) as error:
        return None, (Notice("no-curve", f"There is no curve, since one of its points cannot be solved: {error}"),)
    known = {notice.code for notice in result.warnings}  # the page says each kind of thing once
    return curve, tuple(notice for notice in curve.warnings if notice.code not in known)


def _loads(result: Analysis, count: int) -> list[float]:
    """Return the loads for the curve. The present load is among them, unless it is far into overload."""
    limit = result.max_load
    if not math.isfinite(limit) or (result.p_unserved is not None and result.stable):
        # Losses keep the curve finite past saturation.
        loads = np.linspace(1 / count, 1, count) * 1.5 * (max(limit, 1) if math.isfinite(limit) else 1)
    else:
        # Closer together towards saturation, where the curve bends.
        idle = np.linspace(0.9**0.5, (0.04 if count == _POINTS else 0.08) ** 0.5, count) ** 2
        loads = limit * (1 - idle)
    rounded = {float(f"{load:.3g}") for load in loads}
    if result.stable or limit > 0.5:
        rounded.add(1.0)
    return sorted(rounded)


def _populations(present: int, result: Analysis, count: int) -> list[float]:
    """Return the populations for the curve, from 1 to past both the present one and, within reason, the knee."""
    knee = or_nan(result.saturation_population)
    last = max(1.5 * present, 5, min(2 * knee, 10 * present) if math.isfinite(knee) else 0)
    return sorted({round(population) for population in np.linspace(1, last, count)} | {present})


def _sampled_laws(network: Network, result: Analysis) -> Iterator[tuple[str, str, Law, Samples]]:
    """Yield the station, role, distribution and samples wherever there are samples, the busiest station first."""
    course = network.course
    order = {name: position for position, name in enumerate(result.stations)}
    ranks = np.array([*(order[name] for name in network.names), len(order)])[course.station]
    logged = network.draft.samples if isinstance(network, LoggedNetwork) else {}
    for position in np.argsort(ranks, kind="stable").tolist():
        stop, station, name = course.stops[position], course.station[position], network.stop_name(position)
        own = stop._asdict() | ({"vacation": network.stations[station].vacation} if station != NOWHERE else {})
        key = network.classes[course.owner[position]].name, network.names[station]
        for role in ("service", "arrivals", "vacation", "patience"):
            law = own.get(role)
            if isinstance(law, Trace):
                samples = law.samples
            elif law and role == "service" and station != NOWHERE and key in logged:
                samples = Samples(logged[key], description="the log")
            else:
                continue
            if len(samples.values) >= _FEWEST_SAMPLES and samples.values.any():
                # As durations, gaps are spared the tests of their order, which the result has already had.
                yield name, role, law, replace(samples, unit=network.time_unit, kind="durations")


def _beside(law: Law, samples: Samples) -> Fit:
    """Return a `Fit` of the samples with this distribution, which need not be the one that a fresh fit would choose."""
    described = fit(samples, family="exponential")
    ks = 0.0 if isinstance(law, Trace) else Scorer(summarize(samples.values, samples.description)).score(law, 0).ks
    return replace(
        described, law=law, ks=ks, log_likelihood_per_sample=None, aic=None, bic=None, candidates=(), warnings=()
    )
