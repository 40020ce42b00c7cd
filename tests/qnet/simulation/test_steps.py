"""Calls, parallel branches and blocking, where the answer is known."""

import math

import numpy as np
import pandas as pd
import pytest
from builders import codes, constant, tandem
from oracles import markov_chain

import qnet
from qnet.simulation import saturation

ASYNC = {"async": True}


def stepped(arrivals, *steps, **servers):
    """Stations are given by their servers."""
    return {"arrivals": arrivals, "stations": {n: {"servers": c} for n, c in servers.items()}, "steps": list(steps)}


def at(station, service, *calls, **keys):
    return {"at": station, "service": service} | ({"calls": list(calls)} if calls else {}) | keys


def logged(model, folder, **keys):
    qnet.simulate(model, log=folder / "log.csv", precision=0.3, **keys)
    return pd.read_csv(folder / "log.csv").sort_values(["case", "arrival", "start"])


def test_a_fork_to_two_queues():
    """Nelson and Tantawi (1988): (12 - ρ)/8 times the response time of one."""
    result = qnet.simulate(stepped(0.6, {"parallel": [at("a", 1), at("b", 1)]}, a=1, b=1), precision=0.01)
    assert (result.response_time, result.max_load) == pytest.approx(((12 - 0.6) / 8 / 0.4, 1 / 0.6), rel=0.02)


@pytest.mark.parametrize(
    ("step", "time", "visits"),
    [
        ({"parallel": [at("a", 1)] * 4}, 1 + 1 / 2 + 1 / 3 + 1 / 4, 4),
        ({"parallel": [[at("a", constant(1))] * 2, {"delay": 1}]}, 2 + math.exp(-2), 2),
        (at("a", 1, at("a", 2, times=2.5), times=2), 12, 7),
        ({"one_of": [at("a", 10, chance=0.1), {"chance": 0.9, "delay": 1}], "times": 3}, 5.7, 0.3),
        (at("a", 1, at("a", 3, times=1.5, **ASYNC)), 1, 2.5),
    ],
    ids=["parallel", "sequence within", "repeats", "choice", "async"],
)
def test_steps_with_no_queue_take_their_own_time(step, time, visits):
    result = qnet.simulate(stepped(1, step, a="inf"), precision=0.01)
    assert (result.response_time, result.stations["a"].visits) == pytest.approx((time, visits), rel=0.02)


def test_branches_queue_in_the_order_in_which_they_are_written(tmp_path):
    branches = [at("a", constant(length)) for length in (1, 2, 3, 4, 5)]
    log = logged(stepped(constant(100), {"parallel": branches}, a=1), tmp_path, cases=3)
    assert (log.start - log.arrival).tolist() == pytest.approx([0, 1, 3, 6, 10] * 3, abs=1e-5)


def test_variation_keeps_the_means_and_makes_slow_jobs_slow_throughout():
    steps = at("a", constant(1), name="first"), at("a", constant(2), name="second")
    variation = {"first": [1] * 9 + [11], "second": [1] * 9 + [11]}
    result = qnet.simulate(stepped(1, *steps, a="inf") | {"variation": variation}, percentiles=[85, 95])
    found = result.response_time, *result.response_time_percentiles.values()
    assert found == pytest.approx((3, 1.5, 16.5), rel=0.03)


def test_one_thread_that_waits_for_its_call_is_an_mg1_queue():
    result = qnet.simulate(stepped(0.2, at("web", 1, at("db", 2)), web=1, db=1), precision=0.01)
    web, db = result.stations.values()
    assert (web.wait, result.response_time) == pytest.approx((0.2 * 14 / 0.8, 3.5 + 3), rel=0.03)
    assert (web.utilization, web.own_utilization, db.utilization) == pytest.approx((0.6, 0.2, 0.4), rel=0.02)
    assert db.wait == 0


def threads_carry(threads, own, call):
    """With a queue that never empties, the threads are the sources of a machine-repair model."""
    weights = [math.perm(threads, n) * (call / own) ** n for n in range(threads + 1)]
    return (1 - weights[0] / sum(weights)) / call


@pytest.mark.parametrize(("threads", "bottleneck"), [(2, "web"), (12, "db")])
def test_the_most_load_is_what_the_held_servers_carry(threads, bottleneck):
    result = qnet.simulate(stepped(0.25, at("web", 3, at("db", 1)), web=threads, db=1))
    assert result.max_load == pytest.approx(threads_carry(threads, 3, 1) / 0.25, rel=0.03)
    assert (result.stable, result.bottleneck) == (True, bottleneck)


def test_overload_that_no_stations_own_work_shows():
    """Without queueing at db, two threads would carry a rate of 1. They carry 0.8."""
    result = qnet.analyze(stepped(0.9, at("web", 1, at("db", 1)), web=2, db=1))
    assert (result.stable, result.response_time, codes(result)) == (False, math.inf, ["overloaded"])
    assert result.max_load == pytest.approx(threads_carry(2, 1, 1) / 0.9, rel=0.03)


def test_threads_on_long_shifts_carry_their_share_of_the_day():
    """Two threads, each held for 2 s, are on duty a third of the time. A thousand jobs wait for them each night."""
    result = qnet.simulate(stepped(0.25, at("web", 1, at("db", 1)), web={"every": 2000, "counts": [2, 0, 0]}, db="inf"))
    assert (result.stable, result.max_load) == (True, pytest.approx(1 / 3 / 0.25, rel=0.03))


def test_many_waiting_branches_do_not_lower_the_most_load(monkeypatch):
    """Two threads take turns at db, which never rests. The search lets fewer jobs in, so that 30 branches are many."""
    monkeypatch.setattr(saturation, "_FEWEST_INSIDE", 0)
    fan = {"parallel": [at("db", constant(1 / 30))] * 30}
    result = qnet.simulate(stepped(0.25, at("web", constant(0.5), fan), web=2, db=1), precision=0.1)
    assert result.max_load == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize(
    "model",
    [
        stepped(2, at("a", 1), at("b", 1.4)) | {"stations": {"a": {"capacity": 3}, "b": {}}},
        tandem(2, {"service": 1, "capacity": 3}, {"service": 0.7, "wrap_up": 0.7}),
        {"population": 2, "stations": {"a": {}, "b": {}}, "steps": [at("a", 1), at("b", 3, **ASYNC)]},
    ],
    ids=["steps after losses", "wrap-up after losses", "async work of a closed class"],
)
def test_overload_that_only_a_run_can_show(model):
    result = qnet.analyze(model)
    assert (result.stable, [math.isinf(row.wait) for row in result.stations.values()]) == (False, [False, True])


def test_work_that_is_all_async_takes_the_job_no_time():
    result = qnet.simulate(stepped(0.5, at("a", 1, **ASYNC), a=1))
    assert (result.response_time, result.stations["a"].response_time) == (0, pytest.approx(2, rel=0.04))


def test_a_cycle_of_calls_deadlocks_and_is_named():
    result = qnet.analyze(stepped(0.5, at("a", 1, at("b", 1, at("a", 1))), a=2, b=2))
    (message,) = (notice.message for notice in result.warnings if notice.code == "deadlock")
    assert (result.stable, "did deadlock" in message, "a → " in message) == (False, True, True)


def test_too_few_jobs_to_fill_a_cycle_cannot_deadlock():
    model = {"population": 1, "stations": {"a": {"servers": 2}}, "steps": [at("a", 1, at("a", 2))]}
    result = qnet.simulate(model)
    assert (result.response_time, codes(result)) == (pytest.approx(3, rel=0.03), [])


def test_a_ring_of_full_stations_deadlocks():
    stations = {name: {"service": 1, "capacity": 1, "when_full": "block"} for name in "ab"}
    result = qnet.analyze({"arrivals": {"a": 1}, "stations": stations, "routing": {"a": {"b": 1}, "b": {"a": 0.5}}})
    assert (result.stable, "deadlock" in codes(result)) == (False, True)


@pytest.mark.parametrize("places", [1, 3])
@pytest.mark.parametrize("path", [{}, {"arrivals": 0.3, "routing": {}, "steps": [{"at": "a"}, {"at": "b"}]}])
def test_the_most_that_a_line_of_two_like_machines_makes(places, path):
    """Jobs past the first machine number from 0 to places + 1, all equally likely."""
    line = tandem(0.3, {"service": 1}, {"service": 1, "capacity": places, "when_full": "block"})
    assert qnet.simulate(line | path).max_load == pytest.approx((places + 1) / (places + 2) / 0.3, rel=0.03)


def test_a_blocking_line_follows_its_markov_chain():
    def moves(state):
        """A job that is blocked counts in `second`, and still takes a place at the first station."""
        first, second = state
        yield (first + 1, second), 0.9 * (first + (second == 3) < 4)
        yield (first - 1, second + 1), (first > 0 and second < 3) / 0.7
        yield (first, second - 1), second > 0

    chances = markov_chain((0, 0), moves)
    first, second, chance = *np.transpose(list(chances)), np.array(list(chances.values()))
    at_first = first + (second == 3)
    model = tandem(0.9, {"service": 0.7, "capacity": 4}, {"service": 1, "capacity": 2, "when_full": "block"})
    a, b = qnet.simulate(model, precision=0.01).stations.values()
    expected = chance @ np.transpose([at_first, at_first == 4, at_first > 0, (first > 0) & (second < 3), second > 0])
    assert (a.in_system, a.p_loss, a.utilization, a.own_utilization, b.throughput) == pytest.approx(expected, rel=0.02)
    assert not b.p_loss


def test_the_shorter_of_two_calls_is_off_the_critical_path():
    both = {"parallel": [at("slow", constant(3)), at("quick", constant(1))]}
    steps = at("web", constant(1), both), at("quick", constant(9), **ASYNC)
    result = qnet.simulate(stepped(1, *steps, web="inf", slow="inf", quick="inf"))
    assert [row.time_share for row in result.stations.values()] == pytest.approx([0.25, 0.75, 0], abs=1e-3)
    found = [(step["start"], step["duration"], step["critical_time"]) for step in result.steps]
    assert np.array(found) == pytest.approx(np.array([(0, 4, 1), (1, 3, 3), (1, 1, 0), (4, 9, 0)]), abs=0.02)


def test_each_branch_is_critical_for_its_time_when_it_ends_last():
    """Of exponential times with rates a and b, E[X; X > Y] = 1/a - a/(a + b)²."""
    result = qnet.simulate(stepped(1, {"parallel": [at("a", 1), at("b", 2)]}, a="inf", b="inf"), precision=0.01)
    expected = [1 - 1 / 1.5**2, 2 - 0.5 / 1.5**2]
    assert [step["critical_time"] for step in result.steps] == pytest.approx(expected, rel=0.02)
    assert result.stations["a"].time_share == pytest.approx(expected[0] / sum(expected), rel=0.02)


def test_a_closed_jobs_last_visit_is_logged_with_its_own_cycle(tmp_path):
    stations = {"a": {"service": 1}, "b": {"service": 1, "discipline": "ps"}}
    model = {"population": 2, "stations": stations, "steps": [{"at": "a"}, {"at": "b"}]}
    assert logged(model, tmp_path, cases=20).groupby("case").station.sum().tolist() == ["ab"] * 20


def test_steps_take_turns_at_their_stations_trace_in_a_replay(tmp_path):
    model = stepped(constant(100), {"at": "a"}, {"at": "a"}, a=1)
    model["stations"]["a"]["service"] = {"samples": [1, 2, 3, 4, 5, 6]}
    log = logged(model, tmp_path, cases=3, replay=True)
    assert (log.end - log.start).tolist() == pytest.approx([1, 2, 3, 4, 5, 6])


def test_a_search_for_the_most_load_says_if_it_was_cut_short():
    stations = {"a": {"service": 0.1, "servers": 2}, "b": {"service": 0.2}}
    model = {"arrivals": 1, "stations": stations, "steps": [{"at": "a", "calls": [{"at": "b"}]}]}
    hurried, usual = ({n.code for n in qnet.simulate(model, time_limit=limit).warnings} for limit in (1e-9, 60))
    assert "rough-limit" in hurried - usual


def test_closed_jobs_that_never_free_a_server_leave_no_load_for_open_ones():
    holding = {"priority": 0, "population": 3, "steps": [{"at": "a", "calls": [{"delay": 1}]}]}
    starved = {"priority": 1, "arrivals": 1, "steps": [{"at": "a"}]}
    result = qnet.analyze(
        {"stations": {"a": {"service": 1, "preemptive": True}}, "classes": {"x": holding, "y": starved}}
    )
    assert (result.stable, result.max_load, result.classes["x"].stable) == (False, 0, True)
