"""The rule of `auto`. Truths are exact, or from an independent simulator and good to 4%."""

import math

import numpy as np
import pytest
from builders import constant, erlang, h2, single, tandem

import qnet
from qnet.solve import solver

HEAVY = tandem(1, {"servers": 2, "service": qnet.Lognormal(1, 0.5)}, {"service": qnet.Lognormal(0.5, 10)})
RETURNING = single(1, 0.08) | {"routing": {"a": {"a": 0.9}}}
LOSS_AFTER_BURSTS = tandem(h2(1, 8), *[{"service": 0.6}] * 8, {"service": 0.85, "capacity": 25})
LOSS_ON_A_LOOP = tandem(1, {"servers": 4, "service": 0.02}, {"service": 0.08, "capacity": 10})
LOSS_ON_A_LOOP["routing"] = {"a": {"b": 0.9}, "b": {"a": 1}}
SHARING = tandem(1, {"service": constant(0.9)}, {"service": constant(0.8), "discipline": "ps"})


def cycle(population, first, second):
    return {"population": population, "stations": {"a": first, "b": second}, "routing": {"a": {"b": 1}, "b": {"a": 1}}}


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize(
    ("model", "key", "truth", "tolerance", "weakness"),
    [
        (HEAVY, "response_time_p99", 39.9, 0.08, "rough-percentiles"),
        (RETURNING, "response_time_p99", 29.0, 0.06, "rough-percentiles"),
        (LOSS_AFTER_BURSTS, "p_unserved", 0.0298, 0.06, "poisson-assumed"),
        (LOSS_ON_A_LOOP, "p_unserved", 0.0103, 0.06, "poisson-assumed"),
        (SHARING, "response_time", 4.95 + 0.8, 1e-6, "unmodelled-bursts"),
    ],
)
def test_auto_simulates_what_the_formula_warns_of(model, key, truth, tolerance, weakness):
    asked = {"percentiles": [99] * key.endswith("p99")}
    auto, formula = (qnet.analyze(model, method=method, **asked) for method in ("auto", "formula"))
    assert getattr(auto, key) == pytest.approx(truth, rel=tolerance)
    assert getattr(formula, key) != pytest.approx(truth, rel=0.15)
    # A busy machine may reach the time limit first.
    assert (codes(auto) - {"stopped-short"}, weakness in codes(formula), formula.simulation) == (set(), True, None)
    assert "weak" in auto.simulation["reason"]


def test_asking_for_a_percentile_leaves_the_means_and_exact_tails_alone():
    plain, asked = qnet.analyze(RETURNING), qnet.analyze(RETURNING, percentiles=[99])
    assert (asked.response_time, asked.basis, asked.percentile_basis) == (plain.response_time, "exact", "simulated")
    visit = asked.stations["a"]
    assert (visit.response_time_p99, visit.percentile_basis) == (pytest.approx(0.4 * math.log(100)), "exact")


def test_ordinary_means_and_two_moment_laws_need_no_simulation():
    assert qnet.analyze(tandem(1, {"service": erlang(0.7, 2)}, {"service": h2(0.6, 3)})).simulation is None
    moments = qnet.analyze(single(1, {"mean": 0.5, "cv2": 3}), percentiles=[99])
    assert (moments.simulation, codes(moments)) == (None, {"shape-assumed"})
    assert qnet.analyze(single(1, {"mean": 0.5, "cv2": 3}, capacity=4)).simulation is None


def test_exact_flows_stay_exact_and_little_holds_after_vacations():
    result = qnet.analyze(tandem(1, {"service": 0.1, "vacation": 3}, {"service": 0.7}))
    first, second = result.stations.values()
    assert (first.basis, second.basis, second.utilization, result.throughput) == ("exact", "simulated", 0.7, 1)
    assert second.wait > 1.3 * 0.7**2 / 0.3
    assert (second.in_system, result.in_system) == pytest.approx((second.response_time, result.response_time))
    assert result.response_time == pytest.approx(first.response_time + second.response_time)


def test_keys_that_no_longer_apply_are_null():
    found = qnet.analyze(single(1, constant(0.35)) | {"routing": {"a": {"a": 0.5}}}).to_dict()
    assert (found["basis"], found["typical_error"], found["stations"]["a"]["typical_error"]) == (
        "simulated",
        None,
        None,
    )


def test_a_closed_network_with_general_service_is_simulated_and_keeps_its_bounds():
    # Two jobs, constant service 1 and exponential service 1: departures are max(1, Exp) apart.
    result = qnet.analyze(cycle(2, {"service": constant(1)}, {"service": 1}))
    assert (result.throughput, result.basis) == (pytest.approx(1 / (1 + math.exp(-1)), rel=0.01), "simulated")
    assert result.throughput_lower_bound <= result.throughput <= result.throughput_upper_bound


def test_a_closed_network_names_the_rules_that_it_needed():
    users = {"service": constant(3), "servers": "inf"}
    assert codes(qnet.analyze(cycle(8, users, {"service": constant(1), "capacity": 2}))) == {"skips-full", "in-step"}
    assert codes(qnet.simulate(cycle(8, users, {"service": 1}))) == set()


def test_a_formula_past_its_limit_gives_way_to_the_simulator():
    model = single(1, erlang(0.5, 4), capacity=10_000)
    assert qnet.analyze(model).stations["a"].wait == pytest.approx(0.25 * 1.25, rel=0.05)
    with pytest.raises(qnet.UnsupportedError):
        qnet.analyze(model, method="formula")


def test_the_warning_stands_where_simulation_is_out_of_reach(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_STATIONS", 1)
    assert codes(qnet.analyze(SHARING)) == {"unmodelled-bursts"}


def test_size_mends_a_plan_that_formulas_approve():
    assert qnet.size(HEAVY, "response_time_p99<30", method="formula").stations["b"].servers == 1
    plan = qnet.size(HEAVY, "response_time_p99<30")
    assert (plan.stations["b"].servers, plan.targets[0]["basis"]) == (2, "simulated")
    lossy = tandem(h2(1, 8), {"service": 0.3}, {"service": 0.85, "capacity": 25})
    assert (
        qnet.simulate(
            lossy, changes={"b.servers": qnet.size(lossy, "p_unserved<0.5%").stations["b"].servers}
        ).p_unserved
        < 0.005
    )


def test_size_drops_servers_that_only_formulas_wanted():
    assert qnet.size(LOSS_ON_A_LOOP, "p_unserved<3%", method="formula").stations["b"].servers == 2
    assert qnet.size(LOSS_ON_A_LOOP, "p_unserved<3%").stations["b"].servers == 1


def test_the_most_load_is_confirmed_too():
    line = tandem(1, {"service": constant(0.5)}, {"service": constant(0.4), "discipline": "ps"})
    assert qnet.size(line, "response_time<1.15", max_load=True).load == pytest.approx(1, rel=0.02)


def test_check_covers_every_figure_that_was_asked_for():
    result = qnet.analyze(LOSS_ON_A_LOOP, method="formula", percentiles=[95], within=3, check=True)
    assert set(result.checks) == {"response_time", "response_time_p95", "response_time_within", "p_unserved"}
    assert {"wait_p95", "wait_within", "p_loss"} < set(result.stations["b"].checks)
    assert result.checks["p_unserved"]["simulated"] == pytest.approx(0.0103, rel=0.06)
    assert "p_loss" in next(notice.message for notice in result.warnings if notice.code == "formula-off")
    assert "formula-off" not in codes(qnet.analyze(SHARING, check=True))


def test_no_saving_is_negative_or_noise():
    # A second server at a lets more jobs through to b, and b never makes anyone wait for long.
    model = tandem(1, {"service": 1, "capacity": 1}, {"service": 0.9}, {"service": 0.01})
    rows = qnet.bottleneck(model).stations
    assert np.isnan([rows["a"].saving, rows["c"].saving]).all()
    assert rows["c"].p_unserved_saving == 0
    assert rows["a"].p_unserved_saving == pytest.approx(0.5 - 0.2)


def test_a_run_that_meets_no_loss_does_not_report_none():
    # Nearly M/M/1/30 at a load of a half, which loses 2^-31 of its jobs.
    result = qnet.analyze(tandem(1, {"service": erlang(0.01, 2)}, {"service": 0.5, "capacity": 30}))
    assert (result.stations["b"].p_loss, result.p_unserved) == pytest.approx([2**-31] * 2, rel=0.01)
    assert codes(result) == {"rare-losses"}
