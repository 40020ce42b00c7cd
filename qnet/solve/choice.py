"""The one place where a model's features meet what each solver declares that it supports."""

from collections.abc import Collection
from typing import Literal

from qnet.common.errors import InputError, UnsupportedError, quote, suggestion
from qnet.model import Network
from qnet.model.features import Combination, Feature, combinations, is_supported
from qnet.networks import closed_network, load_dependent, open_network
from qnet.simulation import run

Kind = Literal["open formulas", "closed formulas", "load-dependent formulas", "simulation"]

_SUPPORTS: dict[Kind, list[Combination]] = {
    "open formulas": open_network.SUPPORTS,
    "closed formulas": closed_network.SUPPORTS,
    "load-dependent formulas": load_dependent.SUPPORTS,
    "simulation": run.SUPPORTS,
}
_FORMULAS: tuple[Kind, ...] = ("open formulas", "closed formulas", "load-dependent formulas")
# The solvers that each method may use, the preferred first.
METHODS: dict[str, tuple[Kind, ...]] = {
    "auto": (*_FORMULAS, "simulation"),
    "formula": _FORMULAS,
    "kingman": _FORMULAS,
    "simulate": ("simulation",),
}


def choose(network: Network, method: str) -> Kind:
    """Return the method's first solver that supports the whole model. If none does, say what cannot be solved."""
    found = combinations(network)
    for kind in METHODS[method]:
        if all(is_supported(features, _SUPPORTS[kind]) for features in found):
            return kind
    offered = [declared for kind in METHODS[method] for declared in _SUPPORTS[kind]]
    features = next((features for features in found if not is_supported(features, offered)), next(iter(found)))
    cause = " and ".join(feature.value for feature in _at_fault(features, offered))
    if "simulation" in METHODS[method]:
        raise UnsupportedError(f"{found[features]}: qnet cannot solve a model with {cause}.")
    raise UnsupportedError(
        f"{found[features]}: qnet has no formula for a station with {cause}. Use `method='simulate'`."
    )


def _at_fault(features: Combination, offered: list[Combination]) -> list[Feature]:
    """Return as few of these features as no solver supports together."""
    for feature in Feature:
        if not is_supported(features - {feature}, offered):
            features = features - {feature}
    return [feature for feature in Feature if feature in features]


def check_method(method: str, known: Collection[str] = METHODS) -> str:
    """Return the method, or refuse it if it is not one of those that are known."""
    if not isinstance(method, str) or method not in known:
        raise InputError(f"The method {quote(method)} is not known. {suggestion(method, known)}")
    return method
