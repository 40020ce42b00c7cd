"""Find the servers for each interval of a cycle: by steady-state formulas, or by simulating the whole cycle.

The simulation adjusts every interval at once, as in Feldman, Mandelbaum, Massey and Whitt, "Staffing of time-varying
queues to achieve time-stable performance", Management Science 54 (2008).

An array called `servers` has a row for each interval and a column for each resource.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import TargetError
from qnet.fitting.samples import Floats, Mask
from qnet.model import Network, Profile
from qnet.planning.search import Search
from qnet.planning.steady_interval import steady_interval
from qnet.planning.targets import Target, Whole
from qnet.results import Analysis, Questions
from qnet.solve.over_time import intervals_of
from qnet.solve.solver import Solver

# A trial repeats the cycle until it has simulated about this many visits, within these bounds on the runs.
_VISITS_PER_TRIAL = 2_000_000
_FEWEST_RUNS = 16
_MOST_RUNS = 3200

_WARM_UP_STAYS = 10  # a job's mean total service, this many times over, lets a cycle forget that it began empty
_MOST_WARM_UP_CYCLES = 4  # bounds the effort where service is long beside the cycle

_MOST_ADDING_ROUNDS = 30
_STEP_GROWTH = 1.5  # an interval that keeps missing gains ever more servers, so that a large shortfall ends soon
_MOST_TRIMMING_ROUNDS = 12
_FIRST_CUT_DIVISOR = 3  # an interval's first cut is the root of its load over this: a part of its safety margin

_STRAY_ARRIVALS = 0.02  # of a resource's peak arrival rate; fewer than this after closing are left to the last on duty

# A plan by formulas is called broken only if a simulation misses a limit by more than these two together. Each is a
# share of the limit. The second is how far a single run of an interval strays, at the worst among many intervals.
_CLEAR_MISS = 0.15
_NOISE_OF_ONE_RUN = 4

_PROGRESS_DECAY = 0.9  # the number of trials is not known, so each leaves this share of the remaining progress bar


class Plan(NamedTuple):
    """The servers for every interval, and the figures that they give."""

    servers: Floats  # by interval and resource
    figures: list[Any]  # by interval: an Analysis or an Interval, or None if formulas found no arrivals to solve for
    is_open: Any  # by interval: whether it has arrivals or servers, so that its figures mean something


class _Trial(NamedTuple):
    """The outcome of simulating one roster."""

    figures: list[Any]  # by interval
    short: Mask  # by interval and resource: where a server should be added


class Rostering:
    """A search for the roster of one network, over intervals of length `every`.

    If `cyclic`, the first interval inherits the queue of the last. There is one of the `service_factors` for each
    interval. Where service is slower by that factor, `network` must have that many times the arrivals instead.
    """

    def __init__(
        self,
        network: Network,
        targets: Sequence[Target],
        solver: Solver,
        every: float,
        service_factors: Floats,
        cyclic: bool,
    ) -> None:
        self.network = network
        self.targets = targets
        self.solver = solver
        self.every = every
        self.count = len(service_factors)
        self.trials = 0
        self.resources = list(network.resources.values())
        self.sizable = np.array([resource.can_be_sized for resource in self.resources]) & ~network.is_processor
        self.steady = [
            steady_interval(network, every * interval, every, factor) for interval, factor in enumerate(service_factors)
        ]
        self.loads = np.zeros((self.count, len(self.resources)))
        for interval, steady in enumerate(self.steady):
            if steady is not None:
                self.loads[interval] = steady.demand.offered

        course = network.course
        rates = network.demand.rates
        self.warm_up = 0  # in intervals
        if cyclic:
            service_per_job = rates @ course.means / course.outside_rates.sum()
            self.warm_up = min(math.ceil(_WARM_UP_STAYS * service_per_job / every), _MOST_WARM_UP_CYCLES * self.count)
        visits_per_run = rates.sum() * every * (self.count + self.warm_up)
        self.runs = int(np.clip(_VISITS_PER_TRIAL / visits_per_run, _FEWEST_RUNS, _MOST_RUNS))

    @property
    def can_simulate(self) -> bool:
        """Whether a roster can be simulated.

        It cannot if a station has no waiting room, since a roster cannot say that places come and go with the servers.
        """
        return not any(resource.capacity == resource.servers for resource in self.resources)

    def by_formulas(self) -> Plan:
        """Return the plan that sizes each interval as a steady state of its own."""
        formulas = replace(self.solver, method="kingman" if self.solver.method == "kingman" else "formula")
        servers = self._all_closed()
        figures: list[Analysis | None] = []
        # A lone queue needs about load + β·√load servers, and β changes little from one interval to the next.
        is_lone_queue = self.sizable.tolist() == [True] and self.resources[0].capacity is None
        beta = None
        for interval, steady in enumerate(self.steady):
            if steady is None:
                figures.append(None)
                continue
            self.solver.settings.progress(interval / self.count, f"interval {interval + 1} of {self.count}")
            load = float(self.loads[interval, 0])
            start = None if beta is None else (round(load + beta * math.sqrt(load)),)
            search = Search(steady, self.targets, formulas, formulas.method, sizes_cores=False)
            staffing = search.cheapest(start)
            servers[interval] = staffing
            figures.append(search.result(staffing))
            if is_lone_queue:
                beta = (staffing[0] - load) / math.sqrt(load)
        return Plan(servers, figures, np.array([found is not None for found in figures]))

    def by_simulation(self) -> Plan:
        """Return a plan that meets the targets in every interval of a simulation of the whole cycle.

        It starts from the square-root staffing rule, adds servers where a target is missed, takes away any to spare,
        and then adds again wherever that went too far.
        """
        square_root_rule = np.ceil(self.loads + np.sqrt(self.loads))
        servers = self._all_closed()
        servers[:, self.sizable] = square_root_rule[:, self.sizable]
        enough = self._raised(servers).servers
        return self._raised(self._trimmed(enough))

    def broken_by_carry_over(self, servers: Floats) -> list[int]:
        """Return the staffed intervals that clearly miss a target when the whole cycle is simulated."""
        allowance = math.hypot(_CLEAR_MISS, _NOISE_OF_ONE_RUN / math.sqrt(self.runs))
        short = self._trial(servers, [target.relaxed(allowance) for target in self.targets]).short
        return np.flatnonzero((short & (servers > 0)).any(axis=1)).tolist()

    def staffed(self, servers: Floats) -> Network:
        """Return the network with this roster. After closing, the last servers on duty clear the queue."""
        resources = list(self.resources)
        for j, counts in enumerate(servers.T):
            if self.sizable[j] and counts.any():
                roster = Profile(self.every, tuple(counts.tolist()), overtime=True)
                resources[j] = resources[j].with_servers(int(counts.max()))._replace(roster=roster)
        return self.network.with_resources(resources)

    def _all_closed(self) -> Floats:
        """Return a roster with no servers at any sizable resource. The others keep theirs throughout."""
        one_interval = np.where(self.sizable, 0.0, [resource.servers for resource in self.resources])
        return np.tile(one_interval, (self.count, 1))

    def _raised(self, servers: Floats) -> Plan:
        """Return the plan with servers added until no interval misses a target. Raise TargetError if that fails."""
        servers = servers.copy()
        steps = np.ones_like(servers)
        for _ in range(_MOST_ADDING_ROUNDS):
            figures, short = self._trial(servers, self.targets)
            if not short.any():
                is_open = servers[:, self.sizable].any(axis=1) | self.loads.any(axis=1)
                return Plan(servers, figures, is_open)
            self._check_reachable(figures)
            servers[short] += np.floor(steps[short])
            steps = np.where(short, _STEP_GROWTH * steps, 1)
        raise TargetError("No roster was found that meets the targets in every interval. Relax them.")

    def _trimmed(self, servers: Floats) -> Floats:
        """Return the roster without the servers that seem to be spare. A staffed interval keeps at least one.

        Each trial cuts one resource in every other interval, so that a miss can be traced to a cut. A cut that does
        harm is undone, and the next one there is half as large.
        """
        servers = servers.copy()
        steps = np.maximum(np.sqrt(self.loads) // _FIRST_CUT_DIVISOR, 1)  # a step falls to 0 once no more can go
        parities = np.arange(self.count) % 2
        for _, j, parity in product(range(_MOST_TRIMMING_ROUNDS), np.flatnonzero(self.sizable), (0, 1)):
            possible = np.clip(servers[:, j] - 1, 0, steps[:, j])
            cuts = np.where(parities == parity, possible, 0)
            if not cuts.any():
                continue
            servers[:, j] -= cuts
            missed = self._trial(servers, self.targets).short.any(axis=1)
            harmful = (cuts > 0) & _blamed_intervals(missed)
            servers[harmful, j] += cuts[harmful]
            steps[harmful, j] = cuts[harmful] // 2
        return servers

    def _check_reachable(self, figures: list[Any]) -> None:
        """Raise TargetError if more servers cannot help, because nobody waits or is turned away in the whole cycle."""
        if any(target.figure == "utilization" for target in self.targets):
            return
        for interval in figures:
            for row, is_sizable in zip(interval.resources.values(), self.sizable, strict=True):
                if is_sizable and (row.p_wait > 0 or row.p_loss):
                    return
        texts = ", ".join(target.text for target in self.targets)
        raise TargetError(
            f"No staffing meets {texts}, even with a free server for every job. "
            "Make service faster, or relax the target."
        )

    def _trial(self, servers: Floats, targets: Sequence[Target]) -> _Trial:
        """Simulate this roster, and find where it is short of servers. Every trial meets the same jobs."""
        self.trials += 1
        self.solver.settings.progress(1 - _PROGRESS_DECAY**self.trials, f"trial {self.trials}")
        network = self.staffed(servers)
        short = np.zeros(servers.shape, bool)
        figures = []
        for within, group in self._grouped_by_time(targets).items():
            figures = self._simulated(network, within)
            rates = np.array([_arrival_rates(interval) for interval in figures])
            is_open = (servers > 0) | (rates > _STRAY_ARRIVALS * rates.max(axis=0))
            short |= is_open & (servers == 0)
            for interval in np.flatnonzero((is_open & self.sizable).any(axis=1)):
                for target in group:
                    blamed = self._blamed_resources(target, figures[interval], is_open[interval])
                    short[interval, blamed] = True
        if (short & ~self.sizable).any():
            raise TargetError("The targets are missed at a station whose servers cannot be changed. Relax them.")
        return _Trial(figures, short)

    def _simulated(self, network: Network, within: float | None) -> list[Any]:
        """Return the simulated figures of each interval after the warm-up, in the order of the cycle."""
        solver = replace(self.solver, method="simulate").with_settings(questions=Questions(within=within))
        intervals, _ = intervals_of(network, solver, self.every, self.warm_up + self.count, self.runs)
        measured = intervals[self.warm_up :]
        # The warm-up may end in the middle of a cycle.
        return [measured[(interval - self.warm_up) % self.count] for interval in range(self.count)]

    def _grouped_by_time(self, targets: Sequence[Target]) -> dict[float | None, list[Target]]:
        """Group the targets by the time `within` that a simulation must count against, since it takes only one.

        A limit on a percentile becomes one on the share of jobs within that time. The time that the caller asked about
        comes last, so that its figures are the ones that a trial returns.
        """
        groups = defaultdict[float | None, list[Target]](list)
        others = []
        for target in targets:
            if target.percentile is None:
                others.append(target)
            else:
                groups[target.limit].append(target.as_share())
        asked = self.solver.settings.questions.within
        if asked is not None:
            groups[asked] = groups.pop(asked, []) + others
        elif others:
            any_time = next(iter(groups), None)  # they need no time, so they share a simulation
            groups[any_time] = groups.pop(any_time, []) + others
        return groups

    def _blamed_resources(self, target: Target, figures: Whole, is_open: Mask) -> list[int]:
        """Return the resources that need another server for one interval to meet this target, if it misses it.

        An end-to-end miss is blamed on the sizable resource with the most queueing, or losses, for its cost.
        """
        failing = [
            name for name, value in target.values(figures).items() if not target.holds(value) and not math.isnan(value)
        ]
        if not failing:
            return []
        if target.stations:
            names = list(self.network.resources)
            hosts = (names.index(self.network.resources[name].pool or name) for name in failing if name)
            return [j for j in hosts if is_open[j]]
        rows = figures.resources.values()
        if target.counts_losses:
            harm = np.nan_to_num([row.arrival_rate - row.throughput for row in rows])
        else:
            harm = np.array([row.in_queue for row in rows])
        harm_per_cost = harm / [resource.cost for resource in self.resources]
        return [int(np.where(self.sizable, harm_per_cost, -1).argmax())]


def _arrival_rates(figures: Whole) -> list[float]:
    """Return each resource's arrival rate in one interval."""
    return [row.arrival_rate for row in figures.resources.values()]


def _blamed_intervals(missed: Any) -> Mask:
    """Return the intervals whose cut may have caused a miss, given those that `missed` a target.

    Too few servers usually fail their own interval. A miss that neither neighbour shares is blamed on both of them too.
    """
    alone = missed & ~np.roll(missed, 1) & ~np.roll(missed, -1)
    return missed | np.roll(alone, 1) | np.roll(alone, -1)
