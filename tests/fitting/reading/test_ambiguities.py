"""Files that invite a wrong reading get the right one, a warning or a refusal."""

import pytest

from qnet.common.errors import InputError
from qnet.fitting.reading.rows.opening_hours import parse_hours

LINE = '10.0.0.1 - - [02/Mar/2026:10:00:0{} +0100] "GET /a HTTP/1.1" 200 512 "-" "Mozilla/5.0 (X11)" {}\n'
JOBS = "name,took\na,10\nb,20\nc,40\n"


def log(*tails):
    return "".join(LINE.format(second, tail) for second, tail in enumerate(tails))


def codes(samples):
    return {warning.code for warning in samples.warnings}


@pytest.mark.parametrize(
    ("tails", "warns"),
    [
        (["0.100 0.300", "- 0.300"], True),
        (["0.300 0.100", "0.300 0.050, 0.100", "0.300 0.100"], True),
        (['"10.0.0.2:80" "0.100" 0.300'], True),
        (["1772442000.123 0.300"], False),
        (['"2.75" 0.300'], False),
    ],
)
def test_one_request_time_for_the_file(read, tails, warns):
    samples = read(log(*tails))
    assert (list(samples.values), samples.unit, "request-time" in codes(samples)) == ([0.3] * len(tails), "s", warns)


def test_other_trailing_fields(read):
    crossing = log("0.100 0.300", "0.400 0.200")
    with pytest.raises(InputError, match="extra1.*extra2.*`column"):
        read(crossing)
    samples = read(crossing, column="extra2")
    assert (list(samples.values), codes(samples)) == ([0.3, 0.2], set())
    assert read(log('"2.75"', '"2.75"')).kind == "gaps"


def test_times_in_two_units(read):
    with pytest.raises(InputError, match="one unit"):
        read("start_ms,end_s\n1,2\n2,4\n", start="start_ms", end="end_s")
    assert read("start,end_ms\n1,2\n2,4\n", start="start", end="end_ms").unit == "ms"


@pytest.mark.parametrize(
    ("cells", "time_format", "gap"),
    [
        ("202603021059 202603021101", None, 120),
        ("20260302105959500 20260302110001000", None, 1.5),
        ("260302105959 260302110001", "%y%m%d%H%M%S", 2),
        ("5959 10203", "%H%M%S", 124),
    ],
)
def test_packed_times(read, cells, time_format, gap):
    assert list(read("\n".join(["t", *cells.split()]), timestamps="t", time_format=time_format).values) == [gap]


def test_doubtful_packed_times(read):
    with pytest.raises(InputError, match="`time_format"):
        read("t\n260302105959\n260302110001\n", timestamps="t")
    assert "`time_format" in read("t\n105959\n110001\n", timestamps="t").warnings[0].message


@pytest.mark.parametrize(
    "foot",
    [
        "Total,70\nAverage,23.3",
        "Average,23.3\nTotal,70\nMax,40",
        "Total,70\nExported 2026-03-02,",
        ",70",
        "Gesamtergebnis,70",
    ],
)
def test_closing_totals(read, foot):
    samples = read(JOBS + foot)
    assert (list(samples.values), codes(samples)) == ([10, 20, 40], {"summary-row"})


def test_what_may_be_a_total_is_kept(read):
    assert codes(read(JOBS + "Subtotal,70\nd,5\n")) == codes(read(JOBS + "Razem,70\n")) == {"possible-total"}
    assert list(read("op,took\nsum,3\nsort,9\nsum,4\nMax,5\n").values) == [3, 9, 4, 5]


@pytest.mark.parametrize(
    ("scale", "value", "unit"),
    [("1/100 s", 0.12, "s"), ("0.1 s", 1.2, "s"), ("10ms", 120, "ms"), ("x100 ms", 12, None)],
)
def test_scaled_units(read, scale, value, unit):
    samples = read(f"took ({scale})\n12\n12\n")
    assert (list(samples.values), samples.unit) == (pytest.approx([value] * 2), unit)


def test_afternoon_hours():
    assert parse_hours("Mon-Fri 9-12 1-5pm") == parse_hours("Mon-Fri 09:00-12:00 13:00-17:00")
    for text in ("Mon-Fri 9-12 1-5", "9-12 6-9", "9am-5", "1pm-5"):
        with pytest.raises(InputError, match="am or pm"):
            parse_hours(text)


@pytest.mark.parametrize(
    "content",
    ["     a    b\n0  1.5  100\n1  2.5  200", '"a" "b"\n"1" 1.5 100\n"2" 2.5 200\n', "     a\n0  1.5\n1  2.5\n"],
)
def test_a_row_index(read, content):
    assert list(read(content, column="a").values) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("first", "second", "gap", "warns"),
    [
        ("Mar  2", "Mar  3", 2, False),
        ("Dec 31", "Jan  1", 2, True),
        ("Feb 28", "Mar  1", 2, True),
        ("Feb 29", "Mar  1", 2, False),
    ],
)
def test_syslog_times(read, first, second, gap, warns):
    content, options = (
        f"{first} 23:59:59 h x\n{second} 00:00:01 h x\n",
        {"pattern": r"(?P<t>^.{15})", "timestamps": "t"},
    )
    samples = read(content, **options)
    assert (list(samples.values), bool(samples.warnings)) == ([gap], warns)
    with pytest.raises(InputError, match="no year"):
        read(content, hours="Mon-Fri", **options)
    with pytest.raises(InputError, match="no year"):
        read(content, where=("t<2026-03-01",), **options)
