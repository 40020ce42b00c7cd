"""One independent run of a blueprint, which can be paused, sent to another process, and continued."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import UnsupportedError
from qnet.common.units import conversion
from qnet.fitting.samples import Floats
from qnet.simulation import layout, loading
from qnet.simulation.blueprint import Blueprint, overload_room
from qnet.simulation.layout import NONE, UNLIMITED
from qnet.simulation.streams import generator_states

_LOG_ROWS = 2**16  # that are gathered before they are written out
_DAYS = 2**12  # with factors of their own, after which those repeat
_SPARE = 256  # records and events to begin with; the arrays double when they fill
_CHANGING = ("run", "stations", "lines", "stops", "laws", "free_at", "jobs", "times", "items")


class Segment(NamedTuple):
    """What a stretch of simulated time held. Stacked over replications, each field gains a first axis."""

    elapsed: Any
    tallies: Floats  # by gathered row
    counts: Floats  # of the histograms, by reported row
    steps: Floats


class Replication:
    """One run of a model. A seed and a number fix its whole course, however it is paused and wherever it runs."""

    def __init__(
        self,
        blueprint: Blueprint,
        seed: int,
        number: int,
        histograms: bool = False,
        within: float | None = None,
        logged_cases: int | None = None,
        backlog: bool = True,
    ) -> None:
        course, rows = blueprint.course, blueprint.rows.gathered
        sequence = np.random.SeedSequence(seed, spawn_key=(number,))
        random = np.random.default_rng(sequence)
        jobs = _first_jobs(blueprint, backlog)
        times, events = _first_events(blueprint, jobs, random)
        run = _first_run_record(blueprint, jobs, len(times))
        run["most_cases"] = logged_cases or UNLIMITED
        run["within"] = -1 if within is None else within * (1 + 1e-9)  # a time that just meets the limit is within it
        laws = blueprint.laws.copy()
        for stop in blueprint.recordings.gaps if blueprint.recordings else ():
            laws["cursor"][blueprint.stops["gaps"][stop]] = 1  # its first gap is among the first events
        lines = np.zeros(layout.BANKS * blueprint.levels * len(blueprint.stations), layout.LINE)
        lines["head"] = lines["tail"] = NONE
        days_differ = any(profile.day_cv for profile in blueprint.network.profiles)
        spare = _SPARE + blueprint.margin
        self.state = layout.State(
            run=run,
            stations=blueprint.stations.copy(),
            lines=lines,
            stops=blueprint.stops.copy(),
            program=blueprint.program,
            laws=laws,
            values=blueprint.values,
            targets=course.routing.indices.astype(np.int32),
            shares=blueprint.shares,
            forks=course.forks.indices.astype(np.int32),
            free_at=np.zeros(blueprint.server_count + 1),
            jobs=_joined(jobs, layout.new_jobs(spare)),
            times=np.append(times, np.zeros(spare)),
            items=np.append(events, np.zeros(spare, np.int64)),
            random=generator_states(blueprint.stream_keys, sequence.spawn(1)[0]),
            days=random.standard_normal(_DAYS if days_differ else 0),
            tallies=np.zeros((rows, layout.COLUMNS)),
            steps=np.zeros((len(course.stops) if course.steps else 0, layout.STEP_COLUMNS)),
            timeline=np.zeros((0, 0, 0)),
            scales=blueprint.scales,
            histograms=np.tile([0, np.inf, 0], (2 * rows if histograms else 0, layout.BINS, 1)),
            log=np.zeros((_LOG_ROWS if logged_cases else 0, 5)),
        )
        self.most_jobs = blueprint.most_jobs
        self.status = layout.PAUSED
        self.events = 0  # handled so far
        self.visits = 0  # collected so far
        self._collected_at = 0.0

    @property
    def now(self) -> float:
        """The simulated time that it has reached."""
        return float(self.state.run["now"][0])

    def advance(self, events: int, write_log: Callable[[Floats], None] | None = None) -> "Replication":
        """Handle this many events, or fewer if it runs dry (DRAINED), holds too many jobs (FULL) or is ON_TIME."""
        advance = loading.engine(self.state)
        while events and self.status == layout.PAUSED:
            status, done, _ = advance(self.state, events)
            events -= done
            self.events += done
            if write_log:
                write_log(self.state.log[: self.state.run["logged"][0]])
                self.state.run["logged"] = 0
            if status == layout.FULL:
                self._grow()
            else:
                self.status = status
        return self

    def stop_at(self, time: float) -> None:
        """Let it go on as far as this simulated time, and no further."""
        self.state.run["until"] = time
        if self.status == layout.ON_TIME:
            self.status = layout.PAUSED

    def restart(self, start: layout.State) -> None:
        """Go back to a copy of the first state, with the tallies kept and new random numbers."""
        run = self.state.run[0]
        first_day = int(run["first_day"] + run["now"] / run["day"]) + 1
        self.state = self.state._replace(**{name: getattr(start, name).copy() for name in _CHANGING})
        self.state.run["first_day"] = first_day % _DAYS
        self.status = layout.PAUSED

    def copy(self) -> "Replication":
        """Return an independent copy of this replication, with arrays that can be written to."""
        twin = copy.copy(self)
        twin.state = layout.State(*(array.copy() for array in self.state))
        return twin

    def with_values(self, values: Floats) -> "Replication":
        """Return a copy that uses this table of samples, which never changes, and shares every other array."""
        twin = copy.copy(self)
        twin.state = self.state._replace(values=values)
        return twin

    def collect(self, blueprint: Blueprint) -> Segment:
        """Return what was counted since the last call, and begin counting afresh."""
        state, rows = self.state, blueprint.rows
        gathered_counts = state.histograms[..., 0].astype(np.float32).reshape(rows.gathered, -1)
        counts = (blueprint.groups.astype(np.float32) @ gathered_counts).reshape(-1, layout.BINS)
        segment = Segment(self.now - self._collected_at, state.tallies.copy(), counts, state.steps.copy())
        self.visits += int(state.tallies[: len(rows.pairs), layout.OFFERED].sum())
        self._collected_at = self.now
        state.tallies[:] = state.histograms[..., 0] = state.steps[:] = 0
        return segment

    def _grow(self) -> None:
        """Double whichever array is nearly full, unless the run holds as many jobs as it may."""
        state, run = self.state, self.state.run[0]
        if run["live"] >= self.most_jobs:
            self.status = layout.FULL
        elif run["live"] + run["margin"] > len(state.jobs):
            self.state = state._replace(jobs=_joined(state.jobs, layout.new_jobs(len(state.jobs))))
        elif run["events"] + run["margin"] > len(state.times):
            self.state = state._replace(times=np.tile(state.times, 2), items=np.tile(state.items, 2))


def too_many_jobs(blueprint: Blueprint) -> UnsupportedError:
    """Return the refusal to let a replication grow past its limit."""
    return UnsupportedError(
        f"More than {blueprint.most_jobs:,} jobs piled up at once, the simulator's limit. "
        "A station is overloaded or very nearly so: lower the load, or add servers."
    )


def _joined(records: Any, more: Any) -> Any:
    """Return two arrays of records as one. numpy's own joining would drop the padding between their fields."""
    joined = np.empty(len(records) + len(more), records.dtype)
    joined[: len(records)], joined[len(records) :] = records, more
    return joined


def _first_run_record(blueprint: Blueprint, jobs: Any, event_count: int) -> Any:
    """Return the counters and limits of a run that begins with these jobs and this many events."""
    run = np.zeros(1, layout.RUN)
    run["events"] = run["scheduled"] = event_count
    run["jobs_used"] = run["live"] = len(jobs)
    run["free_job"] = run["first_choosing"] = NONE
    run["sources"] = np.count_nonzero(blueprint.course.outside_rates)
    run["cases"] = np.count_nonzero(jobs["case"])
    run["gate"], run["margin"], run["levels"] = blueprint.gate, blueprint.margin, blueprint.levels
    run["horizon"] = blueprint.recordings.horizon if blueprint.recordings else math.inf
    run["until"] = math.inf
    run["room"] = overload_room(blueprint.network, blueprint.overloaded)
    run["day"] = conversion("d", blueprint.network.time_unit)
    return run


def _first_jobs(blueprint: Blueprint, with_backlog: bool) -> Any:
    """Return the closed classes' jobs, and then any backlog, whose cases have already begun."""
    course = blueprint.course
    closed = np.repeat(course.starts, [jobs.population or 0 for jobs in blueprint.network.classes])
    backlog = np.repeat(np.arange(len(course.stops)), course.backlogs if with_backlog else 0)
    jobs = layout.new_jobs(len(closed) + len(backlog))
    jobs["stop"], jobs["source"], jobs["operation"] = np.append(closed, backlog), NONE, layout.ARRIVING
    jobs["case"][len(closed) :] = 1 + np.arange(len(backlog))
    return jobs


def _first_events(blueprint: Blueprint, jobs: Any, random: np.random.Generator) -> tuple[Floats, Any]:
    """Return the heap of first events: for these jobs, which are told theirs, and each source, roster and vacation."""
    stations = blueprint.stations
    rosters = np.flatnonzero(stations["roster"] != NONE)
    sources = np.flatnonzero(blueprint.outside_rates)
    # A random start keeps constant gaps and vacations from being in step. A Poisson source draws its own.
    is_poisson = np.isin(blueprint.laws["kind"][blueprint.stops["gaps"][sources]], (layout.EXPONENTIAL, layout.PROFILE))
    first_arrivals = np.where(is_poisson, 0, random.random(len(sources)) / blueprint.outside_rates[sources])
    for stop, gaps in blueprint.recordings.gaps.items() if blueprint.recordings else ():
        first_arrivals[np.searchsorted(sources, stop)] = gaps[0]
    groups: list[tuple[Any, Any, Any]] = [
        (np.arange(len(jobs)), layout.JOB_MOVES, 0.0),
        (rosters, layout.SHIFT_CHANGES, 0.0),
        (sources, np.where(is_poisson, layout.SOURCE_OPENS, layout.JOB_ARRIVES), first_arrivals),
    ]
    resources = list(blueprint.network.resources.values())
    for position in np.flatnonzero(stations["busy"]):
        vacation, servers = resources[position].vacation, stations["busy"][position]
        assert vacation is not None
        groups.append((np.full(servers, position), layout.VACATION_ENDS, vacation.mean() * random.random(servers)))
    subjects, kinds, times = map(np.concatenate, zip(*(np.broadcast_arrays(*group) for group in groups), strict=True))
    events = kinds.astype(np.int64) << layout.KIND_SHIFT | np.arange(len(kinds)) << layout.NUMBER_SHIFT | subjects
    jobs["event"] = events[: len(jobs)]
    order = np.lexsort((events, times))  # a sorted array is a heap
    return times[order], events[order]
