"""Fit every family of distributions to a trace, and rank the results. See docs/methods/fitting.md."""

import math
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral

from qnet.common.errors import InputError, quote, suggestion
from qnet.fitting.estimation.families import FAMILIES, MIXTURES, Proposer
from qnet.fitting.estimation.scoring import Candidate, Scorer
from qnet.fitting.estimation.simple import OutOfReach
from qnet.fitting.laws.gamma import MOST_STAGES
from qnet.fitting.summary import Summary

_ESTIMATORS = ("moments", "likelihood")
_LARGEST_ORDER = {"exponential": 1, "erlang": MOST_STAGES, "hyperexponential": 20, "hypererlang": 100}


@dataclass(frozen=True)
class Request:
    """The kind of distribution that the user asked for. With no family, every family competes."""

    family: str | None
    order: int | None
    estimator: str


def checked_request(family: str | None, order: int | None, estimator: str) -> Request:
    """Return the request in standard spelling, or raise InputError. An order alone means hyper-Erlang."""
    if estimator not in _ESTIMATORS:
        raise InputError(f"There is no estimator {quote(estimator)}. {suggestion(estimator, _ESTIMATORS)}")
    name = None if family is None else str(family).strip().lower().replace("-", "")
    if name is not None and name not in FAMILIES:
        raise InputError(f"There is no fit for the family {quote(family)}. {suggestion(family, FAMILIES)}")
    if order is None:
        return Request(name, None, estimator)
    if isinstance(order, bool) or not isinstance(order, Integral) or order < 1:
        raise InputError(f"The order is {quote(order)}, but it counts phases. Give a whole number from 1.")
    name = name or "hypererlang"
    if name not in _LARGEST_ORDER:
        raise InputError(f"The order {order} counts phases, which the {name} law does not have. Leave the order out.")
    if order > _LARGEST_ORDER[name]:
        raise InputError(
            f"The order {order} is above {_LARGEST_ORDER[name]:,}, the limit for {name}. Give a lower one."
        )
    return Request(name, int(order), estimator)


def rank(summary: Summary, request: Request) -> tuple[Candidate, ...]:
    """Return the chosen distribution, followed by the best of each other family, in order of BIC.

    With the estimator "moments", those that keep m2 go before the rest.
    """
    keep_m2 = request.estimator == "moments"
    proposer = Proposer(summary, keep_m2=keep_m2)
    scorer = Scorer(summary)
    constant = summary.moments.cv2 < 1 / MOST_STAGES

    def standing(candidate: Candidate) -> tuple[bool, float]:
        """Return a sort key that puts the better candidate first."""
        loses = (keep_m2 or constant) and not candidate.keeps(summary.moments.cv2)
        if candidate.bic is None:
            return loses, math.inf
        # In units of the mean, and rounded, so that a tie goes to the simpler family in every unit.
        return loses, round(candidate.bic / summary.moments.n - 2 * math.log(summary.moments.mean), 9)

    def best(family: str, order: int | None = None) -> Candidate:
        return min((scorer.score(*proposal) for proposal in proposer.propose(family, order)), key=standing)

    found = [best(request.family, request.order)] if request.family else []
    for family in FAMILIES:
        # A search is slow, so a mixture that was not asked for is left out.
        if request.family is None or family not in (request.family, *MIXTURES):
            with suppress(OutOfReach):
                candidate = best(family)
                if not any(_alike(candidate, other) for other in found):
                    found.append(candidate)
    fixed = 1 if request.family else 0
    return (*found[:fixed], *sorted(found[fixed:], key=standing))


def _alike(one: Candidate, other: Candidate) -> bool:
    """Return whether two families gave one distribution, as Erlang with one stage and the exponential do."""
    same_moments = all(math.isclose(one.law.moment(k), other.law.moment(k), rel_tol=1e-12) for k in (1, 2, 3))
    same_cv2 = math.isclose(one.law.cv2(), other.law.cv2(), rel_tol=1e-9)
    return same_moments and same_cv2 and math.isclose(one.ks, other.ks, abs_tol=1e-9)
