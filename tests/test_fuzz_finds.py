"""Inputs found by fuzzing, each of which once gave a traceback or a stray warning."""

import math
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qnet
from qnet.fitting.reading.rows.opening_hours import parse_hours

PAIR = np.array([1.0, 2.0])


def model(service="100ms"):
    return {"arrivals": {"a": "2/s"}, "stations": {"a": {"service": service}}}


REFUSALS = {
    "huge value": (lambda: qnet.load(model({"dist": "discrete", "values": [1, 9e307], "probs": [1, 0]})), "above 1e"),
    "array of one value": (lambda: qnet.load(model({"samples": np.array(1.0)})), "expected a list"),
    "null in a path": (lambda: qnet.load(model({"trace": "a\0.csv"})), "null character"),
    "long path": (lambda: qnet.fit("9" * 5000), "cannot be read"),
    "cv2 as bad text": (lambda: qnet.queue("H2/M/1", arrival_rate=1, service=0.5, ca2="1e999"), "`ca2"),
    "cv2 as an array": (lambda: qnet.queue("G/M/1", arrival_rate=1, service=0.5, ca2=PAIR), "`ca2"),
    "cv2 too long": (lambda: qnet.queue("M/H2/1", arrival_rate=1, service=0.5, cs2=10**400), "`cs2"),
    "cv2 as a fraction": (lambda: qnet.queue("M/H2/1", arrival_rate=1, service=0.5, cs2=Fraction(1, 3)), "above 1"),
    "unit as an array": (lambda: qnet.queue("M/M/1", arrival_rate=1, service=0.5, time_unit=PAIR), "not a unit"),
    "method as an array": (lambda: qnet.analyze(model(), method=PAIR), "not known"),
    "load as an array": (lambda: qnet.analyze(model(), load=PAIR), "`load"),
    "offered load as an array": (lambda: qnet.erlang("C", offered_load=PAIR, target="5%"), "`offered_load"),
    "huge within": (lambda: qnet.analyze(model(), within=9e307), "within is"),
    "changes as a number": (lambda: qnet.analyze(model(), changes=1.5), "KEY=VALUE"),
    "target as a number": (lambda: qnet.size(model(), 0.8), "not a target"),
    "vary as a dict": (lambda: qnet.sweep(model(), {"a": 1}), "no class"),
    "hours of no length": (lambda: parse_hours("24-0"), "ends when it begins"),
    "zone that Arrow lacks": (lambda: parse_hours("9-17 right/UTC"), "not a time zone"),
}


@pytest.mark.parametrize(("call", "message"), REFUSALS.values(), ids=REFUSALS)
def test_refused_with_its_cause(call, message):
    with pytest.raises(qnet.InputError, match=message):
        call()


def test_a_single_precision_number():
    assert qnet.analyze(model(np.float32(0.25))).response_time == pytest.approx(1 / (4 - 2))


def test_a_utilization_target_whose_inverse_overflows():
    with pytest.raises(qnet.TargetError):
        qnet.size(model(), "utilization<5e-324")


def test_patience_for_more_jobs_than_a_float_resolves():
    with pytest.raises(qnet.UnsupportedError, match="too long"):
        qnet.queue(
            "M/M/1", arrivals=1e-30, service=0.5, patience={"dist": "gamma", "mean": 1e6, "cv2": 7}, method="formula"
        )


def test_parquet_text_that_is_not_utf8(tmp_path):
    pq.write_table(pa.table({"took": ["1", "2?5"]}), path := tmp_path / "times.parquet", compression="none")
    path.write_bytes(path.read_bytes().replace(b"2?5", b"2\xbe5"))
    with pytest.raises(qnet.InputError, match="cannot be read as Parquet"):
        qnet.fit(path)


def test_a_codec_that_reads_escapes(tmp_path):
    (path := tmp_path / "times.csv").write_text("t\\pe\n1\n2\n")
    with pytest.raises(qnet.InputError, match="not an encoding"):
        qnet.fit(path, encoding="unicode_escape")


def test_nearly_constant_service_after_bursts():
    nearly, constant = (qnet.queue("H2/G/1", arrival_rate=0.1, ca2=2, service=0.5, cs2=cs2) for cs2 in (1e-6, 0))
    assert nearly.wait == pytest.approx(constant.wait, rel=1e-3)


def test_throughput_alone_sets_no_largest_population():
    ring, trials = {"population": 3, "stations": model()["stations"], "routing": {"a": {"a": 1}}}, []
    with pytest.raises(qnet.TargetError, match="no most"):
        qnet.size(ring, "throughput>0.5", max_load=True, progress=lambda share, note: trials.append(note))
    assert set(trials) == {"trial 1"}


def test_a_zero_beside_the_smallest_float():
    result = qnet.fit([2**63, 0.3, 2, 0.5, 1, 1, 5e-324, 7, 0.1, 0, 1e12, 2])
    assert result.mean == pytest.approx((2**63 + 1e12) / 12)
    assert math.isfinite(result.ks)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("start,end\n1,a,1e308,5\n2,a,1e308,9", {}, "line 2.*limit for a time"),
        ("start,end\n1,a,0,5\n2,a,7,1e308", {"unit": "min"}, "line 3.*limit for a time"),
        ("start,duration\n1,a,0,5s\n2,a,7,1e305w", {}, "line 3.*not a finite number"),
        ("start,duration\n1,a,0,1w\n2,a,7,1e308w", {}, "line 3.*limit for a time"),
        ("end,duration\n1,a,1700000090000,1e30", {"hours": "Sun 0-24 UTC"}, "100 years"),
        ("start,end\n1,a,0,5\n2,a,7,9", {"servers": 0.5}, "`servers"),
    ],
)
def test_logs(tmp_path, rows, options, message):
    (path := tmp_path / "log.csv").write_text(f"case,activity,{rows}\n")
    with pytest.raises(qnet.InputError, match=message):
        qnet.discover(path, **options)
