"""JMVA: classes with a service time and a count of visits at each station."""

import math
from typing import Any
from xml.etree.ElementTree import Element

from qnet.common.errors import InputError, quote


def jmva_document(parameters: Element) -> dict[str, Any]:
    """JMVA assumes product form, so a station whose classes differ in service shares its servers."""
    classes: dict[str, dict[str, Any]] = {}
    for entry in parameters.iterfind("classes/*"):
        key, size = ("population", "population") if entry.tag == "closedclass" else ("arrivals", "rate")
        if amount := float(entry.attrib[size]):
            classes[entry.attrib["name"]] = {key: amount, "service": {}, "visits": {}}
        if int(entry.get("priority", 0)):
            raise InputError(
                f"the class {quote(entry.attrib['name'])} has a priority, which qnet reads only from JSIM."
            )
    stations = {}
    for entry in parameters.iterfind("stations/*"):
        name, counts, means = entry.attrib["name"], set(), set()
        if entry.tag not in ("delaystation", "listation", "ldstation"):
            raise InputError(f"the station {quote(name)} is a {entry.tag}, which qnet does not have. Remove it.")
        visits = {item.attrib["customerclass"]: float(item.text or 0) for item in entry.iterfind("visits/*")}
        for item in entry.iterfind("servicetimes/*"):
            owner = item.attrib["customerclass"]
            times = [float(time) for time in (item.text or "0").strip("; \n").split(";")]
            if owner in classes and visits[owner] and any(times):
                classes[owner]["service"][name], classes[owner]["visits"][name] = times[0], visits[owner]
                counts.add(_servers(name, times))
                means.add(times[0])
        if len(counts) > 1:
            raise InputError(f"the station {quote(name)} has other servers for each class, which qnet cannot model.")
        servers = math.inf if entry.tag == "delaystation" else max(counts, default=1) * int(entry.get("servers", 1))
        stations[name] = {"servers": servers} | ({"discipline": "ps"} if len(means) > 1 and servers < math.inf else {})
    return {"stations": stations, "classes": classes}


def _servers(name: str, times: list[float]) -> int:
    """A load-dependent station gives a time for each number of jobs. With c servers, that is D / min(n, c)."""
    servers = max(round(times[0] / times[-1]), 1)
    if not all(math.isclose(time * min(n, servers), times[0], rel_tol=1e-3) for n, time in enumerate(times, 1)):
        raise InputError(
            f"the station {quote(name)} has load-dependent service, which qnet has only as several servers."
        )
    return servers
