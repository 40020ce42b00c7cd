"""Waits in an open network, from how variable each stream is at every time scale.

A stream is described by its excess X(ω) over a Poisson stream (see spectra.py). Each station is taken as a linear
filter, so that the network is one linear system at each frequency, and each wait follows from the excess that arrives.
The filters depend on the waits, so the two are found in turn. In a Jackson network every excess is zero, and the answer
is exact. Whitt and You's "A Robust Queueing Network Analyzer Based on Indices of Dispersion" has the related idea, in
the time domain.

Each step says where it is exact and what is a heuristic. Two constants were fitted, to simulations of our own random
networks: `_SMOOTHING` and `_MEMORY`. docs/methods/accuracy.md gives the errors.

In the formulas, a station has c servers, utilization ρ, and services of mean D, variability cs² and transform B. It is
seen as one *fast server*, c times as quick. A share p of its jobs *return* so quickly that their visits count as one
*whole service*, and the other arrivals are *fresh*. W is the fast server's wait for a whole service.
"""

from typing import NamedTuple

import numpy as np
import scipy

from qnet.fitting.laws import Exponential
from qnet.fitting.samples import Floats
from qnet.networks.blocks import Blocks
from qnet.networks.merging import Merged
from qnet.networks.routes import Routes
from qnet.networks.spectra import STEP, Complexes, Spectrum, frequencies, spectrum
from qnet.queues.stream import Estimate

MOST_STATIONS = 2000
_SMOOTHING, _MEMORY = 0.5, 2.0  # the two fitted factors on time scales
_ROUNDS, _INNER_ROUNDS = 7, 2  # fixed, to keep the answer a smooth function of the load


def estimate_waits(merged: Merged, routes: Routes | None = None) -> list[Estimate]:
    """Return an estimated wait for every node. Only those that are stable and serve whoever comes should use theirs.

    The wait for a whole service is spread over its 1/(1 - p) visits. Given `routes`, no job returns.
    """
    stations = _Stations(merged, routes)
    for _ in range(_ROUNDS):
        streams = stations.propagate()
        for _ in range(_INNER_ROUNDS):
            memory = stations.memory()
            if routes is None:
                stations.returning = stations.quick_returns(streams)
            stations.felt_cv2, excess = stations.cv2_over_busy_period(), stations.fresh_excess(streams)
            stations.fast_wait = stations.next_wait(_average(excess, memory))
        stations.pooling = _pooling(stations.equivalent_servers(excess), stations.utilization)
    waits = stations.fast_wait * stations.pooling * (1 - stations.returning)
    return list(map(Estimate, waits.tolist(), stations.p_wait().tolist()))


class _Streams(NamedTuple):
    """The linear system's solution, at each frequency and station."""

    queueing: Complexes  # Q: the part of a swing in arrivals that gets through the queue
    response: Complexes  # H: the part that gets through the whole station
    feedback: Complexes  # G: the part of a swing in its departures that comes back, over any number of laps
    from_others: Floats  # the excess of its arrivals, from every source but its own service


class _Stations:
    """The state of the iteration. Arrays have a column for each station, and spectra a row for each frequency.

    `returning` (p), `felt_cv2`, `fast_wait` (W) and `pooling` are the unknowns. They start as those of M/G/1.
    The grid of frequencies covers every time scale from the quickest service to the longest relaxation.

    Three heuristics fit other stations to the mould. Processor sharing counts as exponential service, as the law of the
    service does not matter to it under Poisson arrivals. Infinite servers count as far more than are ever busy. Loss or
    overload counts as passing on a random share of the jobs, `served_share`.
    """

    def __init__(self, merged: Merged, routes: Routes | None) -> None:
        services = [Exponential(s.service.mean()) if s.kind.shares_servers else s.service for s in merged.queues]
        gaps = [s.arrivals for s in merged.queues]
        servers = np.array([float(s.servers) for s in merged.queues])
        self.blocks, self.routes = Blocks(merged.routing, merged.served), routes

        self.mean, self.cv2 = np.array([(law.mean(), law.cv2()) for law in services]).T
        self.rate = np.maximum(merged.served, 1e-30 * merged.served.max())
        self.served_share = self.rate / np.maximum(merged.arriving, self.rate)
        self.servers = np.where(np.isinf(servers), 10 * self.rate * self.mean + 100, servers)
        self.idle = np.clip(1 - self.rate * self.mean / self.servers, 1e-12, 1 - 1e-12)
        self.utilization, self.fast_mean = 1 - self.idle, self.mean / self.servers

        variability = 1 + max(law.cv2() for law in [*services, *gaps] if law)
        slowest = variability * (self.fast_mean / np.maximum(self.idle, 1e-6) ** 2).max()
        omega = frequencies(slowest, self.fast_mean.min(), self.mean[0])
        own = [spectrum(law, omega) for law in services]
        fast = [spectrum(services[j], omega / c) if c > 1 else own[j] for j, c in enumerate(self.servers)]
        self.service, self.fast = (Spectrum(*map(np.transpose, zip(*each, strict=True))) for each in (own, fast))
        self.outside = np.transpose([spectrum(law, omega).excess / law.mean() if law else 0 * omega for law in gaps])
        self.omega = omega[:, None]
        self.returning, self.felt_cv2, self.pooling = np.zeros_like(self.cv2), self.cv2, np.ones_like(self.cv2)
        self.fast_wait = self.utilization * self.residual_service() / self.idle

    def residual_service(self) -> Floats:
        """Return the residual service R = E[S²]/2E[S], for the fast server's whole service S.

        S is a geometric number of services, so its mean is D/c(1 - p) and its cv² is p + (1 - p)·cs².
        """
        return self.fast_mean / (1 - self.returning) * (1 + self.returning + (1 - self.returning) * self.felt_cv2) / 2

    def wait_if_delayed(self) -> Floats:
        """Return the mean wait of the jobs that wait, W + R. It is exact for M/G/1, where W = ρR/(1 - ρ), and for
        G/M/1.
        """
        return self.fast_wait + self.residual_service()

    def p_wait(self) -> Floats:
        """Return the chance of waiting: the mean wait over that of the jobs that wait. For M/M/c this is Erlang C."""
        return self.fast_wait / self.wait_if_delayed() * self.pooling

    def queueing(self) -> Complexes:
        """Return the filter Q = 1 - P + 2P/(1 + √(1 + 4iωT)), by which a queue passes only slow swings in arrivals.

        The fraction is exact for reflected Brownian motion, the queue of heavy traffic: it is how the output answers a
        small swing in the input, with the relaxation time T = W/(1 - ρ). Applying it only to the share P of jobs that
        wait is a heuristic. For other loads, T is chosen so that the filter's mean lag, D + P·T, is that of M/M/1,
        which is dL/dλ = D/(1 - ρ)². That gives T = (W + R)(2 - ρ)/(1 - ρ), with W + R taken per visit. The fitted
        `_SMOOTHING` then scales it.
        """
        relaxation = _SMOOTHING * self.wait_if_delayed() * (1 - self.returning) * (1 + self.idle) / self.idle
        return 1 - self.p_wait() * (1 - 2 / (1 + np.sqrt(1 + 4j * self.omega * relaxation)))

    def propagate(self) -> _Streams:
        """Solve arrivals = outside + routingᵀ·(H·arrivals + noise), for swings at each frequency.

        H is Q, then the delay B of a service, then the served share. That is exact for infinite servers. A station's
        noise stands in for the swings that its queue absorbed, and has the excess (1 - |Q|²)·X(service): none if no job
        waits, and the service's own if the server never rests. Between those limits it is a heuristic.

        Sources are taken as independent, so each adds λ·X times its squared gain. Random routing adds nothing, as a
        split Poisson stream is Poisson.
        """
        queueing = self.queueing()
        response = queueing * self.service.delay * self.served_share
        noise = self.rate * (1 - abs(queueing) ** 2) * self.service.excess
        if self.routes is None:
            total, feedback = self.blocks.spread(response, self.outside, noise)
        else:
            delay = self.service.delay * self.served_share
            total, feedback = self.routes.spread(queueing, delay, self.outside, noise, self.rate)
        return _Streams(queueing, response, feedback, (total - abs(feedback) ** 2 * noise) / self.rate)

    def quick_returns(self, streams: _Streams) -> Floats:
        """Return p, the share of departures that are back within about a wait.

        One lap has the gain L = G/(1 + GH), since G = L + LHL + ... For a station that feeds itself, L is the routing
        probability at every frequency. Its queue is then as long as if each job had all its services at once, which
        makes the wait exact under Poisson arrivals (Takács, "A single-server queue with feedback", 1963). Counting the
        quick part of a longer loop in the same way is a heuristic, with the fitted `_MEMORY` for how quick.
        """
        lap = streams.feedback / (1 + streams.feedback * streams.response)
        return self._at_time_scale(lap.real, _MEMORY * self.wait_if_delayed())

    def fresh_excess(self, streams: _Streams) -> Floats:
        """Return the excess of the arrivals less the quick returns, whose rate is λ(1 - p).

        With F from other sources and the station's own noise N, arrivals are A = F + GN and departures HA + N. So
        A - p·departures = (1 - pH)·F + E·N, where E = (1 - pH)·G - p is the *echo*: the noise that comes back late.

        The echo counts twice. It is variability in the arrivals, like any other. But the queue grows by arrivals less
        (1 - p) times services, and quick services now mean more arrivals later. Taking N as 1 - Q times the swing in
        services, a heuristic, gives their covariance.
        """
        fresh, not_returned = 1 - self.returning, 1 - self.returning * streams.response
        echo = not_returned * streams.feedback - self.returning
        variance, covariance = abs(echo) ** 2 * (1 - abs(streams.queueing) ** 2), (echo * (1 - streams.queueing)).real
        from_itself = (variance - 2 * fresh * covariance) * self.service.excess
        return (abs(not_returned) ** 2 * streams.from_others + from_itself) / fresh

    def cv2_over_busy_period(self) -> Floats:
        """Return the cs² that the queue feels, by a heuristic.

        Many busy servers together finish like a Poisson stream over times shorter than a service (the Palm-Khinchine
        theorem), and show their cs² only over longer ones. So 1 + X(service) is read at the length of a busy period.
        It gets the weight 1 - 1/c, which leaves one server exact.
        """
        together = 1 + self._at_time_scale(self.service.excess, self.wait_if_delayed() / self.idle)
        return self.cv2 + (1 - 1 / self.servers) * (together - self.cv2)

    def memory(self) -> Floats:
        """Return weights on the frequencies, from how long an arrival's work stays in the station.

        After a time t, the share of it that is left is m(t) = P(wait + residual service > t). The weights are the real
        part of m's transform, (1 - wait·residual)/iω, times dω. The wait is taken as zero or else exponential, as in
        G/M/1. The fitted `_MEMORY` stretches it. That suits networks, but spoils G/M/1, which a factor of 1 solves.
        """
        s, if_delayed = 1j * self.omega, self.wait_if_delayed()
        wait = 1 - self.fast_wait / if_delayed * (1 - 1 / (1 + s * if_delayed * _MEMORY))
        residual = self._whole_service(self.fast) * (1 - self.returning) / (self.fast.points * self.mean)
        return ((1 - wait * residual) / s).real * self.omega

    def next_wait(self, excess: Floats) -> Floats:
        """Return the next estimate of W = (ρR + E[S]·x/2)/(1 - ρ), where x is the fresh excess averaged by `memory`.

        The mean work in the station is ρW + ρR (Brumelle's formula). A Poisson arrival finds just that, which gives
        Pollaczek-Khinchine. Any other also finds the work left by the k(t) extra arrivals before it, E[S]·∫k(t)·m(t)dt,
        and by Parseval's theorem that is E[S]·x/2. This would be exact for G/G/1, given the true m. In heavy traffic x
        is ca² - 1, and it is Kingman's formula.

        With regular arrivals a longer wait implies a shorter one, and the rounds would swing. So there the step, in the
        logarithm of W, goes only part of the way. That changes no fixed point. The floor lets W leave zero.
        """
        extra_work = self.fast_mean / (1 - self.returning) * excess / 2
        wait = np.maximum((self.utilization * self.residual_service() + extra_work) / self.idle, 0)
        floor, step = 0.01 * self.fast_mean, 1 / (1 + np.clip(-excess, 0, 1))
        return np.maximum((wait + floor) ** step * (self.fast_wait + floor) ** (1 - step) - floor, 0)

    def equivalent_servers(self, excess: Floats) -> Floats:
        """Return the servers by Hayward's rule: arrivals of peakedness z meet c servers as Poisson ones meet c/z.

        Peakedness is the variance over the mean of the busy servers, were there no end of them. That is exactly
        z = 1 + ∫X·|(1 - B)/ω|²dω/πD, over ω > 0, here for whole services. The rule is an approximation for losses
        (Fredericks, "Congestion in Blocking Systems - A Simple Approximation Technique", 1980). Using it for waits is a
        heuristic, and so is 1 + (c - 1)/z, which leaves one server as one.
        """
        holding = abs(self._whole_service(self.service)) ** 2 / self.omega
        peakedness = 1 + (excess * holding).sum(axis=0) * STEP / np.pi * (1 - self.returning) / self.mean
        return 1 + (self.servers - 1) / np.maximum(peakedness, 0.05)

    def _whole_service(self, one: Spectrum) -> Complexes:
        """Return 1 less the transform (1 - p)B/(1 - pB) of a service that is repeated with probability p."""
        return one.complement / (1 - self.returning + self.returning * one.complement)

    def _at_time_scale(self, values: Floats, time: Floats) -> Floats:
        """Return an average around ω = 1/time. In the time domain, it weighs each lag t by exp(-t/time)."""
        return _average(values, 1 / (self.omega * time + 1 / (self.omega * time)))


def _average(values: Floats, weights: Floats) -> Floats:
    """Return each station's weighted average over the frequencies."""
    return (values * weights).sum(axis=0) / weights.sum(axis=0)


def _pooling(servers: Floats, utilization: Floats) -> Floats:
    """Return the wait of M/M/c over its fast server's, which is Erlang C over ρ. Elsewhere it is a heuristic.

    Erlang C is b/(1 - ρ(1 - b)). Erlang B, b = a^c·exp(-a)/Γ(c + 1, a) at the load a, extends to any real c.
    """
    load, special = servers * utilization, scipy.special
    lost = np.exp(servers * np.log(load) - load - special.gammaln(servers + 1)) / special.gammaincc(servers + 1, load)
    return lost / (1 - utilization * (1 - lost)) / utilization
