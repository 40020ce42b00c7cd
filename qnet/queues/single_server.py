"""Find the wait of G/G/1, by whichever exact method its distributions allow."""

import math
from contextlib import suppress
from functools import lru_cache

from qnet.common.errors import ConvergenceError
from qnet.fitting.laws import Law, phase_count
from qnet.queues.lindley import Wait, solve_lindley
from qnet.queues.spectral import MOST_PHASES, factorise


@lru_cache(maxsize=16)
def solve_wait(gaps: Law, service: Law) -> Wait:
    """Return the wait by spectral factorisation if that applies and is well conditioned, and otherwise on a lattice."""
    with suppress(ConvergenceError):
        return wait_by("spectral", gaps, service)
    return wait_by("lindley", gaps, service)


def wait_by(method: str, gaps: Law, service: Law) -> Wait:
    """Return the wait by the method "spectral" or "lindley". Raises ConvergenceError if that method cannot find it."""
    if method == "spectral":
        if (phase_count(gaps) or math.inf) + (phase_count(service) or math.inf) > MOST_PHASES:
            raise ConvergenceError(f"Spectral factorisation needs phase-type laws, of {MOST_PHASES} phases at most.")
        return Wait(*factorise(gaps, service), exact=True)
    wait = solve_lindley(gaps, service)
    if math.isnan(wait.mean):
        raise ConvergenceError("Lindley's equation needs too fine a grid for these laws at this load.")
    return wait
