"""The servers for each interval: by steady-state formulas, or by simulating the whole cycle.

Mending every interval at once follows Feldman, Mandelbaum, Massey and Whitt, Management Science 54 (2008).
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import TargetError
from qnet.fitting.laws import Exponential, Law, TwoMoments, is_exponential
from qnet.fitting.samples import Floats, Mask
from qnet.model import Network, Profile, Stop
from qnet.networks.class_traffic import offered_work, stop_rates
from qnet.planning.search import Search
from qnet.planning.targets import Target, Whole
from qnet.results import Analysis, Questions
from qnet.solve.over_time import intervals_of
from qnet.solve.solver import Solver

_VISITS, _FEWEST_RUNS, _MOST_RUNS = 2_000_000, 16, 3200  # of one trial
_MOST_ADDING, _MOST_TRIMMING = 30, 12  # rounds
_STRAY = 0.02  # of a resource's peak arrivals; fewer than this after closing are left to the last on duty
_CLEARLY = 0.15  # of a limit
_NOISE = 4  # in limits: how far one run of an interval strays, at the worst among many
_SETTLING = 10  # mean stays, after which a cycle has forgotten that it began empty


class Plan(NamedTuple):
    """Servers by interval and resource, and each interval's figures with them."""

    servers: Floats
    figures: list[Any]
    is_open: Any  # by interval


class Rostering:
    """Over intervals of length `every`. If `cyclic`, the first inherits the queue of the last.

    Where service is slower by one of the `service_factors`, the network has that many more arrivals instead.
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
        count = len(service_factors)
        self.network, self.targets, self.solver, self.every, self.count = network, targets, solver, every, count
        self.resources = list(network.resources.values())
        self.free = np.array([resource.can_be_sized for resource in self.resources])
        self.steady: list[Network | None] = [
            _steady(network, every * interval, every, factor) for interval, factor in enumerate(service_factors)
        ]
        self.loads = np.array([offered_work(steady) if steady else 0.0 * self.free for steady in self.steady])
        course = network.course
        rates = stop_rates(network, course)
        stay = rates @ course.means / course.outside_rates.sum()
        self.lead = min(math.ceil(_SETTLING * stay / every), 4 * count) if cyclic else 0
        self.runs = int(np.clip(_VISITS / (rates.sum() * every * (count + self.lead)), _FEWEST_RUNS, _MOST_RUNS))
        self.trials = 0

    @property
    def can_simulate(self) -> bool:
        """A roster cannot say that a station's places come and go with its servers."""
        return not any(resource.capacity == resource.servers for resource in self.resources)

    def by_formulas(self) -> Plan:
        """Each interval as a steady state of its own."""
        formulas = replace(self.solver, method="kingman" if self.solver.method == "kingman" else "formula")
        servers, figures = self._closed(), list[Analysis | None]()
        # A lone station's servers above its load, in units of the load's root, change little between intervals.
        spare = None
        for interval, steady in enumerate(self.steady):
            if steady is None:
                figures.append(None)
                continue
            self.solver.settings.progress(interval / self.count, f"interval {interval + 1} of {self.count}")
            search, load = Search(steady, self.targets, formulas, formulas.method), float(self.loads[interval, 0])
            staffing = search.cheapest(None if spare is None else (round(load + spare * math.sqrt(load)),))
            servers[interval] = staffing
            figures.append(search.result(staffing))
            if self.free.tolist() == [True] and self.resources[0].capacity is None:
                spare = (staffing[0] - load) / math.sqrt(load)
        return Plan(servers, figures, np.array([found is not None for found in figures]))

    def by_simulation(self) -> Plan:
        """From the square-root rule, add servers where a target is missed, take away any to spare, and confirm."""
        servers = self._closed()
        servers[:, self.free] = np.ceil(self.loads + np.sqrt(self.loads))[:, self.free]
        servers = self._raised(servers).servers
        # How many to try without; none where it is known that no more can go.
        steps = np.maximum(np.sqrt(self.loads) // 3, 1) * self.free
        for _, j, parity in product(range(_MOST_TRIMMING), np.flatnonzero(self.free), (0, 1)):
            cuts = np.clip(servers[:, j] - 1, 0, steps[:, j]) * (np.arange(self.count) % 2 == parity)
            if cuts.any():
                servers[:, j] -= cuts
                harmed = (cuts > 0) & _near_misses(self._trial(servers)[1].any(axis=1))
                servers[harmed, j] += cuts[harmed]
                steps[harmed, j] = cuts[harmed] // 2
        return self._raised(servers)

    def broken_by_carry_over(self, servers: Floats) -> list[int]:
        """The intervals that clearly miss a target when the whole cycle is simulated with these servers."""
        room = math.hypot(_CLEARLY, _NOISE / math.sqrt(self.runs))
        missed = self._trial(servers, [target.relaxed(room) for target in self.targets])[1]
        return np.flatnonzero((missed & (servers > 0)).any(axis=1)).tolist()

    def staffed(self, servers: Floats) -> Network:
        """The model with this roster. After closing, the last on duty clear the queue."""
        return self.network.with_resources(
            s.with_servers(int(counts.max()))._replace(
                roster=Profile(self.every, tuple(counts.tolist()), overtime=True)
            )
            if free and counts.any()
            else s
            for s, free, counts in zip(self.resources, self.free, servers.T, strict=True)
        )

    def _closed(self) -> Floats:
        return np.tile(np.where(self.free, 0.0, [s.servers for s in self.resources]), (self.count, 1))

    def _raised(self, servers: Floats) -> Plan:
        servers, steps = servers.copy(), np.ones_like(servers)
        for _ in range(_MOST_ADDING):
            figures, missed = self._trial(servers)
            if not missed.any():
                return Plan(servers, figures, servers[:, self.free].any(axis=1) | self.loads.any(axis=1))
            self._check_reachable(figures)
            servers += missed * np.floor(steps)
            steps = np.where(missed, 1.5 * steps, 1)
        raise TargetError("No roster was found that meets the targets in every interval. Relax them.")

    def _check_reachable(self, figures: list[Any]) -> None:
        """If nobody waits in the whole cycle, more servers cannot help."""
        rows = [row for found in figures for row, free in zip(found.resources.values(), self.free, strict=True) if free]
        can_help = any(row.p_wait > 0 or row.p_loss for row in rows)
        if not (can_help or any(target.figure == "utilization" for target in self.targets)):
            raise TargetError(
                f"No staffing meets {', '.join(t.text for t in self.targets)}, even with a free server for every job. "
                "Make service faster, or relax the target."
            )

    def _trial(self, servers: Floats, instead: Sequence[Target] = ()) -> tuple[list[Any], Mask]:
        """Each interval's figures, and where a server should be added. Every trial meets the same jobs."""
        self.trials += 1
        self.solver.settings.progress(1 - 0.9**self.trials, f"trial {self.trials}")
        missed, network, figures = np.zeros(servers.shape, bool), self.staffed(servers), []
        for within, targets in self._by_time(instead or self.targets).items():
            solver = replace(self.solver, method="simulate").with_settings(questions=Questions(within=within))
            figures = intervals_of(network, solver, self.every, self.lead + self.count, self.runs)[0][self.lead :]
            figures = [figures[(interval - self.lead) % self.count] for interval in range(self.count)]
            rates = np.array([[row.arrival_rate for row in found.resources.values()] for found in figures])
            is_open = (servers > 0) | (rates > _STRAY * rates.max(axis=0))
            missed |= is_open & (servers == 0)
            for interval in np.flatnonzero((is_open & self.free).any(axis=1)):
                for target in targets:
                    missed[interval, self._to_blame(target, figures[interval], is_open[interval])] = True
        if (missed & ~self.free).any():
            raise TargetError("The targets are missed at a station whose servers cannot be changed. Relax them.")
        return figures, missed

    def _by_time(self, targets: Sequence[Target]) -> dict[float | None, list[Target]]:
        """A limit on a percentile is one on the share within that time. What the caller asked about comes last."""
        asked, found = self.solver.settings.questions.within, defaultdict[float | None, list[Target]](list)
        for target in targets:
            if target.percentile is not None:
                found[target.limit].append(target.as_share())
        others = [target for target in targets if target.percentile is None]
        if others or asked is not None:
            key = next(iter(found), None) if asked is None else asked
            found[key] = found.pop(key, []) + others
        return found

    def _to_blame(self, target: Target, figures: Whole, is_open: Mask) -> list[int]:
        names, rows = list(self.network.resources), list(figures.resources.values())
        failing = [
            name for name, value in target.values(figures).items() if not (target.holds(value) or math.isnan(value))
        ]
        if failing == [None]:
            lost = np.nan_to_num([row.arrival_rate - row.throughput for row in rows])
            harm = lost if target.figure in ("p_unserved", "throughput") else np.array([row.in_queue for row in rows])
            return [int(np.where(self.free, harm / [s.cost for s in self.resources], -1).argmax())]
        hosts = (names.index(self.network.resources[name].pool or name) for name in failing if name)
        return [j for j in hosts if is_open[j]]


def _near_misses(missed: Any) -> Mask:
    """Too few servers fail their own interval. A miss that no neighbour shares is blamed on both of those."""
    alone = missed & ~np.roll(missed, 1) & ~np.roll(missed, -1)
    return missed | np.roll(alone, 1) | np.roll(alone, -1)


def _steady(network: Network, start: float, length: float, slower: float) -> Network | None:
    """The model at one interval's mean rates for ever, in terms that formulas take. None if no job comes then."""

    def factor(stop: Stop) -> float:
        return stop.profile.means_between(np.array([start, start + length]))[0] if stop.profile else 1.0

    def arriving(stop: Stop) -> Stop:
        # A stream that is absent keeps a trickle, so that the model stays whole.
        gaps = stop.arrivals and Exponential(slower * stop.arrivals.mean() / max(factor(stop), 1e-9))
        return stop._replace(arrivals=gaps, profile=None, backlog=0)

    def served(stop: Stop, wrap_up: Law | None, loses: bool) -> Stop:
        if not stop.service:
            return stop
        mean = slower * stop.service.mean() + (wrap_up.mean() if wrap_up else 0)
        service = Exponential(mean) if loses or is_exponential(stop.service) else TwoMoments(mean, stop.service.cv2())
        return arriving(stop)._replace(service=service, patience=stop.patience and Exponential(stop.patience.mean()))

    wrap_ups = [station.wrap_up for station in network.stations]
    classes = [
        replace(jobs, source=arriving(jobs.source), stops=tuple(map(served, jobs.stops, wrap_ups, network.losing)))
        for jobs in network.classes
    ]
    if not any(stop.arrivals and factor(stop) for stop in network.course.stops):
        return None
    steady = (s._replace(roster=None, wrap_up=None) for s in network.resources.values())
    return network.with_classes(classes).with_resources(steady)
