"""Reading the entries of `classes`. A model without them has the same keys for its one class at its top level."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qnet.common.errors import listing, quote, suggestion
from qnet.common.fields import Field, parse_count, parse_text
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats
from qnet.formats.columns import read_columns
from qnet.formats.law_reader import LawReader
from qnet.formats.profiles import read_arrivals
from qnet.formats.routing import read_routing
from qnet.formats.slowdowns import parse_cpu_share
from qnet.formats.stations import MOST_BACKLOG, by_station
from qnet.formats.steps import StepReader
from qnet.model import MOST_SERVERS, UNSTATED, JobClass, Stop
from qnet.model.course import COUNTS
from qnet.model.steps import walk

PATHS = ("routing", "visits", "steps")
JOB_KEYS = ("arrivals", "population", *PATHS, "transit", "variation", "counted_at")
CLASS_KEYS = (*JOB_KEYS, "priority", "service", "patience", "backlog", "cpu_share")


def parse_priority(value: object) -> int:
    """Read a class's priority, which is a whole number. A lower one is served first."""
    return parse_count(value, 10**9, -(10**9))


class ClassReader:
    """A reader of one model's classes.

    A class takes whatever it leaves unsaid from the `model`'s own keys, and from the `stops` that the stations state.
    """

    def __init__(self, model: Mapping[str, Field], stops: Mapping[str, Stop], laws: LawReader) -> None:
        self.model = model
        self.stops = tuple(stops.values())
        self.laws = laws
        self.positions = {name: position for position, name in enumerate(stops)}
        self.steps = StepReader(self.positions, laws)

    def read(self, name: str, field: Field, found: Mapping[str, Field]) -> tuple[JobClass, Field]:
        """Read the class whose keys are `found` in `field`. Return it, with the place of its routing for errors."""
        if found.keys().isdisjoint(PATHS):
            found = {key: self.model[key] for key in PATHS if key in self.model} | dict(found)
        paths = [key for key in PATHS if key in found and found[key].value]
        if len(paths) > 1:
            raise found[paths[1]].error(f"{listing(paths)} each say where jobs go. Keep one.")
        routing = found["routing"] if paths == ["routing"] else Field(None, "routing", field)
        jobs = JobClass(self._stops(found), read_routing(routing, self.positions), name=name)
        if paths == ["visits"]:
            jobs = replace(jobs, steps=self.steps.visits(found["visits"]), unordered=True)
        elif paths == ["steps"]:
            jobs = replace(jobs, steps=self.steps.steps(found["steps"]))
        if jobs.steps:
            for key in ("transit", "counted_at"):
                if key in found:
                    raise found[key].error("this key goes with routing only. Remove it.")
        elif "variation" in found:
            raise found["variation"].error("this key goes with steps only. Remove it.")
        if "priority" in found:
            jobs = replace(jobs, priority=found["priority"].read(parse_priority))
        if "variation" in found:
            jobs = replace(jobs, variation=self._variation(found["variation"], jobs))
        if not jobs.steps and (transit := found.get("transit") or self.model.get("transit")):
            jobs = replace(jobs, transit=self._transit(transit))
        return self._with_jobs(jobs, field, found, routing), routing

    def _stops(self, found: Mapping[str, Field]) -> tuple[Stop, ...]:
        """Return the stations' stops with a class's own service, patience, backlog and processor share put in."""
        stops = list(self.stops)
        for key in found.keys() & {"service", "patience", "backlog", "cpu_share"}:
            for name, entry in by_station(found[key], self.positions, "{db: 400ms}").items():
                value = self._own_value(key, entry)
                stops[self.positions[name]] = stops[self.positions[name]]._replace(**{key: value})
        return tuple(stops)

    def _own_value(self, key: str, entry: Field) -> Any:
        """Read a class's own service, patience, backlog or processor share at one station."""
        if key == "backlog":
            return entry.read(parse_count, MOST_BACKLOG, 0)
        if key == "cpu_share":
            return entry.read(parse_cpu_share)
        if key == "patience" and str(entry.value).lower() == "none":
            return None
        return self.laws.law(entry)

    def _with_jobs(self, jobs: JobClass, field: Field, found: Mapping[str, Field], routing: Field) -> JobClass:
        """Return the class with its arrivals or its population. It must have one of the two."""
        arrivals = found.get("arrivals", Field(None, "arrivals", field))
        comes = arrivals.value is not None and not (isinstance(arrivals.value, Mapping) and not arrivals.value)
        if "population" in found:
            if comes:
                whole = "a class" if jobs.name else "a network"
                raise found["population"].error(
                    f"{whole} has either arrivals (open) or a population (closed). Remove one."
                )
            start = self._counted_at(jobs, found, routing)
            return replace(jobs, population=found["population"].read(parse_count, MOST_SERVERS), start=start)
        if "counted_at" in found:
            raise found["counted_at"].error("only a population has cycles to count. Remove this key.")
        if not comes and any(stop.backlog for stop in jobs.stops):
            return jobs
        if not comes:
            example = "40/s" if jobs.steps else f"{{{next(iter(self.positions))}: 40/s}}"
            raise arrivals.error(f"no jobs arrive. Add a rate, as in arrivals: {example}.")
        if jobs.steps:
            if isinstance(arrivals.value, Mapping) and set(map(str, arrivals.value)) <= self.positions.keys():
                raise arrivals.error("with steps or visits, arrivals names no station. Write it as arrivals: 40/s.")
            return replace(jobs, source=Stop(UNSTATED, None, *read_arrivals(arrivals, self.laws)))
        stops = list(jobs.stops)
        for name, entry in by_station(arrivals, self.positions, "web: 40/s").items():
            gaps, profile = read_arrivals(entry, self.laws)
            stops[self.positions[name]] = stops[self.positions[name]]._replace(arrivals=gaps, profile=profile)
        return replace(jobs, stops=tuple(stops))

    def _counted_at(self, jobs: JobClass, found: Mapping[str, Field], routing: Field) -> int:
        """Return the station at which a closed class's cycles are counted.

        Unless it is given, it is that of a named class's first routing row, or else the model's first station.
        """
        if "counted_at" in found:
            name = found["counted_at"].read(parse_text)
            if name not in self.positions:
                remedy = suggestion(name, self.positions)
                raise found["counted_at"].error(f"there is no station {quote(name)}. {remedy}")
            return self.positions[name]
        rows = list(routing.entries("")) if jobs.name else []
        return self.positions[rows[0]] if rows else 0

    def _transit(self, field: Field) -> dict[tuple[int, int], Law]:
        """Read `transit`, as a distribution for each pair of stations."""
        transit = {}
        for source, row in by_station(field, self.positions, "check: {approve: 2h}").items():
            for target, entry in by_station(row, self.positions, "{approve: 2h}").items():
                transit[self.positions[source], self.positions[target]] = self.laws.law(entry)
        return transit

    def _variation(self, field: Field, jobs: JobClass) -> dict[str, Floats]:
        """Read `variation`, from its own lists or from a file. Columns that name no step are left out."""
        if isinstance(field.value, Mapping):
            columns = {name: entry.value for name, entry in field.entries("").items()}
        else:
            columns = {name: cells for name, (cells, _) in read_columns(field, self.laws).items()}
        step_names = {step.name for step in walk(jobs.steps) if step.name}
        usable = step_names | set(map(COUNTS.format, step_names))
        if usable.isdisjoint(columns):
            raise field.error(
                f"no step is named as one of its columns, {listing(columns, 5)}. Remove it, or name them."
            )
        variation = {name: _read_factors(field, name, cells) for name, cells in columns.items() if name in usable}
        if len(set(map(len, variation.values()))) > 1:
            raise field.error("its columns differ in length. Give each a value for every recorded job.")
        return variation


def _read_factors(field: Field, name: str, cells: Any) -> Floats:
    """Read one column of a table of variation."""
    with suppress(TypeError, ValueError):
        values = np.array(cells, float)
        if values.ndim == 1 and values.size and ((values >= 0) & (values < 1e50)).all():
            return values
    raise field.error(f"the column {quote(name)} must hold a number of zero or more in every row.")
