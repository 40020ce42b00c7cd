"""The one form in which solvers read a model: every stop of every class, in one graph.

Routing, `visits` and `steps` are three ways to write where jobs go. `normalising.py` turns each of them into a course,
and nothing that solves a model needs to know which was used.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from qnet.fitting.laws import Trace
from qnet.fitting.samples import Floats, Mask
from qnet.model.job_class import Stop
from qnet.model.paths import Positions, downstream, leaving_only, reachable, weighted
from qnet.model.steps import NOWHERE, Step

COUNTS = "{} times"  # the column of a class's variation that says how often a step was made


@dataclass(frozen=True, eq=False)
class Course:
    """A graph of stops. Each array has an entry for each stop, unless it says otherwise.

    A job makes a stop `times` times. Each time, after its service, it starts a *branch* at each of the stop's `forks`,
    and waits for them all unless the stop is `detached`. Then it follows the `routing`, or else it leaves or its
    branch ends. A stop with no station is a delay, or a mere *junction* if it has no service either. The routing of a
    closed class leads back to its start.
    """

    stops: Sequence[Stop]
    owner: Positions  # the stop's class
    station: Positions  # or NOWHERE
    routing: sparse.csr_array
    forks: sparse.csr_array
    times: Floats
    detached: Mask
    is_open: Mask  # whether the stop's class arrives from outside, and is not a closed population
    skippable: Mask  # whether a job that is not served here goes on along its route all the same
    starts: list[int]  # by class, the stop at which a closed class begins its cycle
    # The stops that results show as steps, with their names and their place in the tree.
    steps: dict[int, Step] = field(default_factory=dict)
    # By stop, factors on its service and on its `times`, with a row for each recorded job.
    factors: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @cached_property
    def outside_rates(self) -> Floats:
        """Each stop's rate of arrivals from outside."""
        return np.array([1 / stop.arrivals.mean() if stop.arrivals else 0.0 for stop in self.stops])

    @cached_property
    def means(self) -> Floats:
        """Each stop's mean service time."""
        return np.array([stop.service.mean() if stop.service else 0.0 for stop in self.stops])

    @cached_property
    def second_moments(self) -> Floats:
        """Each stop's mean squared service time, over all the recorded jobs if its service varies with them."""
        squares = self.means**2 * np.array([1 + stop.service.cv2() for stop in self.stops])
        for stop, (service_factors, count_factors) in self.factors.items():
            squares[stop] *= np.average(service_factors**2, weights=count_factors)
        return squares

    @cached_property
    def cpu_shares(self) -> Floats:
        """The share of each stop's service that needs its station's processor, if that station has one."""
        return np.array([1.0 if stop.cpu_share is None else stop.cpu_share for stop in self.stops])

    @cached_property
    def recorded_arrivals(self) -> dict[int, Trace]:
        """The arrivals from outside that are a trace, by stop."""
        return {j: stop.arrivals for j, stop in enumerate(self.stops) if isinstance(stop.arrivals, Trace)}

    @cached_property
    def backlogs(self) -> Positions:
        """The number of jobs at each stop at time 0."""
        return np.array([stop.backlog for stop in self.stops])

    @cached_property
    def impatient(self) -> Mask:
        """The stops whose jobs abandon a wait that is too long."""
        return np.array([stop.patience is not None for stop in self.stops])

    @cached_property
    def starts_cycle(self) -> Mask:
        """The stops at which the closed classes begin their cycles."""
        is_start = np.zeros(len(self.stops), bool)
        is_start[self.starts] = True
        return is_start & ~self.is_open

    @cached_property
    def has_forks(self) -> Mask:
        """The stops at which a job starts branches."""
        return np.diff(self.forks.indptr) > 0

    @cached_property
    def makes_calls(self) -> Mask:
        """The stops at which a job waits for branches while it is at a station."""
        return self.has_forks & (self.station != NOWHERE)

    @cached_property
    def is_junction(self) -> Mask:
        """The stops that have no service of their own."""
        return (self.station == NOWHERE) & (self.means == 0)

    @cached_property
    def awaited_forks(self) -> sparse.csr_array:
        """The forks whose branches the job waits for."""
        return leaving_only(self.forks, ~self.detached)

    @cached_property
    def onward(self) -> sparse.csr_array:
        """How many arrivals at one stop follow from an arrival at another, by routing or as a branch."""
        if not self.forks.nnz:
            return self.routing
        return self.routing + weighted(self.forks, self.times)

    @cached_property
    def optional(self) -> Mask:
        """The stops that a job may pass by."""
        fewest = self.times.copy()
        for stop, (_, count_factors) in self.factors.items():
            fewest[stop] *= count_factors.min()
        return fewest < 1

    @cached_property
    def entries(self) -> Mask:
        """The stops that a job itself, and not a branch of it, can come to at the instant of its arrival."""
        takes_no_time = (self.means == 0) & (self.detached | ~self.has_forks)
        return reachable(leaving_only(self.routing, takes_no_time | self.optional), self.outside_rates > 0)

    @cached_property
    def in_branch(self) -> Mask:
        """The stops that are made by a branch, and not by the job itself."""
        return reachable(self.routing, self.forks.sum(axis=0) > 0)

    @cached_property
    def unawaited(self) -> Mask:
        """The stops in branches that nobody waits for."""
        return reachable(self.routing + self.forks, self.forks.T @ self.detached > 0)

    def thinned_by(self, failing: Mask) -> Mask:
        """Return the stops that get fewer visits than flow balance says, if jobs can end unserved at `failing`.

        A failed call also fails its caller, and a failed visit ends the repeats of its own stop.
        """
        failing = failing & ~self.skippable
        if not failing.any():
            return failing
        if self.forks.nnz:
            leads_to_failure = reachable((self.routing + self.awaited_forks).T, failing)
            failing = failing | (self.awaited_forks @ leads_to_failure > 0)
        repeats = self.times > 1
        repeats[list(self.factors)] = True
        # A closed job that fails begins a whole new cycle, so the way back to its start thins nothing.
        onward = leaving_only(self.onward.T, ~self.starts_cycle).T
        return downstream(onward, failing) | (failing & repeats)
