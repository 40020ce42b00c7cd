"""Finding what a log shows of those who serve: their pools, their wrap-up, and when they were on duty."""

import numpy as np
from scipy import sparse

from qnet.discovery.calendar.quarter_hours import QUARTER_HOUR, QUARTERS_A_DAY, QuarterHours
from qnet.discovery.logs.visits import Codes, Times, Visits
from qnet.discovery.measuring.counts_over_time import CountOverTime
from qnet.fitting.estimation.bucketed import as_sample
from qnet.fitting.estimation.censored import kaplan_meier
from qnet.fitting.samples import Floats, Mask

_SHARED = 0.6  # two stations are a pool if this share of their work is done by the same resources
_MOST_STATIONS, _MOST_RESOURCES = 300, 10_000  # for pools to be looked for, which takes a dense table of the two
_FEWEST = 30  # visits for a station to join a pool, and pauses for a wrap-up
_TIE = 1e-6  # seconds; times this close are the same instant
_MOSTLY_NAMED = 0.9  # the share of visits that must name their resource, for resources to be followed
_MOST_OVERLAPPING = 0.05  # if more of a resource's jobs overlap, it is a team or a machine with several servers
# A pause while jobs wait is a break if it is over this share of a mean service, and over so many median pauses.
_USUAL_WRAP_UP, _MEDIAN_PAUSES = 1 / 3, 8
_SLIGHT_WRAP_UP = 0.01  # of a mean service
# An idle gap is time off if it is over an hour, and over ten times the median of those under six hours.
_LONGEST_IDLE, _MEDIAN_IDLES, _SURELY_OFF = 3600.0, 10, 6 * 3600.0
_LEAST_WAITING = 0.02  # the share of a quarter-hour in which jobs must wait, for it to show the servers on duty


def find_pools(visits: Visits, services: Floats, kept_apart: set[str]) -> list[list[int]]:
    """Return the groups of stations whose work is done by the same resources, in much the same proportions."""
    if visits.resource is None or not 1 < len(visits.names) <= _MOST_STATIONS:
        return []
    shape = (len(visits.names), visits.resource.max() + 2)
    if shape[1] > _MOST_RESOURCES:
        return []
    known = (visits.resource >= 0) & (services > 0)
    work = sparse.csr_array((services[known], (visits.station[known], visits.resource[known])), shape)
    shares = work.toarray() / np.maximum(work.sum(axis=1), 1e-300)[:, None]  # of each station's work, by resource
    is_rare = np.bincount(visits.station[known], minlength=len(shares)) < _FEWEST
    shares[is_rare | np.isin(visits.names, list(kept_apart))] = 0
    are_alike = np.array([np.minimum(row, shares).sum(axis=1) >= _SHARED for row in shares])
    group = sparse.csgraph.connected_components(sparse.csr_array(are_alike))[1]
    return [np.flatnonzero(group == label).tolist() for label in np.flatnonzero(np.bincount(group) > 1)]


class WorkPatterns:
    """How the resources of one station or pool work through their jobs.

    The served visits are held in order of resource and start. A *gap* is the time from one of them to the next, and
    means something only where both have the `same_resource`. A *pause* is a gap before a job that was already waiting.
    A *spell* is a stretch for which one resource is on duty.
    """

    def __init__(self, visits: Visits, rows: Codes) -> None:
        times = visits.times(rows)
        served, wait_end = times.served, times.wait_end
        waited = wait_end > times.arrival
        self.queue = CountOverTime.of(times.arrival[waited], wait_end[waited])
        self.busy = CountOverTime.of(times.start[served], times.end[served])
        self.service = float((times.end - times.start)[served].mean())

        resource = np.full(len(rows), -1) if visits.resource is None else visits.resource[rows]
        named = np.flatnonzero(served & (resource >= 0))
        if len(named) < _MOSTLY_NAMED * served.sum():
            named = named[:0]
        named = named[np.lexsort((times.start[named], resource[named]))]
        self.arrival, self.start, self.end = (column[named] for column in times)
        self.same_resource: Mask = np.diff(resource[named]) == 0
        self.gaps = self.start[1:] - self.end[:-1]
        overlapping = (self.gaps[self.same_resource] < 0).sum()
        self.has_resources = bool(len(named)) and overlapping < _MOST_OVERLAPPING * len(named)

        self.pauses = self.gaps[self.same_resource & (self.arrival[1:] < self.end[:-1]) & (self.gaps >= 0)]
        median_pause = float(np.median(self.pauses)) if len(self.pauses) else 0.0
        self.longest_wrap_up = _USUAL_WRAP_UP * self.service
        if median_pause < self.longest_wrap_up:
            self.longest_wrap_up = max(self.longest_wrap_up, _MEDIAN_PAUSES * median_pause)

    def wrap_ups(self) -> Floats:
        """Return times that stand for the wrap-up after a job, or none if the pauses do not clearly show one.

        A pause shows only while jobs wait, and a long one lets other resources take them all. Such a pause is censored,
        so the distribution comes from the Kaplan-Meier estimate.
        """
        short = self.pauses[self.pauses <= self.longest_wrap_up]
        is_usual = self.has_resources and len(short) >= max(_FEWEST, len(self.pauses) / 2) and np.median(short) > 0
        if not (is_usual and short.mean() > _SLIGHT_WRAP_UP * self.service):
            return short[:0]
        ended = self.end[:-1]
        others_wait = self.same_resource & (self.gaps >= 0) & (self.queue.at(ended - _TIE) > 0)
        emptied = np.append(self.queue.times[self.queue.levels == 0], np.inf)
        until_empty = (emptied[np.searchsorted(emptied, ended)] - ended)[others_wait]
        gaps = self.gaps[others_wait]
        times, survival = kaplan_meier(np.minimum(gaps, until_empty), gaps > until_empty + _TIE)
        masses = np.where(times <= self.longest_wrap_up, -np.diff(survival, prepend=1), 0)
        if not masses.any():
            return short
        return as_sample(times[masses > 0], masses[masses > 0] * len(short) / masses.sum())

    def on_duty(self, quarters: QuarterHours) -> tuple[Floats, Floats]:
        """Return tables by quarter-hour of the mean number on duty, and of the weight of the evidence for it."""
        if self.has_resources:
            counts = quarters.as_table(self._on_duty_by_spells(quarters.edges))
            return counts, np.ones_like(counts)
        # While jobs wait, all on duty are busy. At other times there are at least as many as are busy.
        times = np.union1d(self.busy.times, self.queue.times)
        busy = CountOverTime(times, self.busy.at(times))
        jobs_wait = self.queue.at(times) > 0
        waiting_time = quarters.as_table(np.diff(busy.integral(jobs_wait, quarters.edges)))
        work_while_waiting = quarters.as_table(np.diff(busy.integral(jobs_wait * busy.levels, quarters.edges)))
        peaks = np.zeros(quarters.days * QUARTERS_A_DAY + 2)  # with one more before the first, and after the last
        np.maximum.at(peaks, np.searchsorted(quarters.edges, times, side="right"), busy.levels)
        is_shown = waiting_time > _LEAST_WAITING * QUARTER_HOUR
        counts = np.where(is_shown, work_while_waiting / np.maximum(waiting_time, 1e-9), quarters.as_table(peaks[1:-1]))
        # A peak is only a lower bound, so it weighs little, and a high one weighs more than a low one.
        return counts, np.where(is_shown, waiting_time / QUARTER_HOUR, 1e-3 * counts**2 + 1e-9)

    def _on_duty_by_spells(self, edges: Floats) -> Floats:
        """Return the mean number on duty from each of these times to the next.

        Whenever a model's roster falls, a server stays on to finish the job in hand, which is half a job on average. So
        that much is trimmed from the spells, as far as they end in such a fall.
        """
        begins, ends, last_services = self._spells()

        def means(ends: Floats) -> Floats:
            present = CountOverTime.of(begins, ends)
            return np.diff(present.integral(present.levels, edges)) / QUARTER_HOUR

        falls = np.maximum(-np.diff(np.rint(means(ends))), 0).sum()
        return means(ends - last_services / 2 * min(falls / len(ends), 1))

    def _spells(self) -> tuple[Floats, Floats, Floats]:
        """Return each spell's beginning, its end, and the length of its last service."""
        is_off, usual_idle = self._time_off()
        firsts = np.flatnonzero(np.append(True, is_off))
        lasts = np.flatnonzero(np.append(is_off, True))
        begins, ends = self.start[firsts], self.end[lasts]
        # A resource was idle for the usual time before its first job and after its last. But it cannot have been so
        # while a job waited, nor past the middle of the gap to its own next spell.
        half_gaps = np.where(self.same_resource, self.gaps / 2, np.inf)[is_off]
        room_before = np.minimum(self.queue.empty_around(begins)[0], np.append(np.inf, half_gaps))
        room_after = np.minimum(self.queue.empty_around(ends)[1], np.append(half_gaps, np.inf))
        idle_before = np.minimum(room_before, usual_idle)
        stays_after = np.maximum(np.minimum(room_after, usual_idle), _mean_or_zero(self.wrap_ups()))
        return begins - idle_before, ends + stays_after, (self.end - self.start)[lasts]

    def _time_off(self) -> tuple[Mask, float]:
        """Return which gaps end a spell, and the mean length of the idle gaps that do not.

        A resource is off if it lets jobs wait for longer than a wrap-up, or if it is idle for unusually long.
        """
        ended, next_start = self.end[:-1], self.start[1:]
        lets_wait = np.zeros(len(ended), bool)
        if len(self.queue.times):
            jobs_wait = self.queue.levels > 0
            waiting_time = self.queue.integral(jobs_wait, next_start) - self.queue.integral(jobs_wait, ended)
            lets_wait = waiting_time > self.longest_wrap_up
        was_idle = self.same_resource & ~lets_wait & (self.arrival[1:] > ended) & (self.gaps < _SURELY_OFF)
        longest_idle = _LONGEST_IDLE
        if was_idle.any():
            longest_idle = max(longest_idle, _MEDIAN_IDLES * float(np.median(self.gaps[was_idle])))
        is_off = ~self.same_resource | lets_wait | (self.gaps > longest_idle)
        return is_off, _mean_or_zero(self.gaps[was_idle & ~is_off])


def _mean_or_zero(values: Floats) -> float:
    """Return the mean of the values, or zero if there are none."""
    return float(values.mean()) if len(values) else 0.0


def last_free(times: Times, servers: float) -> Floats:
    """Return, for each visit, the last moment up to its start at which a server was free.

    The job cannot have joined the queue before then, or it would have been served.
    """
    busy = CountOverTime.of(times.start[times.served], times.end[times.served])
    # A server that is handed straight from one job to the next is not free between them.
    lasts = np.diff(busy.times, append=np.inf) > 1e-6 * np.nanmean(times.end - times.start)
    free_until = np.where((busy.levels < servers) & lasts, np.append(busy.times[1:], np.inf), busy.times[0])
    latest_so_far = np.append(np.maximum.accumulate(free_until), np.inf)  # the last is for a start before all others
    return np.minimum(latest_so_far[np.searchsorted(busy.times, times.start) - 1], times.start)
