"""What a processor adds to the cost of simulating a visit, and to that of building a model from a log."""

import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from harness import Figure, measure

REQUESTS = 1_000_000
SHAPES: dict[str, dict[str, Any]] = {
    "a service with two calls": {"arrivals": 1, "steps": [{"at": "a", "calls": [{"at": "b"}, {"at": "c"}]}]},
    "three stations in a row": {"arrivals": {"a": 1}, "routing": {"a": {"b": 1}, "b": {"c": 1}}},
}


def model_of(shape: str, shared: bool) -> dict[str, Any]:
    """Three stations whose work, if it is shared, keeps two cores two thirds busy."""
    station: dict[str, Any] = {"servers": 12, "service": 0.45}
    if not shared:
        return SHAPES[shape] | {"stations": dict.fromkeys("abc", station)}
    stations = dict.fromkeys("abc", station | {"processor": "node"})
    return SHAPES[shape] | {"stations": stations, "processors": {"node": {"cores": 2}}}


def visits(shape: str, shared: bool, seconds: float) -> Callable[[], int]:
    import qnet

    model, one_core = model_of(shape, shared), ThreadPoolExecutor(1)
    qnet.simulate(model, precision=0.5)
    return lambda: qnet.simulate(model, precision=1e-9, time_limit=seconds, executor=one_core).simulation["visits"]


def seconds_per_visit(shape: str, shared: bool) -> float:
    """From two lengths of run, so that the search for the saturation point does not count."""
    short, long = (measure(visits, shape, shared, seconds, runs=1) for seconds in (2, 6))
    return (long.cpu - short.cpu) / (long.answer - short.answer)


def write_log(path: Path) -> Callable[[], None]:
    import pandas as pd

    import qnet

    station = {"servers": "inf", "service": 0.05, "processor": "node", "cpu_share": 0.5}
    model = {"arrivals": {"a": 10}, "stations": {"a": station}, "processors": {"node": {"cores": 1}}}
    qnet.simulate(model, precision=0.5, log=path, cases=REQUESTS)
    return lambda: pd.read_csv(path)[["arrival", "end"]].to_csv(path, index=False)


def discovery(path: Path, keywords: dict[str, Any]) -> Callable[[], int]:
    import qnet

    return lambda: qnet.discover(path, unit="s", **keywords).cases


def figures() -> Iterator[Figure]:
    for shape in SHAPES:
        # The two take turns, so that a drift in the machine's speed affects both.
        rounds = [[seconds_per_visit(shape, shared) for shared in (False, True)] for _ in range(3)]
        alone, shared = (min(times) for times in zip(*rounds, strict=True))
        yield Figure(f"cost of a visit with a processor over without, {shape}", shared / alone, {}, at_most=2)
    with tempfile.TemporaryDirectory() as folder:
        measure(write_log, path := Path(folder, "log.csv"), runs=1)
        costs = {"inferred": measure(discovery, path, {}), "given": measure(discovery, path, {"cpu": 0.25, "cores": 1})}
        ratio = costs["inferred"].cpu / costs["given"].cpu
        yield Figure(f"{REQUESTS:,} requests, the processor inferred over given", ratio, costs)
