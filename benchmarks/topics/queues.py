"""Exact solvers: H2/H2/16 beside most-queue, and a large closed network."""

from collections.abc import Callable, Iterator

from harness import Figure, measure, speedup

SERVERS = 16
PROBABILITIES = [0.887298, 0.112702]
SERVICE_MEANS = [0.5 / probability for probability in PROBABILITIES]
GAP_MEANS = [mean * 1.25 / SERVERS for mean in SERVICE_MEANS]


def qnet_wait() -> Callable[[], float]:
    import qnet

    gaps, service = (qnet.Hyperexponential(PROBABILITIES, means) for means in (GAP_MEANS, SERVICE_MEANS))
    return lambda: qnet.queue(f"H2/H2/{SERVERS}", arrivals=gaps, service=service).wait


def most_queue_wait() -> Callable[[], float]:
    import numpy as np
    from most_queue.random.map_ph import MAPParams, PHParams
    from most_queue.theory.matrix.map_phc import MapPhCCalc

    def solve() -> float:
        rates = 1 / np.array(GAP_MEANS)
        calculator = MapPhCCalc(SERVERS)
        calculator.set_sources(MAPParams(np.diag(-rates), np.outer(rates, PROBABILITIES)))
        calculator.set_servers(PHParams(np.array(PROBABILITIES), np.diag(-1 / np.array(SERVICE_MEANS))))
        return calculator.run().w[0]

    return solve


def closed_ring() -> Callable[[], float]:
    import qnet

    stations = {f"s{i}": {"servers": 1 + i % 16, "service": (1 + i % 16) * (0.5 + i / 200)} for i in range(100)}
    model = {
        "population": 2000,
        "stations": stations,
        "routing": {f"s{i}": {f"s{(i + 1) % 100}": 1} for i in range(100)},
    }
    return lambda: sum(row.in_system for row in qnet.analyze(model).stations.values())


def figures() -> Iterator[Figure]:
    ours, peer = measure(qnet_wait, runs=7), measure(most_queue_wait, runs=7)
    yield Figure(
        "H2/H2/16, times faster than most-queue", speedup(ours, peer), {"qnet": ours, "peer": peer}, at_least=1
    )
    yield Figure("H2/H2/16, relative difference in the wait", abs(ours.answer / peer.answer - 1), {}, at_most=1e-6)
    ring = measure(closed_ring)
    yield Figure("closed, 100 stations and 2,000 jobs, seconds", ring.wall, {"qnet": ring}, at_most=1)
    yield Figure("closed, relative error in the sum of the queues", abs(ring.answer / 2000 - 1), {}, at_most=1e-9)
