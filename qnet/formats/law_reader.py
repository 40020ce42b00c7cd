"""Reading distributions as a model writes them: a time, a rate, `{mean, cv2}`, `{dist, ...}` or `{trace, ...}`."""

import dataclasses
import glob
import inspect
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice, quote, reworded
from qnet.common.fields import Field, parse_choice, parse_count, parse_switch, parse_text
from qnet.common.units import TIME_KEYS, conversion, is_rate, parse_duration, parse_number, parse_rate, parse_unit
from qnet.fitting import laws
from qnet.fitting.laws.frozen import from_frozen, is_frozen
from qnet.fitting.samples import Samples, TraceOptions

_NAMED: tuple[Any, ...] = (laws.Exponential, laws.Deterministic, laws.Erlang, laws.Hyperexponential, laws.HyperErlang)
_NAMED += (laws.Gamma, laws.Lognormal, laws.Weibull, laws.Uniform, laws.Discrete)
# A law's keys in a model are the arguments of its class.
FAMILIES = {family.name: (family, tuple(inspect.signature(family).parameters)) for family in _NAMED}
_LISTS = {"probs", "ks", "means", "values"}  # the parameters that are lists
_KEYS = {"from_time": "from", "to_time": "to"}  # the keywords of `fit` that have other names in a model
_READING = {_KEYS.get(field.name, field.name): field for field in dataclasses.fields(TraceOptions)}
_FITTING = ("family", "order", "estimator")
_TRACE_KEYS = ("trace", *_READING, *_FITTING, "scale")


class LawReader:
    """A reader of one model's distributions into its time unit, which gathers its traces' files and warnings."""

    def __init__(self, time_unit: str | None, folder: Path) -> None:
        self.time_unit = time_unit or "s"
        self.folder = folder  # against which the names of files are read
        self._unit_given = time_unit is not None
        self.warnings: list[Notice] = []
        self.files: list[Path] = []
        self._samples: dict[tuple[tuple[str, ...], TraceOptions], Samples] = {}

    def gaps(self, field: Field) -> laws.Law:
        """Read the distribution of the gaps between arrivals. Here a bare number is a rate."""
        if isinstance(field.value, (int, float)) or _is_number(field.value):
            return field.read(self._from_rate)
        return self.law(field)

    def law(self, field: Field) -> laws.Law:
        """Read any distribution. A bare time, or a rate, means an exponential one."""
        if isinstance(field.value, (str, int, float)):
            return field.read(self._from_rate if is_rate(field.value) else self._from_time)
        if isinstance(field.value, laws.Law):
            law = laws.in_unit(field.value, self.time_unit)
        elif is_frozen(field.value):
            return field.read(from_frozen)
        elif not isinstance(field.value, Mapping):
            return field.read(self._from_time)
        elif "trace" in field.value:
            law = self._from_trace(field)
        elif "samples" in field.value:
            law = self._from_samples(field.keyed(["samples"], (), "")["samples"])
        else:
            law = self._from_parameters(field)
        if isinstance(law, laws.Trace):
            self._warn(field, law.samples.warnings)
            self.files += law.samples.files
        return law

    def _from_time(self, value: object) -> laws.Law:
        """Return the exponential distribution with this mean."""
        return laws.Exponential(parse_duration(value, self.time_unit))

    def _from_rate(self, value: object) -> laws.Law:
        """Return the exponential distribution with this rate."""
        rate = parse_rate(value, self.time_unit)
        if rate <= 0:
            raise InputError(f"the rate {quote(value)} must be above zero. For no arrivals, remove the entry.")
        return laws.Exponential(1 / rate)

    def _from_parameters(self, field: Field) -> laws.Law:
        """Read `{dist, ...}` with the parameters of that family, or `{mean, cv2}`."""
        build: Callable[..., laws.Law]
        if "dist" in field.value:
            family = Field(field.value["dist"], "dist", field).read(parse_choice, FAMILIES)
            build, keys = FAMILIES[family]
            found = field.keyed(("dist", *keys), keys, f"{{dist: {family}, {': ..., '.join(keys)}: ...}}")
        else:
            build, keys = _two_moments, ("mean", "cv2")
            if any(key in field.value for key in ("k", *_LISTS, "low")):
                raise field.error(f"the key 'dist' is missing. Name the law: one of {', '.join(FAMILIES)}.")
            found = field.keyed((*keys, "dist", "trace"), keys, "{mean: 30ms, cv2: 2.5}")
        parameters = {key: self._parameter(key, found[key]) for key in keys}
        return field.read(lambda _: build(**parameters))

    def _parameter(self, key: str, field: Field) -> Any:
        """Read one parameter of a distribution: a time, a plain number, or a list of either."""

        def single(item: Field) -> float:
            return item.read(parse_duration, self.time_unit) if key in TIME_KEYS else item.read(parse_number)

        return [single(item) for item in field.items()] if key in _LISTS else single(field)

    def _from_samples(self, field: Field) -> laws.Law:
        """Read a list of times as a trace."""
        values = np.array(self._parameter("values", field))
        if (values < 0).any():
            raise field.error("a sample is negative. Give times of zero or more.")
        return field.read(lambda _: laws.Trace(Samples(values, self.time_unit)))

    def _from_trace(self, field: Field) -> laws.Law:
        """Read `{trace, ...}`: the samples themselves, or a distribution fitted to them if a key asks for that."""
        found = field.keyed(_TRACE_KEYS, (), "{trace: web.csv, column: elapsed, unit: ms}")
        is_list = isinstance(found["trace"].value, list | tuple)
        names = [item.read(parse_text) for item in (found["trace"].items() if is_list else [found["trace"]])]
        paths = tuple(_beside(self.folder, name) for name in names)
        options = {key: _option(found[key], str(_READING[key].type)) for key in _READING if key in found}
        reading = TraceOptions(**{_READING[key].name: value for key, value in options.items()})
        try:
            samples = self._read(paths, reading)
        except InputError as error:
            raise field.error(reworded(str(error), _as_key)) from None
        scale = found["scale"].read(parse_number) if "scale" in found else 1.0
        if scale <= 0:
            raise found["scale"].error("scale multiplies every sample, so it must be above zero.")
        if not any(key in found for key in (*_FITTING, "open_until")):
            absolute = [_beside(self.folder.absolute(), name) for name in names]
            source = {"trace": absolute if is_list else absolute[0], **options}
            return field.read(lambda _: laws.Trace(samples, source, scale))
        return self._fitted(field, found, samples).scaled(scale)

    def _fitted(self, field: Field, found: Mapping[str, Field], samples: Samples) -> laws.Law:
        """Return the distribution that is fitted to a trace's samples, as its keys ask."""
        from qnet.fitting.fit import fit

        choices: dict[str, Any] = {key: found[key].read(parse_text) for key in _FITTING if key in found}
        if "order" in found:
            choices["order"] = found["order"].read(parse_count, 10**9)
        fitted = field.read(lambda _: fit(samples, **choices))
        self._warn(field, fitted.warnings)
        self.files += samples.files
        return laws.in_unit(fitted.law, self.time_unit)

    def _read(self, paths: tuple[str, ...], options: TraceOptions) -> Samples:
        """Return the samples of these files in the model's unit. Files that are named twice are read once."""
        from qnet.fitting.reading.samples.from_files import read_samples

        if (paths, options) not in self._samples:
            samples = read_samples(paths, options)
            if samples.buckets:
                from qnet.fitting.fit import fit

                filled = fit(samples)
                samples = dataclasses.replace(filled.samples, warnings=filled.warnings)
            if samples.unit is None and not self._unit_given:
                message = f"Nothing gives the unit of {samples.description}, so it is read as seconds. Set `unit`."
                samples = dataclasses.replace(samples, warnings=(*samples.warnings, Notice("unit-assumed", message)))
            factor = conversion(parse_unit(samples.unit or self.time_unit), self.time_unit)
            origin = None if samples.origin is None else samples.origin * factor
            converted = dataclasses.replace(samples, values=samples.values * factor, unit=self.time_unit, origin=origin)
            self._samples[paths, options] = converted
        return self._samples[paths, options]

    def _warn(self, field: Field, notices: tuple[Notice, ...]) -> None:
        """Keep a trace's warnings, each with its place in the model and with its remedy as a key of the model."""
        self.warnings += [
            Notice(notice.code, f"{field.path()}: {reworded(notice.message, _as_key)}") for notice in notices
        ]


def _as_key(keyword: str, value: str) -> str | None:
    """Return a keyword of `fit` as the key of a trace that does the same, or None if there is none."""
    key = _KEYS.get(keyword, keyword)
    if key not in _TRACE_KEYS:
        return None
    return f'the key {key}: "{value}"' if value else f"the key {quote(key)}"


def _beside(folder: Path, name: str) -> str:
    """Return a file's name or a glob as seen from the model's folder, whose own name is never taken as a glob."""
    name = os.path.expanduser(name)  # noqa: PTH111
    if glob.escape(name) != name and not (folder / name).exists():
        folder = Path(glob.escape(str(folder)))
    path = folder / name
    return str(path.absolute() if name == "-" else path)  # a bare - would mean standard input


def _two_moments(mean: float, cv2: float) -> laws.Law:
    """Return the distribution of which only a mean and a cv² are given."""
    return laws.Deterministic(mean) if cv2 == 0 else laws.TwoMoments(mean, cv2)


def _is_number(value: object) -> bool:
    """Return whether a value is a number with no unit."""
    try:
        parse_number(value)
    except InputError:
        return False
    return True


def _option(field: Field, annotation: str) -> Any:
    """Read an option of a trace, as the type that `TraceOptions` declares for it in this `annotation`."""
    if "tuple" not in annotation:
        return field.read(parse_switch if "bool" in annotation else parse_text)
    if isinstance(field.value, Mapping):
        return tuple(f"{key}={item.read(parse_text)}" for key, item in field.entries("{status: ok}").items())
    conditions = field.items() if isinstance(field.value, list | tuple) else [field]
    return tuple(condition.read(parse_text) for condition in conditions)
