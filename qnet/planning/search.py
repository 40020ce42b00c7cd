"""Search for the cheapest servers that meet some targets. Any solver will do that turns a network into figures.

A *staffing* is the number of servers of each resource, which is a station, a pool or a processor, and `j` is a
position in it. The search has four stages:

1. Find the fewest servers with which each station meets its own targets.
2. Add servers where they help most for their cost, until the end-to-end targets are met too. This is the marginal
   analysis of Fox, "Discrete optimization via marginal analysis", Management Science 13 (1966).
3. Take away every server that can go.
4. Try the cheaper staffings that might do, since with unequal costs the greedy answer need not be the cheapest.
"""

import heapq
import math
from collections.abc import Callable, Sequence

import numpy as np

from qnet.common.errors import TargetError
from qnet.model import MOST_SERVERS, SATURATED, Network
from qnet.planning.cheaper_staffings import Staffing, cheaper_staffings, with_count
from qnet.planning.queue_curves import Curve, no_queue, queue_curve, queue_slack
from qnet.planning.targets import Target
from qnet.planning.verdict import jobs_held_up, rows_at
from qnet.results import Analysis
from qnet.solve.limits import after_losses
from qnet.solve.peaks import fewest_servers

# An ample staffing is the load, plus this many standard deviations of a Poisson count, plus a few for small loads.
_AMPLE_DEVIATIONS = 6
_AMPLE_EXTRA = 8
_AMPLE_FACTORS = (1, 4, 16, 256, 4096)  # tried in turn, since bursty arrivals can need far more
_NOBODY_WAITS = 1e-12  # a chance of waiting so small that more servers would change nothing
_LEAST_UTILIZATION = 1e-100  # keeps the reciprocal of a limit finite

_SHORTFALL_PER_ROUND = 0.8  # of the excess queue; the curves are rough, so aiming at all of it could overshoot
_MOST_TRIED = 3  # stations solved for each server that is added, where jobs hold theirs; each is a simulation
_WORTH_TRYING = 0.05  # of the leading station's queue; a station with less has little to gain
_SERVERS_PER_STEP = 20  # a station gains an extra server a round for each this many, so that large ones move quickly

# A staffing is not solved if the curves put its queues above this multiple of what the targets allow.
_ROUGH_MARGIN = 1.5
_EXACT_MARGIN = 1.0001  # for mean response times by exact formulas

_MOST_COMPARED = 12  # stations; with more, there are too many cheaper staffings to list
# By method, the cheaper staffings that may be solved, times the stations in the network. Slower methods get fewer.
_BUDGETS = {"kingman": 10_000, "formula": 1000, "auto": 60, "simulate": 60}
_LEAST_BUDGET = 10  # staffings, however large the network


class Search:
    """A search for the cheapest staffing of one network. It solves each staffing at most once.

    After `cheapest`, `complete` says whether every cheaper staffing that might do was ruled out.
    """

    def __init__(
        self,
        network: Network,
        targets: Sequence[Target],
        solve: Callable[[Network], Analysis],
        method: str,
        may_cut: bool = True,
        sizes_cores: bool = True,
    ) -> None:
        self.may_cut = may_cut
        self.network = network
        self.targets = targets
        self._solve = solve
        self._results: dict[Staffing, Analysis] = {}
        self.budget = max(_BUDGETS[method] // len(network.names), _LEAST_BUDGET)

        self.names = list(network.resources)
        self.resources = list(network.resources.values())
        self.costs = np.array([resource.cost for resource in self.resources])
        self.loads = network.demand.offered
        self.sizable = [j for j, resource in enumerate(self.resources) if resource.can_be_sized]
        if not sizes_cores:
            self.sizable = [j for j in self.sizable if not network.is_processor[j]]
        self.loses_jobs = np.bincount(network.hosts, network.losing, len(self.names)) > 0
        self.population = network.closed_jobs
        self.complete = len(self.sizable) <= _MOST_COMPARED

        self.end_to_end = [target for target in targets if not target.stations]
        self.owners = {target.owner for target in self.end_to_end}  # their classes; "" stands for all jobs
        # A station that holds its servers, or shares a processor, is short whenever what it waits for is.
        self.is_coupled = network.holds_servers or network.slows_down
        # In a separable problem each queue depends mostly on its own servers, and the targets on the sum of the queues.
        # Only then can `queue_curve` guide the search.
        self.separable = not (
            self.population or self.loses_jobs.any() or self.is_coupled or network.profiles or any(self.owners)
        )

    def staffed(self, staffing: Sequence[float]) -> Network:
        """Return the network with these servers."""
        return self.network.with_servers(staffing)

    def result(self, staffing: Sequence[float]) -> Analysis:
        """Return the network's figures with these servers, solving it only the first time."""
        key = tuple(staffing)
        if key not in self._results:
            self._results[key] = self._solve(self.staffed(key))
        return self._results[key]

    def meets(self, staffing: Sequence[float]) -> bool:
        """Return whether the network is stable with these servers, and meets every target."""
        result = self.result(staffing)
        return result.stable and all(target.is_met(result) for target in self.targets)

    def cheapest(self, start: Staffing | None = None) -> Staffing:
        """Return the cheapest staffing found that meets the targets. Raise TargetError if none does.

        A `start` that is nearly right takes the place of the first stage.
        """
        too_few = self._too_few()
        fewest = [count + 1 for count in too_few]
        sized_alone = not (start or self.is_coupled)
        staffing = list(map(max, start or fewest, fewest))
        least = fewest
        if not (start and self.meets(staffing)):
            most = self._ample(too_few)
            if sized_alone:
                least = self._meet_station_targets(too_few, most)
                staffing = least
            staffing = self._meet_all_targets(staffing, most)
        staffing = self._trimmed(staffing, least)
        if not self.complete:
            return tuple(staffing)
        # Stations affect one another a little, so a cheaper staffing may have one server fewer than seemed needed.
        needed = least if sized_alone else staffing
        floors = [max(count - 1, floor) for count, floor in zip(needed, fewest, strict=True)]
        return self._best_of_cheaper(staffing, floors)

    # The bounds of the search

    def _too_few(self) -> list[float]:
        """Return, for each resource, one less than the fewest servers that are worth trying.

        That many surely overload it. Where losses may relieve it, the number is zero. If no servers may be cut, it is
        at least one less than it has.
        """
        network = self.network
        relieved = self.loses_jobs | after_losses(network)
        if network.holds_servers and self.loses_jobs.any():  # a call that is lost frees its caller early
            relieved[:] = True
        own_work = network.demand.by_resource(network.demand.rates * network.course.means * network.course.is_open)
        counts = [resource.servers - 1 for resource in self.resources]
        for j in self.sizable:
            resource = self.resources[j]
            overloading = 0 if relieved[j] else math.floor(self.loads[j] / SATURATED)
            if resource.slowdown:
                overloading = 0 if relieved[j] else (fewest_servers(resource, float(own_work[j])) or 1) - 1
            counts[j] = overloading if self.may_cut else max(overloading, counts[j])
        return counts

    def _ample(self, too_few: list[float]) -> list[float]:
        """Return a generous staffing that meets the targets. Raise TargetError if more servers cannot do so."""
        servers_per_erlang = 1.0
        for target in self.targets:
            if target.figure == "utilization" and target.limit:
                servers_per_erlang = max(servers_per_erlang, 1 + 1 / max(target.limit, _LEAST_UTILIZATION))
        most = [count + 1 for count in too_few]
        for factor in _AMPLE_FACTORS:
            for j in self.sizable:
                load = self.loads[j]
                generous = factor * (servers_per_erlang * load + _AMPLE_DEVIATIONS * math.sqrt(load) + _AMPLE_EXTRA)
                useful = min(max(self.population, generous), self.resources[j].most_useful_servers, MOST_SERVERS)
                most[j] = max(math.ceil(useful), too_few[j] + 1)
            if self.meets(most):
                return most
            if not self._more_could_help(most):
                break
        if self.loses_jobs.any():
            # Jobs that leave unserved cut the mean times, so fewer servers there can succeed where more do not.
            least = self._meet_station_targets(too_few, most)
            sparing = np.where(self.loses_jobs, least, most).tolist()
            if self.meets(sparing):
                return [count if math.isinf(count) else int(count) for count in sparing]
        raise TargetError(self._why_not(self.result(most)))

    def _more_could_help(self, staffing: Sequence[float]) -> bool:
        """Return whether any job waits, or goes unserved, at a resource that is being sized."""
        result = self.result(staffing)
        rows = (result.resources[self.names[j]] for j in self.sizable)
        return any(row.p_wait > _NOBODY_WAITS or row.throughput < row.arrival_rate * SATURATED for row in rows)

    def _why_not(self, best: Analysis) -> str:
        """Return a message that says why no staffing will do, given the figures of the most generous one."""
        if not best.stable and self.network.resources[best.bottleneck].slowdown:
            return f"No staffing is stable: the jobs at {best.bottleneck} slow one another down. Make service faster."
        if not best.stable:
            return f"No staffing is stable: {best.bottleneck} is overloaded, and its servers cannot be changed."
        target = next(target for target in self.targets if not target.is_met(best))
        if math.isnan(target.worst(best)):
            return f"No formula gives {target.key} here, to check {target.text}. Use `method='simulate'`."
        if any(resource.slowdown for resource in self.resources):
            value = target.written(target.worst(best), best.time_unit)
            return (
                f"No staffing meets {target.text}: with the best numbers of servers it is {value}, since jobs slow one "
                "another down. Make service faster, or relax the target."
            )
        if target.figure.startswith("response_time"):
            cause = "the service times alone take that long. Make service faster, or relax the target"
        else:
            cause = "no number of servers improves on it. Relax the target"
        value = target.written(target.worst(best), best.time_unit)
        return f"No staffing meets {target.text}: even with a free server for every job it is {value}, and {cause}."

    # Stage 1: each station's own targets

    def _meet_station_targets(self, too_few: list[float], most: list[float]) -> list[float]:
        """Return the fewest servers with which each resource keeps up and meets its own targets.

        Stations hardly affect one another, so all are searched at once: by doubling steps, and then by bisection.
        """
        failing = list(too_few)
        enough = list(most)
        step = 1
        while any(enough[j] - failing[j] > 1 for j in self.sizable):
            trial = list(enough)
            for j in self.sizable:
                middle = math.ceil((failing[j] + enough[j]) / 2)
                trial[j] = min(failing[j] + step, middle)
            short = set(self._short_of_servers(trial))
            for j in self.sizable:
                if j not in short:
                    enough[j] = trial[j]
                elif trial[j] < enough[j]:
                    failing[j] = trial[j]
            step *= 2
        return enough

    def _short_of_servers(self, staffing: Sequence[float]) -> list[int]:
        """Return the sizable resources that are overloaded, or that miss a target of their own."""
        result = self.result(staffing)
        if self.is_coupled and not result.stable:
            # An overloaded station stalls its callers too, so only the bottleneck is blamed.
            return [j for j in self.sizable if self.names[j] == result.bottleneck]
        missing = set()
        for target in self.targets:
            for name, value in target.values(result).items():
                if name and not target.holds(value):
                    missing.add(name)
                    missing.add(result.resources[name].pool or name)
        # A resource at which nobody waits is keeping up, however busy it is.
        busy = np.array([row.utilization if row.wait > 0 else 0.0 for row in result.resources.values()])
        saturated = busy >= SATURATED * self.network.demand.full_utilization
        overloaded = saturated & ~self.loses_jobs
        return [j for j in self.sizable if overloaded[j] or self.names[j] in missing]

    # Stage 2: the end-to-end targets

    def _meet_all_targets(self, staffing: list[float], most: list[float]) -> list[float]:
        """Return the staffing with servers added, up to `most`, until it meets every target."""
        staffing = list(staffing)
        while not self.meets(staffing):
            additions = self._next_servers(staffing, most)
            if not additions:
                return list(most)
            for j in additions:
                staffing[j] += 1
        return staffing

    def _next_servers(self, staffing: list[float], most: list[float]) -> list[int]:
        """Return where to add servers next. A position is listed once for each server that it should gain."""
        short = [j for j in self._short_of_servers(staffing) if staffing[j] < most[j]]
        if short:
            return short
        if self.separable:
            return self._by_marginal_gain(staffing, most)
        return self._at_the_worst_queue(staffing, most)

    def _by_marginal_gain(self, staffing: list[float], most: list[float]) -> list[int]:
        """Return servers in order of the queueing that each saves for its cost, until most of the excess is gone."""
        curves = {j: self._curve(staffing, j) for j in self.sizable}
        counts = list(staffing)
        excess = -_SHORTFALL_PER_ROUND * queue_slack(self.end_to_end, self.result(staffing))

        def offer(j: int) -> tuple[float, int]:
            """Return the change in the queue for each unit of cost, which is negative, if `j` gains a server."""
            change = curves[j](counts[j] + 1) - curves[j](counts[j])
            return change / self.costs[j], j

        offers = sorted(offer(j) for j in self.sizable if counts[j] < most[j])  # a sorted list is a heap
        additions = []
        while offers:
            change_per_cost, j = heapq.heappop(offers)
            additions.append(j)
            counts[j] += 1
            excess += change_per_cost * self.costs[j]
            if excess <= 0 or math.isnan(excess):
                break
            if counts[j] < most[j]:
                heapq.heappush(offers, offer(j))
        return additions

    def _at_the_worst_queue(self, staffing: list[float], most: list[float]) -> list[int]:
        """Return servers for the one resource with the most queueing for its cost.

        In an open network with a target on losses or throughput, it is the resource that loses the most jobs instead.
        """
        result = self.result(staffing)
        can_grow = [j for j in self.sizable if staffing[j] < most[j]]
        if not self.population and any(target.counts_losses for target in self.end_to_end):
            rows = list(result.resources.values())
            harm = {j: rows[j].arrival_rate - rows[j].throughput for j in can_grow}
        else:
            harm = {j: self._queued(result, j) for j in can_grow}
        ranked = sorted(can_grow, key=lambda j: -harm[j] / self.costs[j])
        leading = ranked[:_MOST_TRIED] if self.is_coupled else ranked[:1]
        suspects = [j for j in leading if harm[j] >= _WORTH_TRYING * harm[ranked[0]]]
        if not suspects:
            return []
        chosen = suspects[0]
        if len(suspects) > 1:  # where jobs hold their servers, the longest queue may be a symptom of another
            chosen = max(suspects, key=lambda j: self._queueing_saved(staffing, j) / self.costs[j])
        return [chosen] * (1 + int(staffing[chosen] // _SERVERS_PER_STEP))

    def _queued(self, result: Analysis, j: int) -> float:
        """Return the mean number of jobs waiting at a resource, of the classes that the end-to-end targets are for."""
        if not self.owners or "" in self.owners:
            return result.resources[self.names[j]].in_queue
        by_class = rows_at(result, self.names[j])
        return sum(jobs_held_up(result, self.names[j], by_class.get(owner, [])) for owner in self.owners)

    def _queueing_saved(self, staffing: list[float], j: int) -> float:
        """Return how many fewer jobs queue, at all the sizable resources together, if `j` has one more server."""
        before = self.result(staffing)
        after = self.result(with_count(staffing, j, staffing[j] + 1))
        return sum(self._queued(before, k) - self._queued(after, k) for k in self.sizable)

    def _curve(self, staffing: Sequence[float], j: int) -> Curve:
        """Return a resource's estimated queue length as a function of its servers, fitted at this staffing."""
        in_queue = self.result(staffing).resources[self.names[j]].in_queue
        return queue_curve(float(self.loads[j]), staffing[j], in_queue)

    # Stage 3: trimming

    def _trimmed(self, staffing: list[float], least: list[float]) -> list[float]:
        """Return the staffing without the servers that can go, the dearest first. No count falls below `least`."""
        for j in sorted(self.sizable, key=lambda j: -self.costs[j]):
            failing = least[j] - 1
            step = 1
            while staffing[j] - failing > 1:
                middle = (failing + staffing[j]) // 2
                count = max(staffing[j] - step, middle)
                if self._is_hopeless_cut(staffing, j, count):
                    break
                trial = list(with_count(staffing, j, count))
                if self.meets(trial):
                    staffing = trial
                    step *= 2
                else:
                    failing = count
        return staffing

    def _is_hopeless_cut(self, staffing: list[float], j: int, count: float) -> bool:
        """Return whether the curves rule out cutting `j` to this count. They are trusted only in a large network."""
        if self.complete or not self.separable:
            return False
        curve = self._curve(staffing, j)
        added_queue = curve(count) - curve(staffing[j])
        return added_queue > _ROUGH_MARGIN * queue_slack(self.end_to_end, self.result(staffing))

    # Stage 4: cheaper staffings

    def _best_of_cheaper(self, staffing: list[float], floors: list[float]) -> Staffing:
        """Return the cheapest staffing that meets the targets, of this one and the cheaper ones down to `floors`.

        If the budget of trials runs out first, `complete` becomes False.
        """
        best = tuple(staffing)
        tried = 0
        for trial in self._promising(best, floors):
            if self._cost(trial) >= self._cost(best) * SATURATED:  # no cheaper, but for rounding
                continue
            tried += 1
            if tried > self.budget:
                self.complete = False
                break
            if self.meets(trial):
                best = trial
        return best

    def _promising(self, known: Staffing, floors: list[float]) -> list[Staffing]:
        """Return the staffings cheaper than `known` that the curves do not rule out, the most promising first.

        Where there are no curves, those nearest to `known` come first. If there are too many to list, `complete`
        becomes False.
        """
        curves: dict[int, Curve] = dict.fromkeys(self.sizable, no_queue)
        most_in_queue = math.inf
        if self.separable:
            result = self.result(known)
            curves = {j: self._curve(known, j) for j in self.sizable}
            in_queue = sum(curves[j](known[j]) for j in self.sizable)
            is_exact = result.basis == "exact" and all(target.key == "response_time" for target in self.end_to_end)
            margin = _EXACT_MARGIN if is_exact else _ROUGH_MARGIN
            most_in_queue = margin * (in_queue + queue_slack(self.end_to_end, result))
        candidates, listed_all = cheaper_staffings(known, floors, self.costs, curves, most_in_queue)
        if not listed_all:
            self.complete = False
        if self.separable:
            return [candidate.staffing for candidate in sorted(candidates)]

        def distance(staffing: Staffing) -> float:
            return sum(abs(staffing[j] - known[j]) for j in self.sizable)

        return sorted((candidate.staffing for candidate in candidates), key=lambda trial: (distance(trial), trial))

    def _cost(self, staffing: Sequence[float]) -> float:
        """Return the cost of the servers that are being sized."""
        return sum(self.costs[j] * staffing[j] for j in self.sizable)
