from datetime import datetime

import pytest

from qnet.common.errors import InputError
from qnet.fitting.reading.files import source as source_module

MOMENTS = [datetime(2026, 1, 31, 23, 59, 30), datetime(2026, 2, 1, 12, 0, 0), datetime(2026, 2, 1, 0, 0, 15)]


def column(*cells):
    return "\n".join(["at;n", *(f"{cell};x" for cell in cells)])


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S,250",
        "%Y-%m-%d %H:%M:%S UTC",
        "%Y/%m/%d %H:%M:%S.000",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%B %d, %Y at %I:%M:%S\u202f%p",
        "%d-%b-%y %H:%M:%S",
        "[%d/%b/%Y:%H:%M:%S -0700]",
        "%a, %d %b %Y %H:%M:%S +0100",
        "%a %b %d %H:%M:%S UTC %Y",
        "%y%m%d %H:%M:%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
    ],
)
def test_ways_to_write_a_time(read, pattern):
    samples = read(column(*(moment.strftime(pattern) for moment in MOMENTS)), timestamps="at")
    assert (list(samples.values), samples.unit, list(samples.rows)) == ([45, 43185], "s", [0, 2, 1])


@pytest.mark.parametrize(
    ("cells", "nanoseconds"),
    [
        (("1674982159", "1674982161"), 2e9),
        (("1674982159.000000001", "1674982159.000000004"), 3),
        (("1674982159219", "1674982159220.5"), 1.5e6),
        (("1674982159219000", "1674982159219001"), 1e3),
        (("1674982159219000001", "1674982159219000002"), 1),
    ],
)
def test_epoch_times_lose_nothing(read, cells, nanoseconds):
    assert list(read(column(*cells), timestamps="at", unit="ns").values) == [nanoseconds]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9, 1e15])
def test_bare_numbers_keep_their_unit(read, scale):
    samples = read(column(0.5 * scale, 1.5 * scale, 2 * scale), timestamps="at")
    assert (list(samples.values / scale), samples.unit) == (pytest.approx([1, 0.5]), None)


def test_offsets_across_a_clock_change(read):
    text = "from,to\n2026-03-29T01:59:00+01:00,2026-03-29T03:01:00+02:00\n"
    assert list(read(text, start="from", end="to", unit="min").values) == [2]


def test_day_or_month_is_settled_by_a_flag_or_a_later_date(read, monkeypatch):
    text = column("01/02/2026 09:00", "02/02/2026 09:00")
    with pytest.raises(InputError, match="line 2.*day or the month.*`time_format='dmy'`"):
        read(text, timestamps="at")
    assert list(read(text, timestamps="at", time_format="mdy", unit="d").values) == [31]
    assert list(read(text, timestamps="at", time_format="%d/%m/%Y %H:%M", unit="d").values) == [1]
    monkeypatch.setattr(source_module, "BLOCK_BYTES", 5000)
    long = column(*["01/02/2026 09:00"] * 900, "13/02/2026 09:00")
    assert read(long, timestamps="at", unit="d").values[-1] == 12


def test_one_date_needs_no_order(read):
    assert list(read(column("01/02/2026 09:00", "01/02/2026 09:01"), timestamps="at").values) == [60]


def test_past_midnight(read):
    assert list(read(column("23:59:00", "23:59:50", "0:00:20"), timestamps="at").values) == [50, 30]
    assert list(read("day,in,out\n990201,23:59:00,0:01:00\n", start="day+in", end="day+out").values) == [120]


def test_times_of_day_ask_for_their_date(read):
    text = "date,at\n2026-01-05,8:00:00\n2026-01-05,17:00:00\n2026-01-06,8:00:00\n"
    with pytest.raises(InputError, match=r"`timestamps='date\+at'`"):
        read(text, timestamps="at")
    assert list(read(text, timestamps="date+at", unit="h").values) == [9, 15]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("2026-01-05 09:00", "2026-02-30 09:00"), "not a date"),
        (("2026-01-05 09:00", "2026-01-05 09:61"), "not a date"),
        (("2026-01-05 09:00", "9999-01-05 09:00"), "not a date"),
        (("2026-01-05 09:00", "soon"), "not a date"),
        (("2026-01-05 09:00", "2026-01-05 10:00Z"), "zone"),
        (("1674982159219", "0", "1674982159220"), "far from"),
        (("1674982159219", "1.67498E+12"), "last digits"),
        (("1.5", "inf"), "finite"),
    ],
)
def test_bad_times(read, cells, message):
    with pytest.raises(InputError, match=f"line 3, column 'at'.*{message}"):
        read(column(*cells), timestamps="at")
