"""The compiled simulator's second opinion: slow, short, and sharing none of its code.

A job is a generator that yields what it waits for. Keep it in step: whatever the engine learns, this learns too.
"""

import heapq
import itertools
import math
from bisect import bisect
from collections import namedtuple
from dataclasses import dataclass
from typing import Any

import numpy as np
from plain_servers import ARRIVAL, MOVE, WORK_ENDS, Room, Servers, SharedServers, Ticket

from qnet.common.units import conversion

Visit = namedtuple("Visit", "case kind station arrival start end outcome")
Stay = namedtuple("Stay", "kind born end outcome")


@dataclass
class Job:
    """A job, or one branch of it."""

    kind: Any
    case: int
    born: float
    row: int = 0  # of its class's variation
    is_branch: bool = False
    held: Any = None  # the station whose server it still has, and how to give that back

    def let_go(self):
        held, self.held = self.held, None
        if held:
            held[1]()


class Clock:
    """Events in order of time and then of rank, and the generators that wait for them. An instant is 1e-9 long."""

    def __init__(self):
        self.now, self.events, self.order = 0.0, [], itertools.count()

    def run(self, until=math.inf):
        while self.events and self.events[0][0] <= until:
            *_, time, action = heapq.heappop(self.events)
            self.now = max(self.now, time)
            action()
        return self

    def after(self, time, action, rank=WORK_ENDS):
        if time < math.inf:
            heapq.heappush(self.events, (round(self.now + time, 9), rank, next(self.order), self.now + time, action))

    def let_others_finish(self):
        """Wait until jobs may move at this instant."""
        if self.events and self.events[0][:2] < (round(self.now, 9), MOVE):
            yield self.pause(0, MOVE)

    def resume(self, process, answer=None):
        try:
            wait_for = process.send(answer)
        except StopIteration:
            return
        wait_for(lambda answer=None: self.resume(process, answer))

    def pause(self, time, rank=WORK_ENDS):
        return lambda wake: self.after(time, wake, rank)

    def all_of(self, processes):
        """Runs them side by side, and answers with what they returned."""
        answers = []

        def follow(process, wake):
            answers.append((yield from process))
            if len(answers) == len(processes):
                wake(answers)

        return lambda wake: [self.resume(follow(process, wake)) for process in processes]


class Simulator(Clock):
    """Runs a checked network from time 0, and keeps every visit and every whole stay.

    With `replay`, a trace gives its samples in order, and arrivals end with the shortest of theirs.
    """

    def __init__(self, network, seed=0, replay=False):
        super().__init__()
        self.network, self.random, self.replay = network, np.random.default_rng(seed), replay
        self.cases, self.visits, self.stays = itertools.count(1), [], []
        self.drawn, self.days, self.factors, self.routes = {}, {}, {}, {}
        self.rooms = [Room(self, station) for station in network.stations]
        self.servers = {
            name: (SharedServers if resource.discipline == "ps" else Servers)(self, resource)
            for name, resource in network.resources.items()
        }
        sources = [stop.arrivals for kind in network.classes for stop in (kind.source, *kind.stops) if stop.arrivals]
        self.last_arrival = min(gaps.samples.values.sum() for gaps in sources) + 1e-9 if replay else math.inf
        for kind in network.classes:
            self.routes[kind] = kind.routing.toarray().cumsum(axis=1).tolist()
            self.scale_variation(kind, kind.steps, np.ones(max(map(len, kind.variation.values()), default=1)))
            for _ in range(kind.population or 0):
                self.resume(self.life(kind, kind.start))
            for position, stop in [*enumerate(kind.stops), (None, kind.source)]:
                for _ in range(stop.backlog):
                    self.resume(self.life(kind, position))
                if stop.arrivals:
                    self.resume((self.changing_source if stop.profile else self.source)(kind, position, stop))

    def draw(self, law):
        if law is None:
            return math.inf
        if not self.drawn.get(id(law)):
            times = law.samples.values if self.replay else law.rvs(4096, self.random)
            self.drawn[id(law)] = times[::-1].tolist()
        return self.drawn[id(law)].pop()

    def scale_variation(self, kind, steps, made):
        """Each step keeps its stated means, given how often each recorded job has `made` the steps around it."""
        for step in steps:
            counts, times = (kind.variation.get(key, np.ones(len(made))) for key in (f"{step.name} times", step.name))
            counts = counts / np.average(counts, weights=made)
            self.factors[step] = counts.tolist(), (times / np.average(times, weights=made * counts)).tolist()
            self.scale_variation(kind, step.parts, made * counts)

    def source(self, kind, position, stop):
        while self.now + (gap := self.draw(stop.arrivals)) <= self.last_arrival:
            yield self.pause(gap, ARRIVAL)
            self.resume(self.life(kind, position))

    def changing_source(self, kind, position, stop):
        """In each interval, a Poisson number of jobs at uniform times."""
        every, day = stop.profile.every, conversion("d", self.network.time_unit)
        spread = math.sqrt(math.log(1 + stop.profile.day_cv**2))
        for factor in itertools.cycle(stop.profile.values):
            normal = self.days.setdefault((self.now + every / 2) // day, self.random.normal())
            mean = factor * math.exp(spread * normal - spread**2 / 2) * every / stop.arrivals.mean()
            for time in self.random.uniform(0, every, self.random.poisson(mean)).tolist():
                self.after(time, lambda: self.resume(self.life(kind, position)), ARRIVAL)
            yield self.pause(every)

    def life(self, kind, position):
        """An open job's one case, or a closed one's endless cycles."""
        job, rows = Job(kind, 0, 0), max(map(len, kind.variation.values()), default=1)
        while True:
            job.case, job.born, job.row = next(self.cases), self.now, int(self.random.random() * rows)
            outcome = yield from self.sequence(job, kind.steps) if kind.steps else self.route(job, position)
            if outcome != "lost" or self.now > job.born or kind.population:
                self.stays.append(Stay(kind.name, job.born, self.now, outcome))
            if not kind.population:
                return job.let_go()

    def route(self, job, position):
        kind, cycle = job.kind, "served"
        while True:
            outcome = yield from self.visit(job, position, kind.stops[position].service)
            cycle = cycle if outcome == "served" else outcome
            following = bisect(self.routes[kind][position], self.random.random())
            if following == len(kind.stops) or not (outcome == "served" or kind.population):
                return outcome
            if transit := kind.transit.get((position, following)):
                job.let_go()
                yield self.pause(self.draw(transit))
            if kind.population and following == kind.start:
                return cycle
            position = following

    def sequence(self, job, steps):
        """The first step that fails ends it."""
        for step in steps:
            times = step.times * self.factors[step][0][job.row]
            for _ in range(int(times) + (self.random.random() < times % 1)):
                if step.detached:
                    job.let_go()
                    self.resume(self.branch(job, self.step, step))
                elif (outcome := (yield from self.step(job, step))) != "served":
                    return outcome
        return "served"

    def branch(self, parent, follow, steps):
        job = Job(parent.kind, parent.case, self.now, parent.row, is_branch=True)
        outcome = yield from follow(job, steps)
        job.let_go()
        return outcome

    def step(self, job, step):
        if step.kind == "steps":
            return (yield from self.sequence(job, step.parts))
        if step.kind == "one_of":
            chances = list(itertools.accumulate(option.chance for option in step.parts[:-1]))
            return (yield from self.sequence(job, [step.parts[bisect(chances, self.random.random())]]))
        if step.kind == "parallel":
            job.let_go()
            outcomes = yield self.all_of([self.branch(job, self.sequence, [part]) for part in step.parts])
            return next((outcome for outcome in outcomes if outcome != "served"), "served")
        law, factor = step.law or job.kind.stops[step.station].service, self.factors[step][1][job.row]
        if step.kind == "at":
            return (yield from self.visit(job, step.station, law, factor, step.parts, step.cpu_share))
        job.let_go()
        yield self.pause(self.draw(law) * factor)
        return "served"

    def enter(self, job, position, priority):
        """Whether the job gets a place. Where it would be blocked, it keeps its last server until it has one."""
        room, blocks = self.rooms[position], self.network.stations[position].blocks
        is_new = job.born == self.now and not (job.is_branch or job.kind.population)
        if not blocks:
            job.let_go()
        yield from self.let_others_finish()
        if room.free or (job.held and job.held[0] == position):
            room.free -= 1
        elif blocks and not is_new:
            yield room.wait(priority)
        else:
            return False
        job.let_go()
        return True

    def visit(self, job, position, law, factor=1, calls=(), cpu_share=None):
        name, station, room = self.network.names[position], self.network.stations[position], self.rooms[position]
        servers = self.servers[station.pool or name]
        priority = job.kind.priority if servers.resource.ranks_jobs else 0
        has_place = yield from self.enter(job, position, priority)
        case, arrival, ticket = job.case, self.now, Ticket(None, self.draw(law) * factor, priority)

        if station.processor:
            ticket.processor = self.servers[station.processor].pace
            shares = cpu_share, job.kind.stops[position].cpu_share, 1.0
            ticket.cpu_share = next(share for share in shares if share is not None)

        def note(outcome):
            self.visits.append(Visit(case, job.kind.name, name, arrival, ticket.start, self.now, outcome))
            return outcome

        def ask(wake):
            ticket.wake = wake
            servers.take(ticket, job.kind.stops[position].patience)

        def give_back():
            note("served")
            servers.release(ticket, station.wrap_up)
            room.leave()

        if not has_place:
            return note("lost")
        if not (yield ask):
            room.leave()
            return note("abandoned")
        job.held = position, give_back
        return (yield from self.branch(job, self.sequence, calls))
