"""Turning JMT's load-dependent service times into a service time and a slowdown."""

from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from qnet.common.errors import InputError
from qnet.fitting.samples import Floats
from qnet.formats.jmt.expressions import evaluate
from qnet.formats.jmt.laws import Lacking, kind_of, read_law
from qnet.formats.slowdowns import MOST_FACTORS

_TABULATED = 1000  # numbers of jobs for which a function is worked out, unless the station can hold more
_SCALABLE = ("exponential", "deterministic")  # the distributions that a mean alone defines


class LoadDependence(NamedTuple):
    """One class's service at a station: its distribution alone, and the factor on that with 1, 2 or more present."""

    law: dict[str, Any]
    factors: Floats


def read_load_dependence(strategy: Element, most_jobs: float) -> LoadDependence:
    """Return what a JSIM `LoadDependentStrategy` says, for a station that holds at most so many jobs.

    Each range applies from its number of jobs up to the next range's. Its function, if it has one, replaces the mean of
    its distribution.
    """
    ranges = [item for item in strategy.iter() if kind_of(item) == "LDParameter" and item.get("array") != "true"]
    ranges.sort(key=_first_count)
    needed = max(_first_count(ranges[-1]), most_jobs if most_jobs < np.inf else 0)
    if needed > MOST_FACTORS:
        raise Lacking(f"load-dependent service for over {MOST_FACTORS:,} jobs")
    jobs = np.arange(1.0, max(needed, _TABULATED) + 1)
    means, kinds = np.full(len(jobs), np.nan), set()
    for position, item in enumerate(ranges):
        law = read_law(item)
        if law is None or law["dist"] not in _SCALABLE:
            raise Lacking("load-dependent service that is neither exponential nor deterministic")
        kinds.add(law["dist"])
        start = max(_first_count(item) - 1, 0) if position else 0
        function = item[3].findtext("value", "") if len(item) > 3 else ""
        means[start:] = evaluate(function, jobs[start:]) if function.strip() else law["mean"]
    if len(kinds) > 1:
        raise Lacking("a distribution that changes with the load")
    # A function need only make sense for as many jobs as can be there.
    valid = int(np.logical_and.accumulate((means > 0) & np.isfinite(means)).sum())
    if valid < max(min(most_jobs, len(jobs)), 1):
        raise InputError(f"its mean service time is not a positive number at n = {valid + 1}. Correct that in JMT.")
    return LoadDependence({"dist": kinds.pop(), "mean": float(means[0])}, means[:valid] / means[0])


def _first_count(item: Element) -> int:
    """Return the number of jobs from which a range applies."""
    return int(item[0].findtext("value", ""))


def settled(values: Floats) -> Floats:
    """Return the values up to the first from which they no longer change."""
    changing = np.flatnonzero(~np.isclose(values, values[-1], rtol=1e-9, atol=0))
    return values[: changing[-1] + 2] if len(changing) else values[:1]


def are_alike(all_factors: list[Floats]) -> bool:
    """Return whether several classes have the same factors, to the digits that a file is likely to hold."""
    first = all_factors[0]
    return all(len(own) == len(first) and np.allclose(own, first, rtol=1e-3, atol=0) for own in all_factors)


def slowdown_of(factors: Floats) -> dict[str, float] | list[float]:
    """Return factors as the value of `slowdown`: the universal scalability law if they follow it, or else a list."""
    if len(factors) >= _TABULATED:  # fewer have settled, which the law never does
        coherency = round(float(factors[2] - 2 * factors[1] + 1) / 2, 12)
        contention = round(float(factors[1] - 1 - 2 * coherency), 12)
        jobs = np.arange(1, len(factors) + 1)
        by_law = 1 + (jobs - 1) * (contention + coherency * jobs)
        if 0 <= contention <= 1 and 0 <= coherency <= 1 and np.allclose(factors, by_law):
            return {"contention": contention, "coherency": coherency}
    return factors.tolist()
