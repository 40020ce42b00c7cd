import json

import pytest

import qnet

GOOD = "arrivals: {a: 2/s}\nstations:\n  a: {service: 250ms}\n"


@pytest.fixture
def load(tmp_path):
    def written(text, name="m.yaml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return qnet.load(tmp_path / name)

    return written


def test_yaml_words_and_exponents_mean_what_they_say(load):
    graph = load("arrivals: {no: 1e2}\nstations:\n  no: {service: 1e-3}\n  007: {service: 1}\nrouting: {no: {007: 1%}}")
    assert graph.nodes["no"]["service"].mean() == 0.001
    assert graph.nodes["no"]["arrivals"].mean() == 0.01
    assert graph.edges["no", "007"]["probability"] == 0.01


def test_anchors_share_settings(load):
    graph = load("arrivals: {a: 1}\nstations:\n  a: &x {service: 2, servers: 3}\n  b: {<<: *x, servers: 5}")
    assert (graph.nodes["b"]["service"].mean(), graph.nodes["b"]["servers"]) == (2, 5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows(load, encoding):
    assert load(GOOD.replace("\n", "\r\n"), encoding=encoding).nodes["a"]["service"].mean() == 0.25


def test_a_trace_is_relative_to_the_model_and_in_its_unit(load, tmp_path):
    (tmp_path / "t.csv").write_text("kind,took\nx,100\ny,900\nx,300\n")
    text = "time_unit: min\n" + GOOD.replace("250ms", "{trace: t.csv, column: took, unit: ms, where: kind=x}")
    assert load(text).nodes["a"]["service"].mean() == pytest.approx(0.2 / 60)


def test_rounding_does_not_push_a_row_above_one(load):
    stations = {name: {"service": 0.1} for name in "abcd"}
    model = {"arrivals": {"a": 1}, "stations": stations, "routing": {"a": {"b": 0.33, "c": 0.56, "d": 0.11}}}
    assert qnet.analyze(load(json.dumps(model), "m.json")).throughput == pytest.approx(1)


BOMB = "a: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}, *a{n - 1}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("- a\n- b", "expected keys with values"),
        (GOOD + "  a: {service: 1}", "line 4: the key 'a' is given twice, first on line 3"),
        ('{"stations": {},\n"stations": {}}', "line 2: the key 'stations' is given twice"),
        (GOOD.replace("service", "sevrers: 2, service"), "line 3, stations.a.sevrers: .* Did you mean 'servers'"),
        (GOOD + "routing: {a: {b: 0.5}}", "line 4, routing.a.b: there is no station 'b'"),
        (GOOD + "  b: {service: 1}\nrouting: {a: {a: 0.7, b: 0.5}}", "sum to 1.2"),
        (GOOD + "routing: {a: {a: 1}}", "reach a can never leave"),
        (GOOD + "routing: {a: {a: 0,5}}", "decimal point"),
        (GOOD.replace("250ms", "-1"), "above zero"),
        (GOOD.replace("250ms", ".nan"), "not a time"),
        (GOOD.replace("250ms", "{mean: 1}"), "'cv2' is missing"),
        (GOOD.replace("250ms", "{dist: erlnag}"), "Did you mean 'erlang'"),
        (GOOD.replace("250ms", "{trace: gone.csv}"), "stations.a.service: .*gone.csv"),
        (GOOD.replace("250ms", "1, servers: 1.5"), "whole number"),
        (GOOD.replace("  a", "\ta"), "not tabs"),
        ("version: 4\nnovelty: 1\n" + GOOD, "Upgrade qnet"),
        ("a: " + "[" * 131 + "]" * 131, "more than 130 levels deep"),
        ('{"a":' * 5000, "levels deep"),
        (BOMB, "aliases"),
        ("a: &x [*x]", "no finished anchor"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_models_name_place_and_cause(load, text, message):
    with pytest.raises(qnet.InputError, match=f"m.yaml.*{message}"):
        load(text)


def test_a_model_copied_with_its_code_fence(load):
    assert load(f"```yaml\n{GOOD}```\n").nodes["a"]["service"].mean() == 0.25


def test_a_guessed_code_page_is_reported(tmp_path):
    (tmp_path / "m.yaml").write_bytes(f"# café\n{GOOD}".encode("cp1252"))
    assert [notice.code for notice in qnet.analyze(tmp_path / "m.yaml").warnings] == ["encoding"]
