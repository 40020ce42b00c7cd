"""Logs whose counters leave a limit unmeasured. The true times are those of M/M/1 under processor sharing."""

import numpy as np
import pandas as pd
import pytest
from builders import codes
from plain_simulator import Simulator

import qnet
from qnet.discovery.sharing.model_keys import Sharing
from qnet.inputs import as_network
from qnet.model.provenance import UnseenLimit

EPOCH = 1_767_261_600
SECONDS = 400


def visits_of(model, seed=1):
    visits = pd.DataFrame(Simulator(as_network(model), seed).run(SECONDS).visits)
    visits = visits[visits.case.isin(visits.case[visits.station == "web"])]
    return visits.assign(
        **{f"{end}_ns": (visits[end] * 1e9).astype(np.int64) + EPOCH * 10**9 for end in ("start", "end")}
    )


def one_host(host="n1", seed=1):
    """Spans of ten requests a second, each of which computes for 25 ms on one core."""
    web = {"servers": "inf", "service": qnet.Gamma(0.025, 0.3), "processor": "node"}
    visits = visits_of({"processors": {"node": {"cores": 1}}, "arrivals": {"web": 10}, "stations": {"web": web}}, seed)
    spans = {
        "trace_id": host + visits.case.astype(str),
        "span_id": "s",
        "parent_id": "",
        "service": "web",
        "host": host,
    }
    return pd.DataFrame(spans).join(visits[["start_ns", "end_ns"]])


def counters(folder, **busy_cores):
    rows = [(EPOCH + t, host, t * busy) for t in range(0, SECONDS + 1, 10) for host, busy in busy_cores.items()]
    pd.DataFrame(rows, columns=["time", "host", "cpu_seconds"]).to_csv(folder / "cpu.csv", index=False)
    return folder / "cpu.csv"


def written(folder, *spans):
    pd.concat(spans).to_csv(folder / "spans.csv", index=False)
    return folder / "spans.csv"


def with_remote_database(folder, **database):
    """Web computes for 8 ms on four cores, and calls an untraced database on another host for 25 ms."""
    stations = {"web": {"servers": "inf", "processor": "app"}, "db": {"servers": "inf", **database}}
    step = {"at": "web", "service": qnet.Gamma(0.008, 0.3), "calls": [{"at": "db", "service": qnet.Gamma(0.025, 0.3)}]}
    processors = {"app": {"cores": 4}} | ({"far": {"cores": 1}} if database else {})
    visits = visits_of({"processors": processors, "arrivals": 10, "stations": stations, "steps": [step]})
    is_call = visits.station == "db"
    spans = pd.DataFrame({"trace_id": visits.case, "span_id": visits.station, "service": "web", "host": "n1"})
    for column, value in {"parent_id": "web", "db_system": "postgresql", "peer_address": "10.0.0.9"}.items():
        spans[column] = np.where(is_call, value, "")
    spans["kind"] = np.where(is_call, "client", "server")
    return written(folder, spans.join(visits[["start_ns", "end_ns"]]))


def test_a_remote_database_that_slows_down_gets_a_processor_of_its_own(tmp_path):
    path = with_remote_database(tmp_path, processor="far")
    found = qnet.discover(path, cpu=counters(tmp_path, n1=0.08), cores=4)
    result = qnet.analyze(found, load=2.4)
    assert result.bottleneck == "cpu of postgresql" and result.max_load == pytest.approx(1 / 0.6, rel=0.15)
    assert result.response_time_range[0] < 0.008 + 0.025 / 0.4 < result.response_time_range[1]
    assert "extrapolated" in codes(result)
    assert result.stations["web"].processor == "cpu"
    # Only the inferred processor is in doubt.
    assert result.processors["cpu"].response_time_range[1] < 1.2 * 0.008


def test_a_remote_database_that_does_not_slow_down_may_still_fill(tmp_path):
    found = qnet.discover(with_remote_database(tmp_path), cpu=counters(tmp_path, n1=0.08), cores=4)
    assert list(found.model["processors"]) == ["cpu"]
    found.save(tmp_path / "m.yaml")
    assert "at: [postgresql]" in (tmp_path / "m.yaml").read_text()
    result = qnet.analyze(tmp_path / "m.yaml", load=20)
    assert result.max_load_at_most and result.response_time_range[1] > 2 * result.response_time
    assert "processor of postgresql" in next(n.message for n in result.warnings if n.code == "extrapolated")


def test_a_log_that_slows_more_than_its_cores_explain_doubts_them(tmp_path):
    path = written(tmp_path, one_host())
    result = qnet.analyze(qnet.discover(path, cpu=0.25 / 8, cores=8), load=3)
    assert result.response_time < 0.04 and result.response_time_range[1] > 0.025 / 0.25
    assert "about 1 core" in next(notice.message for notice in result.warnings if notice.code == "fewer-cores")
    assert not {"fewer-cores", "extrapolated"} & set(
        codes(qnet.analyze(qnet.discover(path, cpu=0.25, cores=1), load=3))
    )


def test_the_range_of_pooled_hosts_reaches_hosts_that_fill_by_themselves(tmp_path):
    path = written(tmp_path, *(one_host(f"n{seed}", seed) for seed in (1, 2, 3)))
    found = qnet.discover(path, cpu=counters(tmp_path, n1=0.25, n2=0.25, n3=0.25), cores=1)
    result = qnet.analyze(found, load=3)
    assert result.response_time < 0.06 and 0.025 / 0.25 < result.response_time_range[1] < 0.15
    assert "extrapolated" in codes(result)
    uneven = qnet.discover(path, cpu=counters(tmp_path, n1=0.35, n2=0.2, n3=0.2), cores=1)
    assert qnet.analyze(uneven, load=3).response_time_range[1] == np.inf


def test_no_single_processor_is_inferred_for_a_service_on_several_hosts(tmp_path):
    found = qnet.discover(written(tmp_path, one_host("n1", 1), one_host("n2", 2)))
    assert "processors" not in found.model
    assert qnet.analyze(found, load=3).response_time_range[1] > 0.025 / 0.25


def test_sampled_traces_are_suspected_with_counters_and_without(tmp_path):
    path = written(tmp_path, one_host()[::10])
    assert "cpu-unexplained" in codes(qnet.discover(path, cpu=0.25, cores=1))
    assert "cpu-unexplained" not in codes(qnet.discover(path, cpu=0.25, cores=1, arrival_rate=10))
    result = qnet.analyze(qnet.discover(path), load=3)
    assert "`arrival_rate`" in next(notice.message for notice in result.warnings if notice.code == "extrapolated")


def test_a_utilisation_by_host_is_sent_to_a_file(tmp_path):
    with pytest.raises(qnet.InputError, match="by host needs a file"):
        qnet.discover(written(tmp_path, one_host()), cpu="n1=17%,n2=25%", cores=1)


def test_an_unseen_limit_stretches_only_its_own_stations():
    limit = {"cores": 1, "utilization": 0.2, "at": ["b"], "remedy": "Measure."}
    model = {
        "arrivals": {"a": 1},
        "stations": {name: {"servers": "inf", "service": 1} for name in "ab"},
        "routing": {"a": {"b": 1}},
        "source": {"observed": {"arrival_rate": "1/s"}, "unseen_limit": limit},
    }
    stations = qnet.analyze(model, load=4).stations
    assert stations["b"].response_time_range[1] == pytest.approx((0.8 + 0.2 / 0.2) / (0.8 + 0.2 / 0.8))
    assert stations["a"].response_time_range[1] < 1.1


def computing_at_one(service, **source):
    """One job a second on one core, as if built from a log whose samples leave no doubt."""
    return {
        "processors": {"cpu": {"cores": 1}},
        "arrivals": {"a": 1},
        "stations": {"a": {"servers": "inf", "service": service, "processor": "cpu"}},
        "source": {"observed": {"arrival_rate": "1/s"}, **source},
    }


def test_a_range_allows_for_uneven_sharing():
    # Half a second is lost at 50% busy. The 95% interval of that is a factor of 1.5, and the range is the 90% one.
    factor = 1.5 ** (1.645 / 1.96)
    found = qnet.analyze(computing_at_one(0.5)).response_time_range
    assert found == pytest.approx((0.5 + 0.5 / factor, 0.5 + 0.5 * factor), rel=0.01)


def test_an_inferred_processor_may_be_busier():
    limit = {"cores": 1, "utilization": 0.3, "at": ["cpu"], "remedy": "Measure."}
    # At twice the load it may be 60% busy, and 0.3 s of computing then loses 0.3 × 0.6 / 0.4.
    high = qnet.analyze(computing_at_one(0.2, unseen_limit=limit), load=2).response_time_range[1]
    assert high == pytest.approx(0.2 + 0.45)


@pytest.mark.parametrize(("wait", "is_extrapolated"), [(0.2, False), (0.001, True)])
def test_servers_that_were_all_busy_only_once_measure_no_limit(wait, is_extrapolated):
    observed = {"arrival_rate": "1/s", "response_time": 1, "stations": {"a": {"peak_concurrency": 4, "wait": wait}}}
    source = {"observed": observed, "unseen_limit": {"cores": 1, "utilization": 0.2, "remedy": "Measure."}}
    model = {"arrivals": {"a": 1}, "stations": {"a": {"servers": 4, "service": 1}}, "source": source}
    assert ("extrapolated" in codes(qnet.analyze(model, load=2))) == is_extrapolated


@pytest.mark.parametrize("utilizations", [(0.1, 0.3), (0.3, 0.1)])
def test_of_two_limits_the_one_that_fills_first_is_kept(utilizations):
    sharing = Sharing(np.ones(1))
    for utilization in utilizations:
        sharing.allow_for(UnseenLimit(cores=1, utilization=utilization, remedy=""))
    assert sharing.unseen_limit.utilization == 0.3
