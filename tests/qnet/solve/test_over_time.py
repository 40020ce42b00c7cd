"""Profiles, rosters, wrap-up and backlogs, against matrix exponentials and cases that can be worked by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from builders import constant, single, tandem
from scipy.linalg import expm
from scipy.optimize import brentq

import qnet
from qnet.inputs import as_network
from qnet.solve.over_time import intervals_of
from qnet.solve.solver import Solver

RATES = [1.0, 5.0, 0.0, 2.0]
RARE = 1e-9


def state_shares(rates, servers, length, capacity, impatience=0.0, backlog=0):
    """For each interval, the share of it spent with each number of jobs. Service has a mean of 1."""
    jobs, found, known = np.arange(capacity + 1), [], {}
    chances = 1.0 * (jobs == backlog)
    for rate, count in np.broadcast(rates, servers):
        leaving = np.minimum(jobs, count) + np.maximum(jobs - count, 0) * impatience
        generator = np.diag(np.full(capacity, rate), 1) + np.diag(leaving[1:], -1)
        generator -= np.diag(generator.sum(axis=1))
        # The exponential of [[Q, I], [0, 0]] holds both exp(Qt) and its integral (Van Loan, 1978).
        if (rate, count) not in known:
            block = np.block([[generator, np.eye(len(jobs))], [np.zeros((len(jobs), 2 * len(jobs)))]])
            known[rate, count] = expm(block * length)[: len(jobs)]
        chances, spent = np.split(chances @ known[rate, count], 2)
        found.append(spent / length)
    return np.array(found)


def column(result, key):
    return [getattr(interval.stations["a"], key) for interval in result.intervals]


@pytest.mark.parametrize(
    "keys", [{}, {"capacity": 5}, {"patience": 2, "backlog": 9}], ids=["plain", "room", "patience and backlog"]
)
def test_kolmogorovs_equations_agree_with_the_matrix_exponential(keys):
    result = qnet.analyze(single({"every": 2, "rates": RATES}, 1, servers=3, **keys), every=1, until=12)
    rates = np.resize(np.repeat(RATES, 2), 12)
    impatience = 1 / keys.get("patience", math.inf)
    shares = state_shares(rates, 3, 1, keys.get("capacity", 70), impatience, keys.get("backlog", 0))
    jobs = np.arange(shares.shape[1])
    assert set(column(result, "basis")) == {"exact"}
    assert column(result, "in_system") == pytest.approx(shares @ jobs)
    assert column(result, "utilization") == pytest.approx(shares @ np.minimum(jobs, 3) / 3)
    if "capacity" in keys:
        assert np.array(column(result, "p_loss"))[rates > 0] == pytest.approx(shares[rates > 0, -1])
    if not keys:
        assert np.array(column(result, "wait"))[rates > 0] == pytest.approx(
            shares[rates > 0] @ np.maximum(jobs - 2, 0) / 3
        )


def test_simulated_intervals_agree_with_the_equations():
    model = single({"every": 2, "rates": [1, 5, 0.5, 2]}, 1, servers=3, patience=2, capacity=9, backlog=6)
    exact, simulated = qnet.analyze(model, every=2), qnet.simulate(model, every=2)
    shares = state_shares([1, 5, 0.5, 2], 3, 2, 9, 0.5, 6)
    assert column(simulated, "in_system") == pytest.approx(shares @ np.arange(10), rel=0.02)
    for key in ("arrival_rate", "throughput", "utilization", "in_queue", "wait", "p_wait", "p_loss", "p_abandon"):
        assert column(simulated, key) == pytest.approx(column(exact, key), rel=0.04, abs=0.003), key


def test_servers_that_come_on_duty_take_the_queue():
    result = qnet.simulate(single(2, 1, servers={"every": 3, "counts": [0, 1, 3, 8]}), every=3)
    shares = state_shares(2.0, [0, 1, 3, 8], 3, 70)
    assert column(result, "in_system") == pytest.approx(shares @ np.arange(71), rel=0.02)
    assert column(result, "servers") == [0, 1, 3, 8]


def test_a_rush_that_the_day_absorbs_is_not_overload():
    """Without intervals, the figures are means over a cycle once the start is forgotten."""
    result = qnet.analyze(single({"every": 4, "rates": [1.5, 0.1, 0.2]}, 1))
    expected = (state_shares([1.5, 0.1, 0.2] * 25, 1, 4, 45)[-3:] @ np.arange(46)).mean()
    assert (result.stable, result.max_load) == (True, pytest.approx(1 / 0.6))
    assert (result.in_system, result.response_time) == pytest.approx((expected, expected / 0.6), rel=0.03)


@pytest.mark.parametrize("service", [1, constant(1)], ids=["by equations", "simulated"])
def test_a_backlog_clears_at_the_spare_rate(service):
    """It counts as cleared when a twentieth is left, and falls by 4 - 1 a second."""
    model = single(1, service, servers=4, backlog=900)
    assert qnet.analyze(model, every=10, until=400).backlog_clears == pytest.approx(0.95 * 300, rel=0.03)
    assert qnet.analyze(model, every=10, until=200).backlog_clears == math.inf


@pytest.mark.parametrize(("every", "until"), [(1, 240), (60, 240), (30, 30), (5000, 5000)])
def test_when_a_backlog_clears_does_not_depend_on_the_intervals(every, until):
    """By the matrix exponential of M/M/1, a start with 20 jobs is then one job ahead of an empty start."""
    generator = np.diag(np.full(59, 0.1), 1) + np.diag(np.ones(59), -1)
    generator -= np.diag(generator.sum(axis=1))

    def extra_jobs(time):
        means = expm(generator * time) @ np.arange(60)
        return means[20] - means[0]

    expected = brentq(lambda time: extra_jobs(time) - 1, 1, 100)
    result = qnet.analyze(single(0.1, 1, backlog=20), every=every, until=until)
    assert result.backlog_clears == pytest.approx(expected, rel=0.005)
    assert len(result.intervals) == until / every


def test_a_simulated_backlog_clears_at_the_same_time_in_one_long_interval():
    """One job leaves each second, so 5 of the 100 are left from second 95 to second 96."""
    model = {"stations": {"a": {"service": constant(1), "backlog": 100}}}
    assert qnet.analyze(model, every=600, until=600).backlog_clears == pytest.approx(95.5, abs=0.6)


def test_the_long_run_forgets_a_backlog():
    model = single(0.5, 1, backlog=6000)
    model["stations"]["b"] = {"service": 1, "backlog": 10}
    result = qnet.simulate(model)
    assert (result.response_time, result.simulation["stopped_short"]) == (pytest.approx(2, rel=0.04), False)


@pytest.mark.parametrize(
    ("hours", "wait", "open_share"),
    [("Mon-Sun 8-16", 16**2 / 2 / 24, 1 / 3), ("Mon-Fri 8-16", (4 * 16**2 + 64**2) / 2 / 168, 40 / 168)],
)
def test_jobs_wait_for_the_office_to_open(hours, wait, open_share):
    model = single(0.2, 0.5, servers={"shifts": [{"hours": hours, "servers": 100}]}) | {"time_unit": "h"}
    row = qnet.simulate(model, precision=0.01).stations["a"]
    assert (row.wait, row.p_wait) == pytest.approx((wait, 1 - open_share), rel=0.02)
    assert (row.mean_servers, row.utilization) == pytest.approx((100 * open_share, 0.1 / 100 / open_share), rel=0.02)


@pytest.mark.parametrize(
    ("roster", "keys", "starts"),
    [
        ({"counts": [2] + [1] * 19}, {}, [0, 0, 1, 2, 3, 4]),
        ({"counts": [3] + [1] * 19}, {"service": constant(0.25), "wrap_up": constant(0.75)}, [0, 0, 0, 1, 2, 3]),
        ({"counts": [2] + [0] * 9 + [4] * 10}, {}, [0, 0, 5, 5, 5, 5]),
        ({"counts": [2] + [0] * 9 + [4] * 10, "overtime": True}, {}, [0, 0, 1, 1, 2, 2]),
    ],
    ids=["one leaves", "in wrap-up", "all leave", "overtime"],
)
def test_a_server_whose_shift_ends_finishes_its_job_and_takes_no_other(roster, keys, starts):
    model = single(RARE, constant(1), servers={"every": 0.5} | roster, backlog=6)
    model["stations"]["a"] |= keys
    intervals, _ = intervals_of(as_network(model), Solver(), 10, 1, runs=64)
    assert intervals[0].stations["a"].wait == pytest.approx(np.mean(starts))


def test_wrap_up_holds_the_server_but_not_the_job():
    result = qnet.simulate(single(0.4, 1, wrap_up=constant(0.5)), precision=0.01)
    row, wait = result.stations["a"], 0.4 * (1 + 1.5**2) / 2 / (1 - 0.6)
    expected = wait, wait + 1, 0.6, 1 / 0.6
    assert (row.wait, result.response_time, row.utilization, result.max_load) == pytest.approx(expected, rel=0.025)


@pytest.mark.parametrize(
    ("keys", "most"), [({"wrap_up": 0.5}, 1 / 1.5), ({"servers": {"every": 5, "counts": [1, 1, 0]}}, (10 + 1) / 15)]
)
def test_wrap_up_and_time_off_duty_can_overload_a_station(keys, most):
    """In each cycle of 15, a server finishes 10 jobs on duty and then the one in hand."""
    result = qnet.analyze(single(0.8, 1, **keys))
    assert (result.stable, result.max_load) == (False, pytest.approx(most / 0.8))


def test_days_that_differ_keep_the_mean_and_spread_the_counts(tmp_path):
    model = single({"every": 12, "rates": [2, 6], "day_cv": 0.3}, 0.01, servers="inf") | {"time_unit": "h"}
    qnet.simulate(model, log=tmp_path / "log.csv", cases=200_000, precision=0.3)
    counts = np.bincount((pd.read_csv(tmp_path / "log.csv").arrival // 24).astype(int))[:-1]
    assert counts.mean() == pytest.approx(96, rel=0.03)
    assert counts.std() == pytest.approx(math.sqrt(96 + (0.3 * 96) ** 2), rel=0.07)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        ({"every": 1}, qnet.InputError, "`every` needs `until`"),
        ({"every": 1, "until": 2001}, qnet.InputError, "2,001 intervals; the limit is 2,000"),
        ({"every": 0, "until": 5}, qnet.InputError, "`every`.*above zero"),
        ({"every": 1, "until": 5, "method": "formula"}, qnet.UnsupportedError, "Markovian"),
    ],
)
def test_intervals_that_cannot_be_given(keys, error, message):
    with pytest.raises(error, match=message):
        qnet.analyze(single(0.5, constant(1)), **keys)


def open_for_a_third(rate):
    """Two servers do 80 jobs a unit of time, and jobs come only while they are on duty."""
    roster = {"every": 100, "counts": [0, 2, 0], "overtime": True}
    return single({"every": 100, "rates": [0, rate, 0]}, constant(0.025), servers=roster)


def test_overtime_clears_what_the_time_on_duty_cannot():
    """As a fluid, a job that comes t after opening waits t · (100/80 - 1)."""
    result = qnet.analyze(open_for_a_third(100))
    row = result.stations["a"]
    assert result.stable and "overtime-needed" in [notice.code for notice in result.warnings]
    assert (row.wait, row.utilization) == pytest.approx((12.5, 1.25), rel=0.02)
    assert (result.overtime_load, result.max_load) == pytest.approx((0.8, 2.4))
    assert "overtime-needed" not in [notice.code for notice in qnet.analyze(open_for_a_third(60)).warnings]


def test_an_overloaded_station_stays_busy_between_its_peaks():
    result = qnet.analyze(open_for_a_third(300))
    assert not result.stable and result.throughput == pytest.approx(80, rel=0.01)
    assert result.stations["a"].servers_needed == 3  # for 100 jobs a unit of time, over the whole period


def test_a_plan_may_rely_on_overtime():
    """As a fluid, one server keeps jobs waiting for 75, and two for 12.5."""
    assert qnet.size(open_for_a_third(100), "wait<20").stations["a"].servers == 2


def test_an_overloaded_station_gets_only_what_an_earlier_one_passes_on():
    model = tandem({"every": 50, "rates": [3, 0]}, {"service": 1}, {"service": 1.2})
    loads = [row.utilization for row in qnet.analyze(model).stations.values()]
    assert loads == pytest.approx([1.5, 1.2], rel=0.02)


def test_the_range_of_a_wait_on_overtime_is_that_of_a_fluid():
    """The wait is 50 (ρ - 1), and 2,500 exponential samples fix ρ = 1.25 to ±3.3% nine times in ten."""
    model, samples = open_for_a_third(100), np.random.default_rng(0).exponential(size=2500)
    model["stations"]["a"]["service"] = {"samples": (0.025 * samples / samples.mean()).tolist()}
    low, high = qnet.analyze(model).response_time_range
    assert high - low == pytest.approx(2 * 50 * 1.25 * 0.033, rel=0.35)


def test_a_station_that_only_overtime_keeps_up_is_not_called_overloaded():
    desk = {"service": 0.8, "servers": {"every": 50, "counts": [2, 0, 0], "overtime": True}}
    result = qnet.analyze(tandem(3, {"service": 1}, desk))
    assert result.stations["b"].utilization == pytest.approx(1.2, rel=0.02)
    assert [(notice.code, " b (" in notice.message) for notice in result.warnings] == [
        ("overloaded", False),
        ("hidden-overload", True),
    ]
