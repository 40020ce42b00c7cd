import gzip
import io
import json
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from builders import codes

from qnet.common.errors import InputError
from qnet.fitting.reading.files import source as source_module

RECORDS = [{"id": name, "http": {"took_ms": took}} for name, took in zip("abc", (1.5, 2, 4), strict=True)]
ACCESS = '10.0.0.1 - - [29/Mar/2026:{} +0100] "GET /a?x=1 HTTP/1.1" 200 12{}\n'
COMBINED = ' "-" "Tool 5.0 (x)"'
JTL = """<?xml version="1.0" encoding="UTF-8"?>{}
<testResults version="1.2">
<httpSample t="30" ts="1700000000000" s="true" lb="a &amp; b"><httpSample t="7" ts="1700000000001"/></httpSample>
<sample t="50" ts="1700000002500" s="false" lb="c"/>
</testResults>"""


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(map(json.dumps, RECORDS)),
        "\n".join(json.dumps(record, indent=1) for record in RECORDS),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2).encode("utf-16"),
        json.dumps({"count": 3, "data": RECORDS}),
        json.dumps({"http.took_ms": [1.5, 2, 4]}),
        gzip.compress(json.dumps(RECORDS).encode()),
        parquet(http=[record["http"] for record in RECORDS]),
        workbook(data=[["Report"], [], ["id", "http.took_ms"], ['a"\n', 1.5], ["b", 2], ["c", 4], ["Total", 7.5]]),
    ],
    ids=range(9),
)
def test_every_format_gives_the_same_samples(read, content):
    samples = read(content, column="http.took_ms")
    assert (list(samples.values), samples.unit) == ([1.5, 2, 4], "ms")


def test_json_values_cut_by_the_end_of_a_block(read, monkeypatch):
    numbers = [number * 1.25 for number in range(300)]
    for size in range(40, 50):
        monkeypatch.setattr(source_module, "BLOCK_BYTES", size)
        assert list(read(json.dumps(numbers)).values) == numbers
        assert list(read(json.dumps([{"took": n, "ok": True} for n in numbers]), column="took").values) == numbers


def test_json_keeps_nanoseconds_finds_late_keys_and_counts_broken_lines(read):
    text = '{"a": 1}\n' * 1100 + '{"at": 1700000000.000000001}\n{"at": 1700000000.000000004}\n{"at": 17'
    samples = read(text, timestamps="at", unit="ns")
    assert (list(samples.values), samples.skipped) == ([3], 1101)
    assert "line 1103" in samples.warnings[0].message


def test_typed_parquet(read):
    moments = pa.array([1774745940 * 10**9, None, 1774746060 * 10**9 + 1], pa.timestamp("ns", "Europe/Paris"))
    content = parquet(at=moments, took=pa.array([1500, None, 2], pa.duration("ms")))
    assert list(read(content, timestamps="at", unit="ns").values) == [120e9 + 1]
    assert list(read(content, column="took", unit="ms").values) == [1500, 2]


def test_typed_workbook(read):
    rows = [["at", "day", "clock", "took"]]
    rows += [[datetime(2026, 2, 1), date(2026, 2, 1), time(23, 59), timedelta(hours=25)]]
    rows += [[datetime(2026, 2, 1, 0, 0, 30), date(2026, 2, 2), time(0, 1), timedelta(seconds=1.5)]]
    content = workbook(notes=[["Read me"]], calls=rows)
    assert list(read(content, sheet="Calls", timestamps="at").values) == [30]
    assert list(read(content, sheet="calls", timestamps="day+clock").values) == [120]
    assert list(read(content, sheet=3, column="took").values) == [90_000, 1.5]
    assert list(read(content, timestamps="at").values) == [30]
    with pytest.raises(InputError, match="`sheet.*'may', 'june'"):
        read(workbook(may=rows, june=rows), column="took")


def test_a_workbook_with_entities_is_refused(read):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(data=[[1]]))) as clean, zipfile.ZipFile(file, "w") as archive:
        for name in clean.namelist():
            archive.writestr(name, b'<!DOCTYPE a [<!ENTITY e "1">]>' * ("sheets/" in name) + clean.read(name))
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(file.getvalue())


def test_a_workbook_that_unpacks_to_far_more_than_its_size(read):
    file = io.BytesIO(workbook(data=[[1]]))
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match="unpacks to 19 MiB"):
        read(file.getvalue())


@pytest.mark.parametrize(
    ("tail", "value", "unit"),
    [
        (" 0.250", 0.25, "s"),
        (COMBINED + ' "1.2.3.4" 0.250 512', 0.25, "s"),
        (COMBINED + ' urt="0.100" rt=0.250', 0.25, "s"),
        (COMBINED + " 250000", 250_000, None),
    ],
)
def test_access_log_request_times(read, tail, value, unit):
    samples = read(ACCESS.format("09:00:00", tail) * 2 + "restarting\n", where=("path=/a",))
    assert (list(samples.values), samples.unit, samples.skipped) == ([value] * 2, unit, 1)
    assert codes(samples) == ["unmatched-lines", "includes-waiting"] + ["unit-unknown"] * (unit is None)


@pytest.mark.parametrize("tail", ["", COMBINED, COMBINED + " 431 5120"])
def test_an_access_log_without_request_times_gives_gaps(read, tail):
    assert list(read(ACCESS.format("09:00:07", tail) + ACCESS.format("09:00:00", tail)).values) == [7]


@pytest.mark.parametrize(
    "content",
    [JTL.format(""), "timeStamp,elapsed,label,success\n1700000000000,30,a & b,true\n1700000002500,50,c,false"],
)
def test_jmeter(read, content):
    samples = read(content)
    assert (list(samples.values), samples.unit, codes(samples)) == ([30, 50], "ms", ["includes-waiting"])
    assert list(read(content, timestamps="timestamp").values) == [2.5]
    assert list(read(content, where=("label=a & b",)).values) == [30]


@pytest.mark.parametrize("written", ["4.938", "4,938"])
def test_jmeter_milliseconds_are_whole(read, written):
    content = f"Time Stamp;Elapsed;Label;Success\n1700000000000;30;a;true\n1700000002500;{written};c;true"
    assert list(read(content).values) == [30, 4938]


def test_k6(read):
    points = [("http_reqs", 1), ("http_req_duration", 20.5), ("http_req_waiting", 9), ("http_req_duration", 4)]
    table = "metric_name,timestamp,metric_value\n" + "".join(f"{name},1700000000,{value}\n" for name, value in points)
    lines = [{"type": "Metric", "data": {"type": "trend"}, "metric": "http_req_duration"}]
    lines += [{"type": "Point", "data": {"time": "2026-01-01T00:00:00Z", "value": v}, "metric": m} for m, v in points]
    for content in (table, "\n".join(map(json.dumps, lines))):
        samples = read(content)
        assert (list(samples.values), samples.unit, codes(samples)) == ([20.5, 4], "ms", ["includes-waiting"])
        assert list(read(content, column="http_req_waiting").values) == [9]


def test_pattern(read):
    samples = read('starting "up\nGET took 12ms\nGET took 1s\n', pattern=r"took (?<took>\S+)", unit="ms")
    assert (list(samples.values), samples.skipped) == ([12, 1000], 1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (JTL.format('<!DOCTYPE a [<!ENTITY e "x">]>'), {}, "DOCTYPE"),
        (JTL.format("")[:-20], {}, "line 4: this is not valid XML"),
        ('[{"took": 1},\n{"took": ', {}, "line 2: this is not valid JSON"),
        ('[\n{"took": 1},\n{"took": -2}]', {}, "line 3, column 'took'"),
        ("[" * 100_000, {}, "nested too deeply"),
        ("[]", {}, "no records"),
        (parquet(took=[1])[:-5], {}, "Parquet"),
        ("a\n", {"pattern": "("}, "not valid"),
        ("a\n", {"pattern": "(a)"}, "no named group"),
        ("a\n", {"pattern": "(?P<b>b)"}, "no line matches"),
    ],
    ids=range(10),
)
def test_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)
