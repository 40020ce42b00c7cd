"""What a log shows of those who serve: their pools, their wrap-up, and when they were on duty."""

import numpy as np
from scipy import sparse

from qnet.discovery.calendar.quarter_hours import SLOT, SLOTS, Timetable
from qnet.discovery.logs.visits import Codes, Times, Visits
from qnet.discovery.measuring.counts_over_time import Count
from qnet.fitting.estimation.bucketed import as_sample
from qnet.fitting.estimation.censored import kaplan_meier
from qnet.fitting.samples import Floats, Mask

_SHARED = 0.6  # of two stations' work, the part that the same resources do
_FEWEST, _TIE = 30, 1e-6
# A pause while jobs wait is a break if it is over this share of a mean service, and so many median pauses.
_USUAL_WRAP_UP, _TAIL = 1 / 3, 8
_LONGEST_IDLE = 3600.0  # a longer gap is time off, unless the resource is usually idle for long


def find_pools(visits: Visits, services: Floats, apart: set[str]) -> list[list[int]]:
    """Stations whose work is done by the same resources, in much the same proportions."""
    if visits.resource is None or not 1 < len(visits.names) <= 300:
        return []
    known = (visits.resource >= 0) & (services > 0)
    work = sparse.csr_array(
        (services[known], (visits.station[known], visits.resource[known])),
        (len(visits.names), visits.resource.max() + 2),
    )
    if work.shape[1] > 10_000:
        return []
    shares = work.toarray() / np.maximum(work.sum(axis=1), 1e-300)[:, None]
    is_rare = np.bincount(visits.station[known], minlength=len(shares)) < _FEWEST
    shares[is_rare | np.isin(visits.names, list(apart))] = 0
    alike = np.array([np.minimum(row, shares).sum(axis=1) >= _SHARED for row in shares])
    group = sparse.csgraph.connected_components(sparse.csr_array(alike))[1]
    return [np.flatnonzero(group == label).tolist() for label in np.flatnonzero(np.bincount(group) > 1)]


class Staff:
    """Of one station or pool. A *gap* is the time between one resource's job and its next."""

    def __init__(self, visits: Visits, rows: Codes) -> None:
        arrival, start, end = times = visits.times(rows)
        served, leaves = times.served, times.wait_end
        waited = leaves > arrival
        self.queue, self.busy = Count.of(arrival[waited], leaves[waited]), Count.of(start[served], end[served])
        resource = np.full(len(rows), -1) if visits.resource is None else visits.resource[rows]
        named = np.flatnonzero(served & (resource >= 0))
        named = named[np.lexsort((start[named], resource[named]))] if len(named) >= 0.9 * served.sum() else named[:0]
        self.arrival, self.start, self.end = arrival[named], start[named], end[named]
        self.goes_on: Mask = np.diff(resource[named]) == 0
        self.gaps = self.start[1:] - self.end[:-1]
        self.service = float((end - start)[served].mean())
        # Those before jobs that were waiting all along.
        self.pauses = self.gaps[self.goes_on & (self.arrival[1:] < self.end[:-1]) & (self.gaps >= 0)]
        usual = float(np.median(self.pauses)) if len(self.pauses) else 0.0
        self.longest_wrap_up = max(
            _USUAL_WRAP_UP * self.service, _TAIL * usual * (usual < _USUAL_WRAP_UP * self.service)
        )
        self.has_resources = bool(len(named)) and (self.gaps[self.goes_on] < 0).sum() < 0.05 * len(named)

    def wrap_ups(self) -> Floats:
        """Times that stand for the short pauses; none if those are negligible.

        A pause shows only while jobs wait, and a long one lets others take them all. It is then censored.
        """
        short = self.pauses[self.pauses <= self.longest_wrap_up]
        is_clear = self.has_resources and len(short) >= max(_FEWEST, len(self.pauses) / 2) and np.median(short) > 0
        if not (is_clear and short.mean() > 0.01 * self.service):
            return short[:0]
        ended, empty = self.end[:-1], np.append(self.queue.times[self.queue.levels == 0], np.inf)
        shown = self.goes_on & (self.gaps >= 0) & (self.queue.at(ended - _TIE) > 0)
        gaps, until_empty = self.gaps[shown], (empty[np.searchsorted(empty, ended)] - ended)[shown]
        times, survival = kaplan_meier(np.minimum(gaps, until_empty), gaps > until_empty + _TIE)
        masses = -np.diff(survival, prepend=1) * (times <= self.longest_wrap_up)
        return as_sample(times[masses > 0], masses[masses > 0] * len(short) / masses.sum()) if masses.any() else short

    def on_duty(self, timetable: Timetable) -> tuple[Floats, Floats]:
        """By quarter-hour, the mean number, and the weight of the evidence for it."""
        if self.has_resources:
            counts = timetable.tabled(self._present(timetable.edges))
            return counts, np.ones_like(counts)
        # While jobs wait, all on duty are busy. At other times there are at least as many as are busy.
        times = np.union1d(self.busy.times, self.queue.times)
        both = Count(times, self.busy.at(times))
        waiting = self.queue.at(times) > 0
        seen, total = (
            timetable.tabled(np.diff(both.total(v, timetable.edges))) for v in (waiting, waiting * both.levels)
        )
        peaks = np.zeros(timetable.days * SLOTS + 2)
        np.maximum.at(peaks, np.searchsorted(timetable.edges, times, side="right"), both.levels)
        shown = seen > 0.02 * SLOT
        counts = np.where(shown, total / np.maximum(seen, 1e-9), timetable.tabled(peaks[1:-1]))
        return counts, np.where(shown, seen / SLOT, 1e-3 * counts**2 + 1e-9)

    def _present(self, edges: Floats) -> Floats:
        """The mean number on duty between these times, less the overtime that a model adds each time that it falls."""
        begins, ends, last_services = self._spells()

        def means(ends: Floats) -> Floats:
            present = Count.of(begins, ends)
            return np.diff(present.total(present.levels, edges)) / SLOT

        falls = np.maximum(-np.diff(np.rint(means(ends))), 0).sum()
        return means(ends - last_services / 2 * min(falls / len(ends), 1))

    def _spells(self) -> tuple[Floats, Floats, Floats]:
        """Each spell's beginning, end and last service. A resource that lets jobs wait, or is idle for long, is off."""
        ended, next_start = self.end[:-1], self.start[1:]
        is_waiting = self.queue.levels > 0
        waited = [self.queue.total(is_waiting, t) if len(is_waiting) else 0 * t for t in (ended, next_start)]
        lets_wait = waited[1] - waited[0] > self.longest_wrap_up
        was_idle = self.goes_on & ~lets_wait & (self.arrival[1:] > ended) & (self.gaps < 6 * _LONGEST_IDLE)
        longest = max(_LONGEST_IDLE, 10 * float(np.median(self.gaps[was_idle])) if was_idle.any() else 0)
        breaks = ~self.goes_on | lets_wait | (self.gaps > longest)
        firsts, lasts = np.flatnonzero(np.append(True, breaks)), np.flatnonzero(np.append(breaks, True))
        # Its first job found it idle, and its last left it so, for a usual time, unless a job was waiting then.
        usual, wrap_up = (float(g.mean()) if len(g) else 0.0 for g in (self.gaps[was_idle & ~breaks], self.wrap_ups()))
        begins, ends = self.start[firsts], self.end[lasts]
        before, after = self.queue.empty_around(begins)[0], self.queue.empty_around(ends)[1]
        between = np.where(self.goes_on, self.gaps / 2, np.inf)[breaks]
        before, after = np.minimum(before, np.append(np.inf, between)), np.minimum(after, np.append(between, np.inf))
        ends = ends + np.maximum(np.minimum(after, usual), wrap_up)
        return begins - np.minimum(before, usual), ends, (self.end - self.start)[lasts]


def last_free(times: Times, servers: float) -> Floats:
    """For each visit, the last moment up to its start at which a server was free. It cannot have queued before then."""
    _, start, end = times
    busy = Count.of(start[times.served], end[times.served])
    lasts = np.diff(busy.times, append=np.inf) > 1e-6 * np.nanmean(end - start)
    free_until = np.where((busy.levels < servers) & lasts, np.append(busy.times[1:], np.inf), busy.times[0])
    since = np.append(np.maximum.accumulate(free_until), np.inf)[np.searchsorted(busy.times, start) - 1]
    return np.minimum(since, start)
