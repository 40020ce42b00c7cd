"""Each case's path through the stations: where it entered, when it joined each queue, and where it went next."""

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

_START, _END = re.compile(r"\W*(start|begin)", re.IGNORECASE), re.compile(r"\W*(end|finish|stop)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Paths:
    """Visits by case and time, with arrivals filled in where the log implies them."""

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


def trace_paths(visits: Visits, clock: Clock) -> Paths:
    """Find entries and exits among the visits that the log's edges did not cut."""
    cases = int(visits.opens.sum())
    logged = not np.isnan(visits.arrival).all()
    visits, begun, finished = _without_dummies(visits)
    visits = _within_hours(untied(visits), clock)
    first = visits.opens
    last, done = np.roll(first, -1), _running_maximum(visits.end, first)
    released = np.roll(done, 1)
    released[first] = np.nan
    moments = visits.begins
    overlaps = moments < released
    if overlaps.any():  # perhaps only by rounding
        overlaps = moments < released - 1e-6 * (visits.end - moments)
    if (unknown := np.isnan(visits.arrival)).any():
        visits = replace(visits, arrival=np.where(unknown, np.minimum(released, visits.start), visits.arrival))
        moments = visits.begins
    begins, ends = clock.read(moments), clock.read(visits.end)
    entered, unfinished = first, np.zeros(len(first), bool)
    if not first.all():
        entered, unfinished = _true_entries(visits, first, begins), _near_the_end(visits, last, begins.max(), ends)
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
    whole = entered[first] & ~unfinished[last]
    all_stays = clock.between(moments[first], done[last])
    whole &= ~(np.isnan(visits.start[first]) & ~(all_stays > 0))  # as in a model, one that is turned away has no stay
    stays = all_stays[whole][np.argsort(begins[first][whole], kind="stable")]
    if visits.still_open is not None and visits.still_open.any():
        stays = stays[:0]  # those that have ended are the short ones
    return Paths(
        visits=visits,
        cases=cases,
        entries=entries[np.argsort(begins[entries], kind="stable")],
        unfinished=unfinished,
        released=released,
        overlaps=overlaps,
        arrivals_logged=logged,
        services=clock.between(visits.start, visits.end),
        response_time=float(stays.mean()) if len(stays) else np.nan,
        response_time_error=relative_error(stays),
        total_stay=float(all_stays.sum()),
    )


def relative_error(stays: Floats) -> float:
    """A few cases cannot show their own spread, and are taken to vary as exponential times do."""
    return max(relative_half_width(stays), 2 / len(stays) ** 0.5 * (len(stays) < 30)) if stays.any() else np.inf


def _without_dummies(visits: Visits) -> tuple[Visits, Codes | None, Codes | None]:
    """Drop stations that take no time. A Start among them tells when a case arrived, and an End that it finished."""
    count, lengths = len(visits.names), np.fmax(visits.end - visits.start, 0)
    work = np.bincount(visits.station, lengths, count)
    if not work.any():
        raise InputError(f"{visits.place}: every visit ends when it starts, so no service time is known. Check `end`.")
    dummies = list(compress(visits.names, (np.bincount(visits.station, minlength=count) > 0) & (work == 0)))
    starts, ends = ([visits.names.index(name) for name in dummies if marker.match(name)] for marker in (_START, _END))
    begun, finished = (visits.case[np.isin(visits.station, marks)] if marks else None for marks in (starts, ends))
    if dummies:
        marks = visits.take(np.flatnonzero(np.isin(visits.station, starts)))
        visits = _arriving_at(marks, visits.take(np.flatnonzero(work[visits.station] > 0)))
        visits = visits.warned("instant-steps", f"These take no time, so they are not stations: {listing(dummies)}.")
    # Numbered by first use in time, so that the order of the rows changes nothing.
    first_used = np.full(count, np.inf)
    np.fmin.at(first_used, visits.station, visits.begins)
    order = sorted(np.flatnonzero(work > 0), key=lambda code: (first_used[code], visits.names[code]))
    renumbered = np.zeros(count, np.int32)
    renumbered[order] = np.arange(len(order))
    names = [visits.names[code] for code in order]
    return replace(visits, names=names, station=renumbered[visits.station]), begun, finished


def _arriving_at(marks: Visits, visits: Visits) -> Visits:
    """A case's first visit arrives at the time of its mark, unless the log says when."""
    count = max(visits.case.max(), marks.case.max(initial=0)) + 1
    opened, earliest = np.full(count, np.nan), np.full(count, np.inf)
    opened[marks.case] = marks.start
    np.fmin.at(earliest, visits.case, visits.start)
    if not (opened < earliest).any():
        return visits
    entry = (visits.start == earliest[visits.case]) & np.isnan(visits.arrival)
    arrival = np.where(entry, np.minimum(opened[visits.case], visits.start), visits.arrival)
    return by_case_and_time(replace(visits, arrival=arrival))


def _within_hours(visits: Visits, clock: Clock) -> Visits:
    """Drop the cases that both arrived and began while closed. One that waited for the opening arrives then."""
    if not clock.hours:
        return visits
    first = np.flatnonzero(visits.opens)
    outside = ~clock.is_open(visits.begins[first]) & ~clock.is_open(np.fmax(visits.start, visits.begins)[first])
    if not outside.any():
        return visits
    kept = visits.take(np.flatnonzero(~np.repeat(outside, np.diff(first, append=len(visits.case)))))
    served = np.bincount(kept.station, np.nan_to_num(kept.end - kept.start), len(kept.names)) > 0
    if not served.all():
        missing = listing(name for name, seen in zip(kept.names, served, strict=True) if not seen)
        raise InputError(f"{visits.place}: no case that begins in the opening hours visits {missing}. Widen `hours`.")
    return kept.warned(
        "outside-hours", f"Left out {counted(outside.sum(), 'case')} that began outside the opening hours."
    )


def _running_maximum(values: Floats, first: Mask) -> Floats:
    """Within each case. Most logs have no overlaps, and need one pass."""
    together, shift = ~first[1:], 1  # whether each row is of the same case as the one `shift` after it
    while (raised := together & (values[:-shift] > values[shift:])).any():
        values = np.append(values[:shift], np.where(raised, values[:-shift], values[shift:]))
        together, shift = together[:-shift] & together[shift:], 2 * shift
    return values


def _longest(lags: Floats) -> float:
    return float(np.quantile(lags, 0.999)) if len(lags) else 0.0


def _true_entries(visits: Visits, first: Mask, begins: Floats) -> Mask:
    """A case first seen early on, at a station that later cases never enter by, was under way before the log began."""
    lags = np.diff(begins)[~first[1:]]
    settled = min(begins.min() + 2 * _longest(lags), np.median(begins[first]))
    entrances = np.bincount(visits.station[first & (begins >= settled)], minlength=len(visits.names)) > 0
    has_inflow = np.bincount(visits.station[~first], minlength=len(visits.names)) > 0
    return first & (entrances | ~has_inflow)[visits.station]


def _near_the_end(visits: Visits, last: Mask, horizon: float, ends: Floats) -> Mask:
    """Visits that ended so late that the next one might not be in the log. They are chosen blind to routing."""
    late, lags = np.zeros(len(last), bool), np.diff(ends)
    for rows in visits.by_station().values():
        if len(followed := rows[~last[rows]]):
            own = ends[rows]
            late[rows[own > max(horizon - _longest(lags[followed]), np.median(own))]] = True
    return late


def routing_of(visits: Visits, own: Mask, unfinished: Mask) -> sparse.csr_array:
    """The share that exits comes from the `own` visits with a known sequel; the rest is split as all moves were."""
    count, served = len(visits.names), own & ~np.isnan(visits.start)
    # The last column stands for the exit.
    links = visits.station * (count + 1) + np.where(np.roll(visits.opens, -1), count, np.roll(visits.station, -1))
    tallies = (np.bincount(links[rows], minlength=count * (count + 1)) for rows in (served, served & unfinished))
    seen, unsure = (tally.reshape(count, -1) for tally in tallies)
    moves = sparse.csr_array(seen[:, :-1], dtype=float)
    for known in (seen - unsure, seen):
        onward = (1 - known[:, -1] / np.maximum(known.sum(axis=1), 1)) * (moves.sum(axis=1) > 0)
        routing = sparse.csr_array(sparse.diags_array(onward / np.maximum(moves.sum(axis=1), 1)) @ moves)
        routing.eliminate_zeros()
        if reachable(routing.T, onward < 1).all():
            return routing
    raise InputError(
        f"{visits.place}: no case ever finishes after a service. Check that `case` names the right column."
    )
