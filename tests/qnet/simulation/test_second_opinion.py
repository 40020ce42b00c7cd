"""The compiled simulator against the plain one, on random models."""

import numpy as np
import pandas as pd
import pytest
from builders import single
from plain_simulator import Simulator
from random_models import Maker

import qnet
from qnet.inputs import as_network
from qnet.model.features import Feature, combinations
from qnet.simulation.event_log import write_event_log
from qnet.simulation.run import SUPPORTS

BATCHES = 20
MODELS = {f"one class {seed}": Maker(seed).one_class(closed=seed % 4 == 3) for seed in range(14)}
MODELS |= {f"three classes {seed}": Maker(seed).three_classes(closed=seed % 4 == 3) for seed in range(1, 7)}
MODELS |= {f"slowed {seed}": Maker(seed).slowed(closed=seed % 4 == 3) for seed in range(1, 5)}
BACKLOG = {"stations": {"a": {"servers": 2, "service": 1, "backlog": 6, "patience": 3}}}


def assert_within_noise(samples, expected, label):
    """Within 4.5 standard errors of the batch means, and the compiled run's own precision."""
    means = np.array([batch.mean() for batch in np.array_split(np.asarray(samples, float), BATCHES + 1)[1:]])
    assert means.mean() == pytest.approx(
        expected, abs=4.5 * means.std(ddof=1) / BATCHES**0.5 + 0.01 * expected + 1e-3
    ), label


def assert_same_figures(stays, visits, compiled, label):
    assert_within_noise(stays.end - stays.born, compiled.response_time, label)
    if compiled.population:
        assert_within_noise(stays.outcome != "served", compiled.p_unserved or 0, f"{label}: unserved")
    for name, own in visits.groupby("station"):
        row, let_in = compiled.stations[name], own[own.outcome != "lost"]
        assert_within_noise(let_in.end - let_in.arrival, row.response_time, f"{label}: {name} response time")
        assert_within_noise(let_in.end - let_in.arrival > row.response_time_p95, 0.05, f"{label}: {name} p95")
        assert_within_noise(own.outcome == "lost", row.p_loss or 0, f"{label}: {name} lost")
        assert_within_noise(own.outcome == "abandoned", row.p_abandon or 0, f"{label}: {name} abandoned")
        assert_within_noise(np.diff(np.sort(own.arrival)), 1 / row.arrival_rate, f"{label}: {name} gaps")


def test_the_random_models_have_every_feature_of_the_engine():
    met = {found for model in (*MODELS.values(), BACKLOG) for found in combinations(as_network(model))}
    assert set().union(*met) == set().union(*SUPPORTS) == set(Feature)
    for together in ("CALLS PROFILE POOLS ROSTER", "PREEMPTION PRIORITIES ROSTER", "CLOSED BLOCKING", "WRAP_UP ROSTER"):
        assert any({Feature[name] for name in together.split()} <= found for found in met), together


def test_the_plain_simulator_itself_solves_mm1():
    stays = Simulator(as_network(single(0.5, 1))).run(40_000).stays
    assert_within_noise([stay.end - stay.born for stay in stays], 2, "response time")


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_steady_states_agree(model):
    compiled = qnet.simulate(model, precision=0.03)
    plain = Simulator(as_network(model)).run(15_000 / compiled.stations["a"].arrival_rate)
    stays, visits = pd.DataFrame(plain.stays), pd.DataFrame(plain.visits)
    assert_same_figures(stays, visits, compiled, "all jobs")
    for name, own in compiled.classes.items():
        assert_same_figures(stays[stays.kind == name], visits[visits.kind == name], own, name)


@pytest.mark.parametrize("make", [Maker.one_class, Maker.three_classes, Maker.slowed])
@pytest.mark.parametrize("seed", range(25))
def test_replays_agree_visit_by_visit(seed, make, tmp_path):
    assert_same_replay(make(Maker(seed, recorded=True)), tmp_path)


@pytest.mark.parametrize("tick", [0.1, 0.25])
@pytest.mark.parametrize("seed", range(15))
def test_replays_agree_where_events_fall_on_the_same_instant(seed, tick, tmp_path):
    assert_same_replay(Maker(seed, recorded=True, tick=tick).line(), tmp_path)


def test_a_lone_backlog_agrees():
    stays = [stay for seed in range(2000) for stay in Simulator(as_network(BACKLOG), seed).run().stays]
    assert_within_noise([stay.end - stay.born for stay in stays], qnet.simulate(BACKLOG).response_time, "time")


def assert_same_replay(model, tmp_path):
    network = as_network(model)
    write_event_log(network, replay=True, seed=0, cases=None, path=tmp_path / "log.csv")
    plain = pd.DataFrame(Simulator(network, replay=True).run(1000).visits)
    columns = ["case", "station", "arrival", "start", "end"]
    logs = (log[columns].sort_values(["case", "station", "end"]) for log in (pd.read_csv(tmp_path / "log.csv"), plain))
    pd.testing.assert_frame_equal(*(log.reset_index(drop=True) for log in logs), atol=1e-5, rtol=0)
