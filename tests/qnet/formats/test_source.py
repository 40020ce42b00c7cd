"""A model carries its provenance under `source`, so a saved model gives the ranges and cautions of its log."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from builders import single

import qnet
from qnet.inputs import as_network

TRACES = Path(__file__).parents[3] / "traces"
CASES = 400


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def codes(result):
    return sorted(notice.code for notice in result.warnings)


def message(result, code):
    (found,) = [notice.message for notice in result.warnings if notice.code == code]
    return found


def ranges(result, seconds=1):
    return [end * seconds for part in result.parts() for end in part.response_time_range]


def office_log(**keywords):
    """Two kinds of case. All go to desk, and after a walk about half go on to safe. Each has one server."""
    random, rows, free = np.random.default_rng(1), [], {"desk": 0.0, "safe": 0.0}
    for case, arrival in enumerate(np.cumsum(random.exponential(10, CASES))):
        kind = random.choice(["small", "large"])
        for station in ["desk", "safe"][: random.integers(1, 3)]:
            start = max(arrival, free[station])
            free[station] = start + random.exponential(2 if kind == "small" else 5)
            rows.append((case, station, arrival, start, free[station], kind))
            arrival = free[station] + 3
    pd.DataFrame(rows, columns=["case", "station", "arrival", "start", "end", "kind"]).to_csv("log.csv", index=False)
    return qnet.discover("log.csv", unit="s", **keywords)


def parallel_log():
    """A case comes every 20 s or so, and makes two steps of 0.1 s at once. A model puts them in turn, and so misses."""
    rows = []
    for case, start in enumerate(np.cumsum(np.random.default_rng(0).exponential(20, 60))):
        rows += [(case, name, start + late, start + late + 0.1) for late, name in ((0, "db"), (0.0001, "my cache"))]
    pd.DataFrame(rows, columns=["case", "station", "start_s", "end_s"]).to_csv("log.csv", index=False)
    return "log.csv"


def span_log():
    random, rows = np.random.default_rng(2), []
    for trace, start in enumerate(np.cumsum(random.exponential(1, 200))):
        own, query = random.exponential([0.02, 0.05])
        rows += [(trace, "a", "", "web", start, start + own + query), (trace, "b", "a", "db", start, start + query)]
    columns = ["trace_id", "span_id", "parent_id", "service", "start", "end"]
    pd.DataFrame(rows, columns=columns).to_csv("log.csv", index=False)
    return qnet.discover("log.csv", unit="s")


def counters():
    random = np.random.default_rng(3)
    a, b = random.uniform(1, 10, (2, 100))
    busy = 0.02 * a + 0.04 * b + random.normal(0, 0.01, 100)
    pd.DataFrame({"a": a, "b": b, "cpu": busy}).to_csv("log.csv", index=False)
    return qnet.discover("log.csv", rates="a,b", busy="cpu")


def report(more_columns="", more_cells=""):
    rows = [f"{hour}:00,{10 * hour},180{more_cells}" for hour in range(8, 17)]
    Path("log.csv").write_text("\n".join([f"Interval,Calls Offered,AHT (s){more_columns}", *rows]))
    return "log.csv"


SOURCES = {
    "events": office_log,
    "classes": lambda: office_log(job_class="kind"),
    "a model that misses": lambda: qnet.discover(parallel_log()),
    "spans": span_log,
    "counters": counters,
    "a load test": lambda: qnet.discover(TRACES / "load_test.csv"),
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_way_of_saving_keeps_the_ranges_and_cautions_of_the_log(source):
    found = SOURCES[source]()
    of_the_log = qnet.analyze(found)
    low, high = of_the_log.response_time_range
    assert of_the_log.sampled and low < high
    found.save("m.yaml")
    found.save("m.json")
    qnet.save(found, "direct.yaml")
    qnet.save(qnet.load(found), "from_graph.json")
    qnet.save(qnet.load("m.yaml"), "twice.yaml")
    qnet.save("m.json", "again.yaml")
    for saved in ("m.yaml", "m.json", "direct.yaml", "from_graph.json", "twice.yaml", "again.yaml", found.model):
        result = qnet.analyze(saved)
        assert ranges(result) == pytest.approx(ranges(of_the_log), rel=1e-4), saved
        assert codes(result) == codes(of_the_log), saved
    documents = [yaml.safe_load(Path(name).read_text()) for name in ("m.yaml", "m.json", "twice.yaml", "again.yaml")]
    assert all((each["version"], each["source"]) == (3, documents[0]["source"]) for each in documents)


def test_a_profile_keeps_the_count_of_its_arrivals():
    random = np.random.default_rng(4)
    starts = np.sort(86400 * (random.integers(0, 4, 900) + random.beta(3, 3, 900)))
    pd.DataFrame({"start_s": starts, "end_s": starts + 5}).to_csv("log.csv", index=False)
    found = qnet.discover("log.csv", hours="0-24", servers=3)
    qnet.save(qnet.load(found), "m.json")
    saved = json.loads(Path("m.json").read_text())
    factor = math.exp(1.96 / math.sqrt(900))  # of a Poisson count
    assert "rates" in saved["arrivals"]["queue"]
    assert saved["source"]["samples"]["queue.arrivals"]["mean"] == pytest.approx([1 / factor, factor], rel=1e-5)


def test_a_changed_model_keeps_the_ranges_of_the_changed_log():
    found, changes = office_log(), {"load": 1.5, "changes": {"desk.speedup": 1.2, "safe.servers": 2}}
    of_the_log = qnet.analyze(found, **changes)
    found.save("m.yaml")
    qnet.save(found, "changed.yaml", **changes)
    for result in (qnet.analyze("m.yaml", **changes), qnet.analyze("changed.yaml")):
        assert ranges(result) == pytest.approx(ranges(of_the_log), rel=1e-4)
        assert codes(result) == codes(of_the_log)


def test_what_was_observed_is_the_logs_own_and_no_change_or_unit_alters_it():
    found, log = office_log(), pd.read_csv("log.csv")
    desk = log[log.station == "desk"]
    span = desk.arrival.max() - desk.arrival.min()
    qnet.save(found, "busier.yaml", load=2, changes={"desk.servers": 5})
    qnet.save(as_network("busier.yaml").in_unit("ms"), "in_ms.json")
    for name in ("busier.yaml", "in_ms.json"):
        provenance = as_network(name).provenance
        seen = provenance.observed.stations["desk"]
        assert (provenance.built_from, provenance.cases, seen.visits) == ("log.csv", CASES, CASES)
        assert provenance.observed.arrival_rate == pytest.approx((CASES - 1) / span, rel=1e-4)
        assert (seen.servers, seen.peak_concurrency) == (1, 1)
        assert seen.mean_concurrency == pytest.approx((desk.end - desk.start).sum() / span, rel=0.01)
        assert seen.wait == pytest.approx((desk.start - desk.arrival).mean(), rel=1e-4)
    assert ranges(qnet.analyze("in_ms.json"), 1e-3) == pytest.approx(ranges(qnet.analyze("busier.yaml")), rel=1e-4)


def test_bare_figures_are_in_the_models_unit():
    source = {"observed": {"arrival_rate": 120, "response_time": 2}}
    observed = as_network(single(1, 0.5) | {"time_unit": "min", "source": source}).provenance.observed
    assert (observed.arrival_rate, observed.response_time) == (2, 120)


def test_the_match_is_saved():
    qnet.save(parallel_log(), "m.json", load=3)
    assert as_network("m.json").provenance.match.response_time_error == pytest.approx(1, abs=0.02)  # 0.2 s for 0.1 s


def test_a_distribution_that_is_replaced_loses_its_samples():
    graph = qnet.load(office_log())
    graph.nodes["desk"]["service"] = qnet.Exponential(1)
    qnet.save(graph, "m.json", changes={"safe.service": {"mean": 1, "cv2": 2}})
    samples = json.loads(Path("m.json").read_text())["source"]["samples"]
    assert set(samples) == {"desk.arrivals", "transit.desk.safe", "routing"}


def test_sizing_settles_the_servers_that_it_changes_but_not_the_distrust():
    # The log shows 2 at once at each station. At this load db has about 4.5 servers' work, and the cache about 0.7.
    changes = {"my cache.speedup": 6.5}
    qnet.size(parallel_log(), "utilization<50%", load=1000, changes=changes, output="sized.json")
    result = qnet.analyze("sized.json")
    assert message(result, "misses-log").startswith("Do not trust")
    assert message(result, "servers-estimated").startswith("The servers at my cache are a guess")
    assert (result.stations["db"].servers_basis, result.stations["my cache"].servers_basis) == (None, "peak")


@pytest.mark.parametrize("is_saved", [False, True])
def test_servers_that_the_user_sets_are_no_longer_a_guess(is_saved):
    model = parallel_log()
    if is_saved:
        qnet.save(model, model := "m.yaml")
    assert "at my cache are a guess" in message(qnet.analyze(model, changes={"db.servers": 7}), "servers-estimated")
    result = qnet.analyze(model, changes={"db.servers": 7, "my cache.servers": 7})
    assert "servers-estimated" not in codes(result) and "misses-log" in codes(result)


def test_a_caution_at_a_station_in_a_pool_follows_the_pools_servers():
    caution = {"code": "servers-estimated", "about": "servers", "stations": ["a"], "message": "A guess."}
    source = {"cautions": [caution], "observed": {"stations": {"a": {"servers": 2}}}}
    model = single(1, 0.5, pool="team") | {"pools": {"team": {"servers": 2}}, "source": source}
    assert codes(as_network(model)) == ["servers-estimated"]
    assert codes(as_network(model, changes={"team.servers": 3})) == []


def test_a_law_with_samples_of_its_own_does_not_take_those_of_the_law_that_it_replaced():
    model = single(1, qnet.fit(qnet.Exponential(0.5).rvs(5000, 0)).law)
    outdated = {"source": {"samples": {"a.service": {"size": 10, "mean": [0.5, 2]}}}}
    assert ranges(qnet.analyze(model | outdated)) == ranges(qnet.analyze(model))


def test_a_change_replaces_the_warnings_of_unused_parts_and_keeps_the_cautions():
    model = {"arrivals": {"a": 1}, "stations": {name: {"service": 0.1} for name in "abc"}}
    model["source"] = {"cautions": [{"code": "my-note", "message": "From a holiday."}]}
    changed = as_network(model, changes={"routing.a.b": 0.5})
    assert codes(changed) == ["my-note", "unreached"] and "reaches c." in message(changed, "unreached")


def test_a_roster_or_a_patience_settles_the_caution_about_it():
    qnet.save(report(",Abandoned", ",3"), "m.yaml")
    assert {"servers-estimated", "patience-unknown"} <= set(codes(as_network("m.yaml")))
    assert "patience-unknown" not in codes(as_network("m.yaml", changes={"queue.patience": "3min"}))
    document = yaml.safe_load(Path("m.yaml").read_text())
    document["stations"]["queue"]["servers"]["counts"][8] += 1  # the first hour, which is not the peak
    assert "servers-estimated" not in codes(as_network(document))


def test_a_plan_by_intervals_keeps_the_distrust():
    log = report(",ASA (s),Agents", ",90,30")  # so many agents would leave no wait
    assert "misses-log" in codes(qnet.schedule(log, output="plan.yaml"))
    assert "misses-log" in codes(as_network("plan.yaml"))


def test_a_remark_on_the_match_lapses_with_any_change():
    model = single(1, 0.5) | {"source": {"cautions": [{"code": "batches", "about": "match", "message": "Odd."}]}}
    qnet.save(model, "busier.yaml", load=1.1)
    assert codes(qnet.analyze(model)) == ["batches"]
    assert codes(qnet.analyze(model, load=1.1)) == codes(qnet.analyze("busier.yaml")) == []


def test_a_caution_says_how_to_remove_it_and_that_works():
    qnet.save(parallel_log(), path := Path("m.yaml"))
    assert "delete it from source.cautions in m.yaml" in message(qnet.analyze(path), "misses-log")
    path.write_text(re.sub(r".*code: misses-log.*\n", "", path.read_text()))
    assert "misses-log" not in codes(qnet.analyze(path)) and "servers-estimated" in codes(qnet.analyze(path))
    path.write_text(re.sub(r".*- \{code: .*\n", "", path.read_text()))
    assert not as_network(path).warnings
    path.write_text(path.read_text().partition("\nsource:")[0])
    qnet.save(path, "bare.json")
    assert json.loads(Path("bare.json").read_text())["version"] == 1


def test_a_source_that_names_a_missing_station_is_a_warning():
    qnet.save(parallel_log(), path := Path("m.yaml"))
    model, _, source = path.read_text().partition("\nsource:")
    path.write_text(model.replace("my cache", "redis") + "\nsource:" + source)
    assert "my cache.service" in message(qnet.analyze(path), "source-unused")


@pytest.mark.parametrize(
    "source, complaint",
    [
        ("log.csv", "line 3, source: expected keys with values"),
        ("{caution: []}", "source.caution: unknown key 'caution'. Did you mean 'cautions'"),
        ("{cases: -1}", "source.cases: '-1' is out of range"),
        ("{cautions: careful}", "source.cautions: expected a list of cautions"),
        ("{cautions: [{code: a}]}", "source.cautions.1: the key 'message' is missing"),
        ("{cautions: [{code: A b, message: c}]}", "source.cautions.1.code: 'A b' is not a code"),
        ("{cautions: [{code: a, message: b, about: servers}]}", "must say where"),
        ("{cautions: [{code: a, message: b, about: server}]}", "Did you mean 'servers'"),
        ("{cautions: [{code: a, message: b, stations: a}]}", "expected a list of stations"),
        ("{observed: {arrival_rate: -2/s}}", "source.observed.arrival_rate: '-2/s' is negative"),
        ("{observed: {stations: {a: {busy: 1}}}}", "source.observed.stations.a.busy: unknown key"),
        ("{match: {response_time_error: -2}}", "Give -1 or more"),
        ("{samples: {a.service: {size: 9}}}", "the key 'mean' is missing"),
        ("{samples: {a.service: {size: 9, mean: [1.1, 1.2]}}}", "one on each side of 1"),
        ("{samples: {a.service: {size: 9, mean: [0, 1.2]}}}", "not a factor above zero"),
        ("{samples: {routing: {size: 0}}}", "source.samples.routing.size: '0' is out of range"),
    ],
)
def test_a_wrong_source_is_refused_with_its_place(source, complaint):
    Path("m.yaml").write_text(f"arrivals: {{a: 1}}\nstations: {{a: {{service: 0.5}}}}\nsource: {source}\n")
    with pytest.raises(qnet.InputError, match=re.escape(complaint)):
        qnet.analyze("m.yaml")


OLD_FILE = """\
# Discovered from log.csv: 1,060 cases.
# Clock: the wall clock, around the clock.
# Do not trust forecasts from this model: it gives 2 times the response time that its own log measured.
version: 1
arrivals:
  db: 0.05/s
stations:
  # 60 visits; servers GUESSED from the most visits at once
  db: {servers: 1, service: 0.1}
  # 60 visits; servers GUESSED from the most visits at once
  "a: b": {servers: 1, service: 0.1}
  # 60 visits; servers as given
  disk: {servers: 1, service: 0.1}
routing:
  db: {"a: b": 0.5, disk: 0.5}
"""


def test_the_comments_of_an_old_file_become_its_source():
    Path("old.yaml").write_text(OLD_FILE)
    qnet.save("old.yaml", "new.json")
    qnet.save(qnet.load("old.yaml"), "new.yaml")
    for name in ("old.yaml", "new.json", "new.yaml"):
        result, provenance = qnet.analyze(name), as_network(name).provenance
        assert [notice.code for notice in result.warnings] == ["misses-log", "servers-estimated", "saved-estimates"]
        assert "2 times the response time" in message(result, "misses-log")
        assert "at db, a: b are a guess" in message(result, "servers-estimated")
        assert (provenance.built_from, provenance.cases) == ("log.csv", 1060)
    assert "at a: b are" in message(qnet.analyze("old.yaml", changes={"db.servers": 2}), "servers-estimated")
    Path("old.yaml").write_text(OLD_FILE.split("\n", 1)[1])
    assert not qnet.analyze("old.yaml").warnings
