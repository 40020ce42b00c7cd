"""Choosing what a load test shows: a ceiling, a gradual slowdown, or no limit.

Each *form* of model is fitted by least squares on relative errors. With n levels, a sum of squares S and k parameters,
its score is (n + ν)·ln(S + ν·s²) + penalty·k, and the lowest wins. The first term is minus twice the log likelihood
when the noise is unknown, but is expected to be s with the weight of ν levels. So a form gains nothing by meeting a few
levels more closely than any test can measure them. docs/methods/totals.md gives the results on synthetic tests.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import scipy

from qnet.discovery.totals.curves import Centre, Curve
from qnet.discovery.totals.misfit import Misfit
from qnet.fitting.moments import Interval
from qnet.fitting.samples import Floats
from qnet.model import Slowdown

Shape = Literal["ceiling", "slowdown", "no limit"]

_USUAL_NOISE, _NOISE_WEIGHT = 0.02, 2  # s and ν
_PENALTY = 4.0  # for each parameter; noise alone gains this much about one time in twenty
_PLAUSIBLE = 4.0  # a form whose score is within this of the best is not ruled out
_FULL = 0.8  # a measured resource this busy explains a limit on throughput
_BOUNDING = 0.25  # one that stayed less busy than this says little of where the limit is
_REACHED = 0.9  # of a limit; a test that came this near has seen it
_HORIZON = 2  # times the highest load; the doubt in the parameters is what they leave open there
_NEARLY_FULL = 0.9  # of the capacity, past which an open forecast is too steep to compare
_WIDEST = 3.0  # the factor by which a fitted service time may be in doubt
_STEEPEST = 0.8  # the power of the requests at work by which they may slow down; any more is nearly a ceiling
_FAR = 1e4  # the factor by which a parameter may differ from its natural size


class Form(NamedTuple):
    """A kind of model. It adds one centre to the measured ones, or else slows the busiest of them down."""

    kind: Literal["delay", "queue", "contention", "coherency", "power", "measured", "measured slowdown"]
    parameters: tuple[str, ...]
    servers: float | None = None  # of a queue, if they are not fitted


class Fit(NamedTuple):
    """A form with the parameters that suit a test best."""

    form: Form
    point: Floats
    curve: Curve
    score: float
    covariance: Floats  # of the point


class Reading(NamedTuple):
    """The model that a test supports best, and how far the test fixes it."""

    shape: Shape
    curve: Curve  # its last centre is the one that was added, if one was, and otherwise the busiest
    adds_centre: bool
    is_limit_known: bool  # whether the test reached the limit, or utilisations show where it is
    doubt: Interval  # 95%, as factors on the service time of the last centre


def choose_reading(misfit: Misfit, measured: Sequence[Centre], servers: float | None = None) -> Reading:
    """Return the best reading of a test. The `measured` centres end with the busiest.

    If the user gave the `servers` of the unmeasured limit, only a ceiling with so many is tried.
    """
    busiest = misfit.peak / measured[-1].capacity if measured else 0.0
    fitter = _Fitter(misfit, tuple(measured))
    fits = [fitter.fit(form) for form in _forms(misfit, busiest, servers)]
    # A power has no limit at all, which is too hopeful for a forecast. It only shows what the test leaves open.
    candidates = [fit for fit in fits if fit.form.kind != "power"]
    best = min(candidates, key=lambda fit: round(fit.score, 2))  # the forms come simplest first, so that one wins a tie
    plausible = [fit for fit in fits if fit.score <= best.score + _PLAUSIBLE]
    shape: Shape = "ceiling"
    if best.curve.centres[-1].slowdown:
        shape = "slowdown"
    elif best.form.kind in ("delay", "measured") and busiest < _BOUNDING:
        shape = "no limit"
    is_bounded = busiest >= _BOUNDING and best.curve.capacity >= measured[-1].capacity
    is_reached = all(misfit.peak >= _REACHED * fit.curve.capacity for fit in plausible)
    return Reading(
        shape=shape,
        curve=best.curve,
        adds_centre=len(best.curve.centres) > len(measured),
        is_limit_known=is_bounded or is_reached,
        doubt=fitter.service_interval(best, plausible),
    )


def _forms(misfit: Misfit, busiest: float, servers: float | None) -> list[Form]:
    """Return the forms to try, the simplest first, given the highest utilisation that was measured."""
    if servers == math.inf:
        return [Form("delay", ("service",))]
    if servers:
        return [Form("queue", ("capacity", "delay"), servers)]
    forms = [Form("measured", ("delay",)) if busiest else Form("delay", ("service",))]
    if busiest >= _FULL:
        if misfit.falls:
            forms.append(Form("measured slowdown", ("delay", "fall")))
        return forms
    forms += [
        Form("queue", ("capacity",), servers=1),
        Form("queue", ("capacity", "delay"), servers=1),
        Form("queue", ("service", "capacity")),
        Form("contention", ("service", "capacity")),
        Form("queue", ("service", "capacity", "delay")),
    ]
    if not misfit.is_open:
        forms.append(Form("power", ("service", "steepness")))
    if misfit.falls:
        forms.append(Form("coherency", ("service", "capacity", "fall")))
    if not misfit.has_times:  # then users may think for a time that only the fit can find
        slowdowns = [form for form in forms if form.kind in ("contention", "coherency")]
        forms += [form._replace(parameters=(*form.parameters, "delay")) for form in slowdowns]
    return forms


class _Fitter:
    """Fits forms to one test. A point has each parameter in its natural size, and all but the delay as logarithms."""

    def __init__(self, misfit: Misfit, measured: tuple[Centre, ...]) -> None:
        self.misfit = misfit
        self.measured = measured
        unmeasured = misfit.shortest_time - sum(centre.service for centre in measured)
        self.time = max(unmeasured, misfit.shortest_time / 10)

    def fit(self, form: Form) -> Fit:
        """Return the best fit of a form. Servers are fitted as a real number, and the rest again once it is rounded."""
        tries = [self._search(form, start) for start in self._starts(form)]
        found = min(tries, key=lambda tried: tried.cost)
        count = len(form.parameters)
        if form.kind == "queue" and form.servers is None:
            servers = self.curve(form, found.x).centres[-1].servers
            start = dict(zip(form.parameters, found.x, strict=True))
            form = Form("queue", form.parameters[1:], round(servers))
            found = self._search(form, start)
        weight = self.misfit.count + _NOISE_WEIGHT
        squares = 2 * found.cost + _NOISE_WEIGHT * _USUAL_NOISE**2
        variance = squares / max(weight - count, _NOISE_WEIGHT)
        # The identity keeps a parameter that the test does not fix within about its natural size.
        covariance = np.linalg.inv(found.jac.T @ found.jac / variance + np.eye(len(found.x)))
        return Fit(form, found.x, self.curve(form, found.x), weight * math.log(squares) + _PENALTY * count, covariance)

    def _starts(self, form: Form) -> list[dict[str, float]]:
        """Return the points to search from: a limit just above the test's highest throughput, and one well above."""
        shared = {"service": 0.0, "delay": 0.5, "fall": -1.0, "steepness": -1.0}
        if "delay" in form.parameters:
            shared["service"] = math.log(0.5)
        limits = (1.03, 2.0) if "capacity" in form.parameters else (1.0,)
        return [shared | {"capacity": math.log(limit)} for limit in limits]

    def _search(self, form: Form, start: dict[str, float]) -> "scipy.optimize.OptimizeResult":
        """Return the least squares of a form from one starting point."""
        far = math.log(_FAR)
        least = {"delay": 0.0, "capacity": math.log(self.misfit.least_capacity / self.misfit.peak)}
        lows = np.array([least.get(name, -far) for name in form.parameters])
        point = np.clip([start[name] for name in form.parameters], lows + 1e-6, far - 1e-6)
        return scipy.optimize.least_squares(
            lambda trial: self.misfit.errors(self.curve(form, trial)), point, bounds=(lows, far), ftol=1e-5, max_nfev=40
        )

    def curve(self, form: Form, point: Floats) -> Curve:
        """Return the model that a form gives at this point."""
        values = dict(zip(form.parameters, point.tolist(), strict=True))
        service = self.time * math.exp(values.get("service", 0))
        capacity = self.misfit.peak * math.exp(values.get("capacity", 0))
        fall, most = math.exp(values.get("fall", 0)), float(self.misfit.loads[-1])
        # A centre with contention σ gives at most 1 / (σ·service), as 1 / σ servers would.
        width = max(service * capacity, 1)
        kept = self.measured
        if form.kind == "delay":
            last = Centre(service)
        elif form.kind == "queue":
            servers = form.servers or width
            last = Centre(servers / capacity, servers)
        elif form.kind == "contention":
            last = Centre(width / capacity, slowdown=Slowdown(1 / width))
        elif form.kind == "coherency":
            coherency = min(fall / (service * self.misfit.peak * most), 1)
            last = Centre(service, slowdown=Slowdown(1 / width, coherency))
        elif form.kind == "power":
            factors = np.arange(1, _HORIZON * most + 1) ** (_STEEPEST * scipy.special.expit(values["steepness"]))
            last = Centre(service, slowdown=Slowdown(factors=tuple(factors.tolist())))
        elif form.kind == "measured slowdown":
            kept, last = kept[:-1], kept[-1]._replace(slowdown=Slowdown(min(fall / most, 1)))
        else:
            kept, last = kept[:-1], kept[-1]
        return Curve((*kept, last), self.time * values.get("delay", 0), self.misfit.think)

    def service_interval(self, best: Fit, plausible: list[Fit]) -> Interval:
        """Return the factors on the last centre's service that span what the test leaves open at a higher load.

        That is the 95% interval of the response time there, by the delta method, for the best form and for a power, and
        the times of the other plausible forms. The unseen limit speaks for those that overload, and for all if no limit
        was fitted.
        """
        is_open, top = self.misfit.is_open, float(self.misfit.loads[-1])
        load = _HORIZON * top
        if is_open:
            load = min(load, _NEARLY_FULL * best.curve.capacity)

        def log_time(curve: Curve) -> float:
            return math.log(curve.at(np.array([load]), is_open)[1][0])

        step, ends = 1e-4, []
        for fit in plausible:
            is_overloaded = is_open and load >= fit.curve.capacity
            if fit is not best and (is_overloaded or best.form.kind in ("delay", "measured")):
                continue
            middle = log_time(fit.curve)
            moved = [log_time(self.curve(fit.form, point)) for point in fit.point + step * np.eye(len(fit.point))]
            slopes = (np.array(moved) - middle) / step
            has_margin = fit is best or fit.form.kind == "power"
            margin = 2 * math.sqrt(slopes @ fit.covariance @ slopes) if has_margin else 0.0
            ends += [middle - margin, middle + margin]
        *others, last = best.curve.centres
        factors = np.geomspace(1 / _WIDEST, _WIDEST, 41)
        scaled = (best.curve._replace(centres=(*others, last._replace(service=last.service * f))) for f in factors)
        low, high = np.interp([min(ends), max(ends)], list(map(log_time, scaled)), factors).tolist()
        return min(low, 1), max(high, 1)
