"""What must be said of a run that did not reach its precision, or did not see all that its model has."""

import math
from collections.abc import Iterator

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.common.wording import counted, duration, percent
from qnet.fitting.samples import Mask
from qnet.results import Ending
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.estimates import FEWEST_VISITS
from qnet.simulation.experiment import Outcome
from qnet.simulation.precision import watched_rows
from qnet.simulation.settings import Settings

_LONGER = "For a longer run, give qnet simulate a `time_limit`."


def run_warnings(blueprint: Blueprint, outcome: Outcome, settings: Settings, widened: Mask) -> Iterator[Notice]:
    """Yield the warnings of a run. `widened` marks the rows whose intervals missed work has widened notably."""
    yield from blueprint.warnings
    if outcome.ending is Ending.DEADLOCK:
        return
    if outcome.cycle_covered < 1:
        network = blueprint.network
        covered = duration(outcome.cycle_covered * network.period, network.time_unit)
        message = (
            f"The simulation covered only the first {covered} of the model's cycle of "
            f"{duration(network.period, network.time_unit)}. Rates and utilisations are those of the whole cycle, "
            f"but the times may be far longer in the rest of it. {_LONGER}"
        )
        yield Notice("part-of-cycle", message)
    elif outcome.expectations and outcome.ending is not Ending.INTERRUPTED:
        yield from _rare_work(blueprint, outcome, settings, widened)
    if outcome.ending is not Ending.PRECISE:
        yield _stopped_short(blueprint, outcome, settings)


def _rare_work(blueprint: Blueprint, outcome: Outcome, settings: Settings, widened: Mask) -> Iterator[Notice]:
    """Yield a warning that names the work of which the run saw too little, if there is any."""
    assert outcome.expectations is not None
    rows, estimates = blueprint.rows, outcome.estimates
    if widened.any():
        squared_work = outcome.expectations.shortfalls(estimates)[1]
        stop = int(np.flatnonzero(blueprint.stops["row"] == squared_work.argmax())[0]) if squared_work.any() else 0
        message = (
            f"The simulation met too few of the long jobs of {blueprint.network.stop_name(stop)}. The times that it "
            f"gives are too short, and their ranges are widened to allow for that. {_LONGER}"
        )
        yield Notice("rare-work", message)
        return
    is_expected = rows.groups @ outcome.expectations.samples(estimates) > 0
    is_rare = watched_rows(blueprint, settings.known) & is_expected & (estimates.samples < FEWEST_VISITS)
    if is_rare.any() and outcome.is_settled:
        names = (
            f"{_row_name(blueprint, row)} ({counted(int(estimates.samples[row]), 'job')})"
            for row in np.flatnonzero(is_rare).tolist()
        )
        message = f"The simulation saw too little of {listing(names, 5)}, so those times are rough or unknown."
        yield Notice("rare-work", f"{message} {_LONGER}")


def _stopped_short(blueprint: Blueprint, outcome: Outcome, settings: Settings) -> Notice:
    """Return the warning that says why a run stopped before it was precise, and how far it got."""
    worst = float(outcome.errors.max())
    name, aim = _row_name(blueprint, int(outcome.errors.argmax())), percent(settings.precision)
    if not outcome.is_settled:
        state = "it had not settled, so its figures may be too low by more than their intervals"
    elif worst < math.inf:
        state = f"{name} is within {percent(worst)}, and the aim was {aim}"
    else:
        state = f"{name} has too few visits, and the aim was {aim}"
    if outcome.ending is Ending.INTERRUPTED:
        return Notice("interrupted", f"The simulation was interrupted: {state}. Let it run longer.")
    if outcome.ending is Ending.TIME_LIMIT:
        cause, remedy = f"its time limit of {settings.time_limit:g} s", "For a longer run, raise `time_limit`."
    elif blueprint.is_finite:
        cause, remedy = "its limit of replays", "Read the intervals with care."
    else:
        cause, remedy = "its limit of events", _LONGER
    return Notice("stopped-short", f"The simulation reached {cause}: {state}. {remedy}")


def _row_name(blueprint: Blueprint, row: int) -> str:
    """Return what a message calls a watched row: a station, a class, or the whole."""
    network = blueprint.network
    if row < len(network.names):
        return network.names[row]
    class_names = dict(zip(blueprint.rows.wholes.tolist(), (jobs.name for jobs in network.classes), strict=True))
    return class_names.get(row) or "the whole"
