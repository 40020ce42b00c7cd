"""Estimators: each turns samples into proposed laws, with the one it prefers first."""

from collections.abc import Callable

from fitting.errors import InputError, quote, suggestion
from fitting.estimation import by_moments
from fitting.laws import Law
from fitting.samples import Floats

# Takes the values, then the family and the order that the user asked for, if any.
Estimator = Callable[[Floats, str | None, int | None], list[Law]]

_ESTIMATORS: dict[str, Estimator] = {"moments": by_moments.propose}


def find_estimator(name: str) -> Estimator:
    """The estimator that `--estimator` names."""
    if name not in _ESTIMATORS:
        raise InputError(f"There is no estimator {quote(name)}. {suggestion(name, _ESTIMATORS)}")
    return _ESTIMATORS[name]
