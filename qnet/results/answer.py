"""What every solver returns, formula or simulation. `solve/summary.py` turns it into the result that users see."""

from dataclasses import dataclass

from qnet.common.errors import Notice
from qnet.fitting.samples import Floats
from qnet.results.station import StationResult
from qnet.results.status import Bounds, Deadlock, Limit, Run
from qnet.results.weakness import Weakness


@dataclass(frozen=True, kw_only=True)
class Answer:
    """A solver's figures for each of a network's reported `rows`. Whole stays count as visits to one station."""

    figures: list[StationResult]
    warnings: tuple[Notice, ...] = ()
    # From formulas.
    weaknesses: tuple[Weakness, ...] = ()
    bounds: Bounds | None = None
    # From a simulation.
    run: Run | None = None
    deadlock: Deadlock | None = None
    limit: Limit | None = None
    step_tallies: Floats | None = None  # by stop, for each job of its class
