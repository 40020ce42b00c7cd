"""Percentiles and shares served in time by formula, for each row of an answer."""

import math
from dataclasses import replace

import numpy as np

from qnet.common.errors import InputError
from qnet.model import Network
from qnet.model.features import has_mixed_jobs
from qnet.networks.end_to_end import Stays
from qnet.networks.merging import Merged
from qnet.queues.percentiles import all_unbounded, answer_station, delays_of
from qnet.queues.solution import Delays, Solution
from qnet.results import Answer, Cause, Questions, StationResult, Weakness

MOST_STATIONS = 2000
# Each stop adds a Fourier transform to every trial of a percentile. Past this many to spare, simulating is quicker.
_MOST_EXTRA_STOPS = 200
_THE_WHOLE = "the whole network"


def with_percentiles(
    network: Network, merged: Merged, solutions: list[Solution], answer: Answer, questions: Questions
) -> Answer:
    """Return the answer with the questions answered in each row, and with a weakness where that is rough or unknown.

    A station's distribution holds for each class there only if they all have the same service and the same priority.
    """
    has_priorities = network.levels(network.course).any()
    is_long = len(merged.nodes) - len(merged.queues) > _MOST_EXTRA_STOPS
    if has_priorities or is_long or has_mixed_jobs(network).any():
        return without_percentiles(answer, questions)
    if len(network.names) > MOST_STATIONS:
        raise InputError(f"Percentiles are computed for up to {MOST_STATIONS:,} stations. Simulate a larger network.")
    delays = [delays_of(solution) for solution in solutions]
    by_node = [
        answer_station(solution.row, found, queue.service, questions)
        for solution, found, queue in zip(solutions[: len(network.resources)], delays, merged.queues, strict=False)
    ]
    hosts = network.rows.host_positions.tolist()
    figures = [_with_tails_of(by_node[host], row) for host, row in zip(hosts, answer.figures, strict=False)]
    unknown, rough = [], []
    for name, row, found in zip(network.resources, by_node, delays, strict=False):
        if found is None and not all_unbounded(row):
            unknown.append(name)
        elif found and not found.exact and questions.only - {"whole"}:
            rough.append(name)

    wholes = answer.figures[len(hosts) :]
    if "whole" in questions.only:
        wholes, is_rough = _answer_wholes(network, merged, solutions, delays, wholes, questions)
        if any(row.percentile_basis is None and math.isfinite(row.response_time) for row in wholes):
            unknown.append(_THE_WHOLE)
        elif is_rough:
            rough.append(_THE_WHOLE)
    places = {Cause.NO_PERCENTILES: unknown, Cause.ROUGH_PERCENTILES: rough}
    weaknesses = [Weakness(cause, tuple(names)) for cause, names in places.items() if names]
    return replace(answer, figures=figures + wholes, weaknesses=(*answer.weaknesses, *weaknesses))


def without_percentiles(answer: Answer, questions: Questions) -> Answer:
    """Return the answer with every percentile and share in time marked as unknown."""
    times, share = questions.constant(math.nan, math.nan)
    figures = [
        replace(
            row, wait_percentiles=times, wait_within=share, response_time_percentiles=times, response_time_within=share
        )
        for row in answer.figures
    ]
    weakness = Weakness(Cause.NO_PERCENTILES, ("this mix of jobs",))
    return replace(answer, figures=figures, weaknesses=(*answer.weaknesses, weakness))


def _with_tails_of(node: StationResult, row: StationResult) -> StationResult:
    """Return a row with the percentiles and shares in time of the node that serves it."""
    return replace(
        row,
        wait_percentiles=node.wait_percentiles,
        wait_within=node.wait_within,
        response_time_percentiles=node.response_time_percentiles,
        response_time_within=node.response_time_within,
        percentile_basis=node.percentile_basis,
    )


def _answer_wholes(
    network: Network,
    merged: Merged,
    solutions: list[Solution],
    delays: list[Delays | None],
    wholes: list[StationResult],
    questions: Questions,
) -> tuple[list[StationResult], bool]:
    """Return the rows of whole stays with their answers, and whether any of those is rough.

    The rows are those of each class if the classes have names, and then that of all jobs.
    """
    course = network.looped_course
    groups = [course.owner == owner for owner in range(len(wholes) - 1)]
    groups.append(np.ones(len(course.stops), bool))
    if len(network.classes) == 1:
        groups = groups[:1]
    answered, is_rough = [], False
    for stops, whole in zip(groups, wholes, strict=False):
        stays = Stays(course, stops, merged, [solution.row for solution in solutions], delays)
        (times, share), basis = stays.answers(whole, questions)
        answered.append(
            replace(whole, response_time_percentiles=times, response_time_within=share, percentile_basis=basis)
        )
        is_rough |= basis == "approximate" and not stays.is_one_known_visit
    if len(answered) < len(wholes):  # all jobs are those of the only class
        answered.append(answered[0])
    return answered, is_rough
