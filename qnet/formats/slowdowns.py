"""Reading and writing a station's `slowdown`, and the share of a service that needs a processor."""

from collections.abc import Mapping
from typing import Any

from qnet.common.errors import InputError, quote
from qnet.common.fields import Field
from qnet.common.units import parse_number
from qnet.model import Slowdown

LAW_KEYS = ("contention", "coherency")
MOST_FACTORS = 10_000
_LEAST_FACTOR, _MOST_FACTOR = 1e-6, 1e6
_EXAMPLE = "{contention: 0.05, coherency: 0.001}, or a list of factors such as [1, 1.2, 1.5]"


def read_slowdown(field: Field) -> Slowdown:
    """Read a slowdown: the two parameters of the universal scalability law, or a factor for each number at work."""
    if isinstance(field.value, Slowdown):
        return field.value
    if isinstance(field.value, Mapping) and field.value:
        found = field.keyed(LAW_KEYS, (), _EXAMPLE)
        parameters: dict[str, Any] = {key: entry.read(parse_parameter) for key, entry in found.items()}
        return Slowdown(**parameters)
    is_list = isinstance(field.value, list | tuple) or getattr(field.value, "ndim", 0) == 1
    if not (is_list and len(field.value)):
        raise field.error(f"expected {_EXAMPLE}.")
    if len(field.value) > MOST_FACTORS:
        raise field.error(f"there may be {MOST_FACTORS:,} factors. The last one holds for any more jobs.")
    return Slowdown(factors=tuple(item.read(_parse_factor) for item in field.items()))


def slowdown_keys(slowdown: Slowdown) -> list[float] | dict[str, float]:
    """Return a slowdown as a model file writes it."""
    if slowdown.factors:
        return list(slowdown.factors)
    if not slowdown.coherency:
        return {"contention": slowdown.contention}
    return {"contention": slowdown.contention, "coherency": slowdown.coherency}


def parse_parameter(value: object) -> float:
    """Read a contention or a coherency."""
    if not 0 <= (share := parse_number(value)) <= 1:
        raise InputError(f"{quote(value)} is not from 0 to 1. Give a small number, such as 0.05.")
    return share


def parse_cpu_share(value: object) -> float:
    """Read the share of a service time that needs the processor."""
    if not 0 <= (share := parse_number(value)) <= 1:
        raise InputError(f"{quote(value)} is not a share from 0 to 1. Give one such as 0.3 or 30%.")
    return share


def _parse_factor(value: object) -> float:
    """Read one factor on the service time."""
    if not _LEAST_FACTOR <= (factor := parse_number(value)) <= _MOST_FACTOR:
        raise InputError(f"{quote(value)} is not a factor from 1e-6 to 1e6. Give 1.5 for half as long again.")
    return factor
