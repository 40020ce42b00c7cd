"""Checking that the parts of a model fit together, once each part has been read by itself."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from qnet.common.errors import InputError, Notice, listing, quote, suggestion
from qnet.common.fields import Field
from qnet.formats.profiles import check_lengths
from qnet.formats.routing import checked_routing
from qnet.model import Network, Profile
from qnet.model.paths import leaving_only, reachable
from qnet.model.steps import NOWHERE

Fault = tuple[int, str]  # the position of a station, and what is wrong there


def checked(
    network: Network, root: Field, routings: Sequence[Field] = (), entries: Mapping[str, Field] | None = None
) -> Network:
    """Refuse a model whose parts do not fit together, and warn of parts that have no effect.

    `routings` has the place of each class's routing and `entries` that of each station, for the errors to name.
    """
    routings = routings or [Field(None, "routing", root)] * len(network.classes)
    classes = [
        jobs if jobs.steps else checked_routing(jobs, network.names, routing)
        for jobs, routing in zip(network.classes, routings, strict=True)
    ]
    network = replace(network, classes=tuple(classes))
    if fault := next(_faults(network), None):
        station, cause = fault
        name = network.names[station]
        field = entries[name] if entries else Field(None, name, root)
        raise field.error(cause)
    Field(_named_profiles(network), root.key).read(check_lengths)
    return replace(network, warnings=(*network.warnings, *_unused_parts(network)))


def checked_again(network: Network, before: Network, root: Field) -> Network:
    """Check a changed copy of a checked network. The warnings of the first check give way to those of this one."""
    outdated = set(_unused_parts(before))
    kept = tuple(notice for notice in network.warnings if notice not in outdated)
    return checked(replace(network, warnings=kept), root)


def _named_profiles(network: Network) -> dict[str, Profile]:
    """Return every roster and arrival profile, by what a message calls it."""
    profiles = {}
    for name, resource in network.resources.items():
        if resource.roster:
            profiles[f"the servers of {name}"] = resource.roster
    for jobs in network.classes:
        for name, stop in zip((*network.names, "jobs"), (*jobs.stops, jobs.source), strict=True):
            if stop.profile:
                profiles[f"the arrivals of {jobs.name or name}"] = stop.profile
    return profiles


def _faults(network: Network) -> Iterator[Fault]:
    """Yield whatever makes the model impossible to solve."""
    course, resources = network.course, list(network.resources.values())
    if not (course.station != NOWHERE).any():
        raise InputError("No step visits a station. Add one, as in {at: db, service: 30ms}.")
    for stop, station, owner in zip(course.stops, course.station.tolist(), course.owner.tolist(), strict=True):
        if station != NOWHERE and not stop.service and network.has_classes:
            name, where = network.classes[owner].name, network.names[station]
            cause = f"the class {name} visits {where}, and has no service law there. Give it one, or the station."
            yield station, cause
        elif stop.patience and resources[network.hosts[station]].kind.shares_servers:
            yield station, "under ps no job queues, so patience means nothing. Remove one."
    if not network.has_classes:
        yield from _missing_services(network)
    for jobs in network.classes:
        for station, stop in enumerate(jobs.stops):
            if stop.backlog and (jobs.steps or jobs.population):
                yield station, "only open jobs with routing can start as a backlog. Remove it."
    yield from _endless_retries(network)
    yield from _pacing_faults(network)
    for source, target in {link for jobs in network.classes for link in jobs.transit}:
        if not any(jobs.routing[source, target] for jobs in network.classes):
            yield source, f"there is a transit time to {network.names[target]}, but no job goes there from here."


def _missing_services(network: Network) -> Iterator[Fault]:
    """Yield the stations that lack a service time in a model without classes. With routing, every station needs one."""
    jobs, course = network.classes[0], network.course
    stops = zip(course.station.tolist(), course.stops, strict=True) if jobs.steps else enumerate(jobs.stops)
    for station, stop in stops:
        if station != NOWHERE and not stop.service:
            yield station, "the key 'service' is missing. Add it, as in {servers: 2, service: 30ms}."


def _pacing_faults(network: Network) -> Iterator[Fault]:
    """Yield the stations whose processor, share of it or slowdown is unknown, contradictory or unbounded."""
    course = network.course
    has_share = np.array([stop.cpu_share is not None for stop in course.stops])
    with_shares, with_open_jobs = (set(course.station[stops].tolist()) for stops in (has_share, course.is_open))
    for position, station in enumerate(network.staffed_stations):
        if station.processor is None and position in with_shares:
            yield position, "cpu_share is the share of service that needs a processor. Name one, as in processor: node."
        if station.processor is not None and station.processor not in network.processors:
            remedy = suggestion(station.processor, network.processors) if network.processors else ""
            yield (
                position,
                f"there is no processor {quote(station.processor)}; add it under processors. {remedy}".strip(),
            )
        if station.processor and station.slowdown:
            yield position, "a processor and a slowdown each set the speed of its jobs. Remove one."
        if station.processor and station.kind.shares_servers:
            yield position, "under ps its jobs share its own servers, and not a processor. Remove the discipline."
        if (station.processor or station.slowdown) and station.preemptive:
            yield position, "qnet cannot pre-empt a job that shares a processor or has a slowdown. Remove one."
        is_unbounded = position in with_open_jobs and station.capacity is None
        if station.slowdown and is_unbounded and station.work_rate_when_full(math.inf) == 0:
            best = station.slowdown.best_count(station.servers)
            limit = "a capacity" if station.kind.shares_servers else "a number of servers"
            cause = (
                "with no limit on the jobs at work, this slowdown takes throughput to zero after any large burst, so "
                f"no arrival rate can be sustained. Give it {limit}: throughput peaks with {best:,.0f} at work."
            )
            yield position, cause


def _endless_retries(network: Network) -> Iterator[Fault]:
    """Yield a fault for each closed class whose whole cycle of steps can take no time.

    A closed job whose steps end begins them again at once, so the simulated clock would stop.
    """
    course = network.course
    most_jobs = network.population or math.inf
    for jobs, start in zip(network.classes, course.starts, strict=True):
        if not (jobs.population and jobs.steps):
            continue
        can_refuse = [not station.blocks and (station.capacity or math.inf) < most_jobs for station in network.stations]
        refusing = np.append(can_refuse, False)[course.station]  # by stop; a delay refuses nobody
        links = leaving_only(course.routing, ~refusing | course.optional)
        links += leaving_only(course.forks, ~refusing & ~course.detached)
        takes_time = reachable(links, np.arange(len(refusing)) == start) & (course.means > 0)
        who = jobs.name or "the closed class"
        if not takes_time.any():
            raise InputError(f"Every step of {who} is async, so its cycle takes no time. Add a step that it waits for.")
        if refusing[takes_time].all():
            cause = (
                f"a job of {who} that found it full would start again at once, for ever. Begin the steps with a delay, "
                "or add when_full: block."
            )
            yield course.station[takes_time.argmax()], cause


def _unused_parts(network: Network) -> Iterator[Notice]:
    """Yield a warning for each kind of thing that the model states, but that has no effect."""
    unvisited = ~np.any([jobs.visited for jobs in network.classes], axis=0)
    if unvisited.any():
        names = listing(compress(network.names, unvisited))
        yield Notice("unreached", f"No job ever reaches {names}. Check the routing and the arrivals.")
    if idle := network.processors.keys() - {station.processor for station in network.stations}:
        yield Notice("unreached", f"No station uses the processor {listing(sorted(idle))}. Give one its name.")
    yield from _unused_blocking(network)
    yield from _unused_priorities(network)


def _unused_blocking(network: Network) -> Iterator[Notice]:
    """Yield a warning if a station blocks when full, but lies in a group of steps, where no server is held."""
    course = network.course
    blocks = np.array([*(station.blocks for station in network.stations), False])
    if not (blocks.any() and course.forks.nnz):
        return
    begins_a_group = course.forks.T @ (course.station == NOWHERE) > 0
    grouped = reachable(course.routing, begins_a_group) & blocks[course.station]
    if grouped.any():
        names = listing(dict.fromkeys(network.names[station] for station in course.station[grouped]), 5)
        message = (
            "A job frees its last server before a parallel, repeated or async group. So it does not block that one "
            f"while it waits for {names}."
        )
        yield Notice("blocking-unused", message)


def _unused_priorities(network: Network) -> Iterator[Notice]:
    """Yield a warning if priorities meet processor sharing, or if pre-emption meets equal priorities."""
    resources = network.resources.items()
    if len({jobs.priority for jobs in network.classes}) > 1:
        if sharing := [name for name, resource in resources if resource.kind.shares_servers and resource.priorities]:
            names = listing(sharing, 5)
            message = f"Priorities do not apply at {names}, since processor sharing serves all jobs alike."
            yield Notice("priority-unused", message)
    elif preemptive := [name for name, resource in resources if resource.preemptive]:
        message = f"Nothing is pre-empted at {listing(preemptive, 5)}, as all priorities are equal."
        yield Notice("priority-unused", message)
