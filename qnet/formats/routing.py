"""Reading where jobs go next, and checking that they can all get round or get out."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from qnet.common.errors import InputError, listing, quote
from qnet.common.fields import Field
from qnet.common.units import parse_number
from qnet.fitting.samples import Mask
from qnet.formats.stations import by_station
from qnet.model import JobClass
from qnet.model.paths import links_between, reachable, weighted

# What rounding can add to a row that is meant to sum to 1.
_ROW_SLACK = 1e-9
# Chances that must sum to 1 are rescaled if they are this near, as 0.33333 three times is.
CLOSED_SLACK = 1e-4


def parse_probability(value: object) -> float:
    """Read a probability, as a number from 0 to 1 or in per cent."""
    probability = parse_number(value)
    if not 0 <= probability <= 1 + _ROW_SLACK:
        raise InputError(f"{quote(value)} is not a probability. Give a number from 0 to 1, such as 0.3 or 30%.")
    return probability


def read_routing(field: Field, positions: Mapping[str, int]) -> sparse.csr_array:
    """Read a `routing` section as a matrix. A row that rounding has taken just over 1 is scaled down to 1."""
    sources: list[int] = []
    targets: list[int] = []
    shares: list[float] = []
    for source, row in by_station(field, positions, "web: {db: 0.3}").items():
        onward = _read_row(row, positions)
        total = math.fsum(onward.values())
        if total > 1 + _ROW_SLACK:
            raise row.error(
                f"the probabilities sum to {total:.10g}, above 1. Lower them: each is the share of "
                "jobs that go there next, and the rest leave."
            )
        sources += [positions[source]] * len(onward)
        targets += onward
        shares += onward.values() if total <= 1 else [share / total for share in onward.values()]
    return links_between(sources, targets, shares, len(positions))


def _read_row(row: Field, positions: Mapping[str, int]) -> dict[int, float]:
    """Read one row of routing, as a probability by the position of each target.

    A large model has millions of links, so each gets a `Field` of its own only if the quick way fails.
    """
    try:
        return {positions[name]: parse_probability(share) for name, share in dict.items(row.value)}
    except (InputError, KeyError, TypeError):
        entries = by_station(row, positions, "{db: 0.3}")
        return {positions[name]: entry.read(parse_probability) for name, entry in entries.items()}


def routing_rows(routing: sparse.csr_array, names: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """Return a routing matrix as a `routing` section, without its empty rows."""
    targets = [names[position] for position in routing.indices]
    shares = routing.data.tolist()
    return {
        name: dict(zip(targets[first:after], shares[first:after], strict=True))
        for name, first, after in zip(names, routing.indptr, routing.indptr[1:], strict=False)
        if after > first
    }


def checked_routing(jobs: JobClass, names: tuple[str, ...], field: Field) -> JobClass:
    """Refuse routing that traps the jobs of an open class, or that loses those of a closed one.

    Return the class. If it is closed, its rows are scaled to sum to exactly 1.
    """

    def named(chosen: Mask) -> str:
        return listing(names[position] for position in np.flatnonzero(chosen))

    # In a model without classes, the rows of all stations are checked, whether or not any job gets there.
    used = jobs.visited if jobs.name else np.ones(len(names), bool)
    who = f"jobs of {jobs.name}" if jobs.name else "jobs"
    if not jobs.population:
        if (trapped := used & ~reachable(jobs.routing.T, jobs.exit_probabilities > 0)).any():
            message = f"{who} that reach {named(trapped)} can never leave. Make one of these rows sum to less than 1."
            raise field.error(message)
        return jobs
    if (leaking := used & (jobs.exit_probabilities > CLOSED_SLACK)).any():
        closed = f"the closed class {jobs.name}" if jobs.name else "a closed network"
        raise field.error(f"no job leaves {closed}, but the rows of {named(leaking)} fall short. Make each sum to 1.")
    first = np.arange(len(names)) == jobs.start
    if (apart := used & ~(jobs.visited & reachable(jobs.routing.T, first))).any():
        message = f"{who} cannot go from {names[jobs.start]} to {named(apart)} and back. Join them, or remove them."
        raise field.error(message)
    row_factors = used / np.where(used, jobs.routing.sum(axis=1), 1)
    return replace(jobs, routing=weighted(jobs.routing, row_factors))
