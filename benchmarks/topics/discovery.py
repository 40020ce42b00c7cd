"""Discovery on a large event log, beside pandas reading and sorting it."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import Figure, measure, speedup

MODEL = {
    "arrivals": {"intake": 1},
    "stations": {
        "intake": {"service": 1.2, "servers": 2},
        "review": {"service": {"mean": 2, "cv2": 3}, "servers": 4},
        "approve": {"service": {"mean": 0.4, "cv2": 0.5}},
        "archive": {"service": 0.5},
    },
    "routing": {"intake": {"review": 1}, "review": {"approve": 1}, "approve": {"archive": 2 / 3, "review": 1 / 3}},
}
VISITS_PER_CASE = 5


def write_log(path: Path, events: int, dated: bool, shuffled: bool) -> Callable[[], None]:
    """With text ids and ISO times, as systems export them; or with plain numbers, which pandas reads fastest."""
    import numpy as np
    import pyarrow as pa
    from pyarrow import compute, csv

    import qnet

    def write() -> None:
        qnet.simulate(MODEL, precision=0.5, log=path, cases=events // VISITS_PER_CASE)
        table = csv.read_csv(path)
        table = table.take(np.random.default_rng(1).permutation(len(table))) if shuffled else table
        columns = {
            "case": compute.binary_join_element_wise("C", table["case"].cast(pa.string()), ""),
            "station": table["station"],
        }
        for name in ("arrival", "start", "end"):
            columns[name] = pa.array((table[name].to_numpy() * 1e6 + 1.77e15).astype("datetime64[us]"))
        csv.write_csv(pa.table(columns) if dated else table, path, csv.WriteOptions(quoting_style="none"))

    return write


def by_qnet(path: Path) -> Callable[[], int]:
    import qnet

    qnet.discover(Path(__file__).parents[2] / "traces/pool_low.csv").to_dict()  # pays for the imports
    return lambda: qnet.discover(path).to_dict()["cases"]


def by_pandas(path: Path) -> Callable[[], int]:
    import pandas as pd

    return lambda: len(pd.read_csv(path).sort_values(["case", "start"]))


def figures() -> Iterator[Figure]:
    kinds = {
        "ISO times": (True, True),
        "plain numbers": (False, True),
        "plain numbers, nearly in order": (False, False),
    }
    for kind, form in kinds.items():
        with tempfile.TemporaryDirectory() as folder:
            small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
            measure(write_log, small, 500_000, *form, runs=1)
            measure(write_log, large, 5_000_000, *form, runs=1)
            tenth = measure(by_qnet, small, runs=2)
            ours, peer = measure(by_qnet, large, runs=1), measure(by_pandas, large, runs=1)
        name, costs = f"5 million events, {kind}", {"qnet": ours, "pandas": peer}
        yield Figure(f"{name}: time over pandas'", 1 / speedup(ours, peer), costs, at_most=3)
        yield Figure(f"{name}: GiB", ours.peak_mib / 1024, {}, at_most=2)
        yield Figure(f"{name}: time over 500,000", ours.cpu / tenth.cpu, {"500,000": tenth}, at_most=20)
