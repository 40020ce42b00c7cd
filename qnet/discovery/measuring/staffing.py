"""The stations and pools that serve a log's visits, each with its servers, roster and wrap-up."""

from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.errors import listing
from qnet.common.wording import duration
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.calendar.quarter_hours import SLOT, Timetable
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.measuring.distributions import fitted
from qnet.discovery.measuring.stations import measure
from qnet.discovery.measuring.work_patterns import Staff, find_pools
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats, Mask

_MOSTLY_FULL = 0.15  # the share of waiting with a server free, below which the servers are taken to be steady
_SAME_DAILY = 0.6  # the typical difference in servers between days, below which one roster serves for all


class Staffing:
    """`measured` has the stations, and then the pools."""

    def __init__(self, paths: Paths, clock: Clock, arrivals: Arrivals, given: dict[str, float]) -> None:
        visits = paths.visits
        self.rows = visits.by_station()
        self.pools: dict[str, list[str]] = {}
        for members in find_pools(visits, paths.services, set(given)):
            names = [visits.names[j] for j in members]
            name = "+".join(names) if len("".join(names)) <= 30 else f"pool {len(self.pools) + 1}"
            self.pools[name if name not in self.rows else f"{name} pool"] = names
        pooled = {
            name: np.concatenate([self.rows[member] for member in members]) for name, members in self.pools.items()
        }
        self.measured = measure(paths, clock, (arrivals.wall[0], arrivals.wall[-1]), given, self.rows | pooled)
        self.pool_of = {member: name for name, members in self.pools.items() for member in members}
        self.rows_by_server_group = {
            name: rows for name, rows in (self.rows | pooled).items() if name not in self.pool_of
        }
        self.wrap_ups: dict[str, Law] = {}
        self.rosters: dict[str, Floats] = {}
        self._add_staff(paths, arrivals, given)
        for member, name in self.pool_of.items():
            own, pool = self.measured[member], self.measured[name]
            share = own.n * own.service_mean / (pool.n * pool.service_mean)
            taken: dict[str, Any] = {key: getattr(pool, key) for key in ("servers", "servers_basis", "wrap_up")}
            taken["evidence"] = pool.evidence | {"shared-resource": 0.0}
            self.measured[member] = replace(own, **taken, utilization=share * pool.utilization, pool=name)

    def _add_staff(self, paths: Paths, arrivals: Arrivals, given: dict[str, float]) -> None:
        visits, timetable, pattern = paths.visits, arrivals.timetable, arrivals.pattern
        has_gaps = paths.arrivals_logged and visits.resource is not None
        uneven = [
            name for name in self.rows_by_server_group if self.measured[name].evidence["idle-servers"] > _MOSTLY_FULL
        ]
        for name in uneven if has_gaps or timetable else ():
            staff, found = Staff(visits, self.rows_by_server_group[name]), self.measured[name]
            if len(gaps := staff.wrap_ups() if has_gaps else np.zeros(0)):
                self.wrap_ups[name] = fitted(gaps, False)
                servers = given.get(name) or min(found.resources or found.servers, found.peak_concurrency + 1)
                busy = found.utilization * found.servers / servers * (1 + gaps.mean() / found.service_mean)
                self.measured[name] = replace(found, wrap_up=float(gaps.mean()), servers=servers, utilization=busy)
            if timetable and pattern and paths.arrivals_logged and name not in given:
                arrived = timetable.counts(visits.begins[self.rows_by_server_group[name]])
                self._add_roster(name, staff, timetable, pattern.period, arrived > 0)
        if not (self.rosters or (pattern and pattern.varies)):
            arrivals.keep_steady()
        elif timetable and pattern:  # steady servers are still off while it is closed
            is_open = timetable.is_open(pattern.period)
            steady = (
                name
                for name in self.rows_by_server_group
                if name not in self.rosters and self.measured[name].servers < np.inf
            )
            self.rosters |= {name: is_open * self.measured[name].servers for name in steady if is_open.mean() < 0.95}

    def _add_roster(self, name: str, staff: Staff, timetable: Timetable, period: int, is_open: Mask) -> None:
        counts, weights = staff.on_duty(timetable)
        usual = timetable.folded(counts, weights * (timetable.exposure > 0), period or 7)
        each_day = usual[timetable.weekday % len(usual)] * (timetable.exposure > 0)
        is_sure = weights > 0.01
        if period and np.abs(counts - each_day)[is_open & is_sure].mean() < _SAME_DAILY:
            roster, on_the_days = np.rint(usual), np.rint(each_day)
        else:
            counts = np.where(is_sure, counts, np.maximum(counts, each_day * is_open))
            on_the_days = np.maximum(np.rint(counts), is_open)
            roster = timetable.whole_weeks(on_the_days)
        if not roster.any():
            return
        found, staffed = self.measured[name], on_the_days[is_open]
        if (staffed != np.median(staffed)).mean() > 0.1:
            work = found.n * (found.service_mean + found.wrap_up)
            self.rosters[name] = roster
            self.measured[name] = replace(
                found,
                servers=int(roster.max()),
                servers_basis="roster",
                utilization=work / (SLOT * on_the_days.sum()),
                evidence=found.evidence | {"idle-servers": 0.0},
            )

    def servers(self, name: str) -> Any:
        """As a model writes them. The last on duty clear the queue, as the log's cases do not wait overnight."""
        if name not in self.rosters:
            return self.measured[name].servers
        return {"every": SLOT, "counts": self.rosters[name].astype(int).ravel().tolist(), "overtime": True}

    def in_words(self) -> dict[str, str]:
        """Each part that was found."""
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
        return {key: f"{text} {'; '.join(items[:3])}." for key, (text, items) in parts.items() if items}
