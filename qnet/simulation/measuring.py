"""A simulation's tallies as the figures of each reported row."""

import math
from typing import Any

import numpy as np

from qnet.fitting.samples import Floats
from qnet.results import Questions, StationResult
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.estimates import FEWEST_VISITS, Estimates, ratio, tail_estimate

Columns = dict[str, Any]  # by the name of a field of StationResult, an array or a list with its value in each row


def measured_columns(blueprint: Blueprint, estimates: Estimates, on_duty: Floats) -> Columns:
    """Return the means of every reported row, which had this many servers `on_duty`."""
    network, rows, column = blueprint.network, blueprint.rows, estimates.column
    served, work = column(layout.SERVED), column(layout.SERVICE)
    offered = column(layout.OFFERED).copy()
    offered[:, [*rows.wholes, -1]] = estimates.outcomes[:, [*rows.wholes, -1]]
    own_work = work + column(layout.WRAP_UP)
    held = column(layout.HELD) * np.array([host is not None and host.kind.keeps_server for host in rows.hosts])
    arrivals_seen, gaps_squared = (rows.groups @ estimates.totals[:, c] for c in (layout.OFFERED, layout.GAP_SQUARED))
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "arrival_rate": estimates.per_time(offered).value,
            "throughput": estimates.per_time(served).value,
            "utilization": estimates.per_time(own_work + held).value / on_duty,
            "own_utilization": estimates.per_time(own_work).value / on_duty,
            "ca2": np.maximum(gaps_squared / estimates.duration * (arrivals_seen / estimates.duration) - 1, 0),
            "cs2": np.maximum(
                ratio(column(layout.SERVICE_SQUARED), served).value / ratio(work, served).value ** 2 - 1, 0
            ),
            "in_queue": estimates.per_time(column(layout.WAIT)).value,
            "in_system": estimates.per_time(estimates.stay).value,
            "sharing_time": ratio(column(layout.SLOWED), estimates.admitted).value,
            "p_wait": np.minimum(ratio(column(layout.WAITED), estimates.admitted).value, 1),
        }
    # Gaps are timed at stations, between jobs of any class.
    columns["ca2"][(np.arange(rows.reported) >= len(network.names)) | (arrivals_seen == 0)] = math.nan
    for key in ("wait", "response_time", "p_loss", "p_abandon"):
        columns[key], columns[f"{key}_half_width"] = getattr(estimates, key)
    if blueprint.is_random:
        # The rule of three: if none is seen in n, the share may still be 3/n.
        unseen_share = 3 / np.maximum(estimates.samples, 3)
        for key in ("p_loss_half_width", "p_abandon_half_width"):
            columns[key] = np.maximum(columns[key], unseen_share)
    return columns


def with_missed_times(columns: Columns, estimates: Estimates, wait: Floats, response_time: Floats) -> Columns:
    """Return the columns with intervals that allow for these missed times, and for rows that had very few visits."""
    is_rare = estimates.samples < FEWEST_VISITS
    # Two standard errors of the mean of exponential times.
    by_count = np.where(is_rare, 2 * columns["response_time"] / np.sqrt(np.maximum(estimates.samples, 1)), 0)
    spread = np.maximum(columns["response_time_half_width"], by_count)
    return columns | {
        "wait_half_width": np.maximum(columns["wait_half_width"], wait),
        "response_time_half_width": np.maximum(spread, response_time),
        "_missed_time": np.nan_to_num(np.maximum(response_time - spread, 0)),
    }


def tail_columns(blueprint: Blueprint, estimates: Estimates, bins: Floats, questions: Questions) -> Columns:
    """Return the percentiles and shares in time of every reported row."""
    if not questions.asked:
        return {}
    hosts = blueprint.rows.hosts
    columns: Columns = {"percentile_basis": ["simulated"] * len(hosts)}
    unknown = (*questions.constant(math.nan, math.nan), None)
    responses = [_tail(estimates, bins, row, layout.RESPONSES, questions) for row in range(len(hosts))]
    # Whole stays have no wait, and the time lost to sharing is not one.
    waits = [
        unknown if host is None or host.kind.shares_servers else _tail(estimates, bins, row, layout.WAITS, questions)
        for row, host in enumerate(hosts)
    ]
    for figure, tails in (("response_time", responses), ("wait", waits)):
        keys = f"{figure}_percentiles", f"{figure}_within", f"{figure}_half_widths"
        columns |= dict(zip(keys, map(list, zip(*tails, strict=True)), strict=True))
    return columns


def rows_from(blueprint: Blueprint, columns: Columns, models: list[str]) -> list[StationResult]:
    """Return a row for each position of the columns, without the figures of what cannot happen there.

    `models` has each resource's name in Kendall's notation.
    """
    network, rows = blueprint.network, blueprint.rows
    is_whole = np.arange(rows.reported) >= len(rows.host_positions)
    can_lose = rows.covering(np.array([bool(station.capacity) for station in network.stations])[rows.station])
    can_abandon = rows.covering(rows.having(blueprint.course.impatient))
    applies = dict.fromkeys(("p_loss", "p_loss_half_width"), can_lose | is_whole)
    applies |= dict.fromkeys(("p_abandon", "p_abandon_half_width"), can_abandon | is_whole)
    applies["own_utilization"] = np.full(rows.reported, network.holds_servers)
    applies["sharing_time"] = rows.slowed
    listed = {
        "servers": [host.servers if host else math.inf for host in rows.hosts],
        "model": [*(models[host] for host in rows.host_positions), *[""] * int(is_whole.sum())],
    }
    for key, values in columns.items():
        values = np.where(applies[key], values, None) if key in applies else values  # type: ignore[call-overload]
        listed[key] = values.tolist() if isinstance(values, np.ndarray) else values
    return [
        StationResult(basis="simulated", **dict(zip(listed, values, strict=True)))
        for values in zip(*listed.values(), strict=True)
    ]


def _tail(estimates: Estimates, bins: Floats, row: int, figure: int, questions: Questions) -> tuple[Any, Any, Any]:
    """Return a row's percentiles of one figure, its share in time, and the percentiles' half-widths."""
    times, widths = {}, {}
    for level in questions.percentiles:
        histogram = 2 * row + figure
        times[level], widths[level], _ = tail_estimate(estimates.segment.counts[:, histogram], bins[histogram], level)
    share = None
    if questions.within is not None:
        in_time = estimates.column(layout.STARTED_IN_TIME + figure)[:, row]
        share = float(ratio(in_time, estimates.outcomes[:, row]).value)
    return times or None, share, widths or None
