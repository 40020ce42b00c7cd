"""Print, as a Markdown table, the waits that qnet predicts for the recorded pool beside those measured."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import qnet

HERE = Path(__file__).parent
BATCHES = 10


def mean_and_half_width(waits: np.ndarray) -> tuple[float, float]:
    """A 95% interval by batch means, since each wait is correlated with the next."""
    means = [batch.mean() for batch in np.array_split(waits, BATCHES)]
    return waits.mean(), stats.t.ppf(0.975, BATCHES - 1) * stats.sem(means)


def main() -> None:
    print("| run | station | utilisation | basis | predicted wait, ms | measured wait, ms | inside the interval |")
    print("|---|---|--:|---|--:|--:|---|")
    for run in ("low", "high"):
        log = pd.read_csv(HERE / f"pool_{run}.csv")
        for name, station in qnet.analyze(HERE / f"pool_{run}.yaml").to_dict()["stations"].items():
            visits = log[log["station"] == name]
            measured, half_width = mean_and_half_width(1000 * (visits["start"] - visits["arrival"]).to_numpy())
            predicted = 1000 * station["wait"]
            print(
                f"| {run} | {name} | {station['utilization']:.0%} | {station['basis']} | {predicted:.1f} "
                f"| {measured:.1f} ± {half_width:.1f} | {'yes' if abs(predicted - measured) <= half_width else 'no'} |"
            )


if __name__ == "__main__":
    main()
