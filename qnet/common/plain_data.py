"""Convert results to data that strict JSON can hold, and to DataFrames."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias

from qnet.common.errors import Notice

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pd.DataFrame"


def frame(rows: Iterable[Mapping[str, Any]], index: str | list[str]) -> Frame:
    """Return the rows as a DataFrame, labelled by the `index` among their keys."""
    import pandas as pd

    return pd.DataFrame(list(rows)).set_index(index)


def strict(value: Any) -> Any:
    """Return a value fit for strict JSON: an infinite or unknown number becomes None, and a `Notice` a mapping."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Notice):
        return asdict(value)
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    return [strict(item) for item in value] if isinstance(value, list | tuple) else value


def or_nan(figure: float | None) -> float:
    """Return the figure, or NaN if it does not apply, so that it can be used in arithmetic."""
    return math.nan if figure is None else figure
