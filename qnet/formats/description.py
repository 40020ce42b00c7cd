"""Describing a network as plain data that is shaped like the model file. This is the inverse of `schema.py`."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from qnet.common.units import SECONDS
from qnet.fitting import laws
from qnet.fitting.samples import Floats
from qnet.formats.routing import routing_rows
from qnet.formats.sample_sizes import sample_keys
from qnet.formats.slowdowns import slowdown_keys
from qnet.formats.source import source_keys
from qnet.formats.stations import FIRST_STATION_KEYS, STATION_KEYS, processor_keys, station_keys
from qnet.model import UNSTATED, JobClass, Network, Profile, Station, Step, Stop

_FIRST_MODEL_KEYS = {"time_unit", "arrivals", "population", "stations", "routing"}  # those of version 1


class Describer:
    """A writer of one network as plain data.

    Subclasses say what becomes of distributions and long lists: a file keeps them beside it, and a graph as objects.
    """

    laws_are_objects = False

    def __init__(self, network: Network) -> None:
        self.network = network
        self.names = network.names
        self.shared_stops = [self._shared_stop(position) for position in range(len(self.names))]

    def law(self, law: laws.Law) -> Any:
        """Describe a distribution, without the rounding noise in its last digits."""
        return {key: value if key == "samples" else _tidy(value) for key, value in law.to_dict().items()}

    def gaps(self, law: laws.Law) -> Any:
        """Describe the distribution of the gaps between arrivals. Poisson arrivals are written as a rate."""
        if isinstance(law, laws.Exponential):
            return f"{1 / law.mean():.14g}/{self.network.time_unit}"
        return self.law(law)

    def series(self, name: str, values: Sequence[float]) -> Any:
        """Describe the values of a profile or a roster. `name` says what they are."""
        return list(values)

    def table(self, columns: Mapping[str, Floats]) -> Any:
        """Describe a class's table of variation."""
        return {name: values.tolist() for name, values in columns.items()}

    def document(self) -> dict[str, Any]:
        """Describe the whole model, in the lowest version of the format that can hold it."""
        network = self.network
        stations = {
            name: self._station(station, stop)
            for name, station, stop in zip(self.names, network.stations, self.shared_stops, strict=True)
        }
        document: dict[str, Any] = {"time_unit": network.time_unit}
        top_level = {} if network.has_classes else self._job_class(network.classes[0])
        for key in ("arrivals", "population"):
            if key in top_level:
                document[key] = top_level.pop(key)
        if network.processors:
            document["processors"] = {name: processor_keys(own) for name, own in network.processors.items()}
        if network.pools:
            document["pools"] = {name: self._station(pool) for name, pool in network.pools.items()}
        document |= {"stations": stations} | top_level
        if network.has_classes:
            document["classes"] = {jobs.name: self._job_class(jobs) for jobs in network.classes}
        elif not network.classes[0].steps:
            document.setdefault("routing", {})
        if source := source_keys(network, sample_keys(network, self.laws_are_objects)):
            document["source"] = source
        return {"version": self._version(document)} | document

    def _version(self, document: Mapping[str, Any]) -> int:
        """Return the lowest version of the format that has every key of this document."""
        if "source" in document or self.network.slows_down:
            return 3
        used_by_stations = {key for keys in document["stations"].values() for key in keys}
        has_only_first_keys = document.keys() <= _FIRST_MODEL_KEYS and used_by_stations <= set(FIRST_STATION_KEYS)
        return 1 if has_only_first_keys and not self.network.profiles else 2

    def _shared_stop(self, position: int) -> Stop:
        """Return what a station's visitors have in common, which is written on the station itself."""
        classes = self.network.classes
        if not self.network.has_classes:
            return classes[0].stops[position]
        visitors = [jobs for jobs in classes if jobs.visited[position]] or classes
        stops = [jobs.stops[position] for jobs in visitors]
        commonest, count = Counter(stop.service for stop in stops).most_common(1)[0]
        service = commonest if count > 1 or len(stops) == 1 else UNSTATED
        patiences = {stop.patience for stop in stops}
        cpu_shares = {stop.cpu_share for stop in stops}
        patience = patiences.pop() if len(patiences) == 1 else None
        return Stop(service, patience, cpu_share=cpu_shares.pop() if len(cpu_shares) == 1 else None)

    def _station(self, station: Station, stop: Stop | None = None) -> dict[str, Any]:
        """Describe a station with what all jobs do there, or a pool. Keys at their defaults are left out."""
        keys = station_keys(station)
        if "servers" in keys:
            keys["servers"] = self._servers(keys["servers"])
        if station.slowdown:
            keys["slowdown"] = slowdown_keys(station.slowdown)
        if stop is not None:
            keys["cpu_share"] = stop.cpu_share
            of_the_jobs = {"service": stop.service, "patience": stop.patience, "backlog": stop.backlog}
            keys |= {key: value for key, value in of_the_jobs.items() if value}
        ordered = {key: keys[key] for key in STATION_KEYS if keys.get(key) is not None}
        return {key: self.law(value) if isinstance(value, laws.Law) else value for key, value in ordered.items()}

    def _servers(self, servers: float | Profile) -> Any:
        """Describe a number of servers, or a roster."""
        if not isinstance(servers, Profile):
            return "inf" if math.isinf(servers) else int(servers)
        keys: dict[str, Any]
        if servers.shifts:
            keys = {"shifts": [{"hours": hours, "servers": count} for hours, count in servers.shifts]}
        else:
            keys = {"every": self._interval(servers), "counts": self.series("servers", list(map(int, servers.values)))}
        if servers.overtime:
            keys["overtime"] = True
        return keys

    def _interval(self, profile: Profile) -> Any:
        """Describe the length of a profile's intervals: in whole days, hours or minutes if it is so."""
        seconds = _tidy(profile.every * SECONDS[self.network.time_unit])
        for unit in ("d", "h", "min"):
            if seconds % SECONDS[unit] == 0:
                return f"{seconds / SECONDS[unit]:.15g}{unit}"
        return _tidy(profile.every)

    def _arrivals(self, stop: Stop) -> Any:
        """Describe a stop's arrivals from outside. A profile's rates are per hour, unless its intervals are short."""
        assert stop.arrivals
        if not stop.profile:
            return self.gaps(stop.arrivals)
        unit = self.network.time_unit
        per = "h" if stop.profile.every * SECONDS[unit] >= SECONDS["min"] else unit
        mean_rate = SECONDS[per] / SECONDS[unit] / stop.arrivals.mean()
        rates = self.series("rate", [float(f"{mean_rate * factor:.12g}") for factor in stop.profile.values])
        keys = {"every": self._interval(stop.profile), "per": per, "rates": rates}
        if stop.profile.day_cv:
            keys["day_cv"] = stop.profile.day_cv
        return keys

    def _job_class(self, jobs: JobClass) -> dict[str, Any]:
        """Describe one class: who comes, what it does otherwise than the stations say, and where it goes."""
        keys: dict[str, Any] = {}
        if jobs.population:
            keys["population"] = jobs.population
        elif jobs.steps:
            keys["arrivals"] = self._arrivals(jobs.source)
        else:
            stops = zip(self.names, jobs.stops, strict=True)
            keys["arrivals"] = {name: self._arrivals(stop) for name, stop in stops if stop.arrivals}
        if any(other.priority for other in self.network.classes):
            keys["priority"] = jobs.priority
        if jobs.name:
            keys |= {key: self._own_values(jobs, key) for key in ("service", "patience", "backlog", "cpu_share")}
        if jobs.unordered:
            keys["visits"] = {self.names[step.station]: step.times for step in jobs.steps}
        elif jobs.steps:
            if jobs.variation:
                keys["variation"] = self.table(jobs.variation)
            keys["steps"] = self._steps(jobs.steps)
        else:
            keys |= self._routes(jobs)
        return {key: value for key, value in keys.items() if value or key == "priority"}

    def _own_values(self, jobs: JobClass, key: str) -> dict[str, Any]:
        """Describe, by station, one field of a class's stops where it differs from the station's own."""
        values = {}
        for position in jobs.visited.nonzero()[0]:
            own = getattr(jobs.stops[position], key)
            is_stated = own is not None if key == "cpu_share" else bool(own)
            if is_stated and own != getattr(self.shared_stops[position], key):
                values[self.names[position]] = self.law(own) if isinstance(own, laws.Law) else own
        return values

    def _routes(self, jobs: JobClass) -> dict[str, Any]:
        """Describe a class's routing and transit times, and where its cycles are counted if that is not the default."""
        names = self.names
        routing = {}
        for name, row in routing_rows(jobs.routing, names).items():
            routing[name] = {target: _tidy(share) for target, share in row.items()}
        transit: dict[str, dict[str, Any]] = {}
        for (source, target), law in jobs.transit.items():
            if jobs.routing[source, target]:
                transit.setdefault(names[source], {})[names[target]] = self.law(law)
        keys: dict[str, Any] = {}
        default_start = next(iter(routing), None) if jobs.name else names[0]
        if jobs.population and names[jobs.start] != default_start:
            keys["counted_at"] = names[jobs.start]
        return keys | {"routing": routing, "transit": transit}

    def _steps(self, steps: Sequence[Step], are_options: bool = False) -> list[Any]:
        """Describe a list of steps. The options of a `one_of` also state their chances."""
        return [self._step(step, are_options) for step in steps]

    def _step(self, step: Step, is_option: bool) -> Any:
        """Describe one step, with all the steps within it."""
        is_visit = step.kind == "at"
        keys: dict[str, Any] = {}
        if is_option:
            keys["chance"] = _tidy(step.chance)
        if is_visit:
            keys["at"] = self.names[step.station]
        if step.name is not None:
            keys["name"] = step.name
        if step.law:
            keys["service" if is_visit else "delay"] = self.law(step.law)
        if step.cpu_share is not None:
            keys["cpu_share"] = step.cpu_share
        if step.times != 1:
            keys["times"] = step.times
        if step.detached:
            keys["async"] = True
        if step.parts:
            keys["calls" if is_visit else step.kind] = self._steps(step.parts, step.kind == "one_of")
        return keys


def model_document(network: Network) -> dict[str, Any]:
    """Return a network as a mapping shaped like the model file, with every sample and list written out in it."""
    return Describer(network).document()


def _tidy(value: Any) -> Any:
    """Round a float, or each in a list, to 15 digits, so that 0.30000000000000004 is written as 0.3."""
    if isinstance(value, list):
        return list(map(_tidy, value))
    return float(f"{value:.15g}") if isinstance(value, float) else value
