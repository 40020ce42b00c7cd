"""Declare the histograms of Prometheus's text format: a row for each bucket and each sum, with labels as columns."""

import re
from dataclasses import replace

from qnet.common.errors import InputError, listing
from qnet.fitting.reading.conventions.declaration import Lines, Records, Tool
from qnet.fitting.reading.rows.conditions import split_condition
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import TraceOptions

NAME = "Prometheus"
METRIC = "__name__"  # the column of each row's metric
SUM = "__sum__"  # the column of a series' sum, which is blank in the rows of its buckets
_LABEL = r'\s*([a-zA-Z_]\w*)\s*=\s*"((?:[^"\\]|\\.)*)"\s*'
_SAMPLE = re.compile(rf"\s*([a-zA-Z_:][\w:]*)\s*(?:\{{((?:{_LABEL},?)*)\}})?\s*(?P<value>[-+\w.]+)(?:\s.*)?")
_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns", "minutes": "min"}
_UNITS |= {"ms": "ms", "millis": "ms", "us": "us", "usec": "us", "sec": "s"}


def _has_lines(lines: list[str]) -> bool:
    return any(
        re.match(r'# (?:TYPE \S+ (?:counter|gauge|histogram|summary|untyped)$)|[\w:]+_bucket\{.*\ble="', line)
        for line in lines
    )


def _records(lines: Lines) -> Records:
    """Yield a record for each bucket and each sum of a histogram.

    The whole file is read first, so that every record has every label.
    """
    found: list[tuple[int, dict[str, str] | None]] = []
    counted = []  # each _count, as the bucket that should have been last
    for number, line in lines:
        if line.lstrip().startswith("#"):
            continue
        if not (sample := _SAMPLE.fullmatch(line)):
            found.append((number, None))
            continue
        labels = {name: re.sub(r"\\(.)", r"\1", text) for name, text in re.findall(_LABEL, sample[2] or "")}
        metric, _, part = sample[1].rpartition("_")
        if part == "sum" or (part == "bucket" and "le" in labels):
            found.append((number, {METRIC: metric, **labels, SUM if part == "sum" else "__count__": sample["value"]}))
        elif part == "count":
            counted.append((number, {METRIC: metric, **labels, "le": "+Inf", "__count__": sample["value"]}))
    histograms = {record[METRIC] for _, record in found if record and "le" in record}
    whole = {_series(record) for _, record in found if record and "inf" in record.get("le", "").lower()}
    found += [(number, record) for number, record in counted if _series(record) not in whole]
    found = [(number, record) for number, record in found if not record or record[METRIC] in histograms]
    blank = dict.fromkeys([SUM, *(name for _, record in found for name in record or ())], "")
    for number, record in found:
        yield number, None if record is None else blank | record


def _series(record: dict[str, str]) -> frozenset[tuple[str, str]]:
    """Return the metric and labels that tell a bucket's series from the others."""
    return frozenset(item for item in record.items() if item[0] not in ("le", "__count__"))


def _one_metric(table: Table, options: TraceOptions, by: str | int | None) -> TraceOptions:
    """Return the options narrowed to the metric that the user named, or else to the only histogram of times."""
    metrics = list(dict.fromkeys(name for cells in table.texts(table.find(METRIC)) for name in cells.to_pylist()))
    named = [value for key, sign, value in map(split_condition, options.where) if key == METRIC and sign == "="]
    if options.column is not None:
        named.append(str(options.column).removesuffix("_bucket"))
    chosen = named or [name for name in metrics if _unit(name)] or metrics
    if len(set(chosen)) > 1 or chosen[0] not in metrics:
        raise InputError(f"{table.place}: name one histogram as the `column`. The file has {listing(metrics, 12)}.")
    table.units = tuple(_unit(chosen[0]) if name in ("le", SUM) else None for name in table.names)
    where = (*options.where, f"{METRIC}={chosen[0]}")
    return replace(options, column=None, where=where, buckets="le", counts="__count__", cumulative=True)


def _unit(metric: str) -> str | None:
    return _UNITS.get(metric.rpartition("_")[2])


TOOLS = [
    Tool(
        NAME,
        has_lines=_has_lines,
        records=_records,
        adjust=_one_metric,
        lacks="no histogram, as a summary's quantiles give no law",
    )
]
