"""A log with a row for each step of a visit, as XES has it (IEEE 1849, the standard lifecycle model)."""

from dataclasses import replace
from typing import Any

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


def paired(rows: Visits, codes: Codes, texts: list[str], instance: Codes | None, lines: Codes) -> tuple[Visits, Codes]:
    """The visits, each with its line. An instance says which steps belong together, unless that pairs fewer."""
    words = [text.lower() for text in texts]
    step = np.array([next((i for i, known in enumerate(STEPS.values()) if word in known), -1) for word in words])[codes]
    usable = np.flatnonzero((step >= 0) & (codes >= 0) & ~np.isnan(rows.start))
    extra_keys = [[]] if instance is None else [[instance], []]
    found = [_pairs(usable, step, rows.start, [*extra, rows.station, rows.case]) for extra in extra_keys]
    starts, ends, arrivals, cancelled, unended = max(found, key=lambda pairs: len(pairs[0]))
    if not len(starts):
        raise InputError(f"{rows.place}: no start is followed by an end of the same case and station. Check `case`.")
    unused = np.ones(len(lines), bool)
    unused[np.concatenate([starts, ends, arrivals[arrivals >= 0], cancelled, unended])] = False
    begun = np.append(starts, unended)
    arrival = np.where(arrivals[begun] >= 0, rows.start[arrivals[begun]], np.nan)
    visits = replace(rows.take(begun), arrival=arrival, end=np.append(rows.start[ends], np.full(len(unended), np.nan)))
    visits = visits.skipping(lines[np.sort(cancelled)], "of work that was withdrawn before it started")
    return visits.skipping(lines[unused], "that are not one of a pair of start and end"), lines[begun]


def _pairs(usable: Codes, step: Codes, times: Any, keys: list[Codes]) -> tuple[Codes, ...]:
    """Rows that start and that end visits; by row, that of a start's arrival; cancelled rows; and starts with no end.

    Among rows with the same keys, the k-th start goes with the k-th end that has a start open.
    """
    order = usable[np.lexsort((step[usable], times[usable], *(key[usable] for key in keys)))]
    group = np.cumsum(np.append(0, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)))[: len(order)]
    step = step[order]
    starts, ends = _matched(group, step == _START, np.isin(step, (_END, _ABORT)))
    cancels, unended = step >= _ABORT, step == _START
    cancels[ends], unended[starts] = False, False
    queued, left = _matched(group, step == _ARRIVAL, (step == _START) | cancels)
    arrivals, begun = np.full(len(times), -1), ~cancels[left]
    arrivals[order[left[begun]]] = order[queued[begun]]
    return order[starts], order[ends], arrivals, order[np.append(queued[~begun], left[~begun])], order[unended]


def _matched(group: Codes, opens: Any, closes: Any) -> tuple[Codes, Codes]:
    """Positions of matching opens and closes, first in, first out. Either kind may lack its partner."""
    first = np.flatnonzero(np.diff(group, prepend=-1))

    def running(marks: Any) -> Codes:
        total = np.cumsum(marks)
        return total - (total - marks)[first][group]

    # A close with nothing open is a new low of the balance. Offsetting each group makes one pass serve all.
    offset = group * (len(group) + 1)
    orphans = -np.minimum(np.minimum.accumulate(running(opens) - running(closes) - offset) + offset, 0)
    earlier = np.append(0, orphans[:-1])
    earlier[first] = 0
    valid = closes & (orphans == earlier)
    closed = np.bincount(group[valid], minlength=len(first))
    return np.flatnonzero(opens & (running(opens) <= closed[group])), np.flatnonzero(valid)
