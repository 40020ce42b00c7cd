import itertools

import pytest
from builders import constant, h2, single, tandem

import qnet
from qnet.inputs import as_network
from qnet.model.features import Feature, combinations
from qnet.solve import choice
from qnet.solve.choice import METHODS, choose

CYCLE = {"population": 3, "stations": {n: {"service": 1} for n in "ab"}, "routing": {"a": {"b": 1}, "b": {"a": 1}}}


def with_steps(*steps):
    return {"arrivals": 0.1, "stations": CYCLE["stations"], "steps": list(steps)}


@pytest.mark.parametrize(
    ("model", "features"),
    [
        (single(1, 0.5), "FIRST_COME"),
        (single(1, h2(0.5, 3), servers=2, discipline="ps"), "SERVERS SHARING GENERAL_SERVICE"),
        (single(constant(1), 0.5, vacation=1, discipline="lcfs"), "GENERAL_ARRIVALS VACATIONS LAST_COME"),
        (single(1, 0.5, capacity=1, patience=1), "NO_ROOM FIRST_COME"),
        (single(1, 0.5, capacity=2, patience=constant(1)), "LIMITED_ROOM PATIENCE GENERAL_PATIENCE FIRST_COME"),
        (single(1, 0.5, servers="inf", patience=1), "SERVERS FIRST_COME"),
    ],
)
def test_a_model_lists_its_features(model, features):
    assert combinations(as_network(model)) == {frozenset(Feature[name] for name in ["OPEN", *features.split()]): "a"}


@pytest.mark.parametrize(
    ("model", "changes", "kind"),
    [
        (tandem(1, {"service": 0.5, "vacation": 1}, {"service": 0.5, "servers": 2}), {}, "open formulas"),
        (CYCLE, {"b.capacity": 3}, "closed formulas"),
        (CYCLE, {"b.capacity": 2}, "simulation"),
        (single(1, 0.5, vacation=1, servers=2), {}, "simulation"),
    ],
)
def test_auto_takes_the_first_solver_that_supports_the_model(model, changes, kind):
    assert choose(as_network(model, changes=changes), "auto") == kind


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (single(h2(1, 5), 0.5, capacity=3), "a limited waiting room and arrivals far from Poisson"),
        (single(1, h2(1, 5), servers=2, capacity=4), "several servers and a limited waiting room and .* far"),
        (single(1, h2(1, 5), servers=2, vacation=1, discipline="lcfs"), r"several servers and vacations\."),
    ],
)
def test_a_refusal_names_the_station_and_only_the_features_at_fault(model, cause):
    with pytest.raises(
        qnet.UnsupportedError, match=f"^a: qnet has no formula for a station with {cause}.*`method='simulate'`"
    ):
        qnet.analyze(model, method="kingman")


@pytest.mark.parametrize("method", METHODS)
def test_a_feature_that_no_solver_declares_is_declined_by_all(method, monkeypatch):
    """Every real feature has a solver, so one is struck from all their lists."""
    for kind, declared in choice._SUPPORTS.items():
        monkeypatch.setitem(choice._SUPPORTS, kind, [features - {Feature.SERVERS} for features in declared])
    with pytest.raises(qnet.UnsupportedError, match=r"with several servers\."):
        choose(as_network(single(0.2, 1, servers=2)), method)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (with_steps({"at": "a"}, {"at": "b", "times": 2}, {"delay": 1}), "open formulas"),
        (with_steps({"at": "a", "calls": [{"at": "b"}]}), "simulation"),
        (with_steps({"parallel": [{"at": "a"}, {"at": "b"}]}), "simulation"),
        (with_steps({"at": "a"}, {"at": "b", "async": True}), "simulation"),
        (CYCLE | {"transit": {"a": {"b": 1}}}, "closed formulas"),
        (single(1, 0.5, wrap_up=0.1), "simulation"),
        (single(1, 0.5, servers={"every": 1, "counts": [1, 2]}), "simulation"),
        (single({"every": 1, "rates": [1, 2]}, 0.5), "simulation"),
        (tandem(1, {"service": 0.5}, {"service": 0.5, "capacity": 1, "when_full": "block"}), "simulation"),
    ],
)
def test_formulas_take_steps_only_where_they_are_an_ordinary_network(model, kind):
    assert choose(as_network(model), "auto") == kind


def test_the_formulas_solve_every_station_that_they_declare():
    solved = 0
    for gaps, service, servers, room, order, patience, vacation in itertools.product(
        (1, h2(1, 4)),
        (0.5, h2(0.5, 4)),
        (1, 2),
        (None, 0, 2),
        ("fcfs", "lcfs", "ps"),
        (None, 1, constant(1)),
        (None, 1),
    ):
        keys = {"capacity": None if room is None else servers + room, "patience": patience, "vacation": vacation}
        if order == "ps" and (patience or vacation):
            continue
        model = single(gaps, service, servers=servers, discipline=order, **{k: v for k, v in keys.items() if v})
        if choose(as_network(model), "auto") == "open formulas":
            formula, truth = qnet.analyze(model), qnet.simulate(model, precision=0.05)
            assert formula.basis != "exact" or formula.in_system == pytest.approx(truth.in_system, rel=0.08), model
            solved += 1
    assert solved > 60


def test_pre_emption_among_equals_needs_no_formula_of_its_own():
    """Two jobs on two like stations in a ring: the three states are equally likely."""
    stations = {"a": {"service": 1, "preemptive": True}, "b": {"service": 1}}
    model = {"population": 2, "stations": stations, "routing": {"a": {"b": 1}, "b": {"a": 1}}}
    assert qnet.analyze(model, method="formula").throughput == pytest.approx(2 / 3)
