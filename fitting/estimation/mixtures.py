"""Search the shapes and the number of branches of hyperexponential and hyper-Erlang laws."""

import math
from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from qnet.fitting.estimation.em import Mixture, climb, improve
from qnet.fitting.estimation.points import Points
from qnet.fitting.samples import Floats

_MOST_BRANCHES = 5  # when BIC chooses the order
_SAMPLES_PER_BRANCH = 10  # the fewest for which a further branch is tried
_MOST_STAGES = 30  # in one branch, unless a low cv² needs more
_STARTS = 160  # about how many starting points share the search for a given order
_FINALISTS = 6  # how many of them are followed to the end
_LARGEST_EXHAUSTIVE_ORDER = 12  # up to which every split of the stages is tried


def by_bic(points: Points, *, erlang: bool, cv2: float | None) -> Mixture | None:
    """Return the mixture of two or more branches with the best BIC, or None.

    With `cv2`, only mixtures that have it compete.
    """
    sizes = range(2, min(max(points.n // _SAMPLES_PER_BRANCH, 2), _MOST_BRANCHES) + 1)
    most_stages = max(_MOST_STAGES, round(4 / points.cv2)) if erlang else None
    stages = max(round(2 / points.cv2), 2) if erlang else 1
    starts = [start for size in sizes for start in _starts(points, np.full(size, stages))]
    found = improve(points, _best_of_each_size(improve(points, starts, 12, most_stages)), 40, most_stages)

    def penalised(mixture: Mixture) -> float:
        """Return the mean log-likelihood less BIC's charge for the branches."""
        return mixture.likelihood - len(mixture.probs) * (3 if erlang else 2) * math.log(points.n) / (2 * points.n)

    best = None
    for mixture in sorted(found, key=penalised, reverse=True):
        # EM has all but reached each peak, and keeping cv² can only lower it.
        if best is not None and penalised(mixture) < penalised(best):
            break
        peak = climb(points, mixture, cv2) if _can_reach(mixture, cv2) else None
        if peak is not None and (best is None or penalised(peak) > penalised(best)):
            best = peak
    return best


def of_order(points: Points, order: int, *, erlang: bool, cv2: float | None) -> Mixture | None:
    """Return the likeliest mixture found with `order` phases in all, or None.

    With `cv2`, only mixtures that have it compete.
    """
    shapes = _shapes(points, order) if erlang else [np.ones(order)]
    generator = np.random.default_rng(0)
    extra = max(_STARTS // len(shapes) - 3, 1) if erlang else 3
    starts: list[Mixture] = []
    for each in shapes:
        starts += _starts(points, each)
        starts += _scattered(points, each, extra, generator)
    starts = [start for start in starts if _can_reach(start, cv2)]
    if not starts:
        return None
    found = improve(points, starts, 10)
    while len(found) > _FINALISTS:
        found = improve(points, _distinct(found)[: max(len(found) // 3, _FINALISTS)], 12)
    # Move single stages between branches for as long as that finds a new leader.
    for _ in range(order if erlang else 0):
        leader = found[0]
        nearby = [each for each in _neighbours(leader) if _can_reach(each, cv2)]
        found = _distinct(improve(points, found + nearby, 12))[:_FINALISTS]
        if np.array_equal(found[0].shapes, leader.shapes):
            break
    peaks = [climb(points, mixture, cv2) for mixture in found[: 3 if cv2 is None else _FINALISTS]]
    return max((peak for peak in peaks if peak is not None), key=lambda peak: peak.likelihood, default=None)


def _can_reach(mixture: Mixture, cv2: float | None) -> bool:
    """Return whether a mixture with these shapes can have this cv².

    A mixture varies more than its steadiest branch, and a lone branch has no freedom.
    """
    return cv2 is None or (len(mixture.shapes) > 1 and cv2 * mixture.shapes.max() > 1 + 1e-9)


def _distinct(ranked: Sequence[Mixture]) -> list[Mixture]:
    """Drop starts that near the same peak as a better one: they have the same shapes, in order of mean."""
    best: dict[tuple[float, ...], Mixture] = {}
    for mixture in ranked:
        best.setdefault(tuple(mixture.shapes[np.argsort(mixture.means)]), mixture)
    return list(best.values())


def _best_of_each_size(ranked: Sequence[Mixture]) -> list[Mixture]:
    """Return the first mixture with each number of branches."""
    return list({len(mixture.probs): mixture for mixture in reversed(ranked)}.values())


def _starts(points: Points, shapes: Floats) -> Iterator[Mixture]:
    """Yield starting points whose branches split the samples evenly, split their sum evenly, or crowd into the tail."""
    size = len(shapes)
    reached = np.cumsum(points.shares)
    work = np.cumsum(points.shares * points.means)
    even = np.arange(1, size) / size
    tail = 1 - float(points.n + 1) ** (-0.7 * even)
    for cuts in (even, np.interp(even, work, reached), tail)[: 3 if size > 1 else 1]:
        edges = np.concatenate([[0], cuts, [1]])
        probs = np.maximum(np.diff(edges), 1e-12)
        means = np.diff(np.interp(edges, np.append(0, reached), np.append(0, work))) / probs
        yield Mixture(probs, shapes, np.maximum(means, points.tick / 4))


def _scattered(points: Points, shapes: Floats, count: int, generator: np.random.Generator) -> Iterator[Mixture]:
    """Yield starting points with branches at random quantiles, so that a narrow one can start inside a wide one."""
    size = len(shapes)
    for levels in generator.random((count if size > 1 else 0, size)):
        means = np.interp(levels, np.cumsum(points.shares), points.means)
        yield Mixture(np.full(size, 1 / size), shapes, np.maximum(means, points.tick / 4))


def _shapes(points: Points, order: int) -> list[Floats]:
    """Return ways to share `order` stages among branches, which go from the shortest to the longest."""
    if order <= _LARGEST_EXHAUSTIVE_ORDER:
        splits = list(_partitions(order, order))
    else:
        sizes = range(1, 9)
        splits = [tuple(order // size + (i < order % size) for i in range(size)) for size in sizes]
        splits += [(order - size, *[1] * size) for size in sizes]
        splits += [_apportioned(mixture.shapes, order) for mixture in _free_shapes(points, sizes, order)]
    turns = {split[i:] + split[:i] for split in splits for i in {0, 1, len(split) - 1}}
    return [np.array(each, dtype=float) for each in sorted(turns | {split[::-1] for split in splits})]


def _free_shapes(points: Points, sizes: range, order: int) -> list[Mixture]:
    """Return the best mixture of each size when EM may choose the shapes too."""
    starts = [start for size in sizes for start in _starts(points, np.full(size, 2))]
    return _best_of_each_size(improve(points, starts, 40, order))


def _apportioned(weights: Floats, order: int) -> tuple[int, ...]:
    """Share `order` stages in proportion to the weights, with at least one for each."""
    spare = np.round(np.cumsum(weights) / weights.sum() * (order - len(weights)))
    return tuple(1 + int(extra) for extra in np.diff(spare, prepend=0))


def _partitions(total: int, largest: int) -> Iterator[tuple[int, ...]]:
    """Yield each way to write `total` as a sum of whole numbers up to `largest`, in falling order."""
    if total == 0:
        yield ()
    for first in range(min(total, largest), 0, -1):
        yield from ((first, *rest) for rest in _partitions(total - first, first))


def _neighbours(mixture: Mixture) -> Iterator[Mixture]:
    """Yield each mixture that has one stage moved from one branch to another."""
    for giver, taker in permutations(range(len(mixture.shapes)), 2):
        if mixture.shapes[giver] > 1:
            shapes = mixture.shapes.copy()
            shapes[[giver, taker]] += -1, 1
            yield mixture._replace(shapes=shapes)
