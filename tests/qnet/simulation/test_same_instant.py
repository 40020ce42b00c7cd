"""Events at the same instant happen in the order that docs/methods/simulation.md states, in any unit of time."""

import pandas as pd
import pytest
from builders import constant, single, tandem

import qnet

UNITS = pytest.mark.parametrize("scale", [1, 0.1, 1 / 3, 60])


def log_of(model, folder):
    qnet.simulate(model, log=folder / "log.csv")
    return pd.read_csv(folder / "log.csv").sort_values(["arrival", "case"])


@UNITS
def test_a_server_starts_no_job_as_its_shift_ends(scale, tmp_path):
    """Ten jobs fill the first shift exactly, and the eleventh waits out the break."""
    roster = {"every": 10 * scale, "counts": [1, 0, 1, 1]}
    log = log_of({"stations": {"a": {"servers": roster, "service": constant(scale), "backlog": 11}}}, tmp_path)
    assert (log.start / scale).tolist() == pytest.approx([*range(10), 20])


def test_a_server_takes_no_vacation_while_its_job_comes_straight_back():
    """So a job's services are one long one: M/M/1 with a mean of 0.5, plus a residual vacation (Doshi, 1986)."""
    model = single(1, 0.1, vacation=constant(5)) | {"routing": {"a": {"a": 0.8}}}
    assert qnet.simulate(model, precision=0.01).response_time == pytest.approx(1 + 2.5, rel=0.02)


@UNITS
def test_every_service_ends_before_any_job_moves(scale):
    """In a line that runs like clockwork, each job takes the one place that the job ahead leaves at that instant."""
    step = {"service": constant(scale), "capacity": 1}
    assert qnet.simulate(tandem(constant(scale), step, step, step)).p_unserved == 0


def test_a_free_server_chooses_among_all_the_jobs_that_are_there_by_then(tmp_path):
    """The urgent job's second visit goes before the other job, which has waited from the start."""
    urgent = {"backlog": {"a": 1}, "routing": {"a": {"b": 1}}}
    other = {"backlog": {"b": 1}, "priority": 1}
    stations = {name: {"pool": "staff", "service": constant(1)} for name in "ab"}
    log = log_of(
        {"pools": {"staff": {}}, "stations": stations, "classes": {"urgent": urgent, "other": other}}, tmp_path
    )
    assert log.sort_values("start")["class"].tolist() == ["urgent", "urgent", "other"]


@UNITS
@pytest.mark.parametrize("keys", [{}, {"capacity": 9}], ids=["booked on arrival", "by its program"])
def test_patience_runs_out_before_a_free_server_chooses(keys, scale):
    station = {"service": constant(scale), "patience": constant(3 * scale), "backlog": 4} | keys
    assert qnet.simulate({"stations": {"a": station}}).p_unserved == pytest.approx(1 / 4)
