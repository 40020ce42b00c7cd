"""Run the tests of arrivals in turn.

Each cause found is taken out of the gaps, so that no later test reports it again.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qnet.common.errors import Notice
from qnet.fitting.arrivals.bursts import FEWEST_GAPS, bursts
from qnet.fitting.arrivals.rates import closed_hours, daily_pattern, drift
from qnet.fitting.arrivals.ties import ties
from qnet.fitting.samples import Samples


@dataclass(frozen=True)
class ArrivalFindings:
    """The ways in which recorded gaps differ from independent ones at a steady rate.

    Each field is None unless that cause was found, and then holds its warning. Iterating gives those warnings.
    """

    closed_hours: Notice | None = None
    daily_pattern: Notice | None = None
    drift: Notice | None = None
    bursts: Notice | None = None
    ties: Notice | None = None  # batches, or a coarse clock

    def __iter__(self) -> Iterator[Notice]:
        return filter(None, (self.closed_hours, self.daily_pattern, self.drift, self.bursts, self.ties))


def arrival_findings(samples: Samples) -> ArrivalFindings:
    """Test the gaps, in recorded order, for each way of differing from independent ones at a steady rate."""
    gaps = np.asarray(samples.values, dtype=float)
    unit = samples.unit
    if len(gaps) < FEWEST_GAPS or not gaps.any():
        return ArrivalFindings()
    tied, gaps = ties(gaps, unit)
    if len(gaps) < FEWEST_GAPS:
        return ArrivalFindings(ties=tied)
    closed, is_open = closed_hours(gaps, unit, arrivals=len(samples.values))
    daily, gaps = daily_pattern(gaps, is_open, unit)
    drifting, gaps = drift(gaps)
    correlated = bursts(gaps, unit, levelled=bool(daily or drifting), tied=bool(tied))
    return ArrivalFindings(closed, daily, drifting, correlated, tied)


def is_order_dependent(findings: ArrivalFindings) -> bool:
    """Return whether the order of the gaps matters, so that a replay may differ from any distribution fitted to them.

    Ties alone do not make it matter.
    """
    return any((findings.closed_hours, findings.daily_pattern, findings.drift, findings.bursts))
