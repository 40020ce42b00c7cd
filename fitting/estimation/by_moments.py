"""The method of moments: each family's law with the samples' mean, and their cv² where the family allows."""

import math
from collections.abc import Callable
from contextlib import suppress

from fitting.errors import InputError, quote, suggestion
from fitting.laws import Deterministic, Erlang, Exponential, HyperErlang, Law, match_moments
from fitting.laws.gamma import MOST_STAGES
from fitting.laws.matching import mixed_erlang, two_phase_hyperexponential
from fitting.moments import Moments, sample_moments
from fitting.samples import Floats
from fitting.wording import number

# Keeps a tie on the same side in every unit of time.
_ROUNDING = 1e-9


class _OutOfReach(InputError):
    """The family has no law anywhere near these moments."""


def propose(values: Floats, family: str | None, order: int | None) -> list[Law]:
    """The law asked for, or else the simplest that keeps the mean and m2; then every other family's."""
    moments = sample_moments(values)
    laws = [_chosen(moments, family, order)]
    for build in _FAMILIES.values():
        with suppress(_OutOfReach):
            law = build(moments)
            if not any(_alike(law, other) for other in laws):
                laws.append(law)
    return laws


def _chosen(moments: Moments, family: str | None, order: int | None) -> Law:
    if family is not None and family not in _FAMILIES:
        raise InputError(f"There is no moment fit for the family {quote(family)}. {suggestion(family, _FAMILIES)}")
    if order is not None and family == "erlang":
        return Erlang(order, moments.mean)
    if order is not None and (family, order) not in {("exponential", 1), ("hyperexponential", 2)}:
        raise InputError(
            f"The order {order} cannot be used here: a moment fit takes an order only with the family erlang "
            "(any), hyperexponential (2) or exponential (1). Name one of these, or leave the order out."
        )
    if family is not None:
        return _FAMILIES[family](moments)
    return _hyperexponential(moments) if moments.cv2 > 1 + _ROUNDING else match_moments(moments.mean, moments.cv2)


def _alike(law: Law, other: Law) -> bool:
    """Whether two of these families gave one law, as Erlang with one stage and the exponential do."""
    return math.isclose(law.cv2(), other.cv2(), rel_tol=_ROUNDING)


def _require_spread(moments: Moments) -> None:
    if moments.cv2 < 1 / MOST_STAGES:
        raise _OutOfReach("The samples are constant, which no Erlang law is. Use the family deterministic.")


def _erlang(moments: Moments) -> Law:
    _require_spread(moments)
    return Erlang(max(math.floor(1 / moments.cv2 + 0.5 + _ROUNDING), 1), moments.mean)


def _hypererlang(moments: Moments) -> Law:
    _require_spread(moments)
    if moments.cv2 <= 1:
        return mixed_erlang(moments.mean, moments.cv2)
    branches = _hyperexponential(moments).to_dict()
    return HyperErlang(branches["probs"], [1, 1], branches["means"])


def _hyperexponential(moments: Moments) -> Law:
    if moments.cv2 < 1 - _ROUNDING:
        raise _OutOfReach(
            f"A hyperexponential law has a cv² of 1 or more, but the samples' is below 1 ({number(moments.cv2)}). "
            "Leave the family out for a law that keeps it."
        )
    third = moments.relative_third if moments.cv2 > 1 + _ROUNDING else None
    return two_phase_hyperexponential(moments.mean, max(moments.cv2, 1.0), third)


# Simplest first, since of two that are alike the first is kept.
_FAMILIES: dict[str, Callable[[Moments], Law]] = {
    "exponential": lambda moments: Exponential(moments.mean),
    "erlang": _erlang,
    "hyperexponential": _hyperexponential,
    "hypererlang": _hypererlang,
    "deterministic": lambda moments: Deterministic(moments.mean),
}
