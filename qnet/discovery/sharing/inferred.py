"""With no counters: the processor that a log's own slowdown shows, or the busiest one that it cannot rule out."""

import math
from typing import NamedTuple

import numpy as np

from qnet.discovery.sharing.overlap import Estimate, Overlap, pooled
from qnet.discovery.sharing.pieces import Pieces
from qnet.discovery.sharing.stretching import Split, lost_time, split
from qnet.fitting.samples import Floats

_NOTABLE_LOSS = 0.01  # of all the recorded time
_ROUNDS = 6
_FULLEST = 0.9  # a processor that was busier would have slowed the log beyond doubt
_ONE_SIDED = 1.645  # standard errors to the top of a 90% range
_BISECTIONS = 5
# An inferred processor may be this many times as busy, but no busier than all its pieces' time and a little more.
_INFERRED_MARGIN, _OUTSIDE_MARGIN = 1.5, 1.15


class Inference(NamedTuple):
    """A processor that explains how a log's pieces slow one another."""

    cores: int
    shares: Floats  # of each kind's time alone, that computes
    split: Split


def infer(overlap: Overlap, cores: int | None, sampling: float) -> Inference | None:
    """Return the processor that a log shows, or None if its requests do not slow one another.

    The log has one in `sampling` of all requests. If the `cores` are not given, they double for as long as that leaves
    the times alone more alike.
    """
    if not overlap.shows_sharing():
        return None
    pieces = overlap.pieces
    best = _fitted(overlap, cores or 1, sampling)
    while cores is None:
        wider = _fitted(overlap, 2 * best.cores, sampling)
        if not _spread(pieces, wider.split) < _spread(pieces, best.split):
            break
        best = wider
    return best if best.split.lost.sum() >= _NOTABLE_LOSS * pieces.lengths.sum() else None


def split_by_shares(pieces: Pieces, cores: int, shares: Floats, sampling: float) -> Split:
    """Return the split of pieces whose kinds compute for these shares of their time alone."""
    return split(pieces, cores, lambda _: shares, lambda seen: seen * sampling)


def _fitted(overlap: Overlap, cores: int, sampling: float) -> Inference:
    """Return the shares with which so many cores leave the times alone unrelated to the arrivals near them.

    What a piece loses grows with its own share, and with the others' as the power `cores`. Each round undoes that.
    """
    pieces = overlap.pieces
    common = min(0.5 * cores / (_mean_count(pieces) * sampling), 1)
    shares = np.full(pieces.kind.max() + 1, common)
    for _ in range(_ROUNDS):
        lost = split_by_shares(pieces, cores, shares, sampling).lost
        overall = float(np.clip(overlap.ratio(lost)[0], 0.1, 10))
        common = min(common * overall ** (1 / (1 + cores)), 1)
        ratios = overlap.ratios(lost)
        scale = shares / overall ** (cores / (1 + cores))
        shares = np.clip(pooled(Estimate(ratios.value * scale, ratios.error * scale), common), 1e-4, 1)
    return Inference(cores, shares, split_by_shares(pieces, cores, shares, sampling))


def _spread(pieces: Pieces, found: Split) -> float:
    """Return the variance of the logarithm of the times alone, within their kinds."""
    logs = np.log(np.maximum(pieces.lengths - found.lost, 1e-3 * pieces.lengths))
    means = pieces.by_kind(logs) / pieces.by_kind(np.ones(len(logs)))
    return float(np.var(logs - means[pieces.kind]))


def _mean_count(pieces: Pieces) -> float:
    """Return the mean number of pieces that were under way at once."""
    return float(pieces.lengths.sum()) / pieces.span


def busiest_inferred(pieces: Pieces, inference: Inference, sampling: float) -> float:
    """Return the highest utilisation that the processor which was inferred from these pieces may really have had."""
    found, total = inference.split, pieces.lengths.sum()
    most_work = min(_INFERRED_MARGIN * found.computing.sum(), _OUTSIDE_MARGIN * (total - found.lost.sum()))
    return min(float(most_work / total) * _mean_count(pieces) * sampling / inference.cores, 1)


def busiest_unseen(pieces: Pieces, overlap: Overlap | None, cores: int | None, sampling: float) -> tuple[int, float]:
    """Return the cores and the utilisation of the busiest processor whose slowdown the log could have missed."""
    at_work = _mean_count(pieces) * sampling
    enough = math.ceil(at_work / _FULLEST)
    if overlap is None:
        return cores or enough, min(at_work / (cores or enough), _FULLEST)

    def is_ruled_out(count: int, utilization: float) -> bool:
        computing = pieces.lengths * utilization * count / at_work
        ratio, error = overlap.ratio(lost_time(pieces.begins, computing, count))
        return max(ratio, 0) + _ONE_SIDED * error < 1

    found = (cores or 1, 0.0)
    count = cores or 1
    while (most := min(at_work / count, _FULLEST)) > found[1]:
        low, high = found[1], most
        if is_ruled_out(count, most):
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                low, high = (low, middle) if is_ruled_out(count, middle) else (middle, high)
        else:
            low = most
        if low > found[1] or not low:
            found = count, low or high
        if cores:
            break
        count = max(count + 1, round(1.5 * count))
    return found
