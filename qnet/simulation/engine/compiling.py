"""How the engine's functions are compiled, at the level of tuning that `loading.py` has chosen."""

from collections.abc import Callable
from typing import Any

import numba

from qnet.simulation import loading
from qnet.simulation.loading import Tuning

TUNING = loading.tuning
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
if TUNING is not Tuning.PLAIN:
    _OPTIONS["_nrt"] = False  # the engine allocates nothing, so counting references would only cost time
by_reference: Any

if TUNING is Tuning.FULL:
    from qnet.simulation.engine.tuning.compiler import compile_part
    from qnet.simulation.engine.tuning.reference import reference_to as by_reference
else:

    def compile_part(function: Callable, **options: Any) -> Any:
        """Compile a part of the engine in the ordinary way."""
        return numba.njit(**options)(function)

    by_reference = numba.njit(lambda state: state, inline="always", **_OPTIONS)


def called(function: Callable) -> Any:
    """Compile a function that only other compiled functions call."""
    return compile_part(function, **_OPTIONS)


def inlined(function: Callable) -> Any:
    """Compile a function that becomes part of each function that calls it."""
    return compile_part(function, forceinline=True, **_OPTIONS)


def entry_point(function: Callable) -> Any:
    """Compile a function for Python to call, and keep it on disk if there is anywhere to write."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba's word for having no folder for its cache
        return numba.njit(**_OPTIONS)(function)
