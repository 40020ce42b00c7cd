"""Where a formula is neither exact nor measured to be close. docs/methods/accuracy.md gives the errors seen there.

The method `auto` simulates any answer that has a weakness. The other methods turn each weakness into a warning.
"""

from enum import Enum
from typing import NamedTuple

from qnet.common.errors import Notice, listing

_CHECK = " Check it by simulation."


class Cause(Enum):
    """A kind of weakness: its warning's code, what the formulas are weak on, and the warning's text."""

    LOSSES_ASSUME_POISSON = (
        "poisson-assumed",
        "these losses",
        "The losses at {} assume Poisson arrivals, and can be off by a factor of ten." + _CHECK,
    )
    LOSSES_ASSUME_EXPONENTIAL = (
        "exponential-assumed",
        "service that is not exponential",
        "The losses at {} assume exponential service, and it is not." + _CHECK,
    )
    UNMODELLED_BURSTS = (
        "unmodelled-bursts",
        "the flow after losses, sharing or vacations",
        "Losses, sharing or vacations shape the flow at {}, so waits can be several times off." + _CHECK,
    )
    REGULAR_SERVICE = (
        "regular-service",
        "nearly constant service",
        "Service at {} is nearly constant, where an approximate wait can be off by half." + _CHECK,
    )
    STRONG_BURSTS = (
        "strong-bursts",
        "bursty arrivals",
        "Arrivals at {} are bursty, where an approximate wait can be off by a quarter." + _CHECK,
    )
    MIXED_JOBS = ("mixed-jobs", "this mix of jobs", "The formulas are weak on the mix of jobs at {}." + _CHECK)
    CLOSED_ASSUMES_EXPONENTIAL = (
        "exponential-assumed",
        "service that is not exponential",
        "Service at {} is not one exponential law for all jobs, but the closed-network formula takes it to be. "
        "It overstates throughput where cs² is above 1, and understates it below." + _CHECK,
    )
    CLOSED_ASSUMES_POISSON = (
        "exponential-assumed",
        "arrivals that are not Poisson",
        "Arrivals are not Poisson, but the formula for closed classes needs that." + _CHECK,
    )
    LINEARIZED_SERVERS = (
        "mixed-jobs",
        "this mix of jobs",
        "With several servers at a station, the Linearizer can be 10% off." + _CHECK,
    )
    NO_PERCENTILES = (
        "no-percentiles",
        "these percentiles",
        "There is no formula for the percentiles of {}. Simulate to get them.",
    )
    ROUGH_PERCENTILES = (
        "rough-percentiles",
        "these percentiles",
        "The percentiles of {} are rough, and can be 40% too low. Check them by simulation.",
    )

    def __init__(self, code: str, subject: str, message: str) -> None:
        self.code = code
        self.subject = subject
        self.message = message

    @property
    def affects_means(self) -> bool:
        """Whether it puts the mean times and the losses in doubt, and not only the percentiles."""
        return self not in (Cause.NO_PERCENTILES, Cause.ROUGH_PERCENTILES)


class Weakness(NamedTuple):
    """One kind of weakness, and the places that have it."""

    cause: Cause
    places: tuple[str, ...] = ()

    def notice(self) -> Notice:
        """Return the warning."""
        return Notice(self.cause.code, self.cause.message.format(listing(self.places)))
