"""The two promises: a program written for a release keeps working, and a model that it saved still opens whole."""

import json
import runpy
import shutil
from pathlib import Path

import pytest

import qnet

HERE = Path(__file__).parent
surface = runpy.run_path(str(HERE / "surface.py"))


@pytest.fixture(params=[path.parent for path in HERE.glob("*/surface.json")], ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "release"))
    return json.loads(Path("surface.json").read_text())


def test_no_name_argument_or_flag_is_gone(release):
    assert set(release["names"]) - surface["names"]() == set()


def test_no_json_key_is_gone(release):
    gone = {command: set(keys) - surface["json_keys"](command) for command, keys in release["keys"].items()}
    assert {command: keys for command, keys in gone.items() if keys} == {}


def test_its_program_still_runs(release):
    runpy.run_path("program.py")


def test_its_models_open_whole_and_survive_another_save(release):
    for name, then in release["models"].items():
        qnet.save(name, "again.yaml")
        for now in (surface["contents"](name), surface["contents"]("again.yaml")):
            # A discovered model's comments are now read as its source.
            was_discovered = Path(name).read_text(encoding="utf-8").startswith("# Discovered from")
            assert bool(now["whole"].pop("source", None)) == was_discovered, name
            assert (now["whole"], now["routes"], list(now["stations"])) == (
                then["whole"],
                then["routes"],
                list(then["stations"]),
            )
            assert all(now["stations"][key].items() >= was.items() for key, was in then["stations"].items()), name
        for written in Path().glob("again*"):
            written.unlink()
