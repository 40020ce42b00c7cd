"""Make samples of data already in memory: a list, an array or a Series."""

from typing import Any

import numpy as np

from qnet.common.errors import InputError, Notice, quote
from qnet.common.units import SECONDS, parse_unit
from qnet.fitting.samples import Floats, Samples


def samples_from_array(data: Any, unit: str | None = None) -> Samples:
    """Return samples of numbers in `unit`, or of time differences converted to it (seconds if absent).

    NaN is skipped.
    """
    unit = None if unit is None else parse_unit(unit)
    if type(data) in (list, tuple) and set(map(type, data)) <= {int, float}:
        data = np.array(data)
    if type(data) is np.ndarray and data.ndim == 1 and data.dtype.kind in "iuf":
        return _checked(data.astype(float), unit, "the given samples")
    return _from_series(data, unit)


def _from_series(data: Any, unit: str | None) -> Samples:
    """Return samples of anything that pandas can make a Series of."""
    import pandas as pd

    if not pd.api.types.is_list_like(data, allow_sets=False) or getattr(data, "ndim", 1) != 1:
        raise InputError(
            f"The samples, of type {type(data).__name__}, are not one row of times. "
            "Give a path, or a list, a one-dimensional array or a Series such as frame['took']."
        )
    series = pd.Series(data)
    present = series.notna().to_numpy()
    times = series[present].infer_objects()
    if times.dtype.kind == "m":
        unit = unit or "s"
        times = times / np.timedelta64(1, "s") / SECONDS[unit]
    if times.dtype.kind == "M":
        raise InputError("The samples are date-times, not durations. Give their gaps: times.sort_values().diff()[1:].")
    if len(times) and times.dtype.kind not in "iuf":
        raise InputError(f"The samples are not all numbers (their type is {times.dtype}). Convert them to numbers.")
    values = np.full(len(series), np.nan)
    values[present] = times.to_numpy(dtype=float)
    return _checked(values, unit, "the given samples" if series.name is None else f"series {quote(series.name)}")


def _checked(values: Floats, unit: str | None, description: str) -> Samples:
    """Return the values as samples, without NaN. Raises InputError for one that is negative or infinite."""
    wrong = np.flatnonzero(np.isinf(values) | (values < 0))
    if len(wrong):
        raise InputError(
            f"The sample at position {wrong[0]} is {values[wrong[0]]:g}, but a time must be "
            "finite and not negative. Correct it or leave it out."
        )
    missing = np.isnan(values)
    if not (skipped := int(np.count_nonzero(missing))):
        return Samples(values, unit, description=description)
    notice = Notice("skipped", f"Skipped {skipped:,} of {len(values):,} values as missing.")
    return Samples(values[~missing], unit, description=description, skipped=skipped, warnings=(notice,))
