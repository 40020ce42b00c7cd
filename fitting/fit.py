"""`fit`: from a trace to its moments and a law."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fitting import reading
from fitting.arrivals import arrival_findings, slow_correlation_warning
from fitting.errors import InputError, Notice, listing, quote
from fitting.estimation import find_estimator
from fitting.estimation.cautions import cautions
from fitting.estimation.scoring import Candidate, score
from fitting.files import FilePath
from fitting.in_memory import samples_from_array
from fitting.laws import Law
from fitting.laws.base import LONGEST_TIME, checked_time
from fitting.moments import Interval, intervals, lag1_correlation, sample_moments
from fitting.samples import Samples, TraceOptions

if TYPE_CHECKING:
    import pandas as pd

_QUANTILES = {"min": 0, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p90": 0.9, "p95": 0.95, "p99": 0.99, "max": 1}
_PLAIN_KEYS = (
    *("description", "kind", "n", "skipped", "unit", "mean", "m2", "cv2", "lag1", "mean_interval", "cv2_interval"),
    *("quantiles", "estimator", "fit", "fit_mean", "fit_cv2", "log_likelihood_per_sample", "ks"),
)


@dataclass(frozen=True, eq=False)
class Fit:
    """What the samples show, and the `law` fitted to them. Times are in `unit`; an unknown value is None."""

    description: str = field(repr=False)
    kind: str = field(repr=False)
    n: int
    skipped: int
    unit: str | None
    mean: float
    m2: float
    cv2: float
    lag1: float | None
    mean_interval: Interval | None = field(repr=False)
    cv2_interval: Interval | None = field(repr=False)
    quantiles: dict[str, float] = field(repr=False)
    estimator: str = field(repr=False)
    law: Law
    log_likelihood_per_sample: float | None = field(repr=False)
    ks: float
    candidates: tuple[Candidate, ...] = field(repr=False)
    warnings: tuple[Notice, ...]
    samples: Samples = field(repr=False)

    @property
    def fit(self) -> dict[str, Any]:
        """The law as a model file writes it, with bare times in `unit`."""
        return self.law.to_dict()

    @property
    def fit_mean(self) -> float:
        """The law's mean."""
        return self.law.mean()

    @property
    def fit_cv2(self) -> float:
        """The law's cv²."""
        return self.law.cv2()

    def to_dict(self) -> dict[str, Any]:
        """What `qnet fit --format json` prints."""
        plain = {key: getattr(self, key) for key in _PLAIN_KEYS}
        return {key: list(value) if isinstance(value, tuple) else value for key, value in plain.items()} | {
            "candidates": [candidate.to_dict() for candidate in self.candidates],
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row for each candidate, the chosen one first."""
        import pandas as pd

        frame = pd.DataFrame([candidate.to_dict() for candidate in self.candidates])
        return frame.astype({"log_likelihood_per_sample": float}).set_index("family")


def fit(
    source: FilePath | ArrayLike | Samples,
    *,
    family: str | None = None,
    order: int | None = None,
    estimator: str = "moments",
    column: str | int | None = None,
    timestamps: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    unit: str | None = None,
    where: str | Sequence[str] = (),
    header: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
) -> Fit:
    """Describe the times in a file, list, array or Series, and fit a law to them.

    With no `family`, the law keeps the samples' mean and m2. The keywords are the flags of `qnet fit`;
    of those that pick samples, only `unit` applies to data in memory.

    >>> result = fit([1, 2, 3, 6], unit="ms")
    >>> result.mean, round(result.m2, 6), result.law.name
    (3.0, 12.5, 'hypererlang')
    """
    propose = find_estimator(estimator)
    if order is not None and (isinstance(order, bool) or not isinstance(order, Integral) or order < 1):
        raise InputError(f"The order is {quote(order)}, but it counts phases. Give a whole number from 1.")
    options = TraceOptions(
        column=column,
        timestamps=timestamps,
        start=start,
        end=end,
        unit=unit,
        where=(where,) if isinstance(where, str) else tuple(where or ()),
        header=header,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        time_format=time_format,
    )
    samples = _take_samples(source, options)
    _check_fittable(samples)
    laws = propose(samples.values, None if family is None else str(family).strip().lower(), order)
    return _describe(samples, estimator, score(laws, samples.values))


def _take_samples(source: FilePath | ArrayLike | Samples, options: TraceOptions) -> Samples:
    if isinstance(source, str | os.PathLike):
        return reading.read_samples(source, options)
    unused = options if isinstance(source, Samples) else replace(options, unit=None)
    if given := [name for name, value in asdict(unused).items() if value not in (None, ())]:
        raise InputError(f"{listing(given)}: only for reading a file, but the samples are in memory. Leave it out.")
    return source if isinstance(source, Samples) else samples_from_array(source, options.unit)


def _check_fittable(samples: Samples) -> None:
    values, place = samples.values, samples.description
    if len(values) == 0:
        raise InputError(f"There is no time in {place}. Give at least one.")
    if not values.any():
        raise InputError(f"Every time in {place} is zero. Choose another column, or record with a finer clock.")
    if values.max() > LONGEST_TIME:
        raise InputError(f"A time in {place} is {values.max():g}, above {LONGEST_TIME:g}. Correct it or leave it out.")
    checked_time(float(values.mean()), f"The mean of {place}")


def _describe(samples: Samples, estimator: str, candidates: tuple[Candidate, ...]) -> Fit:
    values, chosen = samples.values, candidates[0]
    moments = sample_moments(values)
    mean_interval, cv2_interval = intervals(values) or (None, None)
    return Fit(
        description=samples.description,
        kind=samples.kind,
        n=moments.n,
        skipped=samples.skipped,
        unit=samples.unit,
        mean=moments.mean,
        m2=moments.m2,
        cv2=moments.cv2,
        lag1=lag1_correlation(values),
        mean_interval=mean_interval,
        cv2_interval=cv2_interval,
        quantiles=dict(zip(_QUANTILES, np.quantile(values, list(_QUANTILES.values())).tolist(), strict=True)),
        estimator=estimator,
        law=chosen.law,
        log_likelihood_per_sample=chosen.log_likelihood_per_sample,
        ks=chosen.ks,
        candidates=candidates,
        warnings=(*samples.warnings, *_with_order_tests(samples, list(cautions(values, moments, chosen)))),
        samples=samples,
    )


def _with_order_tests(samples: Samples, general: list[Notice]) -> list[Notice]:
    """The general warnings and those about the order of the samples, with each cause named once."""
    if samples.kind == "gaps":
        findings = arrival_findings(samples)
        tied = any(finding.code in ("batches", "coarse-timestamps") for finding in findings)
        replaced = ("correlated", "zeros") if tied else ("correlated",)
        return findings + [warning for warning in general if warning.code not in replaced]
    if any(warning.code == "correlated" for warning in general):
        return general
    slow = slow_correlation_warning(samples.values)
    return [*general, slow] if slow else general
