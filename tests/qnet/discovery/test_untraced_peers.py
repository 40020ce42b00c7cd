import csv
import io
import json

import numpy as np
import pytest
from builders import codes

import qnet
from qnet.discovery.logs.spans.calls import own_times
from qnet.discovery.logs.visits import Location
from qnet.discovery.opening import read_visits
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.otlp_lines import read_lines
from qnet.fitting.samples import TraceOptions

EPOCH_MS = 1_700_000_000_000
KINDS = {"internal": 1, "server": 2, "client": 3, "producer": 4, "consumer": 5}
POSTGRES = {"db.system": "postgresql", "net.peer.name": "127.0.0.1", "net.peer.port": 5432}
ROOT = ("a", "", "api", "server", 0, 100, {})


def call(name, start, end, attributes, parent="a", kind="client"):
    return name, parent, "api", kind, start, end, attributes


def numbered(traces):
    """Yield each span with its trace's id, its times in microseconds, and its resource. Traces are a second apart."""
    for number, spans in enumerate(traces):
        for name, parent, service, kind, start, end, attributes in spans:
            times = (1000 * (EPOCH_MS + 1000 * number + time) for time in (start, end))
            resource = {"host.name": f"{service}-host", "k8s.pod.name": f"{service}-{number % 2}"}
            yield f"t{number}", name, parent, service, kind, *times, attributes, resource


def otlp(traces, whole=str, indent=None):
    def listed(values):
        return [
            {"key": key, "value": {"stringValue": value} if isinstance(value, str) else {"intValue": whole(value)}}
            for key, value in values.items()
        ]

    lines = []
    for trace, name, parent, service, kind, start, end, attributes, resource in numbered(traces):
        span = {"traceId": trace, "spanId": name, "parentSpanId": parent, "name": "op", "kind": KINDS[kind]}
        span |= {"startTimeUnixNano": f"{start}000", "endTimeUnixNano": f"{end}000", "attributes": listed(attributes)}
        owner = {"attributes": listed({"service.name": service, **resource})}
        batch = {"resourceSpans": [{"resource": owner, "scopeSpans": [{"spans": [span]}]}]}
        lines.append(json.dumps(batch, indent=indent))
    return "\n".join(lines)


def jaeger(traces):
    def tags(values):
        return [{"key": key, "value": value} for key, value in values.items()]

    spans = [
        {"traceID": trace, "spanID": name, "parentSpanID": parent, "startTime": start, "duration": end - start}
        | {"tags": tags({"span.kind": kind, **attributes}), "process": {"serviceName": service, "tags": tags(resource)}}
        for trace, name, parent, service, kind, start, end, attributes, resource in numbered(traces)
    ]
    return json.dumps({"data": [{"spans": spans}]})


def zipkin(traces):
    spans = [
        {"traceId": trace, "id": name, "parentId": parent, "kind": kind.upper(), "timestamp": start}
        | {"duration": end - start, "localEndpoint": {"serviceName": service}, "tags": attributes | resource}
        for trace, name, parent, service, kind, start, end, attributes, resource in numbered(traces)
    ]
    return json.dumps(spans)


def table(traces):
    header = ["trace_id", "span_id", "parent_id", "service", "kind", "start_us", "end_us"]
    header += [*(f"attributes.{key}" for key in POSTGRES), "resource.host.name", "k8s_pod_name"]
    rows = [[*cells, *map(own.get, POSTGRES), *resource.values()] for *cells, own, resource in numbered(traces)]
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    def save_and_read(traces, write=otlp, where=(), **given):
        (tmp_path / "spans").write_text(write(traces))
        return read_visits(tmp_path / "spans", TraceOptions(where=where), given)

    return save_and_read


def milliseconds(visits):
    """Return each station's own time in all."""
    totals = np.bincount(visits.station, own_times(visits) * visits.calls.chosen)
    return {name: round(1000 * totals[visits.names.index(name)], 3) for name in visits.visited}


@pytest.mark.parametrize("write", [otlp, lambda traces: otlp(traces, indent=1), jaeger, zipkin, table])
def test_a_database_is_a_station_in_every_format(read, write):
    visits = read([[ROOT, call("b", 10, 70, POSTGRES)]] * 2, write)
    assert milliseconds(visits) == {"api": 80, "postgresql": 120}
    assert codes(visits) == ["untraced-stations"]
    assert visits.take(np.arange(1)).locations == {
        "api": Location(("api-host",), ("api-0", "api-1")),
        "postgresql": Location(("api-host",), addresses=("localhost",), is_traced=False),
    }


@pytest.mark.parametrize("whole", [str, int])
def test_the_quick_reader_takes_whole_numbers_with_or_without_quotes(tmp_path, whole):
    (tmp_path / "spans").write_text(otlp([[call("b", 0, 1, POSTGRES)]], whole))
    ((_, columns),) = read_lines(Source(tmp_path / "spans"))
    assert "5432" in [column[0].as_py() for column in columns]


def test_zipkins_remote_endpoint_names_the_peer(read):
    def with_endpoint(traces):
        return json.dumps([span | {"remoteEndpoint": {"serviceName": "cache"}} for span in json.loads(zipkin(traces))])

    assert milliseconds(read([[ROOT, call("b", 0, 30, {})]], with_endpoint)) == {"api": 70, "cache": 30}


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (POSTGRES | {"peer.service": "orders"}, {"db.system.name": "redis"}, ["orders", "redis"]),
        (POSTGRES, POSTGRES | {"net.peer.name": "localhost"}, ["postgresql"]),
        (POSTGRES, POSTGRES | {"server.address": "db2"}, ["postgresql localhost", "postgresql db2"]),
        (POSTGRES | {"db.name": "x"}, POSTGRES | {"db.name": "y"}, ["postgresql x", "postgresql y"]),
        ({"messaging.system": "kafka", "server.address": "k1"}, {"messaging.destination": "mail"}, ["kafka", "mail"]),
        ({"server.address": "api.example.com"}, {}, ["api.example.com"]),
        ({"server.address": "h", "server.port": 1}, {"server.address": "h", "server.port": 2}, ["h:1", "h:2"]),
    ],
)
def test_names(read, first, second, names):
    visits = read([[ROOT, call("b", 0, 10, first), call("c", 20, 30, second, kind="producer")]])
    assert visits.visited == ["api", *names]


@pytest.mark.parametrize("inner", [POSTGRES, {"server.address": "db1"}, {}])
def test_nested_client_spans_are_one_visit(read, inner):
    spans = [ROOT, call("b", 10, 70, POSTGRES), call("c", 20, 60, inner, "b"), call("d", 20, 25, {}, "c", "internal")]
    visits = read([spans])
    assert (milliseconds(visits), len(visits.case)) == ({"api": 60, "postgresql": 40}, 2)


@pytest.mark.parametrize(
    "peer", [{"server.address": "10.0.0.7"}, {"peer.service": "Stock"}, {"server.address": "stock.shop.svc"}]
)
def test_a_lost_server_span_makes_no_second_station(read, peer):
    whole = [ROOT, call("b", 10, 50, {"server.address": "10.0.0.7"}), ("c", "b", "stock", "server", 10, 50, {})]
    visits = read([whole, [ROOT, call("b", 10, 50, peer)]])
    assert (milliseconds(visits), codes(visits)) == ({"api": 160, "stock": 40}, ["unanswered-calls"])


def test_many_addresses_are_bounded(read):
    visits = read([[ROOT, call("b", 0, 50 if n < 19 else 1, {"server.address": f"h{n}"})] for n in range(500)])
    assert milliseconds(visits) == {"api": 50_000 - 950 - 481, "other peers": 481} | {f"h{n}": 50 for n in range(19)}
    assert "many-peers" in codes(visits)


@pytest.mark.parametrize("kind", ["client", "producer"])
def test_a_root_that_is_only_a_call_visits_only_the_peer(read, kind):
    assert milliseconds(read([[call("a", 0, 30, POSTGRES, "", kind)]])) == {"postgresql": 30}


def test_where_and_station(read):
    traces = [[ROOT, call("b", 10, 70, POSTGRES)]]
    assert milliseconds(read(traces, where=("service=api",))) == {"api": 40, "postgresql": 60}
    assert milliseconds(without := read(traces, where=("db_system!=postgresql",))) == {"api": 40}
    assert not without.warnings
    assert milliseconds(read(traces, station="pod")) == {"api-0": 40, "postgresql": 60}


def test_the_new_station_takes_servers(tmp_path):
    (tmp_path / "spans").write_text(otlp([[ROOT, call("b", 10, 70, POSTGRES)]] * 30))
    found = qnet.discover(tmp_path / "spans", servers="postgresql=10")
    assert found.model["stations"]["postgresql"]["servers"] == 10
    assert found.measured["api"]["service_mean"] == pytest.approx(0.04)
