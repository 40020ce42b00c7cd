"""Times of day that have no dates, on one line of time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qnet.fitting.reading.cells.arrow_arrays import Integers


def day_numbers(times: NDArray[Any], day: int) -> Integers | None:
    """Each row's day, from the first row's. In rows that are in order, a fall of over an hour starts a new day.

    None if the clock falls so, but the rows are not in order. `day` is a day's length in the unit of the times.
    """
    steps = np.diff(times)
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    steps = steps * direction
    falls = steps < -day // 24
    if not falls.any():
        return np.zeros(len(times), np.int64)
    if (steps < 0).mean() > 0.25 and (steps[steps < 0] > -day // 2).any():
        return None
    # In a busy log, a row that is a little out of order can step back across midnight.
    returns = (steps > day - day // 24) & (np.median(steps) < day // 24) & (np.cumsum(falls) > 0)
    return np.append(0, np.cumsum(falls) - np.cumsum(returns)) * direction
