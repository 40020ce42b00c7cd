"""Solve x = b + Mx for a sparse, non-negative M whose powers vanish. The traffic equations have that shape."""

import numpy as np
from scipy import sparse

from qnet.common.errors import ConvergenceError
from qnet.fitting.samples import Floats

# A larger dense solve would wake BLAS's threads, which costs more than it saves.
_LARGEST_DENSE = 90
# Up to this many unknowns, elimination is quick however much it fills in.
_LARGEST_DIRECT = 500
_ITERATIONS = 60  # of BiCGSTAB in one round
_ROUNDS = 4  # before iteration gives way to elimination


def solve_balance(transfer: sparse.sparray, source: Floats) -> Floats:
    """Solve x = source + transfer @ x, and check the residual.

    Elimination fills in on well-connected graphs, and iteration stalls on chains and near-closed loops. So we
    iterate, with the chains and loops solved by elimination as the preconditioner. What still stalls is
    mesh-like, and there elimination is cheap.
    """
    size = len(source)
    if size <= _LARGEST_DENSE:
        solution = np.linalg.solve(np.eye(size) - transfer.toarray(), source)
    elif size <= _LARGEST_DIRECT:
        solution = _eliminate(sparse.csc_array(transfer), source)
    else:
        solution = _iterate(sparse.csc_array(transfer), source)
    if not _balanced(transfer, source, solution, slack=1e3):
        raise ConvergenceError(
            "The network's equations could not be solved accurately. Look for a loop that jobs almost never leave."
        )
    return solution


def _balanced(transfer: sparse.sparray, source: Floats, solution: Floats, slack: float = 1) -> bool:
    """Return whether the solution satisfies the equations to within `slack` times the rounding error."""
    residual = np.abs(source + transfer @ solution - solution).sum()
    # The second term is the rounding in the residual itself, which dominates in a near-closed loop.
    return bool(residual <= slack * (1e-12 * np.abs(source).sum() + 4e-15 * np.abs(solution).sum()))


def _iterate(transfer: sparse.csc_array, source: Floats) -> Floats:
    """Solve by BiCGSTAB, preconditioned with the network's chains and loops. If that stalls, solve by elimination."""
    identity = sparse.eye_array(len(source), format="csc")
    backbone = _backbone(transfer)
    along_backbone = sparse.linalg.splu(identity - backbone, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    rest = transfer - backbone
    system = sparse.linalg.LinearOperator(
        transfer.shape, lambda inflow: inflow - rest @ along_backbone(inflow), dtype=float
    )
    solution = along_backbone(source)
    for _ in range(_ROUNDS):
        if _balanced(transfer, source, solution):
            # Plain sweeps add only like-signed terms, which restores the relative accuracy of rarely visited stations.
            for _ in range(20 if rest.nnz else 0):
                solution = along_backbone(source + rest @ np.maximum(solution, 0))
            return solution
        residual = source + transfer @ solution - solution
        scale = np.abs(residual).max()  # scipy's test for a breakdown is absolute
        step = sparse.linalg.bicgstab(system, residual / scale, rtol=1e-13, maxiter=_ITERATIONS)[0]
        solution = solution + scale * along_backbone(step)
    return _eliminate(transfer, source)


def _eliminate(transfer: sparse.csc_array, source: Floats) -> Floats:
    """Solve by sparse Gaussian elimination."""
    return sparse.linalg.splu(sparse.eye_array(len(source), format="csc") - transfer).solve(source)


def _backbone(transfer: sparse.csc_array) -> sparse.csc_array:
    """Return each node's strongest onward link, the link back, and any self-loop. These form trees and rings, which do
    not fill in under elimination.
    """
    links = transfer.tocoo()
    onward = np.flatnonzero(links.row != links.col)
    by_strength = onward[np.argsort(links.data[onward], kind="stable")]
    strongest = np.full(transfer.shape[0], -1)
    strongest[links.col[by_strength]] = links.row[by_strength]
    kept = (links.row == links.col) | (strongest[links.col] == links.row) | (strongest[links.row] == links.col)
    return sparse.csc_array((links.data[kept], (links.row[kept], links.col[kept])), shape=transfer.shape)
