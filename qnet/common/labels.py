"""Label a figure for a person with its basis and its range. This module loads nothing numeric."""

import math
import re
from typing import Any

from qnet.common.wording import duration


def basis_of(part: Any, key: str = "response_time") -> str | None:
    """Return how a station or a whole result obtained the figure with this JSON key."""
    return part.percentile_basis if re.search(r"_(p[\d.]+|within)$", key) else part.basis


def is_share(key: str) -> bool:
    """Return whether the figure with this JSON key is a share of jobs."""
    return key.startswith("p_") or key.endswith("within")


def shown_basis(part: Any, key: str = "response_time") -> str:
    """Return a figure's basis as it is shown. An exact formula that is fed with samples is shown as "estimated"."""
    basis = basis_of(part, key)
    if basis == "exact" and part.sampled:
        return "estimated"
    return basis or "-"


def shown_range(part: Any, unit: str) -> str:
    """Return the range of the response time in words that follow that time, or "" if there is no doubt."""
    low, high = part.response_time_range or (0, 0)
    if duration(low, unit) == duration(high, unit):
        return ""
    end = f"to {duration(high, unit)}" if high < math.inf else "and up, with no bound"
    return f"90% range {duration(low, unit)} {end}"


def relative_range(part: Any) -> str:
    """Return the range of the response time relative to that time, such as ±5%, or "" if there is no doubt."""
    low, high = part.response_time_range or (0, 0)
    if low == high or not 0 < part.response_time < math.inf:
        return ""

    def distance(end: float) -> str:
        share = max(abs(end / part.response_time - 1), 0.01)
        return "inf" if math.isinf(share) else f"{share:.0%}"

    below, above = distance(low), distance(high)
    return f"±{above}" if below == above else f"-{below} +{above}"


def beside_log(result: Any) -> list[str]:
    """Return a sentence that compares the log's response time with the model's, in a list. With no log it is empty."""
    if result.log_error is None or math.isnan(result.log_error):
        return []
    measured, modelled = (duration(t, result.time_unit) for t in (result.measured_response_time, result.response_time))
    if result.log_error < math.inf:
        model = f"gives {modelled} ({round(result.log_error, 2) + 0.0:+.0%})"  # adding zero turns -0 into 0
    else:
        model = "is overloaded"
    return [f"In the log, a case takes {measured} end to end. The model {model}."]
