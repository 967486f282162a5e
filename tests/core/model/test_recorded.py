import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import binom, norm

import ccopt

BELOW = ccopt.LinearRows(lambda xi: ([[-1.0]], -xi[:, :1]))  # ξ₀ ≤ x


def series(size, memory, seed=0):
    """A stationary autoregression with standard normal values."""
    shocks = np.random.default_rng(seed).normal(size=size + 500)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)[500:]


def solve(data, **options):
    problem = ccopt.Problem(ccopt.Quadratic([1.0]), ccopt.ChanceConstraint(BELOW, data))
    return ccopt.solve(problem, **options)


@pytest.mark.parametrize("block", [1, 7, 50])
def test_split_is_a_partition_into_whole_blocks(block):
    record = ccopt.Recorded(np.arange(7000.0), block=block)
    parts = [part.data[:, 0] for part in record.split(3)]
    assert np.array_equal(np.sort(np.concatenate(parts)), np.arange(7000))
    assert [len(part) for part in parts] == [2800, 2100, 2100]
    for part in parts:
        assert set(np.unique(part // block, return_counts=True)[1]) == {block}
        assert np.ptp(part) > 5600


def test_seed_decides_the_split():
    record = ccopt.Recorded(np.arange(500.0), block=1)
    assert np.array_equal(record.split(1).fit.data, record.split(1).fit.data)
    assert not np.array_equal(record.split(1).fit.data, record.split(2).fit.data)


def test_block_follows_the_slowest_column():
    quick, slow = series(10_000, 0.0), series(10_000, 0.9, seed=1)
    assert ccopt.Recorded(quick).block == 1
    assert ccopt.Recorded(np.c_[quick, np.zeros(10_000)]).block == 1
    assert 25 <= ccopt.Recorded(np.c_[quick, slow]).block <= 80


def test_constant_column_is_not_taken_for_a_slow_one():
    assert ccopt.Recorded(np.c_[series(10_000, 0.0), np.full(10_000, 0.1)]).block == 1


@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_interval_covers_the_truth_despite_autocorrelation(memory):
    chances = (ccopt.ChanceConstraint(BELOW, series(8000, memory, seed)) for seed in range(300))
    runs = [ccopt.validate(chance, [norm.ppf(0.95)]) for chance in chances]
    assert sum(run.lower <= 0.95 <= run.upper for run in runs) >= binom.ppf(0.001, 300, 0.95)


def test_validation_rows_have_no_say_in_the_answer():
    data = series(5000, 0.0)
    parts = ccopt.Recorded(data, block=1).deal(0)
    held_out = parts == 2
    plain, spoilt = (solve(ccopt.Recorded(d, parts=parts)) for d in (data, data + 100 * held_out))
    assert spoilt.x == plain.x
    assert plain.validation.probability == pytest.approx(np.mean(data[held_out] <= plain.x))
    assert plain.validation.samples == 1500
    assert spoilt.validation.probability == 0
    assert spoilt.status == "target_missed"


def test_answer_from_a_time_series_holds_for_its_distribution():
    result = solve(series(30_000, 0.8))
    assert result.success
    assert 0.945 <= norm.cdf(result.x[0]) <= 0.965
    assert 2000 < result.validation.effective_samples < 10_000


def test_data_is_copied():
    data = np.zeros((5, 2))
    record = ccopt.Recorded(data)
    data[0, 0] = 1
    assert not record.data.any()


def test_data_frame_is_read():
    pandas = pytest.importorskip("pandas")
    record = ccopt.as_scenarios(pandas.DataFrame({"a": [1, 2], "b": [3.0, 4.0]}))
    assert record.data.tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    ("data", "words"),
    [([], "shape"), ([[1, np.nan]], r"\[0, 1\] is NaN"), ("text", "real"), (np.ones(99), "100")],
)
def test_bad_data_is_named(data, words):
    with pytest.raises(ValueError, match=words):
        solve(data)
