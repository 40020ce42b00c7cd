"""The engine can cancel whatever a job waits for.

A model's patience covers only the wait for a server. Here that deadline is put around a whole visit and its calls.
"""

import math

import pytest
from builders import constant, single
from oracles import markov_chain

from qnet.inputs import as_network
from qnet.simulation import layout, programs
from qnet.simulation.settings import Settings
from qnet.solve.solver import Solver


@pytest.fixture(autouse=True)
def deadline_on_the_whole_visit(monkeypatch):
    usual = programs.visit_of

    def visit_of(traits):
        visit = usual(traits._replace(impatient=False))
        if not traits.impatient:
            return visit
        release, *rest = visit
        deadline = programs.Operation(layout.SET_DEADLINE, "visited")
        return [release, deadline, *rest, programs.Operation(layout.CLEAR_DEADLINE)]

    monkeypatch.setattr(programs, "visit_of", visit_of)


def simulated(model):
    return Solver("simulate", Settings(precision=0.005, events=2**23, finds_limit=False))(as_network(model))


def impatient_to_the_end(rate, service, patience):
    """The jobs inside an M/M/1 queue in which every job leaves at its deadline, even in service."""

    def moves(jobs):
        yield jobs + 1, rate * (jobs < 60)
        yield jobs - 1, (1 / service + jobs / patience) * (jobs > 0)

    return sum(jobs * chance for jobs, chance in markov_chain(0, moves).items())


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs"])
def test_a_wait_or_a_service_is_cancelled(discipline):
    result = simulated(single(0.9, 1, patience=2, discipline=discipline))
    jobs = impatient_to_the_end(0.9, 1, 2)
    assert (result.in_system, result.p_unserved) == pytest.approx((jobs, jobs / 2 / 0.9), rel=0.02)


@pytest.mark.parametrize("keys", [{"discipline": "ps"}, {"capacity": 500}, {"capacity": 1, "when_full": "block"}])
def test_a_call_is_cancelled_with_its_caller(keys):
    """The callee then is the same queue, since its jobs all leave at their callers' deadlines."""
    stations = {"a": {"servers": 500, "service": 1e-9, "patience": 2}, "b": {"service": 1, **keys}}
    model = {"arrivals": 0.9, "stations": stations, "steps": [{"at": "a", "calls": [{"at": "b"}]}]}
    result = simulated(model)
    jobs = impatient_to_the_end(0.9, 1, 2)
    assert (result.in_system, result.p_unserved) == pytest.approx((jobs, jobs / 2 / 0.9), rel=0.02)
    assert result.throughput == pytest.approx(0.9 - jobs / 2, rel=0.02)


def test_every_branch_of_a_deep_call_is_cancelled():
    """Three branches take exponential times, and all stop at time 1. Each then works for 1 - 1/e on average."""
    inner = {"parallel": [{"at": "b"}, {"at": "b"}]}
    calls = [{"parallel": [{"at": "b"}, {"at": "c", "calls": [inner]}]}]
    stations = {"a": {"service": 1e-9, "patience": constant(1)}, "b": {"service": 1}, "c": {"service": 1e-9}}
    stations = {name: keys | {"servers": 500, "capacity": 600} for name, keys in stations.items()}
    result = simulated({"arrivals": 1, "stations": stations, "steps": [{"at": "a", "calls": calls}]})
    in_time = 1 - math.exp(-1)
    assert result.p_unserved == pytest.approx(1 - in_time**3, rel=0.02)
    assert result.stations["b"].response_time == pytest.approx(in_time, rel=0.02)
