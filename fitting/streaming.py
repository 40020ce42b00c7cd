"""Summarise a trace of any length in bounded memory, one chunk at a time."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qnet.common.errors import Notice
from qnet.fitting.bins import Bins
from qnet.fitting.moments import MOST_DOMINANT, Moments, Variation, dot
from qnet.fitting.samples import Floats, Samples
from qnet.fitting.summary import Summary, check_longest, check_mean, largest_few, summarize

MOST_HELD = 2_000_000  # durations; a longer trace is summarised in bins
_MOST_KEPT = 200_000  # about how many of its samples are kept, drawn at random
_MOST_BLOCKS = 4096  # of consecutive samples, from which the intervals come
_MERGED_BLOCKS = 512  # far fewer than a tally's own, so that few of those are cut
_SLICE = 2**18  # samples added at once, which bounds the memory


def gather(chunks: Iterable[Samples], most_held: int = MOST_HELD) -> tuple[Samples, Summary]:
    """Return all the samples and their summary. Past `most_held` durations, return a random part and a binned one."""
    tally = SampleTally()
    samples = collected(chunks, tally, most_held)
    if tally.n:
        return binned(samples, tally)
    return samples, summarize(samples.values, samples.description)


def collected(chunks: Iterable[Samples], tally: "SampleTally", most_held: int) -> Samples:
    """Join the chunks into one.

    Past `most_held` durations, all the values go into the tally, and the result has none.
    """
    held: list[Samples] = []
    n = 0
    for last in chunks:
        held.append(last)
        n += len(last.values)
        # The tests of arrivals need every gap, and sorting the timestamps has held them all already.
        while held and n > most_held and last.kind == "durations":
            tally.add(held.pop(0).values, last.description)
    return _joined(held) if held else replace(last, values=np.empty(0), rows=None)


def binned(last: Samples, tally: "SampleTally") -> tuple[Samples, Summary]:
    """Return the tally's random part, described as `last` is, and its summary."""
    n = tally.n
    _, kept = tally.random_part()
    summary = tally.summary(last.description)
    notice = Notice(
        "binned",
        f"{n:,} samples are too many to hold. D, m2, cv² and the lag-1 correlation are exact; quantiles, "
        f"log-likelihoods and KS distances come from {len(summary.times):,} bins, and plots from "
        f"{len(kept):,} samples drawn at random.",
    )
    return replace(last, values=kept, rows=None, warnings=(*last.warnings, notice)), summary


def _joined(chunks: list[Samples]) -> Samples:
    if len(chunks) == 1:
        return chunks[0]
    rows = [chunk.rows for chunk in chunks if chunk.rows is not None]
    values = np.concatenate([chunk.values for chunk in chunks])
    return replace(chunks[-1], values=values, rows=np.concatenate(rows) if len(rows) == len(chunks) else None)


class SampleTally:
    """The running sums, bins and random part of a trace that is too long to hold.

    Powers are those of the time less `centre`, an early mean, so that they do not cancel. Tallies that are to be merged
    are given the same positive `centre`, and each its own `seed`.
    """

    def __init__(self, centre: float = 0.0, seed: int = 0) -> None:
        self.n = self.zeros = 0
        self.centre = self.anchor = centre
        # These are of the times less the centre. `products` sums each time by the next.
        self.first = self.last = self.cubes = self.products = 0.0
        self.smallest = math.inf
        self.largest = np.empty(0)
        self.drawn: list[tuple[Floats, Floats]] = []  # random tickets, and the samples that hold them
        self.bins: Bins | None = None
        self.block_size = 1
        self.blocks = np.zeros((2, _MOST_BLOCKS))  # sums and sums of squares, over consecutive samples
        self.generator = np.random.default_rng(seed)

    @classmethod
    def merged(cls, tallies: Iterable["SampleTally"]) -> "SampleTally":
        """Return the tally of all their samples, one after another."""
        whole = cls()
        edges = [np.zeros(1)]
        sums = [np.zeros((2, 1))]
        for tally in tallies:
            ends = np.minimum(np.arange(tally.block_size, tally.n + tally.block_size, tally.block_size), tally.n)
            edges.append(whole.n + ends)
            sums.append(tally.blocks[:, : len(ends)])
            whole._append(tally)
        # The files' blocks do not line up. One that a new edge cuts is shared in proportion, which keeps the totals.
        whole.block_size = math.ceil(whole.n / _MERGED_BLOCKS)
        cuts = np.arange(_MERGED_BLOCKS + 1) * whole.block_size
        known = np.concatenate(edges)
        whole.blocks = np.diff([np.interp(cuts, known, row) for row in np.hstack(sums).cumsum(axis=1)])
        return whole

    def _append(self, other: "SampleTally") -> None:
        """Add everything but the blocks of a tally whose samples follow these."""
        if not self.n:
            self.centre, self.first = other.centre, other.first
        self.products += self.last * other.first + other.products
        self.cubes += other.cubes
        self.zeros += other.zeros
        self.n += other.n
        self.last = other.last
        self._add_extremes(other.smallest, other.largest)
        if self.bins and other.bins:
            self.bins = self.bins.merged(other.bins)
        elif other.bins:
            self.bins = other.bins
        self._draw(*other.random_part())

    def add(self, values: Floats, place: str) -> None:
        """Add the next values of the trace. `place` names it in messages."""
        for start in range(0, len(values), _SLICE):
            part = values[start : start + _SLICE]
            check_longest(float(part.max()), place)
            self._add_sums(part)
            self._add_bins(*np.unique(part, return_counts=True))
            self.n += len(part)
            self._draw(self.generator.random(len(part)), part)

    def _add_sums(self, values: Floats) -> None:
        """Add values to the sums of powers and products, and to the blocks, which double in size when they run out."""
        if not self.n:
            self.centre = self.centre or float(values.mean())
            self.first = values[0] - self.centre
        shifted = values - self.centre
        squares = shifted**2
        self.cubes += dot(squares, shifted)
        self.products += self.last * shifted[0] + dot(shifted[:-1], shifted[1:])
        self.last = shifted[-1]
        while self.n + len(values) > self.block_size * _MOST_BLOCKS:
            self.blocks = np.pad(self.blocks[:, ::2] + self.blocks[:, 1::2], ((0, 0), (0, _MOST_BLOCKS // 2)))
            self.block_size *= 2
        starts = np.maximum(np.arange(-(self.n % self.block_size), len(values), self.block_size), 0)
        reached = self.n // self.block_size + np.arange(len(starts))
        self.blocks[:, reached] += [np.add.reduceat(shifted, starts), np.add.reduceat(squares, starts)]

    def _add_bins(self, times: Floats, counts: Floats) -> None:
        """Add sorted distinct times, each seen `counts` times, to the zeros, the extremes and the bins."""
        if times[0] == 0:
            self.zeros += int(counts[0])
        self._add_extremes(float(times[0]), largest_few(times, counts))
        if times[-1] > 0:
            self.anchor = self.anchor or float(np.average(times, weights=counts))
            # Bins only widen, so starting at the width reached so far saves most of the work.
            bins = Bins.of(times, counts, self.anchor, self.bins.doublings if self.bins else 0)
            self.bins = self.bins.merged(bins) if self.bins else bins

    def _add_extremes(self, smallest: float, largest: Floats) -> None:
        self.smallest = min(self.smallest, smallest)
        self.largest = np.sort(np.append(self.largest, largest))[-MOST_DOMINANT:]

    def _draw(self, tickets: Floats, values: Floats) -> None:
        """Hold the samples whose random ticket is below a bar, which falls as the trace grows."""
        won = np.flatnonzero(tickets < _MOST_KEPT / self.n)
        self.drawn.append((tickets[won], values[won]))
        if sum(len(held) for held, _ in self.drawn) > 2 * _MOST_KEPT:
            self.drawn = [self.random_part()]

    def random_part(self) -> tuple[Floats, Floats]:
        """Return the tickets that are still below the bar, and their samples."""
        tickets, values = map(np.concatenate, zip(*self.drawn, strict=True))
        won = np.flatnonzero(tickets < _MOST_KEPT / self.n)
        return tickets[won], values[won]

    def summary(self, place: str) -> Summary:
        """Return the summary of all the samples added. Its moments and lag-1 correlation are exact."""
        n = self.n
        shift, square = (self.blocks.sum(axis=1) / n).tolist()
        mean = self.centre + shift
        check_mean(mean, place)
        assert self.bins is not None
        variance = max(square - shift**2, 0.0) if self.smallest < self.largest[-1] else 0.0
        third = self.cubes / n - 3 * shift * square + 2 * shift**3
        moments = Moments(n, mean, variance / mean**2, 1 + 3 * variance / mean**2 + third / mean**3)
        covariance = self.products - (n + 1) * shift**2 + shift * (self.first + self.last)
        lag1 = float(covariance / (n * variance)) if variance else None
        sums, squares = self.blocks[:, : n // self.block_size] / self.block_size
        deviations = (sums - shift) / mean
        squared = (squares - 2 * shift * sums + shift**2) / mean**2
        counts = self.bins.counts
        times = self.bins.sums / counts * self.bins.anchor
        return Summary.of(
            Variation(moments, lag1, deviations, squared, self.block_size),
            self.largest,
            times=np.append(0.0, times) if self.zeros else times,
            counts=np.append(self.zeros, counts) if self.zeros else counts,
            extremes=(self.smallest, float(self.largest[-1])),
            bins=self.bins,
            binned=True,
        )
