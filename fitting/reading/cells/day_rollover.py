"""Tell where a new day begins among times of day that have no dates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnet.fitting.reading.cells.arrow_arrays import Integers

_MOST_BACKWARD_SHARE = 0.25  # of the steps; in shuffled rows about half go backwards


def day_numbers(times: NDArray[Any], day: int) -> Integers | None:
    """Return each row's day, counted from the first row's.

    The rows may run forwards or backwards, and a step of over an hour the other way starts a new day. Returns None if
    there are such steps but the rows are not in order. `day` is a day's length in the unit of the times.
    """
    steps = np.diff(times)
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    steps = steps * direction
    falls = steps < -day // 24
    if not falls.any():
        return np.zeros(len(times), np.int64)
    is_unordered = (steps < 0).mean() > _MOST_BACKWARD_SHARE and (steps[steps < 0] > -day // 2).any()
    if is_unordered:
        return None
    # In a busy log, a row that is a little out of order can step back across midnight.
    returns = (steps > day - day // 24) & (np.median(steps) < day // 24) & (np.cumsum(falls) > 0)
    return np.append(0, np.cumsum(falls) - np.cumsum(returns)) * direction
