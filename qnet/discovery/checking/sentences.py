"""How far a discovered model can be trusted, in words."""

import math

from qnet.common.errors import listing
from qnet.common.wording import percent
from qnet.results import Analysis


def log_sentences(result: Analysis) -> list[str]:
    """Nothing, unless the result has a log's figures beside it."""
    sentences = [_waiting(result, result.most_waiting)] if result.most_waiting else []
    return [*sentences, *(result.findings or {}).values()]


def _waiting(result: Analysis, name: str) -> str:
    ratio, over, part = result.wait_ratio or 0, result.overpredicted or [], result.wait_explained or 0
    share = percent(round(result.stations[name].measured_wait_share or 0, 2))
    several = len(result.stations) > 1
    where = f"In the log, jobs wait most at {name} ({share} of all waiting). " * several
    if math.isinf(ratio):
        endless = listing((name for name in over if math.isinf(result.stations[name].wait)), 3)
        return f"{where}The model is overloaded at {endless}, so its waits cannot be set against the log's."
    if ratio > 1.25:
        worst = f", with the most excess at {over[0]}" if several and over else ""
        return f"{where}The model overpredicts: it gives {ratio:,.1f} times the measured waiting{worst}."
    explained = percent(round(part, 2)) if part >= 0.01 else "under 1%"
    excess = f", but overpredicts at {listing(over, 3)}" if over else ""
    return f"{where}Queueing for busy servers, as modelled, explains {explained} of the measured waiting{excess}."
