"""What a simulation is asked for, and how much effort it may take.

Effort is counted in events, so that one seed gives one answer on every machine. Only a caller's own time limit makes a
run read the clock.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

from qnet.common.errors import InputError, quote
from qnet.common.fields import Field, parse_count
from qnet.common.units import parse_duration, parse_number
from qnet.results import Questions

# Called with the share done and a few words; the words are "compiling" once, if the engine is not in the disk cache.
Progress = Callable[[float, str], None]

# The usual budget of one simulation, over all its replications. It takes about half a minute on two cores.
USUAL_EVENTS = 2**30


def silent(share: float, note: str) -> None:
    """Report no progress."""


@dataclass(frozen=True)
class Settings:
    """The questions to answer, and how hard to try."""

    questions: Questions = Questions()
    seed: int = 0
    progress: Progress = silent
    precision: float = 0.02
    events: float = USUAL_EVENTS  # the budget, in the events of the engine's quick path
    time_limit: float = math.inf  # in seconds
    executor: Executor | None = None
    known: tuple[int, ...] = ()  # reported rows whose own figures are not wanted, and need reach no precision
    glance: bool = False  # whether to stop very early, however rough the figures are
    finds_limit: bool = True  # whether to search for the saturating load, where flow balance does not give it

    @classmethod
    def parse(
        cls,
        questions: Questions,
        seed: int = 0,
        progress: Progress | None = None,
        precision: float | str = 0.02,
        time_limit: float | str | None = None,
        executor: Executor | None = None,
    ) -> "Settings":
        """Return the settings that a caller typed, checked. A time limit takes the place of the budget of events."""
        return cls(
            questions=questions,
            seed=Field(seed, "`seed`").read(parse_count, 2**53, 0),
            progress=progress or silent,
            precision=Field(precision, "`precision`").read(_parse_precision),
            events=USUAL_EVENTS if time_limit is None else math.inf,
            time_limit=math.inf if time_limit is None else Field(time_limit, "`time_limit`").read(_parse_time_limit),
            executor=executor,
        )


class Stopwatch:
    """Measures a run against its time limit. If there is none, it never reads the clock."""

    def __init__(self, time_limit: float) -> None:
        self._limit = time_limit
        self._started = time.monotonic() if time_limit < math.inf else 0.0

    def share_used(self) -> float:
        """Return the share of the time limit that has passed."""
        if self._limit == math.inf:
            return 0.0
        return (time.monotonic() - self._started) / self._limit

    def excuse(self, seconds: float) -> None:
        """Leave some time out of the count."""
        self._started += seconds


def _parse_precision(value: object) -> float:
    precision = parse_number(value)
    if not 0 < precision < 1:
        raise InputError(f"{quote(value)} is not between 0 and 1. Give a relative half-width, such as 0.01 or 1%.")
    return precision


def _parse_time_limit(value: object) -> float:
    seconds = math.inf if str(value) == "inf" else parse_duration(value)
    if seconds <= 0:
        raise InputError(f"{quote(value)} is not above zero. Give a time such as 30s or 5min.")
    return seconds
