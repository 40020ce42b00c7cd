"""A stream of random numbers for each purpose, so that variations of a model meet the same jobs.

This is the method of common random numbers (Law, Simulation Modeling and Analysis, 2015, chapter 11). A stream is named
by what it is for, and not by its position. So adding patience at one station, or writing the same path as steps, leaves
every other stream as it was.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Purpose(IntEnum):
    """What a stream's numbers decide."""

    GAPS = 1
    SERVICE = 2
    PATIENCE = 3
    ROUTE = 4
    WRAP_UP = 5
    VACATION = 6
    ROSTER = 7


def stream_keys(purpose: Purpose, owners: ArrayLike, places: ArrayLike) -> np.ndarray:
    """Return a key for each use of this purpose, from its class, its station, and how many such uses came before."""
    owners, places = np.broadcast_arrays(np.asarray(owners, np.int64), np.asarray(places, np.int64))
    names = (owners << 32) + places + 1
    order = np.argsort(names, kind="stable")
    earlier = np.empty(len(names), np.int64)
    earlier[order] = np.arange(len(names)) - np.searchsorted(names[order], names[order])
    return _mixed(_mixed(names.astype(np.uint64)) + (earlier * 16 + purpose).astype(np.uint64))


def generator_states(keys: np.ndarray, seed: np.random.SeedSequence) -> np.ndarray:
    """Return the four words of state of a generator for each key."""
    return _mixed(keys[:, None] ^ seed.generate_state(4, np.uint64))


def _mixed(words: np.ndarray) -> np.ndarray:
    """Return the words scrambled by SplitMix64 (Steele, Lea and Flood, 2014), as xoshiro's authors advise for seeds."""
    words = words + _GOLDEN
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
