"""Solve G/G/1 for rational transforms, by spectral factorisation of Lindley's equation.

Source: Kleinrock, Queueing Systems 1, chapter 8.
"""

import numpy as np
import scipy

from qnet.common.errors import ConvergenceError
from qnet.fitting.laws import Law
from qnet.fitting.samples import Floats
from qnet.queues.tails import Tail, matrix_tail

MOST_PHASES = 400  # of the gaps and the service together; the work grows with their cube


def factorise(gaps: Law, service: Law) -> tuple[float, Tail]:
    """Return the mean and the tail of the wait, for phase-type distributions and ρ < 1.

    The wait's poles are the zeros of A*(-s)·B*(s) - 1 in the left half-plane. All the zeros are eigenvalues of one
    matrix, and splitting its spectrum is stable where finding a polynomial's roots is not.
    """
    arrival_form, service_form = gaps.phase_type(), service.phase_type()
    assert arrival_form is not None and service_form is not None
    starts, between = arrival_form
    begins, during = service_form
    arrive = -between.sum(axis=1)
    finish = -during.sum(axis=1)
    joined = np.block([[during, np.outer(finish, starts)], [-np.outer(arrive, begins), -between]])
    ladder = np.maximum(starts @ left_half_subspace(joined * service.mean(), len(begins)), 0)
    # The wait is phase-type too: it starts by `ladder`, and moves at these rates.
    rates = during + np.outer(finish, ladder)
    ones = np.ones(len(begins))
    return float(ladder @ np.linalg.solve(-rates, ones)), matrix_tail(ladder, rates, ones)


def left_half_subspace(matrix: Floats, size: int) -> Floats:
    """Return X such that the columns of [I; X] span the invariant subspace of the `size` leftmost eigenvalues.

    The next eigenvalue must be 0.
    """
    parts = np.sort(np.linalg.eigvals(matrix).real)
    # Near saturation the last of them merges with zero, and rounding decides which is which.
    if abs(parts[size]) > 1e-5 * -parts[size - 1]:
        raise ConvergenceError("The load is too near 1, or the rates too far apart, to separate the wait's poles.")
    _, vectors, found = scipy.linalg.schur(matrix, sort=lambda real, _: real < parts[size - 1] / 2)
    if found != size:
        raise ConvergenceError("The wait's poles could not be separated.")
    return np.linalg.solve(vectors[:size, :size].T, vectors[size:, :size].T).T
