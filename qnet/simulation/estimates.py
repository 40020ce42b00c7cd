"""From the tallies of independent replications to figures with 95% intervals."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse

from qnet.fitting.samples import Floats, Mask
from qnet.model.rows import Rows
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.replication import Segment

FEWEST_VISITS = 100  # with fewer, the spread between replications says little about the error
_SKEW = 1.6  # how much further a percentile's interval must reach upwards, as measured on short runs of M/M/1
_FALSE_ALARMS = 0.01  # of the test for a trend, over all rows together


class Estimate(NamedTuple):
    """A value for each row of the tallies, and the half-width of its 95% interval."""

    value: Floats
    half_width: Floats


def pooled(segments: Sequence[Segment]) -> Segment:
    """Return consecutive segments as one."""
    return Segment(*(reduce(np.add, parts) for parts in zip(*segments, strict=True)))


def stacked(segments: Sequence[Segment]) -> Segment:
    """Return the segments of several replications as one, with a first axis for the replication."""
    return Segment(*(np.array(parts) for parts in zip(*segments, strict=True)))


def reported(groups: sparse.csr_array, tallies: Floats) -> Floats:
    """Return tallies by replication, reported row and column, from those by replication, gathered row and column."""
    replications, gathered, columns = tallies.shape
    by_row = groups @ tallies.transpose(1, 0, 2).reshape(gathered, -1)
    return by_row.reshape(-1, replications, columns).transpose(1, 0, 2)


def ratio(top: Floats, bottom: Floats) -> Estimate:
    """Return Σ top / Σ bottom over replications, the first axis, with Student's interval by the delta method."""
    bottom = np.broadcast_to(bottom, top.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = top.sum(axis=0) / bottom.sum(axis=0)
        return Estimate(value, half_width((top - value * bottom) / bottom.mean(axis=0)))


def half_width(values: Floats) -> Floats:
    """Return the 95% half-width of the mean of independent values along the first axis, or 0 for one value."""
    count = len(values)
    if count == 1:
        return values[0] * 0
    return scipy.special.stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / math.sqrt(count)


class Estimates:
    """The figures of one stacked segment, by reported row."""

    def __init__(self, blueprint: Blueprint, segment: Segment) -> None:
        self.segment = segment
        self._tallies = reported(blueprint.groups, segment.tallies)
        column = self.column
        self.admitted = column(layout.SERVED) + column(layout.ABANDONED)
        self.outcomes = self.admitted + column(layout.LOST)
        self.stay = column(layout.WAIT) + column(layout.SERVICE) + column(layout.HELD)
        self.wait = ratio(column(layout.WAIT), self.admitted)
        self.response_time = ratio(self.stay, self.admitted)
        self.p_loss = ratio(column(layout.LOST), self.outcomes)
        self.p_abandon = ratio(column(layout.ABANDONED), self.outcomes)
        # How many visits were really seen. The other figures count a probe as a fraction of a job.
        self.totals = segment.tallies.sum(axis=0)
        self.gathered_samples = self.totals[:, [layout.SERVED, layout.ABANDONED, layout.LOST]].sum(axis=1)
        self.samples = blueprint.rows.groups @ self.gathered_samples
        self.duration = float(np.sum(segment.elapsed))

    def column(self, column: int) -> Floats:
        """Return one tally, by replication and row."""
        return self._tallies[..., column]

    def piled_up(self, rows: Rows) -> Floats:
        """Return the time in queues that can grow without end: for a server, or with no limit on those at work."""
        return self.column(layout.WAIT) + self.column(layout.SLOWED) * (rows.on_duty == math.inf)

    def per_time(self, amounts: Floats) -> Estimate:
        """Return amounts per unit of simulated time."""
        return ratio(amounts, self.segment.elapsed[:, None])


def has_trend(blueprint: Blueprint, earlier: Segment, later: Segment, rows: Mask, precision: float) -> bool:
    """Return whether the jobs in any of these rows change between two stretches, beyond chance and the precision."""
    first, second = (_jobs_present(blueprint, segment)[:, rows] for segment in (earlier, later))
    change = second - first
    count = len(change)
    critical = scipy.special.stdtrit(count - 1, 1 - _FALSE_ALARMS / 2 / max(change.shape[1], 1))
    by_chance = critical * change.std(axis=0, ddof=1) / math.sqrt(count)
    negligible = precision / 4 * second.mean(axis=0)
    return bool(np.any(np.abs(change.mean(axis=0)) > np.maximum(by_chance, negligible)))


def _jobs_present(blueprint: Blueprint, segment: Segment) -> Floats:
    """Return the mean number of jobs in each reported row, by replication."""
    stays = segment.tallies[..., [layout.WAIT, layout.SERVICE, layout.HELD]].sum(axis=-1)
    return (blueprint.groups @ stays.T).T / np.maximum(segment.elapsed[:, None], 1e-300)


def percentile(counts: Floats, bins: Floats, level: float) -> float:
    """Return a histogram's percentile. Its bins know their least and greatest values, so a constant is exact."""
    cumulative = np.cumsum(counts, dtype=float)
    if cumulative[-1] == 0:
        return math.nan
    rank = level / 100 * cumulative[-1]
    found = int(np.searchsorted(cumulative, rank))
    least, greatest = bins[found]
    return float(greatest - (greatest - least) * (cumulative[found] - rank) / counts[found])


def tail_estimate(counts: Floats, bins: Floats, level: float) -> tuple[float, float, float]:
    """Return a percentile of the pooled replications, its half-width, and the relative one of the share beyond it.

    A short replication's own percentile is biased, but its count of longer times is not. So the interval is found for
    that share, and read off the pooled histogram (Woodruff, 1952). It is taken on the logarithm, since long times come
    in rare clusters, and a run that has met too few has both a low share and a low spread.
    """
    everything = counts.sum(axis=0, dtype=float)
    time, share = percentile(everything, bins, level), 1 - level / 100
    past_rank = np.cumsum(everything) - level / 100 * everything.sum()
    part_of_bin_beyond = np.clip(past_rank / np.maximum(everything, 1e-100), 0, 1)
    error = float(ratio(counts @ part_of_bin_beyond, counts.sum(axis=1, dtype=float)).half_width) / share
    if not error > 0:
        return time, time * 0, 0.0
    shares_beyond = share * math.exp(error), share * math.exp(-_SKEW * error)
    low, high = (percentile(everything, bins, 100 * max(1 - beyond, 1e-9)) for beyond in shares_beyond)
    return time, max(time - low, high - time), error
