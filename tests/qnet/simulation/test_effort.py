"""A run is counted in events. It accounts for all of its model, or says what it missed."""

import math
import time

import numpy as np
import pytest
from builders import constant, single, tandem

import qnet
from qnet.inputs import as_network
from qnet.simulation import layout, settings
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.effort import probe_factors
from qnet.simulation.estimates import has_trend
from qnet.simulation.replication import Segment
from qnet.solve.solver import Solver


def codes(result):
    return {notice.code for notice in result.warnings}


def within_events(model, events, **effort):
    return Solver("simulate", settings.Settings(events=events, **effort)).solve(as_network(model)).result


def test_without_a_time_limit_the_clock_is_never_read(monkeypatch):
    model = {"arrivals": 1, "stations": {"a": {"service": 0.2}, "b": {"service": 0.5}}}
    model["steps"] = [{"at": "a", "calls": [{"at": "b"}]}]
    monkeypatch.setattr(settings, "time", None)
    assert qnet.bottleneck(model).stable and qnet.simulate(model, every=5, until=10).intervals
    monkeypatch.setattr(settings, "time", time)
    assert "stopped-short" in codes(qnet.simulate(model, precision=1e-6, time_limit=0.01))


def test_a_run_stops_at_its_budget_of_events():
    result = within_events(single(0.9, 1), 2**21, precision=1e-4)
    assert codes(result) == {"stopped-short"}
    assert 2**21 <= result.simulation["visits"] < 2**22


def test_work_too_rare_to_meet_widens_the_range_and_is_named():
    """Pages use db half the time. Once in a long while a backup holds it, and the pages queue behind that."""
    every, length = 1e10, 1e5
    backup = {"arrivals": {"db": 1 / every}, "service": {"db": constant(length)}}
    classes = {"page": {"arrivals": {"db": 50}}, "backup": backup}
    result = qnet.simulate({"stations": {"db": {"service": 0.01}}, "classes": classes})
    pollaczek_khinchine = 0.01 + (50 * 2 * 0.01**2 + length**2 / every) / (2 * (0.5 - length / every))
    for part in (result, result.classes["page"], result.stations["db"]):
        low, high = part.response_time_range
        assert low <= pollaczek_khinchine <= high < 3 * pollaczek_khinchine
    assert "backup at db" in next(notice.message for notice in result.warnings if notice.code == "rare-work")
    assert result.stations["db"].utilization == pytest.approx(0.5 + length / every, rel=1e-12)
    assert result.classes["backup"].throughput == pytest.approx(1 / every, rel=1e-12)
    assert result.simulation["visits"] < 10**7  # it does not wait for what it could never meet


def test_a_run_is_not_precise_until_it_has_met_the_rare_work_that_it_can():
    """One job in 200,000 is long, and makes most of the waiting. A run of the usual length would meet none or two."""
    long = {"arrivals": {"a": 2.5e-6}, "service": {"a": constant(2000)}}
    model = {"stations": {"a": {"service": 1}}, "classes": {"short": {"arrivals": {"a": 0.5}}, "long": long}}
    result = qnet.simulate(model, precision=0.2, percentiles=[50])
    assert result.response_time == pytest.approx(1 + (0.5 * 2 + 2.5e-6 * 2000**2) / (2 * 0.495), rel=0.25)


def test_a_rare_long_step_widens_the_range():
    options = [{"chance": 1 - 1e-10, "at": "a"}, {"chance": 1e-10, "delay": 1e10}]
    result = qnet.simulate({"arrivals": 0.5, "stations": {"a": {"service": 1}}, "steps": [{"one_of": options}]})
    low, high = result.response_time_range
    assert low <= 2 + 1 <= high and "rare-work" in codes(result)


def test_a_rare_light_class_is_measured_without_changing_the_rest():
    classes = {"page": {"arrivals": {"a": 50}}, "report": {"arrivals": {"a": 1e-6}, "service": {"a": 0.03}}}
    result = qnet.simulate({"stations": {"a": {"service": 0.01}}, "classes": classes}, precision=0.01)
    page, report = result.classes.values()
    assert report.response_time == pytest.approx(0.01 + 0.03, rel=0.08)
    assert (page.response_time, result.response_time) == pytest.approx((0.02, 0.02), rel=0.015)
    assert (report.throughput, result.stations["a"].utilization) == pytest.approx((1e-6, 0.5 + 3e-8), rel=1e-12)
    assert result.response_time_p95 == pytest.approx(0.02 * math.log(20), rel=0.02)


def test_probes_count_as_fractions_of_a_job_where_rates_are_measured():
    """Half of all jobs are lost at a, so the rate at b has to be measured."""
    model = tandem(1, {"service": 1, "capacity": 1}, {"service": 0.1})
    model["classes"] = {"usual": {"arrivals": model.pop("arrivals")}, "rare": {"arrivals": {"a": 1e-9}}}
    assert qnet.simulate(model).classes["rare"].stations["b"].arrival_rate == pytest.approx(0.5e-9, rel=0.2)


@pytest.mark.parametrize("rate", [1e-6, 1e-4])
def test_probes_do_not_turn_each_other_away(rate):
    """By Erlang B, b loses a/(1 + a) of its jobs. A run that meets none of them says so, and gives no figure."""
    stations = {"a": {"service": 1, "wrap_up": 0.1}, "b": {"service": 1, "capacity": 1}}
    model = {"stations": stations, "classes": {"x": {"arrivals": {"a": 0.5}}, "y": {"arrivals": {"b": rate}}}}
    assert (probe_factors(as_network(model)) == 1).all()
    result = qnet.analyze(model)
    if math.isnan(result.stations["b"].p_loss):
        assert "rare-work" in codes(result)
    else:
        assert result.stations["b"].p_loss == pytest.approx(rate / (1 + rate), abs=2e-4)


@pytest.mark.parametrize("preemptive", [False, True])
def test_a_class_that_preempts_all_others_gets_no_probes(preemptive):
    """It has an M/M/1 queue to itself, so its wait would grow in step with the number of probes."""
    classes = {"x": {"arrivals": {"a": 0.5}, "priority": 2}, "y": {"arrivals": {"a": 1e-6}, "priority": 1}}
    station = {"service": 1, "preemptive": preemptive}
    factors = probe_factors(as_network({"stations": {"a": station}, "classes": classes}))
    assert (factors[1] == 1) == preemptive


def test_a_station_that_is_hardly_visited_is_named():
    model = tandem(0.5, {"service": 1}, {"service": 1}) | {"routing": {"a": {"b": 1e-12}}}
    result = qnet.simulate(model)
    assert "b (0 jobs)" in next(notice.message for notice in result.warnings if notice.code == "rare-work")
    assert result.stations["b"].arrival_rate == pytest.approx(0.5e-12)


BUSY_DAY = single({"every": 1000, "rates": [50, 200, 350, 100]}, 0.2, servers=64)


def test_a_long_cycle_gets_fewer_replications_and_is_covered_whole():
    """As a fluid, the queue grows by 30 a second for 1000 s, and then drains at 220 a second."""
    result = within_events(BUSY_DAY, 8 * 700_000)
    jobs_waiting = 30_000 * (1000 + 30_000 / 220) / 2
    assert result.response_time == pytest.approx(0.2 + jobs_waiting / 700_000, rel=0.1)
    assert (result.simulation["replications"], result.simulation["settled"]) == (2, True)


def test_a_cycle_too_long_to_cover_says_so_and_keeps_the_rates_of_the_whole():
    result = within_events(single({"every": 1e6, "rates": [50, 200, 350, 100]}, 0.2, servers=64), 2**22)
    assert "part-of-cycle" in codes(result) and result.response_time_range == (0, math.inf)
    assert (result.throughput, result.stations["a"].utilization) == pytest.approx((175, 35 / 64))


def test_a_queue_that_is_still_growing_has_not_settled():
    """At a load of 0.9999 the queue takes 10⁸ jobs to settle."""
    result = within_events(single(0.9999, 1), 2**23)
    assert not result.simulation["settled"] and result.response_time_range[1] == math.inf


def test_a_slow_drift_from_the_start_is_dropped_as_warm_up():
    """All 2,000 jobs start at a, and take 100,000 units of time to move to the slower b. Then a is M/M/1."""
    stations = {"a": {"service": 1}, "b": {"service": 1.02}}
    model = {"population": 2000, "stations": stations, "routing": {"a": {"b": 1}, "b": {"a": 1}}}
    assert qnet.simulate(model, precision=0.2, percentiles=[50]).stations["a"].in_system == pytest.approx(50, rel=0.25)


@pytest.mark.parametrize(("growth", "is_trend"), [(1, False), (1.001, False), (1.2, True)])
def test_the_trend_test_tells_a_rise_from_noise(growth, is_trend):
    blueprint, random = Blueprint(as_network(single(0.5, 1)), False, 1000), np.random.default_rng(1)

    def segment(jobs):
        tallies = np.zeros((16, blueprint.rows.gathered, layout.COLUMNS))
        tallies[..., layout.WAIT] = jobs * random.normal(1, 0.05, (16, 1))
        return Segment(np.ones(16), tallies, np.zeros(0), np.zeros(0))

    assert has_trend(blueprint, segment(10), segment(10 * growth), np.ones(2, bool), 0.02) == is_trend


@pytest.mark.parametrize("change", [{"b.servers": 2}, {"b.patience": 1}, {"b.capacity": 3}])
def test_variations_of_a_model_meet_the_same_jobs(change, tmp_path):
    """These are common random numbers: a change at b leaves every arrival and every service at a as it was."""
    model = tandem(0.5, {"service": 1}, {"service": 1})
    logs = []
    for changes in ({}, change):
        qnet.simulate(model, changes=changes, precision=0.5, log=tmp_path / "log.csv", cases=500)
        logs.append([line for line in (tmp_path / "log.csv").read_text().splitlines() if '"a"' in line])
    assert len(logs[0]) == 500 and logs[0] == logs[1]
