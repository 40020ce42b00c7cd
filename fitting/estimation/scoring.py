"""How well a law describes samples, whichever estimator proposed it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.laws import Discrete, Law
from fitting.samples import Floats

# A sample this close to an atom of a discrete law is on it, in every unit of time.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Candidate:
    """A law and its scores. The log-likelihood is None where the law has no density at some sample."""

    law: Law
    log_likelihood_per_sample: float | None
    ks: float

    def to_dict(self) -> dict[str, Any]:
        """The candidate under the keys that a fit uses for its own law."""
        return {
            "family": self.law.name,
            "fit_mean": self.law.mean(),
            "fit_cv2": self.law.cv2(),
            "log_likelihood_per_sample": self.log_likelihood_per_sample,
            "ks": self.ks,
            "fit": self.law.to_dict(),
        }


def score(laws: Iterable[Law], values: Floats) -> tuple[Candidate, ...]:
    """Each law with its scores on all the values."""
    times, counts = np.unique(values, return_counts=True)
    shares = counts / len(values)
    return tuple(Candidate(law, _log_likelihood(law, times, shares), _ks(law, times, shares)) for law in laws)


def _log_likelihood(law: Law, times: Floats, shares: Floats) -> float | None:
    if isinstance(law, Discrete):
        return None
    mean = float(shares @ law.logpdf(times))
    return mean if math.isfinite(mean) else None


def _ks(law: Law, times: Floats, shares: Floats) -> float:
    """The largest gap between the law's cdf and the samples', looking on both sides of every step."""
    if isinstance(law, Discrete):
        before, after = law.cdf(times * (1 - _ROUNDING)), law.cdf(times * (1 + _ROUNDING))
    else:
        before = after = law.cdf(times)
    reached = np.cumsum(shares)
    return float(np.clip(max(np.max(reached - after), np.max(before - reached + shares)), 0, 1))
