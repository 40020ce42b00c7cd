import gzip
import json
import math

import numpy as np
import pandas as pd
import pytest
from builders import codes, constant, erlang, h2, single, tandem
from click.testing import CliRunner
from oracles import first_come_waits

import qnet
from qnet.cli.main import cli
from qnet.fitting.fit import default_law

MONDAY = pd.Timestamp("2026-03-02")


def random_model(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 6))
    routing = 0.5 * np.eye(size, k=1)
    routing[np.arange(size), random.integers(size, size=size)] += random.uniform(0.1, 0.45, size)
    rates = np.linalg.solve(np.eye(size) - routing.T, np.eye(size)[0])
    servers, loads = random.integers(1, 6, size), random.permutation(np.linspace(0.45, 0.85, size))
    laws = [lambda mean: mean, constant, lambda mean: erlang(mean, 3), lambda mean: h2(mean, 2)]
    return {
        "arrivals": {"s0": 1},
        "stations": {
            f"s{i}": {"servers": int(servers[i]), "service": laws[(i + seed) % 4](loads[i] * servers[i] / rates[i])}
            for i in range(size)
        },
        "routing": {f"s{i}": {f"s{j}": p for j, p in enumerate(row) if p} for i, row in enumerate(routing)},
    }


@pytest.fixture
def simulated(tmp_path):
    def log(model, cases):
        qnet.simulate(model, precision=0.5, log=tmp_path / "raw.csv", cases=cases)
        return pd.read_csv(tmp_path / "raw.csv")

    return log


@pytest.fixture
def discover(tmp_path):
    def from_rows(rows, **options):
        text = rows if isinstance(rows, str) else rows.sample(frac=1, random_state=1).to_csv(index=False)
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return qnet.discover(tmp_path / "log.csv", **options)

    return from_rows


@pytest.mark.parametrize("seed", range(3))
def test_round_trip(simulated, discover, seed):
    truth = qnet.load(random_model(seed))
    found = discover(simulated(truth, 100_000))
    graph = qnet.load(found)
    for name, station in truth.nodes.items():
        assert graph.nodes[name]["servers"] == station["servers"]
        assert graph.nodes[name]["service"].mean() == pytest.approx(station["service"].mean(), rel=0.02)
    assert {edge: data["probability"] for edge, data in graph.edges.items()} == pytest.approx(
        {edge: data["probability"] for edge, data in truth.edges.items()}, abs=0.01
    )
    assert qnet.analyze(found).bottleneck == qnet.analyze(truth).bottleneck
    assert found.prediction.wait_explained > 0.8


def test_the_edges_of_a_log_bias_neither_entries_nor_exits(simulated, discover):
    slow = {"service": constant(100), "servers": "inf"}
    log = simulated(tandem(1, slow, slow, slow), 2000)
    model = discover(log[(log.arrival > 500) & (log.end < 1700)]).model
    assert (list(model["arrivals"]), model["routing"]) == (["a"], {"a": {"b": 1}, "b": {"c": 1}})


def test_start_and_complete_rows_with_no_arrival(simulated, discover):
    log = simulated(tandem(1, {"service": 0.2}, {"service": 1.5, "servers": 2}), 3000)
    rows = log.rename(columns={"end": "complete"}).melt(["case", "station"], ["start", "complete"], "kind", "time")
    found = discover(rows.iloc[1:])
    second = log[log.station == "b"]
    assert found.measured["b"]["wait"] == pytest.approx((second.start - second.arrival).mean(), rel=1e-3)
    assert math.isnan(found.measured["a"]["wait"])
    assert found.to_dict()["skipped"] == 1


@pytest.mark.parametrize("keys", [{"capacity": 4}, {"patience": 1.5}])
def test_losses_and_patience_come_back(simulated, discover, keys):
    station = discover(simulated(single(3, 1, servers=2, **keys), 20_000)).model["stations"]["a"]
    assert station["servers"] == 2
    assert station.get("capacity") or station["patience"]["mean"] == pytest.approx(1.5, rel=0.05)
    assert station.get("capacity") == keys.get("capacity")


@pytest.fixture
def office():
    """Two clerks, weekdays from 9 to 17 for four weeks less a holiday, with load rising through each day."""
    random = np.random.default_rng(1)

    def worked(days):
        arrivals = np.sort(
            np.concatenate([day * 86400 + 9 * 3600 + 8 * 3600 * random.random(400) ** 0.7 for day in days])
        )
        services = random.exponential(70, len(arrivals))
        return arrivals, first_come_waits(np.diff(arrivals, prepend=0), services, 2)[0], services

    arrivals, waits, services = worked([day for day in range(28) if day % 7 < 5 and day != 9])
    times = {"arrived": arrivals, "answered": arrivals + waits, "ended": arrivals + waits + services}
    log = pd.DataFrame({key: MONDAY + pd.to_timedelta(value, "s") for key, value in times.items()})
    return log, worked(range(300))[1].mean()  # the mean wait of so few days is itself 10% off


def test_closed_hours_do_not_dilute_the_load_and_bursts_survive_saving(discover, office, tmp_path):
    found = discover(office[0])
    assert "Mon-Fri 09:00-17:00, less 1 day" in found.to_dict()["clock"]
    assert "only by chance" in found.to_dict()["findings"]["arrivals"]  # a holiday is no quiet day
    assert found.measured["queue"]["servers"] == 2
    assert found.measured["queue"]["utilization"] == pytest.approx(400 * 70 / (2 * 8 * 3600), rel=0.03)
    found.save(tmp_path / "m.yaml")
    saved = qnet.analyze(tmp_path / "m.yaml")
    assert (saved.stations["queue"].wait, saved.basis) == (pytest.approx(office[1], rel=0.15), "simulated")
    assert qnet.analyze(found.model).response_time == pytest.approx(saved.response_time)
    assert discover(office[0], hours="0-24").measured["queue"]["utilization"] < 0.15


def test_ids_are_text_and_dummies_are_not_stations(discover):
    rows = [
        (case, step, at + begin, at + end)
        for case, at in [("NA", 0), ("007", 50), ("7", 100)]
        for step, begin, end in [("Start", 0, 0), ("desk", 2, 6), ("End", 6, 6)]
    ]
    found = discover(pd.DataFrame(rows, columns=["case", "activity", "start", "end"]), servers={"desk": 3})
    assert (found.cases, list(found.measured)) == (3, ["desk"])
    assert [found.measured["desk"][key] for key in ("service_mean", "wait", "servers")] == [4, 2, 3]


def cause_of(discover, rows, station):
    log = pd.DataFrame(rows, columns=["case", "station", "arrival", "start", "end", "resource"])
    return discover(log).prediction.stations[station].causes


def test_causes_are_named_from_evidence(discover):
    late = [(n, "a", 100 * n, 100 * n + 30, 100 * n + 35, "x") for n in range(50)]
    assert cause_of(discover, late, "a") == ["idle-servers"]
    # Too few visits to b to pool the two stations on.
    shared = late + [(n + 50, "b", 100 * n, 100 * n, 100 * n + 30, "x") for n in range(20)]
    assert "shared-resource" in cause_of(discover, shared, "a")
    oven = [(n, "a", 10 * n, 50 * (n // 5 + 1), 50 * (n // 5 + 1) + 8, "x") for n in range(50)]
    assert "batches" in cause_of(discover, oven, "a")
    forked = late + [(n, "b", 100 * n - 1, 100 * n - 1, 100 * n + 60, "y") for n in range(50)]
    assert "parallel" in cause_of(discover, forked, "a")
    assert "few-samples" in cause_of(discover, late[:5], "a")


def test_any_name_survives_saving(discover, tmp_path):
    names = ["no", "a: b", "#1", '"q"', "007", "数据库", "x\\y", "null", "a,b", "\x07"]
    rows = [(case, name, 100 * case + i, 100 * case + i + 1) for case in range(3) for i, name in enumerate(names)]
    discover(pd.DataFrame(rows, columns=["case", "station", "start", "end"])).save(tmp_path / "m.yaml")
    assert list(qnet.load(tmp_path / "m.yaml")) == names


def test_commands_take_a_log_and_never_overwrite_it(simulated, tmp_path):
    log = tmp_path / "log.csv.gz"
    log.write_bytes(
        gzip.compress(simulated(tandem(1, {"service": 0.2}, {"service": 0.7}), 2000).to_csv(index=False).encode())
    )
    answer = json.loads(
        CliRunner().invoke(cli, ["bottleneck", str(log), "--servers", "b=5", "--format", "json"]).stdout
    )
    assert (answer["bottleneck"], answer["most_waiting"]) == ("a", "b")
    assert CliRunner().invoke(cli, ["discover", str(log), "-o", str(log)]).exit_code == 2


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "case,station,start,end\n" + "".join(f"{n},s,{n},{n + 1}\n" for n in range(500)),
            {"station": "case"},
            "Is it an id",
        ),
        ("case,station,time\n1,a,5\n2,a,6\n", {}, "a start and an end"),
        ("case,station,start,end\n1,a,5,4\n2,a,7,6\n", {}, "end before they start"),
        ("case,station,start,end\n1,a,5,6\n2,a,7,8\n", {"servers": "b=2"}, "no station 'b'"),
    ],
    ids=range(4),
)
def test_refusals(discover, text, options, message):
    with pytest.raises(qnet.InputError, match=message):
        discover(text, **options)


def test_one_case_gives_no_rate(discover):
    found = discover("case,station,start,end\n1,a,0,2\n1,b,2,3\n")
    assert "no-arrival-rate" in codes(found)
    with pytest.raises(qnet.InputError, match="`arrival_rate`"):
        qnet.analyze(found)


def test_a_long_logs_law_keeps_the_moments_of_every_visit():
    values = np.random.default_rng(3).lognormal(0, 1.2, 200_000)
    law = default_law(values)
    assert (law.mean(), law.moment(2)) == pytest.approx((values.mean(), np.mean(values**2)))
