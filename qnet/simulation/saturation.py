"""The most load that a network carries, where that does not follow from flow balance.

With an endless supply of jobs, a network runs at the greatest rate at which it can be stable (Baccelli and Foss, "On
the saturation rule for the stability of queues", 1995). Here the supply is arrivals beyond that rate, of which those
are dropped that find a great many jobs inside. That keeps the mix of classes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnet.fitting.samples import Floats
from qnet.model import Network, Profile
from qnet.model.network import LEAST_LOAD, MOST_LOAD
from qnet.results import Ending, Questions
from qnet.simulation.blueprint import MOST_JOBS, Blueprint
from qnet.simulation.experiment import experiment
from qnet.simulation.measuring import measured_columns
from qnet.simulation.settings import USUAL_EVENTS, Settings

_SURPLUS = 1.5  # the arrivals, over the most that flow balance allows
# The gate lets in enough jobs to keep every server supplied: these, and so many for each that is in service.
_FEWEST_INSIDE = 300
_INSIDE_PER_BUSY = 8
_PRECISION = 0.01
_ROUGH = 0.03  # an error beyond which the limit is called rough
_EVENTS = USUAL_EVENTS / 12  # since this run comes before the one that was asked for


class Saturation(NamedTuple):
    """A network that is given more than it can carry."""

    max_load: float
    utilization: Floats  # by resource
    queues: Floats  # by pair
    is_rough: bool  # whether the run ended well short of its precision


def saturate(network: Network, settings: Settings) -> Saturation:
    """Return the state of a network with open classes when they never run out of jobs."""
    demand, rows = network.demand, network.rows
    bound = 1 / float((demand.offered / (demand.capacity + demand.capacity_doubt)).max())
    steady = network.with_classes(jobs.with_every_stop(profile=None) for jobs in network.classes)
    pressed = steady.without_losses().with_load(min(max(_SURPLUS * bound, LEAST_LOAD), MOST_LOAD))
    blueprint = Blueprint(pressed, False, MOST_JOBS, gate=_gate(pressed, demand.work.sum() * bound))
    effort = replace(
        settings,
        questions=Questions(),
        precision=_PRECISION,
        events=min(settings.events, _EVENTS),
        known=tuple(range(rows.reported - 1)),
    )
    outcome = experiment(blueprint, effort)
    if outcome.ending is Ending.INTERRUPTED:
        raise KeyboardInterrupt
    estimates = outcome.estimates
    columns = measured_columns(blueprint, estimates, rows.on_duty)
    open_wholes = rows.wholes[network.course.is_open[network.course.starts]]
    carried = float(columns["throughput"][open_wholes].sum() / network.course.outside_rates.sum())
    was_cut_short = outcome.ending is not Ending.PRECISE and not settings.glance
    return Saturation(
        max_load=min(carried, bound),  # noise, or rare work that the run did not meet, can take it past the bound
        utilization=columns["utilization"][: len(network.resources)],
        queues=estimates.per_time(estimates.piled_up(rows)).value[rows.pairs],
        is_rough=was_cut_short and not (outcome.is_settled and outcome.errors[-1] < _ROUGH),
    )


def _gate(pressed: Network, in_service: float) -> int:
    """Return how many jobs to let in at once, so that no server ever lacks work and the memory suffices."""
    places = sum(station.capacity or 0 for station in pressed.stations) + pressed.closed_jobs
    lags = sum(_lag(resource.roster) for resource in pressed.resources.values() if resource.roster)
    between_shifts = float(pressed.course.outside_rates.sum()) * lags
    records_per_job = 1 + np.diff(pressed.course.forks.indptr).max(initial=1)
    wanted = _FEWEST_INSIDE + _INSIDE_PER_BUSY * in_service + places + between_shifts
    return int(min(wanted, MOST_JOBS / 2 / records_per_job))


def _lag(roster: Profile) -> float:
    """Return how far a roster's servers fall behind steady work, in time. The arrivals of that long must be kept."""
    return float(np.ptp(np.cumsum(roster.at_work / roster.at_work.mean() - 1))) * roster.every
