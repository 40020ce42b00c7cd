"""Which shape a load test shows, judged by what its model forecasts at loads that it did not see."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy
from click.testing import CliRunner

import qnet
from qnet.cli.main import cli

SERVICE = 0.1
# For each system, the work that it does with n requests present.
SYSTEMS = {
    "one server": lambda n: np.minimum(n, 1),
    "eight servers": lambda n: np.minimum(n, 8),
    "contention": lambda n: n / (1 + 0.1 * (n - 1)),
    "coherency": lambda n: n / (1 + 0.02 * (n - 1) + 0.002 * n * (n - 1)),
    "flat": lambda n: n,
}
NOISE = (1.01, 0.985, 1.015, 0.99, 1.0, 1.01)  # on the service time of each level


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def chain(births, deaths):
    return scipy.special.softmax(np.append(0, np.cumsum(np.log(births / deaths))))[1:]


def closed(system, users, think, service=SERVICE):
    """The throughput, from the birth-death chain of the requests present."""
    present = np.arange(1.0, users + 1)
    deaths = SYSTEMS[system](present) / service
    return chain((users + 1 - present) / max(think, 1e-9), deaths) @ deaths


def opened(system, rate, service=SERVICE):
    """The throughput and response time. An overloaded level answers in 30 s."""
    present = np.arange(1.0, 3000)
    deaths = SYSTEMS[system](present) / service
    if rate >= deaths[-1]:
        return deaths[-1], 30
    return rate, chain(rate, deaths) @ present / rate


def read(*lines, **keywords):
    Path("t.csv").write_text("\n".join(lines) + "\n")
    return qnet.discover("t.csv", **keywords)


def by_users(system, levels, think, noise=NOISE, **keywords):
    rates = [(n, closed(system, n, think, SERVICE * factor)) for n, factor in zip(levels, noise, strict=False)]
    return read("users,rps,latency_s", *(f"{n},{x},{n / x - think}" for n, x in rates), **keywords)


def by_rate(system, levels):
    rows = [(rate, *opened(system, rate, SERVICE * factor)) for rate, factor in zip(levels, NOISE, strict=False)]
    return read("target rps,achieved rps,latency_s", *(",".join(map(str, row)) for row in rows))


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize(
    ("system", "levels", "think", "shape", "is_known"),
    [
        ("one server", (1, 4, 8, 16, 32), 1, "ceiling", True),
        ("one server", (1, 2, 4, 6), 1, "ceiling", False),
        ("eight servers", (1, 2, 4, 8, 16, 32), 0, "ceiling", True),
        ("eight servers", (10, 30, 60, 90, 150), 1, "ceiling", True),
        ("contention", (1, 2, 4, 8), 0, "slowdown", False),
        ("contention", (10, 40, 80, 120), 1, "slowdown", False),
        ("coherency", (1, 8, 16, 32, 64), 0, "slowdown", True),
        ("flat", (50, 100, 200), 0, "no limit", False),
        ("flat", (5, 10, 20, 40, 80), 1, "no limit", False),
    ],
)
def test_a_test_of_users_forecasts_three_times_as_many(system, levels, think, shape, is_known):
    found, users = by_users(system, levels, think), 3 * levels[-1]
    result, expected = qnet.analyze(found, changes=f"population={users}"), closed(system, users, think)
    assert found.to_dict()["shape"] == shape
    assert result.throughput == pytest.approx(expected, rel=0.07)
    assert result.response_time_range[0] <= users / expected <= result.response_time_range[1]
    assert ("extrapolated" in codes(result)) == ("not-saturated" in codes(result)) == (not is_known)
    assert "extrapolated" not in codes(qnet.analyze(found))


def test_a_saved_model_has_a_range_that_covers_a_pool_which_the_test_never_filled():
    by_users("eight servers", (1, 2, 4, 8), 0).save("m.yaml")
    result = qnet.analyze("m.yaml", changes="population=32")
    assert result.response_time == pytest.approx(SERVICE, rel=0.02)
    assert result.response_time_range[1] == pytest.approx(32 / 80, rel=0.02)
    assert "test with more users" in next(w.message for w in result.warnings if w.code == "extrapolated")


def test_a_small_rise_in_a_short_test_is_noise():
    assert by_users("flat", (10, 20, 30), 0, noise=(1, 1.01, 1.02)).to_dict()["shape"] == "no limit"


def test_one_slow_level_does_not_prove_a_limit():
    found = by_users("flat", (10, 20, 30), 0, noise=(1, 1, 1.12))
    assert "extrapolated" in codes(qnet.analyze(found, changes="population=90"))


def test_the_range_is_wider_where_the_levels_fix_the_limit_less_well():
    """Both tests are free of noise, and the forecasts stay within their users."""

    def width(levels):
        low, high = qnet.analyze(by_users("contention", levels, 0, [1] * 6), changes="population=3").response_time_range
        return math.log(high / low)

    assert width((1, 2, 3)) > 1.5 * width((1, 2, 3, 20, 50, 100))


def test_one_odd_level_does_not_set_the_think_time():
    rows = (
        f"{n},{n / (think + SERVICE)},{SERVICE}"
        for n, think in zip((5, 10, 20, 40), (1.06, 0.98, 0.98, 0.98), strict=True)
    )
    assert read("users,rps,latency_s", *rows).to_dict()["think_time"] == pytest.approx(1, rel=0.01)


def test_throughput_alone_shows_a_slowdown():
    found = read("users,rps", *(f"{n},{closed('contention', n, 0)}" for n in (1, 2, 4, 8, 16)))
    assert qnet.analyze(found, changes="population=64").throughput == pytest.approx(640 / 7.3, rel=0.01)


def test_given_servers_are_kept():
    found = by_users("eight servers", (1, 2, 4, 8, 16), 0, servers="8")
    result = qnet.analyze(found, changes=["population=64", "system.servers=16"])
    assert result.throughput == pytest.approx(160, rel=0.03)


@pytest.mark.parametrize(("cpu", "shape"), [(0.001, "no limit"), (0.02, "ceiling")])
def test_only_a_busy_resource_bounds_a_test(cpu, shape):
    """The processor has four cores, and the rest of each request takes a second."""
    rows = (f"{n},{n / (1 + cpu)},{1 + cpu},{25 * cpu * n / (1 + cpu)}" for n in (20, 40, 80))
    found = read("users,rps,latency_s,cpu %", *rows, servers="4")
    result = qnet.analyze(found, changes="population=800")
    assert found.to_dict()["shape"] == shape
    assert result.throughput == pytest.approx(min(800 / (1 + cpu), 4 / cpu), rel=0.01)
    assert ("extrapolated" in codes(result)) == (shape == "no limit")


def test_a_limit_that_no_measured_resource_explains_gets_a_station():
    rates = {n: closed("eight servers", n, 0) for n in (1, 2, 4, 16, 32)}
    found = read("users,rps,latency_s,cpu %", *(f"{n},{x},{n / x},{0.4 * x}" for n, x in rates.items()))
    result = qnet.analyze(found, changes="population=100")
    assert (result.bottleneck, result.throughput) == ("system", pytest.approx(80, rel=0.03))
    assert found.measured["cpu"]["demand"] == pytest.approx(0.004)


def test_a_full_resource_whose_throughput_falls_slows_down():
    def throughput(users):
        return 100 / (1 + 0.002 * (users - 1))

    found = read("users,rps,latency_s,cpu %", *(f"{n},{throughput(n)},{n / throughput(n)},100" for n in (1, 50, 100)))
    result = qnet.analyze(found, changes="population=300")
    assert (list(found.measured), result.throughput) == (["cpu"], pytest.approx(throughput(300), rel=0.02))


def test_the_curve_beside_the_levels_is_that_of_the_model():
    rates = {n: closed("contention", n, 1) for n in (5, 40, 80, 160)}
    rows = (f"{n},{x},{n / x - 1},{0.5 * x},{0.2 * x}" for n, x in rates.items())
    found = read("users,rps,latency_s,app %,db %", *rows, servers="app=3")
    for level in found.to_dict()["levels"]:
        result = qnet.analyze(found, changes=f"population={level['users']:.0f}")
        assert level["model"] == pytest.approx(result.throughput, rel=1e-4)


@pytest.mark.parametrize(
    ("system", "levels", "shape", "last", "unseen"),
    [
        ("one server", (2, 4, 6, 8, 12), "ceiling", 8, 7),
        ("eight servers", (20, 40, 60, 70, 90, 120), "ceiling", 70, 65),
        ("contention", (10, 20, 40, 50), "slowdown", 50, 70),
        ("flat", (100, 200, 300), "no limit", 300, 600),
    ],
)
def test_a_test_of_rates_gives_an_open_model_at_the_last_that_kept_up(system, levels, shape, last, unseen):
    found = by_rate(system, levels)
    result, (_, expected) = qnet.analyze(found, load=unseen / last), opened(system, unseen)
    assert found.to_dict()["shape"] == shape
    assert (result.throughput, result.response_time) == (pytest.approx(unseen), pytest.approx(expected, rel=0.06))
    assert result.response_time_range[0] <= expected <= result.response_time_range[1]
    assert ("extrapolated" in codes(result)) == (unseen > last)


def test_a_level_that_falls_behind_shows_the_ceiling_that_flat_times_hide():
    found = read("rate,throughput,mean_ms", "100,100,50", "200,200,50", "300,300,50", "900,600,8000")
    assert 300 * qnet.analyze(found).max_load == pytest.approx(600, rel=0.03)
    assert [level["kept_up"] for level in found.to_dict()["levels"]] == [True, True, True, False]
    assert not codes(found) & {"generator-saturated", "not-saturated"}


def test_a_ceiling_is_not_put_below_a_throughput_that_was_measured():
    found = read("rate,throughput,mean_ms", "100,100,21", "200,200,22", "300,300,30", "350,350,70", "500,420,9000")
    assert found.to_dict()["max_throughput"] > 410


def test_a_little_noise_near_the_limit_does_not_bend_the_curve():
    """Service is 3% slow at 90% busy and 3% quick at 95%, which moves those response times by about 40%."""
    rows = (
        f"{rate},{opened('one server', rate, SERVICE * f)[1]}" for rate, f in ((1, 1), (3, 1), (9, 1.03), (9.5, 0.97))
    )
    result = qnet.analyze(read("rps,latency_s", *rows), load=5 / 9.5)
    assert result.response_time == pytest.approx(0.2, rel=0.03)
    assert "misses-log" not in codes(result)


def test_a_shortfall_below_a_rate_that_was_met_is_not_the_limit():
    found = read("rate,throughput,mean_ms", "100,100,50", "200,185,50", "300,300,50")
    assert (found.to_dict()["shape"], qnet.analyze(found).throughput) == ("no limit", pytest.approx(300))


def test_a_shortfall_with_no_queue_is_blamed_on_the_generator():
    assert "generator-saturated" in codes(read("rate,throughput,mean_ms", "100,100,50", "200,200,50", "400,250,51"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("rps,latency_ms,cpu %", "{0},{1},{0}"),
        ("Offered,Throughput,Avg Response Time (ms),cpu %", "{0},{0},{1},{0}"),
        ("connections,target rate,Requests/sec,Latency (ms),cpu %", "64,{0},{0},{1},{0}"),
        ("arrival rate (req/s),mean (ms),cpu %", "{0},{1},{0}"),
        ("load (rps),mean latency,cpu %", "{0},{1},{0}"),
    ],
)
def test_rates_however_named(header, row):
    """M/M/1 with a service time of 10 ms, after a delay of 5 ms."""
    found = read(header, *(row.format(rate, 5 + 1000 / (100 - rate)) for rate in (10, 20, 40)))
    result = qnet.analyze(found, load=2)
    assert (result.bottleneck, result.response_time) == ("cpu", pytest.approx(0.055, rel=0.01))


@pytest.mark.parametrize(
    ("header", "first", "count"),
    [("time", "2026-03-02 10:{:02}:00", 30), ("minute", "{}", 30), ("sample", "{}", 200)],
)
def test_monitoring_is_not_taken_for_a_test(header, first, count):
    rows = (f"{first.format(j)},{50 + j % 7},{20 + j % 3},{30 + j % 7}" for j in range(count))
    with pytest.raises(qnet.InputError, match="look like counters"):
        read(f"{header},rps,latency_ms,cpu %", *rows)


def test_an_interval_report_is_not_taken_for_a_test():
    found = read("Half hour,Offered,AHT (s),Avg Response Time (s)", "08:00,100,180,20", "08:30,150,200,30", start=1)
    assert found.to_dict()["kind"] == "an interval report"


def test_a_test_that_never_kept_up_is_refused():
    with pytest.raises(qnet.InputError, match="no level both kept up"):
        read("target rps,achieved rps,latency_ms", "100,50,900", "200,51,2000")


@pytest.mark.parametrize("system", ["eight servers", "contention", "flat"])
@pytest.mark.parametrize("is_open", [True, False])
def test_every_command_takes_every_shape(system, is_open):
    found = by_rate(system, (20, 40, 60, 90)) if is_open else by_users(system, (2, 4, 8, 16), 0)
    commands = ["discover", "bottleneck", "size --target response_time<10s", "compare --set system.speedup=2"]
    for command in [*commands, "report -o t.html"]:
        result = CliRunner().invoke(cli, [*command.split(), "t.csv"])
        assert result.exit_code == 0, result.output
    assert found.to_dict()["findings"]["shape"] in Path("t.html").read_text(encoding="utf-8")


def test_a_range_reaches_a_slowdown_that_is_gentler_than_contention():
    found = read("users,rps,latency_s", *(f"{n},{n**0.7 / SERVICE},{SERVICE * n**0.3}" for n in (4, 8, 12, 16)))
    low, high = qnet.analyze(found, changes="population=32").response_time_range
    assert low < SERVICE * 32**0.3 < high


def test_a_test_that_saw_no_limit_does_not_claim_that_there_is_none():
    found = by_rate("flat", (10, 20, 30))
    result = qnet.bottleneck(found)
    assert "reached no limit" in result.verdict and "extrapolated" in codes(result)
    with pytest.raises(qnet.TargetError, match="cannot be known"):
        qnet.size(found, "response_time<10", max_load=True)
