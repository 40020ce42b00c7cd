"""The formulas for job classes, against state sums, Markov chains and the textbook."""

import itertools
import math

import numpy as np
import pytest
from builders import constant, erlang, h2, in_other_unit, open_models
from hypothesis import given, strategies as st
from oracles import markov_chain

import qnet
from qnet.networks import closed_network

INF = math.inf


def by_demands(servers, demands, populations, open_loads=None):
    """A station for each row of `demands`, and a closed class for each column. Open jobs come at a rate of 1."""
    names = [f"s{j}" for j in range(len(servers))]

    def visiting(column):
        service = {name: float(demand) for name, demand in zip(names, column, strict=True) if demand}
        return {"service": service, "visits": dict.fromkeys(service, 1)}

    columns = zip(np.transpose(demands), populations, strict=True)
    classes = {f"c{k}": visiting(column) | {"population": int(jobs)} for k, (column, jobs) in enumerate(columns)}
    classes |= {"open": visiting(open_loads) | {"arrivals": 1}} if open_loads else {}
    stations = {name: {"servers": count, "discipline": "ps"} for name, count in zip(names, servers, strict=True)}
    return {"stations": stations, "classes": classes}


def state_sum(servers, demands, populations, open_loads=None):
    """The mean jobs by station and class, the open one last, from the weight of every state (BCMP, 1975)."""

    def station(j, closed):
        """The weight of these closed jobs at a station, and the mean number of open ones beside them."""
        weight = math.prod(d**n / math.factorial(n) for d, n in zip(demands[j], closed, strict=True))
        weights = [weight * math.prod(n / min(n, servers[j]) for n in range(1, sum(closed) + 1))]
        for count in range(1, 150 if open_loads else 1):
            jobs = sum(closed) + count
            weights.append(weights[-1] * open_loads[j] / count * jobs / min(jobs, servers[j]))
        return sum(weights), np.arange(len(weights)) @ weights / (sum(weights) or 1)

    spreads = [[s for s in itertools.product(range(n + 1), repeat=len(servers)) if sum(s) == n] for n in populations]
    total, means = 0, 0
    for state in map(np.transpose, itertools.product(*spreads)):
        weights, opens = zip(*(station(j, closed) for j, closed in enumerate(state.tolist())), strict=True)
        total, means = total + math.prod(weights), means + math.prod(weights) * np.column_stack([state, opens])
    return means / total


def one_station(classes, **keys):
    """Each class is a rate, a service law and a priority."""
    return {
        "stations": {"a": keys},
        "classes": {
            f"c{k}": {"arrivals": {"a": rate}, "service": {"a": law}, "priority": priority}
            for k, (rate, law, priority) in enumerate(classes)
        },
    }


def waits(result):
    return [jobs.stations["a"].wait for jobs in result.classes.values()]


def mean_of(chances, figure):
    return sum(chance * figure(state) for state, chance in chances.items())


@pytest.mark.parametrize(
    "network",
    [
        ([INF, 1, 1], [[2, 1], [0.5, 1.5], [0.8, 0]], [3, 2]),
        ([INF, 2, 3], [[1, 0.5, 2], [1, 2, 0.3], [3, 0, 2]], [3, 2, 2]),
        ([INF, 1, 1], [[2, 1], [0.5, 1.5], [0.8, 0.2]], [2, 2], [1, 0.4, 0.6]),
        ([INF, 2, 4, 1], [[2, 1], [1, 2], [3, 1], [0, 0]], [3, 1], [0, 1.2, 2, 0.5]),
    ],
    ids=["closed", "several servers", "mixed", "mixed, several servers"],
)
def test_product_form_is_the_sum_over_all_states(network):
    result, expected = qnet.analyze(by_demands(*network)), state_sum(*network)
    assert result.basis == "exact"
    for column, jobs in enumerate(result.classes.values()):
        found = [jobs.stations[name].in_system if name in jobs.stations else 0 for name in result.stations]
        assert found == pytest.approx(expected[:, column], rel=1e-9)
        if jobs.population:
            assert jobs.throughput == pytest.approx(expected[0, column] / network[1][0][column], rel=1e-9)


def test_closed_classes_with_their_own_routes_follow_their_markov_chain():
    """Each job is followed, and `b` serves in order of arrival."""
    routes = [{"a": {"a": 0.2, "b": 0.8}, "b": {"a": 1}}, {"b": {"a": 0.5, "b": 0.5}, "a": {"b": 1}}]
    owners, at_a = (0, 0, 1, 1), (1.0, 3.0)

    def moves(line):
        sharing = [job for job in range(4) if job not in line]
        for job in sharing:
            yield (*line, job), routes[owners[job]]["a"]["b"] / at_a[owners[job]] / len(sharing)
        for job in line[:2]:
            rest = tuple(other for other in line if other != job)
            for target, share in routes[owners[job]]["b"].items():
                yield (*rest, job) if target == "b" else rest, share / 2.5

    chances = markov_chain((), moves)
    classes = {f"c{k}": {"population": 2, "routing": routes[k], "service": {"a": at_a[k]}} for k in range(2)}
    stations = {"a": {"discipline": "ps"}, "b": {"servers": 2, "service": 2.5}}
    result = qnet.analyze({"stations": stations, "classes": classes})
    for k, jobs in enumerate(result.classes.values()):
        expected = mean_of(chances, lambda line, k=k: [owners[job] for job in line].count(k))
        assert (jobs.stations["b"].in_system, jobs.basis) == (pytest.approx(expected), "exact")
    # A cycle is counted at the first station of a class's routing.
    served = mean_of(chances, lambda line: [owners[job] for job in line[:2]].count(1)) / 2.5
    assert result.classes["c1"].throughput == pytest.approx(served)


def test_many_jobs_on_many_servers_lose_no_digits():
    """Two like classes are one, and that is a birth-death chain."""
    logs = np.cumsum([0, *(math.log((300 - n) / 5 / min(n + 1, 48)) for n in range(300))])
    expected = np.average(np.arange(301), weights=np.exp(logs - logs.max()))
    result = qnet.analyze(by_demands([INF, 48], [[5, 5], [1, 1]], [200, 100]))
    assert (result.stations["s1"].in_system, result.basis) == (pytest.approx(expected, rel=1e-9), "exact")


def test_open_classes_in_product_form():
    model = {
        "stations": {"a": {"discipline": "ps"}, "b": {"servers": 2, "service": 1}, "c": {"servers": "inf"}},
        "classes": {
            "x": {"arrivals": {"a": 0.4}, "service": {"a": h2(0.5, 4)}, "routing": {"a": {"b": 1}, "b": {"a": 0.5}}},
            "y": {"arrivals": {"c": 0.2}, "service": {"a": constant(1), "c": 3}, "routing": {"c": {"a": 1}}},
            "z": {"arrivals": {"b": 0.2}},
        },
    }
    # `a` is 60% busy, and `b` is M/M/2 at half load, which stretches a service by 1/(1 - ρ²).
    result, expected = qnet.analyze(model), [2 * (0.5 / 0.4 + 4 / 3), 3 + 1 / 0.4, 4 / 3]
    assert ([jobs.response_time for jobs in result.classes.values()], result.basis) == (
        pytest.approx(expected),
        "exact",
    )
    assert (result.max_load, result.classes["y"].max_load) == pytest.approx((1 / 0.6, 3))


LAWS, RATES, MEANS, SQUARES = (constant(0.5), erlang(1, 2), h2(2, 3)), (0.4, 0.3, 0.1), (0.5, 1, 2), (0.25, 1.5, 16)
RESIDUALS, THROUGH = np.cumsum(np.multiply(RATES, SQUARES)) / 2, np.cumsum(np.multiply(RATES, MEANS))
BEFORE = np.append(0, THROUGH[:-1])


@pytest.mark.parametrize(
    ("priorities", "keys", "expected"),
    [
        ((1, 1, 1), {}, [RESIDUALS[2] / (1 - THROUGH[2])] * 3),
        ((1, 2, 3), {"priorities": False}, [RESIDUALS[2] / (1 - THROUGH[2])] * 3),
        ((1, 2, 3), {}, RESIDUALS[2] / (1 - BEFORE) / (1 - THROUGH)),
        ((-5, 7, 7), {}, [RESIDUALS[2] / 0.8, *[RESIDUALS[2] / 0.8 / 0.3] * 2]),
        ((1, 2, 3), {"preemptive": True}, (MEANS + RESIDUALS / (1 - THROUGH)) / (1 - BEFORE) - MEANS),
    ],
    ids=["pollaczek-khinchine", "priorities ignored", "cobham", "a shared level", "pre-emptive resume"],
)
def test_one_server_with_a_law_for_each_class(priorities, keys, expected):
    model = one_station(zip(RATES, LAWS, priorities, strict=True), **keys)
    result = qnet.analyze(model)
    assert (waits(result), result.basis) == (pytest.approx(expected), "exact")
    assert waits(qnet.analyze(model, method="simulate")) == pytest.approx(expected, rel=0.03)


def test_priorities_at_several_servers_follow_their_markov_chain():
    def moves(state):
        busy, high, low = state
        if busy < 3:
            yield (busy + 1, 0, 0), 1.5
        elif high + low < 36:
            yield from (((3, high + 1, low), 0.9), ((3, high, low + 1), 0.6))
        yield (3, high - 1, low) if high else (3, 0, low - 1) if low else (busy - 1, 0, 0), busy

    chances = markov_chain((0, 0, 0), moves)
    expected = [mean_of(chances, lambda state: state[1]) / 0.9, mean_of(chances, lambda state: state[2]) / 0.6]
    result = qnet.analyze(one_station([(0.9, 1, 1), (0.6, 1, 2)], servers=3))
    assert (waits(result), result.basis) == (pytest.approx(expected), "exact")


def test_preemption_at_several_servers_follows_its_markov_chain():
    def moves(state):
        high, low = state
        yield from (((high + 1, low), 0.9), ((high, low + 1), 0.6)) if high + low < 39 else ()
        yield from (((high - 1, low), min(high, 3)), ((high, low - 1), min(low, max(3 - high, 0))))

    chances = markov_chain((0, 0), moves)
    expected = [mean_of(chances, lambda state: state[0]) / 0.9 - 1, mean_of(chances, lambda state: state[1]) / 0.6 - 1]
    result = qnet.analyze(one_station([(0.9, 1, 1), (0.6, 1, 2)], servers=3, preemptive=True))
    assert (waits(result), result.basis) == (pytest.approx(expected), "exact")


@pytest.mark.parametrize(("method", "tolerance"), [("formula", 1e-9), ("simulate", 0.04)])
@pytest.mark.parametrize(
    ("keys", "wait"),
    [
        ({"preemptive": True}, 1),
        # The server never rests. It spends half its time on each class, so a job finds (1 + 2)/2 left in service.
        ({}, 1.5 / 0.5),
        # M/M/2 with a load of 0.5 to itself.
        ({"servers": 2, "preemptive": True}, 1 / 15),
    ],
)
def test_a_starved_class_leaves_the_higher_one_its_answer(method, tolerance, keys, wait):
    result = qnet.analyze(one_station([(0.5, 1, 1), (1, 2, 2)], **keys), method=method)
    high, low = result.classes.values()
    assert (result.stable, high.stable, low.stable, low.response_time) == (False, True, False, INF)
    assert high.response_time == pytest.approx(1 + wait, rel=tolerance)
    assert low.throughput == pytest.approx((keys.get("servers", 1) - 0.5) / 2, rel=tolerance)


@pytest.mark.parametrize(
    "other",
    [
        {"arrivals": {"a": 0.5}, "patience": {"a": 5}, "priority": 1},
        {"population": 2, "steps": [{"at": "a"}], "priority": 1},
    ],
    ids=["impatient", "closed"],
)
def test_a_class_is_starved_by_one_whose_own_queue_is_bounded(other):
    classes = {"other": other, "starved": {"arrivals": 0.8, "steps": [{"at": "a"}], "priority": 2}}
    result = qnet.analyze({"stations": {"a": {"service": 1}}, "classes": classes})
    assert [result.stable, *(jobs.stable for jobs in result.classes.values())] == [False, True, False]


def mean_value_analysis(demands, thinking, populations):
    """Throughputs, by Reiser and Lavenberg's recursion for single servers."""
    queues = {}
    for jobs in itertools.product(*(range(n + 1) for n in populations)):
        fewer = (tuple(jobs - step) for step in np.eye(len(jobs), dtype=int))
        stays = demands * (1 + np.transpose([queues.get(key, np.zeros(len(demands))) for key in fewer]))
        throughputs = jobs / (thinking + stays.sum(axis=0))
        queues[jobs] = stays @ throughputs
    return throughputs


@pytest.mark.parametrize("seed", range(6))
def test_the_linearizer_is_within_one_percent(seed, monkeypatch):
    random = np.random.default_rng(seed)
    demands, populations = random.uniform(0.1, 2, (5, 3)), random.integers(2, 9, 3)
    model = by_demands([INF, 1, 1, 1, 1], demands, populations)
    expected = mean_value_analysis(demands[1:], demands[0], populations)
    assert [jobs.throughput for jobs in qnet.analyze(model).classes.values()] == pytest.approx(expected)
    monkeypatch.setattr(closed_network, "is_quick", lambda centres: False)
    result = qnet.analyze(model, method="formula")
    assert [jobs.throughput for jobs in result.classes.values()] == pytest.approx(expected, rel=0.01)
    assert (result.basis, [notice.code for notice in result.warnings]) == ("approximate", ["linearized"])


def test_huge_populations_are_linearized_and_fill_their_bottleneck():
    result = qnet.analyze(by_demands([INF, 1, 1], [[5] * 4, [1] * 4, [0.5] * 4], [500] * 4), method="formula")
    assert (result.throughput, result.bottleneck, result.basis) == (pytest.approx(1, rel=1e-3), "s1", "approximate")


def test_visits_give_the_textbook_answers():
    keys = {"stations": {"cpu": {"service": 0.1}, "disk": {"service": 0.2}}, "visits": {"cpu": 3.5, "disk": 0.5}}
    result = qnet.analyze(keys | {"arrivals": 2})
    assert (result.response_time, result.basis) == (pytest.approx(0.35 / 0.3 + 0.1 / 0.8), "exact")
    assert result.stations["cpu"].visits == pytest.approx(3.5)
    expected = mean_value_analysis(np.array([[0.35], [0.1]]), 0, [4])[0]
    assert qnet.analyze(keys | {"population": 4}).throughput == pytest.approx(expected)


def test_transit_adds_its_mean_to_those_who_go_that_way():
    stations = {"a": {"service": 0.5}, "b": {"service": 1}}
    model = {"arrivals": {"a": 1}, "stations": stations, "routing": {"a": {"b": 0.25}}}
    result = qnet.analyze(model | {"transit": {"a": {"b": constant(8)}}})
    assert (result.response_time, result.basis) == (pytest.approx(1 + 0.25 * (8 + 1 / 0.75)), "exact")


@pytest.mark.parametrize(("solve", "tolerance"), [(qnet.analyze, 1e-9), (qnet.simulate, 0.04)])
def test_a_pool_is_one_queue_for_its_stations(solve, tolerance):
    stations = {name: {"pool": "staff", "service": 1} for name in "ab"}
    model = {"arrivals": {"a": 0.8}, "stations": stations, "routing": {"a": {"b": 0.5}}}
    result = solve(model | {"pools": {"staff": {"servers": 2}}})
    pool = result.pools["staff"]
    # Jackson's theorem makes it M/M/2 at a load of 0.6.
    expected = 1.5 / (1 - 0.6**2), 0.6, 1 / 0.6
    assert (result.response_time, pool.utilization, result.max_load) == pytest.approx(expected, rel=tolerance)
    assert result.bottleneck == "staff"


@st.composite
def class_models(draw):
    """Stable networks of up to three classes, each open or closed, with its own laws, routes and priority."""
    mean, classes = st.floats(0.05, 0.3), {}
    is_open = draw(st.lists(st.booleans(), min_size=1, max_size=3))
    for k, opens in enumerate(is_open):
        shape, back = st.sampled_from([0.5, 1, 3]), draw(st.sampled_from([0, 0.3]))
        keys = {"service": {name: {"dist": "gamma", "mean": draw(mean), "cv2": draw(shape)} for name in "abc"}}
        keys["routing"] = {"a": {"b": 0.6, "c": 0.4}, "b": {"c": 1}, "c": {"a": back if opens else 1}}
        keys |= {"arrivals": {"a": {"dist": "exponential", "mean": 2.0}}} if opens else {"population": k + 2}
        classes[f"c{k}"] = keys | {"priority": draw(st.integers(1, 2)) if all(is_open) else 1}
    orders = st.sampled_from([{}, {"discipline": "ps"}, {"preemptive": all(is_open)}])
    return {"stations": {n: {"servers": draw(st.integers(1, 3))} | draw(orders) for n in "abc"}, "classes": classes}


@given(class_models())
def test_each_class_obeys_littles_law(model):
    for jobs in qnet.analyze(model, method="formula").classes.values():
        rows = jobs.stations.values()
        assert sum(row.in_system for row in rows) == pytest.approx(jobs.throughput * jobs.response_time)
        assert sum(row.in_system for row in rows) == pytest.approx(jobs.population or 0.5 * jobs.response_time)
        assert [row.in_queue for row in rows] == pytest.approx([row.arrival_rate * row.wait for row in rows])


@given(class_models())
def test_the_classes_sum_to_the_whole(model):
    result = qnet.analyze(model, method="formula")
    for key in ("throughput", "in_system"):
        assert sum(getattr(jobs, key) for jobs in result.classes.values()) == pytest.approx(getattr(result, key))
    for (name, row), key in itertools.product(result.stations.items(), ("throughput", "utilization", "in_queue")):
        parts = (getattr(jobs.stations[name], key) for jobs in result.classes.values())
        assert sum(parts) == pytest.approx(getattr(row, key))


@given(class_models(), st.sampled_from([1e-6, 3600]))
def test_the_time_unit_changes_nothing_else(model, factor):
    first, second = (qnet.analyze(one, method="formula") for one in (model, in_other_unit(model, factor)))
    for name, jobs in first.classes.items():
        assert second.classes[name].response_time / factor == pytest.approx(jobs.response_time, rel=1e-5)
        assert second.classes[name].basis == jobs.basis


@given(open_models(), st.floats(0.1, 0.9))
def test_like_classes_are_one(model, share):
    model["arrivals"] = {"a": 1}
    classes = {"x": {"arrivals": {"a": share}}, "y": {"arrivals": {"a": 1 - share}}}
    split = qnet.analyze({key: model[key] for key in ("stations", "routing")} | {"classes": classes}, method="formula")
    whole = qnet.analyze(model, method="formula")
    assert [jobs.response_time for jobs in split.classes.values()] == pytest.approx([whole.response_time] * 2, rel=1e-5)


def test_jobs_that_were_held_behind_a_higher_priority_come_in_bunches():
    """Half of a's time goes to long urgent jobs. Without the bunching, the wait at b would be under half of this."""
    urgent = {"arrivals": {"a": 0.125}, "service": {"a": 4}, "priority": 1}
    routine = {"arrivals": {"a": 0.25}, "service": {"a": 0.4, "b": 2.4}, "routing": {"a": {"b": 1}}, "priority": 2}
    model = {"stations": {"a": {}, "b": {}}, "classes": {"urgent": urgent, "routine": routine}}
    formula, simulated = (qnet.analyze(model, method=way).stations["b"].wait for way in ("formula", "simulate"))
    assert formula == pytest.approx(simulated, rel=0.2)


def crossing_classes():
    """Short and long jobs share a first station, and then each has a station of its own."""
    return {
        "stations": {"both": {}, "short": {}, "long": {}},
        "classes": {
            name: {
                "arrivals": {"both": rate},
                "service": {"both": constant(first), name: constant(second)},
                "routing": {"both": {name: 1}},
            }
            for name, rate, first, second in [("short", 1, 0.1, 0.6), ("long", 0.2, 3.5, 3.5)]
        },
    }


def test_short_jobs_leave_a_shared_queue_in_bunches_and_long_ones_evenly():
    def departures(arrivals, services):
        """Lindley's recursion, unrolled."""
        done = np.cumsum(services)
        return done + np.maximum.accumulate(arrivals - (done - services))

    random = np.random.default_rng(1)
    arrivals = np.cumsum(random.exponential(1 / 1.2, 2_000_000))
    is_short = random.random(len(arrivals)) < 1 / 1.2
    onward = departures(arrivals, np.where(is_short, 0.1, 3.5))[is_short]
    response = (departures(onward, np.full(len(onward), 0.6)) - onward).mean()

    stations = qnet.analyze(crossing_classes(), method="formula").stations
    assert stations["short"].response_time == pytest.approx(response, rel=0.15)
    # Long jobs come at least one service apart, and never wait. Under Poisson arrivals they would wait 4.08.
    assert stations["long"].wait < 2


def test_a_job_that_returns_for_a_much_shorter_service_is_simulated():
    """The three quick visits each wait behind the long services that arrived during the visit before."""
    steps = [{"at": "a"}, *[{"at": "a", "service": 1e-6}] * 3]
    model = {"arrivals": 0.7, "stations": {"a": {"service": 1}}, "steps": steps}
    # The first visit waits as in M/M/1, and each lap after it takes ρ times the one before.
    assert qnet.analyze(model).response_time == pytest.approx(sum(0.7**lap for lap in range(4)) / 0.3, rel=0.05)
