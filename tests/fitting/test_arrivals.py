import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from qnet.fitting.arrivals import arrival_findings, dispersion, is_order_dependent, slow_correlation_warning
from qnet.fitting.fit import fit
from qnet.fitting.samples import Samples

HOUR, DAY = 3600, 86400
INDEPENDENT = {
    "exponential": lambda random, n: random.exponential(1, n),
    "erlang": lambda random, n: random.gamma(4, 0.25, n),
    "hyperexponential": lambda random, n: random.exponential(np.where(random.random(n) < 0.05, 10.5, 0.5)),
    "lognormal": lambda random, n: random.lognormal(-1.125, 1.5, n),
    "pareto": lambda random, n: random.pareto(1.5, n) / 2,
}


def examined(gaps, unit="s"):
    return arrival_findings(Samples(np.asarray(gaps, dtype=float), unit, "gaps"))


def findings(gaps, unit="s"):
    return list(examined(gaps, unit))


def codes(gaps, unit="s"):
    return [finding.code for finding in findings(gaps, unit)]


def false_alarms(law, n, traces):
    """The share of independent traces with a finding. Each spans about ten days, so that every test runs."""
    random = np.random.default_rng(n)
    return np.mean([bool(codes(INDEPENDENT[law](random, n) * 10 * DAY / n)) for _ in range(traces)])


def thinned(random, peak, span, share):
    times = np.sort(random.uniform(0, span, random.poisson(peak * span)))
    return np.diff(times[random.random(len(times)) < share(times)])


def modulated(random, n=20_000, stay=50, means=(0.3, 1.7)):
    """An MMPP whose state changes after `stay` arrivals on average."""
    return random.exponential(np.array(means)[np.cumsum(random.random(n) < 1 / stay) % 2])


def batched(random):
    return np.diff(np.repeat(np.cumsum(random.exponential(1, 2000)), random.integers(1, 6, 2000)))


def office(random, days=10):
    return thinned(random, 30 / HOUR, days * DAY, lambda t: (t % DAY < 8 * HOUR) & (t // DAY % 7 < 5))


STREAMS = {
    "mmpp": (modulated, "correlated"),
    "mmpp with long lulls": (
        lambda random: modulated(random, 9000) + random.exponential(100, 9000) * (random.random(9000) < 0.01),
        "correlated",
    ),
    "paced": (lambda random: np.diff(np.sort(np.arange(3000) + random.normal(0, 1, 3000))), "correlated"),
    "trend": (lambda random: random.exponential(np.linspace(0.7, 1.3, 5000)), "drift"),
    "step": (lambda random: random.exponential(np.where(np.arange(5000) < 1700, 2, 1)), "drift"),
    "daily": (
        lambda random: thinned(random, 0.03, 7 * DAY, lambda t: 0.6 + 0.4 * np.sin(2 * np.pi * t / DAY)),
        "daily-pattern",
    ),
    "office": (office, "closed-hours"),
    "three nights": (lambda random: office(random, 4), "closed-hours"),
    "one night": (lambda random: office(random, 2), "closed-hours"),
    "batches": (batched, "batches"),
    "batches on a fine clock": (lambda random: np.round(batched(random), 3), "batches"),
    "coarse": (lambda random: np.diff(np.floor(np.cumsum(random.exponential(2, 5000)))), "coarse-timestamps"),
    "very coarse": (lambda random: np.diff(np.floor(np.cumsum(random.exponential(0.1, 5000)))), "coarse-timestamps"),
}


@pytest.mark.parametrize(("n", "traces"), [(30, 100), (300, 100), (3000, 60)])
def test_independent_gaps_rarely_give_a_finding(n, traces):
    assert np.mean([false_alarms(law, n, traces) for law in INDEPENDENT]) <= 0.02


@pytest.mark.parametrize("name", STREAMS)
def test_each_cause_is_found_under_its_own_code_alone(name):
    make, code = STREAMS[name]
    random = np.random.default_rng(1)
    assert sum(codes(make(random)) == [code] for _ in range(10)) >= 9


@pytest.mark.parametrize("name", [name for name in STREAMS if name != "daily"])
def test_findings_do_not_depend_on_the_unit(name):
    gaps = STREAMS[name][0](np.random.default_rng(2))
    assert codes(gaps * 1e-9, None) == codes(gaps * 1e7, None) == codes(gaps) != []
    assert findings(gaps * 1000, "ms")[0].message[:25] == findings(gaps)[0].message[:25]


def test_a_daily_pattern_needs_a_unit():
    gaps = STREAMS["daily"][0](np.random.default_rng(3))
    assert codes(gaps / 60, "min") == ["daily-pattern"]
    assert codes(gaps, None) == ["correlated"]


def test_messages_hold_the_evidence():
    every_minute_for_eight_hours = np.tile([60.0] * 480 + [16 * HOUR], 10)
    assert "while open is 1/min against an average of 20/h" in findings(every_minute_for_eight_hours)[0].message
    by_the_minute = np.diff(np.floor(np.cumsum(np.random.default_rng(4).exponential(3, 2000))))
    assert "steps of 60 s" in findings(by_the_minute, "min")[0].message


def test_ties_alone_do_not_make_the_order_matter():
    random = np.random.default_rng(5)
    for make, code in STREAMS.values():
        assert is_order_dependent(examined(make(random))) == (code not in ("batches", "coarse-timestamps"))
    assert not is_order_dependent(examined([]))


def test_dispersion_meets_theory():
    random = np.random.default_rng(6)
    assert dispersion(random.exponential(1, 200_000), [0.5, 5, 50]) == pytest.approx(1, rel=0.08)
    assert dispersion(random.gamma(4, 0.25, 200_000), [100]) == pytest.approx(0.25, rel=0.1)
    assert np.isnan(dispersion([], [1])).all()


@pytest.mark.parametrize("gaps", [[], [1], [0] * 50, [0.1] * 500, np.diff(np.arange(5000) * 77.7), [1, 2, 3]])
def test_tiny_and_constant_traces_have_no_finding(gaps):
    assert codes(gaps) == []


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from([0, 0, 1e-9, 0.1, 1, 3, 5e4, 1e12]), st.integers(1, 60)), max_size=12))
def test_any_trace_gets_distinct_readable_findings(runs):
    gaps = np.array([gap for gap, count in runs for _ in range(count)], dtype=float)
    found = findings(gaps)
    assert len({finding.code for finding in found}) == len(found)
    assert not any(word in finding.message for finding in found for word in (" inf", " - "))
    assert found == findings(gaps)
    slow_correlation_warning(gaps)


def test_fit_tests_gaps_as_arrivals_and_durations_in_neutral_words():
    values = modulated(np.random.default_rng(7), 50_000, 40, (0.8, 1.2))
    as_durations = fit(values)
    assert as_durations.lag1 < 0.1
    assert [warning.message[:31] for warning in as_durations.warnings] == ["The samples are not independent"]
    assert [warning.message[:23] for warning in fit(Samples(values, "s", "gaps")).warnings] == [
        "Arrivals come in bursts"
    ]
