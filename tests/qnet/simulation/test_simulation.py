import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from builders import codes, constant, erlang, h2, in_other_unit, single, tandem
from oracles import first_come_waits
from scipy import stats

import qnet

JACKSON = {
    "arrivals": {"a": 1},
    "stations": {
        "a": {"servers": 2, "service": 1},
        "b": {"service": 0.5},
        "c": {"servers": "inf", "service": h2(4, 3)},
    },
    "routing": {"a": {"b": 0.5, "c": 0.5}, "b": {"a": 0.4}, "c": {"b": 0.2}},
}
CLOSED = {
    "population": 6,
    "stations": {"a": {"servers": "inf", "service": constant(2)}, "b": {"servers": 2, "service": 1}},
    "routing": {"a": {"b": 1}, "b": {"a": 0.8, "b": 0.2}},
}
EXACT = {
    "jackson": JACKSON,
    "closed": CLOSED,
    "ph/ph/3": single(h2(0.5, 3), erlang(1, 3), servers=3),
    "lognormal, weibull": single(qnet.Lognormal(1, 0.5), qnet.Weibull(0.6, 2)),
    "uniform, gamma": single(qnet.Uniform(0.2, 1.8), qnet.Gamma(0.6, 2.5)),
    "discrete, many stages": single(qnet.Discrete([0, 1, 3], [0.2, 0.5, 0.3]), erlang(0.9, 30)),
    "finite room": single(3, 1, servers=2, capacity=5),
    "loss": single(8, constant(1), servers=10, capacity=10),
    "erlang a": single(10, 1, servers=9, patience=2),
    "patience with room": single(4, 1, servers=2, patience=1, capacity=6),
    "endless patience with room": single(1.5, 1, servers=2, patience=1e9, capacity=6),
    "constant patience": single(3, 1, servers=3, patience=constant(0.5)),
    "vacations": single(0.5, erlang(1, 2), vacation=constant(2)),
    "last come": single(0.6, erlang(1, 2), discipline="lcfs"),
    "last come, two servers": single(1.4, 1, servers=2, discipline="lcfs"),
    "sharing": single(1.4, 1, servers=2, discipline="ps"),
    "sharing with room": single(1.2, 1, discipline="ps", capacity=5),
}


@pytest.mark.parametrize("model", EXACT.values(), ids=EXACT)
def test_agrees_with_exact_solutions(model):
    questions = {"percentiles": [90], "within": 1.3}
    exact, simulated = qnet.analyze(model, **questions), qnet.simulate(model, precision=0.01, **questions)
    assert (exact.basis, simulated.basis) == ("exact", "simulated")
    assert (simulated.response_time, simulated.throughput) == pytest.approx(
        (exact.response_time, exact.throughput), rel=0.02
    )
    for name, row in exact.stations.items():
        for key, value in row.figures().items():
            if isinstance(value, float) and not math.isnan(value) and key != "ca2":
                assert simulated.stations[name].figures()[key] == pytest.approx(
                    value, rel=0.04, abs=1e-3, nan_ok=True
                ), key


@pytest.mark.parametrize(("load", "precision", "runs"), [(0.5, 0.02, 120), (0.95, 0.1, 60)])
def test_intervals_cover_the_exact_value_about_95_times_in_100(load, precision, runs):
    results = [qnet.simulate(single(load, 1), seed=seed, precision=precision) for seed in range(runs)]
    scores = np.array([(result.response_time - 1 / (1 - load)) / result.response_time_half_width for result in results])
    assert np.mean(np.abs(scores) <= 1) >= 0.95 - 2.5 * math.sqrt(0.95 * 0.05 / runs)
    # Nor too wide: a half-width is about two standard errors.
    assert 0.38 < scores.std() < 0.65


def test_a_seed_fixes_the_result_on_any_number_of_cores():
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(5) as five:
        first, second = (qnet.simulate(JACKSON, seed=3, executor=pool).to_dict() for pool in (one, five))
    assert first == second
    assert first["response_time"] != qnet.simulate(JACKSON, seed=4).response_time


def test_the_time_unit_changes_nothing_else():
    model = single(erlang(1, 2), erlang(0.7, 3))
    first, second = qnet.simulate(model), qnet.simulate(in_other_unit(model, 1e-9))
    assert second.response_time_p95 * 1e9 == pytest.approx(first.response_time_p95, rel=1e-4)


def test_many_servers_are_given_time_to_fill():
    model = single(4950, 1, servers=5000)
    assert qnet.simulate(model).stations["a"].p_wait == pytest.approx(
        qnet.analyze(model).stations["a"].p_wait, rel=0.15
    )


def test_a_departure_frees_its_place_for_an_arrival_at_the_same_instant():
    assert qnet.simulate(single(constant(0.1), constant(0.1), capacity=1)).stations["a"].p_loss == 0


def test_overload_is_reported_and_the_rest_is_still_simulated():
    result = qnet.simulate(tandem(2, {"service": 1}, {"service": 0.5}))
    assert (result.stable, result.stations["a"].wait, result.stations["a"].servers_needed) == (False, math.inf, 3)
    assert result.stations["b"].response_time == pytest.approx(1, rel=0.04)


def test_overload_behind_losses_is_found_by_the_run():
    result = qnet.simulate(tandem(h2(0.2, 4), {"service": constant(1), "capacity": 9}, {"service": 2}))
    assert (result.stable, result.bottleneck, codes(result)) == (False, "b", ["overloaded"])


def test_stopping_short_is_said():
    result = qnet.simulate(single(0.999, 1), time_limit=1e-9)
    assert (result.simulation["stopped_short"], codes(result)) == (True, ["stopped-short"])


def test_an_interrupted_run_returns_what_it_has():
    reports = []

    def interrupt(share, note):
        reports.append(share)
        if len(reports) == 6:
            raise KeyboardInterrupt

    result = qnet.simulate(single(0.5, 1), precision=1e-6, progress=interrupt)
    assert (result.response_time, codes(result)) == (pytest.approx(2, rel=0.05), ["interrupted"])


def test_the_event_log_obeys_lindleys_recursion(tmp_path):
    model = tandem(1, {"service": 1.5, "servers": 2}, {"service": 0.5, "vacation": 0.2, "capacity": 3})
    qnet.simulate(model, log=tmp_path / "log.csv", cases=500)
    log = pd.read_csv(tmp_path / "log.csv")
    assert (list(log.columns), len(log)) == (["case", "station", "arrival", "start", "end"], 1000)
    first = log[log.station == "a"].sort_values("arrival")
    waits, _ = first_come_waits(np.diff(first.arrival, prepend=0), first.end - first.start, 2)
    assert (first.start - first.arrival).to_numpy() == pytest.approx(waits, abs=1e-9)


@pytest.fixture
def bursty(tmp_path):
    """Slow and fast spells in turn; the fast ones bring the long jobs. The rows are shuffled."""
    random = np.random.default_rng(5)
    fast = np.arange(6000) // 300 % 2
    gaps, services = random.exponential(np.where(fast, 0.3, 1.7)), random.exponential(np.where(fast, 1.2, 0.8))
    table = pd.DataFrame({"at": np.cumsum(gaps), "took": services}).sample(frac=1, random_state=1)
    table.to_csv(tmp_path / "t.csv", index=False)
    trace = {"trace": str(tmp_path / "t.csv"), "unit": "s"}
    return single(trace | {"timestamps": "at"}, trace | {"column": "took"}, servers=2), gaps, services


@pytest.mark.parametrize("load", [1, 1.5])
def test_a_replay_keeps_order_and_pairs(bursty, load):
    model, gaps, services = bursty
    result = qnet.simulate(model, replay=True, load=load)
    assert result.stations["a"].wait == pytest.approx(first_come_waits(gaps / load, services, 2)[0].mean())
    assert "replayed" in codes(result)


def test_auto_replays_bursts_only_when_they_matter(bursty):
    model, gaps, services = bursty
    assert qnet.bottleneck(model).stations["a"].wait == pytest.approx(first_come_waits(gaps, services, 2)[0].mean())
    assert "order-ignored" in codes(qnet.analyze(model, method="kingman"))
    assert qnet.analyze(model, load=0.002).basis == "approximate"


def test_check_gives_the_formulas_error():
    row = qnet.analyze(single(constant(1.25), 1), method="kingman", check=True).stations["a"]
    assert row.formula_error == pytest.approx(3 / 2.69273084 - 1, abs=0.03)


def test_formulas_do_not_load_the_compiler():
    code = "import sys, qnet; qnet.queue('H2/D/1', arrivals=2, ca2=3, service=1); print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize("law", [qnet.Exponential(1), qnet.Gamma(1, 0.07), qnet.Gamma(1, 3), qnet.Lognormal(1, 2)])
def test_draws_follow_their_law(law, tmp_path):
    qnet.simulate(single(1, law, servers="inf"), log=tmp_path / "log.csv", cases=200_000)
    log = pd.read_csv(tmp_path / "log.csv")
    assert stats.kstest(log.end - log.start, law.cdf).pvalue > 0.001


def test_rare_long_services_that_were_not_met_widen_the_interval():
    model = single(0.5, qnet.Hyperexponential([1 - 1e-10, 1e-10], [1, 2e5]))
    result = qnet.simulate(model, time_limit=0.3)
    assert abs(result.response_time - qnet.analyze(model).response_time) < 1.1 * result.response_time_half_width


def test_services_that_depend_on_their_gaps_are_replayed(tmp_path):
    gaps = np.random.default_rng(6).exponential(1, 5000)
    np.savetxt(tmp_path / "t.csv", np.column_stack([gaps, 0.8 * gaps]), delimiter=",")
    model = single(*({"trace": str(tmp_path / "t.csv"), "column": column} for column in (1, 2)))
    model["arrivals"]["b"], model["stations"]["b"] = 0.99, {"service": 1}
    result = qnet.analyze(model, check=True)
    assert result.stations["a"].wait == pytest.approx(first_come_waits(gaps, 0.8 * gaps)[0].mean())
    assert result.stations["b"].response_time == pytest.approx(100)


def test_clockwork_runs_at_a_load_of_one():
    assert qnet.simulate(single(constant(1), constant(1))).response_time == pytest.approx(1)


def test_streams_from_one_file_keep_their_clock(tmp_path):
    (tmp_path / "t.csv").write_text("at,to\n" + "".join(f"{t},{'ab'[t >= 50]}\n" for t in range(100)))
    model = tandem(1, {"service": constant(0.01)}, {"service": constant(0.9)})
    model["arrivals"] = {n: {"trace": str(tmp_path / "t.csv"), "timestamps": "at", "where": f"to={n}"} for n in "ab"}
    assert qnet.simulate(model, replay=True).stations["b"].wait == 0
