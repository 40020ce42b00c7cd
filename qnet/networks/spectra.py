"""A law's variability at every time scale, as a spectrum on a grid of frequencies.

A Poisson stream of rate λ has the flat spectrum λ. Any other has λ·(1 + X(ω)), and X is its *excess*. If jobs arrive at
the rate λ + k(t) a time t after one has, then X(ω) = 2∫k(t)·cos(ωt)dt. So X is positive where the stream is bursty
over times near 1/ω, and negative where it is regular.
"""

from typing import NamedTuple

import numpy as np

from qnet.fitting.laws import Discrete, GammaMixture, Law, concrete
from qnet.fitting.laws.quadrature import coarse, laplace_complement, nodes
from qnet.fitting.samples import Floats

Complexes = np.ndarray
STEP = 0.1  # between the logarithms of neighbouring frequencies, so that dω = ω·STEP
_MOST_ATOMS = 1200


class Spectrum(NamedTuple):
    """A distribution of times with the Laplace transform B, at each frequency ω."""

    points: Complexes  # s: iω, with a little damping
    complement: Complexes  # 1 - B(s)
    excess: Floats  # of a stream with such gaps
    delay: Complexes  # B(iω): what holding each job for such a time does to a swing in a stream's rate


def frequencies(slowest: float, fastest: float, anchor: float) -> Floats:
    """Return a grid of frequencies that covers these time scales. They are fixed multiples of 1/anchor, so that a
    change of load only moves the grid's ends.
    """
    first, last = np.log([1e-3 * anchor / slowest, 300 * anchor / fastest]) // STEP
    return np.exp(STEP * np.arange(first, last + 1)) / anchor


def spectrum(law: Law, omega: Floats) -> Spectrum:
    """Return the spectrum of a distribution at these frequencies.

    The excess of independent gaps of mean D is X = 2·Re(B/(1 - B) - 1/sD), from cv² - 1 at ω = 0 to 0 at ω = ∞.
    B + B² + ... is the transform of the rate of arrivals after a given one (the renewal density), and 1/sD that of the
    mean rate. The formula is exact at s = iω, but there a regular stream has peaks that fall between the grid's points.
    Damping widens them to about one step. It fades at low frequencies and for variable laws, which have no such peaks;
    how it fades is a numerical choice.
    """
    law, phase = concrete(law), omega * law.mean()
    points = omega * (1j + STEP * np.minimum(1, phase) / (1 + 10 * law.cv2()))
    if not isinstance(law, GammaMixture):
        times, weights = nodes(law)
        law = Discrete(*coarse(times[weights > 1e-13], weights[weights > 1e-13], _MOST_ATOMS))
    complement_at = laplace_complement(law)
    complement, delay = complement_at(points), 1 - complement_at(1j * omega)
    excess = 2 * (1 / complement - 1 - 1 / (points * law.mean())).real
    # At the lowest frequencies that difference is lost to rounding, and its limit is known.
    return Spectrum(points, complement, np.where(phase * (1 + law.cv2()) < 1e-4, law.cv2() - 1, excess), delay)
