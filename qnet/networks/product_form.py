"""Closed and mixed classes, exactly, from the normalising constants of every smaller population (BCMP, 1975).

Let X add one job to a station, weighted by each class's demand, and let a be the station's open load. A station of c
servers multiplies the constants by Σ_{j<c} (X + a)^j/j! + ((X + a)^c/c!) / (1 - (X + a)/c). Every term is positive, so
nothing cancels, as it does in mean value analysis with several servers. The demands are scaled by approximate
throughputs, which makes the constants probabilities that are largest near the true population.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.samples import Floats

# The limits that keep an exact solution to a few seconds, and its tables within memory.
_MOST_OPERATIONS = 6e8  # multiplications
_MOST_ROUNDS = 4e5  # turns of the loop over layers, which runs in Python
_MOST_STATES = 5e6
_MOST_SERVERS = 500


class Centres(NamedTuple):
    """The stations at which jobs can queue, and the closed classes that use them."""

    demands: Floats  # by station and class
    servers: Floats
    open_loads: Floats
    thinking: Floats  # by class, the time in a cycle at all other stations
    populations: np.ndarray


class Steady(NamedTuple):
    """A steady state. Waits and chances have a row for each station, a column for each closed class, and a last column
    for open jobs.
    """

    throughputs: Floats  # by class
    waits: Floats  # in units of the job's own mean service
    chances: Floats  # of waiting


def is_quick(centres: Centres) -> bool:
    """Return whether the exact solution takes no more than a few seconds."""
    several = centres.servers[centres.servers > 1]
    passes = 3 * len(centres.servers) + several.sum() * (1 + math.log2(len(several) + 1))
    states = math.prod((centres.populations + 1.0).tolist())
    fits = states <= _MOST_STATES and several.max(initial=0) <= _MOST_SERVERS
    rounds = len(centres.servers) * 3 * centres.populations.sum()
    return fits and states * len(centres.populations) * passes <= _MOST_OPERATIONS and rounds <= _MOST_ROUNDS


def solve_exactly(centres: Centres, near: Floats) -> Steady:
    """Return the exact steady state, given throughputs that are `near` it.

    It uses the arrival theorem: an arriving job sees the network as it would be without that job.
    """
    lattice = _Lattice(centres.populations)
    stations = [
        _Station(lattice, *own) for own in zip(centres.demands * near, centres.servers, centres.open_loads, strict=True)
    ]
    singles = _with_all(lattice.poisson(centres.thinking * near), [s for s in stations if s.servers == 1])
    several = [station for station in stations if station.servers > 1]
    everything = _with_all(singles, several)
    seen = {station: station.seen(others) for station, others in _complements(singles, several)}
    seen |= {station: station.seen_alone(everything) for station in stations if station.servers == 1}
    waits, chances = np.reshape([seen[station] for station in stations], (-1, 2, len(near) + 1)).transpose(1, 0, 2)
    return Steady(near * everything[lattice.top[:-1]] / everything[lattice.top[-1]], waits, chances)


class _Lattice:
    """Every population up to the whole, in order of its total.

    An array of constants on the lattice has an extra zero at its end, which stands for a population with -1 jobs of
    some class.
    """

    def __init__(self, populations: np.ndarray) -> None:
        self.shape = tuple(populations + 1)
        totals = reduce(np.add.outer, (np.arange(size, dtype=np.int32) for size in self.shape)).ravel()
        self.order = np.argsort(totals.astype(np.int16) if totals[-1] < 2**15 else totals, kind="stable")
        size, bounds = len(totals), np.append(0, np.bincount(totals).cumsum()).tolist()
        position = np.empty(size, np.intp)
        position[self.order] = np.arange(size)
        self.below = np.empty((len(self.shape), size), np.intp)  # by class, the population with one job less
        for axis, row in enumerate(self.below):
            shifted = np.roll(position.reshape(self.shape), 1, axis)
            np.moveaxis(shifted, axis, 0)[0] = size
            row[:] = shifted.ravel()[self.order]
        self.layers = [(slice(*ends), self.below[:, slice(*ends)].copy()) for ends in pairwise(bounds)]
        self.top = np.append(self.below[:, -1], size - 1)

    def poisson(self, means: Floats) -> Floats:
        """Return the constants of delay stations alone, which are products of Poisson terms with these means."""
        logs = (
            scipy.special.xlogy(n := np.arange(size), mean) - scipy.special.gammaln(n + 1)
            for size, mean in zip(self.shape, means, strict=True)
        )
        return np.append(reduce(np.multiply.outer, (np.exp(log - log.max()) for log in logs)).ravel()[self.order], 0)


class _Station:
    """One queueing station, as an operator on the normalising constants."""

    def __init__(self, lattice: _Lattice, loads: Floats, servers: float, open_load: float) -> None:
        self.lattice, self.loads, self.servers, self.open_load = lattice, loads, int(servers), open_load

    def joined(self, constants: Floats) -> Floats:
        """Return the constants with this station added, up to a factor."""
        found = self._queued(constants) if self.servers == 1 else np.add(*self._split(constants))
        return found / found.max()

    def seen(self, others: Floats) -> tuple[Floats, Floats]:
        """Return the wait and the chance of waiting that each class sees here, from the constants of all other
        stations.
        """
        (idle, busy), top = self._split(others), self.lattice.top
        return self._queued(busy)[top] / self.servers / (idle + busy)[top], busy[top] / (idle + busy)[top]

    def seen_alone(self, everything: Floats) -> tuple[Floats, Floats]:
        """Return the wait and the chance of waiting at a single server, from the constants of the whole network."""
        top, busy = self.lattice.top, self._one_more(everything)
        return self._queued(busy)[top] / everything[top], busy[top] / everything[top]

    def _split(self, constants: Floats) -> tuple[Floats, Floats]:
        """Return the terms of this station's factor with a server free, and those with none, times the constants."""
        idle = np.zeros(len(constants))
        for count in range(1, self.servers + 1):
            idle += constants
            constants = self._one_more(constants) / count
        return idle, self._queued(constants)

    def _one_more(self, constants: Floats) -> Floats:
        """Return the constants times X + a, which adds one job to this station."""
        return np.append(_weighted(self.loads, constants[self.lattice.below]), 0) + self.open_load * constants

    def _queued(self, constants: Floats) -> Floats:
        """Return the constants divided by 1 - (X + a)/c, which adds any number of waiting jobs."""
        spare = self.servers - self.open_load
        found, weights = constants * (self.servers / spare), self.loads / spare
        for layer, below in self.lattice.layers:
            found[layer] += _weighted(weights, found[below])
        return found


def _weighted(weights: Floats, rows: Floats) -> Floats:
    """Return the weighted sum of the rows. A matrix product would wake BLAS's threads for no gain."""
    return np.einsum("k,kn->n", weights, rows)


def _with_all(constants: Floats, stations: list[_Station]) -> Floats:
    """Return the constants with all these stations added."""
    return reduce(lambda so_far, station: station.joined(so_far), stations, constants)


def _complements(constants: Floats, stations: list[_Station]) -> Iterator[tuple[_Station, Floats]]:
    """Yield each station, with the constants once all the others have joined. Halving the list shares the work."""
    if len(stations) > 1:
        first, second = stations[: len(stations) // 2], stations[len(stations) // 2 :]
        yield from _complements(_with_all(constants, second), first)
        yield from _complements(_with_all(constants, first), second)
    elif stations:
        yield stations[0], constants
