"""The values that a sweep takes, as typed or by default, and the one at which the network saturates."""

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
from qnet.networks.class_traffic import class_limit, load_limits, offered_work
from qnet.results import Analysis, Questions
from qnet.solve.solver import Solver

MOST_POINTS = 2000
_USUAL_POINTS = 21


def parse_range(text: object, key: Key, unit: str) -> list[float]:
    """FIRST:LAST, FIRST:LAST:COUNT, or a list."""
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
    """In 10:40ms, both ends are in milliseconds."""
    suffixes = [re.sub(rf"^\s*{NUMBER}", "", part).strip() for part in parts]
    shared = next((suffix for suffix in reversed(suffixes) if suffix), "")
    return [part if suffix else part + shared for part, suffix in zip(parts, suffixes, strict=True)]


def _spread(first: float, last: float, key: Key, count: int | None = None) -> list[float]:
    if not key.is_whole:
        return [float(f"{value:.12g}") for value in np.linspace(first, last, count or _USUAL_POINTS)]
    return list(dict.fromkeys(np.rint(np.linspace(first, last, count or int(min(abs(last - first), 40)) + 1)).tolist()))


def usual_range(network: Network, solver: Solver, key: Key, name: str) -> list[float]:
    """From light load to just past saturation, where the key has such a range."""
    owners = [jobs for k, jobs in enumerate(network.classes) if key.owner in (None, k)]
    if key.setting == "share":
        return _spread(0.05, 0.95, key, 19)
    if key.setting == "population" and (present := owners[0].population):
        knee = np.nan_to_num(or_nan(_knee(network)), posinf=0)
        return _spread(1, math.ceil(max(2 * knee, 1.5 * present, 5)), key)
    if key.setting == "load":
        limit = _load_limit(network, solver, key)
        limit = limit if 0 < limit < math.inf else 2
        step = 10 ** math.floor(math.log10(limit / 12))
        step *= max(factor for factor in (1, 2, 5) if factor * step <= limit / 12)
        return [float(f"{step * count:.12g}") for count in range(1, math.floor(limit / step) + 2)]
    if key.setting == "servers":
        row = solver(network).resources[list(network.resources)[key.station]] if network.population else None
        load = row.in_system - row.in_queue if row else offered_work(network)[key.station]
        return _spread(max(math.floor(load), 1), math.ceil(load + 3 * math.sqrt(load) + 3), key)
    raise InputError(f"`vary` {name} needs its values, as in {name}=1:4 or {name}=1,2,4.")


def _knee(network: Network) -> float | None:
    """The population at which the asymptotic bounds meet."""
    patient = network.without_losses()
    with suppress(UnsupportedError):
        return Solver("kingman")(
            patient.with_resources(s._replace(vacation=None) for s in patient.resources.values())
        ).saturation_population
    return None


def _load_limit(network: Network, solver: Solver, key: Key) -> float:
    """For one class, the factor on its arrivals that uses up what the others leave."""
    if network.holds_servers and key.owner is None:
        return solver.with_settings(questions=Questions(), precision=0.5)(network).max_load
    loads = 1 / load_limits(network)
    own = loads if key.owner is None else 1 / load_limits(network.with_load(2, key.owner)) - loads
    return class_limit(loads, own)


def saturation_value(
    network: Network, key: Key, name: str, points: Sequence[float], results: Sequence[Analysis]
) -> float | None:
    """For a count, the overloaded value next to a stable one; for a population, the knee of the bounds."""
    first_result = results[0] if key.owner is None else results[0].classes[network.classes[key.owner].name]
    if key.setting in ("load", "population"):
        found = (
            first_result.max_load * points[0] if key.setting == "load" else or_nan(first_result.saturation_population)
        )
        if math.isfinite(found):
            return float(found)
    for (first, before), (second, after) in pairwise(zip(points, results, strict=True)):
        if before.stable != after.stable:
            stable, overloaded = (first, second) if before.stable else (second, first)
            for _ in range(40):
                middle = round((stable + overloaded) / 2) if key.is_whole else (stable + overloaded) / 2
                if middle in (stable, overloaded) or network.losing.any() or network.holds_servers:
                    break
                holds = keeps_up(with_values(network, [(key, Field(middle, name))]))
                stable, overloaded = (middle, overloaded) if holds else (stable, middle)
            return overloaded
    return None


def keeps_up(network: Network) -> bool:
    """Whether no queue would grow without end, judged by the work offered."""
    return bool(network.losing.any() or load_limits(network).min() * SATURATED > 1)
