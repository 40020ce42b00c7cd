import numpy as np
import pytest

from qnet.common.errors import InputError
from qnet.fitting import parts
from qnet.fitting.reading.samples.from_files import read_samples
from qnet.fitting.samples import TraceOptions
from qnet.fitting.summary import summarize

VALUES = np.random.default_rng(1).lognormal(size=30_000).round(3)


def written(folder, texts):
    paths = [folder / f"{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "gather", None)  # these files must not be read in turn
    pieces = np.split(VALUES, [7, 1000, 26_000])
    return written(tmp_path, ["host,latency_ms\nb,\n" + "".join(f"a,{x}\n" for x in piece) for piece in pieces])


@pytest.mark.parametrize("most_held", [len(VALUES), 10**6])
def test_files_apart_read_as_they_do_in_turn(files, most_held):
    samples, summary = parts.gather_files(files, TraceOptions(), most_held=most_held)
    whole = read_samples(files)
    assert np.array_equal(samples.values, VALUES) and not summary.binned and samples.skipped == 4
    for key in ("description", "warnings", "unit", "files"):
        assert getattr(samples, key) == getattr(whole, key)


def test_merged_summaries_give_the_moments_of_the_whole(files):
    samples, summary = parts.gather_files(files, TraceOptions(), most_held=100)
    mean, centred = VALUES.mean(), VALUES - VALUES.mean()
    assert summary.binned and np.array_equal(samples.values, VALUES)
    assert summary.moments == pytest.approx((30_000, mean, VALUES.var() / mean**2, np.mean(VALUES**3) / mean**3), 1e-10)
    assert summary.lag1 == pytest.approx(centred[1:] @ centred[:-1] / (centred @ centred), rel=1e-8)
    assert summary.extremes == (VALUES.min(), VALUES.max())
    assert summary.quantiles()["p95"] == pytest.approx(np.quantile(VALUES, 0.95), rel=1e-3)
    assert np.diff(summary.intervals) == pytest.approx(np.diff(summarize(VALUES, "").intervals), rel=0.15)


@pytest.mark.parametrize(
    ("texts", "options", "expected"),
    [
        (["took\n2ms\n3ms\n", "took\n1s\n"], {}, [2, 3, 1000]),
        (["a,b\n1,2\n", "b,a\n3,4\n"], {"column": 1}, [1, 4]),
        (["k,took\nx,2\n", "k,took\ny,3\n"], {"where": ("k=y",)}, [3]),
        (["t\n1\n5\n", "t\n2\n9\n"], {"timestamps": "t"}, [1, 3, 4]),
        (["took\n2\n", ""], {}, [2]),
    ],
)
def test_files_that_depend_on_each_other_are_read_in_turn(tmp_path, texts, options, expected):
    assert parts.gather_files(written(tmp_path, texts), TraceOptions(**options))[0].values.tolist() == expected


def test_a_bad_cell_names_its_file(tmp_path):
    with pytest.raises(InputError, match=r"1\.csv.*negative"):
        parts.gather_files(written(tmp_path, ["took\n2\n3\n", "took\n1\n-4\n"]), TraceOptions())
