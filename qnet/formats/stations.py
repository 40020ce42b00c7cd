"""Reading the entries of `stations`, `pools` and `processors`."""

import math
from collections.abc import Mapping
from typing import Any

from qnet.common.errors import InputError, quote, suggestion
from qnet.common.fields import Field, parse_choice, parse_count, parse_switch, parse_text
from qnet.common.units import parse_number
from qnet.formats.law_reader import LawReader
from qnet.formats.profiles import read_roster
from qnet.formats.slowdowns import parse_cpu_share, read_slowdown
from qnet.model import MOST_SERVERS, UNSTATED, Profile, Station, Stop
from qnet.model.resource_kinds import DISCIPLINES

POOL_KEYS = ("servers", "discipline", "vacation", "cost", "priorities", "preemptive", "slowdown")
PROCESSOR_KEYS = ("cores", "cost")
FIRST_STATION_KEYS = ("servers", "service", "capacity", "discipline", "vacation", "patience", "cost")  # of version 1
STATION_KEYS = (
    *FIRST_STATION_KEYS,
    *("priorities", "preemptive", "when_full", "wrap_up", "backlog", "pool"),
    *("processor", "cpu_share", "slowdown"),
)
MOST_BACKLOG = 1_000_000
_DEFAULTS = Station()


def read_station(field: Field, reader: LawReader, known: tuple[str, ...] = STATION_KEYS) -> tuple[Stop, Station]:
    """Read a station or a pool. Return what a job does there unless its class says otherwise, and the resource."""
    found = field.keyed(known, (), "{servers: 2, service: 30ms}")
    keys: dict[str, Any] = {}
    for key, entry in found.items():
        if key in ("service", "patience", "vacation", "wrap_up"):
            keys[key] = reader.law(entry)
        elif key == "slowdown":
            keys[key] = read_slowdown(entry)
        elif key == "servers" and isinstance(entry.value, Mapping | Profile):
            keys["roster"] = entry.value if isinstance(entry.value, Profile) else read_roster(entry, reader)
            keys["servers"] = int(max(keys["roster"].values))
        else:
            keys[key] = entry.read(_PARSERS[key])
    of_the_jobs = {key: keys.pop(key) for key in ("patience", "backlog", "cpu_share") if key in keys}
    stop = Stop(keys.pop("service", UNSTATED), **of_the_jobs)
    if not keys:
        return stop, _DEFAULTS
    keys["blocks"] = keys.pop("when_full", "lose") == "block"
    capacity = keys.pop("capacity", math.inf)
    if "pool" in keys and (own := found.keys() & POOL_KEYS):
        raise found[min(own)].error(f"the servers are the pool's, so give {min(own)} under pools, and not here.")
    if capacity < keys.get("servers", 1):
        raise found["capacity"].error(f"capacity counts the servers too, so it must be at least {keys['servers']:,}.")
    if "pool" in keys:
        keys["servers"] = math.inf
    station = Station(**keys, capacity=int(capacity) if capacity < math.inf else None)
    _refuse_clashes(stop, station, found)
    return stop, station


def read_processor(field: Field) -> Station:
    """Read a processor, as the resource that it is: cores that all the jobs at work on it share."""
    found = field.keyed(PROCESSOR_KEYS, ["cores"], "{cores: 2}")
    cost = found["cost"].read(_parse_cost) if "cost" in found else _DEFAULTS.cost
    return Station(found["cores"].read(parse_servers), discipline="ps", cost=cost, priorities=False)


def processor_keys(processor: Station) -> dict[str, Any]:
    """Return the keys from which `read_processor` would make this processor."""
    keys: dict[str, Any] = {"cores": "inf" if math.isinf(processor.servers) else int(processor.servers)}
    if processor.cost != _DEFAULTS.cost:
        keys["cost"] = processor.cost
    return keys


def _refuse_clashes(stop: Stop, station: Station, found: Mapping[str, Field]) -> None:
    """Refuse keys of one station that contradict each other."""
    if station.kind.shares_servers and (stop.patience or station.vacation or station.preemptive):
        message = "under ps no job queues, so patience, vacations and pre-emption mean nothing. Remove one."
        raise found["discipline"].error(message)
    if station.kind.shares_servers and (station.roster or station.wrap_up):
        raise found["discipline"].error("shared servers can have no roster and no wrap-up. Remove one.")
    if station.vacation and (math.isinf(station.servers) or station.roster):
        raise found["vacation"].error("only a fixed number of servers can take vacations. Give a number of servers.")
    if station.blocks and not station.capacity:
        raise found["when_full"].error("with no capacity the station is never full. Give it one.")
    if station.preemptive and not station.priorities:
        raise found["preemptive"].error("only a higher priority pre-empts, and this station heeds none. Remove one.")


def station_keys(station: Station) -> dict[str, Any]:
    """Return the keys from which `read_station` would make this resource. Defaults are left out, but for servers."""
    keys = {key: value for key, value, usual in zip(Station._fields, station, _DEFAULTS, strict=True) if value != usual}
    if keys.pop("blocks", False):
        keys["when_full"] = "block"
    keys.pop("servers", None)
    servers = keys.pop("roster", station.servers)
    return keys if station.pool else {"servers": servers} | keys


def parse_servers(value: object) -> float:
    """Read a whole number of servers, or infinity."""
    if str(value).strip().lower() in ("inf", ".inf", "infinite", "infinity", "∞"):
        return math.inf
    try:
        return parse_count(value, MOST_SERVERS)
    except InputError:
        raise InputError(f"{quote(value)} is not a whole number from 1 to {MOST_SERVERS:,}, or inf.") from None


def by_station(field: Field, positions: Mapping[str, int], example: str) -> dict[str, Field]:
    """Return the entries of a mapping whose keys must all be stations."""
    found = field.entries(example)
    for name, entry in found.items():
        if name not in positions:
            if entry.value is None and name.isdigit():
                raise entry.error("a comma splits a number here. Write it with a decimal point, as in 0.3.")
            raise entry.error(
                f"there is no station {quote(name)}; add it under stations. {suggestion(name, positions)}"
            )
    return found


def _parse_cost(value: object) -> float:
    """Read the cost of one server."""
    cost = parse_number(value)
    if not 1e-12 <= cost <= 1e12:
        raise InputError(f"{quote(value)} is not the cost of a server. Give a number above zero, such as 2.5.")
    return cost


_PARSERS: dict[str, Any] = {
    "servers": parse_servers,
    "capacity": parse_servers,
    "discipline": lambda value: parse_choice(value, DISCIPLINES),
    "cost": _parse_cost,
    "priorities": parse_switch,
    "preemptive": parse_switch,
    "when_full": lambda value: parse_choice(value, ("lose", "block")),
    "backlog": lambda value: parse_count(value, MOST_BACKLOG, 0),
    "pool": lambda value: parse_text(value).strip(),
    "processor": lambda value: parse_text(value).strip(),
    "cpu_share": parse_cpu_share,
}
