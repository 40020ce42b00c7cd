"""Random times. Each stream is a xoshiro256+ generator (Blackman and Vigna, 2021), whose state is four words."""

import math
from typing import Any

import numpy as np

from qnet.fitting.samples import Floats
from qnet.simulation import layout
from qnet.simulation.engine.compiling import called, inlined


def _ziggurat() -> Floats:
    """Return the widths of 256 layers of equal area that cover exp(-x), from the bottom up (Marsaglia and Tsang)."""
    widths = [_TAIL + 1, _TAIL]
    for _ in range(254):
        widths.append(-math.log(math.exp(-widths[-1]) + (_TAIL + 1) * math.exp(-_TAIL) / widths[-1]))
    return np.array([*widths, 0.0])


_TAIL = 7.69711747013104972  # the start of the tail that makes the last layer end at the peak
_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@inlined
def _bits(random: Any) -> Any:
    """Advance a generator, and return 64 random bits."""
    first, second = random[0], random[1]
    third, fourth = random[2] ^ first, random[3] ^ second
    bits = first + random[3]
    random[0], random[1] = first ^ fourth, second ^ third
    random[2] = third ^ (second << np.uint64(17))
    random[3] = (fourth << np.uint64(45)) | (fourth >> np.uint64(19))
    return bits


@inlined
def _fraction(bits: Any) -> float:
    """Return a number strictly between 0 and 1, made from the highest 52 of these bits."""
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(random: Any) -> float:
    """Return a random number strictly between 0 and 1."""
    return _fraction(_bits(random))


@inlined
def _exponential(random: Any) -> float:
    """Return an exponential time with mean 1. Nearly every draw falls under the curve, and needs no logarithm."""
    while True:
        bits = _bits(random)
        layer = np.int64((bits >> np.uint64(4)) & np.uint64(255))
        x = _fraction(bits) * _WIDTHS[layer]
        if x < _WIDTHS[layer + 1]:
            return x
        if layer == 0:
            return _TAIL - math.log(uniform(random))
        if _HEIGHTS[layer] + uniform(random) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-x):
            return x


@inlined
def first_above(table: Any, low: int, high: int, level: float) -> int:
    """Return the first position from `low` whose cumulative probability is above `level`, or else `high`."""
    while low < high:
        middle = (low + high) >> 1
        if table[middle] > level:
            high = middle
        else:
            low = middle + 1
    return low


@called
def _normal(random: Any) -> float:
    """Return a standard normal number, by Marsaglia's polar method."""
    while True:
        x, y = 2 * uniform(random) - 1, 2 * uniform(random) - 1
        radius = x * x + y * y
        if radius < 1:
            return x * math.sqrt(-2 * math.log(radius) / radius)


@called
def _gamma(shape: float, random: Any) -> float:
    """Return a gamma time of scale 1: from uniforms for a few whole stages, or else by Marsaglia and Tsang (2000)."""
    if shape == 1:
        return _exponential(random)
    if shape <= 10 and shape == int(shape):
        product = 1.0
        for _ in range(int(shape)):
            product *= uniform(random)
        return -math.log(product)
    boost = uniform(random) ** (1 / shape) if shape < 1 else 1.0
    offset = shape + 2 / 3 if shape < 1 else shape - 1 / 3
    while True:
        x = _normal(random)
        root = 1 + x / math.sqrt(9 * offset)
        cube, level = root * root * root, uniform(random)
        if root > 0 and (
            level < 1 - 0.0331 * x**4 or math.log(level) < x * x / 2 + offset * (1 - cube + math.log(cube))
        ):
            return offset * cube * boost


@called
def _draw_other(law: Any, values: Any, random: Any) -> float:
    """Return a time from any distribution but the exponential."""
    if law.kind == layout.MIXTURE:
        branch = first_above(values, law.first, law.first + law.count - 1, uniform(random))
        return _gamma(values[branch + law.count], random) * values[branch + 2 * law.count]
    if law.kind == layout.CONSTANT:
        return law.scale
    if law.kind == layout.LOGNORMAL:
        return law.scale * math.exp(law.shape * _normal(random))
    if law.kind == layout.WEIBULL:
        return law.scale * (-math.log(uniform(random))) ** (1 / law.shape)
    if law.kind == layout.UNIFORM:
        return law.scale + law.shape * uniform(random)
    if law.kind == layout.DISCRETE:
        return values[first_above(values, law.first, law.first + law.count - 1, uniform(random)) + law.count]
    if law.kind == layout.RESAMPLED:
        return values[law.first + int(uniform(random) * law.count)]
    law.cursor += 1
    return values[law.first + (law.cursor - 1) % law.count]


@inlined
def draw(state: Any, position: int) -> float:
    """Return a time from the distribution at this position, using that distribution's own stream."""
    law = state.laws[position]
    if law.kind == layout.EXPONENTIAL:
        return law.scale * _exponential(state.random[position])
    return _draw_other(law, state.values, state.random[position])


@called
def next_in_profile(state: Any, position: int, now: float) -> float:
    """Return the time of the next Poisson arrival, at a rate that changes by interval. The cursor is the interval."""
    run, law = state.run[0], state.laws[position]
    every, spread = law.shape, state.values[law.first + law.count]
    needed = law.scale * _exponential(state.random[position])  # the gap, as a time at the mean rate
    # A gap of many periods skips all but the last of them at once.
    skipped = max(int(min(needed / (every * law.count), 1e12)) - 1, 0) * law.count
    law.cursor += skipped
    needed, now = needed - skipped * every, now + skipped * every
    while True:
        end, rate = (law.cursor + 1) * every, state.values[law.first + law.cursor % law.count]
        if spread:
            day = run.first_day + int((end - every / 2) / run.day)
            rate *= math.exp(spread * (state.days[day % len(state.days)] - spread / 2))
        if rate * (end - now) > needed:
            return now + needed / rate
        needed, now = needed - rate * (end - now), end
        law.cursor += 1
