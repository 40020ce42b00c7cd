"""Plans by interval, against Erlang's formulas and a plain simulation."""

import heapq
import math
from collections import deque
from itertools import count

import numpy as np
import pytest
from scipy import stats

import qnet

RATES = [30, 120, 200, 60]  # an hour, for an hour each
DAY = {"arrivals": {"desk": {"every": "1h", "per": "h", "rates": RATES}}, "stations": {"desk": {"service": "10min"}}}


def erlang_c(servers, load):
    lost = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    return lost / (1 - load / servers * (1 - lost)) if servers > load else 1


def in_time(servers, calls, handle_time):
    load = calls * handle_time / 1800
    return 1 - erlang_c(servers, load) * math.exp(-max(servers - load, 0) * 20 / handle_time)


def abandoning(servers, rate, service, patience):
    """Erlang A, from its birth and death chain."""
    jobs = np.arange(1, 400)
    waiting = np.maximum(jobs - servers, 0)
    weights = np.cumprod(rate / (np.minimum(jobs, servers) / service + waiting / patience))
    return weights @ waiting / (1 + weights.sum()) / patience / rate


@pytest.fixture
def report(tmp_path):
    def write(rows, more="", cells=""):
        lines = (f"{8 + i // 2}:{30 * (i % 2):02},{calls},{time}{cells}" for i, (calls, time) in enumerate(rows))
        (tmp_path / "t.csv").write_text("\n".join([f"Interval,Calls,AHT (s){more}", *lines]))
        return tmp_path / "t.csv"

    return write


def needed(plan, key="servers_needed"):
    return [row[key] for row in plan.intervals]


def test_a_report_gets_erlang_c_row_by_row(report):
    rows = np.random.default_rng(0).integers([1, 100], [900, 400], (20, 2)).tolist()
    plan = qnet.schedule(report(rows), targets="wait_within>80%", within="20s", method="formula")
    fewest = [next(servers for servers in count(1) if in_time(servers, *row) > 0.8) for row in rows]
    assert needed(plan) == fewest
    shares = [in_time(servers, *row) for servers, row in zip(fewest, rows, strict=True)]
    assert needed(plan, "wait_within") == pytest.approx(shares, rel=1e-4)


def test_a_report_with_hang_ups_gets_erlang_a(report):
    rows = [(100, 180), (150, 200), (20, 240)]
    plan = qnet.schedule(report(rows, ",ASA (s),Abandoned %", ",12,10"), targets="p_abandon<4%", method="formula")
    assert needed(plan) == [next(n for n in count(1) if abandoning(n, c / 1800, t, 120) < 0.04) for c, t in rows]


def test_shrinkage_and_a_row_with_no_calls(report):
    plan = qnet.schedule(report([(150, 200), (0, 0), (100, 180)]), None, "wait_within>80%", within=20, shrinkage="30%")
    assert (needed(plan), needed(plan, "servers_scheduled")) == ([21, 0, 14], [30, 0, 20])
    assert plan.server_hours == 17.5


@pytest.mark.parametrize(
    "rows, is_broken", [([(200, 900), (200, 900), (10, 900), (10, 900)], True), ([(100, 60)] * 3, False)]
)
def test_carry_over_is_warned_of(report, rows, is_broken):
    plan = qnet.schedule(report(rows), targets="wait<30s")
    assert ("carry-over" in {warning.code for warning in plan.warnings}) == is_broken


def shares_that_wait(servers, days=600):
    """By hour. When a shift ends, any of the servers may be the one that finishes its job and leaves."""
    random, free, queue, waited = np.random.default_rng(1), [], deque(), [[] for _ in RATES]
    for hour in range(days * len(RATES)):
        staying = [max(time, hour) for time in random.permutation(free).tolist()]
        free = sorted((staying + [hour] * servers[hour % 4])[: servers[hour % 4]])
        queue += np.sort(hour + random.random(random.poisson(RATES[hour % 4]))).tolist()
        while queue and free[0] < hour + 1:
            start = max(arrival := queue.popleft(), free[0])
            heapq.heapreplace(free, start + random.exponential(1 / 6))
            waited[int(arrival) % 4].append(start > arrival)
    return np.array([np.mean(hourly) for hourly in waited])


def test_a_plan_for_a_profile_holds_in_a_plain_simulation_and_is_saved(tmp_path):
    plan = qnet.schedule(DAY, "1h", "p_wait<20%", output=tmp_path / "plan.yaml")
    shares = shares_that_wait(needed(plan))
    assert shares == pytest.approx(needed(plan, "p_wait"), abs=0.03)
    assert ((shares > 0.1) & (shares < 0.22)).all()
    saved = qnet.analyze(tmp_path / "plan.yaml").stations["desk"]
    assert saved.mean_servers == pytest.approx(np.mean(needed(plan)))


def test_formulas_take_each_interval_of_a_profile_as_steady():
    plan = qnet.schedule(DAY, "1h", method="formula")
    assert needed(plan) == [next(n for n in count(1) if erlang_c(n, rate / 6) < 0.2) for rate in RATES]


def test_intervals_must_fill_the_cycle():
    with pytest.raises(qnet.InputError, match="cycle of 4 h"):
        qnet.schedule(DAY, "3h")


def test_a_plan_leaves_out_the_cautions_that_it_answers(report):
    path = report([(100, 60), (100, 180)])
    answered = {"servers-estimated", "handle-time-varies"}
    assert answered <= {warning.code for warning in qnet.analyze(path).warnings}
    assert not answered & {warning.code for warning in qnet.schedule(path, method="formula").warnings}


def test_cautions_are_left_out_by_their_subject_and_not_their_code():
    cautions = [
        {"code": "guessed", "about": "servers", "stations": ["desk"], "message": "The servers are a guess."},
        {"code": "unlimited", "about": "servers", "stations": ["hold"], "message": "No limit was seen."},
        {"code": "old", "message": "The data are old."},
    ]
    stations = DAY["stations"] | {"hold": {"service": "1min", "servers": "inf"}}
    model = DAY | {"stations": stations, "routing": {"desk": {"hold": 1}}, "source": {"cautions": cautions}}
    codes = {warning.code for warning in qnet.schedule(model, "1h", method="formula").warnings}
    assert codes & {"guessed", "unlimited", "old"} == {"unlimited", "old"}
