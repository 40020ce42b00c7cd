"""Settings for a short-lived process. They are no library's to make, so only the command line makes them."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

# scipy imports the first two and numba the third, and neither uses them.
_SELDOM_USED = ("numpy.f2py", "numpy.testing", "yaml")


class _LoadedOnUse:
    @staticmethod
    def find_spec(name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _SELDOM_USED else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


@contextmanager
def short_process() -> Iterator[None]:
    """Start quickly, print anything, and end quickly."""
    for stream in (sys.stdout, sys.stderr):
        # A station's name must not crash a console whose code page lacks it.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if stream.encoding == "ascii" else None, errors="backslashreplace")
    # Our matrices are small, and BLAS's threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _LoadedOnUse)
    # A command makes few cycles. Searching for them often would only slow its imports and its tables.
    gc.set_threshold(500_000, 2)
    try:
        yield
    finally:
        gc.freeze()  # nor need they be searched for on the way out
