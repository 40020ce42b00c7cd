"""How well a model from a load test forecasts loads beyond the test, on synthetic systems with known answers.

The truth comes from birth-death chains that are written out here, and not from qnet.
"""

import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import Figure
from numpy.typing import NDArray
from scipy.special import softmax

Floats = NDArray[np.float64]
TESTS = 40  # of each system, by users and by rate
SERVICE = 0.05
LONGEST = 20.0  # seconds, after which a load generator gives up on a request
MOST_PRESENT = 6000
# The work rate with n requests present, at a system of some width. No form that qnet fits has the shape of the power.
WORK_RATES: dict[str, Callable[[Floats, int], Floats]] = {
    "one server": lambda n, width: np.ones(len(n)),
    "4 to 32 servers": np.minimum,
    "contention": lambda n, width: n / (1 + (n - 1) / width),
    "coherency": lambda n, width: n / (1 + (n - 1) * (0.5 / width + n / (3 * width) ** 2)),
    "a power of the requests": lambda n, width: n ** (1 - 1 / math.sqrt(width)),
    "flat": lambda n, width: n,
}
ONLY_BY_USERS = ("coherency", "a power of the requests")  # these have no highest rate that they can sustain


class System(NamedTuple):
    """A system under test, and its load generator."""

    kind: str
    width: int
    delay: float  # within the response time
    think: float
    is_open: bool

    def at(self, load: float, slowness: float = 1.0) -> tuple[float, float]:
        """Return the throughput and the response time at an arrival rate or a number of users."""
        present = np.arange(1.0, MOST_PRESENT if self.is_open else load + 1)
        completions = WORK_RATES[self.kind](present, self.width) / (SERVICE * slowness)
        if not self.is_open:
            away = max(self.delay * slowness + self.think, 1e-9)
            throughput = occupied((load - present + 1) / away, completions) @ completions
            return throughput, load / throughput - self.think
        if load >= 0.99 * completions[-1]:
            return completions[-1], math.inf
        return load, occupied(load, completions) @ present / load + self.delay * slowness


def occupied(arrivals: Floats | float, completions: Floats) -> Floats:
    """Return the chances of 1, 2 and so on present in a birth-death chain."""
    return softmax(np.append(0, np.cumsum(np.log(arrivals / completions))))[1:]


def random_test(random: np.random.Generator, kind: str, is_open: bool) -> tuple[System, Floats]:
    """Return a system, and the 3 to 8 loads of a test that may stop short of its limit."""
    width = 1 if kind == "one server" else int(random.choice([4, 8, 16, 32]))
    delay = SERVICE * random.choice([0, 0, 0.5, 2]) if "server" in kind else 0.0
    think = 0.0 if is_open else SERVICE * random.choice([0, 0, 5, 20])
    system, levels = System(kind, width, delay, think, is_open), int(random.integers(3, 9))
    if is_open:
        top = width / SERVICE * random.uniform(0.4, 1.3)
        return system, np.linspace(top / levels, top, levels)
    knee = width * (SERVICE + delay + think) / SERVICE
    top = max(knee * (random.uniform(3, 8) if kind == "coherency" else math.exp(random.uniform(-0.7, 1.4))), levels)
    if random.random() < 0.5:
        return system, np.unique(np.rint(np.linspace(max(top / levels, 1), top, levels)))
    return system, np.unique(np.rint(np.geomspace(max(top / 2 ** (levels - 1), 1), top, levels)))


def trial(random: np.random.Generator, kind: str, is_open: bool, path: Path) -> tuple[float, bool, bool]:
    """Return a forecast's error in throughput, whether its range holds the truth, and whether its limit is known."""
    import qnet

    system, loads = random_test(random, kind, is_open)
    noise = random.uniform(0.01, 0.05)
    rows = ["target rps,rps,latency_s" if is_open else "users,rps,latency_s"]
    for load in loads:
        throughput, time = system.at(load, 1 + noise * random.normal())
        rows.append(f"{load},{throughput},{min(time, LONGEST)}")
    path.write_text("\n".join(rows))
    found = qnet.discover(path)
    report, far = found.to_dict(), 3 * loads[-1]
    if is_open:
        kept_up = [level["offered"] for level in report["levels"] if level["kept_up"]]
        result, time = qnet.analyze(found, load=1.5), system.at(1.5 * kept_up[-1])[1]
        error = min(report["max_throughput"] or far, far) / system.at(far)[0] - 1
    else:
        result, throughput = qnet.analyze(found, changes={"population": int(far)}), system.at(far)[0]
        error, time = result.throughput / throughput - 1, far / throughput
    low, high = result.response_time_range or (result.response_time, result.response_time)
    return abs(error), low <= time <= high, report["limit_known"]


def figures() -> Iterator[Figure]:
    random, misses = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        for is_open, steps in ((False, "users"), (True, "rate")):
            for kind in WORK_RATES:
                if is_open and kind in ONLY_BY_USERS:
                    continue
                trials = [trial(random, kind, is_open, Path(folder, "test.csv")) for _ in range(TESTS)]
                errors, covered, known = np.array(trials).T
                yield Figure(f"{kind}, by {steps}: median error", float(np.median(errors)), {})
                yield Figure(f"{kind}, by {steps}: 90th percentile", float(np.quantile(errors, 0.9)), {})
                yield Figure(
                    f"{kind}, by {steps}: share that the range covers", float(covered.mean()), {}, at_least=0.8
                )
                misses += list((errors > 0.2) * known)
    yield Figure("share that are over 20% off, with a limit that was taken as known", float(np.mean(misses)), {})
