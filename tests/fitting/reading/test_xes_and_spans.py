import gzip
import json

import pytest

from qnet.common.errors import InputError
from qnet.fitting.reading.formats.span_attributes import ATTRIBUTES
from qnet.fitting.reading.open_table import open_table
from qnet.fitting.samples import TraceOptions

XES = """<?xml version="1.0" encoding="UTF-8"?>
<log xes.version="1.0" xmlns="http://www.xes-standard.org/">
<global scope="event"><string key="org:resource" value="__INVALID__"/></global>
<string key="concept:name" value="the log"/>
<trace>
<event><string key="concept:name" value="R&amp;D"><string key="concept:name" value="nested"/></string>
<list key="parts"><values><string key="org:resource" value="nested"/></values></list></event>
<event><string key="concept:name" value="pack"/><string key="org:resource" value="NA"/></event>
<string key="concept:name" value="007"/>
</trace>
</log>"""
MICROS = 1_700_000_000_000_001
JAEGER = {
    "traceID": "t",
    "spans": [
        {"spanID": name, "operationName": "get", "startTime": MICROS, "duration": 5, "processID": "p"} | more
        for name, more in {
            "a": {"references": [{"refType": "FOLLOWS_FROM", "traceID": "t", "spanID": "z"}]},
            "b": {"references": [{"refType": "CHILD_OF", "traceID": "t", "spanID": "a"}]},
        }.items()
    ],
    "processes": {"p": {"serviceName": "web"}},
}
ZIPKIN = [
    {"traceId": "t", "name": "get", "timestamp": MICROS, "duration": 5, "localEndpoint": {"serviceName": "web"}} | ids
    for ids in ({"id": "a"}, {"id": "b", "parentId": "a"})
]


def otlp(*ids, outer="resourceSpans", scope="scopeSpans"):
    times = {"startTimeUnixNano": str(MICROS * 1000), "endTimeUnixNano": (MICROS + 5) * 1000}
    spans = [{"traceId": "t", "spanId": i, "parentSpanId": "a" * (i == "b"), "name": "get"} | times for i in ids]
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "web"}}]}
    return json.dumps({outer: [{"resource": resource, scope: [{"spans": spans}]}]})


def snake_case(text):
    return "".join(f"_{letter.lower()}" if letter.isupper() else letter for letter in text)


@pytest.fixture
def columns(tmp_path):
    def save_and_read(content):
        path = tmp_path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = open_table(path, TraceOptions())
        (batch,) = table.batches(range(len(table.names)))
        return {name: batch.cells[position].to_pylist() for position, name in enumerate(table.names)}

    return save_and_read


@pytest.mark.parametrize("content", [XES, gzip.compress(XES.encode()), XES.encode("utf-16")], ids=["", "gz", "16"])
def test_xes_gives_only_the_attributes_of_traces_and_events(columns, content):
    expected = {"case:concept:name": ["007", "007"], "concept:name": ["R&D", "pack"], "org:resource": ["", "NA"]}
    found = columns(content)
    assert len(set(found.pop("xes:trace"))) == 1
    assert found == expected


def test_traces_without_names_stay_apart(columns):
    trace = '<trace><event><string key="concept:name" value="a"/></event></trace>'
    assert len(set(columns(f"<log>{trace * 3}</log>")["case:concept:name"])) == 3


@pytest.mark.parametrize(
    "content",
    [
        json.dumps({"data": [JAEGER], "errors": None}, indent=2),
        json.dumps(JAEGER),
        json.dumps([JAEGER]),
        json.dumps(ZIPKIN),
        json.dumps([ZIPKIN]),
        otlp("a", "b"),
        f"[{otlp('a')}, {otlp('b')}]",
        f"{otlp('a')}\n{otlp('b')}\n",
        snake_case(otlp("a", "b")),
        otlp("a", "b", outer="batches", scope="instrumentationLibrarySpans"),
    ],
    ids=range(10),
)
def test_every_span_format_gives_the_same_rows(columns, content):
    alike = {"trace_id": "t", "service": "web", "operation": "get", "start": f"{MICROS}000", "end": f"{MICROS + 5}000"}
    expected = {name: [cell] * 2 for name, cell in alike.items()} | {"span_id": ["a", "b"], "parent_id": ["", "a"]}
    if "FOLLOWS_FROM" in content:  # Jaeger's first span follows from another, which does not wait for it
        expected |= {"kind": ["follower", ""], "parent_id": ["z", "a"]}
    assert columns(content) == {name: ["", ""] for name in ("kind", "shared", *ATTRIBUTES)} | expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE log [<!ENTITY a "b">]><log>&a;</log>', "DOCTYPE"),
        ("<log>" + "<list>" * 100, "limit of 100"),
        (XES[:-10], "not valid XML"),
        ("<log></log>", "no events"),
        (json.dumps({"data": [JAEGER]})[:-2], "not valid JSON"),
        (json.dumps([*ZIPKIN, 3]), "Zipkin"),
        (json.dumps(ZIPKIN).replace(str(MICROS), '"noon"'), "Zipkin"),
    ],
    ids=range(7),
)
def test_bad_files_are_refused_with_the_cause(columns, content, cause):
    with pytest.raises(InputError, match=cause):
        columns(content)


def test_a_header_that_holds_the_separator_names_two_columns(read):
    assert read("t,s\n5,1\n0,3\n1,4\n20,2\n", column="s").values.tolist() == [1, 3, 4, 2]
