"""A job's record, from its arrival to its departure, and what it does at every stop however that is handled."""

from typing import Any

from qnet.simulation import layout
from qnet.simulation.engine.compiling import called, inlined
from qnet.simulation.engine.draws import draw, first_above, uniform
from qnet.simulation.engine.tallies import record_stay_by_call
from qnet.simulation.layout import NONE


@inlined
def new_job(state: Any) -> int:
    """Return the index of an unused record."""
    run = state.run[0]
    index = run.free_job
    if index == NONE:
        index = run.jobs_used
        run.jobs_used += 1
    else:
        run.free_job = state.jobs[index].right
    run.live += 1
    return index


@inlined
def free_job(state: Any, index: int) -> None:
    """Keep a record for the next job."""
    run = state.run[0]
    state.jobs[index].right = run.free_job
    run.free_job = index
    run.live -= 1


@inlined
def check_in(state: Any, job: Any, stop: Any, now: float) -> None:
    """Count an arrival, and settle its service time: the one recorded in its row if there is one, or else a draw.

    Even a job that is lost uses up a service time, so that later jobs keep theirs when the model is varied.
    """
    place, tallies = state.stations[stop.place], state.tallies[stop.row]
    tallies[layout.OFFERED] += 1
    tallies[layout.GAP_SQUARED] += (now - place.last_arrival) ** 2
    job.arrived = place.last_arrival = now
    job.service = -1.0
    if stop.paired_source == job.source and (not stop.is_revisited or job.born == now):
        job.service = state.values[stop.paired_first + job.number]
    if job.service < 0:
        job.service = draw(state, stop.service)


@inlined
def select_next(state: Any, job: Any, stop: Any, outcome: int) -> int:
    """Return the stop that a job goes to after a visit with this outcome, or NONE if it or its branch ends.

    A closed job that was not served skips the stop or begins again, and its cycle is marked as `missed`.
    """
    if outcome != layout.SERVED:
        if stop.restart == NONE:
            return NONE
        job.missed = True
        if not stop.skippable:
            return stop.restart
    link = stop.first_link
    if link < stop.last_link and state.shares[link] < 1:
        link = first_above(state.shares, link, stop.last_link, uniform(state.random[stop.stream]))
    return state.targets[link] if link < stop.last_link else NONE


@called
def begin_cycle(state: Any, job: Any, now: float) -> bool:
    """Count a closed job's last cycle, and return whether it goes round again. If not, it has no case."""
    run = state.run[0]
    if job.case:
        record_stay_by_call(state, job, layout.ABANDONED if job.missed else layout.SERVED, now)
    job.born, job.missed = now, False
    if run.cases >= run.most_cases or now > run.horizon:
        job.case = 0
        return False
    run.cases += 1
    job.case = run.cases
    return True
