"""Where a routing matrix can take a job. A *node* is whatever the matrix's rows stand for: a station, or a stop."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from qnet.fitting.samples import Floats, Mask

Positions = NDArray[np.integer]

# A row that falls short of 1 by less than this does so by rounding, and no job leaves there.
_ROUNDING = 1e-13


def reachable(links: sparse.sparray, starts: Mask) -> Mask:
    """Return the nodes in `starts`, and all that a path along `links` leads to from them."""
    if starts.all() or not starts.any() or not links.nnz:
        return starts
    return np.isfinite(sparse.csgraph.dijkstra(links, indices=np.flatnonzero(starts), unweighted=True, min_only=True))


def downstream(links: sparse.sparray, starts: Mask) -> Mask:
    """Return the nodes that a job can reach after it has left one of `starts`."""
    if not starts.any():
        return starts
    return reachable(links, links.T @ starts > 0)


def on_loop(links: sparse.sparray) -> Mask:
    """Return the nodes to which a path leads back."""
    if not links.nnz:
        return np.zeros(links.shape[0], bool)
    component = sparse.csgraph.connected_components(links, connection="strong")[1]
    return (np.bincount(component)[component] > 1) | (links.diagonal() > 0)


def weighted(links: sparse.sparray, factors: Floats) -> sparse.csr_array:
    """Return the links, each multiplied by the factor of the node that it leads from."""
    kept = sparse.csr_array(links, dtype=float, copy=True)
    kept.data *= np.repeat(factors, np.diff(kept.indptr))
    kept.eliminate_zeros()
    return kept


def leaving_only(links: sparse.sparray, sources: Mask) -> sparse.csr_array:
    """Return only the links that lead from these nodes."""
    return weighted(links, sources.astype(float))


def exits(routing: sparse.sparray) -> Floats:
    """Return the chance that a job leaves after each node, which is what its row lacks to sum to 1."""
    left = 1 - routing.sum(axis=1)
    return np.where(left > _ROUNDING, left, 0.0)


def links_of(shares: Mapping[tuple[int, int], float], size: int) -> sparse.csr_array:
    """Return a routing matrix, from the chance of each move."""
    return links_between([i for i, _ in shares], [j for _, j in shares], list(shares.values()), size)


def links_between(sources: ArrayLike, targets: ArrayLike, shares: ArrayLike, size: int) -> sparse.csr_array:
    """Return a routing matrix, from the two ends and the chance of each move."""
    ends = np.asarray(sources, np.int32), np.asarray(targets, np.int32)
    links = sparse.csr_array((np.asarray(shares, float), ends), shape=(size, size))
    links.eliminate_zeros()
    return links
