"""Making what-if changes to a network, such as `db.servers=3` or a higher load."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qnet.common.errors import InputError, Notice, quote, suggestion
from qnet.common.fields import Field, one_or_many, parse_count
from qnet.common.units import parse_load, parse_number
from qnet.fitting import laws
from qnet.fitting.laws.frozen import is_frozen
from qnet.formats.classes import parse_priority
from qnet.formats.consistency import checked_again
from qnet.formats.document import parse_inline
from qnet.formats.keys import OF_A_STOP, Key, parse_key, split_assignment
from qnet.formats.law_reader import LawReader
from qnet.formats.profiles import read_arrivals
from qnet.formats.routing import read_routing, routing_rows
from qnet.formats.slowdowns import LAW_KEYS, parse_cpu_share, parse_parameter
from qnet.formats.stations import (
    MOST_BACKLOG,
    POOL_KEYS,
    parse_servers,
    processor_keys,
    read_processor,
    read_station,
    station_keys,
)
from qnet.model import MOST_SERVERS, JobClass, Network, Slowdown, Station, Stop
from qnet.model.steps import NOWHERE

Changes = Mapping[str, Any] | Sequence[str] | str
Load = float | str | Mapping[str, float | str] | Sequence[float | str]
_UNCHECKED = ("load", "speedup", "cv2", "ca2", "population", "share", "cost")  # they cannot make parts clash
_LEAST_SHARE = 1e-9  # a class keeps this trickle of the arrivals, so that the model stays whole


def apply_changes(network: Network, changes: Changes) -> Network:
    """Return the network with these changes made in order, each as KEY=VALUE or as an entry of a mapping.

    The routing is checked once all are made, so two changes can move jobs from one branch to another.
    """
    pairs = changes.items() if isinstance(changes, Mapping) else map(split_assignment, map(str, one_or_many(changes)))
    values = [(parse_key(key, network), Field(value, f"`changes` {key}")) for key, value in pairs]
    return _with_cautions_updated(with_values(network, values), network) if values else network


def _with_cautions_updated(network: Network, before: Network) -> Network:
    """Return a changed network without the warnings of cautions that the changes have dealt with."""
    provenance = network.provenance
    if provenance is None:
        return network
    updates: dict[Notice, Notice | None] = {}
    for caution in provenance.standing(before):
        narrowed = provenance.narrowed(caution, network)
        updates[provenance.notice(caution)] = provenance.notice(narrowed) if narrowed else None
    warnings = (updates.get(notice, notice) for notice in network.warnings)
    return replace(network, warnings=tuple(notice for notice in warnings if notice))


def apply_load(network: Network, load: Load) -> Network:
    """Return the network with its arrivals scaled: by one factor, or by class, as "search=2" or a mapping."""
    owners = {jobs.name: position for position, jobs in enumerate(network.classes) if jobs.name}
    for key, factor in _load_factors(load).items():
        name = str(key).strip()
        if name and name not in owners:
            remedy = suggestion(name, owners) if owners else "The model has no classes."
            raise InputError(f"`load`: there is no class {quote(name)}. {remedy}")
        network = network.with_load(Field(factor, "`load`").read(parse_load), owners.get(name))
    return network


def _load_factors(load: Load) -> Mapping[str, Any]:
    """Return the factors in a `load` by the name of their class. The one for all classes has an empty name."""
    if isinstance(load, Mapping):
        return load
    factors: dict[str, Any] = {}
    for item in load if isinstance(load, list | tuple) else [load]:
        if isinstance(item, str):
            name, _, factor = item.rpartition("=")
            factors[name] = factor
        else:
            factors[""] = item
    return factors


def with_values(network: Network, values: Sequence[tuple[Key, Field]]) -> Network:
    """Return the network with each of these keys set to its value, checked again if its parts could now clash."""
    before = network
    reader = LawReader(network.time_unit, Path())
    routings: dict[int, dict[str, dict[str, Any]]] = {}  # by class, the rows of each routing that is being changed
    for key, field in values:
        if isinstance(field.value, str) and field.value.startswith(("{", "[")):
            field = replace(field, value=parse_inline(field.value, field.key))
        if key.setting != "routing":
            network = _with_value(network, key, field, reader)
            continue
        share = _absolute(key, field, None, reader).value
        for owner in _owners(network, key, field):
            rows = routings.setdefault(owner, routing_rows(network.classes[owner].routing, network.names))
            rows.setdefault(network.names[key.station], {})[network.names[key.target]] = share
    root = Field(None, "`changes`")
    for owner, rows in routings.items():
        positions = {name: position for position, name in enumerate(network.names)}
        routing = read_routing(Field(rows, "routing", root), positions)
        network = network.with_class(owner, replace(network.classes[owner], routing=routing))
    if reader.files or reader.warnings:
        warnings = (*network.warnings, *reader.warnings)
        network = replace(network, warnings=warnings, files=(*network.files, *reader.files))
    if all(key.setting in _UNCHECKED for key, _ in values):
        return network
    return checked_again(network, before, root)


def _with_value(network: Network, key: Key, field: Field, reader: LawReader) -> Network:
    """Return the network with one change made, of any setting but the routing."""
    if key.setting == "load":
        return field.read(_with_load, network, key.owner)
    if key.setting == "share":
        return field.read(_with_share, network, key.owner)
    if key.setting in (*OF_A_STOP, "population", "priority", "transit"):
        for owner in _owners(network, key, field):
            network = network.with_class(owner, _changed_class(network.classes[owner], key, field, reader))
        return network
    resources = list(network.resources.values())
    change = _changed_processor if network.is_processor[key.station] else _changed_station
    resources[key.station] = change(resources[key.station], key, field, reader)
    if key.setting == "processor" and resources[key.station].processor is None:
        network = network.with_classes(jobs.with_cpu_share(key.station, None) for jobs in network.classes)
    return network.with_resources(resources)


def _owners(network: Network, key: Key, field: Field) -> list[int]:
    """Return the classes that a change applies to. One that names no class is for all that it can apply to."""
    owners = [k for k, jobs in enumerate(network.classes) if key.owner in (None, k) and _applies(key, jobs)]
    if len(owners) > 1 and key.setting in ("population", "arrivals", "backlog"):
        example = f"{network.classes[owners[0]].name}:{key.setting}"
        raise field.error(f"several classes have one. Name the class, as in {example}.")
    if owners:
        return owners
    if key.setting == "population":
        raise field.error("these jobs are open. Change their arrivals with `load` instead.")
    if key.setting == "arrivals" and network.population:
        raise field.error("a closed network has no arrivals. Change its population instead.")
    if key.setting == "arrivals":
        raise field.error("no jobs arrive there from outside. Write CLASS:arrivals.")
    raise field.error("it applies to no job here. Check the class and the station.")


def _applies(key: Key, jobs: JobClass) -> bool:
    """Return whether a change can apply to this class.

    A class that the change singles out may be given arrivals or service at a station where it has none so far.
    """
    is_singled_out = key.owner is not None or not jobs.name
    if key.setting == "population":
        return bool(jobs.population)
    if key.setting in ("arrivals", "ca2"):
        if jobs.population:
            return False
        if key.station == NOWHERE:
            return True
        return not jobs.steps and (is_singled_out or bool(jobs.stops[key.station].arrivals))
    if key.setting in ("routing", "transit") and jobs.steps:
        return False
    return is_singled_out or key.station == NOWHERE or bool(jobs.visited[key.station])


def _absolute(key: Key, field: Field, now: object, reader: LawReader) -> Field:
    """Return the field with a value that has a sign, such as +1 or -10%, worked out as a step from `now`.

    A value with no sign is left as it is. A step is refused if `now` is None.
    """
    text = field.value.strip() if isinstance(field.value, str) else ""
    is_percent = text.endswith("%")
    if not _is_step(field):
        if key.setting == "speedup" and is_percent:
            raise field.error(f"{text} could mean faster or slower. Write a factor such as 1.2, or +{text}.")
        return field
    if isinstance(now, laws.Law):
        now = 1 / now.mean() if key.setting == "arrivals" else now.mean()
    if not isinstance(now, int | float) or (key.setting == "speedup" and not is_percent):
        raise field.error(
            f"the sign in {quote(text)} asks for a step, which does not apply here. Give the value itself."
        )
    step = now * field.read(parse_number) if is_percent else field.read(key.number, reader.time_unit)
    return replace(field, value=now + step)


def _changed_class(jobs: JobClass, key: Key, field: Field, reader: LawReader) -> JobClass:
    """Return a class with one of its settings changed."""
    if key.setting == "population":
        return replace(jobs, population=_absolute(key, field, jobs.population, reader).read(parse_count, MOST_SERVERS))
    if key.setting == "priority":
        return replace(jobs, priority=field.read(parse_priority))
    if key.setting == "transit":
        link = key.station, key.target
        transit = {**jobs.transit, link: _changed_law(jobs.transit.get(link), key, field, reader)}
        return replace(jobs, transit={link: law for link, law in transit.items() if law})
    if key.setting in ("service", "speedup", "cv2"):
        return jobs.with_service(key.station, lambda law: _changed_service(law, key, field, reader))
    if key.setting == "cpu_share":
        now = jobs.stops[key.station].cpu_share
        share = _absolute(key, field, 1.0 if now is None else now, reader).read(parse_cpu_share)
        return jobs.with_cpu_share(key.station, share)
    station = key.station
    if station == NOWHERE and not jobs.steps:
        station, *others = jobs.outside_rates.nonzero()[0].tolist()
        if others:
            raise field.error("these jobs arrive at several stations. Name one, as in STATION.arrivals, or use load.")
    stop = jobs.source if station == NOWHERE else jobs.stops[station]
    return jobs.with_stop(station, _changed_stop(stop, key, field, reader))


def _changed_stop(stop: Stop, key: Key, field: Field, reader: LawReader) -> Stop:
    """Return a stop with its patience, backlog or arrivals changed. A new rate keeps the shape of the arrivals."""
    if key.setting == "patience":
        return stop._replace(patience=_changed_law(stop.patience, key, field, reader))
    if key.setting == "backlog":
        return stop._replace(backlog=_absolute(key, field, stop.backlog, reader).read(parse_count, MOST_BACKLOG, 0))
    if key.setting == "ca2":
        if stop.arrivals is None or stop.profile:
            raise field.error("no steady stream of jobs arrives there from outside. Set ca2 at an entry station.")
        return stop._replace(arrivals=_absolute(key, field, None, reader).read(_with_cv2, stop.arrivals))
    gaps, profile = read_arrivals(_absolute(key, field, stop.arrivals, reader), reader)
    if stop.arrivals and not _is_whole_law(field):
        return stop._replace(arrivals=stop.arrivals.scaled(gaps.mean() / stop.arrivals.mean()))
    return stop._replace(arrivals=gaps, profile=profile)


def _changed_service(law: laws.Law, key: Key, field: Field, reader: LawReader) -> laws.Law:
    """Return a service time with its mean, speed or cv² changed. An unstated one can only be given outright."""
    is_stated = bool(law)
    if key.setting == "speedup":
        return _absolute(key, field, 1, reader).read(lambda value: law.scaled(1 / _parse_speedup(value)))
    if key.setting == "cv2":
        return _absolute(key, field, None, reader).read(_with_cv2, law) if is_stated else law
    if not is_stated and _is_step(field):
        return law
    changed = _changed_law(law if is_stated else None, key, field, reader)
    assert changed, "a service cannot be set to none"
    return changed


def _changed_processor(processor: Station, key: Key, field: Field, reader: LawReader) -> Station:
    """Return a processor with its cores or its cost changed."""
    value = _absolute(key, field, getattr(processor, key.setting), reader).value
    name = "cores" if key.setting == "servers" else key.setting
    return read_processor(Field(processor_keys(processor) | {name: value}, field.key))


def _changed_slowdown(before: Slowdown | None, key: Key, field: Field, reader: LawReader) -> Slowdown:
    """Return a slowdown with its contention or its coherency changed."""
    before = before or Slowdown()
    if before.factors:
        raise field.error("this slowdown is a list of factors. Give a whole new one, as in slowdown={contention: 0.1}.")
    changed: dict[str, Any] = {
        key.setting: _absolute(key, field, getattr(before, key.setting), reader).read(parse_parameter)
    }
    return replace(before, **changed)


def _changed_station(station: Station, key: Key, field: Field, reader: LawReader) -> Station:
    """Return a station or pool with one setting changed. The model file's own reader checks the result."""
    if station.pool and key.setting in (*POOL_KEYS, *LAW_KEYS):
        raise field.error(f"its servers are those of a pool. Write {station.pool}.{key.setting}.")
    if key.setting in LAW_KEYS:
        return station._replace(slowdown=_changed_slowdown(station.slowdown, key, field, reader))
    if key.setting in ("processor", "slowdown") and str(field.value).lower() == "none":
        removed: dict[str, Any] = {key.setting: None}
        return station._replace(**removed)
    given = _absolute(key, field, getattr(station, key.setting, None), reader)
    if key.setting == "servers" and not isinstance(given.value, Mapping):
        if station.roster and not _is_step(field):  # that many, whenever there are any
            level = [station.servers if count else 0 for count in station.roster.values]
            station = station._replace(roster=station.roster.with_values(level))
        keys = station_keys(station.with_servers(given.read(parse_servers)))
    elif key.is_time:
        law: Any = _changed_law(getattr(station, key.setting), key, field, reader)
        keys = station_keys(station._replace(**{key.setting: law}))
    else:
        keys = station_keys(station) | {key.setting: given.value}
    return read_station(Field(keys, field.key), LawReader(reader.time_unit, Path()))[1]


def _with_load(value: object, network: Network, owner: int | None) -> Network:
    """Return the network with the arrivals of one class, or of all, scaled by a typed factor."""
    return network.with_load(parse_load(value), owner)


def _with_share(value: object, network: Network, owner: int) -> Network:
    """Return the network with one class's share of the arrivals, or of the population, changed.

    The total stays the same, and so do the proportions among the other classes.
    """
    share = parse_number(value)
    is_closed = bool(network.classes[owner].population)
    sizes = {
        position: jobs.population or jobs.arrival_rate
        for position, jobs in enumerate(network.classes)
        if bool(jobs.population) == is_closed
    }
    total, own = sum(sizes.values()), sizes[owner]
    if total == own or not 0 <= share <= 1:
        raise InputError("a share is from 0 to 1, and needs another class that is open or closed as this one is.")
    share = min(max(share, _LEAST_SHARE), 1 - _LEAST_SHARE)
    if is_closed:  # whole jobs, with at least one on each side
        share = min(max(round(share * total), 1), total - 1) / total
    for position in sizes:
        factor = share * total / own if position == owner else (1 - share) * total / (total - own)
        network = network.with_class(position, network.classes[position].with_load(factor))
    return network


def _changed_law(before: laws.Law | None, key: Key, field: Field, reader: LawReader) -> laws.Law | None:
    """Return a changed distribution, or None for "none". A whole one replaces the old, and a mean rescales it."""
    if key.setting != "service" and str(field.value).lower() == "none":
        return None
    law = reader.law(_absolute(key, field, before, reader))
    return law if _is_whole_law(field) or before is None else before.scaled(law.mean() / before.mean())


def _is_whole_law(field: Field) -> bool:
    """Return whether a value is a distribution with a shape of its own, and not only a time or a rate."""
    return isinstance(field.value, Mapping | laws.Law) or is_frozen(field.value)


def _is_step(field: Field) -> bool:
    """Return whether a value was typed with a sign, which makes it a step from the model's own."""
    return isinstance(field.value, str) and field.value.strip().startswith(("+", "-"))


def _with_cv2(value: object, law: laws.Law) -> laws.Law:
    """Return a distribution with the same mean and this cv². It keeps its family if that family can have any cv²."""
    cv2 = parse_number(value)
    if cv2 and isinstance(law, laws.Gamma | laws.Lognormal | laws.Weibull):
        return type(law)(law.mean(), cv2)
    if math.isclose(cv2, law.cv2()) and not isinstance(law, laws.Trace):
        return law
    return laws.TwoMoments(law.mean(), cv2) if cv2 else laws.Deterministic(law.mean())


def _parse_speedup(value: object) -> float:
    """Read a factor on speed, such as 2 or 2x."""
    number = parse_number(str(value).removesuffix("x"))
    if not 1e-12 <= number <= 1e12:
        raise InputError(f"{quote(value)} is not a factor from 1e-12 to 1e12. Give 2 for twice as fast.")
    return number
