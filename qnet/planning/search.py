"""The search for the cheapest servers. It asks only that a solver turn a staffing into figures."""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qnet.common.errors import TargetError
from qnet.model import MOST_SERVERS, SATURATED, Network
from qnet.networks.class_traffic import offered_work
from qnet.planning.targets import Target
from qnet.planning.verdict import rows_at
from qnet.queues.erlang import delay
from qnet.results import Analysis

Staffing = tuple[float, ...]

_MOST_COMPARED = 12  # stations, for trying every cheaper staffing that might do
_MOST_NODES = 50_000
# By method, how many cheaper staffings may be tried, times the stations in the network.
_BUDGETS = {"kingman": 10_000, "formula": 1000, "auto": 60, "simulate": 60}
_MOST_TRIED = 3  # stations, for each server that is added where jobs hold theirs


class Search:
    """Meet each station's own targets, add servers where they help the whole most, then look for anything cheaper."""

    def __init__(self, network: Network, targets: Sequence[Target], solve: Callable[[Network], Analysis], method: str):
        self.network, self.targets, self._solve = network, targets, solve
        self.budget = max(_BUDGETS[method] // len(network.names), 10)
        self.whole = [target for target in targets if not target.stations]
        self.resources, self.names = list(network.resources.values()), list(network.resources)
        self.costs = np.array([resource.cost for resource in self.resources])
        self.free = [j for j, resource in enumerate(self.resources) if resource.can_be_sized]
        self.losing = np.bincount(network.hosts, network.losing, len(self.names)) > 0
        self.population = network.closed_jobs
        self.owners = {target.owner for target in self.whole}
        self.separable = not (
            self.population or self.losing.any() or network.holds_servers or network.profiles or any(self.owners)
        )
        self.loads = offered_work(network)
        self._results: dict[Staffing, Analysis] = {}
        self.complete = len(self.free) <= _MOST_COMPARED

    def staffed(self, staffing: Sequence[float]) -> Network:
        """The network with these servers."""
        return self.network.with_servers(staffing)

    def result(self, staffing: Sequence[float]) -> Analysis:
        """Solved once."""
        if (key := tuple(staffing)) not in self._results:
            self._results[key] = self._solve(self.staffed(key))
        return self._results[key]

    def meets(self, staffing: Sequence[float]) -> bool:
        """Every target, with no queue growing."""
        result = self.result(staffing)
        return result.stable and all(target.is_met(result) for target in self.targets)

    def cheapest(self, start: Staffing | None = None) -> Staffing:
        """From a `start` that is nearly right, if one is known. Raises TargetError if no staffing will do."""
        too_few = self._too_few()
        fewest = [few + 1 for few in too_few]
        # A station that holds its servers is short of them whenever one that it calls is, so none is sized alone.
        by_station = not (start or self.network.holds_servers)
        staffing, least = list(map(max, start or fewest, fewest)), fewest
        if not (start and self.meets(staffing)):
            most = self._ample(too_few)
            if by_station:
                staffing = least = self._for_stations(too_few, most)
            staffing = self._for_the_whole(staffing, most)
        staffing = self._trimmed(staffing, least)
        if not self.complete:
            return tuple(staffing)
        floors = [max(count - 1, floor) for count, floor in zip(least if by_station else staffing, fewest, strict=True)]
        return self._best_of_cheaper(staffing, floors)

    def _too_few(self) -> list[float]:
        """A number that surely overloads each station."""
        network, counts = self.network, [resource.servers - 1 for resource in self.resources]
        shielded = self.losing | network.after_losses if network.is_plain else np.full(len(counts), self.losing.any())
        for j in self.free:
            counts[j] = 0 if shielded[j] else math.floor(self.loads[j] / SATURATED)
        return counts

    def _ample(self, too_few: list[float]) -> list[float]:
        """Enough servers to meet the targets, or else so many that nobody waits."""
        room = 1 + max(
            (1 / max(t.limit, 1e-100) for t in self.targets if t.figure == "utilization" and t.limit), default=0
        )
        most = [few + 1 for few in too_few]
        for factor in (1, 4, 16, 256, 4096):
            for j in self.free:
                generous = factor * (room * self.loads[j] + 6 * math.sqrt(self.loads[j]) + 8)
                most[j] = math.ceil(min(max(self.population, generous), MOST_SERVERS))
            if self.meets(most):
                return most
            free = (self.result(most).resources[self.names[j]] for j in self.free)
            if not any(r.p_wait > 1e-12 or r.throughput < r.arrival_rate * SATURATED for r in free):
                break
        if self.losing.any():
            # Jobs that leave unserved cut the mean times, so fewer servers there can succeed where more do not.
            least = self._for_stations(too_few, most)
            if self.meets(sparing := np.where(self.losing, least, most).tolist()):
                return [count if math.isinf(count) else int(count) for count in sparing]
        raise TargetError(self._why_not(self.result(most)))

    def _why_not(self, best: Analysis) -> str:
        if not best.stable:
            return f"No staffing is stable: {best.bottleneck} is overloaded, and its servers cannot be changed."
        target = next(target for target in self.targets if not target.is_met(best))
        if math.isnan(target.worst(best)):
            return f"No formula gives {target.key} here, to check {target.text}. Use `method='simulate'`."
        cause = "no number of servers improves on it. Relax the target"
        if target.figure.startswith("response_time"):
            cause = "the service times alone take that long. Make service faster, or relax the target"
        value = target.written(target.worst(best), best.time_unit)
        return f"No staffing meets {target.text}: even with a free server for every job it is {value}, and {cause}."

    def _short(self, staffing: Sequence[float]) -> list[int]:
        """The free stations that are overloaded, or miss a target of their own."""
        result = self.result(staffing)
        missing = {name for t in self.targets for name, value in t.values(result).items() if not t.holds(value)}
        missing |= {result.resources[name].pool for name in missing if name}
        rows = list(result.resources.values())
        busy = np.array([row.utilization * (row.wait > 0) for row in rows])
        full = (busy >= SATURATED * self.network.full_utilization) & ~self.losing
        if self.network.holds_servers and not result.stable:
            full, missing = np.array(self.names) == result.bottleneck, set()
        return [j for j in self.free if full[j] or self.names[j] in missing]

    def _for_stations(self, too_few: list[float], most: list[float]) -> list[float]:
        """Stations hardly affect one another, so all are searched at once: by doubling, then by halving."""
        low, high, step = list(too_few), list(most), 1
        while any(high[j] - low[j] > 1 for j in self.free):
            trial = list(high)
            for j in self.free:
                trial[j] = min(low[j] + step, math.ceil((low[j] + high[j]) / 2))
            short = set(self._short(trial))
            for j in self.free:
                if trial[j] < high[j]:
                    (low if j in short else high)[j] = trial[j]
            step *= 2
        return high

    def _for_the_whole(self, staffing: list[float], most: list[float]) -> list[float]:
        staffing = list(staffing)
        while not self.meets(staffing):
            added = [j for j in self._short(staffing) if staffing[j] < most[j]]
            added = added or list(self._most_useful(staffing, most))
            if not added:
                return list(most)
            for j in added:
                staffing[j] += 1
        return staffing

    def _most_useful(self, staffing: list[float], most: list[float]) -> Iterator[int]:
        """Servers in order of gain for their cost, until most of the shortfall should be gone."""
        result = self.result(staffing)
        rows = list(result.resources.values())
        losing = any(target.figure in ("p_unserved", "throughput") for target in self.whole)
        if not self.separable:
            gains = {j: self._queued(result, j) for j in self.free if staffing[j] < most[j]}
            if losing and not self.population:
                gains = {j: rows[j].arrival_rate - rows[j].throughput for j in gains}
            ranked = sorted(gains, key=lambda j: -gains[j] / self.costs[j])
            tried = ranked[: _MOST_TRIED if self.network.holds_servers else 1]
            best = [j for j in tried if gains[j] >= 0.05 * gains[ranked[0]]]
            if len(best) > 1:  # the longest queue may be a symptom
                best = [max(best, key=lambda j: self._gain(staffing, j) / self.costs[j])]
            yield from best * (1 + int(staffing[best[0]] // 20)) if best else ()
            return
        curves = {j: self._curve(staffing, j) for j in self.free}
        counts, needed = list(staffing), -0.8 * self._slack(result)

        def offer(j: int) -> tuple[float, int]:
            return (curves[j](counts[j] + 1) - curves[j](counts[j])) / self.costs[j], j

        offers = sorted(offer(j) for j in self.free if counts[j] < most[j])
        while offers:
            loss, j = heapq.heappop(offers)
            yield j
            counts[j], needed = counts[j] + 1, needed + loss * self.costs[j]
            if not needed > 0:
                return
            if counts[j] < most[j]:
                heapq.heappush(offers, offer(j))

    def _queued(self, result: Analysis, j: int) -> float:
        """The jobs waiting at a resource, of the classes that the end-to-end targets are for."""
        if all(self.owners) and self.owners:
            by_class = rows_at(result, self.names[j])
            return sum(row.in_queue for owner in self.owners for row in by_class.get(owner, ()))
        return result.resources[self.names[j]].in_queue

    def _gain(self, staffing: list[float], j: int) -> float:
        """The queueing everywhere that one more server here saves."""
        before, after = self.result(staffing), self.result([*staffing[:j], staffing[j] + 1, *staffing[j + 1 :]])
        return sum(self._queued(before, k) - self._queued(after, k) for k in self.free)

    def _curve(self, staffing: Sequence[float], j: int) -> Callable[[float], float]:
        """A station's queue against its servers: the shape of M/M/c, through the value found at this staffing."""
        load = float(self.loads[j])

        def shape(count: float) -> float:
            return delay(int(count), load) / (count - load) if count > load else math.inf

        scale = self.result(staffing).resources[self.names[j]].in_queue / (shape(staffing[j]) + 1e-300)
        return lambda count: scale * shape(count) if scale else 0.0

    def _slack(self, result: Analysis) -> float:
        """About how many more jobs could be queueing within the end-to-end targets; negative if they are missed."""
        shares = [t.limit / t.worst(result) - 1 for t in self.whole if t.figure in ("response_time", "in_system")]
        shares += [t.worst(result) - t.limit for t in self.whole if t.figure == "response_time_within"]
        return min(shares, default=math.inf) * result.in_system

    def _trimmed(self, staffing: list[float], least: list[float]) -> list[float]:
        """Take away whatever can go, the dearest first."""
        for j in sorted(self.free, key=lambda j: -self.costs[j]):
            low, step = least[j] - 1, 1
            while staffing[j] - low > 1:
                trial = [*staffing[:j], max(staffing[j] - step, (low + staffing[j]) // 2), *staffing[j + 1 :]]
                if not self.complete and self.separable:
                    curve = self._curve(staffing, j)
                    if curve(trial[j]) - curve(staffing[j]) > 1.5 * self._slack(self.result(staffing)):
                        break
                staffing, low, step = (trial, low, 2 * step) if self.meets(trial) else (staffing, trial[j], step)
        return staffing

    def _best_of_cheaper(self, staffing: list[float], floors: list[float]) -> Staffing:
        best, tried = tuple(staffing), 0
        for _, trial in sorted(self._cheaper(best, floors)):
            if self._cost(trial) < self._cost(best) * SATURATED:
                tried += 1
                if tried > self.budget:
                    self.complete = False
                    break
                best = trial if self.meets(trial) else best
        return best

    def _cost(self, staffing: Sequence[float]) -> float:
        return sum(self.costs[j] * staffing[j] for j in self.free)

    def _cheaper(self, best: Staffing, floors: list[float]) -> list[tuple[float, Staffing]]:
        """Every cheaper staffing that the curves do not rule out by a wide margin, with how promising it looks."""
        result, found, nodes = self.result(best), [], 0
        curves = {j: self._curve(best, j) if self.separable else lambda count: 0.0 for j in self.free}
        queued = sum(curves[j](best[j]) for j in self.free)
        margin = 1.0001 if result.basis == "exact" and all(t.key == "response_time" for t in self.whole) else 1.5
        allowed = margin * (queued + self._slack(result)) if self.separable else math.inf

        def extend(trial: Staffing, depth: int, money: float, queue: float) -> None:
            nonlocal nodes
            if depth == len(self.free):
                found.append((queue if self.separable else sum(abs(trial[j] - best[j]) for j in self.free), trial))
                return
            j = self.free[depth]
            for extra in range(math.ceil(money / self.costs[j] - 1e-9)):
                nodes += 1
                if nodes > _MOST_NODES:
                    self.complete = False
                    return
                if (total := queue + curves[j](floors[j] + extra)) <= allowed:
                    extended = (*trial[:j], floors[j] + extra, *trial[j + 1 :])
                    extend(extended, depth + 1, money - extra * self.costs[j], total)

        extend(best, 0, self._cost(best) - self._cost(floors), 0.0)
        return [(promise, trial) for promise, trial in found if trial != best]
