"""Turn one interval of a time-varying model into a steady model, which the formulas can solve."""

from dataclasses import replace

import numpy as np

from qnet.fitting.laws import Exponential, Law, TwoMoments, is_exponential
from qnet.model import Network, Stop

_TRICKLE = 1e-9  # of its mean rate, kept by a stream that is absent in the interval, so that the model stays whole


def steady_interval(network: Network, start: float, length: float, service_factor: float) -> Network | None:
    """Return the model with one interval's mean arrival rates for ever, or None if no job arrives in that interval.

    Arrivals become Poisson, patience becomes exponential, and wrap-up becomes part of the service. Rosters and backlogs
    are dropped. `network` has `service_factor` times the true arrivals, to stand for slower service. That is undone
    here: the result has the true arrivals, and service that takes `service_factor` times as long.
    """

    def rate_factor(stop: Stop) -> float:
        """Return the stop's arrival rate in this interval, as a multiple of its mean rate."""
        if not stop.profile:
            return 1.0
        return stop.profile.means_between(np.array([start, start + length]))[0]

    def with_steady_arrivals(stop: Stop) -> Stop:
        gaps = None
        if stop.arrivals:
            gaps = Exponential(service_factor * stop.arrivals.mean() / max(rate_factor(stop), _TRICKLE))
        return stop._replace(arrivals=gaps, profile=None, backlog=0)

    def steady_stop(stop: Stop, wrap_up: Law | None, loses_jobs: bool) -> Stop:
        if not stop.service:
            return stop
        mean = service_factor * stop.service.mean()
        if wrap_up:
            mean += wrap_up.mean()
        is_markovian = loses_jobs or is_exponential(stop.service)
        service = Exponential(mean) if is_markovian else TwoMoments(mean, stop.service.cv2())
        patience = Exponential(stop.patience.mean()) if stop.patience else None
        return with_steady_arrivals(stop)._replace(service=service, patience=patience)

    if not any(stop.arrivals and rate_factor(stop) for stop in network.course.stops):
        return None
    wrap_ups = [station.wrap_up for station in network.stations]
    classes = []
    for jobs in network.classes:
        stops = tuple(map(steady_stop, jobs.stops, wrap_ups, network.losing))
        classes.append(replace(jobs, source=with_steady_arrivals(jobs.source), stops=stops))
    resources = (resource._replace(roster=None, wrap_up=None) for resource in network.resources.values())
    return network.with_classes(classes).with_resources(resources)
