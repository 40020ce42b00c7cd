"""Reading a JMVA model, whose classes have a service time and a count of visits at each station."""

import math
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from qnet.common.errors import InputError, quote
from qnet.fitting.samples import Floats
from qnet.formats.jmt.load_dependence import are_alike, settled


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
    by_class = []
    for item in entry.iterfind("servicetimes/*"):
        owner = item.attrib["customerclass"]
        times = np.array([float(time) for time in (item.text or "0").strip("; \n").split(";")])
        if owner in classes and visits[owner] and times.any():
            if len(times) > 1 and not (times > 0).all():
                raise InputError(f"the station {quote(name)} has a service time that is not positive. Correct it.")
            classes[owner]["service"][name] = float(times[0])
            classes[owner]["visits"][name] = visits[owner]
            by_class.append(times)
    if entry.tag == "delaystation":
        return {"servers": math.inf}
    shapes = [settled(times / times[0]) for times in by_class] or [np.ones(1)]
    if not are_alike(shapes):
        raise InputError(
            f"the station {quote(name)} depends on load in another way for each class, which qnet cannot model."
        )
    keys = _load_dependent_keys(shapes[0])
    if "slowdown" in keys and int(entry.get("servers", 1)) > 1:
        raise InputError(
            f"the station {quote(name)} has both load-dependent times and several servers. Give it one server, and "
            "the times of the whole station."
        )
    keys["servers"] *= int(entry.get("servers", 1))
    if len({times[0] for times in by_class}) > 1:
        keys["discipline"] = "ps"
    return keys


def _load_dependent_keys(times: Floats) -> dict[str, Any]:
    """Return the servers, and any slowdown, that give these service times. They are relative to the first.

    JMVA's time for n jobs present is that of the whole station: the mean gap between its completions. With c servers
    that is 1 / min(n, c). Any other times are those of n jobs at work, each of which takes n times as long as the gap.
    With as many servers as times, the last gap holds for any more jobs.
    """
    jobs = np.arange(1, len(times) + 1)
    servers = max(round(1 / times[-1]), 1)
    if np.allclose(times * np.minimum(jobs, servers), 1, rtol=1e-3):
        return {"servers": servers}
    return {"servers": len(times), "slowdown": (jobs * times).tolist()}
