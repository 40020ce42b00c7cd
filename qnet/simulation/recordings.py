"""What a replay takes from a model's traces: when jobs arrive, and which service belongs to which arrival."""

import math
from dataclasses import dataclass, field

import numpy as np

from qnet.common.errors import InputError, Notice
from qnet.common.wording import counted, duration
from qnet.fitting.laws import Trace
from qnet.fitting.samples import Floats, Samples
from qnet.model import Network


@dataclass
class Recordings:
    """What a replay takes from the traces, by stop: the gap before each arrival, and the service times paired with some
    stop's arrivals.
    """

    gaps: dict[int, Floats] = field(default_factory=dict)
    paired: dict[int, tuple[int, Floats]] = field(default_factory=dict)  # a time is -1 where the row has none
    horizon: float = math.inf  # when arrivals stop
    span: float = math.inf  # the time that rates are over
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, network: Network) -> "Recordings":
        """Return a network's recordings. Refuse a network that has no trace."""
        course = network.course
        laws = [law for part in (*course.stops, *network.resources.values()) for law in part]
        if not any(isinstance(law, Trace) for law in laws):
            raise InputError("There is nothing to replay: no law in the model is a {trace}. Leave out `replay`.")
        sources = {j: trace.samples for j, trace in course.recorded_arrivals.items()}
        # Gaps between timestamps lack the first arrival, which comes at time 0.
        found = cls({j: np.append(0.0, s.values) if s.kind == "gaps" else s.values.copy() for j, s in sources.items()})
        if _share_a_clock([trace.recorded for trace in course.recorded_arrivals.values()]):
            found._align(network, sources)
        elif sources:
            found._set_horizon(sources, network.time_unit)
        for position, stop in enumerate(course.stops):
            own = {j: samples for j, samples in sources.items() if course.owner[j] == course.owner[position]}
            if isinstance(stop.service, Trace):
                found._pair(position, network.stop_name(position), stop.service.samples, own)
        return found

    def _align(self, network: Network, sources: dict[int, Samples]) -> None:
        """Start each trace when it really began, and let the replay run to the last arrival of all."""
        earliest = min(samples.origin or 0 for samples in sources.values())
        for position, samples in sources.items():
            law = network.course.stops[position].arrivals
            assert isinstance(law, Trace)
            self.gaps[position][0] = ((samples.origin or 0) - earliest) * law.scale
        self.span = max(float(gaps.sum()) for gaps in self.gaps.values())
        self.horizon = self.span * (1 + 1e-9)

    def _set_horizon(self, sources: dict[int, Samples], unit: str) -> None:
        """End the replay with its shortest trace, so that the load stays as modelled throughout."""
        spans = {position: float(samples.values.sum()) for position, samples in sources.items()}
        shortest = min(spans, key=lambda position: spans[position])
        self.horizon = spans[shortest] * (1 + 1e-9)
        self.span = spans[shortest] * len(self.gaps[shortest]) / len(sources[shortest].values)
        if max(spans.values()) > 1.1 * self.horizon:
            message = (
                f"The arrival traces differ in length, so the replay covers only the first "
                f"{duration(self.horizon, unit)} of each. Record them over the same period."
            )
            self.warnings.append(Notice("replay-cut", message))

    def _pair(self, position: int, name: str, service: Samples, sources: dict[int, Samples]) -> None:
        """Pair a stop's service times with the arrivals in the same rows of the same file, if there are any."""
        for source in sorted(sources, key=lambda source: source != position):
            arrivals = sources[source]
            if not service.files or service.files != arrivals.files or service.rows is None or arrivals.rows is None:
                continue
            by_row = np.full(max(service.rows.max(), arrivals.rows.max()) + 1, -1.0)
            by_row[service.rows] = service.values
            times = by_row[arrivals.rows]
            if (missing := int((times < 0).sum())) < len(times):
                self.paired[position] = source, times
                if missing:
                    message = f"{name}: {counted(missing, 'arrival')} had no service time in their row, and got others."
                    self.warnings.append(Notice("unpaired", message))
                return


def _share_a_clock(traces: list[Samples]) -> bool:
    """Return whether these are all timestamps from one file, or from files that overlap in time."""
    spans = [(t.origin, t.origin + t.values.sum()) for t in traces if t.origin is not None]
    if len(traces) < 2 or len(spans) < len(traces):
        return False
    starts, ends = zip(*spans, strict=True)
    return len({trace.files for trace in traces}) == 1 or max(starts) < min(ends)
