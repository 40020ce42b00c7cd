"""Estimating each kind of request's demand on a resource, from how its utilisation moves with their rates.

By the utilisation law, a resource's busy share is the sum of each kind's rate times its demand. That is a regression
(Rolia and Vetland, "Parameter estimation for performance models of distributed application systems", 1995).
"""

import math
from typing import Any

import numpy as np
import scipy

from qnet.fitting.samples import Floats

BLOCKS = 40  # runs of neighbouring rows, which are resampled whole
_DRAWS = 400
_LEAST_VARIATION = 0.02  # the standard deviation of some kind's rate, as a share of its mean
_LEAST_EXPLAINED = 0.5  # of the variance of a utilisation
_MOST_INFLATION = 100  # of a demand's variance, by its rate moving with the others
_WIDEST = 0.5  # the doubt in one kind's work, as a share of all the work
_IN_STEP = 0.9  # the correlation of each kind with the total, in a fixed mix


def find_demands(rates: Floats, busy: Floats, names: list[str], servers: float) -> dict[str, Any]:
    """Return each kind's demand on one resource, its background work, and their intervals, as JSON has them.

    `rates` has a column for each kind, and `busy` is in servers. If the kinds cannot be told apart, `cause` says why,
    and there is only one `pooled_demand` for all.
    """
    estimate, interval, explained = _regressed(rates, busy)
    mean_rates = rates.mean(axis=0)
    all_work = estimate[:-1] @ mean_rates
    widest_doubt = (np.ptp(interval[:, :-1], axis=0) * mean_rates).max()  # in the work of any one kind
    cause = None
    if (rates.std(axis=0) < _LEAST_VARIATION * mean_rates).all():
        cause = "the rates hardly vary"
    elif explained < _LEAST_EXPLAINED:
        cause = "the rates explain little of it"
    elif _inflation(rates) > _MOST_INFLATION or widest_doubt > _WIDEST * all_work:
        cause = "the kinds do not vary enough by themselves"
    if cause:
        estimate, interval = _one_demand(rates, busy)
    unknown = dict.fromkeys(names)
    return {
        "servers": servers,
        "utilization": float(busy.mean() / servers),
        "background": float(estimate[-1] / servers),
        "background_interval": (interval[:, -1] / servers).tolist(),
        "explained": explained,
        "demands": unknown if cause else dict(zip(names, estimate.tolist(), strict=False)),
        "demand_intervals": unknown if cause else dict(zip(names, interval.T.tolist(), strict=False)),
        "pooled_demand": float(estimate[0]) if cause else None,
        "pooled_demand_interval": interval[:, 0].tolist() if cause else None,
        "cause": cause,
    }


def _one_demand(rates: Floats, busy: Floats) -> tuple[Floats, Floats]:
    """Return one demand for all kinds and the background, and the intervals of the two.

    Unless a fixed mix rises and falls, the requests may cause all of the work or none. All is then taken.
    """
    total = rates.sum(axis=1, keepdims=True)
    all_vary = np.ptp(rates, axis=0).all() and np.ptp(total)
    if all_vary and np.corrcoef(total.T, rates.T)[0].min() > _IN_STEP:
        estimate, interval, explained = _regressed(total, busy)
        if explained >= _LEAST_EXPLAINED and np.ptp(interval[:, 0]) <= _WIDEST * estimate[0]:
            return estimate, interval
    most = busy.mean() / total.mean()
    return np.array([most, 0]), np.array([[0, 0], [most, busy.mean()]])


def _regressed(rates: Floats, busy: Floats) -> tuple[Floats, Floats, float]:
    """Return the demands and then the background, their 95% intervals, and the share of the variance explained.

    The fit is by non-negative least squares. The intervals come from a block bootstrap, since neighbouring rows err
    alike.
    """
    scale = np.append(rates.mean(axis=0), 1)
    table = np.column_stack([rates / scale[:-1], np.ones(len(busy)), busy])
    # A run's triangular factor stands for all its rows in any least-squares problem.
    runs = [np.linalg.qr(run, "r") for run in np.array_split(table, min(BLOCKS, len(table)))]

    def solved(chosen: Any) -> Floats:
        rows = np.vstack([runs[run] for run in chosen])
        return scipy.optimize.nnls(rows[:, :-1], rows[:, -1], maxiter=10_000)[0]

    best = solved(range(len(runs)))
    resampled = np.random.default_rng(0).integers(len(runs), size=(_DRAWS, len(runs)))
    draws = np.array([solved(chosen) for chosen in resampled])
    # Resampling few runs understates the spread, so it is widened as Student's interval is over the normal one.
    freedom = max(len(runs) - len(best), 1)
    widening = scipy.special.stdtrit(freedom, 0.975) / 1.96 * math.sqrt(len(runs) / freedom)
    interval = np.maximum(best + widening * (np.quantile(draws, [0.025, 0.975], axis=0) - best), 0)
    explained = 1 - np.var(busy - table[:, :-1] @ best) / np.var(busy) if np.ptp(busy) else 0.0
    return best / scale, interval / scale, float(max(explained, 0))


def _inflation(rates: Floats) -> float:
    """Return the largest variance inflation factor of the rates, which is infinite if one of them is constant."""
    if not np.ptp(rates, axis=0).all():
        return math.inf
    # The factors are the diagonal of the inverse of the rates' correlation matrix.
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(rates.T)))
    return float((vectors**2 @ (1 / np.maximum(values, 1e-12))).max())
