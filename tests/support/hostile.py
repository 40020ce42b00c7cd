"""Odd inputs for every parser, grown from its grammar and by mutation. Each `draw_*` returns a call to try.

A call must answer, or raise a QnetError. Files go in the current folder.
"""

import bz2
import gzip
import io
import json
import lzma
import math
import zipfile
from datetime import datetime, timedelta
from fractions import Fraction
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import yaml

import qnet
from qnet.common import units
from qnet.fitting.reading.rows.opening_hours import parse_hours
from qnet.formats.law_reader import FAMILIES
from qnet.solve.traces import order_matters

EXTREMES = [0, -1, -0.0, 5e-324, 1e-300, 1e-50, 1e-30, 1e-12, 1e-6, 1 - 1e-12, 1e4, 1e6, 10**9, 1e12, 1e30, 1e50, 1e300]
EXTREMES += [9e307, 2**63, math.inf, math.nan]
WRONG = [None, True, "", " ", "x", "é∞", "\0", "²", "٣", "1,5", "1e999", "9" * 5000, [], [1], [[1]], {}, {"a": 1}, "{"]
PYTHON = [b"1", 1j, (1, 2), {1}, np.array([1.0, 2]), np.array(1.0), np.int64(2), np.float32(2), Fraction(1, 3), 10**400]
PIECES = [*"0199.,:;-+eE%/ \t\n\r\"'{}[]<>=&*#|\\\0é²٣", "1e308", "1e-320", "nan", "inf", "9" * 25, "null", "\ufeff"]
CELLS = ["", "NA", "0", "-1", "1e308", "1e-320", "1e200", "inf", "nan", "9" * 19, "9" * 400, "x", '"', "24:00:00", "²"]
CELLS += ["0001-01-01 00:00:00", "9999-12-31T23:59:59Z", "2262-04-11 23:47:16", "1677-09-22 00:00:00", "2026-02-30"]
CELLS += [
    "1700000000",
    "1e18",
    "-9e18",
    "1,5",
    "5ms",
    "1e308w",
    "PT1S",
    "2026-03-29T02:30:00+99:99",
    "99999999999:00:00",
]
HOURS = ["09:00-17:00", "22-6", "Mon-Fri 8-12 13-18, Sat 9am-1pm Europe/Paris", "Sun 0-24 UTC", "mon to wed", "24-0"]
NAMES = ["a", "b", "c.d"]
SHOP = {
    "arrivals": {"a": "2/s"},
    "stations": {"a": {"service": "100ms"}, "b": {"service": {"mean": 0.2, "cv2": 2}, "servers": 2}},
    "routing": {"a": {"b": 0.5}},
}
RING = {"population": 3, "stations": SHOP["stations"], "routing": {"a": {"b": 1}, "b": {"a": 1}}}


def mutated(rng, text):
    """Text or bytes with a few pieces cut, doubled or put in."""
    for _ in range(rng.randint(1, 3)):
        at, piece = rng.randint(0, len(text)), rng.choice(PIECES)
        piece = piece if isinstance(text, str) else rng.choice([piece.encode(), rng.randbytes(1)])
        end = at + rng.choice([0, 1, 1, 3, 20])
        text = text[:at] + rng.choice([piece, piece, piece, text[:0], text[at:end] * 2]) + text[end:]
    return text


def sometimes_mutated(rng, text, chance=0.3):
    return mutated(rng, text) if rng.random() < chance else text


def spoiled(rng, value, wrong=WRONG):
    """A nested value with one part replaced or removed. The name of a trace is left, so that no other file is read."""
    if isinstance(value, dict | list) and value and rng.random() < 0.9:
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value = value.copy()
        if rng.random() < 0.1:
            del value[key]
        elif key != "trace":
            value[key] = spoiled(rng, value[key], wrong)
        return value
    return rng.choice(rng.choice([wrong, EXTREMES]))


def some(rng, chance, **options):
    return {key: value for key, value in options.items() if rng.random() < chance}


def number(rng, *usual):
    return rng.choice(EXTREMES if rng.random() < 0.12 else usual or [0.1, 0.3, 0.5, 1, 2, 7])


def time(rng):
    return rng.choice([number(rng), f"{number(rng)}{rng.choice(list(units.SECONDS))}", f"{number(rng)}/s"])


def law(rng):
    probs = rng.choice([[0.5, 0.5], [0.9, 0.1], [1, 0], [1, 1e-12], [1, 1e-300]])
    parts = {key: [number(rng), number(rng)] for key in ("means", "values")}
    parts |= {key: number(rng) for key in ("mean", "cv2", "high")}
    parts |= {"probs": probs, "k": number(rng, 1, 3), "ks": [number(rng, 2), 1], "low": number(rng, 0, 0.05)}
    family = rng.choice(list(FAMILIES))
    reading = some(rng, 0.2, scale=number(rng), unit="ms", column="took", family="gamma", where="took>0", order=2)
    keys = ["timestamps", "start", "end", "header", "separator", "decimal", "encoding", "time_format", "pattern"]
    keys += ["sheet", "from", "to", "hours", "clock", "estimator", "where", "column"]
    reading |= some(rng, 0.4, **{rng.choice(keys): rng.choice(["took", 1, spoiled(rng, 1)])})
    return rng.choice(
        [time(rng), number(rng), number(rng), {"mean": parts["mean"], "cv2": parts["cv2"]}]
        + [{"dist": family} | {key: parts[key] for key in FAMILIES[family][1]}] * 4
        + [rng.choice([{"samples": parts["values"]}, {"trace": "times.csv"} | reading])]
    )


def model(rng):
    names, stations = NAMES[: rng.randint(1, 3)], {}
    for name in names:
        stations[name] = {"service": law(rng)} | some(rng, 0.4, servers=number(rng, 1, 2, 30, "inf"))
        stations[name] |= some(rng, 0.1, capacity=number(rng, 2, 40), vacation=law(rng), patience=law(rng))
        stations[name] |= some(rng, 0.15, discipline=rng.choice(["ps", "lcfs"]), cost=number(rng))
    found = {"stations": stations} | some(rng, 0.2, version=1, time_unit=rng.choice(list(units.SECONDS)))
    if rng.random() < 0.2:
        ring = {name: {names[position - 1]: 1} for position, name in enumerate(names)}
        return found | {"population": number(rng, 1, 5, 100), "routing": ring}
    routing = {name: {rng.choice(names): number(rng, 0, 0.3, 0.9, "50%")} for name in names if rng.random() < 0.7}
    return found | {"arrivals": {"a": law(rng)} | some(rng, 0.2, **{names[-1]: law(rng)}), "routing": routing}


def check_figures(result):
    """No mean is unknown or below zero, and no chance is above 1."""
    for row in (result, *result.stations.values()):
        for key in ("throughput", "response_time", "in_system", "wait", "in_queue", "utilization", "p_wait"):
            assert getattr(row, key, 0) >= 0, f"{key} is {getattr(row, key)}"
        assert 0 <= row.response_time_range[0] <= row.response_time <= row.response_time_range[1], "its range misses it"
        assert getattr(row, "p_wait", 0) <= 1 + 1e-9, "p_wait is above 1"
    json.dumps(result.to_dict(), allow_nan=False)


def solve(source, **options):
    graph = qnet.load(source)
    check_figures(qnet.analyze(graph, method="kingman", **options))
    check_figures(qnet.analyze(graph, method="formula", **options))


def draw_model(rng):
    Path("times.csv").write_text("took\n0.1\n0.3\n0.2\n0.7\n")
    document, form = model(rng), rng.choice(["dict", "dict", "graph", "yaml", "json"])
    if form == "graph":
        graph = nx.DiGraph(**some(rng, 0.1, population=spoiled(rng, 2), time_unit=spoiled(rng, "s")))
        for name, keys in document["stations"].items():
            graph.add_node(name, **keys, **some(rng, 0.7, arrivals=spoiled(rng, 1, PYTHON) if name == "b" else 1))
        graph.add_edge("a", rng.choice([*NAMES, 1, (1, 2)]), probability=rng.choice([0.5, spoiled(rng, 1, PYTHON)]))
        return partial(solve, graph)
    if rng.random() < 0.3:
        document = spoiled(rng, document, WRONG + PYTHON if form == "dict" else WRONG)
    if form == "dict" and isinstance(document, dict):
        return partial(solve, document)
    text = json.dumps(document, default=str) if form != "yaml" else yaml.safe_dump(document, default_flow_style=None)
    path = Path("model.json" if form == "json" else "model.yaml")
    path.write_bytes(sometimes_mutated(rng, text.encode(), 0.4 * ("trace" not in text)))
    return partial(solve, path)


def solve_queue(function, *arguments, **options):
    result = function(*arguments, **options)
    if isinstance(result, qnet.ErlangPoint):
        assert 0 <= result.probability <= 1
    else:
        check_figures(result)


def draw_queue(rng):
    Path("times.csv").write_text("took\n0.1\n0.3\n0.2\n0.7\n")
    kind, arguments = rng.choice([qnet.queue] * 4 + [qnet.erlang, qnet.birth_death]), []
    if kind is qnet.erlang:
        options = {"servers": number(rng, 1, 10), "offered_load": number(rng), "target": number(rng, 0.01, "5%")}
        del options[rng.choice(list(options))]
        arguments = [rng.choice("BC")]
    elif kind is qnet.birth_death:
        length = rng.choice([1, 2, 6])
        options = {key: [number(rng) for _ in range(length)] for key in ("births", "deaths")}
        options |= some(rng, 0.3, servers=number(rng, 2, "inf"), time_unit="min")
    else:
        letters = rng.choices(["M", "M", "M", "M", "D", "G", "G", "H2", "E3", "E999999999"], k=2)
        counts = rng.choices(["1", "1", "1", "2", "30", "1000", "inf", "1000000000"], k=rng.choice([1, 1, 1, 2, 3]))
        notation = "/".join(letters + counts) + rng.choice([""] * 6 + ["-PS", "/LCFS"])
        arguments, options = [sometimes_mutated(rng, notation, 0.1)], {}
        for letter, key, flag, whole in zip(
            letters, ("arrival_rate", "service"), ("ca2", "cs2"), ("arrivals", "service"), strict=True
        ):
            plain = {key: number(rng)} | ({flag: number(rng)} if letter in ("G", "H2") else {})
            options |= plain if rng.random() < 0.6 else {whole: law(rng)}
        if isinstance(gaps := options.get("arrivals"), dict) and gaps.keys() & {"trace", "samples"}:
            options["method"] = "kingman"  # recorded gaps might be replayed, which is slow
        options |= some(rng, 0.08, vacation=law(rng), patience=law(rng), discouraged=True, time_unit="ms", seed=1)
        options |= some(rng, 0.1, percentiles=[number(rng, 50, 99.99)], within=number(rng))
        options = some(rng, 0.15, method=rng.choice(["kingman", "spectral", "lindley"])) | options
    if rng.random() < 0.25:
        key = rng.choice(list(options))
        options[key] = spoiled(rng, options[key], WRONG + PYTHON)
    return partial(solve_queue, kind, *arguments, **options)


def read_quantity(parse, *arguments):
    assert math.isfinite(parse(*arguments))


def read_hours(text):
    hours = parse_hours(text)
    assert hours.periods
    readings, _ = hours.clock(hours.local(np.arange(0, 10**15, 10**14)))
    assert (np.diff(readings) >= 0).all()


def draw_units(rng):
    if rng.random() < 0.4:
        clock = [f"{rng.randint(0, 25)}{rng.choice(['', '', ':00', ':30', 'am', 'pm'])}" for _ in range(2)]
        zone = rng.choice(["", "", " UTC", " Asia/Tokyo", " America/Argentina", " right/UTC", " Etc/GMT+3", " A/b"])
        grown = rng.choice(["", "Sun ", "Fri-Mon "]) + "-".join(clock) + zone
        return partial(read_hours, sometimes_mutated(rng, rng.choice([grown, rng.choice(HOURS)]), 0.5))
    count, unit = number(rng), rng.choice(list(units.SPELLINGS))
    texts = [f"{count}", f"{count}%", f"{count}{unit} {number(rng)}s", f"{count}/{number(rng)}{unit}", "10:02:46.5"]
    text = sometimes_mutated(rng, rng.choice([*texts, f"{count} per {unit}"]), 0.6)
    value = text if rng.random() < 0.9 else spoiled(rng, 1, WRONG + PYTHON)
    parse = rng.choice([units.parse_duration, units.parse_rate])
    return partial(read_quantity, parse, value, rng.choice(list(units.SECONDS)))


def plan(function, *arguments, **options):
    result = function(*arguments, **options)
    for each in result.results if function is qnet.sweep else [result]:
        check_figures(each)
    json.dumps(result.to_dict(), allow_nan=False)


def draw_plan(rng):
    settings = ["servers", "service", "capacity", "discipline", "vacation", "patience", "cost", "speedup", "cv2", "ca2"]
    key = rng.choice(
        [f"{rng.choice('ab')}.{rng.choice(settings)}"] * 4 + ["load", "population", "routing.b.a", "arrivals.a"]
    )
    values = [rng.choice([number(rng), number(rng), rng.choice(EXTREMES), time(rng)]) for _ in range(2)]
    options = some(rng, 0.5, method="kingman") | some(rng, 0.1, within=number(rng), load=number(rng))
    function, source = rng.choice([qnet.analyze, qnet.sweep, qnet.size]), rng.choice([SHOP, SHOP, SHOP, RING])
    if function is qnet.analyze:
        value = rng.choice([values[0], values[1], "none", "ps", "{mean: 1, cv2: 3}", "{dist: erlang, k: 2, mean: 1ms}"])
        name, text = "changes", f"{key}={value}"
    elif function is qnet.sweep:
        first, last = values
        name, text = "vary", key + rng.choice([f"={first}:{last}:3", f"={first},{last}", f"={first}..{last}", ""])
    else:
        figure = rng.choice(
            ["wait", "response_time", "utilization", "p_wait", "in_queue", "in_system", "p_loss"] * 2
            + [f"wait_p{number(rng, 95)}", "throughput", "wait_within"]
        )
        comparison = ">" if figure in ("throughput", "wait_within") else rng.choice(["<", "<="])
        name, text = "targets", f"{rng.choice(['', '', 'b.'])}{figure}{comparison}{values[0]}"
        options |= some(rng, 0.3, max_load=True)
    options[name] = sometimes_mutated(rng, text)
    if rng.random() < 0.1:
        wrong = spoiled(rng, 1, WRONG + PYTHON)
        options |= rng.choice([{"changes": {key: wrong}}, {rng.choice(list(options)): wrong}])
    return partial(plan, function, source, **options)


def moment(rng):
    """One way of writing times, as a function of seconds."""
    first = datetime(2026, 3, 29, 0, 59)
    layout = rng.choice(
        ["%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%H:%M:%S", "%b %d %Y %I:%M %p"]
    )
    factor, origin = rng.choice([(1, 0), (1, 1_700_000_000), (1000, 1_700_000_000_000)])
    return rng.choice(
        [
            lambda seconds: (first + timedelta(seconds=seconds)).strftime(layout),
            lambda seconds: origin + seconds * factor,
        ]
    )


def spoil_cells(rng, rows):
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        key, cell = rng.choice(list(rows[0])), rng.choice(CELLS)
        for row in rows if rng.random() < 0.1 else [rng.choice(rows)]:
            row[key] = cell if rng.random() < 0.7 else mutated(rng, str(row[key]))
    return rows


def table(rng, rows):
    """Rows as the bytes of any tabular format."""
    form, file = rng.choice(["csv"] * 5 + ["lines", "json", "parquet", "xlsx"]), io.BytesIO()
    if form == "csv":
        lines = [rows[0], *(row.values() for row in rows)][rng.random() < 0.1 :]
        separator = rng.choice(",,,;\t| ")
        text = rng.choice(["\n", "\r\n"]).join(separator.join(map(str, line)) for line in lines)
        return text.encode(rng.choice(["utf-8"] * 5 + ["utf-16", "cp1252"]), "replace")
    if form in ("lines", "json"):
        rows = spoiled(rng, rows) if rng.random() < 0.4 else rows
        return (
            "\n".join(map(json.dumps, rows)) if form == "lines" and isinstance(rows, list) else json.dumps(rows)
        ).encode()
    if form == "parquet":
        columns = {key: pa.array([str(row[key]) for row in rows]) for key in rows[0]}
        kind = rng.choice(
            [pa.timestamp("s"), pa.timestamp("ns", "Asia/Tokyo"), pa.duration("s"), pa.int64(), pa.date64()]
        )
        counts = [rng.choice([1, 60, 900, 7200] * 5 + [None, 2**63 - 1, -(2**63)]) for _ in rows]
        typed = [
            pa.array(counts, kind if kind != pa.timestamp("s") else pa.timestamp("ms")),
            pa.array([[1]] * len(rows)),
        ]
        typed += [pa.array([b"\xff"] * len(rows)), pa.array([float(number(rng)) for _ in rows]), pa.nulls(len(rows))]
        pq.write_table(pa.table(columns | some(rng, 0.6, **{rng.choice(list(columns)): rng.choice(typed)})), file)
        return file.getvalue()
    book, packed = openpyxl.Workbook(), io.BytesIO()
    for line in [rows[0], *(row.values() for row in rows)]:
        book.active.append([cell.replace("\0", "") if isinstance(cell, str) else cell for cell in line])
    book.save(file)
    with zipfile.ZipFile(file) as clean, zipfile.ZipFile(packed, "w") as archive:
        for name in clean.namelist():
            archive.writestr(name, sometimes_mutated(rng, clean.read(name), 0.3 if "sheets/" in name else 0.04))
    return packed.getvalue()


def saved(rng, content):
    content = sometimes_mutated(rng, content.encode() if isinstance(content, str) else content)
    if rng.random() < 0.08:
        content = sometimes_mutated(
            rng, rng.choice([gzip.compress, bz2.compress, partial(lzma.compress, preset=0)])(content)
        )
    Path("log").write_bytes(content)
    return "log"


def reading_options(rng, **more):
    options = some(rng, 0.03, header=rng.random() < 0.5, separator=",", decimal=",", sheet="1", time_format="%H:%M:%S")
    options |= some(rng, 0.03, encoding=rng.choice(["utf-16", "latin1", "hex", "idna", "utf-7", "unicode_escape"]))
    options |= some(rng, 0.06, unit=rng.choice(list(units.SECONDS)), hours=rng.choice(HOURS), **more)
    return {
        key: sometimes_mutated(rng, value, 0.2) if isinstance(value, str) else value for key, value in options.items()
    }


def fit_trace(source, **options):
    result = qnet.fit(source, **options)
    assert all(0 <= figure < math.inf for figure in (result.mean, result.m2, result.cv2, result.ks, result.fit_mean))
    json.dumps(result.to_dict(), allow_nan=False)


def draw_trace(rng):
    written, count = moment(rng), rng.choice([1, 2, 5, 12, 40])
    rows = [{"at": written(70 * n), "end": written(70 * n + 65), "took": rng.randint(1, 99)} for n in range(count)]
    picks = [{}, {"column": "took"}, {"column": "took"}, {"timestamps": "at"}, {"start": "at", "end": "end"}]
    rows, form = (
        spoil_cells(rng, rows),
        rng.choice(["table"] * 6 + ["access", "jmeter", "k6", "pattern", "spans", "list"]),
    )
    if form == "table":
        content = table(rng, rows)
    elif form == "access":
        line = '10.0.0.1 - - [29/Mar/2026:09:00:{:02} +0100] "GET /a HTTP/1.1" 200 12 "-" "x" {}\n'
        tail = rng.choice(["", "0.", "rt=0."])
        content, picks = (
            "".join(line.format(n, f"{tail}{row['took']}") for n, row in enumerate(rows)),
            [{}, {"timestamps": "time"}],
        )
    elif form == "jmeter":
        samples = "".join(f'<httpSample t="{row["took"]}" ts="{row["at"]}" s="true" lb="a"/>\n' for row in rows)
        content, picks = (
            f'<?xml version="1.0" encoding="UTF-8"?>\n<testResults>{samples}</testResults>',
            [{}, {"timestamps": "timestamp"}],
        )
    elif form == "k6":
        points = [
            {"type": "Point", "data": {"time": row["at"], "value": row["took"]}, "metric": "http_req_duration"}
            for row in rows
        ]
        content, picks = "\n".join(json.dumps(spoiled(rng, p) if rng.random() < 0.1 else p) for p in points), [{}]
    elif form == "pattern":
        content, picks = (
            "".join(f"GET took {row['took']}\n" for row in rows),
            [{"pattern": sometimes_mutated(rng, r"took (?P<took>\S+)")}],
        )
    elif form == "spans":
        content, picks = spans(rng), [{}, {"start": "start", "end": "end"}]
    else:
        values = [number(rng) for _ in rows]
        return partial(
            fit_trace,
            rng.choice(
                [values, np.array(values, float) * rng.choice([1, 1, 1e-40]), [1, spoiled(rng, 1, WRONG + PYTHON)]]
            ),
        )
    window = {
        "from_time": str(rng.choice([written(70), rng.choice(CELLS)])),
        "to_time": str(written(700)),
        "clock": "at",
    }
    options = reading_options(
        rng, where=rng.choice(["took>5", "took!=x", f"at<{rng.choice(CELLS)}", "took~1"]), **window
    )
    return partial(fit_trace, saved(rng, content), **rng.choice(picks) | options)


def spans(rng):
    """Jaeger's, Zipkin's or OpenTelemetry's JSON, where any span may name any other as its parent."""
    form, found = rng.choice(["jaeger", "zipkin", "otlp"]), []
    for n in range(rng.choice([1, 3, 12])):
        trace, name, parent = f"t{n // 3}", f"s{n}", f"s{rng.choice([n - 1, n - 1, n - n % 3, n, n + 1])}" * bool(n % 3)
        start, took, service = 1_700_000_000_000_000 + 100 * n, rng.choice([0, 50, 90, 500]), rng.choice(NAMES)
        if form == "jaeger":
            span = {"traceID": trace, "spanID": name, "operationName": "get", "startTime": start, "duration": took}
            span |= {"processID": service, "references": [{"refType": "CHILD_OF", "spanID": parent}] * bool(parent)}
        elif form == "zipkin":
            span = {
                "traceId": trace,
                "id": name,
                "parentId": parent,
                "timestamp": start,
                "duration": took,
                "name": "get",
            }
            span |= {"localEndpoint": {"serviceName": service}, "kind": rng.choice(["SERVER", "CLIENT"])}
        else:
            span = {"traceId": trace, "spanId": name, "parentSpanId": parent, "startTimeUnixNano": start * 1000}
            span |= {"endTimeUnixNano": str((start + took) * 1000), "kind": rng.randint(1, 5), "name": "get"}
            resource = {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]}
            span = {"resource": resource, "scopeSpans": [{"spans": [span]}]}
        found.append(span)
    jaeger = {"data": [{"spans": found, "processes": {name: {"serviceName": name} for name in NAMES}}]}
    document = {"jaeger": jaeger, "zipkin": found, "otlp": {"resourceSpans": found}}[form]
    return json.dumps(spoiled(rng, document) if rng.random() < 0.7 else document)


def discover_log(source, **options):
    found = qnet.discover(source, **options)
    json.dumps(found.model, allow_nan=False)
    assert all(
        0 <= station["service_mean"] < math.inf for station in found.measured.values() if "service_mean" in station
    )
    if not order_matters(found._network) and not found._network.losing.any():
        json.dumps(found.to_dict(), allow_nan=False)
        check_figures(found.prediction)


def draw_log(rng):
    written, rows, form = moment(rng), [], rng.choice(["visits", "visits", "events", "xes", "spans", "spans"])
    for n in range(rng.choice([1, 2, 6, 30])):
        arrival = 60 * n + rng.choice([0, 0, 30])
        start = arrival + rng.choice([0, 0, 60])
        end = start + rng.choice([0, 60, 60, 200])
        row = {"case": n // 3, "activity": rng.choice(NAMES), "resource": rng.choice("xy")}
        if form == "visits":
            rows.append(
                row
                | {"arrival": written(arrival), "start": written(start), "end": written(end), "duration": end - start}
            )
        else:
            steps = {"schedule": arrival, "start": start, "complete": end}
            rows += [
                row | {"lifecycle": step, "timestamp": written(at)}
                for step, at in steps.items()
                if step == "complete" or rng.random() < 0.8
            ]
    dropped = [
        key for key in ("case", "activity", "resource", "arrival", "start", "end", "duration") if rng.random() < 0.2
    ]
    rows = spoil_cells(
        rng, [{key: row[key] for key in row if form == "xes" or key not in dropped} or row for row in rows]
    )
    if form == "xes":
        keys = {
            "activity": "concept:name",
            "resource": "org:resource",
            "lifecycle": "lifecycle:transition",
            "timestamp": "time:timestamp",
        }
        events = ["".join(f'<string key="{key}" value="{row[name]}"/>' for name, key in keys.items()) for row in rows]
        traces = ["".join(f"<event>{event}</event>" for event in events[n : n + 6]) for n in range(0, len(rows), 6)]
        content = f"<log>{''.join(f'<trace>{trace}</trace>' for trace in traces)}</log>"
    else:
        content = spans(rng) if form == "spans" else table(rng, rows)
    servers = rng.choice([{"a": number(rng, 2)}, f"a={number(rng, 2)}", number(rng, 2)])
    options = reading_options(
        rng, servers=servers, arrival_rate=time(rng), where="activity!=b", case=rng.choice([1, 9, "activity"])
    )
    return partial(discover_log, saved(rng, content), **options)


DRAWS = {draw.__name__[5:]: draw for draw in (draw_model, draw_queue, draw_units, draw_plan, draw_trace, draw_log)}
