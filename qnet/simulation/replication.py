"""One independent run of a blueprint, which can be paused, sent to another process, and continued."""

import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qnet.common.errors import UnsupportedError
from qnet.common.units import conversion
from qnet.fitting.samples import Floats
from qnet.results.rows import Rows
from qnet.simulation import layout
from qnet.simulation.blueprint import UNLIMITED, Blueprint, overload_room

_LOG_ROWS, _DAYS = 2**16, 2**12
_CHANGING = ("run", "stations", "lines", "stops", "laws", "free_at", "jobs", "times", "items")


class Segment(NamedTuple):
    """What a stretch of simulated time held, by reported row. Stacked over replications, each field gains an axis."""

    elapsed: Any
    tallies: Floats
    counts: Floats  # of the histograms
    steps: Floats


class Replication:
    """A seed and a number fix its whole course, however it is paused and wherever it runs."""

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
        network, course, recordings = blueprint.network, blueprint.course, blueprint.recordings
        sequence = np.random.SeedSequence(seed, spawn_key=(number,))
        random, rows, spare = np.random.default_rng(sequence), blueprint.rows.gathered, 256 + blueprint.margin
        jobs = _first_jobs(blueprint, backlog)
        times, items = _first_events(blueprint, len(jobs), random)
        run = np.zeros(1, layout.RUN)
        run[["events", "free_job", "jobs_used", "live"]] = len(times), layout.NONE, len(jobs), len(jobs)
        run[["sources", "cases"]] = np.count_nonzero(course.outside_rates), np.count_nonzero(jobs["case"])
        run[["gate", "margin", "levels"]] = blueprint.gate, blueprint.margin, blueprint.levels
        run["most_cases"], run["horizon"] = logged_cases or UNLIMITED, recordings.horizon if recordings else math.inf
        run["within"], run["until"] = -1 if within is None else within * (1 + 1e-9), math.inf
        run["room"] = overload_room(network, blueprint.overloaded)
        run["day"] = conversion("d", network.time_unit)
        described = blueprint.laws.copy()
        described["cursor"][[blueprint.stops["gaps"][j] for j in recordings.gaps] if recordings else []] = 1
        lines = np.zeros(3 * blueprint.levels * len(blueprint.stations), layout.LINE)
        lines[["head", "tail"]] = layout.NONE, layout.NONE
        self.state = layout.State(
            run=run,
            stations=blueprint.stations.copy(),
            lines=lines,
            stops=blueprint.stops.copy(),
            laws=described,
            values=blueprint.values,
            targets=course.routing.indices.astype(np.int32),
            shares=blueprint.shares,
            forks=course.forks.indices.astype(np.int32),
            free_at=np.zeros(blueprint.server_count + 1),
            jobs=_longer(jobs, layout.new_jobs(spare)),
            times=np.append(times, np.zeros(spare)),
            items=np.append(items, np.zeros(spare, np.int64)),
            random=sequence.spawn(1)[0].generate_state(4 * blueprint.streams, np.uint64).reshape(-1, 4),
            days=random.standard_normal(_DAYS * any(profile.day_cv for profile in network.profiles)),
            tallies=np.zeros((rows, layout.COLUMNS)),
            steps=np.zeros((len(course.stops) if course.steps else 0, 5)),
            timeline=np.zeros((0, 0, 0)),
            scales=blueprint.scales,
            histograms=np.tile([0, np.inf, 0], (2 * rows * histograms, layout.BINS, 1)),
            log=np.zeros((_LOG_ROWS if logged_cases else 0, 5)),
        )
        self.visits = 0
        self.most_jobs, self.status, self._collected_at = blueprint.most_jobs, layout.PAUSED, 0.0

    def advance(self, events: int, write_log: Callable[[Floats], None] | None = None) -> "Replication":
        """Handle this many events, or fewer if it runs dry (DRAINED), holds too many jobs (FULL) or is ON_TIME."""
        from qnet.simulation.engine.loop import advance

        while events and self.status == layout.PAUSED:
            status, done, _ = advance(self.state, events)
            events -= done
            if write_log:
                write_log(self.state.log[: self.state.run["logged"][0]])
                self.state.run["logged"] = 0
            if status == layout.FULL:
                self._grow()
            else:
                self.status = status
        return self

    def stop_at(self, time: float) -> None:
        """Let it go on as far as this."""
        self.state.run["until"] = time
        self.status = layout.PAUSED if self.status == layout.ON_TIME else self.status

    def restart(self, start: layout.State) -> None:
        """Go back to a copy of the first state, with the tallies kept and new random numbers."""
        first_day = int(self.state.run["first_day"][0] + self.state.run["now"][0] / self.state.run["day"][0]) + 1
        self.state = self.state._replace(**{name: getattr(start, name).copy() for name in _CHANGING})
        self.state.run["first_day"], self.status = first_day % _DAYS, layout.PAUSED

    def copy(self) -> "Replication":
        """One that goes its own way from here, with arrays that can be written to."""
        twin = copy.copy(self)
        twin.state = layout.State(*(array.copy() for array in self.state))
        return twin

    def with_values(self, values: Floats) -> "Replication":
        """The same arrays, but for the table of samples, which never changes and need not travel with it."""
        twin = copy.copy(self)
        twin.state = self.state._replace(values=values)
        return twin

    def collect(self, rows: Rows) -> Segment:
        """What happened since the last call."""
        state, now = self.state, float(self.state.run["now"][0])
        counts = state.histograms[..., 0].astype(np.float32).reshape(rows.gathered, -1)
        reported = rows.groups @ state.tallies, (rows.groups @ counts).reshape(-1, layout.BINS)
        segment = Segment(now - self._collected_at, *reported, state.steps.copy())
        self.visits += int(state.tallies[: len(rows.pairs), layout.OFFERED].sum())
        self._collected_at, state.tallies[:], state.histograms[..., 0], state.steps[:] = now, 0, 0, 0
        return segment

    def _grow(self) -> None:
        state, run = self.state, self.state.run[0]
        if run["live"] >= self.most_jobs:
            self.status = layout.FULL
        elif run["live"] + run["margin"] > len(state.jobs):
            self.state = state._replace(jobs=_longer(state.jobs, layout.new_jobs(len(state.jobs))))
        elif run["events"] + run["margin"] > len(state.times):
            self.state = state._replace(
                times=_longer(state.times, state.times), items=_longer(state.items, state.items)
            )


def too_many_jobs(blueprint: Blueprint) -> UnsupportedError:
    """The refusal to let a replication grow past its limit."""
    return UnsupportedError(
        f"More than {blueprint.most_jobs:,} jobs piled up at once, the simulator's limit. "
        "A station is overloaded or very nearly so: lower the load, or add servers."
    )


def _longer(array: Any, more: Any) -> Any:
    """numpy's own joining drops the padding of records."""
    longer = np.empty(len(array) + len(more), array.dtype)
    longer[: len(array)], longer[len(array) :] = array, more
    return longer


def _first_jobs(blueprint: Blueprint, with_backlog: bool) -> Any:
    """The closed classes' jobs, and then any backlog, whose cases have begun."""
    course, populations = blueprint.course, [jobs.population or 0 for jobs in blueprint.network.classes]
    backlog = np.repeat(np.arange(len(course.stops)), course.backlogs * with_backlog)
    jobs = layout.new_jobs(sum(populations) + len(backlog))
    jobs["stop"], jobs["source"] = np.append(np.repeat(course.starts, populations), backlog), layout.NONE
    jobs["case"][sum(populations) :] = 1 + np.arange(len(backlog))
    return jobs


def _first_events(blueprint: Blueprint, jobs: int, random: np.random.Generator) -> tuple[Floats, Any]:
    """The first jobs, and the first arrival, shift and vacation's end everywhere. Sorted, they form a heap."""
    rates, recorded = blueprint.course.outside_rates, blueprint.recordings.gaps if blueprint.recordings else {}
    entries, shifts = np.flatnonzero(rates), np.flatnonzero(blueprint.stations["roster"] != layout.NONE)
    # A random start keeps constant gaps and vacations from being in step. A Poisson stream draws its own.
    poisson = np.isin(blueprint.laws["kind"][blueprint.stops["gaps"][entries]], (layout.EXPONENTIAL, layout.PROFILE))
    starts = random.random(len(entries)) / rates[entries] * ~poisson
    starts[np.searchsorted(entries, list(recorded))] = [gaps[0] for gaps in recorded.values()]
    times = [np.zeros(jobs + len(shifts)), starts]
    items = [
        layout.ARRIVE | np.arange(jobs) << 3,
        layout.SHIFT | shifts << 3,
        layout.ENTER | entries << 3 | poisson.astype(int) << 32,
    ]
    for position in np.flatnonzero(blueprint.stations["busy"]):
        servers = blueprint.stations["busy"][position]
        vacation = list(blueprint.network.resources.values())[position].vacation
        assert vacation is not None
        times.append(vacation.mean() * random.random(servers))
        items.append(np.full(servers, layout.RETURN | position << 3))
    order = np.argsort(np.concatenate(times), kind="stable")
    return np.concatenate(times)[order], np.concatenate(items).astype(np.int64)[order]


def compile_engine(replication: Replication, announce: Callable[[], None]) -> None:
    """Load the engine from the disk cache, or else call `announce` and compile it."""
    from numba.core import event

    from qnet.simulation.engine.loop import advance, load

    class FirstCompilation(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is advance:
                announce()

        def on_end(self, ended: Any) -> None:
            """Nothing to do."""

    with event.install_listener("numba:compile", FirstCompilation()):
        load(replication.state)
