import pytest

from qnet.common.errors import InputError

CALLS = "id,ok,took,at\n007,TRUE,1,2026-01-05\n7,false,2,2026-01-06\nNA,true,4,2026-01-08\n"


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("12ms", 0.012),
        ("1,5 s", 1.5),
        ("300µs", 3e-4),
        ("1h 30min", 5400),
        ("0:02:46", 166),
        ("2:46.5", 166.5),
        ("1 days 00:00:01.5", 86401.5),
        ("PT1M2.5S", 62.5),
        ("1 234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567,5", 1234567.5),
    ],
)
def test_ways_to_write_a_duration(read, cell, seconds):
    assert list(read(f"id;took\na;{cell}\n", column="took", unit="s").values) == pytest.approx([seconds])


@pytest.mark.parametrize(
    ("text", "options", "values", "unit"),
    [
        ("took\n3\n", {}, [3], None),
        ("took\n3\n", {"unit": "minutes"}, [3], "min"),
        ("latency_ms\n3\n1s\n", {}, [3, 1000], "ms"),
        ("took (ms)\n3\n", {}, [3], "ms"),
        ("id,took\n,[ms]\na,3\n", {}, [3], "ms"),
        ("requests_per_s\n3\n", {}, [3], None),
        ("took\n3ms\n0\n", {}, [3, 0], "ms"),
        ("took\n300ms\n1.2s\n", {}, [0.3, 1.2], "s"),
        ("took\n300ms\n1.2s\n5\n", {"unit": "ms"}, [300, 1200, 5], "ms"),
        ("took\n2:46\n", {"time_format": "%M:%S"}, [166], "s"),
    ],
)
def test_units(read, text, options, values, unit):
    samples = read(text, **options)
    assert (list(samples.values), samples.unit) == (pytest.approx(values), unit)


def test_a_unit_that_contradicts_the_header_is_reported(read):
    assert [notice.code for notice in read("took_ms\n3\n", unit="s").warnings] == ["unit-conflict"]


def test_blanks_are_counted_with_their_lines(read):
    samples = read("id,took\na,1\nb,\n\nc,NA\nd,3\n")
    assert (list(samples.values), list(samples.rows), samples.skipped) == ([1, 3], [0, 3], 2)
    assert "lines 3, 5" in samples.warnings[0].message
    assert (samples.description, samples.files[0].name) == ("column 'took' of t.csv", "t.csv")


@pytest.mark.parametrize(
    ("where", "values"),
    [
        (["id=007"], [1]),
        (["id = NA"], [4]),
        (["ok=true"], [1, 4]),
        (["id!=7", "took>1"], [4]),
        (["took<=2"], [1, 2]),
        (["at>=2026-01-06"], [2, 4]),
    ],
)
def test_filters(read, where, values):
    assert list(read(CALLS, column=" TOOK ", where=tuple(where)).values) == values


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CALLS, {"column": "tok"}, "no column 'tok'. Did you mean 'took'"),
        (CALLS, {"column": 0}, "from 1 to 4"),
        (CALLS, {"column": "at"}, "line 2.*`timestamps"),
        (CALLS, {"where": ("ok=yes",)}, "holds 'TRUE', 'false'"),
        (CALLS, {"where": ("ok",)}, "not a condition"),
        (CALLS, {"where": ("took<2s",)}, "cannot be compared"),
        (CALLS, {"start": "at"}, "`end"),
        (CALLS, {"column": 3, "timestamps": 4}, "only one"),
        ("a,b\n1.5,2.5\n", {}, "one of: a, b"),
        ("a,a\n1.5,2.5\n", {"column": "a"}, "Give its number"),
        ("a,b\n2,1\n", {"start": "a", "end": "b"}, "line 2.*before its start"),
        ("id,took\na,\n", {"column": "took"}, "blank in every row"),
        ("took\n1\nnan\n", {}, "line 3.*finite"),
        ("took\noops\n1\n2\n", {"column": "took"}, "line 2.*not a duration"),
        ("id,took\na,oops\nb,1\nc,2\n", {}, "line 2.*not a duration"),
        ("took\n1\n2ms\n", {}, "line 2.*`unit"),
        ("took\n2:46\n", {}, "`time_format"),
        ("id;took\na;1,234\n", {}, "`decimal"),
        ("id;took\na;1.234\nb;987\n", {}, "`decimal"),
        ("id;took\na;1.5\nb;2.5\nc;1,5\n", {}, "line 4.*decimal mark"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
