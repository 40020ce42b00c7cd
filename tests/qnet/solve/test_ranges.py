import json
import math
from pathlib import Path

import numpy as np
import pytest
from builders import in_other_unit, open_models, single, tandem
from hypothesis import given

import qnet

SIMULATED = json.loads((Path(__file__).parents[1] / "networks/simulated_waits.json").read_text())
Z = 1.645


def fitted(seed, mean, count, cv2=1):
    return qnet.fit(qnet.Gamma(mean, cv2).rvs(count, seed), family="gamma" if cv2 != 1 else "exponential").law


def holds(part, truth):
    return part.response_time_range[0] <= truth <= part.response_time_range[1]


def test_an_exact_answer_has_no_width():
    result = qnet.analyze(single(1, 0.5))
    assert (result.response_time_range, result.sampled) == ((1, 1), None)
    assert qnet.analyze(single(1, 2)).to_dict()["response_time_range"] == [None, None]
    assert qnet.queue("M/M/1//3", arrival_rate=1, service=1).response_time_range == pytest.approx([2.2, 2.2])


@pytest.mark.parametrize(("count", "load"), [(150, 0.5), (2000, 0.75), (1000, 0.95)])
def test_short_traces_of_mg1_are_covered_about_nine_times_in_ten(count, load):
    truth = 1 + load * 2 / (1 - load)
    models = (single(fitted(seed, 1 / load, count), fitted(seed + 999, 1, count, 3)) for seed in range(100))
    assert 83 <= sum(holds(qnet.analyze(model), truth) for model in models) <= 98


def test_the_end_to_end_range_of_an_approximation_holds_about_nine_times_in_ten():
    """The truth is the simulated wait at each station, added up over a job's visits."""
    held, widths = [], []
    for case in (case for name, case in SIMULATED.items() if name.startswith("seed")):
        result = qnet.analyze(case["model"], method="formula")
        rows = result.stations.values()
        truth = result.response_time + sum(
            row.visits * (wait - row.wait) for row, wait in zip(rows, case["wait"], strict=True)
        )
        held.append(holds(result, truth))
        widths.append(np.ptp(result.response_time_range) / truth)
    assert np.mean(held) >= 0.8 and np.median(widths) < 0.2


def test_a_sampled_rate_moves_the_stations_that_it_feeds_by_the_delta_method():
    gaps = fitted(1, 1, 40_000)
    rate = 1 / gaps.mean()
    model = tandem(gaps, {"service": 0.1}, {"service": 0.45}, {"service": 0.5})
    model |= {"arrivals": {"a": gaps, "b": 1, "c": 1}, "routing": {"a": {"b": 1}}}
    rows = qnet.analyze(model).stations
    # The logarithm of 1/(μ - λ) errs by the error of λ, over μ - λ. That of ca² adds under a tenth.
    expected = Z * rate / 200 / (1 / 0.45 - 1 - rate)
    assert math.log(np.divide(*rows["b"].response_time_range[::-1])) / 2 == pytest.approx(expected, rel=0.2)
    assert (rows["b"].sampled, rows["c"].sampled, rows["c"].response_time_range) == (True, None, (1, 1))


@pytest.mark.parametrize("keys", [{"servers": 10}, {"capacity": 5}, {"patience": 2}, {"discipline": "ps"}], ids=str)
def test_the_range_is_near_that_of_solving_again_at_the_ends_of_the_mean(keys):
    law = fitted(2, 1, 4000)
    model = single(0.85 * keys.get("servers", 1), law, **keys)
    ends = [qnet.analyze(model, changes={"a.speedup": 1 + side * Z / 4000**0.5}).response_time for side in (1, -1)]
    widths = [math.log(high / low) for low, high in (qnet.analyze(model).response_time_range, ends)]
    assert 0.9 < widths[0] / widths[1] < 2


def test_overload_that_cannot_be_ruled_out_has_no_upper_end():
    law = fitted(3, 1, 100)
    for load in (0.95, 1.05):
        low, high = qnet.analyze(single(load / law.mean(), law)).to_dict()["response_time_range"]
        assert (2 < low < 20, high) == (True, None)
    assert qnet.analyze(single(0.95 / law.mean(), law, capacity=10)).response_time_range[1] < 10


def test_routes_counted_from_a_log_widen_a_rare_branch(tmp_path):
    model = tandem(1, {"service": 0.1}, {"service": {"dist": "deterministic", "mean": 16}})
    qnet.simulate(model | {"routing": {"a": {"b": 0.05}}}, log=tmp_path / "log.csv", cases=2000, precision=0.5)
    # About 100 visits fix the load of b to a tenth, so at 80% its wait is not known within a half.
    row = qnet.analyze(qnet.discover(tmp_path / "log.csv", unit="s"), method="formula").stations["b"]
    assert row.response_time_range[1] > 1.5 * row.response_time


def test_the_formulas_ranges_cover_simulated_networks():
    held = []
    for case in (case for name, case in SIMULATED.items() if name.startswith("seed")):
        rows = qnet.analyze(case["model"], method="formula").stations.values()
        for row, wait, noise in zip(rows, case["wait"], case["wait_half_width"], strict=True):
            if row.response_time_range[1] - row.response_time > noise:
                held.append(holds(row, wait + row.response_time - row.wait))
    assert len(held) > 100 and 0.85 < np.mean(held) < 0.97


def test_a_simulations_range_is_its_interval_at_ninety():
    result = qnet.simulate(single(1, 0.5))
    # Student's t with 15 degrees of freedom: 1.753 and 2.131.
    width = result.response_time_half_width * 1.753 / 2.131
    assert np.diff(result.response_time_range)[0] == pytest.approx(2 * width, rel=0.01)


def test_the_interval_of_a_p99_covers_at_a_loose_precision():
    runs = [qnet.simulate(single(0.97, 1), percentiles=[99], precision=0.3, seed=seed) for seed in range(40)]
    assert sum(abs(r.response_time_p99 - math.log(100) / 0.03) <= r.response_time_half_widths[99] for r in runs) >= 35


@given(open_models())
def test_the_time_unit_only_scales_a_range(model):
    first, second = (qnet.analyze(m, method="formula") for m in (model, in_other_unit(model, 1000)))
    assert second.response_time_range == pytest.approx(np.multiply(first.response_time_range, 1000), rel=1e-4)
    assert holds(first, first.response_time)


def test_a_sampled_answer_is_not_shown_as_exact():
    shown = repr(qnet.analyze(single(1, fitted(4, 0.5, 500)))).splitlines()[0]
    assert "estimated, 90% range" in shown and "exact" not in shown


def all_ranges(result):
    return [end for part in (result, *result.stations.values()) for end in part.response_time_range]


@pytest.mark.parametrize("is_closed", [False, True])
def test_a_range_does_not_depend_on_how_the_model_is_written(is_closed):
    stations = {"a": {"service": 0.3}, "b": {"service": fitted(5, 0.4, 300)}, "c": {"service": fitted(6, 0.2, 200)}}
    gaps, steps = fitted(7, 1, 500), [{"at": name} for name in stations]
    jobs = {"population": 3} if is_closed else {"arrivals": gaps}
    routing = {"a": {"b": 1}, "b": {"c": 1}, "c": {"a": 1} if is_closed else {}}
    routed = {"routing": routing} | (jobs if is_closed else {"arrivals": {"a": gaps}})
    ways = [routed, jobs | {"steps": steps}, jobs | {"visits": dict.fromkeys(stations, 1)}]
    first, *others = (
        qnet.analyze({"stations": stations} | written, method="formula")
        for way in ways
        for written in (way, {"classes": {"only": way}})
    )
    assert first.stations["b"].response_time_range[0] < first.stations["b"].response_time
    for other in others:
        assert all_ranges(other) == pytest.approx(all_ranges(first), rel=1e-6)


def test_two_visits_with_one_measured_service_err_together():
    law = fitted(8, 1, 400)
    model = {"arrivals": 1, "stations": {"a": {"servers": "inf", "service": law}}}
    once = qnet.analyze(model | {"steps": [{"at": "a"}]}, method="formula").response_time_range
    for twice in ({"visits": {"a": 2}}, {"steps": [{"at": "a"}, {"at": "a"}]}):
        assert qnet.analyze(model | twice, method="formula").response_time_range == pytest.approx(np.multiply(once, 2))
