"""Compute one station's percentiles, and its shares of jobs served in time."""

import math
from contextlib import suppress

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


def answer_station(row: StationResult, delays: Delays | None, service: Law, questions: Questions) -> None:
    """Fill in the row's percentiles and its shares in time.

    Percentiles are over the jobs let in, like the means. A share in time is of all arrivals, lost or not.
    """
    if delays is None:
        answers = questions.constant(math.inf, 0.0) if all_unbounded(row) else questions.constant(math.nan, math.nan)
        row.wait_percentiles, row.wait_within = row.response_time_percentiles, row.response_time_within = answers
        return
    if "wait" in questions.only:
        row.wait_percentiles, row.wait_within = _answers(row, delays.wait, delays.abandoned, questions)
    if "response_time" in questions.only:
        row.response_time_percentiles, row.response_time_within = response_answers(row, delays, service, questions)
    row.percentile_basis = tail_basis(row, delays, service)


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
