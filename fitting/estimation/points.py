"""Prepare binned samples for the estimators: in units of their mean, with shares that sum to 1."""

import math
from typing import NamedTuple

import numpy as np

from qnet.fitting.samples import Floats
from qnet.fitting.summary import Summary


class Points(NamedTuple):
    """Samples in bins: each bin's share of the samples, their mean, and their mean logarithm."""

    shares: Floats
    means: Floats
    logs: Floats
    n: int
    cv2: float
    tick: float  # the smallest step between recorded times, which no branch of a mixture may be narrower than


def binned(summary: Summary, most: int) -> Points:
    """Return the samples in at most `most` bins, and one more for zeros.

    The logarithm of a zero is taken as that of a time below the clock's resolution.
    """
    n, mean, cv2, _ = summary.moments
    bins = summary.bins.coarsened(most)
    shift = math.log(bins.anchor / mean)
    logs = _steady(bins.log_sums / bins.counts + shift)
    counts = bins.counts
    means = np.exp(_steady(np.log(bins.sums / bins.counts) + shift))
    if summary.zeros:
        counts, means = np.append(summary.zeros, counts), np.append(0.0, means)
        logs = np.append(_steady(math.log(summary.resolution) - math.log(mean) - 1), logs)
    fine = np.diff(summary.bins.sums / summary.bins.counts, prepend=0).min() * bins.anchor / mean
    return Points(counts / n, means, logs, n, float(np.float32(cv2)), max(float(np.float32(fine)), 1e-30))


def _steady(logs: Floats | float) -> Floats:
    """Drop the digits that change with the unit of time, so that a search takes the same path in every unit."""
    return np.round(logs, 13).astype(np.float32).astype(float)
