from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings, strategies as st
from matplotlib import pyplot
from matplotlib.text import Text

import qnet
from qnet.cli.main import cli
from qnet.common.figures import save_figure
from qnet.networks.drawing import as_drawn
from qnet.plots.backtest import draw_backtest
from qnet.plots.diagram import Diagram
from qnet.plots.layout import lay_out
from qnet.plots.routes import shown_routes

NAMES = ["<script>", "[bold]", "$x_1$", "$\\oops{$", "=1+1", "\"a\" 'b'", "_数据库", "a\x07\nb"]
CLOSED = {
    "population": 5,
    "stations": {"think": {"servers": "inf", "service": 4}, "cpu": {"service": 1}},
    "routing": {"think": {"cpu": 1}, "cpu": {"think": 1}},
}


def chain(services, names=None):
    names = names or [f"s{i}" for i in range(len(services))]
    return {
        "arrivals": {names[0]: 1},
        "stations": {name: {"service": service} for name, service in zip(names, services, strict=True)},
        "routing": {a: {b: 1} for a, b in zip(names, names[1:], strict=False)},
    }


def words(axes):
    return "\n".join(text.get_text() for text in axes.figure.findobj(Text))


def widths(container):
    return [bar.get_width() for bar in container]


def test_network_writes_utilisation_overload_and_basis():
    assert "40% · 1 server" in (text := words(qnet.plot_network(qnet.bottleneck(chain([0.4, 0.8])))))
    assert "s1 is the bottleneck" in text and "exact" in text and "OVERLOAD" not in text
    assert "OVERLOAD 125%" in words(qnet.plot_network(qnet.analyze(chain([0.4, 1.25]))))
    lossy = chain([1]) | {"stations": {"s0": {"service": 1, "capacity": 3}}}
    assert "25% of jobs that are lost" in words(qnet.plot_network(qnet.analyze(lossy)))
    assert "closed network of 5 jobs" in words(qnet.plot_network(qnet.analyze(CLOSED)))


def test_a_large_network_shows_its_busiest_and_follows_jobs_through_the_rest():
    services = [0.9 if i % 25 == 3 else 0.1 for i in range(500)]
    result = qnet.analyze(chain(services))
    graph, busy = shown_routes(as_drawn(result._network, result), result).graph, [f"s{i}" for i in range(3, 500, 25)]
    assert list(graph.edges) == list(zip(busy, busy[1:], strict=False))
    assert all(data["indirect"] and data["flow"] == pytest.approx(1) for data in graph.edges.values())
    assert (graph.nodes[busy[0]]["entering"], graph.nodes[busy[-1]]["leaving"]) == pytest.approx((1, 1))
    assert "20 busiest of 500" in words(qnet.plot_network(result))
    assert "20 busiest of 500" in words(qnet.plot_bottleneck(result)[0])


@settings(max_examples=15)
@given(st.integers(1, 45), st.integers(1, 4), st.integers(0, 99))
def test_boxes_never_overlap_and_routes_stay_in_the_picture(count, links, seed):
    random, model = np.random.default_rng(seed), chain([1e-3] * count)
    model["routing"] = {
        name: {f"s{j}": 0.9 / links for j in random.integers(count, size=links)} for name in model["stations"]
    }
    result = qnet.analyze(model)
    graph = shown_routes(as_drawn(result._network, result), result).graph
    diagram = Diagram(lay_out(graph), (1.25, 0.5))
    for first, second in combinations([diagram.centre[name] for name in graph], 2):
        assert (np.abs(np.subtract(first, second)) > (1.25, 0.5)).any()
    for route in graph.edges:
        points = diagram.curve(route)[0].vertices
        assert (points > -0.1).all() and (points < (diagram.width + 0.1, diagram.height)).all()


def test_bottleneck_bars_are_those_of_mm1_per_job():
    model = chain([10, 20]) | {"arrivals": {"s0": 0.02}, "routing": {"s0": {"s1": 1}, "s1": {"s1": 0.5}}}
    busy, times = qnet.plot_bottleneck(qnet.analyze(model))
    assert [widths(bars)[0] for bars in busy.containers] == pytest.approx([0.8, 0.2])
    assert "(min)" in times.get_xlabel()
    assert np.multiply(widths(times.containers[0]), 60) == pytest.approx([2 * 20 * 0.8 / 0.2, 10 * 0.2 / 0.8])
    assert np.multiply(widths(times.containers[1]), 60) == pytest.approx([2 * 20, 10])
    assert "grows without limit" in words(qnet.plot_bottleneck(qnet.analyze(model, load=2))[0])


def test_sweep_marks_saturation_and_names_the_new_bottleneck():
    response, _ = qnet.plot_sweep(qnet.sweep(chain([0.5, 0.2]), "s1.service", [1.2, 0.2, 0.8]))
    assert response.lines[0].get_ydata() == pytest.approx([1.25, 5, np.nan], nan_ok=True)
    assert "saturates at 1 s" in words(response) and "bottleneck: s0 → s1" in words(response)
    assert "overloaded at every value" in words(qnet.plot_sweep(qnet.sweep(chain([0.5]), "load", [3]))[0])
    throughput = qnet.plot_sweep(qnet.sweep(CLOSED, "population"))[2]
    assert throughput.lines[0].get_ydata()[0] == pytest.approx(1 / 5)


def test_schedule_keeps_the_place_of_an_empty_interval():
    row = {"station": "desk", "arrivals": 9, "n": 9, "measured_wait": 30, "basis": "approximate"}
    rows = [row | {"start": f"{hour:02}:00", "interval": hour, "servers_needed": n} for hour, n in [(8, 2), (11, 5)]]
    plan = qnet.Schedule(every=3600, period="a day", targets=["wait<1s"], intervals=rows, warnings=(), inputs=())
    servers = qnet.plot_schedule(plan)[2]
    assert [(bar.get_center()[0], bar.get_height()) for bar in servers.containers[0]] == [(0.5, 2), (3.5, 5)]
    assert "Approximate, to meet wait<1s" in words(servers)


def test_every_panel_of_a_day_is_marked_by_the_clock():
    model = chain([60]) | {"arrivals": {"s0": {"every": "12h", "rates": ["10/h", "30/h"]}}}
    for panel in qnet.plot_intervals(qnet.analyze(model, every="6h")):
        assert [label.get_text() for label in panel.get_xticklabels()] == [f"{hour:02}:00" for hour in range(0, 24, 3)]


def test_an_overloaded_forecast_is_not_drawn_as_no_wait():
    waits = {"measured": 2, "forecast": np.inf, "naive": 1}
    test = {side: {"wait": wait, "response_time": wait + 1, "p_unserved": 0} for side, wait in waits.items()}
    labels = [[text.get_text() for text in panel.texts[:3]] for panel in draw_backtest(test)]
    assert labels == [["2 s", "overloaded", "1 s"], ["3 s", "overloaded", "2 s"]]


def test_given_axes_are_used_and_returned():
    figure, axes = pyplot.subplots(1, 3)
    result = qnet.analyze(chain([0.5]))
    assert qnet.plot_network(result, axes[0]) is axes[0]
    assert list(qnet.plot_bottleneck(result, axes[1:])) == list(axes[1:])
    assert pyplot.get_fignums() == [figure.number]


@pytest.mark.parametrize("plot", ["network", "bottleneck", "sweep"])
def test_names_stay_text(plot, tmp_path):
    names = NAMES[2:7] if plot == "sweep" else NAMES
    model = chain([0.5] * len(names), names)
    result = qnet.sweep(model, "$x_1$.service", [0.1, 0.9]) if plot == "sweep" else qnet.analyze(model)
    figure = np.ravel(getattr(qnet, f"plot_{plot}")(result))[0].figure
    save_figure(figure, tmp_path / "a.pdf")
    save_figure(figure, tmp_path / "a.svg")
    texts = {element.text for element in ElementTree.parse(tmp_path / "a.svg").findall(".//{*}text")}
    assert {name.replace("\x07\n", "\\x07\\n") for name in names} <= texts


@pytest.mark.parametrize("command", ["analyze", "bottleneck"])
def test_the_plot_flag_writes_a_picture_but_never_over_the_model(command, tmp_path):
    qnet.save(chain([0.5]), model := tmp_path / "model.yaml")
    assert CliRunner().invoke(cli, [command, str(model), "--plot", str(tmp_path / "a.png")]).exit_code == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    model = model.rename(tmp_path / "model.svg")
    assert CliRunner().invoke(cli, [command, str(model), "--plot", str(model)]).exit_code == 2
    assert "stations" in model.read_text()
