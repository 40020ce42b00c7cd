"""Working out how much of each recorded piece was lost to sharing a processor, so that it is not counted twice.

A model's visit computes for a share s of its time alone, and then waits for the rest. So a piece of length T that lost
the time L computed from its beginning until s·(T - L) + L had passed. Those stretches say how many pieces were
computing at every moment, and so how much each lost. That is a fixed point, and iteration rises to it from L = 0. A
replay of the times alone through such a processor gives back the recorded times.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qnet.discovery.measuring.counts_over_time import CountOverTime
from qnet.discovery.sharing.pieces import Pieces
from qnet.fitting.samples import Floats
from qnet.queues.erlang import delay

_MOST_ROUNDS = 40
_SETTLED = 0.002  # a round that moves less than this share of the computing time ends the iteration
_FULLEST = 0.95  # a log at a higher utilisation is not in a steady state, and the formula for one would explode


class Split(NamedTuple):
    """What each piece's recorded time was made of. The rest of it is waiting that does not use the processor."""

    computing: Floats
    lost: Floats


def split(
    pieces: Pieces, cores: int, shares_of: Callable[[Floats], Floats], busy_of: Callable[[float], float]
) -> Split:
    """Return the split of the pieces that share so many cores.

    `shares_of` gives the share of each kind that computes, from the total time alone of each kind. `busy_of` gives the
    mean busy cores in all, from those that these pieces keep busy.
    """
    span = pieces.span
    lost = np.zeros(len(pieces.lengths))
    for _ in range(_MOST_ROUNDS):
        alone = pieces.lengths - lost
        computing = shares_of(pieces.by_kind(alone))[pieces.kind] * alone
        seen = float(computing.sum()) / span
        before = lost
        lost = lost_time(pieces.begins, computing + lost, cores, _unseen_stretch(cores, busy_of(seen), seen))
        if np.abs(lost - before).sum() <= _SETTLED * computing.sum():
            break
    alone = pieces.lengths - lost
    return Split(shares_of(pieces.by_kind(alone))[pieces.kind] * alone, lost)


def lost_time(begins: Floats, lengths: Floats, cores: int, stretch: float = 1.0) -> Floats:
    """Return the time that each of these periods of computing lost by sharing the cores with the others.

    `stretch` is a further factor by which work that is not among them slowed them all.
    """
    ends = begins + lengths
    at_work = CountOverTime.of(begins, ends)
    idle_shares = 1 - cores / np.maximum(at_work.levels, cores) / stretch
    return np.clip(at_work.integral(idle_shares, ends) - at_work.integral(idle_shares, begins), 0, lengths)


def _unseen_stretch(cores: int, busy: float, seen: float) -> float:
    """Return the factor by which the work that the log does not show stretches the work that it does.

    On one core, unseen work with the utilisation u takes that share of the core, so the factor is 1 + u / (1 - u). On
    several, the same happens only while all are busy, which is as often as Erlang's C formula says.
    """
    busy = min(busy, _FULLEST * cores)
    if busy <= seen:
        return 1.0
    unseen = (busy - seen) / cores
    return 1 + delay(cores, busy) / busy * unseen / (1 - unseen)
