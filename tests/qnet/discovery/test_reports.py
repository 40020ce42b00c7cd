"""Interval reports as phone systems and spreadsheets save them, and logs that only resemble totals."""

import datetime as dt
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import qnet

ROWS = [(100, 180), (150, 200), (120, 240), (40, 190)]
TIMES = ["08:00", "08:30", "09:00", "09:30"]
NOON = ["11:30", "12:00", "12:30", "13:00"]
HEADER = "Interval,Calls Offered,AHT (s)"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(header=HEADER, times=TIMES, cells="{calls},{aht}"):
    def row(calls, aht):
        clock = f"{aht // 60}:{aht % 60:02}"
        more = {"minutes": aht / 60, "talk": aht - 30, "total": calls * aht, "answered": calls - 8, "hourly": 2 * calls}
        return cells.format(calls=calls, aht=aht, clock=clock, **more)

    return "\n".join([header, *(f"{time},{row(*pair)}" for time, pair in zip(times, ROWS, strict=True))]) + "\n"


def read(text, **keywords):
    Path("t.csv").write_text(text)
    return qnet.discover("t.csv", **keywords)


def planned(found):
    plan = qnet.schedule(found, method="formula")
    return [(row["start"], row["arrivals"], round(row["service_mean"])) for row in plan.intervals], plan


def expected(starts):
    return [(start, *pair) for start, pair in zip(starts, ROWS, strict=True)]


@pytest.mark.parametrize(
    "times, starts",
    [
        (["08:00-08:30", "08:30-09:00", "09:00-09:30", "09:30-10:00"], TIMES),
        (["8:00 - 8:29", "8:30 - 8:59", "9:00 - 9:29", "9:30 - 9:59"], TIMES),
        (["800", "830", "900", "930"], TIMES),
        (["11:30 AM", "12:00 PM", "12:30 PM", "1:00 PM"], NOON),
        (["11:30-12:00PM", "12:00-12:30PM", "12:30- 1:00PM", "1:00- 1:30PM"], NOON),
        (["11:30", "12:00", "12:30", "1:00"], NOON),
        (["11am", "12pm", "1pm", "2pm"], ["11:00", "12:00", "13:00", "14:00"]),
        (["22:30", "23:00", "23:30", "24:00"], ["22:30", "23:00", "23:30", "00:00"]),
        (["08:15", "08:45", "09:15", "09:45"], ["08:15", "08:45", "09:15", "09:45"]),
        ([f"2026-03-02T{time}:00-05:00" for time in TIMES], [f"2026-03-02 {time}" for time in TIMES]),
    ],
)
def test_times_however_written(times, starts):
    assert sorted(planned(read(report(times=times)))[0]) == sorted(expected(starts))


def test_a_range_gives_the_length_though_rows_are_missing():
    plan = planned(read(report(times=[f"{hour}:00-{hour}:30" for hour in range(8, 12)])))[1]
    assert plan.every == 1800
    assert "missing-intervals" in {warning.code for warning in plan.warnings}


@pytest.mark.parametrize(
    "header, times, days",
    [
        ("Date,Time", ["3/23/2026,8:00 AM", ",8:30 AM", "3/24/2026,8:00 AM", ",8:30 AM"], ["2026-03-23", "2026-03-24"]),
        ("Day,Time", ["Mon,08:00", "Mon,08:30", "Tue,08:00", "Tue,08:30"], ["Mon", "Tue"]),
    ],
)
def test_several_days(header, times, days):
    starts = [f"{day} {time}" for day in days for time in TIMES[:2]]
    assert planned(read(report(f"{header},Offered,AHT", times)))[0] == expected(starts)


@pytest.mark.parametrize(
    "text",
    [
        "Skill summary\nSkill: Sales\n\n" + report(f"{HEADER}\nTotals,410,206") + "Total,410,206\n",
        report("Interval Ending,Calls,AHT", [*TIMES[1:], "10:00"]),
        report("Interval,Calls,AHT (mm:ss)", cells="{calls},{clock}"),
        report("Interval,Calls,Avg Handle Time", cells="{calls},0:0{clock}"),
        report("Interval,# Calls,AHT in minutes", cells="{calls},{minutes:.4f}"),
        report("Intervall,Anrufe,AHT (min)", cells="{calls},{minutes:.4f}").replace(",", ";").replace(".", ","),
        report("Interval,Calls,Avg Talk Time,ACW Time", cells="{calls},{talk},30"),
        report("Interval,Calls,Handle Time", cells="{calls},{total}"),
        report("Interval,Calls,Handle Time,Avg Handle Time", cells="{calls},{total},{aht}"),
        report("Interval,Calls per hour,AHT", cells="{hourly},{aht}"),
        report("Interval,Forecast Calls,Actual Calls,Forecast AHT,Actual AHT", cells="9,{calls},99,{aht}"),
        report("Time,ACD Calls,Avg ACD Time,Avg ACW Time,Aban Calls", cells="{answered},{talk},:30,8"),
    ],
)
def test_columns_however_written(text):
    assert planned(read(text))[0] == expected(TIMES)


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Interval", "Calls", "AHT"])
    for time, (calls, aht) in zip(TIMES, ROWS, strict=True):
        book.active.append([dt.time.fromisoformat(time), calls, dt.time(0, *divmod(aht, 60))])
    book.save("t.xlsx")
    assert planned(qnet.discover("t.xlsx"))[0] == expected(TIMES)


def test_one_queue_of_several():
    text = report(f"Queue,{HEADER}", [f"Sales,{time}" for time in TIMES]) + "Support,08:00,7,100\n"
    with pytest.raises(qnet.InputError, match="line 6.*twice.*`where`.*Queue"):
        read(text)
    assert planned(read(text, where="Queue=Sales"))[0] == expected(TIMES)


@pytest.mark.parametrize("column, cell", [("Abandoned", "{calls}e-1"), ("Abandoned %", "10%"), ("Abandon Rate", "0.1")])
def test_patience_is_the_mean_wait_over_the_share_that_gives_up(column, cell):
    found = read(report(f"{HEADER},ASA (s),{column}", cells=f"{{calls}},{{aht}},12,{cell}"))
    assert qnet.load(found).nodes["queue"]["patience"].mean() == pytest.approx(120)


def test_a_model_that_misses_the_reports_wait_says_so_even_when_saved():
    found = read(report(f"{HEADER},ASA (s),Agents", cells="{calls},{aht},90,30"))
    found.save("m.yaml")
    assert found.warnings[0].code == qnet.analyze("m.yaml").warnings[0].code == "misses-log"


@pytest.mark.parametrize(
    "text, cause",
    [
        (report() + "10:00,-4,100\n", "line 6.*negative"),
        (report() + "10:00,many,100\n", "line 6.*not a number"),
        (report() + "10:10,5,100\n", "line 6.*does not begin an interval of 30 min"),
        (report("Interval,Calls,AHT", cells="{calls},{minutes:.2f}"), "may be minutes"),
        (report(cells="{calls},{clock}:00"), "spreadsheet"),
        (report(f"{HEADER},Abandoned", cells="{calls},{aht},500"), "line 2.*more than the jobs offered"),
        (report("Date,Calls,AHT", [f"2026-03-0{day}" for day in range(2, 6)]), "half-hour"),
        (report("Interval,Calls", cells="{calls}"), "`counts` and `duration`"),
        (f"{HEADER}\n08:00,100,180\n", "two or more rows"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(qnet.InputError, match=cause):
        read(text)


def test_a_keyword_that_does_not_apply_is_refused():
    with pytest.raises(qnet.InputError, match="`backtest` does not apply"):
        read(report(), backtest=True)


@pytest.mark.parametrize("extra", ["calls,handle_time", "threads,throughput", "n,x", "rate,cpu", "count,calls"])
@pytest.mark.parametrize("header", ["start,end", "timestamp,duration"])
def test_a_log_is_not_taken_for_totals(header, extra):
    random = np.random.default_rng(0)
    starts = [dt.datetime(2026, 3, 2) + dt.timedelta(seconds=round(t)) for t in random.exponential(90, 60).cumsum()]
    ends = [start + dt.timedelta(seconds=40) if header == "start,end" else 40 for start in starts]
    rows = (f"{start},{end},{1 + i % 4},{30 + i % 7}" for i, (start, end) in enumerate(zip(starts, ends, strict=True)))
    found = read("\n".join([f"{header},{extra}", *rows]), unit="s")
    assert "kind" not in found.to_dict()
    assert found.measured["queue"]["n"] == 60


@pytest.mark.parametrize(
    "every, rows",
    [
        ("1h", [("08:00", 250, 192), ("09:00", 160, 227.5)]),
        ("15min", [("08:00", 50, 180), ("08:15", 50, 180), ("08:30", 75, 200)]),
    ],
)
def test_joined_or_split_rows_keep_their_own_handle_times(every, rows):
    plan = qnet.schedule(read(report()), every, "utilization<90%", method="formula")
    for row, (start, calls, handle_time) in zip(plan.intervals, rows, strict=False):
        load = calls * handle_time / plan.every
        assert (row["start"], row["arrivals"], row["service_mean"]) == (start, calls, pytest.approx(handle_time))
        assert row["servers_needed"] == int(load / 0.9) + 1
        assert row["utilization"] == pytest.approx(load / row["servers_needed"], rel=1e-4)
    assert sum(row["arrivals"] for row in plan.intervals) == sum(calls for calls, _ in ROWS)


@pytest.mark.parametrize("day, minute", [("", 15), ("2024-03-06 ", 0)])
def test_split_rows_keep_the_reports_clock(day, minute):
    times = [dt.datetime(2024, 3, 6, 8, minute) + dt.timedelta(minutes=15 * step) for step in range(8)]
    starts = [f"{day}{time:%H:%M}" for time in times]
    plan = qnet.schedule(read(report(times=starts[::2])), "15min", method="formula")
    assert [row["start"] for row in plan.intervals] == starts
