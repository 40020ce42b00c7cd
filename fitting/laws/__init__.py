"""Define the distributions of non-negative times. Their base class is `Law`."""

from qnet.fitting.laws.base import (
    Law,
    Origin,
    PhaseType,
    excess,
    in_unit,
    is_exponential,
    origin_of,
    phase_count,
    with_origin,
)
from qnet.fitting.laws.continuous import Lognormal, Uniform, Weibull
from qnet.fitting.laws.discrete import Deterministic, Discrete, Trace, atoms
from qnet.fitting.laws.gamma import Erlang, Exponential, Gamma, GammaMixture, HyperErlang, Hyperexponential, branches
from qnet.fitting.laws.matching import TwoMoments, concrete, match_moments, mixture
