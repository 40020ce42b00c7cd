"""Histograms and frequency tables, of lognormal times with a mean of 20 and a cv² of 1."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import qnet

LAW = stats.lognorm(np.log(2) ** 0.5, scale=20 / 2**0.5)
EDGES = [5, 10, 20, 40, 60]
SO_FAR = np.rint(100_000 * LAW.cdf([*EDGES, np.inf])).astype(int)
COUNTS = np.diff(SO_FAR, prepend=0)
RANGES = ["0-5", "5-10", "10-20", "20-40", "40-60", "60+"]
TIMES = LAW.rvs(300, random_state=0).round(3)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=False))]) + "\n"


def exposition(name="t_seconds", labels="", tail="", counts=SO_FAR, total=2000):
    bounds = [*(edge / 1000 for edge in EDGES), "+Inf"]
    lines = [f'{name}_bucket{{{labels}le="{le}"}} {count}{tail}' for le, count in zip(bounds, counts, strict=False)]
    return "\n".join([*lines, f"{name}_sum{{{labels}}} {total}", f"{name}_count{{{labels}}} 100000"]) + "\n"


def fit(text, **keywords):
    Path("t.txt").write_text(text)
    return qnet.fit("t.txt", **keywords)


@pytest.mark.parametrize(
    "text",
    [
        table("seconds,calls", RANGES, COUNTS) + "Total,100000\n",
        table("took_ms,calls", [cell.replace("-", " to ").replace("+", " or more") for cell in RANGES], COUNTS),
        table("took,calls", [cell.replace("-", " - ") + " ms" for cell in RANGES], COUNTS),
        table("seconds,calls", RANGES[::-1], COUNTS[::-1]),
        table("Time,Count", ["<5 s", "5 to 10 s", "10-20 s", "20-40 s", "40-60 s", "over 1 min"], COUNTS),
        table(
            "Duration,Calls",
            [f"0:00:{a:02}-0:{b // 60:02}:{b % 60:02}" for a, b in zip([0, *EDGES], EDGES, strict=False)]
            + ["0:01:00+"],
            COUNTS,
        ),
        table("latency,count", [f'"({a}, {b}]"' for a, b in zip([0, *EDGES], [*EDGES, "inf"], strict=True)], COUNTS),
        table("Bin,Frequency,Cumulative %", [*EDGES, "More"], COUNTS, [f"{n / 1000}%" for n in SO_FAR]),
        table("upper,count,grade", [*EDGES, "inf"], COUNTS, "ABCDEF"),
        table("le,count", [*EDGES, "+Inf"], SO_FAR),
        table("from,to,count", [0, *EDGES], [*EDGES, ""], COUNTS),
        table("bin_start,count", [0, *EDGES], COUNTS),
        table("bucket,count", [0, *EDGES], COUNTS),
    ],
)
def test_buckets_however_written(text):
    found = fit(text)
    assert (found.n, found.law.name) == (100_000, "lognormal")
    assert [found.mean, found.cv2] == pytest.approx([20, 1], rel=0.02)
    assert "open-bucket" in {warning.code for warning in found.warnings}


@pytest.mark.parametrize(
    "text",
    [
        '# TYPE gc_seconds summary\ngc_seconds{quantile="0.5"} 1\ngc_seconds_count 4\n'
        + exposition("size_bytes")
        + exposition(),
        exposition(labels='path="/a,b}{\\"",'),
        exposition(tail=" 1700000000000"),
        exposition(tail=' # {trace_id="abc"} 0.003 1700000000.1') + "# EOF\n",
        exposition(counts=SO_FAR[:-1]),
    ],
    ids=["many metrics", "labels", "timestamps", "exemplars", "no +Inf"],
)
def test_prometheus_keeps_the_exact_mean(text):
    found = fit(text)
    assert (found.n, found.unit, found.mean) == (100_000, "s", pytest.approx(0.02))
    assert found.cv2 == pytest.approx(1, rel=0.03)


def test_series_add_up_or_are_kept_apart():
    assert fit(exposition(labels='path="a",') + exposition(labels='path="b",', total=2100)).mean == pytest.approx(
        0.0205
    )
    assert qnet.fit("t.txt", where="path=b").mean == pytest.approx(0.021)
    groups = qnet.fit_groups("t.txt", by="path").to_dict()["groups"]
    assert {group["group"]: group["mean"] for group in groups} == pytest.approx({"a": 0.02, "b": 0.021})


def test_the_likelihood_is_that_of_times_censored_to_their_buckets():
    counts = np.histogram(TIMES, [0, *EDGES, np.inf])[0]
    intervals = np.repeat(np.transpose([[0, *EDGES], [*EDGES, np.inf]]), counts, axis=0)
    shape, _, scale = stats.gamma.fit(stats.CensoredData(interval=intervals), floc=0)
    found = fit(table("seconds,calls", RANGES, counts), family="gamma")
    assert [found.fit_mean, found.fit_cv2] == pytest.approx([shape * scale, 1 / shape], rel=1e-3)
    chances = np.diff(stats.gamma(shape, scale=scale).cdf([0, *EDGES, np.inf]))
    assert found.log_likelihood_per_sample == pytest.approx(counts @ np.log(chances) / 300, rel=1e-5)


def test_ranges_of_rounded_times_meet_half_way():
    counts = np.diff(np.rint(1e5 * LAW.cdf([0, 4.5, 9.5, 19.5, 39.5, np.inf]))).astype(int)
    found = fit(table("minutes,count", ["0-4", "5-9", "10-19", "20-39", "40+"], counts))
    assert [found.fit_mean, found.fit_cv2] == pytest.approx([20, 1], rel=0.005)


@pytest.mark.parametrize(
    "times", [[1, 2, 3, 5], [2, 1, 5, 3], ["1ms", "2ms", "3ms", "5ms"], ["1E+00", "2E+00", "3E+00", "5E+00"]]
)
def test_a_frequency_table_is_its_values_repeated(times):
    values = np.repeat([int(str(time)[0]) for time in times], [50, 30, 10, 10])
    found = fit(table("took,count", times, [50, 30, 10, 10]))
    assert [found.n, found.mean, found.m2] == pytest.approx([100, values.mean(), (values**2).mean()])
    assert qnet.fit("t.txt", column="took", counts="none").n == 4


@pytest.mark.parametrize("rows", ["-,-\n1,50\n2,30\n4,20", "1,50\n2,30\n3,\n4,20", "1,５０\n2,30\n4,20"])
def test_a_blank_or_wide_digits_leave_a_frequency_table_one(rows):
    Path("t.txt").write_text(f"took,count\n{rows}\n", "utf-8")
    found = qnet.fit("t.txt")
    assert [found.n, found.mean] == pytest.approx([100, (50 + 2 * 30 + 4 * 20) / 100])


@pytest.mark.parametrize("last", ["4+", "4 or more", ">=4"])
def test_a_frequency_table_may_end_in_an_open_row(last):
    counts = np.diff(np.rint(1e5 * stats.gamma(2).cdf([0, 0.5, 1.5, 2.5, 3.5, np.inf]))).astype(int)
    found = fit(table("minutes,count", [0, 1, 2, 3, last], counts))
    assert [found.n, found.mean, found.cv2] == pytest.approx([100_000, 2, 0.5], rel=0.005)
    assert "open-bucket" in {warning.code for warning in found.warnings}


def test_only_what_the_law_made_up_is_filled_in():
    assert fit(table("seconds,calls", RANGES, COUNTS)).filled_in
    assert not fit(table("took,count", [1, 2, 3, 5], [50, 30, 10, 10]), estimator="likelihood").filled_in
    assert not qnet.fit([2, 2, 2], estimator="likelihood").filled_in


def test_a_histogram_is_a_trace_law():
    Path("t.txt").write_text(exposition())
    model = {"arrivals": {"a": "25/s"}, "stations": {"a": {"service": {"trace": "t.txt"}}}}
    assert qnet.analyze(model).stations["a"].wait == pytest.approx(25 * LAW.moment(2) / 1e6 / (2 * 0.5), rel=0.02)


@pytest.mark.parametrize("name", ["count", "n", "calls", "requests"])
@pytest.mark.parametrize("times", [TIMES, np.sort(TIMES)])
def test_a_trace_is_not_taken_for_counts(name, times):
    text = table(f"took_ms,{name},bucket", times, np.arange(300) % 7 + 1, np.arange(300) % 3)
    assert fit(text, column="took_ms").mean == pytest.approx(TIMES.mean())


@pytest.mark.parametrize(
    "text, cause",
    [
        (table("seconds,calls", RANGES, [1, 2, -3]), "line 4.*negative"),
        (table("seconds,calls", RANGES, [1, 2.5, 3]), "line 3.*whole number"),
        (table("seconds,percent", RANGES, COUNTS / 1000), "whole `counts`"),
        (table("seconds,calls", ["0-10", "5-20", "20-40"], [5, 9, 2]), "line 3.*overlaps"),
        (table("seconds,count", [5, 10, 20, "40+"], COUNTS), "line 5.*open-ended.*`buckets`"),
        (table("Hour,Calls", [8, 9, 10, 11], COUNTS), "count jobs through time"),
        (exposition(counts=[10, 20, 15, 30, 40, 50]), "line 3.*below the count before it"),
        (exposition() + exposition(), "line 9.*repeats a bucket"),
        (exposition() + exposition("u_seconds"), "`column`.*t_seconds, u_seconds"),
        (exposition(total=1), "t.txt.*The sum"),
        (exposition(counts=[0] * 6), "every count is zero"),
        ('# TYPE a_seconds summary\na_seconds{quantile="0.5"} 0.1\na_seconds_count 4\n', "no histogram"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(qnet.InputError, match=cause):
        fit(text)
