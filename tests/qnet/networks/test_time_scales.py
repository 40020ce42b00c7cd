"""Expected values come from theory, an exact solver or simulate_waits.py, and never from the approximation."""

import json
from pathlib import Path

import numpy as np
import pytest
from builders import constant, erlang, h2, open_models, single, tandem
from hypothesis import given

import qnet
from qnet.fitting.laws import Discrete
from qnet.fitting.laws.quadrature import nodes
from qnet.inputs import as_network
from qnet.networks import spectra
from qnet.networks.merging import merge
from qnet.networks.time_scales import estimate_waits
from qnet.networks.traffic import solve_traffic

SIMULATED = json.loads(Path(__file__).with_name("simulated_waits.json").read_text())


def merged(network):
    traffic = solve_traffic(network, network.course)
    return merge(network, network.course, traffic.rates, traffic.rates * traffic.served)


def estimates(model):
    network = as_network(model)
    return [estimate.wait for estimate in estimate_waits(merged(network))]


def solved(model):
    return qnet.analyze(model, method="formula")


def exact_wait(model):
    row = solved(model).stations["a"]
    assert row.basis == "exact"
    return row.wait


@given(open_models(shapes=[1]))
def test_the_approximation_itself_is_exact_on_jackson_networks(model):
    assert estimates(model) == pytest.approx([row.wait for row in solved(model).stations.values()], rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("share", [0.6, 0.999])
@pytest.mark.parametrize("cv2", [0, 0.5, 6])
def test_immediate_feedback_matches_takacs(cv2, share):
    mean, whole_cv2 = 0.75 * (1 - share), share + (1 - share) * cv2
    [wait] = estimates(single(1, qnet.Gamma(mean, cv2) if cv2 else constant(mean)) | {"routing": {"a": {"a": share}}})
    assert wait / (1 - share) == pytest.approx(0.75**2 * (1 + whole_cv2) / (2 * 0.25), rel=1e-3)


def test_the_chance_of_waiting_is_erlang_c_for_markovian_queues():
    network = as_network(single(1, 1, servers=2))
    assert estimate_waits(merged(network)) == [pytest.approx((1 / 3, 1 / 3))]


@pytest.mark.parametrize("idle", [1e-5, 1e-9])
@pytest.mark.parametrize(("gaps", "cv2"), [(constant(1), 0), (h2(1, 8), 8)], ids=["regular", "bursty"])
def test_heavy_traffic_reaches_kingmans_limit(gaps, cv2, idle):
    assert estimates(single(gaps, 1 - idle)) == pytest.approx([(cv2 + 1) / (2 * idle)], rel=2e-4)


def test_a_bottleneck_in_heavy_traffic_sees_through_a_busy_station():
    """In the limit, it waits as if the Poisson arrivals came straight to it."""
    wait = estimates(tandem(1, {"service": constant(0.99)}, {"service": constant(1 - 1e-5)}))[1]
    assert wait == pytest.approx(1 / 2e-5, rel=0.05)


def test_sharing_passes_on_poisson_arrivals_whatever_the_service():
    waits = estimates(tandem(1, {"service": constant(0.8), "discipline": "ps"}, {"service": 0.7}))
    assert waits == pytest.approx([0.8**2 / 0.2, 0.7**2 / 0.3])


def test_an_overloaded_station_passes_on_its_services():
    after = estimates(tandem(h2(0.5, 8), {"service": erlang(1, 4)}, {"service": 0.7}))[1]
    assert after == pytest.approx(exact_wait(single(erlang(1, 4), 0.7)), rel=0.02)


def test_a_thousand_servers_feel_regular_arrivals():
    model = single(constant(1), 980, servers=1000)
    assert estimates(model) == pytest.approx([exact_wait(model)], rel=0.008)


def test_the_grid_reaches_very_long_bursts():
    model = single(h2(1, 1e4), 0.6)
    assert 1 / 2.5 < estimates(model)[0] / exact_wait(model) < 2.5


def test_the_rounds_do_not_swing_on_clockwork():
    """The true wait is zero, and Poisson arrivals would wait 5000."""
    assert estimates(single(constant(1), constant(0.9999)))[0] < 50


def test_errors_on_random_networks_are_as_documented():
    """docs/methods/accuracy.md has 0.9%, 4.9% and 24% on more networks, with exact solutions where there are any."""
    errors = [
        abs(wait - truth) / (truth + station.service.mean())
        for name, case in SIMULATED.items()
        if name.startswith("seed")
        for wait, truth, station in zip(
            estimates(case["model"]), case["wait"], merged(as_network(case["model"])).queues, strict=True
        )
    ]
    assert len(errors) > 200
    assert np.median(errors) < 0.011
    assert np.quantile(errors, 0.9) < 0.065
    assert max(errors) < 0.32


# A term, a simulated case and station, and a tolerance between the error with the term and the error without it.
TERMS = [
    ("Hayward's rule, peaked", "bursts at many servers", 0, 0.15),
    ("Hayward's rule, smooth", "clockwork at four servers", 0, 0.1),
    ("Hayward's rule leaves one server", "after a busy constant server", 1, 0.04),
    ("peakedness of whole services", "bursts repeated at eight servers", 0, 0.2),
    ("cv2 over a busy period", "variable service at four servers", 0, 0.05),
    ("damping, and who waits at many servers", "clockwork through ten servers", 1, 0.05),
    ("delay", "bursts through a random delay", 1, 0.1),
    ("served share", "after heavy losses", 2, 0.25),
    ("fresh arrivals", "clockwork repeated", 0, 0.05),
    ("quick returns", "quick loop", 0, 0.025),
    ("how quick a return is", "loop of constant servers", 0, 0.04),
    ("echo", "clockwork on a loop", 1, 0.022),
    ("fitted constants", "bursts on a loop", 0, 0.06),
    ("relaxation time", "bursts on a loop with a constant server", 0, 0.07),
    ("floor of the damped step", "all constant on a loop", 1, 0.4),
]


@pytest.mark.parametrize(("name", "station", "tolerance"), [pytest.param(*rest, id=term) for term, *rest in TERMS])
def test_each_term_brings_a_wait_close_to_simulation(name, station, tolerance):
    case = SIMULATED[name]
    assert case["wait_half_width"][station] < tolerance * case["wait"][station]
    assert estimates(case["model"])[station] == pytest.approx(case["wait"][station], rel=tolerance)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("barely slower", 0.15),
        ("barely slower at two servers", 0.15),
        ("barely slower with bursts", 0.45),
        ("rare overruns", 0.25),
    ],
)
def test_spaced_arrivals_wait_only_for_overruns(name, tolerance):
    case = SIMULATED[name]
    assert solved(case["model"]).stations["b"].wait == pytest.approx(case["wait"][1], rel=tolerance)


@pytest.mark.parametrize("name", ["nine in series", "regular", "after a delay", "loop", "barely slower"])
def test_close_to_simulation(name):
    case = SIMULATED[name]
    for row, wait in zip(solved(case["model"]).stations.values(), case["wait"], strict=True):
        assert row.response_time == pytest.approx(wait + row.response_time - row.wait, rel=0.15)


def test_waits_rise_smoothly_with_load():
    model = tandem(h2(1, 6), {"service": constant(0.5)}, {"service": qnet.Lognormal(1.4, 2), "servers": 3})
    model["routing"]["b"] = {"a": 0.3}
    waits = np.log([estimates(model | {"arrivals": {"a": h2(1 / load, 6)}}) for load in np.linspace(0.6, 1.2, 31)])
    assert (np.diff(waits, axis=0) > 0).all()
    assert np.abs(np.diff(waits, 3, axis=0)).max() < 2e-3


def test_stations_after_a_slower_constant_server_never_wait():
    result = qnet.analyze(tandem(1, *({"service": constant(mean)} for mean in (0.9, 0.5, 0.8))))
    assert (result.response_time, result.basis) == (pytest.approx(0.9**2 / 0.2 + 2.2), "exact")


@pytest.mark.parametrize("load", [1e-9, 1 - 1e-9])
def test_extreme_loads_and_scales_stay_finite(load):
    model = tandem(h2(1, 4), {"service": erlang(1e-9, 2)}, {"service": erlang(1e6 * load, 2), "servers": 10**6})
    assert 1e6 * load <= solved(model).response_time < np.inf


def long_line(size):
    stations = {i: {"service": erlang(0.5, 2) if i % 3 else h2(0.7, 3)} for i in range(size)}
    return {"arrivals": {0: 1}, "stations": stations, "routing": {i: {i + 1: 1} for i in range(size - 1)}}


def test_what_follows_a_station_in_a_line_does_not_change_its_wait():
    """The long line is solved in blocks, and the short one whole."""
    short, long = (qnet.analyze(long_line(size), method="formula").stations for size in (90, 400))
    assert [long[name].wait for name in short] == pytest.approx([row.wait for row in short.values()], rel=1e-6)


def test_blocks_stay_near_the_whole_solution_on_loops_and_merges(monkeypatch):
    model = long_line(120) | {"routing": {i: {i + 1: 0.6, i + 2: 0.3, max(i - 3, 0): 0.1} for i in range(118)}}
    in_blocks = qnet.analyze(model, method="formula").response_time
    monkeypatch.setattr("qnet.networks.blocks._ONE_BLOCK", 120)
    assert in_blocks == pytest.approx(qnet.analyze(model, method="formula").response_time, rel=0.02)


def test_large_networks_fall_back_and_say_so():
    result = qnet.analyze(model := long_line(2001))
    assert result.response_time == qnet.analyze(model, method="kingman").response_time
    assert "approximated" in [notice.code for notice in result.warnings]


def test_no_error_is_claimed_after_vacations():
    result = qnet.analyze(tandem(1, {"service": 0.1, "vacation": 20}, {"service": 0.8}), method="formula")
    assert np.isnan([result.typical_error, result.stations["b"].typical_error]).all()
    assert [notice.code for notice in result.warnings] == ["unmodelled-bursts"]


def test_a_constant_delay_leaves_a_stream_as_it_was():
    lines = (
        tandem(h2(1, 9), {"service": constant(delay), "servers": "inf"}, {"service": 0.7}) for delay in (1e-3, 0.2, 1e4)
    )
    short, *longer = (estimates(line)[1] for line in lines)
    assert longer == pytest.approx([short, short], rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        tandem(1, {"service": erlang(0.5, 2)}, {"service": 1}) | {"routing": {}},
        tandem(constant(1), {"service": constant(7.9992), "servers": 20}, {"service": 0.38})
        | {"routing": {"a": {"b": 1}, "b": {"a": 0.6}}},
        tandem(h2(1, 9), {"service": constant(0.38)}, {"service": constant(0.68), "servers": 2})
        | {"routing": {"a": {"b": 1}, "b": {"a": 0.6}}},
        tandem(constant(1), {"service": 0.01}, {"service": h2(0.85, 9)}),
        single(h2(1, 4), constant(5e-13)) | {"routing": {"a": {"a": 1 - 1e-12}}},
    ],
    ids=["unreached", "no peakedness", "smoother than its wait", "idle", "endless returns"],
)
def test_estimates_stay_in_range(model):
    network = as_network(model)
    for wait, p_wait in estimate_waits(merged(network)):
        assert 0 <= wait < np.inf and 0 <= p_wait <= 1


@pytest.mark.parametrize(("cv2", "tolerance"), [(0.5, 0.01), (4, 0.002), (1e4, 0.01)])
def test_the_excess_of_two_phases_has_its_closed_form(cv2, tolerance):
    """The renewal density of Erlang-2, or of a balanced H2, nears the mean rate as one exponential."""
    law = as_network(single(h2(1, cv2) if cv2 > 1 else erlang(1, 2), 0.5)).course.stops[0].arrivals
    omega, decay = np.geomspace(1e-14, 1e3, 200), 2 / (1 + cv2) if cv2 > 1 else 4
    expected = (cv2 - 1) / (1 + (omega / decay) ** 2)
    assert spectra.spectrum(law, omega).excess == pytest.approx(expected, abs=tolerance * abs(cv2 - 1))


def test_load_moves_only_the_ends_of_the_grid():
    narrow, wide = spectra.frequencies(10, 1, 2), spectra.frequencies(77, 1, 2)
    assert wide[-len(narrow) :] == pytest.approx(narrow)


def test_work_is_bounded_for_many_atoms_and_overload(monkeypatch):
    sizes, original = [], spectra.laplace_complement

    def counting(law):
        return lambda points: sizes.append((len(nodes(law)[0]), len(points))) or original(law)(points)

    monkeypatch.setattr(spectra, "laplace_complement", counting)
    estimates(single(2, Discrete(np.linspace(0.5, 1.5, 10_000), np.full(10_000, 1e-4))))
    atoms, frequencies = np.max(sizes, axis=0)
    assert atoms <= 1200 and frequencies < 450
