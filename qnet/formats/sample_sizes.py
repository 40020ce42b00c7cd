"""Reading and writing `source.samples`, which says how well the data fix each distribution, rate and routing.

In memory that evidence is kept on each distribution, and on each job class for its routing. A file lists it by a label
for the place, in the style of a `changes` key: `db.service`, `search:arrivals`, `transit.web.db`, `home:steps.db query`
or `routing`. The ranges of a saved model are computed from it.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

from qnet.common.errors import InputError, quote
from qnet.common.fields import Field, parse_count
from qnet.common.units import parse_number
from qnet.fitting.laws import Law, Origin, Trace, origin_of, with_origin
from qnet.fitting.moments import Evidence
from qnet.model import JobClass, Network, Step, Stop
from qnet.model.steps import mapped, walk

_MOST_SAMPLES = 10**15
_WIDEST_FACTOR = 1e100  # beyond this, drawing from the interval overflows
_EXAMPLE = "{size: 500, mean: [0.9, 1.1], variability: [0.8, 1.2]}"

# Called with a place's label, its distribution, and whether that only sets the level of an arrival profile.
Visitor = Callable[[str, Law, bool], Law]


def sample_keys(network: Network, laws_are_objects: bool = False) -> dict[str, dict[str, Any]]:
    """Return `source.samples` for a network.

    A trace is left out, since its samples are saved. So are distributions that are kept as objects, as in a graph:
    they hold their own evidence, which then goes when a user replaces them.
    """
    samples: dict[str, dict[str, Any]] = {}

    def note(label: str, law: Law, is_profile: bool) -> Law:
        if isinstance(law, Trace) or (laws_are_objects and not is_profile):
            return law
        if origin := origin_of(law):
            n, mean, variability = origin.evidence
            samples[label] = {"size": max(int(n), 1), "mean": _rounded(mean), "variability": _rounded(variability)}
        return law

    for jobs in network.classes:
        _with_laws_visited(jobs, network.names, note)
        if jobs.routed_cases and not jobs.steps:
            samples[_prefix(jobs) + "routing"] = {"size": jobs.routed_cases}
    return samples


def with_sample_sizes(network: Network, field: Field) -> tuple[Network, list[str]]:
    """Return the network with the evidence in `source.samples` attached, and the labels that name nothing in it."""
    entries = field.entries(f"{{db.service: {_EXAMPLE}}}")
    if not entries:
        return network, []
    unused = dict(entries)

    def attach(label: str, law: Law, _: bool) -> Law:
        if label not in entries:
            return law
        unused.pop(label, None)
        evidence = _read_evidence(entries[label])
        # A distribution that was fitted just now knows its own samples better.
        return law if origin_of(law) else with_origin(law, Origin(evidence))

    classes = []
    for jobs in network.classes:
        jobs = _with_laws_visited(jobs, network.names, attach)
        if not jobs.steps and (entry := unused.pop(_prefix(jobs) + "routing", None)):
            cases = entry.keyed(["size"], ["size"], "{size: 500}")["size"].read(parse_count, _MOST_SAMPLES)
            jobs = replace(jobs, routed_cases=cases)
        classes.append(jobs)
    return replace(network, classes=tuple(classes)), list(unused)


def _prefix(jobs: JobClass) -> str:
    """Return what the labels of this class begin with."""
    return f"{jobs.name}:" if jobs.name else ""


def _with_laws_visited(jobs: JobClass, names: tuple[str, ...], visit: Visitor) -> JobClass:
    """Return the class with `visit` applied to each distribution of arrivals, service or delay that it uses."""
    prefix = _prefix(jobs)

    def with_arrivals(stop: Stop, label: str) -> Stop:
        if stop.arrivals is None:
            return stop
        return stop._replace(arrivals=visit(prefix + label, stop.arrivals, stop.profile is not None))

    if jobs.steps:
        served_at = {step.station for step in walk(jobs.steps) if step.kind == "at" and not step.law}
    else:
        served_at = {position for position in range(len(names)) if jobs.visited[position] or not jobs.name}
    source = with_arrivals(jobs.source, "arrivals")
    stops = []
    for position, (name, stop) in enumerate(zip(names, jobs.stops, strict=True)):
        stop = with_arrivals(stop, f"{name}.arrivals")
        if position in served_at and stop.service:
            stop = stop._replace(service=visit(f"{prefix}{name}.service", stop.service, False))
        stops.append(stop)
    transit = dict(jobs.transit)
    for (start, end), law in jobs.transit.items():
        if jobs.routing[start, end]:
            transit[start, end] = visit(f"{prefix}transit.{names[start]}.{names[end]}", law, False)
    steps = _with_step_laws_visited(jobs.steps, prefix, visit)
    return replace(jobs, source=source, stops=tuple(stops), transit=transit, steps=steps)


def _with_step_laws_visited(steps: tuple[Step, ...], prefix: str, visit: Visitor) -> tuple[Step, ...]:
    """Return the steps with their distributions visited. A step with no name of its own is labelled by a number."""
    uses = Counter(step.name for step in walk(steps) if step.law)
    numbers = count(1)

    def visited(step: Step) -> Step:
        if not step.law:
            return step
        name = step.name.strip() if step.name and uses[step.name] == 1 else f"#{next(numbers)}"
        return replace(step, law=visit(f"{prefix}steps.{name}", step.law, False))

    return mapped(steps, visited)


def _rounded(interval: tuple[float, float]) -> list[float]:
    """Return an interval to six digits, within the limits that a file may hold."""
    low = min(max(1 / _WIDEST_FACTOR, interval[0]), 1)
    high = max(min(_WIDEST_FACTOR, interval[1]), 1)
    return [float(f"{low:.6g}"), float(f"{high:.6g}")]


def _read_evidence(field: Field) -> Evidence:
    """Read the sample size of one distribution, and the 95% intervals of its mean and of its 1 + cv²."""
    found = field.keyed(("size", "mean", "variability"), ("size", "mean"), _EXAMPLE)
    variability = _read_interval(found["variability"]) if "variability" in found else (1.0, 1.0)
    return Evidence(found["size"].read(parse_count, _MOST_SAMPLES), _read_interval(found["mean"]), variability)


def _read_interval(field: Field) -> tuple[float, float]:
    """Read two factors on an estimate, of which the first is at most 1 and the second at least 1."""
    ends = [item.read(_parse_factor) for item in field.items()]
    if len(ends) != 2 or not ends[0] <= 1 <= ends[1]:
        raise field.error("expected two factors on the estimate, one on each side of 1, such as [0.9, 1.1].")
    return ends[0], ends[1]


def _parse_factor(value: object) -> float:
    """Read one end of an interval."""
    if not 1 / _WIDEST_FACTOR <= (factor := parse_number(value)) <= _WIDEST_FACTOR:
        raise InputError(f"{quote(value)} is not a factor above zero. Give one such as 0.9 or 1.1.")
    return factor
