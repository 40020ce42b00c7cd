"""Building a checked `Network` from a mapping that is shaped like the model file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qnet.common.errors import quote, suggestion
from qnet.common.fields import Field, parse_count
from qnet.common.units import parse_unit
from qnet.formats.classes import CLASS_KEYS, JOB_KEYS, PATHS, ClassReader
from qnet.formats.consistency import checked
from qnet.formats.law_reader import LawReader
from qnet.formats.source import with_source
from qnet.formats.stations import POOL_KEYS, read_processor, read_station
from qnet.model import JobClass, Network, Station, Stop

VERSION = 3
MOST_STATIONS = 250_000  # also the most that classes times stations may come to
MOST_CLASSES = 500
MODEL_KEYS = ("version", "time_unit", "processors", "stations", "pools", "classes", *JOB_KEYS, "source")


def build_network(document: Any, path: Path | None = None) -> Network:
    """Check a model, read its traces, and return it as a network. `path` is its file, if it has one."""
    root = Field(document, str(path or ""))
    if document is None:
        raise root.error("the model is empty. It needs arrivals and stations.")
    _check_version(root)
    found = root.keyed(MODEL_KEYS, ["stations"], "stations: {db: {service: 30ms}}")
    unit = found["time_unit"].read(parse_unit) if "time_unit" in found else None
    reader = LawReader(unit, path.parent if path else Path())
    entries = _named_entries(found["stations"], "station", MOST_STATIONS, "db: {service: 30ms}")
    stops, stations = zip(*(read_station(entry, reader) for entry in entries.values()), strict=True)
    pools = _read_pools(found.get("pools"), entries, stations, reader)
    classes, routings = zip(*_read_classes(root, found, entries, stops, reader), strict=True)
    if "transit" in found and found["transit"].value and not any(jobs.transit for jobs in classes):
        raise found["transit"].error("this key goes with routing only. Among steps, write {delay: 2h}.")
    files = (path, *reader.files) if path else tuple(reader.files)
    network = Network(tuple(entries), stations, classes, reader.time_unit, tuple(reader.warnings), files, pools=pools)
    if "processors" in found:
        network = replace(network, processors=_read_processors(found["processors"], network))
    network = checked(network, root, routings, entries)
    return with_source(network, found["source"], path) if "source" in found else network


def _read_classes(
    root: Field, found: Mapping[str, Field], stations: Mapping[str, Field], stops: Sequence[Stop], laws: LawReader
) -> list[tuple[JobClass, Field]]:
    """Read each class, with the place of its routing. A model without `classes` has one, which has no name."""
    reader = ClassReader(found, dict(zip(stations, stops, strict=True)), laws)
    if "classes" not in found:
        return [reader.read("", root, found)]
    if misplaced := (found.keys() & set(JOB_KEYS)) - {*PATHS, "transit"}:
        raise found[min(misplaced)].error("with classes, each class has its own. Move this key under one.")
    most = min(MOST_CLASSES, MOST_STATIONS // len(stations))
    classes = _named_entries(found["classes"], "class", most, "a: {arrivals: ...}")
    for station, stop in zip(stations.values(), stops, strict=True):
        if stop.backlog and len(classes) > 1:
            raise station.error(f"a backlog is of some class. Move it under one, as backlog: {{{station.key}: 20}}.")
    return [
        reader.read(name, entry, entry.keyed(CLASS_KEYS, (), "{arrivals: {web: 40/s}}"))
        for name, entry in classes.items()
    ]


def _named_entries(field: Field, noun: str, most: int, example: str) -> dict[str, Field]:
    """Return the entries of a section such as `stations`. There must be from 1 to `most`, each with a name."""
    entries = field.entries(example)
    if not 0 < len(entries) <= most:
        raise field.error(f"there are {len(entries):,} {field.key}. Give from 1 to {most:,}.")
    if "" in entries:
        raise field.error(f"a {noun} has an empty name. Give it one.")
    return entries


def _read_pools(
    field: Field | None, entries: Mapping[str, Field], stations: Sequence[Station], reader: LawReader
) -> dict[str, Station]:
    """Read `pools`, and check that they are exactly the pools that the stations name."""
    named = _named_entries(field, "pool", MOST_STATIONS, "clerks: {servers: 3}") if field else {}
    pools = {name: read_station(entry, reader, POOL_KEYS)[1] for name, entry in named.items()}
    for entry, station in zip(entries.values(), stations, strict=True):
        if station.pool is not None and station.pool not in pools:
            raise entry.error(
                f"there is no pool {quote(station.pool)}; add it under pools. {suggestion(station.pool, pools)}"
            )
        if station.pool and station.wrap_up and pools[station.pool].kind.shares_servers:
            raise entry.error("shared servers can have no wrap-up. Remove it.")
    used = {station.pool for station in stations}
    for name, entry in named.items():
        if name in entries:
            raise entry.error("a station has this name too. Rename one.")
        if name not in used:
            raise entry.error(f"no station uses this pool. Give one pool: {name}.")
    return pools


def _read_processors(field: Field, network: Network) -> dict[str, Station]:
    """Read `processors`, whose names must differ from those of the stations and pools."""
    named = _named_entries(field, "processor", MOST_STATIONS, "node: {cores: 2}")
    for name, entry in named.items():
        if name in network.resources:
            raise entry.error("a station or a pool has this name too. Rename one.")
    return {name: read_processor(entry) for name, entry in named.items()}


def _check_version(root: Field) -> None:
    """Refuse a file from a newer qnet. This is done first, since its unknown keys are not misspellings."""
    if isinstance(root.value, Mapping) and "version" in root.value:
        field = Field(root.value["version"], "version", root)
        if field.read(parse_count, 10**9) > VERSION:
            raise field.error(f"this qnet reads up to version {VERSION}, and the file is newer. Upgrade qnet.")
