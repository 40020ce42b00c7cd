"""Models from logs of requests that share a processor, judged by their forecasts at loads that the log did not see."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from builders import codes, single
from plain_simulator import Simulator

import qnet
from qnet.inputs import as_network

EPOCH = 1_767_261_600


def requests_log(folder, rate=10.0, count=8000, cores=1, **keys):
    """The arrivals and ends of requests of 50 ms, from the plain simulator."""
    model = {"arrivals": {"a": rate}, "stations": {"a": {"servers": "inf", "service": qnet.Gamma(0.05, 0.3), **keys}}}
    if "processor" in keys:
        model["processors"] = {"node": {"cores": cores}}
    visits = pd.DataFrame(Simulator(as_network(model), 1).run(count / rate).visits)
    visits[["arrival", "end"]].sort_values("arrival").to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


def spans_log(folder, seconds=500, outside=0.004):
    """Ten requests a second to web, which computes for 8 ms and calls auth. That computes for 12 ms and waits for 48.

    Each call takes 2 ms of computing on its way, and each request leaves some more outside its spans.
    """

    def at(station, mean, **keys):
        return {"at": station, "service": qnet.Gamma(mean, 0.2)} | keys

    model = {
        "processors": {"node": {"cores": 1}},
        "arrivals": 10,
        "stations": {name: {"servers": "inf", "processor": "node"} for name in ("web", "call", "auth", "rest")},
        "steps": [
            at("web", 0.008, calls=[at("call", 0.002, calls=[at("auth", 0.06, cpu_share=0.2)])]),
            at("rest", outside, **{"async": True}),
        ],
    }
    visits = pd.DataFrame(Simulator(as_network(model), 2).run(seconds).visits)
    visits = visits[visits.case.isin(visits.case[visits.station == "web"]) & (visits.station != "rest")]
    spans = pd.DataFrame(
        {
            "trace_id": visits.case,
            "span_id": visits.station,
            "parent_id": visits.station.map({"web": "", "call": "web", "auth": "call"}),
            "service": visits.station.replace("call", "web"),
            "kind": visits.station.map({"web": "server", "call": "client", "auth": "server"}),
            "start_ns": (visits.start * 1e9).astype(np.int64) + EPOCH * 10**9,
            "end_ns": (visits.end * 1e9).astype(np.int64) + EPOCH * 10**9,
        }
    )
    spans.to_csv(folder / "spans.csv", index=False)
    rate = visits.case.nunique() / seconds
    times = np.arange(0, seconds + 1, 10)
    totals = {"time": EPOCH + times, "web": times * rate * (0.01 + outside), "auth": times * rate * 0.012}
    pd.DataFrame(totals).to_csv(folder / "cpu.csv", index=False)
    return folder / "spans.csv", folder / "cpu.csv", rate


@pytest.fixture(scope="module")
def spans(tmp_path_factory):
    return spans_log(tmp_path_factory.mktemp("spans"))


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """Half of each request computes, on one core that is a quarter busy."""
    return requests_log(tmp_path_factory.mktemp("shared"), processor="node", cpu_share=0.5)


@pytest.fixture(scope="module")
def unshared(tmp_path_factory):
    return requests_log(tmp_path_factory.mktemp("unshared"))


def test_counters_split_each_step_and_count_the_work_outside_spans(spans):
    path, counters, rate = spans
    found = qnet.discover(path, cpu=counters, cores=1)
    result = qnet.analyze(found, load=28 / rate)
    busy = 28 * 0.026
    assert result.processors["cpu"].utilization == pytest.approx(busy, rel=0.01)
    assert result.response_time == pytest.approx(0.048 + 0.022 / (1 - busy), rel=0.05)
    assert result.stations["auth"].response_time == pytest.approx(0.048 + 0.012 / (1 - busy), rel=0.05)
    assert (result.bottleneck, result.max_load) == ("cpu", pytest.approx(1 / busy, rel=0.02))
    assert "extrapolated" not in codes(result) and not result.max_load_at_most
    assert abs(found.prediction.log_error) < 0.02  # the recorded stretch is not counted twice
    assert counters in result.inputs


def test_one_figure_is_shared_out_by_how_much_each_step_slows(spans):
    path, _, rate = spans
    stations = qnet.discover(path, cpu=rate * 0.026, cores=1).model["stations"]
    # An even split would give each 37%.
    assert stations["web"]["cpu_share"] > 0.8 and 0.15 < stations["auth"]["cpu_share"] < 0.3


def test_spans_alone_show_the_processor(spans):
    path, _, rate = spans
    result = qnet.analyze(qnet.discover(path), load=25 / rate)
    low, high = result.response_time_range
    assert result.bottleneck == "cpu" and low < 0.048 + 0.022 / (1 - 25 * 0.026) < high
    assert {"extrapolated", "sharing-inferred"} <= set(codes(result))


def test_sampled_spans_are_stretched_by_the_requests_that_they_do_not_show(spans, tmp_path):
    path, counters, rate = spans
    table = pd.read_csv(path)
    table[table.trace_id % 5 == 0].to_csv(tmp_path / "some.csv", index=False)
    found = qnet.discover(tmp_path / "some.csv", cpu=counters, cores=1, arrival_rate=rate)
    assert abs(found.prediction.log_error) < 0.03
    assert qnet.analyze(found, load=25 / rate).response_time == pytest.approx(0.048 + 0.022 / 0.35, rel=0.08)


@pytest.mark.parametrize(("cores", "rate", "stretch"), [(1, 10, 4), (2, 24, 1 / (1 - 0.75**2))])
def test_an_access_log_and_one_utilisation_forecast_three_quarters_busy(tmp_path, cores, rate, stretch):
    path = requests_log(tmp_path, rate, cores=cores, processor="node", cpu_share=0.5)
    busy = rate * 0.025 / cores
    found = qnet.discover(path, unit="s", cpu=busy, cores=cores)
    assert qnet.analyze(found, load=0.75 / busy).response_time == pytest.approx(0.025 + 0.025 * stretch, rel=0.03)
    assert "includes-waiting" not in codes(found)


def test_work_that_does_not_fit_in_the_requests_still_fills_the_processor(tmp_path):
    path = requests_log(tmp_path, 4, 2000, processor="node")
    found = qnet.discover(path, unit="s", cpu="30%", cores=1, backtest=True)
    assert qnet.analyze(found).max_load == pytest.approx(1 / 0.3, rel=0.01)
    assert abs(found.prediction.log_error) < 0.04
    assert found.backtest["forecast"]["response_time"] == pytest.approx(0.05 / 0.8, rel=0.12)


def test_a_clock_of_whole_seconds_does_not_make_requests_collide(shared, tmp_path):
    log = pd.read_csv(shared)
    ends = pd.to_datetime(EPOCH + log.end // 1, unit="s")
    pd.DataFrame({"end": ends, "response_time_s": log.end - log.arrival}).to_csv(tmp_path / "coarse.csv", index=False)
    result = qnet.analyze(qnet.discover(tmp_path / "coarse.csv", cpu=0.25, cores=1), load=2.4)
    assert result.response_time == pytest.approx(0.025 + 0.025 / 0.4, rel=0.1)
    assert "times-spread" in codes(result)


@pytest.mark.parametrize(("cores", "share", "rate"), [(1, 1, 5), (1, 0.5, 10), (4, 1, 36)])
def test_a_log_alone_shows_its_processor(tmp_path, cores, share, rate):
    found = qnet.discover(requests_log(tmp_path, rate, cores=cores, processor="node", cpu_share=share), unit="s")
    result = qnet.bottleneck(found)
    assert (result.bottleneck, result.processors["cpu"].servers) == ("cpu", cores)
    assert result.max_load == pytest.approx(cores / (rate * 0.05 * share), rel=0.15)
    assert result.max_load_at_most and "at most" in result.verdict


@pytest.mark.parametrize("servers", [1, 2, 3])
def test_a_queue_is_not_taken_for_a_processor(tmp_path, servers):
    assert "processors" not in qnet.discover(requests_log(tmp_path, 14 * servers, servers=servers), unit="s").model


def test_hours_that_are_both_busy_and_slow_are_not_taken_for_a_processor(tmp_path):
    random = np.random.default_rng(0)
    is_busy = np.arange(8000) // 1000 % 2
    arrivals = np.cumsum(random.exponential(np.where(is_busy, 0.03, 0.12)))
    ends = arrivals + random.gamma(4, np.where(is_busy, 0.02, 0.01))
    pd.DataFrame({"arrival": arrivals, "end": ends}).to_csv(tmp_path / "log.csv", index=False)
    assert "processors" not in qnet.discover(tmp_path / "log.csv", unit="s").model


def test_a_forecast_beyond_the_log_says_so_and_covers_what_the_log_could_not_rule_out(tmp_path):
    # Eight cores at 30% hardly ever fill, so this log cannot be told from one of sleeps.
    found = qnet.discover(requests_log(tmp_path, 48, 4000, cores=8, processor="node"), unit="s", servers=64)
    assert "processors" not in found.model
    found.save(tmp_path / "m.yaml")
    truth = qnet.analyze(single(144, 0.05, servers=8)).response_time  # M/M/8, as sharing is insensitive
    for model in (found, tmp_path / "m.yaml"):
        result = qnet.analyze(model, load=3)
        assert result.response_time < 0.6 * truth < truth < result.response_time_range[1]
        assert "`cpu='25%'`" in next(notice.message for notice in result.warnings if notice.code == "extrapolated")
        assert "extrapolated" not in codes(qnet.analyze(model, load=1.1))


def test_a_log_of_sleeps_rules_out_enough_to_bound_a_near_forecast(unshared):
    low, high = qnet.analyze(qnet.discover(unshared, unit="s", servers=20), load=1.5).response_time_range
    assert low < 0.05 < high < 0.06


def test_every_command_says_that_it_is_extrapolated(unshared):
    found = qnet.discover(unshared, unit="s", servers=20)
    results = [
        qnet.bottleneck(found),
        qnet.sweep(found, "load=1,3"),
        qnet.compare(found, load=3),
        qnet.size(found, "response_time<1", max_load=True),
    ]
    assert [codes(result).count("extrapolated") for result in results] == [1, 1, 1, 1]
    assert "at most" in results[-1].verdict


def test_size_cuts_only_within_the_evidence(unshared):
    found = qnet.discover(unshared, unit="s", servers=20)
    assert qnet.size(found, "response_time<0.06").stations["queue"].servers == 2
    beyond = qnet.size(found, "response_time<0.06", load=4)
    assert beyond.stations["queue"].servers == 20 and "No cuts" in beyond.verdict
    assert qnet.size(found, "response_time<0.06", load=50).stations["queue"].servers > 25


def test_a_log_that_saw_its_servers_full_has_measured_its_limit(tmp_path):
    found = qnet.discover(requests_log(tmp_path, 20, servers=2), unit="s", servers=2)
    assert "extrapolated" not in codes(qnet.analyze(found, load=1.5))
    assert "extrapolated" in codes(qnet.analyze(found, load=4, changes="queue.servers=8"))


def observed_at_one(**keys):
    """A delay of 1 s, as if built from a log of one job a second whose samples leave no doubt."""
    source = {"observed": {"arrival_rate": "1/s"}, **keys}
    return {"arrivals": {"a": "1/s"}, "stations": {"a": {"servers": "inf", "service": "1s"}}, "source": source}


def test_a_range_allows_for_the_cost_of_a_request_to_change_with_load():
    low, high = qnet.analyze(observed_at_one(), load=3.3).response_time_range
    assert 0.8 < low <= 0.83 and 1.03 < high < 1.1
    assert qnet.analyze(observed_at_one()).response_time_range == (1, 1)
    assert "sampling-error" not in codes(qnet.analyze(observed_at_one(), load=4, changes="a.servers=5"))


@pytest.mark.parametrize("unit", ["s", "ms"])
def test_the_pessimistic_reading_is_the_unseen_processor(unit):
    model = observed_at_one(unseen_limit={"cores": 1, "utilization": 0.2, "remedy": "Measure."}) | {"time_unit": unit}
    # A fifth of each second computes, and the log's times were already stretched by 1/0.8.
    expected = (0.8 + 0.2 / 0.2) / (0.8 + 0.2 / 0.8) * (1000 if unit == "ms" else 1)
    assert qnet.analyze(model, load=4).response_time_range[1] == pytest.approx(expected)
    assert qnet.analyze(model, load=5.1).response_time_range[1] == math.inf


def test_a_class_counts_towards_the_growth_by_its_work():
    source = {"observed": {"arrival_rate": "2/s", "class_rates": {"light": "1/s", "heavy": "1/s"}}}
    source["unseen_limit"] = {"cores": 1, "utilization": 0.2, "remedy": "Measure."}
    classes = {name: {"arrivals": {"a": 1}, "service": {"a": time}} for name, time in (("light", 0.1), ("heavy", 1))}
    model = {"stations": {"a": {"servers": "inf"}}, "classes": classes, "source": source}
    assert "extrapolated" not in codes(qnet.analyze(model, load={"light": 2}))
    assert "extrapolated" in codes(qnet.analyze(model, load={"heavy": 1.3}))


def test_a_saved_model_keeps_its_processor_and_its_range(spans, tmp_path):
    path, counters, _ = spans
    found = qnet.discover(path, cpu=counters, cores=1)
    found.save(tmp_path / "m.json")
    assert json.loads((tmp_path / "m.json").read_text())["processors"] == {"cpu": {"cores": 1}}
    ranges = [qnet.analyze(model, load=2).response_time_range for model in (found, tmp_path / "m.json")]
    assert ranges[0] == pytest.approx(ranges[1], rel=0.02)
