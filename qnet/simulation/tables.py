"""Laws, profiles and rosters in the engine's terms."""

import math

import numpy as np

from qnet.common.errors import UnsupportedError
from qnet.fitting import laws
from qnet.fitting.samples import Floats
from qnet.model import Profile, Stop
from qnet.model.steps import NOWHERE
from qnet.simulation import layout


class Tables:
    """Collects the rows of `laws`, and the `values` that they point into."""

    def __init__(self, in_order: bool) -> None:
        self.in_order = in_order
        self.laws: list[tuple] = []
        self.parts: list[Floats] = []
        self.length = 0
        self._traces: dict[tuple[laws.Law, str, int], int] = {}

    def store(self, *columns: Floats) -> int:
        first = self.length
        self.parts += columns
        self.length += sum(map(len, columns))
        return first

    def add(self, kind: int, *columns: Floats, scale: float = 0, shape: float = 0) -> int:
        self.laws.append((kind, len(columns[0]) if columns else 0, 0, scale, shape, self.store(*columns), 0))
        return len(self.laws) - 1

    def law(self, given: laws.Law | None) -> int:
        law = given and laws.concrete(given)
        if not law:
            return layout.NONE
        if laws.is_exponential(law) or law.cv2() == 0:
            return self.add(layout.EXPONENTIAL if law.cv2() else layout.CONSTANT, scale=law.mean())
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
        """The classes and steps that use one trace at a station take its samples in turn, in a replay."""
        if not (self.in_order and isinstance(law, laws.Trace)) or station == NOWHERE:
            return self.law(law)
        if (law, role, station) not in self._traces:
            self._traces[law, role, station] = self.law(law)
        return self._traces[law, role, station]

    def gaps(self, stop: Stop) -> int:
        """A day's factor is lognormal with a mean of 1."""
        if not (stop.profile and stop.arrivals):
            return self.law(stop.arrivals)
        columns = np.array(stop.profile.values), np.array([math.sqrt(math.log1p(stop.profile.day_cv**2))])
        return self.add(layout.PROFILE, *columns, scale=stop.arrivals.mean(), shape=stop.profile.every)

    def roster(self, roster: Profile | None) -> int:
        """When each run of equal counts ends, and that count."""
        if roster is None:
            return layout.NONE
        counts = roster.at_work
        lasts = np.flatnonzero(np.diff(counts, append=-1))
        return self.add(layout.PROFILE, (lasts + 1) * roster.every, counts[lasts], scale=roster.period)
