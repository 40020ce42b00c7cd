"""Set a formula's figures and a simulation's side by side."""

import math
import re
from dataclasses import replace

from qnet.common.errors import ConvergenceError, Notice, UnsupportedError, listing
from qnet.common.labels import basis_of, is_share
from qnet.common.plain_data import or_nan
from qnet.model import Network
from qnet.results import Analysis
from qnet.results.figures import Check
from qnet.solve.ranges import Part
from qnet.solve.solver import Solver
from qnet.solve.traces import order_matters

_CHECKED = re.compile(r"(wait|response_time)_(p[\d.]+|within)|p_(loss|abandon|unserved)")
# An error this far beyond the simulation's own interval is worth a warning. A share must also be off by a few in 1000.
_NOTABLE_ERROR = 0.1
_NOTABLE_SHARE = 0.002


def with_check(network: Network, result: Analysis, solver: Solver) -> tuple[Analysis, Analysis]:
    """Return the result with each figure by formula and by simulation and the error between, and that simulation."""
    try:
        formula = Solver("kingman" if solver.method == "kingman" else "formula", solver.settings)(network)
    except (UnsupportedError, ConvergenceError):
        notice = Notice("no-formula", "This model has no formula to set beside its simulation.")
        return result._with_warnings(notice), result
    simulated = result
    if any(row.basis != "simulated" for row in result.stations.values()):
        simulated = replace(solver, method="simulate", replay=order_matters(network))(network)
        assert simulated._run is not None
        result = replace(
            result,
            simulation=result.simulation or simulated.simulation,
            warnings=tuple(dict.fromkeys([*result.warnings, *simulated._run.warnings])),
            _run=simulated._run if simulated.interrupted else result._run,
        )
    pairs = [f"{name} at {station}" for name, jobs in result.classes.items() for station in jobs.stations]
    labels = [*result.resources, *pairs, *result.classes, "the whole"]
    formula_parts, simulated_parts = formula.parts(), simulated.parts()
    doubtful = []

    def checked(position: int, part: Part) -> Part:
        by_formula, by_run = formula_parts[position], simulated_parts[position]
        keys = ["response_time", *filter(_CHECKED.fullmatch, by_formula.more)]
        checks = {key: _check(key, by_formula, by_run) for key in keys}
        for key, check in checks.items():
            if basis_of(part, key) == "approximate" and _is_off(key, check, by_run):
                doubtful.append(f"{labels[position]} ({key} {check['error']:+.0%})")
        mean = checks["response_time"]
        return replace(
            part,
            checks=checks,
            formula_response_time=mean["formula"],
            simulated_response_time=mean["simulated"],
            response_time_half_width=mean["half_width"],
            formula_error=mean["error"],
        )

    result = result._with_parts(checked)
    if doubtful:
        message = f"The formula is well off the simulation at {listing(doubtful, 6)}. Trust the simulated figures."
        result = result._with_warnings(Notice("formula-off", message))
    return result, simulated


def _check(key: str, by_formula: Part, by_run: Part) -> Check:
    """Return the figure with this JSON key from both sides."""
    expected, found = or_nan(getattr(by_formula, key)), or_nan(getattr(by_run, key, None))
    error = expected / found - 1 if 0 < found < math.inf else math.nan
    half_width = or_nan(by_run.more.get(f"{key}_half_width"))
    return Check(formula=expected, simulated=found, half_width=half_width, error=error)


def _is_off(key: str, check: Check, by_run: Part) -> bool:
    """Return whether a formula's error is worth a warning. A wait's counts only as a part of the response time."""
    found = check["simulated"]
    width = 0.0 if math.isnan(check["half_width"]) else check["half_width"]
    if is_share(key):
        allowed = max(_NOTABLE_ERROR * min(found, 1 - found), _NOTABLE_SHARE)
    else:
        allowed = _NOTABLE_ERROR * or_nan(getattr(by_run, key.replace("wait", "response_time"), None))
    return width + allowed < abs(check["formula"] - found) < math.inf
