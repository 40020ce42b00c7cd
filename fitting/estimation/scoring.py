"""Score how well a distribution describes the samples, whichever estimator proposed it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qnet.fitting.laws import Discrete, GammaMixture, Law, branches
from qnet.fitting.laws.gamma import MOST_STAGES
from qnet.fitting.moments import Evidence
from qnet.fitting.samples import Floats
from qnet.fitting.summary import Summary

# A sample this close to an atom of a discrete law is on it, in every unit of time.
_ROUNDING = 1e-11
_BLOCK = 2**14  # times scored at once, which bounds the memory


@dataclass(frozen=True)
class Candidate:
    """A distribution and its scores. Those built on the likelihood are None for a distribution that has no density."""

    law: Law
    parameters: int
    log_likelihood_per_sample: float | None
    aic: float | None
    bic: float | None
    ks: float

    def keeps(self, cv2: float) -> bool:
        """Return whether the distribution has this cv², apart from rounding."""
        return math.isclose(self.law.cv2(), cv2, rel_tol=1e-9, abs_tol=0 if self.law.cv2() else 1 / MOST_STAGES)

    def to_dict(self) -> dict[str, Any]:
        """Return the candidate as plain data, under the keys that a fit uses for its own distribution."""
        return {
            "family": self.law.name,
            "parameters": self.parameters,
            "fit_mean": self.law.mean(),
            "fit_cv2": self.law.cv2(),
            "log_likelihood_per_sample": self.log_likelihood_per_sample,
            "aic": self.aic,
            "bic": self.bic,
            "ks": self.ks,
            "fit": self.law.to_dict(),
        }


class Ranked(NamedTuple):
    """The candidates, with the chosen one first, and how well the samples pin that one down."""

    candidates: tuple[Candidate, ...]
    evidence: Evidence


class Scorer:
    """A scorer of distributions on every distinct time of one trace."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._times = summary.times
        self._shares = summary.counts / summary.moments.n
        self._reached = np.cumsum(self._shares)
        self._before = self._reached - self._shares

    def score(self, law: Law, parameters: int) -> Candidate:
        """Return the distribution with its log-likelihood, AIC, BIC and KS distance."""
        n = self._summary.moments.n
        likelihood = self._log_likelihood(law)
        if likelihood is None:
            return Candidate(law, parameters, None, None, None, self._ks(law))
        aic = 2 * parameters - 2 * n * likelihood
        bic = parameters * math.log(n) - 2 * n * likelihood
        return Candidate(law, parameters, likelihood, aic, bic, self._ks(law))

    def _log_likelihood(self, law: Law) -> float | None:
        """Return the mean log-likelihood of a sample, or None if it is not finite or there is no density."""
        if isinstance(law, Discrete):
            return None
        first = 1 if self._summary.zeros else 0
        total = self._shares[0] * self._log_density_at_zero(law) if first else 0.0
        for start in range(first, len(self._times), _BLOCK):
            block = slice(start, start + _BLOCK)
            total += np.sum(self._shares[block] * _log_density(law, self._times[block]))
        return float(total) if math.isfinite(total) else None

    def _log_density_at_zero(self, law: Law) -> float:
        """Return the log density at zero.

        If that is not finite, the mean density of the times that would be recorded as zero is used.
        """
        if math.isfinite(exact := law.logpdf(0.0)):
            return float(exact)
        resolution = self._summary.resolution
        return math.log(max(law.cdf(resolution), 1e-300)) - math.log(resolution)

    def _ks(self, law: Law) -> float:
        """Return the Kolmogorov-Smirnov distance: the largest gap between the two cdfs, on either side of any step."""
        if isinstance(law, Discrete):
            before, after = law.cdf(self._times * (1 - _ROUNDING)), law.cdf(self._times * (1 + _ROUNDING))
            return float(np.clip(max(np.max(self._reached - after), np.max(before - self._before)), 0, 1))
        # Both cdfs rise, so a grid bounds the gap between its points, and few stretches need a closer look.
        last = len(self._times) - 1
        stride = max(math.isqrt(len(self._times)) // 4, 1)
        grid = np.append(np.arange(0, last, stride), last)
        cdf = law.cdf(self._times[grid])
        largest = self._largest_gap(grid, cdf)
        bounds = np.maximum(self._reached[grid[1:]] - cdf[:-1], cdf[1:] - self._before[grid[:-1]])
        inside = np.minimum(grid[:-1][bounds > largest, None] + np.arange(1, stride), last).ravel()
        return min(max(largest, self._largest_gap(inside, law.cdf(self._times[inside]))), 1.0)

    def _largest_gap(self, positions: Floats, cdf: Floats) -> float:
        """Return the largest gap between the samples' cdf and these values of a distribution's, at these positions."""
        return float(np.maximum(self._reached[positions] - cdf, cdf - self._before[positions]).max(initial=0))


def _log_density(law: Law, times: Floats) -> Floats:
    """Return `law.logpdf` at positive times.

    For a mixture this is several times faster, since its branches share one logarithm.
    """
    if not isinstance(law, GammaMixture):
        return law.logpdf(times)
    mean = law.mean()
    relative, logs = times / mean, np.log(times) - math.log(mean)
    terms = np.array(
        [
            math.log(p) - k * math.log(scale / mean) - math.lgamma(k) + (k - 1) * logs - relative * (mean / scale)
            for p, k, scale in branches(law)
        ]
    )
    top = terms.max(axis=0)
    spread = np.log(np.exp(np.maximum(terms - top, -200)).sum(axis=0)) if len(terms) > 1 else 0
    return top + spread - math.log(mean)
