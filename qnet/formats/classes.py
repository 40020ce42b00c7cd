"""The entries of `classes`. A model without them says the same of its one kind of job at its top level."""

from collections.abc import Mapping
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
from qnet.formats.stations import MOST_BACKLOG, by_station
from qnet.formats.steps import StepReader
from qnet.model import MOST_SERVERS, UNSTATED, JobClass, Stop
from qnet.model.course import COUNTS
from qnet.model.steps import walk

PATHS = ("routing", "visits", "steps")
JOB_KEYS = ("arrivals", "population", *PATHS, "transit", "variation", "counted_at")
CLASS_KEYS = (*JOB_KEYS, "priority", "service", "patience", "backlog")


class ClassReader:
    """A class takes whatever it leaves unsaid from the `model`'s keys, and from the stations' `stops`."""

    def __init__(self, model: Mapping[str, Field], stops: Mapping[str, Stop], laws: LawReader) -> None:
        self.model, self.stops, self.laws = model, tuple(stops.values()), laws
        self.positions = {name: position for position, name in enumerate(stops)}
        self.steps = StepReader(self.positions, laws)

    def read(self, name: str, field: Field, found: Mapping[str, Field]) -> tuple[JobClass, Field]:
        """The class, and the place of its routing."""
        paths = [key for key in PATHS if key in found and found[key].value]
        if len(paths) > 1:
            raise found[paths[1]].error(f"{listing(paths)} each say where jobs go. Keep one.")
        if not paths and not found.keys() & set(PATHS):
            found = {key: self.model[key] for key in PATHS if key in self.model} | dict(found)
            paths = [key for key in PATHS if key in found and found[key].value]
        is_routed = paths in ([], ["routing"])
        routing = found["routing"] if paths == ["routing"] else Field(None, "routing", field)
        jobs = JobClass(self._stops(found), read_routing(routing, self.positions), name=name)
        if not is_routed:
            read = self.steps.visits if paths == ["visits"] else self.steps.steps
            jobs = replace(jobs, steps=read(found[paths[0]]), unordered=paths == ["visits"])
        for key in ("transit", "counted_at") if jobs.steps else ("variation",):
            if key in found:
                raise found[key].error(f"this key goes with {'routing' if jobs.steps else 'steps'} only. Remove it.")
        if "priority" in found:
            jobs = replace(jobs, priority=found["priority"].read(parse_count, 10**9, -(10**9)))
        if "variation" in found:
            jobs = replace(jobs, variation=self._variation(found["variation"], jobs))
        if is_routed and (transit := found.get("transit") or self.model.get("transit")):
            jobs = replace(jobs, transit=self._transit(transit))
        return self._with_jobs(jobs, field, found, routing), routing

    def _stops(self, found: Mapping[str, Field]) -> tuple[Stop, ...]:
        stops = list(self.stops)
        for key in found.keys() & {"service", "patience", "backlog"}:
            for name, entry in by_station(found[key], self.positions, "{db: 400ms}").items():
                value = self._own_value(key, entry)
                stops[self.positions[name]] = stops[self.positions[name]]._replace(**{key: value})
        return tuple(stops)

    def _own_value(self, key: str, entry: Field) -> Any:
        if key == "backlog":
            return entry.read(parse_count, MOST_BACKLOG, 0)
        return None if key == "patience" and str(entry.value).lower() == "none" else self.laws.law(entry)

    def _with_jobs(self, jobs: JobClass, field: Field, found: Mapping[str, Field], routing: Field) -> JobClass:
        """With its arrivals, or its population."""
        arrivals = found.get("arrivals", Field(None, "arrivals", field))
        comes = arrivals.value is not None and not (isinstance(arrivals.value, Mapping) and not arrivals.value)
        if "population" in found:
            if comes:
                whole = "a class" if jobs.name else "a network"
                raise found["population"].error(
                    f"{whole} has either arrivals (open) or a population (closed). Remove one."
                )
            first = next(iter(routing.entries("")), None) if jobs.name else None
            if "counted_at" in found and (first := found["counted_at"].read(parse_text)) not in self.positions:
                raise found["counted_at"].error(
                    f"there is no station {quote(first)}. {suggestion(first, self.positions)}"
                )
            population = found["population"].read(parse_count, MOST_SERVERS)
            return replace(jobs, population=population, start=self.positions[first] if first else 0)
        if "counted_at" in found:
            raise found["counted_at"].error("only a population has cycles to count. Remove this key.")
        if not comes:
            example = "40/s" if jobs.steps else f"{{{next(iter(self.positions))}: 40/s}}"
            raise arrivals.error(f"no jobs arrive. Add a rate, as in arrivals: {example}.")
        if jobs.steps:
            if isinstance(arrivals.value, Mapping) and set(map(str, arrivals.value)) <= self.positions.keys():
                raise arrivals.error("with steps or visits, arrivals names no station. Write it as arrivals: 40/s.")
            return replace(jobs, source=Stop(UNSTATED, None, *read_arrivals(arrivals, self.laws)))
        stops = list(jobs.stops)
        for name, entry in by_station(arrivals, self.positions, "web: 40/s").items():
            stop = stops[position := self.positions[name]]
            stops[position] = Stop(stop.service, stop.patience, *read_arrivals(entry, self.laws), stop.backlog)
        return replace(jobs, stops=tuple(stops))

    def _transit(self, field: Field) -> dict[tuple[int, int], Law]:
        return {
            (self.positions[source], self.positions[target]): self.laws.law(entry)
            for source, row in by_station(field, self.positions, "check: {approve: 2h}").items()
            for target, entry in by_station(row, self.positions, "{approve: 2h}").items()
        }

    def _variation(self, field: Field, jobs: JobClass) -> dict[str, Floats]:
        if isinstance(field.value, Mapping):
            columns = {name: entry.value for name, entry in field.entries("").items()}
        else:
            columns = {name: cells for name, (cells, _) in read_columns(field, self.laws).items()}
        names = {name for step in walk(jobs.steps) if step.name for name in (step.name, COUNTS.format(step.name))}
        if not names & columns.keys():
            raise field.error(
                f"no step is named as one of its columns, {listing(columns, 5)}. Remove it, or name them."
            )
        found = {}
        for name in (name for name in columns if name in names):
            try:
                found[name] = np.array(columns[name], float)
            except (TypeError, ValueError):
                found[name] = np.array(np.nan)
            if found[name].ndim != 1 or not (found[name].size and ((found[name] >= 0) & (found[name] < 1e50)).all()):
                raise field.error(f"the column {quote(name)} must hold a number of zero or more in every row.")
        if len(set(map(len, found.values()))) > 1:
            raise field.error("its columns differ in length. Give each a value for every recorded job.")
        return found
