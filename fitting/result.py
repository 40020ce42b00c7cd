"""Define `Fit`, the result of fitting a trace, and put one together."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from qnet.common.errors import Notice
from qnet.common.plain_data import Frame, frame, strict
from qnet.fitting.arrivals import arrival_findings, slow_correlation_warning
from qnet.fitting.estimation import Request, rank
from qnet.fitting.estimation.cautions import cautions
from qnet.fitting.estimation.scoring import Candidate, Ranked
from qnet.fitting.laws import Law, Origin, with_origin
from qnet.fitting.moments import Evidence, Interval
from qnet.fitting.samples import Samples
from qnet.fitting.summary import Summary

_PLAIN_KEYS = (
    *("description", "kind", "n", "skipped", "unit", "mean", "m2", "cv2", "lag1", "mean_interval", "cv2_interval"),
    *("quantiles", "estimator", "fit", "fit_mean", "fit_cv2", "log_likelihood_per_sample", "aic", "bic", "ks"),
    *("binned", "format", "still_open"),
)


@dataclass(frozen=True, eq=False)
class Fit:
    """The figures of some samples, and the `law` fitted to them. Times are in `unit`; an unknown value is None.

    If `binned`, the trace was too long to hold, and `samples` is a random part of it. If some were `still_open`, the
    moments are the law's, and in `samples` and `quantiles` the open ones are carried on to random ends. From a
    histogram, `samples` fill each bucket as the law would. In both cases they are `filled_in`, and flatter the law.
    """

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
    aic: float | None = field(repr=False)
    bic: float | None = field(repr=False)
    ks: float
    binned: bool = field(repr=False)
    candidates: tuple[Candidate, ...] = field(repr=False)
    warnings: tuple[Notice, ...]
    samples: Samples = field(repr=False)
    format: str | None = field(default=None, repr=False)
    still_open: int = field(default=0, repr=False)
    filled_in: bool = field(default=False, repr=False)

    @property
    def fit(self) -> dict[str, Any]:
        """The fitted distribution as a model file writes it, with bare times in `unit`."""
        return self.law.to_dict()

    @property
    def fit_mean(self) -> float:
        """The mean of the fitted distribution."""
        return self.law.mean()

    @property
    def fit_cv2(self) -> float:
        """The cv² of the fitted distribution."""
        return self.law.cv2()

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        ranked = {"candidates": [candidate.to_dict() for candidate in self.candidates], "warnings": self.warnings}
        return strict({key: getattr(self, key) for key in _PLAIN_KEYS} | ranked)

    def to_frame(self) -> Frame:
        """Return a DataFrame with a row for each candidate, the chosen one first."""
        table = frame((candidate.to_dict() for candidate in self.candidates), "family")
        return table.astype(dict.fromkeys(("log_likelihood_per_sample", "aic", "bic"), float))


def fitted(samples: Samples, summary: Summary, request: Request) -> Fit:
    """Fit the best distributions to the samples that the summary describes."""
    ranked = Ranked(rank(summary, request), Evidence.of(summary.moments, summary.intervals))
    warnings = _warnings(samples, summary, ranked.candidates[0], request.estimator)
    return assembled(samples, summary, ranked, request.estimator, warnings)


def assembled(samples: Samples, summary: Summary, ranked: Ranked, estimator: str, warnings: Iterable[Notice]) -> Fit:
    """Build the result once the candidates are ranked. The `warnings` follow those from reading the samples."""
    origin = Origin(ranked.evidence, samples.unit)
    candidates = tuple(replace(found, law=with_origin(found.law, origin)) for found in ranked.candidates)
    moments, chosen = summary.moments, candidates[0]
    mean_interval, cv2_interval = summary.intervals or (None, None)
    return Fit(
        description=samples.description,
        kind=samples.kind,
        n=moments.n,
        skipped=samples.skipped,
        unit=samples.unit,
        mean=moments.mean,
        m2=moments.m2,
        cv2=moments.cv2,
        lag1=summary.lag1,
        mean_interval=mean_interval,
        cv2_interval=cv2_interval,
        quantiles=summary.quantiles(),
        estimator=estimator,
        law=chosen.law,
        log_likelihood_per_sample=chosen.log_likelihood_per_sample,
        aic=chosen.aic,
        bic=chosen.bic,
        ks=chosen.ks,
        binned=summary.binned,
        candidates=candidates,
        warnings=(*samples.warnings, *warnings),
        samples=samples,
        format=samples.format,
    )


def _warnings(samples: Samples, summary: Summary, chosen: Candidate, estimator: str) -> list[Notice]:
    """Return the general warnings and those about the order of the samples, with each cause named once."""
    if samples.kind == "gaps" and not summary.binned:
        findings = arrival_findings(samples)
        return [*findings, *cautions(summary, chosen, estimator, of_correlation=False, of_zeros=findings.ties is None)]
    general = list(cautions(summary, chosen, estimator))
    has_order = not summary.binned and summary.lag1 is not None
    if summary.correlation or not has_order:
        return general
    slow = slow_correlation_warning(samples.values)
    return [*general, slow] if slow else general
