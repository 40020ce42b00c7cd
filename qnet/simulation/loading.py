"""Load the compiled engine: from numba's cache on disk, or else by compiling it. Only this imports `engine`.

The engine is quicker to compile and to run with some of numba's internals, which a new numba may change. So there are
three levels of tuning, and each falls back to the next if it fails. All give the same results.
"""

import importlib
import sys
import threading
from collections.abc import Callable
from enum import Enum
from typing import Any

from qnet.common.collector import collector_paused

_ENGINE = "qnet.simulation.engine"
_NEWEST_TESTED_NUMBA = (0, 68)


class Tuning(Enum):
    """How much of numba's internals the engine uses. docs/methods/performance.md gives what each level saves."""

    FULL = "all of engine/tuning, which is tried only with the versions of numba that it was tested on"
    LEAN = "only the option that turns off reference counting"
    PLAIN = "none"


tuning = Tuning.FULL  # engine/compiling.py reads this when it is imported
_lock = threading.Lock()
_advance: Any = None


def engine(state: Any, announce: Callable[[], None] = lambda: None) -> Any:
    """Return the engine's `advance`, ready for states like this one. `announce` is called if it has to be compiled."""
    global _advance
    with _lock:
        if _advance is None:
            _advance = _load_with_fallback(state, announce)
    return _advance


def _load_with_fallback(state: Any, announce: Callable[[], None]) -> Any:
    """Return the engine at the first level of tuning that works."""
    global tuning
    import numba

    is_tested = numba.version_info.short <= _NEWEST_TESTED_NUMBA
    for level in (Tuning.FULL, Tuning.LEAN) if is_tested else (Tuning.LEAN,):
        tuning = level
        try:
            return _load(state, announce)
        except Exception:  # noqa: BLE001 - a change in numba can raise anything, and a true fault is raised below
            for name in [name for name in sys.modules if name.startswith(_ENGINE)]:
                del sys.modules[name]
    tuning = Tuning.PLAIN
    return _load(state, announce)


@collector_paused()
def _load(state: Any, announce: Callable[[], None]) -> Any:
    """Import the engine and run it for no events, which loads or compiles it. A damaged cache is written afresh."""
    from numba.core import event

    advance = importlib.import_module(f"{_ENGINE}.loop").advance

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is advance:
                announce()

        def on_end(self, ended: Any) -> None:
            """Do nothing."""

    with event.install_listener("numba:compile", Announcer()):
        try:
            advance(state, 0)
        except Exception:  # noqa: BLE001 - unpickling can raise anything, and a true fault will be raised again
            advance.recompile()
            advance(state, 0)
    return advance
