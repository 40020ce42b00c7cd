"""G/G/1 for any laws: Lindley's integral equation, W = max(W + S - A, 0), solved on a lattice."""

import math
from typing import NamedTuple

import numpy as np

from fitting.laws import Discrete, Law, atoms, excess
from fitting.laws.quadrature import on_lattice
from fitting.samples import Floats
from qnet.queues.tails import Tail, at, lattice_tail

TOLERANCE = 1e-4
_SMALLEST_GRID, _LARGEST_GRID = 2**12, 2**21


class Wait(NamedTuple):
    """A waiting-time distribution, and whether it met the tolerance."""

    mean: float
    tail: Tail
    exact: bool


class _Cut(NamedTuple):
    """A law whose times beyond `limit` are replaced by their mean, `end`."""

    law: Law
    limit: float
    end: float

    def tail_integral(self, times: Floats) -> Floats:
        beyond = self.law.sf(self.limit) * np.maximum(self.end - times, 0)
        within = times < self.limit
        beyond[within] = excess(self.law, times[within])
        return beyond

    def masses(self, step: float) -> Floats:
        return on_lattice(self.tail_integral, step, int(self.end / step) + 2)


def solve_lindley(gaps: Law, service: Law) -> Wait:
    """The wait for ρ < 1. The lattice is halved until the mean and the tail move by less than TOLERANCE."""
    drift = gaps.mean() - service.mean()
    cut_gaps, cut_service = (_cut(law, 1e-6 * min(drift, law.mean())) for law in (gaps, service))
    if cut_service.end <= gaps.ppf(0) * (1 + 1e-12):
        return Wait(0.0, np.zeros_like, True)
    # Kingman's bound: the tail falls by a factor e about every variance / 2·drift.
    decay = (min(gaps.var(), gaps.mean() * cut_service.end * 50) + service.var()) / (2 * drift)
    span = 2 * (cut_gaps.end + cut_service.end) + 40 * decay
    common = _common_step([gaps, service], span / _LARGEST_GRID)
    if common and isinstance(gaps, Discrete) and isinstance(service, Discrete):
        return _on_exact_lattice(gaps, service, common, span)
    # A constant time should sit on the lattice, or the error would not fall smoothly with the step.
    step = min(span / _SMALLEST_GRID, max(math.sqrt(gaps.var() + service.var()) / 8, 8 * span / _LARGEST_GRID))
    step = common / 2 ** math.ceil(math.log2(common / step)) if common > step else step
    return _refined(cut_gaps, cut_service, step, span)


def _refined(gaps: _Cut, service: _Cut, step: float, span: float) -> Wait:
    drift = gaps.law.mean() - service.law.mean()
    lost = _lost_second_moment(service) / (2 * drift)
    coarse, previous = math.nan, Wait(math.nan, np.zeros_like, False)
    while True:
        shorter = gaps.masses(step)
        jumps = _convolve(service.masses(step), shorter[::-1])
        lattice_mean, masses = _ladder(jumps, len(shorter) - 1, span / step)
        fine = lattice_mean * step + lost
        # The lattice adds a variance proportional to step², so two steps extrapolate to none (Richardson).
        mean = max(fine + (fine - coarse) / 3, 0.0) if math.isfinite(coarse) else fine
        tail = lattice_tail(masses, step)
        probes = np.append(step, mean / max(at(tail, 0), 1e-12) * np.array([0.3, 1, 3]))
        settled = abs(mean - previous.mean) <= TOLERANCE * max(mean, 1e-3 * service.law.mean())
        if settled and np.abs(tail(probes) - previous.tail(probes)).max() <= 3 * TOLERANCE:
            return Wait(mean, tail, True)
        if 2 * span / step > _LARGEST_GRID:
            return Wait(mean if abs(mean - previous.mean) < 0.01 * mean else math.nan, tail, False)
        coarse, previous, step = fine, Wait(mean, tail, False), step / 2


def _on_exact_lattice(gaps: Discrete, service: Discrete, step: float, span: float) -> Wait:
    first, second = (np.bincount(np.rint(t / step).astype(int), p) for t, p in (atoms(service), atoms(gaps)))
    jumps = _convolve(first, second[::-1])
    # If every jump is a multiple of a longer step, the transform has more zeros; that step removes them.
    longer, shorter = np.flatnonzero(first), np.flatnonzero(second)
    period = int(np.gcd.reduce(np.append(longer - shorter[0], longer[0] - shorter)))
    zero = len(second) - 1
    mean, masses = _ladder(jumps[zero % period :: period], zero // period, max(span / (step * period), 2**16))
    beyond, step = np.append(np.clip(1 - np.cumsum(masses), 0, 1), 0), step * period
    return Wait(mean * step, lambda times: beyond[np.minimum(times / step + 1e-9, len(masses)).astype(int)], True)


def _ladder(jumps: Floats, zero: int, span: float) -> tuple[float, Floats]:
    """The mean and probabilities of the maximum of a random walk with P(jump = k - zero) = jumps[k].

    By Wiener and Hopf, (1 - E[z^jump]) / (1 - 1/z) splits into a factor in powers of z, which is the reciprocal of
    the maximum's transform, and one in powers of 1/z. Its logarithm splits as a sum, which the FFT separates.
    """
    from scipy import fft

    size = fft.next_fast_len(int(max(span, 2 * len(jumps))), real=True)
    quotient = np.zeros(size)
    quotient[1 : len(jumps) - zero] = -np.cumsum(jumps[:zero:-1])[::-1]
    quotient[np.arange(1 - zero, 1)] = np.cumsum(jumps[:zero])
    upward = -fft.irfft(np.log(fft.rfft(quotient)), size)[: size // 2]
    upward[0] = -upward[1:].sum()
    return max(float(np.arange(len(upward)) @ upward), 0.0), fft.irfft(np.exp(fft.rfft(upward, size)), size)


def _convolve(first: Floats, second: Floats) -> Floats:
    from scipy import fft

    length = len(first) + len(second) - 1
    size = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[:length]


def _cut(law: Law, negligible: float) -> _Cut:
    if math.isfinite(largest := law.ppf(1)):
        return _Cut(law, largest, largest)
    candidates = law.mean() * 1.1 ** np.arange(400)
    limit = candidates[np.argmax(excess(law, candidates) <= negligible)]
    return _Cut(law, limit, limit + float(excess(law, limit)) / max(law.sf(limit), 1e-300))


def _lost_second_moment(cut: _Cut) -> float:
    """Very long services leave the idle times alone, so the variance cut from them adds to the mean wait directly."""
    times = cut.limit * np.geomspace(1, 1e6, 6000)
    return max(2 * np.trapezoid(excess(cut.law, times) - cut.tail_integral(times), times), 0.0)


def _common_step(laws: list[Law], least: float) -> float:
    """The longest step that divides every time of the discrete laws, or 0 if it is below `least`."""
    times = np.concatenate([[], *(atoms(law)[0] for law in laws if isinstance(law, Discrete))])
    longest = step = times.max(initial=0)
    while step > least:
        remainders = np.abs(times - step * np.rint(times / step))
        if remainders.max() <= 1e-10 * longest:
            return float(step)
        step = longest / round(longest / remainders[remainders > 1e-10 * longest].min())
    return 0.0
