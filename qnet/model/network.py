"""A checked model: its stations, and the classes of jobs that use them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from qnet.common.errors import InputError, Notice
from qnet.common.units import conversion
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats, Mask
from qnet.model.course import Course
from qnet.model.job_class import JobClass
from qnet.model.paths import downstream
from qnet.model.profile import Profile
from qnet.model.provenance import Provenance
from qnet.model.queue import Queue
from qnet.model.station import Station
from qnet.model.steps import NOWHERE, mapped


@dataclass(frozen=True, eq=False)
class Network:
    """Stations in a fixed order, which `names` and each class's stops follow."""

    names: tuple[str, ...]
    stations: tuple[Station, ...]
    classes: tuple[JobClass, ...]
    time_unit: str = "s"
    warnings: tuple[Notice, ...] = ()
    files: tuple[Path, ...] = ()  # everything that was read, so that no output overwrites it
    altered: bool = False  # since it was read, so that what was measured then no longer describes it
    pools: Mapping[str, Station] = field(default_factory=dict)
    provenance: Provenance | None = None  # what it was built from, if that is known

    @cached_property
    def resources(self) -> dict[str, Station]:
        """The stations and then the pools: all that can have servers."""
        return dict(zip(self.names, self.stations, strict=True)) | dict(self.pools)

    @cached_property
    def hosts(self) -> Any:
        """For each station, the position of the resource whose servers it uses."""
        pools = {name: position for position, name in enumerate(self.pools, len(self.names))}
        return np.array([pools[s.pool] if s.pool else position for position, s in enumerate(self.stations)])

    @cached_property
    def course(self) -> Course:
        """Every stop of every class."""
        return Course.of(self.classes)

    def hosts_of(self, course: Course, delays: int = NOWHERE) -> Any:
        """For each stop, the position of the resource that serves it, or else `delays`."""
        return np.append(self.hosts, delays)[course.station]

    @cached_property
    def on_duty(self) -> Floats:
        """By resource, its mean number of servers."""
        return np.array([resource.mean_servers for resource in self.resources.values()])

    @cached_property
    def with_overtime(self) -> Floats:
        """The same if its overtime never ended: the most work that it can do."""
        return np.array([s.roster.at_work.mean() if s.roster else s.servers for s in self.resources.values()], float)

    @cached_property
    def full_utilization(self) -> Floats:
        """By resource, the utilisation that overloads it. That is of its time on duty, so overtime takes it past 1."""
        return np.divide(
            self.with_overtime, self.on_duty, out=np.ones(len(self.resources)), where=self.on_duty < math.inf
        )

    def stop_name(self, position: int) -> str:
        """A stop of the course, as a message names it."""
        station, owner = self.course.station[position], self.classes[self.course.owner[position]].name
        return " at ".join(filter(None, [owner, station != NOWHERE and self.names[station]])) or "the jobs"

    def levels(self, course: Course) -> Any:
        """Each stop's turn at its station, from 0 for those that are served first."""
        rank = np.unique([jobs.priority for jobs in self.classes], return_inverse=True)[1]
        ranks = np.array([resource.ranks_jobs for resource in self.resources.values()])[self.hosts]
        return rank[course.owner] * np.append(ranks, False)[course.station]

    @property
    def has_classes(self) -> bool:
        """Whether its jobs come in named classes."""
        return bool(self.classes[0].name)

    @property
    def closed_jobs(self) -> int:
        """Of all its closed classes."""
        return sum(jobs.population or 0 for jobs in self.classes)

    @property
    def population(self) -> int | None:
        """All its jobs, if every class is closed."""
        return self.closed_jobs if all(jobs.population for jobs in self.classes) else None

    @cached_property
    def profiles(self) -> list[Profile]:
        """Of arrivals, and of servers."""
        arrivals = (stop.profile for jobs in self.classes for stop in (jobs.source, *jobs.stops))
        return [profile for profile in (*arrivals, *(s.roster for s in self.resources.values())) if profile]

    @property
    def period(self) -> float:
        """The longest of its profiles', or 0 if it has none."""
        return max((profile.period for profile in self.profiles), default=0.0)

    @cached_property
    def is_plain(self) -> bool:
        """Whether it has one steady kind of job, which visits one station at a time. Most formulas need that."""
        jobs = self.classes[0]
        shared = self.pools or self.profiles or any(s.blocks or s.wrap_up for s in self.stations)
        return not (jobs.name or jobs.steps or jobs.transit or shared)

    @property
    def jobs(self) -> JobClass:
        """The only class of a plain network."""
        assert self.is_plain
        return self.classes[0]

    @cached_property
    def queues(self) -> tuple[Queue, ...]:
        """Each station with the only class's stop there."""
        return tuple(Queue._make(stop + station) for stop, station in zip(self.jobs.stops, self.stations, strict=True))

    @cached_property
    def saturation_rates(self) -> Floats:
        """Each station's greatest throughput."""
        return np.array([station.servers for station in self.stations]) / self.jobs.service_means

    @cached_property
    def turning_away(self) -> Mask:
        """The stations that lose jobs when they are full. One that blocks still loses new arrivals."""
        room, blocks = np.array([(bool(station.capacity), station.blocks) for station in self.stations]).T
        entries = self.course.station[self.course.entries] if blocks.any() else []
        return room & (~blocks | np.isin(np.arange(len(room)), entries))

    @cached_property
    def losing(self) -> Mask:
        """The stations that can turn jobs away, or that jobs can abandon."""
        limited = np.array([math.isfinite(resource.servers) for resource in self.resources.values()])[self.hosts]
        losing = self.turning_away
        for jobs in self.classes:
            impatient = np.array([stop.patience is not None for stop in jobs.stops]) & (jobs.visited | (not jobs.name))
            losing = losing | (impatient & limited)
        return losing

    @cached_property
    def holds_servers(self) -> bool:
        """Whether a job can keep a server while it waits elsewhere, so that loads do not follow from flows alone."""
        stations = self.course.station[np.diff(self.course.forks.indptr) > 0]
        callers = (list(self.resources.values())[j] for j in set(self.hosts[stations[stations != NOWHERE]]))
        return any(s.blocks for s in self.stations) or any(
            s.servers < math.inf and s.discipline != "ps" for s in callers
        )

    @cached_property
    def after_losses(self) -> Mask:
        """The stations whose arrivals depend on what others lose."""
        return downstream(self.jobs.routing, self.losing)

    def with_jobs(self, **changes: Any) -> Self:
        """A copy with these fields of its only class changed."""
        return replace(self, classes=(replace(self.jobs, **changes),), altered=True)

    def with_class(self, owner: int, jobs: JobClass) -> Self:
        """A copy with these jobs in place of one class."""
        return self.with_classes((*self.classes[:owner], jobs, *self.classes[owner + 1 :]))

    def with_classes(self, classes: Iterable[JobClass]) -> Self:
        """A copy in which other jobs use the same stations."""
        return replace(self, classes=tuple(classes), altered=True)

    def with_resources(self, resources: Iterable[Station]) -> Self:
        """A copy in which the same jobs use other stations and pools."""
        new, count = tuple(resources), len(self.names)
        pools, altered = dict(zip(self.pools, new[count:], strict=True)), new != tuple(self.resources.values())
        return replace(self, stations=new[:count], pools=pools, altered=self.altered or altered)

    def with_servers(self, counts: Sequence[float]) -> Self:
        """A copy with these servers at its resources."""
        pairs = zip(self.resources.values(), counts, strict=True)
        return self.with_resources(s if s.servers == count else s.with_servers(int(count)) for s, count in pairs)

    def with_extra_server(self, name: str) -> Self:
        """A copy with one more server at this resource."""
        return self.with_servers([s.servers + (n == name) for n, s in self.resources.items()])

    def without_losses(self) -> Self:
        """A copy in which every job waits for as long as it takes."""
        patient = (replace(jobs, stops=tuple(s._replace(patience=None) for s in jobs.stops)) for jobs in self.classes)
        pairs = zip(self.stations, self.turning_away, strict=True)
        roomy = (station._replace(capacity=None, blocks=False) if loses else station for station, loses in pairs)
        return self.with_classes(patient).with_resources([*roomy, *self.pools.values()])

    def with_load(self, load: float, owner: int | None = None) -> Self:
        """A copy whose outside arrivals, or only those of one class, come `load` times as fast."""
        if load == 1:
            return self
        if self.population or (owner is not None and self.classes[owner].population):
            closed = "class" if owner is not None else "network"
            raise InputError(f"A closed {closed} has no arrivals for load to scale. Change its population instead.")
        if not 1e-12 <= load <= 1e12:
            raise InputError(f"load is {load:g}. It is a factor on the arrivals: give 1e-12 to 1e12, such as 1.3.")
        classes = enumerate(self.classes)
        return self.with_classes(j if j.population or owner not in (None, k) else j.with_load(load) for k, j in classes)

    def in_unit(self, unit: str) -> Self:
        """The same model, with its times in another unit."""
        factor = conversion(self.time_unit, unit)

        def converted(part: Any) -> Any:
            return part._make(value.scaled(factor) if isinstance(value, Law | Profile) else value for value in part)

        classes = tuple(
            replace(
                jobs,
                stops=tuple(map(converted, jobs.stops)),
                source=converted(jobs.source),
                transit={link: law.scaled(factor) for link, law in jobs.transit.items()},
                steps=mapped(jobs.steps, lambda step: replace(step, law=step.law and step.law.scaled(factor))),
            )
            for jobs in self.classes
        )
        stations = self.with_resources(map(converted, self.resources.values()))
        return replace(stations, classes=classes, time_unit=unit, altered=self.altered)
