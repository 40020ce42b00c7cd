"""Compiling the engine: its cache on disk, and its fallback when numba's internals change."""

import json
import os
import subprocess
import sys

import pytest

import qnet

# A one-line function stands in for the engine, which takes long to compile.
STAND_IN = """
import importlib, sys, types, numba
from qnet.simulation import loading

def advance(state, budget):
    return budget

def import_engine(name):
    compiling = real_import("qnet.simulation.engine.compiling")
    return types.SimpleNamespace(advance=compiling.entry_point(advance))

real_import, loading.importlib = importlib.import_module, types.SimpleNamespace(import_module=import_engine)
{before}
engine = loading.engine(0)
print(loading.tuning.name, sum(engine.stats.cache_hits.values()))
"""
REFUSE_THE_OPTION = """
real_njit = numba.njit
def njit(*arguments, **options):
    if "_nrt" in options:
        raise KeyError("_nrt")
    return real_njit(*arguments, **options)
numba.njit = njit
"""
MODEL = {
    "arrivals": 0.3,
    "stations": {"a": {"servers": 2, "service": 1, "patience": 3}, "b": {"service": 1, "discipline": "ps"}},
    "steps": [{"at": "a", "calls": [{"at": "b"}]}, {"delay": 1}],
}


def output_of(source, folder):
    (folder / "use.py").write_text(source)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, folder / "use.py"], env=environment, text=True).strip()


def test_a_damaged_cache_is_written_afresh(tmp_path):
    (tmp_path / "use.py").write_text(STAND_IN.format(before=""))

    def hits():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return int(subprocess.check_output([sys.executable, tmp_path / "use.py"], env=environment).split()[1])

    assert hits() == 0
    for pattern in ("*.nbi", "*.nbc"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(file.read_bytes()[:40])
        assert (hits(), hits()) == (0, 1)


@pytest.mark.parametrize(
    ("change", "level"),
    [
        ("loading._NEWEST_TESTED_NUMBA = numba.version_info.short", "FULL"),
        ("loading._NEWEST_TESTED_NUMBA = (0, 1)", "LEAN"),
        ("sys.modules['qnet.simulation.engine.tuning.reference'] = None", "LEAN"),
        (REFUSE_THE_OPTION, "PLAIN"),
    ],
    ids=["tested numba", "newer numba", "broken tuning", "option gone"],
)
def test_each_level_of_tuning_falls_back_to_the_next(change, level, tmp_path):
    assert output_of(STAND_IN.format(before=change), tmp_path).split()[0] == level


def test_the_whole_engine_gives_the_same_result_with_plain_numba(tmp_path):
    source = f"""
import json, numba, qnet
from qnet.simulation import loading
{REFUSE_THE_OPTION}
qnet.simulate({MODEL}, precision=0.5, time_limit=1e-9, log="{tmp_path / "plain.csv"}", cases=2000)
print(json.dumps(loading.tuning.name))
"""
    assert json.loads(output_of(source, tmp_path)) == "PLAIN"
    qnet.simulate(MODEL, precision=0.5, log=tmp_path / "tuned.csv", cases=2000)
    assert (tmp_path / "plain.csv").read_text() == (tmp_path / "tuned.csv").read_text()
