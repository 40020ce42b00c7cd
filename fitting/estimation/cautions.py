"""Make the warnings that go with a fit."""

import math
from collections.abc import Iterator

from qnet.common.errors import Notice
from qnet.common.wording import number, percent
from qnet.fitting.estimation.scoring import Candidate
from qnet.fitting.moments import FEWEST_FOR_INTERVALS
from qnet.fitting.summary import Summary

_FEW = 30  # samples; with fewer, the intervals are too narrow
# A long tail is reported if cv² is at least the first, and m2's relative half-width at least the second.
_LONG_TAIL_CV2 = 1.5
_ROUGH_M2 = 0.25
_POOR_KS = 0.1  # a smaller distance is not reported, however many samples show it
_NOTABLE_DRIFT = 0.05  # the relative error in cv² or m2 that is reported
# Chance alone takes the KS distance from the true law past this, over the root of n, once in a hundred times.
_CHANCE_KS = 1.63


def cautions(
    summary: Summary, chosen: Candidate, estimator: str, *, of_correlation: bool = True, of_zeros: bool = True
) -> Iterator[Notice]:
    """Yield warnings about the samples, and then about the distribution chosen for them.

    A caller that reports correlation or zeros in its own words can turn those warnings off.
    """
    moments = summary.moments
    if moments.n < _FEW:
        yield _few_samples(moments.n)
    if tail := summary.dominance or _long_tail(summary):
        yield tail
    if of_correlation and summary.correlation:
        yield summary.correlation
    if of_zeros and summary.zeros:
        yield _zeros(summary.zeros, moments.n)
    if estimator == "moments" and not chosen.keeps(moments.cv2):
        yield _other_cv2("cv2-mismatch", summary, chosen, "Leave the family and order out for a law that keeps m2.")
    elif _drifts(summary, chosen):
        yield _other_cv2("cv2-drift", summary, chosen, "The default estimator, moments, keeps m2.")
    if chosen.law.cv2() > 0 and chosen.ks > max(_POOR_KS, _CHANCE_KS / math.sqrt(moments.n)):
        yield Notice(
            "poor-shape",
            f"The law misses the samples' shape (KS distance {number(chosen.ks)}), so do not trust "
            "its percentiles. In a model, a {trace: ...} law uses the samples themselves.",
        )


def _drifts(summary: Summary, chosen: Candidate) -> bool:
    """Return whether the distribution's cv² or m2 is notably far from the samples'."""
    cv2_holds = math.isclose(chosen.law.cv2(), summary.moments.cv2, rel_tol=_NOTABLE_DRIFT, abs_tol=1e-9)
    return not cv2_holds or abs(chosen.law.moment(2) / summary.moments.m2 - 1) > _NOTABLE_DRIFT


def _few_samples(n: int) -> Notice:
    if n == 1:
        effect = "There is only one sample, which says nothing of variability: the cv² of 0 is no measurement."
    elif n < FEWEST_FOR_INTERVALS:
        effect = f"There are only {n} samples, too few for intervals: D is rough, and cv² is likely too low."
    else:
        effect = f"There are only {n} samples: cv² is likely too low, and the intervals too narrow."
    return Notice("few-samples", f"{effect} Record a longer trace.")


def _long_tail(summary: Summary) -> Notice | None:
    """Return a warning if the samples vary widely and are too few to pin m2 down."""
    moments = summary.moments
    if moments.n < _FEW or moments.cv2 < _LONG_TAIL_CV2 * (1 + 1e-9) or summary.m2_half_width < _ROUGH_M2:
        return None
    return Notice(
        "long-tail",
        f"{moments.n:,} samples are few for times this variable. Rare long times may be missing, so the true cv² "
        "may lie above its interval. Record a longer trace.",
    )


def _zeros(zeros: int, n: int) -> Notice:
    return Notice(
        "zeros",
        f"{zeros:,} of {n:,} samples {'is' if zeros == 1 else 'are'} zero. Zeros count towards D and m2, as times "
        "too short for the clock. If zero means not measured, leave those rows out; otherwise record with a finer one.",
    )


def _other_cv2(code: str, summary: Summary, chosen: Candidate, remedy: str) -> Notice:
    """Return a warning that the chosen distribution does not have the samples' cv²."""
    law = chosen.law
    error = law.moment(2) / summary.moments.m2 - 1
    return Notice(
        code,
        f"The {law.name} law has cv² {number(law.cv2())} where the samples have {number(summary.moments.cv2)}, and "
        f"its m2, to which an M/G/1 wait is proportional, is {percent(abs(error))} too "
        f"{'high' if error > 0 else 'low'}. {remedy}",
    )
