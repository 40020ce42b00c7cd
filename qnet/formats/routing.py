"""Where jobs go next, and the checks that they can all get round or get out."""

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
    """A share from 0 to 1."""
    probability = parse_number(value)
    if not 0 <= probability <= 1 + _ROW_SLACK:
        raise InputError(f"{quote(value)} is not a probability. Give a number from 0 to 1, such as 0.3 or 30%.")
    return probability


def read_routing(field: Field, positions: Mapping[str, int]) -> sparse.csr_array:
    """A `routing` section."""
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
        shares += onward.values() if total <= 1 else (share / total for share in onward.values())
    return links_between(sources, targets, shares, len(positions))


def _read_row(row: Field, positions: Mapping[str, int]) -> dict[int, float]:
    """A large model has millions of links, so each gets a place of its own only if the row needs a closer look."""
    try:
        return {positions[name]: parse_probability(share) for name, share in dict.items(row.value)}
    except (InputError, KeyError, TypeError):
        entries = by_station(row, positions, "{db: 0.3}")
        return {positions[name]: entry.read(parse_probability) for name, entry in entries.items()}


def routing_rows(routing: sparse.csr_array, names: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """A `routing` section, from its matrix."""
    targets, shares = [names[j] for j in routing.indices], routing.data.tolist()
    rows = zip(names, routing.indptr, routing.indptr[1:], strict=False)
    return {name: dict(zip(targets[a:b], shares[a:b], strict=True)) for name, a, b in rows if b > a}


def checked_routing(jobs: JobClass, names: tuple[str, ...], field: Field) -> JobClass:
    """Refuse routing that traps the jobs of an open class, or loses those of a closed one."""

    def named(chosen: Mask) -> str:
        return listing(names[position] for position in np.flatnonzero(chosen))

    used, who = jobs.visited | (not jobs.name), f"jobs of {jobs.name}" if jobs.name else "jobs"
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
    return replace(jobs, routing=weighted(jobs.routing, used / np.where(used, jobs.routing.sum(axis=1), 1)))
