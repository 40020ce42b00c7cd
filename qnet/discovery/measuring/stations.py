"""What a log shows of one station: its servers, times and load, and evidence of what a queueing model leaves out."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.logs.visits import Codes
from qnet.discovery.measuring.case_paths import Paths
from qnet.discovery.measuring.counts_over_time import Count, in_order
from qnet.fitting.estimation.censored import completed, fit_censored
from qnet.fitting.laws import Law
from qnet.fitting.moments import relative_half_width
from qnet.fitting.samples import Floats, Mask

_FOR_THE_MODEL = ("services", "censored", "patience", "capacity", "mean_concurrency")
_THREADS = 2  # each holds a station's working arrays, so more would cost memory


@dataclass(frozen=True, eq=False)
class Measured:
    """Times are in seconds, and nan where the log does not show them."""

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
    censored: Law | None = field(repr=False, default=None)  # the law of the services, if some had not ended
    patience: Law | None = field(repr=False, default=None)
    capacity: int | None = field(repr=False, default=None)

    @property
    def contradicts_servers(self) -> bool:
        """Whether more were in service at once than the servers that the user gave."""
        return self.servers_basis == "given" and self.servers < self.peak_concurrency

    def to_dict(self) -> dict[str, Any]:
        """The figures under their JSON keys."""
        return {key: value for key, value in vars(self).items() if key not in _FOR_THE_MODEL}


def measure(
    paths: Paths, clock: Clock, window: tuple[float, float], servers: dict[str, float], rows: dict[str, Codes]
) -> dict[str, Measured]:
    """Each station or pool, from its `rows`, over the `window` of wall time in which cases arrived."""
    shared, begins = _shared_resources(paths), paths.visits.begins

    def one(name: str, own: Codes) -> Measured:
        own = own[np.argsort(begins[own])]
        return _Station(paths, clock, own).measured(paths.services[own], shared[own], window, servers.get(name))

    with ThreadPoolExecutor(_THREADS) as threads:
        return dict(zip(rows, threads.map(one, rows, rows.values()), strict=True))


def _shared_resources(paths: Paths) -> Mask:
    """Visits whose resource does at least a fifth of its work at other stations."""
    resource, station = paths.visits.resource, paths.visits.station
    if resource is None or paths.visits.calls or len(paths.visits.names) == 1:
        return np.zeros(len(station), bool)
    work = np.nan_to_num(paths.services)
    pair = (resource + 1).astype(np.int64) * len(paths.visits.names) + station
    pair = pair if pair.max() < len(pair) else np.unique(pair, return_inverse=True)[1]
    return (resource >= 0) & (np.bincount(pair, work)[pair] < 0.8 * np.bincount(resource + 1, work)[resource + 1])


class _Station:
    def __init__(self, paths: Paths, clock: Clock, rows: Codes) -> None:
        visits, self.clock = paths.visits, clock
        self.arrival, start, self.leaves = times = visits.times(rows)
        self.served, self.wait_ends, self.waits = times.served, times.wait_end, clock.waits(times)
        self.begins = np.fmin(self.arrival, start)
        self.start, self.end = start[self.served], self.leaves[self.served]  # of the services
        self.resource = None if visits.resource is None else visits.resource[rows][self.served]
        self.still_open = None if visits.still_open is None else visits.still_open[rows][self.served]
        self.is_spans = visits.calls is not None
        self.parallel = 0.0 if self.is_spans else float(paths.overlaps[rows].mean())
        self.busy = Count.of(self.start, self.end)

    def measured(self, services: Floats, shared: Mask, window: tuple[float, float], given: float | None) -> Measured:
        services, served = services[self.served], self.served
        resources = None if self.resource is None else int(np.count_nonzero(np.bincount(self.resource + 1)[1:])) or None
        peak, servers, basis = self._servers(float(services.mean()))
        span = float(np.diff(self.clock.read(np.array(window)))[0])
        work = self._work_within(window, self.end - self.start if self.is_spans else services)
        if given:
            servers, basis = given, "given"
        elif self.is_spans:
            servers, basis = math.inf, "unknown"
        elif resources and resources < servers and work < resources * span:
            servers, basis = resources, "resources"
        # A job turned away at the door did not wait.
        refused = ~served & (self.waits == 0)
        known = ~np.isnan(self.waits) & ~refused
        waits = self.waits[known]
        wait, censored = float(waits.mean()) if len(waits) else math.nan, None
        if self.still_open is not None and self.still_open.any():
            censored = fit_censored(services, self.still_open).candidates[0].law
            services = completed(services, self.still_open, censored)
        coarse = self._coarse_share()
        return Measured(
            n=len(services),
            service_mean=censored.mean() if censored else float(services.mean()),
            wait=wait,
            wait_half_width=wait * relative_half_width(waits) if wait > 0 else wait,
            total_wait=float(waits.sum()) if len(waits) else math.nan,
            utilization=work / (servers * span) if span else math.nan,
            servers=servers,
            servers_basis=basis,
            peak_concurrency=peak,
            mean_concurrency=work / span if span else math.nan,
            resources=resources,
            unserved=int((~served).sum()),
            little_ratio=self._little_ratio(window),
            evidence={
                "idle-servers": self._idle_share(servers, known),
                "shared-resource": float(shared.mean()),
                "parallel": self.parallel,
                # On a coarse clock, strangers start and end together too.
                "batches": 0.0 if coarse else self._batch_share(),
                "coarse-clock": coarse,
            },
            services=services,
            censored=censored,
            patience=patience_of(waits, served[known]),
            capacity=self._capacity(refused, servers),
        )

    def _servers(self, service: float) -> tuple[int, float, str]:
        """A job that waited starts when all servers are busy, which shows their number even if the clock is coarse."""
        time_from = self.busy.time_from_level()
        peak = max(int(np.count_nonzero(time_from > 1e-6 * service)) - 1, 1)
        waited = (self.waits > 1e-6 * service)[self.served] & (self.end > self.start)
        if not waited.any():
            return peak, peak, "peak"
        counts = np.bincount(np.clip(self.busy.at(in_order(self.start[waited])), 0, peak))
        usual = int(counts.argmax())
        exceeded = time_from[usual + 1 : usual + 2].sum() > 0.02 * time_from[usual]
        is_clear = usual and counts[usual] >= 0.6 * counts.sum() and not exceeded
        return (peak, usual, "queueing") if is_clear else (peak, peak, "peak")

    def _work_within(self, window: tuple[float, float], services: Floats) -> float:
        inside = _time_within(self.start, self.end, window) / ((self.end - self.start).sum() or 1)
        return float(services.sum() * inside)

    def _little_ratio(self, window: tuple[float, float]) -> float:
        """L / λW over the window. It strays from 1 when much is under way at the window's edges."""
        if window[0] == window[1]:
            return math.nan
        stays = (self.leaves - self.begins)[(window[0] <= self.begins) & (self.begins <= window[1])].sum()
        return float(_time_within(self.begins, self.leaves, window) / stays) if stays else math.nan

    def _idle_share(self, servers: float, known: Mask) -> float:
        waited = known & (self.waits > 0)
        if not waited.any():
            return 0.0
        times = self.clock.read(self.busy.times)
        full = np.append(0, np.cumsum(np.diff(times) * (self.busy.levels[:-1] >= servers)))
        first, last = (self.clock.read(in_order(edge[waited])) for edge in (self.arrival, self.wait_ends))
        total, all_busy = (last - first).sum(), (np.interp(last, times, full) - np.interp(first, times, full)).sum()
        return float(np.clip(1 - all_busy / total, 0, 1)) if total else 0.0

    def _coarse_share(self) -> float:
        """Visits that start and end at the same reading, if they are many and a service lasts only a few ticks."""
        start, end = self.start, self.end
        if (share := float((start == end).mean())) < 0.1:
            return 0.0
        tick = np.diff(np.unique(np.append(start, end))).min()
        return share if (end - start).mean() < 10 * tick else 0.0

    def _batch_share(self) -> float:
        """Visits that start and end together with another."""
        if not (np.diff(in_order(self.start)) == 0).any() or not (lasting := self.end > self.start).any():
            return 0.0
        start, end = self.start[lasting], self.end[lasting]
        sizes = np.unique(start + 1j * end, return_counts=True)[1]
        return float(sizes[sizes > 1].sum() / len(start))

    def _capacity(self, refused: Mask, servers: float) -> int | None:
        """The most jobs ever present, if that is how many the refused ones found."""
        if not refused.any() or math.isinf(servers):
            return None
        present = Count.of(self.begins[~refused], self.leaves[~refused])
        most = int(np.count_nonzero(present.time_from_level())) - 1
        return max(most, int(servers)) if np.mean(present.at(self.arrival[refused]) >= most) > 0.5 else None


def _time_within(begins: Floats, ends: Floats, window: tuple[float, float]) -> float:
    return (np.clip(ends, *window) - np.clip(begins, *window)).sum()


def patience_of(waits: Floats, served: Mask) -> Law | None:
    """A job that was served had at least as much patience as it used."""
    waited = waits > 0
    return fit_censored(waits[waited], served[waited]).candidates[0].law if (waited & ~served).any() else None
