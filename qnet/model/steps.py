"""A job's work as a tree: visits that make calls, parallel branches, choices and delays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from qnet.fitting.laws import Law

NOWHERE = -1
DEEPEST = 60
Kind = Literal["at", "delay", "parallel", "one_of", "steps"]


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a job, with all the steps within it. Its `kind` is its key in the model file."""

    kind: Kind
    station: int = NOWHERE
    law: Law | None = None  # None at a visit that takes the class's own law for that station
    parts: tuple["Step", ...] = ()  # a visit's calls, or the branches, options or members of another step
    times: float = 1.0
    chance: float = 1.0  # as an option
    detached: bool = False  # nobody waits for it
    name: str | None = None  # a label, and the column of the class's `variation` that it follows
    cpu_share: float | None = None  # None at a visit that takes the class's own share for that station


def walk(steps: Sequence[Step]) -> Iterator[Step]:
    """Yield each step, followed by all the steps within it."""
    for step in steps:
        yield step
        yield from walk(step.parts)


def mapped(steps: Sequence[Step], change: Callable[[Step], Step]) -> tuple[Step, ...]:
    """Return the same tree of steps, with this change made to each step."""
    return tuple(change(replace(step, parts=mapped(step.parts, change))) for step in steps)
