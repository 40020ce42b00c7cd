"""The one way to combine two answers for a network: each row comes from the solver that is to be trusted on it."""

import math
from dataclasses import replace

import numpy as np

from qnet.common.errors import Notice, listing
from qnet.model import Network
from qnet.results import Answer, StationResult
from qnet.results.status import Simulation

_NEGLIGIBLE = 1e-12  # a share of jobs
_TAILS = (
    "response_time_percentiles",
    "response_time_half_widths",
    "response_time_within",
    "wait_percentiles",
    "wait_half_widths",
    "wait_within",
    "percentile_basis",
)


def combined(network: Network, formula: Answer, simulated: Answer) -> Answer:
    """Return the formula's answer with simulated figures wherever it is weak.

    What is exact stays. Approximate means stay too, unless some weakness affects the means.
    """
    assert simulated.run is not None
    subjects = dict.fromkeys(weakness.cause.subject for weakness in formula.weaknesses)
    simulation: Simulation = {**simulated.run.simulation, "reason": f"the formulas are weak on {listing(subjects)}"}
    run = replace(simulated.run, simulation=simulation)
    pairs = list(zip(formula.figures, simulated.figures, strict=True))
    figures = [row if row.percentile_basis == "exact" else _with(row, measured, _TAILS) for row, measured in pairs]
    if not any(weakness.cause.affects_means for weakness in formula.weaknesses):
        return replace(formula, figures=figures, weaknesses=(), run=run)

    # Approximate losses, or a closed class, put every rate in doubt. Otherwise only the waits are.
    is_inexact = np.array([row.basis != "exact" for row in formula.figures[: len(network.names)]])
    flows_in_doubt = bool(network.closed_jobs or (network.losing & is_inexact).any())
    whole_rows = range(len(network.rows.host_positions), len(figures))
    rare = []
    for position, (row, measured) in enumerate(zip(figures, simulated.figures, strict=True)):
        if row.basis == "exact":
            continue
        if row.typical_error is not None:  # its key stays, but the formula's error no longer applies
            row, measured = replace(row, typical_error=math.nan), replace(measured, typical_error=math.nan)
        if flows_in_doubt:
            figures[position] = _with_rare_losses(measured, row)
            if figures[position] is not measured and position < len(network.names):
                rare.append(network.names[position])
        elif position in whole_rows:
            figures[position] = _with(row, measured, ("basis", "response_time_half_width", "_missed_time"))
        else:
            figures[position] = _with_wait(row, measured)
    warnings = [] if flows_in_doubt else list(formula.warnings)
    if rare:
        message = f"Jobs go unserved at {listing(rare, 5)} too seldom to simulate, so that share is only a rough guide."
        warnings.append(Notice("rare-losses", message))
    wholes_from = simulated if flows_in_doubt else formula
    figures = in_step(network, figures, wholes_from.figures)
    return replace(formula, figures=figures, warnings=tuple(warnings), weaknesses=(), run=run)


def in_step(network: Network, figures: list[StationResult], original: list[StationResult]) -> list[StationResult]:
    """Return the figures with each open class's whole stays moved, by Little's law, as far as its stations have been.

    The whole stays in `figures` are those that went with the stations in `original`.
    """
    rows = network.rows
    with np.errstate(invalid="ignore"):
        moved = np.array([figures[row].in_system - original[row].in_system for row in rows.pairs])
    by_class = np.bincount(rows.owner, np.where(rows.is_open & np.isfinite(moved), moved, 0), len(network.classes))
    changes = dict(zip(rows.wholes.tolist(), by_class.tolist(), strict=True)) | {
        len(figures) - 1: float(by_class.sum())
    }
    figures = list(figures)
    for position, change in changes.items():
        whole = figures[position]
        if change and 0 < whole.in_system < math.inf:
            in_system = whole.in_system + change
            time = whole.response_time * in_system / whole.in_system
            figures[position] = replace(whole, in_system=in_system, response_time=time)
    return figures


def _with(row: StationResult, source: StationResult, names: tuple[str, ...]) -> StationResult:
    """Return a row with these fields taken from another."""
    return replace(row, **{name: getattr(source, name) for name in names})


def _with_wait(row: StationResult, measured: StationResult) -> StationResult:
    """Return a formula's row with the measured wait. Its flows are exact, and noise must not move them."""
    change = measured.wait - row.wait
    if not math.isfinite(change):
        return row
    time = row.response_time + change
    row = _with(
        row, measured, ("wait", "p_wait", "basis", "wait_half_width", "response_time_half_width", "_missed_time")
    )
    return replace(row, response_time=time, in_queue=row.throughput * row.wait, in_system=row.throughput * time)


def _with_rare_losses(measured: StationResult, formula: StationResult) -> StationResult:
    """Return a measured row, with the formula's shares unserved as far as the run allows if it met hardly any.

    A run that met no loss does not show that there are none.
    """
    for key in ("p_loss", "p_abandon"):
        share, width = getattr(measured, key), getattr(measured, f"{key}_half_width")
        expected = getattr(formula, key)
        if share is not None and share < width and (expected or 0) > max(share, _NEGLIGIBLE):
            measured = replace(measured, **{key: min(expected, share + width)})
    return measured
