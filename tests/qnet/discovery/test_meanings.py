"""What a row or a column stands for. The truth is a simulated log with all three instants."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import codes, single, tandem

import qnet


def simulated(folder, model, cases=3000):
    qnet.simulate(model, log=folder / "truth.csv", cases=cases, precision=0.5)
    log = pd.read_csv(folder / "truth.csv")
    return log.assign(wait=log.start - log.arrival, service=log.end - log.start, stay=log.end - log.arrival)


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("truth"), single(2.2, 1, servers=3))


@pytest.fixture
def discover(tmp_path):
    def save_and_discover(content, **options):
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (tmp_path / "log").write_text(text)
        return qnet.discover(tmp_path / "log", **options)

    return save_and_discover


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"call_start": "arrival", "call_end": "end", "wait_seconds": "wait"}, {}),
        ({"call_start": "arrival", "call_end": "end", "x": "wait"}, {"start": "call_start", "wait": "x"}),
        ({"start": "start", "end": "end", "queue_time": "wait"}, {}),
        ({"arrived": "arrival", "finished": "end", "waited": "wait"}, {}),
        ({"arrived": "arrival", "wait": "wait", "talk_time": "service"}, {}),
        ({"arrived": "arrival", "wait": "wait", "duration": "stay"}, {}),
        ({"arrived": "arrival", "started": "start", "response_time": "stay"}, {}),
        ({"timestamp": "arrival", "wait": "wait", "service_time": "service"}, {}),
        ({"timestamp": "arrival", "wait": "wait", "duration": "stay"}, {}),
        ({"service_start": "start", "wait": "wait", "duration": "service"}, {}),
        ({"arrived": "arrival", "finished": "end", "service_time": "service"}, {}),
        ({"finished": "end", "wait": "wait", "service_time": "service"}, {}),
        ({"finished": "end", "latency": "stay", "service_time": "service"}, {}),
        ({"timestamp": "arrival", "response_time": "stay"}, {"servers": 3}),
        ({"finished": "end", "latency": "stay"}, {"servers": 3}),
        ({"arrived": "arrival", "finished": "end"}, {"servers": 3}),
        ({"at": "arrival", "x": "stay"}, {"arrival": "at", "duration": "x", "servers": 3}),
    ],
    ids=lambda value: "+".join(value),
)
def test_any_sufficient_mix_gives_the_same_visits(discover, truth, columns, options):
    found = discover(pd.DataFrame({name: truth[role] for name, role in columns.items()}), unit="s", **options).measured[
        "queue"
    ]
    assert (found["service_mean"], found["wait"], found["servers"]) == pytest.approx(
        (truth.service.mean(), truth.wait.mean(), 3)
    )


def test_response_times_alone_say_what_is_unknown_or_does_not_fit(discover, truth):
    log = truth[["arrival", "stay"]].rename(columns={"stay": "latency"})
    unknown = discover(log, unit="s")
    assert "includes-waiting" in codes(unknown) and np.isnan(unknown.measured["queue"]["wait"])
    assert ["out-of-turn" in codes(discover(log, unit="s", servers=count)) for count in (2, 3)] == [True, False]


@pytest.mark.parametrize("stations", [1, 2])
def test_ids_that_start_again_are_new_cases(discover, tmp_path, stations):
    log = simulated(tmp_path, tandem(1, *[{"service": 0.5}] * stations))[["case", "station", "arrival", "start", "end"]]
    whole, reused = discover(log, unit="s"), discover(log.assign(case=log.case % 400), unit="s")
    assert (reused.cases, "reused-ids" in codes(reused)) == (3000, True)
    model = reused.model
    model["source"]["cautions"] = [c for c in model["source"]["cautions"] if c["code"] != "reused-ids"]
    assert model == whole.model | {"source": {"cautions": []} | whole.model["source"]}


def test_a_backtest_halves_the_cases_and_not_their_reused_ids(discover, tmp_path):
    log = simulated(tmp_path, tandem(1, {"service": 0.5}))[["case", "station", "arrival", "start", "end"]]
    later = log[log.arrival >= (log.arrival.min() + log.arrival.max()) / 2]
    test = discover(log.assign(case=log.case % 400), unit="s", backtest=True).backtest
    assert test["measured"]["wait"] == pytest.approx((later.start - later.arrival).mean())


def test_cases_that_come_back_late_are_left_whole_while_new_ones_keep_coming(discover, truth):
    log = truth[["case", "station", "arrival", "start", "end"]]
    again = log.assign(**{role: log[role] + 100 for role in ("arrival", "start", "end")})
    assert discover(pd.concat([log, again]), unit="s").cases == 3000


def test_patience_is_censored_by_service(discover, tmp_path):
    log = simulated(tmp_path, single(1.2, 1, patience=qnet.Gamma(3, 0.25)))[
        ["case", "station", "arrival", "start", "end"]
    ]
    patience = discover(log, unit="s").model["stations"]["a"]["patience"]
    assert (patience["mean"], patience["cv2"]) == pytest.approx((3, 0.25), rel=0.1)


def xes(*traces):
    def event(step, second, instance=""):
        keys = {
            "concept:name": "A",
            "lifecycle:transition": step,
            "concept:instance": instance,
            "due": "2026-04-01T00:00:00Z",
        }
        keys["time:timestamp"] = f"2026-03-02T10:{second // 60:02}:{second % 60:02}Z"
        return "<event>" + "".join(f'<string key="{key}" value="{value}"/>' for key, value in keys.items()) + "</event>"

    head = '<trace><string key="concept:name" value="same"/><date key="opened" value="2026-03-01T00:00:00Z"/>'
    return "<log>" + "".join(head + "".join(event(*row) for row in rows) + "</trace>" for rows in traces) + "</log>"


@pytest.mark.parametrize("cancel", ["withdraw", "manualskip", "pi_abort"])
def test_xes_follows_the_standard_lifecycle(discover, cancel):
    found = discover(
        xes(
            [("schedule", 0), (cancel, 5), ("schedule", 100), ("start", 110), ("complete", 130)],
            [("schedule", 200), ("start", 210), ("ate_abort", 250)],
        )
    )
    assert (found.cases, found.measured["A"]["wait"], found.measured["A"]["service_mean"]) == (2, 10, 30)


def test_xes_instances_pair_overlapping_work_and_files_keep_their_traces_apart(tmp_path):
    for name, shift in (("a", 0), ("b", 500)):
        steps = [("start", 0, "x"), ("start", 10, "y"), ("complete", 20, "y"), ("complete", 90, "x")]
        (tmp_path / name).write_text(xes([(step, at + shift, instance) for step, at, instance in steps]))
    found = qnet.discover([tmp_path / "a", tmp_path / "b"])
    assert (found.cases, sorted(found._network.measured["A"].services)) == (2, [10, 10, 90, 90])


@pytest.mark.parametrize(("kind", "own_time"), [(2, 0.06), (5, 0.1), ("SPAN_KIND_CONSUMER", 0.1)])
def test_otlp_ids_ignore_case_and_nobody_waits_for_a_consumer(discover, kind, own_time):
    def batch(service, trace, span, parent, kind, *times):
        edges = {
            f"{edge}TimeUnixNano": str(1772445600 * 10**9 + ms * 10**6)
            for edge, ms in zip(("start", "end"), times, strict=True)
        }
        resource = {"attributes": [{"key": "service.name", "value": {"stringValue": service}}]}
        ids = {"traceId": trace * 16, "spanId": span * 8, "parentSpanId": parent * 8, "kind": kind}
        return {"resource": resource, "scopeSpans": [{"spans": [ids | edges]}]}

    spans = [batch("web", "ab", "c1", "", 2, 0, 100), batch("worker", "AB", "C2", "C1", kind, 10, 50)]
    found = discover(json.dumps({"resourceSpans": spans}))
    assert (found.cases, found.measured["web"]["service_mean"]) == (1, pytest.approx(own_time))


def test_a_shared_zipkin_span_is_the_server_even_if_it_outlasts_its_client(discover):
    def span(service, own, parent, start, length, **more):
        times = {"timestamp": 1772445600 * 10**6 + 1000 * start, "duration": 1000 * length}
        return {
            "traceId": "a",
            "id": own,
            "parentId": parent,
            "localEndpoint": {"serviceName": service},
            **times,
            **more,
        }

    spans = [span("web", "1", None, 0, 100), span("web", "2", "1", 10, 60), span("db", "2", "1", 12, 70, shared=True)]
    found = discover(json.dumps([*spans, span("disk", "3", "2", 20, 10)]))
    assert found.measured["db"]["service_mean"] == pytest.approx(0.06)


def test_unit_is_for_the_columns_that_have_none(truth, discover):
    log = pd.DataFrame({"arrival": truth.arrival / 60, "wait": truth.wait / 60, "service_s": truth.service})
    assert discover(log, unit="min").measured["queue"]["service_mean"] == pytest.approx(truth.service.mean())


def test_a_wait_and_then_no_service_is_a_hang_up(tmp_path, discover):
    log = simulated(tmp_path, single(2.2, 1, servers=2, patience=2))
    written = log.assign(start=log.start.fillna(log.end))[["arrival", "start", "end"]]
    measured = discover(written, unit="s").measured["queue"]
    assert (measured["unserved"], measured["servers"]) == (log.start.isna().sum(), 2)


def test_starts_are_not_recovered_from_a_coarse_clock(truth, discover):
    found = discover(pd.DataFrame({"arrival": truth.arrival // 10 * 10, "latency": truth.stay}), servers="3", unit="s")
    assert found.measured["queue"]["service_mean"] == pytest.approx(truth.stay.mean())
    assert "includes-waiting" in codes(found)


def test_late_rework_is_not_a_reused_id(discover):
    rounds = [("review", 0), ("test", 2), ("review", 5000), ("test", 5002), ("merge", 5004)]
    rows = [(case, step, 10 * case + at, 10 * case + at + 1) for case in range(60) for step, at in rounds]
    assert discover(pd.DataFrame(rows, columns=["case", "activity", "start", "end"]), unit="s").cases == 60
