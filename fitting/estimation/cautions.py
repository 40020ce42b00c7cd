"""What a reader of a fit should be warned of."""

import math
from collections.abc import Iterator

import numpy as np

from fitting.errors import Notice
from fitting.estimation.scoring import Candidate
from fitting.laws.gamma import MOST_STAGES
from fitting.moments import FEWEST_FOR_INTERVALS, Moments, correlation_warning, dominance_warning, relative_half_widths
from fitting.samples import Floats
from fitting.wording import number, percent

_FEW = 30
_LONG_TAIL_CV2, _ROUGH_M2 = 1.5, 0.25
_POOR_KS = 0.1
# Chance alone takes the KS distance from the true law past this, over the root of n, once in a hundred times.
_CHANCE_KS = 1.63


def cautions(values: Floats, moments: Moments, chosen: Candidate) -> Iterator[Notice]:
    """Warnings about the samples, then about the law chosen for them."""
    if moments.n < _FEW:
        yield _few_samples(moments.n)
    yield from filter(None, [dominance_warning(values) or _long_tail(values, moments), correlation_warning(values)])
    if zeros := int(np.count_nonzero(values == 0)):
        yield _zeros(zeros, moments.n, chosen)
    if not math.isclose(chosen.law.cv2(), moments.cv2, rel_tol=1e-6, abs_tol=1 / MOST_STAGES):
        yield _other_cv2(moments.cv2, chosen)
    elif chosen.law.cv2() > 0 and chosen.ks > max(_POOR_KS, _CHANCE_KS / math.sqrt(moments.n)):
        yield Notice(
            "poor-shape",
            f"The law keeps D and m2 but not the samples' shape (KS distance {number(chosen.ks)}), so do not trust "
            "its percentiles. In a model, a {trace: ...} law uses the samples themselves.",
        )


def _few_samples(n: int) -> Notice:
    if n == 1:
        effect = "There is only one sample, which says nothing of variability: the cv² of 0 is no measurement."
    elif n < FEWEST_FOR_INTERVALS:
        effect = f"There are only {n} samples, too few for intervals: D is rough, and cv² is likely too low."
    else:
        effect = f"There are only {n} samples: cv² is likely too low, and the intervals too narrow."
    return Notice("few-samples", f"{effect} Record a longer trace.")


def _long_tail(values: Floats, moments: Moments) -> Notice | None:
    if moments.n < _FEW or moments.cv2 < _LONG_TAIL_CV2 * (1 + 1e-9) or relative_half_widths(values)[1] < _ROUGH_M2:
        return None
    return Notice(
        "long-tail",
        f"{moments.n:,} samples are few for times this variable. Rare long times may be missing, so the true cv² "
        "may lie above its interval. Record a longer trace.",
    )


def _zeros(zeros: int, n: int, chosen: Candidate) -> Notice:
    effect = ", but the law has no log-likelihood with them" if chosen.log_likelihood_per_sample is None else ""
    return Notice(
        "zeros",
        f"{zeros:,} of {n:,} samples {'is' if zeros == 1 else 'are'} zero. Zeros count towards D and m2{effect}. "
        "If zero means not measured, leave those rows out; if the clock is coarse, record with a finer one.",
    )


def _other_cv2(cv2: float, chosen: Candidate) -> Notice:
    error = (1 + chosen.law.cv2()) / (1 + cv2) - 1
    return Notice(
        "cv2-mismatch",
        f"The {chosen.law.name} law has cv² {number(chosen.law.cv2())} where the samples have {number(cv2)}, which "
        f"makes m2, and an M/G/1 wait, {percent(abs(error))} too {'high' if error > 0 else 'low'}. "
        "Leave the family out for a law that keeps m2.",
    )
