"""A model answers to its log."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import codes, single, tandem
from click.testing import CliRunner

import qnet
from qnet.cli.main import cli


def write_log(folder, model, cases=5000, seed=0):
    qnet.simulate(model, log=folder / "log.csv", cases=cases, precision=0.5, seed=seed)
    return folder / "log.csv"


@pytest.fixture(scope="module")
def parallel_log(tmp_path_factory):
    """Each case takes 0.1 s, in which it makes two steps at once. One after another, they take 0.2 s."""
    rows, path = [], tmp_path_factory.mktemp("logs") / "log.csv"
    for case, start in enumerate(np.cumsum(np.random.default_rng(0).exponential(20, 60))):
        rows += [(case, name, start + late, start + late + 0.1) for late, name in ((0, "db"), (0.0001, "cache"))]
    pd.DataFrame(rows, columns=["case", "station", "start_s", "end_s"]).to_csv(path, index=False)
    return str(path)


def test_a_faithful_model_is_set_beside_its_log_with_no_alarm(tmp_path):
    log = write_log(tmp_path, tandem(1, {"service": 0.5}, {"service": 0.4}))
    stays = pd.read_csv(log).groupby("case").agg({"arrival": "min", "end": "max"}).diff(axis=1)["end"]
    result = qnet.analyze(log)
    assert result.measured_response_time == pytest.approx(stays.mean(), rel=0.01)
    assert result.log_error == pytest.approx(result.response_time / stays.mean() - 1, abs=0.01)
    assert "misses-log" not in codes(result)
    assert qnet.analyze(log, load=1.1).log_error is None


def test_jobs_turned_away_count_on_neither_side(tmp_path):
    assert abs(qnet.analyze(write_log(tmp_path, single(2, 1, servers=2, capacity=2))).log_error) < 0.02


def test_a_miss_within_the_logs_own_noise_is_no_alarm(tmp_path):
    result = qnet.analyze(write_log(tmp_path, single(0.8, 1), cases=60, seed=2))
    assert abs(result.log_error) > 0.15 and "misses-log" not in codes(result)


def test_every_forecast_from_a_model_that_misses_says_so(parallel_log):
    assert qnet.analyze(parallel_log).log_error == pytest.approx(1, abs=0.02)
    for result in (
        qnet.discover(parallel_log),
        qnet.bottleneck(parallel_log, load=2),
        qnet.simulate(parallel_log, precision=0.2),
        qnet.compare(parallel_log, load=2),
        qnet.size(parallel_log, "utilization<50%", load=1000),
        qnet.sweep(parallel_log, "load", [1, 2]),
    ):
        (message,) = [notice.message for notice in result.warnings if notice.code == "misses-log"]
        assert "Do not trust" in message and "parallel" in message


@pytest.mark.parametrize("command", ["analyze", "bottleneck", "discover"])
def test_the_log_and_the_guess_come_first(parallel_log, command):
    shown = " ".join(CliRunner().invoke(cli, [command, parallel_log]).stdout.split())
    assert shown.startswith("In the log, a case takes 100 ms end to end. The model gives 20")
    assert shown.index("Do not trust") < shown.index("are a guess") < shown.index("station")


def test_a_verdict_opens_with_its_guess(parallel_log):
    assert qnet.bottleneck(parallel_log, load=2).verdict.startswith("On a guess of ")
    given = qnet.discover(parallel_log, servers={"db": 2, "cache": 2})
    assert "guess" not in qnet.bottleneck(given).verdict


def test_a_table_shows_three_warnings_and_counts_the_rest(tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "case,activity,start,end\n1,a,0,1\n1,b,9,12\n2,a,15,17\n3,a,29,\n4,a,40,41\n"
    )

    def run(*flags):
        return CliRunner().invoke(cli, ["analyze", str(log), *flags])

    total = len(json.loads(run("--format", "json").stdout)["warnings"])
    table, verbose = run(), run("--verbose")
    assert total > 3 and f"{total - 3} more warning" in table.stderr and "--unit" in table.stderr
    assert verbose.stderr.count("warning: ") - table.stderr.count("warning: ") == total - 3


def test_a_saved_model_and_a_refusal_keep_the_cautions(parallel_log, tmp_path):
    qnet.discover(parallel_log).save(tmp_path / "model.yaml")
    saved = codes(qnet.analyze(tmp_path / "model.yaml"))
    assert saved[:2] == ["misses-log", "servers-estimated"] and set(saved) == set(codes(qnet.analyze(parallel_log)))
    with pytest.raises(qnet.TargetError, match="^Do not trust.*No staffing"):
        qnet.size(parallel_log, "response_time<150ms")
