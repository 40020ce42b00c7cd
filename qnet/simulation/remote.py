"""Steps of replications on a caller's executor, whose workers may be elsewhere and may run a task twice."""

import time
import uuid
from concurrent.futures import Executor, Future
from functools import lru_cache, partial
from typing import Any

import numpy as np

from qnet.fitting.samples import Floats
from qnet.simulation import loading
from qnet.simulation.replication import Replication

# A table of more samples than this is sent only to the workers that turn out to lack it.
_MOST_RESENT = 2**13
_NO_VALUES = np.empty(0)


class Remote:
    """Sends one experiment's replications out. Their shared table of samples travels apart, and seldom."""

    def __init__(self, executor: Executor, values: Floats) -> None:
        self._executor, self._values, self._key = executor, values, uuid.uuid4().hex

    def submit(self, replication: Replication, events: int, with_values: bool) -> Future:
        """Send a replication to be advanced by this many events. The future's result is that of `step`."""
        values = self._values if with_values or len(self._values) <= _MOST_RESENT else None
        # Dask searches and rebuilds a task's arguments, but leaves those of a partial alone.
        return self._executor.submit(partial(step, replication.with_values(_NO_VALUES), events, self._key, values))


def step(replication: Replication, events: int, key: str, values: Floats | None) -> tuple[Replication, float] | None:
    """Return an advanced copy of a replication and the seconds spent compiling, or None if this worker lacks the
    values.
    """
    shelf = _shelf(key)
    if values is not None:
        # numba would compile the engine afresh for a read-only array.
        shelf["values"] = np.require(values, requirements=["C", "A", "W"])
    if "values" not in shelf:
        return None
    own = replication.copy().with_values(shelf["values"])
    started = time.monotonic()
    loading.engine(own.state)
    compiling = time.monotonic() - started
    return own.advance(events).with_values(_NO_VALUES), compiling


@lru_cache(maxsize=4)
def _shelf(key: str) -> dict[str, Any]:
    """Return the place where this process keeps the values of one of its latest experiments."""
    return {}
