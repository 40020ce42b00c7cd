"""The most load that a network carries, where jobs hold servers while they wait elsewhere.

With an endless supply of jobs, a network runs at the greatest rate at which it can be stable (Baccelli and Foss, "On
the saturation rule for the stability of queues", 1995). Here the supply is arrivals beyond that rate, of which those
are dropped that find a great many jobs inside. That keeps the mix of classes.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnet.fitting.samples import Floats
from qnet.model import Network, Profile
from qnet.results import Questions
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.experiment import Experiment
from qnet.simulation.run import MOST_JOBS
from qnet.simulation.settings import Settings
from qnet.simulation.summary import measured_rows

_SURPLUS = 1.5
_FEWEST_INSIDE, _INSIDE_PER_BUSY = 300, 8
_PRECISION, _ROUGH, _SECONDS = 0.01, 0.03, 5.0


class Saturation(NamedTuple):
    """A network that is given more than it can carry."""

    max_load: float
    utilization: Floats  # by resource
    queues: Floats  # by pair
    is_rough: bool  # whether time ran out well short of the precision

    @property
    def load(self) -> float:
        """What it is offered, over the most that it can carry. Closed jobs may leave nothing for the open ones."""
        return 1 / self.max_load if self.max_load else math.inf


def saturate(network: Network, settings: Settings, bound: float, busy: float) -> Saturation:
    """It carries less than `bound` times its load, and at that load `busy` jobs would be in service."""
    steady = (
        replace(
            jobs, stops=tuple(s._replace(profile=None) for s in jobs.stops), source=jobs.source._replace(profile=None)
        )
        for jobs in network.classes
    )
    pressed = network.with_classes(steady).without_losses().with_load(min(max(_SURPLUS * bound, 1e-12), 1e12))
    places = sum(s.capacity or 0 for s in pressed.stations) + network.closed_jobs
    piled = float(pressed.course.outside_rates.sum()) * sum(
        _lag(s.roster) for s in network.resources.values() if s.roster
    )
    records = 1 + np.diff(network.course.forks.indptr).max(initial=1)  # of a job at its widest step
    gate = int(min(_FEWEST_INSIDE + _INSIDE_PER_BUSY * busy + places + piled, MOST_JOBS / 2 / records))
    blueprint = Blueprint(pressed, False, MOST_JOBS, gate=gate)
    rows, seconds = blueprint.rows, min(settings.time_limit, _SECONDS)
    effort = replace(settings, questions=Questions(), precision=_PRECISION, time_limit=seconds)
    outcome = Experiment(blueprint, replace(effort, known=tuple(range(rows.reported - 1)))).run()
    if outcome.reason == "interrupted":
        raise KeyboardInterrupt
    figures = measured_rows(blueprint, outcome.estimates, rows.servers(network))
    carried = sum(
        figures[row].throughput for row, jobs in zip(rows.wholes, network.classes, strict=True) if not jobs.population
    )
    return Saturation(
        carried / float(network.course.outside_rates.sum()),
        np.array([row.utilization for row in figures[: len(network.resources)]]),
        outcome.estimates.per_time(outcome.estimates.column(layout.WAIT)).value[rows.pairs],
        outcome.reason == "time-limit" and not (outcome.warm and outcome.estimates.errors()[-1] < _ROUGH),
    )


def _lag(roster: Profile) -> float:
    """How far its servers fall behind steady work, in time. The arrivals of that long must be kept for them."""
    return float(np.ptp(np.cumsum(roster.at_work / roster.at_work.mean() - 1))) * roster.every
