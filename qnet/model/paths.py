"""Where a routing matrix can take a job."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qnet.fitting.samples import Floats, Mask

# Up to here, squaring a matrix is quicker than importing scipy's graph algorithms.
_FEW_STATIONS = 32


def reachable(links: sparse.sparray, starts: Mask) -> Mask:
    """The stations in `starts`, and all that a path along `links` leads to from them."""
    if starts.all() or not starts.any():
        return starts
    if len(starts) <= _FEW_STATIONS:
        return starts | _leads_to(links)[starts].any(axis=0)
    return np.isfinite(sparse.csgraph.dijkstra(links, indices=np.flatnonzero(starts), unweighted=True, min_only=True))


def downstream(links: sparse.sparray, starts: Mask) -> Mask:
    """The stations that a job can reach after it has left one of `starts`."""
    return reachable(links, links.T @ starts > 0) if starts.any() else starts


def on_loop(links: sparse.sparray) -> Mask:
    """The stations to which a path leads back."""
    if links.shape[0] <= _FEW_STATIONS:
        return _leads_to(links).diagonal()
    group = sparse.csgraph.connected_components(links, connection="strong")[1]
    return (np.bincount(group)[group] > 1) | (links.diagonal() > 0)


def weighted(links: sparse.sparray, factors: Floats) -> sparse.csr_array:
    """Each link, times the factor of the station that it leads from."""
    kept = sparse.csr_array(sparse.diags_array(factors) @ links)
    kept.eliminate_zeros()
    return kept


def leaving_only(links: sparse.sparray, sources: Mask) -> sparse.csr_array:
    """The links that lead from these stations."""
    return weighted(links, 1.0 * sources)


def exits(routing: sparse.sparray) -> Floats:
    """What each row leaves short of 1."""
    left = 1 - routing.sum(axis=1)
    return np.where(left > 1e-13, left, 0.0)


def links_of(shares: Mapping[tuple[int, int], float], size: int) -> sparse.csr_array:
    """A routing matrix, from the chance of each move."""
    return links_between([i for i, _ in shares], [j for _, j in shares], list(shares.values()), size)


def links_between(sources: ArrayLike, targets: ArrayLike, shares: ArrayLike, size: int) -> sparse.csr_array:
    """A routing matrix, from the two ends and the chance of each move."""
    ends = np.asarray(sources, np.int32), np.asarray(targets, np.int32)
    links = sparse.csr_array((np.asarray(shares, float), ends), shape=(size, size))
    links.eliminate_zeros()
    return links


def _leads_to(links: sparse.sparray) -> Mask:
    """Whether a path of one link or more goes from each station to each."""
    paths = links.toarray() > 0
    for _ in range(len(paths).bit_length()):
        paths = paths | paths @ paths
    return paths
