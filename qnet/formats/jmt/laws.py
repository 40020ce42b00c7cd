"""Reading JSIM's distributions, which have the names and parameters of its engine."""

import math
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

from qnet.common.errors import InputError

_PACKAGE = "jmt.engine.random."
# For each of JSIM's distributions, a function from its parameters to the keys of a model file.
_LAWS: dict[str, Callable[[dict[str, float]], Any]] = {
    "Exponential": lambda p: {"dist": "exponential", "mean": 1 / p["lambda"]},
    "DeterministicDistr": lambda p: {"dist": "deterministic", "mean": p["t"]},
    "Erlang": lambda p: {"dist": "erlang", "k": p["r"], "mean": p["r"] / p["alpha"]},
    "GammaDistr": lambda p: {
        "dist": "gamma",
        "mean": p["alpha"] * p.get("beta", p.get("lambda", 0)),
        "cv2": 1 / p["alpha"],
    },
    "HyperExp": lambda p: {
        "dist": "hyperexponential",
        "probs": [p["p"], 1 - p["p"]],
        "means": [1 / p["lambda1"], 1 / p["lambda2"]],
    },
    "Uniform": lambda p: {"dist": "uniform", "low": p["min"], "high": p["max"]},
    "Lognormal": lambda p: {
        "dist": "lognormal",
        "mean": math.exp(p["mu"] + p["sigma"] ** 2 / 2),
        "cv2": math.expm1(p["sigma"] ** 2),
    },
    "Weibull": lambda p: {
        "dist": "weibull",
        "mean": p["alpha"] * math.gamma(1 + 1 / p["r"]),
        "cv2": math.gamma(1 + 2 / p["r"]) / math.gamma(1 + 1 / p["r"]) ** 2 - 1,
    },
}


class Lacking(InputError):
    """A feature that qnet does not have."""


def kind_of(element: Element) -> str:
    """Return the name of an element's Java class, without its package."""
    return element.get("classPath", "").rpartition(".")[2]


def has_law(element: Element) -> bool:
    """Return whether a distribution lies anywhere within an element."""
    return any(part.get("classPath", "").startswith(_PACKAGE) for part in element.iter())


def read_law(strategy: Element) -> dict[str, Any] | None:
    """Return a strategy's distribution as the keys of a model file, or None if it is disabled or takes no time."""
    if kind_of(strategy) == "LoadDependentStrategy":
        raise Lacking("a load-dependent time other than service")
    if kind_of(strategy) == "Balking":
        raise Lacking("balking")
    parts = [part for part in strategy.iter() if part.get("classPath", "").startswith(_PACKAGE)]
    if not parts:
        return None
    if kind_of(parts[0]) not in _LAWS:
        raise Lacking(f"the distribution {parts[0].get('name', kind_of(parts[0]))}")
    # The element that names the distribution is followed by one that holds its parameters.
    parameters = {item.attrib["name"]: float(item.findtext("value", "")) for item in parts[1]}
    return _LAWS[kind_of(parts[0])](parameters)
