"""Pause Python's garbage collector during work that makes millions of small objects, and no garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """Turn the garbage collector off within the block.

    It would search the new objects for cycles again and again, which doubles the time on a large network.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
