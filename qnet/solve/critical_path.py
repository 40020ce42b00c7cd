"""Where a job's time goes, step by step, when steps overlap.

Of parallel branches, only the last to end holds the job up. The simulator counts each branch's time when it was last,
and that is shared among the branch's steps as all its time was. So the parts add up to the response time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qnet.fitting.samples import Floats
from qnet.model import Network, Step
from qnet.results import Analysis, Stations
from qnet.results.analysis import StepFigures
from qnet.simulation import layout


def with_steps(network: Network, result: Analysis, tallies: Floats) -> Analysis:
    """Return the result with each class's `steps`, and with each station's share of the critical path.

    `tallies` has a row for each stop, as means for one job of its class.
    """
    course = network.course
    tallies = np.nan_to_num(tallies)
    awaited = course.awaited_forks @ tallies[:, layout.CRITICAL]
    alone = np.maximum(tallies[:, layout.DURATION] - awaited, 0)  # a step's own wait and work, however slowed
    columns = np.column_stack(
        [tallies[:, : layout.SHARING_TIME + 1], alone, alone * _critical_shares(network, tallies)]
    )
    wholes = []
    jobs_on_path = dict.fromkeys(network.names, 0.0)
    for jobs in network.classes:
        whole = result.classes.get(jobs.name, result)
        waterfall = _Waterfall(network, columns)
        waterfall.add(jobs.steps, 0, 0, False)
        stations = Stations()
        for name, row in whole.stations.items():
            if waterfall.bars:
                time = sum(bar["critical_time"] for bar in waterfall.bars if bar["station"] == name)
            else:
                time = row.visits * row.response_time
            share = time / whole.response_time if whole.response_time else math.nan
            stations[name] = replace(row, time_share=share)
            jobs_on_path[name] += float(np.nan_to_num(share * whole.in_system))
        wholes.append(replace(whole, steps=waterfall.bars, stations=stations))
    if not result.classes:
        return wholes[0]
    stations = Stations()
    for name, row in result.stations.items():
        stations[name] = replace(
            row, time_share=jobs_on_path[name] / result.in_system if result.in_system else math.nan
        )
    return replace(result, stations=stations, classes=dict(zip(result.classes, wholes, strict=True)))


def _critical_shares(network: Network, tallies: Floats) -> Floats:
    """Return the share of each stop's time that is on the critical path."""
    course = network.course
    shares = np.zeros(len(tallies))
    pending = [(start, 1.0) for start in course.starts]
    seen = set()
    while pending:
        stop, share = pending.pop()
        if stop in seen:
            continue
        seen.add(stop)
        shares[stop] = share
        pending += [(following, share) for following in course.routing[[stop]].indices]
        for branch in course.awaited_forks[[stop]].indices:
            when_last = tallies[branch, layout.CRITICAL] / max(tallies[branch, layout.BRANCH], 1e-300)
            pending.append((branch, share * when_last))
    return shares


class _Waterfall:
    """Lays steps out in time as `bars`, each as long as its mean for one job.

    `columns` has each stop's visits, own time, duration with its calls, time lost to sharing, duration without its
    calls, and critical time.
    """

    def __init__(self, network: Network, columns: Floats) -> None:
        self._names, self._columns = network.names, columns
        self._slows_down = network.slows_down
        self._stops = {step: position for position, step in network.course.steps.items()}
        self.bars: list[StepFigures] = []

    def add(self, steps: Sequence[Step], start: float, depth: int, detached: bool) -> float:
        """Add steps that are made one after another from this time, and return when the job is through with them."""
        for step in steps:
            if step.times:
                end = self._add_one(step, start, depth, detached or step.detached)
                start = start if step.detached else end
        return start

    def _add_one(self, step: Step, start: float, depth: int, detached: bool) -> float:
        """Add one step with all that is within it, and return when it ends."""
        if step not in self._stops:
            return self.add(step.parts, start, depth, detached)
        visits, own, duration, sharing, alone, critical = self._columns[self._stops[step]].tolist()
        if step.kind == "parallel":
            for branch in step.parts:
                self.add([branch], start, depth, detached)
            return start + duration
        station = self._names[step.station] if step.kind == "at" else None
        self.bars.append(
            StepFigures(
                name=step.name or station or "delay",
                station=station,
                depth=depth,
                detached=detached,
                visits=visits,
                start=start,
                wait=max(alone - own - sharing, 0) if station else 0,
                own_time=own,
                duration=duration,
                critical_time=critical,
            )
        )
        if self._slows_down:
            self.bars[-1]["sharing_time"] = sharing
        self.add(step.parts, start + alone, depth + 1, detached)
        return start + duration
