"""Reading a JMVA model, whose classes have a service time and a count of visits at each station."""

import math
from typing import Any
from xml.etree.ElementTree import Element

from qnet.common.errors import InputError, quote


def jmva_document(parameters: Element) -> dict[str, Any]:
    """Return a JMVA model as a mapping shaped like the model file. Classes with no jobs are left out."""
    classes: dict[str, dict[str, Any]] = {}
    for entry in parameters.iterfind("classes/*"):
        name = entry.attrib["name"]
        key, attribute = ("population", "population") if entry.tag == "closedclass" else ("arrivals", "rate")
        if amount := float(entry.attrib[attribute]):
            classes[name] = {key: amount, "service": {}, "visits": {}}
        if int(entry.get("priority", 0)):
            raise InputError(f"the class {quote(name)} has a priority, which qnet reads only from JSIM.")
    stations = {entry.attrib["name"]: _station(entry, classes) for entry in parameters.iterfind("stations/*")}
    return {"stations": stations, "classes": classes}


def _station(entry: Element, classes: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the keys of one station, and add its service times and visits to the `classes` that use it.

    JMVA assumes product form, so a station whose classes differ in mean service must be processor sharing.
    """
    name = entry.attrib["name"]
    if entry.tag not in ("delaystation", "listation", "ldstation"):
        raise InputError(f"the station {quote(name)} is a {entry.tag}, which qnet does not have. Remove it.")
    visits = {item.attrib["customerclass"]: float(item.text or 0) for item in entry.iterfind("visits/*")}
    server_counts, means = set(), set()
    for item in entry.iterfind("servicetimes/*"):
        owner = item.attrib["customerclass"]
        times = [float(time) for time in (item.text or "0").strip("; \n").split(";")]
        if owner in classes and visits[owner] and any(times):
            classes[owner]["service"][name] = times[0]
            classes[owner]["visits"][name] = visits[owner]
            server_counts.add(_servers(name, times))
            means.add(times[0])
    if len(server_counts) > 1:
        raise InputError(f"the station {quote(name)} has other servers for each class, which qnet cannot model.")
    if entry.tag == "delaystation":
        return {"servers": math.inf}
    keys: dict[str, Any] = {"servers": max(server_counts, default=1) * int(entry.get("servers", 1))}
    if len(means) > 1:
        keys["discipline"] = "ps"
    return keys


def _servers(name: str, times: list[float]) -> int:
    """Return the servers that a station's service times imply, or refuse times that no number of them gives.

    A load-dependent station gives a time for each number of jobs n. With c servers, that is D / min(n, c).
    """
    servers = max(round(times[0] / times[-1]), 1)
    if not all(math.isclose(time * min(n, servers), times[0], rel_tol=1e-3) for n, time in enumerate(times, 1)):
        raise InputError(
            f"the station {quote(name)} has load-dependent service, which qnet has only as several servers."
        )
    return servers
