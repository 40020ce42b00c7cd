"""Targets such as `response_time<2s` or `db.wait_p95<50ms`, and whether a result meets them."""

import math
import operator
import re
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import InputError, quote, suggestion
from qnet.common.fields import Field, one_or_many
from qnet.common.labels import basis_of, shown_basis
from qnet.common.plain_data import or_nan
from qnet.common.units import parse_duration, parse_number, parse_rate
from qnet.common.wording import duration, number, percent, rate
from qnet.formats.keys import split_class
from qnet.model import Network
from qnet.results import Analysis, Questions
from qnet.results.interval import Interval
from qnet.solve.check import Part

Whole = Analysis | Interval

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TARGET = re.compile(r"(?:(.+)\.)??\s*([a-z_]*?)(?:_?p(\d+(?:\.\d+)?))?\s*(<=?|>=?)\s*([^<>]+)", re.DOTALL)
_TIMES = ("wait", "response_time")
_SHARES = ("utilization", "p_wait", "p_loss", "p_abandon", "p_unserved", "wait_within", "response_time_within")
_FIGURES = (*_TIMES, *_SHARES, "in_queue", "in_system", "throughput")
_WHOLE = ("response_time", "response_time_within", "p_unserved", "in_system", "throughput")
_RISING = ("wait_within", "response_time_within", "throughput")  # with more servers


class Target(NamedTuple):
    """A limit on one figure: at the `stations` listed or, if there are none, end to end."""

    text: str
    figure: str  # without its percentile
    percentile: float | None
    comparison: str
    limit: float
    stations: tuple[str, ...]
    owner: str = ""  # the class, if it is not for all jobs

    @property
    def key(self) -> str:
        """The figure's JSON key."""
        return self.figure if self.percentile is None else f"{self.figure}_p{self.percentile:g}"

    def whole(self, result: Whole) -> Any:
        """Of the jobs that it is for."""
        return result.classes[self.owner] if self.owner else result

    def parts(self, result: Whole) -> list[Part]:
        """Where it applies."""
        rows = self.whole(result).resources
        return [rows[name] for name in self.stations] if self.stations else [self.whole(result)]

    def values(self, result: Whole) -> dict[str | None, float]:
        """By station; None stands for the whole."""
        parts = zip(self.stations or [None], self.parts(result), strict=True)
        return {name: or_nan(getattr(part, self.key, None)) for name, part in parts}

    def holds(self, value: float) -> bool:
        """An unknown value meets nothing. One within rounding of the limit counts as equal to it."""
        return _COMPARISONS[self.comparison](
            self.limit if math.isclose(value, self.limit, rel_tol=1e-11) else value, self.limit
        )

    def relaxed(self, share: float) -> "Target":
        """With that much more room."""
        room = share * (min(self.limit, 1 - self.limit) if self.figure in _SHARES else self.limit)
        return self._replace(limit=self.limit - room if self.figure in _RISING else self.limit + room)

    def as_share(self) -> "Target":
        """A limit on a percentile, as one on the share of jobs within that time."""
        share = (self.percentile or 0) / 100
        return self._replace(figure=f"{self.figure}_within", percentile=None, comparison=">=", limit=share)

    def is_met(self, result: Whole) -> bool:
        """Everywhere that it applies."""
        return all(map(self.holds, self.values(result).values()))

    def worst(self, result: Whole) -> float:
        """The value nearest to missing, or furthest from meeting."""
        values = list(self.values(result).values())
        return math.nan if any(map(math.isnan, values)) else (min if self.figure in _RISING else max)(values)

    def is_close(self, result: Analysis, margin: float) -> bool:
        """Whether some value is within its simulated interval, and this share besides, of the limit."""
        scale = min(self.limit, 1 - self.limit) if self.figure in _SHARES else self.limit
        for part, value in zip(self.parts(result), self.values(result).values(), strict=True):
            width = part.more.get(f"{self.key}_half_width", 0) if basis_of(part, self.key) == "simulated" else 0
            if abs(value - self.limit) < margin * scale + width:
                return True
        return False

    def basis(self, result: Analysis) -> str:
        """How its values were obtained, for a person."""
        return " or ".join(sorted({shown_basis(part, self.key) for part in self.parts(result)}))

    def written(self, value: float, unit: str) -> str:
        """A value of this figure, for a person."""
        if self.figure in _TIMES:
            return duration(value, unit)
        if self.figure == "throughput":
            return rate(value, unit)
        return percent(value) if self.figure in _SHARES else number(value)


def parse_targets(texts: Sequence[str] | str, network: Network, within: float | None) -> list[Target]:
    """A figure that the whole network has is end to end; any other, without a station, applies to every station."""
    targets = [_parse(str(text).strip(), network, within) for text in one_or_many(texts)]
    if not targets:
        raise InputError("There is no target. Give one, such as `targets='response_time<2s'`.")
    return targets


def questions_for(targets: Sequence[Target], asked: Questions) -> Questions:
    """The percentiles asked for, and those that the targets need."""
    levels = [*asked.percentiles, *(target.percentile for target in targets if target.percentile is not None)]
    return Questions.parse(levels, asked.within, "s")


def parse_shrinkage(value: float | str | None) -> float | None:
    """The share of paid time in which a server is away."""
    if value is not None and not 0 <= (value := Field(value, "`shrinkage`").read(parse_number)) < 1:
        raise InputError(f"`shrinkage` is {value:g}. Give a share from 0 to below 1, such as 30%.")
    return None if value is None else float(value)


def scheduled(needed: float, shrinkage: float) -> float:
    """The servers to schedule so that enough are present. Rounding first keeps 21 / 0.7 at 30."""
    return math.ceil(round(needed / (1 - shrinkage), 9)) if needed < math.inf else needed


def _parse(text: str, network: Network, within: float | None) -> Target:
    head, sign, tail = re.split(r"([<>](?=[^<>]*$)|$)", text, maxsplit=1)  # a limit such as 0:02:00 has colons too
    owner, head = Field(head, f"The target {quote(text)}").read(split_class, network)
    found = _TARGET.fullmatch(head + sign + tail) if len(text) < 1000 else None
    if found is None:
        raise InputError(
            f"{quote(text)} is not a target. Write one such as 'response_time<2s', 'db.wait_p95<50ms' or "
            "'utilization<0.8', in quotes so that the shell leaves < alone."
        )
    station, figure, level, comparison, value = found.groups()
    figure = {"utilisation": "utilization", "response": "response_time", "": "response_time"}.get(figure, figure)
    try:
        if figure in ("service_level", "sl", "sla"):
            raise InputError("write a service level as 'wait_within>80%', and give its time with `within='20s'`.")
        if figure not in _FIGURES or (level and figure not in _TIMES):
            raise InputError(f"there is no such figure. {suggestion(figure, _TIMES if level else _FIGURES)}")
        if (figure in _RISING) != comparison.startswith(">"):
            raise InputError(f"more servers {'raise' if figure in _RISING else 'lower'} it. Turn the comparison round.")
        if figure.endswith("within") and within is None:
            raise InputError("it needs the time. Add one, such as `within='20s'`.")
        limit = _limit(figure, value, network.time_unit)
        stations = _stations(station, figure, network, owner)
        name = "" if owner is None else network.classes[owner].name
        return Target(text, figure, float(level) if level else None, comparison, limit, stations, name)
    except InputError as error:
        raise InputError(f"The target {quote(text)}: {error}") from None


def _limit(figure: str, value: str, unit: str) -> float:
    parse = parse_duration if figure in _TIMES else parse_rate if figure == "throughput" else None
    limit = parse(value, unit) if parse else parse_number(value)
    if limit < 0 or (figure in _SHARES and limit > 1):
        raise InputError(
            f"{value} is out of range. Give {'a share such as 0.8 or 80%' if figure in _SHARES else 'zero or more'}."
        )
    return limit


def _stations(name: str | None, figure: str, network: Network, owner: int | None) -> tuple[str, ...]:
    if name is not None and name not in network.resources:
        raise InputError(f"there is no station {quote(name)}. {suggestion(name, network.resources)}")
    classes = network.classes if owner is None else [network.classes[owner]]
    needs = {"p_loss": "capacity", "p_abandon": "patience"}.get(figure)
    applies = np.any([jobs.visited | (not jobs.name and not jobs.steps) for jobs in classes], axis=0)
    if name is not None and owner is not None and name not in compress(network.names, applies):
        raise InputError(f"{classes[0].name} does not visit a station {quote(name)}. Name one that it does.")
    if needs == "capacity":
        applies &= [bool(station.capacity) for station in network.stations]
    elif needs:
        applies &= np.any([[stop.patience is not None for stop in jobs.stops] for jobs in classes], axis=0)
    names = list(compress(network.names, applies))
    pools = [] if owner is not None else list(dict.fromkeys(filter(None, (network.resources[n].pool for n in names))))
    having = [n for n in (*names, *pools) if name in (None, n)]
    if not having or (
        figure == "p_unserved" and (name or all(j.population for j in classes) or not network.losing[applies].any())
    ):
        raise InputError(
            f"it does not apply {f'to {name}' if name else 'here'}. It needs "
            f"{needs or 'a capacity or patience'} in the model."
        )
    return () if name is None and figure in _WHOLE else tuple(having)
