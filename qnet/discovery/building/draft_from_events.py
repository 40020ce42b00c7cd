"""An event log as a model's keys: stations, and for each class its arrivals, laws, routes and transit times."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.common.wording import duration, percent
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.logged_network import Draft
from qnet.discovery.logs.visits import Codes, groups
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import Paths, routing_of
from qnet.discovery.measuring.distributions import FEWEST_FOR_SHAPE, fitted, measured, rounded_row
from qnet.discovery.measuring.job_classes import find_order, order_in_words, pooled
from qnet.discovery.measuring.staffing import Staffing
from qnet.discovery.measuring.stations import patience_of
from qnet.discovery.measuring.work_patterns import last_free
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats, Mask

# Past this many laws, they are matched to two moments, which is much quicker than ranking them.
_MOST_FITTED = 200
_FEWEST_GIVING_UP = 30  # for a class to have a patience of its own
_LEAST_TRANSIT = 0.02  # of a case's time


def draft_routed(paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float]) -> Draft:
    """Each part is measured on its own, and none is tuned."""
    return _Drafter(paths, clock, arrivals, given).draft()


class _Drafter:
    def __init__(self, paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float]) -> None:
        self.paths, self.clock, self.arrivals, self.visits = paths, clock, arrivals, paths.visits
        self.staffing = Staffing(paths, clock, arrivals, given)
        self.transit, self.transit_share = self._transit()
        self.samples: dict[tuple[str, str], Floats] = {}
        self.findings = {**arrivals.in_words(), **self.staffing.in_words()}

    def draft(self) -> Draft:
        visits, staffing, notices = self.visits, self.staffing, list[Notice]()
        document: dict[str, Any] = {"stations": {name: self._station(name) for name in visits.names}}
        if staffing.pools:
            document["pools"] = {name: {"servers": staffing.servers(name)} for name in staffing.pools}
        if visits.job_class is None:
            cases, document = {"": self.paths.cases}, document | self._jobs("", np.ones(len(visits.case), bool), True)
        else:
            first = visits.opens
            owners, names, notices = pooled(visits.job_class[first], list(visits.classes))
            cases = dict(zip(names, np.bincount(owners).tolist(), strict=True))
            document["classes"] = self._classes(owners[np.cumsum(first) - 1], names, document)
        patiences = ((name, staffing.measured[name].patience) for name in visits.names)
        if patient := [f"{duration(law.mean(), 's')} at {name}" for name, law in patiences if law]:
            self.findings["patience"] = f"Jobs give up after a mean of {listing(patient, 3)}."
        if self.transit_share:
            self.findings["transit"] = (
                f"A case spends {percent(round(self.transit_share, 3))} of its time in transit, between steps or with "
                "a server free. More servers will not shorten that."
            )
        paths = replace(self.paths, transit_share=self.transit_share)
        return Draft(document, paths, staffing.measured, self.samples, cases, self.findings, notices)

    def _transit(self) -> tuple[Floats, float]:
        """For each visit, the time on the way to it; and its share of a case's time, or zero if that is slight."""
        visits, paths, times = self.visits, self.paths, np.zeros(len(self.visits.case))
        joined = visits.arrival
        if not paths.arrivals_logged and not visits.opens.all():
            joined = np.empty(len(times))
            for name, rows in self.staffing.rows_by_server_group.items():
                joined[rows] = last_free(visits.times(rows), self.staffing.measured[name].servers)
        later = joined > paths.released
        times[later] = self.clock.between(paths.released[later], joined[later])
        if not later.any() or (share := times.sum() / paths.total_stay) < _LEAST_TRANSIT:
            return times, 0.0
        for name, rows in self.staffing.rows.items() if not paths.arrivals_logged else ():
            found, known = self.staffing.measured[name], rows[~np.isnan(visits.arrival[rows])]
            evidence = found.evidence | {"idle-servers": 0.0}
            self.staffing.measured[name] = replace(
                found, transit=float(times[known].sum()) / max(len(known), 1), evidence=evidence
            )
        return times, float(share)

    def _station(self, name: str) -> dict[str, Any]:
        staffing, found = self.staffing, self.staffing.measured[name]
        self.samples["", name] = found.services
        ranked = len(staffing.rows) <= _MOST_FITTED
        service = measured(found.censored, found.services) if found.censored else fitted(found.services, ranked)
        optional: dict[str, Any] = {
            "capacity": found.capacity and max(found.capacity, 0 if found.pool else found.servers),
            "patience": found.patience and measured(found.patience, np.ones(1)),
            "wrap_up": staffing.wrap_ups.get(found.pool or name),
        }
        servers = {"pool": found.pool} if found.pool else {"servers": staffing.servers(name)}
        return servers | {"service": service} | {key: value for key, value in optional.items() if value}

    def _classes(self, owner: Codes, names: list[str], document: dict[str, Any]) -> dict[str, Any]:
        ranked = len(names) * len(self.visits.names) <= _MOST_FITTED
        classes = {
            name: self._jobs(name, owner == k, ranked) | self._laws(name, np.flatnonzero(owner == k), ranked)
            for k, name in enumerate(names)
        }
        order = find_order(self.visits, owner, len(names), self.staffing.rows_by_server_group)
        if order:
            for keys, priority in zip(classes.values(), order.priorities, strict=True):
                keys["priority"] = priority
            for name in order.in_turn:
                document["pools" if name in self.staffing.pools else "stations"][name]["priorities"] = False
        served = order_in_words(order, names) if order else "no class before another"
        self.findings["classes"] = f"There are {len(names)} classes. The order of service puts {served}."
        return {name: keys for name, keys in classes.items() if keys["arrivals"]}

    def _jobs(self, name: str, own: Mask, ranked: bool) -> dict[str, Any]:
        names, entries = self.visits.names, self.paths.entries
        routing = routing_of(self.visits, own, self.paths.unfinished)
        doors = np.where(own[entries], self.visits.station[entries], -1)
        links = zip(names, routing.indptr, routing.indptr[1:], strict=False)
        keys = {
            "arrivals": {names[j]: self.arrivals.of(doors == j, name, names[j]) for j in np.unique(doors[doors >= 0])},
            "routing": {
                at: rounded_row([names[j] for j in routing.indices[a:b]], routing.data[a:b]) for at, a, b in links
            },
        }
        return keys | ({"transit": self._transit_laws(own, keys["routing"], ranked)} if self.transit_share else {})

    def _transit_laws(self, own: Mask, routing: dict[str, Any], ranked: bool) -> dict[str, dict[str, Law]]:
        names, station = self.visits.names, self.visits.station.astype(np.int64)
        moves = np.flatnonzero(own & ~np.isnan(self.paths.released))
        links, which = np.unique(station[moves - 1] * len(names) + station[moves], return_inverse=True)
        by_link = np.split(self.transit[moves[np.argsort(which, kind="stable")]], np.cumsum(np.bincount(which))[:-1])
        found: dict[str, dict[str, Law]] = {}
        for link, times in zip(links.tolist(), by_link, strict=False):
            source, target = names[link // len(names)], names[link % len(names)]
            if times.any() and routing[source].get(target):
                found.setdefault(source, {})[target] = fitted(times, ranked and len(links) <= 12)
        return found

    def _laws(self, owner: str, rows: Codes, ranked: bool) -> dict[str, Any]:
        """Where a class has too few samples, or some service had not ended, the station's law stands."""
        visits, keys = self.visits, {"service": dict[str, Law](), "patience": dict[str, Law]()}
        for name, own in zip(visits.names, groups(visits.station[rows], len(visits.names)), strict=True):
            times = visits.times(rows[own])
            services = self.paths.services[rows[own][times.served]]
            if len(services) >= FEWEST_FOR_SHAPE and services.any() and not self.staffing.measured[name].censored:
                keys["service"][name], self.samples[owner, name] = fitted(services, ranked), services
            is_impatient = (~times.served).sum() >= _FEWEST_GIVING_UP
            if is_impatient and (law := patience_of(self.clock.waits(times), times.served)):
                keys["patience"][name] = measured(law, np.ones(1))
        return keys
