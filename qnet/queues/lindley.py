"""Solve G/G/1 for any distributions by Lindley's equation, W = max(W + S - A, 0), on a lattice.

S is a service time and A a gap. The wait is the maximum of a random walk with jumps S - A.

Source: Lindley (1952); the maximum of the walk by the FFT is after Grübel (1991).
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.laws import Discrete, Law, atoms, excess
from qnet.fitting.laws.quadrature import on_lattice
from qnet.fitting.samples import Floats
from qnet.queues.tails import Tail, lattice_tail

TOLERANCE = 1e-4  # relative for the mean wait, and absolute for its tail
_SMALLEST_GRID, _LARGEST_GRID = 2**12, 2**21  # points


class Wait(NamedTuple):
    """A waiting-time distribution, and whether it met the tolerance."""

    mean: float
    tail: Tail
    exact: bool


class _Cut(NamedTuple):
    """A distribution whose times beyond `limit` are replaced by their mean, `end`."""

    law: Law
    limit: float
    end: float

    def tail_integral(self, times: Floats) -> Floats:
        """Return E[max(X - t, 0)] at each time t."""
        beyond = self.law.sf(self.limit) * np.maximum(self.end - times, 0)
        within = times < self.limit
        beyond[within] = excess(self.law, times[within])
        return beyond

    def masses(self, step: float) -> Floats:
        """Return probabilities on 0, step, 2·step, ... that keep the mean."""
        return on_lattice(self.tail_integral, step, int(self.end / step) + 2)


def solve_lindley(gaps: Law, service: Law) -> Wait:
    """Return the wait for ρ < 1. The lattice is halved until the mean and the tail move by less than TOLERANCE."""
    drift = gaps.mean() - service.mean()
    cut_gaps, cut_service = (_cut(law, 1e-6 * min(drift, law.mean())) for law in (gaps, service))
    if cut_service.end <= gaps.ppf(0) * (1 + 1e-12):
        return Wait(0.0, np.zeros_like, True)
    decay = _decay_rate(cut_gaps, cut_service)
    span = 2 * (cut_gaps.end + cut_service.end) + 45 / decay
    common = _common_step([gaps, service], span / _LARGEST_GRID)
    if common and isinstance(gaps, Discrete) and isinstance(service, Discrete):
        return _on_exact_lattice(gaps, service, common, span)
    # A constant time should sit on the lattice, or the error would not fall smoothly with the step.
    deviation = math.sqrt(gaps.var() + service.var())
    step = min(span / _SMALLEST_GRID, max(deviation / 8, 8 * span / _LARGEST_GRID))
    if common > step:
        step = common / 2 ** math.ceil(math.log2(common / step))
    return _refined(cut_gaps, cut_service, step, span)


def _decay_rate(gaps: _Cut, service: _Cut) -> float:
    """Return a rate just under Lundberg's exponent, at which the wait's tail falls: E[exp(rate·(S - A))] = 1."""
    up = service.end / 4096
    down = gaps.end / 4096
    service_masses = service.masses(up).clip(0)
    gap_masses = gaps.masses(down).clip(0)
    # As logarithms, since logsumexp overflows on a weight that is nearly zero.
    with np.errstate(divide="ignore"):
        longer, shorter = np.log(service_masses), np.log(gap_masses)

    def grows(rate: float) -> bool:
        rise = scipy.special.logsumexp(longer + rate * up * np.arange(len(longer)))
        return rise + scipy.special.logsumexp(shorter - rate * down * np.arange(len(shorter))) > 0

    rates = 500 / service.end * 0.9 ** np.arange(300)
    return float(rates[bisect_left(rates[:-1], True, key=lambda rate: not grows(rate))])


def _refined(gaps: _Cut, service: _Cut, step: float, span: float) -> Wait:
    """Solve on ever finer lattices until the wait settles.

    If the grid runs out first, the result is not `exact`, and its mean is NaN unless it moved by under 1%.
    """
    drift = gaps.law.mean() - service.law.mean()
    lost = _lost_second_moment(service) / (2 * drift)
    coarse = math.nan
    previous = Wait(math.nan, np.zeros_like, False)
    while True:
        walk = _ladder(service.masses(step), gaps.masses(step), span / step)
        fine = walk.mean * step + lost
        # The lattice adds a variance proportional to step², so two steps extrapolate to none (Richardson).
        mean = max(fine + (fine - coarse) / 3, 0.0) if math.isfinite(coarse) else fine
        tail = lattice_tail(walk.masses, step, walk.p_positive)
        probes = mean / max(walk.p_positive, 1e-12) * np.array([0, 0.3, 1, 3])
        settled = abs(mean - previous.mean) <= TOLERANCE * max(mean, 1e-3 * service.law.mean())
        if settled and np.abs(tail(probes) - previous.tail(probes)).max() <= TOLERANCE:
            return Wait(mean, tail, True)
        if 2 * span / step > _LARGEST_GRID:
            return Wait(mean if settled or abs(mean - previous.mean) < 0.01 * mean else math.nan, tail, False)
        coarse = fine
        previous = Wait(mean, tail, False)
        step /= 2


def _on_exact_lattice(gaps: Discrete, service: Discrete, step: float, span: float) -> Wait:
    """Return the exact wait when every gap and every service time is a multiple of `step`."""
    first, second = (np.bincount(np.rint(t / step).astype(int), p) for t, p in (atoms(service), atoms(gaps)))
    walk = _ladder(first, second, span / step)
    beyond = np.append(np.clip(1 - np.cumsum(walk.masses), 0, 1), 0)
    return Wait(walk.mean * step, lambda t: beyond[np.minimum(t / step + 1e-9, len(beyond) - 1).astype(int)], True)


class _Maximum(NamedTuple):
    """The distribution of a random walk's maximum, in steps of the lattice."""

    mean: float
    masses: Floats
    p_positive: float  # if the walk stands for a continuous one, where a tie with zero is as often above as below


def _ladder(up: Floats, down: Floats, span: float) -> _Maximum:
    """Return the maximum of a random walk whose jump is one whole number less another, with these probabilities.

    By Wiener and Hopf, (1 - E[z^jump]) / (1 - 1/z) splits into a factor in powers of z, which is the reciprocal of
    the maximum's transform, and one in powers of 1/z. Its logarithm splits as a sum, which the FFT separates.
    It runs on a circle just outside |z| = 1, since a nearly periodic walk has zeros very near that one.
    """
    jumps = _convolve(up, down[::-1])
    zero = len(down) - 1  # the position of a jump of zero
    size = scipy.fft.next_fast_len(int(max(span, 2 * len(jumps))) + 8, real=True)
    tilt = 22 / size
    quotient = np.zeros(size)
    above, below = np.arange(1, len(jumps) - zero), np.arange(1 - zero, 1)
    quotient[above] = -np.cumsum(jumps[:zero:-1])[::-1] * np.exp(tilt * above)
    quotient[below] = np.cumsum(jumps[:zero]) * np.exp(tilt * below)
    # Rounding is all that is left of the last coefficients, and the damping removes it.
    logarithm = scipy.fft.irfft(np.log(scipy.fft.rfft(quotient)), size)
    upward = -logarithm[: size // 2] * np.exp(-tilt * np.arange(size // 2))
    ties = upward[0]
    upward[0] = -upward[1:].sum()  # so that the masses sum to 1
    masses = scipy.fft.irfft(np.exp(scipy.fft.rfft(upward, size)), size)
    mean = max(float(np.arange(len(upward)) @ upward), 0.0)
    p_positive = max(-math.expm1(upward[0] - ties / 2), 0)
    return _Maximum(mean, masses, p_positive)


def _convolve(first: Floats, second: Floats) -> Floats:
    length = len(first) + len(second) - 1
    size = scipy.fft.next_fast_len(length, real=True)
    return scipy.fft.irfft(scipy.fft.rfft(first, size) * scipy.fft.rfft(second, size), size)[:length]


def _cut(law: Law, negligible: float) -> _Cut:
    """Cut an unbounded distribution where the mean excess beyond the cut is `negligible`."""
    if math.isfinite(largest := law.ppf(1)):
        return _Cut(law, largest, largest)
    candidates = law.mean() * 1.1 ** np.arange(400)
    limit = candidates[np.argmax(excess(law, candidates) <= negligible)]
    return _Cut(law, limit, limit + float(excess(law, limit)) / max(law.sf(limit), 1e-300))


def _lost_second_moment(cut: _Cut) -> float:
    """Return the part of E[X²] that the cut removed.

    Very long services leave the idle times alone, so this adds to the mean wait directly.
    """
    times = cut.limit * np.geomspace(1, 1e6, 6000)
    return max(2 * np.trapezoid(excess(cut.law, times) - cut.tail_integral(times), times), 0.0)


def _common_step(laws: list[Law], least: float) -> float:
    """Return the longest step that divides every time of the discrete distributions, or 0 if it is below `least`."""
    times = np.concatenate([[], *(atoms(law)[0] for law in laws if isinstance(law, Discrete))])
    longest = step = times.max(initial=0)
    while step > least:
        remainders = np.abs(times - step * np.rint(times / step))
        if remainders.max() <= 1e-10 * longest:
            return float(step)
        step = longest / round(longest / remainders[remainders > 1e-10 * longest].min())
    return 0.0
