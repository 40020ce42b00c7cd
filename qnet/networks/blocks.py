"""How swings in the streams of jobs spread through a network, at each frequency.

Within a block of closely linked stations this is solved exactly. Streams that cross from other blocks are taken as
independent, which is exact unless paths that parted meet again, or loop, across blocks. A small network is one block.
"""

import numpy as np
from scipy import sparse

from qnet.fitting.samples import Floats
from qnet.networks.spectra import Complexes

_ONE_BLOCK = 100  # a network of up to this many stations is solved whole
_BLOCK = 16  # the most stations in a block of a larger one
_MOST_SWEEPS = 60
_SETTLED = 1e-4  # the relative change in a sweep at which they stop


class Blocks:
    """A network cut into blocks of closely linked stations. Arrays have a row for each frequency and a column for each
    station.
    """

    def __init__(self, routing: sparse.csr_array, flows: Floats) -> None:
        label = _clustered(routing, flows) if len(flows) > _ONE_BLOCK else np.zeros(len(flows), int)
        self.members = [np.flatnonzero(label == block) for block in range(label.max() + 1)]
        self.inner = [routing[own][:, own].toarray().T for own in self.members]
        links = routing.tocoo()
        # A random share p of a stream has p² of its excess power.
        shares = (links.data**2 * (label[links.row] != label[links.col]), (links.col, links.row))
        crossing = sparse.csr_array(shares, routing.shape)
        self.crossing = [crossing[own] for own in self.members] if len(self.members) > 1 else []
        self.departures: Floats | None = None  # kept, as the next call starts near it

    def spread(self, response: Complexes, outside: Floats, noise: Floats) -> tuple[Floats, Complexes]:
        """Return the power that arrives at each station, and the part of a swing in its departures that comes back to
        it.

        Power enters from `outside`, and as the `noise` of each station, which passes on swings by its `response`.
        """
        total, feedback, gains = np.empty_like(noise), np.empty_like(response), []
        for own, inner in zip(self.members, self.inner, strict=True):
            entry_gain = np.linalg.inv(np.eye(len(own)) - inner * response[:, None, own])
            exit_gain = entry_gain @ inner
            feedback[:, own] = np.einsum("fjj->fj", exit_gain)
            gains.append(_squared(entry_gain))
            total[:, own] = _times(gains[-1], outside[:, own]) + _times(_squared(exit_gain), noise[:, own])
        if self.crossing:
            passed = _squared(response)
            own_power = passed * total + (1 + 2 * (response * feedback).real) * noise
            total = total + self._crossed(gains, passed, own_power)
        return total, feedback

    def _crossed(self, gains: list[Floats], passed: Floats, own_power: Floats) -> Floats:
        """Return the power that other blocks bring to each station, found by Gauss-Seidel sweeps."""
        # With the frequencies last, a sweep reads whole rows.
        passed, own_power, *gains = (np.moveaxis(array, 0, -1).copy() for array in (passed, own_power, *gains))
        departures = own_power.copy() if self.departures is None else self.departures
        brought = np.zeros_like(own_power)
        for _ in range(_MOST_SWEEPS):
            before = departures.copy()
            for own, gain, crossing in zip(self.members, gains, self.crossing, strict=True):
                brought[own] = power = np.einsum("ijf,jf->if", gain, crossing @ departures)
                departures[own] = own_power[own] + passed[own] * power
            if (np.abs(departures - before).max(axis=1) <= _SETTLED * np.abs(departures).max(axis=1)).all():
                break
        self.departures = departures
        return brought.T


def _squared(gain: Complexes) -> Floats:
    """Return the squared magnitude of each gain, which is its factor on power."""
    return gain.real**2 + gain.imag**2


def _times(gains: Floats, powers: Floats) -> Floats:
    """Return the product of a matrix of gains and a vector of powers, at each frequency."""
    return np.vecdot(gains, powers[:, None])


def _clustered(routing: sparse.csr_array, flows: Floats) -> np.ndarray:
    """Return each station's block, with upstream blocks first. Links that go both ways join first, and then the
    strongest.
    """
    links, size = routing.tocoo(), len(flows)
    share = links.data * flows[links.row] / np.maximum(flows[links.col], 1e-300)  # of the arrivals at its end
    strength = links.data * np.minimum(share, 1) + 2 * links.data * routing[links.col, links.row]
    block, members = list(range(size)), [[station] for station in range(size)]
    for link in np.argsort(-strength.round(9), kind="stable").tolist():
        kept, joining = block[links.row[link]], block[links.col[link]]
        if kept != joining and len(members[kept]) + len(members[joining]) <= _BLOCK:
            for station in members[joining]:
                block[station] = kept
            members[kept] += members[joining]
    # Strong components are numbered from the most downstream.
    depth = -sparse.csgraph.connected_components(routing, connection="strong")[1]
    used = sorted(set(block), key=lambda kept: np.mean(depth[members[kept]]))
    return np.argsort(used)[np.searchsorted(sorted(used), block)]
