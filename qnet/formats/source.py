"""Reading and writing a model's `source`, which holds its provenance and the sample sizes behind its figures."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, get_args

from qnet.common.errors import InputError, Notice, in_function, listing, quote
from qnet.common.fields import Field, parse_choice, parse_count, parse_text
from qnet.common.priorities import LEADING
from qnet.common.units import SECONDS, parse_duration, parse_number, parse_rate
from qnet.formats.sample_sizes import with_sample_sizes
from qnet.formats.stations import parse_servers
from qnet.model import MOST_SERVERS, Network
from qnet.model.provenance import Caution, Match, Observed, ObservedStation, Provenance, Subject, UnseenLimit

_KEYS = (
    *("built_from", "kind", "cases", "columns", "clock", "findings"),
    *("observed", "match", "unseen_limit", "samples", "cautions"),
)
_SERVERS_BASES = ("given", "queueing", "resources", "peak", "roster", "unknown", "inferred")
_LARGEST_COUNT = 10**15
_CAUTION_EXAMPLE = '{code: my-note, message: "The log is from a holiday."}'


class _Figure(NamedTuple):
    """How one kind of figure is read, given the model's time unit, and the unit that it is written with."""

    parse: Callable[[Any, str], Any]
    suffix: str = ""


def _not_negative(number: float, value: object) -> float:
    """Return the number that was parsed from `value`, unless it is negative."""
    if number < 0:
        raise InputError(f"{quote(value)} is negative. Give zero or more.")
    return number


def _parse_ratio(value: object, least: float) -> float:
    """Read a ratio of `least` or more. It may be infinite, as that of an overloaded model is."""
    if str(value).strip().lower() in ("inf", ".inf"):
        return math.inf
    if (ratio := parse_number(value)) < least:
        raise InputError(f"{quote(value)} is out of range. Give {least:g} or more.")
    return ratio


_AMOUNT = _Figure(lambda value, _: _not_negative(parse_number(value), value))
_COUNT = _Figure(lambda value, _: parse_count(value, _LARGEST_COUNT, 0))
_TIME = _Figure(lambda value, unit: _not_negative(parse_duration(value, unit), value) * SECONDS[unit], "s")
_RATE = _Figure(lambda value, unit: _not_negative(parse_rate(value, unit), value) / SECONDS[unit], "/s")
# The keys in the file are the names of the fields.
_OF_THE_LOAD = {"arrival_rate": _RATE, "population": _COUNT, "response_time": _TIME}
_OF_A_STATION = {
    "visits": _AMOUNT,
    "utilization": _AMOUNT,
    "mean_concurrency": _AMOUNT,
    "peak_concurrency": _COUNT,
    "wait": _TIME,
    "servers": _Figure(lambda value, _: parse_servers(value)),
    "mean_servers": _AMOUNT,
    "servers_basis": _Figure(lambda value, _: parse_choice(value, _SERVERS_BASES)),
}
_OF_THE_MATCH = {
    "response_time_error": _Figure(lambda value, _: _parse_ratio(value, -1)),
    "wait_ratio": _Figure(lambda value, _: _parse_ratio(value, 0)),
    "wait_explained": _AMOUNT,
    "throughput_error": _AMOUNT,
}


def with_source(network: Network, field: Field, path: Path | None) -> Network:
    """Return the network with the provenance, sample sizes and cautions that its `source` states.

    An entry for something that the model no longer has gives a warning and not an error, so that removing a station
    never makes a model unreadable.
    """
    found = field.keyed(_KEYS, (), "{built_from: log.csv, cases: 5000}")
    sections = {key: found.get(key, Field(None, key, field)) for key in _KEYS}
    unit = network.time_unit
    match = sections["match"].keyed(_OF_THE_MATCH, (), "{response_time_error: 4%}")
    provenance = Provenance(
        **{key: found[key].read(parse_text) for key in ("built_from", "kind", "clock") if key in found},
        cases=found["cases"].read(parse_count, _LARGEST_COUNT, 0) if "cases" in found else None,
        columns=_read_texts(sections["columns"], "{case: order_id}"),
        findings=_read_texts(sections["findings"], '{roster: "Fewer work at night."}'),
        observed=_read_observed(sections["observed"], unit),
        match=Match(**_read_figures(match, _OF_THE_MATCH, unit)),
        unseen_limit=_read_unseen_limit(found["unseen_limit"]) if "unseen_limit" in found else None,
        cautions=_read_cautions(sections["cautions"]),
        kept_in=f"source.cautions in {path or 'the model'}",
    )
    network, unused = with_sample_sizes(network, sections["samples"])
    for caution in provenance.cautions:
        unused += [name for name in caution.stations if name not in network.resources]
    if provenance.unseen_limit:
        unused += [name for name in provenance.unseen_limit.at if name not in network.resources]
    network = with_provenance(network, provenance)
    if not unused:
        return network
    message = (
        f"{field.place()} names {listing(dict.fromkeys(unused), 5)}, which the model does not have, so no range or "
        "warning allows for it. If you renamed something, rename it there too. Otherwise delete it there."
    )
    return replace(network, warnings=(*network.warnings, Notice("source-unused", message)))


def with_provenance(network: Network, provenance: Provenance) -> Network:
    """Return a saved network with this provenance, and with its cautions as the first of its warnings."""

    def rank(notice: Notice) -> int:
        return LEADING.index(notice.code) if notice.code in LEADING else len(LEADING)

    return replace(
        network, provenance=provenance, warnings=(*sorted(provenance.warnings(network), key=rank), *network.warnings)
    )


def _read_texts(field: Field, example: str) -> dict[str, str]:
    """Read a mapping whose values are all text."""
    return {key: entry.read(parse_text) for key, entry in field.entries(example).items()}


def _read_figures(found: Mapping[str, Field], figures: Mapping[str, _Figure], unit: str) -> dict[str, Any]:
    """Read those of the `figures` that were given."""
    return {key: found[key].read(figure.parse, unit) for key, figure in figures.items() if key in found}


def _read_observed(field: Field, unit: str) -> Observed:
    """Read `source.observed`."""
    found = field.keyed((*_OF_THE_LOAD, "class_rates", "stations"), (), "{arrival_rate: 40/s}")
    class_rates, stations = {}, {}
    if "class_rates" in found:
        for name, entry in found["class_rates"].entries("{search: 5/s}").items():
            class_rates[name] = entry.read(_RATE.parse, unit)
    if "stations" in found:
        for name, entry in found["stations"].entries("{db: {utilization: 0.4}}").items():
            figures = entry.keyed(_OF_A_STATION, (), "{utilization: 0.4}")
            stations[name] = ObservedStation(**_read_figures(figures, _OF_A_STATION, unit))
    return Observed(**_read_figures(found, _OF_THE_LOAD, unit), class_rates=class_rates, stations=stations)


def _read_unseen_limit(field: Field) -> UnseenLimit:
    """Read `source.unseen_limit`."""
    keys = ("cores", "utilization", "remedy")
    found = field.keyed((*keys, "at"), keys, '{cores: 2, utilization: 0.3, remedy: "Measure the processor."}')
    utilization = found["utilization"].read(parse_number)
    if not 0 < utilization <= 1:
        raise found["utilization"].error("this is a share of the cores. Give one above 0, and up to 1.")
    cores = found["cores"].read(parse_count, MOST_SERVERS)
    at = _read_stations(found["at"]) if "at" in found else ()
    return UnseenLimit(cores=cores, utilization=utilization, at=at, remedy=found["remedy"].read(parse_text))


def _read_stations(field: Field) -> tuple[str, ...]:
    """Read a list of the names of stations."""
    if not isinstance(field.value, list | tuple):
        raise field.error("expected a list of stations, such as [db, cache].")
    return tuple(item.read(parse_text).strip() for item in field.items())


def _read_cautions(field: Field) -> tuple[Caution, ...]:
    """Read `source.cautions`, which is left empty when a user deletes the last one."""
    if field.value is None:
        return ()
    if not isinstance(field.value, list | tuple):
        raise field.error(f"expected a list of cautions, such as [{_CAUTION_EXAMPLE}].")
    return tuple(map(_read_caution, field.items()))


def _read_caution(field: Field) -> Caution:
    """Read one caution. Any keyword that its message offers as a remedy is one of `discover`."""
    found = field.keyed(("code", "about", "stations", "message"), ("code", "message"), _CAUTION_EXAMPLE)
    about: Any = found["about"].read(parse_choice, get_args(Subject)) if "about" in found else "source"
    stations = _read_stations(found["stations"]) if "stations" in found else ()
    if about in ("servers", "patience") and not stations:
        raise field.error(f"a caution about {about} must say where. Add stations: [db], or delete the caution.")
    message = in_function(found["message"].read(parse_text), "discover")
    return Caution(found["code"].read(_parse_code), message, about, stations)


def _parse_code(value: object) -> str:
    """Read the code of a caution."""
    if not re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", code := parse_text(value).strip()):
        raise InputError(f"{quote(value)} is not a code. Use small letters, digits and hyphens, as in my-note.")
    return code


def source_keys(network: Network, samples: Mapping[str, Any]) -> dict[str, Any]:
    """Return a network's `source` as plain data, which is empty if nothing is known. Lapsed cautions are left out."""
    provenance = network.provenance or Provenance()
    observed = provenance.observed
    load = _figure_keys(observed, _OF_THE_LOAD)
    load["class_rates"] = {name: _written(rate, _RATE) for name, rate in observed.class_rates.items()}
    load["stations"] = {name: _figure_keys(station, _OF_A_STATION) for name, station in observed.stations.items()}
    return _without_blanks(
        {
            "built_from": provenance.built_from,
            "kind": provenance.kind,
            "cases": provenance.cases,
            "cautions": [_caution_keys(caution) for caution in provenance.standing(network)],
            "columns": dict(provenance.columns),
            "clock": provenance.clock,
            "findings": dict(provenance.findings),
            "observed": _without_blanks(load),
            "match": _figure_keys(provenance.match, _OF_THE_MATCH),
            "unseen_limit": _unseen_limit_keys(provenance.unseen_limit),
            "samples": dict(samples),
        }
    )


def _figure_keys(part: object, figures: Mapping[str, _Figure]) -> dict[str, Any]:
    """Return those of the `figures` that this part of a provenance knows, as a file holds them."""
    values = {key: getattr(part, key) for key in figures}
    return {key: _written(value, figures[key]) for key, value in values.items() if value is not None}


def _written(value: Any, figure: _Figure) -> Any:
    """Return a figure as a file holds it: to six digits unless it is whole, and with its unit if it has one."""
    if isinstance(value, str):
        return value
    if math.isinf(value):
        return "inf"  # JSON has no infinity
    if figure.suffix:
        return f"{value:.6g}{figure.suffix}"
    return int(value) if value == int(value) else float(f"{value:.6g}")


def _unseen_limit_keys(limit: UnseenLimit | None) -> dict[str, Any]:
    """Return an unseen limit as a file holds it."""
    if limit is None:
        return {}
    keys: dict[str, Any] = {"cores": limit.cores, "utilization": _written(limit.utilization, _AMOUNT)}
    if limit.at:
        keys["at"] = list(limit.at)
    return keys | {"remedy": limit.remedy}


def _caution_keys(caution: Caution) -> dict[str, Any]:
    """Return a caution as a file holds it."""
    keys: dict[str, Any] = {"code": caution.code}
    if caution.about != "source":
        keys["about"] = caution.about
    if caution.stations:
        keys["stations"] = list(caution.stations)
    return keys | {"message": caution.message.replace(" (in qnet.discover)", "")}


def _without_blanks(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries that say something."""
    return {key: value for key, value in keys.items() if value not in (None, {}, [])}
