"""The keys of version 2: that they survive a file and a graph, and that wrong ones are refused clearly."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pytest
import yaml
from builders import single
from random_models import Maker
from scipy import sparse

import qnet
from qnet.inputs import as_network
from qnet.model.steps import walk

STATIONS = {"a": {"service": 1}, "b": {"service": 1}}
ROUTED = {"arrivals": {"a": 0.1}, "stations": STATIONS, "routing": {"a": {"b": 1}}}
DAY = {"every": "15min", "rates": [f"{n}/h" for n in range(96)]}
MODELS = {f"random {seed}": Maker(seed).three_classes(closed=seed % 2) for seed in range(8)} | {
    "visits": {"population": 3, "stations": STATIONS, "visits": {"b": 2.5, "a": 1}},
    "steps": {"arrivals": DAY, "stations": STATIONS, "steps": [{"at": "a", "calls": [[{"at": "b"}, {"delay": 1}]]}]},
    "a long day": single(DAY, 1, servers={"every": "15min", "counts": [1, 2, 0] * 32}, backlog=4, wrap_up=2),
    "counted elsewhere": {
        "stations": {"a": {"service": 1, "patience": 2}, "b": {"service": 1}},
        "routing": {"a": {"b": 1}, "b": {"a": 1}},
        "classes": {"x": {"population": 2, "counted_at": "b"}, "no": {"population": 1, "patience": {"a": "none"}}},
    },
}


def content(value):
    """As plain data, with the last digits rounded off."""
    if isinstance(value, qnet.Law):
        return content((value.mean(), value.cv2()))
    if dataclasses.is_dataclass(value):
        return content({field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    if isinstance(value, Mapping):
        return {key: content(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray) or sparse.issparse(value):
        return [content(item) for item in (value.toarray() if sparse.issparse(value) else value)]
    return float(f"{value:.8g}") if isinstance(value, float) else value


def meaning(model):
    """Without what a class says of stations that it never visits."""
    network = as_network(model)
    classes = [
        dataclasses.replace(jobs, stops=[stop for stop, used in zip(jobs.stops, jobs.visited, strict=True) if used])
        for jobs in network.classes
    ]
    return content([network.time_unit, network.resources, classes])


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_model_survives_yaml_json_and_a_graph(model, tmp_path):
    for name in ("m.yaml", "j.json"):
        qnet.save(model, tmp_path / name)
        assert yaml.safe_load((tmp_path / name).read_text())["version"] == 2
        assert meaning(tmp_path / name) == meaning(model)
    assert meaning(qnet.load(model)) == meaning(model)


@pytest.mark.parametrize(
    ("keys", "version"),
    [({}, 1), ({"when_full": "lose", "preemptive": False, "backlog": 0}, 1), ({"backlog": 1}, 2), ({"wrap_up": 1}, 2)],
)
def test_only_a_later_key_needs_version_two(keys, version, tmp_path):
    model = single(0.1, 1, servers=2, capacity=4, patience=1, vacation=1, cost=2, discipline="lcfs", **keys)
    qnet.save(model | {"version": 2}, tmp_path / "m.yaml")
    assert yaml.safe_load((tmp_path / "m.yaml").read_text())["version"] == version


def test_overlapping_shifts_add_up_from_monday():
    shifts = [{"hours": "Mon-Fri 8-16", "servers": 2}, {"hours": "Tue 10-14", "servers": 3}, {"hours": "Sun 22-6"}]
    roster = as_network(single(1, 1, servers={"shifts": shifts}) | {"time_unit": "h"}).stations[0].roster
    expected = np.zeros((7, 24))
    expected[:5, 8:16], expected[1, 10:14], expected[6, 22:], expected[0, :6] = 2, 5, 1, 1
    assert roster.means_between(np.arange(169.0)).tolist() == expected.ravel().tolist()


def nested(depth):
    return [{"at": "a"} | ({"calls": nested(depth - 1)} if depth > 1 else {})]


def with_steps(*steps, **keys):
    return {"arrivals": 0.1, "stations": STATIONS, "steps": list(steps)} | keys


def with_class(**keys):
    return {"stations": STATIONS | {"c": {}}, "classes": {"x": {"arrivals": {"a": 0.1}} | keys}}


def with_pool(pool, **keys):
    return single(0.1, 1, pool="staff", **keys) | {"pools": pool}


@pytest.mark.parametrize("name", ["m.yaml", "m.json"])
def test_the_deepest_steps_can_be_saved_and_solved(name, tmp_path):
    qnet.save(with_steps(*nested(60), stations={"a": {"servers": "inf", "service": 1}}), tmp_path / name)
    assert len(list(walk(as_network(tmp_path / name).classes[0].steps))) == 60
    assert qnet.simulate(tmp_path / name).response_time == pytest.approx(60, rel=0.02)


FAULTS = {
    r"classes\.x\.service\.d: there is no station 'd'": with_class(service={"d": 1}),
    "the class x visits c, and has no service law": with_class(routing={"a": {"c": 1}}),
    "jobs of x that reach a can never leave": with_class(routing={"a": {"a": 1}}),
    "either arrivals .* or a population": with_class(population=2),
    "no job leaves the closed class x": with_class(arrivals=None, population=2, routing={"a": {"b": 1}}),
    "routing, visits each say where jobs go": with_class(routing={"a": {"b": 1}}, visits={"a": 1}),
    "arrivals names no station": with_class(visits={"a": 1}),
    r"classes\.x\.priority: .*whole number": with_class(priority=1.5),
    "with classes, each class has its own": with_class() | {"arrivals": {"a": 1}},
    "501 classes. Give from 1 to 500": with_class() | {"classes": {f"c{k}": {"population": 1} for k in range(501)}},
    "no station is visited": {"arrivals": 1, "stations": STATIONS, "visits": {"a": 0}},
    "there is no station 'bb'.* Did you mean 'b'": with_steps({"at": "a", "calls": [{"at": "bb"}]}),
    "exactly one of .* this has at, delay": with_steps({"at": "a", "delay": 1}),
    "only a visit has this key": with_steps({"delay": 1, "calls": [{"at": "a"}]}),
    "the chances sum to 0.7": with_steps({"one_of": [{"chance": 0.3, "at": "a"}, {"chance": 0.4, "at": "b"}]}),
    "times: .*not from 0 to 1,000,000": with_steps({"at": "a", "times": -1}),
    "over 1,000,000 times": with_steps({"at": "a", "times": 1001, "calls": [{"at": "b", "times": 1000}]}),
    "nested more than 60 deep": with_steps(*nested(61)),
    "1,001 branches, and the limit is 1,000": with_steps({"parallel": [{"at": "a"}] * 1001}),
    "may have 10,000 steps": with_steps(*[{"at": "a"}] * 10_001),
    "expected a list of steps": with_steps({"parallel": []}),
    "Every step of x is async": with_class(arrivals=None, population=1, steps=[{"at": "a", "async": True}]),
    "stations.a: .* would start again at once, for ever": with_steps(
        {"at": "a"}, {"delay": 1}, arrivals=None, population=2, stations={"a": {"service": 1, "capacity": 1}}
    ),
    "No step visits a station": with_steps({"delay": 1}),
    "no step is named as one of its columns": with_steps({"at": "a"}, variation={"x": [1, 2]}),
    "'x' must hold a number of zero or more": with_steps({"at": "a", "name": "x"}, variation={"x": [1, -2]}),
    "differ in length": with_steps({"at": "a", "name": "x"}, variation={"x": [1, 2], "x times": [1]}),
    "transit: this key goes with routing only": with_steps({"at": "a"}, transit={"a": {"b": 1}}),
    "a transit time to a, but no job goes there": ROUTED | {"transit": {"b": {"a": 1}}},
    "with no capacity the station is never full": single(1, 1, when_full="block"),
    "under ps no job queues": single(1, 1, discipline="ps", preemptive=True),
    "the rate -1 is negative": single({"every": 1, "rates": [1, -1]}, 1),
    "every rate is zero": single({"every": 1, "rates": [0, 0]}, 1),
    "not the length of an interval": single({"every": 0, "rates": [1]}, 1),
    "200,001 intervals. Give from 1 to 200,000": single({"every": 1, "rates": [1] * 200_001}, 1),
    "unequal lengths: the arrivals of a has 3 .* servers of a has 2": single(
        {"every": 1, "rates": [1, 2, 3]}, 1, servers={"every": 1, "counts": [1, 2]}
    ),
    "no server is ever on duty": single(1, 1, servers={"every": 1, "counts": [0, 0]}),
    "counts.*whole number": single(1, 1, servers={"every": 1, "counts": [1, -2]}),
    "only open jobs with routing can start as a backlog": with_steps(
        {"at": "a"}, stations={"a": {"service": 1, "backlog": 2}}
    ),
    "there is no pool 'staff'.* Did you mean 'staf'": with_pool({"staf": {}}),
    "no station uses this pool": with_pool({"staff": {}, "others": {}}),
    "give servers under pools": with_pool({"staff": {}}, servers=2),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_model_is_refused_with_its_cause(message):
    with pytest.raises(qnet.InputError, match=message):
        qnet.load(FAULTS[message])
