"""Solve PH/PH/c by the matrix-geometric method.

A level is a number of jobs. A state within it is the arrival phase, and how many servers are in each phase.

Source: Neuts (1981), with the logarithmic reduction of Latouche and Ramaswami (1993).
"""

import math
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from qnet.common.errors import ConvergenceError
from qnet.fitting.laws import Law, PhaseType, phase_count
from qnet.fitting.samples import Floats
from qnet.model import Queue
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.spectral import left_half_subspace
from qnet.queues.stream import Stream
from qnet.queues.tails import Tail, matrix_tail

MOST_LEVEL_STATES = 700  # the work grows with their cube
MOST_STATES = 60_000  # over the levels with a free server


class _Moves(NamedTuple):
    """The transitions of n busy servers, as matrices over the ways to share them among the phases."""

    within: Floats  # change phase; its diagonal holds the rate of every event
    finish: Floats  # to n - 1 servers
    start: Floats  # probabilities, from n - 1 servers


def fits(gaps: Law, service: Law, servers: int) -> bool:
    """Return whether both distributions are phase-type, with few enough states to solve."""
    arrival_phases, phases = phase_count(gaps), phase_count(service)
    if not arrival_phases or not phases or max(arrival_phases, phases, servers / 3) > MOST_LEVEL_STATES:
        return False
    level = math.comb(servers + phases - 1, servers)
    below = math.comb(servers + phases, servers)
    return arrival_phases * level <= MOST_LEVEL_STATES and arrival_phases * below <= MOST_STATES


def phphc(queue: Queue, stream: Stream, gaps: Law, service: Law) -> Solution:
    """Solve PH/PH/c for ρ < 1. Above c jobs, each level's probabilities are the level below's times a matrix R."""
    servers = int(queue.servers)
    unit = service.mean()  # all times are in mean services
    arrivals = gaps.scaled(1 / unit).phase_type()
    serving = service.scaled(1 / unit).phase_type()
    assert arrivals is not None and serving is not None
    moves = [_moves(serving, busy) for busy in range(servers + 1)]
    arrive = -arrivals.generator.sum(axis=1)
    renew = np.outer(arrive, arrivals.initial)  # a job arrives, and the next gap begins
    same_arrival = np.eye(len(arrive))
    top = moves[-1]
    same_servers = np.eye(len(top.within))
    handover = top.finish @ top.start  # a service ends, and the next job takes its server

    def local(level: _Moves) -> Floats:
        """Return the rates between the states of one level."""
        return np.kron(arrivals.generator, np.eye(len(level.within))) + np.kron(same_arrival, level.within)

    up = np.kron(renew, same_servers)
    down = np.kron(same_arrival, handover)
    returns = up @ _first_passage(up, local(top), down)
    geometric = up @ np.linalg.inv(-local(top) - returns)  # R
    # Fold the levels in from the top. Each diagonal is rebuilt from its row's sum, so nothing is subtracted.
    ratios = []
    for level in moves[:0:-1]:
        down = np.kron(same_arrival, level.finish)
        stay = _with_row_sums(local(level) + returns, -down.sum(axis=1))
        ratios.append(np.linalg.solve(-stay.T, np.kron(renew, level.start).T).T)
        returns = ratios[-1] @ down
    below, full = _levels(_with_row_sums(arrivals.generator + returns, 0), ratios[::-1])
    repeats = np.linalg.inv(np.eye(len(geometric)) - geometric)
    total = below.sum() + (full @ repeats).sum()
    below, full = below / total, full / total
    load = stream.rate * unit
    crowded = full @ repeats  # by state, the probability that every server is busy
    if not math.isclose(np.arange(servers) @ below + servers * crowded.sum(), load, rel_tol=1e-7):
        raise ConvergenceError("The matrix-geometric solution lost its accuracy at this load.")
    in_queue = (crowded @ geometric @ repeats).sum()
    p_wait = (crowded @ up).sum() / load
    row = station_row(queue, stream, float(in_queue) / stream.rate, float(p_wait), exact=True)

    def delays() -> Delays:
        tail = _wait_tail(arrivals, top.within, handover, arrive @ full.reshape(len(arrive), -1) / load)
        return Delays(lambda times: tail(times / unit))

    def states() -> Floats:
        levels, vector = list(below), full
        while vector.sum() > 1e-14 and len(levels) < 100_000:
            levels.append(vector.sum())
            vector = vector @ geometric
        return np.array(levels)

    return Solution(row, delays, states)


def _moves(service: PhaseType, busy: int) -> _Moves:
    """Return the transitions of this many busy servers."""
    phases = len(service.initial)
    counts, without, changed = _layout(phases, busy)
    size = len(counts)
    fewer = math.comb(busy + phases - 2, phases - 1) if busy else 0  # the states with one server fewer
    within, finish, start = np.zeros((size, size)), np.zeros((size, fewer)), np.zeros((fewer, size))
    state, phase = np.nonzero(counts)
    finish[state, without[state, phase]] = counts[state, phase] * -service.generator.sum(axis=1)[phase]
    start[without[state, phase], state] = service.initial[phase]
    rates = counts[state, phase, None] * service.generator[phase]
    np.add.at(within, (state[:, None], changed[without[state, phase]]), rates)
    return _Moves(within, finish, start)


@lru_cache(maxsize=512)
def _layout(phases: int, busy: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the ways to share `busy` servers among the phases, and return three tables.

    By state and phase, the first has the servers in that phase, and the second the state with one fewer there. By such
    a smaller state and phase, the third has the state with one more there.
    """
    fewer = {state: i for i, state in enumerate(combinations_with_replacement(range(phases), busy - 1))} if busy else {}
    states = list(combinations_with_replacement(range(phases), busy))
    counts, without = np.zeros((2, len(states), phases), dtype=int)
    changed = np.zeros((len(fewer), phases), dtype=int)
    for position, state in enumerate(states):
        for phase in set(state):
            first = state.index(phase)
            smaller = fewer[state[:first] + state[first + 1 :]]
            counts[position, phase] = state.count(phase)
            without[position, phase] = smaller
            changed[smaller, phase] = position
    return counts, without, changed


def _first_passage(up: Floats, local: Floats, down: Floats) -> Floats:
    """Return G, the chance of each state on first reaching the level below.

    It is found by logarithmic reduction, in which each step doubles the levels seen.
    """
    size = len(local)
    rise, fall = np.hsplit(np.linalg.solve(-local, np.hstack([up, down])), 2)
    passage, pending = fall, rise
    for _ in range(60):
        if pending.sum(axis=1).max() < 1e-13:
            return passage / passage.sum(axis=1, keepdims=True)
        doubled = np.hstack([rise @ rise, fall @ fall])
        # The diagonal comes from the row sums here too, which keeps a load near 1 accurate.
        leaving = -_with_row_sums(rise @ fall + fall @ rise - np.eye(size), -doubled.sum(axis=1))
        rise, fall = np.hsplit(np.linalg.solve(leaving, doubled), 2)
        passage, pending = passage + pending @ fall, pending @ rise
    raise ConvergenceError("The matrix-geometric method did not converge at this load.")


def _with_row_sums(matrix: Floats, sums: Floats | float) -> Floats:
    """Set the matrix's diagonal, in place, so that its rows have these sums, and return it."""
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, sums - matrix.sum(axis=1))
    return matrix


def _levels(empty: Floats, ratios: list[Floats]) -> tuple[Floats, Floats]:
    """Return the probabilities of 0..c-1 jobs, and the vector of states at c jobs, up to a common factor."""
    empty[:, 0] = 1
    vector = np.linalg.solve(empty.T, np.eye(len(empty))[0])
    logs = [0.0]
    for ratio in ratios:
        vector = vector @ ratio
        total = max(vector.sum(), 1e-300)
        vector = vector / total
        logs.append(logs[-1] + math.log(total))
    weights = np.exp(np.array(logs) - max(logs))
    return weights[:-1], vector * weights[-1]


def _wait_tail(arrivals: PhaseType, within: Floats, handover: Floats, first_in_line: Floats) -> Tail:
    """Return the tail of the wait.

    The age of the first job in the queue has density first_in_line·exp(Tx), and its wait ends at a handover.
    """
    same = np.eye(len(within))
    arrive: Floats = np.kron(-arrivals.generator.sum(axis=1)[:, None], same)
    joined = np.block([[within, np.kron(-arrivals.initial, handover)], [arrive, np.kron(-arrivals.generator, same)]])
    rates = within + left_half_subspace(joined.T, len(within)).T @ arrive
    return matrix_tail(first_in_line, rates, np.linalg.solve(-rates, handover.sum(axis=1)))
