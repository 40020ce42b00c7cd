"""Print, as a Markdown table, the gallery's response times as forecast from low load, beside those measured."""

import math
from pathlib import Path

import pandas as pd

import qnet

HERE = Path(__file__).parent
SPANS = HERE / "gallery_low.jsonl.gz"
THREADS = {"web": 16, "albums": 8, "login": 8, "images": 8, "db": 8}


def forecast(model: qnet.Discovery, growth: float) -> list[str]:
    """Return the cells for a forecast's mean and its range."""
    result = qnet.analyze(model, load=growth)
    low, high = (1000 * time for time in result.response_time_range or (0, 0))
    ends = f"{low:.0f} to {high:,.0f} ms" if high < math.inf else f"{low:.0f} ms and up"
    return [f"{1000 * result.response_time:.0f} ms", ends]


def main() -> None:
    counted = qnet.discover(SPANS, servers=THREADS, cpu=HERE / "gallery_cpu.csv", cores=1)
    uncounted = qnet.discover(SPANS, servers=THREADS)
    loads = pd.read_csv(HERE / "gallery_loads.csv", dtype={"load": str}).groupby("load", sort=False).sum()
    rates, busy = loads["requests"] / loads["seconds"], loads["cpu_seconds"] / loads["seconds"]
    requests = pd.read_csv(HERE / "gallery_requests.csv.gz", dtype={"load": str})
    print("| load | core busy | mean, measured | forecast with counters | its range | with none | its range |")
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for load in loads.index[1:-1]:
        growth = rates[load] / rates.iloc[0]
        measured = requests["response_ms"][requests["load"] == load].mean()
        cells = [f"×{growth:.1f}", f"{busy[load]:.0%}", f"{measured:.0f} ms"]
        print("| " + " | ".join([*cells, *forecast(counted, growth), *forecast(uncounted, growth)]) + " |")
    limits = [qnet.analyze(model).max_load for model in (counted, uncounted)]
    flooded = rates["flood"] / rates.iloc[0]
    print(f"| saturates at | {busy['flood']:.0%} | ×{flooded:.1f} | ×{limits[0]:.1f} | | at most ×{limits[1]:.1f} | |")


if __name__ == "__main__":
    main()
