"""Drafting a model from an event log: its stations, and each class's arrivals, services, routing and transit times."""

import math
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
from qnet.discovery.measuring.distributions import FEWEST_FOR_SHAPE, fitted, rounded_row, with_evidence
from qnet.discovery.measuring.job_classes import find_order, merge_rare_classes, order_in_words
from qnet.discovery.measuring.staffing import Staffing
from qnet.discovery.measuring.stations import patience_of
from qnet.discovery.measuring.work_patterns import last_free
from qnet.discovery.sharing.finding import Hardware, sharing_in_events
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats, Mask

# Past so many distributions, they are matched to two moments, which is much quicker than choosing their families.
_MOST_FITTED_SERVICES, _MOST_FITTED_TRANSITS = 200, 12
_FEWEST_ABANDONING = 30  # for a class to have a patience of its own
_LEAST_TRANSIT = 0.02  # of a case's time; less is left out of the model


def draft_from_events(
    paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float], hardware: Hardware
) -> Draft:
    """Return the draft of an event log's model, with the servers `given`. Each part is measured, and none is tuned."""
    return _Drafter(paths, clock, arrivals, given, hardware).draft()


class _Drafter:
    """The state that the parts of one draft share."""

    def __init__(
        self, paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float], hardware: Hardware
    ) -> None:
        self.paths = paths
        self.visits = paths.visits
        self.clock = clock
        self.arrivals = arrivals
        self.staffing = Staffing(paths, clock, arrivals, given)
        self.sharing = sharing_in_events(paths, arrivals, hardware)
        self._lift_guessed_limits()
        self.samples: dict[tuple[str, str], Floats] = {}
        self.findings = {**arrivals.findings(), **self.staffing.findings(), **self.sharing.findings}
        self.transit_times = self._transit_times()
        self.transit_share = 0.0
        if self.transit_times.any() and (share := self.transit_times.sum() / paths.total_stay) >= _LEAST_TRANSIT:
            self.transit_share = float(share)
            if not paths.arrivals_logged:
                self._note_transit_within_waits()

    def draft(self) -> Draft:
        """Return the whole draft."""
        visits, staffing = self.visits, self.staffing
        document: dict[str, Any] = {"stations": {name: self._station(name) for name in visits.names}}
        if staffing.pools:
            document["pools"] = {name: {"servers": staffing.servers(name)} for name in staffing.pools}
        notices: list[Notice] = []
        if visits.job_class is None:
            cases = {"": self.paths.cases}
            document |= self._flows("", np.ones(len(visits.case), bool), choose_family=True)
        else:
            first = visits.first_of_case
            class_of_case, names, notices = merge_rare_classes(visits.job_class[first], list(visits.classes))
            cases = dict(zip(names, np.bincount(class_of_case).tolist(), strict=True))
            self._add_classes(document, class_of_case[np.cumsum(first) - 1], names)
        patiences = {name: staffing.measured[name].patience for name in visits.names}
        if means := [f"{duration(law.mean(), 's')} at {name}" for name, law in patiences.items() if law]:
            self.findings["patience"] = f"Jobs give up after a mean of {listing(means, 3)}."
        if self.transit_share:
            self.findings["transit"] = (
                f"A case spends {percent(round(self.transit_share, 3))} of its time in transit, between steps or with "
                "a server free. More servers will not shorten that."
            )
        self._add_outside_work(document)
        paths = replace(self.paths, transit_share=self.transit_share)
        document = self.sharing.document_keys() | document
        return Draft(document, paths, staffing.measured, self.samples, cases, self.findings, notices, self.sharing)

    def _lift_guessed_limits(self) -> None:
        """Take away a guess of the servers where jobs share a processor, since that explains the waiting instead."""
        measured = self.staffing.measured
        for name in self.staffing.rows_by_server_group:
            if self.sharing.processor_of(name) and measured[name].servers_basis == "peak":
                measured[name] = replace(measured[name], servers=math.inf, servers_basis="unknown", utilization=0.0)
                self.staffing.rosters.pop(name, None)

    def _add_outside_work(self, document: dict[str, Any]) -> None:
        """Add the processors' work outside the logged times, as a step that follows each request and that none awaits.

        Routing cannot say that, so the log must be of single visits to one station, which can be written as steps.
        """
        outside = self.sharing.outside_stations()
        if not outside:
            return
        if len(self.visits.names) > 1 or not self.visits.first_of_case.all():
            self.sharing.leave_out_outside_work()
            return
        (name,) = self.visits.names
        document["stations"] |= outside
        for owner, keys in document.get("classes", {"": document}).items():
            del keys["routing"]
            keys["arrivals"] = keys["arrivals"][name]
            keys["steps"] = [{"at": name}, *self.sharing.outside_steps()]
            self.arrivals.streams[owner, ""] = self.arrivals.streams.pop((owner, name))

    def _transit_times(self) -> Floats:
        """Return, for each visit, the time from the end of its case's earlier visits until it joined the queue.

        If arrivals are not logged, a job is taken to join when a server was last free before its start.
        """
        visits, released = self.visits, self.paths.released
        joined = visits.arrival
        if not self.paths.arrivals_logged and not visits.first_of_case.all():
            joined = np.empty(len(visits.case))
            for name, rows in self.staffing.rows_by_server_group.items():
                joined[rows] = last_free(visits.times(rows), self.staffing.measured[name].servers)
        times = np.zeros(len(visits.case))
        later = joined > released
        times[later] = self.clock.between(released[later], joined[later])
        return times

    def _note_transit_within_waits(self) -> None:
        """Record how much of each station's measured wait is transit, which explains its waiting with servers free."""
        measured = self.staffing.measured
        for name, rows in self.staffing.rows_by_station.items():
            with_wait = rows[~np.isnan(self.visits.arrival[rows])]
            transit = float(self.transit_times[with_wait].sum()) / max(len(with_wait), 1)
            evidence = measured[name].evidence | {"idle-servers": 0.0}
            measured[name] = replace(measured[name], transit=transit, evidence=evidence)

    def _station(self, name: str) -> dict[str, Any]:
        """Return one entry of `stations`."""
        found = self.staffing.measured[name]
        services, censored, processor_keys = found.services, found.censored, {}
        if self.sharing.processor_of(name):
            rows = self.staffing.rows_by_station[name]
            rows = rows[self.visits.times(rows).served]
            services = self.sharing.alone[rows[np.argsort(self.visits.begins[rows])]]
            processor_keys = self.sharing.station_keys(name, rows)
            if censored:
                censored = censored.scaled(float(services.sum() / self.paths.services[rows].sum()))
        self.samples["", name] = services
        keys: dict[str, Any] = {"pool": found.pool} if found.pool else {"servers": self.staffing.servers(name)}
        if censored:
            keys["service"] = with_evidence(censored, found.services)
        else:
            keys["service"] = fitted(services, len(self.visits.names) <= _MOST_FITTED_SERVICES)
        if found.capacity:
            keys["capacity"] = found.capacity if found.pool else max(found.capacity, found.servers)
        if found.patience:
            keys["patience"] = with_evidence(found.patience, None)
        if wrap_up := self.staffing.wrap_ups.get(found.pool or name):
            keys["wrap_up"] = wrap_up
        return keys | processor_keys

    def _add_classes(self, document: dict[str, Any], owner: Codes, names: list[str]) -> None:
        """Add `classes` to the document, and mark the stations that heed no priority. `owner` is each visit's class."""
        choose_family = len(names) * len(self.visits.names) <= _MOST_FITTED_SERVICES
        classes = {}
        for position, name in enumerate(names):
            is_own = owner == position
            flows = self._flows(name, is_own, choose_family)
            classes[name] = flows | self._own_laws(name, np.flatnonzero(is_own), choose_family)
        order = find_order(self.visits, owner, len(names), self.staffing.rows_by_server_group)
        if order:
            for keys, priority in zip(classes.values(), order.priorities, strict=True):
                keys["priority"] = priority
            for name in order.first_come:
                document["pools" if name in self.staffing.pools else "stations"][name]["priorities"] = False
        served = order_in_words(order, names) if order else "no class before another"
        self.findings["classes"] = f"There are {len(names)} classes. The order of service puts {served}."
        # A class has no arrivals if all its cases were under way before the log began.
        document["classes"] = {name: keys for name, keys in classes.items() if keys["arrivals"]}

    def _flows(self, owner: str, is_own: Mask, choose_family: bool) -> dict[str, Any]:
        """Return the `arrivals`, `routing` and `transit` of the class that made these visits."""
        names, entries = self.visits.names, self.paths.entries
        matrix = routing_of(self.visits, is_own, self.paths.unfinished)
        routing = {}
        for name, first, after in zip(names, matrix.indptr, matrix.indptr[1:], strict=False):
            routing[name] = rounded_row([names[j] for j in matrix.indices[first:after]], matrix.data[first:after])
        entered_at = np.where(is_own[entries], self.visits.station[entries], -1)
        arrivals = {
            names[station]: self.arrivals.add_stream(entered_at == station, owner, names[station])
            for station in np.unique(entered_at[entered_at >= 0])
        }
        keys = {"arrivals": arrivals, "routing": routing}
        if self.transit_share:
            keys["transit"] = self._transit_laws(is_own, routing, choose_family)
        return keys

    def _transit_laws(self, is_own: Mask, routing: dict[str, Any], choose_family: bool) -> dict[str, dict[str, Law]]:
        """Return the distribution of transit time on each link of the `routing` on which these visits took any."""
        names, station = self.visits.names, self.visits.station.astype(np.int64)
        moves = np.flatnonzero(is_own & ~np.isnan(self.paths.released))  # the visits that follow another
        links, link_of_move = np.unique(station[moves - 1] * len(names) + station[moves], return_inverse=True)
        sorted_times = self.transit_times[moves[np.argsort(link_of_move, kind="stable")]]
        times_by_link = np.split(sorted_times, np.cumsum(np.bincount(link_of_move))[:-1])
        choose_family = choose_family and len(links) <= _MOST_FITTED_TRANSITS
        transit: dict[str, dict[str, Law]] = {}
        for link, times in zip(links.tolist(), times_by_link, strict=False):
            source, target = names[link // len(names)], names[link % len(names)]
            if times.any() and routing[source].get(target):
                transit.setdefault(source, {})[target] = fitted(times, choose_family)
        return transit

    def _own_laws(self, owner: str, rows: Codes, choose_family: bool) -> dict[str, Any]:
        """Return the `service`, `patience` and `cpu_share` of the class that made these visits.

        Where it has too few samples, or some service had not ended, it is left to take the station's.
        """
        visits = self.visits
        service: dict[str, Law] = {}
        patience: dict[str, Law] = {}
        cpu_share: dict[str, float] = {}
        for name, members in zip(visits.names, groups(visits.station[rows], len(visits.names)), strict=True):
            times = visits.times(rows[members])
            served = rows[members][times.served]
            samples = self.sharing.alone[served]
            if len(samples) >= FEWEST_FOR_SHAPE and samples.any() and not self.staffing.measured[name].censored:
                service[name] = fitted(samples, choose_family)
                self.samples[owner, name] = samples
                if self.sharing.processor_of(name):
                    cpu_share[name] = self.sharing.share_of(served)
            is_impatient = (~times.served).sum() >= _FEWEST_ABANDONING
            if is_impatient and (law := patience_of(self.clock.waits(times), times.served)):
                patience[name] = with_evidence(law, None)
        return {"service": service, "patience": patience, "cpu_share": cpu_share}
