"""A visit's three instants, from any sufficient mix of instants and lengths."""

import heapq
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from qnet.common.errors import listing
from qnet.common.wording import counted
from qnet.discovery.logs.visits import Visits
from qnet.fitting.samples import Floats

INSTANTS = ("arrival", "start", "end")
LENGTHS = {"wait": ("arrival", "start"), "duration": ("start", "end"), "response": ("arrival", "end")}
_FEWEST_TO_TELL = 5


def is_sufficient(roles: Collection[str]) -> bool:
    """Whether they give a visit's end, and its start or else its arrival."""
    known = instants(dict.fromkeys(roles, np.zeros(1)))
    return "end" in known and len(known) > 1


def instants(times: dict[str, Floats]) -> dict[str, Floats]:
    """Those that are logged, and those that follow from them."""
    known = {role: times[role] for role in INSTANTS if role in times}
    for role, (first, last) in [*LENGTHS.items()] * 2:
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
    """Whether each span includes its row's wait. It is never the shorter, though it often is than another row's."""
    known = ~np.isnan(waits + spans)
    waits, spans = waits[known], spans[known]
    by_chance = (len(waits) - np.searchsorted(np.sort(waits), spans, side="right")).sum() / max(len(waits), 1)
    return bool(by_chance >= _FEWEST_TO_TELL and (waits > 1.01 * spans).sum() <= by_chance / 20)


def with_hang_ups(visits: Visits) -> Visits:
    """A wait followed by no service at all, far more often than rounding would give, is a job that gave up."""
    gave_up = (visits.end == visits.start) & (visits.start > visits.arrival)
    if len(visits.names) > 1 or not gave_up.any() or not (visits.end > visits.start).any():
        return visits
    lengths = visits.end - visits.start
    shortest = lengths[lengths > 0].min()
    if gave_up.sum() < _FEWEST_TO_TELL + 2 * ((lengths > 0) & (lengths < 2.5 * shortest)).sum():
        return visits
    message = f"{counted(gave_up.sum(), 'job')} waited and then had a service of zero, and were taken to have given up."
    return replace(visits, start=np.where(gave_up, np.nan, visits.start)).warned("zero-service", message)


def _is_coarse(visits: Visits) -> bool:
    """Whether the stamps move in steps that are longer than the jobs, as an access log's whole seconds do."""
    stays = visits.end - visits.start
    for times in (visits.start, visits.end):
        steps = np.diff(np.unique(times))
        if 0 < len(steps) < 0.9 * (len(times) - 1) and steps.min() > np.median(stays):
            return True
    return False


def with_starts(visits: Visits, servers: dict[str, float]) -> Visits:
    """For a log of response times. Under first come, first served, a job starts when a server first falls free."""
    if servers and _is_coarse(visits):
        message = (
            "The log has only response times, and its clock is too coarse to show which jobs overlapped. All was taken "
            "as service, which overstates it if jobs queued. Log finer times, such as nginx's $msec."
        )
        return visits.warned("includes-waiting", message)
    start, unknown, recovered, overtaking = visits.start.copy(), [], [], 0
    for name, rows in visits.by_station().items():
        if name not in servers:
            unknown.append(name)
        elif servers[name] < len(rows):
            rows = rows[np.lexsort((visits.end[rows], visits.start[rows]))]
            free_at, ends = [-np.inf] * int(servers[name]), visits.end[rows]
            earliest = np.array([heapq.heappushpop(free_at, end) for end in ends.tolist()])
            start[rows] = np.maximum(earliest, start[rows])
            overtaking += int(((earliest == ends) & (ends > visits.start[rows])).sum())
            recovered.append(name)
    waits_known = ~np.isin(visits.station, [visits.names.index(name) for name in unknown])
    visits = replace(visits, arrival=np.where(waits_known, visits.start, np.nan), start=start)
    if overtaking > 0.05 * len(start):
        message = (
            f"With so few servers, {overtaking / len(start):.0%} of the jobs would have ended before they could start. "
            "There are more servers, or jobs share them, or the clock is too coarse. Service times are unreliable."
        )
        visits = visits.warned("out-of-turn", message)
    elif recovered:
        message = "The log has only response times. Each start was worked out by first come, first served."
        visits = visits.warned("starts-recovered", message)
    message = (
        f"The log has only response times at {listing(unknown, 5)}, so it cannot show how much was waiting, nor how "
        "busy the servers were. All was taken as service, which overstates it. Give `servers='STATION=N'`."
    )
    return visits.warned("includes-waiting", message) if unknown else visits
