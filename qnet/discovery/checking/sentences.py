"""Saying in words how far a discovered model accounts for its log."""

import math

from qnet.common.errors import listing
from qnet.common.wording import percent
from qnet.results import Analysis

_OVERPREDICTS = 1.25  # times the measured waiting


def log_sentences(result: Analysis) -> list[str]:
    """Return sentences on where the log's jobs wait and on what was found in it. A result with no log has none."""
    sentences = [_on_waiting(result, result.most_waiting)] if result.most_waiting else []
    return [*sentences, *(result.findings or {}).values()]


def _on_waiting(result: Analysis, most_waiting: str) -> str:
    """Return where jobs wait most in the log, and how much of all the waiting the model accounts for."""
    has_several = len(result.stations) > 1
    where = ""
    if has_several:
        share = percent(round(result.stations[most_waiting].measured_wait_share or 0, 2))
        where = f"In the log, jobs wait most at {most_waiting} ({share} of all waiting). "
    ratio = result.wait_ratio or 0
    overpredicted = result.overpredicted or []
    if math.isinf(ratio):
        overloaded = listing((name for name in overpredicted if math.isinf(result.stations[name].wait)), 3)
        return f"{where}The model is overloaded at {overloaded}, so its waits cannot be set against the log's."
    if ratio > _OVERPREDICTS:
        worst = f", with the most excess at {overpredicted[0]}" if has_several and overpredicted else ""
        return f"{where}The model overpredicts: it gives {ratio:,.1f} times the measured waiting{worst}."
    share_explained = result.wait_explained or 0
    explained = percent(round(share_explained, 2)) if share_explained >= 0.01 else "under 1%"
    excess = f", but overpredicts at {listing(overpredicted, 3)}" if overpredicted else ""
    return f"{where}Queueing for busy servers, as modelled, explains {explained} of the measured waiting{excess}."
