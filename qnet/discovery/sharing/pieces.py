"""Cutting a log's visits into *pieces*: the stretches of time in which a request may have been computing."""

from typing import NamedTuple

import numpy as np

from qnet.discovery.logs.spans.calls import own_stretches
from qnet.discovery.logs.visits import Codes, Visits
from qnet.fitting.samples import Floats, Mask

_MOST_KINDS = 2000  # with more, the operations are probably ids
_SENDING, _ANSWERING = 3, 4  # the places of overhead, after those that `own_stretches` numbers


class Pieces(NamedTuple):
    """Each array has an entry for each piece, in order of time.

    A piece is a visit's own time between two of its calls, or else the *overhead* at either end of a call. Pieces of
    one `kind` do the same thing at the same station, so they are taken to compute for the same share of their time.
    """

    begins: Floats
    lengths: Floats
    station: Codes  # whose processor it would use; for overhead, the caller
    row: Codes  # of its visit; for overhead, of the visit that was called
    is_overhead: Mask
    arrived: Floats  # when its request did
    label: Codes  # a number for its kind that is the same in any choice of pieces
    kind: Codes  # a number for its kind among these pieces, from 0 with no gaps

    @property
    def span(self) -> float:
        """The time from the beginning of the first piece to the end of the last."""
        return float((self.begins + self.lengths).max() - self.begins[0])

    def take(self, chosen: Mask | Codes | slice) -> "Pieces":
        """Return some of the pieces, with their kinds numbered afresh."""
        some = Pieces._make(values[chosen] for values in self)
        return some._replace(kind=np.unique(some.label, return_inverse=True)[1])

    def by_kind(self, values: Floats) -> Floats:
        """Return the sum of these values over the pieces of each kind."""
        return np.bincount(self.kind, values)


def pieces_of_events(visits: Visits, rows: Codes) -> Pieces:
    """Return a piece for each of these visits of an event log that took some time."""
    job_class = np.zeros(len(rows), int) if visits.job_class is None else visits.job_class[rows] + 1
    station, start = visits.station[rows], visits.start[rows]
    label = job_class.astype(np.int64) * len(visits.names) + station
    first_rows = np.maximum.accumulate(np.where(visits.first_of_case, np.arange(len(visits.case)), 0))
    arrived = visits.begins[first_rows[rows]]
    is_overhead = np.zeros(len(rows), bool)
    pieces = Pieces(start, visits.end[rows] - start, station, rows, is_overhead, arrived, label, label)
    return pieces.take(_in_order(pieces.begins, pieces.lengths > 0))


def pieces_of_spans(visits: Visits, overheads: Floats, waits: Floats, count: int | None) -> Pieces:
    """Return the first `count` pieces of spans, or all of them for None.

    `overheads` has each call's overhead, and `waits` the part of that which it spent in a queue.
    """
    calls = visits.calls
    assert calls
    rows, begins, lengths, place = own_stretches(visits)
    called = np.flatnonzero((calls.caller >= 0) & (overheads > waits))
    before_start = visits.start[called] - calls.sent[called]
    # Clocks that disagree hide how much of the overhead came before the start, so then half is taken to have.
    is_plausible = (before_start >= 0) & (before_start <= overheads[called])
    sending = np.clip(np.where(is_plausible, before_start, overheads[called] / 2) - waits[called], 0, None)
    answering = overheads[called] - waits[called] - sending

    owner = np.concatenate([rows, calls.caller[called], calls.caller[called]])
    begins = np.concatenate([begins, calls.sent[called], calls.answered[called] - answering])
    lengths = np.concatenate([lengths, sending, answering])
    kept = _in_order(begins, (lengths > 0) & calls.chosen[owner])[:count]
    owner, row = owner[kept], np.concatenate([rows, called, called])[kept]
    place = np.concatenate([place, np.full(len(called), _SENDING), np.full(len(called), _ANSWERING)])[kept]
    doing = visits.station[row].astype(np.int64)
    if len(calls.operations) * len(visits.names) <= _MOST_KINDS:
        doing = doing * len(calls.operations) + calls.operation[row] % len(calls.operations)
    root = np.where(calls.caller < 0, np.arange(len(calls.caller)), calls.caller)
    while (root != root[root]).any():
        root = root[root]
    label = (doing * len(visits.names) + visits.station[owner]) * (_ANSWERING + 1) + place
    return Pieces(
        begins=begins[kept],
        lengths=lengths[kept],
        station=visits.station[owner],
        row=row,
        is_overhead=kept >= len(rows),
        arrived=visits.start[root[row]],
        label=label,
        kind=np.unique(label, return_inverse=True)[1],
    )


def _in_order(begins: Floats, wanted: Mask) -> Codes:
    """Return the positions of the wanted pieces, in order of time."""
    kept = np.flatnonzero(wanted)
    return kept[np.argsort(begins[kept], kind="stable")]
