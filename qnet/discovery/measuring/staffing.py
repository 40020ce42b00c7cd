"""Finding the stations and pools that serve a log's visits, each with its servers, roster and wrap-up."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.errors import listing
from qnet.common.wording import duration
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.calendar.quarter_hours import QUARTER_HOUR, QuarterHours
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.measuring.distributions import fitted
from qnet.discovery.measuring.stations import measure
from qnet.discovery.measuring.work_patterns import WorkPatterns, find_pools
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats, Mask

_MOSTLY_FULL = 0.15  # the share of waiting with a server free, below which the servers are taken to be steady
_SAME_DAILY = 0.6  # the typical difference in servers between days, below which one roster serves for all
_LEAST_WEIGHT = 0.01  # of the evidence for one quarter-hour's servers, below which the usual number stands in
_OFTEN_DIFFERENT = 0.1  # a roster is kept if this share of its open quarter-hours differ from its median
_NEARLY_ALWAYS_OPEN = 0.95  # a system that is open for less of the time has servers that are off while it is closed
_LONGEST_POOL_NAME = 30  # characters of its stations' names; a longer pool is numbered


class Staffing:
    """The servers of an event log. A *server group* is a pool, or a station that has servers of its own.

    `measured` has the stations, and then the pools. If neither the servers nor the arrivals follow the time of day,
    making this drops the profile of the `arrivals`.
    """

    def __init__(self, paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float]) -> None:
        self.rows_by_station = paths.visits.by_station()
        self.pools = _named_pools(paths, set(given))  # the stations of each
        rows = dict(self.rows_by_station)
        for pool, members in self.pools.items():
            rows[pool] = np.concatenate([rows[member] for member in members])
        pool_of = {member: pool for pool, members in self.pools.items() for member in members}
        self.rows_by_server_group = {name: own for name, own in rows.items() if name not in pool_of}
        self.measured = measure(paths, clock, arrivals.window, given, rows)
        self.wrap_ups: dict[str, Law] = {}
        self.rosters: dict[str, Floats] = {}
        for name in self.rows_by_server_group:
            if self.measured[name].evidence["idle-servers"] > _MOSTLY_FULL:
                self._explain_idle_servers(name, paths, arrivals, given.get(name))
        if self.rosters or (arrivals.pattern and arrivals.pattern.varies):
            self._close_steady_servers(arrivals)
        else:
            arrivals.keep_steady()
        for member, pool in pool_of.items():
            self._take_servers_from(pool, member)

    def _explain_idle_servers(self, name: str, paths: Paths, arrivals: Arrivals, given: float | None) -> None:
        """Look for wrap-up and for a roster, at a server group where jobs often waited while servers seemed free."""
        visits, quarters, pattern = paths.visits, arrivals.quarters, arrivals.pattern
        if not paths.arrivals_logged or (visits.resource is None and not quarters):
            return
        rows = self.rows_by_server_group[name]
        work = WorkPatterns(visits, rows)
        if visits.resource is not None and len(wrap_ups := work.wrap_ups()):
            self._add_wrap_up(name, wrap_ups, given)
        if quarters and pattern and given is None:
            has_arrivals = quarters.counts(visits.begins[rows]) > 0
            self._add_roster(name, work, quarters, pattern.period, has_arrivals)

    def _add_wrap_up(self, name: str, wrap_ups: Floats, given: float | None) -> None:
        """Record a wrap-up. It hides busy servers from the log, so their number and utilisation are found again."""
        found = self.measured[name]
        servers = given or min(found.resources or found.servers, found.peak_concurrency + 1)
        utilization = found.utilization * found.servers / servers * (1 + wrap_ups.mean() / found.service_mean)
        self.wrap_ups[name] = fitted(wrap_ups, choose_family=False)
        self.measured[name] = replace(found, wrap_up=float(wrap_ups.mean()), servers=servers, utilization=utilization)

    def _add_roster(self, name: str, work: WorkPatterns, quarters: QuarterHours, period: int, is_open: Mask) -> None:
        """Record a roster, if the servers on duty change often enough. `is_open` marks quarter-hours with arrivals."""
        counts, weights = work.on_duty(quarters)
        is_logged = quarters.exposure > 0
        usual = quarters.folded(counts, weights * is_logged, period or 7)
        usual_by_date = usual[quarters.weekday % len(usual)] * is_logged
        is_sure = weights > _LEAST_WEIGHT
        if period and np.abs(counts - usual_by_date)[is_open & is_sure].mean() < _SAME_DAILY:
            roster, by_date = np.rint(usual), np.rint(usual_by_date)
        else:
            counts = np.where(is_sure, counts, np.maximum(counts, usual_by_date * is_open))
            by_date = np.maximum(np.rint(counts), is_open)
            roster = quarters.whole_weeks(by_date)
        while_open = by_date[is_open]
        if not (roster.any() and (while_open != np.median(while_open)).mean() > _OFTEN_DIFFERENT):
            return
        found = self.measured[name]
        self.rosters[name] = roster
        self.measured[name] = replace(
            found,
            servers=int(roster.max()),
            servers_basis="roster",
            utilization=found.n * (found.service_mean + found.wrap_up) / (QUARTER_HOUR * by_date.sum()),
            evidence=found.evidence | {"idle-servers": 0.0},
        )

    def _close_steady_servers(self, arrivals: Arrivals) -> None:
        """Give each server group with no roster one that is off while the system is closed, if it ever is."""
        assert arrivals.quarters and arrivals.pattern
        is_open = arrivals.quarters.is_open(arrivals.pattern.period)
        if is_open.mean() >= _NEARLY_ALWAYS_OPEN:
            return
        for name in self.rows_by_server_group:
            if name not in self.rosters and self.measured[name].servers < np.inf:
                self.rosters[name] = is_open * self.measured[name].servers

    def _take_servers_from(self, pool: str, member: str) -> None:
        """Give a station the servers of its pool, and its own share of the pool's utilisation."""
        own, shared = self.measured[member], self.measured[pool]
        share_of_work = own.n * own.service_mean / (shared.n * shared.service_mean)
        self.measured[member] = replace(
            own,
            pool=pool,
            servers=shared.servers,
            servers_basis=shared.servers_basis,
            wrap_up=shared.wrap_up,
            utilization=share_of_work * shared.utilization,
            evidence=shared.evidence | {"shared-resource": 0.0},
        )

    def servers(self, name: str) -> Any:
        """Return a server group's `servers` as a model writes them.

        A roster has overtime, since the cases of a log with a profile do not wait overnight.
        """
        if name not in self.rosters:
            return self.measured[name].servers
        return {"every": QUARTER_HOUR, "counts": self.rosters[name].astype(int).ravel().tolist(), "overtime": True}

    def findings(self) -> dict[str, str]:
        """Return a sentence each on the rosters, the wrap-up and the pools that were found."""
        rosters = [
            f"up to {counts.max():.0f} at {name}, and {counts[counts > 0].mean():.1f} on average"
            for name, counts in self.rosters.items()
            if self.measured[name].servers_basis == "roster"
        ]
        wrap_ups = [f"{duration(law.mean(), 's')} at {name}" for name, law in self.wrap_ups.items()]
        pools = [f"{listing(members, 4)}, as one pool" for members in self.pools.values()]
        parts = {
            "roster": ("The servers on duty change by the quarter-hour:", rosters),
            "wrap_up": ("After each job a server wraps up for", wrap_ups),
            "pools": ("The same resources work at", pools),
        }
        return {key: f"{opening} {'; '.join(items[:3])}." for key, (opening, items) in parts.items() if items}


def _named_pools(paths: Paths, kept_apart: set[str]) -> dict[str, list[str]]:
    """Return the stations of each pool in a log, by a name for the pool that no station has."""
    stations = paths.visits.names
    pools: dict[str, list[str]] = {}
    for positions in find_pools(paths.visits, paths.services, kept_apart):
        members = [stations[position] for position in positions]
        name = "+".join(members) if len("".join(members)) <= _LONGEST_POOL_NAME else f"pool {len(pools) + 1}"
        pools[f"{name} pool" if name in stations else name] = members
    return pools
