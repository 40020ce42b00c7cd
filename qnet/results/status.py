"""What a solver found out about a network besides its figures, as typed values.

Code that must react to overload, deadlock or a short run reads these. Warnings are made from them, for people.
"""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, NotRequired, TypedDict

from qnet.common.errors import Notice


class Status(Enum):
    """Whether a network settles, and if not, why."""

    STABLE = "stable"
    OVERLOADED = "overloaded"
    DEADLOCKED = "deadlocked"


class Ending(Enum):
    """Why a simulation stopped."""

    PRECISE = "precise"
    BUDGET = "budget"  # it used up its events, or saw that they could never be enough
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    DEADLOCK = "deadlock"


class Hold(Enum):
    """Why a job keeps a server when it is not at work there."""

    CALLS = "calls"
    BLOCKING = "blocking"
    PROCESSOR = "processor"


class Simulation(TypedDict):
    """How a simulation went, as the JSON gives it."""

    seed: int
    replay: bool
    replications: int
    visits: int
    warm_up: float
    precision: float
    stopped_short: bool
    settled: bool
    reason: NotRequired[str]  # why `auto` did not keep to formulas


@dataclass(frozen=True)
class Run:
    """The simulation behind a result, with the warnings that hold for any figure that is taken from it."""

    ending: Ending
    simulation: Simulation
    warnings: tuple[Notice, ...] = ()
    # Whether it failed to see enough of some rare work, so that its ranges had to be widened.
    missed_work: bool = False
    covers_cycle: bool = True  # whether it reached the end of the model's profiles and rosters


class Deadlock(NamedTuple):
    """A cycle of resources whose servers can all wait for one another, and whether a simulation saw that happen."""

    cycle: tuple[str, ...]
    happened: bool

    @property
    def finding(self) -> str:
        """A sentence that names the cycle, as in a → b → a."""
        path = " → ".join([*self.cycle, self.cycle[0]])
        return f"The servers can deadlock in the cycle {path}: each is held by a job that waits for the next."

    @property
    def remedy(self) -> str:
        """A sentence that says how to prevent it."""
        return "Break the cycle with a pool of its own, or limit the wait with patience."

    def notice(self) -> Notice:
        """Return the warning."""
        if self.happened:
            outcome = "The simulation did deadlock."
        else:
            outcome = "The simulation met none, but a burst of load can bring it on."
        return Notice("deadlock", f"{self.finding} {outcome} {self.remedy}")


class Limit(NamedTuple):
    """The most load that a network carries, as a simulation with more than enough jobs measured it."""

    max_load: float  # a factor on the arrivals
    bottleneck: str  # the resource whose servers set it
    queue_at: str  # the resource where jobs pile up, which may only be waiting for the bottleneck
    is_rough: bool  # whether the run ended well short of its precision


class Bounds(NamedTuple):
    """The asymptotic bounds on the throughput of one closed class, and the population at which the upper ones meet."""

    lower: float
    upper: float
    saturation_population: float
