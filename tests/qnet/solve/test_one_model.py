"""A model has one answer, however it is written."""

import dataclasses
import math

import pytest
from builders import constant, erlang, single, tandem
from hypothesis import given, strategies as st
from oracles import markov_chain

import qnet
from qnet.results import Status

ASKED = {"percentiles": [95], "within": 2}
STATIONS = st.fixed_dictionaries(
    {"servers": st.integers(1, 3), "service": st.sampled_from([0.3, 0.8, erlang(0.6, 2)])},
    optional={"capacity": st.integers(3, 6), "patience": st.just(2.0)},
)


def codes(result):
    return {notice.code for notice in result.warnings}


def spellings(stations, rate=None, population=None):
    """A line of stations as routing, as steps and as visits, each with and without a name for its one class."""
    names = list(stations)
    following = names[1:] + names[:1] if population else names[1:]
    routed = {"routing": {name: {after: 1} for name, after in zip(names, following, strict=False)}}
    paths = [routed, {"steps": [{"at": name} for name in names]}, {"visits": dict.fromkeys(names, 1)}]
    for path in paths:
        jobs = {"population": population} if population else {"arrivals": {names[0]: rate} if path is routed else rate}
        yield {"stations": stations, **jobs, **path}
        yield {"stations": stations, "classes": {"only": jobs | path}}


def figures(result):
    """All that does not merely reflect the spelling: a class's own rows, the waterfall, and a note on order."""
    found = {key: value for key, value in result.to_dict().items() if key not in ("classes", "steps", "warnings")}
    stations = found.pop("stations")
    found |= {f"{name}.{key}": row[key] for name, row in stations.items() for key in row if key != "time_share"}
    found |= found.pop("simulation", {}) | {"codes": str(sorted(codes(result) - {"order-assumed"}))}
    ranges = {key: found.pop(key) for key in list(found) if key.endswith("_range")}
    return found | {f"{key}.{end}": pair[end] for key, pair in ranges.items() for end in (0, 1)}


def assert_all_alike(results):
    first, *others = map(figures, results)
    for other in others:
        assert other.keys() == first.keys()
        for key, value in first.items():
            assert other[key] == (pytest.approx(value, abs=1e-12) if isinstance(value, float) else value), key


@given(st.lists(STATIONS, min_size=1, max_size=3), st.sampled_from([0.5, 1.1]))
def test_the_spelling_changes_no_formula(stations, rate):
    results = []
    for model in spellings(dict(zip("abc", stations, strict=False)), rate):
        try:
            results.append(qnet.analyze(model, method="formula", within=2))
        except qnet.UnsupportedError:
            results.append(None)
    if any(results):
        assert_all_alike(results)
    assert all(results) or not any(results)


@pytest.mark.parametrize("solve", [qnet.analyze, qnet.simulate])
@pytest.mark.parametrize(
    ("second", "jobs"),
    [
        ({"service": 0.6, "servers": 2}, {"rate": 1}),
        ({"service": constant(0.6), "servers": 2, "capacity": 3, "wrap_up": 0.1}, {"rate": 1}),
        ({"service": 0.6}, {"population": 3}),
        ({"service": constant(0.6), "capacity": 2}, {"population": 3}),
    ],
)
def test_the_spelling_changes_no_figure_even_in_a_simulation(solve, second, jobs):
    assert_all_alike([solve(model, **ASKED) for model in spellings({"a": {"service": 0.5}, "b": second}, **jobs)])


@pytest.mark.parametrize("model", list(spellings({"a": {"servers": 2, "capacity": 5, "service": 1}}, 1.5)))
def test_a_finite_queue_is_exact_in_every_spelling(model):
    weights = [1.5**n / math.prod(min(k, 2) for k in range(1, n + 1)) for n in range(6)]
    result = qnet.analyze(model, **ASKED)
    assert (result.basis, result.percentile_basis, result.simulation) == ("exact", "exact", None)
    for whole in (result, *result.classes.values()):
        assert (whole.p_unserved, whole.stations["a"].p_loss) == pytest.approx([weights[-1] / sum(weights)] * 2)


@pytest.mark.parametrize("keys", [{"capacity": 5}, {"patience": 2}, {}])
def test_two_like_classes_are_one(keys):
    whole = qnet.analyze(single(1.5, 1, servers=2, **keys), **ASKED)
    classes = {"x": {"arrivals": {"a": 1}}, "y": {"arrivals": 0.5, "steps": [{"at": "a"}]}}
    split = qnet.analyze({"stations": {"a": {"service": 1, "servers": 2, **keys}}, "classes": classes}, **ASKED)
    for part in (split, *split.classes.values()):
        assert (part.basis, part.percentile_basis) == ("exact", "exact")
        for key in ("response_time", "response_time_p95", "response_time_within", "p_unserved"):
            assert getattr(part, key) == pytest.approx(getattr(whole, key))


def test_classes_that_differ_at_a_finite_queue_are_not_given_its_formula():
    classes = {"x": {"arrivals": {"a": 1}}, "y": {"arrivals": {"a": 0.5}, "patience": {"a": 9}}}
    model = {"stations": {"a": {"service": 1, "patience": 1}}, "classes": classes}
    with pytest.raises(qnet.UnsupportedError, match="jobs that differ"):
        qnet.analyze(model, method="formula")


def test_a_pool_of_one_station_is_that_station():
    pooled = single(1.5, 1, capacity=5, pool="staff") | {"pools": {"staff": {"servers": 2}}}
    own = qnet.analyze(single(1.5, 1, capacity=5, servers=2))
    assert qnet.analyze(pooled, method="formula").p_unserved == pytest.approx(own.p_unserved)


def test_a_station_that_no_job_visits_does_not_count():
    """Two users think for 6 and are served for 1: the machine-repair model, with a cycle of 50/7."""
    stations = {"a": {"service": 1}, "b": {"service": 1, "wrap_up": 0.2}}
    result = qnet.analyze({"population": 2, "steps": [{"delay": 6}, {"at": "a"}], "stations": stations})
    assert (result.response_time, result.basis, codes(result)) == (pytest.approx(50 / 7), "exact", {"unreached"})


def test_a_closed_class_with_losses_counts_them_and_obeys_little():
    def moves(state):
        at_a, at_b = state
        yield (at_a + 1, at_b), (2 - at_a - at_b) / 6
        yield (at_a - 1, 1), at_a > 0
        yield (at_a, 0), at_b > 0

    chances = markov_chain((0, 0), moves)
    cycles = sum(chance for (at_a, _), chance in chances.items() if at_a)
    stations = {"a": {"service": 1}, "b": {"service": 1, "capacity": 1}}
    model = {"population": 2, "steps": [{"delay": 6}, {"at": "a"}, {"at": "b"}], "stations": stations}
    result = qnet.simulate(model, precision=0.01)
    assert (result.throughput, result.p_unserved) == pytest.approx((cycles, chances[1, 1] / cycles), rel=0.02)
    assert result.throughput * result.response_time == pytest.approx(2)


def threads(rate, count, **callee):
    stations = {"app": {"servers": count, "service": 1e-6}, "cpu": {"service": 0.01, **callee}}
    return {"arrivals": rate, "stations": stations, "steps": [{"at": "app", "calls": [{"at": "cpu"}]}]}


@pytest.mark.parametrize("callee", [{"discipline": "ps"}, {"patience": 100}, {}], ids=str)
def test_threads_that_wait_for_a_busier_station_are_not_blamed(callee):
    result = qnet.bottleneck(threads(80, 8, **callee))
    assert (result.bottleneck, result.max_load) == ("cpu", pytest.approx(1.25, rel=0.02))


def test_threads_are_overloaded_by_the_time_that_they_are_held_even_if_their_calls_give_up():
    """A call ends by its service or its patience, both of mean 1. So a thread is held for 1.1, and 13.2 are needed."""
    stations = {"app": {"servers": 10, "service": 0.1}, "db": {"service": 1, "patience": 1}}
    result = qnet.analyze({"arrivals": 12, "stations": stations, "steps": [{"at": "app", "calls": [{"at": "db"}]}]})
    app = result.stations["app"]
    assert (app.utilization, app.servers_needed) == (pytest.approx(1.32, rel=0.02), 14)


def test_advice_names_the_true_reason_why_servers_are_held():
    overloaded_pool = " ".join(qnet.bottleneck(threads(300, 2, servers=50)).advice)
    assert "pool is too small" in overloaded_pool and "blocked" not in overloaded_pool
    line = tandem(0.3, {"service": 0.1}, {"service": 1.9, "pool": "many", "capacity": 1, "when_full": "block"})
    blocked = " ".join(qnet.bottleneck(line | {"pools": {"many": {"servers": 20}}}).advice)
    assert "blocked by a full station" in blocked


@pytest.mark.parametrize(("rate", "is_stable"), [(2.8, True), (3.2, False)])
def test_a_server_that_finishes_its_job_in_hand_does_more_than_its_shift(rate, is_stable):
    """Jobs of three hours begin at 8, 11 and 14 o'clock, so three a day are done in a shift of eight hours."""
    model = single(rate / 24, constant(3), servers={"every": 8, "counts": [0, 1, 0]})
    result = qnet.analyze(model)
    assert (result.stable, result.max_load) == (is_stable, pytest.approx(3 / rate, rel=0.01))
    assert result.throughput * 24 == pytest.approx(min(rate, 3), rel=0.01)


def test_a_backlog_with_no_arrivals_is_followed_until_it_is_gone():
    """Ten jobs leave one server after 1, 2, ... 10 services."""
    model = {"stations": {"a": {"service": 2, "backlog": 10}}}
    result = qnet.bottleneck(model)
    assert (result.response_time, result.throughput) == pytest.approx((11, 0.5), rel=0.04)
    assert (result.stable, result.stations["a"].utilization) == (True, pytest.approx(1))
    assert qnet.analyze(
        model | {"stations": {"a": {"service": constant(2), "backlog": 10}}}, until=30
    ).backlog_clears == (pytest.approx(19, abs=1.3))
    assert qnet.size(model, "response_time<5").stations["a"].servers == 3
    with pytest.raises(qnet.InputError, match="only a backlog"):
        qnet.analyze(model, load=2)


def test_results_are_frozen_and_plans_wrap_them():
    model = single(0.8, 1)
    for result in (qnet.bottleneck(model), qnet.size(model, "wait<1")):
        assert isinstance(result, qnet.Analysis) and result.verdict
        assert (result._solved.verdict, result._solved.stations["a"].saving) == (None, None)
        for part in (result, result.stations["a"]):
            with pytest.raises(dataclasses.FrozenInstanceError):
                part.response_time = 0


def test_the_status_tells_overload_from_deadlock():
    calls = {"at": "a", "calls": [{"at": "a"}]}
    stuck = {"arrivals": 0.1, "stations": {"a": {"service": 1}}, "steps": [calls]}
    found = [qnet.analyze(model).status for model in (single(0.5, 1), single(2, 1), stuck)]
    assert found == [Status.STABLE, Status.OVERLOADED, Status.DEADLOCKED]
