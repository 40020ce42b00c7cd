"""How precise a run is so far, row by row, in the terms that decide when it may stop."""

from collections.abc import Iterable, Sequence

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.estimates import FEWEST_VISITS, Estimates, tail_estimate

# A smaller share of losses gets only as long a run as this one would need, since its own precision would take too long.
_SMALL_SHARE = 0.01
_TAIL_ALLOWANCE = 2  # a percentile may be this many times less precise than a mean
# A row with less than this share of the jobs, of their time and of its servers' time needs only as long a run as one
# with this share would.
_MINOR_SHARE = 0.1
_MINOR_ALLOWANCE = 5  # but if that is affordable, it may be at most this many times less precise


def watched_rows(blueprint: Blueprint, known: Iterable[int] = ()) -> Mask:
    """Return the reported rows that must reach the precision: stations and classes that have jobs, and the whole."""
    network, course, rows = blueprint.network, blueprint.course, blueprint.rows
    has_jobs = (network.demand.rates > 0) | blueprint.is_finite
    watched = np.zeros(rows.reported, bool)
    watched[rows.station[rows.having(has_jobs)]] = True
    watched[rows.wholes[course.owner[has_jobs]]] = True
    watched[-1] = True
    watched[list(known)] = False
    return watched & ~rows.covering(blueprint.overloaded)


def mean_errors(estimates: Estimates, missed_time: Floats | float = 0.0) -> Floats:
    """Return each row's widest relative half-width, among its response time and its shares of jobs unserved."""
    time = estimates.response_time
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = [np.maximum(time.half_width, missed_time) / time.value]
        for share in (estimates.p_loss, estimates.p_abandon):
            errors.append(share.half_width / np.sqrt(share.value * np.maximum(share.value, _SMALL_SHARE)))
    return np.where(estimates.samples < FEWEST_VISITS, np.inf, np.nan_to_num(errors).max(axis=0))


def tail_errors(estimates: Estimates, bins: Floats, levels: Sequence[float], rows: Mask) -> Floats:
    """Return the widest error among these percentiles of response time, in these rows, on the scale of a mean's."""
    errors = np.zeros(len(rows))
    for row in np.flatnonzero(rows) if levels else ():
        histogram = 2 * row + layout.RESPONSES
        found = [tail_estimate(estimates.segment.counts[:, histogram], bins[histogram], level) for level in levels]
        time, width, share_error = np.array(found).T
        # A percentile at a jump of the distribution is settled once the share beyond it is.
        with np.errstate(divide="ignore", invalid="ignore"):
            errors[row] = np.nan_to_num(np.fmin(width / time, share_error)).max() / _TAIL_ALLOWANCE
    return errors


def weighted_errors(blueprint: Blueprint, estimates: Estimates, errors: Floats, affordable: Mask | bool) -> Floats:
    """Return the errors, scaled down in the rows that matter little. In `affordable` rows there is a limit to that."""
    counts, stays = estimates.outcomes.sum(axis=0), estimates.stay.sum(axis=0)
    busy = (estimates.column(layout.SERVICE) + estimates.column(layout.HELD)).sum(axis=0)
    shares = [
        counts / max(counts[-1], 1e-300),
        stays / max(stays[-1], 1e-300),
        busy / max(estimates.duration, 1e-300) / blueprint.rows.on_duty,
    ]
    weights = np.sqrt(np.minimum(np.max(shares, axis=0) / _MINOR_SHARE, 1))
    weights = np.maximum(weights, np.where(affordable, 1 / _MINOR_ALLOWANCE, 0))
    return np.where(weights < 1, np.minimum(errors, 1) * weights, errors)
