"""Reading a model of JSIMgraph or JSIMwiz, whose nodes each have three sections: input, service and routing."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from qnet.common.errors import InputError, Notice, listing, quote
from qnet.formats.jmt.laws import Lacking, has_law, kind_of, read_law
from qnet.formats.jmt.load_dependence import LoadDependence, are_alike, read_load_dependence, settled, slowdown_of

_MOST_NODES = 2000
# The sections that serve jobs, and what each means for a station.
_SERVICES: dict[str, dict[str, str]] = {
    "Server": {},
    "PreemptiveServer": {},
    "PSServer": {},
    "Delay": {"servers": "inf"},
}
# The sections that only pass jobs on.
_PASSAGES = ("RandomSource", "JobSink", "Queue", "ServiceTunnel", "LogTunnel", "Router")
# Where an arriving job is put in the queue, and what that means for a station.
_ORDERS: dict[str, dict[str, Any]] = {
    "TailStrategy": {"priorities": False},
    "HeadStrategy": {"priorities": False, "discipline": "lcfs"},
    "TailStrategyPriority": {},
    "HeadStrategyPriority": {"discipline": "lcfs"},
    "FCFSPRStrategyPriority": {"preemptive": True},
}
_NO_TIME = {"dist": "deterministic", "mean": 1e-12}  # a service of zero, which a model cannot state


def jsim_document(simulation: Element) -> dict[str, Any]:
    """Return a JSIM model as a mapping shaped like the model file, or refuse a feature that qnet lacks."""
    if (region := simulation.find("blockingRegion")) is not None:
        raise InputError(
            f"{quote(region.get('name'))} is a finite capacity region, which qnet does not have. Remove it."
        )
    nodes = [_Node(element) for element in simulation.iterfind("node")]
    if len(nodes) > _MOST_NODES:
        raise InputError(f"there are {len(nodes):,} nodes, and the limit for a JSIM file is {_MOST_NODES:,}.")
    by_name = {node.name: node for node in nodes}
    for link in simulation.iterfind("connection"):
        by_name[link.attrib["source"]].targets.append(by_name[link.attrib["target"]].name)
    entries = simulation.findall("userClass")
    stations: dict[str, Any] = {}
    for node in nodes:
        with node.named():
            if (keys := node.station(entries)) is not None:
                stations[node.name] = keys
    priorities = {int(entry.get("priority", 0)) for entry in entries}
    priorities_matter = len(priorities) > 1 and any(keys.get("priorities", True) for keys in stations.values())
    classes: dict[str, Any] = {}
    for entry in entries:
        if keys := _job_class(entry, nodes, list(stations)):
            classes[entry.attrib["name"]] = keys
            if priorities_matter:  # in JMT a higher number goes first, and in a model a lower one
                keys["priority"] = max(priorities) - int(entry.get("priority", 0))
    if not priorities_matter:
        for keys in stations.values():
            keys.pop("priorities", None)
            keys.pop("preemptive", None)
    return {"stations": stations, "classes": classes} | _pacing_keys(nodes, stations, classes)


def _pacing_keys(nodes: list["_Node"], stations: dict[str, Any], classes: dict[str, Any]) -> dict[str, Any]:
    """Give each load-dependent station its slowdown, and return the model's keys for any processors and cautions."""
    processors, slowed = {}, []
    for node in nodes:
        keys = stations.get(node.name, {})
        if "processor" in keys:
            processors[keys["processor"]] = {"cores": node.servers}
        visitors = {owner: jobs for owner, jobs in classes.items() if node.name in jobs["service"]}
        if node.load_dependence.keys() & visitors.keys():
            with node.named():
                keys |= _slowdown_keys(node, keys, visitors)
        if "slowdown" in keys:
            slowed.append(node.name)
    document: dict[str, Any] = {"processors": processors} if processors else {}
    if slowed:
        message = (
            f"At {listing(slowed, 5)}, JSIM fixes a job's service time by the jobs present when it starts. In qnet its "
            "speed follows them as they come and go, as in JMVA. So the results may differ from JSIM's, by tens of "
            "per cent if one more job changes the time a lot. Compare one run."
        )
        notice = Notice("load-dependent", message)
        document["source"] = {"cautions": [{"code": notice.code, "message": notice.message}]}
    return document


def _slowdown_keys(node: "_Node", keys: dict[str, Any], visitors: dict[str, Any]) -> dict[str, Any]:
    """Return the keys to add to a station whose service depends on load, given the classes that visit it.

    JSIM's n counts the jobs that wait too, but a slowdown counts only those at work. If that matters, the station
    becomes processor sharing, at which all are at work. That has the same means only if it is a plain M/M/c queue.
    """
    found = node.load_dependence
    by_class = [settled(found[owner].factors) if owner in found else np.ones(1) for owner in visitors]
    if not are_alike(by_class):
        raise Lacking("service that depends on load in another way for each class")
    factors = by_class[0]
    if len(factors) == 1:
        return {}
    if "processor" in keys or keys.get("preemptive"):
        raise Lacking("load-dependent service together with limited sharing or pre-emption")
    slowdown = {"slowdown": slowdown_of(factors)}
    if keys.get("discipline") == "ps" or len(factors) <= float(keys["servers"]):
        return slowdown
    first, *others = (jobs["service"][node.name] for jobs in visitors.values())
    has_priorities = keys.get("priorities", True) and len({jobs.get("priority") for jobs in visitors.values()}) > 1
    is_plain = not ("discipline" in keys or has_priorities)
    is_patient = not any(node.name in jobs["patience"] for jobs in visitors.values())
    if first["dist"] != "exponential" or any(law != first for law in others) or not (is_plain and is_patient):
        raise Lacking("service that depends on the jobs waiting, in other than a plain exponential queue")
    return slowdown | {"discipline": "ps"}


class _Node:
    """One node of a JSIM model: a station, a source, a sink or a router."""

    def __init__(self, element: Element) -> None:
        self.name = element.attrib["name"]
        self.targets: list[str] = []  # the nodes that it is connected to
        self.sections = {section.attrib["className"]: section for section in element.iterfind("section")}
        self.parameters = {item.get("name", ""): item for item in element.iterfind("section/parameter")}
        self.load_dependence: dict[str, LoadDependence] = {}  # by class; it is filled in when the station is read

    @contextmanager
    def named(self) -> Iterator[None]:
        """Turn a missing feature or a fault that is found within the block into an error that names this node."""
        try:
            yield
        except Lacking as feature:
            raise InputError(
                f"the node {quote(self.name)} has {feature}, which qnet does not. Change that in JMT."
            ) from None
        except InputError as error:
            raise InputError(f"the node {quote(self.name)}: {error}") from None

    @property
    def servers(self) -> int:
        """The number of servers, which JSIM calls `maxJobs`."""
        return self._integer("maxJobs", 1)

    def by_class(self, name: str) -> dict[str, Element]:
        """Return what a parameter holds for each class. JSIM lists a class's name, and then its value."""
        items = list(self.parameters.get(name, ()))
        return {
            (label.text or ""): item for label, item in zip(items, items[1:], strict=False) if label.tag == "refClass"
        }

    def _values(self, name: str) -> list[str]:
        """Return the text of every value within a parameter, or none if the node lacks it."""
        if name not in self.parameters:
            return []
        return [(value.text or "").strip() for value in self.parameters[name].iter("value")]

    def _integer(self, name: str, default: int) -> int:
        """Return the first value of a parameter as a whole number."""
        return int(next(iter(self._values(name)), default))

    def station(self, classes: list[Element]) -> dict[str, Any] | None:
        """Return this node's keys as a station, or None if it only passes jobs on."""
        if others := self.sections.keys() - {*_SERVICES, *_PASSAGES}:
            raise Lacking(f"a section of the kind {min(others)}")
        kind = next((kind for kind in self.sections if kind in _SERVICES), None)
        if kind is None:
            return None
        self._refuse_extras()
        keys: dict[str, Any] = {"servers": self.servers, "priorities": False}
        size = self._integer("size", -1)
        if kind == "PSServer":
            keys = self._sharing_keys(size)
        elif kind != "Delay":
            keys = {"servers": self.servers} | self._order_keys()
        if size > 0:
            keys |= {"capacity": size, "when_full": self._when_full(classes)}
        most_jobs = min(size if size > 0 else math.inf, sum(map(_population, classes)))
        for owner, strategy in self.by_class("ServiceStrategy").items():
            if kind_of(strategy) == "LoadDependentStrategy":
                self.load_dependence[owner] = read_load_dependence(strategy, most_jobs)
        return keys | _SERVICES[kind]

    def _order_keys(self) -> dict[str, Any]:
        """Return the keys for the order in which this node's waiting jobs are served."""
        orders = {kind_of(strategy) for strategy in self.by_class("QueuePutStrategy").values()} or {"TailStrategy"}
        if len(orders) > 1 or not orders <= _ORDERS.keys():
            raise Lacking(f"the queue policy {' and '.join(sorted(orders))}")
        return _ORDERS[orders.pop()]

    def _sharing_keys(self, size: int) -> dict[str, Any]:
        """Return the keys of a processor-sharing node that holds `size` jobs, or any number if that is not positive.

        At most `maxRunning` jobs share its servers, and the others wait in its queue. So those places are a station's
        servers, and JSIM's servers are the cores of its processor. With a core for each place, nothing is shared.
        """
        running = self._integer("maxRunning", -1)
        if running <= 0 or 0 < size <= running:
            return {"servers": self.servers, "priorities": False, "discipline": "ps"}
        keys = {"servers": running} | self._order_keys()
        if keys.get("preemptive"):
            raise Lacking("limited sharing with pre-emption")
        if running > self.servers:
            keys["processor"] = f"{self.name} cores"
        return keys

    def _when_full(self, classes: list[Element]) -> str:
        """Return what becomes of a job that finds this node full. All classes must block, or be open and dropped."""
        rules = set(self._values("dropStrategies")) or {"drop"}
        if rules == {"BAS blocking"}:
            return "block"
        if rules == {"drop"} and not any(entry.get("type") == "closed" for entry in classes):
            return "lose"
        raise Lacking(f"the drop rule {' and '.join(sorted(rules))} for these classes")

    def _refuse_extras(self) -> None:
        """Refuse whatever else a JSIM station can have, such as set-up times, polling or several types of server."""
        for name, parameter in self.parameters.items():
            if has_law(parameter) and name not in ("ServiceStrategy", "Impatience", "RoutingStrategy"):
                raise Lacking(name)
            if name.startswith(("FCFS", "Exhaustive", "Gated", "Limited")) and kind_of(parameter) != "FCFSstrategy":
                raise Lacking(kind_of(parameter))
        for strategy in self.by_class("PSStrategy").values():
            if kind_of(strategy) != "EPSStrategy":
                raise Lacking(f"the sharing policy {kind_of(strategy)}")
        if {*self._values("classParallelism"), *self._values("serverParallelism")} - {"1"}:
            raise Lacking("jobs that take several servers")
        if max(len(self._values("serverNames")), len(self._values("serverTypesNames"))) > 1:
            raise Lacking("several types of server")

    def shares(self, owner: str) -> dict[str, float]:
        """Return the share of this class's jobs that go next to each node."""
        strategy = self.by_class("RoutingStrategy").get(owner)
        evenly = {target: 1 / len(self.targets) for target in self.targets}
        if strategy is None or kind_of(strategy) == "RandomStrategy":
            return evenly
        if kind_of(strategy) == "DisabledRoutingStrategy":
            return {}
        if kind_of(strategy) == "EmpiricalStrategy":
            weights = self._routing_weights(strategy)
            total = sum(weights.values())
            return {target: weight / total for target, weight in weights.items()} if total else evenly
        if len(self.targets) > 1:
            raise Lacking(f"the routing {strategy.get('name', kind_of(strategy))}")
        return evenly  # with one way on, every strategy is the same

    def _routing_weights(self, strategy: Element) -> dict[str, float]:
        """Return the weight that a table of probabilities gives to each node that this one is connected to."""
        weights = {}
        for item in strategy.iter():
            if kind_of(item) == "EmpiricalEntry" and item.get("array") != "true":
                target, weight = (value.text or "" for value in item.iter("value"))
                if target in self.targets:
                    weights[target] = float(weight)
        return weights

    def law(self, parameter: str, owner: str) -> dict[str, Any] | None:
        """Return the distribution that a parameter gives to one class, or None if it gives none."""
        if parameter == "ServiceStrategy" and owner in self.load_dependence:
            return self.load_dependence[owner].law
        strategy = self.by_class(parameter).get(owner)
        return None if strategy is None else read_law(strategy)


def _population(entry: Element) -> float:
    """Return the number of jobs in a class, which is infinite if it is open."""
    return int(entry.get("customers", 0)) if entry.get("type") == "closed" else math.inf


def _job_class(entry: Element, nodes: list[_Node], stations: list[str]) -> dict[str, Any] | None:
    """Return the keys of one class, or None if it has no jobs."""
    owner, home = entry.attrib["name"], entry.attrib["referenceSource"]
    shares = _reachable_shares(owner, home, nodes)
    keys: dict[str, Any] = {"service": {}, "patience": {}}
    gaps = None
    for node in nodes:
        if node.name not in shares:
            continue
        with node.named():
            law = node.law("ServiceStrategy", owner)  # at a source, that is the time between arrivals
            if node.name in stations:
                keys["service"][node.name] = law or _NO_TIME
                if patience := node.law("Impatience", owner):
                    keys["patience"][node.name] = patience
            elif node.name == home:
                gaps = law
    rows = _between_stations(shares, [node.name for node in nodes], stations)
    keys["routing"] = {name: row for name, row in rows.items() if name in stations}
    if entry.get("type") == "closed":
        population = int(entry.get("customers", 0))
        start = home if home in stations else next(iter(rows[home]))
        return keys | {"population": population, "counted_at": start} if population else None
    return keys | {"arrivals": _arrivals(gaps, home, rows[home])} if gaps else None


def _reachable_shares(owner: str, home: str, nodes: list[_Node]) -> dict[str, dict[str, float]]:
    """Return, for each node that this class can reach from `home`, the share of its jobs that go to each next node."""
    by_name = {node.name: node for node in nodes}
    shares: dict[str, dict[str, float]] = {}
    pending = [home]
    while pending:
        node = by_name[pending.pop()]
        if node.name not in shares:
            with node.named():
                shares[node.name] = node.shares(owner)
            pending += [target for target, share in shares[node.name].items() if share > 0]
    return shares


def _between_stations(
    shares: dict[str, dict[str, float]], names: list[str], stations: list[str]
) -> dict[str, dict[str, float]]:
    """Return, for each node in `shares`, the chance that each station is the next one that a job comes to.

    That folds the nodes that only route into the routing. It is the absorption of a Markov chain at the stations.
    """
    positions = {name: position for position, name in enumerate(names)}
    moves = np.zeros((len(names), len(names)))
    for source, row in shares.items():
        for target, share in row.items():
            moves[positions[source], positions[target]] = share
    is_station = np.array([name in stations for name in names])
    identity = np.eye(len(names))
    first_station = np.linalg.solve(identity - moves * ~is_station[:, None], identity[:, is_station])
    rows = {}
    for name, chances in zip(names, (moves @ first_station).tolist(), strict=True):
        if name in shares:
            rows[name] = {station: chance for station, chance in zip(stations, chances, strict=True) if chance > 1e-12}
    return rows


def _arrivals(gaps: dict[str, Any], source: str, entry_shares: dict[str, float]) -> dict[str, Any]:
    """Return a class's `arrivals`, from the gaps at its source. Only Poisson arrivals can be split among stations."""
    if gaps["dist"] == "exponential":
        return {station: gaps | {"mean": gaps["mean"] / share} for station, share in entry_shares.items()}
    if max(entry_shares.values(), default=0) < 1 - 1e-9:
        cause = f"the node {quote(source)} splits arrivals that are not Poisson, which qnet cannot."
        raise InputError(f"{cause} Send them to one station.")
    return dict.fromkeys(entry_shares, gaps)
