"""Name the attributes of spans that are read: those that say what a span calls, and where it runs."""

from collections.abc import Mapping
from typing import Any

from qnet.fitting.reading.cells.durations import words

# The keys that fill each column, best first. They are OpenTelemetry's, new and old, and then OpenTracing's.
OF_PEER = {
    "peer_service": ("peer.service",),
    "db_system": ("db.system.name", "db.system"),
    "db_name": ("db.namespace", "db.name", "db.instance"),
    "messaging_system": ("messaging.system",),
    "messaging_destination": ("messaging.destination.name", "messaging.destination"),
    "peer_address": (
        *("server.address", "net.peer.name", "network.peer.address", "net.peer.ip"),
        *("peer.hostname", "peer.ipv4", "peer.ipv6"),
    ),
    "peer_port": ("server.port", "net.peer.port", "network.peer.port", "peer.port"),
}
# The node comes first, since under Kubernetes a process takes its pod's name for that of its host.
OF_LOCATION = {
    "host": ("k8s.node.name", "host.name", "hostname", "host.id", "ip"),
    "pod": ("k8s.pod.name", "pod.name", "service.instance.id"),
    "container": ("k8s.container.name", "container.name"),
}
ATTRIBUTES = OF_PEER | OF_LOCATION
# What exports put before an attribute's key to name its column.
_PREFIXES = {"attributes", "attribute", "attrs", "attr", "tags", "tag", "span", "resource", "process"}


def attribute_cells(values: Mapping[str, Any], columns: Mapping[str, tuple[str, ...]]) -> list[Any]:
    """Return a cell for each of the columns: the value of its best key that has one, or else None."""
    if not values:
        return [None] * len(columns)
    return [next(filter(None, map(values.get, keys)), None) for keys in columns.values()]


def attribute_positions(names: tuple[str, ...], attribute: str) -> list[int]:
    """Return the positions of a table's columns that hold this attribute, best first.

    A column may be named as the attribute is here, or by one of its keys, as in `attributes.db.system`.
    """
    found: dict[str, int] = {}
    for position, name in enumerate(names):
        parts = words(name)
        while parts and parts[0] in _PREFIXES:
            del parts[0]
        found.setdefault("".join(parts), position)
    spellings = dict.fromkeys("".join(words(key)) for key in (*ATTRIBUTES[attribute], attribute))
    return [found[spelling] for spelling in spellings if spelling in found]
