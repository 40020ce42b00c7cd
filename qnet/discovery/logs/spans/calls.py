"""From spans to visits. A service is visited once for each span that enters it; its other spans are the same visit."""

from dataclasses import replace

import numpy as np

from qnet.common.wording import counted
from qnet.discovery.logs.visits import Calls, Codes, Visits
from qnet.fitting.samples import Floats, Mask

SERVER, CLIENT, DETACHED = 1, 2, 3  # kinds of span; any other is 0
_SLACK = 0.05  # how much longer than its call a span may be, by rounding


def as_visits(
    spans: Visits, parent: Codes, kind: Codes, chosen: Mask, operation: Codes, operations: list[str]
) -> Visits:
    """Only the spans that enter a service, each with the call that it answers."""
    parent = _with_one_root(spans, parent)
    start, end, has_parent = spans.start, spans.end, parent >= 0
    enters = ~has_parent | (spans.station != spans.station[parent]) | (kind == DETACHED)
    enters |= (kind == SERVER) & (kind[parent] == CLIENT)
    visit = np.where(enters, np.arange(len(parent)), parent)
    while not enters[visit].all():
        visit = visit[visit]
    only_child = np.bincount(parent[has_parent], minlength=len(parent))[parent] == 1
    by_client = has_parent & only_child & ((kind[parent] == CLIENT) if (kind == CLIENT).any() else ~enters[parent])
    outlasts = end - start > (1 + _SLACK) * (end - start)[parent] + 1e-3
    by_client &= ~outlasts & (kind != DETACHED)
    caller = np.where(has_parent, visit[parent], -1)
    shift = _skews(spans, caller, enters & has_parent & ~by_client & ~outlasts & (kind != DETACHED))
    sent, answered = np.where(by_client, start[parent], start + shift), np.where(by_client, end[parent], end + shift)
    detached = has_parent & ((kind == DETACHED) | (answered - end[caller] > (answered - sent) / 2))
    # A root that is only a call, as a load generator's is, takes its time but is no service.
    chosen = chosen & ~(~has_parent & np.isin(np.arange(len(parent)), parent[by_client]))
    calls = Calls(caller, sent, answered, detached, chosen, operation, operations)
    if moved := int(np.count_nonzero(shift)):
        message = (
            f"The clocks of some services disagree, so {counted(moved, 'span')} were moved to lie within their callers."
        )
        spans = spans.warned("clock-skew", message)
    is_wanted = np.bincount(spans.case, chosen & enters)[spans.case] > 0
    return replace(spans, calls=calls).take(np.flatnonzero(enters & is_wanted))


def _with_one_root(spans: Visits, parent: Codes) -> Codes:
    """A span whose parent is missing is taken to be called by its trace's first root, if it begins within that."""
    roots = np.flatnonzero(parent < 0)
    roots = roots[np.lexsort((-spans.end[roots], spans.start[roots], spans.case[roots]))]
    is_first = np.diff(spans.case[roots], prepend=-1) != 0
    first = roots[is_first][np.cumsum(is_first) - 1]
    parent = parent.copy()
    parent[roots] = np.where(~is_first & (spans.start[roots] < spans.end[first]), first, -1)
    return parent


def _skews(spans: Visits, caller: Codes, rows: Mask) -> Floats:
    """What to add to each of these spans: one offset for each pair of services, if that brings nearly all inside."""
    shift, own = np.zeros(len(caller)), np.flatnonzero(rows)
    early, room = spans.start[caller[own]] - spans.start[own], spans.end[caller[own]] - spans.end[own]
    pairs = spans.station[own].astype(np.int64) * len(spans.names) + spans.station[caller[own]]
    for pair in np.unique(pairs[(early > 0) | (room < 0)]):
        here = pairs == pair
        least, most = np.quantile(early[here], 0.95), np.quantile(room[here], 0.05)
        # One span that ends late may as well be a call that nobody waits for.
        if least <= most and (least > 0 or (most < 0 and here.sum() >= 10)):
            shift[own[here]] = (least + most) / 2
    return shift


def own_times(visits: Visits) -> Floats:
    """Each visit's length, less the time in which it waits for at least one call."""
    assert visits.calls
    calls, lengths = visits.calls, visits.end - visits.start
    rows = np.flatnonzero((calls.caller >= 0) & ~calls.detached)
    caller = calls.caller[rows]
    first, last = (
        np.clip(times[rows] - visits.start[caller], 0, lengths[caller]) for times in (calls.sent, calls.answered)
    )
    order = np.lexsort((first, caller))
    caller, first, last = caller[order], first[order], last[order]
    # Ranks, offset by the caller, let one running maximum serve all callers with no rounding.
    values, rank = np.unique(last, return_inverse=True)
    reach = values[np.maximum.accumulate(caller * len(values) + rank) - caller * len(values)]
    covered = np.where(np.diff(caller, prepend=-1) == 0, np.roll(reach, 1), 0)
    return np.maximum(lengths - np.bincount(caller, np.maximum(last - np.maximum(first, covered), 0), len(lengths)), 0)
