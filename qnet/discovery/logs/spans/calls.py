"""Turning spans into visits. Each span that enters a service is a visit, and its spans within are part of it."""

from dataclasses import replace

import numpy as np

from qnet.common.wording import counted
from qnet.discovery.logs.visits import Calls, Codes, Visits
from qnet.fitting.samples import Floats, Mask

SERVER, CLIENT, DETACHED, PRODUCER = 1, 2, 3, 4  # kinds of span; any other is 0
# How much longer than its call a span may be, by rounding: a share of the call, and then seconds.
_SLACK, _SLACK_SECONDS = 0.05, 1e-3
_FEWEST_LATE = 10  # calls between two services, for late ends alone to show that their clocks disagree


def as_visits(
    spans: Visits, parent: Codes, kind: Codes, chosen: Mask, operation: Codes, operations: list[str]
) -> Visits:
    """Return only the spans that enter a service, each with the call that it answers.

    `parent` is a row, or -1 for a root. `chosen` are the spans that `where` keeps. A trace with none is dropped.
    """
    parent = _with_one_root(spans, parent)
    start, end = spans.start, spans.end
    has_parent, is_consumer = parent >= 0, kind == DETACHED
    enters = ~has_parent | (spans.station != spans.station[parent]) | is_consumer
    enters |= (kind == SERVER) & (kind[parent] == CLIENT)  # a service may call itself
    caller = np.where(has_parent, _entering_ancestors(parent, enters)[parent], -1)

    # A call is timed by the client span around it, if it has one to itself. Where no span is marked as a client, any
    # span within a visit may be one.
    is_only_child = np.bincount(parent[has_parent], minlength=len(parent))[parent] == 1
    parent_is_client = kind[parent] == CLIENT if (kind == CLIENT).any() else ~enters[parent]
    outlasts_parent = end - start > (1 + _SLACK) * (end - start)[parent] + _SLACK_SECONDS
    fits_in_parent = has_parent & ~outlasts_parent & ~is_consumer
    by_client = fits_in_parent & is_only_child & parent_is_client
    shift = _clock_skews(spans, caller, enters & fits_in_parent & ~by_client)
    sent = np.where(by_client, start[parent], start + shift)
    answered = np.where(by_client, end[parent], end + shift)

    mostly_after_caller = answered - end[caller] > (answered - sent) / 2
    detached = has_parent & (is_consumer | mostly_after_caller)
    # A root that is only a call, as a load generator's is, takes its time but is no service.
    is_only_a_call = ~has_parent & np.isin(np.arange(len(parent)), parent[by_client])
    chosen = chosen & ~is_only_a_call
    calls = Calls(caller, sent, answered, detached, chosen, operation, operations)
    if moved := int(np.count_nonzero(shift)):
        message = (
            f"The clocks of some services disagree, so {counted(moved, 'span')} were moved to lie within their callers."
        )
        spans = spans.warned("clock-skew", message)
    trace_is_wanted = np.bincount(spans.case, chosen & enters)[spans.case] > 0
    return replace(spans, calls=calls).take(np.flatnonzero(enters & trace_is_wanted))


def _entering_ancestors(parent: Codes, enters: Mask) -> Codes:
    """Return, for each span, the row of the nearest span at or above it that enters a service."""
    ancestor = np.where(enters, np.arange(len(parent)), parent)
    while not enters[ancestor].all():
        ancestor = ancestor[ancestor]
    return ancestor


def _with_one_root(spans: Visits, parent: Codes) -> Codes:
    """Return the parents with each further root made a child of its trace's first root, if it begins within that."""
    roots = np.flatnonzero(parent < 0)
    roots = roots[np.lexsort((-spans.end[roots], spans.start[roots], spans.case[roots]))]
    is_first = np.diff(spans.case[roots], prepend=-1) != 0
    first = roots[is_first][np.cumsum(is_first) - 1]
    parent = parent.copy()
    parent[roots] = np.where(~is_first & (spans.start[roots] < spans.end[first]), first, -1)
    return parent


def _clock_skews(spans: Visits, caller: Codes, movable: Mask) -> Floats:
    """Return what to add to the times of each span, so that the `movable` ones lie within their callers.

    Each pair of services gets one offset, and only if that brings nearly all their calls inside.
    """
    shift = np.zeros(len(caller))
    rows = np.flatnonzero(movable)
    too_early_by = spans.start[caller[rows]] - spans.start[rows]
    room_after = spans.end[caller[rows]] - spans.end[rows]
    pairs = spans.station[rows].astype(np.int64) * len(spans.names) + spans.station[caller[rows]]
    for pair in np.unique(pairs[(too_early_by > 0) | (room_after < 0)]):
        here = pairs == pair
        least = np.quantile(too_early_by[here], 0.95)
        most = np.quantile(room_after[here], 0.05)
        # One span that ends late may as well be a call that nobody waits for.
        is_skewed = least > 0 or (most < 0 and here.sum() >= _FEWEST_LATE)
        if is_skewed and least <= most:
            shift[rows[here]] = (least + most) / 2
    return shift


def own_times(visits: Visits) -> Floats:
    """Return each visit's length, less the time in which it waits for at least one call."""
    rows, _, lengths, _ = own_stretches(visits)
    return np.bincount(rows, lengths, len(visits.start))


def own_stretches(visits: Visits) -> tuple[Codes, Floats, Floats, Codes]:
    """Return the row, the beginning and the length of each stretch in which a visit waits for no call, and its place.

    The place is 0 before the visit's first call, 1 between two calls, and 2 after the last or if there is none.
    """
    assert visits.calls
    calls, lengths = visits.calls, visits.end - visits.start
    rows = np.flatnonzero((calls.caller >= 0) & ~calls.detached)
    caller = calls.caller[rows]
    # Each call runs from `sent` to `answered`, counted from its caller's start and cut to lie within the caller.
    sent = np.clip(calls.sent[rows] - visits.start[caller], 0, lengths[caller])
    answered = np.clip(calls.answered[rows] - visits.start[caller], 0, lengths[caller])
    order = np.lexsort((sent, caller))
    caller, sent, answered = caller[order], sent[order], answered[order]
    # Ranks, offset by the caller, let one running maximum serve all callers with no rounding.
    values, rank = np.unique(answered, return_inverse=True)
    offset = caller * len(values)
    latest_answer = values[np.maximum.accumulate(offset + rank) - offset]
    follows_a_call = np.diff(caller, prepend=-1) == 0
    covered_until = np.where(follows_a_call, np.roll(latest_answer, 1), 0)  # by the earlier calls
    last_answer = np.zeros(len(lengths))
    np.maximum.at(last_answer, caller, answered)
    owners = np.append(caller, np.arange(len(lengths)))
    begins, ends = np.append(covered_until, last_answer), np.append(sent, lengths)
    places = np.append(follows_a_call, np.full(len(lengths), 2))
    return owners, visits.start[owners] + begins, np.maximum(ends - begins, 0), places
