"""Compute one station's percentiles, and its shares of jobs served in time."""

import math
from contextlib import suppress
from dataclasses import replace

from qnet.common.errors import ConvergenceError
from qnet.fitting.laws import Law, TwoMoments
from qnet.queues.solution import Delays, Solution, served_response, served_share
from qnet.queues.tails import Tail, at, quantile
from qnet.results import Answers, Basis, Questions, StationResult


def all_unbounded(row: StationResult) -> bool:
    """Return whether every job's wait grows without end.

    Under LCFS, even an overloaded station serves some jobs promptly.
    """
    return math.isinf(row.wait) and "LCFS" not in row.model


def delays_of(solution: Solution) -> Delays | None:
    """Return a station's delays, or None if they have no formula or it does not converge."""
    with suppress(ConvergenceError):
        return solution.delays() if solution.delays else None
    return None


def answer_station(row: StationResult, delays: Delays | None, service: Law, questions: Questions) -> StationResult:
    """Return the row with its percentiles and its shares in time.

    Percentiles are over the jobs let in, like the means. A share in time is of all arrivals, lost or not.
    """
    if delays is None:
        unknown = questions.constant(math.inf, 0.0) if all_unbounded(row) else questions.constant(math.nan, math.nan)
        waits = responses = unknown
    else:
        waits = responses = None, None
        if "wait" in questions.only:
            waits = _answers(row, delays.wait, delays.abandoned, questions)
        if "response_time" in questions.only:
            responses = response_answers(row, delays, service, questions)
    return replace(
        row,
        wait_percentiles=waits[0],
        wait_within=waits[1],
        response_time_percentiles=responses[0],
        response_time_within=responses[1],
        percentile_basis=tail_basis(row, delays, service) if delays else None,
    )


def response_answers(row: StationResult, delays: Delays, service: Law, questions: Questions) -> Answers:
    """Return the percentiles and the share in time for the response time of one visit."""
    return _answers(row, served_response(delays, row, service), delays.abandoned, questions)


def tail_basis(row: StationResult, delays: Delays | None, service: Law) -> Basis:
    """Return whether a station's percentiles are "exact" or "approximate"."""
    exact = delays and delays.exact and row.basis == "exact" and not isinstance(service, TwoMoments)
    return "exact" if exact else "approximate"


def _answers(row: StationResult, served: Tail | None, abandoned: Tail | None, questions: Questions) -> Answers:
    """Answer the questions from the tails of the jobs that are served and of those that abandon."""
    if served is None:
        return questions.constant(math.nan, math.nan)
    everyone = (lambda times: served(times) + abandoned(times)) if abandoned else served
    return questions.answers(
        lambda level: quantile(everyone, level, row.response_time),
        lambda within: (1 - (row.p_loss or 0)) * max(served_share(row) - at(served, within), 0),
    )
