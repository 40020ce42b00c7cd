"""The figures that a station and a whole network share, and the one way from typed fields to JSON keys."""

import re
from dataclasses import dataclass, field, fields
from functools import cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Self, TypedDict

Basis = Literal["exact", "approximate", "simulated"]
ByLevel = dict[float, float]  # by percentile, such as {95: 0.31}


class Check(TypedDict):
    """One figure by formula and by simulation."""

    formula: float
    simulated: float
    half_width: float
    error: float  # the formula's, relative to the simulation


def by_level(key: str) -> Any:
    """Return a dataclass field that holds a figure for each percentile, under this pattern of JSON key."""
    return field(default=None, metadata={"key": key})


class _ReadOnly(dict[str, Any]):
    """A dictionary that refuses changes."""

    def _refuse(self, *_arguments: Any, **_keywords: Any) -> NoReturn:
        raise TypeError("This is a read-only view of a result. Copy it with dict().")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


@dataclass(frozen=True, kw_only=True, repr=False)
class Figures:
    """The figures that both a station and a whole network can have.

    A field is named as its JSON key. It is None where it does not apply, `inf` if unbounded and `nan` if unknown. A
    percentile can be read as `response_time_percentiles[95]`, or by its key, as `response_time_p95`.
    """

    response_time_range: tuple[float, float] | None = None
    sampled: bool | None = None  # True if it rests on laws or rates that were measured
    typical_error: float | None = None
    response_time_half_width: float | None = None
    response_time_percentiles: ByLevel | None = by_level("response_time_p{:g}")
    response_time_half_widths: ByLevel | None = by_level("response_time_p{:g}_half_width")
    response_time_within: float | None = None
    percentile_basis: Basis | None = None
    # The part of a simulation's half-width that allows for rare work which it missed, and can only add to the time.
    _missed_time: float = 0.0
    # From a check by simulation.
    formula_response_time: float | None = None
    simulated_response_time: float | None = None
    formula_error: float | None = None
    checks: dict[str, Check] | None = None  # by the figure's JSON key

    @property
    def more(self) -> dict[str, Any]:
        """A read-only view of the figures that only some models or questions have, by JSON key."""
        return _ReadOnly(self._optional())

    def _optional(self) -> dict[str, Any]:
        """Return those optional figures that apply, by JSON key."""
        keys, values_of = _optional_fields(type(self))  # type: ignore[arg-type]
        found: dict[str, Any] = {}
        for key, value in zip(keys, values_of(self), strict=True):
            if value is None:
                continue
            if "{" in key:
                found |= {key.format(level): item for level, item in value.items()}
            else:
                found[key] = value
        return found

    def _replace(self, **changes: Any) -> Self:
        """Return what `dataclasses.replace` would, several times faster, which counts with 100,000 stations."""
        twin = object.__new__(type(self))
        # A field that is None need not be stored, since that is its default in the class.
        vars(twin).update({name: value for name, value in vars(self).items() if value is not None}, **changes)
        return twin

    def _shared_figures(self) -> dict[str, Any]:
        """Return the figures that a station and a whole network both have, by field name."""
        return {item.name: getattr(self, item.name) for item in fields(Figures)}

    if not TYPE_CHECKING:  # so that a type checker still catches a misspelt field

        def __getattr__(self, name: str) -> Any:
            if re.search(r"_p\d", name) and name in (found := self._optional()):
                return found[name]
            raise AttributeError(f"This result has no {name!r}.")


@cache
def _optional_fields(kind: Any) -> tuple[list[str], Any]:
    """Return the JSON keys of a class's optional figures, and a function that reads them all at once."""
    optional = [item for item in fields(kind) if item.default is None and item.repr]
    return [item.metadata.get("key", item.name) for item in optional], attrgetter(*(item.name for item in optional))
