"""Make the settings that suit a short-lived process. No library should make them, so only the command line does."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def short_process() -> Iterator[None]:
    """Set the process up to start quickly, print any character, and end quickly."""
    for stream in (sys.stdout, sys.stderr):
        # A station's name must not crash a console whose code page lacks it.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if stream.encoding == "ascii" else None, errors="backslashreplace")
    # Our matrices are small, and BLAS's threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A command makes few cycles. Searching for them often would only slow its imports and its tables.
    gc.set_threshold(500_000, 2)
    try:
        yield
    finally:
        gc.freeze()  # nor need they be searched for on the way out
