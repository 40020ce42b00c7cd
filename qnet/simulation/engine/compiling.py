"""How the engine's functions are compiled."""

from typing import Any

from numba import njit

# The engine allocates nothing, so numba's reference counting (_nrt) would only cost time.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INNER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}

called: Any = njit(**_INNER)
inlined: Any = njit(forceinline=True, **_INNER)


def cached(function: Any) -> Any:
    """Compile once and keep on disk: beside the source, or else in the user's cache folder, or else not at all."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # numba's word for having nowhere to write
        return njit(**_OPTIONS)(function)
