"""Processors and slowdowns, against closed forms and small Markov chains."""

import math

import numpy as np
import pytest
from builders import codes, constant, h2, single, tandem
from hypothesis import given, strategies as st
from oracles import markov_chain

import qnet

BOTH = pytest.mark.parametrize(("method", "rel"), [("formula", 1e-9), ("simulate", 0.04)])


def on_processor(model, cores):
    stations = {name: {"processor": "node"} | keys for name, keys in model["stations"].items()}
    return model | {"processors": {"node": {"cores": cores}}, "stations": stations}


def mean_jobs(rate, speed, most=4000):
    """The mean of a birth-death chain that serves at `speed(n)`."""
    weights = np.cumprod([1.0] + [rate / speed(n) for n in range(1, most)])
    return weights @ np.arange(most) / weights.sum()


def usl(count, contention, coherency):
    return count / (1 + contention * (count - 1) + coherency * count * (count - 1))


def message(result, code):
    return next(notice.message for notice in result.warnings if notice.code == code)


TWO_SERVICES = {
    "processors": {"node": {"cores": 1}},
    "arrivals": {"a": 20, "b": 10},
    "stations": {
        "a": {"servers": "inf", "service": constant(0.01), "processor": "node"},
        "b": {"servers": "inf", "service": h2(0.2, 3), "processor": "node", "cpu_share": "25%"},
    },
}
PEAKED = single(3, 2, servers=64, slowdown={"contention": 0.05, "coherency": 0.001})
CALLS = {
    "processors": {"node": {"cores": 1}},
    "arrivals": 20,
    "stations": {
        "front": {"servers": 40, "service": 0.008, "processor": "node"},
        "auth": {"servers": 40, "service": 0.08, "processor": "node", "cpu_share": 0.1},
    },
    "steps": [{"at": "front", "calls": [{"at": "auth", "cpu_share": 0.25}]}],
}


@BOTH
def test_one_core_stretches_only_the_computing_by_one_over_its_idle_share(method, rel):
    result = qnet.analyze(TWO_SERVICES, method=method)
    a, b, node = *result.stations.values(), result.processors["node"]
    assert (a.response_time, b.response_time) == pytest.approx((0.01 / 0.3, 0.15 + 0.05 / 0.3), rel=rel)
    assert (b.wait, b.sharing_time) == pytest.approx((0, 0.05 / 0.3 - 0.05), rel=1.5 * rel)
    assert (node.utilization, node.arrival_rate, node.visits) == pytest.approx((0.7, 30, 1))
    assert (node.in_system, node.p_wait) == pytest.approx((0.7 / 0.3, 0.7), rel=1.5 * rel)
    assert (result.bottleneck, result.max_load) == ("node", pytest.approx(1 / 0.7))
    assert result.to_dict()["processors"]["node"]["servers"] == 1


@BOTH
@pytest.mark.parametrize(("threads", "cores"), [(5, 2), (2, 5)])
def test_threads_on_cores_serve_as_the_fewer_of_the_two(method, rel, threads, cores):
    result = qnet.analyze(on_processor(single(1.5, 1, servers=threads), cores), method=method)
    assert result.response_time == pytest.approx(16 / 7, rel=rel)  # M/M/2
    assert (result.bottleneck, result.max_load) == ("node" if cores < threads else "a", pytest.approx(4 / 3))
    # The jobs beyond the threads wait, and in M/M/2 that queue is geometric.
    beyond = (9 / 14) * 0.75 ** (threads - 2) * 3
    assert result.stations["a"].in_queue == pytest.approx(beyond, rel=3 * rel)


@BOTH
@pytest.mark.parametrize(
    ("keys", "speed"),
    [
        ({"servers": "inf", "slowdown": {"contention": 0.1}}, lambda n: usl(n, 0.1, 0)),
        ({"servers": "inf", "slowdown": [1, 2, 1.5]}, lambda n: n / [1, 2, 1.5][min(n, 3) - 1]),
        ({"servers": 9, "slowdown": {"contention": 0.05, "coherency": 0.01}}, lambda n: usl(min(n, 9), 0.05, 0.01)),
        ({"servers": 6, "discipline": "ps", "slowdown": [1, 1, 1.5]}, lambda n: min(n, 6) / (1 if n < 3 else 1.5)),
    ],
)
def test_a_station_with_a_slowdown_is_a_birth_death_queue(method, rel, keys, speed):
    result = qnet.analyze(single(3, 1, **keys), method=method)
    assert result.in_system == pytest.approx(mean_jobs(3, speed), rel=rel)
    assert result.basis == ("exact" if method == "formula" else "simulated")


@BOTH
def test_a_closed_network_agrees_with_its_markov_chain(method, rel):
    model = {
        "population": 5,
        "processors": {"node": {"cores": 2}},
        "stations": {
            "think": {"servers": "inf", "service": 1},
            "a": {"servers": 3, "service": 0.6, "processor": "node"},
            "b": {"servers": "inf", "service": 0.3, "slowdown": {"contention": 0.2, "coherency": 0.3}},
            "c": {"service": 0.2},
        },
        "routing": {"think": {"a": 1}, "a": {"b": 1}, "b": {"c": 1}, "c": {"think": 1}},
    }
    speeds = [lambda n: n, lambda n: min(n, 2) / 0.6, lambda n: usl(n, 0.2, 0.3) / 0.3, lambda n: 5]

    def moves(state):
        for station in np.flatnonzero(state):
            moved = list(state)
            moved[station] -= 1
            moved[(station + 1) % 4] += 1
            yield tuple(moved), speeds[station](state[station])

    jobs = sum(chance * np.array(state) for state, chance in markov_chain((5, 0, 0, 0), moves).items())
    result = qnet.analyze(model, method=method)
    assert [row.in_system for row in result.stations.values()] == pytest.approx(jobs, rel=rel)
    assert result.throughput == pytest.approx(jobs[0], rel=rel)
    if method == "formula":
        assert result.throughput_lower_bound < result.throughput < result.throughput_upper_bound


@given(st.floats(0.1, 0.9), st.integers(1, 4), st.floats(0.05, 1), st.sampled_from(["s", "ms"]))
def test_a_processor_equals_processor_sharing_and_a_delay(load, cores, share, unit):
    rate = load * cores / share
    model = on_processor(single(rate, 1, servers="inf", cpu_share=share), cores) | {"time_unit": unit}
    result = qnet.analyze(model)
    shared = qnet.analyze(single(rate, share, servers=cores, discipline="ps"))
    assert result.response_time == pytest.approx(shared.response_time + 1 - share)
    for part in result.parts():
        assert part.in_system == pytest.approx(part.throughput * part.response_time)


@given(st.floats(0.1, 0.9), st.integers(1, 6))
def test_no_slowdown_and_ample_cores_change_nothing(load, servers):
    plain = single(load * servers, 1, servers=servers)
    expected = qnet.analyze(plain).response_time
    assert qnet.analyze(on_processor(plain, servers)).response_time == pytest.approx(expected)
    assert qnet.analyze(plain, changes="a.slowdown=[1]").response_time == pytest.approx(expected)


def test_a_job_that_waits_for_a_call_is_not_at_work_and_the_waterfall_shows_what_is_lost():
    result = qnet.analyze(CALLS)
    stretch = 1 / (1 - 20 * 0.028)
    assert result.response_time == pytest.approx(0.06 + 0.028 * stretch, rel=0.03)
    assert [step["sharing_time"] for step in result.steps] == pytest.approx(
        [0.008 * (stretch - 1), 0.02 * (stretch - 1)], rel=0.05
    )
    assert [step["wait"] for step in result.steps] == pytest.approx([0, 0], abs=1e-5)
    assert (result.bottleneck, result.max_load) == ("node", pytest.approx(1 / 0.56, rel=0.03))
    assert "lost to sharing" in [text.get_text() for text in qnet.plot_steps(result)[0].get_legend().get_texts()]


def test_threads_that_fill_because_of_a_processor_are_not_blamed():
    result = qnet.bottleneck(CALLS, load=2.5, changes={"front.servers": 12})
    assert (result.stable, result.bottleneck, result.processors["node"].servers_needed) == (False, "node", 2)
    assert math.isfinite(result.stations["auth"].response_time)
    assert "2 cores" in result.verdict


def test_threads_too_few_to_fill_the_processor_are_blamed():
    result = qnet.analyze(CALLS, changes={"front.servers": 1}, load=0.3)
    assert (result.bottleneck, result.max_load) == ("front", pytest.approx(1 / (6 * 0.088), rel=0.03))


def test_general_service_behind_threads_is_simulated_and_has_no_formula():
    model = on_processor(single(0.5, constant(1), servers=1), 1)
    assert qnet.analyze(model).response_time == pytest.approx(1.5, rel=0.03)  # M/D/1
    with pytest.raises(qnet.UnsupportedError, match="no formula"):
        qnet.analyze(model, method="formula")


@pytest.mark.parametrize("method", ["formula", "simulate"])
def test_an_overloaded_processor_passes_on_what_its_cores_can_do(method):
    model = tandem(3, {"servers": 5, "service": 1, "processor": "node"}, {"service": 0.4})
    result = qnet.analyze(model | {"processors": {"node": {"cores": 2}}}, method=method)
    assert (result.stable, result.bottleneck) == (False, "node")
    assert (result.processors["node"].utilization, result.processors["node"].servers_needed) == (1.5, 4)
    assert result.stations["a"].servers_needed is None
    assert result.stations["b"].arrival_rate == pytest.approx(2, rel=0.02)


def test_a_processor_that_only_a_run_shows_to_be_overloaded_is_found():
    stations = {"servers": 2, "capacity": 2, "service": 0.1}, {"servers": "inf", "service": 0.2, "processor": "node"}
    model = tandem(10, *stations) | {"processors": {"node": {"cores": 1}}}
    assert not qnet.analyze(model).stable  # Erlang B lets 8 a second through
    assert qnet.analyze(model, changes="b.service=0.1").stable


def test_past_a_peak_the_limit_is_what_can_be_sustained():
    result = qnet.analyze(PEAKED)
    assert result.max_load == pytest.approx(usl(64, 0.05, 0.001) / 6)
    assert "peaks with 31 jobs" in message(result, "past-peak") and "worse" in message(result, "past-peak")
    assert "past-peak" not in codes(qnet.analyze(PEAKED, changes="a.servers=30"))


@pytest.mark.parametrize(
    ("servers", "load", "remedy"),
    [(64, 1.4, "but 31 would carry"), (64, 1.6, "no number of servers"), (5, 1, "needs at least 9 servers")],
)
def test_an_overloaded_slowdown_names_the_remedy(servers, load, remedy):
    assert usl(8, 0.05, 0.001) < 6 < usl(9, 0.05, 0.001)
    result = qnet.analyze(PEAKED, load=load, changes={"a.servers": servers})
    assert result.stations["a"].utilization == pytest.approx(6 * load / usl(servers, 0.05, 0.001))
    assert remedy in message(result, "overloaded")


def test_a_slowdown_is_the_bottleneck_if_it_saturates_first_however_idle_its_servers_seem():
    result = qnet.analyze(tandem(3, PEAKED["stations"]["a"], {"service": 0.2}))
    assert result.stations["a"].utilization < result.stations["b"].utilization
    assert result.bottleneck == "a"


def test_size_chooses_cores_with_threads():
    plan = qnet.size(on_processor(single(1.5, 1, servers=5), 2), "response_time<1.2")
    # M/M/2 takes 2.29, and M/M/3 takes 1.16.
    assert (plan.stations["a"].servers, plan.processors["node"].servers) == (3, 3)
    dear = qnet.size(TWO_SERVICES, "utilization<0.3", changes="node.cost=10")
    assert (dear.processors["node"].servers, dear.cost) == (3, 30)


def test_size_stops_at_the_peak():
    def time_with(servers):
        return mean_jobs(4.2, lambda n: usl(min(n, servers), 0.05, 0.001) / 2) / 4.2

    fewest = next(count for count in range(20, 32) if time_with(count) < 9)
    assert qnet.size(PEAKED, "response_time<9", load=1.4).stations["a"].servers == fewest
    with pytest.raises(qnet.TargetError, match="slow one another"):
        qnet.size(PEAKED, "response_time<9", load=1.6)


def test_a_schedule_keeps_the_cores_as_they_are():
    model = on_processor(single({"every": "1h", "rates": [0.01, 0.05]}, 30, servers=9), 4)
    plan = qnet.schedule(model, "1h", "response_time<40")
    needed = {(row["station"], row["interval"]): row["servers_needed"] for row in plan.intervals}
    assert needed == {("a", 0): 2, ("a", 1): 3, ("node", 0): 4, ("node", 1): 4}  # as for M/M/c


def test_intervals_follow_the_processor():
    last = qnet.analyze(TWO_SERVICES, every=20, until=60).intervals[-1]
    assert last.processors["node"].utilization == pytest.approx(0.7, rel=0.03)
    assert last.stations["a"].sharing_time == pytest.approx(0.01 / 0.3 - 0.01, rel=0.1)


def test_the_heaviest_class_at_a_processor_goes_by_computing():
    model = {
        "processors": {"node": {"cores": 1}},
        "stations": {"a": {"servers": "inf", "processor": "node"}},
        "classes": {
            "sleepy": {"arrivals": {"a": 1}, "service": {"a": 5}, "cpu_share": {"a": 0.02}},
            "busy": {"arrivals": {"a": 1}, "service": {"a": 0.4}},
        },
    }
    result = qnet.bottleneck(model)
    assert (result.heaviest_class, result.hardest_hit_class) == ("busy", "busy")
    assert result.classes["busy"].max_load == pytest.approx(0.9 / 0.4)
    assert result.processors["node"].saving == pytest.approx(0.25 * (2 - 1 / (1 - 0.25**2)))  # M/M/1 to M/M/2


def test_the_range_follows_the_processor_when_its_work_rests_on_samples():
    source = {"samples": {"a.service": {"size": 400, "mean": [1 / 1.1, 1.1], "variability": [1, 1]}}}
    model = on_processor(single(0.7, 1, servers="inf"), 1) | {"source": source}
    factors = 1.1 ** (np.array([-1, 1]) * 1.645 / 1.96)
    result = qnet.analyze(model)
    for part in (result, result.stations["a"], result.processors["node"]):
        assert part.response_time_range == pytest.approx(factors / (1 - 0.7 * factors), rel=0.01)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("node.cores=+1", 0.05 / (1 - 0.35**2) + 0.15),
        ("node.cores=inf", 0.2),
        ("b.cpu_share=10%", 0.02 / 0.6 + 0.18),
        ("b.cpu_share=0", 0.2),
        ("b.processor=none", 0.2),
        ("b.speedup=2", 0.025 / 0.55 + 0.075),
    ],
)
def test_each_key_can_be_changed(change, expected):
    assert qnet.analyze(TWO_SERVICES, changes=change).stations["b"].response_time == pytest.approx(expected)


def test_cores_and_contention_can_be_swept():
    curve = qnet.sweep(single(5, 1, servers="inf"), "a.contention=0,0.1,0.3")
    assert [result.response_time for result in curve.results] == pytest.approx([1, 2, math.inf])
    assert curve.saturation == pytest.approx(0.2)
    assert qnet.sweep(TWO_SERVICES, "node.cores").values[:2] == [1, 2]


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
def test_the_keys_survive_a_file_and_a_graph(tmp_path, suffix):
    model = CALLS | {"processors": {"node": {"cores": 2, "cost": 5}}}
    model["stations"] = model["stations"] | {"disk": {"service": 0.01, "servers": 3, "slowdown": [1, 1.2]}}
    model["steps"] = [*model["steps"], {"at": "disk"}, {"at": "auth", "cpu_share": 0}]
    qnet.save(qnet.load(model), tmp_path / f"m{suffix}")
    assert "3" in (tmp_path / f"m{suffix}").read_text().split("version")[1][:5]
    assert qnet.analyze(tmp_path / f"m{suffix}").to_dict() == qnet.analyze(model).to_dict()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"processor": "nod"}, "no processor 'nod'.*node"),
        ({"processor": "node", "cpu_share": 1.2}, "not a share from 0 to 1"),
        ({"processor": "node", "cpu_share": "-5%"}, "not a share from 0 to 1"),
        ({"cpu_share": 0.5}, "needs a processor"),
        ({"processor": "node", "slowdown": [1, 2]}, "each set the speed"),
        ({"processor": "node", "discipline": "ps"}, "under ps"),
        ({"processor": "node", "preemptive": True}, "pre-empt"),
        ({"slowdown": []}, "expected"),
        ({"slowdown": 2}, "expected"),
        ({"slowdown": [1, 0]}, "not a factor"),
        ({"slowdown": {"contention": -1}}, "not from 0 to 1"),
        ({"servers": "inf", "slowdown": {"coherency": 0.01}}, "peaks with 10 at work"),
        ({"discipline": "ps", "slowdown": {"contention": 0.01}}, "Give it a capacity"),
    ],
)
def test_bad_keys_are_refused(keys, complaint):
    with pytest.raises(qnet.InputError, match=complaint):
        qnet.analyze(single(0.1, 1, **keys) | {"processors": {"node": {"cores": 1}}})


def test_an_unused_processor_is_named():
    result = qnet.analyze(single(0.5, 1) | {"processors": {"node": {"cores": 1}}})
    assert "node" in message(result, "unreached")
    assert (result.response_time, result.processors["node"].utilization) == (pytest.approx(2), 0)


def test_a_station_that_may_stay_full_after_a_burst_says_so():
    # It peaks at 9.1 jobs' work and sustains 3.9 when full. The chain's long-run response time at 6.4 is 100 s.
    model = single(3.2, 2, servers=200, capacity=200, slowdown={"contention": 0.05, "coherency": 0.001})
    result = qnet.analyze(model)
    assert "two-states" in codes(result) and result.response_time_range[1] == math.inf
    assert "two-states" not in codes(qnet.analyze(model, load=0.5))
    assert "two-states" not in codes(qnet.analyze(model, load=2))


def test_cores_at_a_station_point_to_its_processor():
    with pytest.raises(qnet.InputError, match=r"node\.cores=2"):
        qnet.analyze(TWO_SERVICES, changes=f"{next(iter(TWO_SERVICES['stations']))}.cores=2")


def test_an_export_and_the_pictures_show_the_processor(tmp_path):
    model = on_processor(single(1, 0.75, servers="inf"), 1)
    qnet.export(model, tmp_path / "m.dot")
    assert "on node, 75% busy\\n2.25 s lost to sharing" in (tmp_path / "m.dot").read_text()
    result = qnet.bottleneck(model)
    assert any("node, at 75% of 1 core" in text.get_text() for text in qnet.plot_network(result).texts)
    (lost,) = qnet.plot_bottleneck(result)[1].containers[2]
    assert (lost.get_x(), lost.get_width()) == pytest.approx((0.75, 2.25))


@pytest.mark.parametrize(("other", "share"), [(2, 1), ("inf", 1), (None, 0.5)])
def test_threads_that_share_a_processor_or_also_wait_have_no_exact_answer(other, share):
    stations = [{"servers": 2, "service": 0.2, "cpu_share": share}]
    if other:
        stations.append({"servers": other, "service": 0.2})
    assert qnet.analyze(on_processor(tandem(1, *stations), 1)).basis == "simulated"
