"""Load tests of a system whose users think for 1 s, and whose busiest resource takes 20 ms."""

import datetime as dt
import heapq
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import qnet
from qnet.cli.main import cli

LEVELS, EPOCH = (10, 25, 50, 75, 100), 1_772_438_400
TRACES = Path(__file__).parents[3] / "traces"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mean_values(users, demands=(0.02, 0.008)):
    """Throughput and response time."""
    queues = np.zeros(len(demands))
    for present in range(1, users + 1):
        times = np.array(demands) * (1 + queues)
        queues = present / (1 + times.sum()) * times
    return users / (1 + times.sum()), times.sum()


def read(lines, name="t.csv", **keywords):
    Path(name).write_text("\n".join(lines) + "\n")
    return qnet.discover(name, **keywords)


def table(header, row, levels=LEVELS, **keywords):
    return read([header, *(f"{users},{row(*mean_values(users))}" for users in levels)], **keywords)


def codes(found):
    return {warning.code for warning in found.warnings}


@pytest.mark.parametrize("levels", [LEVELS, (1, 5, 10, 20), (60, 80, 100, 150)])
def test_a_table_gives_think_time_demands_and_any_population(levels):
    header = "Users,TPS,Avg Response Time (ms),App CPU %,DB CPU %,Error %,Load generator CPU %"
    found = table(header, lambda x, r: f"{x:.4f},{1000 * r:.2f},{2 * x:.3f},{0.8 * x:.3f},0,9", levels)
    assert found.to_dict()["think_time"] == pytest.approx(1, rel=1e-3)
    demands = {name: row["demand"] for name, row in found.measured.items()}
    assert demands == pytest.approx({"app cpu": 0.02, "db cpu": 0.008}, rel=1e-3)
    result = qnet.analyze(found, changes="population=45")
    assert result.throughput == pytest.approx(mean_values(45)[0], rel=2e-3)
    assert result.sampled


@pytest.mark.parametrize(
    "header, row",
    [
        ("users,rpm", lambda x, r: f"{60 * x:.2f}"),
        ("clients,Throughput (MB/s),ops/s", lambda x, r: f"{x / 8:.2f},{x:.2f}"),
        ("Threads,Average,Throughput", lambda x, r: f"{1000 * r:.0f}," + (f"{x:.1f}/sec" if x > 1 else "58.4/min")),
    ],
)
def test_throughput_however_written(header, row):
    levels = table(header, row, (1, *LEVELS)).to_dict()["levels"]
    assert [level["throughput"] for level in levels] == pytest.approx([mean_values(n)[0] for n in (1, *LEVELS)], 0.01)


@pytest.mark.parametrize("coherency, peak", [(1e-4, (0.97 / 1e-4) ** 0.5), (1e-6, None)])
def test_the_scalability_law_is_recovered_and_a_distant_peak_withheld(coherency, peak):
    rows = (f"{n},{90 * n / (1 + 0.03 * (n - 1) + coherency * n * (n - 1)):.6f}" for n in (1, 18, 36, 72, 144, 216))
    law = read(["users,rps", *rows]).to_dict()["scaling"]
    assert [law["contention"], law["coherency"]] == pytest.approx([0.03, coherency], rel=1e-3)
    assert law["peak_users"] == (peak and pytest.approx(peak, rel=1e-3))


@pytest.mark.parametrize(
    "header, row, levels, code",
    [
        ("VUs,req/s,latency_ms", lambda x, r: f"{min(x, 30)},{1000 * min(r, 0.05)}", LEVELS, "generator-saturated"),
        ("users,rps,latency_s", lambda x, r: f"{x},{100 * r}", LEVELS, "littles-law"),
        ("users,rps", lambda x, r: x, (25,), "one-level"),
        ("users,rps", lambda x, r: x, (1, 5, 10), "not-saturated"),
        ("users,rps", lambda x, r: x - 10 * r, LEVELS, "throughput-falls"),
        ("users,rps,errors %", lambda x, r: f"{x},{20 * r}", LEVELS, "failed-requests"),
    ],
)
def test_cautions(header, row, levels, code):
    assert code in codes(table(header, row, levels))


@pytest.mark.parametrize(
    "lines, cause",
    [
        (["build,users,rps", "old,5,10", "new,5,20"], "line 2.*`where`.*build"),
        (["users,rps", "5,10", "7.5,20"], "line 3.*whole number"),
        (["users,rps,cpu %", "5,10,50", "9,20,380"], "line 3.*wholly busy"),
    ],
)
def test_refusals(lines, cause):
    with pytest.raises(qnet.InputError, match=cause):
        read(lines)


@cache
def run(joins):
    """Each request's start, end and users, at one exponential server."""
    random, ready, free, rows = np.random.default_rng(0), list(joins), 0, []
    while ready[0] < 500:
        start = heapq.heappop(ready)
        free = max(free, start) + random.exponential(0.02)
        rows.append((start, free, np.searchsorted(joins, free)))
        heapq.heappush(ready, free + random.exponential(1))
    return np.array(rows)


STEPS = tuple(100 * np.searchsorted(LEVELS, user, "right") + user / 100 for user in range(100))


def jmeter(joins):
    rows = (f"{1000 * (EPOCH + a):.0f},{1000 * (b - a):.0f},home,true,{users:.0f}" for a, b, users in run(joins))
    return read(["timeStamp,elapsed,label,success,allThreads", *rows], "t.jtl")


def k6_points(joins):
    requests = (("http_req_duration", EPOCH + end, 1000 * (end - start)) for start, end, _ in run(joins))
    users = (("vus", EPOCH + second, float(np.searchsorted(joins, second))) for second in range(1, 500))
    return sorted([*requests, *users], key=lambda point: point[1])


def k6_csv(joins):
    return read(["metric_name,timestamp,metric_value", *(f"{m},{int(t)},{v:.4f}" for m, t, v in k6_points(joins))])


def k6_json(joins):
    data = ((m, {"time": dt.datetime.fromtimestamp(t, dt.UTC).isoformat(), "value": v}) for m, t, v in k6_points(joins))
    return read([json.dumps({"metric": metric, "type": "Point", "data": point}) for metric, point in data], "t.json")


def locust(joins):
    starts, ends, _ = run(joins).T
    done, spent = np.searchsorted(ends, np.arange(500)), np.append(0, np.cumsum(ends - starts))
    rows = (
        f"{EPOCH + second},{np.searchsorted(joins, second)},Aggregated,1.0,{n},{1000 * spent[n] / max(n, 1)}"
        for second, n in enumerate(done)
    )
    return read(["Timestamp,User Count,Name,Requests/s,Total Request Count,Total Average Response Time", *rows])


@pytest.mark.parametrize(
    "tool, joins",
    [*((tool, STEPS) for tool in (jmeter, k6_csv, k6_json, locust)), (jmeter, tuple(4.9 * np.arange(100)))],
    ids=["JMeter", "k6 CSV", "k6 JSON", "Locust", "a slow ramp"],
)
def test_a_run_whose_users_rise(tool, joins):
    data = tool(joins).to_dict()
    assert len(data["levels"]) == (5 if joins is STEPS else 8)
    for level in data["levels"]:
        assert level["throughput"] == pytest.approx(mean_values(int(level["users"]), [0.02])[0], rel=0.08)
    assert data["think_time"] == pytest.approx(1, rel=0.08)
    assert data["max_throughput"] == pytest.approx(1 / 0.02, rel=0.05)


def test_a_run_at_one_level_says_what_it_cannot_tell():
    assert "one-level" in codes(jmeter(tuple(np.arange(5) / 5)))


@pytest.mark.parametrize(
    "source, vary, station",
    [
        (["report.csv"], "load=1,1.1", "queue"),
        (["counters.csv", "--rates", "search,export", "--busy", "cpu,disk"], "load", "cpu"),
        (["load_test.csv"], "population", "web"),
    ],
)
def test_every_command_takes_totals(source, vary, station):
    commands = [
        "discover",
        "analyze",
        "bottleneck",
        f"sweep --vary {vary}",
        "size --target wait<10s",
        "export -o t.dot",
    ]
    for command in [*commands, f"compare --set {station}.speedup=2"]:
        result = CliRunner().invoke(cli, [*command.split(), str(TRACES / source[0]), *source[1:]])
        assert result.exit_code == 0, result.output


def test_the_report_of_a_load_test_has_its_curves():
    CliRunner().invoke(cli, ["report", str(TRACES / "load_test.csv"), "-o", "t.html"], catch_exceptions=False)
    assert "Throughput by users" in Path("t.html").read_text(encoding="utf-8")
