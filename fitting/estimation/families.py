"""Propose the distributions that each family offers for a trace, under either estimator."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnet.common.wording import number
from qnet.fitting import laws
from qnet.fitting.bins import FINE
from qnet.fitting.estimation import mixtures, simple
from qnet.fitting.estimation.points import Points, binned
from qnet.fitting.estimation.simple import ROUNDING, OutOfReach
from qnet.fitting.laws import Law
from qnet.fitting.laws.base import LONGEST_TIME, SHORTEST_TIME
from qnet.fitting.laws.gamma import MOST_STAGES
from qnet.fitting.laws.matching import mixed_erlang, two_phase_hyperexponential
from qnet.fitting.summary import Summary

# Simplest first, since of two laws that are alike the first is kept.
FAMILIES = (
    *("exponential", "erlang", "gamma", "lognormal", "weibull"),
    *("hyperexponential", "hypererlang", "deterministic"),
)
MIXTURES = ("hyperexponential", "hypererlang")
# A search for a mixture works on bins. A long trace can tell finer shapes apart, so it gets more.
_FEW_BINS = 160
_MANY_BINS = 400
_LONG_TRACE = 50_000
# Below this cv², branches would need so many stages that no solver could use them.
_STEADIEST_MIXTURE = 1e-4
_BY_MOMENTS: dict[str, Callable[[float, float], Law]] = {
    "erlang": simple.nearest_erlang,
    "gamma": laws.Gamma,
    "lognormal": laws.Lognormal,
    "weibull": laws.Weibull,
}
_BY_LIKELIHOOD: dict[str, Callable[[float, Points], Law]] = {
    "erlang": simple.likeliest_erlang,
    "gamma": simple.likeliest_gamma,
    "lognormal": simple.likeliest_lognormal,
    "weibull": simple.likeliest_weibull,
}


class Proposal(NamedTuple):
    """A distribution, and how many numbers were taken from the samples to fix it."""

    law: Law
    parameters: int


class Proposer:
    """A fitter of any family to one trace.

    With `keep_m2`, each distribution has the trace's mean, and its cv² where the family allows.
    """

    def __init__(self, summary: Summary, *, keep_m2: bool) -> None:
        self._summary, self._keep_m2 = summary, keep_m2
        self._n, self._mean, self._cv2, self._third = summary.moments

    def propose(self, family: str, order: int | None = None) -> list[Proposal]:
        """Return one or more distributions of the family. Raises `OutOfReach` if it has none near the samples."""
        if family == "exponential":
            return [Proposal(laws.Exponential(self._mean), 1)]
        if family == "deterministic":
            return [Proposal(laws.Deterministic(self._mean), 1)]
        if family == "erlang" and order is not None:
            return [Proposal(laws.Erlang(order, self._mean), 1)]
        if self._cv2 < 1 / MOST_STAGES:
            raise OutOfReach(f"The samples are constant, which no {family} law is. Use the family deterministic.")
        if family == "hyperexponential":
            return list(self._hyperexponential(order))
        if family == "hypererlang":
            return list(self._hypererlang() if order is None else self._hypererlang_of_order(order))
        if self._keep_m2:
            return [Proposal(_BY_MOMENTS[family](self._mean, self._cv2), 2)]
        return [Proposal(_BY_LIKELIHOOD[family](self._mean, self._fine), 2)]

    @cached_property
    def _fine(self) -> Points:
        """The samples in narrow bins, for the families with two parameters."""
        return binned(self._summary, FINE)

    @cached_property
    def _coarse(self) -> Points:
        """The samples in a few hundred bins, for the searches of mixtures."""
        return binned(self._summary, _MANY_BINS if self._n > _LONG_TRACE else _FEW_BINS)

    def _hyperexponential(self, order: int | None) -> Iterator[Proposal]:
        """Yield the hyperexponential that a search finds, and any that a formula gives for this order."""
        if self._keep_m2 and self._cv2 < 1 - ROUNDING:
            raise OutOfReach(
                f"A hyperexponential law has a cv² of 1 or more, but the samples' is below 1 ({number(self._cv2)}). "
                "Leave the family out for a law that keeps it."
            )
        if order == 1 or (order is None and not self._keep_m2):
            yield Proposal(laws.Hyperexponential([1.0], [self._mean]), 1)
        if order == 1:
            return
        found = self._search(order, erlang=False)
        yield from found
        if self._keep_m2 and (order in (None, 2) or not found):
            yield Proposal(self._two_phases(), 3)
        elif not found and order is not None:
            yield Proposal(laws.Hyperexponential([1.0], [self._mean]), 1)

    def _hypererlang(self) -> Iterator[Proposal]:
        """Yield hyper-Erlang distributions of any order: one by formula, one by search, and the hyperexponentials."""
        if not self._keep_m2:
            single = simple.likeliest_erlang(self._mean, self._fine).to_dict()
            yield Proposal(laws.HyperErlang([1.0], [single["k"]], [self._mean]), 2)
        elif self._cv2 <= 1 + ROUNDING:
            yield Proposal(mixed_erlang(self._mean, min(self._cv2, 1)), 2)
        yield from self._search(None, erlang=True)
        if self._cv2 > 1 + ROUNDING:
            yield from (_as_hypererlang(each) for each in self._hyperexponential(None))

    def _hypererlang_of_order(self, order: int) -> Iterator[Proposal]:
        """Return the hyper-Erlang distributions with this many phases in all."""
        found = self._search(order, erlang=True)
        if found and not self._keep_m2:
            return iter(found)
        # Where no law of this order has the cv², the pure Erlang law comes nearest.
        return iter([*found, Proposal(laws.HyperErlang([1.0], [order], [self._mean]), 2)])

    def _two_phases(self) -> Law:
        """Return the two-phase hyperexponential with the samples' first two moments, and their third if it can."""
        third = self._third if self._cv2 > 1 + ROUNDING else None
        return two_phase_hyperexponential(self._mean, max(self._cv2, 1.0), third)

    def _search(self, order: int | None, *, erlang: bool) -> list[Proposal]:
        """Search for the best mixture of Erlang or exponential branches. Returns a list of one, or of none."""
        if self._cv2 < _STEADIEST_MIXTURE:
            return []
        cv2 = self._cv2 if self._keep_m2 else None
        if order is not None:
            mixture = mixtures.of_order(self._coarse, order, erlang=erlang, cv2=cv2)
        elif erlang:
            mixture = mixtures.by_bic(self._coarse, erlang=True, cv2=cv2)
        else:
            mixture = self._exponential_mixture
        if mixture is None:
            return []
        rank = np.argsort(mixture.means, kind="stable")
        means = np.clip(mixture.means[rank] * self._mean, SHORTEST_TIME, LONGEST_TIME).tolist()
        probs, shapes = mixture.probs[rank].tolist(), mixture.shapes[rank].astype(int).tolist()
        if erlang:
            return [Proposal(laws.HyperErlang(probs, shapes, means), 3 * len(probs) - 1)]
        return [Proposal(laws.Hyperexponential(probs, means), 2 * len(probs) - 1)]

    @cached_property
    def _exponential_mixture(self) -> mixtures.Mixture | None:
        """The best mixture of exponentials by BIC. It is cached, since both mixture families offer it."""
        return mixtures.by_bic(self._coarse, erlang=False, cv2=self._cv2 if self._keep_m2 else None)


def _as_hypererlang(proposal: Proposal) -> Proposal:
    """Return a hyperexponential as the same distribution in the hyper-Erlang family."""
    law = proposal.law.to_dict()
    return Proposal(laws.HyperErlang(law["probs"], [1] * len(law["probs"]), law["means"]), proposal.parameters)
