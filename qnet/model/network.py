"""A checked model: its stations, and the classes of jobs that use them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from qnet.common.errors import InputError, Notice
from qnet.common.units import conversion
from qnet.fitting.laws import Law
from qnet.fitting.samples import Mask
from qnet.model.course import Course
from qnet.model.demand import Demand
from qnet.model.holding import Holding, holding_of
from qnet.model.job_class import JobClass
from qnet.model.normalising import course_of
from qnet.model.paths import Positions
from qnet.model.profile import Profile
from qnet.model.provenance import Provenance
from qnet.model.rows import Rows
from qnet.model.station import Station
from qnet.model.steps import NOWHERE, Step, mapped, walk

LEAST_LOAD, MOST_LOAD = 1e-12, 1e12  # factors on the arrivals


@dataclass(frozen=True, eq=False)
class Network:
    """Stations in a fixed order, which `names` and each class's stops follow.

    The `classes` are as they were written, so that the model can be changed and saved. Solvers read the `course`.
    """

    names: tuple[str, ...]
    stations: tuple[Station, ...]
    classes: tuple[JobClass, ...]
    time_unit: str = "s"
    warnings: tuple[Notice, ...] = ()
    files: tuple[Path, ...] = ()  # everything that was read, so that no output overwrites it
    altered: bool = False  # since it was read, so that what was measured then no longer describes it
    pools: Mapping[str, Station] = field(default_factory=dict)
    provenance: Provenance | None = None  # what it was built from, if that is known
    processors: Mapping[str, Station] = field(default_factory=dict)

    @cached_property
    def resources(self) -> dict[str, Station]:
        """The stations, the pools and the processors, in that order: all that can have servers."""
        return dict(zip(self.names, self.stations, strict=True)) | dict(self.pools) | dict(self.processors)

    @cached_property
    def is_processor(self) -> Mask:
        """The resources that are processors."""
        return np.arange(len(self.resources)) >= len(self.names) + len(self.pools)

    @cached_property
    def slows_down(self) -> bool:
        """Whether it has a processor or a slowdown, so that jobs at work can stretch one another's service."""
        return bool(self.processors) or any(resource.slowdown for resource in self.resources.values())

    @cached_property
    def hosts(self) -> Positions:
        """For each station, the position of the resource whose servers it uses: itself, or its pool."""
        pools = {name: position for position, name in enumerate(self.pools, len(self.names))}
        return np.array([pools[s.pool] if s.pool else position for position, s in enumerate(self.stations)])

    @cached_property
    def staffed_stations(self) -> tuple[Station, ...]:
        """The stations, each with its pool's servers and discipline in place of its own if it has a pool."""
        return tuple(
            self.pools[own.pool]._replace(
                capacity=own.capacity, blocks=own.blocks, wrap_up=own.wrap_up, processor=own.processor
            )
            if own.pool
            else own
            for own in self.stations
        )

    @cached_property
    def course(self) -> Course:
        """Every stop of every class, in one graph."""
        return course_of(self.classes)

    @cached_property
    def looped_course(self) -> Course:
        """The course with each repeated step as a loop of the same mean, which is how the formulas take it."""
        if all(step.times == 1 for jobs in self.classes for step in walk(jobs.steps)):
            return self.course
        return course_of(self.classes, looped=True)

    @cached_property
    def demand(self) -> Demand:
        """The visits and the work that follow from flow balance."""
        return Demand(self, self.course)

    @cached_property
    def rows(self) -> Rows:
        """The rows of this network's results."""
        return Rows(self)

    @cached_property
    def holding(self) -> Holding:
        """What a job can wait for elsewhere while it is still at each stop."""
        return holding_of(self)

    def hosts_of(self, course: Course, delays: int = NOWHERE) -> Positions:
        """Return the position of the resource that serves each stop, or `delays` for a stop that has none."""
        return np.append(self.hosts, delays)[course.station]

    def processors_of(self, course: Course) -> Positions:
        """Return the position among the resources of the processor on which each stop computes, or NOWHERE."""
        if not self.processors:
            return np.full(len(course.stops), NOWHERE)
        positions = {name: position for position, name in enumerate(self.resources)}
        by_station = [positions[station.processor] if station.processor else NOWHERE for station in self.stations]
        return np.where(course.cpu_shares > 0, np.array([*by_station, NOWHERE])[course.station], NOWHERE)

    def pacers_of(self, course: Course) -> Positions:
        """Return the position of each stop's *pacer*, or NOWHERE if its service always runs at full speed.

        A pacer is the resource whose number of jobs at work sets a stop's speed. It is the stop's processor, or else
        its host if that has a slowdown or shares its servers.
        """
        sets_pace = [bool(own.slowdown) or own.kind.shares_servers for own in self.resources.values()]
        hosts, processors = self.hosts_of(course), self.processors_of(course)
        return np.where(np.append(sets_pace, False)[hosts], hosts, processors)

    def stop_name(self, position: int) -> str:
        """Return what a message calls a stop of the course."""
        station = self.course.station[position]
        class_name = self.classes[self.course.owner[position]].name
        if station == NOWHERE:
            return class_name or "the jobs"
        if class_name:
            return f"{class_name} at {self.names[station]}"
        return self.names[station]

    def levels(self, course: Course) -> Positions:
        """Return each stop's priority level at its station, from 0 for the jobs that are served first."""
        class_levels = np.unique([jobs.priority for jobs in self.classes], return_inverse=True)[1]
        if not class_levels.any():
            return np.zeros(len(course.stops), int)
        heeds_priorities = np.array([*(station.ranks_jobs for station in self.staffed_stations), False])
        return np.where(heeds_priorities[course.station], class_levels[course.owner], 0)

    @property
    def has_classes(self) -> bool:
        """Whether its classes have names. That decides which rows a result shows, and never how it is solved."""
        return bool(self.classes[0].name)

    @property
    def closed_jobs(self) -> int:
        """The number of jobs in all its closed classes."""
        return sum(jobs.population or 0 for jobs in self.classes)

    @property
    def population(self) -> int | None:
        """The number of its jobs if every class is closed, and otherwise None."""
        return self.closed_jobs if all(jobs.population for jobs in self.classes) else None

    @property
    def only_drains(self) -> bool:
        """Whether its only jobs are a backlog, so that it empties and then stays empty."""
        return not (self.closed_jobs or self.course.outside_rates.any())

    @cached_property
    def profiles(self) -> list[Profile]:
        """All its profiles of arrivals, and all its rosters."""
        arrivals = [stop.profile for jobs in self.classes for stop in (jobs.source, *jobs.stops)]
        rosters = [resource.roster for resource in self.resources.values()]
        return [profile for profile in arrivals + rosters if profile]

    @property
    def period(self) -> float:
        """The time after which its arrivals and servers repeat, or 0 if they never change."""
        return max((profile.period for profile in self.profiles), default=0.0)

    @cached_property
    def turning_away(self) -> Mask:
        """The stations that lose jobs when they are full. One that blocks still loses new arrivals."""
        can_fill = np.array([station.capacity is not None for station in self.stations])
        blocks = np.array([station.blocks for station in self.stations])
        if not blocks.any():
            return can_fill
        is_entry = np.isin(np.arange(len(self.stations)), self.course.station[self.course.entries])
        return can_fill & (~blocks | is_entry)

    @cached_property
    def losing_stops(self) -> Mask:
        """The stops of the course at which a job can be turned away, or can abandon the queue."""
        return self.losing_in(self.course)

    def losing_in(self, course: Course) -> Mask:
        """Return the stops of a course at which a job can be turned away, or can abandon the queue."""
        losing = np.append(self.turning_away, False)[course.station]
        for stop in np.flatnonzero(course.impatient):
            losing[stop] |= self.staffed_stations[course.station[stop]].kind.has_queue
        return losing

    @cached_property
    def losing(self) -> Mask:
        """The stations that can turn jobs away, or that jobs can abandon."""
        return np.bincount(self.course.station[self.losing_stops], minlength=len(self.stations)) > 0

    @cached_property
    def losing_resources(self) -> Mask:
        """The resources that serve some stop at which jobs can be turned away or give up."""
        return self.demand.by_resource(self.losing_stops) > 0

    @cached_property
    def holds_servers(self) -> bool:
        """Whether a job can keep a server while it waits elsewhere, so that loads do not follow from flows alone."""
        if any(station.blocks for station in self.stations):
            return True
        course = self.course
        waits_elsewhere = course.makes_calls | self.contends_in(course)
        return any(self.staffed_stations[station].kind.keeps_server for station in course.station[waits_elsewhere])

    def contends_in(self, course: Course) -> Mask:
        """Return the stops whose speed does not follow from the number of busy servers at their own host.

        They share a processor with another host, or their host's servers are not all at work while jobs wait.
        """
        if not self.slows_down:
            return np.zeros(len(course.stops), bool)
        count = len(self.resources)
        hosts, pacers = self.hosts_of(course, count), self.pacers_of(course)
        is_paced = pacers != NOWHERE
        has_breaks = np.array([*(bool(own.wrap_up or own.roster) for own in self.staffed_stations), False])
        pauses = course.makes_calls | has_breaks[course.station] | (course.cpu_shares < 1)
        links = np.unique([hosts, pacers % (count + 1)], axis=1)  # each pair of a host and a pacer, once
        pacers_by_host, hosts_by_pacer = (np.bincount(ends, minlength=count + 1) for ends in links)
        is_mixed = (pacers_by_host[hosts] > 1) | (hosts_by_pacer[pacers] > 1)
        return is_paced & (is_mixed | np.isin(hosts, hosts[pauses]))

    def with_class(self, owner: int, jobs: JobClass) -> Self:
        """Return a copy with these jobs in place of one class."""
        return self.with_classes((*self.classes[:owner], jobs, *self.classes[owner + 1 :]))

    def with_classes(self, classes: Iterable[JobClass]) -> Self:
        """Return a copy in which other jobs use the same stations."""
        return replace(self, classes=tuple(classes), altered=True)

    def with_resources(self, resources: Iterable[Station]) -> Self:
        """Return a copy in which the same jobs use other stations, pools and processors."""
        new = dict(zip(self.resources, resources, strict=True))
        return replace(
            self,
            stations=tuple(new[name] for name in self.names),
            pools={name: new[name] for name in self.pools},
            processors={name: new[name] for name in self.processors},
            altered=self.altered or new != self.resources,
        )

    def with_servers(self, counts: Sequence[float]) -> Self:
        """Return a copy with these numbers of servers at its resources."""
        pairs = zip(self.resources.values(), counts, strict=True)
        return self.with_resources(s if s.servers == count else s.with_servers(int(count)) for s, count in pairs)

    def with_extra_server(self, name: str) -> Self:
        """Return a copy with one more server at this resource."""
        return self.with_servers([s.servers + 1 if own == name else s.servers for own, s in self.resources.items()])

    def without_losses(self) -> Self:
        """Return a copy in which every job waits for as long as it takes."""
        patient = (jobs.with_every_stop(patience=None) for jobs in self.classes)
        pairs = zip(self.stations, self.turning_away, strict=True)
        roomy = (station._replace(capacity=None, blocks=False) if loses else station for station, loses in pairs)
        return self.with_classes(patient).with_resources([*roomy, *self.pools.values(), *self.processors.values()])

    def with_load(self, load: float, owner: int | None = None) -> Self:
        """Return a copy whose outside arrivals, or only those of one class, come `load` times as fast."""
        if load == 1:
            return self
        if self.population or (owner is not None and self.classes[owner].population):
            closed = "class" if owner is not None else "network"
            raise InputError(f"A closed {closed} has no arrivals for load to scale. Change its population instead.")
        if self.only_drains or (owner is not None and not self.classes[owner].arrival_rate):
            raise InputError("There is only a backlog, and no arrivals for load to scale. Change the backlog instead.")
        if not LEAST_LOAD <= load <= MOST_LOAD:
            raise InputError(f"load is {load:g}. It is a factor on the arrivals: give 1e-12 to 1e12, such as 1.3.")
        classes = list(self.classes)
        for position, jobs in enumerate(classes):
            if not jobs.population and owner in (None, position):
                classes[position] = jobs.with_load(load)
        return self.with_classes(classes)

    def in_unit(self, unit: str) -> Self:
        """Return the same model, with its times in another unit."""
        factor = conversion(self.time_unit, unit)

        def converted(part: Any) -> Any:
            return part._make(value.scaled(factor) if isinstance(value, Law | Profile) else value for value in part)

        def converted_step(step: Step) -> Step:
            return replace(step, law=step.law.scaled(factor)) if step.law else step

        classes = tuple(
            replace(
                jobs,
                stops=tuple(map(converted, jobs.stops)),
                source=converted(jobs.source),
                transit={link: law.scaled(factor) for link, law in jobs.transit.items()},
                steps=mapped(jobs.steps, converted_step),
            )
            for jobs in self.classes
        )
        stations = self.with_resources(map(converted, self.resources.values()))
        return replace(stations, classes=classes, time_unit=unit, altered=self.altered)
