"""Saving a model never changes a file but the model itself, and a save that fails changes nothing."""

import shutil
from pathlib import Path

import pytest

import qnet
from qnet.inputs import as_network


def with_profile(size):
    rates = [size * (1 + slot % 3) for slot in range(96)]
    return {"arrivals": {"a": {"every": "15min", "rates": rates}}, "stations": {"a": {"service": 0.01}}}


def with_roster(size):
    return {"arrivals": {"a": 1}, "stations": {"a": {"service": 0.01, "servers": {"every": 9, "counts": [size] * 96}}}}


def with_samples(size):
    return {"arrivals": {"a": 1}, "stations": {"a": {"service": {"samples": [0.01 * size, 0.02]}}}}


def with_variation(size):
    steps = [{"at": "a", "name": "work"}]
    return {"arrivals": 1, "stations": {"a": {"service": 0.01}}, "steps": steps, "variation": {"work": [size, 2]}}


KINDS = [with_profile, with_roster, with_samples, with_variation]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def figures(model):
    """Something of each kind of side file."""
    network = as_network(model)
    (jobs,) = network.classes
    variation = sum(sum(column) for column in jobs.variation.values())
    return [jobs.arrival_rate, network.stations[0].servers, jobs.stops[0].service.mean(), variation]


@pytest.mark.parametrize("model", KINDS)
@pytest.mark.parametrize("other", ["p.json", "p.yml", "p"])
def test_a_model_with_the_same_stem_keeps_its_side_files(model, other):
    qnet.save(model(1), "p.yaml")
    before = files()
    qnet.save(model(3), other)
    assert files().items() > before.items()
    assert figures("p.yaml") == pytest.approx(figures(model(1))) and figures(other) == pytest.approx(figures(model(3)))


@pytest.mark.parametrize("model", KINDS)
def test_a_copy_of_the_replaced_model_keeps_its_side_files(model):
    qnet.save(model(1), "p.yaml")
    shutil.copy("p.yaml", "backup.yaml")
    qnet.save(model(3), "p.yaml")
    assert figures("backup.yaml") == pytest.approx(figures(model(1))) and figures("p.yaml") == pytest.approx(
        figures(model(3))
    )


def test_a_model_in_another_folder_keeps_the_trace_that_it_names():
    qnet.save(with_samples(1), "p.yaml")
    Path("plans").mkdir()
    qnet.save("p.yaml", "plans/q.yaml")
    qnet.save(with_samples(3), "p.yaml")
    assert figures("plans/q.yaml") == pytest.approx(figures(with_samples(1)))


def test_a_users_own_file_is_neither_overwritten_nor_adopted():
    Path("p.trace1.csv").write_text("my own notes\n")
    Path("p.trace2.csv").write_text("time\n0.01\n0.02\n")  # just what the model would write
    Path("p.trace3.csv").symlink_to("missing.csv")
    before = files()
    qnet.save(with_samples(1), "p.yaml")
    assert files().items() > before.items() and not Path("missing.csv").exists()
    assert "p.trace4.csv" in Path("p.yaml").read_text()


def test_saving_the_same_model_again_adds_no_file():
    model = with_profile(1) | {"stations": with_samples(1)["stations"]}
    qnet.save(model, "p.yaml")
    before = files()
    qnet.save(model, "p.yaml")
    assert files() == before and len(before) == 3


@pytest.mark.parametrize("failing", ["write_text", "replace", "open"])
def test_a_failed_save_leaves_every_file_as_it_was(monkeypatch, failing):
    qnet.save(with_profile(1), "p.yaml")
    before, works = files(), getattr(Path, failing)

    def full_disk(path, *arguments, **keywords):
        if failing != "open" or path.name == "p.trace3.csv":  # the second of the new side files
            raise OSError(28, "No space left on device")
        return works(path, *arguments, **keywords)

    with monkeypatch.context() as patch, pytest.raises(qnet.InputError, match="p.yaml: cannot be written .No space"):
        patch.setattr(Path, failing, full_disk)
        qnet.save(with_profile(3) | {"stations": with_samples(3)["stations"]}, "p.yaml")
    assert files() == before


def test_a_model_whose_side_file_is_lost_does_not_get_that_of_its_namesake():
    qnet.save(with_profile(1), "p.yaml")
    Path("p.trace1.csv").unlink()
    qnet.save(with_profile(3), "p.json")
    with pytest.raises(qnet.InputError, match="p.trace1.csv"):
        as_network("p.yaml")
