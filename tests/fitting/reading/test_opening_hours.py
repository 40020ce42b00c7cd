from datetime import datetime, timedelta

import numpy as np
import pytest

from qnet.common.errors import InputError
from qnet.fitting.reading.rows.opening_hours import parse_hours

WEEKEND = "at,took\n2026-03-27T16:59+01:00,1\n2026-03-28T12:00+01:00,2\n2026-03-30T09:02+02:00,3\n"


@pytest.mark.parametrize(
    ("text", "is_open"),
    [
        ("09:00-17:00", lambda day, hour: 9 <= hour < 17),
        (
            "Mon-Fri 8-12 13-18, Sat 9am-1pm",
            lambda day, hour: (day < 5 and 8 <= hour < 18 and hour != 12) or (day == 5 and 9 <= hour < 13),
        ),
        ("Sun 22-6", lambda day, hour: (day == 6 and hour >= 22) or (day == 0 and hour < 6)),
        ("Sat-Mon", lambda day, hour: day in (5, 6, 0)),
    ],
)
def test_the_clock_counts_the_open_hours(text, is_open):
    moments = [datetime(1970, 1, 1) + timedelta(hours=hour) for hour in range(-200, 400)]
    expected = np.array([is_open(moment.weekday(), moment.hour) for moment in moments])
    running, inside = parse_hours(text).clock(np.arange(-200, 400) * 3600 * 10**9)
    assert (inside == expected).all()
    assert (np.diff(running) == expected[:-1] * 3600 * 10**9).all()


@pytest.mark.parametrize("text", ["", "9-5", "9-9", "8-25", "Fun 9-17", "9-17 Mon", "9-17 Mars/Base", "8-9pm"])
def test_bad_hours(text):
    with pytest.raises(InputError, match="opening hours"):
        parse_hours(text)


def test_a_weekend_with_a_clock_change_is_not_a_gap(read):
    samples = read(WEEKEND, timestamps="at", hours="Mon-Fri 9-17")
    assert (list(samples.values), samples.warnings[0].code) == ([180], "outside-hours")
    assert list(read(WEEKEND, column="took", hours="Mon-Fri 9-17").values) == [1, 3]


def test_a_clock_change_while_open_keeps_the_true_gap(read):
    assert list(read("at\n2026-03-29T01:59+01:00\n2026-03-29T03:01+02:00\n", hours="22-6").values) == [120]


def test_epoch_times_in_a_named_zone(read):
    times = "ts\n1767600000\n1767600060\n"  # 08:00 and 08:01 UTC
    assert list(read(times, hours="9-17 Europe/Paris").values) == [60]
    with pytest.raises(InputError, match="no row within"):
        read(times, hours="9-17")


def test_from_is_included_and_to_is_not(read):
    assert list(read(WEEKEND, column="took", from_time="2026-03-28 12:00", to_time="2026-03-30 09:02").values) == [2]
    assert list(read(WEEKEND, column="took", to_time="2026-03-28T11:01Z").values) == [1, 2]
    samples = read("at\n1\n5\n7\n20\n", timestamps="at", from_time="5", to_time="20")
    assert (list(samples.values), samples.origin) == ([2], 5)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (WEEKEND, {"from_time": "09:00"}, "several days"),
        (WEEKEND, {"from_time": "01/02/2026"}, "day or the month"),
        ("at\n01/02/2026 09:00\n01/02/2026 09:05\n", {"hours": "Mon-Fri"}, "day or the month"),
        ("at\n01/02/2026 09:00\n01/02/2026 09:05\n", {"from_time": "2026-01-15"}, "day or the month"),
        ("at\n1\n2\n", {"hours": "9-17"}, "plain numbers"),
    ],
)
def test_a_doubtful_window_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, timestamps="at", **options)


def test_a_date_alone_is_not_taken_as_the_clock_for_a_time_of_day(read):
    content = "day,at,took\n2026-01-05,09:00:00,1\n2026-01-05,13:00:00,2\n"
    with pytest.raises(InputError, match="`clock"):
        read(content, column="took", from_time="2026-01-05 12:00")
    assert list(read(content, column="took", from_time="2026-01-05 12:00", clock="day+at").values) == [2]
