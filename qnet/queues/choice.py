"""Choose the formula that solves a station: an exact one if there is one, and otherwise an approximation."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from qnet.common.errors import ConvergenceError, Notice, UnsupportedError
from qnet.fitting import laws
from qnet.model import SATURATED, Queue
from qnet.model.features import Feature, features_of, is_nearly_exponential, is_supported
from qnet.queues import phase_type
from qnet.queues.abandonment import abandoning
from qnet.queues.birth_death import markovian, poisson_states
from qnet.queues.disciplines import last_come, sharing
from qnet.queues.general_arrivals import gmc
from qnet.queues.general_service import MOST_PLACES, mg1, mg1k, with_vacations
from qnet.queues.kingman import TYPICAL_ERROR, approximate, kingman
from qnet.queues.lindley import Wait
from qnet.queues.single_server import solve_wait
from qnet.queues.solution import Delays, Solution, station_row
from qnet.queues.stream import Stream, is_clockwork
from qnet.queues.tails import at

# The features that have a formula, in the combinations that they have one in.
_IN_TURN = {Feature.FIRST_COME, Feature.LAST_COME}
_ANY_LAWS = {Feature.GENERAL_SERVICE, Feature.GENERAL_ARRIVALS}
SUPPORTS = [
    frozenset({Feature.SERVERS, Feature.SHARING, *_IN_TURN, *_ANY_LAWS}),
    frozenset({Feature.VACATIONS, *_IN_TURN, *_ANY_LAWS}),
    frozenset({Feature.LIMITED_ROOM, Feature.SERVERS, Feature.GENERAL_SERVICE, Feature.SHARING}),
    frozenset({Feature.LIMITED_ROOM, Feature.SERVERS, *_IN_TURN}),
    frozenset({Feature.LIMITED_ROOM, Feature.GENERAL_SERVICE, *_IN_TURN}),
    frozenset({Feature.NO_ROOM, Feature.SERVERS, Feature.GENERAL_SERVICE, Feature.SHARING, *_IN_TURN}),
    frozenset({Feature.PATIENCE, Feature.LIMITED_ROOM, Feature.SERVERS, Feature.FIRST_COME}),
    frozenset({Feature.PATIENCE, Feature.GENERAL_PATIENCE, Feature.SERVERS, Feature.FIRST_COME}),
]
_NO_WAIT = Wait(0.0, np.zeros_like, True)


def solve_station(queue: Queue, stream: Stream, method: str = "auto") -> Solution:
    """Solve a queue whose features it `SUPPORTS`. With method `kingman`, no exact solver replaces Kingman's formula."""
    if stream.rate == 0 or math.isinf(queue.servers):
        return _no_queue(queue, stream)
    if queue.loses_jobs:
        solution = _losing(queue, stream)
    elif stream.rate >= SATURATED * queue.saturation_rate:
        return from_wait(queue, stream, _NO_WAIT) if is_clockwork(queue, stream) else kingman(queue, stream)
    elif queue.kind.shares_servers:
        solution = sharing(queue, stream)
    else:
        solution = _first_come(queue, stream, method)
    if queue.vacation:
        solution = with_vacations(queue, stream, solution)
    if queue.discipline == "lcfs" and solution.row.wait > 0:
        return last_come(queue, stream, solution)
    return solution


def _no_queue(queue: Queue, stream: Stream) -> Solution:
    """Solve a station at which no job waits for another, as it has no arrivals or unlimited servers."""
    states = partial(poisson_states, queue, stream.rate) if stream.poisson else None
    solution = kingman(queue, stream)._replace(states=states)
    return with_vacations(queue, stream, solution) if queue.vacation else solution


def _first_come(queue: Queue, stream: Stream, method: str) -> Solution:
    """Solve a stable first-come queue that loses no jobs, leaving out any vacations."""
    if stream.poisson and laws.is_exponential(queue.service):
        return kingman(queue, stream)
    if stream.poisson and queue.servers == 1:
        return mg1(queue, stream)
    if method == "kingman":
        return kingman(queue, stream)
    gaps = laws.Exponential(1 / stream.rate) if stream.poisson else stream.gaps
    if stream.least_gap and queue.service.ppf(1) <= queue.servers * stream.least_gap / SATURATED:
        return from_wait(queue, stream, _NO_WAIT)
    if gaps is None:
        return approximate(queue, stream)
    try:
        solution = _renewal(queue, stream, gaps)
    except ConvergenceError as error:
        notice = Notice("approximated", f"{error} An approximation is used instead.")
        return approximate(queue, stream)._replace(warnings=(notice,))
    return qualified(solution, gaps, queue.service)


def qualified(solution: Solution, gaps: laws.Law | None, *others: laws.Law | None) -> Solution:
    """Return the solution, marked as approximate if it rests on a trace of gaps or on only two moments.

    Two moments do not fix such an answer, and nothing proves that a trace's gaps are independent.
    """
    if isinstance(gaps, laws.Trace) or any(isinstance(law, laws.TwoMoments) for law in (gaps, *others)):
        row = solution.row
        error = row.typical_error or TYPICAL_ERROR * row.wait / row.response_time
        return solution._replace(row=replace(row, basis="approximate", typical_error=error))
    return solution


def _renewal(queue: Queue, stream: Stream, gaps: laws.Law) -> Solution:
    """Solve GI/G/c, whose gaps are independent draws from a known distribution, exactly if some method can."""
    gaps = laws.concrete(gaps)
    service = laws.concrete(queue.service)
    servers = int(queue.servers)
    if laws.is_exponential(service) and not phase_type.fits(gaps, service, servers):
        return gmc(queue, stream._replace(gaps=gaps))
    if servers == 1 and not laws.is_exponential(service):
        return from_wait(queue, stream, solve_wait(gaps, service))
    if service.cv2() == 0 and isinstance(gaps, laws.Exponential | laws.Erlang | laws.Gamma | laws.Deterministic):
        # With constant service the servers take turns, so each is a queue of its own that gets every c-th job.
        turns = laws.Gamma(gaps.mean(), gaps.cv2() / servers) if gaps.cv2() else gaps
        return from_wait(queue, stream, solve_wait(turns.scaled(servers), service))
    if phase_type.fits(gaps, service, servers):
        return phase_type.phphc(queue, stream, gaps, service)
    if laws.phase_count(gaps) and laws.phase_count(service):
        limits = f"{phase_type.MOST_LEVEL_STATES} states a level, or {phase_type.MOST_STATES:,} in all"
        raise ConvergenceError(f"The exact solution of this PH/PH/{servers} queue needs more than {limits}.")
    return approximate(queue, stream)


def from_wait(queue: Queue, stream: Stream, wait: Wait) -> Solution:
    """Return the solution that a waiting-time distribution implies."""
    return Solution(station_row(queue, stream, wait.mean, at(wait.tail, 0), wait.exact), lambda: Delays(wait.tail))


def _losing(queue: Queue, stream: Stream) -> Solution:
    """Solve a queue that has a capacity or patience. Every formula here assumes Poisson arrivals."""
    service, capacity = queue.service, queue.capacity
    if queue.kind.shares_servers:
        return sharing(queue, stream)
    if capacity == queue.servers:
        return markovian(queue, stream, stream.poisson)
    if queue.servers == 1 and not (queue.patience or laws.is_exponential(service)) and (capacity or 0) <= MOST_PLACES:
        solution = mg1k(queue, stream, stream.poisson)
    elif is_nearly_exponential(service.cv2()):
        exact = stream.poisson and laws.is_exponential(laws.concrete(service))
        solve = abandoning if queue.patience else markovian
        solution = solve(queue, stream, exact)
    else:
        raise UnsupportedError(f"M/G/1/K is solved for up to {MOST_PLACES:,} places. Simulate a longer queue.")
    return qualified(solution, None, service, queue.patience) if solution.row.basis == "exact" else solution


def served_rate(queue: Queue, rate: float) -> float:
    """Return the throughput of a station that loses jobs, when it is offered Poisson arrivals at this rate."""
    if not is_supported(features_of(queue), SUPPORTS):
        raise UnsupportedError("The losses at this station have no formula.")
    return solve_station(queue, Stream(rate, poisson=True)).row.throughput
