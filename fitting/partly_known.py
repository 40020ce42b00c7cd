"""Fit counts of samples, histograms, and times that have not all ended."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qnet.common.errors import InputError, Notice
from qnet.common.wording import percent
from qnet.fitting.estimation import Request
from qnet.fitting.estimation.bucketed import as_sample, bucket_cautions, fit_buckets, stand_ins
from qnet.fitting.estimation.censored import completed, fit_censored
from qnet.fitting.estimation.scoring import Ranked
from qnet.fitting.laws import excess
from qnet.fitting.moments import Evidence
from qnet.fitting.result import Fit, assembled, fitted
from qnet.fitting.samples import Buckets, Mask, Samples
from qnet.fitting.summary import summarize

_NOTABLE_UNSEEN = 0.1  # the share of the mean beyond the longest time seen, above which there is a warning


def fitted_to_counts(samples: Samples, buckets: Buckets, request: Request) -> Fit:
    """Fit a frequency table, whose values are exact. Its rows have no order, so nothing is said of correlation."""
    whole = replace(samples, values=as_sample(buckets.low, buckets.counts), buckets=None, rows=None)
    summary = summarize(whole.values, samples.description).weighted(buckets.low, buckets.counts)
    return fitted(whole, summary, request)


def fitted_to_buckets(samples: Samples, buckets: Buckets, request: Request) -> Fit:
    """Fit a histogram by likelihood.

    The moments are those of the buckets, each filled as the chosen distribution would fill it. Their intervals also
    span those of rival distributions that fit nearly as well.
    """
    try:
        ranked = fit_buckets(buckets, request.family)
    except InputError as error:
        raise InputError(f"Cannot fit {samples.description}. {error}") from None
    n = int(buckets.counts.sum())
    chosen = ranked.candidates[0]
    rivals = [found.law for found in ranked.candidates if found.ks <= 2 * chosen.ks + 1 / math.sqrt(n)]
    filled = [stand_ins(buckets, law) for law in rivals]
    means = np.array([weights @ times / n for times, weights in filled])
    m2s = np.array([weights @ times**2 / n for times, weights in filled])
    mean = ranked.evidence.mean
    shape = ranked.evidence.variability
    spreads = m2s / means**2
    evidence = Evidence(
        n,
        (mean[0] * means.min() / means[0], mean[1] * means.max() / means[0]),
        (shape[0] * spreads.min() / spreads[0], shape[1] * spreads.max() / spreads[0]),
    )
    whole = replace(samples, values=as_sample(*filled[0]), buckets=None, rows=None)
    warnings = bucket_cautions(buckets, chosen, *filled[0], samples.unit)
    found = _by_likelihood(whole, Ranked(ranked.candidates, evidence), float(means[0]), float(m2s[0]), warnings)
    return replace(found, n=n)


def fitted_with_open(samples: Samples, still_open: Mask, request: Request) -> Fit:
    """Fit times of which some are still open. The moments are the distribution's, since the open times have none."""
    ranked = fit_censored(samples.values, still_open, request.family)
    law = ranked.candidates[0].law
    whole = replace(samples, values=completed(samples.values, still_open, law), still_open=None)
    unseen = float(excess(law, samples.values.max())) / law.mean()
    notices = []
    if unseen > _NOTABLE_UNSEEN:
        message = (
            f"{percent(round(unseen, 2))} of the mean lies beyond the longest time seen, and rests on the law's shape."
        )
        notices.append(Notice("extrapolated", f"{message} Record for longer."))
    return replace(_by_likelihood(whole, ranked, law.mean(), law.moment(2), notices), still_open=int(still_open.sum()))


def _by_likelihood(whole: Samples, ranked: Ranked, mean: float, m2: float, warnings: Iterable[Notice]) -> Fit:
    """Assemble a fit with this mean and m2. `whole` holds the samples with the partly known times filled in."""
    evidence, spread = ranked.evidence, m2 / mean**2
    return replace(
        assembled(whole, summarize(whole.values, whole.description), ranked, "likelihood", warnings),
        mean=mean,
        m2=m2,
        cv2=spread - 1,
        lag1=None,
        mean_interval=(mean * evidence.mean[0], mean * evidence.mean[1]),
        cv2_interval=(max(spread * evidence.variability[0] - 1, 0), spread * evidence.variability[1] - 1),
        filled_in=True,
    )
