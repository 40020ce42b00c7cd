"""Set two models side by side, or one model before and after a change."""

import math
from dataclasses import dataclass
from typing import Any

from qnet.common.errors import InputError, Notice
from qnet.common.plain_data import Frame, frame, strict
from qnet.formats.changes import Changes, Load
from qnet.inputs import Model, as_network
from qnet.planning.analyze import solve
from qnet.results import Analysis, Percentiles, Tabular
from qnet.simulation.settings import Progress
from qnet.solve.solver import Solver

_FIGURES = ("servers", "arrival_rate", "utilization", "wait", "response_time", "basis")


@dataclass(frozen=True, repr=False)
class Comparison(Tabular):
    """Two analyses, `before` and `after`, both in the first one's time unit."""

    before: Analysis
    after: Analysis

    @property
    def response_time_change(self) -> float:
        """The relative change in the end-to-end response time, or nan if either side is overloaded."""
        before, after = self.before.response_time, self.after.response_time
        return after / before - 1 if math.isfinite(before + after) else math.nan

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings of both sides. Those that they share come once, and each other one names its side."""
        shared = [notice for notice in self.before.warnings if notice in self.after.warnings]
        warnings = list(shared)
        for side, result in (("Before", self.before), ("After", self.after)):
            own = (notice for notice in result.warnings if notice not in shared)
            warnings += [Notice(notice.code, f"{side}: {notice.message}") for notice in own]
        return tuple(warnings)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each station or pool of either side. Its figures are None on a side that lacks it."""
        rows = []
        for name in self.before.resources | self.after.resources:
            row: dict[str, Any] = {"station": name}
            for key in _FIGURES:
                row[f"{key}_before"] = getattr(self.before.resources.get(name), key, None)
                row[f"{key}_after"] = getattr(self.after.resources.get(name), key, None)
            rows.append(row)
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        return strict(
            {
                "time_unit": self.before.time_unit,
                "response_time_change": self.response_time_change,
                "before": self.before.to_dict(),
                "after": self.after.to_dict(),
                "warnings": self.warnings,
            }
        )

    def to_frame(self) -> Frame:
        """Return a table with a row for each station or pool."""
        return frame(self.rows(), "station")


def compare(
    model: Model,
    other: "Model | None" = None,
    *,
    method: str = "auto",
    load: Load = 1.0,
    changes: Changes = (),
    percentiles: Percentiles = (),
    within: float | str | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Comparison:
    """Set a model as it is beside another, or beside itself after a change.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.
    other
        The second side. By default, `model` again.
    method
        "auto" uses a formula where it is exact or known to be close, and simulates elsewhere. "formula" never
        simulates, "kingman" keeps to the classic two-moment formulas, and "simulate" always simulates.
    load
        A factor on the second side's arrival rates.
    changes
        What-if settings for the second side, such as `{"db.servers": 3}`.
    percentiles
        Levels from 1 to 99.99. `[95]` adds `wait_p95` and `response_time_p95`.
    within
        A time such as "2s". Adds the shares of jobs that start, and that finish, within it.
    seed
        Fixes the random numbers of whatever is simulated.
    progress
        Called as `progress(share, note)` while long work goes on.

    Returns
    -------
    Comparison
        The analyses `before` and `after`, both in the first model's time unit.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"db": "5/s"}, "stations": {"db": {"service": "100ms"}}}
    >>> round(qnet.compare(model, changes={"db.speedup": 2}).response_time_change, 4)
    -0.6667

    References
    ----------
    Each side is solved as by `analyze`, which names the sources.
    """
    if other is None and load == 1 and not changes:
        raise InputError("There is nothing to compare. Give a second model, `changes` or `load`.")
    before = as_network(model)
    after = as_network(before if other is None else other, load, changes)
    if after.time_unit != before.time_unit:
        after = after.in_unit(before.time_unit)
    solver = Solver.parse(before, method, percentiles, within, seed=seed, progress=progress)
    return Comparison(solve(before, solver).result, solve(after, solver).result)
