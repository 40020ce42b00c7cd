"""Turning samples from a log into the distributions and probabilities of a model, rounded as its file has them."""

import math
from typing import Any

import numpy as np

from qnet.fitting import laws
from qnet.fitting.arrivals import arrival_findings, is_order_dependent
from qnet.fitting.fit import default_law
from qnet.fitting.moments import Spread
from qnet.fitting.samples import Floats, Mask, Samples

FEWEST_FOR_SHAPE = 5  # with fewer samples, a distribution is taken to be exponential
_FEWEST_GAPS = 30  # with fewer, arrivals are taken to be Poisson
_NOTABLE_QUIET_END = 0.01  # the share of a log after a stream's last arrival that is worth keeping


def fitted(values: Floats, choose_family: bool) -> laws.Law:
    """Return a distribution fitted to these samples.

    Unless it is to `choose_family`, only two moments are matched, which is much quicker.
    """
    mean = float(values.mean())
    law: laws.Law
    if len(values) < FEWEST_FOR_SHAPE:
        law = laws.Exponential(mean)
    elif choose_family:
        law = default_law(values)
    else:
        law = laws.match_moments(mean, values.var() / mean**2)
    return with_evidence(law, values)


def with_evidence(law: laws.Law, samples: Floats | None) -> laws.Law:
    """Return the distribution to six digits, with a record of how well these samples fix it.

    With None, it is recorded as resting on a single sample.
    """
    parameters = {key: value for key, value in rounded(law.to_dict()).items() if key != "dist"}
    return laws.with_origin(type(law)(**parameters), _origin(samples))


def _origin(samples: Floats | None) -> laws.Origin:
    """Return the evidence of these samples. If there are none above zero, it is that of a single sample."""
    return laws.Origin(Spread(samples if samples is not None and samples.any() else np.ones(1)).evidence())


def rounded(value: Any) -> Any:
    """Round every float within a value to six digits, so that the saved model and the log give the same answer."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def rounded_share(part: float, whole: float) -> float:
    """Return a part of a time as a share of it, to four digits."""
    return min(float(f"{part / whole:.4g}"), 1.0) if whole > 0 else 0.0


def arrival_law(times: Floats, members: Mask, name: str) -> laws.Law:
    """Return the distribution of the gaps in one stream, whose `members` are some of all the arrival `times`.

    It is exponential if the gaps allow that, the recorded gaps themselves if their order matters, and otherwise fitted.
    """
    # A share of the total rate is safe however few the members are.
    rate = members.mean() * (len(times) - 1) / (times[-1] - times[0])
    gaps = np.diff(times[1:][members[1:]], prepend=times[0])  # the first arrival of all only starts the clock
    poisson = laws.with_origin(laws.Exponential(1 / rounded(rate)), _origin(gaps))
    if len(gaps) < _FEWEST_GAPS or not gaps.any():
        return poisson
    quiet_end = times[-1] - times[members][-1]
    if quiet_end > _NOTABLE_QUIET_END * gaps.sum():
        gaps = np.append(gaps, quiet_end)  # one more job, at the log's end, keeps the quiet time before it
    samples = Samples(gaps, "s", description=f"the arrivals at {name}")
    if is_order_dependent(arrival_findings(samples)):
        return laws.Trace(samples)
    if _look_exponential(gaps):
        return poisson
    return fitted(gaps / (gaps.mean() * rate), choose_family=True)


def _look_exponential(gaps: Floats) -> bool:
    """Return whether the gaps' cv² is within three standard errors of 1, or within 0.02, and is not below a quarter."""
    cv2 = gaps.var() / gaps.mean() ** 2
    standard_error = 2 / math.sqrt(len(gaps))  # of an exponential sample's cv²
    return bool(abs(cv2 - 1) <= max(3 * standard_error, 0.02) and cv2 > 0.25)


def rounded_row(targets: list[str], probabilities: Floats) -> dict[str, float]:
    """Return one row of routing, rounded, with the largest probability first.

    That one takes up the rounding errors, so that they neither open an exit nor close one.
    """
    if not targets:
        return {}
    digits = 8 if probabilities.min() < 1e-4 else 6
    row = {targets[i]: round(float(probabilities[i]), digits) for i in np.argsort(-probabilities, kind="stable")}
    largest = next(iter(row))
    row[largest] = round(row[largest] + round(float(probabilities.sum()), 8) - sum(row.values()), 8)
    return row
