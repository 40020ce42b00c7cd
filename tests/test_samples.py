"""The samples in traces/ are what traces/README.md says they are."""

import gzip
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import qnet

TRACES = Path(__file__).parents[1] / "traces"
POOL_WORKERS = {"parse": 1, "convert": 3, "check": 1}
MILLISECONDS = re.compile(r"(\d+) ms")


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


def test_clinic_loads_match_those_worked_out_by_hand():
    minutes_an_hour = {"reception": 6 * 3, "doctor": (2 * 25 + 6 * 15) / 3, "xray": (2 * 0.5 + 6 * 0.2) * 12}
    stations = qnet.analyze(TRACES / "clinic.yaml", method="formula").stations
    assert {name: 60 * row.utilization for name, row in stations.items()} == pytest.approx(minutes_an_hour)


@pytest.mark.parametrize(("model", "page"), [("clinic", "job-classes"), ("call_centre", "through-the-day")])
def test_a_guide_shows_its_model_as_the_file_has_it(model, page):
    _, text = (TRACES / f"{model}.yaml").read_text(encoding="utf-8").split("\n", 1)
    assert text in (TRACES.parent / f"docs/how-to/{page}.md").read_text(encoding="utf-8")


def test_call_centre_log_is_what_its_script_makes():
    made = runpy.run_path(str(TRACES / "make_call_centre.py"))["log_text"]()
    is_same = gzip.decompress((TRACES / "call_centre.csv.gz").read_bytes()).decode() == made
    assert is_same, "run: python traces/make_call_centre.py"


def test_call_centre_model_gives_the_waits_of_its_log():
    """The log comes from another simulator, at four loads."""
    log = pd.read_csv(TRACES / "call_centre.csv.gz", parse_dates=["arrived", "answered", "hung_up"])
    waits = (log["answered"].fillna(log["hung_up"]) - log["arrived"]).dt.total_seconds()
    calls = log.groupby(log["arrived"].dt.isocalendar().week).size().to_numpy()
    weeks = [qnet.analyze(TRACES / "call_centre.yaml", load=count / (7 * 955)).stations["phones"] for count in calls]
    assert np.average([week.wait for week in weeks], weights=calls) == pytest.approx(waits.mean(), rel=0.1)
    hang_ups = log["hung_up"].notna().mean()
    assert np.average([week.p_abandon for week in weeks], weights=calls) == pytest.approx(hang_ups, rel=0.1)


def test_bookshop_spans_are_whole_and_keep_to_the_threads():
    with gzip.open(TRACES / "bookshop_low.jsonl.gz") as file:
        spans = pd.DataFrame(
            span | {"service": part["resource"]["attributes"][0]["value"]["stringValue"]}
            for line in file
            for part in json.loads(line)["resourceSpans"]
            for span in part["scopeSpans"][0]["spans"]
        )
    assert set(spans["parentSpanId"]) - set(spans["spanId"]) == {""}
    served = spans[spans["kind"] == 2]
    assert 2 * len(served) == len(spans)
    for name, threads in runpy.run_path(str(TRACES / "record_bookshop.py"))["THREADS"].items():
        own = served[served["service"] == name]
        starts, ends = (np.sort(own[f"{edge}TimeUnixNano"].astype("int64")) for edge in ("start", "end"))
        assert (np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")).max() == threads


def test_manual_shows_the_current_forecasts_of_the_bookshop(capsys):
    """A simulated forecast may move by its noise."""
    runpy.run_path(str(TRACES / "compare_bookshop.py"), run_name="__main__")
    rows = capsys.readouterr().out.splitlines()[2:]
    assert len(rows) == 6
    for page, wanted in [("docs/how-to/model-from-spans.md", rows), ("README.md", rows[2::3])]:
        lines = (TRACES.parent / page).read_text(encoding="utf-8").splitlines()
        shown = {MILLISECONDS.sub("", line): line for line in lines}
        for row in wanted:
            now, then = (list(map(int, MILLISECONDS.findall(text))) for text in (row, shown[MILLISECONDS.sub("", row)]))
            assert then[1::2] == now[1::2]
            assert then == pytest.approx(now, rel=0.05), f"paste into {page}: python traces/compare_bookshop.py"


def test_manual_shows_the_current_forecasts_of_the_gallery(capsys):
    """A simulated forecast may move by its noise. The last range ends near saturation, so that end is not compared."""
    runpy.run_path(str(TRACES / "compare_gallery.py"), run_name="__main__")
    rows = capsys.readouterr().out.splitlines()[2:]
    assert len(rows) == 3

    def figures(line):
        return [float(text.replace(",", "")) for text in re.findall(r"\d[\d,.]*", line)][:8]

    for page in ("README.md", "docs/how-to/shared-processors.md"):
        lines = (TRACES.parent / page).read_text(encoding="utf-8").splitlines()
        for row in rows:
            (shown,) = [line for line in lines if line.split("|")[1:3] == row.split("|")[1:3]]
            remedy = f"paste into {page}: python traces/compare_gallery.py"
            assert figures(shown) == pytest.approx(figures(row), rel=0.1), remedy
