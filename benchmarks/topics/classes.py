"""Job classes: exact solutions beside line-solver, many open classes, and the errors of the approximations."""

from collections.abc import Callable, Iterator
from typing import Any

from harness import Figure, measure, speedup
from random_networks import class_network

SEEDS = range(100, 160)  # the stated errors were set on seeds below 100


def demands(classes: int, stations: int, seed: int = 1) -> list[list[float]]:
    import numpy as np

    return np.random.default_rng(seed).uniform(0.1, 1, (classes, stations)).tolist()


def closed_model(table: list[list[float]], population: int) -> dict[str, Any]:
    """Every class goes round the same ring of shared servers."""
    size = len(table[0])
    classes = {
        f"k{k}": {"population": population, "service": {f"s{j}": demand for j, demand in enumerate(row)}}
        for k, row in enumerate(table)
    }
    routing = {f"s{j}": {f"s{(j + 1) % size}": 1} for j in range(size)}
    return {"stations": {name: {"discipline": "ps"} for name in routing}, "routing": routing, "classes": classes}


def exact_by_qnet() -> Callable[[], list[float]]:
    import qnet

    def solve(population: int) -> list[float]:
        result = qnet.analyze(closed_model(demands(5, 10), population))
        assert result.basis == "exact"
        return [jobs.throughput for jobs in result.classes.values()]

    solve(1)
    return lambda: solve(10)


def exact_by_line() -> Callable[[], list[float]]:
    import line_solver as line

    def solve() -> list[float]:
        network, table = line.Network("ring"), demands(5, 10)
        queues = [line.Queue(network, f"s{j}", line.SchedStrategy.PS) for j in range(10)]
        classes = [line.ClosedClass(network, f"k{k}", 10, queues[0]) for k in range(5)]
        routing = network.initRoutingMatrix()
        for jobs, row in zip(classes, table, strict=True):
            for queue, after, demand in zip(queues, queues[1:] + queues[:1], row, strict=True):
                queue.setService(jobs, line.Exp(1 / demand))
                routing.set(jobs, jobs, queue, after, 1.0)
        network.link(routing)
        return line.SolverMVA(network, method="exact", lang="python", verbose=False).getAvgTput()[0].tolist()

    return solve


def open_classes(count: int) -> Callable[[], int]:
    """Each takes a route of its own through 20 of 100 stations."""
    import numpy as np

    import qnet

    random = np.random.default_rng(1)
    routes = [[f"s{j}" for j in random.permutation(100)[:20]] for _ in range(count)]
    classes = {
        f"k{k}": {
            "arrivals": {route[0]: 2 / count},
            "service": {name: {"mean": random.uniform(0.2, 1.5), "cv2": random.uniform(0.3, 3)} for name in route},
            "routing": {name: {after: 1} for name, after in zip(route, route[1:], strict=False)},
        }
        for k, route in enumerate(routes)
    }
    model = {"stations": {f"s{j}": {"servers": 2} for j in range(100)}, "classes": classes}
    return lambda: len(qnet.analyze(model, method="formula").classes)


def errors() -> Callable[[], dict[str, float]]:
    import numpy as np

    import qnet
    from qnet.networks import closed_network

    def figures() -> dict[str, float]:
        found: dict[str, list[float]] = {}
        for model in map(class_network, SEEDS):
            truth = qnet.simulate(model, seed=1, precision=0.02, time_limit=3, percentiles=[50]).classes
            for method in ("auto", "formula"):
                result = qnet.analyze(model, method=method)
                found.setdefault(f"{method}, simulated", []).append(result.basis == "simulated")
                for name, jobs in result.classes.items():
                    true, (low, high) = truth[name].response_time, jobs.response_time_range
                    found.setdefault(f"{method}, error", []).append(abs(jobs.response_time / true - 1))
                    if high - low > 2 * truth[name].response_time_half_width:
                        found.setdefault(f"{method}, ranges that hold", []).append(low <= true <= high)
        rings = [closed_model(demands(3, 6, seed), 2 + seed % 10) for seed in range(30)]
        exact = [qnet.analyze(model).classes for model in rings]
        closed_network.is_quick = lambda _: False
        found["Linearizer, error"] = [
            abs(jobs.response_time / truth[name].response_time - 1)
            for model, truth in zip(rings, exact, strict=True)
            for name, jobs in qnet.analyze(model, method="formula").classes.items()
        ]
        shares = {name: float(np.mean(values)) for name, values in found.items() if "error" not in name}
        levels = {"median": 0.5, "90th percentile": 0.9, "worst": 1}
        return shares | {
            f"{name}: {label}": float(np.quantile(values, level))
            for name, values in found.items()
            for label, level in levels.items()
            if "error" in name
        }

    return figures


def figures() -> Iterator[Figure]:
    ours, peer = measure(exact_by_qnet), measure(exact_by_line, runs=1)
    name, costs = "5 classes of 10 jobs on 10 stations", {"qnet": ours, "line-solver": peer}
    yield Figure(f"{name}: times faster than line-solver", speedup(ours, peer), costs, at_least=300)
    difference = max(abs(a / b - 1) for a, b in zip(ours.answer, peer.answer, strict=True))
    yield Figure(f"{name}: relative difference", difference, {}, at_most=1e-6)
    few, many = measure(open_classes, 50), measure(open_classes, 500, runs=1)
    yield Figure("50 open classes on 100 stations, seconds", few.wall, {"qnet": few}, at_most=1.5)
    yield Figure("500 open classes, time over 50", many.cpu / few.cpu, {"qnet": many}, at_most=10)
    targets = {"auto, error: median": 0.03, "auto, error: 90th percentile": 0.1}
    for label, value in measure(errors, runs=1).answer.items():
        yield Figure(label, value, {}, at_most=targets.get(label), at_least=0.85 if "hold" in label else None)
