"""Print, as a Markdown table, the waits that qnet predicts for the recorded pool beside those measured."""

from pathlib import Path

import qnet

HERE = Path(__file__).parent


def main() -> None:
    low, high = (qnet.discover(HERE / f"pool_{run}.csv", unit="s") for run in ("low", "high"))
    growth = high.prediction.throughput / low.prediction.throughput
    print("| model of | predicts | station | utilisation | predicted wait, ms | measured wait, ms | error |")
    print("|---|---|---|--:|--:|--:|--:|")
    for source, target, predicted, measured in [
        ("low", "low", low.prediction, low.measured),
        ("high", "high", high.prediction, high.measured),
        ("low", "high", qnet.analyze(low, load=growth), high.measured),
    ]:
        for name, row in predicted.stations.items():
            wait, half_width = measured[name]["wait"], measured[name]["wait_half_width"]
            print(
                f"| {source} | {target} | {name} | {row.utilization:.0%} | {1000 * row.wait:.1f} "
                f"| {1000 * wait:.1f} ± {1000 * half_width:.1f} | {row.wait / wait - 1:+.0%} |"
            )


if __name__ == "__main__":
    main()
