"""Read targets such as `response_time<2s` or `db.wait_p95<50ms`, and tell whether a result meets them."""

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
from qnet.fitting.samples import Mask
from qnet.formats.keys import split_class
from qnet.model import JobClass, Network
from qnet.results import Analysis, Questions
from qnet.results.interval import Interval
from qnet.solve.ranges import Part

Whole = Analysis | Interval  # the figures of a whole network, in the steady state or over one interval

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TARGET = re.compile(
    r"""
    (?:(.+)\.)?? \s*             # the station, if there is one
    ([a-z_]*?)                   # the figure
    (?:_?p(\d+(?:\.\d+)?))? \s*  # its percentile, if there is one
    (<=?|>=?) \s*                # the comparison
    ([^<>]+)                     # the limit
    """,
    re.DOTALL | re.VERBOSE,
)
_LAST_COMPARISON = re.compile(r"([<>](?=[^<>]*$)|$)")  # or the end, if there is none
_LONGEST_TARGET = 1000  # characters; the pattern backtracks, so it is not tried on a longer text
_ROUNDING = 1e-11  # a value this close to a limit, as a share of it, counts as equal to it

_ALIASES = {"utilisation": "utilization", "response": "response_time", "": "response_time"}
_TIMES = ("wait", "response_time")
_SHARES = ("utilization", "p_wait", "p_loss", "p_abandon", "p_unserved", "wait_within", "response_time_within")
_FIGURES = (*_TIMES, *_SHARES, "in_queue", "in_system", "throughput")
_END_TO_END = ("response_time", "response_time_within", "p_unserved", "in_system", "throughput")
_RISING = ("wait_within", "response_time_within", "throughput")  # more servers raise these, and lower the rest
_NEEDS = {"p_loss": "capacity", "p_abandon": "patience"}  # what a station must have for the figure to apply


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
        """The figure's JSON key, which includes any percentile, as in `wait_p95`."""
        return self.figure if self.percentile is None else f"{self.figure}_p{self.percentile:g}"

    @property
    def counts_losses(self) -> bool:
        """Whether it is lost jobs, and not queueing, that make a network miss this target end to end."""
        return self.figure in ("p_unserved", "throughput")

    @property
    def _scale(self) -> float:
        """The size against which a margin is measured: the limit, or for a share its distance from 0 or 1."""
        if self.figure in _SHARES:
            return min(self.limit, 1 - self.limit)
        return self.limit

    def parts(self, result: Whole) -> list[Part]:
        """Return the parts of a result that hold this figure: a row for each station, or the end-to-end figures.

        For a target on one class, they are that class's own.
        """
        figures: Any = result.classes[self.owner] if self.owner else result
        if not self.stations:
            return [figures]
        rows = figures.resources
        return [rows[name] for name in self.stations]

    def values(self, result: Whole) -> dict[str | None, float]:
        """Return the figure's value by station, with nan where it is unknown. The key None stands for end to end."""
        parts = zip(self.stations or [None], self.parts(result), strict=True)
        return {name: or_nan(getattr(part, self.key, None)) for name, part in parts}

    def holds(self, value: float) -> bool:
        """Return whether this value meets the limit. Nan does not, and one within rounding counts as equal to it."""
        if math.isclose(value, self.limit, rel_tol=_ROUNDING):
            value = self.limit
        return _COMPARISONS[self.comparison](value, self.limit)

    def relaxed(self, share: float) -> "Target":
        """Return a looser target, whose limit has moved by this share of itself.

        A limit such as 95% moves by that share of the remaining 5%.
        """
        room = share * self._scale
        return self._replace(limit=self.limit - room if self.figure in _RISING else self.limit + room)

    def as_share(self) -> "Target":
        """Return this limit on a percentile as a limit on the share of jobs within its time.

        So `wait_p95<2s` becomes `wait_within>=95%`. The caller must count that share against 2 s.
        """
        share = (self.percentile or 0) / 100
        return self._replace(figure=f"{self.figure}_within", percentile=None, comparison=">=", limit=share)

    def is_met(self, result: Whole) -> bool:
        """Return whether a result meets this target everywhere that it applies."""
        return all(map(self.holds, self.values(result).values()))

    def worst(self, result: Whole) -> float:
        """Return the figure's worst value among the places where it applies, or nan if any is unknown."""
        values = list(self.values(result).values())
        if any(map(math.isnan, values)):
            return math.nan
        return min(values) if self.figure in _RISING else max(values)

    def is_close(self, result: Analysis, margin: float) -> bool:
        """Return whether any value is so near the limit that the outcome is in doubt.

        Near means within the half-width of its confidence interval, if it was simulated, plus a share `margin` of the
        limit.
        """
        for part, value in zip(self.parts(result), self.values(result).values(), strict=True):
            half_width = 0
            if basis_of(part, self.key) == "simulated":
                half_width = part.more.get(f"{self.key}_half_width", 0)
            if abs(value - self.limit) < margin * self._scale + half_width:
                return True
        return False

    def basis(self, result: Analysis) -> str:
        """Return in words how the figure's values were obtained, such as "exact" or "simulated"."""
        return " or ".join(sorted({shown_basis(part, self.key) for part in self.parts(result)}))

    def written(self, value: float, unit: str) -> str:
        """Return a value of this figure as text, with its unit."""
        if self.figure in _TIMES:
            return duration(value, unit)
        if self.figure == "throughput":
            return rate(value, unit)
        return percent(value) if self.figure in _SHARES else number(value)


def parse_targets(texts: Sequence[str] | str, network: Network, within: float | None) -> list[Target]:
    """Read one or more targets. Raise InputError if there are none, or if one is not valid for this network.

    A target that names no station is end to end, if the whole network has that figure. Otherwise it applies to every
    station that has it.
    """
    targets = [_parse(str(text).strip(), network, within) for text in one_or_many(texts)]
    if not targets:
        raise InputError("There is no target. Give one, such as `targets='response_time<2s'`.")
    return targets


def questions_for(targets: Sequence[Target], asked: Questions) -> Questions:
    """Return the questions that were asked, with any percentiles added that the targets need."""
    levels = [*asked.percentiles, *(target.percentile for target in targets if target.percentile is not None)]
    return Questions.parse(levels, asked.within, "s")


def parse_shrinkage(value: float | str | None) -> float | None:
    """Read the share of paid time in which a server is away. It is from 0 to below 1, or None if not given."""
    if value is None:
        return None
    share = Field(value, "`shrinkage`").read(parse_number)
    if not 0 <= share < 1:
        raise InputError(f"`shrinkage` is {share:g}. Give a share from 0 to below 1, such as 30%.")
    return float(share)


def scheduled(needed: float, shrinkage: float) -> float:
    """Return how many servers to schedule so that `needed` are present after shrinkage."""
    if math.isinf(needed):
        return needed
    return math.ceil(round(needed / (1 - shrinkage), 9))  # rounding first keeps 21 / 0.7 at 30


def _parse(text: str, network: Network, within: float | None) -> Target:
    """Read one target, written as `[CLASS:][STATION.]FIGURE[_pLEVEL]`, a comparison and a limit."""
    # A class is named before a colon. It is sought only left of the comparison, since a limit may be 0:02:00.
    head, sign, tail = _LAST_COMPARISON.split(text, maxsplit=1)
    owner, head = Field(head, f"The target {quote(text)}").read(split_class, network)
    found = _TARGET.fullmatch(head + sign + tail) if len(text) < _LONGEST_TARGET else None
    if found is None:
        raise InputError(
            f"{quote(text)} is not a target. Write one such as 'response_time<2s', 'db.wait_p95<50ms' or "
            "'utilization<0.8', in quotes so that the shell leaves < alone."
        )
    station, figure, level, comparison, value = found.groups()
    figure = _ALIASES.get(figure, figure)
    percentile = float(level) if level else None
    try:
        _check_figure(figure, percentile, comparison, within)
        limit = _limit(figure, value, network.time_unit)
        stations = _stations(station, figure, network, owner)
    except InputError as error:
        raise InputError(f"The target {quote(text)}: {error}") from None
    class_name = "" if owner is None else network.classes[owner].name
    return Target(text, figure, percentile, comparison, limit, stations, class_name)


def _check_figure(figure: str, percentile: float | None, comparison: str, within: float | None) -> None:
    """Raise InputError unless the figure exists, has any time that it needs, and is limited on the side that is bad."""
    if figure in ("service_level", "sl", "sla"):
        raise InputError("write a service level as 'wait_within>80%', and give its time with `within='20s'`.")
    known = _FIGURES if percentile is None else _TIMES
    if figure not in known:
        raise InputError(f"there is no such figure. {suggestion(figure, known)}")
    is_rising = figure in _RISING
    if is_rising != comparison.startswith(">"):
        raise InputError(f"more servers {'raise' if is_rising else 'lower'} it. Turn the comparison round.")
    if figure.endswith("within") and within is None:
        raise InputError("it needs the time. Add one, such as `within='20s'`.")


def _limit(figure: str, value: str, unit: str) -> float:
    """Read a limit as a time, a rate or a number, as the figure needs. Times and rates are put in the model's unit."""
    if figure in _TIMES:
        limit = parse_duration(value, unit)
    elif figure == "throughput":
        limit = parse_rate(value, unit)
    else:
        limit = parse_number(value)
    is_share = figure in _SHARES
    if limit < 0 or (is_share and limit > 1):
        allowed = "a share such as 0.8 or 80%" if is_share else "zero or more"
        raise InputError(f"{value} is out of range. Give {allowed}.")
    return limit


def _stations(name: str | None, figure: str, network: Network, owner: int | None) -> tuple[str, ...]:
    """Return the stations and pools to which a target applies, or none if it is end to end.

    `name` is the station that the target names, and `owner` the position of its class. Either may be None.
    Raise InputError if the target applies nowhere.
    """
    if name is not None and name not in network.resources:
        raise InputError(f"there is no station {quote(name)}. {suggestion(name, network.resources)}")
    classes = network.classes if owner is None else [network.classes[owner]]
    visited = _visited(classes, len(network.names))
    if name is not None and owner is not None and name not in compress(network.names, visited):
        raise InputError(f"{classes[0].name} does not visit a station {quote(name)}. Name one that it does.")

    applies = visited & _has_figure(figure, network, classes)
    stations = list(compress(network.names, applies))
    if owner is None:
        pools = [network.resources[station].pool for station in stations]
        stations += dict.fromkeys(pool for pool in pools if pool)
        # A processor has no queue of its own, so only its utilisation counts unless it is named.
        if figure == "utilization" or (name is not None and figure not in _NEEDS):
            stations += network.processors
    if name is not None:
        stations = [station for station in stations if station == name]

    is_meaningful = bool(stations)
    if figure == "p_unserved":  # it is only end to end, and only for open classes that can lose jobs
        is_closed = all(jobs.population for jobs in classes)
        is_meaningful = name is None and not is_closed and bool(network.losing[applies].any())
    if not is_meaningful:
        where = f"to {name}" if name else "here"
        needs = _NEEDS.get(figure, "a capacity or patience")
        raise InputError(f"it does not apply {where}. It needs {needs} in the model.")
    if name is None and figure in _END_TO_END:
        return ()
    return tuple(stations)


def _visited(classes: Sequence[JobClass], station_count: int) -> Mask:
    """Return, by station, whether any of these classes visits it. An unnamed class with routing counts at every one."""
    if any(not jobs.name and not jobs.steps for jobs in classes):
        return np.ones(station_count, bool)
    return np.logical_or.reduce([jobs.visited for jobs in classes])


def _has_figure(figure: str, network: Network, classes: Sequence[JobClass]) -> Mask:
    """Return, by station, whether it has this figure. Losses need a capacity, and abandonment needs a patience."""
    if figure == "p_loss":
        return np.array([bool(station.capacity) for station in network.stations])
    positions = range(len(network.names))
    if figure == "p_abandon":
        return np.array([any(jobs.stops[j].patience is not None for jobs in classes) for j in positions])
    return np.ones(len(positions), bool)
