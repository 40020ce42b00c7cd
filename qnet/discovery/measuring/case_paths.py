"""Following each case through the stations: where it entered, when it joined each queue, and where it went next."""

import re
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse

from qnet.common.errors import InputError, listing
from qnet.common.wording import counted
from qnet.discovery.calendar.opening_hours import Clock
from qnet.discovery.logs.events.cases import by_case_and_time
from qnet.discovery.logs.events.ties import untied
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.moments import relative_half_width
from qnet.fitting.samples import Floats, Mask
from qnet.model.paths import reachable

_START = re.compile(r"\W*(start|begin)", re.IGNORECASE)
_END = re.compile(r"\W*(end|finish|stop)", re.IGNORECASE)
_FEWEST_TO_SHOW_SPREAD = 30  # cases


@dataclass(frozen=True, eq=False)
class Paths:
    """A log's visits in order of case and time, with arrivals filled in where the log implies them."""

    visits: Visits
    cases: int
    entries: Codes  # the first visit of each case that truly came from outside, in order of time
    unfinished: Mask  # visits after which the log may have missed another
    released: Floats  # when each visit's case was done with all its earlier ones
    overlaps: Mask  # visits that began before an earlier one of their case had ended
    arrivals_logged: bool
    services: Floats  # of each visit, on the open clock
    response_time: float  # the mean from a case's first moment to its last, over those that the edges did not cut
    response_time_error: float  # its 95% half-width, as a share of it
    total_stay: float  # of all the cases
    transit_share: float = 0.0  # of that time, what is spent on the way to a step, and not in its queue


def follow_cases(visits: Visits, clock: Clock) -> Paths:
    """Return the paths of an event log's cases. Those that the log's edges may have cut are no entries or exits.

    A visit with no logged arrival is taken to arrive when its case's previous visits have all ended.
    """
    cases = int(visits.first_of_case.sum())
    arrivals_logged = not np.isnan(visits.arrival).all()
    visits, begun, finished = _without_instant_steps(visits)
    visits = _within_hours(untied(visits), clock)
    first = visits.first_of_case
    last = np.roll(first, -1)
    done = _running_maximum(visits.end, first)
    released = np.roll(done, 1)
    released[first] = np.nan
    overlaps = _overlaps(visits, released)
    if (unknown := np.isnan(visits.arrival)).any():
        visits = replace(visits, arrival=np.where(unknown, np.minimum(released, visits.start), visits.arrival))

    wall_begins = visits.begins
    begins = clock.read(wall_begins)
    entered, unfinished = first, np.zeros(len(first), bool)
    if not first.all():
        entered = _true_entries(visits, first, begins)
        unfinished = _near_the_end(visits, last, begins.max(), clock.read(visits.end))
    # Steps called Start and End say so for sure.
    if begun is not None:
        entered = first & np.isin(visits.case, begun)
    if finished is not None:
        unfinished = last & ~np.isin(visits.case, finished)
    if visits.still_open is not None:
        unfinished = unfinished | visits.still_open
    if cut := int((first & ~entered).sum() + (last & unfinished).sum()):
        message = f"{counted(cut, 'case')} may be cut off by the log's edges, and did not count as entries or exits."
        visits = visits.warned("cut-cases", message)
    entries = np.flatnonzero(entered if entered.any() else first)

    all_stays = clock.between(wall_begins[first], done[last])
    turned_away = np.isnan(visits.start[first]) & ~(all_stays > 0)  # as in a model, such a case has no stay
    is_whole = entered[first] & ~unfinished[last] & ~turned_away
    stays = all_stays[is_whole][np.argsort(begins[first][is_whole], kind="stable")]
    if visits.still_open is not None and visits.still_open.any():
        stays = stays[:0]  # those that have ended are the short ones, so their mean would mislead
    return Paths(
        visits=visits,
        cases=cases,
        entries=entries[np.argsort(begins[entries], kind="stable")],
        unfinished=unfinished,
        released=released,
        overlaps=overlaps,
        arrivals_logged=arrivals_logged,
        services=clock.between(visits.start, visits.end),
        response_time=float(stays.mean()) if len(stays) else np.nan,
        response_time_error=relative_error(stays),
        total_stay=float(all_stays.sum()),
    )


def relative_error(stays: Floats) -> float:
    """Return the 95% half-width of the mean of these stays, as a share of that mean.

    A few cases cannot show their own spread, so they are taken to vary at least as exponential times do.
    """
    if not stays.any():
        return np.inf
    half_width = relative_half_width(stays)
    return max(half_width, 2 / len(stays) ** 0.5) if len(stays) < _FEWEST_TO_SHOW_SPREAD else half_width


def _overlaps(visits: Visits, released: Floats) -> Mask:
    """Return the visits that began before their case was `released` by its earlier ones, by more than rounding."""
    begins = visits.begins
    overlaps = begins < released
    if not overlaps.any():
        return overlaps
    return begins < released - 1e-6 * (visits.end - begins)


def _without_instant_steps(visits: Visits) -> tuple[Visits, Codes | None, Codes | None]:
    """Return the visits without the stations that take no time, and the cases that have a Start and an End.

    Those are such stations, known by their names. Each list of cases is None if the log has no such station.
    """
    count = len(visits.names)
    work = np.bincount(visits.station, np.fmax(visits.end - visits.start, 0), count)
    if not work.any():
        raise InputError(f"{visits.place}: every visit ends when it starts, so no service time is known. Check `end`.")
    is_instant = (np.bincount(visits.station, minlength=count) > 0) & (work == 0)
    instant = list(compress(visits.names, is_instant))
    starts = [visits.names.index(name) for name in instant if _START.match(name)]
    ends = [visits.names.index(name) for name in instant if _END.match(name)]
    begun = visits.case[np.isin(visits.station, starts)] if starts else None
    finished = visits.case[np.isin(visits.station, ends)] if ends else None
    if instant:
        marks = visits.take(np.flatnonzero(np.isin(visits.station, starts)))
        visits = _arriving_at(marks, visits.take(np.flatnonzero(work[visits.station] > 0)))
        visits = visits.warned("instant-steps", f"These take no time, so they are not stations: {listing(instant)}.")
    return _numbered_by_first_use(visits, np.flatnonzero(work > 0)), begun, finished


def _numbered_by_first_use(visits: Visits, stations: Codes) -> Visits:
    """Return the visits with only these stations, in order of first use, so that the order of the rows is no matter."""
    first_used = np.full(len(visits.names), np.inf)
    np.fmin.at(first_used, visits.station, visits.begins)
    order = sorted(stations, key=lambda code: (first_used[code], visits.names[code]))
    renumbered = np.zeros(len(visits.names), np.int32)
    renumbered[order] = np.arange(len(order))
    return replace(visits, names=[visits.names[code] for code in order], station=renumbered[visits.station])


def _arriving_at(marks: Visits, visits: Visits) -> Visits:
    """Return the visits with each case's first one arriving at the time of its Start mark, unless the log says when."""
    cases = max(visits.case.max(), marks.case.max(initial=0)) + 1
    marked = np.full(cases, np.nan)
    marked[marks.case] = marks.start
    first_start = np.full(cases, np.inf)
    np.fmin.at(first_start, visits.case, visits.start)
    if not (marked < first_start).any():
        return visits
    is_entry = (visits.start == first_start[visits.case]) & np.isnan(visits.arrival)
    arrival = np.where(is_entry, np.minimum(marked[visits.case], visits.start), visits.arrival)
    return by_case_and_time(replace(visits, arrival=arrival))


def _within_hours(visits: Visits, clock: Clock) -> Visits:
    """Return the visits without the cases that both arrived and began service while the system was closed."""
    if not clock.hours:
        return visits
    first = np.flatnonzero(visits.first_of_case)
    arrived = visits.begins[first]
    is_outside = ~clock.is_open(arrived) & ~clock.is_open(np.fmax(visits.start[first], arrived))
    if not is_outside.any():
        return visits
    visits_by_case = np.diff(first, append=len(visits.case))
    kept = visits.take(np.flatnonzero(~np.repeat(is_outside, visits_by_case)))
    has_work = np.bincount(kept.station, np.nan_to_num(kept.end - kept.start), len(kept.names)) > 0
    if not has_work.all():
        missing = listing(compress(kept.names, ~has_work))
        raise InputError(f"{visits.place}: no case that begins in the opening hours visits {missing}. Widen `hours`.")
    message = f"Left out {counted(is_outside.sum(), 'case')} that began outside the opening hours."
    return kept.warned("outside-hours", message)


def _running_maximum(values: Floats, first: Mask) -> Floats:
    """Return the greatest value so far within each case, where `first` marks each case's first row.

    Each pass looks back twice as far as the one before. Most logs have no overlaps, and need one pass.
    """
    shift = 1
    same_case = ~first[1:]  # whether each row is of the same case as the one `shift` after it
    while (is_raised := same_case & (values[:-shift] > values[shift:])).any():
        values = np.append(values[:shift], np.where(is_raised, values[:-shift], values[shift:]))
        same_case = same_case[:-shift] & same_case[shift:]
        shift *= 2
    return values


def _longest(lags: Floats) -> float:
    """Return the longest of these times but for one in a thousand, or zero if there are none."""
    return float(np.quantile(lags, 0.999)) if len(lags) else 0.0


def _true_entries(visits: Visits, first: Mask, begins: Floats) -> Mask:
    """Return the first visits that came from outside, and were not under way before the log began.

    A case was under way if it is first seen early on, at a station that later cases reach only from other stations.
    """
    between_steps = np.diff(begins)[~first[1:]]
    settled = min(begins.min() + 2 * _longest(between_steps), np.median(begins[first]))
    is_entrance = np.bincount(visits.station[first & (begins >= settled)], minlength=len(visits.names)) > 0
    has_inflow = np.bincount(visits.station[~first], minlength=len(visits.names)) > 0
    return first & (is_entrance | ~has_inflow)[visits.station]


def _near_the_end(visits: Visits, last: Mask, horizon: float, ends: Floats) -> Mask:
    """Return the visits that ended so near the log's `horizon` that the next one might not be in it.

    They are chosen without looking at whether one follows, so leaving them out does not bias the routing.
    """
    is_late = np.zeros(len(last), bool)
    until_next_ends = np.diff(ends)
    for rows in visits.by_station().values():
        if len(followed := rows[~last[rows]]):
            safe_until = max(horizon - _longest(until_next_ends[followed]), np.median(ends[rows]))
            is_late[rows[ends[rows] > safe_until]] = True
    return is_late


def routing_of(visits: Visits, chosen: Mask, unfinished: Mask) -> sparse.csr_array:
    """Return the routing matrix that the `chosen` visits show.

    The share that leaves a station comes from the visits whose sequel is known, or from all if jobs could then never
    leave. The rest is split as all the moves from that station were.
    """
    count = len(visits.names)
    served = chosen & ~np.isnan(visits.start)
    target = np.where(np.roll(visits.first_of_case, -1), count, np.roll(visits.station, -1))  # `count` is the exit
    link = visits.station * (count + 1) + target

    def tally(rows: Mask) -> Codes:
        return np.bincount(link[rows], minlength=count * (count + 1)).reshape(count, count + 1)

    seen = tally(served)
    moves = sparse.csr_array(seen[:, :-1], dtype=float)
    moves_out = moves.sum(axis=1)
    for counts in (seen - tally(served & unfinished), seen):
        exit_share = counts[:, -1] / np.maximum(counts.sum(axis=1), 1)
        onward_share = np.where(moves_out > 0, 1 - exit_share, 0)
        routing = sparse.csr_array(sparse.diags_array(onward_share / np.maximum(moves_out, 1)) @ moves)
        routing.eliminate_zeros()
        if reachable(routing.T, onward_share < 1).all():
            return routing
    raise InputError(
        f"{visits.place}: no case ever finishes after a service. Check that `case` names the right column."
    )
