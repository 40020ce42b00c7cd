"""Samples from data already in memory: a list, an array or a Series."""

from typing import Any

import numpy as np

from fitting.errors import InputError, Notice, quote
from fitting.samples import Samples
from fitting.units import SECONDS, parse_unit


def samples_from_array(data: Any, unit: str | None = None) -> Samples:
    """Numbers in `unit`, or time differences, which are converted to it (seconds if absent). NaN is skipped."""
    import pandas as pd

    if not pd.api.types.is_list_like(data, allow_sets=False) or getattr(data, "ndim", 1) != 1:
        raise InputError(
            f"The samples, of type {type(data).__name__}, are not one row of times. "
            "Give a path, or a list, a one-dimensional array or a Series such as frame['took']."
        )
    series = pd.Series(data)
    present = series.notna().to_numpy()
    times = series[present].infer_objects()
    unit = None if unit is None else parse_unit(unit)
    if times.dtype.kind == "m":
        unit = unit or "s"
        times = times / np.timedelta64(1, "s") / SECONDS[unit]
    if times.dtype.kind == "M":
        raise InputError("The samples are date-times, not durations. Give their gaps: times.sort_values().diff()[1:].")
    if len(times) and times.dtype.kind not in "iuf":
        raise InputError(f"The samples are not all numbers (their type is {times.dtype}). Convert them to numbers.")
    values = times.to_numpy(dtype=float, copy=True)
    wrong = np.flatnonzero(~np.isfinite(values) | (values < 0))
    if len(wrong):
        raise InputError(
            f"The sample at position {np.flatnonzero(present)[wrong[0]]} is {values[wrong[0]]:g}, but a time must be "
            "finite and not negative. Correct it or leave it out."
        )
    skipped = len(series) - len(values)
    warnings = (Notice("skipped", f"Skipped {skipped:,} of {len(series):,} values as missing."),) if skipped else ()
    description = "the given samples" if series.name is None else f"series {quote(series.name)}"
    return Samples(values, unit, description=description, skipped=skipped, warnings=warnings)
