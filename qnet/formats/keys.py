"""Reading what a change or a sweep names, such as `db.servers` or `export:db.service`."""

import re
from typing import NamedTuple

from qnet.common.errors import InputError, quote, suggestion
from qnet.common.units import parse_duration, parse_load, parse_number, parse_rate
from qnet.formats.slowdowns import LAW_KEYS
from qnet.formats.stations import POOL_KEYS, PROCESSOR_KEYS, STATION_KEYS
from qnet.model import Network
from qnet.model.steps import NOWHERE

OF_A_STOP = ("service", "patience", "speedup", "cv2", "arrivals", "ca2", "backlog", "cpu_share")
_OF_A_CLASS = ("load", "population", "priority", "share")
_SETTINGS = tuple(dict.fromkeys(key for key in (*STATION_KEYS, *OF_A_STOP, *LAW_KEYS) if key != "pool"))
_SYNONYMS = {
    "service.mean": "service",
    "service.cv2": "cv2",
    "cs2": "cv2",
    "arrivals.cv2": "ca2",
    "arrival_rate": "arrivals",
    "slowdown.contention": "contention",
    "slowdown.coherency": "coherency",
}


class Key(NamedTuple):
    """A setting of the whole, of a station, pool or processor, or of the way from one `station` to a `target`."""

    setting: str
    station: int = NOWHERE
    target: int = NOWHERE
    owner: int | None = None  # the class, if it is not for all

    @property
    def is_whole(self) -> bool:
        """Whether the setting takes whole numbers only."""
        return self.setting in ("servers", "capacity", "population", "priority", "backlog")

    @property
    def is_time(self) -> bool:
        """Whether a number for the setting is a time."""
        return self.setting in ("service", "patience", "vacation", "wrap_up", "transit")

    def number(self, value: object, unit: str) -> float:
        """Read a typed value of this setting as a number, with any time or rate in this unit."""
        if self.setting == "load":
            return parse_load(value)
        if self.setting == "arrivals":
            return parse_rate(value, unit)
        return parse_duration(value, unit) if self.is_time else parse_number(value)


def split_class(text: str, network: Network) -> tuple[int | None, str]:
    """Return the position of the class that is named before a colon, or None, and the rest of the text.

    Names may hold colons, so they are matched against those that the model has.
    """
    names = {jobs.name: position for position, jobs in enumerate(network.classes) if jobs.name}
    for colon in reversed([found.start() for found in re.finditer(":", text)]):
        if (name := text[:colon].strip()) in names:
            return names[name], text[colon + 1 :].strip()
    colon_is_in_a_station = any(name in text for name in network.resources if ":" in name)
    if ":" in text and not colon_is_in_a_station:
        name = text.rpartition(":")[0]
        remedy = suggestion(name, names) if names else "The model has no classes."
        raise InputError(f"there is no class {quote(name)}. {remedy}")
    return None, text


def parse_key(text: str, network: Network) -> Key:
    """Read a key such as `db.servers`. Names may hold dots, so they are matched against those that the model has."""
    owner, rest = split_class(str(text).strip(), network)
    key = _parse_setting(rest, network)._replace(owner=owner)
    if key.setting in ("priority", "share") and owner is None:
        raise InputError(f"{key.setting} is of one class. Write CLASS:{key.setting}.")
    if owner is not None and key.setting not in (*OF_A_STOP, *_OF_A_CLASS, "routing", "transit"):
        raise InputError(f"{quote(text)}: {key.setting} is the same for all classes. Leave out the class.")
    return key


def _parse_setting(key: str, network: Network) -> Key:
    """Read a key that has no class before it. Each of its dots is tried in turn as the one after a station's name."""
    setting = _SYNONYMS.get(key, key)
    if setting in (*_OF_A_CLASS, "arrivals", "ca2"):
        return Key(setting)
    positions = {name: position for position, name in enumerate(network.resources)}
    for dot in re.finditer(r"\.", key):
        before, after = key[: dot.start()], key[dot.end() :]
        if found := _of_a_station(before, after, network, positions) or _of_a_link(before, after, network, positions):
            return found
    name, _, setting = key.rpartition(".")
    if name in positions:
        noun, known = _settings_of(name, network)
        remedy = suggestion(setting, known)
        if setting == "cores" and (processor := network.resources[name].processor):
            remedy = f"Change its processor, as in {processor}.cores=2."
        raise InputError(f"{quote(key)}: a {noun} has no setting {quote(setting)}. {remedy}")
    remedy = "Write STATION.SETTING, routing.FROM.TO, population or load"
    remedy += ", after CLASS: for one class." if network.has_classes else "."
    raise InputError(f"{quote(key)} names nothing in the model. {remedy} {suggestion(name or key, positions)}")


def _settings_of(name: str, network: Network) -> tuple[str, tuple[str, ...]]:
    """Return what kind of resource has this name, and the settings of that kind."""
    if name in network.processors:
        return "processor", (*PROCESSOR_KEYS, "servers")  # results call its cores servers
    if name in network.pools:
        return "pool", (*POOL_KEYS, *LAW_KEYS)
    return "station", _SETTINGS


def _of_a_station(before: str, after: str, network: Network, positions: dict[str, int]) -> Key | None:
    """Return the key of STATION.SETTING, stations.STATION.SETTING or arrivals.STATION, given its two halves."""
    setting = _SYNONYMS.get(after, after)
    for section in ("", "stations.", "pools.", "processors."):
        name = before.removeprefix(section)
        if name in positions and setting in _settings_of(name, network)[1]:
            return Key("servers" if setting == "cores" else setting, positions[name])
    if before == "arrivals" and after in network.names:
        return Key("arrivals", positions[after])
    return None


def _of_a_link(before: str, after: str, network: Network, positions: dict[str, int]) -> Key | None:
    """Return the key of routing.FROM.TO or FROM.routing.TO, or the same of transit, given its two halves."""
    for setting in ("routing", "transit"):
        prefix = f"{setting}."
        if prefix not in f"{before}.{after}":
            continue
        for source, target in ((before.removeprefix(prefix), after), (before, after.removeprefix(prefix))):
            if source in network.names and target in network.names:
                return Key(setting, positions[source], positions[target])
    return None


def split_assignment(text: str) -> tuple[str, str]:
    """Split KEY=VALUE at the last `=` before any braces or brackets, since a name may hold one too."""
    found = re.fullmatch(r"(.+?)=\s*([{\[].*)", text, re.DOTALL) or re.fullmatch(r"(.+)=(.*)", text, re.DOTALL)
    if found is None:
        raise InputError(f"{quote(text)} has no value. Write KEY=VALUE, such as db.servers=3.")
    return found[1], found[2].strip()
