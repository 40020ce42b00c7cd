"""Samples from a log as the laws of a model, rounded as its file has them."""

import math
from typing import Any

import numpy as np

from qnet.fitting import laws
from qnet.fitting.arrivals import arrival_findings, is_order_dependent
from qnet.fitting.fit import default_law
from qnet.fitting.moments import Spread
from qnet.fitting.samples import Floats, Mask, Samples

FEWEST_FOR_SHAPE, _FEWEST_GAPS = 5, 30


def fitted(values: Floats, ranked: bool) -> laws.Law:
    """Unless `ranked`, only two moments are matched, which is much quicker."""
    mean = float(values.mean())
    if len(values) < FEWEST_FOR_SHAPE:
        return measured(laws.Exponential(mean), values)
    return measured(default_law(values) if ranked else laws.match_moments(mean, values.var() / mean**2), values)


def measured(law: laws.Law, samples: Floats) -> laws.Law:
    """The law to six digits, remembering how well its samples pin it down."""
    keys = {key: value for key, value in rounded(law.to_dict()).items() if key != "dist"}
    return laws.with_origin(type(law)(**keys), laws.Origin(Spread(samples if samples.any() else np.ones(1)).evidence()))


def rounded(value: Any) -> Any:
    """To six digits, as the saved model has it, so that the file and the log give the same answer."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def arrival_law(times: Floats, here: Mask, name: str) -> laws.Law:
    """Of those among all arrivals that come `here`: Poisson, a fitted law, or the gaps themselves if order matters."""
    # A share of the total rate is safe however few enter here.
    rate = here.mean() * (len(times) - 1) / (times[-1] - times[0])
    gaps = np.diff(times[1:][here[1:]], prepend=times[0])  # the first arrival of all only starts the clock
    poisson = laws.with_origin(
        laws.Exponential(1 / rounded(rate)), laws.Origin(Spread(gaps if gaps.any() else np.ones(1)).evidence())
    )
    if len(gaps) < _FEWEST_GAPS or not gaps.any():
        return poisson
    if (idle := times[-1] - times[here][-1]) > 0.01 * gaps.sum():
        gaps = np.append(gaps, idle)  # one more job, at the log's end, keeps the quiet time before it
    samples = Samples(gaps, "s", description=f"the arrivals at {name}")
    if is_order_dependent(arrival_findings(samples)):
        return laws.Trace(samples)
    # An exponential sample's cv² has a standard error of about 2/√n.
    if abs(gaps.var() / gaps.mean() ** 2 - 1) <= max(6 / math.sqrt(len(gaps)), 0.02) and gaps.std() > 0.5 * gaps.mean():
        return poisson
    return fitted(gaps / (gaps.mean() * rate), True)


def rounded_row(targets: list[str], probabilities: Floats) -> dict[str, float]:
    """Largest first. Rounding must not open an exit, nor close one."""
    row = {
        targets[i]: round(float(probabilities[i]), 8 if probabilities.min() < 1e-4 else 6)
        for i in np.argsort(-probabilities, kind="stable")
    }
    if row:
        largest = next(iter(row))
        row[largest] = round(row[largest] + round(float(probabilities.sum()), 8) - sum(row.values()), 8)
    return row
