import numpy as np
import pytest

from qnet.common.errors import InputError
from qnet.fitting.bins import Bins
from qnet.fitting.estimation import checked_request, rank
from qnet.fitting.laws import Hyperexponential
from qnet.fitting.samples import Samples
from qnet.fitting.streaming import gather
from qnet.fitting.summary import summarize

VALUES = np.append(np.zeros(50), Hyperexponential([0.8, 0.2], [1, 10]).rvs(300_000, 1))


def streamed(values, most_held=10):
    chunks = np.split(values, [30, 777, 100_000, len(values)])
    return gather((Samples(chunk) for chunk in chunks), most_held)


def test_bins_merge_to_those_of_the_whole():
    def bins(values):
        return Bins.of(*np.unique(values, return_counts=True), 2.0)

    merged, whole = bins(VALUES[:1000]).merged(bins(VALUES[1000:])), bins(VALUES)
    assert np.array_equal(merged.keys, whole.keys) and np.array_equal(merged.counts, whole.counts)
    coarse = merged.coarsened(100)
    assert 50 <= len(coarse.keys) <= 100
    assert (coarse.sums.sum(), coarse.log_sums.sum()) == pytest.approx(
        (VALUES.sum() / 2, np.log(VALUES[50:] / 2).sum())
    )


def test_a_stream_gives_exact_moments_and_close_estimates():
    (samples, summary), whole = streamed(VALUES), summarize(VALUES, "")
    mean = VALUES.mean()
    expected = len(VALUES), mean, VALUES.var() / mean**2, np.mean(VALUES**3) / mean**3
    assert summary.moments == pytest.approx(expected, rel=1e-10)
    assert summary.lag1 == pytest.approx(np.mean((VALUES[1:] - mean) * (VALUES[:-1] - mean)) / VALUES.var(), rel=1e-4)
    assert summary.zeros == 50 and samples.warnings[-1].code == "binned"
    assert len(samples.values) == pytest.approx(200_000, rel=0.01)
    assert list(summary.quantiles().values()) == pytest.approx(
        np.quantile(VALUES, [0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1]), rel=1e-3
    )
    assert np.diff(summary.intervals) == pytest.approx(np.diff(whole.intervals), rel=0.15)
    binned, raw = (rank(each, checked_request(None, None, "moments"))[0] for each in (summary, whole))
    assert binned.log_likelihood_per_sample == pytest.approx(raw.log_likelihood_per_sample, abs=1e-5)
    assert binned.ks == pytest.approx(raw.ks, abs=5e-4)


def test_a_short_stream_is_held_whole():
    samples, summary = streamed(VALUES, most_held=len(VALUES))
    assert np.array_equal(samples.values, VALUES) and not summary.binned


def test_a_stream_warns_as_held_samples_do():
    assert streamed(np.append(VALUES, 1e6))[1].dominance.code == "few-carry-m2"
    assert streamed(np.sort(VALUES))[1].correlation.code == "correlated"
    assert streamed(VALUES)[1].correlation is None
    assert streamed(np.full(2000, 0.1))[1].moments.cv2 == 0
    with pytest.raises(InputError, match="is zero"):
        streamed(np.zeros(2000))


def test_a_stream_of_tied_times_counts_each():
    values = VALUES.round()
    times, counts = np.unique(values, return_counts=True)
    summary = streamed(values)[1]
    assert summary.times == pytest.approx(times, rel=1e-12) and np.array_equal(summary.counts, counts)
    assert summary.extremes == (0, values.max())
    # Three equal times of 10,000 carry 3e8, against under 2e7 for all the others.
    assert "The 2 largest" in streamed(np.append(values, [1e4] * 3))[1].dominance.message


def test_the_random_part_favours_no_stretch_of_the_trace():
    chunks = np.split(np.arange(3e6), 30)
    kept = gather(map(Samples, chunks), 10)[0].values
    assert (np.diff(kept) > 0).all()
    assert np.histogram(kept, 10, (0, 3e6))[0] == pytest.approx(20_000, abs=4 * 20_000**0.5)
