"""A simulation's tallies as figures."""

import math
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import Notice
from qnet.common.wording import percent
from qnet.fitting.samples import Floats, Mask
from qnet.model import Station
from qnet.results import Answers, Questions, StationResult
from qnet.results.analysis import Simulation
from qnet.results.figures import ByLevel
from qnet.results.rows import Rows
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.deadlock import deadlock_notice, possible_cycle
from qnet.simulation.estimates import Estimates, ratio, tail_estimate
from qnet.simulation.experiment import Outcome, relative_errors, watched_rows
from qnet.simulation.settings import Settings


class Run(NamedTuple):
    """What a simulation measured, for each of the reported `rows`. Whole stays count as if at one station."""

    rows: Rows
    figures: list[StationResult]
    overloaded: Mask  # by pair
    simulation: Simulation
    warnings: list[Notice]
    steps: Floats  # the tallies of each, over all replications


def summarise_run(blueprint: Blueprint, outcome: Outcome, settings: Settings) -> Run:
    """Every figure, with what is known of its uncertainty."""
    network, rows, estimates, questions = blueprint.network, blueprint.rows, outcome.estimates, settings.questions
    figures = measured_rows(blueprint, estimates, rows.servers(network))
    for position, (row, host) in enumerate(zip(figures, rows.hosts(network), strict=True) if questions.asked else ()):
        row.percentile_basis = "simulated"
        answers = _answers(outcome, position, layout.RESPONSES, questions)
        (row.response_time_percentiles, row.response_time_within), row.response_time_half_widths = answers
        if host is None or host.discipline == "ps":
            row.wait_percentiles, row.wait_within = questions.constant(math.nan, math.nan)
        else:
            (row.wait_percentiles, row.wait_within), row.wait_half_widths = _answers(
                outcome, position, layout.WAITS, questions
            )
    errors = np.where(watched_rows(blueprint, settings.known), relative_errors(blueprint, estimates), 0)
    simulation = Simulation(
        seed=settings.seed,
        replay=blueprint.recordings is not None,
        replications=len(estimates.segment.elapsed),
        visits=int(estimates.column(layout.OFFERED)[:, rows.pairs].sum()) + outcome.warm_up_visits,
        warm_up=outcome.warm_up,
        precision=float(errors.max()),
        stopped_short=outcome.reason not in ("precise", "deadlock"),
        settled=bool(outcome.warm),
    )
    warnings = [*blueprint.warnings, *_shortfall(blueprint, outcome, settings, errors)]
    overloaded = blueprint.overloaded if outcome.overloaded is None else blueprint.overloaded | outcome.overloaded
    stuck = np.bincount(rows.host, overloaded, len(network.resources)) > 0 if outcome.reason == "deadlock" else None
    if cycle := possible_cycle(network, stuck) or possible_cycle(network):
        warnings.append(deadlock_notice(cycle, happened=stuck is not None))
    return Run(rows, figures, overloaded, simulation, warnings, estimates.segment.steps.sum(axis=0))


def measured_rows(blueprint: Blueprint, estimates: Estimates, on_duty: Floats) -> list[StationResult]:
    """The means of every reported row, which had this many servers `on_duty`."""
    network, rows, column = blueprint.network, blueprint.rows, estimates.column
    offered, served, work = column(layout.OFFERED).copy(), column(layout.SERVED), column(layout.SERVICE)
    offered[:, [*rows.wholes, -1]] = estimates.outcomes[:, [*rows.wholes, -1]]
    hosts, own_work = rows.hosts(network), work + column(layout.WRAP_UP)
    held = column(layout.HELD) * np.array([bool(host and host.discipline != "ps") for host in hosts])
    rates, squares = estimates.per_time(offered).value, ratio(column(layout.SERVICE_SQUARED), served).value
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = {
            "arrival_rate": rates,
            "throughput": estimates.per_time(served).value,
            "utilization": estimates.per_time(own_work + held).value / on_duty,
            "own_utilization": estimates.per_time(own_work).value / on_duty,
            "ca2": np.maximum(ratio(column(layout.GAP_SQUARED), offered).value * rates**2 - 1, 0),
            "cs2": np.maximum(squares / ratio(work, served).value ** 2 - 1, 0),
            "in_queue": estimates.per_time(column(layout.WAIT)).value,
            "in_system": estimates.per_time(estimates.stay).value,
            "p_wait": np.minimum(ratio(column(layout.WAITED), estimates.admitted).value, 1),
        }
    figures["ca2"][len(network.names) :] = math.nan  # gaps are timed at stations, between jobs of any class
    for key in ("wait", "response_time", "p_loss", "p_abandon"):
        figures[key], figures[f"{key}_half_width"] = getattr(estimates, key)
    for key in ("p_loss_half_width", "p_abandon_half_width"):
        # If none is seen in n, the share may still be 3/n.
        figures[key] = np.maximum(figures[key], 3 / np.maximum(estimates.outcomes.sum(axis=0), 3) * blueprint.is_random)
    found = [
        StationResult(
            servers=host.servers if host else math.inf,
            model="",
            basis="simulated",
            **dict(zip(figures, values, strict=True)),
        )
        for host, values in zip(hosts, np.array(list(figures.values())).T.tolist(), strict=True)
    ]
    _drop_impossible(blueprint, found, hosts)
    return found


def _drop_impossible(blueprint: Blueprint, found: list[StationResult], hosts: list[Station | None]) -> None:
    """The figures of what cannot happen there."""
    network, rows = blueprint.network, blueprint.rows
    limited = rows.covering(np.array([bool(station.capacity) for station in network.stations])[rows.station])
    impatient = rows.covering(rows.having([stop.patience is not None for stop in blueprint.course.stops]))
    for row, host, loses, abandons in zip(found, hosts, limited.tolist(), impatient.tolist(), strict=True):
        if host and not loses:
            row.p_loss = row.p_loss_half_width = None
        if host and not abandons:
            row.p_abandon = row.p_abandon_half_width = None
        if not network.holds_servers:
            row.own_utilization = None


def _answers(outcome: Outcome, row: int, figure: int, questions: Questions) -> tuple[Answers, ByLevel | None]:
    estimates, times, widths = outcome.estimates, {}, {}
    for level in questions.percentiles:
        counts, bins = estimates.segment.counts[:, 2 * row + figure], outcome.bins[2 * row + figure]
        times[level], widths[level], _ = tail_estimate(counts, bins, level)
    in_time = ratio(estimates.column(layout.STARTED_IN_TIME + figure)[:, row], estimates.outcomes[:, row])
    return (times or None, None if questions.within is None else float(in_time.value)), widths or None


def _shortfall(blueprint: Blueprint, outcome: Outcome, settings: Settings, errors: Any) -> list[Notice]:
    if outcome.reason in ("precise", "deadlock"):
        return []
    cause, remedy = {
        "interrupted": ("was interrupted", "Let it run longer"),
        "time-limit": (
            f"reached its time limit of {settings.time_limit:g} s",
            "For a longer run, give qnet simulate a `time_limit`",
        ),
    }.get(outcome.reason, ("reached its limit of replays", "Read the intervals with care"))
    network = blueprint.network
    names = dict(enumerate(network.names)) | dict(
        zip(blueprint.rows.wholes, (j.name for j in network.classes), strict=True)
    )
    worst = names.get(int(errors.argmax())) or "the whole"
    reached = f"is within {percent(errors.max())}" if errors.max() < math.inf else "has too few visits"
    state = f"{worst} {reached}, and the aim was {percent(settings.precision)}"
    state = state if outcome.warm else "it had not settled, so its figures may be too low by more than their intervals"
    message = f"The simulation {cause}: {state}. {remedy}."
    return [Notice("interrupted" if outcome.reason == "interrupted" else "stopped-short", message)]
