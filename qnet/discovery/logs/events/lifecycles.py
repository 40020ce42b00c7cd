"""Pairing the rows of a log that has one for each step of a visit, as XES does (IEEE 1849, its lifecycle model)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import InputError
from qnet.discovery.logs.visits import Codes, Visits

STEPS = {
    "arrival": {"schedule", "scheduled", "arrive", "arrival", "enqueue", "enqueued", "queued"},
    "start": {"start", "started", "begin", "resume"},
    "end": {"complete", "completed", "end", "ended", "finish", "finished", "done", "suspend"},
    "abort": {"ate_abort", "pi_abort", "abort", "aborted"},  # ends a visit that has started, or else cancels it
    "cancel": {"withdraw", "withdrawn", "manualskip", "autoskip"},
}
_ARRIVAL, _START, _END, _ABORT, _CANCEL = range(len(STEPS))


class _Pairs(NamedTuple):
    """The rows of a log, sorted by what they do for a visit."""

    starts: Codes
    ends: Codes  # one for each of the starts
    arrival_of: Codes  # for every row of the log: the row of its arrival if it is a start that has one, and else -1
    cancelled: Codes  # the arrivals and cancellations of work that never started
    unended: Codes  # starts with no end


def paired(rows: Visits, codes: Codes, texts: list[str], instance: Codes | None, lines: Codes) -> tuple[Visits, Codes]:
    """Return the visits that these rows make up, and the line on which each starts.

    Each row's one time is held as its `start`. `codes` are positions in `texts`, the words for the steps. An `instance`
    says which steps belong together, unless ignoring it pairs more.
    """
    step = np.array([_step_of(text) for text in texts])[codes]
    times = rows.start
    usable = np.flatnonzero((step >= 0) & (codes >= 0) & ~np.isnan(times))
    pairs = _pairs(usable, step, times, [rows.station, rows.case])
    if instance is not None:
        by_instance = _pairs(usable, step, times, [instance, rows.station, rows.case])
        if len(by_instance.starts) >= len(pairs.starts):
            pairs = by_instance
    if not len(pairs.starts):
        raise InputError(f"{rows.place}: no start is followed by an end of the same case and station. Check `case`.")
    begun = np.append(pairs.starts, pairs.unended)
    arrival = np.where(pairs.arrival_of[begun] >= 0, times[pairs.arrival_of[begun]], np.nan)
    end = np.append(times[pairs.ends], np.full(len(pairs.unended), np.nan))
    visits = replace(rows.take(begun), arrival=arrival, end=end)
    unused = np.ones(len(lines), bool)
    unused[np.concatenate([begun, pairs.ends, pairs.arrival_of[pairs.arrival_of >= 0], pairs.cancelled])] = False
    visits = visits.skipping(lines[np.sort(pairs.cancelled)], "of work that was withdrawn before it started")
    return visits.skipping(lines[unused], "that are not one of a pair of start and end"), lines[begun]


def _step_of(text: str) -> int:
    """Return the position in `STEPS` of the step that a word names, or -1 if it names none."""
    return next((position for position, words in enumerate(STEPS.values()) if text.lower() in words), -1)


def _pairs(usable: Codes, step: Codes, times: Any, keys: list[Codes]) -> _Pairs:
    """Pair the `usable` rows that have the same `keys`. The k-th start goes with the k-th end that has a start open."""
    order = usable[np.lexsort((step[usable], times[usable], *(key[usable] for key in keys)))]
    keys_change = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    group = np.cumsum(np.append(0, keys_change))[: len(order)]
    step = step[order]
    starts, ends = _matched(group, step == _START, np.isin(step, (_END, _ABORT)))
    is_unended = step == _START
    is_unended[starts] = False
    cancels = np.isin(step, (_ABORT, _CANCEL))
    cancels[ends] = False
    # A job leaves the queue by a start or by a cancellation.
    joined, left = _matched(group, step == _ARRIVAL, (step == _START) | cancels)
    was_started = ~cancels[left]
    arrival_of = np.full(len(times), -1)
    arrival_of[order[left[was_started]]] = order[joined[was_started]]
    cancelled = np.append(joined[~was_started], left[~was_started])
    return _Pairs(order[starts], order[ends], arrival_of, order[cancelled], order[is_unended])


def _matched(group: Codes, opens: Any, closes: Any) -> tuple[Codes, Codes]:
    """Return the positions of the opens and of the closes that match within each group, first in, first out.

    An open or a close that lacks its partner is left out.
    """
    first = np.flatnonzero(np.diff(group, prepend=-1))  # of each group

    def count_so_far(marks: Any) -> Codes:
        total = np.cumsum(marks)
        return total - (total - marks)[first][group]

    # A close with nothing open is a new low of the balance. Lowering each group below all before it lets one running
    # minimum serve them all.
    balance = count_so_far(opens) - count_so_far(closes)
    offset = group * (len(group) + 1)
    orphans_so_far = -np.minimum(np.minimum.accumulate(balance - offset) + offset, 0)
    orphans_before = np.append(0, orphans_so_far[:-1])
    orphans_before[first] = 0
    is_matched_close = closes & (orphans_so_far == orphans_before)
    matches = np.bincount(group[is_matched_close], minlength=len(first))
    is_matched_open = opens & (count_so_far(opens) <= matches[group])
    return np.flatnonzero(is_matched_open), np.flatnonzero(is_matched_close)
