"""Matching the names that counters have to a log's stations and hosts."""

import re
from collections.abc import Iterable

from qnet.discovery.logs.spans.peers import LOOPBACK, plain_host
from qnet.discovery.logs.spans.reading import POD_SUFFIX
from qnet.discovery.logs.visits import Location
from qnet.fitting.reading.cells.durations import words

# The processes of some databases and brokers, and the systems that spans name.
_SYSTEMS = {"postgres": "postgresql", "postmaster": "postgresql", "pg": "postgresql", "mysqld": "mysql"}
_SYSTEMS |= {"mariadbd": "mysql", "mariadb": "mysql", "mongod": "mongodb", "mongo": "mongodb", "sqlservr": "mssql"}
_GENERIC = {"service", "svc", "server", "app", "deployment", "main", "py", "js", "jar", "exe"}
_SHORTEST_PREFIX = 5  # letters, so that front matches frontend, but api does not match apiserver


def host_key(name: str) -> str:
    """Return a host's name without its port or domain, so that node-1 and Node-1.example.com:9100 are one."""
    host = plain_host(name)
    return host if re.fullmatch(r"[\d.]+", host) else host.partition(".")[0]


class Names:
    """The stations and hosts that a counter may be of."""

    def __init__(self, locations: dict[str, Location], hosts: Iterable[str]) -> None:
        self.hosts = set(map(host_key, hosts))
        self._stems = {name: _stem(name) for name in locations}
        self._exact: dict[str, list[str]] = {}
        for name, location in locations.items():
            for alias in {*location.pods, *location.containers, *location.addresses} - {LOOPBACK}:
                self._exact.setdefault("".join(words(alias)), []).append(name)
        self._exact |= {"".join(words(name)): [name] for name in locations}

    def station(self, name: str) -> str | None:
        """Return the one station that this name stands for, or None if it stands for none or for several."""
        if len(exact := self._exact.get("".join(words(name)), [])) == 1:
            return exact[0]
        if not (stem := _stem(name)):
            return None
        whole = "".join(stem)
        same = [station for station, own in self._stems.items() if "".join(own) == whole]
        # What comes before a service's name is a project or a program, as in shop_cart_1 and "gunicorn cart:app".
        # What comes after it may make another thing of it, as in cart-db.
        endings = {station: len(own) for station, own in self._stems.items() if own and stem[-len(own) :] == own}
        longest = [station for station, length in endings.items() if length == max(endings.values())]
        similar = [station for station, own in self._stems.items() if _are_similar(own, stem)]
        found = same or longest or similar
        return found[0] if len(found) == 1 else None


def _stem(name: str) -> list[str]:
    """Return the words of a name without those of a pod or replica, and without those that any service may have."""
    parts = words(re.sub(POD_SUFFIX, "", name))
    if re.match(r"(?:\S*/)?(?:postgres|mysqld|redis-server):?\s", name):  # these rewrite their command lines
        parts = words(name.split()[0].rpartition("/")[2])
    return [_SYSTEMS.get(word, word) for word in parts if word not in _GENERIC and not word.isdecimal()]


def _are_similar(station: list[str], counter: list[str]) -> bool:
    """Return whether two stems differ only in how their last words end, or by the station's having more words."""
    if len(station) > len(counter):
        return counter in (station[: len(counter)], station[-len(counter) :])
    if len(station) < len(counter):
        return False
    shorter, longer = sorted(("".join(station), "".join(counter)), key=len)
    return len(shorter) >= _SHORTEST_PREFIX and longer.startswith(shorter)
