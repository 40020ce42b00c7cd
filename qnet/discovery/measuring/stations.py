"""Measuring one station in a log: its servers, times and load, and signs of what a queueing model leaves out."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.logs.visits import Codes
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.measuring.counts_over_time import CountOverTime, in_order
from qnet.fitting.estimation.censored import completed, fit_censored
from qnet.fitting.laws import Law
from qnet.fitting.moments import relative_half_width
from qnet.fitting.samples import Floats, Mask

_NOT_IN_JSON = ("services", "censored", "patience", "capacity", "mean_concurrency")
_THREADS = 2  # each holds a station's working arrays, so more would cost memory
_INSTANT = 1e-6  # of a mean service; a shorter wait or overlap is only rounding
_DEDICATED = 0.8  # a resource that does less of its work at one station is shared with others
# Queueing shows the servers if this share of queued jobs start with the same number busy, and that is seldom exceeded.
_MOST_AGREE, _SELDOM_EXCEEDED = 0.6, 0.02
# A clock is coarse if this share of services take no time on it, and a mean service lasts under so many ticks.
_MANY_INSTANT, _FEW_TICKS = 0.1, 10


@dataclass(frozen=True, eq=False)
class Measured:
    """What a log shows of one station or pool. Times are in seconds, and nan where the log does not show them."""

    n: int  # visits that were served
    service_mean: float
    wait: float
    wait_half_width: float
    total_wait: float
    utilization: float  # of the estimated servers
    servers: float
    servers_basis: str  # "given", "queueing", "resources", "peak", "roster" or "unknown"
    peak_concurrency: int
    mean_concurrency: float  # visits in service at once
    resources: int | None
    unserved: int
    little_ratio: float  # jobs present over arrival rate times stay
    # Shares: of waiting with a server free; of visits served by a shared resource, in parallel, in a batch, or
    # within one tick of a coarse clock.
    evidence: dict[str, float]
    services: Floats = field(repr=False)
    transit: float = 0.0  # the part of the wait in which a server was free
    wrap_up: float = 0.0
    pool: str | None = None
    censored: Law | None = field(repr=False, default=None)  # the distribution of service, if some had not ended
    patience: Law | None = field(repr=False, default=None)
    capacity: int | None = field(repr=False, default=None)

    @property
    def contradicts_servers(self) -> bool:
        """Whether more visits were in service at once than the servers that the user gave."""
        return self.servers_basis == "given" and self.servers < self.peak_concurrency

    def to_dict(self) -> dict[str, Any]:
        """Return the figures under their JSON keys."""
        return {key: value for key, value in vars(self).items() if key not in _NOT_IN_JSON}


def measure(
    paths: Paths, clock: Clock, window: tuple[float, float], servers: dict[str, float], rows: dict[str, Codes]
) -> dict[str, Measured]:
    """Measure each station or pool from its `rows` of the visits.

    Loads are taken over the `window` of wall time in which cases arrived. `servers` has those that are already known.
    """
    is_shared, begins = _by_shared_resources(paths), paths.visits.begins

    def measure_one(name: str, own: Codes) -> Measured:
        own = own[np.argsort(begins[own])]
        station = _StationVisits(paths, clock, own)
        return station.measured(paths.services[own], is_shared[own], window, servers.get(name))

    with ThreadPoolExecutor(_THREADS) as threads:
        return dict(zip(rows, threads.map(measure_one, rows, rows.values()), strict=True))


def _by_shared_resources(paths: Paths) -> Mask:
    """Return the visits whose resource does over a fifth of its work at other stations."""
    resource, station = paths.visits.resource, paths.visits.station
    if resource is None or paths.visits.calls or len(paths.visits.names) == 1:
        return np.zeros(len(station), bool)
    work = np.nan_to_num(paths.services)
    pair = (resource + 1).astype(np.int64) * len(paths.visits.names) + station
    if pair.max() >= len(pair):  # too sparse to count in place
        pair = np.unique(pair, return_inverse=True)[1]
    work_here = np.bincount(pair, work)[pair]
    all_its_work = np.bincount(resource + 1, work)[resource + 1]
    return (resource >= 0) & (work_here < _DEDICATED * all_its_work)


class _StationVisits:
    """The visits to one station or pool. `start`, `end`, `resource` and `still_open` cover only the served ones."""

    def __init__(self, paths: Paths, clock: Clock, rows: Codes) -> None:
        visits = paths.visits
        times = visits.times(rows)
        self.clock = clock
        self.is_spans = visits.calls is not None
        self.parallel_share = 0.0 if self.is_spans else float(paths.overlaps[rows].mean())
        self.served = times.served
        self.arrival = times.arrival
        self.begins = np.fmin(times.arrival, times.start)
        self.wait_ends = times.wait_end
        self.leaves = times.end
        self.waits = clock.waits(times)
        self.start = times.start[self.served]
        self.end = times.end[self.served]
        self.resource = None if visits.resource is None else visits.resource[rows][self.served]
        self.still_open = None if visits.still_open is None else visits.still_open[rows][self.served]
        self.busy = CountOverTime.of(self.start, self.end)

    def measured(self, services: Floats, is_shared: Mask, window: tuple[float, float], given: float | None) -> Measured:
        """Return all the figures. `services` and `is_shared` have a value for each visit, served or not."""
        services = services[self.served]
        resources = self._resource_count()
        open_time = float(np.diff(self.clock.read(np.array(window)))[0])
        # A span keeps its server through its calls, and not only for its own service.
        work = self._work_within(window, self.end - self.start if self.is_spans else services)
        servers: float
        peak, servers, basis = self._estimated_servers(float(services.mean()))
        if given:
            servers, basis = given, "given"
        elif self.is_spans:
            servers, basis = math.inf, "unknown"
        elif resources and resources < servers and work < resources * open_time:
            servers, basis = resources, "resources"

        refused = ~self.served & (self.waits == 0)  # turned away at the door, so they did not wait
        has_wait = ~np.isnan(self.waits) & ~refused
        waits = self.waits[has_wait]
        wait = float(waits.mean()) if len(waits) else math.nan
        censored = None
        if self.still_open is not None and self.still_open.any():
            censored = fit_censored(services, self.still_open).candidates[0].law
            services = completed(services, self.still_open, censored)
        coarse_share = self._coarse_share()
        return Measured(
            n=len(services),
            service_mean=censored.mean() if censored else float(services.mean()),
            wait=wait,
            wait_half_width=wait * relative_half_width(waits) if wait > 0 else wait,
            total_wait=float(waits.sum()) if len(waits) else math.nan,
            utilization=work / (servers * open_time) if open_time else math.nan,
            servers=servers,
            servers_basis=basis,
            peak_concurrency=peak,
            mean_concurrency=work / open_time if open_time else math.nan,
            resources=resources,
            unserved=int((~self.served).sum()),
            little_ratio=self._little_ratio(window),
            evidence={
                "idle-servers": self._idle_share(servers, has_wait),
                "shared-resource": float(is_shared.mean()),
                "parallel": self.parallel_share,
                # On a coarse clock, strangers start and end together too.
                "batches": 0.0 if coarse_share else self._batch_share(),
                "coarse-clock": coarse_share,
            },
            services=services,
            censored=censored,
            patience=patience_of(waits, self.served[has_wait]),
            capacity=self._capacity(refused, servers),
        )

    def _resource_count(self) -> int | None:
        """Return how many different resources served here, or None if the log names none."""
        if self.resource is None:
            return None
        return int(np.count_nonzero(np.bincount(self.resource + 1)[1:])) or None

    def _estimated_servers(self, service: float) -> tuple[int, int, str]:
        """Return the most visits in service at once, an estimate of the servers, and that estimate's basis.

        A job that waited starts when all servers are busy, which shows their number even if the clock is coarse.
        """
        time_from_level = self.busy.time_from_level()
        peak = max(int(np.count_nonzero(time_from_level > _INSTANT * service)) - 1, 1)
        waited = (self.waits > _INSTANT * service)[self.served] & (self.end > self.start)
        if not waited.any():
            return peak, peak, "peak"
        starts_by_level = np.bincount(np.clip(self.busy.at(in_order(self.start[waited])), 0, peak))
        usual = int(starts_by_level.argmax())
        is_exceeded = time_from_level[usual + 1 : usual + 2].sum() > _SELDOM_EXCEEDED * time_from_level[usual]
        if usual and starts_by_level[usual] >= _MOST_AGREE * starts_by_level.sum() and not is_exceeded:
            return peak, usual, "queueing"
        return peak, peak, "peak"

    def _work_within(self, window: tuple[float, float], services: Floats) -> float:
        """Return the part of all these services that was done within the window."""
        share_inside = _time_within(self.start, self.end, window) / ((self.end - self.start).sum() or 1)
        return float(services.sum() * share_inside)

    def _little_ratio(self, window: tuple[float, float]) -> float:
        """Return L / λW over the window. It strays from 1 when much is under way at the window's edges."""
        if window[0] == window[1]:
            return math.nan
        stays = (self.leaves - self.begins)[(window[0] <= self.begins) & (self.begins <= window[1])].sum()
        return float(_time_within(self.begins, self.leaves, window) / stays) if stays else math.nan

    def _idle_share(self, servers: float, has_wait: Mask) -> float:
        """Return the share of all waiting during which fewer than `servers` were busy."""
        waited = has_wait & (self.waits > 0)
        if not waited.any():
            return 0.0
        busy = self.busy._replace(times=self.clock.read(self.busy.times))
        is_full = busy.levels >= servers
        # Only sums are needed, so the two ends may be sorted apart, which makes the look-ups quicker.
        first = self.clock.read(in_order(self.arrival[waited]))
        last = self.clock.read(in_order(self.wait_ends[waited]))
        total = (last - first).sum()
        while_full = (busy.integral(is_full, last) - busy.integral(is_full, first)).sum()
        return float(np.clip(1 - while_full / total, 0, 1)) if total else 0.0

    def _coarse_share(self) -> float:
        """Return the share of services that start and end at the same reading, if the clock is coarse, and else 0."""
        share = float((self.start == self.end).mean())
        if share < _MANY_INSTANT:
            return 0.0
        tick = np.diff(np.unique(np.append(self.start, self.end))).min()
        return share if (self.end - self.start).mean() < _FEW_TICKS * tick else 0.0

    def _batch_share(self) -> float:
        """Return the share of services that start and end together with another."""
        takes_time = self.end > self.start
        if not ((np.diff(in_order(self.start)) == 0).any() and takes_time.any()):
            return 0.0
        # As complex numbers, pairs of times can be counted in one pass.
        sizes = np.unique(self.start[takes_time] + 1j * self.end[takes_time], return_counts=True)[1]
        return float(sizes[sizes > 1].sum() / takes_time.sum())

    def _capacity(self, refused: Mask, servers: float) -> int | None:
        """Return the most jobs ever present, if most of the refused ones found that many. Otherwise return None."""
        if not refused.any() or math.isinf(servers):
            return None
        present = CountOverTime.of(self.begins[~refused], self.leaves[~refused])
        most = int(np.count_nonzero(present.time_from_level())) - 1
        found_it_full = present.at(self.arrival[refused]) >= most
        return max(most, int(servers)) if found_it_full.mean() > 0.5 else None


def _time_within(begins: Floats, ends: Floats, window: tuple[float, float]) -> float:
    """Return how much of these stretches of time, in all, lies within the window."""
    return (np.clip(ends, *window) - np.clip(begins, *window)).sum()


def patience_of(waits: Floats, served: Mask) -> Law | None:
    """Return the distribution of patience, or None if no job abandoned after waiting.

    A job that was served had at least as much patience as it used, so its wait is a censored sample.
    """
    waited = waits > 0
    if not (waited & ~served).any():
        return None
    return fit_censored(waits[waited], served[waited]).candidates[0].law
