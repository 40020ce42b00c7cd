"""Fit censored times, of which some are known only to be longer: open jobs, or the patience of those served first.

Such a time adds its law's chance of lasting that long to the likelihood. See Lawless, Statistical Models and Methods
for Lifetime Data (2003), chapter 2.
"""

import numpy as np

from qnet.common.errors import InputError
from qnet.fitting import laws
from qnet.fitting.estimation.likelihood import Likelihood, rank_by_likelihood
from qnet.fitting.estimation.scoring import Ranked
from qnet.fitting.samples import Floats, Mask

_BINS_A_DOUBLING = 64
_MOST_COMPARED = 5000  # the points at which a distribution is set against the Kaplan-Meier estimate


def fit_censored(times: Floats, still_open: Mask, family: str | None = None) -> Ranked:
    """Rank distributions by their likelihood for times of which some are still open.

    Only the times that ended count towards BIC.
    """
    ended = int((~still_open).sum())
    if not ended or not times.any():
        raise InputError("No time has ended, or none is above zero, so no law can be fitted. Record for longer.")
    mean = float(times.sum() / ended)
    times = np.maximum(times, times[times > 0].min() / 2)  # a zero was too short to record
    lengths, counts = _binned(times[~still_open])
    so_far, open_counts = _binned(times[still_open])

    def log_likelihood(law: laws.Law) -> float:
        return float(counts @ np.maximum(law.logpdf(lengths), -700) + open_counts @ np.log(law.sf(so_far) + 1e-300))

    points, survival = kaplan_meier(times, still_open)
    stride = 1 + len(points) // _MOST_COMPARED

    def distance(law: laws.Law) -> float:
        return float(np.abs(law.sf(points[::stride]) - survival[::stride]).max())

    return rank_by_likelihood(Likelihood(log_likelihood, distance, len(times), ended, mean), family)


def completed(times: Floats, still_open: Mask, law: laws.Law) -> Floats:
    """Return the times with each open one carried on to a random end, drawn from the distribution."""
    beyond = law.sf(times[still_open]) * np.random.default_rng(0).random(int(still_open.sum()))
    whole = times.copy()
    whole[still_open] = np.maximum(law.ppf(1 - np.maximum(beyond, 1e-15)), times[still_open])
    return whole


def _binned(times: Floats) -> tuple[Floats, Floats]:
    """Return the mean and count of each narrow bin of times, so that a long trace costs no more than a short one."""
    bins = np.unique(np.floor(np.log2(times) * _BINS_A_DOUBLING), return_inverse=True)[1]
    counts = np.bincount(bins)
    return np.bincount(bins, times) / counts, counts


def kaplan_meier(times: Floats, still_open: Mask) -> tuple[Floats, Floats]:
    """Return each distinct time and the chance of lasting beyond it, by Kaplan and Meier's estimate (1958)."""
    order = np.lexsort((still_open, times))
    at_risk = np.arange(len(times), 0, -1)
    has_ended = ~still_open[order]
    survival = np.cumprod(1 - has_ended / at_risk)
    last = np.flatnonzero(np.diff(times[order], append=np.inf))
    return times[order][last], survival[last]
