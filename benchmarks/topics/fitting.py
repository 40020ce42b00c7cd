"""Fitting: hyper-Erlang EM beside BuTools' G-FIT, ranking beside fitter, and the memory of a long trace.

Set BELLCORE to a file of the Bellcore August 1989 Ethernet gaps. Without it, a million synthetic gaps stand in.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from harness import Figure, measure, measure_command, speedup

BELLCORE = os.environ.get("BELLCORE")
LIKELIHOODS = {5: 4.915, 10: 4.932}
RANKED = 100_000


def gaps() -> Any:
    import qnet

    if BELLCORE:
        return qnet.fit(BELLCORE, family="exponential").samples.values
    return qnet.HyperErlang([0.3, 0.6, 0.1], [2, 2, 1], [0.0002, 0.002, 0.015]).rvs(1_000_000, 1)


def qnet_em(order: int) -> Callable[[], float | None]:
    import qnet

    values = gaps()
    return lambda: qnet.fit(values, order=order, estimator="likelihood").log_likelihood_per_sample


def gfit(order: int) -> Callable[[], float]:
    from line_solver.lib.thirdparty.butools.fitting import PHFromTrace

    values = gaps()
    return lambda: float(PHFromTrace(values, order)[-1])


def qnet_ranking() -> Callable[[], int]:
    import qnet

    values = qnet.Lognormal(1, 4).rvs(RANKED, 1)
    return lambda: len(qnet.fit(values, estimator="likelihood").candidates)


def fitter_ranking() -> Callable[[], None]:
    from fitter import Fitter, get_common_distributions

    import qnet

    values = qnet.Lognormal(1, 4).rvs(RANKED, 1)
    # Threads keep the work in this process, where its CPU time is counted.
    return lambda: Fitter(values, distributions=get_common_distributions()).fit(max_workers=1, prefer="threads")


def write_trace(path: Path, millions: int) -> Callable[[], int]:
    import qnet

    rows = "".join(f"{value:.4f}\n" for value in qnet.Lognormal(30, 2).rvs(1_000_000, 1))
    return lambda: path.write_text("took_ms\n" + rows * millions)


def memory_growth() -> Figure:
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        for millions in (5, 50):
            path = Path(folder, "trace.csv")
            measure(write_trace, path, millions, runs=1)
            costs[f"{millions} million rows"] = measure_command("qnet", "fit", path, "--format", "json", runs=1)
    short, long = costs.values()
    return Figure("memory of a fit ten times as long", long.peak_mib / short.peak_mib, costs, at_most=1.2)


def figures() -> Iterator[Figure]:
    trace = "Bellcore" if BELLCORE else "synthetic gaps"
    ours = {order: measure(qnet_em, order, runs=5) for order in LIKELIHOODS}
    for order, cost in ours.items():
        floor = LIKELIHOODS[order] if BELLCORE else None
        yield Figure(f"{trace}, order {order}, mean log-likelihood", cost.answer, {"qnet": cost}, at_least=floor)
    peer = measure(gfit, 5, runs=1)
    yield Figure(f"{trace}, order 5, G-FIT's mean log-likelihood", peer.answer, {"peer": peer})
    yield Figure(f"{trace}, order 5, times faster than G-FIT", speedup(ours[5], peer), {}, at_least=100)
    ranking, peer = measure(qnet_ranking, runs=5), measure(fitter_ranking, runs=1)
    costs = {"qnet": ranking, "peer": peer}
    yield Figure("ranking all families, times faster than fitter", speedup(ranking, peer), costs, at_least=20)
    yield memory_growth()
