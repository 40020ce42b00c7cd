"""The error of `auto` and of `kingman` against simulation, on random networks that the method was not fitted to."""

from collections.abc import Callable, Iterator

from harness import Figure, measure
from random_networks import random_network

SEEDS = range(140, 240)  # the method's two constants were fitted on seeds below 140


def errors() -> Callable[[], dict[str, list[float]]]:
    import numpy as np

    import qnet

    def quantiles() -> dict[str, list[float]]:
        found: dict[str, list[float]] = {}
        for model in map(random_network, SEEDS):
            truth = qnet.simulate(model, precision=0.025, time_limit=3).stations
            for method in ("auto", "kingman"):
                for name, row in qnet.analyze(model, method=method).stations.items():
                    miss = abs(row.response_time - truth[name].response_time)
                    found.setdefault(f"{method}, response time", []).append(miss / truth[name].response_time)
                    if row.basis == "approximate" and row.wait > 0.1 * row.response_time:
                        found.setdefault(f"{method}, approximate waits", []).append(miss / row.wait)
        return {name: np.quantile(values, [0.5, 0.9, 1]).tolist() for name, values in found.items()}

    return quantiles


def ten_stations() -> Callable[[], int]:
    import qnet

    models = [model for model in map(random_network, SEEDS) if len(model["stations"]) == 10]
    return lambda: len([qnet.analyze(model) for model in models])


def figures() -> Iterator[Figure]:
    for name, (median, high, worst) in measure(errors, runs=1).answer.items():
        has_target = name == "auto, response time"
        yield Figure(f"{name}: median error", median, {}, at_most=0.035 if has_target else None)
        yield Figure(f"{name}: 90th percentile", high, {}, at_most=0.15 if has_target else None)
        yield Figure(f"{name}: worst", worst, {})
    cost = measure(ten_stations)
    yield Figure("seconds for ten stations", cost.wall / cost.answer, {"all": cost}, at_most=0.1)
