"""The plain simulator's servers and waiting rooms. A job is known here only by the function that wakes it."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

# The order of things that happen at the same instant.
SHIFT, WORK_ENDS, DEADLINE, MOVE, ARRIVAL, CHOICE = range(6)


@dataclass(eq=False)
class Ticket:
    """One job's claim on a server. It is woken with whether it was served."""

    wake: Any
    work: float
    priority: int
    start: float = math.nan
    since: float = math.nan
    turn: int = 0  # when it last got a server, in the order of events
    server: Any = None
    processor: Any = None  # its pace
    cpu_share: float = 1.0


@dataclass(eq=False)
class Server:
    """One that is not idle. It has a ticket only while it does that job's own work."""

    ticket: Ticket | None = None


class Servers:
    """The servers of a station or a pool, and their queue."""

    def __init__(self, simulator, resource):
        self.simulator, self.resource = simulator, resource
        self.idle, self.busy, self.queue = 0 if resource.roster else resource.servers, [], []
        self.pace = Pace(simulator, slowdown=resource.slowdown) if resource.slowdown else None
        while resource.vacation and self.idle:
            self.go_on_vacation(self.call_up())
        if resource.roster:
            simulator.resume(self.follow(resource.roster))

    def call_up(self):
        self.idle -= 1
        self.busy.append(Server())
        return self.busy[-1]

    def follow(self, roster):
        """A server that is dropped from `busy` finishes its job, and takes no other."""
        last = next(count for count in reversed(roster.values) if count)
        for count in itertools.cycle(roster.values):
            count = last = last if roster.overtime and not count else count
            while self.idle + len(self.busy) > count:
                leaver = self.simulator.random.integers(self.idle + len(self.busy))
                if leaver < len(self.busy):
                    del self.busy[leaver]
                else:
                    self.idle -= 1
            self.idle = int(count) - len(self.busy)
            self.choose_later()
            yield self.simulator.pause(roster.every, SHIFT)

    def take(self, ticket, patience):
        patience = self.simulator.draw(patience)
        if self.idle and not self.queue:
            self.serve(self.call_up(), ticket)
            return
        self.queue.append(ticket)
        self.simulator.after(patience, lambda: self.give_up(ticket), DEADLINE)
        self.choose_later()

    def choose_later(self):
        self.simulator.after(0, self.choose, CHOICE)

    def choose(self):
        """Free servers take the jobs whose turn it is, and such a job may oust one of a lower priority."""
        while self.queue:
            in_turn = reversed(self.queue) if self.resource.discipline == "lcfs" else self.queue
            ticket = min(in_turn, key=lambda ticket: ticket.priority)
            if self.idle:
                server = self.call_up()
            elif self.resource.preemptive and (lower := self.served_below(ticket.priority)):
                ousted = max(lower, key=lambda other: (other.priority, other.turn))
                ousted.work -= self.simulator.now - ousted.since
                self.queue.insert(len(self.queue) if self.resource.discipline == "lcfs" else 0, ousted)
                server, ousted.server = ousted.server, None
            else:
                return
            self.queue.remove(ticket)
            self.serve(server, ticket)
        while self.idle and self.resource.vacation:
            self.go_on_vacation(self.call_up())

    def go_on_vacation(self, server):
        self.simulator.after(self.simulator.draw(self.resource.vacation), lambda: self.offer(server))

    def served_below(self, priority):
        return [server.ticket for server in self.busy if server.ticket and server.ticket.priority > priority]

    def give_up(self, ticket):
        if math.isnan(ticket.start):
            self.queue.remove(ticket)
            ticket.wake(False)

    def serve(self, server, ticket):
        server.ticket, ticket.server = ticket, server
        ticket.since, ticket.turn = self.simulator.now, (turn := next(self.simulator.order))
        ticket.start = ticket.since if math.isnan(ticket.start) else ticket.start

        def finish():
            if server.ticket is ticket and ticket.turn == turn:
                server.ticket = None
                ticket.wake(True)

        if self.pace:
            self.pace.run(ticket.work, finish)
        elif ticket.processor and ticket.cpu_share:
            rest = ticket.work * (1 - ticket.cpu_share)
            ticket.processor.run(ticket.work - rest, lambda: self.simulator.after(rest, finish))
        else:
            self.simulator.after(ticket.work, finish)

    def release(self, ticket, wrap_up):
        if wrap_up:
            self.simulator.after(self.simulator.draw(wrap_up), lambda: self.offer(ticket.server))
        else:
            self.offer(ticket.server)

    def offer(self, server):
        if server in self.busy:
            self.busy.remove(server)
            self.idle += 1
            self.choose_later()


class Pace:
    """Jobs at work at one speed, set by their number. At every change, each one's work left is brought up to date."""

    def __init__(self, simulator, cores=math.inf, slowdown=None):
        self.simulator, self.cores, self.slowdown = simulator, cores, slowdown
        self.work_left, self.since, self.changes = {}, 0.0, 0  # the work is kept by the function to call at its end

    def stretch(self):
        count, slowdown = len(self.work_left), self.slowdown
        factor = max(count / self.cores, 1)
        if slowdown and slowdown.factors:
            return factor * slowdown.factors[:count][-1]
        if slowdown:
            return factor * (1 + slowdown.contention * (count - 1) + slowdown.coherency * count * (count - 1))
        return factor

    def run(self, work, done):
        self.catch_up()
        self.work_left[lambda: done()] = work
        self.plan()

    def catch_up(self):
        for done in self.work_left:
            self.work_left[done] -= (self.simulator.now - self.since) / self.stretch()
        self.since = self.simulator.now

    def plan(self):
        planned = self.changes = self.changes + 1
        if self.work_left:
            first = min(self.work_left, key=self.work_left.get)
            time = max(self.work_left[first], 0) * self.stretch()
            self.simulator.after(time, lambda: self.changes == planned and self.finish(first))

    def finish(self, done):
        self.catch_up()
        del self.work_left[done]
        self.plan()
        done()


class SharedServers:
    """Processor sharing, in which every job is at work at once."""

    def __init__(self, simulator, resource):
        self.simulator, self.resource = simulator, resource
        self.pace = Pace(simulator, resource.servers, resource.slowdown)

    def take(self, ticket, patience):
        ticket.start = self.simulator.now
        self.pace.run(ticket.work, lambda: ticket.wake(True))

    def release(self, ticket, wrap_up):
        """It stopped sharing when its own work was done."""


class Room:
    """A station's places, and the jobs that are blocked at its door."""

    def __init__(self, simulator, station):
        self.simulator, self.free, self.blocked = simulator, station.capacity or math.inf, []

    def wait(self, priority):
        return lambda wake: self.blocked.append((priority, wake))

    def leave(self):
        """The first of the blocked jobs gets the place, unless the job that left it has queued here again."""
        if self.blocked and self.free >= 0:
            first = min(self.blocked, key=lambda entry: entry[0])
            self.blocked.remove(first)
            self.simulator.after(0, first[1], MOVE)
        else:
            self.free += 1
