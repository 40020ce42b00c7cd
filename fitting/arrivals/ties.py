"""Test for arrivals that share a timestamp: real batches, or a clock too coarse to part them."""

import math

import numpy as np

from qnet.common.errors import Notice
from qnet.common.wording import duration, number, percent
from qnet.fitting.samples import Floats

_NOTABLE_SHARE = 0.05  # of the gaps; fewer zeros are not reported
# Bursts put more arrivals in one tick than the Poisson estimate below allows for.
_CLOCK_MARGIN = 2.0
# In steps. Epoch times held as floats miss their ticks slightly.
_OFF_TICK = 0.01


def ties(gaps: Floats, unit: str | None) -> tuple[Notice | None, Floats]:
    """Return a warning if many gaps are zero, and the gaps without that cause.

    For batches, those are the gaps between batches. For a coarse clock, the arrivals are spread at random within each
    tick.
    """
    positive = gaps[gaps > 0]
    share = 1 - len(positive) / len(gaps)
    if (len(gaps) - len(positive)) <= _NOTABLE_SHARE * len(gaps):
        return None, gaps
    step = _clock_step(positive)
    if step is None or share > _CLOCK_MARGIN * _share_tied_by_clock(positive, step):
        return Notice(
            "batches",
            f"Arrivals come in batches of {number((len(gaps) + 1) / (len(positive) + 1))} on average "
            f"({percent(share)} of the gaps are zero), which formulas for single arrivals only approximate.",
        ), positive
    ticks = np.concatenate([[0], np.cumsum(np.rint(gaps / step))])
    spread = np.sort(ticks + np.random.default_rng(0).random(len(ticks)))
    return Notice(
        "coarse-timestamps",
        f"The clock moves in steps of {duration(step, unit)}, so {percent(share)} of the gaps read as zero and "
        "arrivals may look burstier than they were; record with a finer clock.",
    ), np.diff(spread) * step


def _clock_step(positive: Floats) -> float | None:
    """Return the shortest gap if the other short gaps are multiples of it, and otherwise None."""
    shortest = positive.min()
    step = float(positive[positive < 1.5 * shortest].mean())
    multiples = positive[positive < 20.5 * step] / step
    return step if np.mean(np.abs(multiples - np.rint(multiples)) < _OFF_TICK) > 0.95 else None


def _share_tied_by_clock(positive: Floats, step: float) -> float:
    """Return the share of zero gaps in a Poisson stream that fills ticks as often as this one.

    With `a` arrivals a tick, the next tick is filled with probability 1 - exp(-a), and all but one arrival in each
    filled tick has a gap of zero.
    """
    # One is left out, since the shortest gap is a step by definition.
    filled = (np.count_nonzero(positive < 1.5 * step) - 1) / len(positive)
    if filled > 0.9:
        return 1.0
    return 1 + filled / math.log1p(-filled) if filled else 0.0
