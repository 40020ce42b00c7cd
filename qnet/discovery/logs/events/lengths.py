"""Working out a visit's arrival, start and end from any sufficient mix of instants and lengths."""

import heapq
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from qnet.common.wording import counted, duration
from qnet.discovery.logs.visits import Visits
from qnet.fitting.samples import Floats

INSTANTS = ("arrival", "start", "end")
# Each length runs from one instant to another.
LENGTHS = {"wait": ("arrival", "start"), "duration": ("start", "end"), "response": ("arrival", "end")}
_FEWEST_TO_TELL = 5  # rows that must show something, for it to count as evidence
_ENOUGH_TO_TELL = 200_000  # rows, for a clock's step
_MOST_OUT_OF_TURN = 0.05  # the share of jobs that may contradict first come, first served


def is_sufficient(roles: Collection[str]) -> bool:
    """Return whether columns with these roles give a visit's end, and also its start or its arrival."""
    known = instants(dict.fromkeys(roles, np.zeros(1)))
    return "end" in known and len(known) > 1


def instants(times: dict[str, Floats]) -> dict[str, Floats]:
    """Return, by role, the instants that are logged and those that follow from them and the lengths."""
    known = {role: times[role] for role in INSTANTS if role in times}
    for role, (first, last) in [*LENGTHS.items()] * 2:  # twice, since one derived instant may give another
        if role in times and first in known and last not in known:
            known[last] = known[first] + times[role]
        elif role in times and last in known and first not in known:
            known[first] = known[last] - times[role]
    if "wait" in times and "duration" in times and not times.keys() & {"start", "end"} and "start" in known:
        # A job that waited, and has no service, gave up.
        gave_up = np.isnan(times["duration"]) & ~np.isnan(times["wait"])
        known["end"] = np.where(gave_up, known["start"], known["end"])
        known["start"] = np.where(gave_up, np.nan, known["start"])
    return known


def contains_wait(waits: Floats, spans: Floats) -> bool:
    """Return whether each of the `spans` includes the wait in its row.

    If so, it is hardly ever shorter than that wait, though it often is shorter than the wait in another row.
    """
    known = ~np.isnan(waits + spans)
    waits, spans = waits[known], spans[known]
    # If the two were unrelated, this many waits would be longer than the span in their row.
    longer_waits = len(waits) - np.searchsorted(np.sort(waits), spans, side="right")
    by_chance = longer_waits.sum() / max(len(waits), 1)
    seen = (waits > 1.01 * spans).sum()
    return bool(by_chance >= _FEWEST_TO_TELL and seen <= by_chance / 20)


def with_hang_ups(visits: Visits) -> Visits:
    """Return the visits of a single queue with each wait that ends in a service of zero marked as abandoned.

    That is done only if there are far more of them than rounding would give.
    """
    gave_up = (visits.end == visits.start) & (visits.start > visits.arrival)
    if len(visits.names) > 1 or not gave_up.any() or not (visits.end > visits.start).any():
        return visits
    lengths = visits.end - visits.start
    shortest = lengths[lengths > 0].min()
    # Rounding to the clock's tick would give about as many services of no ticks as of one or two.
    of_one_or_two_ticks = ((lengths > 0) & (lengths < 2.5 * shortest)).sum()
    if gave_up.sum() < _FEWEST_TO_TELL + 2 * of_one_or_two_ticks:
        return visits
    message = f"{counted(gave_up.sum(), 'job')} waited and then had a service of zero, and were taken to have given up."
    return replace(visits, start=np.where(gave_up, np.nan, visits.start)).warned("zero-service", message)


def coarse_tick(visits: Visits) -> float:
    """Return the clock's step if it is longer than the jobs, as an access log's whole seconds are, and otherwise 0."""
    start, end = visits.start[:_ENOUGH_TO_TELL], visits.end[:_ENOUGH_TO_TELL]
    for times in (start, end):
        steps = np.diff(np.unique(times[~np.isnan(times)]))
        often_repeat = 0 < len(steps) < 0.9 * (len(times) - 1)
        if often_repeat and steps.min() > np.nanmedian(end - start):
            return float(steps.min())
    return 0.0


def with_spread_times(visits: Visits) -> Visits:
    """Return the visits with each case moved to a random moment within its tick, if the clock is coarse.

    Otherwise all the jobs of one tick would seem to compete for a processor at the same instant.
    """
    if not (tick := coarse_tick(visits)):
        return visits
    shifts = np.random.default_rng(0).uniform(0, tick, visits.case.max() + 1)[visits.case]
    spread = replace(visits, arrival=visits.arrival + shifts, start=visits.start + shifts, end=visits.end + shifts)
    message = (
        f"The log's clock moves in steps of {duration(tick, 's')}, so it cannot show which jobs overlapped. They were "
        "spread at random within each step, which hides any shorter bursts. Log finer times, such as nginx's $msec."
    )
    return replace(spread, is_spread=True).warned("times-spread", message)


def with_starts(visits: Visits, servers: dict[str, float]) -> Visits:
    """Return the visits of a log of response times, with the starts of service worked out where `servers` allows.

    Under first come, first served, a job starts when a server first falls free. Elsewhere all is taken as service.
    """
    if visits.is_spread:
        return visits
    if servers and coarse_tick(visits):
        message = (
            "The log has only response times, and its clock is too coarse to show which jobs overlapped. All was taken "
            "as service, which overstates it if jobs queued. Log finer times, such as nginx's $msec."
        )
        return visits.warned("includes-waiting", message)
    start = visits.start.copy()
    unknown, recovered = [], []  # stations
    overtaking = 0  # jobs that would have ended before a server fell free for them
    for name, rows in visits.by_station().items():
        if name not in servers:
            unknown.append(name)
        elif servers[name] < len(rows):
            rows = rows[np.lexsort((visits.end[rows], visits.start[rows]))]
            ends = visits.end[rows]
            free_at = [-np.inf] * int(servers[name])  # a heap, with an entry for each server
            earliest = np.array([heapq.heappushpop(free_at, end) for end in ends.tolist()])
            start[rows] = np.maximum(earliest, start[rows])
            overtaking += int(((earliest == ends) & (ends > visits.start[rows])).sum())
            recovered.append(name)
    waits_known = ~np.isin(visits.station, [visits.names.index(name) for name in unknown])
    visits = replace(visits, arrival=np.where(waits_known, visits.start, np.nan), start=start)
    if overtaking > _MOST_OUT_OF_TURN * len(start):
        message = (
            f"With so few servers, {overtaking / len(start):.0%} of the jobs would have ended before they could start. "
            "There are more servers, or jobs share them, or the clock is too coarse. Service times are unreliable."
        )
        visits = visits.warned("out-of-turn", message)
    elif recovered:
        message = "The log has only response times. Each start was worked out by first come, first served."
        visits = visits.warned("starts-recovered", message)
    return visits
