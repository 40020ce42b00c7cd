"""Find the servers needed in each interval of a log's day, or of a model's cycle, and report them as a table."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice, listing
from qnet.common.fields import Field
from qnet.common.files import FilePath, check_output
from qnet.common.plain_data import Frame, frame, strict
from qnet.common.units import conversion
from qnet.common.wording import clock_times, duration, percent
from qnet.discovery.calendar.planning_intervals import TypicalDay
from qnet.discovery.checking.against_log import forecast_warnings, ready_to_save
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.totals.reported_days import ReportedDays
from qnet.discovery.totals.summed_network import SummedNetwork
from qnet.formats.changes import Changes, Load
from qnet.formats.writing import write_model
from qnet.inputs import Model, as_network
from qnet.model import Network
from qnet.model.provenance import Caution, Provenance
from qnet.planning.rostering import Plan, Rostering
from qnet.planning.targets import parse_shrinkage, parse_targets, questions_for, scheduled
from qnet.results import StationResult, Tabular
from qnet.simulation.settings import Progress
from qnet.solve.over_time import MOST_INTERVALS, parse_length
from qnet.solve.solver import Solver

USUAL_TARGET = "p_wait<20%"
_PLANNED = ("wait", "p_abandon", "utilization", "p_wait", "wait_within")  # the figures that a row takes from the plan
_ONLY_MEASURED = (
    "n",
    "busy_day_factor",
    "service_mean",
    "measured_wait",
    "measured_p_unserved",
)  # only a log has these
_ROUNDING = 1e-9  # relative differences below this are floating-point noise
_LONG_SERVICE = 0.25  # of an interval; from about here, much of an interval's work ends in the next
_BUSY_DAY = 1.15  # times the average day's arrivals; a busy day above this is worth a warning


@dataclass(frozen=True, kw_only=True, repr=False)
class Schedule(Tabular):
    """A staffing plan by interval. `intervals` holds a row for each interval and station."""

    every: float
    period: str  # in words, what the intervals are of
    targets: list[str]
    intervals: list[dict[str, Any]]
    warnings: tuple[Notice, ...]
    inputs: tuple[Path, ...]
    time_unit: str = "s"
    within: float | None = None

    @property
    def server_hours(self) -> float:
        """The hours of server time that the plan needs over all its intervals, leaving out unlimited servers."""
        counts = (row["servers_needed"] for row in self.intervals)
        return sum(count for count in counts if count < math.inf) * self.every * conversion(self.time_unit, "h")

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        keys = ("time_unit", "every", "period", "targets", "within", "server_hours", "intervals", "warnings")
        return strict({key: getattr(self, key) for key in keys})

    def to_frame(self) -> Frame:
        """Return a table with a row for each interval and station."""
        return frame(self.intervals, ["start", "station"])


def schedule(
    log: Model,
    every: float | str | None = None,
    targets: Sequence[str] | str = (),
    *,
    by_date: bool = False,
    shrinkage: float | str | None = None,
    output: FilePath | None = None,
    method: str = "auto",
    load: Load = 1.0,
    changes: Changes = (),
    within: float | str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Schedule:
    """Find the servers needed in each interval of a typical day, so that the targets hold in every one.

    Parameters
    ----------
    log
        A log with its own arrival times, an interval report, a `Discovery`, or a model whose arrivals have a profile.
    every
        The length of an interval, such as "30min". By default an hour, or an interval report's own.
    targets
        As for `size`. By default, at most 20% of jobs may wait.
    by_date
        Whether to take each interval of the log itself. A log of under three days is always taken so.
    shrinkage
        The share of paid time in which a server is away, such as "30%". Adds `servers_scheduled`.
    output
        A file to write the model to, with the plan as its roster.
    method
        "auto" and "simulate" simulate the whole day. "formula" and "kingman" take each interval as a steady state.
        So does "auto" for an interval report whose rows it need not join, and it warns if a simulation disagrees.
    load
        A factor on every arrival rate, such as 1.2 or "+20%"; or factors by class, such as `{"search": 2}`.
    changes
        What-if settings, such as `{"db.servers": 3}` or `["db.speedup=2"]`. They are made before `load`.
    within
        A time such as "2s". Adds the shares of jobs that start, and that finish, within it.
    seed
        Fixes the random numbers of whatever is simulated.
    progress
        Called as `progress(share, note)` while long work goes on.

    Returns
    -------
    Schedule
        A row for each interval and station, with what was measured and the `servers_needed`.

    Examples
    --------
    >>> import qnet
    >>> plan = qnet.schedule("traces/pool_low.csv", every="5min", targets="utilization<80%")
    >>> sorted({row["station"] for row in plan.intervals})
    ['check', 'convert', 'parse']

    References
    ----------
    Feldman, Mandelbaum, Massey and Whitt, "Staffing of time-varying queues to achieve time-stable performance",
        Management Science 54 (2008).
    """
    given = as_network(log)
    network = as_network(given, load, changes)
    day = _intervals(given, every, by_date)
    solver = Solver.parse(network, method, (), within, seed=seed, progress=progress)
    parsed = parse_targets(targets or USUAL_TARGET, network, solver.settings.questions.within)
    solver = solver.with_settings(questions=questions_for(parsed, solver.settings.questions))
    absent = parse_shrinkage(shrinkage)
    if output is not None:
        check_output(output, network.files)
    rostering = Rostering(day.applied_to(network), parsed, solver, day.length, day.service_factors, day.folded)
    is_by_row = isinstance(day, ReportedDays) and not day.joins_rows
    plan, doubts = _solved(rostering, is_by_row, day.label)
    rows = _rows(network, day, plan, absent)
    texts = [target.text for target in parsed]
    if output is not None:
        heading = f"Sized for {', '.join(texts)}, in {day.period}."
        if np.ptp(day.service_factors) > _ROUNDING:
            heading += "\nWhere jobs took longer than their mean, the rates are raised to bring the same work."
        write_model(ready_to_save(rostering.staffed(plan.servers), solver, given), output, {(): heading})
    warnings = (*forecast_warnings(given, solver), *doubts, *_model_warnings(network), *_cautions(network, rows))
    return Schedule(
        every=day.length,
        period=day.period,
        targets=texts,
        intervals=rows,
        warnings=warnings,
        inputs=network.files,
        time_unit=network.time_unit,
        within=solver.settings.questions.within,
    )


def has_own_intervals(network: Network) -> bool:
    """Return whether the network came from an interval report, which is sized row by row."""
    return isinstance(network, SummedNetwork) and network.totals.report is not None


def _intervals(network: Network, every: float | str | None, by_date: bool) -> "Day":
    """Return the intervals to plan for: a report's rows, a log's day, or a model's cycle.

    Raise InputError if the network has no arrival times or profile to divide.
    """
    report = network.totals.report if isinstance(network, SummedNetwork) else None
    usual = report.every if report else "1h"
    length = Field(usual if every is None else every, "`every`").read(parse_length, network.time_unit)
    if report and math.isclose(length, report.every):
        return ReportedDays(report, len(report.offered))
    if isinstance(network, LoggedNetwork) and network.rate_basis == "measured":
        return TypicalDay(network, length, by_date)
    if by_date:
        raise InputError("`by_date` needs a log with its own arrival times. Give the log itself.")
    if not any(stop.profile for stop in network.course.stops):
        raise InputError("`every` needs a log with its own arrival times, or a model whose arrivals have a profile.")
    cycle = _Cycle(network, length)
    return ReportedDays(report, len(cycle.service_factors)) if report else cycle


class _Cycle:
    """The intervals in which a model's arrivals repeat once. Its own roster is replaced, so it does not count."""

    def __init__(self, network: Network, length: float) -> None:
        period = max(stop.profile.period for stop in network.course.stops if stop.profile)
        count = round(period / length)
        shown = duration(period, network.time_unit)
        if not math.isclose(count * length, period, rel_tol=_ROUNDING) or count > MOST_INTERVALS:
            raise InputError(
                f"`every` must cut the model's cycle of {shown} into whole intervals, at most {MOST_INTERVALS:,}. "
                "Choose another."
            )
        self.length = length
        self.period = f"the model's cycle of {shown}"
        self.service_factors = np.ones(count)
        self.folded = not network.course.backlogs.any()  # a backlog is there once, so such a model does not repeat
        self._labels = clock_times([length * interval for interval in range(count)], network.time_unit)

    def label(self, interval: int) -> str:
        """Return the time at which this interval starts, as a table shows it."""
        return self._labels[interval]

    def measured(self) -> dict[tuple[int, str], dict[str, Any]]:
        """Return no measurements, since a model has no log."""
        return {}

    def applied_to(self, network: Network) -> Network:
        """Return the network as it is, since its arrivals already follow the cycle."""
        return network


Day = TypicalDay | ReportedDays | _Cycle


def _solved(rostering: Rostering, is_by_row: bool, label: Callable[[int], str]) -> tuple[Plan, list[Notice]]:
    """Return a plan by the solver's method, and any warnings about that method.

    `auto` simulates, unless a report is being sized row by row. Then it uses formulas, and checks them by simulation.
    """
    method = rostering.solver.method
    if rostering.can_simulate and (method == "simulate" or (method == "auto" and not is_by_row)):
        return rostering.by_simulation(), []
    plan = rostering.by_formulas()
    if rostering.can_simulate:
        remedy = "Use `method='simulate'`."
    else:
        remedy = "A station with no waiting room cannot be simulated by interval."
    if rostering.can_simulate and method == "auto":
        broken = [label(interval) for interval in rostering.broken_by_carry_over(plan.servers)]
        if not broken:
            return plan, []
        message = f"In a simulation, work left over from earlier intervals breaks the plan at {listing(broken, 6)}."
        return plan, [Notice("carry-over", f"{message} {remedy}")]
    if rostering.network.course.means.max() > _LONG_SERVICE * rostering.every:
        message = "Services are long beside the intervals, so work spills from one into the next, which formulas miss."
        return plan, [Notice("short-intervals", f"{message} {remedy}")]
    message = "Each interval is sized as if steady. If the load varies within one, its peak needs more servers."
    return plan, [Notice("long-intervals", f"{message} {remedy}")]


def _rows(network: Network, day: Day, plan: Plan, shrinkage: float | None) -> list[dict[str, Any]]:
    """Return a row for each resource in each interval that is open, or that the log has.

    A station that uses a pool's servers has no row of its own.
    """
    measured = day.measured()
    rows = []
    for interval, servers in enumerate(plan.servers):
        is_open = plan.is_open[interval]
        for position, (name, resource) in enumerate(network.resources.items()):
            if resource.pool or not (is_open or (interval, name) in measured):
                continue
            figures = plan.figures[interval].resources[name] if is_open else None
            place = {"start": day.label(interval), "station": name, "interval": interval}
            demand = measured.get((interval, name)) or _modelled_demand(figures, day.length)
            rows.append(place | demand | _planned(figures, servers[position], shrinkage))
    return rows


def _modelled_demand(figures: StationResult | None, length: float) -> dict[str, Any]:
    """Return the columns that a log would have measured: the model's own arrivals, and nan for the rest."""
    rate = figures.arrival_rate if figures else 0.0
    return {"arrivals": rate * length, "coverage": 1.0, "arrival_rate": rate} | dict.fromkeys(_ONLY_MEASURED, math.nan)


def _planned(row: StationResult | None, servers: float, shrinkage: float | None) -> dict[str, Any]:
    """Return the columns that the plan gives a row: its servers, and the figures with them. A closed row has None."""
    needed = int(servers) if servers < math.inf else servers
    found: dict[str, Any] = {"servers_needed": needed}
    if shrinkage is not None:
        found["servers_scheduled"] = scheduled(needed, shrinkage)
    # A steady state in each interval is itself an approximation.
    basis = "simulated" if row and row.basis == "simulated" else "approximate"
    return found | {key: getattr(row, key, None) for key in _PLANNED} | {"basis": basis}


def _model_warnings(network: Network) -> list[Notice]:
    """Return the model's own warnings, without the cautions that a plan by interval leaves no reason for."""
    provenance = network.provenance
    if provenance is None:
        return list(network.warnings)
    superseded = {
        provenance.notice(caution)
        for caution in provenance.standing(network)
        if _is_superseded(caution, provenance, network)
    }
    return [notice for notice in network.warnings if notice not in superseded]


def _is_superseded(caution: Caution, provenance: Provenance, network: Network) -> bool:
    """Return whether a caution is about averaging over intervals, or about guessed servers that the plan replaces."""
    if caution.about == "averaging":
        return True
    if caution.about != "servers":
        return False
    for name in caution.stations:
        observed = provenance.observed.stations.get(name)
        was_given = observed is not None and observed.servers_basis == "given"
        host = network.resources[network.resources[name].pool or name]
        if was_given or not host.can_be_sized:
            return False
    return True


def _cautions(network: Network, rows: list[dict[str, Any]]) -> Iterator[Notice]:
    """Yield a warning if the plan is a what-if on recorded data, and one if busy days are well above the average."""
    if network.altered and isinstance(network, LoggedNetwork | SummedNetwork):
        message = (
            "The plan has your `load` and `changes` applied. Arrivals, service and the log's waits are as recorded."
        )
        yield Notice("what-if", message)
    busiest = max(rows, key=lambda row: row["arrival_rate"])
    factor = busiest["busy_day_factor"]
    if factor > _BUSY_DAY:
        excess = f"At {busiest['start']}, one day in ten has {percent(round(factor - 1, 2))} more arrivals"
        yield Notice(
            "days-differ", f"This is sized for the average day. {excess}; size for that with `load={factor:.2f}`."
        )
