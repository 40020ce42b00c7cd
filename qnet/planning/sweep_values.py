"""Choose the values that a sweep takes, as typed or by default, and find the one at which the network saturates."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from qnet.common.errors import InputError, UnsupportedError, quote
from qnet.common.fields import Field, parse_count
from qnet.common.plain_data import or_nan
from qnet.common.units import NUMBER
from qnet.formats.changes import with_values
from qnet.formats.keys import Key
from qnet.model import SATURATED, Network
from qnet.results import Analysis, Questions
from qnet.solve.limits import class_limit, load_limits
from qnet.solve.solver import Solver

MOST_POINTS = 2000
_USUAL_POINTS = 21  # twenty equal steps, which give round values between round ends
_MOST_WHOLE_STEPS = 40  # a range of whole numbers takes every one, up to this many steps
_FEWEST_LOAD_STEPS = 12  # up to saturation; the step is rounded down, so there may be more
_LIMIT_IF_NONE = 2  # the factor on the load that stands in for saturation where there is none
_LIMIT_PRECISION = 0.5  # loose, because a simulated limit only sets the end of the range
_BISECTIONS = 40  # these narrow a step to about 1e-12 of itself


def parse_range(text: object, key: Key, unit: str) -> list[float]:
    """Read a sweep's values, written as FIRST:LAST, FIRST:LAST:COUNT, or a list such as 1,2,4."""
    parts = re.split(r"\.\.|:", str(text))
    if len(parts) == 1:
        return [key.number(value, unit) for value in _with_shared_unit(parts[0].split(","))]
    if len(parts) > 3:
        raise InputError(f"{quote(text)} is not a range. Write FIRST:LAST, FIRST:LAST:COUNT or a list such as 1,2,4.")
    first, last = (key.number(part, unit) for part in _with_shared_unit(parts[:2]))
    try:
        count = parse_count(parts[2], MOST_POINTS) if len(parts) == 3 else None
    except InputError as error:
        raise InputError(f"the third part of a range is how many values to take, not a step: {error}") from None
    return _spread(first, last, key, count)


def _with_shared_unit(parts: list[str]) -> list[str]:
    """Give the last unit written to every part that has none, so that in 10:40ms both ends are in milliseconds."""
    suffixes = [re.sub(rf"^\s*{NUMBER}", "", part).strip() for part in parts]
    shared = next((suffix for suffix in reversed(suffixes) if suffix), "")
    return [part if suffix else part + shared for part, suffix in zip(parts, suffixes, strict=True)]


def _spread(first: float, last: float, key: Key, count: int | None = None) -> list[float]:
    """Return evenly spaced values from `first` to `last`. Whole numbers are rounded, and none is repeated."""
    if not key.is_whole:
        return [_tidy(value) for value in np.linspace(first, last, count or _USUAL_POINTS)]
    if not count:
        count = int(min(abs(last - first), _MOST_WHOLE_STEPS)) + 1
    rounded = np.rint(np.linspace(first, last, count)).tolist()
    return list(dict.fromkeys(rounded))


def _tidy(value: float) -> float:
    """Return the value without floating-point noise, so that 0.30000000000000004 becomes 0.3."""
    return float(f"{value:.12g}")


def usual_range(network: Network, solver: Solver, key: Key, name: str) -> list[float]:
    """Return the values to sweep when none are given. Raise InputError for a setting that has no natural range."""
    if key.setting == "share":
        return _spread(0.05, 0.95, key, 19)  # in steps of 5%
    if key.setting == "population" and (present := network.classes[key.owner or 0].population):
        return _usual_populations(network, key, present)
    if key.setting == "load":
        return _usual_loads(network, solver, key)
    if key.setting == "servers":
        return _usual_servers(network, solver, key)
    raise InputError(f"`vary` {name} needs its values, as in {name}=1:4 or {name}=1,2,4.")


def _usual_populations(network: Network, key: Key, present: int) -> list[float]:
    """Return populations from 1 to the largest of twice the knee, half as many again as at present, and 5."""
    knee = np.nan_to_num(or_nan(_knee(network)), posinf=0)
    return _spread(1, math.ceil(max(2 * knee, 1.5 * present, 5)), key)


def _usual_loads(network: Network, solver: Solver, key: Key) -> list[float]:
    """Return factors on the load up to the first past saturation, in steps of 1, 2 or 5 times a power of ten."""
    limit = _load_limit(network, solver, key)
    if not 0 < limit < math.inf:
        limit = _LIMIT_IF_NONE
    widest_step = limit / _FEWEST_LOAD_STEPS
    power_of_ten = 10 ** math.floor(math.log10(widest_step))
    step = power_of_ten * max(factor for factor in (1, 2, 5) if factor * power_of_ten <= widest_step)
    steps_to_limit = math.floor(limit / step)
    return [_tidy(step * count) for count in range(1, steps_to_limit + 2)]


def _usual_servers(network: Network, solver: Solver, key: Key) -> list[float]:
    """Return numbers of servers from the station's load up to so many that few jobs wait."""
    if network.population:
        row = solver(network).resources[list(network.resources)[key.station]]
        load = row.in_system - row.in_queue
    else:
        load = network.demand.offered[key.station]
    ample = load + 3 * math.sqrt(load) + 3  # three standard deviations of a Poisson count, and a few for small loads
    return _spread(max(math.floor(load), 1), math.ceil(ample), key)


def _knee(network: Network) -> float | None:
    """Return the population at which the asymptotic bounds meet, or None if no formula gives it.

    Losses and vacations are left out.
    """
    patient = network.without_losses()
    simplified = patient.with_resources(resource._replace(vacation=None) for resource in patient.resources.values())
    with suppress(UnsupportedError):
        return Solver("kingman")(simplified).saturation_population
    return None


def _load_limit(network: Network, solver: Solver, key: Key) -> float:
    """Return the factor on arrivals at which the network saturates.

    If the key names a class, only that class grows, until it uses up what the others leave.
    """
    if network.holds_servers and key.owner is None:
        return solver.with_settings(questions=Questions(), precision=_LIMIT_PRECISION)(network).max_load
    loads = 1 / load_limits(network)
    if key.owner is None:
        return class_limit(loads, loads)
    # Doubling one class adds its own part of each load once more.
    doubled = 1 / load_limits(network.with_load(2, key.owner))
    return class_limit(loads, doubled - loads)


def saturation_value(
    network: Network, key: Key, name: str, points: Sequence[float], results: Sequence[Analysis]
) -> float | None:
    """Return the swept value at which the network saturates, or None if the sweep does not show one.

    For a load it is the network's limit, and for a population the knee of the asymptotic bounds. Otherwise it is the
    overloaded value nearest to a stable one.
    """
    first_result = results[0] if key.owner is None else results[0].classes[network.classes[key.owner].name]
    known = math.nan
    if key.setting == "load":
        known = first_result.max_load * points[0]
    elif key.setting == "population":
        known = or_nan(first_result.saturation_population)
    if math.isfinite(known):
        return float(known)
    for (first, before), (second, after) in pairwise(zip(points, results, strict=True)):
        if before.stable and not after.stable:
            return _first_overloaded(network, key, name, stable=first, overloaded=second)
        if after.stable and not before.stable:
            return _first_overloaded(network, key, name, stable=second, overloaded=first)
    return None


def _first_overloaded(network: Network, key: Key, name: str, *, stable: float, overloaded: float) -> float:
    """Return the overloaded value nearest to the stable one, by bisection on the work offered.

    Where jobs are lost or hold their servers, that work does not decide stability, so `overloaded` is returned.
    """
    if network.losing.any() or network.holds_servers:
        return overloaded
    for _ in range(_BISECTIONS):
        middle = (stable + overloaded) / 2
        if key.is_whole:
            middle = round(middle)
        if middle in (stable, overloaded):
            break
        if keeps_up(with_values(network, [(key, Field(middle, name))])):
            stable = middle
        else:
            overloaded = middle
    return overloaded


def keeps_up(network: Network) -> bool:
    """Return whether every resource can do the work offered to it. A network that loses jobs is taken to keep up."""
    return bool(network.losing.any() or load_limits(network).min() * SATURATED > 1)
