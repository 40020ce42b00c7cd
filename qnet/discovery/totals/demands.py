"""Each kind's demand on a resource, from how its utilisation moves with their rates.

By the utilisation law, a resource's busy share is the sum of each kind's rate times its demand. That is a regression
(Rolia and Vetland, "Parameter estimation for performance models of distributed application systems", 1995).
"""

import math
from typing import Any

import numpy as np
import scipy

from qnet.fitting.samples import Floats

BLOCKS, _DRAWS = 40, 400
_LEAST_EXPLAINED = 0.5  # of the variance of a utilisation
_MOST_INFLATION = 100  # of a demand's variance, by its rate moving with the others
_WIDEST = 0.5  # the doubt in one kind's work, as a share of all the work
_IN_STEP = 0.9  # the correlation of each kind with the total, in a fixed mix


def find_demands(rates: Floats, busy: Floats, names: list[str], servers: float) -> dict[str, Any]:
    """By kind, if they can be told apart; and otherwise only one demand for all."""
    estimate, interval, explained = _regressed(rates, busy)
    means, cause = rates.mean(axis=0), None
    doubt = (np.ptp(interval[:, :-1], axis=0) * means).max()
    if (rates.std(axis=0) < 0.02 * means).all():
        cause = "the rates hardly vary"
    elif explained < _LEAST_EXPLAINED:
        cause = "the rates explain little of it"
    elif _inflation(rates) > _MOST_INFLATION or doubt > _WIDEST * estimate[:-1] @ means:
        cause = "the kinds do not vary enough by themselves"
    if cause:
        estimate, interval = _pooled(rates, busy)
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


def _pooled(rates: Floats, busy: Floats) -> tuple[Floats, Floats]:
    """One demand and the background. Unless a fixed mix rises and falls, the requests may be all of it or none."""
    total = rates.sum(axis=1, keepdims=True)
    if np.ptp(rates, axis=0).all() and np.ptp(total) and np.corrcoef(total.T, rates.T)[0].min() > _IN_STEP:
        estimate, interval, explained = _regressed(total, busy)
        if explained >= _LEAST_EXPLAINED and np.ptp(interval[:, 0]) <= _WIDEST * estimate[0]:
            return estimate, interval
    most = busy.mean() / total.mean()
    return np.array([most, 0]), np.array([[0, 0], [most, busy.mean()]])


def _regressed(rates: Floats, busy: Floats) -> tuple[Floats, Floats, float]:
    """Non-negative demands and then the background, their 95% intervals, and the share of the variance explained.

    The intervals come from resampling runs of rows, since neighbouring rows err alike.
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
    draws, freedom = np.array([solved(chosen) for chosen in resampled]), max(len(runs) - len(best), 1)
    # Resampling few runs understates the spread.
    widening = scipy.special.stdtrit(freedom, 0.975) / 1.96 * math.sqrt(len(runs) / freedom)
    interval = np.maximum(best + widening * (np.quantile(draws, [0.025, 0.975], axis=0) - best), 0)
    explained = 1 - np.var(busy - table[:, :-1] @ best) / np.var(busy) if np.ptp(busy) else 0.0
    return best / scale, interval / scale, float(max(explained, 0))


def _inflation(rates: Floats) -> float:
    if not np.ptp(rates, axis=0).all():
        return math.inf
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(rates.T)))
    return float((vectors**2 @ (1 / np.maximum(values, 1e-12))).max())
