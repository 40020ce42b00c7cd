"""Reading a large CSV: beside pyarrow, and memory as the file grows."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import Figure, measure, speedup

ROWS = 10_000_000
BLOCK_ROWS = 100_000


def writer(path: Path, rows: int) -> Callable[[], None]:
    import numpy as np

    def write() -> None:
        took = np.random.default_rng(1).lognormal(3, 1, BLOCK_ROWS)
        block = "".join(f"{1700000000000 + 7 * row},page{row % 9},200,{value:.3f}\n" for row, value in enumerate(took))
        with path.open("w") as file:
            file.write("time,page,status,took_ms\n")
            file.writelines([block] * (rows // BLOCK_ROWS))

    return write


def qnet_sum(path: Path) -> Callable[[], float]:
    from qnet.fitting.reading.samples.from_files import stream_samples
    from qnet.fitting.samples import TraceOptions

    return lambda: sum(float(chunk.values.sum()) for chunk in stream_samples(path, TraceOptions(column="took_ms")))


def qnet_fit(path: Path) -> Callable[[], float]:
    import qnet

    return lambda: qnet.fit(path, column="took_ms").mean


def pyarrow_sum(path: Path) -> Callable[[], float]:
    import pyarrow.compute as pc
    from pyarrow import csv

    options = csv.ConvertOptions(include_columns=["took_ms"])
    return lambda: pc.sum(csv.read_csv(path, convert_options=options)[0]).as_py()


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        measure(writer, large, ROWS, runs=1)
        measure(writer, small, ROWS // 10, runs=1)
        ours, peer, tenth = measure(qnet_sum, large), measure(pyarrow_sum, large), measure(qnet_sum, small)
        fitted = measure(qnet_fit, large)
    yield Figure(
        "fitting 10 million rows, over pyarrow reading them", 1 / speedup(fitted, peer), {"qnet": fitted}, at_most=2
    )
    costs = {"qnet": ours, "pyarrow": peer}
    yield Figure("10 million rows, time over pyarrow's", 1 / speedup(ours, peer), costs, at_most=1.5)
    yield Figure("relative difference of the sums", abs(ours.answer / peer.answer - 1), {}, at_most=1e-9)
    costs = {"10 million": ours, "1 million": tenth}
    yield Figure("peak memory at ten times the rows", ours.peak_mib / tenth.peak_mib, costs, at_most=1.25)
