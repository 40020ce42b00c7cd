"""What if: a network with some of its values changed, such as `db.servers=3`."""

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
from qnet.formats.consistency import checked_again
from qnet.formats.document import parse_inline
from qnet.formats.keys import OF_A_STOP, Key, parse_key, split_assignment
from qnet.formats.law_reader import LawReader
from qnet.formats.profiles import read_arrivals
from qnet.formats.routing import read_routing, routing_rows
from qnet.formats.stations import MOST_BACKLOG, POOL_KEYS, parse_servers, read_station, station_keys
from qnet.model import MOST_SERVERS, JobClass, Network, Station
from qnet.model.steps import NOWHERE

Changes = Mapping[str, Any] | Sequence[str] | str
Load = float | str | Mapping[str, float | str] | Sequence[float | str]
_UNCHECKED = ("load", "speedup", "cv2", "ca2", "population", "share", "cost")  # they cannot make parts clash


def apply_changes(network: Network, changes: Changes) -> Network:
    """In order. The routing is checked once all are made, so two changes can move jobs from one branch to another."""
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
    """A factor for all, or factors by class, as "search=2" or a mapping."""
    owners = {jobs.name: position for position, jobs in enumerate(network.classes) if jobs.name}
    items = load if isinstance(load, list | tuple) else [load]
    pairs = [item.rpartition("=")[::2] if isinstance(item, str) else ("", item) for item in items]
    for name, factor in (load if isinstance(load, Mapping) else dict(pairs)).items():
        if (name := str(name).strip()) and name not in owners:
            remedy = suggestion(name, owners) if owners else "The model has no classes."
            raise InputError(f"`load`: there is no class {quote(name)}. {remedy}")
        network = network.with_load(Field(factor, "`load`").read(parse_load), owners.get(name))
    return network


def with_values(network: Network, values: Sequence[tuple[Key, Field]]) -> Network:
    """The network with these keys set."""
    before = network
    reader, root = LawReader(network.time_unit, Path()), Field(None, "`changes`")
    rows: dict[int, dict[str, dict[str, Any]]] = {}
    for key, field in values:
        if isinstance(field.value, str) and field.value.startswith("{"):
            field = replace(field, value=parse_inline(field.value, field.key))
        if key.setting == "load":
            network = field.read(_with_load, network, key.owner)
        elif key.setting == "share":
            network = field.read(_with_share, network, key.owner)
        elif key.setting == "routing":
            share = _stepped(key, field, None, reader).value
            for owner in _owners(network, key, field):
                own = rows.setdefault(owner, routing_rows(network.classes[owner].routing, network.names))
                own.setdefault(network.names[key.station], {})[network.names[key.target]] = share
        elif key.setting in (*OF_A_STOP, "population", "priority", "transit"):
            for owner in _owners(network, key, field):
                network = network.with_class(owner, _changed(network.classes[owner], key, field, reader))
        else:
            resources = list(network.resources.values())
            resources[key.station] = _changed_station(resources[key.station], key, field, reader)
            network = network.with_resources(resources)
    for owner, own in rows.items():
        routing = read_routing(Field(own, "routing", root), {name: j for j, name in enumerate(network.names)})
        network = network.with_class(owner, replace(network.classes[owner], routing=routing))
    if reader.files or reader.warnings:
        network = replace(
            network, warnings=(*network.warnings, *reader.warnings), files=(*network.files, *reader.files)
        )
    return network if all(key.setting in _UNCHECKED for key, _ in values) else checked_again(network, before, root)


def _owners(network: Network, key: Key, field: Field) -> list[int]:
    """The classes that a change applies to. One that names none is for all that it can apply to."""

    def applies(jobs: JobClass) -> bool:
        if key.setting == "population":
            return bool(jobs.population)
        if key.setting in ("arrivals", "ca2"):
            enters = (
                key.station == NOWHERE or key.owner is not None or not jobs.name or jobs.stops[key.station].arrivals
            )
            return not jobs.population and bool(enters) and (key.station == NOWHERE or not jobs.steps)
        if key.setting in ("routing", "transit") and jobs.steps:
            return False
        return key.owner is not None or not jobs.name or key.station == NOWHERE or bool(jobs.visited[key.station])

    owners = [k for k, jobs in enumerate(network.classes) if key.owner in (None, k) and applies(jobs)]
    if len(owners) > 1 and key.setting in ("population", "arrivals", "backlog"):
        raise field.error(
            f"several classes have one. Name the class, as in {network.classes[owners[0]].name}:{key.setting}."
        )
    if not owners:
        causes = {
            "population": "these jobs are open. Change their arrivals with `load` instead.",
            "arrivals": "a closed network has no arrivals. Change its population instead."
            if network.population
            else "no jobs arrive there from outside. Write CLASS:arrivals.",
        }
        raise field.error(causes.get(key.setting, "it applies to no job here. Check the class and the station."))
    return owners


def _stepped(key: Key, field: Field, now: object, reader: LawReader) -> Field:
    """Typed with a sign, a value is a step from the model's own: +1, or -10%."""
    text = field.value.strip() if isinstance(field.value, str) else ""
    if key.setting == "speedup" and text.endswith("%") and text[0] not in "+-":
        raise field.error(f"{text} could mean faster or slower. Write a factor such as 1.2, or +{text}.")
    if not text.startswith(("+", "-")):
        return field
    if isinstance(now, laws.Law):
        now = 1 / now.mean() if key.setting == "arrivals" else now.mean()
    if not isinstance(now, int | float) or (key.setting == "speedup" and not text.endswith("%")):
        raise field.error(
            f"the sign in {quote(text)} asks for a step, which does not apply here. Give the value itself."
        )
    step = now * field.read(parse_number) if text.endswith("%") else field.read(key.number, reader.time_unit)
    return replace(field, value=now + step)


def _changed(jobs: JobClass, key: Key, field: Field, reader: LawReader) -> JobClass:
    if key.setting == "population":
        return replace(jobs, population=_stepped(key, field, jobs.population, reader).read(parse_count, MOST_SERVERS))
    if key.setting == "priority":
        return replace(jobs, priority=field.read(parse_count, 10**9, -(10**9)))
    if key.setting == "transit":
        link = key.station, key.target
        transit = {**jobs.transit, link: _law(jobs.transit.get(link), key, field, reader)}
        return replace(jobs, transit={link: law for link, law in transit.items() if law})
    if key.setting in ("service", "speedup", "cv2"):
        return jobs.with_service(key.station, lambda law: _service(law, key, field, reader))
    station = key.station
    if station == NOWHERE and not jobs.steps:
        station, *others = jobs.outside_rates.nonzero()[0].tolist()
        if others:
            raise field.error("these jobs arrive at several stations. Name one, as in STATION.arrivals, or use load.")
    stop = jobs.source if station == NOWHERE else jobs.stops[station]
    if key.setting == "patience":
        return jobs.with_stop(station, stop._replace(patience=_law(stop.patience, key, field, reader)))
    if key.setting == "backlog":
        backlog = _stepped(key, field, stop.backlog, reader).read(parse_count, MOST_BACKLOG, 0)
        return jobs.with_stop(station, stop._replace(backlog=backlog))
    if key.setting == "ca2":
        if stop.arrivals is None or stop.profile:
            raise field.error("no steady stream of jobs arrives there from outside. Set ca2 at an entry station.")
        return jobs.with_stop(
            station, stop._replace(arrivals=_stepped(key, field, None, reader).read(_with_cv2, stop.arrivals))
        )
    gaps, profile = read_arrivals(_stepped(key, field, stop.arrivals, reader), reader)
    if stop.arrivals and not _is_whole_law(field):
        gaps, profile = stop.arrivals.scaled(gaps.mean() / stop.arrivals.mean()), stop.profile
    return jobs.with_stop(station, stop._replace(arrivals=gaps, profile=profile))


def _service(law: laws.Law, key: Key, field: Field, reader: LawReader) -> laws.Law:
    if key.setting == "service":
        return (_law(law or None, key, field, reader) if law or _is_absolute(field) else None) or law
    if key.setting == "speedup":
        return _stepped(key, field, 1, reader).read(lambda value: law.scaled(1 / _positive(value)))
    return law and _stepped(key, field, None, reader).read(_with_cv2, law)


def _changed_station(station: Station, key: Key, field: Field, reader: LawReader) -> Station:
    """The model file's own reader checks the result, and reads the plain settings."""
    if station.pool and key.setting in POOL_KEYS:
        raise field.error(f"its servers are those of a pool. Write {station.pool}.{key.setting}.")
    value = _stepped(key, field, getattr(station, key.setting, None), reader).value
    if key.setting == "servers" and not isinstance(value, Mapping):
        if station.roster and _is_absolute(field):  # that many, whenever there are any
            station = station._replace(
                roster=station.roster.with_values([n and station.servers for n in station.roster.values])
            )
        keys = station_keys(station.with_servers(replace(field, value=value).read(parse_servers)))
    elif key.is_time:
        law: Any = _law(getattr(station, key.setting), key, field, reader)
        keys = station_keys(station._replace(**{key.setting: law}))
    else:
        keys = station_keys(station) | {key.setting: value}
    return read_station(Field(keys, field.key), LawReader(reader.time_unit, Path()))[1]


def _with_load(value: object, network: Network, owner: int | None) -> Network:
    return network.with_load(parse_load(value), owner)


def _with_share(value: object, network: Network, owner: int) -> Network:
    """One class's part of the arrivals, or of the population. The total stays, as do the others' proportions."""
    share, closed = parse_number(value), bool(network.classes[owner].population)
    sizes = [(jobs.population or jobs.arrival_rate) * (bool(jobs.population) == closed) for jobs in network.classes]
    total, own = sum(sizes), sizes[owner]
    if total == own or not 0 <= share <= 1:
        raise InputError("a share is from 0 to 1, and needs another class that is open or closed as this one is.")
    share = min(max(share, 1e-9), 1 - 1e-9)
    share = min(max(round(share * total), 1), total - 1) / total if closed else share
    factors = [share * total / own if k == owner else (1 - share) * total / (total - own) for k in range(len(sizes))]
    for k in (k for k, size in enumerate(sizes) if size):
        network = network.with_class(k, network.classes[k].with_load(factors[k]))
    return network


def _law(before: laws.Law | None, key: Key, field: Field, reader: LawReader) -> laws.Law | None:
    """A whole law replaces the old one. A mean rescales it, and keeps its shape."""
    if key.setting != "service" and str(field.value).lower() == "none":
        return None
    law = reader.law(_stepped(key, field, before, reader))
    return law if _is_whole_law(field) or before is None else before.scaled(law.mean() / before.mean())


def _is_whole_law(field: Field) -> bool:
    return isinstance(field.value, Mapping | laws.Law) or is_frozen(field.value)


def _is_absolute(field: Field) -> bool:
    return not (isinstance(field.value, str) and field.value.strip().startswith(("+", "-")))


def _with_cv2(value: object, law: laws.Law) -> laws.Law:
    cv2 = parse_number(value)
    if cv2 and isinstance(law, laws.Gamma | laws.Lognormal | laws.Weibull):
        return type(law)(law.mean(), cv2)
    if math.isclose(cv2, law.cv2()) and not isinstance(law, laws.Trace):
        return law
    return laws.TwoMoments(law.mean(), cv2) if cv2 else laws.Deterministic(law.mean())


def _positive(value: object) -> float:
    number = parse_number(str(value).removesuffix("x"))
    if not 1e-12 <= number <= 1e12:
        raise InputError(f"{quote(value)} is not a factor from 1e-12 to 1e12. Give 2 for twice as fast.")
    return number
