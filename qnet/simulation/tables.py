"""Distributions, arrival profiles, rosters and slowdowns in the engine's terms."""

import math

import numpy as np

from qnet.common.errors import UnsupportedError
from qnet.fitting import laws
from qnet.fitting.samples import Floats
from qnet.model import Profile, Slowdown, Stop
from qnet.model.steps import NOWHERE
from qnet.simulation import layout


class Tables:
    """Collects the rows of the engine's `laws`, and the `values` that they point into.

    Each method that adds a row returns its position, or NONE if there was nothing to add. If `in_order`, a trace gives
    its samples in their recorded order.
    """

    def __init__(self, in_order: bool) -> None:
        self.in_order = in_order
        self.laws: list[tuple] = []
        self.parts: list[Floats] = []
        self.length = 0
        self._traces: dict[tuple[laws.Law, str, int], int] = {}

    def store(self, *columns: Floats) -> int:
        """Add these columns to the values, and return where the first begins."""
        first = self.length
        self.parts += columns
        self.length += sum(map(len, columns))
        return first

    def add(self, kind: int, *columns: Floats, scale: float = 0, shape: float = 0) -> int:
        """Add a row of this kind, with its two parameters and the columns of its table."""
        count = len(columns[0]) if columns else 0
        self.laws.append((kind, count, scale, shape, self.store(*columns), 0))
        return len(self.laws) - 1

    def law(self, given: laws.Law | None) -> int:
        """Add a distribution."""
        if not given:
            return layout.NONE
        law = laws.concrete(given)
        if laws.is_exponential(law):
            return self.add(layout.EXPONENTIAL, scale=law.mean())
        if law.cv2() == 0:
            return self.add(layout.CONSTANT, scale=law.mean())
        if isinstance(law, laws.GammaMixture):
            probabilities, shapes, scales = np.array(laws.branches(law)).T
            return self.add(layout.MIXTURE, np.cumsum(probabilities), shapes, scales)
        if isinstance(law, laws.Trace):
            return self.add(layout.SEQUENCE if self.in_order else layout.RESAMPLED, law.samples.values)
        if isinstance(law, laws.Discrete):
            times, masses = laws.atoms(law)
            return self.add(layout.DISCRETE, np.cumsum(masses), times)
        if isinstance(law, laws.Lognormal | laws.Weibull):
            kind = layout.LOGNORMAL if isinstance(law, laws.Lognormal) else layout.WEIBULL
            return self.add(kind, scale=law._scale, shape=law._shape)
        if isinstance(law, laws.Uniform):
            return self.add(layout.UNIFORM, scale=law.ppf(0), shape=law.ppf(1) - law.ppf(0))
        raise UnsupportedError(f"The simulator cannot draw from {type(law).__name__}. Give samples of it as a trace.")

    def at_station(self, law: laws.Law | None, role: str, station: int) -> int:
        """Add a stop's service or patience. In a replay, the stops that use one trace at a station share its row."""
        if not (self.in_order and isinstance(law, laws.Trace)) or station == NOWHERE:
            return self.law(law)
        if (law, role, station) not in self._traces:
            self._traces[law, role, station] = self.law(law)
        return self._traces[law, role, station]

    def gaps(self, stop: Stop, load: float) -> int:
        """Add a stop's arrivals, at this many times their rate.

        A profile's table has its factors, and then the σ of each day's lognormal factor.
        """
        if stop.arrivals is None:
            return layout.NONE
        gaps = stop.arrivals if load == 1 else stop.arrivals.scaled(1 / load)
        if stop.profile is None:
            return self.law(gaps)
        factors = np.array(stop.profile.values)
        day_spread = np.array([math.sqrt(math.log1p(stop.profile.day_cv**2))])
        return self.add(layout.PROFILE, factors, day_spread, scale=gaps.mean(), shape=stop.profile.every)

    def slowdown(self, slowdown: Slowdown | None) -> int:
        """Add a slowdown. Its table has its factors, and its two parameters are the contention and the coherency."""
        if slowdown is None:
            return layout.NONE
        factors = np.array(slowdown.factors, float)
        return self.add(layout.SLOWDOWN, factors, scale=slowdown.contention, shape=slowdown.coherency)

    def roster(self, roster: Profile | None) -> int:
        """Add a roster. Its table has the time at which each run of equal counts ends, and then those counts."""
        if roster is None:
            return layout.NONE
        counts = roster.at_work
        lasts = np.flatnonzero(np.diff(counts, append=-1))
        return self.add(layout.PROFILE, (lasts + 1) * roster.every, counts[lasts], scale=roster.period)
