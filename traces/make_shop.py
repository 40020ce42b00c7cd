"""Write db.csv and web.csv, the synthetic traces of shop.yaml: `python traces/make_shop.py`."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
ROWS = 4000


def database_queries(random: np.random.Generator) -> pd.DataFrame:
    """Nine quick queries to one slow scan: a hyperexponential law with mean 30 ms and cv2 about 3."""
    slow = random.random(ROWS) < 0.1
    return pd.DataFrame({"query_ms": random.exponential(np.where(slow, 120.0, 20.0)).round(3)})


def web_requests(random: np.random.Generator) -> pd.DataFrame:
    """Poisson arrivals at 40/s, each with a gamma service time of mean 62 ms and cv2 0.4."""
    seconds = random.exponential(1 / 40, ROWS).cumsum()
    times = pd.Timestamp("2025-03-03 12:00") + pd.to_timedelta(seconds, unit="s")
    return pd.DataFrame(
        {
            "time": times.strftime("%Y-%m-%dT%H:%M:%S.%f"),
            "page": random.choice(["home", "search", "product", "cart"], ROWS, p=[0.2, 0.3, 0.4, 0.1]),
            "elapsed_ms": random.gamma(1 / 0.4, 62 * 0.4, ROWS).round(2),
        }
    )


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    database_queries(generator).to_csv(HERE / "db.csv", index=False, lineterminator="\n")
    web_requests(generator).to_csv(HERE / "web.csv", index=False, lineterminator="\n")
