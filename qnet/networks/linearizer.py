"""Approximate mean value analysis, for populations too large to solve exactly (Chandy and Neuse, 1982).

It guesses the queue that an arriving job sees from the share of each class that is at each station. Those shares change
a little when one job is taken away, and that change is learned by solving the smaller populations too.
"""

import numpy as np

from qnet.fitting.samples import Floats
from qnet.networks.product_form import Centres, Steady
from qnet.queues.erlang import delay

_PASSES = 4  # each learns anew how the shares change
_MOST_ROUNDS = 3000  # of the fixed point within a pass
_TOLERANCE = 1e-9
_MOST_CHANGES = 200_000  # stations times classes squared; past it, the shares are taken not to change


def linearize(centres: Centres, passes: int = _PASSES) -> Steady:
    """Return the approximate steady state after this many passes. One pass is the method of Bard and Schweitzer."""
    demands, count = centres.demands, len(centres.populations)
    if demands.size * count > _MOST_CHANGES:
        passes = 1
    # The whole population, and then that with one job less of each class in turn.
    populations = centres.populations - np.eye(count + 1, count, -1)
    if passes == 1:
        populations = populations[:1]
    shares = np.tile(demands / (demands.sum(axis=0) + centres.thinking), (len(populations), 1, 1))
    wait_at = _WaitCurves(centres)
    changes = np.zeros((count, *demands.shape))  # by the class that lost a job, station and class
    for _ in range(passes):
        learned = np.einsum("pk,rmk->pmr", populations, changes) - np.einsum("rmr->mr", changes)
        for _ in range(_MOST_ROUNDS):
            waits = wait_at(np.maximum(shares @ populations[..., None] - shares + learned, 0))
            stays = demands * (1 + waits)
            cycles = stays.sum(axis=1) + centres.thinking
            before, shares = shares, stays / cycles[:, None]
            if np.abs(shares - before).max(initial=0) < _TOLERANCE:
                break
        if passes > 1:
            changes = shares[1:] - shares[0]
    throughputs = centres.populations / cycles[0]
    open_waits = wait_at((shares[0] @ centres.populations)[None, :, None])[0]
    chances = [
        delay(int(c), load) for c, load in zip(centres.servers, demands @ throughputs + centres.open_loads, strict=True)
    ]
    return Steady(throughputs, np.hstack([waits[0], open_waits]), np.outer(chances, np.ones(count + 1)))


class _WaitCurves:
    """Gives each station's wait, in service times, from the closed jobs that an arrival sees there. It is the wait of
    the M/M/c queue that holds as many.
    """

    def __init__(self, centres: Centres) -> None:
        self.spare, self.curves = (centres.servers - centres.open_loads)[:, None], {}
        for station in np.flatnonzero(centres.servers > 1):
            servers, spare = int(centres.servers[station]), self.spare[station, 0]
            idle = spare * np.append(np.linspace(1, 0.02, 100), np.geomspace(0.019, 1e-10, 60))
            waits = np.array([delay(servers, servers - free) for free in idle]) / idle
            self.curves[station] = (spare - idle) * (1 + waits), waits

    def __call__(self, seen: Floats) -> Floats:
        waits = (1 + seen) / self.spare - 1
        for station, curve in self.curves.items():
            waits[:, station] = np.interp(seen[:, station], *curve)
        return waits
