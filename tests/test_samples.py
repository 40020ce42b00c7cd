"""The samples in traces/ are what traces/README.md says they are."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qnet

TRACES = Path(__file__).parents[1] / "traces"
POOL_WORKERS = {"parse": 1, "convert": 3, "check": 1}


def stations_of(model):
    return qnet.analyze(TRACES / model).to_dict()["stations"]


def test_shop_visits_match_the_traffic_equations_solved_by_hand():
    app = 0.9 / (1 - 0.25 * (0.4 + 0.5 * 0.4))
    expected = {"web": 1, "app": app, "cache": 0.5 * app, "db": 0.6 * app, "payment": 0.05 * app}
    assert {name: row["visits"] for name, row in stations_of("shop.yaml").items()} == pytest.approx(expected)


def test_shop_is_busiest_at_web_and_slowest_at_db():
    stations = stations_of("shop.yaml")
    assert max(stations, key=lambda name: stations[name]["utilization"]) == "web"
    assert max(stations, key=lambda name: stations[name]["visits"] * stations[name]["response_time"]) == "db"


@pytest.mark.parametrize("run", ["low", "high"])
def test_pool_model_has_the_load_and_visits_of_its_recording(run):
    log = pd.read_csv(TRACES / f"pool_{run}.csv")
    stations = stations_of(f"pool_{run}.yaml")
    for name, workers in POOL_WORKERS.items():
        visits = log[log["station"] == name]
        busy = (visits["end"] - visits["start"]).sum() / (workers * log["end"].max())
        assert stations[name]["utilization"] == pytest.approx(busy, rel=0.02)
        assert stations[name]["visits"] == pytest.approx(len(visits) / log["case"].nunique(), rel=1e-3)


@pytest.mark.parametrize("run", ["low", "high"])
def test_pool_recording_uses_all_its_workers_and_no_more(run):
    log = pd.read_csv(TRACES / f"pool_{run}.csv")
    assert ((log["arrival"] <= log["start"]) & (log["start"] < log["end"])).all()
    for name, visits in log.groupby("station"):
        starts, ends = np.sort(visits["start"]), np.sort(visits["end"])
        at_work = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
        assert at_work.max() == POOL_WORKERS[name]


def test_readme_shows_the_current_comparison(capsys):
    runpy.run_path(str(TRACES / "compare_pool.py"), run_name="__main__")
    table = capsys.readouterr().out
    assert table.count("\n") == 2 + 3 * len(POOL_WORKERS)
    assert table in (TRACES / "README.md").read_text(encoding="utf-8"), "paste in: python traces/compare_pool.py"
